"""`scipy.fft` for Actives, by the transforms of `np.fft`."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._numpy.complex import full_parts, is_complex, pair
from ._stand_ins import Function, extends, floats, guarded, mirror

_TRANSFORMS = ("fft", "fft2", "fftn", "ifft", "ifft2", "ifftn", "irfft", "rfft")


def _by_numpy(original: Function, title: str) -> Function:
    def transform(
        x: Any, *args: Any, overwrite_x: bool = False, workers: Any = None, **kwargs: Any
    ) -> Any:
        x = pair(*full_parts(x)) if is_complex(x) else floats(x)
        return getattr(np.fft, original.__name__)(x, *args, **kwargs)

    transform.__module__, _, transform.__qualname__ = f"tape.{title}".rpartition(".")
    return extends(original)(transform)


def _adapt(value: Any, title: str) -> Any:
    is_taken = title.rpartition(".")[2] in (*_TRANSFORMS, "fftshift", "ifftshift")
    return _by_numpy(value, title) if is_taken else guarded(value, title)


mirror(__name__, _adapt)
