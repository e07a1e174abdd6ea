"""A book, a calibration or a scenario on the terminal."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from rich.table import Table

from credit._model.contracts import CDS, NthToDefault, Swap, Tranche
from credit._model.dates import tenor_label
from credit._report import summary
from credit._report.book import Book
from credit._report.columns import (
    INTERVAL_COLUMNS,
    how_many,
    new_table,
    print_page,
    short_name,
    styled,
    with_error,
    with_interval,
    with_share,
)
from credit._report.result import Result, Risk
from credit._report.scenario import COLUMNS, Move, Scenario
from credit._report.skew import Skew, quote_label
from credit._report.terminal import name_columns, risk_tables
from credit._report.terminal_skew import skew_table
from tape import Estimate

_BASIS_POINT, _POINT = 1e-4, 0.01


def print_any(
    subject: Book | Skew | Scenario,
    seconds: float,
    preamble: Sequence[tuple[str, str]],
    notes: Sequence[str],
    top: int | None,
) -> None:
    about = [("Time", f"{seconds:.2f} s"), *preamble]
    if isinstance(subject, Skew):
        title = f"Base correlations of {len(subject.basket.names)} names"
        print_page(title, about, [skew_table(subject)], notes)
    elif isinstance(subject, Scenario):
        print_page("Profit or loss in a scenario", about, _scenario_tables(subject, top), notes)
    else:
        count, results = len(subject.results), subject.results
        parts = [summary.model(each).split(", ") for each in results]
        models = [*dict.fromkeys(part for each in parts for part in each[:-1]), parts[0][-1]]
        estimators = ", ".join(dict.fromkeys(each.estimator for each in results))
        if any(each.sampler in ("random", "sobol") for each in results):
            estimators += f", seed {subject.settings['seed']}"
        about = [("Model", ", ".join(models)), ("Method", f"{estimators}, {seconds:.2f} s")]
        title = f"Book of {count:,} trade{'s' * (count > 1)} on {len(subject.names)} names"
        if today := subject.settings.get("valuation_date") or results[0].swap.trade_date:
            title += f", valued {today}"
        print_page(title, [*about, *preamble], _book_tables(subject, top), notes)


def _book_tables(book: Book, top: int | None) -> Iterator[Table]:
    table = new_table("Net", *INTERVAL_COLUMNS)
    table.add_row("Value to the holder", *with_interval(book.value))
    yield table
    yield _trades(book, top)
    if skew := book.settings.get("skew"):
        yield skew_table(skew, book)
    if book.greeks:
        net = _as_one_trade(book)
        yield from risk_tables(net, top)
        if book.basket.tenors and len(book.basket.tenors) > 1:
            yield _tenors(book, next(iter(name_columns(net)[0])))


def _as_one_trade(book: Book) -> Result | Risk:
    """The net figures in the shape of one trade's, so that the same tables show them."""
    model = max(book.results, key=lambda each: (not isinstance(each.swap, CDS), each.paths))
    hazard = np.fmax.reduce([each.hazard for each in book.results])
    result = replace(model, greeks=book.greeks, hazard=hazard)
    if not book.risk:
        return result
    asked = book.settings["hedge_coupon"]
    coupon = book.basket.coupon if asked is None else np.array(asked)
    return Risk(result=result, tenors=book.tenors or (), hedge_coupon=coupon, **book.risk)


def _trades(book: Book, top: int | None) -> Table:
    count = len(book.results)
    shown, order = how_many(count, top), np.arange(count)
    if shown < count:
        order = np.argsort([-abs(each.value.mean) for each in book.results], kind="stable")[:shown]
    key, heading = ("quotes", "CS01") if book.basket.spreads is not None else ("hazard", "Hazard")
    greeks = (f"{heading}, 1 bp", "Correl., 0.01") if book.greeks else ()
    title = "Trade" if shown == count else f"Top {shown} of {count:,}"
    table = new_table(title, "Value", "Par, bp", *greeks)
    for number in order:
        result = book.results[number]
        cells = [with_error(result.value), styled(f"{result.par_spread.mean / _BASIS_POINT:,.2f}")]
        if book.greeks:
            cells.append(with_share(result.greeks[key].sum() * _BASIS_POINT))
            cells.append(with_share(result.greeks["parallel_correlation"] * _POINT))
        table.add_row(f"{short_name(book.labels[number])}: {_described(result.swap)}", *cells)
    if shown < count:
        table.caption = f"{count - shown:,} trades of smaller value: see --top or --csv."
    return table


def _described(swap: Swap) -> str:
    side = "buy" if swap.side == "buyer" else "sell"
    if isinstance(swap, NthToDefault):
        return f"{side} {summary.ordinal(swap.nth)}"
    if isinstance(swap, Tranche):
        return f"{side} {quote_label(swap)}"
    return f"{side} {short_name(swap.name or 'CDS')}"


def _tenors(book: Book, heading: str) -> Table:
    greek: Estimate = book.greeks["quotes" if "quotes" in book.greeks else "hazard"] * _BASIS_POINT
    by_tenor = book.risk.get("cs01", greek).sum(axis=0)
    table = new_table("Tenor", heading)
    for column, tenor in enumerate(book.basket.tenors):
        table.add_row(tenor_label(tenor), with_share(by_tenor[column]))
    return table


def _scenario_tables(found: Scenario, top: int | None) -> Iterator[Table]:
    def table_of(title: str, moves: Sequence[tuple[str, Move]]) -> Table:
        table = new_table(title, "Repriced", "From the Greeks", "Unexplained")
        for label, move in moves:
            table.add_row(label, *(with_error(getattr(move, column)) for column in COLUMNS))
        return table

    causes = [(cause.capitalize(), move) for cause, move in found.by_cause.items()]
    table = table_of("Cause", [*causes, ("Total", found)])
    table.caption = f"Value afterwards: {with_error(found.value).plain}."
    if found.paid:
        paid = with_error(Estimate(found.paid)).plain
        table.caption += f" Premiums and default payments to the holder: {paid}."
    yield table
    if (count := len(found.by_trade)) > 1:
        shown = how_many(count, top)
        moves = sorted(found.by_trade.items(), key=lambda entry: -abs(entry[1].change.mean))
        title = "Trade" if shown == count else f"Top {shown} of {count:,}"
        yield table_of(title, [(short_name(label), move) for label, move in moves[:shown]])
