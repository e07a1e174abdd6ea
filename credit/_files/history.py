"""A history of spreads, prices or returns, as the changes of each name on shared dates."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from credit._files.cells import date_readings, key, tidy
from credit._files.fields import Wanted
from credit._files.finding import Guide, find_table
from credit._files.grid import Grid
from credit._files.layouts import ROLES, Entry, find_layout, mixed_curves
from credit._files.names import choose_names, counted
from credit._files.units import PER_UNIT
from credit._text import some

_FEWEST_CHANGES = 3
_ENOUGH_TO_JUDGE = 30  # changes, before their pattern says anything
_WEDNESDAY = 2  # the weekday with the fewest holidays


@dataclass(frozen=True)
class History:
    grid: Grid
    names: list[str]
    changes: NDArray[Any]  # names × dates
    ends: list[date]  # the date on which each change ends
    description: str


def is_history(grid: Grid) -> bool:
    """Whether a column holds differing dates on most rows, or one of the first rows does."""
    rows = grid.rows[-40:]
    for line in (*zip(*(row.cells for row in rows), strict=True), *(r.cells for r in rows[:3])):
        days = [min(fits.values()) for cell in line[:40] if (fits := date_readings(cell))]
        is_long = len(rows) < len(grid.rows)
        if 2 * len(days) > len(line[:40]) and (len(set(days)) > 1 or is_long and len(days) > 20):
            return True
    return False


def read_history(
    grid: Grid,
    names: list[str] | None,
    guide: Guide,
    column: str | None,
    today: date | None,
    weekly: bool,
    returns: bool,
) -> History:
    """Only dates on which every name has a value count, which keeps a matrix semidefinite."""
    wanted = Wanted({key(tidy(name)) for name in names or ()}, column=column, any_level=True)
    expected = "dates in rows and names in columns"
    layout = find_table(grid, lambda table: find_layout(table, wanted), ROLES[:4], expected, guide)
    grid = layout.table.grid
    if layout.is_unnamed or layout.entries[0].day is None:
        raise grid.error("a history needs dates, and a column for each name or a column of names.")
    key_of = {name: key(name) for name in dict.fromkeys(each.name for each in layout.entries)}
    chosen = choose_names(grid, key_of, names)
    entries = [each for each in layout.entries if key_of[each.name] in chosen]
    series: dict[str, dict[date, float]] = {name: {} for name in chosen}
    for entry in _at_one_tenor(grid, entries):
        assert entry.day is not None
        if today and entry.day > today:
            grid.note(f"only dates up to {today}")
            continue
        value, own = _value(grid, entry, returns), series[key_of[entry.name]]
        if value is not None and own.setdefault(entry.day, value) != value:
            problem = f"{entry.name} has a second value for {entry.day}. Choose with where=."
            raise grid.error(problem, entry.row, entry.column)
    if mixed := mixed_curves(layout.table, entries):
        grid.cautions.append(mixed)
    seen = set().union(*series.values())
    shared = sorted(seen.intersection(*series.values()))
    if gaps := sorted(seen.difference(shared)):
        grid.note(f"left out {len(gaps)} date{'s' * (len(gaps) > 1)} with gaps ({some(gaps, 3)})")
    values = np.array([[each[day] for day in shared] for each in series.values()])
    levels = np.cumsum(values, axis=1) if returns else np.log(values)
    ends = shared
    if weekly:
        last_in_week = {(d.toordinal() - _WEDNESDAY - 2) // 7: k for k, d in enumerate(shared)}
        levels = levels[:, list(last_in_week.values())]
        ends = [shared[k] for k in last_in_week.values()]
    changes = values if returns and not weekly else np.diff(levels)
    if changes.shape[1] < _FEWEST_CHANGES:
        sparsest = chosen[min(series, key=lambda name: len(series[name]))]
        raise grid.error(
            f"only {levels.shape[1]} {'weeks' if weekly else 'dates'} have a value for every name "
            f"({sparsest} has the fewest), and a correlation needs at least {_FEWEST_CHANGES + 1}."
        )
    spans = np.ptp(changes, axis=1)
    if still := [name for name, span in zip(chosen.values(), spans, strict=True) if span < 1e-14]:
        raise grid.error(f"the changes of {some(still)} never vary, so have no correlation.")
    if today and (today - shared[-1]).days > 31:
        grid.note(f"it ends {(today - shared[-1]).days} days before the valuation date")
    if not returns:
        _caution_if_no_levels(grid, shared, np.diff(np.log(values)))
    elif (
        len(shared) > _ENOUGH_TO_JUDGE and _persistence(values.T - values.mean(axis=1)).min() > 0.7
    ):
        grid.cautions.append("each value is near the last, as levels are, so check returns=True")
    kind = "weekly " * weekly + ("returns" if returns else "log changes")
    description = f"{changes.shape[1]} {kind}, {shared[0]} to {shared[-1]}"
    if names is None:
        description += f", of {counted(chosen.values(), in_full=True)}"
    return History(grid, list(chosen.values()), changes, ends[-changes.shape[1] :], description)


def _caution_if_no_levels(grid: Grid, days: list[date], changes: NDArray[Any]) -> None:
    """One change across a long gap can outweigh the rest, and noise is no series of levels."""
    steps = np.diff([day.toordinal() for day in days])
    if steps.max() > max(31, 10 * np.median(steps)):
        start, end = days[steps.argmax()], days[steps.argmax() + 1]
        grid.cautions.append(
            f"one change spans {start} to {end} and may outweigh the rest, so consider "
            "kendall=True or cells="
        )
    # The changes of independent draws have a correlation of -1/2 from one date to the next.
    if len(steps) >= _ENOUGH_TO_JUDGE and _persistence(changes.T).max() < -0.35:
        grid.cautions.append("each change tends to undo the last, so this may need returns=True")


def _persistence(series: NDArray[Any]) -> NDArray[Any]:
    """The correlation of each column, whose mean is near zero, from one date to the next."""
    return (series[1:] * series[:-1]).sum(axis=0) / np.square(series).sum(axis=0)


def caution_if_outweighed(history: History) -> None:
    """A mistyped value makes two huge changes, and a share split one. Either hides the rest."""
    squares = np.square(history.changes - history.changes.mean(axis=1, keepdims=True))
    shares = np.sort(squares, axis=1)[:, -2:].sum(axis=1) / squares.sum(axis=1)
    if squares.shape[1] >= _ENOUGH_TO_JUDGE and (rows := np.flatnonzero(shares > 0.6)).size:
        jumps = (f"{history.names[k]} (to {history.ends[squares[k].argmax()]})" for k in rows)
        history.grid.cautions.append(
            f"one or two changes make most of the variance of {some(jumps, 3)}, so check them, "
            "or consider kendall=True"
        )


def caution_if_short(history: History, is_regularised: bool) -> None:
    names, count = history.changes.shape
    say = history.grid.cautions.append
    if count < 100 and names > 1:
        say(f"too few dates: each entry is uncertain by up to {1 / math.sqrt(count):.2f}")
    if names > 2 and count < 3 * names and not is_regularised:
        state = "singular" if count <= names else "noisy"
        say(
            f"too few dates for {names} names: the matrix is {state}, so consider shrink=True or "
            "factors=3"
        )
    still = (history.changes == 0).mean(axis=1)
    if stale := [name for name, share in zip(history.names, still, strict=True) if share > 0.25]:
        say(
            f"for {some(stale, 3)}, up to {still.max():.0%} of the changes are zero, which lowers "
            "correlations, so try weekly=True"
        )


def _at_one_tenor(grid: Grid, entries: list[Entry]) -> list[Entry]:
    """Where names have several tenors, the five-year one is the most traded."""
    tenors = defaultdict(set)
    for entry in entries:
        tenors[entry.name].add(entry.tenor)
    several = {name for name, own in tenors.items() if len(own) > 1}
    if lacking := [name for name in several if "5Y" not in tenors[name]]:
        raise grid.error(f"{min(lacking)} has several tenors. Choose one with where= or cells=.")
    if several:
        grid.note("at 5Y")
    return [entry for entry in entries if entry.name not in several or entry.tenor == "5Y"]


def _value(grid: Grid, entry: Entry, returns: bool) -> float | None:
    name, _, _, row, column = entry
    if row.cells[column] in ("NaN", "nan"):
        return None
    number = grid.number(row, column, f"the value of {name}")
    if number is None:
        return None
    if number[0] <= 0 and not returns:
        raise grid.error(
            f"the value of {name} is {number[0]:g}. A history holds levels above 0, such as "
            "spreads or prices; leave a missing one empty. For changes, add returns=True.",
            row,
            column,
        )
    return number[0] / PER_UNIT[number[1] or "decimal"]
