"""Finding a table among titles, units rows, totals and footnotes."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

from credit._errors import InputError
from credit._files.cells import Cell, as_text, is_date, is_gap, is_number, key, readings
from credit._files.grid import Grid, Row
from credit._files.units import UNIT_WORD, Place, unit_in, unit_in_prose
from credit._model.dates import tenor_label

Layout = TypeVar("Layout")

NAME_HEADINGS = (
    "(bbg|cds)?ticker|symbol",
    "names?|(ref(erence)?)?entity(name)?|(issuer|company|obligor|credit)(name)?",
    "(short|long)name|reference|firm|id",
)
_TENOR_HEADINGS = ("(cds)?tenors?", "terms?|pillars?|maturit(y|ies)|expiry|years?|time|t")
_SEARCH_DEPTH = 50
_FOOTNOTE = re.compile(r"[#*(©]|sources?\b|notes?\b|end of|\d+ (rows|records)|.*: ")
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum|average|avg|mean|median")


@dataclass
class Table:
    """A header row, the rows above it and the data below it."""

    grid: Grid
    titles: list[Row]
    header: Row
    units: Row | None
    rows: list[Row]

    @property
    def columns(self) -> range:
        return range(len(self.header.cells))

    def heading(self, column: int) -> str:
        return as_text(self.header.cells[column])

    def cells(self, column: int) -> list[Cell]:
        return [row.cells[column] for row in self.rows if not is_gap(row.cells[column])]

    def mostly(self, column: int, test: Callable[[Cell], object]) -> bool:
        """Whether most of a column passes, so that one bad cell is named and not overlooked."""
        sample = self.cells(column)[:50]
        return 2 * sum(bool(test(cell)) for cell in sample) > len(sample)

    def find(self, *patterns: str) -> int | None:
        """The first column whose heading, bare of units and signs, fits the earliest pattern."""
        stems = [stem(cell) for cell in self.header.cells]
        fits = (c for each in patterns for c in self.columns if re.fullmatch(each, stems[c]))
        return next(fits, None)

    def unit(self, column: int) -> str | None:
        """The unit named by the heading or by the row of units below it."""
        return unit_in(self.header.cells[column]) or self.unit_below(column)

    def unit_below(self, column: int) -> str | None:
        return unit_in(self.units.cells[column]) if self.units else None

    def title_unit(self) -> str | None:
        corner = next((cell for cell in self.header.cells if not is_number(cell)), "")
        cells = [cell for row in self.titles for cell in row.filled]
        cells += [] if stem(corner) else [corner]
        units = {unit_in_prose(cell) for cell in cells} - {None}
        return units.pop() if len(units) == 1 else None

    def date_column(self) -> int | None:
        written = (column for column in self.columns if self.mostly(column, is_date))
        headed = self.find("(trade|quote|asof|valuation|business)?dates?|day|asof|timestamp")
        return next(written, None) if headed is None else headed

    def tenor_column(self) -> int | None:
        """By a heading such as "Tenor", or by cells such as "6M"."""
        written = (c for c in self.columns if self.mostly(c, is_written_tenor))
        headed = (
            self.find(f"({heading})(in)?(y|yrs?|years?|m|months|days)?")
            for heading in _TENOR_HEADINGS
        )
        first, second = headed
        found = next(written, second) if first is None else first
        if found is None or found == self.find(*NAME_HEADINGS):
            return None
        is_ticker = key(self.heading(found)) == "t" and any(map(self.heading, range(found)))
        return None if is_ticker else found

    def tenors(self, column: int, rows: list[Row]) -> list[str]:
        """Tenor labels, or ISO dates. Bare numbers are years unless the heading says otherwise."""
        if self.mostly(column, is_date) or "date" in stem(self.header.cells[column]):
            return [day.isoformat() for day in self.grid.dates([(row, column) for row in rows])]
        heading = key(self.header.cells[column]) + key(
            self.units.cells[column] if self.units else ""
        )
        named = re.search(r"(m)onths|(d)ays|[(\[_ ]([md])\b", heading)
        unit = "".join(named.groups("")) if named else "y"
        return [self.tenor(row, column, unit) for row in rows]

    def tenor(self, row: Row, column: int, unit: str = "y") -> str:
        cell = row.cells[column]
        number = self.grid.number(row, column, "the tenor") if is_number(cell) else None
        try:
            return tenor_label(f"{number[0]:.15g}{unit}" if number else _spelled_out(cell))
        except InputError as error:
            raise self.grid.error(str(error), row, column) from None

    def place(self, row: Row, column: int, what: str) -> Place:
        return Place(row, column, what, self.unit(column))


def find_table(grid: Grid, layout: Callable[[Table], Layout | None], expected: str) -> Layout:
    """Try each row as the header, from the top, until `layout` makes sense of one."""
    for table in _candidates(grid):
        found = layout(table)
        if found is not None:
            _check_row_lengths(table)
            kept = {row.line for row in (*table.rows, table.header, table.units or table.header)}
            for row in grid.rows:
                if row.line > table.header.line and row.line not in kept:
                    grid.note(f'row {row.line} ("{as_text(row.filled[0]):.30}") left out')
            if table.titles:
                grid.note(f"headings on row {table.header.line}")
            return found
    start = ", ".join(as_text(cell) for cell in grid.rows[0].filled)
    raise grid.error(f'found no table of {expected}. The first row is "{start:.80}".')


def stem(heading: Cell) -> str:
    """A heading's letters, less any unit: "cdsspread" for "CDS spread (in bp)"."""
    text = re.sub(rf"(\bin )?({UNIT_WORD})(?![a-z])", "", key(heading))
    return re.sub(r"[\W_]", "", text)


