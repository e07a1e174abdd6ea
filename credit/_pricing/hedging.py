"""A desk's risk figures, in money."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import tape
from credit._errors import InputError
from credit._model.basket import Basket, checked_coupons, standard_coupons
from credit._model.contracts import Swap
from credit._model.curves import Curves, QuoteSlopes, contract_slopes
from credit._model.dates import tenor_key
from credit._model.discount import DiscountCurve
from credit._pricing.deal import Deal, make_deal
from credit._pricing.greeks import at_fixed_quotes, on_all_names, scatter, to_quotes
from credit._pricing.options import DEFAULT_PATHS, Options
from credit._pricing.pricer import price_deal
from credit._pricing.rare_events import widen_unseen_jumps
from credit._report.result import Result, Risk
from tape import Estimate

_BASIS_POINT = 1e-4
_POINT = 0.01


def risk(
    swap: Swap,
    basket: Basket,
    discount: float | DiscountCurve,
    *,
    hedge_coupon: str | float | Sequence[float] | Mapping[str, float] | None = None,
    **options: Any,
) -> Risk:
    """CS01, hedge notionals, jump to default, and recovery, correlation and rate risk.

    hedge_coupon: the running spread of the hedges as a decimal, one or one per name. "standard"
        takes the nearer of 100 bp and 500 bp for each name. If left out, the hedges are the
        contracts as quoted. A tranche's index pays it too, or its par spread if it is by name.

    The other arguments are those of `price`. A basket of hazards counts as quoted at the par
    spreads that they imply.
    """
    settings = Options(**options)
    if settings.greeks is None:
        raise InputError("risk needs Greeks. Leave out greeks=None, or use price.")
    deal = make_deal(swap, basket, discount, settings.valuation_date)
    hedges = hedge_terms(deal, hedge_coupon)
    result = price_deal(deal, [deal.nth], settings)[0]
    found = figures(deal, hedges, result.greeks, jump_to_default(deal, result, settings))
    if deal.pool is not None:
        factor = 1.0 if settings.skew is None else settings.skew._model.factor[0]
        index = _index_cs01(deal, hedges.curves, hedge_coupon, factor)
        hedge = found["cs01"].sum() / -index if index else Estimate(np.nan)
        found |= {"index_hedge": hedge, "index_delta": hedge / -deal.size}
    return Risk(result=result, tenors=hedges.curves.tenors, hedge_coupon=hedges.coupon, **found)


class Hedges(NamedTuple):
    """The single-name CDS that hedge a deal."""

    curves: Curves  # with their tenors
    coupon: NDArray[Any] | None  # for every name of the basket, or None for par spreads


def hedge_terms(deal: Deal, hedge_coupon: Any) -> Hedges:
    curves = replace(deal.curves, tenors=deal.basket.tenors or (tenor_key(deal.schedule.maturity),))
    return Hedges(curves, _hedge_coupons(deal, curves, hedge_coupon))


def figures(
    deal: Deal, hedges: Hedges, greeks: Mapping[str, Estimate], jump: Estimate
) -> dict[str, Estimate]:
    """The figures of a `Risk`. Only the deal's market counts, so the Greeks may be a book's."""
    basket, (curves, coupon) = deal.basket, hedges
    hazard = greeks["hazard"][deal.rows].map(lambda greek: greek.reshape(curves.hazard.shape))
    spreads = _spread_slopes(deal, curves)
    to_spreads, recovery, rate = at_fixed_quotes(
        deal, spreads, hazard, greeks["recovery"][deal.rows], greeks["rate"]
    )
    if basket.hazard is None:
        recovery, rate = greeks["recovery_at_fixed_quotes"][deal.rows], greeks["rate"]
    running = None if coupon is None else coupon[deal.rows]
    contracts = spreads if running is None else contract_slopes(curves, running)
    hedge = to_quotes(contracts, hazard) / -contracts.hedge
    of_hedges = (hedge * _jump_of_contracts(curves, running)).sum(axis=1)
    return {
        "cs01": on_all_names(deal, to_spreads * _BASIS_POINT),
        "hedge": on_all_names(deal, hedge),
        "jump_to_default": on_all_names(deal, jump),
        "hedged_jump_to_default": on_all_names(deal, jump + of_hedges),
        "recovery": on_all_names(deal, recovery * _POINT),
        "correlation": greeks["correlation"] * _POINT,
        "correlation_by_name": greeks["correlation_by_name"] * _POINT,
        "parallel_correlation": greeks["parallel_correlation"] * _POINT,
        "rate": rate * _BASIS_POINT,
    }


def _index_cs01(deal: Deal, curves: Curves, hedge_coupon: Any, factor: float) -> float:
    """What a unit of protection on the whole surviving pool gains if every spread rises 1 bp.

    The index has the tranche's maturity, and hazards that are `factor` times the names' own.
    """
    assert deal.pool is not None
    weights, contract = (
        deal.pool.weights,
        curves.legs([curves.clock.schedule(deal.schedule.maturity)]),
    )

    def legs(hazard: Any) -> Any:
        default, annuity, _ = contract(factor * hazard, curves.log_discount)
        return (weights * (1 - curves.recovery)) @ default[:, 0], weights @ annuity[:, 0]

    (protection, annuity), pullback = tape.vjp(legs, curves.hazard)
    coupon = protection / annuity
    if isinstance(hedge_coupon, str):
        coupon = standard_coupons(np.array([[coupon]]), ("5Y",))[0]
    elif isinstance(hedge_coupon, Real):
        coupon = hedge_coupon
    (hazard,) = pullback((1.0, -float(coupon)))
    return to_quotes(_spread_slopes(deal, curves), Estimate(hazard)).sum().mean * _BASIS_POINT


def _spread_slopes(deal: Deal, curves: Curves) -> QuoteSlopes:
    return contract_slopes(curves, None) if deal.basket.spreads is None else deal.slopes


def _hedge_coupons(deal: Deal, curves: Curves, asked: Any) -> NDArray[Any] | None:
    """For every name of the basket, or None for hedges that pay their par spreads."""
    if asked is None:
        return deal.basket.coupon
    if isinstance(asked, str):
        if asked != "standard":
            raise InputError(f'hedge_coupon must be "standard" or a number, not {asked!r:.60}.')
        asked = standard_coupons(scatter(deal, curves.quotes(None), 0.0), curves.tenors)
    return checked_coupons(asked, deal.basket.names, "hedge_coupon")


def _jump_of_contracts(curves: Curves, coupon: NDArray[Any] | None) -> NDArray[Any]:
    """By name and tenor, what a unit of protection gains if the name defaults now."""
    default, annuity, settlement = curves.contracts(curves.hazard, curves.log_discount)
    loss = (1 - curves.recovery)[:, None]
    spread = loss * default / annuity if coupon is None else coupon[:, None]
    schedules = [curves.clock.schedule(tenor) for tenor in curves.tenors]
    owed, rebate = np.transpose([(each.accrued[0], each.rebate) for each in schedules])
    return loss - spread * owed - (loss * default - spread * (annuity + rebate * settlement))


def jump_to_default(deal: Deal, result: Result, options: Options) -> Estimate:
    if result._jumps is not None:
        return result._jumps
    problem, size = deal.problem([deal.nth]), deal.size
    if problem.ranks[0] > 1 or problem.layer:
        from credit._estimators import montecarlo

        # A fixed count of paths, so that this run repeats and stays out of the time limit.
        again = replace(options, **result.settings, progress=None)
        is_ceiling = again.target_error or again.time_limit
        paths = again.paths if again.paths and not is_ceiling else DEFAULT_PATHS
        again = replace(again, paths=paths, target_error=None, time_limit=None)
        jumps = montecarlo.jump_to_default(problem, again)
        return widen_unseen_jumps(deal, problem.ranks[0], jumps, paths) * size
    # The default triggers the swap. The rebate is owed either way, so it drops out.
    owed = deal.spread[0] * problem.cashflows.accrued[0]
    payout = np.asarray(1 - deal.curves.recovery - owed)
    return size * payout - result.cash * deal.settlement_factor
