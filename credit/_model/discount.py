"""Discounting: the curve that a user gives, and its form on a time axis."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from credit._errors import InputError
from credit._model import checks, dates, rate_quotes
from credit._model.dates import Tenor
from credit._model.schedule import Clock

_MAX_RATE = 1.0
_MOST_DAYS_AHEAD = 7  # a curve may count from its spot date
_KINDS = ("zero_rates", "discount_factors", "par_rates")
_RATE_RULE = "rates are decimals between -1 and 1, so 3% is 0.03"


@dataclass(frozen=True)
class DiscountCurve:
    """A discount curve with flat forward rates between its pillars and past the last.

    pillars: years, tenors such as "6M", or dates, in any order.
    zero_rates: continuously compounded decimals, Act/365F, one per pillar; or else
    discount_factors: one per pillar; or else
    par_rates: deposit and swap quotes, one per tenor, from which the ISDA standard curve is built.
    instruments: "deposit", "swap" or "ois" for each par rate. If left out, those up to a year
        are deposits and the rest are swaps.
    swap_frequency, swap_day_count, deposit_day_count, spot_days: the par rates' conventions, by
        default those of US dollars. An OIS pays yearly on the deposits' day count.
    as_of: the curve's own date, if it may not be the valuation date. Pillars that are dates
        are then rebased to the valuation date, with a note.

    The `rate` Greek is to each par rate, or else to each pillar's zero rate, in the order given.
    """

    pillars: Sequence[Tenor]
    _: KW_ONLY
    zero_rates: Sequence[float] | None = None
    discount_factors: Sequence[float] | None = None
    par_rates: Sequence[float] | None = None
    instruments: Sequence[str] | None = None
    swap_frequency: int = 2
    swap_day_count: str = "30/360"
    deposit_day_count: str = "act/360"
    spot_days: int = 2
    # A curve read with its date still equals the same curve written without one.
    as_of: date | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        kinds = [kind for kind in _KINDS if getattr(self, kind) is not None]
        if len(kinds) != 1:
            raise InputError(
                "A DiscountCurve takes either zero_rates= or discount_factors= or par_rates=."
            )
        if isinstance(self.pillars, str) or not hasattr(self.pillars, "__len__"):
            raise InputError(f"pillars must be a list, not {self.pillars!r:.60}.")
        checks.check_count(len(self.pillars), checks.MAX_PILLARS, "discount pillars")
        pillars = tuple(map(dates.as_tenor, self.pillars))
        (kind,) = kinds
        values = checks.floats(getattr(self, kind), kind)
        if not pillars or values.shape != (len(pillars),):
            raise InputError(
                f"There are {len(pillars)} pillars and {kind} has shape {values.shape}. "
                "Give at least one pillar, and one number for each."
            )
        if kind == "discount_factors":
            good, rule = np.isfinite(values) & (values > 0), "it must be above 0"
        else:
            good, rule = np.abs(values) < _MAX_RATE, _RATE_RULE
        checks.require(good, values, lambda k: f"{kind} at {dates.tenor_label(pillars[k])}", rule)
        checks.store(self, pillars=pillars, **{kind: tuple(values.tolist())})
        if self.as_of is not None:
            checks.store(self, as_of=dates.as_date(self.as_of, "as_of"))
        self._check_conventions()
        if kind == "par_rates":
            self._check_instruments()
        elif self.instruments is not None:
            raise InputError("instruments= applies only with par_rates=.")

    def _check_conventions(self) -> None:
        for name in ("swap_day_count", "deposit_day_count"):
            checks.store(self, **{name: str(getattr(self, name)).lower()})
            checks.check_choice(getattr(self, name), rate_quotes.DAY_COUNTS, name)
        frequency = checks.whole(self.swap_frequency, "swap_frequency", 1)
        if 12 % frequency:
            raise InputError(f"swap_frequency must be 1, 2, 3, 4, 6 or 12, not {frequency}.")
        spot_days = checks.whole(self.spot_days, "spot_days", 0)
        checks.check_count(spot_days, _MOST_DAYS_AHEAD, "spot_days")
        checks.store(self, swap_frequency=frequency, spot_days=spot_days)

    def _check_instruments(self) -> None:
        tenors = [dates.tenor_label(pillar) for pillar in self.pillars]
        for tenor in tenors:
            if not tenor[:-1].isdigit():
                raise InputError(f"A par rate needs a tenor in whole days or months, not {tenor}.")
        usual = ["deposit" if dates.tenor_years(tenor) <= 1 else "swap" for tenor in tenors]
        kinds = usual if self.instruments is None else self.instruments
        kinds = [kinds] * len(tenors) if isinstance(kinds, str) else list(kinds)
        if len(kinds) != len(tenors):
            raise InputError(f"There are {len(tenors)} pillars and {len(kinds)} instruments.")
        for kind in kinds:
            checks.check_choice(kind, rate_quotes.INSTRUMENTS, "Each instrument")
        checks.store(self, pillars=tuple(tenors), instruments=tuple(kinds))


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
        rows, weights = np.arange(len(times)), np.zeros((len(times), len(self.times)))
        for pillars, weight in self._neighbours(times):
            weights[rows, pillars] += weight
        return weights

    def interpolate(self, rates: Any, times: NDArray[Any]) -> Any:
        """As `log_discount`, for rates along the last axis, with no matrix of weights."""
        (after, first), (before, second) = self._neighbours(times)
        return rates[..., after] * first + rates[..., before] * second

    def _neighbours(self, times: NDArray[Any]) -> list[tuple[NDArray[Any], NDArray[Any]]]:
        """The pillar after and the pillar before each time, with the weights of their rates."""
        order = np.argsort(self.times)
        knots = np.append(0.0, self.times[order])
        left = np.clip(np.searchsorted(knots, times) - 1, 0, len(order) - 1)
        share = (times - knots[left]) / (knots[left + 1] - knots[left])
        return [
            (order[left], -share * knots[left + 1]),
            (order[left - 1], (share - 1) * knots[left]),  # nothing from time zero
        ]


@dataclass(frozen=True)
class Discounting(Pillars):
    """The pillars with today's zero rates."""

    rates: NDArray[Any]  # one per pillar, or a single number for a flat rate
    slopes: NDArray[Any] | None = None  # of `rates` in the user's own, where those differ
    notes: tuple[str, ...] = ()

    def factor(self, time: float) -> float:
        return float(np.exp(self.log_discount(self.rates, np.array(time)))) if time else 1.0


