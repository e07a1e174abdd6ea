"""What stands behind a price, for someone who has to check it."""

from __future__ import annotations

from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from credit._errors import InputError
from credit._model.dates import DAYS_IN_YEAR
from credit._pricing.deal import Deal, make_deal
from credit._pricing.greeks import scatter
from credit._pricing.options import Options
from credit._pricing.pricer import price_deal
from credit._report.result import Result, Risk, result_of
from credit._report.workings import Workings
from tape import Estimate


def workings(result: Result | Risk, *, threads: int | None = None) -> Workings:
    """The curves, the matrix and the expected cash flows behind a result, which may be loaded.

    The cash flows come from pricing the swap up to each premium date, without Greeks and with
    the result's own estimator and seed.
    """
    if not isinstance(result, Result | Risk):
        raise InputError(f"workings takes a Result or a Risk, not {type(result).__name__}.")
    result = result_of(result)
    options = Options(**result.settings, threads=threads)
    if options.target_error or options.time_limit:
        paths = result.paths if result.sampler in ("random", "sobol") else None
        options = replace(options, paths=paths, target_error=None, time_limit=None)
    options = replace(options, greeks=None, check_with=None)
    deal = make_deal(result.swap, result.basket, result.discount, options.valuation_date)
    schedule, curves, notional = deal.schedule, deal.curves, deal.notional
    ends = np.append(schedule.edges[1:-1], schedule.end)
    up_to = [
        price_deal(_cut_short(deal, periods), [deal.nth], options)[0]
        for periods in range(1, len(ends) + 1)
    ]
    to_buyer = deal.settlement_factor * notional / deal.size
    return Workings(
        result=result,
        dates=tuple(_moment(time, curves.clock.today) for time in schedule.payment),
        hazard=result.hazard,
        survival=scatter(deal, np.exp(-curves.cumulative_hazard(ends)), np.nan),
        correlation_matrix=result.basket.correlation_matrix * (np.nan if options.skew else 1.0),
        premium=notional * deal.spread * schedule.fraction,
        discount_factor=np.exp(curves.log_discount(schedule.payment)),
        no_trigger=_stacked([1 - each.trigger_probability for each in up_to]),
        premium_value=_by_period([each.protection - each.cash * to_buyer for each in up_to]),
        protection_value=_by_period([each.protection for each in up_to]),
    )


def _cut_short(deal: Deal, periods: int) -> Deal:
    whole = deal.schedule
    if periods == len(whole.payment):
        return deal
    schedule = replace(
        whole,
        end=float(whole.edges[periods]),
        edges=whole.edges[: periods + 1],
        payment=whole.payment[:periods],
        fraction=whole.fraction[:periods],
        accrued=whole.accrued[:periods],
    )
    return replace(deal, schedule=schedule, spread=deal.spread[:periods])


def _moment(time: float, today: date | None) -> date | float:
    return float(time) if today is None else today + timedelta(round(time * DAYS_IN_YEAR))


def _by_period(totals: list[Estimate]) -> Estimate:
    """The runs share their random numbers, so a difference keeps its true error."""
    steps = (later - earlier for earlier, later in zip(totals, totals[1:], strict=False))
    return _stacked([totals[0], *steps])


def _stacked(entries: list[Estimate]) -> Estimate:
    return Estimate(
        [each.mean for each in entries],
        [each.stderr for each in entries],
        min(each.degrees_of_freedom for each in entries),
    )
