"""Choosing, among the columns of numbers, those that hold the quotes."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from credit._files.cells import key, readings
from credit._files.headings import (
    SPREAD,
    UPFRONT,
    Heading,
    are_fractions,
    is_field,
    is_working,
    whole_heading,
)
from credit._files.table import COUPON, RECOVERY, Table, is_row_counter, size, stem
from credit._text import some

CONVENTIONAL = re.compile("conv|flat|quoted.*spr")
SURE = 3  # the rank from which a heading cannot be that of a name or of other numbers
_RANKS = {"spr|spd|cds|mid|last|prem": SURE + 1, "close": SURE, "rate|par|px|quot|conv": SURE - 1}
_BARE = ("", "x", "mid", "quote", "quotes", "value")


@dataclass(frozen=True)
class Wanted:
    """What the reader is looking for."""

    names: Collection[str] = ()  # by `key`
    upfront: bool = False
    conventional: bool | None = None
    column: str | None = None
    tenor: str | None = None  # of a table that gives none
    any_level: bool = False  # a history may be of anything, such as share prices

    def rank(self, field: str) -> int:
        """How surely a field holds the quotes: from 0 for not at all to `SURE` or more."""
        if self.column is not None:
            return SURE * (field == stem(self.column))
        if field in _BARE:
            return SURE + 1
        if self.upfront:
            return (SURE + 1) * bool(
                re.fullmatch(f"(cds|clean|mid)*({UPFRONT})(mid|quote)?", field)
            )
        if field in ("price", "adjclose"):  # a CDS has a price too, which is not its spread
            return self.any_level * (1 if field == "price" else SURE + 2)
        if not re.fullmatch(f"({SPREAD})+", field) or COUPON.fits(field):
            return 0
        if self.conventional not in (None, bool(CONVENTIONAL.search(field))):
            return SURE - 1
        return next((rank for words, rank in _RANKS.items() if re.search(words, field)), 1)

    def is_column(self, table: Table, column: int) -> bool:
        if "quote" in table.asked:
            return table.asked["quote"] == column
        return self.column is not None and key(self.column) == key(table.heading(column))


def choose_field(table: Table, found: Mapping[int, Heading], wanted: Wanted) -> dict[int, Heading]:
    """The columns of the one field that holds the quotes, as Spread1y and Spread5y are."""
    if named := {c: each for c, each in found.items() if wanted.is_column(table, c)}:
        return named
    families: dict[tuple[str, bool], dict[int, Heading]] = defaultdict(dict)
    for column, each in found.items():
        families[each.field, bool(each.tenor)][column] = each
    families = {
        (field, by_tenor): columns
        for (field, by_tenor), columns in families.items()
        if not RECOVERY.fits(field) and not COUPON.fits(field)
        if field in _BARE or any(map(table.has_numbers, columns))
    }
    # Among equals, a whole curve comes before a single column.
    ranks = {family: (wanted.rank(family[0]), family[1]) for family in families}
    best = max(ranks.values(), default=(0, False))
    fits = [family for family in families if best[0] and ranks[family] == best]
    unknown = [family for family in families if not is_working(family[0])]
    if not fits and wanted.any_level and wanted.column is None and len(families) == 1:
        fits = list(families)
    # Beside a "Spread", columns such as 1W, 1M and 1Y are more often its changes than a curve.
    if fits == [("", True)] and all(_is_short(each) for each in families[fits[0]].values()):
        fits += [family for family in families if ranks[family] == (best[0], False)]
    if len(fits) == 1:
        _check_is_no_coupon(table, families[fits[0]], [field for field, _ in unknown], wanted)
        if len(families) > 1 and fits[0][0]:
            table.grid.note(f'quotes from "{_shown(table, fits[0], families[fits[0]])}"')
        return families[fits[0]]
    if not fits and not wanted.upfront and any(re.search(UPFRONT, field) for field, _ in unknown):
        raise table.grid.error("these are upfronts, not spreads. Read them with upfront=True.")
    if not (choices := [_shown(table, each, families[each]) for each in fits or unknown]):
        return {}
    is_numbered = len(choices) > 1 and all(re.search(r"\d", choice) for choice in choices)
    likely = max(choices, key=lambda choice: bool(re.search("spr|cds", key(choice))))
    raise table.grid.error(
        f"the {'upfronts' if wanted.upfront else 'spreads'} may be under "
        f'{some(map(repr, choices))}. Name the column, as in column="{likely}".'
        + " If they are tenors, write them as 5Y, in the file or with headings=."
        * is_numbered
    )


def choose_for_each_name(
    table: Table, found: Mapping[int, Heading], wanted: Wanted
) -> dict[int, Heading]:
    """The columns of quotes in a table whose headings are names, or one name's fields."""
    named = {c: each for c, each in found.items() if wanted.is_column(table, c)}
    if len(named) == 1:
        return named
    by_name: dict[str, dict[int, Heading]] = defaultdict(dict)
    for column, each in found.items():
        by_name[key(each.text)][column] = each
    unnamed = by_name.pop("", {})
    if not by_name or _is_one_name(table, unnamed, by_name, wanted):
        return choose_field(table, unnamed, wanted)
    chosen: dict[int, Heading] = {}
    for columns in by_name.values():
        chosen |= choose_field(table, columns, wanted)
    if not wanted.names:
        _check_all_are_names(table, chosen, wanted)
    if all(each.tenor == (wanted.tenor or "5Y") for each in chosen.values()):
        # The tenor in "Alder 5Y" then adds nothing, and other files will have the whole label.
        wholes = {c: whole_heading(table, c) for c in chosen}
        if all(each.text in wholes[c] and not each.field for c, each in chosen.items()):
            return {c: replace(each, text=wholes[c]) for c, each in chosen.items()}
    return chosen


