"""Checking a correlation matrix, and repairing one that is not positive semidefinite."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from credit._errors import InputError
from credit._model import checks

_ROUNDING = 1e-10  # how far arithmetic may leave an entry or an eigenvalue from where it belongs
_REPAIR_TOLERANCE = 1e-10
_REPAIR_STEPS = 500


def from_number(value: float, count: int) -> NDArray[Any]:
    if abs(value) > 1:
        raise InputError(f"correlation is {value:g}; it must lie between -1 and 1 (30% is 0.3).")
    matrix = np.full((count, count), value)
    np.fill_diagonal(matrix, 1.0)
    return matrix


def from_loadings(loadings: NDArray[Any], names: Sequence[str]) -> NDArray[Any]:
    if loadings.ndim not in (1, 2) or len(loadings) != len(names):
        raise InputError(
            f"loadings has shape {loadings.shape}, but there are {len(names)} names. "
            "Give one row per name and one column per factor."
        )
    rows = loadings.reshape(len(names), -1)
    shares = np.square(rows).sum(axis=1)
    checks.require(
        shares <= 1 + _ROUNDING,
        shares,
        lambda i: f"The sum of the squared loadings of {names[i]!r}",
        "it must be at most 1",
    )
    return _tidy(rows @ rows.T)


def from_entries(matrix: NDArray[Any], names: Sequence[str]) -> NDArray[Any]:
    if matrix.shape != (len(names), len(names)):
        raise InputError(
            f"correlation has shape {matrix.shape}, but there are {len(names)} names. "
            f"Give one number or a {len(names)} × {len(names)} matrix."
        )

    def entry(i: int, j: int) -> str:
        return f"correlation[{i}, {j}], of {names[i]!r} with {names[j]!r},"

    in_range = np.abs(matrix) <= 1 + _ROUNDING
    checks.require(in_range, matrix, entry, "it must lie between -1 and 1 (30% is 0.3)")
    diagonal = matrix.diagonal()
    checks.require(
        diagonal >= 1 - _ROUNDING, diagonal, lambda i: entry(i, i), "the diagonal must be 1"
    )
    checks.require(
        np.abs(matrix - matrix.T) <= _ROUNDING,
        matrix,
        lambda i, j: f"correlation[{j}, {i}] is {matrix[j, i]:.10g} but {entry(i, j)}",
        "the matrix must be symmetric",
    )
    return _tidy(matrix)


def semidefinite(matrix: NDArray[Any], repair: bool) -> tuple[NDArray[Any], float | None]:
    """The matrix to use and, if it had to be repaired, the smallest eigenvalue it had."""
    try:
        np.linalg.cholesky(matrix + _ROUNDING * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        smallest = float(np.linalg.eigvalsh(matrix)[0])
    else:
        return matrix, None
    if not repair:
        raise InputError(
            "The correlation matrix is not positive semidefinite: its smallest eigenvalue is "
            f"{smallest:.4g}. Correct it, or ask for the nearest correlation matrix with "
            "repair=True."
        )
    return nearest_correlation(matrix), smallest


def repair_note(
    given: NDArray[Any], used: NDArray[Any], smallest: float, names: Sequence[str]
) -> str:
    change = np.abs(used - given)
    i, j = np.unravel_index(change.argmax(), change.shape)
    return (
        f"The correlation matrix had a smallest eigenvalue of {smallest:.4g} and was replaced by "
        f"the nearest valid one, at a Frobenius distance of {np.linalg.norm(change):.3g}. The "
        f"largest change, for {names[i]} with {names[j]}, is from {given[i, j]:.4g} to "
        f"{used[i, j]:.4g}. Greeks are those of the repaired matrix."
    )


def nearest_correlation(matrix: NDArray[Any]) -> NDArray[Any]:
    """The nearest correlation matrix in the Frobenius norm.

    It is the semidefinite part of `matrix + diag(shift)`, for the shift that minimises a smooth
    convex dual function whose gradient is that part's diagonal less 1.
    """
    from scipy.optimize import minimize

    from tape.native import one_blas_thread

    def factor(shift: NDArray[Any]) -> NDArray[Any]:
        values, vectors = np.linalg.eigh(matrix + np.diag(shift))
        return vectors[:, values > 0] * np.sqrt(values[values > 0])

    def dual(shift: NDArray[Any]) -> tuple[float, NDArray[Any]]:
        squares = np.square(factor(shift))
        return np.square(squares.sum(axis=0)).sum() / 2 - shift.sum(), squares.sum(axis=1) - 1

    options = {"gtol": _REPAIR_TOLERANCE, "ftol": 0.0, "maxiter": _REPAIR_STEPS}
    # More threads change the last bits, and on a busy machine they are many times slower.
    with one_blas_thread():
        best = minimize(dual, np.zeros(len(matrix)), jac=True, method="L-BFGS-B", options=options)
        rows = factor(best.x)
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)  # valid however far the search got
        return _tidy(rows @ rows.T)


def _tidy(matrix: NDArray[Any]) -> NDArray[Any]:
    matrix = np.minimum(np.maximum((matrix + matrix.T) / 2, -1.0), 1.0)
    matrix.flat[:: len(matrix) + 1] = 1.0
    return matrix
