"""Finding a table among titles, further heading rows, totals and footnotes."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from credit._errors import InputError
from credit._files.cells import Cell, Row, as_text, is_date, is_gap, is_number, key, tidy
from credit._files.grid import Grid
from credit._files.table import DATE, NAME, TENOR, Table, is_written_tenor, size, stem, summarises
from credit._model import checks
from credit._text import some

Layout = TypeVar("Layout")

_SEARCH_DEPTH = 50
_FOOTNOTE = re.compile(r"[#*(©]|sources?\b|notes?\b|end of|\d+ (rows|records)|.*: ")
_TOTAL = re.compile(
    r"(grand |sub)?totals?:?|sum|avg|min(imum)?|max(imum)?|st(andar)?d\.? ?dev(iation)?|variance|"
    r"count|"
    r"((basket|portfolio|index|weighted) )?(average|mean|median)( spread)?"
)


@dataclass(frozen=True)
class Guide:
    """What the user says of a table, under the names of the readers' options."""

    heading_row: int | None = None
    headings: Sequence[str] | None = None
    columns: Mapping[str, Any] | None = None
    where: Mapping[str, Any] | None = None

    def check(self, roles: Collection[str]) -> None:
        if self.heading_row is not None:
            checks.whole(self.heading_row, "heading_row", 1)
        if isinstance(self.headings, str):
            raise InputError(f"headings must be a list, not {self.headings!r:.60}.")
        for name, option in (("columns", self.columns), ("where", self.where)):
            if not isinstance(option, Mapping | None):
                raise InputError(f"{name} must be a mapping, not {option!r:.60}.")
        for role in self.columns or ():
            checks.check_choice(role, roles, "Each role in columns=")


def find_table(
    grid: Grid,
    layout: Callable[[Table], Layout | None],
    roles: Collection[str],
    expected: str,
    guide: Guide,
) -> Layout:
    """Try each row as the header until `layout` makes sense of one; failing that, each column."""
    guide.check(roles)
    problems: list[str] = []
    for turned in (False, True)[: 1 if guide.heading_row or guide.headings else 2]:
        for table in _candidates(grid.transposed() if turned else grid, guide):
            if problem := _follow(table, guide):
                problems += [problem] * (not turned)
            elif (found := layout(table)) is not None:
                _accept(table)
                return found
    if problems:
        raise grid.error(problems[0])
    start = ", ".join(as_text(cell) for cell in grid.rows[0].filled)
    raise grid.error(
        f'found no table of {expected}. The first row is "{start:.80}". Point to the table with '
        f"cells=, heading_row= or headings=, or to its columns with columns= ({some(roles, 9)})."
    )


def _follow(table: Table, guide: Guide) -> str | None:
    """Find the columns that the options name, or say which is missing."""
    columns, where = guide.columns or {}, guide.where or {}
    for each in (*columns.values(), *where):
        if each is not None and table.locate(each) is None:
            known = some(filter(None, map(table.heading, table.columns)), 12)
            return f'there is no column "{each}". The columns are {known}.'
    table.asked = {role: None if c is None else table.locate(c) for role, c in columns.items()}
    table.where = {table.locate(c) or 0: value for c, value in where.items()}
    return None


def _accept(table: Table) -> None:
    grid, header = table.grid, table.header
    header.labels_used.update(table.columns)
    if grid.origin is not None:
        grid.note(f"headings in column {header.line}")
        return
    grid.headings = {
        c: text for c in table.columns if (text := table.heading(c)) == table.reference(c)
    }
    if table.titles:
        grid.note(f"headings on row {header.line}")
    # A number just past the last heading means that a cell was split, and the rest has shifted.
    for row in table.body if grid.separator and not table.is_given else ():
        is_longer = row.length > header.length and any(row.cells[: header.length])
        if is_longer and is_number(row.cells[header.length]):
            raise grid.error(
                f"there are more cells than the {header.length} headings on row {header.line}. "
                "Put quotation marks around a cell that holds the separator, as a decimal comma "
                f"may. If the headings are right, say so with heading_row={header.line}.",
                row,
            )


def _candidates(grid: Grid, guide: Guide) -> Iterator[Table]:
    rows = grid.rows
    if guide.heading_row or guide.headings:
        yield given_table(grid, guide)
        return
    widest = max(len(row.filled) for row in rows[: 2 * _SEARCH_DEPTH])
    for index, header in enumerate(rows[:_SEARCH_DEPTH]):
        if 2 * len(header.filled) < widest or _is_comment(header):
            continue
        below = [row for row in rows[index + 1 : index + 9] if not _is_footnote(row)]
        if below and not _is_title(header, below) and not _is_data(header, below[0]):
            table = _table(grid, rows[:index], header, rows[index + 1 :])
            if table.body and _heads_its_subheadings(table):
                yield table


