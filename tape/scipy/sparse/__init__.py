"""`scipy.sparse` for Actives, as finite differences use it."""

from __future__ import annotations

import functools as _functools
import inspect as _inspect
from typing import Any as _Any

import numpy as _np
import scipy.sparse as _sparse

from .. import _stand_ins
from . import _matrix

_CLASSES = {
    f"{name}_{kind}"
    for name in ("coo", "csc", "csr", "dia", "dok", "lil")
    for kind in ("array", "matrix")
}
_OF_BANDS = ("diags", "diags_array", "spdiags")
_OF_BLOCKS = ("block_array", "block_diag", "bmat", "hstack", "tril", "triu", "vstack")


def _numbered(value: _Any, numbering: _matrix.Numbering) -> _Any:
    if isinstance(value, list | tuple):  # the bands or the blocks may differ in size
        return [_numbered(each, numbering) for each in value]
    return None if value is None else numbering(value)


def _built(function: _Any, title: str, /, *args: _Any, **kwargs: _Any) -> _Any:
    """For the functions whose first argument holds the entries, which they only arrange."""
    if not _stand_ins.holds_actives(args, kwargs):
        return _matrix.on_numbers(function, *args, **kwargs)
    first = next(iter(_inspect.signature(function).parameters))
    data, rest = (args[0], args[1:]) if args else (kwargs.pop(first, None), ())
    dtype = kwargs.get("dtype")
    if _stand_ins.holds_actives(rest, kwargs) or (dtype is not None and _np.dtype(dtype) != float):
        _stand_ins.refuse(f"{title} with these options", "Only its entries can be Active floats.")
    numbering = _matrix.Numbering()
    if not (isinstance(function, type) and isinstance(data, tuple)):
        places = function(_numbered(data, numbering), *rest, **kwargs)
        return _matrix.resolved(places, numbering.entries())
    values, *layout = data
    places = function((numbering(values), *layout), *rest, **kwargs)
    if places.format != "dia":  # SciPy adds up entries that are given twice, and so their places
        counts = function((_np.ones(len(values)), *layout), *rest, **kwargs).tocoo()
        if counts.tocsr().max() > 1:
            _stand_ins.refuse(f"{title} with an entry given twice", "Add separate matrices.")
    return _matrix.resolved(places, numbering.entries())


@_functools.wraps(_sparse.kron, assigned=("__doc__",))
def kron(A: _Any, B: _Any, format: str | None = None) -> _Any:
    if not _stand_ins.holds_actives(A, B):
        return _matrix.on_numbers(_sparse.kron, A, B, format)
    A, B = (x if _matrix.is_sparse(x) else _built(_sparse.coo_matrix, "kron", x) for x in (A, B))
    pattern, (m, n) = _sparse.kron(_matrix.pattern_of(A), _matrix.pattern_of(B), format), B.shape
    return _matrix.filled(
        pattern, lambda i, j: _matrix.at(A, i // m, j // n) * _matrix.at(B, i % m, j % n)
    )


def issparse(x: _Any) -> bool:
    """Whether it is a sparse matrix or array."""
    return _matrix.is_sparse(x)


class _Format(_stand_ins.Class):
    def __call__(self, *args: _Any, **kwargs: _Any) -> _Any:
        if len(args) == 1 and type(args[0]) is _matrix.Matrix and not kwargs:
            return args[0]._moved(self._kind(args[0]._own))  # which may share the entries
        return _built(self._kind, self._title, *args, **kwargs)


def _adapt(value: _Any, title: str) -> _Any:
    name = title.rpartition(".")[2]
    if name in _CLASSES:
        return _Format(value, title)
    if name in (*_OF_BANDS, *_OF_BLOCKS, "eye", "eye_array", "identity"):
        return _functools.update_wrapper(_functools.partial(_built, value, title), value)
    return _stand_ins.guarded(value, title)


_stand_ins.mirror(__name__, _adapt)
