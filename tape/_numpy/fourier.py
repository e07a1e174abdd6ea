"""np.fft. One linear operation does the work, on the real and imaginary parts stacked."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .complex import COMPLEX_RULES, full_parts, pair
from .moves import Linear
from .registry import RULES


def _transform(parts: Any, is_inverse: bool) -> Any:
    """With no scaling either way. `parts[..., 0, :]` is real and `parts[..., 1, :]` imaginary."""
    z = parts[..., 0, :] + 1j * parts[..., 1, :]
    result = np.fft.ifft(z, norm="forward") if is_inverse else np.fft.fft(z)
    return np.stack([result.real, result.imag], axis=-2)


# Its matrix is symmetric, so the adjoint is the transform in the other direction.
FOURIER: Linear = Linear(
    "fourier",
    _transform,
    lambda bar, y, operands, wanted, is_inverse: (FOURIER(bar, is_inverse=not is_inverse),),
)
FOURIER.takes_blocks = True


def _stacked(a: Any, size: int | None, axis: int) -> Any:
    """Both parts with `axis` last, cut or padded with zeros to `size`."""
    parts = np.stack([np.moveaxis(part, axis, -1) for part in full_parts(a)], axis=-2)
    size = parts.shape[-1] if size is None else size
    if size < 1:
        raise ValueError(f"Invalid number of FFT data points ({size}) specified.")
    missing = size - parts.shape[-1]
    if missing > 0:
        return np.concatenate([parts, np.zeros((*parts.shape[:-1], missing))], axis=-1)
    return parts[..., :size] if missing else parts


def _scaled(parts: Any, is_inverse: bool, norm: str | None) -> Any:
    powers = {None: 0.0, "backward": 0.0, "ortho": 0.5, "forward": 1.0}
    if norm not in powers:
        raise ValueError(f"norm must be 'backward', 'ortho' or 'forward', not {norm!r}.")
    power = 1.0 - powers[norm] if is_inverse else powers[norm]
    result = FOURIER(parts, is_inverse=is_inverse)
    return result * parts.shape[-1] ** -power if power else result


def _unstacked(parts: Any, axis: int) -> Any:
    return pair(*(np.moveaxis(parts[..., row, :], -1, axis) for row in (0, 1)))


def _fft(a: Any, n: int | None = None, axis: int = -1, norm: str | None = None) -> Any:
    return _unstacked(_scaled(_stacked(a, n, axis), False, norm), axis)


def _ifft(a: Any, n: int | None = None, axis: int = -1, norm: str | None = None) -> Any:
    return _unstacked(_scaled(_stacked(a, n, axis), True, norm), axis)


def _rfft(a: Any, n: int | None = None, axis: int = -1, norm: str | None = None) -> Any:
    whole = _scaled(_stacked(a, n, axis), False, norm)
    return _unstacked(whole[..., : whole.shape[-1] // 2 + 1], axis)


def _irfft(a: Any, n: int | None = None, axis: int = -1, norm: str | None = None) -> Any:
    """The missing half holds the conjugates of the given one, in reverse."""
    size = 2 * (np.shape(a)[axis] - 1) if n is None else n
    if size < 1:
        raise ValueError(f"Invalid number of FFT data points ({size}) specified.")
    half = _stacked(a, size // 2 + 1, axis)
    mirrored = half[..., (size - 1) // 2 : 0 : -1] * np.array([[1.0], [-1.0]])
    whole = _scaled(np.concatenate([half, mirrored], axis=-1), True, norm)
    return np.moveaxis(whole[..., 0, :], -1, axis).copy()


def _along_each(transform: Callable[..., Any], usual: Any) -> Callable[..., Any]:
    def rule(a: Any, s: Any = None, axes: Any = usual, norm: str | None = None) -> Any:
        axes = range(-len(np.shape(a) if s is None else s), 0) if axes is None else axes
        for size, axis in zip([None] * len(axes) if s is None else s, axes, strict=True):
            a = transform(a, None if size == -1 else size, axis, norm)
        return a

    return rule


def _shift(direction: int) -> Callable[..., Any]:
    def rule(x: Any, axes: Any = None) -> Any:
        chosen = list(range(x.ndim)) if axes is None else np.atleast_1d(axes).tolist()
        return np.roll(x, [direction * (x.shape[axis] // 2) for axis in chosen], chosen)

    return rule


_TRANSFORMS: dict[Any, Callable[..., Any]] = {
    np.fft.fft: _fft,
    np.fft.ifft: _ifft,
    np.fft.irfft: _irfft,
    np.fft.fft2: _along_each(_fft, (-2, -1)),
    np.fft.ifft2: _along_each(_ifft, (-2, -1)),
    np.fft.fftn: _along_each(_fft, None),
    np.fft.ifftn: _along_each(_ifft, None),
}
RULES.update(_TRANSFORMS | {np.fft.rfft: _rfft})
COMPLEX_RULES.update(_TRANSFORMS)
RULES[np.fft.fftshift], RULES[np.fft.ifftshift] = _shift(1), _shift(-1)
