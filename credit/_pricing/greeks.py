"""From an estimator's Greeks to the user's: all names, the full matrix, and through to quotes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from credit._estimators.problem import pair_numbers, pair_order
from credit._model.curves import QuoteSlopes
from credit._pricing.deal import Deal
from credit._report.skew import SKEW_GREEKS
from tape import Estimate


class Greeks(Mapping[str, Estimate]):
    """Greeks by name. The pairs are laid out as a matrix only when it is first read.

    With its bins, that matrix is by far the largest thing in a result.
    """

    def __init__(
        self, pairs: Estimate, rows: NDArray[Any], count: int, others: dict[str, Estimate]
    ) -> None:
        """`pairs` are those of the names in `rows`, in a basket of `count`."""
        self.pairs, self.others = pairs, others
        self._rows, self._count = rows, count
        self._laid_out: dict[str, Estimate] = {}

    def __getitem__(self, key: str) -> Estimate:
        if key not in _FROM_PAIRS:
            return self.others[key]
        if key not in self._laid_out:
            self._laid_out[key] = from_pairs(key, self.pairs, *self.sides, self._count)
        return self._laid_out[key]

    @property
    def sides(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """The places in the basket of each pair's first name, and of its second."""
        first, second = pair_order(len(self._rows))
        return self._rows[first], self._rows[second]

    def __iter__(self) -> Iterator[str]:
        return iter((*_FROM_PAIRS, *self.others))

    def __len__(self) -> int:
        return len(_FROM_PAIRS) + len(self.others)

    def __repr__(self) -> str:
        return repr(dict(self))


def user_greeks(deal: Deal, raw: Mapping[str, Estimate]) -> Greeks:
    """`raw` is per unit notional, for the buyer, over the names at risk, without the rebate."""
    size = deal.size
    if size != 1:
        raw = {key: greek * size for key, greek in raw.items()}
    hazard, recovery, rate = raw["hazard"], raw["recovery"], raw["rate"]
    if deal.rebate:
        discounting = deal.curves.discounting
        slopes = discounting.weights(np.array([deal.schedule.settlement])).reshape(rate.shape)
        rate = rate + size * deal.rebate * deal.settlement_factor * slopes
    upfront, when = deal.upfront
    if upfront and when:
        discounting = deal.curves.discounting
        slopes = discounting.weights(np.array([when])).reshape(rate.shape)
        rate = rate - size * upfront * discounting.factor(when) * slopes
    rate = to_given_rates(deal, rate)
    greeks = {
        "parallel_correlation": raw["pairs"].sum(),
        "hazard": on_all_names(deal, hazard if deal.basket.tenors else hazard[:, 0]),
        "recovery": on_all_names(deal, recovery),
        "rate": rate,
    }
    if deal.basket.hazard is None:
        quotes, recovery, greeks["rate"] = at_fixed_quotes(
            deal, deal.slopes, hazard, recovery, rate
        )
        greeks["quotes"] = on_all_names(deal, quotes)
        greeks["recovery_at_fixed_quotes"] = on_all_names(deal, recovery)
    greeks |= {key: raw[key] for key in SKEW_GREEKS if key in raw}
    return Greeks(raw["pairs"], deal.rows, len(deal.basket.names), greeks)


def to_given_rates(deal: Deal, greek: Estimate) -> Estimate:
    """From the zero rates in use to the user's: par rates, or a curve of another day."""
    slopes = deal.curves.discounting.slopes
    return greek if slopes is None else greek.map(lambda each: each @ slopes)


def at_fixed_quotes(
    deal: Deal, slopes: QuoteSlopes, hazard: Estimate, recovery: Estimate, rate: Estimate
) -> tuple[Estimate, Estimate, Estimate]:
    """The Greeks to quotes, recoveries and rates when hazards follow from the quotes."""
    quotes = to_quotes(slopes, hazard)
    recovery = recovery - quotes.map(lambda greek: _product(greek, slopes.recovery).sum(axis=1))
    via_quotes = quotes.map(lambda greek: _product(greek[:, :, None], slopes.rate).sum(axis=(0, 1)))
    return (
        quotes,
        recovery,
        rate - to_given_rates(deal, via_quotes).map(lambda g: g.reshape(rate.shape)),
    )


def to_quotes(slopes: QuoteSlopes, hazard: Estimate) -> Estimate:
    return hazard.map(lambda greek: _product(greek[:, :, None], slopes.hazard).sum(axis=1))


def on_all_names(deal: Deal, greek: Estimate) -> Estimate:
    """Give the names that play no part a Greek of zero."""
    count = len(deal.basket.names)
    return greek if len(deal.rows) == count else greek.map(lambda g: scatter(deal, g, 0.0))


def scatter(deal: Deal, values: NDArray[Any], elsewhere: float) -> NDArray[Any]:
    full = np.full((len(deal.basket.names), *values.shape[1:]), elsewhere)
    full[deal.rows] = values
    return full


def _product(greek: NDArray[Any], slope: NDArray[Any]) -> NDArray[Any]:
    """A Greek flagged as NaN must not spoil the quotes that do not move it."""
    return np.where(slope == 0, 0.0, greek * slope)


def from_pairs(
    key: str, pairs: Estimate, first: NDArray[Any], second: NDArray[Any], count: int
) -> Estimate:
    """The Greek "correlation" or "correlation_by_name", from those of any list of pairs."""
    return _FROM_PAIRS[key](pairs, first, second, count)


def _matrix(pairs: Estimate, first: NDArray[Any], second: NDArray[Any], count: int) -> Estimate:
    zero = np.zeros(1)
    padded = pairs.map(lambda greek: np.concatenate((greek, zero)))
    _ = padded.stderr  # worked out here it costs half, and indexing carries it along
    return padded[pair_numbers(first, second, count)]


def _row_sums(pairs: Estimate, first: NDArray[Any], second: NDArray[Any], count: int) -> Estimate:
    return pairs.map(lambda g: np.bincount(first, g, count) + np.bincount(second, g, count))


_FROM_PAIRS = {"correlation": _matrix, "correlation_by_name": _row_sums}
