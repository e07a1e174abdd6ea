"""Estimating a correlation matrix from a history of spreads or prices."""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from credit._files.cells import as_text, key
from credit._files.grid import Grid, Row
from credit._files.quotes import choose_names
from credit._files.selection import name_columns
from credit._files.table import NAME_HEADINGS, Table
from credit._files.units import PER_UNIT
from credit._text import some

_FEWEST_CHANGES = 3
Observations = list[tuple[str, Row, int]]  # a name, and the row and column of one of its values


def find_history(table: Table) -> tuple[Table, int, Observations] | None:
    """Dates in rows, with a column per name or with one column of names and one of values."""
    dates = table.date_column()
    if dates is None:
        return None
    names = table.find(*NAME_HEADINGS)
    columns = name_columns(table, dates, names)
    if names is None:
        cells = [(name, row, column) for column, name in columns.items() for row in table.rows]
    elif len(columns) == 1:
        cells = [(as_text(row.cells[names]), row, min(columns)) for row in table.rows]
    else:
        return None
    return (table, dates, cells) if cells else None


def estimate(
    table: Table, dates: int, cells: Observations, names: Sequence[str] | None, kendall: bool
) -> tuple[NDArray[Any], str]:
    """The correlation of log changes, or their Kendall's tau, and the method in words.

    Only dates on which every name has a value count, which keeps the matrix semidefinite.
    """
    grid = table.grid
    key_of = {name: key(name) for name in dict.fromkeys(name for name, _, _ in cells)}
    chosen = choose_names(grid, list(key_of), names)
    days = grid.dates([(row, dates) for row in table.rows])
    day_of = {row.line: day for row, day in zip(table.rows, days, strict=True)}
    series: dict[str, dict[date, float]] = {name: {} for name in chosen}
    for name, row, column in cells:
        levels, day = series.get(key_of[name]), day_of[row.line]
        if levels is None or (level := _level(grid, name, row, column)) is None:
            continue
        if levels.setdefault(day, level) != level:
            raise grid.error(f"{name} has a second value for {day}.", row, column)
    shared = sorted(set(days).intersection(*series.values()))
    if len(shared) <= _FEWEST_CHANGES:
        sparsest = chosen[min(series, key=lambda name: len(series[name]))]
        raise grid.error(
            f"only {len(shared)} dates have a value for every name ({sparsest} has the fewest), "
            f"and a correlation needs at least {_FEWEST_CHANGES + 1}."
        )
    changes = np.diff(np.log([[each[day] for day in shared] for each in series.values()]))
    spans = np.ptp(changes, axis=1)
    if still := [name for name, span in zip(chosen.values(), spans, strict=True) if span < 1e-14]:
        raise grid.error(f"the changes of {some(still)} never vary, so have no correlation.")
    if dropped := len(set(days)) - len(shared):
        grid.note(f"{dropped} date{'s' * (dropped > 1)} with gaps left out")
    count = len(shared) - 1
    if count < 100:
        grid.note(f"so few changes leave each entry uncertain by up to {1 / math.sqrt(count):.2f}")
    matrix = _kendall_tau(changes) if kendall else np.atleast_2d(np.corrcoef(changes))
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1.0)
    return matrix, f"estimated from {count} log changes, {shared[0]} to {shared[-1]}"


def _level(grid: Grid, name: str, row: Row, column: int) -> float | None:
    if row.cells[column] in ("NaN", "nan"):
        return None
    number = grid.number(row, column, f"the value of {name}")
    if number is None:
        return None
    if number[0] <= 0:
        raise grid.error(
            f"the value of {name} is {number[0]:g}. A history holds levels above 0, such as "
            "spreads or prices; leave a missing one empty.",
            row,
            column,
        )
    return number[0] / PER_UNIT[number[1] or "decimal"]


def _kendall_tau(changes: NDArray[Any]) -> NDArray[Any]:
    """Tau-b of every pair of rows. One product per lag beats a call to SciPy per pair."""
    agreement = np.zeros((len(changes), len(changes)))
    ranks = np.array([np.unique(row, return_inverse=True)[1] for row in changes], dtype=np.float32)
    for lag in range(1, changes.shape[1]):
        signs = np.sign(ranks[:, lag:] - ranks[:, :-lag])
        agreement += signs @ signs.T
    scale = np.sqrt(agreement.diagonal())
    return agreement / np.outer(scale, scale)
