"""Less common functions of NumPy's, each a short formula in the others."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.active import Active
from .._core.errors import TapeError
from .._core.operands import operand_from
from .advice import MAKE_ROOM
from .reductions import along_last_axis
from .registry import RULES, implements, on_plain_values

_SINC_SERIES = [-1 / 39916800, 1 / 362880, -1 / 5040, 1 / 120, -1 / 6, 1.0]


@implements(np.sinc)
def _sinc(x: Any) -> Any:
    """Near zero the quotient's derivatives cancel, so a series takes over."""
    angle = np.pi * x
    is_near = np.abs(angle) < 0.1
    far = np.where(is_near, 1.0, angle)
    return np.where(is_near, np.polyval(_SINC_SERIES, angle * angle), np.sin(far) / far)


@implements(np.unwrap)
def _unwrap(p: Any, *, axis: int = -1, period: float = 2 * np.pi) -> Any:
    def unwrapped(angles: Any) -> Any:
        steps = np.diff(angles, prepend=angles[..., :1]) / period
        return angles - period * np.cumsum(np.sign(steps) * np.ceil(np.abs(steps) - 0.5), -1)

    return along_last_axis(unwrapped, p, axis)


@implements(np.polyder)
def _polyder(p: Any, m: int = 1) -> Any:
    for _ in range(m):
        p = p[:-1] * np.arange(len(p) - 1, 0, -1)
    return p


@implements(np.polyint)
def _polyint(p: Any, m: int = 1) -> Any:
    for _ in range(m):
        p = np.append(p / np.arange(len(p), 0, -1), 0.0)
    return p


@implements(np.bincount)
def _bincount(x: Any, weights: Any = None, minlength: int = 0) -> Any:
    """The bins decide its length, so Active ones count as a Python `if`."""
    bins = on_plain_values(np.array, (x,), {}) if isinstance(x, Active) else np.asarray(x)
    counts = np.bincount(bins, minlength=minlength)
    if not isinstance(weights := weights if weights is None else operand_from(weights), Active):
        return np.bincount(bins, weights, minlength)
    if weights.shape != bins.shape:
        raise ValueError("The weights and list don't have the same length.")
    totals = np.zeros_like(weights, float, shape=counts.shape)
    np.add.at(totals, bins, weights)
    return totals


@implements(np.resize)
def _resize(a: Any, new_shape: Any) -> Any:
    return np.ravel(a)[np.resize(np.arange(a.size), new_shape)]


@implements(np.unique)
def _unique(ar: Any, **options: Any) -> Any:
    """Its length counts as a Python `if`. Of equal entries, the first is kept."""
    if ar.dtype.kind != "f" or options:
        return on_plain_values(np.unique, (ar,), options)
    ordered = np.sort(np.ravel(ar))
    is_new = (ordered[1:] != ordered[:-1]) & ~np.isnan(ordered[:-1])
    return np.concatenate([ordered[:1], ordered[1:][is_new]])


def _writable(target: Any, name: str) -> Any:
    if not isinstance(target, Active):
        raise TapeError(f"np.{name} is not supported from Actives to a plain array. {MAKE_ROOM}")
    return target


@implements(np.copyto)
def _copyto(dst: Any, src: Any, *, where: Any = True) -> None:
    _writable(dst, "copyto")[...] = src if where is True else np.where(where, src, dst)


@implements(np.put)
def _put(a: Any, ind: Any, v: Any) -> None:
    flat = np.ravel(_writable(a, "put")).copy()
    ind = np.ravel(operand_from(ind))
    flat[ind] = np.resize(np.ravel(operand_from(v)), ind.size)
    a[...] = flat.reshape(a.shape)


@implements(np.putmask)
def _putmask(a: Any, mask: Any, values: Any) -> None:
    values = np.resize(np.ravel(operand_from(values)), np.shape(a))
    _writable(a, "putmask")[...] = np.where(mask, values, a)


@implements(np.correlate)
def _correlate(a: Any, v: Any, mode: Any = "valid") -> Any:
    a, v = operand_from(a), operand_from(v)
    if len(a) < len(v):  # NumPy swaps them, and reverses the result
        return _correlate(v, a, mode)[::-1].copy()
    return np.convolve(a, v[::-1], mode)


RULES[np.divmod] = lambda x, y: (x // y, x % y)
RULES[np.extract] = lambda condition, arr: np.ravel(arr)[np.ravel(condition) != 0]
RULES[np.diagflat] = lambda v, k=0: np.diag(np.ravel(v), k)
RULES[np.ediff1d] = lambda ary: np.diff(np.ravel(ary))
RULES[np.hsplit] = lambda ary, indices_or_sections: np.split(
    ary, indices_or_sections, min(ary.ndim - 1, 1)
)
RULES[np.vsplit] = lambda ary, indices_or_sections: np.split(ary, indices_or_sections, 0)
