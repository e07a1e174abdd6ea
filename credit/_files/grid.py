"""Any source (text, workbook or frame) as a rectangle of cells that know where they came from."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any

from credit._errors import InputError
from credit._files import text, workbook
from credit._files.cells import Cell, as_text, date_readings, is_gap, readings, tidy
from credit._files.limits import MAX_BYTES, check_bytes, check_cells, read_bytes
from credit._model.checks import check_choice
from credit._text import some

Explain = Callable[[str], object] | None


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[Cell]

    @property
    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if cell != ""]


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

    def error(self, problem: str, row: Row | None = None, column: int | None = None) -> InputError:
        place = self.label + (f', sheet "{self.sheet}"' if self.sheet else "")
        if self.other_sheets:
            problem += f' For another sheet ({some(self.other_sheets)}), add sheet="NAME".'
        if row is not None:
            place += f", row {row.line}"
        if column is not None:
            place += f", column {column + 1}"
        return InputError(f"{place}: {problem}")

    def note(self, remark: str) -> None:
        if remark not in self.notes:
            self.notes.append(remark)

    def report(self, summary: str, explain: Explain) -> None:
        if explain is not None:
            explain(f"{self.label}: " + "; ".join([summary, *self.notes]) + ".")

    def number(self, row: Row, column: int, what: str) -> tuple[float, str | None] | None:
        """A cell's number and the unit written beside it, or None for a gap."""
        cell = row.cells[column]
        if is_gap(cell):
            return None
        values, unit = readings(cell)
        if not values or not all(map(math.isfinite, values.values())):
            raise self.error(f'{what} is "{as_text(cell)}", not a finite number.', row, column)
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

    def dates(self, places: Sequence[tuple[Row, int]]) -> list[date]:
        """The dates in these cells, all read with the day and the month in one order."""
        orders = {self.date_order} if self.date_order else {"dmy", "mdy"}
        found = [date_readings(row.cells[column]) for row, column in places]
        for (row, column), fits in zip(places, found, strict=True):
            orders &= fits.keys()
            if not orders:
                problem = "has its day and month the other way round" if fits else "is not a date"
                raise self.error(
                    f'"{as_text(row.cells[column])}" {problem}. Write dates as 2026-03-20.',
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
) -> Grid:
    """Read a path, an open file or a pandas frame. The content decides the format."""
    check_choice(decimal, (".", ",", None), "decimal")
    check_choice(date_order, ("dmy", "mdy", None), "date_order")
    grid = Grid("the frame", [], decimal=decimal, date_order=date_order)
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
    tidied = (Row(line, [tidy(cell) for cell in cells]) for line, cells in rows)
    grid.rows = [row for row in tidied if not all(map(_is_rule, row.cells))]
    if not grid.rows:
        raise InputError(f"{grid.label} is empty.")
    width = max(len(row.cells) for row in grid.rows)
    check_cells(width * len(grid.rows), grid.label)
    for row in grid.rows:
        row.cells.extend([""] * (width - len(row.cells)))
    return grid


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
    headings = (
        " ".join(map(str, each)) if isinstance(each, tuple) else each for each in frame.columns
    )
    yield 1, [*(level.name for level in levels), *headings]
    values = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    for line, (*labels, cells) in enumerate(zip(*levels, values, strict=True), start=2):
        yield line, [*labels, *cells]
