"""`scipy.linalg` for Actives. No Active is ever overwritten, whatever the options say."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg

from .._checkpoints.builtin import cholesky as symmetric_cholesky
from .._checkpoints.tridiagonal import solve_tridiagonal
from .._core.active import Active, plain, position_of
from .._core.operation import REQUIRE, STOP_GRADIENT
from .._numpy.linalg import transposed
from ._factors import Eigenvectors, LowerUpper, MatrixFunction, row_order
from ._stand_ins import extends, floats, mirror, refuse

mirror(__name__)
_SYMMETRIC = ("sym", "her", "pos")  # the starts of the names of these structures


def _finite(array: Any, check: bool = True) -> Any:
    array = floats(array) if not isinstance(array, Active) or array.dtype.kind != "f" else array
    if check:
        REQUIRE(np.isfinite(array), error=ValueError, message="array must not contain infs or NaNs")
    return array


def _square(a: Any, check: bool = True) -> Any:
    a = _finite(floats(a), check)
    a = np.atleast_2d(a) if a.size == 1 else a
    if a.ndim < 2 or a.shape[-1] != a.shape[-2]:
        raise ValueError(f"Expected a square matrix, but got shape {a.shape}.")
    return a


def _triangle(a: Any, lower: bool, offset: int = 0) -> Any:
    return np.tril(a, -offset) if lower else np.triu(a, offset)


def _mirrored(a: Any, lower: bool) -> Any:
    """SciPy reads one triangle of a symmetric matrix, so the other gets no derivative."""
    return _triangle(a, lower) + transposed(_triangle(a, lower, 1))


@extends(scipy.linalg.solve)
def solve(
    a: Any,
    b: Any,
    lower: bool = False,
    overwrite_a: bool = False,
    overwrite_b: bool = False,
    check_finite: bool = True,
    assume_a: str | None = None,
    transposed: bool = False,
) -> Any:
    a, structure = _square(a, check_finite), assume_a or "general"
    if structure.startswith(_SYMMETRIC):
        a = _mirrored(a, lower)
    elif structure.endswith("triangular"):
        a = _triangle(a, structure.startswith("lower"))
    elif structure in ("diagonal", "tridiagonal"):
        a = np.triu(np.tril(a, width := int(structure == "tridiagonal")), -width)
    elif structure not in ("gen", "general", "banded"):
        raise ValueError(f"{assume_a} is not a recognized matrix structure")
    b = np.atleast_1d(_finite(floats(b), check_finite))
    return np.linalg.solve(a.mT if transposed else a, b)


@extends(scipy.linalg.solve_triangular)
def solve_triangular(
    a: Any,
    b: Any,
    trans: int | str = 0,
    lower: bool = False,
    unit_diagonal: bool = False,
    overwrite_b: bool = False,
    check_finite: bool = True,
) -> Any:
    a = _triangle(_square(a, check_finite), lower, int(unit_diagonal))
    a = a + np.eye(a.shape[-1]) if unit_diagonal else a
    return np.linalg.solve(a if trans in (0, "N") else a.mT, _finite(floats(b), check_finite))


@extends(scipy.linalg.solve_banded)
def solve_banded(
    l_and_u: tuple[int, int],
    ab: Any,
    b: Any,
    overwrite_ab: bool = False,
    overwrite_b: bool = False,
    check_finite: bool = True,
) -> Any:
    # With one band on each side it takes time in proportion to its size, in every derivative too.
    (below, above), ab, b = l_and_u, _finite(ab, check_finite), _finite(b, check_finite)
    if np.ndim(ab) != 2 or np.ndim(b) not in (1, 2) or ab.shape[1] != len(b):
        raise ValueError(
            f"solve_banded: shapes {np.shape(ab)} and {np.shape(b)} do not fit. ab needs a row for "
            "each band, and b one or two axes, with a row for each column of ab."
        )
    if below + above + 1 != len(ab):
        raise ValueError(
            f"solve_banded: l + u + 1 is {below + above + 1}, but ab has {len(ab)} rows."
        )
    size = len(b)
    if (below, above) == (1, 1) and size > 2:
        return solve_tridiagonal(ab[2, :-1], ab[1], ab[0, 1:], b.T).T
    rows, columns = np.indices((size, size))
    band = above + rows - columns
    is_inside = (band >= 0) & (band < len(ab))
    return np.linalg.solve(np.where(is_inside, ab[band * is_inside, columns], 0.0), b)


@extends(scipy.linalg.solveh_banded)
def solveh_banded(
    ab: Any,
    b: Any,
    overwrite_ab: bool = False,
    overwrite_b: bool = False,
    lower: bool = False,
    check_finite: bool = True,
) -> Any:
    bands = list(floats(ab) if lower else floats(ab)[::-1])  # from the diagonal outward
    others = [np.roll(band, at if lower else -at) for at, band in enumerate(bands)][1:]
    rows = [*others[::-1], *bands] if lower else [*bands[::-1], *others]
    return solve_banded((len(others),) * 2, np.stack(rows), b, check_finite=check_finite)


@extends(scipy.linalg.inv)
def inv(a: Any, overwrite_a: bool = False, check_finite: bool = True) -> Any:
    return np.linalg.inv(_square(a, check_finite))


@extends(scipy.linalg.det)
def det(a: Any, overwrite_a: bool = False, check_finite: bool = True) -> Any:
    return np.linalg.det(_square(a, check_finite))


@extends(scipy.linalg.pinv)
def pinv(a: Any, *, rtol: float | None = None, check_finite: bool = True) -> Any:
    a = _finite(a, check_finite)
    return np.linalg.pinv(a, max(a.shape[-2:]) * np.finfo(float).eps if rtol is None else rtol)


@extends(scipy.linalg.norm)
def norm(
    a: Any, ord: Any = None, axis: Any = None, keepdims: bool = False, check_finite: bool = True
) -> Any:
    return np.linalg.norm(_finite(a, check_finite), ord, axis, keepdims)


@extends(scipy.linalg.cholesky)
def cholesky(
    a: Any, lower: bool = False, overwrite_a: bool = False, check_finite: bool = True
) -> Any:
    factor = symmetric_cholesky(_mirrored(_square(a, False), lower))
    return factor if lower else factor.mT


@extends(scipy.linalg.cho_factor)
def cho_factor(
    a: Any, lower: bool = False, overwrite_a: bool = False, check_finite: bool = True
) -> tuple[Any, bool]:
    return cholesky(a, lower), lower


@extends(scipy.linalg.cho_solve)
def cho_solve(
    c_and_lower: tuple[Any, bool], b: Any, overwrite_b: bool = False, check_finite: bool = True
) -> Any:
    factor, lower = c_and_lower
    factor = _triangle(_square(factor, check_finite), lower)
    factor = factor if lower else factor.mT
    return np.linalg.solve(factor.mT, np.linalg.solve(factor, _finite(b, check_finite)))


class _Pivots(np.ndarray):
    """They carry the matrix's inverse, so that each step of a PDE is a single native product."""

    factors: tuple[Any, int] | None = None  # the recording and the node that it is the inverse of
    inverse: Any


