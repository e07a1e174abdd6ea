"""`calibrate`: checking a day's tranche quotes, and gathering what follows from them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from credit._errors import InputError
from credit._model import checks
from credit._model.basket import Basket
from credit._model.contracts import Tranche, clock_of
from credit._model.discount import DiscountCurve
from credit._pricing.deal import Deal
from credit._pricing.limits import check_size
from credit._pricing.options import Options
from credit._pricing.shared_curves import SharedCurves
from credit._report.skew import Point, Skew, is_index, quote_label
from tape import Estimate

from .bootstrap import Bootstrap
from .curve import BaseCurve

_SHARED_TERMS = (
    "maturity",
    "frequency",
    "accrued",
    "trade_date",
    "holidays",
    "weights",
    "defaulted",
)
_ROUNDING = 1e-9  # of the pool


def calibrate(
    quotes: Iterable[Tranche],
    basket: Basket,
    discount: float | DiscountCurve,
    *,
    threads: int | None = None,
) -> Skew:
    """The base correlations of an index's tranches, from which `price(..., skew=)` values any.

    quotes: tranches of one maturity, each fair at its `spread` and `upfront`. They run up from
        the equity without a gap. One from 0 to 1 is the index itself: every hazard is then scaled
        by one factor, so that the names add up to it.

    The basket's own correlation is ignored. A quote that no correlation reaches is refused, with
    the nearest that one does.
    """
    model = Calibration(quotes, basket, discount, Options(threads=threads).threads)
    solved, curve = model.solved, model.curve
    knots = solved.knots
    return Skew(
        quotes=model.quotes,
        detachments=tuple(model.quotes[number].detachment for number in solved.solved),
        base_correlation=_stacked(
            [solved.with_error(each.correlation, each.correlation_gradient) for each in knots]
        ),
        expected_loss=_stacked([each.legs.protection * model.left for each in knots]),
        index_factor=solved.with_error(solved.factor, solved.factor_gradient),
        arbitrage=curve.arbitrage,
        notes=(*model.deals[0].notes, *solved.notes, *curve.arbitrage),
        basket=basket,
        discount=model.deals[0].discount,
        _model=model,
    )


class Calibration:
    """The work behind a `Skew`. Each part is done when it is first needed."""

    def __init__(
        self, quotes: Any, basket: Basket, discount: float | DiscountCurve, threads: int | None
    ) -> None:
        self.quotes, self._threads = _checked(quotes), threads
        self._basket, self._discount = basket, discount

    @cached_property
    def deals(self) -> list[Deal]:
        shared = SharedCurves(self._basket, self._discount, None, greeks=False)
        deals = [shared.deal(quote) for quote in self.quotes]
        if np.count_nonzero(deals[0].cumulative_hazard * (1 - deals[0].curves.recovery)) < 2:
            raise InputError("Too few names can cause a loss for correlation to matter.")
        ends = [0.0]
        for quote, deal in zip(self.quotes, deals, strict=True):
            assert deal.pool is not None
            if np.abs(np.subtract(ends, deal.pool.attachment)).min() > _ROUNDING:
                raise InputError(
                    f"No quote ends at {quote.attachment * 100:g}%, where {quote_label(quote)} "
                    "starts. Base correlations are found from the equity up, so add the missing "
                    "tranche, or leave out those above the gap."
                )
            ends.append(deal.pool.detachment)
        return deals

    @cached_property
    def solved(self) -> Bootstrap:
        for deal in self.deals:
            check_size(deal, Options(estimator="integrated"))
        return Bootstrap(self.quotes, self.deals, self._threads)

    @cached_property
    def left(self) -> float:
        """The share of the original pool that survives."""
        quote, pool = self.quotes[0], self.deals[0].pool
        assert pool is not None
        outstanding = pool.outstanding * (quote.detachment - quote.attachment)
        return outstanding / (pool.detachment - pool.attachment)

    @cached_property
    def lost(self) -> float:
        """The share of the original pool that past defaults have cost."""
        pool = self.deals[0].pool
        assert pool is not None
        return self.quotes[0].detachment - pool.detachment * self.left

    @cached_property
    def curve(self) -> BaseCurve:
        return BaseCurve(self.solved, self.lost, self.left)

    def at(self, detachment: float) -> Point:
        return self.curve.at(detachment)

    @property
    def factor(self) -> tuple[float, NDArray[Any]]:
        return self.solved.factor, self.solved.factor_gradient

    @property
    def units(self) -> NDArray[Any]:
        return self.solved.units

    @cached_property
    def weights(self) -> Mapping[str, float]:
        deal = self.deals[0]
        assert deal.pool is not None
        return dict(zip(deal.curves.names, deal.pool.weights.tolist(), strict=True))

    @cached_property
    def compound(self) -> tuple[tuple[Estimate, ...], ...]:
        return tuple(map(self.solved.compound, range(len(self.quotes))))


def _checked(given: Any) -> tuple[Tranche, ...]:
    """In rising order, with the index last, and each as a purchase of notional 1."""
    if not isinstance(given, Iterable) or isinstance(given, str):
        raise InputError(f"quotes must be a list of Tranches, not {type(given).__name__}.")
    quotes = list(given.values() if isinstance(given, Mapping) else given)
    checks.check_count(len(quotes), checks.MAX_TRANCHE_QUOTES, "tranche quotes")
    if not quotes or not all(isinstance(quote, Tranche) for quote in quotes):
        raise InputError("quotes must be a list of Tranches. read_tranches makes one from a file.")
    quotes.sort(key=lambda quote: (quote.detachment, -quote.attachment))
    for before, quote in zip([None, *quotes], quotes, strict=False):
        label = quote_label(quote)
        if not isinstance(quote.spread, float):
            raise InputError(f"The {label} quote has a spread for each date. Give it one.")
        if before and before.detachment == quote.detachment and is_index(before) == is_index(quote):
            raise InputError(f"The {quote_label(before)} and {label} quotes end alike. Keep one.")
        for term in _SHARED_TERMS if before else ():
            if _term(quote, term) != _term(quotes[0], term):
                raise InputError(
                    f"The {quote_label(quotes[0])} and {label} quotes differ in their {term}. "
                    "Calibrate one maturity of one index at a time."
                )
    return tuple(replace(quote, notional=1.0, side="buyer") for quote in quotes)


def _term(quote: Tranche, term: str) -> Any:
    if term != "maturity":
        return getattr(quote, term)
    return clock_of(quote).schedule(quote.maturity, quote.frequency).maturity


def _stacked(entries: list[Estimate]) -> Estimate:
    axes = np.eye(len(entries))
    return sum(
        (each * axis for each, axis in zip(entries, axes, strict=True)), Estimate(0 * axes[0])
    )
