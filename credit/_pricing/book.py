"""Pricing many trades on one basket, and netting their risk."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from functools import partial, reduce
from itertools import islice
from operator import add
from typing import Any

import numpy as np

from credit._errors import InputError
from credit._model import checks
from credit._model.basket import Basket
from credit._model.contracts import CDS, Swap
from credit._model.discount import DiscountCurve
from credit._pricing import hedging
from credit._pricing.deal import Deal
from credit._pricing.greeks import Greeks
from credit._pricing.limits import check_size
from credit._pricing.netting import NetGreeks
from credit._pricing.options import Options
from credit._pricing.pricer import price, price_deal
from credit._pricing.shared_curves import SharedCurves
from credit._pricing.sharing import families
from credit._pricing.skew.pricing import SUMMARY_START, is_on_index
from credit._report.book import BY_NAME, Book, TradeGreeks, spread_out
from credit._report.result import Result
from credit._text import some
from tape import Estimate

# Of all the trades' own pairs. Past this, a trade's matrix is worked out again if it is read.
_MOST_PAIRS_KEPT = 1_000_000


def price_book(
    trades: Iterable[Swap] | Mapping[Any, Swap],
    basket: Basket,
    discount: float | DiscountCurve,
    *,
    risk: bool = False,
    hedge_coupon: str | float | Sequence[float] | Mapping[str, float] | None = None,
    **options: Any,
) -> Book:
    """Each trade's `Result`, and the net value and Greeks with the errors of those sums.

    trades: swaps, tranches and CDS on any of the basket's names. A mapping gives their labels,
        which are otherwise "1", "2" and so on.
    risk: add the net hedges and jump to default; `hedge_coupon` is as in `credit.risk`.

    The other options are those of `price`, and hold for each trade. The quotes are bootstrapped
    once, and all the trades run on the same seed and bins. `skew=` serves the index's own
    tranches, and the basket's correlation the other trades.
    """
    labelled = _labelled(trades)
    settings = Options(**options)
    _check_request(settings, checks.flag(risk, "risk"), hedge_coupon)
    settings = replace(settings, valuation_date=_common_date(labelled, settings.valuation_date))
    shared = SharedCurves(basket, discount, settings.valuation_date, settings.greeks is not None)
    deals = make_deals(labelled, shared)
    related = families(deals)
    priced = [label for family in related for label in family.priced]
    for label in priced:
        with naming(label):
            check_size(deals[label], settings)
    rows = np.unique(np.concatenate([deal.rows for deal in deals.values()]))
    market = shared.widened(max(deals.values(), key=lambda deal: deal.schedule.end), rows)
    hedges = hedging.hedge_terms(market, hedge_coupon) if risk else None

    net, jump = NetGreeks(len(basket.names)), Estimate(np.zeros(len(basket.names)))
    results: dict[str, Result] = {}
    pairs_kept = done = 0
    for family in related:
        runs = []
        for label, size in zip(family.priced, np.sum([*family.multiples.values()], 0), strict=True):
            deal, own_settings = deals[label], part_of_run(settings, done, len(priced))
            with naming(label):
                runs.append(run := price_trade(deal, own_settings))
                if risk:
                    own = hedging.jump_to_default(deal, run, own_settings) * size
                    jump = jump + spread_out(own, deal.rows, len(basket.names))
            if isinstance(run.greeks, Greeks):
                net.add(run.greeks, size)
                pairs_kept += len(run.greeks.pairs)
            if own_settings.progress is not None:
                own_settings.progress(1.0)
            done += 1
        for label, multiples in family.multiples.items():
            parts = [(run, x) for run, x in zip(runs, multiples, strict=True) if x]
            results[label] = _held(parts, deals[label], pairs_kept <= _MOST_PAIRS_KEPT)

    greeks = net.total() if settings.greeks else {}
    if hedges and hedge_coupon is not None:
        hedge_coupon = np.asarray(hedges.coupon).tolist()  # in a form that can be saved
    return Book(
        value=reduce(add, (results[label].value for label in labelled)),
        greeks=greeks,
        risk=hedging.figures(market, hedges, greeks, jump[rows]) if hedges else {},
        labels=tuple(labelled),
        results=tuple(results[label] for label in labelled),
        tenors=hedges.curves.tenors if hedges else basket.tenors,
        notes=gathered_notes({label: results[label].notes for label in labelled}),
        basket=basket,
        discount=market.discount,
        settings=settings.of_the_numbers() | {"risk": risk, "hedge_coupon": hedge_coupon},
    )


@contextmanager
def naming(label: str | None) -> Iterator[None]:
    """Say which trade an error is about, if there are several."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Trade {label:.60}: {error}" if label else str(error)) from None


def make_deals(trades: Mapping[str, Swap], shared: SharedCurves) -> dict[str, Deal]:
    """All are checked before any is priced, so that a bad one costs no waiting."""
    deals = {}
    for label, swap in trades.items():
        with naming(label):
            deals[label] = shared.deal(swap)
            deals[label].checked_rank(deals[label].nth)
    return deals


def part_of_run(options: Options, done: int, count: int) -> Options:
    """Options whose progress counts as one step of `count`."""
    if (report := options.progress) is None:
        return options
    return replace(options, progress=lambda share: report((done + share) / count))


