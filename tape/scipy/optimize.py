"""`scipy.optimize` for Actives. SciPy does the solving, and one node gives the derivative."""

from __future__ import annotations

import copy
import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.active import Active, plain
from .._core.operands import stored_form
from .._core.operation import STOP_GRADIENT
from .._core.recording import current
from .._core.trees import leaves
from . import _search
from ._problems import SOLVERS, Arguments, cost, residuals
from ._search import Path, Slot
from ._stand_ins import Class, Function, by_name, floats, guarded, holds_actives, mirror, refuse
from ._tracing import Traced, Tracer, watched, with_tracer

_DERIVATIVES = ("Dfun", "fprime", "fprime2", "hess", "jac")
# The solution moves with these arguments. Any other, such as a guess, only steers the search.
_DATA = ("bounds", "constraints", "f_scale", "sigma", "x1", "x2", "ydata")
_VALUE_COMES_SECOND = ("brent", "brute", "fmin", "golden")  # starts of the older solvers' names


def _solver(original: Function) -> Function:
    name = original.__name__

    @functools.wraps(original)
    def solve(*args: Any, **kwargs: Any) -> Any:
        actives: list[Any] = []
        _search.map_arguments(lambda x: actives.extend(leaves(x)), (args, kwargs))
        actives = [each for each in actives if isinstance(each, Active)]
        if current.recording is None and not actives:
            return original(*args, **kwargs)
        arguments = by_name(original, args, kwargs)
        first = next(iter(inspect.signature(original).parameters))
        if first not in arguments:
            return original(*args, **kwargs)  # which says what is missing

        def plainly() -> Any:
            return original(**_with_functions(arguments, first, lambda f, *_: watched(f)))

        traced = functools.partial(_solve, name, first, arguments)
        return with_tracer(name, arguments, actives, traced, plainly)

    solve.__module__, solve.__qualname__ = __name__, name
    return solve


def _with_functions(arguments: Arguments, first: str, replace: Callable[..., Any]) -> Arguments:
    """With `replace(function, args)` for each function; `args` is None for the solver's own."""

    def constraint(given: Any) -> Any:
        if isinstance(given, tuple | list):
            return list(map(constraint, given))
        twin = copy.copy(given)
        parts = twin if isinstance(twin, dict) else vars(twin)
        for key in ("fun", "jac"):
            if callable(parts.get(key)):
                parts[key] = replace(parts[key], parts)
        return twin

    found = dict(arguments)
    for key in (first, *_DERIVATIVES):
        if callable(found.get(key)):
            found[key] = replace(found[key], None)
    if found.get("constraints") is not None:
        found["constraints"] = constraint(found["constraints"])
    return found


def _of_the_unknown(name: str, first: str, given: Arguments) -> tuple[Arguments, Function]:
    """The arguments without `args` and its kin, and what binds those to a function."""
    arguments = dict(given)
    for key in ("hessp", "vectorized", "nan_policy"):
        if arguments.get(key) not in (None, False, "raise"):
            refuse(f"{name} with {key}=", "Leave that option out.")
    if arguments.get("workers") not in (None, 1):
        refuse(f"{name} with workers=", "Leave that option out.")
    args, kwargs = arguments.pop("args", ()), arguments.pop("kwargs", None) or {}
    args = tuple(args) if isinstance(args, tuple) or SOLVERS[name].unpacks_args else (args,)
    function = arguments[first]
    if name == "fmin_l_bfgs_b" and not (arguments.get("fprime") or arguments.get("approx_grad")):
        arguments["fprime"] = True
    joined = [key for key in ("jac", "fprime", "fprime2") if arguments.get(key) is True]
    if joined == ["fprime2"]:
        joined.insert(0, "fprime")
    for number, key in enumerate([first, *joined] if joined else ()):  # it returns them together
        arguments[key] = lambda *args, number=number: function(*args)[number]
    if name != "curve_fit":
        return arguments, lambda f: lambda x: f(x, *args, **kwargs)
    xdata, guess = arguments.pop("xdata"), arguments.get("p0")
    xdata = floats(xdata) if isinstance(xdata, list | tuple | np.ndarray) else xdata
    parameters = inspect.signature(function).parameters.values() if guess is None else ()
    named = [each for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD]
    arguments["count"] = len(named) - 1 if guess is None else np.size(floats(guess))
    return arguments, lambda f: lambda p: f(xdata, *p)


