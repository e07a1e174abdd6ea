"""The report on the terminal: one screen, with the largest risks first."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from rich.console import Console
from rich.table import Table
from rich.text import Text

from credit._model.contracts import CDS
from credit._report import summary
from credit._report.result import Result, Risk, figures, result_of
from credit._report.tables import is_noise, rounded
from credit._text import plain
from tape import Estimate

_ALL_UP_TO, _OTHERWISE = 10, 5
_BASIS_POINT, _POINT = 1e-4, 0.01
_INTERVAL_COLUMNS = ("Estimate", "Std error", "95% interval")
_LONGEST_NAME = 24
_NARROWEST = 80  # any less would cut numbers short


def print_report(
    subject: Result | Risk,
    *,
    seconds: float,
    preamble: Sequence[tuple[str, str]],
    notes: Sequence[str],
    ranks: Mapping[int, Result] | None = None,
    implied: Sequence[Estimate] | None = None,
    top: int | None = None,
) -> None:
    """Print to standard output. `top` is the length of each list of largest entries."""
    result = result_of(subject)
    # With markup, emoji codes and highlighting off, a name such as [bold] stays text.
    console = Console(markup=False, emoji=False, highlight=False)
    console.width = max(console.width, _NARROWEST)
    about = [("Trade", summary.terms(result)), ("Model", summary.model(result))]
    about += [("Method", summary.method(result, seconds)), *preamble]
    tables = [_price(result, implied)]
    if ranks:
        tables.append(_ranks(ranks, top))
    if result.greeks:
        tables += _risks(subject, top)
    with console.capture() as captured:
        console.print(_text(summary.title(result), "bold"))
        console.print(_paragraphs(about))
        for table in tables:
            caption, table.caption = table.caption, None  # it would wrap to the table's width
            console.print("", table, *filter(None, [caption]), sep="\n")
        if notes:
            console.print("", _paragraphs(("Note", note) for note in notes), sep="\n")
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def _price(result: Result, implied: Sequence[Estimate] | None) -> Table:
    lines = [
        (f"Value to the {result.swap.side}", result.value),
        ("Par spread, bp", result.par_spread / _BASIS_POINT),
        ("Protection leg", result.protection),
        ("Premium leg per bp", result.annuity * _BASIS_POINT),
        ("Chance of a trigger, %", result.trigger_probability * 100),
    ]
    if result.swap.trade_date:
        lines += [("Accrued premium", result.accrued), ("Cash paid at settlement", result.cash)]
    lines += [("Implied correlation", each) for each in implied or ()]
    table = _table("Price", *_INTERVAL_COLUMNS)
    for label, estimate in lines:
        table.add_row(label, *_with_interval(estimate))
    return table


def _ranks(ranks: Mapping[int, Result], top: int | None) -> Table:
    shown = _how_many(len(ranks), top)
    title = "Rank" if shown == len(ranks) else f"First {shown} of {len(ranks)} ranks"
    table = _table(title, "Value", "Par spread, bp", "Trigger, %")
    for rank, each in list(ranks.items())[:shown]:
        cells = (each.value, each.par_spread / _BASIS_POINT, each.trigger_probability * 100)
        table.add_row(summary.ordinal(rank), *map(_with_error, cells))
    return table


def _risks(subject: Result | Risk, top: int | None) -> Iterator[Table]:
    result = result_of(subject)
    has_pairs = not isinstance(result.swap, CDS) and len(result.names) > 1
    if has_pairs:
        yield _pairs(result, top)
    yield _names(subject, top, has_pairs)
    if isinstance(subject, Risk):
        yield _hedges(subject, top)


def _pairs(result: Result, top: int | None) -> Table:
    unscaled = figures(result)["correlation"]
    pairs = replace(unscaled, estimate=unscaled.estimate * _POINT)
    shown = _how_many(pairs.count, top)
    table = _table("Correlation Greeks, 0.01", *_INTERVAL_COLUMNS)
    together = result.greeks["parallel_correlation"] * _POINT
    table.add_row(f"All {pairs.count:,} pairs together", *_with_interval(together))
    freedom = pairs.estimate.degrees_of_freedom
    for row in pairs.rows(shown):
        label = f"{_short(row.name)} / {_short(row.other_name)}"
        table.add_row(label, *_with_interval(Estimate(row.mean, row.stderr, freedom)))
    if shown < pairs.count:
        table.caption = f"{pairs.count - shown:,} smaller pairs: see --top, --csv or --plot."
    return table


def _names(subject: Result | Risk, top: int | None, has_pairs: bool) -> Table:
    result = result_of(subject)
    columns, rate = _name_columns(subject)
    if has_pairs:
        columns["Correl., 0.01"] = result.greeks["correlation_by_name"] * _POINT
    sizes = np.nan_to_num(np.abs(next(iter(columns.values())).mean))
    at_risk = [k for k in np.argsort(-sizes, kind="stable") if np.isfinite(result.hazard[k]).any()]
    shown = _how_many(len(at_risk), top)
    table = _table("Name" if shown == len(at_risk) else f"Top {shown} of {len(at_risk)}", *columns)
    for index in at_risk[:shown]:
        cells = (_with_share(column[index]) for column in columns.values())
        table.add_row(_short(result.names[index]), *cells)
    if len(at_risk) > 1:
        # Of the sums, that of the jumps means nothing and that of the rows counts pairs twice.
        adds = (
            _with_share(column.sum()) if heading.startswith(("CS01", "Up", "Haz", "Rec")) else ""
            for heading, column in columns.items()
        )
        table.add_row("All names", *adds)
    table.caption = f"Rates, 1 bp: {_with_share(rate.sum()).plain.strip()}"
    if result.paths:
        table.caption += " (percentages are standard errors)"
    return table


def _name_columns(subject: Result | Risk) -> tuple[dict[str, Estimate], Estimate]:
    def over_tenors(figure: Estimate) -> Estimate:
        return figure.sum(axis=1) if len(figure.shape) > 1 else figure

    if isinstance(subject, Risk):
        return {
            "CS01, 1 bp": over_tenors(subject.cs01),
            "Jump to default": subject.jump_to_default,
            "Recovery, 0.01": subject.recovery,
        }, subject.rate
    greeks, basket = subject.greeks, subject.basket
    quoted = "CS01" if basket.upfronts is None else "Upfront"
    label, key = (quoted, "quotes") if "quotes" in greeks else ("Hazard", "hazard")
    return {
        f"{label}, 1 bp": over_tenors(greeks[key]) * _BASIS_POINT,
        "Recovery, 0.01": greeks.get("recovery_at_fixed_quotes", greeks["recovery"]) * _POINT,
    }, greeks["rate"] * _BASIS_POINT


def _hedges(risk: Risk, top: int | None) -> Table:
    hedge = figures(risk)["hedge"]
    count = int(np.count_nonzero(risk.hedge.mean))
    shown = _how_many(count, top)
    title = "Hedge" if shown == count else f"Top {shown} of {count:,} hedges"
    table = _table(title, "Protection", "Notional", "CS01 it cancels")
    for row in hedge.rows(shown):
        at = risk.names.index(row.name), hedge.tenors.index(row.tenor)
        table.add_row(
            f"{_short(row.name)} {row.tenor}",
            "buy" if row.mean > 0 else "sell" if row.mean < 0 else "",
            _with_error(risk.hedge[at] * math.copysign(1, row.mean)),
            _with_error(risk.cs01[at]),
        )
    return table


def _how_many(count: int, top: int | None) -> int:
    return min(count, top or (_ALL_UP_TO if count <= _ALL_UP_TO else _OTHERWISE))


def _table(first: str, *others: str) -> Table:
    table = Table(box=None, pad_edge=False, header_style="bold")
    table.add_column(first, overflow="fold")
    for heading in others:
        table.add_column(heading, justify="right", no_wrap=True)
    return table


def _paragraphs(entries: Iterable[tuple[str, str]]) -> Table:
    grid = Table.grid(padding=(0, 1))
    grid.add_column(style="dim", no_wrap=True)
    grid.add_column(overflow="fold")
    for label, words in entries:
        grid.add_row(label, _text(words))
    return grid


def _with_interval(estimate: Estimate) -> list[Text]:
    mean, stderr, low, high = rounded(
        estimate.stderr, estimate.mean, estimate.stderr, *estimate.interval()
    )
    noise = _is_noise(estimate)
    interval = "" if stderr in ("0", "n/a") else f"{low} to {high}"
    return [Text(each, "dim" * noise) for each in ("noise " * noise + mean, stderr, interval)]


def _with_error(estimate: Estimate) -> Text:
    mean, stderr = rounded(estimate.stderr, estimate.mean, estimate.stderr)
    noise, error = _is_noise(estimate), "" if stderr in ("0", "n/a") else f" ± {stderr}"
    return Text("noise " * noise + mean + error, "dim" * noise)


def _with_share(estimate: Estimate) -> Text:
    """Four digits, and the standard error as a share of them."""
    mean, stderr = estimate.mean, estimate.stderr
    if not math.isfinite(mean):
        return Text("n/a      ")
    digits = f"{mean:,.0f}" if abs(mean) >= 1000 else f"{mean:z#.4g}" if mean else "0"
    if _is_noise(estimate):
        return Text(f"{digits} noise", "dim")
    share = stderr / abs(mean) if mean else 0.0
    error = "" if not share else "<0.1%" if share < 0.001 else f"±{share:.{int(share < 0.0995)}%}"
    return Text(f"{digits} {error:>5}")


def _is_noise(estimate: Estimate) -> bool:
    return bool(is_noise(estimate.mean, *estimate.interval()))


def _text(words: Any, style: str = "") -> Text:
    return Text(plain(str(words)), style)


def _short(name: str) -> str:
    name = plain(name)
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"
