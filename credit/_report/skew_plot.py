"""The correlation skew as a picture."""

from __future__ import annotations

from typing import Any

import numpy as np

from credit._report.skew import Skew

_POINTS_BETWEEN_QUOTES = 3


def draw_skew(skew: Skew) -> Any:
    """Base and compound correlations, beside the expected loss of each quoted layer."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 4.5), layout="constrained")
    left, right = figure.subplots(1, 2)
    knots = np.array([skew.quotes[0].attachment, *skew.detachments])
    steps = np.arange(1, (len(knots) - 1) * (_POINTS_BETWEEN_QUOTES + 1) + 1)
    points = np.interp(steps / (_POINTS_BETWEEN_QUOTES + 1), range(len(knots)), knots)
    left.plot(100 * points, [skew.at(each) for each in points], "C0-", label="base, interpolated")
    left.plot(100 * knots[1:], skew.base_correlation.mean, "C0o", label="base, quoted")
    bars = [
        (root.mean, 100 * quote.attachment, 100 * quote.detachment)
        for quote, roots in zip(skew.quotes, skew.compound_correlation, strict=True)
        for root in roots
        if quote.detachment in skew.detachments
    ]
    if bars:
        left.hlines(*zip(*bars, strict=True), colors="C1", linewidth=2, label="compound")
    left.set(title="Correlation skew", xlabel="Detachment, %", ylabel="Correlation")
    left.set(xlim=(0, None), ylim=(0, None))
    left.legend(frameon=False)

    per_unit = np.diff(skew.expected_loss.mean, prepend=0.0) / np.diff(knots)
    right.stairs(100 * per_unit, 100 * knots, baseline=None, linewidth=2)
    verdict = "\nthe quotes allow arbitrage: see the notes" * bool(skew.arbitrage)
    right.set(title=f"Discounted expected loss of each layer{verdict}", xlabel="Share of pool, %")
    right.set(ylabel="% of the layer", yscale="log" if per_unit.min() > 0 else "linear")
    return figure
