"""The life of a swap as slots of time, from which each point draws its own.

Names that move together can make the law of the defaults kink or jump in time, which no fixed grid
would integrate without bias. The cash flows are smooth within a short cell, so a slot needs only
the mean of that law over it. Slots alternate: a cell, then the instant at which it ends.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..problem import Market, Problem

_EVEN_CELLS = 64
_DEFAULTS_IN_FIRST_CELL = 0.01
_PILOT_TIMES = 24


@dataclass(frozen=True)
class Timeline:
    cuts: NDArray[Any]  # between the cells, from 0 to the end of protection
    hazard_times: NDArray[Any]

    @classmethod
    def of(cls, problem: Problem) -> Timeline:
        edges, hazard = problem.cashflows.edges, problem.inputs["hazard"]
        end, rate = edges[-1], hazard.sum(axis=0).max()
        # Cells shrink towards time 0, where a distressed basket triggers.
        halvings = math.log2(max(end * rate / _DEFAULTS_IN_FIRST_CELL, _EVEN_CELLS))
        early = end * 2 ** -np.arange(4.5, halvings, 0.5)
        even = np.linspace(0, end, _EVEN_CELLS + 1)
        cuts = np.concatenate([edges, even, early, problem.hazard_times, problem.discount_times])
        return cls(np.unique(cuts.clip(0, end)), problem.hazard_times)

    @property
    def bounds(self) -> NDArray[Any]:
        """Slot k runs from entry k to entry k + 1."""
        return self.cuts.repeat(2)[1:]

    def exposure(self, times: NDArray[Any]) -> NDArray[Any]:
        """Segments × times: the cumulative hazard is hazard @ exposure."""
        lengths = np.append(np.diff(self.hazard_times), np.inf)
        return np.clip(times - self.hazard_times[:, None], 0, lengths[:, None])

    def relative_error(self, discount: NDArray[Any]) -> float:
        """Of taking the cash flows as even within each cell, given the `discount` at the bounds."""
        steepest = np.abs(np.diff(np.log(discount[:-1]))).max()
        return max(float(steepest), 1e-3) / (4 * _EVEN_CELLS)

    def cumulative(self, hazard: NDArray[Any]) -> Callable[[NDArray[Any]], NDArray[Any]]:
        return lambda times: hazard @ self.exposure(times)

    def legs(self, problem: Problem, market: Market) -> tuple[Any, Any, Any]:
        """At each bound, for a trigger then: its discount factor, and the premium and annuity
        paid. The last bound stands for no trigger, and its discount factor is zero."""
        flows, times = problem.cashflows, self.bounds[:-1]
        period = (np.searchsorted(flows.edges, self.cuts[:-1], side="right") - 1).repeat(2)
        discount = np.exp(market.log_discount(times))
        coupons = np.exp(market.log_discount(flows.payment)) * flows.fraction
        accrued = flows.accrued[period] + flows.accrual_rate[period] * (times - flows.edges[period])

        def paid(spread: NDArray[Any]) -> Any:
            so_far = np.cumsum(np.concatenate([[0.0], coupons * spread]))
            on_trigger = so_far[period] + spread[period] * accrued * discount
            return np.concatenate([on_trigger, so_far[-1:]])

        return np.concatenate([discount, [0.0]]), paid(flows.spread), paid(flows.spread**0)


class Aim(NamedTuple):
    """How the points are spread over the slots. None of it biases the result."""

    timeline: Timeline
    chances: NDArray[Any]  # of each slot to be drawn
    guess: NDArray[Any]  # of the payoff's mean in each slot

    @classmethod
    def of(
        cls,
        timeline: Timeline,
        pilot: Callable[[NDArray[Any]], NDArray[Any]],
        stake: NDArray[Any],
        on_triggers: float = 0.0,
    ) -> Aim:
        """`pilot` roughly gives the payoff's mean at any times. `stake` is the value that rests on
        that mean in each slot, and `on_triggers` the value that rests on its rise."""
        bounds = timeline.bounds
        times, middles = (
            np.geomspace(bounds[1], bounds[-1], _PILOT_TIMES),
            bounds[:-1] + np.diff(bounds) / 2,
        )
        means, logs = pilot(times).clip(1e-300, 1), np.log(times)
        at_bounds, guess = (
            np.exp(np.interp(np.log(each.clip(1e-300)), logs, np.log(means)))
            for each in (bounds, middles)
        )
        # The pilot starts at the end of the first cell, across which the mean rises from nothing.
        at_bounds[0], guess[0] = 0.0, guess[0] / 2
        # The Greeks come from the edge of the trigger, which is the mean's slope in log time.
        edge = np.interp(middles, times, np.abs(np.gradient(means, logs)))
        rises = np.abs(np.diff(at_bounds))
        # Recovery Greeks come from the times of the triggers, and no slot that counts is left out.
        chances = 0.55 * _shares(stake * edge + on_triggers * rises) + 0.2 * _shares(rises)
        chances += 0.1 * _shares(stake) + 0.1 * _shares(np.diff(bounds))
        # Maturity gets a whole number of sixteenths, which Sobol points fill exactly.
        last = min(math.ceil(16 * chances[-1] / chances.sum() + 0.5), 15) / 16
        chances = np.append((1 - last) * _shares(chances[:-1]), last)
        return cls(timeline, chances, guess * (guess > 1e-200))

    def draw(self, uniform: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        """A slot by its chance, and a time that is uniform in it."""
        starts, bounds = np.cumsum(self.chances) - self.chances, self.timeline.bounds
        drawn = np.flatnonzero(self.chances)
        slots = drawn[np.searchsorted(starts[drawn[1:]], uniform, side="right")]
        within = np.clip((uniform - starts[slots]) / self.chances[slots], 0, 1)
        return slots, bounds[slots] + within * np.diff(bounds)[slots]

    def sums(
        self, slots: NDArray[Any], weights: NDArray[Any], payoff: NDArray[Any]
    ) -> NDArray[Any]:
        """The payoff's sum in each slot, as if every point had drawn that slot.

        Only its distance from the guess is sampled, so the draw of the times adds little noise.
        """
        misses = weights * (payoff - self.guess[slots]) / self.chances[slots]
        return weights.sum() * self.guess + np.bincount(slots, misses, len(self.chances))


def _shares(sizes: NDArray[Any]) -> NDArray[Any]:
    return sizes / max(sizes.sum(), 1e-300)
