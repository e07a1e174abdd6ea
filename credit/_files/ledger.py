"""Naming every number of a file that no reader used."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence

from credit._files.cells import Row, is_number
from credit._text import some

_MOST_LISTED = 12


def left_out(rows: Sequence[Row], headings: Mapping[int, str]) -> list[str]:
    """Whole rows first, then whole columns of the remaining rows, and then single cells."""
    in_use = [row for row in rows if row.values_used]
    lines = [row.line for row in rows if not row.values_used and row.holds_unused_number()]
    used = set().union(*(row.values_used for row in in_use))
    columns, cells = [], []
    for column in range(len(rows[0].cells)):
        spare = (
            row.line for row in in_use if not row.is_used(column) and is_number(row.cells[column])
        )
        if column in used:
            cells += [f"row {line}, column {column + 1}" for line in spare]
        elif next(spare, None):
            columns.append(column)
    parts = [_counted("row", lines)] if lines else []
    if len(columns) > _MOST_LISTED:
        parts.append(_counted("column", [column + 1 for column in columns]))
    else:
        parts += [
            f'column "{headings[c]}"' if headings.get(c) else f"column {c + 1}" for c in columns
        ]
    return parts + ([some(cells, _MOST_LISTED)] if cells else [])


def _counted(noun: str, numbers: Sequence[int]) -> str:
    return f"{noun}{'s' * (len(numbers) > 1)} {some(_runs(numbers), _MOST_LISTED)}"


def _runs(numbers: Sequence[int]) -> Iterable[str]:
    for _, run in itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]):
        first, *rest = (number for _, number in run)
        yield f"{first} to {rest[-1]}" if rest else str(first)
