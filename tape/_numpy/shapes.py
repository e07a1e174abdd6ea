"""NumPy's functions that make, reshape, join and rearrange arrays."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

from .._core.active import Active
from .._core.errors import TapeError
from .._core.operands import operand_from
from .._core.trees import leaves
from .elementwise import as_entry_of
from .moves import BROADCAST, CONCATENATE, COPY, DIAGONAL, INDEX, PLACE, STACK, TRANSPOSE
from .registry import RULES, implements, on_plain_values
from .views import reshaped, untied, view


def as_shape(shape: Any) -> tuple[int, ...]:
    return tuple(map(int, shape)) if np.iterable(shape) else (int(shape),)


def _outline(a: Any) -> Any:
    """An array of the same shape that takes no memory, to ask NumPy what it would do."""
    return np.broadcast_to(0, np.shape(a))


def _ask_numpy(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Where NumPy would put each entry. Active counts and positions hold as a Python `if` does."""
    if any(isinstance(each, Active) for each in leaves((args, kwargs))):
        return on_plain_values(function, args, kwargs)
    return function(*args, **kwargs)


def _reshape(a: Any, shape: tuple[int, ...], order: str, contiguous: bool) -> Any:
    if order == "F":
        return transpose(reshaped(transpose(a), shape[::-1], contiguous=contiguous))
    if order != "C":
        raise TapeError(f"On Actives, order must be 'C' or 'F', not {order!r}.")
    return reshaped(a, shape, contiguous=contiguous)


@implements(np.reshape)
def reshape(a: Any, shape: Any, order: str = "C") -> Any:
    return _reshape(a, as_shape(shape), order, contiguous=False)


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
    return tuple(
        each if getattr(each, "shape", None) == shape else np.broadcast_to(each, shape)
        for each in args
    )


@implements(np.block)
def _block(arrays: Any) -> Any:
    def depth(nested: Any) -> int:
        return 1 + depth(nested[0]) if isinstance(nested, list) else 0

    rank = max(depth(arrays), *map(np.ndim, leaves(arrays)))

    def joined(nested: Any) -> Any:
        if isinstance(nested, list):
            return concatenate(map(joined, nested), -depth(nested))
        return np.reshape(nested, (1,) * (rank - np.ndim(nested)) + np.shape(nested))

    return joined(arrays) if isinstance(arrays, list) else arrays.copy()


@implements(np.meshgrid)
def _meshgrid(*xi: Any, indexing: Any = "xy", sparse: bool = False) -> tuple[Any, ...]:
    flats = [np.ravel(operand_from(each)) for each in xi]
    numbers = np.meshgrid(*(np.arange(len(x)) for x in flats), indexing=indexing, sparse=sparse)
    return tuple(flat[at] for flat, at in zip(flats, numbers, strict=True))


@implements(np.apply_along_axis)
def _apply_along_axis(func1d: Any, axis: int, arr: Any, *args: Any, **kwargs: Any) -> Any:
    axis, rows = normalize_axis_index(axis, arr.ndim), moveaxis(arr, axis, -1)
    found = [func1d(rows[at], *args, **kwargs) for at in np.ndindex(rows.shape[:-1])]
    results = stack(found)
    if results.dtype.kind == "f" and np.result_type(operand_from(found[0])).kind != "f":
        raise TapeError(
            "np.apply_along_axis takes its type from the first result, which is a whole number "
            "here, so it would round all the others. Return floats, as max(x, 0.0) does."
        )
    new = results.ndim - 1
    results = results.reshape(rows.shape[:-1] + results.shape[1:])
    return untied(moveaxis(results, range(-new, 0), range(axis, axis + new)))


@implements(np.flip)
def flip(m: Any, axis: Any = None) -> Any:
    axes = range(m.ndim) if axis is None else normalize_axis_tuple(axis, m.ndim)
    key = tuple(slice(None, None, -1 if each in axes else 1) for each in range(m.ndim))
    return view(INDEX, m, key=key) if key else untied(m)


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
    _ask_numpy(np.split, _outline(ary), indices_or_sections, axis)  # refuses an uneven split
    return _array_split(ary, indices_or_sections, axis)