def discounting(discount: float | DiscountCurve, clock: Clock) -> Discounting:
    if not isinstance(discount, DiscountCurve):
        rate = checks.number(discount, "discount (a rate or a DiscountCurve)")
        if abs(rate) >= _MAX_RATE:
            raise InputError(f"The discount rate is {rate:g}; {_RATE_RULE}.")
        return Discounting(np.ones(1), np.array(rate))
    today, as_of = clock.today, discount.as_of
    is_dated = any(isinstance(pillar, date) for pillar in discount.pillars)
    origin = (as_of or today) if is_dated else (today or as_of)
    if discount.par_rates is not None:
        if origin is None:
            raise InputError("Deposit and swap rates need dates, so the swap needs a trade_date.")
        curve = _from_par_rates(discount, origin)
    else:
        curve = _from_pillars(discount, Clock(origin))
    if as_of is None or as_of == today:
        return curve
    if today is None:
        note = f"The swap has no trade date, so it starts on the discount curve's date, {as_of}."
        return replace(curve, notes=(note,)) if is_dated else curve
    if is_dated:
        return _rebased(curve, as_of, today)
    note = (
        f"The discount curve is of {as_of}, but its tenors count from the valuation date {today}."
    )
    return replace(curve, notes=(note,))


def _from_pillars(curve: DiscountCurve, clock: Clock) -> Discounting:
    times = np.array([clock.time(pillar) for pillar in curve.pillars])
    _check_times(curve, times, clock.today)
    if curve.discount_factors is None:
        return Discounting(times, np.array(curve.zero_rates))
    rates = -np.log(curve.discount_factors) / times
    checks.require(
        np.abs(rates) < _MAX_RATE,
        rates,
        lambda k: f"The zero rate implied by the discount factor at {_label(curve, k)}",
        f"{_RATE_RULE}, and a discount factor is a decimal such as 0.97",
    )
    return Discounting(times, rates)


@functools.lru_cache(8)
def _from_par_rates(curve: DiscountCurve, today: date) -> Discounting:
    spot = dates.add_business_days(today, curve.spot_days, ())
    terms = {
        "deposit": (None, curve.deposit_day_count),
        "swap": (12 // curve.swap_frequency, curve.swap_day_count),
        "ois": (12, curve.deposit_day_count),
    }
    legs = [
        (rate_quotes.period_dates(spot, str(tenor), terms[kind][0]), terms[kind][1])
        for tenor, kind in zip(curve.pillars, curve.instruments or (), strict=True)
    ]
    times = np.array([dates.years_between(today, bounds[-1]) for bounds, _ in legs])
    _check_times(curve, times, today)
    quotes = np.array(curve.par_rates)
    rates, slopes = rate_quotes.zero_rates(today, legs, quotes, Pillars(times).weights)
    return Discounting(checks.frozen(times), checks.frozen(rates), checks.frozen(slopes))


def _rebased(curve: Discounting, as_of: date, today: date) -> Discounting:
    """The same forward rates, with a discount factor of 1 on `today`."""
    if (as_of - today).days > _MOST_DAYS_AHEAD:
        raise InputError(
            f"The discount curve is of {as_of}, after the valuation date {today}. Use a curve of "
            f"that day, or valuation_date={str(as_of)!r}."
        )
    shift = dates.years_between(as_of, today)
    ahead = curve.times[curve.times > shift]
    if not len(ahead):
        raise InputError(f"The discount curve of {as_of} ends by the valuation date {today}.")
    times = ahead - shift
    slopes = (curve.weights(np.array([shift])) - curve.weights(ahead)) / times[:, None]
    note = f"The discount curve is of {as_of}, and was rebased to the valuation date {today}."
    return Discounting(times, slopes @ curve.rates, slopes, (note,))


def _check_times(curve: DiscountCurve, times: NDArray[Any], origin: date | None) -> None:
    seen: dict[float, int] = {}
    for k, time in enumerate(times):
        if time <= 0:
            raise InputError(
                f"The discount pillar {_label(curve, k)} is not after the "
                f"{'curve' if curve.as_of else 'valuation'} date {origin}. Leave it out, or give "
                "the date from which the curve counts with as_of=."
            )
        if seen.setdefault(time, k) != k:
            first, second = _label(curve, seen[time]), _label(curve, k)
            raise InputError(f"The discount pillars {first} and {second} coincide. Drop one.")


def _label(curve: DiscountCurve, pillar: int) -> str:
    return dates.tenor_label(curve.pillars[pillar])
