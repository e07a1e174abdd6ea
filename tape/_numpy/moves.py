"""Primitive operations that only move entries about, or add them up where they land."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._core.operands import shape_of
from .._core.operation import Operation, Part
from .elementwise import Elementwise


class Linear(Operation):
    """An operation that is linear in all its operands together, and so is its own tangent."""

    def __init__(self, name: str, evaluate: Callable[..., Any], vjp: Callable[..., Any]) -> None:
        super().__init__(name, evaluate, vjp, self._jvp)

    def _jvp(self, tangents: Any, y: Any, operands: Any, **params: Any) -> Any:
        pairs = zip(tangents, operands, strict=True)
        return self(*(np.zeros(shape_of(x)) if dx is None else dx for dx, x in pairs), **params)


class Move(Linear):
    """It does no arithmetic: each entry of its result is an entry of an operand."""


def is_basic(key: tuple[Any, ...]) -> bool:
    """Whether `key` is free of index arrays, so that it picks no entry twice."""
    return not any(type(part) is np.ndarray for part in key)


def _place(*pieces: Any, keys: Sequence[Any], shape: tuple[int, ...]) -> Any:
    kinds = {np.asarray(piece).dtype for piece in pieces if type(piece) is not float}
    has_floats = any(type(piece) is float for piece in pieces)
    whole = np.zeros(shape, dtype=float if has_floats else np.result_type(*kinds))
    for key, piece in zip(keys, pieces, strict=True):
        if is_basic(key):
            whole[key] += piece
        else:
            np.add.at(whole, key, piece)
    return whole


def _split(bar: Any, y: Any, operands: Any, wanted: Any, axis: int) -> list[Any]:
    shares, start = [], 0
    for operand, is_wanted in zip(operands, wanted, strict=True):
        stop = start + operand.shape[axis]
        key = (slice(None),) * axis + (slice(start, stop),)
        shares.append(INDEX(bar, key=key) if is_wanted else None)
        start = stop
    return shares


def _scatter(values: Any, positions: Any, shape: tuple[int, ...]) -> Any:
    size = int(np.prod(shape))
    return np.bincount(np.ravel(positions), np.ravel(values), size).reshape(shape).astype(float)


def _vjp_diagonal(bar: Any, y: Any, operands: Any, wanted: Any, offset: int) -> tuple[Part]:
    steps = np.arange(y.shape[-1])
    return (Part((..., steps + max(-offset, 0), steps + max(offset, 0)), bar, PLACE),)


def _checked_index(index: Any, size: Any) -> Any:
    if not index.ndim and -size <= index < size:
        return index % size
    outside = np.extract((index < -size) | (index >= size), index)
    if outside.size:
        raise IndexError(f"index {outside[0]} is out of bounds for an axis with size {size}")
    return np.where(index < 0, index + size, index)


COPY = Move(
    "copy", lambda x: x if type(x) is float else x.copy(), lambda bar, y, operands, wanted: (bar,)
)
INDEX = Move(
    "index",
    lambda x, key: np.asarray(x)[key],
    lambda bar, y, operands, wanted, key: (Part(key, bar, PLACE),),
)
RESHAPE: Move = Move(
    "reshape",
    lambda x, shape: np.asarray(x).reshape(shape),
    lambda bar, y, operands, wanted, shape: (RESHAPE(bar, shape=operands[0].shape),),
)
TRANSPOSE: Move = Move(
    "transpose",
    lambda x, axes: np.asarray(x).transpose(axes),
    lambda bar, y, operands, wanted, axes: (
        TRANSPOSE(bar, axes=tuple(sorted(range(len(axes)), key=axes.__getitem__))),
    ),
)
DIAGONAL = Move("diagonal", lambda x, offset: np.diagonal(x, offset, -2, -1), _vjp_diagonal)
BROADCAST = Move("broadcast", np.broadcast_to, lambda bar, y, operands, wanted, shape: (bar,))
CONCATENATE = Move("concatenate", lambda *arrays, axis: np.concatenate(arrays, axis), _split)
STACK = Move(
    "stack",
    lambda *arrays: np.array(arrays),
    lambda bar, y, operands, wanted: [
        INDEX(bar, key=(index,)) if is_wanted else None for index, is_wanted in enumerate(wanted)
    ],
)
# Zeros of `shape`, with each piece added at its key: the transpose of several INDEXes.
PLACE: Linear = Linear(
    "place",
    _place,
    lambda bar, y, operands, wanted, keys, shape: [
        INDEX(bar, key=key) if is_wanted else None
        for key, is_wanted in zip(keys, wanted, strict=True)
    ],
)

# The same pair for positions that are computed on the tape, and so differ between replays.
TAKE: Operation = Operation(
    "take",
    np.take,
    lambda bar, y, operands, wanted: (SCATTER(bar, operands[1], shape=operands[0].shape), None),
    lambda tangents, y, operands: None if tangents[0] is None else TAKE(tangents[0], operands[1]),
)
SCATTER: Operation = Operation(
    "scatter",
    _scatter,
    lambda bar, y, operands, wanted, shape: (TAKE(bar, operands[1]), None),
    lambda tangents, y, operands, shape: (
        None if tangents[0] is None else SCATTER(tangents[0], operands[1], shape=shape)
    ),
)
CHECKED_INDEX = Elementwise(
    "checked_index",
    _checked_index,
    kernel=lambda k, index, size: k.where(
        (index >= -size) & (index < size), k.where(index < 0.0, index + size, index), np.nan
    ),
)
CHECKED_INDEX.may_raise = True
