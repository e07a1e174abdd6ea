"""A user's function as it is now, to be called again later.

A checkpoint's body and rules, and an equation given to `root`, run again on the way back and on
replay. By then a loop variable that they close over has moved on, or an array has been reused.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from types import CellType, CodeType, FunctionType, MethodType
from typing import Any

import numpy as np

from .._core.trees import map_leaves

_DEEPEST = 8
_LARGEST_ARRAY = 100_000  # entries; to compare a larger one at every call would be quadratic
_LONGEST_FOLLOWED = 64  # a longer list or dict is copied, but not what it holds
_MODULE_NAMES = ("__builtins__", "__name__", "__package__", "__spec__")
_HEAP_TYPE = 1 << 9
_recent_copies: dict[int, Any] = {}  # so that the steps of a long loop share one copy of a table


def snapshot(functions: Sequence[Any], arguments: Any) -> tuple[list[Any], Any]:
    """Copies that keep seeing today's closures, globals and attributes, and of their arguments.

    It follows functions and objects from the same packages as `functions`, and no library's.
    """
    packages = {_package(each) for each in functions} | {"__main__"}
    copier = _Copier(packages - {__name__.partition(".")[0]})
    return [copier.copy(each, 0) for each in functions], map_leaves(
        lambda leaf: leaf if isinstance(leaf, np.ndarray) else copier.copy(leaf, 0), arguments
    )


def _package(value: Any) -> str:
    inner = value.func if isinstance(value, functools.partial) else value
    inner = getattr(inner, "__func__", inner)
    return (getattr(inner, "__module__", None) or "").partition(".")[0]


@functools.lru_cache(maxsize=1024)
def _names(code: CodeType) -> frozenset[str]:
    nested = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return frozenset((*code.co_names, *_MODULE_NAMES)).union(*nested)


def _is_plain_class(kind: type) -> bool:
    """Whether an instance is no more than its attributes."""
    return not hasattr(kind, "__del__") and all(
        base.__flags__ & _HEAP_TYPE and not vars(base).get("__slots__")
        for base in kind.__mro__[:-1]
    )


def _is_empty(cell: CellType) -> bool:
    try:
        return cell.cell_contents is cell
    except ValueError:
        return True


def _copy_of(array: Any) -> Any:
    if array.size > _LARGEST_ARRAY or array.dtype.hasobject:
        return array
    known: Any = _recent_copies.get(id(array))
    same = known is not None and (known.shape, known.dtype) == (array.shape, array.dtype)
    if not (same and known.tobytes() == array.tobytes()):
        if len(_recent_copies) >= 64:
            _recent_copies.clear()
        known = _recent_copies[id(array)] = array.copy()
    return known


class _Copier:
    def __init__(self, packages: set[str]) -> None:
        self._packages = packages
        self._made: dict[int, Any] = {}

    def copy(self, value: Any, depth: int) -> Any:
        kind = type(value)
        if kind is float or kind is int or depth > _DEEPEST:
            return value
        if id(value) in self._made:
            return self._made[id(value)]
        inner = functools.partial(self.copy, depth=depth + 1)
        if kind is np.ndarray:
            return _copy_of(value)
        if kind in (list, tuple, dict) and len(value) > _LONGEST_FOLLOWED:
            return kind(value)
        if kind in (list, tuple):
            return kind(map(inner, value))
        if kind is dict:
            return {key: inner(each) for key, each in value.items()}
        if kind is functools.partial:
            return kind(inner(value.func), *inner(value.args), **inner(value.keywords))
        if kind is MethodType:
            return kind(inner(value.__func__), inner(value.__self__))
        if hasattr(kind, "_snapshot"):
            return value._snapshot(functools.partial(self._made.__setitem__, id(value)), inner)
        if kind is FunctionType and _package(value) in self._packages:
            return self._function(value, inner)
        if (
            _package(kind) in self._packages
            and hasattr(value, "__dict__")
            and _is_plain_class(kind)
        ):
            made = self._made[id(value)] = object.__new__(kind)
            vars(made).update(inner(vars(value)))
            return made
        return value

    def _function(self, function: Any, inner: Any) -> Any:
        code, old_cells = function.__code__, function.__closure__ or ()
        # A variable that is not assigned yet can only be shared.
        cells = tuple(old if _is_empty(old) else CellType() for old in old_cells)
        visible = {
            name: function.__globals__[name] for name in _names(code) & function.__globals__.keys()
        }
        namespace = dict(visible)
        made = self._made[id(function)] = FunctionType(code, namespace, None, None, cells)
        namespace.update((name, inner(each)) for name, each in visible.items() if name[:2] != "__")
        made.__defaults__, made.__kwdefaults__ = inner(
            (function.__defaults__, function.__kwdefaults__)
        )
        made.__dict__ = function.__dict__
        for cell, old in zip(cells, old_cells, strict=True):
            if cell is not old:
                cell.cell_contents = inner(old.cell_contents)
        return made
