"""`scipy.sparse.linalg` for Actives. A tridiagonal solve is native, and SuperLU does any other."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse.linalg

from ..._checkpoints.tasks import Recent, Task
from ..._checkpoints.tridiagonal import FACTOR_TRIDIAGONAL, SINGULAR, SOLVE_TRIDIAGONAL
from ..._core.body import frozen
from ..._core.recording import current
from ..._numpy.elementwise import add_up, chain
from .._stand_ins import StandIn, floats, holds_actives, mirror, on_plain, refuse
from ._matrix import at, filled, is_sparse, on_numbers, pattern_of

mirror(__name__)
# Every step of a PDE, forward and backward, solves with the same few matrices.
_factors: Recent[Any] = Recent(4)


class _Solve(Task):
    """It takes the entries at the `rows` and `columns`, in the order of rows, and a right side."""

    title = "spsolve"

    def __init__(self, rows: Any, columns: Any, size: int, is_transposed: bool = False) -> None:
        self._layout, self._is_transposed = (rows, columns, size), is_transposed
        self.key = frozen(self._layout), is_transposed

    def _pattern(self, entries: Any) -> Any:
        rows, columns, size = self._layout
        return scipy.sparse.csc_matrix((entries, (rows, columns)), (size, size))

    def evaluate(self, values: Sequence[Any]) -> Sequence[Any]:
        entries, right = values
        key = frozen((self._layout, entries))
        try:
            factors = _factors.get(key, lambda: scipy.sparse.linalg.splu(self._pattern(entries)))
        except RuntimeError:
            raise np.linalg.LinAlgError(SINGULAR) from None
        return [np.ascontiguousarray(factors.solve(right, "T" if self._is_transposed else "N"))]

    def vjp(self, bar: Any, y: Any, operands: Sequence[Any], wanted: Sequence[bool]) -> list[Any]:
        (right_bar,) = _Solve(*self._layout, not self._is_transposed)(operands[0], bar[0])
        if not wanted[0]:
            return [None, right_bar]
        rows, columns = self._layout[1::-1] if self._is_transposed else self._layout[:2]
        products = chain(-right_bar[rows], y[0][columns])
        return [np.sum(products, axis=1) if products.ndim > 1 else products, right_bar]

    def jvp(self, tangents: Sequence[Any], y: Any, operands: Sequence[Any]) -> tuple[Any, ...]:
        terms = [tangents[1]]
        if tangents[0] is not None:
            change = filled(self._pattern(np.ones(len(operands[0]))), lambda *_: tangents[0])
            terms.append(-((change.T if self._is_transposed else change) @ y[0]))
        return self(operands[0], add_up(terms))


class _Factors(StandIn):
    """What `splu` gives while a tape records."""

    _title = "The result of splu"

    def __init__(self, matrix: Any, own: Any = None) -> None:
        if not is_sparse(matrix):
            refuse("A sparse solve with a dense matrix", "Use np.linalg.solve.")
        size, width = self.shape = matrix.shape
        if size != width:
            raise ValueError(f"The matrix must be square, but has shape {matrix.shape}.")
        self._own, self._is_active = own, holds_actives(matrix)
        pattern = pattern_of(matrix).tocsr()
        pattern.sum_duplicates()
        rows, columns = pattern.nonzero()
        self._layout, steps = (rows, columns, size), np.arange(size - 1)
        self._is_tridiagonal = size > 2 and bool(np.all(np.abs(rows - columns) <= 1))
        if self._is_tridiagonal:
            places = (steps + 1, steps), (np.arange(size),) * 2, (steps, steps + 1)
            bands = [at(matrix, *each) for each in places]
            self._operands = [*bands, FACTOR_TRIDIAGONAL(*bands)]
        else:
            self._operands = [at(matrix, rows, columns)]

    def _scipys(self) -> Any:
        return scipy.sparse.linalg.SuperLU if self._own is None else self._own

    def solve(self, rhs: Any, trans: str = "N") -> Any:
        if not holds_actives(self, rhs):
            return on_numbers(self._own.solve, rhs, trans)
        right = floats(rhs)
        if right.ndim not in (1, 2) or len(right) != self.shape[0]:
            raise ValueError(f"The shapes {self.shape} and {right.shape} do not fit a solve.")
        if self._is_tridiagonal:
            return SOLVE_TRIDIAGONAL(*self._operands, right.T, transposed=trans != "N").T
        return _Solve(*self._layout, trans != "N")(*self._operands, right)[0]


@functools.wraps(scipy.sparse.linalg.splu, assigned=("__doc__",))
def splu(A: Any, *args: Any, **kwargs: Any) -> Any:
    if holds_actives(A):
        return _Factors(A)
    own = on_plain(scipy.sparse.linalg.splu, (A, *args), kwargs)
    is_real = is_sparse(A) and A.dtype.kind != "c"
    return _Factors(A, own) if current.recording is not None and is_real else own


@functools.wraps(scipy.sparse.linalg.factorized, assigned=("__doc__",))
def factorized(A: Any) -> Any:
    if current.recording is None and not holds_actives(A):
        return on_plain(scipy.sparse.linalg.factorized, (A,), {})
    return splu(A).solve


@functools.wraps(scipy.sparse.linalg.spsolve, assigned=("__doc__",))
def spsolve(A: Any, b: Any, *args: Any, **kwargs: Any) -> Any:
    if not holds_actives(A, b):
        return on_numbers(scipy.sparse.linalg.spsolve, A, b, *args, **kwargs)
    if is_sparse(b):
        refuse("spsolve with a sparse right side", "Call its .toarray() first.")
    b = floats(b)
    return _Factors(A).solve(b[:, 0] if b.shape[1:] == (1,) else b)
