"""`root`: the solution of an equation as one node, differentiated by the implicit function rule."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._core.active import Active, plain
from .._core.errors import TapeError
from .._core.operands import operand_from, stored_form
from .._core.trees import leaves
from .._numpy.elementwise import chain
from .call import Call, UserOperation, is_float, private, record, spread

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
    call = Call("The function given to tape.root", args, {})
    equation = _Equation(call, elementwise)
    operands = [leaf for leaf in leaves(args) if isinstance(leaf, Active)]
    guess = operand_from(guess)
    return call.first((f, None, None), lambda: _ROOT(guess, *operands, equation=equation))


class _Equation:
    def __init__(self, call: Call, elementwise: bool) -> None:
        self._call, self._elementwise = call, elementwise

    def residual(self, values: Sequence[Any]) -> Any:
        x, *operands = values
        result = operand_from(self._call.body(private(x), *self._call.arguments(operands)))
        if np.shape(result) != np.shape(x):
            raise ValueError(
                f"tape.root needs as many equations as unknowns, but f returned shape "
                f"{np.shape(result)} for a guess of shape {np.shape(x)}."
            )
        return result

    def linearise(self, x: Any, operands: Sequence[Any], varied: Sequence[bool]) -> Any:
        """The recording of the residual at `x`, its varied inputs, the residual, its Jacobian."""
        window, inputs, residual = record(self.residual, [x, *operands], [True, *varied])
        if isinstance(residual, Active) and residual._recording is not window.recording:
            self._call.refuse_closure(residual)
        shape, size = np.shape(x), np.size(x)
        if self._elementwise or not shape:
            (jacobian,) = window.pull([residual], [np.ones(shape)], inputs[:1])
        else:
            seeds = np.eye(size).reshape(size, *shape)
            rows = [window.pull([residual], [seed], inputs[:1])[0] for seed in seeds]
            jacobian = np.stack(rows).reshape(size, size)
        return window, inputs[1:], residual, jacobian

    def at_solution(self, x: Any, operands: Sequence[Any], varied: Sequence[bool]) -> Any:
        """`linearise`, having checked that `x` still solves the equation."""
        found = self.linearise(x, operands, varied)
        step = self.divide(plain(found[2]), plain(found[3]))
        if np.any(self._size(step) > 1e3 * _STALLED * (self._size(plain(x)) + 1e-4)):
            raise TapeError(
                "The function given to tape.root is no longer zero at its solution, so it depends "
                "on something that has changed. Pass that in args."
            )
        return found

    def divide(self, right: Any, jacobian: Any, transpose: bool = False) -> Any:
        shape = np.shape(right)
        if self._elementwise or not shape:
            return chain(right, np.divide(1.0, jacobian))
        matrix = jacobian.T if transpose else jacobian
        return np.linalg.solve(matrix, np.reshape(right, -1)).reshape(shape)

    def solve(self, guess: Any, operands: Sequence[Any]) -> Any:
        x = np.array(guess, dtype=float)
        fixed = [False] * len(operands)
        self._call.refuse_closure(self.residual([stored_form(x), *operands]))
        largest = np.abs(x)
        for _ in range(_MOST_STEPS):
            _, _, residual, jacobian = self.linearise(stored_form(x), operands, fixed)
            residual = np.asarray(plain(residual))
            if np.any(
                np.isinf(jacobian) & (residual != 0 if self._elementwise else residual.any())
            ):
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

    def _checked(self, x: Any, operands: Sequence[Any]) -> Any:
        """A broken promise of a diagonal Jacobian would give a wrong derivative in silence."""
        if self._elementwise and x.size > 1:
            varied = [True, *(False for _ in operands)]
            window, inputs, residual = record(self.residual, [x, *operands], varied)
            weights = np.linspace(1, 2, x.size).reshape(x.shape)
            even, uneven = (window.pull([residual], [w], inputs)[0] for w in (weights**0, weights))
            if not np.allclose(uneven, even * weights, rtol=1e-9, atol=0, equal_nan=True):
                raise TapeError(
                    "tape.root was told elementwise=True, but some equation involves another's "
                    "unknown. Leave that option out."
                )
        return x

    def _size(self, values: Any) -> Any:
        return np.abs(values) if self._elementwise else np.linalg.norm(np.ravel(values))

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


def _evaluate(guess: Any, *operands: Any, equation: _Equation) -> Any:
    with np.errstate(all="ignore"):
        return stored_form(equation.solve(guess, operands))


def _pull(bar: Any, y: Any, operands: Any, wanted: Any, equation: _Equation) -> list[Any]:
    varied = [flag and is_float(each) for flag, each in zip(wanted[1:], operands[1:], strict=True)]
    window, inputs, residual, jacobian = equation.at_solution(y, operands[1:], varied)
    seed = -equation.divide(bar, jacobian, transpose=True)
    return [None, *spread(window.pull([residual], [seed], inputs), varied)]


def _push(tangents: Any, y: Any, operands: Any, equation: _Equation) -> Any:
    pairs = list(zip(tangents[1:], operands[1:], strict=True))
    varied = [tangent is not None and is_float(each) for tangent, each in pairs]
    window, inputs, residual, jacobian = equation.at_solution(y, operands[1:], varied)
    given = [tangent for (tangent, _), flag in zip(pairs, varied, strict=True) if flag]
    return -equation.divide(window.push(inputs, given, [residual])[0], jacobian)


_ROOT = UserOperation("root", _evaluate, _pull, _push)
