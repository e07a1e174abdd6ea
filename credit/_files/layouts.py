"""The ways in which a table lays out quotes, each reduced to one cell per name and tenor."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from credit._files.cells import Cell, as_text, is_date, is_number, key, readings
from credit._files.grid import Row
from credit._files.selection import RECOVERY_HEADINGS, is_row_counter, name_columns, select_rows
from credit._files.table import NAME_HEADINGS, Table, is_written_tenor, stem
from credit._files.units import Place, unit_in_prose
from credit._model.dates import tenor_label
from credit._text import some

_SPREAD = (
    "(cds|par|credit|mid|last|px|conv(entional)?|quoted?s?|spreads?|sprd|spd|premium|value|rate)*"
)
_UPFRONT = "(cds|clean|mid)*(upfronts?|puf|upf)(mid|quote)?"
_COUPON = "(running|standard|fixed)?(coupon|cpn)|running(spread)?"
_TENOR_IN_HEADING = re.compile(r"(?:\d+(?:[.,]\d+)?[ _-]?(?:y(?:ea)?r?s?|m(?:on?)?(?:th)?s?))+")


@dataclass(frozen=True)
class Entry:
    name: str
    tenor: str | None  # None where the table does not say
    place: Place


@dataclass
class Layout:
    table: Table
    description: str
    quotes: list[Entry]
    recoveries: list[Entry] = field(default_factory=list)
    coupons: list[Entry] = field(default_factory=list)


@dataclass(frozen=True)
class Wanted:
    """Which rows and columns hold the quotes."""

    upfront: bool = False
    column: str | None = None
    where: Mapping[str, Any] | None = None


def find_layout(table: Table, wanted: Wanted) -> Layout | None:
    """The table's quotes, or None if its header is not one of a table of quotes."""
    names, tenors = table.find(*NAME_HEADINGS), table.tenor_column()
    by_tenor = _tenor_headings(table, names)
    plain = {table.heading(c): [c] for c in table.columns if _holds_quotes(table, c, tenors)}
    has_quote_column = any(_is_quote(heading, wanted) for heading in plain)
    if names is None and (by_tenor or has_quote_column):
        names = _text_column(table, tenors)
    has_quote_family = any(_is_quote(family, wanted) for family in by_tenor)
    if names is not None and by_tenor and (has_quote_family or not has_quote_column):
        return _names_in_rows(table, names, by_tenor, wanted)
    if names is not None and plain:
        return _one_quote_a_row(table, names, tenors, plain, wanted)
    if names is None and tenors is not None:
        return _tenors_in_rows(table, tenors, wanted)
    dates = table.date_column()
    if names is None and dates is not None:
        return _dates_in_rows(table, dates, wanted)
    return None


def _names_in_rows(
    table: Table, names: int, by_tenor: dict[str, dict[int, str]], wanted: Wanted
) -> Layout:
    tenors = by_tenor[_choose(table, by_tenor, wanted)]
    named = _named_rows(table, names, wanted)
    units = {column: table.unit(column) or table.title_unit() for column in tenors}
    quotes = [
        Entry(name, tenor, Place(row, column, f"the {tenor} quote of {name}", units[column]))
        for name, row in named
        for column, tenor in tenors.items()
    ]
    return Layout(table, "names in rows", quotes, *_recoveries_and_coupons(table, named))


def _one_quote_a_row(
    table: Table, names: int, tenors: int | None, plain: dict[str, list[int]], wanted: Wanted
) -> Layout:
    (column,) = plain[_choose(table, plain, wanted)]
    named = _named_rows(table, names, wanted)
    rows = [row for _, row in named]
    labels = [None] * len(rows) if tenors is None else table.tenors(tenors, rows)
    unit = table.unit(column) or table.title_unit()
    quotes = [
        Entry(name, tenor, Place(row, column, f"the quote of {name}", unit))
        for (name, row), tenor in zip(named, labels, strict=True)
    ]
    return Layout(table, "one quote a row", quotes, *_recoveries_and_coupons(table, named))


def _tenors_in_rows(table: Table, tenors: int, wanted: Wanted) -> Layout | None:
    columns = name_columns(table, tenors)
    layout = Layout(table, "tenors in rows", [])
    rows = []
    for row in select_rows(table, wanted.where):
        label = stem(row.cells[tenors])
        if re.fullmatch("|".join((*RECOVERY_HEADINGS, _COUPON)), label):
            is_coupon = re.fullmatch(_COUPON, label)
            (layout.coupons if is_coupon else layout.recoveries).extend(
                Entry(
                    name,
                    None,
                    Place(row, c, f"the {label} of {name}", unit_in_prose(row.cells[tenors])),
                )
                for c, name in columns.items()
            )
        elif any(row.cells[column] != "" for column in columns):
            rows.append(row)
    labels = table.tenors(tenors, rows)
    for column, name in columns.items():
        for row, tenor in zip(rows, labels, strict=True):
            layout.quotes.append(_in_column(table, name, tenor, row, column))
    return layout if layout.quotes else None


