"""From a solver's answer to the exact solution beside it, where the derivative is taken.

A solver stops within its tolerance, and does not say which constraints bind. A few Newton steps
settle both, and show whether the solution has a derivative at all.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checkpoints.root import recorded_equation
from .._checkpoints.tasks import Task
from .._core.body import Body, GuardFailed
from .._core.operands import Floats
from ._tracing import NewBranch, recorded

Mask = NDArray[np.bool_]
Linearised = Callable[[Floats], list[Floats]]  # the equations and their Jacobian, with all binding

_MOST_STEPS = 25
_WORST_CONDITION = 1e13
_STOPPED_SHORT = (
    "it stopped at no solution. Tighten its tolerances, rescale the problem or start from a better "
    "guess. If the objective has a kink there, as a sum of absolute errors does, smooth it."
)
_NOT_UNIQUE = (
    "its equations are singular there, so the solution is not unique or has no finite slope. Fix "
    "an unknown that the data do not determine, add a penalty, or drop a redundant constraint."
)
_NO_MINIMUM = "it stopped at a saddle point or a maximum. Start from another guess."
_ON_THE_EDGE = (
    "a bound or constraint is just about to bind or to come free, so the slope differs on the two "
    "sides. Move that limit, or fix the unknown."
)


class _Refusal(Exception):
    pass


class Refinement(Task):
    """It takes the answer, then the operands of the equations' `body`. It has no derivative.

    The body takes the unknowns, a mask of the same size that says which constraints bind, and the
    operands. The results are the first two of those, at the solution.
    """

    def __init__(
        self,
        title: str,
        body: Body,
        equalities: Sequence[bool],
        is_minimum: bool,
        elementwise: bool,
    ) -> None:
        self.title, self.is_pure = title, body.is_pure
        self.key = title, body, tuple(equalities), is_minimum, elementwise
        self._body, self._equalities = body, np.array(equalities, dtype=bool)
        self._is_minimum, self._elementwise = is_minimum, elementwise

    def evaluate(self, values: Sequence[Any]) -> Sequence[Any]:
        answer, *operands = values
        everything = np.ones(answer.size + self._equalities.size, dtype=bool)
        equation = recorded_equation(self._body, self._elementwise)

        def linearise(args: list[Any]) -> Sequence[Any]:
            return equation.linearise(args[0], args[1:], [False] * (len(args) - 1))[2:]

        def linearised(unknowns: Floats) -> list[Floats]:
            args = [unknowns.copy(), everything, *operands]
            body, constants = recorded(linearise, args, self)
            return body(*args, *constants)

        try:
            if self._elementwise:
                return _each_root(linearised, answer), everything
            return self._solution(linearised, answer)
        except GuardFailed:
            raise NewBranch(
                f"The function given to {self.title} takes another Python branch just beside the "
                "solution. Tighten the tolerances, or write that branch with np.where."
            ) from None
        except _Refusal as refusal:
            with np.printoptions(threshold=8, precision=6):
                raise ArithmeticError(
                    f"The answer {answer} of {self.title} has no derivative: {refusal}"
                ) from None

    def _solution(self, linearised: Linearised, answer: Floats) -> tuple[Floats, Mask]:
        if not self._equalities.size:
            return self._newton(linearised, answer, self._equalities)
        size = answer.size
        equations, jacobian = _finite(linearised(np.pad(answer, (0, self._equalities.size))))
        margins, normals = equations[size:], jacobian[size:, :size]

        def attempt(share: float) -> tuple[Floats, Mask]:
            binding = self._equalities | (margins <= share * np.abs(normals) @ _reach(answer))
            multipliers = np.zeros(binding.size)
            multipliers[binding] = np.linalg.lstsq(normals[binding].T, equations[:size])[0]
            binding &= self._equalities | (multipliers > 0)
            return self._newton(linearised, np.append(answer, multipliers * binding), binding)

        try:
            return attempt(1e-5)
        except _Refusal:  # an interior method stops short of a bound
            return attempt(0.3)

    def _newton(self, linearised: Linearised, start: Floats, binding: Mask) -> tuple[Floats, Mask]:
        size, unknowns = start.size - binding.size, start.copy()
        reach, matrices = _reach(start[:size]), []
        for _ in range(_MOST_STEPS + 2 * binding.size):
            equations, jacobian = _finite(linearised(unknowns))
            free = np.concatenate([np.ones(size, dtype=bool), binding])
            matrices.append(matrix := jacobian[np.ix_(free, free)])
            inverse, step = _inverse(matrix), np.zeros(start.size)
            step[free] = -inverse @ equations[free]
            margins, normals = equations[size:], jacobian[size:, :size]
            after = margins + normals @ step[:size]
            if (crossed := ~binding & (after < 0)).any():
                binding[np.argmin(np.where(crossed, margins / (margins - after), np.inf))] = True
                matrices = []
                continue
            unknowns += step
            if np.any(np.abs(unknowns - start)[:size] > 10 * reach):
                raise _Refusal(_STOPPED_SHORT)
            if len(matrices) < 2 or np.any(np.abs(step[:size]) > 1e-4 * reach):
                continue
            drift = np.abs(np.linalg.eigvals(inverse @ matrices[-2]) - 1).max()
            if not _is_settled(drift, len(matrices)):
                continue
            is_optional = binding & ~self._equalities
            if (pulling := is_optional & (unknowns[size:] < 0)).any():
                released = np.argmin(np.where(pulling, unknowns[size:], 0.0))
                binding[released], unknowns[size + released], matrices = False, 0.0, []
                continue
            if np.any(np.abs(unknowns - start)[:size] > reach):
                raise _Refusal(_STOPPED_SHORT)
            # How far each constraint is from binding, or would move if it were dropped.
            gaps = after.copy()
            gaps[binding] = unknowns[size:][binding] / np.abs(np.diagonal(inverse)[size:])
            if not np.all(self._equalities | (gaps > 1e-8 * np.abs(normals) @ reach)):
                raise _Refusal(_ON_THE_EDGE)
            if self._is_minimum and _descents(matrix, size) != binding.sum():
                raise _Refusal(_NO_MINIMUM)
            return unknowns, free
        is_near = np.all(np.abs(step[:size]) <= 1e-4 * reach)
        raise _Refusal(_NOT_UNIQUE if is_near else _STOPPED_SHORT)


def _reach(answer: Floats) -> Floats:
    """How far the solution may lie from the answer of a solver with loose tolerances."""
    return 1e-2 * np.abs(answer) + 1e-3 * np.abs(answer).max() + 2e-4


def _is_settled(drift: Any, steps: int) -> Any:
    """The derivative is as accurate as the Jacobian is steady. Rounding may keep it moving."""
    return drift < (1e-7 if steps < 5 else 1e-3)


def _finite(arrays: list[Floats]) -> list[Floats]:
    if not all(np.isfinite(each).all() for each in arrays):
        raise _Refusal("the function or its derivatives are not finite there.")
    return arrays


def _inverse(matrix: Floats) -> Floats:
    """The rows and columns are scaled first, so that the unknowns' units do not matter."""
    rows, columns = np.ones((len(matrix), 1)), np.ones(len(matrix))
    for _ in range(8):
        sizes = np.abs(matrix / rows / columns)
        rows, columns = rows * sizes.max(1, keepdims=True) ** 0.5, columns * sizes.max(0) ** 0.5
    scaled = matrix / rows / columns
    if not (np.isfinite(scaled).all() and np.linalg.cond(scaled) < _WORST_CONDITION):
        raise _Refusal(_NOT_UNIQUE)
    return np.linalg.inv(scaled) / rows.T / columns[:, None]


