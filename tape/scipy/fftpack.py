"""`scipy.fftpack` for Actives. Its real transforms pack their results unlike NumPy's."""

from __future__ import annotations

from typing import Any

from ._stand_ins import guarded, mirror
from .fft import _by_numpy


def _adapt(value: Any, title: str) -> Any:
    is_taken = title.rpartition(".")[2] in ("fft", "ifft", "fftshift", "ifftshift")
    return _by_numpy(value, title) if is_taken else guarded(value, title)


mirror(__name__, _adapt)