def _dates_in_rows(table: Table, dates: int, wanted: Wanted) -> Layout | None:
    columns = name_columns(table, dates)
    if all(map(is_written_tenor, columns.values())):  # one name's curve, which is not named
        return None
    kept = {row.line for row in select_rows(table, wanted.where)}
    days = table.grid.dates([(row, dates) for row in table.rows])
    dated = [(day, row) for day, row in zip(days, table.rows, strict=True) if row.line in kept]
    last = max(day for day, _ in dated)
    quotes = [
        _in_column(table, name, None, row, column)
        for column, name in columns.items()
        for day, row in dated
        if day == last
    ]
    return Layout(table, f"a history, read at {last}", quotes)


def _in_column(table: Table, name: str, tenor: str | None, row: Row, column: int) -> Entry:
    unit = unit_in_prose(table.heading(column)) or table.unit_below(column) or table.title_unit()
    return Entry(name, tenor, Place(row, column, f"the quote of {name}", unit))


def _named_rows(table: Table, names: int, wanted: Wanted) -> list[tuple[str, Row]]:
    rows = select_rows(table, wanted.where)
    for row in rows:
        if row.cells[names] == "":
            raise table.grid.error("the name is missing.", row, names)
    return [(as_text(row.cells[names]), row) for row in rows]


def _recoveries_and_coupons(table: Table, named: list[tuple[str, Row]]) -> list[list[Entry]]:
    columns = {"recovery": table.find(*RECOVERY_HEADINGS), "coupon": table.find(_COUPON)}
    found: list[list[Entry]] = []
    for what, column in columns.items():
        if column is None:
            found.append([])
        else:
            first = table.place(table.header, column, what)
            found.append(
                [Entry(n, None, replace(first, row=r, what=f"the {what} of {n}")) for n, r in named]
            )
    return found


def _tenor_headings(table: Table, names: int | None) -> dict[str, dict[int, str]]:
    """Columns headed by a tenor, grouped by the rest of the heading: "spread" for Spread5y."""
    groups: dict[str, dict[int, str]] = {}
    # Bare numbers are tenors only beside a heading for the names; otherwise they may be quotes.
    numbers_count = names is not None or not table.heading(_text_column(table, None) or 0)
    for column, cell in enumerate(table.header.cells):
        found = _TENOR_IN_HEADING.search(key(cell))
        if is_number(cell) and numbers_count and not readings(cell)[1]:
            groups.setdefault("", {})[column] = table.tenor(table.header, column)
        elif found and is_written_tenor(found[0].replace("_", "")):
            rest = stem(key(cell).replace(found[0], " ", 1))
            groups.setdefault(rest, {})[column] = tenor_label(found[0].replace("_", ""))
    return groups


def _holds_quotes(table: Table, column: int, tenors: int | None) -> bool:
    heading = stem(table.header.cells[column])
    if column == tenors or re.fullmatch(
        "|".join((*RECOVERY_HEADINGS, _COUPON, *NAME_HEADINGS)), heading
    ):
        return False
    counts = is_row_counter(table, column)
    return bool(table.heading(column)) and not counts and any(map(is_number, table.cells(column)))


def _is_quote(heading: str, wanted: Wanted) -> bool:
    if wanted.column is not None:
        return stem(heading) == stem(wanted.column)
    bare = stem(heading) in ("", "x", "mid", "quote", "value")
    return bare or bool(re.fullmatch(_UPFRONT if wanted.upfront else _SPREAD, stem(heading)))


def _choose(table: Table, groups: Mapping[str, Any], wanted: Wanted) -> str:
    """The one heading, or family of headings, that holds the quotes."""
    fits = [heading for heading in groups if _is_quote(heading, wanted)]
    if len(fits) == 1:
        if len(groups) > 1 and fits[0]:
            table.grid.note(f'quotes from "{fits[0]}"')
        return fits[0]
    if not fits and not wanted.upfront and any(re.fullmatch(_UPFRONT, stem(g)) for g in groups):
        raise table.grid.error("these are upfronts, not spreads. Read them with upfront=True.")
    choices = fits or list(groups)
    raise table.grid.error(
        f"the {'upfronts' if wanted.upfront else 'spreads'} may be under "
        f'{some(f"{each!r}" for each in choices)}. Name the column, as in column="{choices[-1]}".'
    )


def _text_column(table: Table, tenors: int | None) -> int | None:
    def is_word(cell: Cell) -> bool:
        return not is_number(cell) and not is_date(cell)

    return next((c for c in table.columns if c != tenors and table.mostly(c, is_word)), None)
