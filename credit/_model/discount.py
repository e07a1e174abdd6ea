"""Discounting: the curve that a user gives, and its form on a time axis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from credit._errors import InputError
from credit._model import checks, dates
from credit._model.dates import Tenor
from credit._model.schedule import Clock

_MAX_RATE = 1.0
_RATE_RULE = "rates are decimals between -1 and 1, so 3% is 0.03"


@dataclass(frozen=True)
class DiscountCurve:
    """A discount curve with flat forward rates between its pillars and past the last.

    pillars: years, tenors such as "6M", or dates, in any order.
    zero_rates: continuously compounded decimals, Act/365F, one per pillar; or else
    discount_factors: from the valuation date, one per pillar.

    Either way, the `rate` Greek is to each pillar's zero rate, in the order given.
    """

    pillars: Sequence[Tenor]
    _: KW_ONLY
    zero_rates: Sequence[float] | None = None
    discount_factors: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if (self.zero_rates is None) == (self.discount_factors is None):
            raise InputError("A DiscountCurve takes either zero_rates= or discount_factors=.")
        if isinstance(self.pillars, str) or not hasattr(self.pillars, "__len__"):
            raise InputError(f"pillars must be a list, not {self.pillars!r:.60}.")
        checks.check_count(len(self.pillars), checks.MAX_PILLARS, "discount pillars")
        pillars = tuple(map(dates.as_tenor, self.pillars))
        kind = "discount_factors" if self.zero_rates is None else "zero_rates"
        values = checks.floats(getattr(self, kind), kind)
        if not pillars or values.shape != (len(pillars),):
            raise InputError(
                f"There are {len(pillars)} pillars and {kind} has shape {values.shape}. "
                "Give at least one pillar, and one number for each."
            )
        if self.zero_rates is None:
            good, rule = np.isfinite(values) & (values > 0), "it must be above 0"
        else:
            good, rule = np.abs(values) < _MAX_RATE, _RATE_RULE
        checks.require(good, values, lambda k: f"{kind} at {dates.tenor_label(pillars[k])}", rule)
        checks.store(self, pillars=pillars, **{kind: tuple(values.tolist())})


@dataclass(frozen=True)
class Pillars:
    """Where the zero rates stand in time. The log of a discount factor is linear in those rates."""

    times: NDArray[Any]  # in the user's order

    @property
    def kinks(self) -> NDArray[Any]:
        """The times at which the forward rate changes."""
        return np.sort(self.times)[:-1]

    def log_discount(self, rates: Any, times: NDArray[Any]) -> Any:
        """At plain `times`, for one flat rate or a rate per pillar, which may be on a tape."""
        if not rates.ndim:
            return rates * -times
        return (self.weights(np.ravel(times)) @ rates).reshape(np.shape(times))

    def weights(self, times: NDArray[Any]) -> NDArray[Any]:
        """The slopes of the log discount factors in the zero rates: times × pillars."""
        order = np.argsort(self.times)
        knots = np.append(0.0, self.times[order])
        left = np.clip(np.searchsorted(knots, times) - 1, 0, len(order) - 1)
        share = (times - knots[left]) / (knots[left + 1] - knots[left])
        rows = np.arange(len(times))
        weights = np.zeros((len(times), len(order)))
        weights[rows, order[left]] = -share * knots[left + 1]
        weights[rows, order[left - 1]] -= (1 - share) * knots[left]  # nothing from time zero
        return weights


@dataclass(frozen=True)
class Discounting(Pillars):
    """The pillars with today's zero rates."""

    rates: NDArray[Any]  # one per pillar, or a single number for a flat rate

    def factor(self, time: float) -> float:
        return float(np.exp(self.log_discount(self.rates, np.array(time)))) if time else 1.0


def discounting(discount: float | DiscountCurve, clock: Clock) -> Discounting:
    if not isinstance(discount, DiscountCurve):
        rate = checks.number(discount, "discount (a rate or a DiscountCurve)")
        if abs(rate) >= _MAX_RATE:
            raise InputError(f"The discount rate is {rate:g}; {_RATE_RULE}.")
        return Discounting(np.ones(1), np.array(rate))
    labels = [dates.tenor_label(pillar) for pillar in discount.pillars]
    times = np.array([clock.time(pillar) for pillar in discount.pillars])
    seen: dict[float, str] = {}
    for label, time in zip(labels, times, strict=True):
        if time <= 0:
            raise InputError(
                f"The discount pillar {label} is not after the valuation date {clock.today}. "
                "Leave it out: the discount factor is 1 on that date."
            )
        if time in seen:
            raise InputError(f"The discount pillars {seen[time]} and {label} coincide. Drop one.")
        seen[time] = label
    if discount.discount_factors is None:
        return Discounting(times, np.array(discount.zero_rates))
    rates = -np.log(discount.discount_factors) / times
    checks.require(
        np.abs(rates) < _MAX_RATE,
        rates,
        lambda k: f"The zero rate implied by the discount factor at {labels[k]}",
        f"{_RATE_RULE}, and a discount factor is a decimal such as 0.97",
    )
    return Discounting(times, rates)
