"""Functions of whole complex arrays. Most are linear, and so act on each part alone."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.active import Active
from .._core.errors import TapeError
from .complex import (
    COMPLEX_RULES,
    for_complex,
    full_parts,
    is_complex,
    pair,
    parts,
    real_part,
    tied,
)
from .registry import RULES, title


def _real(function: Any) -> Callable[..., Any]:
    return getattr(*function) if isinstance(function, tuple) else function


def _refuse_others(function: Any, *others: Any) -> None:
    if any(map(is_complex, others)):
        raise TapeError(f"On Actives, {title(function)} takes a complex value in one place only.")


def _joined(real: Any, imaginary: Any) -> Any:
    if type(real) is list or type(real) is tuple:
        return type(real)(map(_joined, real, imaginary))
    is_on_tape = isinstance(real, Active) and isinstance(imaginary, Active)
    return tied(real, imaginary) if is_on_tape else pair(real, imaginary)


def _linear(function: Any, place: int = 0) -> None:
    """It is linear in the argument at `place`, with no constant term."""

    def rule(*args: Any, **kwargs: Any) -> Any:
        before, after = args[:place], args[place + 1 :]
        _refuse_others(function, *before, *after, *kwargs.values())
        if constants := kwargs.keys() & {"initial", "prepend", "append", "left", "right"}:
            raise TapeError(f"On complex Actives, {title(function)} takes no {min(constants)}=.")
        call = _real(function)
        return _joined(*(call(*before, x, *after, **kwargs) for x in full_parts(args[place])))

    COMPLEX_RULES[function] = rule


def _joining(function: Callable[..., Any]) -> None:
    def rule(arrays: Any, *args: Any, **kwargs: Any) -> Any:
        both = zip(*map(full_parts, arrays), strict=True)
        return pair(*(function(list(each), *args, **kwargs) for each in both))

    COMPLEX_RULES[function] = rule


def _product(function: Callable[..., Any], z: Any, w: Any) -> Any:
    """`function` is linear in each of its two arguments."""
    (a, b), (c, d) = parts(z), parts(w)
    if not is_complex(z):
        return pair(function(a, c), function(a, d))
    if not is_complex(w):
        return pair(function(a, c), function(b, c))
    return pair(function(a, c) - function(b, d), function(a, d) + function(b, c))


def _bilinear(function: Any) -> None:
    COMPLEX_RULES[function] = lambda z, w, *args, **kwargs: _product(
        lambda x, y: _real(function)(x, y, *args, **kwargs), z, w
    )


@for_complex(np.einsum)
def _einsum(subscripts: Any, *operands: Any, **options: Any) -> Any:
    if not isinstance(subscripts, str):
        raise TapeError("On complex Actives, np.einsum takes its subscripts as a string.")
    place = next((at for at, each in enumerate(operands) if is_complex(each)), None)
    if place is None:
        return np.einsum(subscripts, *operands, **options)
    real, imaginary = (
        _einsum(subscripts, *operands[:place], part, *operands[place + 1 :], **options)
        for part in parts(operands[place])
    )
    return real + 1j * imaginary


@for_complex(np.where)
def _where(condition: Any, x: Any, y: Any) -> Any:
    _refuse_others(np.where, condition)
    return pair(*(np.where(condition, *each) for each in zip(parts(x), parts(y), strict=True)))


@for_complex(np.append)
def _append(arr: Any, values: Any, axis: int | None = None) -> Any:
    return COMPLEX_RULES[np.concatenate]([arr, values], axis)


@for_complex(np.insert)
def _insert(arr: Any, obj: Any, values: Any, axis: int | None = None) -> Any:
    if not is_complex(arr):
        raise TapeError("np.insert into a real array would drop the imaginary part.")
    both = zip(parts(arr), full_parts(values), strict=True)
    return pair(*(np.insert(old, obj, new, axis) for old, new in both))


@for_complex(np.pad)
def _pad(array: Any, pad_width: Any, mode: str = "constant", constant_values: Any = 0) -> Any:
    both = zip(full_parts(array), parts(constant_values), strict=True)
    return pair(*(RULES[np.pad](x, pad_width, mode, fill) for x, fill in both))


@for_complex(np.cumprod)
def _cumprod(a: Any, axis: int | None = None) -> Any:
    rows = np.ravel(a) if axis is None else np.moveaxis(a, axis, 0)
    products = list(rows[:1])
    for row in rows[1:]:
        products.append(products[-1] * row)
    return np.stack(products, axis or 0) if products else a.copy()


@for_complex(np.prod)
def _prod(a: Any, axis: int | None = None) -> Any:
    rows = np.ravel(a) if axis is None else np.moveaxis(a, axis, 0)
    return functools.reduce(np.multiply, rows, np.ones(rows.shape[1:], complex)[()])


@for_complex(np.polyval)
def _polyval(p: Any, x: Any) -> Any:
    x, start = pair(*parts(x)), np.zeros(np.shape(x), complex)[()]
    return functools.reduce(lambda total, coefficient: total * x + coefficient, p, start)


@for_complex(np.linalg.solve)
def _solve(a: Any, b: Any) -> Any:
    """As a real system of twice the size."""
    (p, q), right = full_parts(a), full_parts(b)
    axis, size = -min(np.ndim(right[0]), 2), p.shape[-1]
    matrix = np.concatenate([np.concatenate([p, -q], -1), np.concatenate([q, p], -1)], -2)
    return pair(*np.split(np.linalg.solve(matrix, np.concatenate(right, axis)), [size], axis))


@for_complex(np.full_like)
def _full_like(a: Any, fill_value: Any, dtype: Any = None, *, shape: Any = None) -> Any:
    dtype = np.dtype(a.dtype if dtype is None else dtype)
    is_dropped = dtype.kind != "c" and is_complex(fill_value)
    fill = real_part(fill_value) if is_dropped else fill_value
    return RULES[np.full_like](a.real, fill, dtype, shape=shape)


def _fills(function: Callable[..., Any], fill: float) -> None:
    COMPLEX_RULES[function] = lambda a, dtype=None, *, shape=None: _full_like(
        a, fill, dtype, shape=shape
    )


_function: Any
for _function in (
    *(np.sum, np.mean, np.cumsum, np.diff, np.trapezoid, np.trace, np.copy, np.take),
    *(np.reshape, np.ravel, np.transpose, np.swapaxes, np.moveaxis, np.squeeze, np.expand_dims),
    *(np.atleast_1d, np.atleast_2d, np.broadcast_to, np.flip, np.fliplr, np.flipud, np.roll),
    *(np.tile, np.repeat, np.delete, np.diag, np.diagonal, np.split, np.array_split),
    *(np.nan_to_num, np.round, np.around, np.fft.fftshift, np.fft.ifftshift, (np.add, "reduce")),
):
    _linear(_function)
_linear(np.interp, 2)
for _function in (np.stack, np.concatenate, np.hstack, np.vstack, np.column_stack):
    _joining(_function)
for _function in (np.matmul, np.dot, np.outer, np.inner, np.kron, np.tensordot, np.convolve):
    _bilinear(_function)
_bilinear((np.multiply, "outer"))
COMPLEX_RULES[np.vdot] = lambda a, b: _product(np.vdot, np.conjugate(pair(*parts(a))), b)
COMPLEX_RULES[np.linalg.inv] = lambda a: _solve(a, np.broadcast_to(np.eye(a.shape[-1]), a.shape))
_fills(np.zeros_like, 0)
_fills(np.empty_like, 0)
_fills(np.ones_like, 1)
COMPLEX_RULES[np.shape] = lambda a: a.shape
COMPLEX_RULES[np.ndim] = lambda a: a.ndim
COMPLEX_RULES[np.size] = lambda a, axis=None: np.size(a.real, axis)
