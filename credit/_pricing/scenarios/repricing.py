"""Pricing a scenario: each cause alone, then all together, on the first run's random numbers."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from datetime import date
from typing import Any, NamedTuple

from credit._errors import InputError
from credit._model.basket import Basket
from credit._model.contracts import CDS, signed_notional
from credit._model.discount import DiscountCurve
from credit._pricing.book import (
    gathered_notes,
    make_deals,
    naming,
    part_of_run,
    price_book,
    price_trade,
)
from credit._pricing.options import Options
from credit._pricing.shared_curves import SharedCurves
from credit._pricing.sharing import like_trades
from credit._pricing.skew.pricing import is_on_index
from credit._report.book import Book
from credit._report.result import Result, Risk, result_of
from credit._report.scenario import Move, Scenario
from credit._report.skew import Skew
from tape import Estimate

from . import market
from .events import after_events, not_from_the_legs
from .market import Cause, Market


def scenario(
    start: Result | Risk | Book,
    *,
    spread_shift: Any = 0.0,
    spread_factor: Any = 1.0,
    correlation_shift: Any = 0.0,
    recovery_shift: Any = 0.0,
    rate_shift: float = 0.0,
    defaults: Sequence[str] | Mapping[str, float] = (),
    valuation_date: date | None = None,
    basket: Basket | None = None,
    discount: float | DiscountCurve | None = None,
    skew: Skew | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Callable[[float], None] | None = None,
) -> Scenario:
    """A priced trade or book in a changed market, beside what its Greeks predicted.

    spread_shift, spread_factor: each spread becomes `spread * factor + shift`. One number, one
        per name, or a mapping of those that change: `{name: x}` or `{name: {tenor: x}}`.
    correlation_shift: added to every pair; or a matrix, or `{(name, name): x}`.
    recovery_shift, rate_shift: added to the recoveries (one, or by name) and to every rate.
    defaults: names that default on the scenario's day, in order, or `{name: recovery}`.
    valuation_date: a later day. Alone, it gives theta.
    basket, discount, skew: another day's market, to which the shifts are then applied.

    All are decimals, so 10 bp is 0.001. Each trade is priced again with its own estimator, seed
    and paths, so the change has a far smaller error than the value. A result that was loaded, or
    that has no Greeks, is first run again.
    """
    placement = Options(threads=threads, executor=executor, progress=progress, greeks=None)
    trades = _Trades(_with_greeks(start, placement), placement)
    first, old = trades.market, trades.market.basket
    hits = market.checked_defaults(defaults, old.names)
    new = old if basket is None else market.lined_up(basket, old, trades.names - hits.keys())
    later = market.new_date(first, valuation_date)
    today = first.today if later is None else later.others["today"]
    final_discount, rates = market.new_rates(first, discount, rate_shift, today)
    found = {
        "date": later,
        "defaults": Cause({}, {"defaults": hits}) if hits else None,
        "spreads": market.new_spreads(old, new, spread_shift, spread_factor),
        "recoveries": market.new_recoveries(old, new, recovery_shift),
        "correlations": None,
        "rates": rates,
    }
    if first.skew is None or trades.uses_correlation:
        found["correlations"] = market.new_correlations(old, new, correlation_shift)
    elif new.degrees_of_freedom != old.degrees_of_freedom:
        raise InputError("The skew was calibrated under another copula than the new basket's.")
    if first.skew is not None:
        coming = first.under(*filter(None, (found["defaults"], found["recoveries"]))).recoveries
        moved = first.skew if skew is None else skew
        cause = market.with_skew(
            found["correlations"], first.skew, moved, correlation_shift, coming
        )
        if cause is not None:
            trades.check_all_stay_on(cause.others["skew"])
        found["correlations"] = cause
    elif skew is not None and "skew" not in getattr(start, "settings", ()):
        raise InputError("skew= applies only to tranches that were priced on one.")
    causes = {name: cause for name, cause in found.items() if cause is not None}
    as_of = {"as_of": new.as_of} if new.as_of != old.as_of else {}
    final = first.under(*causes.values(), Cause(as_of, {"discount": final_discount}))
    return _explained(trades, causes, final)


class _Held(NamedTuple):
    """A trade in one market."""

    value: Estimate
    paid: float  # to the holder since the start, with the change in accrued premium
    notes: tuple[str, ...] = ()


class _Trades:
    """The trades of a run, ready to be priced again. Like trades are priced once."""

    def __init__(self, results: Mapping[str, Result], placement: Options) -> None:
        self.results, self._placement = results, placement
        one = next(iter(results.values()))
        today = one.settings.get("valuation_date") or one.swap.trade_date
        skew = next(filter(None, (each.settings.get("skew") for each in results.values())), None)
        self.market = Market(one.basket, one.discount, today, {}, skew)
        self.uses_correlation = any(
            "skew" not in each.settings and not isinstance(each.swap, CDS)
            for each in results.values()
        )
        swaps = {label: each.swap for label, each in results.items()}
        shared = SharedCurves(one.basket, one.discount, today, greeks=False)
        deals = make_deals(swaps, shared)
        self.groups = {labels[0]: labels for labels in like_trades(deals)}
        self.deals = {label: deals[label] for label in self.groups}
        self.names = {name for deal in self.deals.values() for name in deal.curves.names}
        self.runs_done, self.runs = 0, 1

    def size(self, label: str, leader: str) -> float:
        return signed_notional(self.results[label].swap) / signed_notional(self.deals[leader].swap)

    def check_all_stay_on(self, skew: Skew) -> None:
        """A tranche that left the skew would fall to the basket's correlation without a word."""
        for label, deal in self.deals.items():
            if "skew" in self.results[label].settings and not is_on_index(deal, skew):
                with naming(label if len(self.results) > 1 else None):
                    raise InputError(
                        "The new skew is of other names, weights or past defaults than this "
                        "tranche. If a name has defaulted since, list it in defaults=."
                    )

    def priced(self, state: Market, labels: Iterable[str]) -> dict[str, _Held]:
        shared = SharedCurves(state.basket, state.discount, state.today, greeks=False)
        whole = part_of_run(self._placement, self.runs_done, self.runs)
        recoveries, held = state.recoveries, {}
        for done, label in enumerate(labels):
            start = self.deals[label]
            with naming(label if len(self.results) > 1 else None):
                swap, paid = after_events(start, state.today, recoveries)
                paid += not_from_the_legs(start, start)
                if swap is None:
                    held[label] = _Held(Estimate(0.0), paid)
                    continue
                deal = shared.deal(swap)
                options = _same_run(self.results[label], part_of_run(whole, done, len(self.deals)))
                options = replace(options, skew=options.skew and state.skew)
                try:
                    result = price_trade(deal, options)
                except InputError:  # the new correlations may not suit the first run's estimator
                    result = price_trade(deal, replace(options, estimator=None))
            held[label] = _Held(result.value, paid - not_from_the_legs(deal, start), result.notes)
        self.runs_done += 1
        return held


