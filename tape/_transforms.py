"""Functions that turn a function into its derivative. They nest to any order."""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ._core.active import Active, plain
from ._core.collector import postpone_collection, resume_collection
from ._core.errors import TapeError
from ._core.operands import is_writable, operand_from
from ._core.trees import labels, leaves, leaves_like, rebuild
from ._core.window import Window
from ._numpy.labelled import is_pandas, labelled_like, pandas_like
from ._numpy.records import (
    PARAMETERS,
    RESULTS,
    Splitter,
    as_argument,
    as_greeks,
    join,
    numbers_like,
)
from ._numpy.spectral import checks_tangents, doubtful_nodes, generic, trusting_tangents
from ._numpy.views import on_tape

Function = Callable[..., Any]
Argnums = int | Sequence[int]
_BY_ANNOTATION = dataclasses.replace(PARAMETERS, opens=lambda _: True)


class _Trace:
    """One recorded call of a function, with some of its arguments as inputs."""

    def __init__(
        self,
        f: Function,
        args: Sequence[Any],
        kwargs: Any,
        argnums: Argnums,
        once: bool = False,
        forward: bool = False,
        splitter: Splitter = PARAMETERS,
    ) -> None:
        numbers = [argnums] if isinstance(argnums, int) else list(argnums)
        if not all(-len(args) <= number < len(args) for number in numbers):
            raise ValueError(
                f"argnums={argnums}, but the call has {len(args)} positional argument(s)."
            )
        varied = {number % len(args) for number in numbers}
        copies: dict[int, Any] = {}
        args = [arg if at in varied else _copied(arg, copies) for at, arg in enumerate(args)]
        kwargs = _copied(kwargs, copies)
        with Window.around(leaves((args, kwargs))) as self.window:
            recording = self.window.recording
            is_shared = self.window.start or recording.keeps_sites or recording.replayed
            recording.is_swept_once = once and not is_shared and recording.outer is None
            recording.wants_tangents |= forward
            parts = {}
            for number in varied:
                skeleton, given = splitter.split(args[number])
                names = labels(given, f"args[{number}]")
                inputs = list(map(self._input, leaves(given), names))
                # The function gets a layout of its own, since it may change its lists and dicts.
                parts[number] = skeleton, given, rebuild(given, inputs)
                args[number] = as_argument(_copied(skeleton, {}), rebuild(given, inputs))
            chosen = [parts[number % len(args)] for number in numbers]
            self.skeletons, self.given, self._layouts = (
                zip(*chosen, strict=True) if chosen else [()] * 3
            )
            self.inputs, self._is_single = leaves(self._layouts), isinstance(argnums, int)
            self._returned, self.result = RESULTS.split(f(*args, **kwargs))
        self.outputs = leaves(self.result)
        if any(output is None for output in self.outputs):
            raise TapeError("The function returned None. Return the value to differentiate.")
        self.outputs = [operand_from(output) for output in self.outputs]

    def _input(self, value: Any, name: str) -> Any:
        try:
            return labelled_like(value, self.window.input(value, name))
        except TapeError as error:
            raise TapeError(
                f"Cannot differentiate in {name}. {error} Constants belong in another argument."
            ) from None

    def value(self) -> Any:
        return join(self._returned, rebuild(self.result, self.window.results(self.outputs)))

    def like_inputs(self, derivatives: Iterable[Any]) -> Any:
        found = tuple(map(as_greeks, self.skeletons, rebuild(self._layouts, derivatives)))
        return found[0] if self._is_single else found

    def like_outputs(self, derivatives: Iterable[Any]) -> Any:
        return as_greeks(self._returned, rebuild(self.result, derivatives))

    def seeds(self, seed: Any) -> list[Any]:
        seed = numbers_like(self._returned, self.result, seed, "The seed")
        return leaves_like(self.result, seed, "The seed")

    def vjp(self, seeds: Sequence[Any]) -> Any:
        return self.like_inputs(self.window.adjoints(self.outputs, seeds, self.inputs))

    def gradient(self) -> Any:
        if isinstance(self.result, tuple | list | dict) or np.ndim(self.outputs[0]):
            found = np.shape(self.result) if hasattr(self.result, "shape") else type(self.result)
            raise TapeError(
                f"A gradient needs a scalar result, but the function returned {found}. "
                "Sum it, or use tape.jacobian."
            )
        return self.vjp([1.0])

    def rows(self, number: int) -> list[Any]:
        """The Jacobian of one output in each input."""
        output = self.outputs[number]
        shape, size = np.shape(output), int(np.size(output))
        rows = [
            self.window.adjoints([output], [np.eye(1, size, entry).reshape(shape)], self.inputs)
            for entry in range(size)
        ]
        if not shape:
            return rows[0]
        return [
            np.reshape(np.stack([row[at] for row in rows]) if rows else [], shape + each.shape)
            for at, each in enumerate(self.inputs)
        ]