@implements(np.array_split)
def _array_split(ary: Any, indices_or_sections: Any, axis: int = 0) -> list[Any]:
    ary = ary if isinstance(ary, Active) else np.asarray(ary)
    before = (slice(None),) * normalize_axis_index(axis, ary.ndim)
    runs = _ask_numpy(np.array_split, np.arange(ary.shape[axis]), indices_or_sections)
    return [ary[(*before, slice(run[0], run[-1] + 1) if len(run) else slice(0))] for run in runs]


@implements(np.insert)
def _insert(arr: Any, obj: Any, values: Any, axis: int | None = None) -> Any:
    arr = operand_from(arr)
    values = as_entry_of(arr, values)
    numbers = np.arange(np.size(arr)).reshape(np.shape(arr))
    new_numbers = np.arange(np.size(values)).reshape(np.shape(values)) + numbers.size
    return concatenate([arr, values], None)[_ask_numpy(np.insert, numbers, obj, new_numbers, axis)]


@implements(np.pad)
def _pad(array: Any, pad_width: Any, mode: str = "constant", constant_values: Any = 0) -> Any:
    numbers = np.arange(array.size).reshape(array.shape)
    if mode in ("edge", "reflect", "symmetric", "wrap"):
        return np.ravel(array)[np.pad(numbers, pad_width, mode)]  # type: ignore[call-overload]
    if mode != "constant" or np.ndim(constant_values):
        raise TapeError("On Actives, np.pad repeats entries or one constant. Use np.concatenate.")
    padded = np.pad(numbers, pad_width, constant_values=array.size)
    return concatenate([array, as_entry_of(array, constant_values)], None)[padded]


@implements(np.linspace)
def _linspace(
    start: Any, stop: Any, num: int = 50, endpoint: bool = True, retstep: bool = False
) -> Any:
    start, stop = 1.0 * operand_from(start), operand_from(stop)
    width, num = stop - start, len(np.linspace(0, 1, int(num) if isinstance(num, Active) else num))
    # In NumPy's own order of operations, so that a grid point rounds to the same side of a date.
    counts = np.arange(num).reshape(-1, *(1,) * np.ndim(width))
    step = width / max(num - bool(endpoint), 1)
    points = counts * step + start
    points = np.where(counts == num - 1, stop, points) if endpoint and num > 1 else points
    return (points, step if num > bool(endpoint) else np.nan) if retstep else points


def _reshapes(function: Callable[..., Any]) -> None:
    RULES[function] = lambda a, *args, **kwargs: reshape(
        a, function(_outline(a), *args, **kwargs).shape
    )


def _rearranges(function: Callable[..., Any]) -> None:
    """Ask NumPy where it would move each entry, by handing it their numbers."""
    RULES[function] = lambda a, *args, **kwargs: np.ravel(a)[
        _ask_numpy(function, np.arange(np.size(a)).reshape(np.shape(a)), *args, **kwargs)
    ]


def _gives_axes(function: Callable[..., Any]) -> None:
    def rule(*arys: Any) -> Any:
        arrays = [
            reshape(a, function(_outline(a)).shape) if isinstance(a, Active) else function(a)
            for a in arys
        ]
        return arrays[0] if len(arrays) == 1 else tuple(arrays)

    RULES[function] = rule


RULES[np.shape] = lambda a: a.shape
RULES[np.ndim] = lambda a: a.ndim
RULES[np.size] = lambda a, axis=None: a.size if axis is None else a.shape[axis]
RULES[np.copy] = lambda a: COPY(a)
RULES[np.broadcast_to] = lambda array, shape: view(BROADCAST, array, shape=as_shape(shape))
RULES[np.matrix_transpose] = lambda x: swapaxes(x, -1, -2)
RULES[np.append] = lambda arr, values, axis=None: concatenate([arr, values], axis)
RULES[np.fliplr] = lambda m: flip(m, 1)
RULES[np.flipud] = lambda m: flip(m, 0)
RULES[np.dstack] = lambda tup: concatenate([np.atleast_3d(operand_from(a)) for a in tup], 2)
_reshapes(np.squeeze)
_reshapes(np.expand_dims)
for _function in (np.atleast_1d, np.atleast_2d, np.atleast_3d):
    _gives_axes(_function)
for _rearranger in (np.roll, np.tile, np.repeat, np.delete):
    _rearranges(_rearranger)
