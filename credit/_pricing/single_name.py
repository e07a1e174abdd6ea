"""A single-name CDS in closed form, in the shape of an estimator's outcome."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

import tape
from credit._estimators.problem import Outcome, Problem, RankOutcome, Settings
from credit._pricing.deal import Deal
from tape import Estimate


def closed_form(deal: Deal, problem: Problem, settings: Settings) -> Outcome:
    curves, schedule = deal.curves, deal.schedule
    weights = [deal.spread, np.ones_like(deal.spread)]
    legs = curves.legs([schedule, schedule], accrued=deal.swap.accrued, spreads=weights)
    # An outcome is without the rebate, which `Legs` nets off.
    rebates = np.array([deal.rebate, schedule.rebate])

    def amounts(inputs: Mapping[str, Any]) -> tuple[Any, Any, Any]:
        market = problem.market(inputs)
        default, net_premium, settlement = legs(market.hazard, market.log_discount)
        protection = (1 - market.recovery[0]) * default[0, 0]
        premium = net_premium[0] + rebates * settlement
        return protection - premium[0], protection, premium[1]

    greeks = {}
    if settings.greeks is not None:
        slopes = tape.grad(lambda inputs: amounts(inputs)[0])(dict(problem.inputs))
        greeks = {key: Estimate(slope) for key, slope in {**slopes, "pairs": np.zeros(0)}.items()}
    value, protection, annuity = map(Estimate, amounts(problem.inputs))
    probability = Estimate(-np.expm1(-deal.cumulative_hazard[0]))
    rank = RankOutcome(value, protection, annuity, probability, greeks)
    return Outcome((rank,), "closed form", "none", 0, "paths")