def _traced(f: Function, args: Any, kwargs: Any, argnums: Argnums, **options: Any) -> _Trace:
    """A named tuple's integers have Greeks, like any tuple's, unless `f` needs them as integers."""
    try:
        return _Trace(f, args, kwargs, argnums, **options)
    except TypeError:
        counts = [len(leaves(each.split(tuple(args))[1])) for each in (PARAMETERS, _BY_ANNOTATION)]
        if counts[0] == counts[1]:
            raise
    return _Trace(f, args, kwargs, argnums, splitter=_BY_ANNOTATION, **options)


def _copied(arg: Any, copies: dict[int, Any]) -> Any:
    """An argument that the function may change. What is passed twice is copied once."""
    if id(arg) in copies:
        return copies[id(arg)]
    made: Any
    if isinstance(arg, Active):
        made = labelled_like(arg, on_tape(arg, arg)) if arg.ndim else arg
    elif isinstance(arg, np.ndarray):
        made = arg.copy("K") if is_writable(arg) else arg
    elif is_pandas(arg):
        made = arg.copy()
    elif isinstance(arg, dict | list):
        made = copy.copy(arg)  # keeps a subclass, such as defaultdict
        for key, branch in arg.items() if isinstance(arg, dict) else enumerate(arg):
            if (new := _copied(branch, copies)) is not branch:
                made[key] = new
    elif type(arg) is tuple or (isinstance(arg, tuple) and hasattr(arg, "_fields")):
        made = tuple.__new__(type(arg), [_copied(branch, copies) for branch in arg])
    else:
        return arg
    copies[id(arg)] = made
    return made


def _wraps(f: Function) -> Callable[[Function], Function]:
    if not callable(f):
        raise TapeError(
            f"Pass the function itself, as in tape.grad(f)(x), not a {type(f).__name__}. "
            "For a result that is already on a tape, use t.gradient(y, x)."
        )
    return functools.wraps(f, updated=())


def _reading(f: Function, argnums: Argnums, read: Callable[[_Trace], Any]) -> Function:
    @_wraps(f)
    def transformed(*args: Any, **kwargs: Any) -> Any:
        thresholds = postpone_collection()  # until the nodes are gone, so that it never visits them
        try:
            return read(_traced(f, args, kwargs, argnums, once=True))
        finally:
            resume_collection(thresholds)

    return transformed


def grad(f: Function, argnums: Argnums = 0) -> Function:
    """The gradient of a scalar function in one argument, or a tuple of them in several.

    An argument may be a number, an array, or tuples, lists, dicts, named tuples and dataclasses
    of them; its gradient has the same layout.
    """
    return _reading(f, argnums, _Trace.gradient)


def value_and_grad(f: Function, argnums: Argnums = 0) -> Function:
    """Like `grad`, but the new function returns `(value, gradient)` from one recording."""
    return _reading(f, argnums, lambda trace: (trace.value(), trace.gradient()))


def jacobian(f: Function, argnums: Argnums = 0) -> Function:
    """The Jacobian, with the output's axes first and the input's last; one sweep an output."""

    @_wraps(f)
    def rows(*args: Any, **kwargs: Any) -> Any:
        trace = _traced(f, args, kwargs, argnums)
        blocks = map(trace.rows, range(len(trace.outputs)))
        return trace.like_outputs(map(trace.like_inputs, blocks))

    return rows


def hessian(f: Function, argnums: Argnums = 0) -> Function:
    """The second derivatives of a scalar function: the Jacobian of its gradient."""
    return jacobian(grad(f, argnums), argnums)


def jvp(f: Function, args: Sequence[Any], tangents: Sequence[Any]) -> tuple[Any, Any]:
    """Forward mode: `f(*args)` and its derivative along `tangents`, one for each argument."""
    if not isinstance(args, tuple | list):
        raise TapeError("jvp takes its arguments and tangents as tuples: jvp(f, (x,), (dx,)).")
    what = "The tangent of an argument"
    tangents = leaves_like([None] * len(args), tangents, what)
    trace = _traced(f, args, {}, range(len(args)), forward=True)
    parts = zip(trace.skeletons, trace.given, tangents, strict=True)
    directions = leaves_like(trace.given, [numbers_like(*each, what) for each in parts], what)
    window, seeds = trace.window, (generic(np.shape(each)) for each in trace.outputs)
    is_checked = bool(doubtful_nodes(window.recording, window.start)) and checks_tangents(
        lambda: window.adjoints(trace.outputs, list(seeds), trace.inputs)
    )
    with trusting_tangents(is_checked):
        carried = window.tangents(trace.inputs, directions, trace.outputs)
    return trace.value(), trace.like_outputs(carried)


def vjp(f: Function, *args: Any) -> tuple[Any, Callable[[Any], tuple[Any, ...]]]:
    """Reverse mode: `f(*args)`, and a function from its adjoint to a tuple of the arguments'."""
    trace = _traced(f, args, {}, range(len(args)))
    return trace.value(), lambda seed: trace.vjp(trace.seeds(seed))


