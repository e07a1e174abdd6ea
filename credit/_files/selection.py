"""Choosing a table's rows, and telling the columns of names from the others."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from credit._files.cells import as_text, date_readings, is_date, is_number, key, readings, tidy
from credit._files.grid import Row
from credit._files.table import Table, stem
from credit._files.units import UNIT_WORD
from credit._text import some

RECOVERY_HEADINGS = ("recov.*|rec|recrate|rr", "(assumed|real|expected|cds)recovery(rate)?")
_DISCOUNT = (
    "dfs?|disc(ount)?(ing)?(factors?|curve)?|(zero|riskfree|interest|discount)rates?|[zpd]0?t"
)


def name_columns(table: Table, *labels: int | None) -> dict[int, str]:
    """The columns that hold one name's quotes each, beside the columns of `labels`."""
    found = {}
    for column in table.columns:
        if column in labels or is_row_counter(table, column):
            continue
        heading, cells = table.heading(column), table.cells(column)
        if not heading:
            if any(map(is_number, cells)):
                raise table.grid.error("a column of numbers has no name.", table.header, column)
        elif (cells and not any(map(is_number, cells))) or _is_not_a_name(table, column):
            table.grid.note(f'column "{heading}" left out')
        else:
            found[column] = re.sub(rf"(?i) ?[(\[] ?(in )?({UNIT_WORD}) ?[)\]]$", "", heading)
    return found


def select_rows(table: Table, where: Mapping[str, Any] | None) -> list[Row]:
    rows = table.rows
    for heading, value in (where or {}).items():
        column = next((c for c in table.columns if key(table.heading(c)) == key(heading)), None)
        if column is None:
            known = some(filter(None, map(table.heading, table.columns)), 12)
            raise table.grid.error(f'there is no column "{heading}". The columns are {known}.')
        texts = [as_text(row.cells[column]) for row in rows]
        if is_date(tidy(value)) and column == table.date_column():
            days = table.grid.dates([(row, column) for row in table.rows])
            day_of = {row.line: day for row, day in zip(table.rows, days, strict=True)}
            asked = set(date_readings(tidy(value)).values())
            keep = [
                {day_of[row.line]} == asked or text == value
                for row, text in zip(rows, texts, strict=True)
            ]
        else:
            keep = [key(text) == key(tidy(value)) for text in texts]
        if not any(keep):
            known = some(dict.fromkeys(texts))
            raise table.grid.error(f'no row has {heading} "{value}". There are {known}.')
        rows = [row for row, kept in zip(rows, keep, strict=True) if kept]
        table.grid.note(f"only rows with {table.heading(column)} {value}")
    return rows


def is_row_counter(table: Table, column: int) -> bool:
    """The index that R or pandas leaves: unnamed, and whole numbers on the left."""
    unnamed = re.fullmatch(r"|x|index|no|row|unnamed\d*", stem(table.header.cells[column]))
    if not unnamed or key(table.heading(column)) == "bp":
        return False
    counts = [as_text(cell) for cell in table.cells(column)]
    if not table.heading(column) and not any(map(table.heading, range(column))):
        return all(map(str.isdigit, counts))
    return any(counts == [str(k + first) for k in range(len(counts))] for first in (0, 1))


def _is_not_a_name(table: Table, column: int) -> bool:
    """A column of discount factors, recoveries, dates or years among the names."""
    heading = stem(table.header.cells[column])
    if re.fullmatch(f"{_DISCOUNT}|{'|'.join(RECOVERY_HEADINGS)}", heading):
        # DF and RR are also tickers, so short headings must be borne out by the numbers.
        sizes = [min(readings(cell)[0].values(), default=0) for cell in table.cells(column)]
        return len(heading) > 3 or all(0.2 <= size <= 1.2 for size in sizes)
    return bool(
        re.fullmatch(
            "dates?|years?|yearfrac(tion)?|dt|days|maturity(date)?|(tenor|term)(y|years)?", heading
        )
    )
