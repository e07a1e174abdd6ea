"""A desk's risk figures, in money."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from credit._errors import InputError
from credit._model.basket import Basket
from credit._model.contracts import Swap, signed_notional
from credit._model.curves import quote_slopes
from credit._model.dates import tenor_key
from credit._model.discount import DiscountCurve
from credit._pricing.deal import Deal, make_deal
from credit._pricing.greeks import at_fixed_quotes, on_all_names
from credit._pricing.options import DEFAULT_PATHS, Options
from credit._pricing.pricer import price_deal
from credit._pricing.rare_events import widen_unseen_jumps
from credit._report.result import Result, Risk
from tape import Estimate

_BASIS_POINT = 1e-4
_POINT = 0.01


def risk(swap: Swap, basket: Basket, discount: float | DiscountCurve, **options: Any) -> Risk:
    """CS01, hedge notionals, jump to default, and recovery, correlation and rate risk.

    The arguments are those of `price`. A basket of hazards counts as quoted at the par spreads
    that they imply.
    """
    settings = Options(**options)
    if settings.greeks is None:
        raise InputError("risk needs Greeks. Leave out greeks=None, or use price.")
    deal = make_deal(swap, basket, discount, settings.valuation_date)
    result = price_deal(deal, [deal.nth], settings)[0]
    greeks, curves = result.greeks, deal.curves
    tenors = basket.tenors or (tenor_key(result.maturity),)
    hazard = greeks["hazard"][deal.rows].map(lambda greek: greek.reshape(curves.hazard.shape))
    if basket.spreads is None:
        par = quote_slopes(replace(curves, tenors=tenors, coupon=None))
    else:
        par = deal.slopes
    to_spreads, recovery, rate = at_fixed_quotes(
        par, hazard, greeks["recovery"][deal.rows], greeks["rate"]
    )
    if basket.hazard is None:
        hedge = greeks["quotes"][deal.rows] / -deal.slopes.hedge
        recovery, rate = greeks["recovery_at_fixed_quotes"][deal.rows], greeks["rate"]
    else:
        hedge = to_spreads / -par.hedge
    return Risk(
        result=result,
        tenors=tenors,
        cs01=on_all_names(deal, to_spreads * _BASIS_POINT),
        hedge=on_all_names(deal, hedge),
        jump_to_default=on_all_names(deal, _jump_to_default(deal, result, settings)),
        recovery=on_all_names(deal, recovery * _POINT),
        correlation=greeks["correlation"] * _POINT,
        correlation_by_name=greeks["correlation_by_name"] * _POINT,
        parallel_correlation=greeks["parallel_correlation"] * _POINT,
        rate=rate * _BASIS_POINT,
    )


def _jump_to_default(deal: Deal, result: Result, options: Options) -> Estimate:
    problem, size = deal.problem([deal.nth]), signed_notional(deal.swap)
    if problem.ranks[0] > 1:
        from credit._estimators.montecarlo import jump_to_default

        # A fixed count of paths, so that this run repeats and stays out of the time limit.
        again = replace(options, **result.settings, progress=None)
        is_ceiling = again.target_error or again.time_limit
        paths = again.paths if again.paths and not is_ceiling else DEFAULT_PATHS
        again = replace(again, paths=paths, target_error=None, time_limit=None)
        jumps = jump_to_default(problem, again)
        return widen_unseen_jumps(deal, problem.ranks[0], jumps, paths) * size
    # The default triggers the swap. The rebate is owed either way, so it drops out.
    owed = deal.spread[0] * problem.cashflows.accrued[0]
    payout = np.asarray(1 - deal.curves.recovery - owed)
    return size * payout - result.cash * deal.settlement_factor
