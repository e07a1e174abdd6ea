"""A tridiagonal solve as a checkpoint. Its derivatives are solves too, with the same factors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.operands import Floats
from .._core.operation import Operation
from .._numpy.elementwise import add_up, chain

SINGULAR = "singular matrix"
# The rows of a factorisation with partial pivoting, as LAPACK's dgttrf finds them.
MULTIPLIER, DIAGONAL, ABOVE, TWO_ABOVE, SWAPPED = range(5)


def _factor(lower: Floats, diagonal: Floats, upper: Floats) -> Floats:
    from scipy.linalg.lapack import dgttrf

    *bands, pivots, first_zero = dgttrf(lower, diagonal, upper)
    if first_zero:
        raise np.linalg.LinAlgError(SINGULAR)
    factors = np.zeros((5, len(diagonal)))
    for row, band in zip(factors, (*bands, pivots != np.arange(1, len(pivots) + 1)), strict=True):
        row[: len(band)] = band
    return factors


def _solve(*operands: Floats, transposed: bool) -> Floats:
    from scipy.linalg.lapack import dgttrs

    *_, factors, right = operands
    if not right.size:
        return np.zeros(right.shape)
    multipliers, diagonal, above, two_above, swapped = factors
    pivots = (np.arange(1, len(diagonal) + 1) + swapped).astype(np.int32)
    bands = multipliers[:-1], diagonal, above[:-1], two_above[:-2]
    columns = right.reshape(-1, len(diagonal)).T
    return dgttrs(*bands, pivots, columns, "T" if transposed else "N")[0].T.reshape(right.shape)


def _vjp(
    bar: Any, x: Any, operands: Sequence[Any], wanted: Sequence[bool], transposed: bool
) -> list[Any]:
    right_bar = SOLVE_TRIDIAGONAL(*operands[:4], bar, transposed=not transposed)
    # The matrix's adjoint is the outer product of these two, of which the bands are wanted.
    rows, columns = (x, -right_bar) if transposed else (-right_bar, x)
    pairs = (rows[..., 1:], columns[..., :-1]), (rows, columns), (rows[..., :-1], columns[..., 1:])
    bands = [chain(*pair) if flag else None for pair, flag in zip(pairs, wanted, strict=False)]
    return [*bands, None, right_bar]


def _jvp(tangents: Sequence[Any], x: Any, operands: Sequence[Any], transposed: bool) -> Any:
    lower, diagonal, upper = tangents[2::-1] if transposed else tangents[:3]
    edge = np.zeros((*x.shape[:-1], 1))
    terms = [
        None if lower is None else np.concatenate([edge, chain(-lower, x[..., :-1])], axis=-1),
        None if diagonal is None else chain(-diagonal, x),
        None if upper is None else np.concatenate([chain(-upper, x[..., 1:]), edge], axis=-1),
    ]
    right = add_up([*terms, tangents[4]])
    return None if right is None else SOLVE_TRIDIAGONAL(*operands[:4], right, transposed=transposed)


FACTOR_TRIDIAGONAL = Operation("factor_tridiagonal", _factor, may_raise=True)
# It takes the three bands, which only the derivatives need, then their factors and the right side.
SOLVE_TRIDIAGONAL: Operation = Operation("solve_tridiagonal", _solve, _vjp, _jvp)


def solve_tridiagonal(lower: Any, diagonal: Any, upper: Any, right: Any) -> Any:
    """Along the last axis of `right`, for three unknowns or more."""
    bands = lower, diagonal, upper
    return SOLVE_TRIDIAGONAL(*bands, FACTOR_TRIDIAGONAL(*bands), right, transposed=False)
