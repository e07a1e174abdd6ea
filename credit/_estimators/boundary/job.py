"""What a contract gives the boundary estimator to run, and the set-up that contracts share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from ..integrated.valuation import Figures, Valuation
from .points import Space, lines
from .timeline import Timeline


class Job(NamedTuple):
    pricer: tuple[Any, ...]  # that of a `native.Expectation`, then its arguments
    legs_of: Callable[[tuple[Any, ...]], Figures]  # from its means; the value is on the tape
    space: Space
    seconds_per_point: float


def legs_in_time(valuation: Valuation) -> tuple[Timeline, Any, Any, Any]:
    timeline = Timeline.of(valuation.problem)
    return timeline, *timeline.legs(valuation.problem, valuation.market)


def spaces(valuation: Valuation) -> list[Space]:
    """One for each line that is worth a trial. The first follows the largest factor."""
    timeline, copula = valuation.once(legs_in_time)[0], valuation.copula
    at_risk = timeline.cumulative(valuation.market.hazard.value)(timeline.cuts[-1:])[:, 0] > 0
    return [Space(copula, line) for line in lines(copula, at_risk | ~at_risk.any())]
