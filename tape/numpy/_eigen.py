"""`np.linalg.eig` and `eigvals`, which scripts call on covariance and rating matrices."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._checkpoints.tasks import Task
from .._core.errors import TapeError
from .._core.operation import REQUIRE, STOP_GRADIENT
from ._making import array_of


class EigResult(NamedTuple):
    eigenvalues: Any
    eigenvectors: Any


class _Eigen(Task):
    """NumPy's own results, in its order and with its signs."""

    title = key = "np.linalg.eig"

    def evaluate(self, values: Sequence[Any]) -> Sequence[Any]:
        found, vectors = np.linalg.eig(values[0])
        if np.any(np.abs(found.imag) > 1e-13 * np.abs(found).max()):
            raise TapeError(
                "np.linalg.eig is not supported on Actives where an eigenvalue is complex."
            )
        return [np.array(found.real), np.array(vectors.real)]

    def jvp(self, tangents: Sequence[Any], y: Any, operands: Sequence[Any]) -> tuple[Any, ...]:
        found, vectors = y
        weights = _inverse_gaps(found)
        turned = np.linalg.solve(vectors, tangents[0] @ vectors)
        return np.diagonal(turned), _across(vectors, vectors @ (weights * turned))

    def vjp(self, bar: Any, y: Any, operands: Sequence[Any], wanted: Sequence[bool]) -> list[Any]:
        found, vectors = y
        weights = _inverse_gaps(found)
        turned = 0.0 if bar[0] is None else np.diag(bar[0])
        if bar[1] is not None:
            turned = turned + weights * (vectors.T @ _across(vectors, bar[1]))
        return [np.linalg.solve(vectors.T, turned @ vectors.T)]


def _inverse_gaps(found: Any) -> Any:
    """1/(λj − λi) off the diagonal, and zero on it."""
    gaps, is_diagonal = found - found[:, None], np.eye(len(found), dtype=bool)
    is_apart = np.abs(STOP_GRADIENT(gaps)) > 1e-7 * np.max(np.abs(STOP_GRADIENT(found)))
    message = (
        "np.linalg.eig has found a repeated eigenvalue, which has no derivative. For a symmetric "
        "matrix, use np.linalg.eigh or tape.matrix_function."
    )
    REQUIRE(is_apart | is_diagonal, error=ArithmeticError, message=message)
    return ~is_diagonal / (gaps + is_diagonal)


def _across(vectors: Any, change: Any) -> Any:
    """Each column keeps its unit length, so only a change across it counts."""
    return change - vectors * np.sum(vectors * change, axis=0)


def eig(a: Any) -> EigResult:
    a = array_of(a)
    if a.ndim != 2 or a.dtype.kind == "c":
        raise TapeError("On Actives, np.linalg.eig and eigvals take one real matrix.")
    return EigResult(*_Eigen()(1.0 * a))


def eigvals(a: Any) -> Any:
    return eig(a).eigenvalues
