"""A run of one of SciPy's solvers as one node, differentiated by the implicit function rule."""

from __future__ import annotations

import copy
import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

from .._checkpoints.recorded import adjoints_through, tangents_through
from .._checkpoints.root import SOLVED, recorded_equation
from .._checkpoints.tasks import Task
from .._core.active import Active, plain
from .._core.body import Body, frozen
from .._core.errors import TapeError
from .._core.operation import STOP_GRADIENT
from .._core.recording import NO_PARAMS, Node
from .._numpy.registry import RULES
from ._problems import SOLVERS, Arguments, Problem
from ._refining import Refinement
from ._stand_ins import Function
from ._tracing import Lookup, NewBranch, Piece, recorded

Path = tuple[Any, ...]  # the keys that lead to a number or an array in a solver's result
_HOLDERS = (
    scipy.optimize.Bounds,
    scipy.optimize.LinearConstraint,
    scipy.optimize.NonlinearConstraint,
)
SOLUTION_PATHS = ((), (0,), ("x",), ("root",), (1, "root"))


class Slot(NamedTuple):
    """Marks where a function or an operand stood among the solver's arguments."""

    is_function: bool
    number: int


def map_arguments(replace: Callable[[Any], Any], tree: Any) -> Any:
    """Like `map_leaves`, but it also goes into SciPy's bounds and constraints."""
    if isinstance(tree, _HOLDERS):
        twin = copy.copy(tree)
        vars(twin).update(map_arguments(replace, vars(tree)))
        return twin
    if type(tree) is dict:
        return {key: map_arguments(replace, branch) for key, branch in tree.items()}
    if type(tree) in (tuple, list):
        return type(tree)(map_arguments(replace, branch) for branch in tree)
    return replace(tree)


def _key(tree: Any) -> Any:
    if isinstance(tree, _HOLDERS):
        return type(tree), _key(vars(tree))
    if type(tree) in (dict, tuple, list):
        return tuple(map(_key, tree.items() if type(tree) is dict else tree))
    return frozen(tree) if type(tree) in (np.ndarray, slice) or tree.__hash__ else object()


def map_fields(replace: Callable[[Path, Any], Any], result: Any, path: Path = ()) -> Any:
    """A solver's result, with each number or array in it replaced."""
    if isinstance(result, dict):
        twin = copy.copy(result)
        twin.update({key: map_fields(replace, x, (*path, key)) for key, x in result.items()})
        return twin
    if type(result) in (tuple, list):
        return type(result)(map_fields(replace, x, (*path, at)) for at, x in enumerate(result))
    is_number = isinstance(result, int | float | np.ndarray | np.number | np.bool_)
    return replace(path, result) if is_number and np.size(result) else result


def fields_of(result: Any) -> dict[Path, Any]:
    found: dict[Path, Any] = {}
    map_fields(found.setdefault, result)
    return found


def as_result(field: Any) -> Any:
    array = np.array(field)
    return array.astype({"f": float, "b": bool}.get(array.dtype.kind, np.int64))


def filled(template: Arguments, functions: Sequence[Function], operands: Sequence[Any]) -> Any:
    def fill(leaf: Any) -> Any:
        if type(leaf) is Slot:
            return (functions if leaf.is_function else operands)[leaf.number]
        return leaf

    return map_arguments(fill, template)


def run_solver(
    name: str, template: Arguments, functions: Sequence[Function], values: Sequence[Any]
) -> Any:
    arguments = filled(template, functions, values)
    arguments = map_arguments(lambda x: x.copy() if type(x) is np.ndarray else x, arguments)
    if name == "curve_fit":  # the functions hold xdata already, and take the parameters together
        count = arguments.pop("count")
        for key in ("f", "jac"):
            if callable(arguments.get(key)):
                arguments[key] = _of_parameters(arguments[key], count)
        arguments["xdata"] = np.zeros(1)
    return getattr(scipy.optimize, name)(**arguments)


def _of_parameters(function: Function, count: int) -> Function:
    def model(_: Any, *parameters: float) -> Any:
        return function(np.array(parameters))

    names = (
        inspect.Parameter(f"p{n}", inspect.Parameter.POSITIONAL_ONLY) for n in range(count + 1)
    )
    model.__signature__ = inspect.Signature(list(names))  # type: ignore[attr-defined]
    return model