def is_written_tenor(cell: Cell) -> bool:
    """Whether the cell is a tenor with its unit, such as "6M"."""
    if not isinstance(cell, str) or len(cell) > 20 or is_number(cell):
        return False
    try:
        return bool(tenor_label(_spelled_out(cell)))
    except InputError:
        return False


def _spelled_out(tenor: Cell) -> str:
    text = key(tenor)
    return {"o/n": "1d", "overnight": "1d", "t/n": "2d", "on": "1d", "tn": "2d"}.get(text, text)


def _candidates(grid: Grid) -> Iterator[Table]:
    rows = grid.rows
    widest = max(len(row.filled) for row in rows[: 2 * _SEARCH_DEPTH])
    for index, header in enumerate(rows[:_SEARCH_DEPTH]):
        if 2 * len(header.filled) < widest or _is_comment(header):
            continue
        body = rows[index + 1 :]
        units = body.pop(0) if body and _is_units_row(body[0]) else None
        body = [row for row in body if not _is_footnote(row) and row.cells != header.cells]
        while body and _is_total(body):
            body.pop()
        if body and not _is_title(header, body[0]) and not _is_data(header, body[0]):
            yield Table(grid, rows[:index], header, units, body)


def _is_title(row: Row, below: Row) -> bool:
    """Whether the headings are on the row below this one."""
    headings = "|".join((*NAME_HEADINGS, *_TENOR_HEADINGS, "date"))
    if len(below.filled) < max(2, len(row.filled)) or any(map(is_date, below.filled)):
        return False
    if any(len(stem(cell)) > 2 and re.fullmatch(headings, stem(cell)) for cell in below.filled):
        return len(below.filled) > len(row.filled) or not any(map(is_number, below.filled))
    return below.cells[0] == "" and all(map(is_written_tenor, below.filled))


def _is_data(row: Row, below: Row) -> bool:
    """A date over a date, or a tenor over a tenor, heads nothing."""
    pairs = list(zip(row.cells, below.cells, strict=True))
    return any(test(a) and test(b) for test in (is_date, is_written_tenor) for a, b in pairs)


def _is_comment(row: Row) -> bool:
    return key(row.cells[0]).startswith("# ")


def _is_units_row(row: Row) -> bool:
    def is_unit(cell: Cell) -> bool:
        return is_gap(cell) or stem(cell) in ("", "unit", "units", "y", "years", "months", "days")

    return all(is_unit(cell) and not is_number(cell) for cell in row.filled)


def _is_footnote(row: Row) -> bool:
    first, *rest = row.filled
    remark = isinstance(first, str) and not any(map(is_number, rest))
    return _is_comment(row) or remark and bool(_FOOTNOTE.match(key(first) + " "))


def _is_total(rows: list[Row]) -> bool:
    """Whether the last row sums up the others. Total, SUM and AVG are companies too."""
    *others, last = rows
    label = next((key(cell) for cell in last.filled if _TOTAL.fullmatch(key(cell))), None)
    if label not in ("total", "sum", "avg"):
        return label is not None

    def size(cell: Cell) -> float:
        return min(readings(cell)[0].values(), key=abs, default=0.0)

    others = [row for row in others if not any(_TOTAL.fullmatch(key(c)) for c in row.filled)]
    count = len(others) if label == "avg" else 1
    adds_up = [
        math.isclose(count * size(cell), sum(size(row.cells[c]) for row in others), rel_tol=2e-3)
        for c, cell in enumerate(last.cells)
        if is_number(cell)
    ]
    return len(others) > 1 and 2 * sum(adds_up) >= len(adds_up)


def _check_row_lengths(table: Table) -> None:
    """A number past the last heading means that a cell was split, and the rest has shifted."""
    if table.grid.separator is None:
        return
    width = max(column for column in table.columns if table.heading(column)) + 1
    for row in table.rows:
        if any(map(is_number, row.cells[width:])):
            raise table.grid.error(
                f"there are more cells than the {width} headings on row {table.header.line}. "
                "Add the missing heading, or put quotation marks around a cell that holds "
                "the separator, as a decimal comma may.",
                row,
            )
