"""Turning numbers in basis points, percent or decimals into decimals."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from credit._files.cells import Cell, Row, key
from credit._files.grid import Grid

PER_UNIT = {"bp": 10_000, "percent": 100, "decimal": 1}
_WORDS = {
    "bp": r"bps?|basis.?points?",
    "percent": r"%|pct|per.?cent(?:age)?|points|pts",
    "decimal": r"decimals?",
}
UNIT_WORD = "|".join(_WORDS.values())
_ON_THE_QUOTES = re.compile(r"^(?!.*recov).*\b(spread|cds|quote|rate|figure|value|number|unit)")
_SMALLEST_BP, _LARGEST_DECIMAL = 10, 0.2


@dataclass(frozen=True)
class Place:
    """A cell that should hold a number, with the unit that its heading names."""

    row: Row
    column: int
    what: str
    unit: str | None = None


def unit_in(heading: Cell, before: str = "", after: str = "(?![a-z])") -> str | None:
    """The unit that a heading such as "Spread (bp)" or "cds_spread_bps" names."""
    text = key(heading)
    found = (unit for unit, word in _WORDS.items() if re.search(f"{before}({word}){after}", text))
    return next(found, None)


def unit_in_prose(text: Cell) -> str | None:
    """Only "(bp)" or "in bp" is a unit in a title or a name: BP is also a company."""
    return unit_in(text, before=r"(?:\bin |[(\[] ?)")


def on_row(row: Row, column: int | None) -> str | None:
    """The unit in a column of units, if there is one."""
    return None if column is None else unit_in(row.cells[column])


def _unit_said(remark: str) -> str | None:
    return unit_in_prose(remark) or ("percent" if re.search(r"[^\d ] ?%", remark) else None)


def unit_of_spreads(largest: float) -> str | None:
    if largest >= _SMALLEST_BP:
        return "bp"
    return "decimal" if largest < _LARGEST_DECIMAL else None


def unit_of_rates(largest: float) -> str | None:
    return "decimal" if largest < _LARGEST_DECIMAL else None


def to_decimals(
    grid: Grid,
    places: Sequence[Place],
    unit: str | None,
    by_size: Callable[[float], str | None],
    advice: str = 'unit="bp", unit="percent" or unit="decimal"',
    largest_elsewhere: float = 0.0,
    remarks: Iterable[str] = (),
) -> tuple[list[float | None], str]:
    """The values, None for a gap, and their unit in words.

    A unit in the cell comes first, then the `unit` asked for, then the heading's, and last the
    one that `by_size` infers from the largest number, unless one of the `remarks` names another.
    """
    cells = [grid.number(place.row, place.column, place.what) for place in places]
    found = [(place, *cell) for place, cell in zip(places, cells, strict=True) if cell]
    bare = [(place, value) for place, value, written in found if not written]
    fallback, basis = unit, "as asked" if bare else "as marked"
    if bare and unit is None:
        place, value = max(bare, key=lambda entry: abs(entry[1]))
        largest = max(abs(value), largest_elsewhere)
        if all(place.unit for place, _ in bare):
            basis, doubt = "by the heading", ""
            # A spreadsheet stores 0.28% as 0.0028, under a heading that still says "%".
            if place.unit != "decimal" and value and by_size(largest) == "decimal":
                doubt = f"is headed {place.unit}, but all are small enough to be decimals"
        elif len(bare) < len(found):
            place, value = next(entry for entry in bare if entry[1] or entry is bare[-1])
            fallback, doubt = "decimal", "has no unit, but others have" if value else ""
        else:
            fallback, basis = by_size(largest), "by their size"
            doubt = "" if fallback else "is the largest, and its size does not show the unit"
            for remark in remarks if fallback else ():
                if _ON_THE_QUOTES.search(key(remark)) and _unit_said(remark) not in (
                    None,
                    fallback,
                ):
                    doubt = f'is in {fallback} by its size, but a line says "{remark:.80}"'
            if fallback not in (None, "decimal") and (
                tiny := [each for each in bare if 0 < each[1] < 1]
            ):
                (place, value), doubt = tiny[0], f"is far below the others, which are in {fallback}"
                advice = f"{advice}. If it is a number of another kind, leave it out with cells="
        if doubt:
            problem = f"{place.what}, {value:g}, {doubt}. Name the unit: {advice}."
            raise grid.error(problem, place.row, place.column)
    values: list[float | None] = []
    used = set()
    for place, cell in zip(places, cells, strict=True):
        if cell is None:
            values.append(None)
        else:
            chosen = cell[1] or unit or place.unit or fallback or "decimal"
            used.add(chosen)
            values.append(in_decimals(cell[0], chosen))
    return values, f"{' and '.join(sorted(used)).replace('decimal', 'decimals')} ({basis})"


def in_decimals(value: float, unit: str) -> float:
    """Rounded so that 24.44 bp, 0.2444% and 0.002444 are the same float."""
    return value if unit == "decimal" else float(f"{value / PER_UNIT[unit]:.15g}")
