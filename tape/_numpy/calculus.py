"""Differences, integrals, convolutions and polynomials."""

from __future__ import annotations

import functools
import itertools
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from .._core.operands import operand_from
from .elementwise import dtype_of, is_boolean
from .reductions import along_last_axis
from .registry import RULES, implements
from .shapes import moveaxis


@implements(np.trapezoid)
def _trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    y = moveaxis(operand_from(y), axis, -1)
    if x is not None:
        x = operand_from(x)
        dx = np.diff(x if x.ndim == 1 else moveaxis(x, axis, -1))
    return np.sum(dx * (y[..., 1:] + y[..., :-1]) / 2.0, axis=-1)


@implements(np.polyval)
def _polyval(p: Any, x: Any) -> Any:
    x = operand_from(x)
    total: Any = np.zeros(np.shape(x), dtype_of(x))
    for coefficient in p:
        total = total * x + coefficient
    return total


@implements(np.vander)
def _vander(x: Any, N: int | None = None, increasing: bool = False) -> Any:
    powers, count = [np.ones_like(x, np.result_type(x, int))], len(x) if N is None else N
    for _ in range(count - 1):
        powers.append(powers[-1] * x)
    columns = np.stack(powers if increasing else powers[::-1], axis=-1)
    return columns if count else columns[:, :0]


@implements(np.convolve)
def _convolve(a: Any, v: Any, mode: Any = "full") -> Any:
    long, short = sorted((np.atleast_1d(operand_from(each)) for each in (a, v)), key=len)[::-1]
    size = len(np.convolve(np.zeros(long.shape), np.zeros(short.shape), mode))  # checks the mode
    full: Any = sum(np.pad(long * short[at], (at, len(short) - 1 - at)) for at in range(len(short)))
    start = (len(long) + len(short) - 1 - size) // 2
    return full[start : start + size].astype(
        bool if is_boolean(long) and is_boolean(short) else full.dtype
    )


@implements(np.gradient)
def _gradient(f: Any, *spacings: Any, axis: Any = None, edge_order: int = 1) -> Any:
    f = operand_from(f)
    axes = range(f.ndim) if axis is None else normalize_axis_tuple(axis, f.ndim)
    given = list(map(operand_from, spacings or [1.0]))
    np.gradient(np.zeros(f.shape), *map(_like_spacing, given), axis=axis, edge_order=edge_order)  # type: ignore[call-overload]
    found = tuple(
        along_last_axis(functools.partial(_slopes, spacing=spacing, edge_order=edge_order), f, each)
        for each, spacing in zip(axes, itertools.cycle(given))
    )
    return found if len(found) > 1 else found[0]


def _like_spacing(spacing: Any) -> Any:
    """Plain numbers of its shape, on which NumPy can check the arguments."""
    return np.arange(1.0, np.size(spacing) + 1).reshape(np.shape(spacing))


def _slopes(y: Any, spacing: Any, edge_order: int) -> Any:
    steps = np.diff(spacing) if np.ndim(spacing) else spacing * np.ones(y.shape[-1] - 1)
    chords, before, after = np.diff(y) / steps, steps[:-1], steps[1:]
    if np.ndim(spacing):
        inner = (after * chords[..., :-1] + before * chords[..., 1:]) / (before + after)
    else:  # the middle point has no weight, even if it is NaN
        inner = (y[..., 2:] - y[..., :-2]) / (2.0 * spacing)
    first, last = chords[..., :1], chords[..., -1:]
    if edge_order == 2:  # a parabola's chord has the mean of the slopes at its ends
        first, last = 2.0 * first - inner[..., :1], 2.0 * last - inner[..., -1:]
    return np.concatenate([first, inner, last], axis=-1)


def _cumulative(accumulate: Any, first: float) -> Any:
    def rule(x: Any, *, axis: int | None = None, include_initial: bool = False) -> Any:
        def run(x: Any) -> Any:
            start = [np.full((*x.shape[:-1], 1), first)] * include_initial
            return np.concatenate([*start, accumulate(x, -1)], axis=-1)

        return along_last_axis(run, x, axis)

    return rule


if hasattr(np, "cumulative_sum"):  # from NumPy 2.1
    RULES[np.cumulative_sum] = _cumulative(np.cumsum, 0)
    RULES[np.cumulative_prod] = _cumulative(np.cumprod, 1)
