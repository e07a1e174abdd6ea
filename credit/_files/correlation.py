"""Reading a correlation matrix and matching it to the names."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from credit._files import history
from credit._files.cells import Cell, as_text, date_readings, is_gap, is_number, key, tidy
from credit._files.grid import Explain, Grid, Row, read_grid
from credit._files.quotes import choose_names
from credit._files.table import find_table
from credit._files.units import in_decimals
from credit._model.checks import MAX_NAMES, check_count
from credit._text import some

_PLACEHOLDER = re.compile(r"(x|v|var|col|column|name|asset|unnamed:)?[ _.]?\d+")
_ROUNDING = 1e-10


@dataclass
class _Block:
    """The numbers as they stand in the file, NaN in the gaps, with any labels."""

    values: NDArray[Any]
    row_labels: list[str]
    column_labels: list[str]


def read_correlation(
    source: Any,
    names: Sequence[str] | None = None,
    *,
    kendall: bool = False,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    explain: Explain = None,
) -> NDArray[Any]:
    """Read a correlation matrix from a CSV file, a workbook or a pandas frame.

    The source holds a matrix, one triangle, a pair a row, or a history of spreads or prices, from
    whose log changes the matrix is estimated.

    names: the order of the result; the `Quotes` will do. A labelled source may hold more names,
        in any order. An unlabelled one must hold just these, in this order.
    kendall: the entries are Kendall's tau, or the history is measured by it. The result is
        sin(pi * tau / 2).

    The other arguments are those of `read_quotes`.
    """
    grid = read_grid(source, sheet, encoding, decimal, date_order)
    names = None if names is None else [names] if isinstance(names, str) else list(names)
    if _is_history(grid):
        found = find_table(grid, history.find_history, "dates in rows and names in columns")
        matrix, summary = history.estimate(*found, names, kendall)
    else:
        matrix, summary = _matched(grid, _read_pairs(grid) or _read_block(grid), names)
    if kendall:
        matrix = np.sin(np.pi / 2 * matrix)
        grid.note("Kendall's tau, turned into sin(pi tau / 2)")
    elif "kendall" in key(PurePath(grid.label).name + grid.sheet + as_text(grid.rows[0].filled[0])):
        grid.note("taken as linear correlations, so add kendall=True if they are Kendall's tau")
    grid.report(summary, explain)
    return matrix


def _is_history(grid: Grid) -> bool:
    """Whether a column holds differing dates on most rows."""
    rows = grid.rows[-40:]
    for column in zip(*(row.cells for row in rows), strict=True):
        days = [min(fits.values()) for cell in column if (fits := date_readings(cell))]
        if 2 * len(days) > len(rows) and (len(set(days)) > 1 or len(rows) < len(grid.rows)):
            return True
    return False


def _read_pairs(grid: Grid) -> _Block | None:
    """Rows of two names and a number."""

    def is_pair(row: Row) -> bool:
        return [is_number(cell) for cell in row.filled] == [False, False, True]

    rows = list(itertools.dropwhile(lambda row: not any(map(is_number, row.filled)), grid.rows))
    if not rows or not all(map(is_pair, rows)):
        return None
    labels = {key(cell): as_text(cell) for row in rows for cell in row.filled[:2]}
    check_count(len(labels), MAX_NAMES, f"names in {grid.label}")
    position = {label: index for index, label in enumerate(labels)}
    values = np.full((len(labels), len(labels)), np.nan)
    for row in rows:
        pair = tuple(position[key(cell)] for cell in row.filled[:2])
        entry = _entry(grid, row, row.cells.index(row.filled[2]))
        if not np.isnan(values[pair]) and values[pair] != entry:
            raise grid.error("this pair is on an earlier row too, with another value.", row)
        values[pair] = entry
    return _Block(values, list(labels.values()), list(labels.values()))


def _read_block(grid: Grid) -> _Block:
    header, rows = _find_rows(grid)
    columns = [c for c in range(len(rows[0].cells)) if any(row.cells[c] != "" for row in rows)]
    labels: list[int] = []
    while len(columns) > 1 and _is_label_column([row.cells[columns[0]] for row in rows]):
        labels.append(columns.pop(0))
    while not any(is_number(row.cells[columns[-1]]) for row in rows) and len(columns) > len(rows):
        beside = columns.pop()  # remarks, or else the names again
        if header and {key(row.cells[beside]) for row in rows} <= set(map(key, header.cells)):
            labels.append(beside)
    check_count(max(len(rows), len(columns)), MAX_NAMES, f"names in {grid.label}")
    values = np.array([[_entry(grid, row, column) for column in columns] for row in rows])
    row_labels = [as_text(row.cells[labels[-1]]) for row in rows] if labels else []
    column_labels = [as_text(header.cells[column]) for column in columns] if header else []
    if header and not column_labels[-1] and len(header.filled) == len(columns):
        column_labels = list(map(as_text, header.filled))  # R leaves out the corner
    return _Block(
        values, row_labels if all(row_labels) else [], column_labels if all(column_labels) else []
    )


def _find_rows(grid: Grid) -> tuple[Row | None, list[Row]]:
    """The first of the longest runs of rows with numbers, and the row of labels above it."""

    def holds_entries(row: Row) -> bool:
        if row is first and _counts([cell for cell in row.cells if is_number(cell)]):
            return False
        return any(map(is_number, row.cells))

    first = next((row for row in grid.rows if sum(map(is_number, row.filled)) > 1), None)
    runs = [list(run) for has, run in itertools.groupby(grid.rows, holds_entries) if has]
    if not runs:
        raise grid.error("found no correlations. It needs a matrix, one triangle or a history.")
    rows = max(runs, key=len)
    width = max(sum(map(is_number, row.filled)) for row in (rows[0], *rows[-2:]))
    if _is_total(rows[-1]) and len(rows) > width:
        grid.note(f"row {rows.pop().line} left out")
    if len(runs) > 1:
        grid.note(f"rows {rows[0].line} to {rows[-1].line} only")
    above = [row for row in grid.rows if row.line < rows[0].line][-2:]
    labelled = [row for row in above if sum(not is_gap(c) for c in row.cells) >= max(width - 1, 2)]
    return (labelled[-1] if labelled else None), rows


def _is_total(row: Row) -> bool:
    return key(row.filled[0]) in ("total", "sum", "average", "mean")


def _counts(cells: Sequence[Cell]) -> bool:
    """Whether the cells are 0, 1, 2 ... or 1, 2, 3 ..., and so number the names."""
    texts = list(map(as_text, cells))
    runs = ([str(start + step) for step in range(len(cells))] for start in (0, 1))
    return len(cells) > 1 and texts in runs


def _is_label_column(cells: list[Cell]) -> bool:
    words = sum(not is_number(cell) and cell != "" for cell in cells)
    return 2 * words > len(cells) or _counts(cells)


def _entry(grid: Grid, row: Row, column: int) -> float:
    number = grid.number(row, column, "the correlation")
    return np.nan if number is None else in_decimals(number[0], number[1] or "decimal")


def _matched(grid: Grid, block: _Block, names: list[str] | None) -> tuple[NDArray[Any], str]:
    matrix, labels = _squared(grid, block, names)
    size = len(matrix)
    summary = f"a {size} by {size} matrix"
    wanted = {key(tidy(name)) for name in names or ()}
    numbered = all(_PLACEHOLDER.fullmatch(key(label)) for label in labels)
    if names is None:
        names = labels or [f"name {index + 1}" for index in range(size)]
    elif labels and (not numbered or wanted & set(map(key, labels))):
        position = {key(label): index for index, label in enumerate(labels)}
        order = [position[name] for name in choose_names(grid, labels, names)]
        matrix, summary = matrix[np.ix_(order, order)], f"{summary}, matched by name"
    elif size == len(names):
        summary += f" with no names, taken in the order {some(names, 3)}"
    else:
        raise grid.error(
            f"the matrix is {size} by {size} and has no names, but there are {len(names)} names. "
            f"Label it, or choose {size} in its order with names=."
        )
    return _completed(grid, matrix, names), summary


def _squared(grid: Grid, block: _Block, names: list[str] | None) -> tuple[NDArray[Any], list[str]]:
    """One order for rows and columns, and its labels."""
    values, rows, columns = block.values, block.row_labels, block.column_labels
    for labels in (rows, columns):
        if len(set(map(key, labels))) < len(labels):
            keys = list(map(key, labels))
            repeated = next(label for label in labels if keys.count(key(label)) > 1)
            raise grid.error(f"{repeated} labels more than one row or column. Keep one.")
    spelling = {key(label): label for label in (*columns, *rows)}
    shared = len(rows) + len(columns) - len(spelling)
    # A triangle without its diagonal has one name only in its rows, and one only in its columns.
    if rows and columns and (shared or values.shape == (1, 1)):
        position = {label: index for index, label in enumerate(spelling)}
        matrix = np.full((len(spelling), len(spelling)), np.nan)
        matrix[np.ix_(*([position[key(each)] for each in axis] for axis in (rows, columns)))] = (
            values
        )
        if len(spelling) == len(rows) == len(columns) or not (values.diagonal() == 1).all():
            return matrix, list(spelling.values())
    if values.shape[0] != values.shape[1]:
        raise grid.error(
            f"the matrix has {values.shape[0]} rows and {values.shape[1]} columns of numbers, "
            "so it is not square."
        )
    wanted = {key(tidy(name)) for name in names or ()}
    return values, max(
        columns, rows, key=lambda each: (len(wanted & set(map(key, each))), len(each))
    )


def _completed(grid: Grid, matrix: NDArray[Any], names: list[str]) -> NDArray[Any]:
    """Fill in the missing triangle, and refuse what cannot be a correlation."""
    if (matrix.diagonal() == 100).all():
        matrix = matrix / 100
        grid.note("in percent")
    diagonal = np.nan_to_num(matrix.diagonal(), nan=1.0)
    if (wrong := np.flatnonzero(abs(diagonal - 1) > _ROUNDING)).size:
        raise grid.error(
            f"the entry of {names[wrong[0]]} with itself is {diagonal[wrong[0]]:g}, not 1. "
            "This may be a covariance matrix or a Cholesky factor."
        )
    np.fill_diagonal(matrix, 1.0)
    if np.isnan(matrix).any():
        matrix = np.where(np.isnan(matrix), matrix.T, matrix)
        grid.note("gaps filled from the other triangle")
    for bad, problem in (
        (np.isnan(matrix), "is missing"),
        (abs(matrix) > 1 + _ROUNDING, "is {0:g}, which is not between -1 and 1"),
        (abs(matrix - matrix.T) > _ROUNDING, "is {0:.12g} one way and {1:.12g} the other"),
    ):
        if bad.any():
            i, j = np.argwhere(bad)[0]
            problem = problem.format(matrix[i, j], matrix[j, i])
            raise grid.error(f"the correlation of {names[i]} and {names[j]} {problem}.")
    return matrix