def _explained(trades: _Trades, causes: Mapping[str, Cause], final: Market) -> Scenario:
    first, leaders = trades.market, list(trades.groups)
    singles = list(final.defaults) if len(final.defaults) > 1 else []
    trades.runs = 2 + len(singles) + len(causes) * (len(causes) > 1)
    after = trades.priced(final, leaders)  # first, since it is the one that may be refused
    before = trades.priced(first, leaders)

    def changes(held: Mapping[str, _Held]) -> dict[str, Estimate]:
        return {key: each.value - before[key].value + each.paid for key, each in held.items()}

    def predicted(name: str, actual: dict[str, Estimate]) -> dict[str, Estimate]:
        if (predict := causes[name].predict) is not None:
            return {label: predict(trades.results[label]) for label in leaders}
        if name != "defaults" or not singles:
            return actual  # theta and a jump to default are themselves found by repricing
        jumps = dict.fromkeys(leaders, Estimate(0.0))
        for single in singles:
            hit = [label for label in leaders if single in trades.deals[label].curves.names]
            state = replace(first, defaults={single: final.defaults[single]})
            jumps |= {key: jumps[key] + x for key, x in changes(trades.priced(state, hit)).items()}
        return jumps

    def net(figures: Mapping[str, Any]) -> Estimate:
        sizes = (sum(trades.size(each, key) for each in trades.groups[key]) for key in leaders)
        terms = (figures[key] * size for key, size in zip(leaders, sizes, strict=True))
        return sum(terms, Estimate(0.0))

    by_cause, expected = {}, dict.fromkeys(leaders, Estimate(0.0))
    for name, cause in causes.items():
        actual = changes(trades.priced(first.under(cause), leaders) if len(causes) > 1 else after)
        own = predicted(name, actual)
        by_cause[name] = Move(net(actual), net(own))
        expected = {label: expected[label] + own[label] for label in leaders}
    whole = changes(after)
    if len(causes) > 1:
        alone = sum((move.change for move in by_cause.values()), Estimate(0.0))
        by_cause["interaction"] = Move(net(whole) - alone, Estimate(0.0))
    leader_of = {label: key for key, labels in trades.groups.items() for label in labels}
    by_trade = {}
    for label in trades.results:
        key, size = leader_of[label], trades.size(label, leader_of[label])
        by_trade[label] = Move(whole[key] * size, expected[key] * size)
    return Scenario(
        change=net(whole),
        predicted=net(expected),
        value=net({key: each.value for key, each in after.items()}),
        paid=net({key: each.paid for key, each in after.items()}).mean,
        by_cause=by_cause,
        by_trade=by_trade,
        notes=gathered_notes({label: after[leader_of[label]].notes for label in trades.results}),
    )


def _same_run(result: Result, placement: Options) -> Options:
    """The value alone, on the result's own paths."""
    options = Options(**result.settings, **_where(placement), progress=placement.progress)
    options = replace(options, greeks=None, check_with=None, time_limit=None)
    if result.sampler not in ("random", "sobol"):
        return options
    return replace(options, target_error=None, paths=result.paths, sampler=result.sampler)


def _where(placement: Options) -> dict[str, Any]:
    return {"threads": placement.threads, "executor": placement.executor}


def _with_greeks(start: Any, placement: Options) -> dict[str, Result]:
    if not isinstance(start, Result | Risk | Book):
        raise InputError(
            f"scenario takes what price, risk or price_book returned, not {type(start).__name__}."
        )
    subject = start if isinstance(start, Book) else result_of(start)
    one = subject.results[0] if isinstance(subject, Book) else subject
    if "correlation" not in one.greeks or not _have_bins(subject.greeks["hazard"], subject.value):
        trades = subject.trades if isinstance(subject, Book) else [subject.swap]
        settings = {**subject.settings, "greeks": subject.settings.get("greeks") or "adjoint"}
        settings |= {"check_with": None, "time_limit": None, "risk": False, "hedge_coupon": None}
        settings |= _where(placement)
        subject = price_book(trades, subject.basket, subject.discount, **settings)
    if isinstance(subject, Book):
        return dict(zip(subject.labels, subject.results, strict=True))
    return {"1": subject}


def _have_bins(*figures: Estimate) -> bool:
    try:
        for figure in figures:
            figure.sum()
    except ValueError:
        return False
    return True
