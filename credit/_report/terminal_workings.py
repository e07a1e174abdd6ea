"""A result's workings on the terminal. What does not fit is left to the CSV and the JSON."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from rich.table import Table

from credit._model.contracts import CDS
from credit._model.dates import tenor_label
from credit._report.columns import how_many, new_table, short_name, with_share
from credit._report.workings import Workings


def workings_tables(workings: Workings, top: int | None) -> Iterator[Table]:
    result = workings.result
    rows = np.flatnonzero(np.isfinite(workings.hazard).any(axis=1))
    names = [result.names[row] for row in rows]
    tenors = [tenor_label(each) for each in result.tenors or ()] or ["Flat"]
    dates = [tenor_label(each) for each in workings.dates]
    yield _by_name("Hazard, %", names, tenors, 100 * workings.hazard[rows], top)
    # One column a year, counted back from the maturity.
    yearly = slice((len(dates) - 1) % result.swap.frequency, None, result.swap.frequency)
    survival = 100 * workings.survival[rows, yearly]
    yield _by_name("Survival, %", names, dates[yearly], survival, top)
    if not isinstance(result.swap, CDS) and len(names) > 1:
        matrix = workings.correlation_matrix[np.ix_(rows, rows)]
        numbered = [f"{k + 1} {name}" for k, name in enumerate(names)]
        numbers = [str(k + 1) for k in range(len(names))]
        yield _by_name("Correlation used", numbered, numbers, matrix, top)
    yield _cash_flows(workings, dates)


def _by_name(
    title: str,
    names: Sequence[str],
    headings: Sequence[str],
    values: NDArray[np.float64],
    top: int | None,
) -> Table:
    height = how_many(len(names), top)
    width = 60 // (2 + max(7, *map(len, headings)))
    table = new_table(title, *headings[:width])
    for name, row in zip(names[:height], values, strict=False):
        table.add_row(short_name(name), *(f"{each:.4f}" for each in row[:width]))
    if height < len(names) or width < len(headings):
        table.caption = f"Of {len(names)} by {len(headings)}; --csv and --json have them all."
    return table


def _cash_flows(workings: Workings, dates: Sequence[str]) -> Table:
    table = new_table("Paid", "Premium", "Discount", "Alive, %", "PV premium", "PV protection")
    for k, day in enumerate(dates):
        premium = workings.premium[k]
        table.add_row(
            day,
            f"{premium:,.2f}" if premium >= 100 else f"{premium:.5g}",
            f"{workings.discount_factor[k]:.6f}",
            f"{100 * workings.no_trigger.mean[k]:.3f}",
            with_share(workings.premium_value[k]),
            with_share(workings.protection_value[k]),
        )
    table.caption = "The premium's PV includes what accrues at default, and is before the rebate."
    return table
