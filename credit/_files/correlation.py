"""Reading a correlation matrix, or estimating one and a t copula's tails from a history."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import PurePath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from credit._errors import InputError
from credit._files.cells import key
from credit._files.finding import Guide, given_table
from credit._files.grid import Explain, Grid, read_grid
from credit._files.history import caution_if_outweighed, caution_if_short, is_history, read_history
from credit._files.matrix import read_matrix
from credit._files.names import as_list, check_are_alike
from credit._model import checks, estimation
from credit._model.dates import as_date


def read_correlation(
    source: Any,
    names: Sequence[str] | None = None,
    *,
    kendall: bool = False,
    shrink: bool | float = False,
    factors: int | None = None,
    weekly: bool = False,
    returns: bool = False,
    valuation_date: date | str | None = None,
    where: Mapping[str, Any] | None = None,
    column: str | None = None,
    cells: str | None = None,
    heading_row: int | None = None,
    headings: Sequence[str] | None = None,
    columns: Mapping[str, str | int | None] | None = None,
    rename: Mapping[str, str] | None = None,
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
    shrink: move each entry towards the average, by this share of the way. True takes Ledoit and
        Wolf's estimate of the best share, and needs a history.
    factors: return a least-squares fit of this many factors.
    weekly: use a history's changes from Wednesday to Wednesday.
    returns: the history holds changes, not levels.
    valuation_date: a history's later dates are left out.

    The other arguments are those of `read_quotes`.
    """
    grid = read_grid(source, sheet, encoding, decimal, date_order, cells, rename)
    guide, names = Guide(heading_row, headings, columns, where), as_list(names)
    weight = None if isinstance(shrink, bool | np.bool_) else checks.number(shrink, "shrink")
    if weight is not None and not 0 <= weight <= 1:
        raise InputError(f"shrink must be True, or a share from 0 to 1, not {weight:g}.")
    if is_history(grid) or "date" in (columns or ()):
        history = read_history(grid, names, guide, column, _day(valuation_date), weekly, returns)
        grid, changes, summary = (
            history.grid,
            history.changes,
            f"estimated from {history.description}",
        )
        matrix = estimation.kendall_tau(changes) if kendall else np.atleast_2d(np.corrcoef(changes))
        if shrink and weight is None:
            weight = estimation.shrinkage_weight(estimation.ranks(changes) if kendall else changes)
        caution_if_short(history, bool(shrink or factors))
        if not kendall:
            caution_if_outweighed(history)
    else:
        for_history = {"weekly": weekly, "returns": returns, "shrink": shrink and weight is None}
        for option, value in (for_history | {"columns": columns, "where": where}).items():
            if value:
                raise grid.error(f"this is a matrix, and {option}= applies only to a history.")
        matrix, summary = read_matrix(_with_headings(grid, guide), names, column)
    said = key(PurePath(grid.label).name) + grid.prose()
    if kendall:
        matrix = np.sin(np.pi / 2 * matrix)
        grid.note("Kendall's tau, turned into sin(pi tau / 2)")
    elif re.search(r"kendall|(?<![a-z])tau(?![a-z])|τ", said):
        grid.cautions.append(
            "taken as linear correlations, so add kendall=True if they are Kendall's tau"
        )
    elif other := re.search(r"spearman|rank corr\w*|\bp.?values?", said):
        grid.cautions.append(f'taken as linear correlations, though the file says "{other[0]}"')
    if weight is not None:
        matrix = estimation.shrunk(matrix, weight)
        grid.note(f"shrunk {weight:.0%} of the way to the average correlation")
    if factors is not None and checks.whole(factors, "factors", 1) < len(matrix):
        matrix, given = estimation.factor_fit(matrix, int(factors)), matrix
        change = np.abs(matrix - given).max()
        grid.note(f"a {factors}-factor fit, which moves no entry by more than {change:.2g}")
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1.0)
    grid.report(summary, explain)
    return matrix


def read_degrees_of_freedom(
    source: Any,
    names: Sequence[str] | None = None,
    *,
    weekly: bool = False,
    returns: bool = False,
    valuation_date: date | str | None = None,
    where: Mapping[str, Any] | None = None,
    column: str | None = None,
    cells: str | None = None,
    heading_row: int | None = None,
    headings: Sequence[str] | None = None,
    columns: Mapping[str, str | int | None] | None = None,
    rename: Mapping[str, str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    explain: Explain = None,
) -> float:
    """The degrees of freedom, from 2.05 to 100, of the t copula that best fits a history.

    They go with `read_correlation(..., kendall=True)`, whose arguments these are. `explain` is
    told what range is plausible.
    """
    grid = read_grid(source, sheet, encoding, decimal, date_order, cells, rename)
    if not (is_history(grid) or "date" in (columns or ())):
        raise grid.error("degrees of freedom are fitted to a history, and this has no dates.")
    guide = Guide(heading_row, headings, columns, where)
    today = _day(valuation_date)
    history = read_history(grid, as_list(names), guide, column, today, weekly, returns)
    if len(history.names) < 2:
        raise grid.error("degrees of freedom need the history of two names or more.")
    if names is None:
        check_are_alike(history.grid, history.names)
    best, low, high = estimation.degrees_of_freedom(history.changes)
    if high > 0.99 * estimation.MOST_DEGREES:
        grid.cautions.append("these dates cannot tell the t copula from the Gaussian")
    if best < 1.01 * estimation.FEWEST_DEGREES:
        grid.cautions.append("the fit is at its lower limit, which stale quotes can cause")
    if history.changes.shape[1] < 100:
        grid.cautions.append("too few dates to show the tails well")
    history.grid.report(
        f"a t copula with {best:.3g} degrees of freedom (plausibly {low:.3g} to {high:.3g}), "
        f"fitted to {history.description}",
        explain,
    )
    return best


def _day(valuation_date: date | str | None) -> date | None:
    return None if valuation_date is None else as_date(valuation_date, "valuation_date")


def _with_headings(grid: Grid, guide: Guide) -> Grid:
    """A matrix starts at the row of its labels, which the user may point to or supply."""
    if guide.heading_row or guide.headings:
        guide.check(())
        table = given_table(grid, guide)
        grid.rows = [table.header, *(row for row in grid.rows if row.line > table.header.line)]
        grid.note(f"nothing read above row {grid.rows[not guide.heading_row].line}")
    return grid
