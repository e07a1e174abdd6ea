"""The nth-to-default swap on its names' boundaries.

With G the probability of a trigger by each time, the swap is worth

    Σ on_trigger × G + Σ (its recovery's shortfall × discount × a name's density of triggering)

less all the premiums. G pays a middling recovery, and the second sum each name's difference.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from tape import native

from ..integrated.valuation import Figures, Valuation
from ..problem import Problem
from . import holding
from .counting import Count, count_on_boundaries
from .holding import Wanted, run_kernel
from .job import Job, legs_in_time, spaces
from .points import Cumulative, Space, whole_copula
from .timeline import Aim

_RESOLVED = 0.01  # the shortest stretch of time that the points resolve, as a share of the time
# Under a t copula a distressed name's threshold grows exponentially. Its drift would then spread
# the name's density back over times at which it has long since defaulted.
_MOST_DRIFT = 0.25
_PILOT_POINTS, _LINE_POINTS = 48, 512


@dataclass(frozen=True)
class Swap:
    rank: int
    space: Space
    aim: Aim
    depth: int  # as in `holding.Paths`
    stride: int
    pays_by_name: bool


def cost(problem: Problem, rank: int, greeks: bool) -> tuple[float, int, int]:
    """The rough seconds at each point, the stride of the pairs, and how many names to hold."""
    names, pays_by_name = len(problem.correlation), bool(np.ptp(problem.inputs["recovery"]))
    order, depth = min(rank, names + 1 - rank), 2 if greeks else int(pays_by_name)
    each = 1e-9 * (names * (0.4 + 0.35 * order) + 12 * order + 10)
    each_pair = 2 * each + 3e-9 * names if pays_by_name else each
    return *holding.cost(names, depth, each, each_pair), depth


def job(valuation: Valuation, rank: int) -> Job:
    market, (timeline, discount, premium, annuity) = valuation.market, valuation.once(legs_in_time)
    cumulative, recovery = timeline.cumulative(market.hazard.value), market.recovery.value
    loss, end = 1 - (recovery.min() + recovery.max()) / 2, timeline.cuts[-1:]
    on_trigger = -np.diff(loss * discount - premium)
    on_annuity, on_protection = -np.diff(annuity.value), -loss * np.diff(discount.value)
    in_slot = (discount[:-1] + discount[1:]) / 2 * np.diff(timeline.bounds)

    def evenness(space: Space) -> float:
        """The line that leaves G furthest from 0 and 1 leaves it the least variance."""
        chances = _pilot(space, rank, cumulative, _LINE_POINTS, end).clip(0, 1)
        return float(np.mean((chances * (1 - chances)) ** 0.25))

    def pilot(times: NDArray[Any]) -> NDArray[Any]:
        return _pilot(space, rank, cumulative, _PILOT_POINTS, times).mean(axis=1)

    choices = valuation.once(spaces)
    space = max(choices, key=evenness) if len(choices) > 1 else choices[0]
    stake = np.abs(on_trigger.value) + loss * np.abs(on_annuity) / (4 * annuity.value[-1] + 1e-9)
    aim = Aim.of(timeline, pilot, stake, np.ptp(recovery))
    seconds, stride, depth = cost(valuation.problem, rank, valuation.greeks)
    swap = Swap(rank, space, aim, depth, stride, bool(np.ptp(recovery)))
    arguments = valuation.pairs, market.hazard, 1 - loss - market.recovery, on_trigger, in_slot
    can_trigger = np.count_nonzero(cumulative(end)) >= rank

    def legs_of(means: tuple[Any, ...]) -> Figures:
        trigger, by_name = (each * can_trigger for each in means[1:])
        return {
            "value": means[0] - premium[-1],
            "protection": (trigger @ on_protection)[:, None] + by_name,
            "annuity": (trigger @ on_annuity)[:, None] + annuity.value[-1],
            "trigger_probability": trigger[:, -1:],
        }

    return Job((functools.partial(default_boundaries, swap), *arguments), legs_of, space, seconds)


def default_boundaries(
    swap: Swap,
    z: NDArray[Any],
    weights: NDArray[Any],
    pairs: NDArray[Any],
    hazard: NDArray[Any],
    shortfall: NDArray[Any],
    on_trigger: NDArray[Any],
    in_slot: NDArray[Any],
) -> tuple[Any, ...]:
    """Both sums and their adjoints, then G by slot and the second sum alone.

    The correlations in `pairs` act through the copula's loadings.
    """
    aim, timeline = swap.aim, swap.aim.timeline
    slots, times = aim.draw(special.ndtr(z[0]))
    drawn = swap.space.draw(z, times, timeline.cumulative(hazard))
    segments = np.searchsorted(timeline.hazard_times, timeline.bounds[slots], side="right") - 1
    weight = weights * drawn.ratios / aim.chances[slots]
    speeds, paid = hazard.take(segments, axis=1) * drawn.slopes, weight * in_slot[slots]
    wanted = Wanted(weight * on_trigger[slots], swap.depth, swap.stride)
    if swap.pays_by_name:
        wanted = wanted._replace(
            payouts=shortfall[:, None] * speeds * paid,
            drifts=np.minimum(speeds * (_RESOLVED * times * (paid > 0)), _MOST_DRIFT),
            draws=special.ndtr(z[-1, :: native.WIDTH]),
        )
    count = Count.of(len(hazard), swap.rank)
    found = run_kernel(count_on_boundaries, count, swap.space.covariance, drawn, wanted)

    trigger, densities = aim.sums(slots, weights, found.mean * drawn.ratios), found.by_name * speeds
    on_shortfall = densities @ paid
    by_name = on_shortfall[None] @ shortfall
    value = on_trigger @ trigger + by_name
    if swap.depth < 2:
        return value, None, trigger, by_name
    # A hazard moves the thresholds, and in the second sum also the speed at which they rise.
    on_speeds = found.by_name * shortfall[:, None] * paid
    on_cumulative = found.adjoints * drawn.slopes + on_speeds * speeds * drawn.bends
    on_hazard = on_cumulative @ timeline.exposure(times).T
    on_hazard += (on_speeds * drawn.slopes) @ (segments[:, None] == np.arange(hazard.shape[1]))
    on_slot = np.bincount(slots, weight * (shortfall @ densities), len(trigger))
    return value, (found.pairs, on_hazard, on_shortfall, trigger, on_slot), trigger, by_name


def _pilot(
    space: Space, rank: int, cumulative: Cumulative, points: int, times: NDArray[Any]
) -> NDArray[Any]:
    """G, as times × points."""
    drawn, count = space.pilot(times, points, cumulative), Count.of(space.copula.names, rank)
    found = run_kernel(count_on_boundaries, count, space.covariance, drawn, Wanted(drawn.ratios))
    return (found.mean * drawn.ratios).reshape(len(times), points)


@functools.cache
def load_kernel() -> None:
    """On a small case, so that compiling is off a run's clock and within reach of Ctrl-C."""
    space = Space(whole_copula(np.eye(1), None), np.ones(1))
    _pilot(space, 1, np.atleast_2d, native.WIDTH, np.ones(1))
