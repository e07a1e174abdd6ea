"""One bootstrap for many trades on one basket."""

from __future__ import annotations

from dataclasses import fields, replace
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from credit._errors import InputError
from credit._model import checks
from credit._model.basket import Basket
from credit._model.contracts import Swap
from credit._model.curves import Curves, QuoteSlopes, hazard_curves, quote_slopes
from credit._model.discount import DiscountCurve, Discounting
from credit._model.schedule import Clock
from credit._pricing.deal import Deal, make_deal


class SharedCurves:
    """A basket's curves and their slopes, worked out once for each calendar and then sliced.

    If some name cannot be bootstrapped, each trade bootstraps its own names. So a bad quote stops
    only the trades that depend on it.
    """

    def __init__(
        self, basket: Basket, discount: float | DiscountCurve, today: date | None, greeks: bool
    ) -> None:
        self.basket, self.discount, self.today = basket, discount, today
        self._wants_slopes = greeks and basket.hazard is None
        self._whole: dict[Clock, tuple[Curves | None, QuoteSlopes | None]] = {}

    def deal(self, swap: Swap) -> Deal:
        return self._with_slopes(
            make_deal(swap, self.basket, self.discount, self.today, self._curves)
        )

    def widened(self, deal: Deal, rows: NDArray[Any]) -> Deal:
        """The market of `deal` on other names, such as all those of a book."""
        curves = self._curves(self.basket, rows, deal.curves.clock, deal.curves.discounting)
        return self._with_slopes(replace(deal, rows=rows, curves=curves))

    def _curves(
        self, basket: Basket, rows: NDArray[Any], clock: Clock, discounting: Discounting
    ) -> Curves:
        if clock not in self._whole:
            try:
                curves = hazard_curves(basket, np.arange(len(basket.names)), clock, discounting)
                self._whole[clock] = curves, quote_slopes(curves) if self._wants_slopes else None
            except InputError:
                self._whole[clock] = None, None
        whole = self._whole[clock][0]
        return (
            hazard_curves(basket, rows, clock, discounting) if whole is None else _of(whole, rows)
        )

    def _with_slopes(self, deal: Deal) -> Deal:
        if (whole := self._whole[deal.curves.clock][1]) is not None:
            parts = (getattr(whole, each.name)[deal.rows] for each in fields(whole))
            is_whole = len(deal.rows) == len(whole.hazard)
            checks.store(deal, slopes=whole if is_whole else QuoteSlopes(*parts))
        return deal


def _of(curves: Curves, rows: NDArray[Any]) -> Curves:
    if len(rows) == len(curves.names):
        return curves
    return replace(
        curves,
        names=tuple(curves.names[row] for row in rows.tolist()),
        hazard=curves.hazard[rows],
        recovery=curves.recovery[rows],
        given=curves.given[rows],
        coupon=None if curves.coupon is None else curves.coupon[rows],
        flat=tuple(_of(each, rows) for each in curves.flat),
    )
