"""A sparse matrix whose entries may be Actives, or which may multiply them.

The pattern stays plain. It is one of SciPy's own matrices, which holds each entry's place in a
vector of Actives. So whatever only moves entries about is left to SciPy, and has its meaning.
"""

from __future__ import annotations

import functools
import operator
import weakref
from typing import Any

import numpy as np
import scipy.sparse

from ..._core.recording import current
from ..._numpy.passive import as_passive
from .._stand_ins import Function, StandIn, floats, holds_actives, on_plain, refuse

_MOVES = {"asformat", "copy", "diagonal", "reshape", "setdiag", "toarray", "transpose"}
_MOVES |= {f"to{name}" for name in ("coo", "csc", "csr", "dia", "dok", "lil")}


class Matrix(StandIn):
    """With no `_entries`, `_own` holds the numbers themselves. Else entry 0 is the blank."""

    __array_ufunc__ = None  # so that arrays and Actives leave `x * A` to this class
    _title, _is_made = "A sparse matrix", True
    ndim, dtype = 2, property(lambda self: self._own.dtype)
    shape = property(lambda self: self._own.shape)
    format = property(lambda self: self._own.format)
    T = property(lambda self: self.transpose())

    def __init__(self, own: Any, entries: Any = None) -> None:
        self._own, self._entries, self._is_active = own, entries, entries is not None

    def _scipys(self) -> Any:
        return self._own

    def __getattr__(self, name: str) -> Any:
        if name not in _MOVES:
            found = super().__getattr__(name)
            return (
                (lambda *args, **kwargs: adopted(found(*args, **kwargs)))
                if callable(found)
                else found
            )

        def method(*args: Any, **kwargs: Any) -> Any:
            if name == "setdiag":
                values = args[0] if args else kwargs.pop("values")
                return self._assign(lambda own, x: own.setdiag(x, *args[1:], **kwargs), values)
            return self._moved(getattr(self._own, name)(*args, **kwargs))

        return method

    def _moved(self, result: Any) -> Any:
        if result is self._own:
            return self
        return self._tied(resolved(result, self._entries) if self._is_active else adopted(result))

    def _tied(self, made: Any) -> Any:
        """What was made from this, with a note if in SciPy the two share their entries."""
        if type(made) is Matrix:
            ours, theirs = (getattr(each._own, "data", None) for each in (self, made))
            if type(ours) is type(theirs) is np.ndarray and np.may_share_memory(ours, theirs):
                made._twins = self._twins
                self._twins.update({id(self): self, id(made): made})
        return made

    def _refuse_if_tied(self) -> None:
        if len(self._twins) > 1:
            refuse("A change to a sparse matrix that shares its entries", "Call .copy() first.")

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_twins"}

    @functools.cached_property
    def _twins(self) -> weakref.WeakValueDictionary[int, Matrix]:
        return weakref.WeakValueDictionary()

    def __getitem__(self, key: Any) -> Any:
        return self._moved(self._own[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        self._assign(lambda own, x: own.__setitem__(key, x), value)

    def _assign(self, write: Function, value: Any) -> None:
        if not holds_actives(self, value):
            on_plain(write, (self, value), {})
            return
        self._refuse_if_tied()
        numbering = Numbering()
        own = numbering(self)
        write(own, numbering(value))
        self._own, self._entries, self._is_active = own, numbering.entries(), True

    def __matmul__(self, other: Any) -> Any:
        if not holds_actives(self, other):
            return on_numbers(operator.matmul, self, other)
        columns, values = _rows(self)
        if is_sparse(other):
            pattern = pattern_of(self) @ pattern_of(other)
            return filled(
                pattern, lambda i, j: np.sum(values[i] * at(other, columns[i], j[:, None]), 1)
            )
        x = floats(other)
        if x.ndim not in (1, 2) or len(x) != self.shape[1]:
            raise ValueError(f"A sparse matrix of shape {self.shape} cannot multiply {x.shape}.")
        return np.sum((values if x.ndim == 1 else values[..., None]) * x[columns], axis=1)

    def __rmatmul__(self, other: Any) -> Any:
        if not holds_actives(self, other):
            return on_numbers(operator.matmul, other, self)
        return Matrix(other) @ self if is_sparse(other) else (self.T @ floats(other).T).T

    def dot(self, other: Any) -> Any:
        return self * other if _is_scalar(other) else self @ other

    def _times(self, other: Any, product: Function) -> Any:
        if _is_scalar(other):
            return self._scaled(lambda entries: entries * floats(other))
        if not isinstance(self._own, scipy.sparse.spmatrix):
            refuse("The product of a sparse array entry by entry", "For the matrix's, use @.")
        return product(other)

    def _scaled(self, scale: Function) -> Matrix:
        numbering = Numbering()
        own = numbering(self)
        return Matrix(own, np.append(0.0, scale(numbering.entries()[1:])))

    def __mul__(self, other: Any) -> Any:
        if not holds_actives(self, other):
            return on_numbers(operator.mul, self, other)
        return self._times(other, self.__matmul__)

    def __rmul__(self, other: Any) -> Any:
        if not holds_actives(self, other):
            return on_numbers(operator.mul, other, self)
        return self._times(other, self.__rmatmul__)

    def __truediv__(self, other: Any) -> Any:
        if not holds_actives(self, other):
            return on_numbers(operator.truediv, self, other)
        if not _is_scalar(other):
            refuse("A sparse matrix over an array", "Multiply by a diagonal matrix.")
        return self._scaled(lambda entries: entries / floats(other))

    def __imul__(self, other: Any) -> Any:
        return self._become(self * other) if _is_scalar(other) else NotImplemented

    def __itruediv__(self, other: Any) -> Any:
        return self._become(self / other) if _is_scalar(other) else NotImplemented

    def __iadd__(self, other: Any) -> Any:
        return self._in_place(self + other)

    def __isub__(self, other: Any) -> Any:
        return self._in_place(self - other)

    def _in_place(self, result: Any) -> Any:
        """Of SciPy's formats, only LIL adds in place. The others make a new matrix."""
        return (
            self._become(result.tolil()) if self.format == "lil" and is_sparse(result) else result
        )

    def _become(self, other: Any) -> Matrix:
        self._refuse_if_tied()
        vars(self).update(vars(other if type(other) is Matrix else Matrix(other)))
        return self

    def __neg__(self) -> Any:
        return self * -1

    def __add__(self, other: Any) -> Any:
        return _sum(operator.add, self, other)

    def __radd__(self, other: Any) -> Any:
        return _sum(operator.add, other, self)

    def __sub__(self, other: Any) -> Any:
        return _sum(operator.sub, self, other)

    def __rsub__(self, other: Any) -> Any:
        return _sum(operator.sub, other, self)


def is_sparse(value: Any) -> bool:
    return type(value) is Matrix or scipy.sparse.issparse(value)


def _is_scalar(value: Any) -> bool:
    return not is_sparse(value) and not np.ndim(value)


def adopted(result: Any) -> Any:
    """While a tape records, a plain result must be ready to meet Actives."""
    if scipy.sparse.issparse(result):
        return result if current.recording is None else Matrix(result)
    return as_passive(result.copy()) if type(result) is np.ndarray else result


def on_numbers(function: Function, /, *args: Any, **kwargs: Any) -> Any:
    return adopted(on_plain(function, args, kwargs))


class Numbering:
    """Gives each entry of some arrays and matrices its place in one vector."""

    def __init__(self) -> None:
        self._parts: list[Any] = [np.zeros(1)]

    def __call__(self, value: Any) -> Any:
        """The same thing with places in the stead of its numbers. A plain zero stays blank."""
        start = sum(map(len, self._parts))
        if not is_sparse(value):
            value = floats(value)
            self._parts.append(np.ravel(value))
            places = start + np.arange(value.size, dtype=float).reshape(value.shape)
            return places if holds_actives(value) else places * (value != 0)
        own = value._own if type(value) is Matrix else value
        places = own.tocsr().astype(own.dtype if own.dtype.kind == "c" else float)
        places.sum_duplicates()
        places.eliminate_zeros()
        is_numbered = holds_actives(value)
        self._parts.append(
            value._entries[places.data.astype(int)] if is_numbered else floats(places.data)
        )
        places.data = start + np.arange(places.nnz, dtype=float)
        return places.asformat(own.format)

    def entries(self) -> Any:
        return np.concatenate(self._parts)


def resolved(places: Any, entries: Any) -> Any:
    """What SciPy has made of the places, with the entries back in them."""
    if scipy.sparse.issparse(places):
        return Matrix(places, entries)
    return entries[np.asarray(places).astype(int)[()]]


def pattern_of(matrix: Any) -> Any:
    """One of SciPy's matrices, which is positive wherever this may not be zero."""
    own = matrix._own if type(matrix) is Matrix else matrix
    return abs(own).astype(float)


def at(matrix: Any, rows: Any, columns: Any) -> Any:
    """The entries at these rows and columns, which broadcast."""
    rows, columns = np.broadcast_arrays(rows, columns)
    own = (matrix._own if type(matrix) is Matrix else matrix).tocsr()
    found = (
        np.reshape(np.asarray(own[rows.ravel(), columns.ravel()]), rows.shape)
        if rows.size
        else np.zeros(rows.shape)
    )
    return resolved(found, matrix._entries) if holds_actives(matrix) else floats(found)


def filled(pattern: Any, entries: Function) -> Matrix:
    """A matrix with `entries(rows, columns)` wherever the pattern is not zero."""
    places = pattern.tocsr().astype(float)
    places.sum_duplicates()
    places.eliminate_zeros()
    rows, columns = places.nonzero()
    places.data = 1.0 + np.arange(places.nnz)
    return Matrix(places.asformat(pattern.format), np.append(0.0, entries(rows, columns)))


def _rows(matrix: Matrix) -> tuple[Any, Any]:
    """Each row's columns and entries, padded to one length, so that a product is one gather."""
    pattern = pattern_of(matrix).tocsr()
    counts = np.diff(pattern.indptr)[:, None]
    slots = np.arange(max(counts.max(), 1))
    columns = np.append(pattern.indices, 0)[pattern.indptr[:-1, None] + slots * (slots < counts)]
    return columns, at(matrix, np.arange(len(counts))[:, None], columns) * (slots < counts)


def _sum(combine: Function, a: Any, b: Any) -> Any:
    if not holds_actives(a, b):
        return on_numbers(combine, a, b)
    if not (is_sparse(a) and is_sparse(b)):
        refuse("The sum of a sparse matrix and a dense one", "Call .toarray() first.")
    return filled(pattern_of(a) + pattern_of(b), lambda i, j: combine(at(a, i, j), at(b, i, j)))