def _factored(a: Any, check: bool) -> tuple[Any, Any]:
    a = _square(a, check)
    if a.ndim > 2:
        refuse("The LU factors of a stack of matrices", "Loop over them.")
    return LowerUpper()(a)


@extends(scipy.linalg.lu_factor)
def lu_factor(a: Any, overwrite_a: bool = False, check_finite: bool = True) -> tuple[Any, Any]:
    factors, swaps = _factored(a, check_finite)
    pivots = swaps.value.astype(np.int32).view(_Pivots)
    if np.diagonal(plain(factors)).all():
        pivots.factors = factors._recording, position_of(factors)
        pivots.inverse = np.linalg.inv(_square(a, False))
    return factors, pivots


@extends(scipy.linalg.lu_solve)
def lu_solve(
    lu_and_piv: tuple[Any, Any],
    b: Any,
    trans: int = 0,
    overwrite_b: bool = False,
    check_finite: bool = True,
) -> Any:
    (factors, pivots), b = lu_and_piv, _finite(b, check_finite)
    node = (factors._recording, position_of(factors)) if isinstance(factors, Active) else ()
    if node == getattr(pivots, "factors", None):
        return (pivots.inverse.T if trans else pivots.inverse) @ b
    factors, order = floats(factors), row_order(np.asarray(pivots))
    lower, upper = np.tril(factors, -1) + np.eye(len(order)), np.triu(factors)
    if trans:
        return np.linalg.solve(lower.T, np.linalg.solve(upper.T, b))[np.argsort(order)]
    return np.linalg.solve(upper, np.linalg.solve(lower, b[order]))


