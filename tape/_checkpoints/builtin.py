"""The checkpoints of the Gaussian copula: the matrix-vector product, Φ, Φ⁻¹ and Cholesky."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._numpy.elementwise import add_up, chain
from .._numpy.linalg import INV, MATMUL, MOST_LOPSIDED, chain_matmul, symmetric, transposed
from .._numpy.moves import RESHAPE
from .._numpy.registry import RULES
from .._numpy.special import NDTR, NDTRI, NORM_PDF
from .decorator import checkpoint


def _column(vector: Any) -> Any:
    return RESHAPE(vector, shape=(-1, 1))


def _row(vector: Any) -> Any:
    return RESHAPE(vector, shape=(1, -1))


def _flat(matrix: Any) -> Any:
    return RESHAPE(matrix, shape=(-1,))


@checkpoint
def matvec(matrix: Any, vector: Any) -> Any:
    """The product of a matrix and a vector, as one node; `matrix @ vector` is the same."""
    if np.ndim(matrix) != 2 or np.shape(vector) != np.shape(matrix)[1:]:
        raise ValueError(f"matvec: shapes {np.shape(matrix)} and {np.shape(vector)} do not fit.")
    return _flat(MATMUL(matrix, _column(vector)))


@matvec.adjoint
def _matvec_adjoint(y_bar: Any, y: Any, matrix: Any, vector: Any) -> Any:
    return (
        lambda: chain_matmul(_column(y_bar), _row(vector)),
        lambda: _flat(chain_matmul(_row(y_bar), matrix)),
    )


@matvec.tangent
def _matvec_tangent(tangents: Any, y: Any, matrix: Any, vector: Any) -> Any:
    pairs = (tangents[0], vector), (matrix, tangents[1])
    return _flat(
        add_up(chain_matmul(a, _column(b)) for a, b in pairs if not (a is None or b is None))
    )


@checkpoint
def norm_cdf(x: Any) -> Any:
    """Φ, the standard normal distribution function; `scipy.special.ndtr` is the same."""
    return NDTR(x)


@norm_cdf.adjoint
def _norm_cdf_adjoint(y_bar: Any, y: Any, x: Any) -> Any:
    return chain(y_bar, NORM_PDF(x))


@checkpoint
def norm_ppf(u: Any) -> Any:
    """Φ⁻¹, the standard normal quantile; `scipy.special.ndtri` is the same."""
    return NDTRI(u)


@norm_ppf.adjoint
def _norm_ppf_adjoint(y_bar: Any, y: Any, u: Any) -> Any:
    return chain(y_bar, 1.0 / NORM_PDF(y))


norm_cdf.tangent(lambda tangents, y, x: _norm_cdf_adjoint(tangents[0], y, x))
norm_ppf.tangent(lambda tangents, y, u: _norm_ppf_adjoint(tangents[0], y, u))


@checkpoint(blocks=True)
def cholesky(matrix: Any) -> Any:
    """The lower Cholesky factor of (A + Aᵀ)/2; `np.linalg.cholesky` is the same.

    Its adjoint is symmetric, so the derivative in a pair that moves together is twice an entry.
    """
    matrix = np.asarray(matrix, dtype=float)
    if matrix.ndim < 2 or matrix.shape[-1] != matrix.shape[-2]:
        raise ValueError(f"cholesky needs a square matrix, but got shape {matrix.shape}.")
    if not np.isfinite(matrix).all():
        raise ValueError(f"cholesky: entry {_first(~np.isfinite(matrix))} is not finite.")
    mirrored = transposed(matrix)
    if not np.array_equal(matrix, mirrored):
        scale = np.sqrt(np.abs(np.diagonal(matrix, 0, -2, -1)))
        limit = MOST_LOPSIDED * scale[..., :, None] * scale[..., None, :]
        if (lopsided := np.abs(matrix - mirrored) > limit).any():
            entry = _first(lopsided)
            raise ValueError(
                f"cholesky needs a symmetric matrix, but entry {entry} is {matrix[entry]:g} and "
                f"its mirror image {mirrored[entry]:g}. Fill in both triangles."
            )
        matrix = (matrix + mirrored) / 2
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise np.linalg.LinAlgError(
            "cholesky needs a positive definite matrix, but the smallest eigenvalue is "
            f"{np.linalg.eigvalsh(matrix).min():.3g}. Repair it, or shrink it toward its diagonal."
        ) from None


def _first(mask: Any) -> tuple[int, ...]:
    return tuple(np.argwhere(mask)[0].tolist())


def _lower_half(matrix: Any) -> Any:
    """The strict lower triangle and half the diagonal: of X + Xᵀ with X lower, this is X."""
    size = matrix.shape[-1]
    return chain(matrix, np.tri(size) - np.eye(size) / 2)


# From dA = dL Lᵀ + L dLᵀ: L⁻¹ dA L⁻ᵀ = X + Xᵀ with X = L⁻¹ dL lower. The adjoint transposes that.
@cholesky.tangent
def _cholesky_tangent(tangents: Any, factor: Any, matrix: Any) -> Any:
    inverse = np.tril(INV(factor))
    whitened = chain_matmul(chain_matmul(inverse, symmetric(tangents[0])), transposed(inverse))
    return chain_matmul(factor, _lower_half(whitened))


@cholesky.adjoint
def _cholesky_adjoint(factor_bar: Any, factor: Any, matrix: Any) -> Any:
    inverse = np.tril(INV(factor))
    whitened_bar = _lower_half(chain_matmul(transposed(factor), factor_bar))
    return symmetric(chain_matmul(transposed(inverse), chain_matmul(whitened_bar, inverse)))


def _numpy_cholesky(a: Any, *, upper: bool = False) -> Any:
    return np.swapaxes(cholesky(a), -1, -2) if upper else cholesky(a)


RULES["matvec"] = matvec._trust(traceable=True)
RULES["scipy.special.ndtr"] = norm_cdf._trust(traceable=True)
RULES["scipy.special.ndtri"] = norm_ppf._trust(traceable=True)
cholesky._trust(traceable=False).may_raise = True
RULES[np.linalg.cholesky] = _numpy_cholesky