class Search(Task):
    """Its results are the `fields` of SciPy's result, and the first is the solution.

    The first of the `functions` is the equation or the objective.
    """

    def __init__(
        self,
        name: str,
        template: Arguments,
        functions: Sequence[Sequence[Piece]],
        fields: dict[Path, tuple[int, ...]],
    ) -> None:
        self.title, self._template, self._fields = name, template, fields
        self._functions = tuple(map(tuple, functions))
        self.key = name, _key(template), self._functions, tuple(fields.items())
        others: list[Any] = []
        map_arguments(others.append, template)
        bodies_are_pure = all(piece.body.is_pure for pieces in functions for piece in pieces)
        self.is_pure = bodies_are_pure and not any(map(callable, others))  # such as a callback

    def _lookups(self, values: Sequence[Any]) -> list[Lookup]:
        return [Lookup(self.title, pieces, list(values)) for pieces in self._functions]

    def evaluate(self, values: Sequence[Any]) -> Sequence[Any]:
        found = fields_of(run_solver(self.title, self._template, self._lookups(values), values))
        if any(np.shape(found.get(path, [])) != shape for path, shape in self._fields.items()):
            raise NewBranch(f"{self.title} gave another kind of result than when it was recorded.")
        return [as_result(found[path]) for path in self._fields]

    @functools.cached_property
    def _influences(self) -> set[int]:
        """The operands that the solution may move with. Others get no adjoint, not even a zero.

        An objective often keeps its least value so far, from a rough search with no derivative.
        """
        slots: list[Any] = []
        map_arguments(slots.append, self._template)
        found = {slot.number for slot in slots if type(slot) is Slot and not slot.is_function}
        return found.union(*(piece.influences() for pieces in self._functions for piece in pieces))

    def vjp(self, bar: Any, y: Any, operands: Sequence[Any], wanted: Sequence[bool]) -> list[Any]:
        for path, adjoint in list(zip(self._fields, bar, strict=True))[1:]:
            if isinstance(adjoint, Active) or np.any(adjoint):
                raise TapeError(
                    f"The entry {path} in the result of {self.title} is the solver's own estimate, "
                    "and has no derivative. Compute it from the solution, with tape.jacobian or "
                    "tape.hessian, or pass it through tape.stop_gradient."
                )
        if bar[0] is None:
            return [None] * len(operands)
        wanted = [flag and at in self._influences for at, flag in enumerate(wanted)]
        if not any(wanted):
            return [None] * len(operands)
        return adjoints_through(functools.partial(self._exact, y[0]), operands, wanted, bar[0])

    def jvp(self, tangents: Sequence[Any], y: Any, operands: Sequence[Any]) -> tuple[Any, ...]:
        tangent = tangents_through(functools.partial(self._exact, y[0]), operands, tangents)
        # Forward mode cannot tell whether the solver's estimates are used, so they get NaN.
        rest = (
            np.full(x.shape, np.nan)[()] if x.dtype.kind == "f" else None
            for x in map(_typed, y[1:])
        )
        return tangent, *rest

    def _exact(self, answer: Any, operands: list[Any]) -> list[Any]:
        """The solution beside SciPy's answer, as a function of the operands."""
        start, values = np.reshape(STOP_GRADIENT(answer), -1), list(map(plain, operands))
        x, lookups = np.array(plain(start)), self._lookups(values)

        @functools.cache
        def piece(number: int) -> Piece:
            found = lookups[number].piece_at(x)
            kind = None if number else SOLVERS[self.title].kind
            if kind == "root":
                return _unsquared(found)
            return _smooth(found) if kind == "minimum" else found

        def problem(args: Sequence[Any]) -> Problem:
            functions = [lambda x, n=n: piece(n)(x, args) for n in range(len(lookups))]
            return Problem(
                SOLVERS[self.title], functions[0], filled(self._template, functions, args)
            )

        # Actives stand for the operands here, so that constraints which may move can be told.
        facts: list[Any] = []

        def survey(args: list[Any]) -> list[Any]:
            facts.extend(
                [problem(args[1:]).margins(args[0])[1], problem(args[1:]).is_minimum(args[0])]
            )
            return []

        recorded(survey, [x, *values])
        equalities, is_minimum = facts
        unknowns = np.pad(x, (0, len(equalities)))
        first = [unknowns, np.ones(unknowns.size, dtype=bool), *values]
        body, constants = recorded(
            lambda args: problem(args[2:]).equations(args[0], args[1], x.size, is_minimum), first
        )
        elementwise = self.title == "newton" and x.size > 1
        elementwise = elementwise and recorded_equation(body, True).is_diagonal(
            x, [*first[1:], *constants]
        )
        refinement = Refinement(self.title, body, equalities, is_minimum, elementwise)
        refined = refinement(start, *map(STOP_GRADIENT, operands), *constants)
        exact, binding = map(STOP_GRADIENT, refined)  # a second sweep would reach the mask
        solved = SOLVED[body.is_pure](
            exact, binding, *operands, *constants, body=body, elementwise=elementwise
        )
        return [np.reshape(solved[: x.size], np.shape(answer))]


def _typed(value: Any) -> Any:
    return value if isinstance(value, Active) else np.asarray(value)


def _unsquared(equations: Piece) -> Piece:
    """Scripts solve |e| = 0 or e² = 0 for e = 0, and only that has a slope at the root."""
    body = equations.body
    (output,), nodes = body.outputs, body.nodes
    if np.size(nodes[output].value) != np.size(nodes[0].value):  # a fit, whose squares matter
        return equations
    while True:
        operation, operands = nodes[output].operation, nodes[output].operands
        is_square = operation is RULES[np.square] or (
            operation is RULES[np.multiply]
            and type(operands[0]) is type(operands[1]) is int
            and operands[0] == operands[1]
        )
        if not (is_square or operation is RULES[np.absolute]):
            return equations._replace(body=Body(list(nodes), body.arity, [output]))
        output = operands[0]


def _smooth(objective: Piece) -> Piece:
    """|e| and √s have a kink at a perfect fit. e² and s have the same minimum, and no kink."""
    body = objective.body
    (output,), nodes = body.outputs, list(body.nodes)
    while nodes[output].operands and all(
        np.size(nodes[at].value) == 1
        for at in (output, nodes[output].operands[0])
        if type(at) is int
    ):
        node = nodes[output]
        if node.operation is RULES[np.absolute]:
            nodes.append(Node(RULES[np.square], node.value, node.operands, NO_PARAMS, node.site))
            output = len(nodes) - 1
            break
        if node.operation is not RULES[np.sqrt] and node.operation.name not in _ONLY_RESHAPE:
            break
        output = node.operands[0]
    return objective._replace(body=Body(nodes, body.arity, [output]))


_ONLY_RESHAPE = ("copy", "index", "reshape", "sum")  # on a single entry
