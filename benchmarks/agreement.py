"""A time counts only if the contenders give the same answers."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from .jobs import Estimates


def means(estimates: Estimates) -> dict[str, ArrayLike]:
    return {key: mean for key, (mean, _) in estimates.items()}


def check_digits(found: Mapping[str, ArrayLike], ours: Mapping[str, ArrayLike], who: str) -> None:
    """For the same inputs and the same normals, where only rounding may differ."""
    for key, expected in ours.items():
        gap, size = np.abs(np.subtract(found[key], expected)).max(), np.abs(expected).max()
        assert gap <= 1e-9 * size, f"{who} is off by {gap:.3g} in {key}, whose size is {size:.3g}"


def check_within_errors(
    found: Mapping[str, ArrayLike],
    ours: Estimates,
    who: str,
    their_errors: Callable[[], Mapping[str, ArrayLike]] | None = None,
) -> None:
    """For two independent runs of as many paths, whose errors are usually alike.

    They are not where a Greek has a heavy tail, as that through Euler's √v has: one path can move
    a run's mean and its error together. `their_errors` is slow, so it is called only then.
    """
    for key, (mean, stderr) in ours.items():
        gap, own = np.linalg.norm(np.subtract(found[key], mean)), np.linalg.norm(stderr)
        error = 2**0.5 * own
        if gap > 4 * error and their_errors:
            error = np.hypot(own, np.linalg.norm(their_errors()[key]))
        assert gap <= 4 * error, f"{who} is off by {gap:.3g} in {key}, whose error is {error:.3g}"
