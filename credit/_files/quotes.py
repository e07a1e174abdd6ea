"""Reading CDS quotes by name and tenor."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from credit._files import units
from credit._files.cells import as_text, is_number, key, readings, tidy
from credit._files.grid import Explain, Grid, read_grid
from credit._files.layouts import Entry, Layout, Wanted, find_layout
from credit._files.table import find_table
from credit._model.checks import MAX_NAMES, check_choice, check_count
from credit._model.dates import tenor_label, tenor_years
from credit._text import some

STANDARD_RECOVERY = 0.4
STANDARD_TENOR = "5Y"
_EXPECTED = (
    "quotes. It needs names in rows under tenors such as 5Y, or a Tenor or Date column beside "
    "a column per name, or the columns Name, Tenor and Spread"
)


@dataclass(frozen=True, eq=False)
class Quotes(Mapping[str, Mapping[str, float]]):
    """A mapping `{name: {tenor: quote}}` in decimals, as `Basket.from_spreads` takes it.

    recovery: by name, or the number 0.4 if the file has none.
    coupon: by name, the running spread that goes with upfronts; None if the file has none.
    """

    curves: Mapping[str, Mapping[str, float]]
    recovery: Mapping[str, float] | float = STANDARD_RECOVERY
    coupon: Mapping[str, float] | None = None

    def __getitem__(self, name: str) -> Mapping[str, float]:
        return self.curves[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.curves)

    def __len__(self) -> int:
        return len(self.curves)


def read_quotes(
    source: Any,
    names: Sequence[str] | None = None,
    *,
    unit: str | None = None,
    upfront: bool = False,
    where: Mapping[str, Any] | None = None,
    column: str | None = None,
    tenor: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    explain: Explain = None,
) -> Quotes:
    """Read par spreads or upfronts, as decimals, from a CSV file, a workbook or a pandas frame.

    names: the names to keep, in this order; letter case does not matter.
    unit: "bp", "percent" or "decimal", for numbers that carry none. Otherwise the heading
        decides, or else the size: bp if the largest spread is 10 or more, decimals if all are
        under 0.2. Upfronts have no such rule.
    upfront: read upfronts and their coupons, not spreads.
    where: keep the rows with these values, such as `{"Tier": "SNRFOR"}`.
    column: the heading of the quotes where there are several, such as "Mid".
    tenor: of quotes whose table gives none, "5Y" unless given. A history is read at its last date.
    sheet, encoding: a workbook's sheet (else the first), and a text file's code page.
    decimal: "." or ",", for a number such as 1,234 that the rest of the file does not settle.
    date_order: "dmy" or "mdy", for dates such as 01/02/2026.
    explain: is called with a sentence on how the file was read; try `print`.
    """
    check_choice(unit, (*units.PER_UNIT, None), "unit")
    grid = read_grid(source, sheet, encoding, decimal, date_order)
    wanted = Wanted(upfront, column, where)
    layout = find_table(grid, lambda table: find_layout(table, wanted), _EXPECTED)
    chosen = choose_names(grid, [entry.name for entry in layout.quotes], names)
    entries = without_repeats(layout, [each for each in layout.quotes if key(each.name) in chosen])
    values, unit_used = units.to_decimals(
        grid,
        [entry.place for entry in entries],
        unit,
        (lambda largest: None) if upfront else units.unit_of_spreads,
        largest_elsewhere=0.0 if names is None else _largest(layout.quotes),
    )
    if entries[0].tenor is None and tenor is None:
        grid.note(f'no tenor given, so taken as tenor="{STANDARD_TENOR}"')
    elif entries[0].tenor is not None and tenor is not None:
        raise grid.error("the table has tenors of its own, so leave out tenor=.")
    curves = _curves(grid, chosen, entries, values, tenor_label(tenor or STANDARD_TENOR))
    tenors = _in_order({each for curve in curves.values() for each in curve})
    recovery = _recoveries(grid, layout.recoveries, chosen)
    coupon = _coupons(grid, layout.coupons, chosen) if upfront else None
    grid.report(
        f"{len(curves)} name{'s' * (len(curves) > 1)} at {some(tenors, 12)}; {layout.description}; "
        f"{'upfronts' if upfront else 'spreads'} in {unit_used}",
        explain,
    )
    return Quotes(curves, recovery, coupon)


def choose_names(grid: Grid, present: Sequence[str], names: Sequence[str] | None) -> dict[str, str]:
    """The file's spelling of each chosen name, by its `key`."""
    present = list(dict.fromkeys(present))
    spelling = {key(name): name for name in reversed(present)}
    listed = present if names is None else [names] if isinstance(names, str) else names
    asked = {key(tidy(name)): name for name in dict.fromkeys(listed)}
    missing = [name for name_key, name in asked.items() if name_key not in spelling]
    if missing or not asked:
        raise grid.error(
            f"there is no {some(missing) or 'name chosen'}. It has "
            f"{some(spelling[each] for each in dict.fromkeys(map(key, present)))}. "
            "Choose among them with names=."
        )
    chosen = {name: spelling[name] for name in asked}
    bare: dict[str, str] = {}
    for name_key, name in chosen.items():
        if (twin := bare.setdefault(re.sub("[., ]", "", name_key), name)) != name:
            raise grid.error(f'"{twin}" and "{name}" look like one name. Spell it one way.')
    check_count(len(chosen), MAX_NAMES, f"names in {grid.label}")
    return chosen


