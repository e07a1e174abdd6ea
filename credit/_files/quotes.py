"""Reading CDS quotes by name and tenor."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import PurePath
from typing import Any

from credit._files import units
from credit._files.cells import as_text, is_date, is_gap, is_number, key, readings, tidy
from credit._files.fields import Wanted
from credit._files.finding import Guide, find_table
from credit._files.grid import Explain, Grid, read_grid
from credit._files.headings import tenor_in
from credit._files.kinds import is_conventional
from credit._files.layouts import ROLES, USUAL_YEARS, Entry, Layout, find_layout, mixed_curves
from credit._files.names import as_list, check_are_alike, choose_names, counted
from credit._files.table import COUPON, TENOR, stem
from credit._files.terms import read_recoveries, read_terms
from credit._model.checks import check_choice
from credit._model.dates import as_date, tenor_label, tenor_years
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
    coupon: by name, the running spread that goes with upfronts or conventional spreads; None if
        the file has none.
    conventional: whether the spreads are conventional (quoted) ones, and not par spreads.
    as_of: the date of the quotes, if the file gives one.
    """

    curves: Mapping[str, Mapping[str, float]]
    recovery: Mapping[str, float] | float = STANDARD_RECOVERY
    coupon: Mapping[str, float] | None = None
    conventional: bool = False
    as_of: date | None = None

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
    conventional: bool | None = None,
    valuation_date: date | str | None = None,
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
) -> Quotes:
    """Read par spreads or upfronts, as decimals, from a CSV file, a workbook or a pandas frame.

    names: the names to keep, in this order; letter case does not matter.
    unit: "bp", "percent" or "decimal", for numbers that carry none. Otherwise the heading
        decides, or else the size: bp if the largest spread is 10 or more, decimals if all are
        under 0.2. Upfronts have no such rule.
    upfront: read upfronts and their coupons, not spreads.
    where: keep the rows with these values, such as `{"Tier": "SNRFOR"}`.
    column: the heading of the quotes where there are several, such as "Mid".
    tenor: of quotes whose table gives none, "5Y" unless given.
    conventional: whether the spreads are conventional ones. Otherwise the heading decides.
    valuation_date: a history is read at its last date up to this one.
    cells: the range that holds the table, such as "B3:F20".
    heading_row, headings: the number of the row of headings, or headings for a table without.
    columns: the heading, letter or number of the column for a role, or None if there is none.
        The roles are name, tenor, date, quote, recovery and coupon.
    rename: the name that each of the file's labels stands for, such as `{"ALD": "Alder"}`.
    sheet, encoding: a workbook's sheet (else the first), and a text file's code page.
    decimal: "." or ",", for a number such as 1,234 that the rest of the file does not settle.
    date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2026.
    explain: is called with a sentence on how the file was read and what was left out; try `print`.
    """
    check_choice(unit, (*units.PER_UNIT, None), "unit")
    today = None if valuation_date is None else as_date(valuation_date, "valuation_date")
    grid = read_grid(source, sheet, encoding, decimal, date_order, cells, rename)
    asked, tenor = as_list(names), None if tenor is None else tenor_label(tenor)
    wanted = Wanted({key(tidy(name)) for name in asked or ()}, upfront, conventional, column, tenor)
    guide = Guide(heading_row, headings, columns, where)
    layout = find_table(grid, lambda table: find_layout(table, wanted), ROLES, _EXPECTED, guide)
    grid, table = layout.table.grid, layout.table
    _name_the_unnamed(layout, asked)
    chosen = choose_names(grid, (entry.name for entry in layout.entries), asked)
    entries = [entry for entry in layout.entries if key(entry.name) in chosen]
    entries, as_of = _on_one_day(grid, entries, today)
    entries = without_repeats(layout, entries)
    if mixed := mixed_curves(table, entries):
        raise grid.error(f"{mixed}.")
    if asked is None:
        check_are_alike(grid, dict.fromkeys(chosen.values()))
        _caution_of_strays(layout, entries)
    conventional = is_conventional(layout, entries, upfront, conventional)
    values, unit_used = units.to_decimals(
        grid,
        _places(layout, entries),
        unit,
        (lambda largest: None) if upfront else units.unit_of_spreads,
        largest_elsewhere=_largest(layout, entries),
        remarks=table.remarks,
    )
    curves = _curves(grid, chosen, entries, values, _default_tenor(layout, entries, tenor))
    tenors = _in_order({each for curve in curves.values() for each in curve})
    recovery = _recoveries(layout, entries, chosen)
    coupon = _coupons(layout, entries, chosen) if upfront or conventional else None
    kind = "upfronts" if upfront else "conventional spreads" if conventional else "spreads"
    day = as_of or table.title_date()
    listed = counted(curves, in_full=not (asked or layout.names))
    grid.report(
        f"{listed} at {some(tenors, 12)}; {layout.description}"
        f"{f', read at {as_of}' if as_of else ''}; {kind} in {unit_used}",
        explain,
    )
    return Quotes(curves, recovery, coupon, conventional, day)


