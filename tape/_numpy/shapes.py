"""NumPy's functions that make, reshape, join and rearrange arrays."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

from .._core.active import Active, position_of
from .._core.dispatch import RULES, implements
from .._core.errors import TapeError
from .._core.operands import operand_from
from .._core.trees import leaves
from .layout import is_layout_known
from .moves import BROADCAST, CONCATENATE, COPY, DIAGONAL, INDEX, PLACE, STACK, TRANSPOSE
from .views import on_tape, reshaped, untied, view


def _as_shape(shape: Any) -> tuple[int, ...]:
    return tuple(map(int, shape)) if np.iterable(shape) else (int(shape),)


def _outline(a: Any) -> Any:
    """An array of the same shape that takes no memory, to ask NumPy what it would do."""
    return np.broadcast_to(0, np.shape(a))


def _reshape(a: Any, shape: tuple[int, ...], order: str, contiguous: bool) -> Any:
    if order == "F":
        return transpose(reshaped(transpose(a), shape[::-1], contiguous=contiguous))
    if order != "C":
        raise TapeError(f"On Actives, order must be 'C' or 'F', not {order!r}.")
    return reshaped(a, shape, contiguous=contiguous)


@implements(np.reshape)
def reshape(a: Any, shape: Any, order: str = "C") -> Any:
    return _reshape(a, _as_shape(shape), order, contiguous=False)


@implements(np.ravel)
def _ravel(a: Any, order: str = "C") -> Any:
    return _reshape(a, (-1,), order, contiguous=True)


@implements(np.transpose)
def transpose(a: Any, axes: Any = None) -> Any:
    axes = range(np.ndim(a))[::-1] if axes is None else axes
    return view(TRANSPOSE, a, axes=normalize_axis_tuple(tuple(axes), np.ndim(a)))


@implements(np.swapaxes)
def swapaxes(a: Any, axis1: int, axis2: int) -> Any:
    axes = list(range(np.ndim(a)))
    axes[axis1], axes[axis2] = axes[axis2], axes[axis1]
    return transpose(a, axes)


@implements(np.moveaxis)
def moveaxis(a: Any, source: Any, destination: Any) -> Any:
    numbered = np.broadcast_to(0, tuple(range(np.ndim(a))))
    axes = np.moveaxis(numbered, source, destination).shape
    return a if axes == numbered.shape else transpose(a, axes)


@implements(np.stack)
def stack(arrays: Any, axis: int = 0) -> Any:
    arrays = [operand_from(each) for each in arrays]
    shapes = {getattr(each, "shape", ()) for each in arrays}
    if len(shapes) != 1:
        raise ValueError(f"all input arrays must have the same shape, but got {sorted(shapes)}")
    return untied(moveaxis(STACK(*arrays), 0, axis))


@implements(np.concatenate)
def concatenate(arrays: Any, axis: int | None = 0) -> Any:
    arrays = [operand_from(each) for each in arrays]
    if axis is None:
        arrays, axis = [np.ravel(each) for each in arrays], 0
    return CONCATENATE(*arrays, axis=normalize_axis_index(axis, np.ndim(arrays[0])))


@implements(np.hstack)
def _hstack(tup: Any) -> Any:
    arrays = [np.atleast_1d(operand_from(each)) for each in tup]
    return concatenate(arrays, 0 if arrays[0].ndim == 1 else 1)


@implements(np.vstack)
def _vstack(tup: Any) -> Any:
    return concatenate([np.atleast_2d(operand_from(each)) for each in tup])


@implements(np.column_stack)
def _column_stack(tup: Any) -> Any:
    arrays = [operand_from(each) for each in tup]
    return concatenate([a if np.ndim(a) > 1 else np.reshape(a, (-1, 1)) for a in arrays], 1)


@implements(np.broadcast_arrays)
def _broadcast_arrays(*args: Any) -> tuple[Any, ...]:
    shape = np.broadcast_shapes(*map(np.shape, args))
    return tuple(np.broadcast_to(each, shape) for each in args)


@implements(np.block)
def _block(arrays: Any) -> Any:
    def depth(nested: Any) -> int:
        return 1 + depth(nested[0]) if isinstance(nested, list) else 0

    rank = max(depth(arrays), *map(np.ndim, leaves(arrays)))

    def joined(nested: Any) -> Any:
        if isinstance(nested, list):
            return concatenate(map(joined, nested), -depth(nested))
        return np.reshape(nested, (1,) * (rank - np.ndim(nested)) + np.shape(nested))

    return joined(arrays)


@implements(np.meshgrid)
def _meshgrid(*xi: Any, indexing: Any = "xy", sparse: bool = False) -> tuple[Any, ...]:
    flats = [np.ravel(operand_from(each)) for each in xi]
    numbers = np.meshgrid(*(np.arange(len(x)) for x in flats), indexing=indexing, sparse=sparse)
    return tuple(flat[at] for flat, at in zip(flats, numbers, strict=True))


@implements(np.apply_along_axis)
def _apply_along_axis(func1d: Any, axis: int, arr: Any, *args: Any, **kwargs: Any) -> Any:
    axis, rows = normalize_axis_index(axis, arr.ndim), moveaxis(arr, axis, -1)
    results = stack([func1d(rows[at], *args, **kwargs) for at in np.ndindex(rows.shape[:-1])])
    new = results.ndim - 1
    results = results.reshape(rows.shape[:-1] + results.shape[1:])
    return untied(moveaxis(results, range(-new, 0), range(axis, axis + new)))


@implements(np.flip)
def flip(m: Any, axis: Any = None) -> Any:
    axes = range(m.ndim) if axis is None else normalize_axis_tuple(axis, m.ndim)
    key = tuple(slice(None, None, -1 if each in axes else 1) for each in range(m.ndim))
    return view(INDEX, m, key=key) if key else m


@implements(np.diff)
def _diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    a = operand_from(a)
    axis = normalize_axis_index(axis, a.ndim)
    edge = (*a.shape[:axis], 1, *a.shape[axis + 1 :])
    if n and (prepend is not None or append is not None):
        parts = [operand_from(part) for part in (prepend, a, append) if part is not None]
        a = concatenate([p if np.ndim(p) else np.broadcast_to(p, edge) for p in parts], axis)
    before = (slice(None),) * axis
    for _ in range(n):
        later, earlier = a[(*before, slice(1, None))], a[(*before, slice(None, -1))]
        a = later != earlier if a.dtype == bool else later - earlier
    return a


@implements(np.diag)
def _diag(v: Any, k: int = 0) -> Any:
    if v.ndim == 2:
        return np.diagonal(v, k)
    if v.ndim != 1:
        raise ValueError("Input must be 1- or 2-d.")
    steps, size = np.arange(len(v)), len(v) + abs(k)
    return PLACE(v, keys=((steps + max(-k, 0), steps + max(k, 0)),), shape=(size, size))


@implements(np.diagonal)
def _diagonal(a: Any, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Any:
    return view(DIAGONAL, moveaxis(a, (axis1, axis2), (-2, -1)), offset=offset)


@implements(np.fill_diagonal)
def _fill_diagonal(a: Any, val: Any) -> None:
    a[(np.arange(min(a.shape)),) * a.ndim] = val


@implements(np.tril)
def _tril(m: Any, k: int = 0) -> Any:
    return np.where(np.tri(m.shape[-2:][0], m.shape[-1], k) == 1, m, np.zeros((), m.dtype))


@implements(np.triu)
def _triu(m: Any, k: int = 0) -> Any:
    return np.where(np.tri(m.shape[-2:][0], m.shape[-1], k - 1) == 1, np.zeros((), m.dtype), m)


@implements(np.split)
def _split(ary: Any, indices_or_sections: Any, axis: int = 0) -> list[Any]:
    np.split(_outline(ary), indices_or_sections, axis)  # refuses an uneven split
    return _array_split(ary, indices_or_sections, axis)


@implements(np.array_split)
def _array_split(ary: Any, indices_or_sections: Any, axis: int = 0) -> list[Any]:
    before = (slice(None),) * normalize_axis_index(axis, ary.ndim)
    runs = np.array_split(np.arange(ary.shape[axis]), indices_or_sections)
    return [ary[(*before, slice(run[0], run[-1] + 1) if len(run) else slice(0))] for run in runs]


@implements(np.insert)
def _insert(arr: Any, obj: Any, values: Any, axis: int | None = None) -> Any:
    arr, values = operand_from(arr), operand_from(values)
    numbers = np.arange(np.size(arr)).reshape(np.shape(arr))
    new_numbers = np.arange(np.size(values)).reshape(np.shape(values)) + numbers.size
    return concatenate([arr, values], None)[np.insert(numbers, obj, new_numbers, axis)]


@implements(np.pad)
def _pad(array: Any, pad_width: Any, mode: str = "constant", constant_values: Any = 0) -> Any:
    numbers = np.arange(array.size).reshape(array.shape)
    if mode in ("edge", "reflect", "symmetric", "wrap"):
        return np.ravel(array)[np.pad(numbers, pad_width, mode)]  # type: ignore[call-overload]
    if mode != "constant" or np.ndim(constant_values):
        raise TapeError("On Actives, np.pad repeats entries or one constant. Use np.concatenate.")
    padded = np.pad(numbers, pad_width, constant_values=array.size)
    return concatenate([array, constant_values], None)[padded]


@implements(np.linspace)
def _linspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True) -> Any:
    width = stop - start
    return start + np.linspace(0, 1, num, endpoint).reshape(-1, *(1,) * width.ndim) * width


def _reshapes(function: Callable[..., Any]) -> None:
    RULES[function] = lambda a, *args, **kwargs: reshape(
        a, function(_outline(a), *args, **kwargs).shape
    )


def _rearranges(function: Callable[..., Any]) -> None:
    """Ask NumPy where it would move each entry, by handing it their numbers."""
    RULES[function] = lambda a, *args, **kwargs: np.ravel(a)[
        function(np.arange(a.size).reshape(a.shape), *args, **kwargs)
    ]


def _fills(function: Callable[..., Any], fill: float) -> None:
    RULES[function] = lambda a, dtype=None, *, shape=None: _full_like(a, fill, dtype, shape=shape)


@implements(np.full_like)
def _full_like(a: Any, fill_value: Any, dtype: Any = None, *, shape: Any = None) -> Any:
    shape, dtype = a.shape if shape is None else _as_shape(shape), dtype or a.dtype
    # NumPy copies a's order in memory. Any order but C's marks the result's as unknown too.
    is_known = not len(shape) == a.ndim > 1 or is_layout_known(a._recording, position_of(a))
    if isinstance(fill_value, Active):
        filled = BROADCAST(fill_value.astype(dtype), shape=shape)
        return COPY(filled) if is_known else on_tape(COPY(filled.T).T, a)
    return on_tape(np.full(shape, fill_value, dtype, order="C" if is_known else "F"), a)


@implements("like")
def _made_like(like: Active, function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """`np.asarray(table, like=x)` and its kin put a new array on the tape that x is on."""
    if not any(isinstance(each, Active) for each in leaves((args, kwargs))):
        return on_tape(function(*args, **kwargs), like)
    if function is np.full:
        return _full_like(like, args[1], float, shape=args[0])
    return on_tape(args[0], like)


RULES[np.shape] = lambda a: a.shape
RULES[np.ndim] = lambda a: a.ndim
RULES[np.size] = lambda a, axis=None: a.size if axis is None else a.shape[axis]
RULES[np.copy] = lambda a: COPY(a)
RULES[np.broadcast_to] = lambda array, shape: view(BROADCAST, array, shape=_as_shape(shape))
RULES[np.matrix_transpose] = lambda x: swapaxes(x, -1, -2)
RULES[np.append] = lambda arr, values, axis=None: concatenate([arr, values], axis)
RULES[np.fliplr] = lambda m: flip(m, 1)
RULES[np.flipud] = lambda m: flip(m, 0)
RULES[np.dstack] = lambda tup: concatenate([np.atleast_3d(operand_from(a)) for a in tup], 2)
for _function in (np.squeeze, np.expand_dims, np.atleast_1d, np.atleast_2d, np.atleast_3d):
    _reshapes(_function)
for _rearranger in (np.roll, np.tile, np.repeat, np.delete):
    _rearranges(_rearranger)
_fills(np.zeros_like, 0)
_fills(np.empty_like, 0)
_fills(np.ones_like, 1)
