"""From an estimator's Greeks to the user's: all names, the full matrix, and through to quotes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from credit._model.contracts import signed_notional
from credit._model.curves import QuoteSlopes
from credit._pricing.deal import Deal
from tape import Estimate


def user_greeks(deal: Deal, raw: Mapping[str, Estimate]) -> dict[str, Estimate]:
    """`raw` is per unit notional, for the buyer, over the names at risk, without the rebate."""
    if not raw:
        return {}
    size = signed_notional(deal.swap)
    if size != 1:
        raw = {key: greek * size for key, greek in raw.items()}
    hazard, recovery, rate = raw["hazard"], raw["recovery"], raw["rate"]
    if deal.rebate:
        discounting = deal.curves.discounting
        slopes = discounting.weights(np.array([deal.schedule.settlement])).reshape(rate.shape)
        rate = rate + size * deal.rebate * deal.settlement_factor * slopes
    matrix = _pair_matrix(raw["pairs"], deal.rows, len(deal.basket.names))
    by_name = matrix.sum(axis=1)
    greeks = {
        "correlation": matrix,
        "correlation_by_name": by_name,
        "parallel_correlation": by_name.sum() * 0.5,
        "hazard": on_all_names(deal, hazard if deal.basket.tenors else hazard[:, 0]),
        "recovery": on_all_names(deal, recovery),
        "rate": rate,
    }
    if deal.basket.hazard is None:
        quotes, recovery, greeks["rate"] = at_fixed_quotes(deal.slopes, hazard, recovery, rate)
        greeks["quotes"] = on_all_names(deal, quotes)
        greeks["recovery_at_fixed_quotes"] = on_all_names(deal, recovery)
    return greeks


def at_fixed_quotes(
    slopes: QuoteSlopes, hazard: Estimate, recovery: Estimate, rate: Estimate
) -> tuple[Estimate, Estimate, Estimate]:
    """The Greeks to quotes, recoveries and rates when hazards follow from the quotes."""
    quotes = hazard.map(lambda greek: _product(greek[:, :, None], slopes.hazard).sum(axis=1))
    recovery = recovery - quotes.map(lambda greek: _product(greek, slopes.recovery).sum(axis=1))
    via_quotes = quotes.map(
        lambda greek: _product(greek[:, :, None], slopes.rate).sum(axis=(0, 1)).reshape(rate.shape)
    )
    return quotes, recovery, rate - via_quotes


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


def _pair_matrix(pairs: Estimate, rows: NDArray[Any], count: int) -> Estimate:
    first, second = (rows[side] for side in np.triu_indices(len(rows), 1))
    source = np.full((count, count), len(first))  # past the last pair, where a zero is put
    source[first, second] = source[second, first] = np.arange(len(first))
    return pairs.map(lambda greek: np.append(greek, 0.0).take(source))
