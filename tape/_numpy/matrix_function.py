"""A function of a symmetric matrix, with derivatives that hold where eigenvalues repeat.

The eigenvectors are held fixed, and the result is written as its Taylor series in the change of
the matrix. That change is zero in value, but carries the derivatives. The series' coefficients are
divided differences of the function between eigenvalues (Daleckii and Krein), which tend to its own
derivatives as two eigenvalues meet.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from .._core.active import Active
from .._core.errors import TapeError
from .._core.operands import operand_from
from .._core.operation import REQUIRE, STOP_GRADIENT, unpack
from .._core.window import Window
from .elementwise import Elementwise, chain
from .linalg import MOST_LOPSIDED, chain_matmul, symmetric, transposed
from .spectral import EIGH, generic, largest

_ROUNDING = 16 * np.finfo(float).eps
_NOT_ELEMENTWISE = (
    "The f of matrix_function must act on each eigenvalue alone, as np.sqrt does. Rescale the "
    "matrix that it returns instead."
)


def _no_third_order() -> NoReturn:
    raise TapeError(
        "matrix_function has first and second derivatives only. Where the eigenvalues are "
        "distinct, np.linalg.eigh has more."
    )


# What the series leaves out. It is zero, and so are as many of its derivatives as are `known`.
_REMAINDER: Elementwise = Elementwise(
    "remainder_of_series",
    lambda x, known: np.zeros_like(x),
    lambda y, x, known: _REMAINDER(x, known=known - 1) if known else _no_third_order(),
    expand=lambda x, known: np.zeros(x.shape),
)


def matrix_function(matrix: Any, f: Callable[[Any], Any]) -> Any:
    """V f(w) Vᵀ, for the eigenvalues w and eigenvectors V of a symmetric matrix, or of a stack.

    `f` acts on each entry of an array: `np.sqrt` gives the square root, and
    `lambda w: np.maximum(w, floor)` clips the eigenvalues. Unlike those of `np.linalg.eigh`, its
    first and second derivatives hold where eigenvalues repeat. As in `cholesky`, the matrix is
    read as (A + Aᵀ)/2.
    """
    if not callable(f):
        raise TapeError("matrix_function takes a matrix and then a function, such as np.sqrt.")
    matrix = _checked(operand_from(matrix))
    fixed = STOP_GRADIENT(matrix)
    values, vectors = unpack(EIGH(fixed, triangle="L"))
    if isinstance(matrix, Active):
        heights, slopes, bends = _with_derivatives(f, values)
        change = transposed(vectors) @ (matrix - fixed) @ vectors
        with np.errstate(all="ignore"):
            series = _series(change, values, heights, slopes, bends)
        inner = series + _REMAINDER(change, known=2)
        inner = inner + chain(heights[..., None], np.eye(matrix.shape[-1]))
        return symmetric(vectors @ inner @ transposed(vectors))
    return symmetric((vectors * _heights(f, values)[..., None, :]) @ transposed(vectors))


def _checked(matrix: Any) -> Any:
    shape = np.shape(matrix)
    if len(shape) < 2 or shape[-1] != shape[-2]:
        raise ValueError(f"matrix_function needs a square matrix, but got shape {shape}.")
    fixed = 1.0 * STOP_GRADIENT(matrix)
    message = "matrix_function needs a matrix of finite numbers."
    REQUIRE(np.all(np.isfinite(fixed)), error=ValueError, message=message)
    limit = MOST_LOPSIDED * largest(fixed)
    message = "matrix_function needs a symmetric matrix. Fill in both triangles."
    REQUIRE(np.all(np.abs(fixed - transposed(fixed)) <= limit), error=ValueError, message=message)
    return symmetric(1.0 * matrix)


def _heights(f: Callable[[Any], Any], values: Any) -> Any:
    heights = operand_from(f(values.copy()))
    if np.shape(heights) != values.shape:
        raise ValueError(_NOT_ELEMENTWISE)
    return heights


def _with_derivatives(f: Callable[[Any], Any], values: Active) -> tuple[Any, Any, Any]:
    """f and its first two derivatives at each eigenvalue."""
    ones, weights = np.ones(values.shape), generic(values.shape)
    with Window.around([values]) as window:
        points = window.input(values)
        heights = _heights(f, points)
        slopes, weighted = (window.adjoints([heights], [w], [points])[0] for w in (ones, weights))
        bends = window.adjoints([slopes], [ones], [points])[0]
    # Uneven weights scale the slopes only if no entry of the result depends on another's point.
    with np.errstate(invalid="ignore"):
        found, expected = STOP_GRADIENT(weighted), STOP_GRADIENT(slopes) * weights
        is_mixed = np.abs(found - expected) > 1e-6 * (1e-6 + np.max(np.abs(expected), initial=0.0))
    REQUIRE(np.logical_not(np.any(is_mixed)), error=ValueError, message=_NOT_ELEMENTWISE)
    return heights, slopes, bends


def _pairs(entries: Any) -> tuple[Any, Any]:
    return entries[..., :, None], entries[..., None, :]


def _series(change: Any, values: Any, heights: Any, slopes: Any, bends: Any) -> Any:
    """The terms of first and second order, in the basis of the eigenvectors."""
    (w_i, w_j), (f_i, f_j) = _pairs(values), _pairs(heights)
    (slope_i, slope_j), (bend_i, bend_j) = _pairs(slopes), _pairs(bends)
    gap = w_i - w_j
    scale = largest(w_i)

    # The chord's slope drowns in rounding as a gap closes. The mean slope over the gap then serves,
    # wherever the two differ by no more than that rounding, which they do across a kink.
    mean = (slope_i + slope_j) / 2 - chain(gap, bend_i - bend_j) / 12
    rounding = _ROUNDING * (np.abs(f_i) + np.abs(f_j) + np.abs(mean) * scale)
    excess = STOP_GRADIENT(np.abs(f_i - f_j - mean * gap) - rounding)
    is_smooth = (excess <= 0) | (np.abs(gap) <= _ROUNDING * scale)
    first = np.where(is_smooth, mean, (f_i - f_j) / gap)
    linear = chain(change, first)

    # The second order is Σₖ f[i, k, j] Eᵢₖ Eₖⱼ. Written in lower differences, it needs only
    # matrix products: f[i, k, j] = (f[i, k] - f[k, j]) / gap, or about f[i, i, k] if i is near j.
    is_near = is_smooth & (np.abs(gap) <= 1e-4 * np.abs(w_i + w_j) / 2 + 1e-9 * scale)
    second = np.where(is_near, (2 * bend_i + bend_j) / 6, (slope_i - first) / gap)
    apart = chain_matmul(linear, change)
    together = symmetric(chain_matmul(chain(change, second), change))
    inverse_gap = np.where(is_near, 0.0, 1.0 / gap)
    return linear + chain(together, is_near) + chain(apart - transposed(apart), inverse_gap)