def without_repeats(layout: Layout, entries: list[Entry]) -> list[Entry]:
    """Drop rows that repeat one another exactly, and refuse any other repeat."""
    seen: dict[tuple[str, str | None], Entry] = {}
    table = layout.table
    for entry in entries:
        first = seen.setdefault((key(entry.name), entry.tenor), entry).place
        row = entry.place.row
        if first is entry.place:
            continue
        if first.row is row:
            raise table.grid.error(
                f"columns {first.column + 1} and {entry.place.column + 1} both hold "
                f"{first.what}. Remove or rename one."
            )
        if first.row.cells == row.cells:
            table.grid.note(f"row {row.line} repeats row {first.row.line}")
            continue
        advice = "Remove one."
        for column, (one, other) in enumerate(zip(first.row.cells, row.cells, strict=True)):
            heading = table.heading(column)
            if (
                key(one) != key(other)
                and heading
                and (column == table.date_column() or not is_number(one))
            ):
                advice = (
                    f"They differ in {heading} ({as_text(one)}, {as_text(other)}), so choose "
                    f'with where={{"{heading}": "{as_text(one)}"}}.'
                )
                break
        raise table.grid.error(f"{entry.name} is on rows {first.row.line} and {row.line}. {advice}")
    return list(seen.values())


def _largest(entries: list[Entry]) -> float:
    """Over the whole file, so that the choice of names cannot change the unit."""
    cells = (readings(entry.place.row.cells[entry.place.column]) for entry in entries)
    return max((min(fits.values()) for fits, unit in cells if fits and not unit), default=0.0)


def _in_order(tenors: Any) -> list[str]:
    return sorted(tenors, key=lambda tenor: (0 if "-" in tenor else tenor_years(tenor), tenor))


def _curves(
    grid: Grid, chosen: dict[str, str], entries: list[Entry], values: list[float | None], tenor: str
) -> dict[str, dict[str, float]]:
    curves: dict[str, dict[str, float]] = {name: {} for name in chosen.values()}
    gaps = []
    for entry, value in zip(entries, values, strict=True):
        if value is None:
            gaps.append(entry)
        else:
            curves[chosen[key(entry.name)]][entry.tenor or tenor] = value
    for entry in gaps:
        if not curves[chosen[key(entry.name)]]:
            raise grid.error(
                f"{entry.name} has no quote. Fill one in, or choose the others with names=.",
                entry.place.row,
            )
    if gaps:
        grid.note(f"no quote for {some((f'{gap.name} {gap.tenor}' for gap in gaps), 3)}")
    return {
        name: {each: curve[each] for each in _in_order(curve)} for name, curve in curves.items()
    }


def _recoveries(
    grid: Grid, entries: list[Entry], chosen: dict[str, str]
) -> dict[str, float] | float:
    given = _by_name(grid, entries, chosen, lambda largest: "percent" if largest > 1 else "decimal")
    if not given:
        return STANDARD_RECOVERY
    missing = [name for name in chosen.values() if name not in given]
    grid.note(
        "recoveries read" + (f", but {STANDARD_RECOVERY} for {some(missing)}" if missing else "")
    )
    return {name: given.get(name, STANDARD_RECOVERY) for name in chosen.values()}


def _coupons(grid: Grid, entries: list[Entry], chosen: dict[str, str]) -> dict[str, float] | None:
    given = _by_name(grid, entries, chosen, units.unit_of_spreads)
    if given and (missing := [name for name in chosen.values() if name not in given]):
        raise grid.error(f"there is no coupon for {some(missing)}.")
    return given or None


def _by_name(
    grid: Grid, entries: list[Entry], chosen: dict[str, str], by_size: Any
) -> dict[str, float]:
    entries = [entry for entry in entries if key(entry.name) in chosen]
    advice = 'write it in the cells, as in "40%" or "100bp"'
    values, _ = units.to_decimals(grid, [entry.place for entry in entries], None, by_size, advice)
    found: dict[str, float] = {}
    for entry, value in zip(entries, values, strict=True):
        if value is not None and found.setdefault(chosen[key(entry.name)], value) != value:
            place = entry.place
            raise grid.error(
                f"{place.what} differs from an earlier row's.", place.row, place.column
            )
    return found
