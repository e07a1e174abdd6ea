"""Reading a discount curve, and a list of holidays."""

from __future__ import annotations

import re
from collections import Counter
from datetime import date
from typing import Any

from credit._errors import InputError
from credit._files import units
from credit._files.cells import Cell, as_text, date_readings, is_date, is_number
from credit._files.grid import Explain, read_grid
from credit._files.table import Table, find_table
from credit._model.checks import check_choice
from credit._model.discount import DiscountCurve

_FACTORS = "dfs?|disc(ount)?(ing)?(factors?)?|factors?|[zpd]0?t"
_RATES = (
    "(cont(inuous)?)?(zero|spot)(coupon)?(rates?|yields?)?(cc)?",
    "(interest|discount)?rates?|yields?|r",
)
_EXPECTED = "discounting. It needs a Term or Date column, and a Discount factor or Zero rate column"


def read_discount(
    source: Any,
    *,
    unit: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    explain: Explain = None,
) -> DiscountCurve:
    """Read discount factors, or else continuously compounded zero rates, by term or date.

    unit: "percent", "bp" or "decimal", for zero rates that carry none. Otherwise the heading
        decides, or else rates that are all under 0.2 are decimals.

    The source and the other arguments are those of `read_quotes`.
    """
    check_choice(unit, (*units.PER_UNIT, None), "unit")
    grid = read_grid(source, sheet, encoding, decimal, date_order)
    table, terms, column, are_factors = find_table(grid, _find_columns, _EXPECTED)
    what = "the discount factor" if are_factors else "the zero rate"
    values, unit_used = units.to_decimals(
        grid,
        [table.place(row, column, what) for row in table.rows],
        "decimal" if are_factors else unit,
        units.unit_of_rates,
    )
    rows = []
    kept: Any = []
    for row, value in zip(table.rows, values, strict=True):
        # Curves often start with today, whose factor is 1 and whose term is not a tenor.
        is_today = as_text(row.cells[terms]).lower() in ("0", "0.0", "0d", "0m", "0y") or (
            are_factors and value == 1 and is_date(row.cells[terms])
        )
        if value is None or is_today:
            grid.note(f"row {row.line} left out")
        else:
            rows.append(row)
            kept.append(value)
    pillars = table.tenors(terms, rows)
    try:
        curve = DiscountCurve(
            pillars, **{"discount_factors" if are_factors else "zero_rates": kept}
        )
    except InputError as error:
        raise grid.error(str(error)) from None
    kind = "discount factors" if are_factors else f"continuous zero rates in {unit_used}"
    grid.report(f'{len(kept)} {kind}, from "{table.heading(column)}"', explain)
    return curve


def read_holidays(
    source: Any,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    date_order: str | None = None,
    explain: Explain = None,
) -> list[date]:
    """Read the dates in a column, or in a row. The arguments are those of `read_quotes`."""
    grid = read_grid(source, sheet, encoding, None, date_order)
    places = [
        (row, c) for row in grid.rows for c, cell in enumerate(row.cells) if _means_a_date(cell)
    ]
    if not places:
        raise grid.error("found no dates. Write one a row, as 2026-12-25.")
    if any(not _means_a_date(cell) for row, _ in places for cell in row.filled):
        # Among other columns, the holidays are the first of those with the most dates.
        column = Counter(column for _, column in places).most_common(1)[0][0]
        places = [place for place in places if place[1] == column]
    days = sorted(set(grid.dates(places)))
    grid.report(f"{len(days)} holidays, {days[0]} to {days[-1]}", explain)
    return days


def _means_a_date(cell: Cell) -> bool:
    """A mistyped date counts too, so that it is refused and not passed over."""
    return bool(
        date_readings(cell) or re.fullmatch(r"\d+[-/. ]+\w+[-/., ]+\w*\d\w*", as_text(cell))
    )


def _find_columns(table: Table) -> tuple[Table, int, int, bool] | None:
    """Factors come before rates, since they need no unit, day count or compounding."""
    terms = table.tenor_column()
    terms = table.find("(end|maturity|pillar)date") if terms is None else terms
    terms = table.date_column() if terms is None else terms
    factors, rates = table.find(_FACTORS), table.find(*_RATES)
    column = rates if factors is None else factors
    if terms is None or column is None or not any(map(is_number, table.cells(column))):
        return None
    return table, terms, column, factors is not None
