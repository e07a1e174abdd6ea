"""The singular value decomposition, and least squares."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core.active import Active, plain
from .._core.errors import TapeError
from .._core.operands import operand_from
from .._core.operation import REQUIRE, Operation, unpack
from .elementwise import add_up, chain
from .linalg import chain_matmul, transposed
from .registry import RULES, implements
from .spectral import EIGENVALUES, INVERSE_GAPS, fixed, refuse_where, times_inverse_gaps, too_near

_NO_EXTRA_VECTORS = (
    "The vectors that np.linalg.svd adds beyond the matrix's smaller side are not unique, so they "
    "have no derivative. Pass full_matrices=False."
)
_NO_NULL_VECTORS = (
    "In a matrix that is not square, the vector of a zero singular value has no derivative. "
    "Remove the dependent columns."
)


def _with_zero(values: Any) -> Any:
    """A singular value has a kink at 0, just as it has where it meets another."""
    return np.concatenate([values, np.zeros((*values.shape[:-1], 1))], axis=-1)


def _inverse_sums(values: Any) -> Any:
    return 1.0 / (values[..., None, :] + values[..., :, None] + np.eye(values.shape[-1]))


def _is_zero(values: Any) -> Any:
    return too_near(_with_zero(values), 1)[..., -1:, :-1]


def _outside(vectors: Any, change: Any, values: Any) -> Any:
    """The part of `change` outside the span of `vectors`, each column over its singular value."""
    rest = change - chain_matmul(vectors, chain_matmul(transposed(vectors), change))
    return chain(rest, 1.0 / np.where(_is_zero(values), np.nan, values[..., None, :]))


def _vjp_side(bar: Any, own: Any, other: Any, values: Any) -> Any:
    """The adjoint of `own @ diag(values) @ other.T` that comes from the adjoint of `own`."""
    size = values.shape[-1]
    if bar.shape[-1] > size:
        refuse_where(fixed(bar[..., size:]) != 0, _NO_EXTRA_VECTORS)
        bar = bar[..., :size]
    turn = times_inverse_gaps(chain_matmul(transposed(own), bar), values, 1)
    turn = chain(turn, _inverse_sums(values))
    inner = chain_matmul(own, chain(turn + transposed(turn), values[..., None, :]))
    if own.shape[-2] > size:
        refuse_where(_is_zero(values) & (fixed(bar) != 0), _NO_NULL_VECTORS)
        inner = inner + _outside(own, bar, values)
    return chain_matmul(inner, transposed(other))


def _thin(y: Any) -> tuple[Any, Any, Any]:
    left, values, right = y
    return left[..., : values.shape[-1]], values, right[..., : values.shape[-1]]


def _vjp_svd(bar: Any, y: Any, operands: Any, wanted: Any, **_: bool) -> tuple[Any]:
    (left_bar, values_bar, right_bar), (left, values, right) = bar, _thin(y)
    shares = []
    if values_bar is not None:
        shares.append(chain_matmul(chain(values_bar[..., None, :], left), transposed(right)))
    if left_bar is not None:
        shares.append(_vjp_side(left_bar, left, right, values))
    if right_bar is not None:
        shares.append(transposed(_vjp_side(right_bar, right, left, values)))
    return (add_up(shares),)


def _jvp_side(tangent: Any, own: Any, other: Any, values: Any, columns: int) -> Any:
    change = chain_matmul(tangent, other)
    scaled = chain(chain_matmul(transposed(own), change), values[..., None, :])
    weights = chain(INVERSE_GAPS(values, power=1), _inverse_sums(values))
    result = chain_matmul(own, chain(scaled + transposed(scaled), weights))
    if own.shape[-2] > values.shape[-1]:
        result = result + _outside(own, change, values)
    extra = np.full((*own.shape[:-1], columns - own.shape[-1]), np.nan)
    return np.concatenate([result, extra], axis=-1) if extra.size else result


def _jvp_svd(tangents: Sequence[Any], y: Any, operands: Any, **_: bool) -> tuple[Any, Any, Any]:
    (left, values, right), tangent = _thin(y), tangents[0]
    return (
        _jvp_side(tangent, left, right, values, y[0].shape[-1]),
        np.sum(chain(chain_matmul(tangent, right), left), axis=-2),
        _jvp_side(transposed(tangent), right, left, values, y[2].shape[-1]),
    )


def _evaluate(a: Any, is_full: bool) -> tuple[Any, Any, Any]:
    left, values, right = np.linalg.svd(a, is_full)
    return left, values, np.swapaxes(right, -1, -2)


# Both sets of vectors are columns here, so that one formula serves either side.
SVD = Operation("svd", _evaluate, _vjp_svd, _jvp_svd, takes_blocks=True, may_raise=True)


class SVDResult(NamedTuple):
    U: Any
    S: Any
    Vh: Any


@implements(np.linalg.svd)
def _svd(a: Any, full_matrices: bool = True, compute_uv: bool = True) -> Any:
    if a.ndim < 2:
        raise np.linalg.LinAlgError(f"svd needs a matrix, but got shape {a.shape}.")
    left, values, right = unpack(SVD(a, is_full=bool(full_matrices and compute_uv)))
    values = EIGENVALUES(_with_zero(values), True)[..., :-1].copy()
    return SVDResult(left, values, transposed(right)) if compute_uv else values


def singular_values(a: Any) -> Any:
    return np.linalg.svd(a, compute_uv=False)


@implements(np.linalg.lstsq)
def lstsq(a: Any, b: Any, rcond: float | None = None) -> tuple[Any, Any, Any, Any]:
    a, b = operand_from(a), operand_from(b)
    if np.ndim(a) != 2 or np.ndim(b) not in (1, 2) or len(a) != len(b):
        raise np.linalg.LinAlgError(f"lstsq: shapes {np.shape(a)} and {np.shape(b)} do not fit.")
    (rows, columns), precision = a.shape, np.finfo(float).eps
    rcond = precision * max(a.shape) if rcond is None else precision if rcond < 0 else rcond
    solution, values = np.linalg.pinv(a, rcond) @ b, singular_values(a)
    rank = np.sum(fixed(values) > rcond * np.max(fixed(values), initial=0.0))
    # NumPy gives residuals only at full rank, so their shape holds a replay to that.
    is_full = rank == columns
    if isinstance(is_full, Active) and rows > columns:
        message = "np.linalg.lstsq's matrix has full rank in some runs only. Use np.linalg.pinv."
        REQUIRE(is_full == plain(is_full), error=TapeError, message=message)
    if rows <= columns or not plain(is_full):
        return solution, np.zeros(0), rank, values
    return solution, np.atleast_1d(np.sum((b - a @ solution) ** 2, axis=0)), rank, values


def fit(basis: Any, y: Any, rcond: float | None, w: Any, full: bool) -> tuple[Any, Any]:
    """The coefficients of `basis`'s columns, and if `full` the rest of what NumPy's fits give."""
    y, rcond = operand_from(y), len(basis) * np.finfo(float).eps if rcond is None else rcond
    if w is not None:
        w = operand_from(w)
        basis, y = basis * w[:, None], (y.T * w).T
    lengths = np.linalg.norm(basis, axis=0)  # equal columns keep the problem well conditioned
    if not full:
        return np.linalg.pinv(basis / lengths, rcond) / lengths[:, None] @ y, None
    solution, *rest = lstsq(basis / lengths, y, rcond)
    return (solution.T / lengths).T, [*rest, rcond]


@implements(np.polyfit)
def _polyfit(
    x: Any, y: Any, deg: int, rcond: float | None = None, full: bool = False, w: Any = None
) -> Any:
    coefficients, rest = fit(np.vander(1.0 * operand_from(x), deg + 1), y, rcond, w, full)
    return (coefficients, *rest) if full else coefficients


@implements(np.linalg.matrix_rank)
def _matrix_rank(A: Any, tol: float | None = None) -> Any:
    values = singular_values(np.atleast_2d(A))
    usual = values[..., :1] * max(A.shape[-2:]) * np.finfo(float).eps
    return np.sum(values > (usual if tol is None else tol), axis=-1)


@implements(np.linalg.cond)
def _cond(x: Any) -> Any:
    values = singular_values(x)
    return values[..., 0] / values[..., -1]


RULES[np.linalg.svdvals] = singular_values
