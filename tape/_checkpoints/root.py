"""`root`: the solution of an equation as one node, differentiated by the implicit function rule."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from .._core.active import Active, plain
from .._core.body import Body, BodyWindow, GuardFailed
from .._core.errors import TapeError
from .._core.operands import operand_from, stored_form
from .._core.operation import Operation, computed
from .._core.trees import leaves
from .._core.window import recording_of
from .._numpy.elementwise import chain
from .._numpy.labelled import bare
from . import tasks as tasks  # a worker finds its operation by name
from .call import Call, UserOperation, is_float, off_tape, record, spread
from .first_call import note_failure, pin_operands
from .pinned import Pinned
from .state import State

Residual = Callable[[Sequence[Any]], Any]  # of the unknown, and then the operands
Result = TypeVar("Result")

_NAME = "The function given to tape.root"
_MOST_STEPS = 200
_MOST_HALVINGS = 60
_CONVERGED = 1e-14  # a Newton step this small, relative to the solution, is rounding
_STALLED = 1e-8  # and one this small is, if it no longer lowers the residual


def root(
    f: Callable[..., Any], guess: Any, args: Sequence[Any] = (), *, elementwise: bool = False
) -> Any:
    """Solve `f(x, *args) = 0` for a scalar or array `x`, by damped Newton steps from `guess`.

    The result is one node, differentiable in `args` to any order; the iterations are not
    recorded. `f` must use supported operations, return the shape of `x`, and get every Active
    through `args`. `elementwise=True` promises that each equation involves only its own unknown.
    """
    args = tuple(args) if isinstance(args, tuple | list) else (args,)
    call = Call(_NAME, (f, None, None), args, {})
    operands = [
        operand_from(bare(guess)),
        *(bare(x) for x in leaves(args) if isinstance(x, Active)),
    ]
    equation = Equation(_residual_of(call), elementwise)
    actives = [each for each in operands if isinstance(each, Active)]
    try:
        (solution,) = equation.solution(list(map(plain, operands)))
    except Exception as error:
        note_failure(error, actives)
        raise
    return _node(call, equation, operands, solution) if actives else solution


def _residual_of(call: Call) -> Residual:
    def residual(values: Sequence[Any]) -> Any:
        x, *operands = values
        result = operand_from(bare(call.invoke(operands, x)))
        if not isinstance(x, Active):
            call.refuse_closure(result)
        if np.shape(result) != np.shape(x):
            raise ValueError(
                f"tape.root needs as many equations as unknowns, but f returned shape "
                f"{np.shape(result)} for a guess of shape {np.shape(x)}."
            )
        return result

    return residual


def _node(call: Call, equation: Equation, operands: list[Any], solution: Any) -> Any:
    """Record the residual at the solution. Replays and sweeps use that in place of `f`."""
    outer = recording_of(operands)
    assert outer is not None
    values = list(map(plain, operands))
    state = State(call.roots, thorough=outer.replayed)
    body: Body | None = None
    constants: list[Any] = []
    cause = None
    try:
        with BodyWindow(outer) as window, np.errstate(all="ignore"):
            arguments = list(map(window.argument, [solution, *values[1:]]))
            residual = equation.residual(arguments)
            if outer.replayed:
                pin_operands(window, arguments, state)
            body, constants = window.finish([residual])
        known = [*values[1:], *map(plain, constants)]
        with np.errstate(all="ignore"):
            recorded_equation(body, equation.elementwise).check_solution(solution, known)
    except TypeError as error:  # outside code in `args`, which is a fault only in a sweep
        body, constants, cause = None, [], str(error)
    params: dict[str, Any] = {"body": body, "elementwise": equation.elementwise}
    if body is not None and not (outer.replayed and body.has_guards):
        return computed(_ROOTS[body.is_pure], solution, [*operands, *constants], **params)
    call.refuse_closure(constants)
    writes = bool(state.changes())
    if writes or not state.is_complete:
        outer.note_hidden_state()
    function = Pinned(_NAME, equation.solution, state, [(values, [solution])], writes=writes)
    params |= {"function": function, "equation": equation, "arity": len(operands), "cause": cause}
    return computed(_ROOTS[False], solution, [*operands, *constants], **params)


def recorded_equation(body: Body, elementwise: bool) -> Equation:
    """The body gives the residual. It may then give the blocks of equations that make it up."""
    blocks = (lambda values: body(*values)) if len(body.outputs) > 1 else None
    return Equation(lambda values: body(*values)[0], elementwise, blocks)


class Equation:
    def __init__(
        self, residual: Residual, elementwise: bool, blocks: Residual | None = None
    ) -> None:
        self.residual, self.elementwise = residual, elementwise
        self._with_blocks = blocks or (lambda values: [residual(values)])

    def solution(self, values: Sequence[Any]) -> list[Any]:
        """From the guess and the operands."""
        with off_tape(), np.errstate(all="ignore"):
            return [stored_form(self.solve(values[0], values[1:]))]

    def linearise(self, x: Any, operands: Sequence[Any], varied: Sequence[bool]) -> Any:
        """The recording of the residual at `x`, its varied inputs, the residual, its Jacobian."""
        window, inputs, (residual, *blocks) = record(
            self._with_blocks, [x, *operands], [True, *varied]
        )
        shape, size = np.shape(x), np.size(x)
        if self.elementwise or not shape:
            (jacobian,) = window.adjoints([residual], [np.ones(shape)], inputs[:1])
        else:
            # A row is swept from its own block, so a bound's does not pass through the objective.
            rows = [
                window.adjoints([block], [seed], inputs[:1])[0]
                for block in blocks or [residual]
                for seed in np.eye(np.size(block)).reshape(-1, *np.shape(block))
            ]
            jacobian = np.stack(rows).reshape(size, size)
        return window, inputs[1:], residual, jacobian

    def check_solution(self, x: Any, operands: Sequence[Any]) -> None:
        _, _, residual, jacobian = self.linearise(x, operands, [False] * len(operands))
        step = self.divide(plain(residual), plain(jacobian))
        if np.any(self._size(step) > 1e3 * _STALLED * (self._size(plain(x)) + 1e-4)):
            raise TapeError(
                "It is no longer zero at its solution, so it depends on something that has "
                "changed. Pass that in args."
            )

    def divide(self, right: Any, jacobian: Any, transpose: bool = False) -> Any:
        shape = np.shape(right)
        if self.elementwise or not shape:
            return chain(right, np.divide(1.0, jacobian))
        matrix = jacobian.T if transpose else jacobian
        return np.linalg.solve(matrix, np.reshape(right, -1)).reshape(shape)

    def solve(self, guess: Any, operands: Sequence[Any]) -> Any:
        x = np.array(guess, dtype=float)
        fixed = [False] * len(operands)
        self.residual([stored_form(x), *operands])  # on plain values, to refuse a closure
        largest = np.abs(x)
        for _ in range(_MOST_STEPS):
            _, _, residual, jacobian = self.linearise(stored_form(x), operands, fixed)
            residual = np.asarray(plain(residual))
            if np.any(np.isinf(jacobian) & (residual != 0 if self.elementwise else residual.any())):
                break  # the step would be zero, and pass for convergence
            try:
                step = self.divide(residual, jacobian)
            except np.linalg.LinAlgError:
                break
            # The floor lets a solution at zero converge too.
            scale = self._size(x) + 1e-8 * self._size(largest)
            if np.all(self._size(step) <= _CONVERGED * scale):
                return self._checked(x - step, operands)
            moved = self._descend(x, step, residual, operands)
            if np.array_equal(moved, x):
                if np.all(self._size(step) <= _STALLED * (scale + 1e-4)):
                    return self._checked(x, operands)
                break
            x, largest = moved, np.maximum(largest, np.abs(moved))
        with np.printoptions(threshold=8, precision=6):
            raise ArithmeticError(
                f"tape.root found no solution: it stopped at x = {x}, where f is {residual}. "
                "Check that one exists, and start from a nearer guess."
            )

    def is_diagonal(self, x: Any, operands: Sequence[Any]) -> bool:
        """Whether each equation moves with its own unknown only."""
        varied = [True, *(False for _ in operands)]
        window, inputs, residual = record(self.residual, [x, *operands], varied)
        weights = np.linspace(1, 2, x.size).reshape(x.shape)
        even, uneven = (window.adjoints([residual], [w], inputs)[0] for w in (weights**0, weights))
        return np.allclose(uneven, even * weights, rtol=1e-9, atol=0, equal_nan=True)

    def _checked(self, x: Any, operands: Sequence[Any]) -> Any:
        """A broken promise of a diagonal Jacobian would give a wrong derivative in silence."""
        if self.elementwise and x.size > 1 and not self.is_diagonal(x, operands):
            raise TapeError(
                "tape.root was told elementwise=True, but some equation involves another's "
                "unknown. Leave that option out."
            )
        return x

    def _size(self, values: Any) -> Any:
        return np.abs(values) if self.elementwise else np.linalg.norm(np.ravel(values))

    def _descend(self, x: Any, step: Any, residual: Any, operands: Sequence[Any]) -> Any:
        """Halve the step until the residual falls; an unknown for which it never does stays."""
        best, pending = x, self._size(step) > 0
        for _ in range(_MOST_HALVINGS):
            trial = np.where(pending, x - step, best)
            found = self.residual([stored_form(trial), *operands])
            better = pending & (self._size(found) < self._size(residual))
            best, step = np.where(better, trial, best), step / 2
            pending = pending & ~better & (self._size(step) > _CONVERGED * self._size(x))
            if not pending.any():
                break
        return best


def _evaluate(*values: Any, body: Body | None, elementwise: bool, **params: Any) -> Any:
    if "function" in params:
        return params["function"](values[: params["arity"]])[0]
    assert body is not None
    return recorded_equation(body, elementwise).solution(values)[0]


def _differentiated(
    derivative: Callable[[Equation], Result], body: Body | None, elementwise: bool, **params: Any
) -> Result:
    """By the recording, or by `f` itself if it takes another branch at this solution."""
    if body is None:
        raise TapeError(f"{_NAME} cannot be recorded. The cause: {params['cause']}")
    with suppress(GuardFailed):
        return derivative(recorded_equation(body, elementwise))
    own, arity = params["equation"].residual, params["arity"]
    equation = Equation(lambda values: own(values[:arity]), elementwise)
    return params["function"].revisit(lambda: derivative(equation))


def _vjp(bar: Any, y: Any, operands: Any, wanted: Any, **params: Any) -> list[Any]:
    varied = [flag and is_float(each) for flag, each in zip(wanted[1:], operands[1:], strict=True)]

    def adjoints(equation: Equation) -> list[Any]:
        window, inputs, residual, jacobian = equation.linearise(y, operands[1:], varied)
        seed = -equation.divide(bar, jacobian, transpose=True)
        return [None, *spread(window.adjoints([residual], [seed], inputs), varied)]

    return _differentiated(adjoints, **params)


def _jvp(tangents: Any, y: Any, operands: Any, **params: Any) -> Any:
    pairs = list(zip(tangents[1:], operands[1:], strict=True))
    varied = [tangent is not None and is_float(each) for tangent, each in pairs]
    given = [tangent for (tangent, _), flag in zip(pairs, varied, strict=True) if flag]

    def carried(equation: Equation) -> Any:
        window, inputs, residual, jacobian = equation.linearise(y, operands[1:], varied)
        return -equation.divide(window.tangents(inputs, given, [residual])[0], jacobian)

    return _differentiated(carried, **params)


# By whether the node is free of the user's code.
_ROOTS = {
    True: Operation("root", _evaluate, _vjp, _jvp, may_raise=True),
    False: UserOperation("root", _evaluate, _vjp, _jvp, may_raise=True),
}


def _first(solution: Any, *_: Any, **__: Any) -> Any:
    return solution


# The same derivatives, where another solver has made the first operand the solution already.
SOLVED = {
    kind.pure: kind("solved", _first, _vjp, _jvp, expand=_first)
    for kind in (Operation, UserOperation)
}