def _name_the_unnamed(layout: Layout, asked: list[str] | None) -> None:
    """Curves without names take those asked for in order, and a lone one else the file's."""
    if not layout.is_unnamed:
        return
    grid, labels = layout.table.grid, list(dict.fromkeys(each.name for each in layout.entries))
    if asked and len(asked) == len(labels):
        names = dict(zip(labels, asked, strict=True))
    else:
        facts = (row.filled for row in layout.table.titles if len(row.filled) == 2)
        own = next((name for label, name in facts if key(label) in ("security", "ticker")), None)
        names = {"": grid.name(own or grid.sheet or PurePath(grid.label).stem)}
    grid.note(f"no names given, so taken as {some((names.get(each, each) for each in labels), 3)}")
    layout.entries = [
        each._replace(name=names.get(each.name, each.name)) for each in layout.entries
    ]


def _caution_of_strays(layout: Layout, entries: list[Entry]) -> None:
    """No rule tells Gold from a company, so say where only a label's place makes it a name.

    After an empty row may come settings, such as the number of paths. Beside dates may stand any
    market, whereas numbers by tenor are curves.
    """
    table, advice = layout.table, "so check them, or list the names with names="
    lines = {row.line for row in table.grid.rows}
    apart = [e for e in entries if e.row.line - 1 not in lines and e.name != entries[0].name]
    if layout.names and apart and apart[0].day is None:
        table.grid.cautions.append(
            f"the names go on after an empty row, from {apart[0].name}, {advice}"
        )
    unmarked = dict.fromkeys(
        e.name
        for e in entries
        if not (layout.names or e.tenor or table.unit(e.column, True) or tenor_in(e.name)[1])
        and not re.search("cds|spr", table.whole_heading(e.column))
    )
    if unmarked and len(layout.series) > 1:
        table.grid.cautions.append(
            f"no heading says that the numbers of {some(unmarked, 12)} are CDS quotes, {advice}"
        )


def _on_one_day(
    grid: Grid, entries: list[Entry], today: date | None
) -> tuple[list[Entry], date | None]:
    """Each name's entries on the last day, up to `today`, on which it has a quote."""
    quoted: dict[str, set[date]] = defaultdict(set)
    for entry in entries:
        if entry.day and not is_gap(entry.row.cells[entry.column]):
            quoted[entry.name].add(entry.day)
    last: dict[str, date] = {}
    for name, days in quoted.items():
        past = [day for day in days if today is None or day <= today]
        if not past and len(days) > 1:
            raise grid.error(
                f"the quotes of {name} start on {min(days)}, after the valuation date {today}. "
                f'Use earlier ones, or valuation_date="{min(days)}".'
            )
        last[key(name)] = max(last.get(key(name), date.min), *(past or days))
    as_of = max(last.values(), default=None)
    if stale := [f"{name} ({last[key(name)]})" for name in quoted if last[key(name)] != as_of]:
        grid.cautions.append(f"the quotes of {some(stale)} are older than the others")
    return [each for each in entries if last.get(key(each.name), each.day) == each.day], as_of


def without_repeats(layout: Layout, entries: list[Entry]) -> list[Entry]:
    """Drop entries that repeat one another exactly, and refuse any other repeat."""
    seen: dict[tuple[str, str | None, date | None], Entry] = {}
    table, grid = layout.table, layout.table.grid
    for entry in entries:
        first = seen.setdefault((key(entry.name), entry.tenor, entry.day), entry)
        if first is entry or first.column == entry.column and first.row.cells == entry.row.cells:
            continue
        if first.column != entry.column:
            raise grid.error(
                f"columns {first.column + 1} and {entry.column + 1} both hold {_describe(first)}. "
                f'Choose one, as in columns={{"quote": "{table.reference(first.column)}"}}, or '
                "leave one out with cells=."
            )
        advice = "Remove one, or leave it out with cells=."
        for column in table.columns:
            one, other = (as_text(each.row.cells[column]) for each in (first, entry))
            if key(one) != key(other) and table.heading(column) and not is_number(one):
                heading = table.heading(column)
                advice = (
                    f"They differ in {heading} ({one}, {other}), so choose with "
                    f'where={{"{heading}": "{one}"}}.'
                )
                if layout.names and not table.name_columns():
                    advice += f' If those are the names, add columns={{"name": "{heading}"}}.'
                break
        raise grid.error(f"{entry.name} is on {grid.lines(first.row, entry.row)}. {advice}")
    return list(seen.values())


def _places(layout: Layout, entries: list[Entry]) -> list[units.Place]:
    """Each quote with the unit that its row, its heading or the title gives it."""
    table = layout.table
    beside, in_title = table.unit_column(layout.series), table.title_unit()
    above = {c: table.unit(c, bool(each.text)) or in_title for c, each in layout.series.items()}
    return [
        units.Place(e.row, e.column, _describe(e), units.on_row(e.row, beside) or above[e.column])
        for e in entries
    ]