def given_table(grid: Grid, guide: Guide) -> Table:
    line = guide.heading_row or 0
    header = next((row for row in grid.rows if row.line == line), None)
    if guide.headings:
        first = min(c for row in grid.rows for c, cell in enumerate(row.cells) if cell != "")
        cells = [""] * first + list(map(tidy, guide.headings))
        spare = len(grid.rows[0].cells) - len(cells)
        if spare < 0:
            raise grid.error(f"headings= has {len(guide.headings)} entries, which is too many.")
        header = Row(line, cells + [""] * spare)
    below = [row for row in grid.rows if row.line > line]
    if header is None or not below:
        raise grid.error(f"heading_row={line} is empty, or has nothing below it.")
    titles = [row for row in grid.rows if row.line < line]
    return replace(_table(grid, titles, header, below), is_given=True)


def _table(grid: Grid, titles: list[Row], header: Row, below: list[Row]) -> Table:
    body = [row for row in below if not _is_footnote(row) and row.cells != header.cells]
    data = next((row for row in body if any(map(is_number, row.cells))), header)
    subheadings = []
    while body and _is_subheading(body[0], data):
        subheadings.append(body.pop(0))
    while body and _is_total(body):
        body.pop()
    return Table(grid, titles, _over_the_numbers(header, data), subheadings, body)


def _over_the_numbers(header: Row, data: Row) -> Row:
    """Bloomberg puts a name over its dates, and nothing over the numbers beside them."""
    named = [c for c, cell in enumerate(header.cells) if cell != ""]
    if header.cells[-1] != "" or _names_a_role(header) or any(map(is_date, header.filled)):
        return header
    if all(is_date(data.cells[c]) and is_number(data.cells[c + 1]) for c in named):
        return Row(header.line, ["", *header.cells[:-1]], len(header.cells))
    return header


def _names_a_role(row: Row) -> bool:
    roles = (NAME, TENOR, DATE)
    return any(len(stem(cell)) > 2 and role.fits(cell) for cell in row.filled for role in roles)


def _is_title(row: Row, below: list[Row]) -> bool:
    """Whether the headings are on one of the rows below this one."""
    first, width, has_role = below[0], len(row.filled), _names_a_role(row)
    if _is_fact(row) and any(len(each.filled) > 2 for each in below[:4]):
        return True
    words = [*itertools.takewhile(lambda each: not any(map(is_number, each.filled)), below)]
    for other in below if not has_role else [*words, first]:
        if _names_a_role(other) and len(other.filled) >= max(width, 2) + (other not in words):
            return True
    if first not in words or _is_units_row(first) or len(first.filled) < 2:
        return False
    return not has_role and (first.cells[0] == "" or _names_a_role(first))


def _is_fact(row: Row) -> bool:
    """Whether the row may be a label and its value, as "Tenor,5Y" may."""
    if len(row.filled) != 2:
        return False
    label, value = row.filled
    return is_date(value) or TENOR.fits(label) and is_written_tenor(value)


def _heads_its_subheadings(table: Table) -> bool:
    """A line such as "Currency,USD" stands above a table, and the words below it are the header."""
    header = table.header
    words = [row for row in table.subheadings if not _is_units_row(row) and len(row.filled) > 1]
    if not words:
        return all(
            len(row.filled) < len(header.filled) or _is_units_row(row) for row in table.subheadings
        )
    return _names_a_role(header) and not _is_fact(header)


def _is_data(row: Row, below: Row) -> bool:
    """A date over a date, or a tenor over a tenor, heads nothing."""
    pairs = list(zip(row.cells, below.cells, strict=True))
    return any(test(a) and test(b) for test in (is_date, is_written_tenor) for a, b in pairs)


def _is_subheading(row: Row, data: Row) -> bool:
    """A row of units, or of words where the data begin with a date, a tenor or a number."""

    def is_label(cell: Cell) -> bool:
        return is_number(cell) or is_date(cell) or is_written_tenor(cell)

    lead = data.cells.index(data.filled[0])
    if any(is_number(cell) or is_date(cell) for cell in row.filled):
        return False
    own = row.cells[lead]
    return _is_units_row(row) or own == "" or (is_label(data.cells[lead]) and not is_label(own))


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
    """Whether the last row sums up the others."""
    *others, last = rows
    label = next((key(cell) for cell in last.filled if _TOTAL.fullmatch(key(cell))), None)
    if label not in ("total", "sum", "avg", "min", "max"):
        return label is not None
    others = [row for row in others if not any(_TOTAL.fullmatch(key(c)) for c in row.filled)]
    adds_up = [
        summarises(label, size(cell), [size(row.cells[c]) for row in others])
        for c, cell in enumerate(last.cells)
        if is_number(cell)
    ]
    return len(others) > 1 and 2 * sum(adds_up) >= len(adds_up)
