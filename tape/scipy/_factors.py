"""Functions of a square matrix, and its LU factors: SciPy's values, with their derivatives."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from .._checkpoints.tasks import Task
from .._core.active import Active
from .._core.errors import TapeError
from .._core.operation import STOP_GRADIENT
from .._numpy.linalg import transposed
from .._numpy.spectral import largest


class MatrixFunction(Task):
    """`expm`, `sqrtm` or `logm`. The derivative along E is a corner of f([[A, E], [0, A]]).

    That holds where eigenvalues repeat, and applied again it gives every higher order.
    """

    def __init__(self, name: str, is_derivative: bool = False) -> None:
        self.title, self._is_derivative, self.key = name, is_derivative, (name, is_derivative)

    def evaluate(self, values: Sequence[Any]) -> Sequence[Any]:
        (matrices,) = values
        result = np.empty(matrices.shape)
        for at in np.ndindex(matrices.shape[:-2]):
            result[at] = self._of_one(matrices[at]) if np.isfinite(matrices[at]).all() else np.nan
        return [result]

    def _of_one(self, matrix: NDArray[np.float64]) -> Any:
        if self._is_derivative and self.title != "expm":
            half = matrix[: len(matrix) // 2, : len(matrix) // 2]
            sizes = np.abs(np.linalg.eigvals(half))
            if sizes.min() <= 1e-13 * sizes.max():
                raise np.linalg.LinAlgError(f"{self.title} has no derivative at a singular matrix.")
        with warnings.catch_warnings(action="ignore" if self._is_derivative else None):
            found = getattr(scipy.linalg, self.title)(matrix)
        if np.abs(found.imag).max() > 1e-7 * np.abs(found.real).max():
            raise TapeError(
                f"{self.title} of this matrix is complex, as it has a negative eigenvalue. To clip "
                "the eigenvalues of a symmetric matrix, use tape.matrix_function."
            )
        return found.real

    def _along(self, matrix: Any, direction: Any) -> Any:
        # The derivative is linear in the direction, which is scaled so that it costs no digits.
        size = matrix.shape[-1]
        lengths = (largest(STOP_GRADIENT(x)) for x in (matrix, direction))
        ratio = np.divide(*(np.where(each > 0.0, each, 1.0) for each in lengths))
        upper = np.concatenate([matrix, direction * ratio], axis=-1)
        lower = np.concatenate([np.zeros(matrix.shape), matrix], axis=-1)
        (both,) = MatrixFunction(self.title, True)(np.concatenate([upper, lower], axis=-2))
        return both[..., :size, size:] / ratio

    def vjp(self, bar: Any, y: Any, operands: Sequence[Any], wanted: Sequence[bool]) -> list[Any]:
        return [self._along(transposed(operands[0]), bar[0])]

    def jvp(self, tangents: Sequence[Any], y: Any, operands: Sequence[Any]) -> tuple[Any, ...]:
        return (self._along(operands[0], tangents[0]),)


def row_order(swaps: NDArray[np.integer]) -> NDArray[np.int64]:
    """The rows of a matrix in the order that LAPACK's swaps leave them."""
    order = np.arange(len(swaps))
    for row, other in enumerate(swaps):
        order[[row, other]] = order[[other, row]]
    return order


class LowerUpper(Task):
    """`lu_factor`. With F = L⁻¹ P dA U⁻¹, dL is L tril(F, −1) and dU is triu(F) U."""

    title = key = "lu_factor"

    def evaluate(self, values: Sequence[Any]) -> Sequence[Any]:
        factors, swaps = scipy.linalg.lu_factor(values[0], check_finite=False)
        return np.ascontiguousarray(factors), swaps.astype(np.int64)

    @staticmethod
    def _parts(y: Any) -> tuple[Any, Any, NDArray[np.int64]]:
        factors, swaps = y
        order = row_order(swaps.value if isinstance(swaps, Active) else swaps)
        return np.tril(factors, -1) + np.eye(len(order)), np.triu(factors), order

    def vjp(self, bar: Any, y: Any, operands: Sequence[Any], wanted: Sequence[bool]) -> list[Any]:
        lower, upper, order = self._parts(y)
        inner = np.tril(lower.T @ np.tril(bar[0], -1), -1) + np.triu(np.triu(bar[0]) @ upper.T)
        return [np.linalg.solve(lower.T, np.linalg.solve(upper, inner.T).T)[np.argsort(order)]]

    def jvp(self, tangents: Sequence[Any], y: Any, operands: Sequence[Any]) -> tuple[Any, ...]:
        lower, upper, order = self._parts(y)
        inner = np.linalg.solve(upper.T, np.linalg.solve(lower, tangents[0][order]).T).T
        return lower @ np.tril(inner, -1) + np.triu(inner) @ upper, None


class Eigenvectors(Task):
    """SciPy's, of which only the signs are used."""

    title = "eigh"

    def __init__(self, lower: bool) -> None:
        self.key = lower

    def evaluate(self, values: Sequence[Any]) -> Sequence[Any]:
        return [np.ascontiguousarray(scipy.linalg.eigh(values[0], lower=self.key)[1])]
