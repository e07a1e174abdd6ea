"""Two ways to decide what a derivative sees: smooth a jump, or hold a value fixed."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.active import Active
from .._core.operation import REQUIRE, STOP_GRADIENT
from .._numpy.elementwise import CHAIN, Elementwise
from .._numpy.labelled import labelled_like


def _cubic(u: Any) -> Any:
    return 0.5 + u * (0.75 - 0.25 * u * u)


_UNIT_STEP = Elementwise(
    "smooth_step",
    lambda x: _cubic(np.clip(x, -1.0, 1.0)),
    lambda y, x: CHAIN(0.75, np.maximum(1.0 - x * x, 0.0)),
    kernel=lambda k, x: _cubic(k.where(x < -1.0, -1.0, k.where(x > 1.0, 1.0, x))),
)


def smooth_step(x: Any, width: Any) -> Any:
    """A stand-in for `x > 0` that has a slope: 0 below `-width`, 1 above `width`, a cubic between.

    `width` is in the units of `x`. The bias of an expectation falls as `width²`, and the variance
    of its Greek grows as `1 / width`.
    """
    if isinstance(width, Active):  # a replay may bring another width
        message = "smooth_step needs a positive width."
        REQUIRE(np.greater(STOP_GRADIENT(width), 0), error=ValueError, message=message)
    elif not np.greater(width, 0).all():
        raise ValueError(f"smooth_step needs a positive width, but got {width}.")
    scaled = np.multiply(x, np.divide(1.0, width))
    return labelled_like(scaled, _UNIT_STEP(scaled))


def stop_gradient(x: Any) -> Any:
    """`x` with no derivative. Unlike `.value`, it stays on the tape, and replays recompute it."""
    return labelled_like(x, STOP_GRADIENT(x, by_user=True))
