"""Reading a list of holidays."""

from __future__ import annotations

import re
from collections import Counter
from datetime import date
from typing import Any

from credit._files.cells import Cell, Row, as_text, column_number, date_readings, key
from credit._files.grid import Explain, Grid, read_grid
from credit._files.table import DATE
from credit._text import some

_FLAGS = ({"0", "1"}, {"true", "false"}, {"y", "n"}, {"yes", "no"})


def read_holidays(
    source: Any,
    *,
    column: str | None = None,
    cells: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    date_order: str | None = None,
    explain: Explain = None,
) -> list[date]:
    """Read the dates in a column, or in a row.

    column: the heading, letter or number of the column, where several hold dates.

    The other arguments are those of `read_quotes`.
    """
    grid = read_grid(source, sheet, encoding, None, date_order, cells)
    # A date above the first heading of dates is that of the file.
    top = next((row.line for row in grid.rows[:-1][:10] if _heads_dates(row)), 0)
    rows = [row for row in grid.rows if row.line > top]
    places = [(row, c) for row in rows for c, cell in enumerate(row.cells) if _means_a_date(cell)]
    if not places:
        raise grid.error("found no dates. Write one a row, as 2026-12-25.")
    counts = Counter(c for _, c in places)
    above = [row for row in grid.rows if row.line < places[0][0].line]
    headings = grid.headings = dict(enumerate(map(as_text, above[-1].cells))) if above else {}
    if column is not None:
        headed = [c for c in counts if key(headings.get(c, "")) == key(str(column))]
        chosen = headed[0] if headed else (column_number(key(str(column))) or 0) - 1
        if chosen not in counts:
            raise grid.error(f'there is no column of dates "{column}".')
        places = [place for place in places if place[1] == chosen]
    elif any(not _means_a_date(cell) for row, _ in places for cell in row.filled):
        # Among other columns, the holidays are those of the column with the most dates.
        (chosen, most), *others = counts.most_common()
        for other, count in others:
            dates = [[row.cells[c] for row, at in places if at == c] for c in (chosen, other)]
            if 2 * count > most and len(set(dates[1])) > 1 and dates[0] != dates[1]:
                first, second = (headings.get(c) or c + 1 for c in (chosen, other))
                raise grid.error(
                    f'two columns hold dates. Choose one: column="{first}" or column="{second}".'
                )
        places = [place for place in places if place[1] == chosen]
    _caution_of_the_rest(grid, places)
    for row, at in places:
        row.values_used.add(at)
    if len(used := {at for _, at in places}) < len(counts):
        grid.note(f"only the dates in column {min(used) + 1}")
    days = sorted(set(grid.dates(places)))
    grid.report(f"{len(days)} holidays, {days[0]} to {days[-1]}", explain)
    return days


def _heads_dates(row: Row) -> bool:
    return any(map(DATE.fits, row.filled)) and not any(map(_means_a_date, row.filled))


def _caution_of_the_rest(grid: Grid, places: list[tuple[Row, int]]) -> None:
    """What stands among the dates, or beside them, may mean that the list is another."""
    rows, columns = dict.fromkeys(row for row, _ in places), {at for _, at in places}
    below = (row for row in grid.rows if row.line > places[0][0].line and row not in rows)
    texts = (as_text(row.cells[at]) for row in below for at in columns)
    if unread := [text for text in texts if re.search(r"(?<!\d)\d\d?(?!\d)", text[:30])]:
        grid.cautions.append(f"left out {some(map(repr, unread), 3)}, as no whole date")
    for at, cells in enumerate(zip(*(row.cells for row in rows), strict=True)):
        if set(map(key, cells)) in _FLAGS:
            grid.cautions.append(f"every date was taken, whatever column {at + 1} says of it")
    if len(columns) > 1 and len(rows) > 1:
        grid.note(f"the dates of {len(columns)} columns together")


def _means_a_date(cell: Cell) -> bool:
    """A mistyped date counts too, so that it is refused and not passed over."""
    return bool(
        date_readings(cell) or re.fullmatch(r"\d+[-/. ]+\w+[-/., ]+\w*\d\w*", as_text(cell))
    )