def _describe(entry: Entry) -> str:
    return f"the {entry.tenor + ' ' if entry.tenor else ''}quote of {entry.name}"


def _default_tenor(layout: Layout, entries: list[Entry], asked: str | None) -> str:
    grid, tenors = layout.table.grid, {entry.tenor for entry in entries}
    if None not in tenors and asked is not None and tenors != {asked}:
        raise grid.error("the table has tenors of its own, so leave out tenor=.")
    if None in tenors and asked is None:
        grid.note(f'no tenor given, so taken as tenor="{STANDARD_TENOR}"')
        _check_no_tenors_in_names(grid, dict.fromkeys(entry.name for entry in layout.entries))
        for column in layout.table.candidates(TENOR) if layout.names else ():
            may_be_clock = stem(layout.table.heading(column)) in ("time", "year", "t")
            unread = [cell for cell in layout.table.cells(column) if not is_date(cell)]
            if unread and not may_be_clock:
                raise grid.error(
                    f'"{as_text(unread[0]):.60}" under "{layout.table.heading(column)}" is no '
                    f'tenor. Write it as 5Y or 2031-06-20, or add tenor="{STANDARD_TENOR}".'
                )
        for text in (*layout.table.remarks, grid.sheet, PurePath(grid.label).stem):
            tenor = tenor_in(text)[1]
            if tenor not in (None, STANDARD_TENOR) and re.search("cds|spread", key(text)):
                raise grid.error(
                    f'the table gives no tenor, and "{text:.60}" suggests {tenor}. Say which: '
                    f'tenor="{tenor}" or tenor="{STANDARD_TENOR}".'
                )
    return asked or STANDARD_TENOR


def _check_no_tenors_in_names(grid: Grid, names: Iterable[str]) -> None:
    """Alder_1 and Alder_5 may be one name at two tenors, though Bank1 and Bank2 are two names."""
    families: dict[str, dict[float, str]] = defaultdict(dict)
    for name in names:
        if number := re.search(r"\d{1,3}", name):
            families[key(name.replace(number[0], "#", 1))][int(number[0])] = name
    for pattern, family in families.items():
        is_marked = re.search(r"(?<![a-z])y#|#y", pattern)
        has_gaps = len(family) <= max(family) - min(family) and 5 in family
        has_gaps = has_gaps and not re.match("(name|asset|bank|firm|x|v)?[ _.]?#$", pattern)
        if len(family) > 1 and family.keys() <= USUAL_YEARS and (is_marked or has_gaps):
            first = family[min(family)]
            raise grid.error(
                f"{some(family.values())} may be one name at several tenors. Write a tenor as in "
                f'"Alder {min(family)}Y", in the file or with headings=. If "{first}" is a name of '
                f'its own, add tenor="{STANDARD_TENOR}".'
            )


def _largest(layout: Layout, entries: list[Entry]) -> float:
    """Over all names on the days that are read, so that their choice cannot change the unit."""
    days = {entry.day for entry in entries}
    cells = (readings(e.row.cells[e.column]) for e in layout.entries if e.day in days)
    return max((min(fits.values()) for fits, unit in cells if fits and not unit), default=0.0)


def _in_order(tenors: Iterable[str]) -> list[str]:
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
                entry.row,
            )
    if zeros := [_describe(e) for e, value in zip(entries, values, strict=True) if value == 0]:
        grid.cautions.append(f"took 0 for {some(zeros, 3)}, and not as a gap")
    if gaps:
        grid.note(f"no quote for {some((f'{gap.name} {gap.tenor}' for gap in gaps), 3)}")
    return {
        name: {each: curve[each] for each in _in_order(curve)} for name, curve in curves.items()
    }


def _recoveries(
    layout: Layout, entries: list[Entry], chosen: dict[str, str]
) -> dict[str, float] | float:
    given = read_recoveries(layout, entries, chosen)
    if not given:
        if "recovery" not in layout.table.asked and (said := layout.table.remark(r"recover.*\d")):
            layout.table.grid.cautions.append(f'no recovery was read from "{said}"')
        return STANDARD_RECOVERY
    missing = [name for name in chosen.values() if name not in given]
    layout.table.grid.note(
        "recoveries read" + (f", but {STANDARD_RECOVERY} for {some(missing)}" if missing else "")
    )
    return {name: given.get(name, STANDARD_RECOVERY) for name in chosen.values()}


def _coupons(
    layout: Layout, entries: list[Entry], chosen: dict[str, str]
) -> dict[str, float] | None:
    given = read_terms(layout, COUPON, entries, chosen, units.unit_of_spreads)
    if given and (missing := [name for name in chosen.values() if name not in given]):
        raise layout.table.grid.error(f"there is no coupon for {some(missing)}.")
    return given or None