def _is_short(heading: Heading) -> bool:
    return bool(re.fullmatch(r"\d+D|\dM|1Y", heading.tenor or ""))


def _check_is_no_coupon(
    table: Table, columns: Collection[int], fields: Collection[str], wanted: Wanted
) -> None:
    """Beside upfronts, a "Spread" that is always 100 or 500 bp is their running coupon."""
    if wanted.upfront or wanted.column or not any(re.search(UPFRONT, each) for each in fields):
        return
    if all(size(cell) in (100, 500, 0.01, 0.05) for c in columns for cell in table.cells(c)):
        heading = table.heading(min(columns))
        raise table.grid.error(
            f'"{heading}" may be the coupon of the upfronts. Read them with upfront=True and '
            f'columns={{"coupon": "{heading}"}}, or take it as the quote with column="{heading}".'
        )


def _shown(table: Table, family: tuple[str, bool], columns: Mapping[int, Heading]) -> str:
    heading = table.heading(min(columns))
    return heading if not family[0] or stem(heading) == family[0] and not family[1] else family[0]


def _is_one_name(
    table: Table,
    unnamed: Mapping[int, Heading],
    by_name: Mapping[str, Mapping[int, Heading]],
    wanted: Wanted,
) -> bool:
    """Whether a column such as "Spread" holds the quotes, and the others are only working."""
    quotes = [c for c, each in unnamed.items() if wanted.rank(each.field) >= SURE]
    if not quotes or any(name in wanted.names for name in by_name):
        return False
    for columns in by_name.values():
        for column, each in columns.items():
            is_small = are_fractions(table.cells(column)) and not are_fractions(
                table.cells(quotes[0])
            )
            if wanted.column is None and not is_small and not is_field(each.text):
                own = table.heading(quotes[0])
                raise table.grid.error(
                    f'"{own}" may hold the quotes of one name, or "{each.text}" may be a name. Say '
                    f'which: column="{own}", or list the names with names=.'
                )
    return True


def _check_all_are_names(table: Table, chosen: Mapping[int, Heading], wanted: Wanted) -> None:
    """Refuse a column that may or may not be one more name."""
    for column in table.columns if chosen else ():
        is_full = table.has_numbers(column) and 2 * len(table.cells(column)) > len(table.body)
        is_near = min(chosen) - 1 <= column <= max(chosen) + 1 and column not in chosen
        is_label = column in table.asked.values() or is_row_counter(table, column)
        is_headed = any(row.cells[column] != "" for row in (table.header, *table.subheadings))
        if is_near and is_full and not is_label and not is_headed:
            problem = "a column of numbers has no name. Head it, or list the names with names=."
            raise table.grid.error(problem, table.header, column)
    sizes = {column: [size(cell) for cell in table.cells(column)[:50]] for column in chosen}
    largest = {column: max(each) for column, each in sizes.items() if each}
    for column, top in largest.items() if not wanted.any_level and not wanted.upfront else ():
        is_tiny = top <= 1 and max(largest.values()) >= 10 and not table.unit(column, True)
        is_factor = 0.5 <= min(sizes[column]) <= top <= 1 and min(largest.values()) < 0.05
        if (is_tiny or is_factor) and not any(readings(x)[1] for x in table.cells(column)):
            raise table.grid.error(
                f'"{chosen[column].text}" may be a name, but its numbers are unlike the others\'. '
                "List the names with names=.",
                table.header,
                column,
            )
