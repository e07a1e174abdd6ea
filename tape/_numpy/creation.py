"""New arrays on a tape: `np.zeros_like(x)` and its kin, and the functions that take `like=x`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._core.active import Active, position_of
from .._core.errors import TapeError
from .._core.operands import operand_from
from .._core.trees import leaves, map_leaves
from .complex import Complex, is_complex, pair, parts
from .dtypes import held_dtype
from .labelled import bare
from .layout import is_layout_known
from .moves import BROADCAST, COPY
from .registry import RULES, implements, on_plain_values
from .shapes import as_shape
from .views import on_tape


def _filled(like: Active, shape: tuple[int, ...], fill: Any, dtype: DTypeLike, order: str) -> Any:
    if np.dtype(dtype).kind == "c":
        return pair(*(_filled(like, shape, part, float, order) for part in parts(fill)))
    fill, dtype = operand_from(fill), held_dtype(dtype)
    if not isinstance(fill, Active):
        return on_tape(np.full(shape, fill, dtype, order), like)
    filled = BROADCAST(fill.astype(dtype), shape=shape)
    return on_tape(COPY(filled.T).T if order == "F" else COPY(filled), like)


@implements(np.full_like)
def _full_like(
    a: Any, fill_value: Any, dtype: DTypeLike | None = None, *, shape: Any = None
) -> Any:
    shape = a.shape if shape is None else as_shape(shape)
    # NumPy copies a's order in memory. Any order but C's marks the result's as unknown too.
    is_known = not len(shape) == a.ndim > 1 or is_layout_known(a._recording, position_of(a))
    dtype = a.dtype if dtype is None else dtype
    return _filled(a, shape, fill_value, dtype, "C" if is_known else "F")


def _fills(function: Callable[..., Any], fill: float) -> None:
    RULES[function] = lambda a, dtype=None, *, shape=None: _full_like(a, fill, dtype, shape=shape)


_fills(np.zeros_like, 0)
_fills(np.empty_like, 0)
_fills(np.ones_like, 1)


def _full(
    like: Active,
    shape: Any,
    fill_value: Any,
    dtype: DTypeLike | None = None,
    order: str = "C",
    **_: None,
) -> Any:
    if dtype is None:
        dtype = complex if is_complex(fill_value) else np.result_type(operand_from(fill_value))
    return _filled(like, as_shape(shape), fill_value, dtype, order)


def _array(
    object: Any,
    dtype: DTypeLike | None = None,
    *,
    copy: bool | None = True,
    order: str | None = "K",
    subok: bool = False,
    ndmin: int = 0,
) -> Any:
    """np.array of something that holds Actives, which is a copy exactly where NumPy's is."""
    if dtype is not None and np.dtype(dtype).kind == "O":  # it was meant to hold any number
        dtype = None
    if isinstance(object, Complex):
        given = object
    else:
        given = pair(*parts(object)) if is_complex(object) else operand_from(object)
    result = given if dtype is None else given.astype(dtype, copy=False)
    if copy is False and result is not object:
        raise ValueError("Unable to avoid copy while creating an array as requested.")
    if order in ("C", "F") and result.ndim:
        turned = result.T if order == "F" else result
        # Like these, np.ravel gives a view if the entries already lie in order, and else a copy.
        turned = turned.copy() if copy else np.ravel(turned).reshape(turned.shape)
        result = turned.T if order == "F" else turned
    elif copy and result is object:
        result = np.copy(result)
    missing = ndmin - result.ndim
    return result.reshape((1,) * missing + result.shape) if missing > 0 else result


def _asarray(
    a: Any,
    dtype: DTypeLike | None = None,
    order: str | None = None,
    *,
    device: None = None,
    copy: bool | None = None,
) -> Any:
    return _array(a, dtype, copy=copy, order=order)


_CONVERTERS: dict[object, Callable[..., Any]] = {
    np.array: _array,
    np.asarray: _asarray,
    np.asanyarray: _asarray,
}


def made_like(like: Active, function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """`np.asarray(table, like=x)` and its kin put an array on the tape that x is on."""
    if function is np.full:
        return _full(like, *args, **kwargs)
    found = (each.real if isinstance(each, Complex) else each for each in leaves((args, kwargs)))
    actives = [each for each in found if isinstance(each, Active)]
    if actives and function in _CONVERTERS:
        result = _CONVERTERS[function](*map_leaves(bare, args), **kwargs)
        on_tape(result.real, like)  # refuses an Active from another tape
        return result
    if any(each.dtype.kind == "f" for each in actives):
        raise TapeError(
            f"The size of np.{function.__name__} cannot depend on an Active float. Use "
            "np.linspace(start, stop, count), or start + step * np.arange(count)."
        )
    made = on_plain_values(function, args, kwargs) if actives else function(*args, **kwargs)
    if is_complex(made):
        return pair(*(on_tape(part, like) for part in parts(made)))
    if function not in _CONVERTERS:
        held_dtype(made.dtype)
    return on_tape(made, like)
