"""A swap, its basket and its discount curve on one time axis, as an estimator's `Problem`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from credit._errors import InputError
from credit._estimators.problem import Cashflows, Layer, MarketOf, Problem
from credit._model import contracts, labels
from credit._model.basket import Basket
from credit._model.contracts import CDS, NthToDefault, Swap, Tranche
from credit._model.curves import Curves, QuoteSlopes, hazard_curves, quote_slopes
from credit._model.discount import DiscountCurve, Pillars, discounting
from credit._model.pool import Pool, surviving_pool
from credit._model.schedule import Schedule

_YEARS_PAST_THE_CURVE = 1.0  # a standard 5Y contract runs for some months past a 5Y pillar


@dataclass(frozen=True)
class Deal:
    """The user's inputs, and what follows from them before any estimator runs."""

    swap: Swap
    basket: Basket
    discount: float | DiscountCurve
    schedule: Schedule
    spread: NDArray[Any]  # per period
    rows: NDArray[Any]  # the basket's names on which the swap still depends
    curves: Curves  # of those names
    pool: Pool | None = None  # for a tranche

    @cached_property
    def slopes(self) -> QuoteSlopes:
        return quote_slopes(self.curves)

    @property
    def past_defaults(self) -> int:
        return contracts.past_defaults(self.swap) if isinstance(self.swap, NthToDefault) else 0

    @property
    def nth(self) -> int:
        return self.swap.nth if isinstance(self.swap, NthToDefault) else 1

    @property
    def notional(self) -> float:
        """What is still outstanding, in money."""
        return self.swap.notional * (1.0 if self.pool is None else self.pool.outstanding)

    @property
    def size(self) -> float:
        """What turns the buyer's value per unit outstanding into the holder's value in money."""
        return self.notional if self.swap.side == "buyer" else -self.notional

    @property
    def upfront(self) -> tuple[float, float]:
        """What the buyer has still to pay for the trade itself, per unit notional, and when."""
        swap, clock = self.swap, self.curves.clock
        if not isinstance(swap, Tranche) or not swap.upfront:
            return 0.0, 0.0
        time = contracts.clock_of(swap).schedule(swap.maturity, swap.frequency).settlement
        if swap.trade_date is not None:
            time += clock.time(swap.trade_date)
        return (swap.upfront, max(time, 0.0)) if time > -1e-9 else (0.0, 0.0)

    @property
    def settlement_factor(self) -> float:
        return self.curves.discounting.factor(self.schedule.settlement)

    @property
    def rebate(self) -> float:
        """The accrued premium that the buyer gets back at settlement, per unit notional."""
        return float(self.spread[0]) * self.schedule.rebate

    @property
    def cumulative_hazard(self) -> NDArray[Any]:
        """Of each name at risk, up to the end of protection."""
        return self.curves.cumulative_hazard([self.schedule.end])[:, 0]

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed or changed in the market data."""
        basket, today = self.basket, self.curves.clock.today
        notes = [*basket.notes, *self.curves.discounting.notes]
        last, end = self.curves.discounting.times[-1], self.schedule.end
        if isinstance(self.discount, DiscountCurve) and end > last + _YEARS_PAST_THE_CURVE:
            notes.append(
                f"The discount curve ends at year {last:.3g} and the trade at year {end:.3g}, "
                "so its last forward rate is extended."
            )
        if today and basket.as_of and basket.as_of != today:
            side = "before" if basket.as_of < today else "after"
            notes.append(f"The quotes are of {basket.as_of}, {side} the valuation date {today}.")
        if basket.conventional:
            coupons = " or ".join(f"{each * 1e4:g}" for each in np.unique(basket.coupon[self.rows]))
            notes.append(
                f"Each conventional spread stands for its upfront on a flat curve, at a coupon of "
                f"{coupons} bp. Greeks to the quotes are to those spreads."
            )
        return tuple(notes)

    def checked_rank(self, rank: int) -> int:
        """A rank counts past defaults, as `NthToDefault.nth` does."""
        count = len(self.rows)
        if not 0 < rank - self.past_defaults <= count:
            past = f" and {self.past_defaults} past defaults" if self.past_defaults else ""
            raise InputError(
                f"nth is {rank}, but with {count} names{past} the rank must be from "
                f"{self.past_defaults + 1} to {self.past_defaults + count}."
            )
        return rank

    def problem(self, ranks: Sequence[int]) -> Problem:
        count, curves, schedule = len(self.rows), self.curves, self.schedule
        edges, pool = schedule.edges.copy(), self.pool
        edges[-1] = schedule.end
        paid = float(self.swap.accrued)
        accrual_rate = np.full(len(self.spread), paid * schedule.accrual_rate)
        correlation = self.basket.correlation_matrix
        if count < len(correlation):
            correlation = correlation[np.ix_(self.rows, self.rows)]
        return Problem(
            ranks=tuple(self.checked_rank(rank) - self.past_defaults for rank in ranks),
            cashflows=Cashflows(
                edges=edges,
                payment=schedule.payment,
                fraction=schedule.fraction,
                spread=self.spread,
                accrued=paid * schedule.accrued,
                accrual_rate=accrual_rate,
            ),
            correlation=correlation,
            degrees_of_freedom=self.basket.degrees_of_freedom,
            hazard_times=curves.times,
            discount_times=curves.discounting.kinks,
            inputs={
                "hazard": curves.hazard,
                "recovery": curves.recovery,
                "rate": curves.discounting.rates,
            },
            market=MarketOf(Pillars(curves.discounting.times)),
            layer=None if pool is None else Layer(pool.weights, pool.attachment, pool.detachment),
        )


def make_deal(
    swap: Swap,
    basket: Basket,
    discount: float | DiscountCurve,
    valuation_date: date | None,
    curves_of: Callable[..., Curves] = hazard_curves,  # a book's trades share one bootstrap
) -> Deal:
    if not isinstance(swap, Swap) or not isinstance(basket, Basket):
        raise InputError(
            "Give an NthToDefault, a Tranche or a CDS first and a Basket second, "
            f"not {type(swap).__name__} and {type(basket).__name__}."
        )
    clock = contracts.clock_of(swap, valuation_date)
    schedule, spread = contracts.remaining_premiums(swap, clock)
    if isinstance(swap, Tranche):
        terms = swap.attachment, swap.detachment, swap.weights, swap.defaulted
        pool = surviving_pool(*terms, basket.names, basket.recovery)
        rows = pool.rows
    else:
        pool, rows = None, _rows_at_risk(swap, basket.names)
    curves = curves_of(basket, rows, clock, discounting(discount, clock))
    discount = discount if isinstance(discount, DiscountCurve) else float(discount)
    return Deal(swap, basket, discount, schedule, spread, rows, curves, pool)


def _rows_at_risk(swap: NthToDefault | CDS, names: tuple[str, ...]) -> NDArray[Any]:
    rows = np.arange(len(names))
    if isinstance(swap, CDS):
        if swap.name is not None:
            return rows[labels.positions(names, [swap.name], "the basket")]
        if len(names) > 1:
            raise InputError(f"The basket has {len(names)} names, so give the CDS a name=.")
    elif swap.defaulted and not isinstance(swap.defaulted, int):
        rows = np.delete(rows, labels.positions(names, swap.defaulted, "the basket"))
        if not len(rows):
            raise InputError("Every name in the basket has defaulted. Nothing is left to price.")
    if isinstance(swap, NthToDefault) and swap.names is not None:
        rows = np.intersect1d(rows, labels.positions(names, swap.names, "the basket"))
        if not len(rows):
            raise InputError("Every name of the swap has defaulted. Nothing is left to price.")
    return rows
