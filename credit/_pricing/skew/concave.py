"""A smooth curve of expected loss that is increasing and concave wherever its points allow."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray


def interpolated(point: float, knots: NDArray[Any], values: Any, first_slope: Any) -> Any:
    """The curve at `point`. `values` and `first_slope`, that at the first knot, may be on a tape.

    Each piece is its chord plus a rational bump that gives it the slopes of its two knots. The
    bump is concave whenever those lie either side of the chord's slope. Where the points do not
    allow that, the piece is the chord. The curve ends flat, as no loss can pass the last knot.
    """
    widths = np.diff(knots)
    chords = (values[1:] - values[:-1]) / widths
    piece = int(np.searchsorted(knots, point)) - 1
    share = (point - knots[piece]) / widths[piece]
    on_chord = values[piece] + share * (values[piece + 1] - values[piece])
    above = (_slope_at(piece, chords, widths) if piece else first_slope) - chords[piece]
    below = chords[piece] - (_slope_at(piece + 1, chords, widths) if piece + 1 < len(widths) else 0)
    if above <= 0 or below <= 0:
        return on_chord
    bump = share * (1 - share) * above * below / (above * share + below * (1 - share))
    return on_chord + widths[piece] * bump


def _slope_at(knot: int, chords: Any, widths: NDArray[Any]) -> Any:
    """A slope is the chance that losses pass the knot. That decays, so the mean is geometric."""
    left, right = chords[knot - 1], chords[knot]
    if left <= 0 or right <= 0:
        return 0.0
    weight = widths[knot] / (widths[knot - 1] + widths[knot])
    return left**weight * right ** (1 - weight)
