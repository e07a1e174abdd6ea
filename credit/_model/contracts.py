"""The contracts: an nth-to-default swap, a tranche, and the single-name CDS that hedges them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from credit._errors import InputError
from credit._model import checks, dates, labels
from credit._model.dates import Tenor
from credit._model.pool import checked_defaults, checked_weights
from credit._model.schedule import Clock, Schedule

MAX_SPREAD = 10.0
_THINNEST = 1e-6  # of the pool; the figures of a thinner tranche would be lost to rounding
SPREAD_RULE = "spreads are decimals from 0 to 10, so 100 bp is 0.01"


@dataclass(frozen=True)
class NthToDefault:
    """A swap that pays the loss on the nth default in a basket, against a running premium.

    nth: the rank of the default that triggers it, counting those in `defaulted`.
    maturity: years, a tenor such as "5Y", or a date.
    spread: the premium per year as a decimal (100 bp is 0.01), or one per premium date.
    frequency: premium dates per year.
    accrued: whether the premium since the last date is paid at default.
    trade_date: with it the swap follows the ISDA standard dates; without, year fractions.
    notional: in money; every amount in a result scales with it.
    side: "buyer" or "seller" of protection.
    holidays: dates that are not business days, besides weekends.
    defaulted: the basket's names that have already defaulted, or the number of past defaults
        among names that the basket no longer lists.
    names: those of the basket that the swap is written on; all of them if left out.
    """

    nth: int
    maturity: Tenor
    spread: float | Sequence[float]
    frequency: int = 4
    accrued: bool = True
    _: KW_ONLY
    trade_date: date | None = None
    notional: float = 1.0
    side: str = "buyer"
    holidays: Sequence[date] = ()
    defaulted: int | Sequence[str] = ()
    names: Sequence[str] | None = None

    def __post_init__(self) -> None:
        _check_terms(self)
        defaulted: Any = [self.defaulted] if isinstance(self.defaulted, str) else self.defaulted
        if isinstance(defaulted, Iterable):
            defaulted = tuple(dict.fromkeys(map(str, defaulted)))
        else:
            defaulted = checks.whole(defaulted, "defaulted", 0)
        checks.store(self, nth=checks.whole(self.nth, "nth", 1), defaulted=defaulted)
        if self.names is not None:
            checks.store(self, names=labels.checked_names(self.names))
            if not isinstance(defaulted, int):
                labels.positions(self.names or (), defaulted, "the swap's list of names")
        if past_defaults(self) >= self.nth:
            raise InputError(
                f"The swap has already triggered: nth is {self.nth}, and defaulted counts "
                f"{past_defaults(self)}. Nothing is left to price."
            )


@dataclass(frozen=True)
class CDS:
    """A single-name credit default swap, which `price` values in closed form.

    The terms are those of `NthToDefault`. `name` picks the reference name from a basket of
    several.
    """

    maturity: Tenor
    spread: float | Sequence[float]
    frequency: int = 4
    accrued: bool = True
    _: KW_ONLY
    trade_date: date | None = None
    notional: float = 1.0
    side: str = "buyer"
    holidays: Sequence[date] = ()
    name: str | None = None

    def __post_init__(self) -> None:
        _check_terms(self)
        checks.store(self, name=None if self.name is None else str(self.name))


@dataclass(frozen=True)
class Tranche:
    """Protection on a pool's losses between two points, against a premium on what is left.

    attachment, detachment: shares of the original pool, as decimals (3% is 0.03). Losses eat the
        pool from the bottom, and recoveries retire it from the top.
    weights: the names' notionals in the pool, in any unit: one for each of the basket's names,
        or a mapping in which a name that is left out has none. Equal if left out.
    upfront: the clean amount that the buyer pays at the trade's settlement, as a decimal of the
        outstanding notional. The value is net of it until then.
    notional: the tranche's own original notional, in money.
    defaulted: the pool's names that have already defaulted, at the basket's recoveries, or
        `{name: recovery}`. The basket need not list one that is in both that and `weights`.

    The other terms are those of `NthToDefault`.
    """

    attachment: float
    detachment: float
    maturity: Tenor
    spread: float | Sequence[float]
    frequency: int = 4
    accrued: bool = True
    _: KW_ONLY
    weights: Sequence[float] | Mapping[str, float] | None = None
    upfront: float = 0.0
    trade_date: date | None = None
    notional: float = 1.0
    side: str = "buyer"
    holidays: Sequence[date] = ()
    defaulted: Sequence[str] | Mapping[str, float] = ()

    def __post_init__(self) -> None:
        low = checks.number(self.attachment, "attachment")
        high = checks.number(self.detachment, "detachment")
        if not 0 <= low < high <= 1:
            raise InputError(
                f"The attachment is {low:g} and the detachment {high:g}. They are shares of the "
                "pool from 0 to 1 (3% is 0.03), and the detachment must be the larger."
            )
        if high - low < _THINNEST:
            raise InputError(
                f"The tranche is {high - low:.3g} of the pool thick, and the limit is "
                f"{_THINNEST:g}. Widen it."
            )
        upfront = checks.number(self.upfront, "upfront")
        if abs(upfront) > 1:
            raise InputError(
                f"upfront is {upfront:g}; it is a decimal between -1 and 1, so 5 points is 0.05."
            )
        _check_terms(self)
        checks.store(
            self,
            attachment=low,
            detachment=high,
            upfront=upfront,
            weights=checked_weights(self.weights),
            defaulted=checked_defaults(self.defaulted),
        )


Swap = NthToDefault | Tranche | CDS


def past_defaults(swap: NthToDefault) -> int:
    return swap.defaulted if isinstance(swap.defaulted, int) else len(swap.defaulted)


def signed_notional(swap: Swap) -> float:
    """What turns the buyer's value per unit into the holder's value in money."""
    return swap.notional if swap.side == "buyer" else -swap.notional


def clock_of(swap: Swap, valuation_date: date | None = None) -> Clock:
    if valuation_date is None:
        return Clock(swap.trade_date, frozenset(swap.holidays))
    today = dates.as_date(valuation_date, "valuation_date")
    if swap.trade_date is None:
        raise InputError("A valuation_date needs a swap with a trade_date.")
    if today < swap.trade_date:
        raise InputError(f"valuation_date {today} is before the trade_date {swap.trade_date}.")
    return Clock(today, frozenset(swap.holidays))


def remaining_premiums(swap: Swap, clock: Clock) -> tuple[Schedule, NDArray[Any]]:
    """The periods still to be paid, and the spread of each."""
    maturity = swap.maturity
    if swap.trade_date is not None:
        maturity = dates.standard_maturity(swap.trade_date, maturity)
    schedule = clock.schedule(maturity, swap.frequency)
    periods = len(schedule.payment)
    if isinstance(swap.spread, tuple):
        return schedule, np.array(swap.spread[-periods:])
    return schedule, np.full(periods, swap.spread)


def _check_terms(swap: Swap) -> None:
    checks.check_choice(swap.side, ("buyer", "seller"), "side")
    if isinstance(swap.holidays, str) or not isinstance(swap.holidays, Iterable):
        raise InputError(f"holidays must be a list of dates, not {swap.holidays!r:.60}.")
    holidays = list(swap.holidays)
    checks.check_count(len(holidays), checks.MAX_HOLIDAYS, "holidays")
    try:
        maturity = dates.as_tenor(swap.maturity)
    except InputError as error:
        raise InputError(f"maturity: {error}") from None
    checks.store(
        swap,
        maturity=maturity,
        frequency=checks.whole(swap.frequency, "frequency", 1),
        accrued=checks.flag(swap.accrued, "accrued"),
        notional=checks.positive(swap.notional, "notional (side= gives the direction)"),
        holidays=tuple(sorted({dates.as_date(day, "Each holiday") for day in holidays})),
    )
    if swap.trade_date is not None:
        checks.store(swap, trade_date=dates.as_date(swap.trade_date, "trade_date"))
        if 12 % swap.frequency:
            raise InputError(
                f"With a trade_date, frequency must be 1, 2, 3, 4, 6 or 12, not {swap.frequency}."
            )
    elif holidays:
        raise InputError("holidays apply only to a swap with a trade_date.")
    periods = len(clock_of(swap).schedule(maturity, swap.frequency).payment)
    checks.store(swap, spread=_checked_spread(swap.spread, periods))


def _checked_spread(spread: Any, periods: int) -> float | tuple[float, ...]:
    if type(spread) is float and 0 <= spread <= MAX_SPREAD:
        return spread
    values = checks.floats(spread, "spread")
    if values.ndim and values.shape != (periods,):
        raise InputError(
            f"spread has shape {values.shape}, but the swap has {periods} premium dates. "
            "Give one number, or one per date."
        )
    checks.require(
        (values >= 0) & (values <= MAX_SPREAD),
        values,
        lambda *index: "spread" + "".join(f"[{each}]" for each in index),
        SPREAD_RULE,
    )
    return tuple(values.tolist()) if values.ndim else float(values)
