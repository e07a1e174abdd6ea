"""The report on the terminal: one screen, with the largest risks first."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from rich.table import Table

from credit._model.contracts import CDS, Tranche
from credit._report import summary
from credit._report.columns import (
    INTERVAL_COLUMNS,
    how_many,
    new_table,
    print_page,
    short_name,
    with_error,
    with_interval,
    with_share,
)
from credit._report.result import Result, Risk, figures, result_of
from credit._report.terminal_skew import skew_table
from credit._report.terminal_workings import workings_tables
from credit._report.workings import Workings
from tape import Estimate

_BASIS_POINT, _POINT = 1e-4, 0.01


def print_report(
    subject: Result | Risk,
    *,
    seconds: float,
    preamble: Sequence[tuple[str, str]],
    notes: Sequence[str],
    ranks: Mapping[int, Result] | None = None,
    implied: Sequence[Estimate] | None = None,
    workings: Workings | None = None,
    top: int | None = None,
) -> None:
    """Print to standard output. `top` is the length of each list of largest entries."""
    result = result_of(subject)
    about = [("Trade", summary.terms(result)), ("Model", summary.model(result))]
    about += [("Method", summary.method(result, seconds)), *preamble]
    tables = [_price(result, implied)]
    if ranks:
        tables.append(_ranks(ranks, top))
    if skew := result.settings.get("skew"):
        tables.append(skew_table(skew, result))
    if result.greeks:
        tables += risk_tables(subject, top)
    if workings is not None:
        tables += workings_tables(workings, top)
    print_page(summary.title(result), about, tables, notes)


def _price(result: Result, implied: Sequence[Estimate] | None) -> Table:
    lines = [
        (f"Value to the {result.swap.side}", result.value),
        ("Par spread, bp", result.par_spread / _BASIS_POINT),
        ("Protection leg", result.protection),
        ("Premium leg per bp", result.annuity * _BASIS_POINT),
    ]
    if math.isfinite(result.trigger_probability.mean):
        event = "loss" if isinstance(result.swap, Tranche) else "trigger"
        lines.append((f"Chance of a {event}, %", result.trigger_probability * 100))
    if result.swap.trade_date:
        lines += [("Clean upfront", result.clean), ("Accrued premium", result.accrued)]
        lines.append(("Cash paid at settlement", result.cash))
    lines += [("Implied correlation", each) for each in implied or ()]
    table = new_table("Price", *INTERVAL_COLUMNS)
    for label, estimate in lines:
        table.add_row(label, *with_interval(estimate))
    return table


def _ranks(ranks: Mapping[int, Result], top: int | None) -> Table:
    shown = how_many(len(ranks), top)
    title = "Rank" if shown == len(ranks) else f"First {shown} of {len(ranks)} ranks"
    table = new_table(title, "Value", "Par spread, bp", "Trigger, %")
    for rank, each in list(ranks.items())[:shown]:
        cells = (each.value, each.par_spread / _BASIS_POINT, each.trigger_probability * 100)
        table.add_row(summary.ordinal(rank), *map(with_error, cells))
    return table


def risk_tables(subject: Result | Risk, top: int | None) -> Iterator[Table]:
    result = result_of(subject)
    has_pairs = not isinstance(result.swap, CDS) and len(result.names) > 1
    if has_pairs:
        yield _pairs(result, top)
    yield _names(subject, top, has_pairs)
    if isinstance(subject, Risk):
        yield _hedges(subject, top)
        yield _jumps(subject, top)


def _pairs(result: Result, top: int | None) -> Table:
    unscaled = figures(result)["correlation"]
    pairs = replace(unscaled, estimate=unscaled.estimate * _POINT)
    shown = how_many(pairs.count, top)
    table = new_table("Correlation Greeks, 0.01", *INTERVAL_COLUMNS)
    together = result.greeks["parallel_correlation"] * _POINT
    table.add_row(f"All {pairs.count:,} pairs together", *with_interval(together))
    freedom = pairs.estimate.degrees_of_freedom
    for row in pairs.rows(shown):
        label = f"{short_name(row.name)} / {short_name(row.other_name)}"
        table.add_row(label, *with_interval(Estimate(row.mean, row.stderr, freedom)))
    if shown < pairs.count:
        table.caption = f"{pairs.count - shown:,} smaller pairs: see --top, --csv or --plot."
    return table


def _names(subject: Result | Risk, top: int | None, has_pairs: bool) -> Table:
    result = result_of(subject)
    columns, rate = name_columns(subject)
    if has_pairs:
        columns["Correl., 0.01"] = result.greeks["correlation_by_name"] * _POINT
    sizes = np.nan_to_num(np.abs(next(iter(columns.values())).mean))
    at_risk = [k for k in np.argsort(-sizes, kind="stable") if np.isfinite(result.hazard[k]).any()]
    shown = how_many(len(at_risk), top)
    table = new_table(
        "Name" if shown == len(at_risk) else f"Top {shown} of {len(at_risk)}", *columns
    )
    for index in at_risk[:shown]:
        cells = (with_share(column[index]) for column in columns.values())
        table.add_row(short_name(result.names[index]), *cells)
    if len(at_risk) > 1:
        # The sum of the correlation Greeks by name would count each pair twice.
        adds = (
            with_share(column.sum()) if heading.startswith(("CS01", "Up", "Haz", "Rec")) else ""
            for heading, column in columns.items()
        )
        table.add_row("All names", *adds)
    table.caption = f"Rates, 1 bp: {with_share(rate.sum()).plain.strip()}"
    if result.paths:
        table.caption += " (percentages are standard errors)"
    return table


def name_columns(subject: Result | Risk) -> tuple[dict[str, Estimate], Estimate]:
    def over_tenors(figure: Estimate) -> Estimate:
        return figure.sum(axis=1) if len(figure.shape) > 1 else figure

    if isinstance(subject, Risk):
        return {
            "CS01, 1 bp": over_tenors(subject.cs01),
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
    sizes = np.abs(risk.hedge.mean)  # tenors past the maturity leave only rounding
    count = int(np.count_nonzero(~(sizes <= 1e-12 * np.nan_to_num(sizes).max())))
    shown = how_many(count, top)
    title = "Hedge" if shown == count else f"Top {shown} of {count:,} hedges"
    table = new_table(title, "Protection", "Coupon", "Notional", "CS01 it cancels")
    for row in hedge.rows(shown):
        at = risk.names.index(row.name), hedge.tenors.index(row.tenor)
        table.add_row(
            f"{short_name(row.name)} {row.tenor}",
            "buy" if row.mean > 0 else "sell" if row.mean < 0 else "",
            "par" if risk.hedge_coupon is None else f"{risk.hedge_coupon[at[0]] * 1e4:g} bp",
            with_error(risk.hedge[at] * math.copysign(1, row.mean)),
            with_error(risk.cs01[at]),
        )
    if risk.index_hedge is not None and risk.index_delta is not None:
        side = math.copysign(1, risk.index_hedge.mean)
        notional, delta = with_error(risk.index_hedge * side), with_error(risk.index_delta)
        table.caption = (
            f"Or {'buy' if side > 0 else 'sell'} {str(notional).strip()} of index protection: "
            f"a delta of {str(delta).strip()}."
        )
    return table


def _jumps(risk: Risk, top: int | None) -> Table:
    before, after = risk.jump_to_default, risk.hedged_jump_to_default
    at_risk = np.flatnonzero(np.isfinite(risk.result.hazard).any(axis=1))
    shown = how_many(len(at_risk), top)
    title = "Jump to default" if shown == len(at_risk) else f"Top {shown} jumps to default"
    table = new_table(title, "Unhedged", "Net of hedges")
    for k in sorted(at_risk, key=lambda k: -np.nan_to_num(abs(after.mean[k])))[:shown]:
        table.add_row(short_name(risk.names[k]), with_error(before[k]), with_error(after[k]))
    return table
