"""Pricing many trades on one basket, and netting their risk."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from contextlib import contextmanager
from dataclasses import fields, replace
from datetime import date
from functools import partial, reduce
from itertools import islice
from operator import add
from typing import Any

import numpy as np

from credit._errors import InputError
from credit._model import checks
from credit._model.basket import Basket
from credit._model.contracts import CDS, Swap, signed_notional
from credit._model.discount import DiscountCurve
from credit._pricing import hedging
from credit._pricing.deal import Deal
from credit._pricing.greeks import Greeks
from credit._pricing.limits import check_size
from credit._pricing.netting import NetGreeks
from credit._pricing.options import Options
from credit._pricing.pricer import price, price_deal
from credit._pricing.shared_curves import SharedCurves
from credit._pricing.skew.pricing import SUMMARY_START, is_on_index
from credit._report.book import BY_NAME, Book, TradeGreeks, spread_out
from credit._report.result import Result
from credit._text import some
from tape import Estimate

# Of all the trades' own pairs. Past this, a trade's matrix is worked out again if it is read.
_MOST_PAIRS_KEPT = 1_000_000
_AS_TRADED = ("notional", "side", "trade_date", "maturity", "spread", "upfront")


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
    groups = like_trades(deals)
    for label, *_ in groups:
        with naming(label):
            check_size(deals[label], settings)
    rows = np.unique(np.concatenate([deal.rows for deal in deals.values()]))
    market = shared.widened(max(deals.values(), key=lambda deal: deal.schedule.end), rows)
    hedges = hedging.hedge_terms(market, hedge_coupon) if risk else None

    net, jump = NetGreeks(len(basket.names)), Estimate(np.zeros(len(basket.names)))
    results: dict[str, Result] = {}
    pairs_kept = 0
    for done, labels in enumerate(groups):
        deal, own_settings = deals[labels[0]], part_of_run(settings, done, len(groups))
        with naming(labels[0]):
            first = price_trade(deal, own_settings)
            sizes = [
                signed_notional(labelled[each]) / signed_notional(deal.swap) for each in labels
            ]
            if risk:
                own = hedging.jump_to_default(deal, first, own_settings) * sum(sizes)
                jump = jump + spread_out(own, deal.rows, len(basket.names))
        if isinstance(first.greeks, Greeks):
            net.add(first.greeks, sum(sizes))
            pairs_kept += len(first.greeks.pairs)
        for label in labels:
            results[label] = _held(first, labelled[label], deal, pairs_kept <= _MOST_PAIRS_KEPT)
        if own_settings.progress is not None:
            own_settings.progress(1.0)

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


def like_trades(deals: Mapping[str, Deal]) -> list[list[str]]:
    """The labels, in groups whose remaining cash flows differ only in size and side.

    One run serves a group. Standard contracts that were traded on different days fall together.
    """
    groups: dict[tuple[Any, ...], list[str]] = defaultdict(list)
    for label, deal in deals.items():
        terms = (getattr(deal.swap, x.name) for x in fields(deal.swap) if x.name not in _AS_TRADED)
        remaining = deal.schedule.maturity, deal.spread.tobytes(), deal.upfront
        groups[type(deal.swap), *terms, *remaining].append(label)
    return list(groups.values())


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


def _held(result: Result, swap: Swap, deal: Deal, keeps_pairs: bool) -> Result:
    """`result` in the size and on the side of `swap`, without what a large book cannot hold."""
    size = signed_notional(swap) / signed_notional(result.swap)
    scales = dict.fromkeys(("value", "clean", "accrued", "cash"), size)
    scales |= dict.fromkeys(("protection", "annuity"), abs(size))
    changes: dict[str, Any] = {key: getattr(result, key) * scales[key] for key in scales}
    if result._by_point is not None:
        changes["_by_point"] = result._by_point * size
    if isinstance(greeks := result.greeks, Greeks):
        count, keys = len(result.names), [key for key in greeks if key != "correlation"]
        own = {key: greeks[key][deal.rows] if key in BY_NAME else greeks[key] for key in keys}
        matrix: Callable[[], Estimate]
        if keeps_pairs:
            matrix = partial(_kept_matrix, greeks.pairs, deal.rows, count, size)
        else:
            matrix = partial(
                _repriced_matrix, swap, result.basket, result.discount, result.settings
            )
        own = {key: each * size for key, each in own.items()}
        changes["greeks"] = TradeGreeks(own, deal.rows, count, matrix)
    return replace(result, swap=swap, _recorded=None, _jumps=None, **changes)


def _kept_matrix(pairs: Estimate, rows: Any, count: int, size: float) -> Estimate:
    return Greeks(pairs * size, rows, count, {})["correlation"]


def _repriced_matrix(
    swap: Swap, basket: Basket, discount: float | DiscountCurve, settings: Mapping[str, Any]
) -> Estimate:
    return price(swap, basket, discount, **settings).greeks["correlation"]