def check_grad(f: Function, *args: Any, tolerance: float = 1e-6) -> float:
    """Compare `f` on a tape with `f` on plain numbers: its value, and its Jacobian with finite
    differences, entry by entry.

    Returns the largest error of a derivative, relative to the largest one in the same input. Past
    `tolerance`, there or in the value, it raises AssertionError, naming the entry.
    """
    trace = _traced(f, args, {}, range(len(args)))
    args = trace.given

    def of_numbers(*numbers: Any) -> Any:
        pairs = zip(trace.skeletons, numbers, strict=True)
        return RESULTS.split(f(*(as_argument(*pair, is_moved=True) for pair in pairs)))[1]

    points = [
        np.array(leaf.value if isinstance(leaf, Active) else leaf, float) for leaf in leaves(args)
    ]
    blocks = [trace.rows(number) for number in range(len(trace.outputs))]
    recorded = _flat(trace.outputs)
    jacobians = [
        _flat([block[at] for block in blocks]).reshape(recorded.size, point.size)
        for at, point in enumerate(points)
    ]
    values, centre = _off_tape(of_numbers, args, points)
    # A value that is a small difference of large terms is only as exact as those.
    terms = sum(
        np.nan_to_num(np.abs(found), posinf=0.0) @ np.nan_to_num(np.abs(point), posinf=0.0).ravel()
        for found, point in zip(jacobians, points, strict=True)
    )
    size = np.max(np.abs(centre), initial=0.0, where=np.isfinite(centre))
    _compare_values(recorded, centre, tolerance, 1e-12 * (size + terms))

    worst = 0.0
    for point, found, name in zip(points, jacobians, labels(args, "args"), strict=True):
        for column, entry in enumerate(np.ndindex(point.shape)):
            # No one step suits every function, so the best of three decides.
            errors = []
            for step in np.array([1e-3, 1e-5, 1e-7]) * (abs(point[entry]) or 1.0):
                expected = _difference(values, point, entry, step)
                scale = max(np.max(np.abs(found)), np.max(np.abs(expected)), 1e-300)
                gaps = np.maximum(np.abs(found[:, column] - expected) - 4e-16 * size / step, 0.0)
                errors.append((np.nan_to_num(gaps.max() / scale, nan=np.inf), expected, gaps))
                if errors[-1][0] <= tolerance or 4e-14 * size / step > tolerance * scale:
                    break  # agreed, or a smaller step would drown in rounding
            error, expected, gaps = min(errors, key=lambda trial: trial[0])
            if error > tolerance:
                row = np.argmax(gaps)
                raise AssertionError(
                    f"The derivative in {name}{list(entry) or ''} is {found[row, column]:.10g}, "
                    f"but finite differences give {expected[row]:.10g}"
                    + (f" (entry {row} of the result)." if len(gaps) > 1 else ".")
                )
            worst = max(worst, float(error))
    return worst


def _flat(result: Any) -> Any:
    return np.concatenate([np.ravel(plain(leaf)) for leaf in leaves(result)]).astype(float)


def _off_tape(f: Function, args: Any, points: list[Any]) -> tuple[Callable[[], Any], Any]:
    """A function that gives `f`'s values wherever `points` then are, and those values now."""

    def as_given(leaf: Any, point: Any) -> Any:
        if is_pandas(leaf):
            return pandas_like(leaf, point.copy())
        return float(point) if type(leaf) in (float, int) else point.copy()[()]

    def with_own_types() -> Any:
        return _flat(f(*rebuild(args, map(as_given, leaves(args), points))))

    def with_arrays() -> Any:
        return _flat(f(*rebuild(args, (point.copy()[()] for point in points))))

    def with_actives() -> Any:
        given = rebuild(args, map(as_given, leaves(args), points))
        return _flat(_Trace(f, given, {}, range(len(args))).outputs)

    # A function may have been written for arrays alone, or even for Actives alone.
    for values in with_own_types, with_arrays:
        with contextlib.suppress(
            AttributeError, ArithmeticError, LookupError, TypeError, ValueError
        ):
            return values, values()
    return with_actives, with_actives()


def _compare_values(recorded: Any, expected: Any, tolerance: float, rounding: Any) -> None:
    if recorded.shape != expected.shape:
        found = f"has {recorded.size} entries on a tape, but {expected.size} on plain inputs"
    else:
        agree = np.isclose(recorded, expected, tolerance, rounding, equal_nan=True)
        if agree.all():
            return
        at = np.argmin(agree)
        found = f"is {recorded[at]:.10g} on a tape, but {expected[at]:.10g} on plain inputs"
        found += f" (entry {at} of the result)" if len(agree) > 1 else ""
    raise AssertionError(
        f"The value {found}. Look for code that treats an Active differently, such as "
        "np.isscalar, isinstance or `except TypeError`."
    )


def _difference(values: Callable[[], Any], point: Any, entry: Any, step: float) -> Any:
    """The five-point central difference."""
    centre, total = float(point[entry]), 0.0
    with np.errstate(all="ignore"):
        for offset, weight in ((-2, 1), (-1, -8), (1, 8), (2, -1)):
            point[entry] = centre + offset * step
            total = total + weight * values()
    point[entry] = centre
    return total / (12 * step)
