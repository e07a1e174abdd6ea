"""`scipy.signal` for Actives: the convolutions of jump integrals, and the filters of GARCH."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.fft
import scipy.signal

from ._stand_ins import extends, floats, mirror, refuse

mirror(__name__)


def _convolved(a: Any, b: Any, mode: str, by_fft: bool) -> Any:
    a, b = floats(a), floats(b)
    if a.ndim != 1 or b.ndim != 1:
        refuse("A convolution in several dimensions", "Use np.fft.fft2, or loop over the rows.")
    size = len(a) + len(b) - 1
    lengths = {"full": size, "same": len(a), "valid": abs(len(a) - len(b)) + 1}
    if mode not in lengths:
        raise ValueError(f"mode must be 'valid', 'same' or 'full', not {mode!r}.")
    if by_fft:
        padded = scipy.fft.next_fast_len(size)
        full = np.fft.irfft(np.fft.rfft(a, padded) * np.fft.rfft(b, padded), padded)
    else:
        full = np.convolve(a, b)
    start = (size - lengths[mode]) // 2
    return full[start : start + lengths[mode]]


@extends(scipy.signal.convolve)
def convolve(in1: Any, in2: Any, mode: str = "full", method: str = "auto") -> Any:
    if method == "auto":
        method = scipy.signal.choose_conv_method(
            *(np.ones(floats(x).shape) for x in (in1, in2)), mode
        )
    return _convolved(in1, in2, mode, by_fft=method == "fft")


@extends(scipy.signal.fftconvolve)
def fftconvolve(in1: Any, in2: Any, mode: str = "full") -> Any:
    return _convolved(in1, in2, mode, by_fft=True)


@extends(scipy.signal.lfilter)
def lfilter(b: Any, a: Any, x: Any, axis: int = -1) -> Any:
    b, a = np.atleast_1d(floats(b)), np.atleast_1d(floats(a))
    inputs = np.moveaxis(floats(x), axis, 0)
    forward, back, given = list(b / a[0]), list(a[1:] / a[0]), list(inputs)
    found: list[Any] = []
    for at in range(len(given)):
        total = sum(weight * given[at - lag] for lag, weight in enumerate(forward[: at + 1]))
        found.append(total - sum(weight * found[-lag] for lag, weight in enumerate(back[:at], 1)))
    return np.moveaxis(np.stack(found), 0, axis)
