"""Finding a correlation matrix in a grid, and matching it to the names."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from credit._errors import InputError
from credit._files.cells import Cell, Row, as_text, is_date, is_gap, is_number, key, tidy
from credit._files.grid import Grid
from credit._files.names import choose_names
from credit._files.units import in_decimals
from credit._model.checks import MAX_NAMES, check_count
from credit._text import some

_PLACEHOLDER = re.compile(r"(x|v|var|col|column|name|asset|unnamed:)?[ _.]?\d+")
_IN_BRACKETS = re.compile(r"\([-\d.,]+\)$")  # a negative number, or an error or a p-value
_ROUNDING = 1e-10
_TOTALS = ("total", "sum", "average", "avg", "mean")


@dataclass
class _Block:
    """The numbers as they stand in the file, NaN in the gaps, with any labels."""

    values: NDArray[Any]
    row_labels: list[str]
    column_labels: list[str]


def read_matrix(
    grid: Grid, names: list[str] | None, column: str | None
) -> tuple[NDArray[Any], str]:
    """The matrix in the order of `names`, and how it was read."""
    if pairs := _read_pairs(grid, column):
        return _matched(grid, pairs, names)
    if column is not None:
        raise grid.error("this is a matrix, so leave out column=.")
    runs = sorted(_runs(grid), key=len, reverse=True)
    matrix, summary = _matched(grid, _read_block(grid, runs[0]), names)
    for run in runs[1:]:
        if len(run) < max(2, len(matrix) - 1):
            break
        # The trial reads a copy, so that what it passes over is still named as left out.
        trial = [Row(row.line, row.cells) for row in run]
        try:
            rival, _ = _matched(other := replace(grid, notes=[]), _read_block(other, trial), names)
        except InputError:
            continue
        if not np.array_equal(rival, matrix):
            first, second = (
                f"{_first_line(grid, each)}:{each[-1].line}" for each in (runs[0], run)
            )
            raise grid.error(
                f'there are two matrices. Choose one: cells="{first}" or cells="{second}".'
            )
    return matrix, summary


def _read_pairs(grid: Grid, heading: str | None) -> _Block | None:
    """Rows of two names and a number, or of several numbers with a `heading` to choose by."""
    titles = list(itertools.takewhile(lambda row: not any(map(is_number, row.filled)), grid.rows))
    rows = [row for row in grid.rows[len(titles) :] if any(map(is_number, row.filled))]
    if not rows:
        return None
    words = [c for c, cell in enumerate(rows[0].cells) if _is_word(cell)]
    numbers = [c for c, cell in enumerate(rows[0].cells) if is_number(cell)]
    if len(words) != 2 or any(
        is_number(row.cells[c]) or row.cells[c] == "" for row in rows for c in words
    ):
        return None
    if any(words[0] < column < words[1] for column in numbers):
        return None
    numbers = [column for column in numbers if column > words[1]]
    grid.headings = dict(enumerate(map(as_text, titles[-1].cells))) if titles else {}
    if heading is not None:
        numbers = [
            column for column in numbers if key(grid.headings.get(column, "")) == key(heading)
        ]
    elif len(numbers) > 1 and grid.headings and _names_repeat(rows, words):
        choices = [grid.headings[column] for column in numbers]
        raise grid.error(
            f"the correlations may be under {some(map(repr, choices))}. Name the column, as in "
            f'column="{choices[0]}".'
        )
    elif any(
        is_number(row.cells[c])
        for row in rows
        for c in range(words[1], len(row.cells))
        if c not in numbers
    ):
        return None
    if len(numbers) != 1:
        return None
    labels = {key(name): name for row in rows for name in (grid.name(row.cells[c]) for c in words)}
    check_count(len(labels), MAX_NAMES, f"names in {grid.label}")
    position = {label: index for index, label in enumerate(labels)}
    values = np.full((len(labels), len(labels)), np.nan)
    for row in rows:
        pair = tuple(position[key(grid.name(row.cells[c]))] for c in words)
        entry = _entry(grid, row, numbers[0])
        if not np.isnan(values[pair]) and values[pair] != entry:
            raise grid.error("this pair is on an earlier row too, with another value.", row)
        values[pair] = entry
    return _Block(values, list(labels.values()), list(labels.values()))


def _is_word(cell: Cell) -> bool:
    return cell != "" and not is_number(cell) and not is_date(cell)


def _names_repeat(rows: list[Row], columns: list[int]) -> bool:
    """True of pairs, and not of a matrix with a sector beside each name."""
    first, second = ({key(row.cells[column]) for row in rows} for column in columns)
    return bool(first & second) or len(rows) == 1


def _read_block(grid: Grid, rows: list[Row]) -> _Block:
    header = _header(grid, rows)
    columns = [c for c in range(len(rows[0].cells)) if any(row.cells[c] != "" for row in rows)]
    labels: list[int] = []
    while len(columns) > 1 and _is_label_column([row.cells[columns[0]] for row in rows]):
        labels.append(columns.pop(0))
    while not any(is_number(row.cells[columns[-1]]) for row in rows) and len(columns) > len(rows):
        beside = columns.pop()  # remarks, or else the names again
        if header and {key(row.cells[beside]) for row in rows} <= set(map(key, header.cells)):
            labels.append(beside)
    # A column that is headed "Average", or holds a stray number past the labels, is no name's.
    while len(columns) > len(rows) and header and _is_no_name(header, columns[-1], len(rows)):
        columns.pop()
    for column in columns[1:] if len(columns) > len(rows) else ():
        if all(_is_word(row.cells[column]) and not is_gap(row.cells[column]) for row in rows):
            problem = 'a second table starts here. Choose one with cells=, as in cells="A:F".'
            raise grid.error(problem, rows[0], column)
    for row in rows:
        row.labels_used.update(labels)
    if header:
        header.labels_used.update(range(len(header.cells)))
        grid.headings = dict(enumerate(map(as_text, header.cells)))
    check_count(max(len(rows), len(columns)), MAX_NAMES, f"names in {grid.label}")
    values = np.array([[_entry(grid, row, column) for column in columns] for row in rows])
    row_labels = [grid.name(row.cells[labels[-1]]) for row in rows] if labels else []
    column_labels = [grid.name(header.cells[column]) for column in columns] if header else []
    if header and not column_labels[-1] and len(header.filled) == len(columns):
        column_labels = list(map(grid.name, header.filled))  # R leaves out the corner
    return _Block(
        values, row_labels if all(row_labels) else [], column_labels if all(column_labels) else []
    )


def _runs(grid: Grid) -> list[list[Row]]:
    """Each run of rows with numbers."""

    def holds_entries(row: Row) -> bool:
        if row is first and _counts([cell for cell in row.cells if is_number(cell)]):
            return False
        return any(map(is_number, row.cells))

    first = next((row for row in grid.rows if sum(map(is_number, row.filled)) > 1), None)
    runs = [list(run) for has, run in itertools.groupby(grid.rows, holds_entries) if has]
    if not runs:
        raise grid.error("found no correlations. It needs a matrix, one triangle or a history.")
    for rows in runs:
        if len(rows) > max(_width(rows), 1) and key(rows[-1].filled[0]) in _TOTALS:
            rows.pop()
    return runs


def _width(rows: list[Row]) -> int:
    return max(sum(map(is_number, row.filled)) for row in (rows[0], *rows[-2:]))


def _header(grid: Grid, rows: list[Row]) -> Row | None:
    """The row of labels above a run."""
    above, least = [row for row in grid.rows if row.line < rows[0].line][-2:], _width(rows) - 1
    labelled = [row for row in above if sum(not is_gap(c) for c in row.cells) >= max(least, 2)]
    return labelled[-1] if labelled else None


def _first_line(grid: Grid, rows: list[Row]) -> int:
    header = _header(grid, rows)
    return (header if header and not header.values_used else rows[0]).line


def _is_no_name(header: Row, column: int, count: int) -> bool:
    is_past_labels = header.cells[column] == "" and header.cells[column - 1] == ""
    return key(header.cells[column]) in _TOTALS or is_past_labels and len(header.filled) >= count


def _counts(cells: Sequence[Cell]) -> bool:
    """Whether the cells are 0, 1, 2 ... or 1, 2, 3 ..., and so number the names."""
    texts = list(map(as_text, cells))
    runs = ([str(start + step) for step in range(len(cells))] for start in (0, 1))
    return len(cells) > 1 and texts in runs


def _is_label_column(cells: list[Cell]) -> bool:
    words = sum(
        not is_number(cell) and cell != "" and not _IN_BRACKETS.match(as_text(cell))
        for cell in cells
    )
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
        summary += f" of {some(labels, size)}" if labels else ""
    elif labels and (not numbered or wanted & set(map(key, labels))):
        position = {key(label): index for index, label in enumerate(labels)}
        order = [position[name] for name in choose_names(grid, labels, names)]
        matrix, summary = matrix[np.ix_(order, order)], f"{summary}, matched by name"
        if spare := [labels[k] for k in sorted(set(range(size)) - set(order))]:
            grid.note(f"left out the rows and columns of {some(spare)}")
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
            raise grid.error(
                f"{repeated} labels more than one row or column. Keep one, or choose with cells=."
            )
    starts_in_rows = rows and key(rows[0]) not in map(key, columns)  # as an upper triangle does
    spelling = {key(x): x for x in ((*rows, *columns) if starts_in_rows else (*columns, *rows))}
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
            'so it is not square. Point to it with cells=, as in cells="B2:F6".'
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
    said = grid.prose()
    if np.isnan(matrix.diagonal()).all() and "covar" in said and "corr" not in said:
        raise grid.error("it speaks of covariances. Point to the correlations with cells=.")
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