def _descents(matrix: Floats, size: int) -> int:
    """The negative eigenvalues of the symmetric form. A minimum has one for each constraint."""
    symmetric = np.concatenate([matrix[:size], -matrix[size:]])
    for _ in range(8):
        scale = np.abs(symmetric).max(0) ** 0.5
        symmetric = symmetric / scale / scale[:, None]
    return int(np.sum(np.linalg.eigvalsh(symmetric) < 0))


def _each_root(linearised: Linearised, answer: Floats) -> Floats:
    """Where each equation has only its own unknown. An answer that is NaN stays so."""
    x, previous, is_lost = answer, np.full(answer.size, np.nan), ~np.isfinite(answer)
    reach = 1e-2 * np.abs(answer) + 2e-4
    for count in range(1, _MOST_STEPS):
        equations, slopes = linearised(x)
        step = equations / slopes
        x = x - step
        if not np.all(is_lost | (np.abs(x - answer) <= reach)):
            raise _Refusal(_STOPPED_SHORT if np.all(slopes) else _NOT_UNIQUE)
        is_done = _is_settled(np.abs(previous / slopes - 1), count) & (np.abs(step) <= 1e-4 * reach)
        if np.all(is_lost | is_done):
            return x
        previous = slopes
    raise _Refusal(_NOT_UNIQUE)