def _solve(name: str, first: str, given: Arguments, tracer: Tracer) -> Any:
    arguments, bind = _of_the_unknown(name, first, given)
    functions: list[Traced] = []

    def traced(function: Function, constraint: dict[str, Any] | None) -> Slot:
        if constraint is None:
            bound = bind(function)
        else:
            args = tuple(constraint.get("args", ()))
            bound = lambda x: function(x, *args)  # noqa: E731
        functions.append(Traced(tracer, bound, patience=30))
        return Slot(True, len(functions) - 1)

    def operand(leaf: Any, is_data: bool) -> Any:
        if not holds_actives(leaf):
            return np.array(leaf) if hasattr(leaf, "__array__") and np.ndim(leaf) else leaf
        return Slot(False, tracer.place(floats(leaf) if is_data else STOP_GRADIENT(floats(leaf))))

    template = _with_functions(arguments, first, traced)
    constraints = template.get("constraints") or []
    for each in constraints if isinstance(constraints, list) else [constraints]:
        if isinstance(each, dict):
            each.pop("args", None)
    template = {
        key: _search.map_arguments(functools.partial(operand, is_data=key in _DATA), value)
        for key, value in template.items()
    }
    result = _search.run_solver(name, template, functions, tracer.values)
    fields = _search.fields_of(result)
    path = next(each for each in _search.SOLUTION_PATHS if each in fields)
    for function in functions:  # the solver may not have tried the very point that it returns
        if function.pieces:
            function.piece_at(fields[path])
    if not holds_actives(tracer.operands):
        tracer.repeat_effects(functions[0], fields[path])
        return result

    # A replay must give counts and flags afresh. On an ordinary tape they stay plain.
    kept = {path: fields[path]} | {
        at: field
        for at, field in fields.items()
        if tracer.outer.replayed or np.asarray(field).dtype.kind == "f"
    }
    shapes = {at: np.shape(field) for at, field in kept.items()}
    search = _search.Search(name, template, [each.pieces for each in functions], shapes)
    results = search(*tracer.operands, known=list(map(_search.as_result, kept.values())))
    found, solution = dict(zip(kept, results, strict=True)), results[0]
    piece = functions[0].piece_at(solution)
    data = _search.filled(template, functions, tracer.operands)
    value = functools.cache(lambda: residuals(lambda x: piece(x, tracer.operands), data, solution))

    def field(at: Path, own: Any) -> Any:
        is_old = at == (1,) and name.startswith(_VALUE_COMES_SECOND)
        if at in _search.SOLUTION_PATHS:
            return solution
        if at == ("fun",) or at[-1] == "fvec" or is_old:
            return stored_form(np.reshape(value(), np.shape(own)))
        return cost(value(), data) if at == ("cost",) else found.get(at, own)

    result = _search.map_fields(field, result)
    tracer.repeat_effects(functions[0], solution)
    return result


class _Holder(Class):
    """Bounds or a constraint, whose limits may be Actives."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        given = by_name(self._kind, args, kwargs)
        actives = {key: floats(x) for key, x in given.items() if holds_actives(x)}
        holder = self._kind(**given | {key: plain(x) for key, x in actives.items()})
        vars(holder).update({key: np.array(getattr(holder, key)) for key in ("lb", "ub")})
        for key, value in actives.items():
            setattr(holder, key, np.broadcast_to(value, np.shape(getattr(holder, key))))
        return holder


def _adapt(value: Any, title: str) -> Any:
    name = title.rpartition(".")[2]
    if name in ("Bounds", "LinearConstraint", "NonlinearConstraint"):
        return _Holder(value, title)
    return _solver(value) if name in SOLVERS else guarded(value, title)


mirror(__name__, _adapt)
