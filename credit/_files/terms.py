"""The recoveries and coupons that a table gives beside its quotes."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

from credit._files import units
from credit._files.cells import Row, is_number, key
from credit._files.layouts import Entry, Layout
from credit._files.table import RECOVERY, Role, size, stem
from credit._files.units import Place

_LABEL_AND_NUMBER = re.compile(
    r"(?:^|[,;:(] ?)([a-z ()]{1,30}?)(?: of| is)? ?[:= ] ?"
    r"([\d.,]{0,12}\d ?(?:%|bps?)?)(?=$|[,;)] ?)"
)
_NUMBER_AND_LABEL = re.compile(r"(?<![\d.,])(\d[\d.,]{0,5} ?%) (recovery|lgd)")
# What stands for a recovery where nothing is headed as one. LGD may be money, R a rate, and
# "Resource Recovery" a name, so their numbers must bear them out.
_LOSS = Role("recovery", ("lgd|lossgivendefault",), True)
_LETTER = Role("recovery", ("r",), True)
_WORDY = Role("recovery", (".*(recov|recrate).*",), True)
_BOUNDS = {_LOSS: (0, 100), _WORDY: (0, 1), _LETTER: (0.15, 0.95)}


def read_recoveries(
    layout: Layout, entries: Sequence[Entry], chosen: Mapping[str, str]
) -> dict[str, float]:
    for role in (RECOVERY, _LOSS, _LETTER, _WORDY):
        found = read_terms(
            layout, role, entries, chosen, lambda top: "percent" if top > 1 else "decimal"
        )
        if found and role is _LOSS:
            layout.table.grid.note("recovery is 1 - LGD")
            return {name: round(1 - loss, 15) for name, loss in found.items()}
        if found:
            return found
    return {}


def read_terms(
    layout: Layout,
    role: Role,
    entries: Sequence[Entry],
    chosen: Mapping[str, str],
    by_size: Callable[[float], str | None],
) -> dict[str, float]:
    """By name, from a column or a row of their own, or else from one labelled cell for all."""
    table, grid = layout.table, layout.table.grid
    if table.asked.get(role.name, 0) is None:
        return {}
    owned = list(_in_columns(layout, role, entries)) or list(_in_rows(layout, role))
    owned = [(name, place) for name, place in owned if not name or key(name) in chosen]
    owned = owned or [("", place) for place in _labelled_cells(layout, role)]
    low, high = _BOUNDS.get(role, (-math.inf, math.inf))
    if not all(low <= size(place.row.cells[place.column]) <= high for _, place in owned):
        return {}
    places = [
        replace(place, what=f"the {role.name}{f' of {name}' if name else ''}")
        for name, place in owned
    ]
    advice = 'write it in the cells, as in "40%" or "100bp"'
    values, _ = units.to_decimals(grid, places, None, by_size, advice)
    found: dict[str, float] = {}
    for (owner, _), place, value in zip(owned, places, values, strict=True):
        for name in [chosen[key(owner)]] if owner else chosen.values():
            if value is not None and found.setdefault(name, value) != value:
                raise grid.error(
                    f"{place.what} differs from an earlier row's. Keep one, or leave them out with "
                    f'columns={{"{role.name}": None}}.',
                    place.row,
                    place.column,
                )
    return found


def _in_columns(
    layout: Layout, role: Role, entries: Sequence[Entry]
) -> Iterator[tuple[str, Place]]:
    table = layout.table
    own = {key(h.text): c for c, h in layout.others.items() if h.text and role.fits(h.field)}
    shared = None if own else table.column(role)
    for name, row in dict.fromkeys((entry.name, entry.row) for entry in entries):
        column = own.get(key(name), shared)
        if column is not None and column not in layout.series:  # RR may be a ticker
            yield name, table.place(row, column, "")


def _in_rows(layout: Layout, role: Role) -> Iterator[tuple[str, Place]]:
    """A row with a number for each name's column, in the table or above it."""
    table = layout.table
    lines = {row.line for row in table.grid.rows}
    for row in () if layout.names else (*table.titles, *table.rows):
        # One number beside its label is for all names, unless the row has a cell for each.
        is_short = row.length < table.header.length or row.line - 1 not in lines
        is_for_all = (row in table.titles or is_short) and sum(map(is_number, row.cells)) == 1
        if role.fits(row.filled[0]) and not is_for_all and any(map(is_number, row.cells)):
            if (
                len(row.filled) == 2
                and len(layout.series) > 1
                and row.cells[min(layout.series)] != ""
            ):
                raise table.grid.error(
                    f"this {role.name} may be the first name's or every name's. Write one for "
                    f'each, or leave it out with columns={{"{role.name}": None}}.',
                    row,
                )
            unit = units.unit_in_prose(row.filled[0])
            for column, heading in layout.series.items():
                yield table.grid.name(heading.text), Place(row, column, "", unit)


def _labelled_cells(layout: Layout, role: Role) -> Iterator[Place]:
    """A label with a number to its right, or both in one cell, anywhere but among the quotes."""
    table = layout.table
    below = dict(itertools.pairwise(table.titles))
    for row in dict.fromkeys((*table.grid.rows[:50], *table.grid.rows[-10:])):
        for column, cell in enumerate(row.cells):
            if not isinstance(cell, str) or row.is_used(column) and row is not table.header:
                continue
            pairs = _LABEL_AND_NUMBER.findall(text := key(cell)[:300])
            pairs += [(label, number) for number, label in _NUMBER_AND_LABEL.findall(text)]
            if numbers := [number for label, number in pairs if role.fits(label)]:
                yield Place(Row(row.line, [*row.cells[:column], numbers[0]]), column, "")
            elif (
                role.fits(cell)
                and (role is not _WORDY or row in table.titles)  # a company may be so called
                and (len(stem(cell)) > 3 or row not in table.body)
                and not (row is table.header and table.cells(column))
            ):
                after = [c for c in range(column + 1, len(row.cells)) if row.cells[c] != ""]
                if after and is_number(row.cells[after[0]]):
                    yield Place(row, after[0], "", units.unit_in_prose(cell))
                elif row in below and is_number(below[row].cells[column]):
                    yield Place(below[row], column, "", units.unit_in_prose(cell))