@extends(scipy.linalg.lu)
def lu(
    a: Any, permute_l: bool = False, overwrite_a: bool = False, check_finite: bool = True
) -> tuple[Any, ...]:
    factors, swaps = _factored(a, check_finite)
    places, eye = np.argsort(row_order(swaps.value)), np.eye(len(factors))
    lower, upper = np.tril(factors, -1) + eye, np.triu(factors)
    return (lower[places], upper) if permute_l else (eye[places], lower, upper)


@extends(scipy.linalg.lstsq)
def lstsq(
    a: Any,
    b: Any,
    cond: float | None = None,
    overwrite_a: bool = False,
    overwrite_b: bool = False,
    check_finite: bool = True,
    lapack_driver: str | None = None,
) -> tuple[Any, Any, Any, Any]:
    a, b = _finite(a, check_finite), _finite(b, check_finite)
    x, squares, rank, singular = np.linalg.lstsq(
        a, b, np.finfo(float).eps if cond is None else cond
    )
    if lapack_driver == "gelsy":
        return x, np.empty(0), rank, None
    return x, squares[0] if b.ndim == 1 and squares.size else squares, rank, singular


@extends(scipy.linalg.svd)
def svd(
    a: Any,
    full_matrices: bool = True,
    compute_uv: bool = True,
    overwrite_a: bool = False,
    check_finite: bool = True,
    lapack_driver: str = "gesdd",
) -> Any:
    a = _finite(a, check_finite)
    return tuple(np.linalg.svd(a, full_matrices)) if compute_uv else np.linalg.svdvals(a)


@extends(scipy.linalg.svdvals)
def svdvals(a: Any, overwrite_a: bool = False, check_finite: bool = True) -> Any:
    return svd(a, compute_uv=False, check_finite=check_finite)


@extends(scipy.linalg.eigh)
def eigh(
    a: Any, *, lower: bool = True, eigvals_only: bool = False, check_finite: bool = True
) -> Any:
    a = _mirrored(_square(a, check_finite), lower)
    if eigvals_only:
        return np.linalg.eigvalsh(a)
    # SciPy's routine is not NumPy's, and may choose the other sign for a vector.
    (values, vectors), (own,) = np.linalg.eigh(a), Eigenvectors(lower)(STOP_GRADIENT(a))
    overlap = np.sum(STOP_GRADIENT(vectors) * STOP_GRADIENT(own), axis=-2, keepdims=True)
    return values, vectors * np.where(overlap < 0.0, -1.0, 1.0)


@extends(scipy.linalg.eigvalsh)
def eigvalsh(a: Any, *, lower: bool = True, check_finite: bool = True) -> Any:
    return eigh(a, lower=lower, eigvals_only=True, check_finite=check_finite)


@extends(scipy.linalg.expm)
def expm(A: Any) -> Any:
    return MatrixFunction("expm")(_square(A, False))[0]


@extends(scipy.linalg.sqrtm)
def sqrtm(A: Any) -> Any:
    return MatrixFunction("sqrtm")(_square(A))[0]


@extends(scipy.linalg.logm)
def logm(A: Any) -> Any:
    return MatrixFunction("logm")(_square(A))[0]


@extends(scipy.linalg.toeplitz)
def toeplitz(c: Any, r: Any = None) -> Any:
    c, r = np.ravel(floats(c)), np.ravel(floats(c if r is None else r))
    places = scipy.linalg.toeplitz(np.arange(len(c)), np.append(0, len(c) + np.arange(1, len(r))))
    return np.concatenate([c, r])[places]


@extends(scipy.linalg.block_diag)
def block_diag(*arrs: Any) -> Any:
    blocks = [np.atleast_2d(floats(each)) for each in arrs]
    edges = np.cumsum([0, *(block.shape[1] for block in blocks)])
    margins = zip(blocks, edges, edges[-1] - edges[1:], strict=False)
    return np.concatenate(
        [np.pad(block, ((0, 0), (left, right))) for block, left, right in margins]
    )
