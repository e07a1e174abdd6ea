"""Any source (text, workbook or frame) as a rectangle of cells that know where they came from."""

from __future__ import annotations

import math
import os
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any

from credit._errors import InputError
from credit._files import ledger, text, workbook
from credit._files.cells import (
    Cell,
    Row,
    as_text,
    column_number,
    date_readings,
    is_gap,
    key,
    readings,
    tidy,
    year_first,
)
from credit._files.limits import MAX_BYTES, check_bytes, check_cells, read_bytes
from credit._model.checks import check_choice
from credit._text import some

Explain = Callable[[str], object] | None


@dataclass
class Grid:
    """The rows that hold anything, all of one width, and notes on how they were read."""

    label: str
    rows: list[Row]
    notes: list[str] = field(default_factory=list)
    separator: str | None = None
    sheet: str = ""
    other_sheets: Sequence[str] = ()  # where none was asked for
    decimal: str | None = None
    date_order: str | None = None
    renamed: Mapping[str, str] = field(default_factory=dict)  # by the `key` of the file's label
    headings: Mapping[int, str] = field(default_factory=dict)  # to name the columns left out
    cautions: list[str] = field(default_factory=list)
    origin: Grid | None = None  # of a transposed grid

    def transposed(self) -> Grid:
        """The columns as rows. Messages still give the places that the user sees."""
        columns = enumerate(zip(*(row.cells for row in self.rows), strict=True), start=1)
        rows = [Row(line, list(cells)) for line, cells in columns if any(c != "" for c in cells)]
        return replace(self, rows=rows, origin=self)

    def name(self, cell: Cell) -> str:
        return self.renamed.get(key(cell), as_text(cell)) if self.renamed else as_text(cell)

    def lines(self, *rows: Row) -> str:
        noun = "row" if self.origin is None else "column"
        return f"{noun}{'s' * (len(rows) > 1)} " + " and ".join(str(row.line) for row in rows)

    def error(self, problem: str, row: Row | None = None, column: int | None = None) -> InputError:
        place = self.label + (f', sheet "{self.sheet}"' if self.sheet else "")
        if self.other_sheets:
            problem += f' For another sheet ({some(self.other_sheets)}), add sheet="NAME".'
        if row is not None:
            place += f", {self.lines(row)}"
        if column is not None and self.origin is not None:
            place += f", row {self.origin.rows[column].line}"
        elif column is not None:
            place += f", column {column + 1}"
        return InputError(f"{place}: {problem}")

    def prose(self) -> str:
        """The `key` of all the words near the top and the foot that are not labels."""
        rows = (row for row in (*self.rows[:10], *self.rows[-5:]) if not row.values_used)
        cells = (x for row in rows for c, x in enumerate(row.cells) if not c or not row.is_used(c))
        return key(" ".join([self.sheet, *map(as_text, cells)]))

    def note(self, remark: str) -> None:
        if remark not in self.notes:
            self.notes.append(remark)

    def report(self, summary: str, explain: Explain) -> None:
        """Say how the file was read. A caution that nobody asked to hear becomes a warning."""
        if explain is None:
            if self.cautions:
                warnings.warn(f"{self.label}: {'; '.join(self.cautions)}.", stacklevel=3)
            return
        if self.origin is not None:
            for turned in self.rows:
                for k in turned.values_used:
                    self.origin.rows[k].values_used.add(turned.line - 1)
                for k in turned.labels_used:
                    self.origin.rows[k].labels_used.add(turned.line - 1)
        unused = ledger.left_out((self.origin or self).rows, self.headings)
        left_out = [f"left out {', '.join(unused)}"] if unused else []
        explain(f"{self.label}: {'; '.join([summary, *self.notes, *left_out, *self.cautions])}.")

    def number(
        self, row: Row, column: int, what: str, is_label: bool = False
    ) -> tuple[float, str | None] | None:
        """A cell's number and the unit written beside it, or None for a gap. It is now used."""
        cell = row.cells[column]
        if is_gap(cell):
            return None
        (row.labels_used if is_label else row.values_used).add(column)
        values, unit = readings(cell)
        if not values or not all(map(math.isfinite, values.values())):
            raise self.error(f'{what} is "{as_text(cell):.60}", not a finite number.', row, column)
        if len(set(values.values())) > 1:
            if self._decimal_mark is None:
                raise self.error(
                    f'{what} is "{cell}", which may be {values["."]:g} or {values[","]:g}. '
                    'Name the decimal mark: decimal="." or decimal=",".',
                    row,
                    column,
                )
            values = {self._decimal_mark: values[self._decimal_mark]}
        if "." not in values:
            self.note("decimal commas")
        return next(iter(values.values())), unit

    @cached_property
    def _decimal_mark(self) -> str | None:
        """What settles a cell such as 1,234: the option, or else the file's other numbers."""
        if self.decimal is not None:
            return self.decimal
        fits = (readings(cell)[0] for row in self.rows for cell in row.cells)
        shown = {next(iter(values)) for values in fits if len(values) == 1}
        if not shown and self.separator != ";":
            cells = (cell for row in self.rows for cell in row.cells if isinstance(cell, str))
            return None if any("," in cell and readings(cell)[0] for cell in cells) else "."
        return shown.pop() if len(shown) == 1 else None

    def dates(self, places: Sequence[tuple[Row, int]], advice: str = "") -> list[date]:
        """The dates in these cells, all read with the day and the month in one order."""
        orders = {self.date_order} if self.date_order else {"dmy", "mdy"}
        found = [date_readings(row.cells[column]) for row, column in places]
        for (row, column), fits in zip(places, found, strict=True):
            row.labels_used.add(column)
            orders &= fits.keys()
            if not orders:
                problem = "has its day and month the other way round" if fits else "is not a date"
                raise self.error(
                    f'"{as_text(row.cells[column]):.60}" {problem}. Write dates as 2026-03-20'
                    f"{advice}.",
                    row,
                    column,
                )
        order = min(orders)
        for (row, column), fits in zip(places, found, strict=True):
            if len(set(fits.values())) > 1:
                if len(orders) > 1:
                    raise self.error(
                        f'"{row.cells[column]}" may be {fits["dmy"]} or {fits["mdy"]}. Say which '
                        'comes first: date_order="dmy" (day) or date_order="mdy" (month).',
                        row,
                        column,
                    )
                self.note(f"dates with the {'day' if order == 'dmy' else 'month'} first")
        return [fits[order] for fits in found]


