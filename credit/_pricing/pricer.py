"""Pricing a swap: choose an estimator, run it, and put its outcome in the user's terms."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from datetime import date
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from credit._errors import InputError
from credit._estimators.problem import Outcome, Problem, RankOutcome
from credit._model import checks
from credit._model.basket import Basket
from credit._model.contracts import CDS, NthToDefault, Swap, Tranche
from credit._model.discount import DiscountCurve
from credit._pricing import rare_events
from credit._pricing.comparison import with_check
from credit._pricing.deal import Deal, make_deal
from credit._pricing.greeks import scatter, user_greeks
from credit._pricing.options import Options
from credit._pricing.single_name import closed_form
from credit._pricing.skew.pricing import check_deal, on_skew
from credit._report.result import Result
from credit._report.skew import Skew
from tape import Estimate

_MAX_MATRIX_ENTRIES = checks.MAX_NAMES**2  # of correlation Greeks, over all the ranks of one run
_HOMES = {"conditional": "montecarlo", "smoothed": "montecarlo"}  # the others have their own


def price(
    swap: Swap,
    basket: Basket,
    discount: float | DiscountCurve,
    *,
    valuation_date: date | None = None,
    paths: int | None = None,
    bins: int = 20,
    seed: int = 0,
    greeks: str | None = "adjoint",
    estimator: str | None = None,
    sampler: str | None = None,
    target_error: float | None = None,
    time_limit: float | None = None,
    check_with: str | None = None,
    date_width: float = 0.1,
    rank_width: float = 0.05,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Callable[[float], None] | None = None,
    skew: Skew | None = None,
) -> Result:
    """The value and Greeks of an `NthToDefault`, a `Tranche` or a `CDS`, each with its error.

    discount: a flat, continuously compounded rate as a decimal, or a `DiscountCurve`.
    valuation_date: today, for a seasoned trade; the swap's trade date if left out.
    paths, bins, seed: the total number of paths (the estimator's choice if left out), the
        independent bins that give the errors, and the key of the random numbers.
    greeks: "adjoint", "forward", "bump", or None for the value alone.
    estimator: "integrated", "boundary", "conditional" or "smoothed"; the best for the input if
        left out.
    sampler: "random" or "sobol"; the estimator's choice if left out.
    target_error, time_limit: run until the legs and Greeks have this relative error (0.01 is
        1%), or for these seconds. `paths` is then a ceiling.
    check_with: a second estimator to run and compare with; see `Result.check`.
    date_width, rank_width: the smoothing of jumps in the Monte Carlo payoffs, in years on
        each side of a date and in log time between two defaults.
    threads, executor: where the bins run. They do not change the numbers.
    progress: called with the share of the work done, from 0 to 1.
    skew: base correlations from `calibrate`, in place of the basket's correlation.
    """
    options = Options(
        valuation_date=valuation_date,
        paths=paths,
        bins=bins,
        seed=seed,
        greeks=greeks,
        estimator=estimator,
        sampler=sampler,
        target_error=target_error,
        time_limit=time_limit,
        check_with=check_with,
        date_width=date_width,
        rank_width=rank_width,
        threads=threads,
        executor=executor,
        progress=progress,
        skew=skew,
    )
    deal = make_deal(swap, basket, discount, options.valuation_date)
    return price_deal(deal, [deal.nth], options)[0]


def price_ranks(
    swap: NthToDefault,
    basket: Basket,
    discount: float | DiscountCurve,
    *,
    ranks: Iterable[int] | None = None,
    greeks: str | None = None,
    **options: Any,
) -> dict[int, Result]:
    """`{nth: Result}` for the swap at every rank, or at `ranks`, from one simulation.

    The results share their bins, so a sum or difference of ranks gets its true error. Greeks
    are off unless asked for; the other options are those of `price`.
    """
    if isinstance(swap, CDS | Tranche):
        kind = type(swap).__name__
        raise InputError(f"A {kind} has no ranks. Use price, or give an NthToDefault.")
    settings = Options(greeks=greeks, **options)
    deal = make_deal(swap, basket, discount, settings.valuation_date)
    if ranks is None:
        ranks = range(deal.past_defaults + 1, deal.past_defaults + len(deal.rows) + 1)
    # Each is checked as it comes, so that a huge range is refused at its first bad rank.
    chosen = sorted({deal.checked_rank(checks.whole(rank, "Each rank", 1)) for rank in ranks})
    if not chosen:
        raise InputError("ranks is empty. Leave it out to price every rank.")
    if greeks and len(chosen) * len(basket.names) ** 2 > _MAX_MATRIX_ENTRIES:
        raise InputError(
            f"The correlation Greeks of {len(chosen)} ranks on {len(basket.names)} names are past "
            f"the limit of {_MAX_MATRIX_ENTRIES:,} entries. Choose fewer with ranks=."
        )
    return dict(zip(chosen, price_deal(deal, chosen, settings), strict=True))


def price_deal(deal: Deal, ranks: Sequence[int], options: Options) -> list[Result]:
    problem = deal.problem(ranks)
    if options.skew is not None:
        check_deal(deal, options.skew, options.estimator)
        options = replace(options, estimator="integrated")
    if options.estimator is None and not isinstance(deal.swap, CDS):
        from credit._estimators.choice import choose_estimator

        options = replace(options, estimator=choose_estimator(problem, options))
    results = _run(deal, problem, options)
    if options.check_with is None:
        return results
    # Other random numbers make the two errors independent.
    second = replace(options, estimator=options.check_with, check_with=None, seed=options.seed ^ 1)
    return list(map(with_check, results, _run(deal, problem, second)))


def _run(deal: Deal, problem: Problem, options: Options) -> list[Result]:
    if options.estimator is None:
        outcome = closed_form(deal, problem, options)
    else:
        name = options.estimator
        home = import_module(f"credit._estimators.{_HOMES.get(name, name)}")
        estimate, skew = partial(getattr(home, name), settings=options), options.skew
        outcome = estimate(problem) if skew is None else on_skew(deal, problem, skew, estimate)
    return [
        _result(deal, rank, each, outcome, options)
        for rank, each in zip(problem.ranks, outcome.ranks, strict=True)
    ]


def _result(deal: Deal, rank: int, raw: RankOutcome, outcome: Outcome, options: Options) -> Result:
    greeks = user_greeks(deal, raw.greeks) if raw.greeks else None
    noise_notes = rare_events.noise_notes(raw, greeks, outcome, options)
    swap, size, settlement = deal.swap, deal.size, deal.settlement_factor
    if isinstance(swap, NthToDefault) and swap.nth != rank + deal.past_defaults:
        swap = replace(swap, nth=rank + deal.past_defaults)
    cash = raw.value * (size / settlement)
    clean = cash + size * deal.rebate
    protection = raw.protection * deal.notional
    annuity = (raw.annuity - deal.schedule.rebate * settlement) * deal.notional
    value, to_cover = clean * settlement, protection
    upfront, when = deal.upfront
    if upfront:
        paid = upfront * deal.curves.discounting.factor(when)
        value, to_cover = value - size * paid, protection - deal.notional * paid
    return Result(
        value=value,
        protection=protection,
        annuity=annuity,
        par_spread=to_cover / annuity,
        clean=clean,
        accrued=Estimate(size * deal.rebate + 0.0),
        cash=cash,
        trigger_probability=raw.trigger_probability,
        greeks=greeks or {},
        maturity=deal.schedule.maturity,
        hazard=scatter(deal, deal.curves.hazard, np.nan),
        hazard_times=deal.curves.times,
        estimator=outcome.estimator,
        sampler=outcome.sampler,
        paths=outcome.paths,
        stopped_by=outcome.stopped_by,
        notes=(*deal.notes, *outcome.notes, *noise_notes),
        swap=swap,
        basket=deal.basket,
        discount=deal.discount,
        settings=options.repeating(outcome),
        _recorded=outcome.recorded,
        _jumps=raw.greeks["jump"] * size if "jump" in raw.greeks else None,
        _by_point=raw.greeks["by_point"] * size if "by_point" in raw.greeks else None,
    )
