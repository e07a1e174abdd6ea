"""`scipy.linalg` for Actives."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg

from .._checkpoints.tridiagonal import solve_tridiagonal
from .._core.active import Active
from .._core.operands import operand_from
from .._core.operation import REQUIRE
from .._core.trees import leaves

__all__ = ["solve_banded"]


def solve_banded(
    l_and_u: tuple[int, int],
    ab: Any,
    b: Any,
    overwrite_ab: bool = False,
    overwrite_b: bool = False,
    check_finite: bool = True,
) -> Any:
    """Solve `a @ x = b`, where `ab[u + i - j, j]` is `a[i, j]`, as SciPy does.

    With one band on each side it takes time in proportion to its size, in every derivative too,
    and replays natively. Any wider matrix is solved as a dense one. No Active is overwritten.
    """
    if not any(isinstance(leaf, Active) for leaf in leaves((ab, b))):
        return scipy.linalg.solve_banded(l_and_u, ab, b, overwrite_ab, overwrite_b, check_finite)
    (below, above), ab, b = l_and_u, operand_from(ab), operand_from(b)
    if np.ndim(ab) != 2 or np.ndim(b) not in (1, 2) or ab.shape[1] != len(b):
        raise ValueError(
            f"solve_banded: shapes {np.shape(ab)} and {np.shape(b)} do not fit. ab needs a row for "
            "each band, and b one or two axes, with a row for each column of ab."
        )
    if below + above + 1 != len(ab):
        raise ValueError(
            f"solve_banded: l + u + 1 is {below + above + 1}, but ab has {len(ab)} rows."
        )
    for array in (ab, b) if check_finite else ():
        REQUIRE(np.isfinite(array), error=ValueError, message="array must not contain infs or NaNs")
    size = len(b)
    if (below, above) == (1, 1) and size > 2:
        return solve_tridiagonal(ab[2, :-1], ab[1], ab[0, 1:], b.T).T
    rows, columns = np.indices((size, size))
    band = above + rows - columns
    is_inside = (band >= 0) & (band < len(ab))
    return np.linalg.solve(np.where(is_inside, ab[band * is_inside, columns], 0.0), b)