def read_grid(
    source: Any,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    cells: str | None = None,
    rename: Mapping[str, str] | None = None,
) -> Grid:
    """Read a path, an open file or a pandas frame. The content decides the format."""
    check_choice(decimal, (".", ",", None), "decimal")
    check_choice(date_order, ("dmy", "mdy", "ymd", None), "date_order")
    grid = Grid("the frame", [], decimal=decimal, date_order=date_order)
    if not isinstance(rename, Mapping | None):
        raise InputError(f"rename must map the file's labels to names, not {rename!r:.60}.")
    grid.renamed = {key(tidy(old)): as_text(tidy(new)) for old, new in (rename or {}).items()}
    rows: Iterable[tuple[int, list[Any]]]
    if hasattr(source, "isna") and hasattr(source, "reset_index"):
        rows = _frame_rows(source)
    else:
        grid.label, content = _content(source)
        if workbook.is_workbook(content):
            rows, grid.sheet, others = workbook.read_sheet(content, grid.label, sheet)
            grid.other_sheets = others if sheet is None else ()
            choice = f' (sheet="NAME" for {some(others)})' if grid.other_sheets else ""
            grid.note(f'sheet "{grid.sheet}"{choice}')
        else:
            decoded, encoding = text.decode(content, grid.label, encoding)
            rows, grid.separator = text.split(decoded, grid.label)
            split_by = f", {text.SEPARATORS[grid.separator]}" if grid.separator in decoded else ""
            grid.note(encoding + split_by)
    if sheet is not None and not grid.sheet:
        raise grid.error(f'this is not a workbook, so it has no sheet "{sheet}".')
    if cells is not None:
        rows = _within(rows, cells)
        grid.note(f"only cells {cells}")
    tidied = (Row(line, [tidy(cell) for cell in row], len(row)) for line, row in rows)
    grid.rows = [row for row in tidied if not all(map(_is_rule, row.cells))]
    if not grid.rows:
        raise InputError(f"{grid.label} is empty{f' in cells {cells}' if cells else ''}.")
    if date_order == "ymd":
        grid.date_order = None
        for row in grid.rows:
            row.cells = list(map(year_first, row.cells))
    width = max(len(row.cells) for row in grid.rows)
    check_cells(width * len(grid.rows), grid.label)
    for row in grid.rows:
        row.cells.extend([""] * (width - len(row.cells)))
    return grid


def _within(rows: Iterable[tuple[int, list[Any]]], cells: str) -> list[tuple[int, list[Any]]]:
    """Empty all that lies outside a range such as B3:F20, B:F, 3:20 or B3:F."""
    corner = r"\$?([a-z]{0,3})\$?(\d{0,7})"
    found = re.fullmatch(f"{corner}:{corner}", str(cells).strip().lower())
    if not found:
        raise InputError(f'cells must be a range such as "B3:F20", "B:F" or "3:20", not {cells!r}.')
    left, top, right, bottom = (column_number(part) for part in found.groups())
    skipped = (left or 1) - 1
    return [
        (line, [""] * skipped + row[skipped:right])
        for line, row in rows
        if (top or 1) <= line <= (bottom or line) and row[skipped:right]
    ]


def _is_rule(cell: Cell) -> bool:
    """Empty, or part of a line drawn across the table."""
    return isinstance(cell, str) and not cell.strip("-=:`")


def _content(source: Any) -> tuple[str, bytes]:
    if isinstance(source, str | os.PathLike):
        return os.fspath(source), read_bytes(source)
    if not hasattr(source, "read"):
        raise InputError(
            f"Expected a path, an open file or a pandas frame, not {type(source).__name__}."
        )
    label, content = str(getattr(source, "name", "the file")), source.read(MAX_BYTES + 1)
    check_bytes(len(content), label)
    return label, content.encode() if isinstance(content, str) else content


def _frame_rows(frame: Any) -> Iterable[tuple[int, list[Any]]]:
    """The frame as `to_csv` would lay it out, less an index that only counts the rows."""
    check_cells(frame.size, "the frame")
    frame = frame.to_frame() if frame.ndim == 1 else frame
    index = frame.index
    counts = index.names == [None] and list(index) == list(range(len(index)))
    levels = [] if counts else [index.get_level_values(i) for i in range(index.nlevels)]
    for depth in range(frame.columns.nlevels):
        corner = [level.name if depth == frame.columns.nlevels - 1 else None for level in levels]
        yield depth + 1, [*corner, *frame.columns.get_level_values(depth)]
    values = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    for line, (*labels, cells) in enumerate(zip(*levels, values, strict=True), start=depth + 2):
        yield line, [*labels, *cells]