def price_trade(deal: Deal, options: Options) -> Result:
    if isinstance(deal.swap, CDS) and options.estimator is not None:
        options = replace(options, estimator=None)  # it has a closed form
    if options.skew is None or is_on_index(deal, options.skew):
        return price_deal(deal, [deal.nth], options)[0]
    result = price_deal(deal, [deal.nth], replace(options, skew=None))[0]
    note = "Not a tranche of the index, so priced at the basket's own correlation and hazards."
    return result if isinstance(deal.swap, CDS) else replace(result, notes=(*result.notes, note))


def gathered_notes(by_trade: Mapping[str, Iterable[str]]) -> tuple[str, ...]:
    """Each note once, with the trades that it concerns unless that is all of them."""
    labels = defaultdict(list)
    for label, notes in by_trade.items():
        for note in dict.fromkeys(notes):
            if len(by_trade) == 1 or not note.startswith(SUMMARY_START):  # each has its own
                labels[note].append(label)
    return tuple(
        note
        if len(found) == len(by_trade)
        else f"Trade{'s' * (len(found) > 1)} {some(found)}: {note}"
        for note, found in labels.items()
    )


def _labelled(trades: Any) -> dict[str, Swap]:
    if isinstance(trades, str) or not isinstance(trades, Iterable) or hasattr(trades, "columns"):
        raise InputError(
            f"trades must be a list of contracts, or a mapping from labels to contracts, not "
            f"{type(trades).__name__}. read_trades makes one from a file or a frame."
        )
    if isinstance(trades, Sized):
        checks.check_count(len(trades), checks.MAX_TRADES, "trades")
    entries = trades.items() if hasattr(trades, "items") else enumerate(trades, start=1)
    labelled: dict[str, Swap] = {}
    for label, swap in islice(entries, checks.MAX_TRADES + 1):
        if not isinstance(swap, Swap):
            raise InputError(f"Trade {label!s:.60} is a {type(swap).__name__}, not a contract.")
        if str(label) in labelled or not str(label):
            raise InputError(f"Each trade needs a label of its own, and {str(label)!r} is not one.")
        labelled[str(label)] = swap
    checks.check_count(len(labelled), checks.MAX_TRADES, "trades or more")
    if not labelled:
        raise InputError("A book needs at least one trade.")
    return labelled


def _check_request(options: Options, risk: bool, hedge_coupon: Any) -> None:
    if options.time_limit is not None:
        raise InputError(
            "A book takes no time_limit, since it would not repeat. Set paths= or target_error=."
        )
    if options.check_with is not None:
        raise InputError("A book takes no check_with. Price it again with another estimator=.")
    if risk and options.greeks is None:
        raise InputError("risk=True needs Greeks. Leave out greeks=None.")
    if hedge_coupon is not None and not risk:
        raise InputError("hedge_coupon= applies only with risk=True.")


def _common_date(trades: Mapping[str, Swap], asked: date | None) -> date | None:
    """Values can be added only if they are of one day."""
    firsts = {swap.trade_date: label for label, swap in reversed(list(trades.items()))}
    days = sorted(day for day in firsts if day is not None)
    if days and None in firsts:
        raise InputError(
            f"Trade {firsts[None]:.60} has no trade date, but trade {firsts[days[0]]:.60} has one. "
            "Give every trade a date, or none."
        )
    if asked is None and len(days) > 1:
        raise InputError(
            f"The trade dates run from {days[0]} to {days[-1]}, so say on which day to value the "
            f"book, as in valuation_date={str(days[-1])!r}."
        )
    return asked


def _held(parts: Sequence[tuple[Result, float]], deal: Deal, keeps_pairs: bool) -> Result:
    """A trade as a sum of multiples of those priced, without what a large book cannot hold."""
    first, swap = parts[0][0], deal.swap

    def total(key: str) -> Estimate:
        return _sum([(getattr(run, key), multiple) for run, multiple in parts])

    changes: dict[str, Any] = {key: total(key) for key in ("value", "clean", "accrued", "cash")}
    for key in ("protection", "annuity"):
        changes[key] = getattr(first, key) * (swap.notional / first.swap.notional)
    if first._by_point is not None:
        changes["_by_point"] = total("_by_point")
    if isinstance(first.greeks, Greeks):
        count, own = len(first.names), {}
        for key in [key for key in first.greeks if key != "correlation"]:
            greek = _sum([(run.greeks[key], multiple) for run, multiple in parts])
            own[key] = greek[deal.rows] if key in BY_NAME else greek
        matrix: Callable[[], Estimate]
        if keeps_pairs:
            pairs = [(run.greeks.pairs, x) for run, x in parts if isinstance(run.greeks, Greeks)]
            matrix = partial(_kept_matrix, pairs, deal.rows, count)
        else:
            matrix = partial(_repriced_matrix, swap, first.basket, first.discount, first.settings)
        changes["greeks"] = TradeGreeks(own, deal.rows, count, matrix)
    notes = tuple(dict.fromkeys(note for run, _ in parts for note in run.notes))
    return replace(first, swap=swap, notes=notes, _recorded=None, _jumps=None, **changes)


def _sum(terms: Iterable[tuple[Estimate, float]]) -> Estimate:
    return reduce(add, (figure * multiple for figure, multiple in terms))


def _kept_matrix(pairs: Sequence[tuple[Estimate, float]], rows: Any, count: int) -> Estimate:
    return Greeks(_sum(pairs), rows, count, {})["correlation"]


def _repriced_matrix(
    swap: Swap, basket: Basket, discount: float | DiscountCurve, settings: Mapping[str, Any]
) -> Estimate:
    return price(swap, basket, discount, **settings).greeks["correlation"]
