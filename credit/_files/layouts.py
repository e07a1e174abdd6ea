"""Any table of quotes as a list of cells, each with its name, tenor and date.

Each of the three comes either from a column beside the cell or from the headings above it.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

from credit._files import headings
from credit._files.cells import (
    Row,
    as_text,
    date_readings,
    is_date,
    is_gap,
    is_number,
    key,
    readings,
    year_first,
)
from credit._files.fields import SURE, Wanted, choose_field, choose_for_each_name
from credit._files.headings import Heading, is_field, is_working
from credit._files.table import (
    DATE,
    NAME,
    OTHER_DATE,
    TENOR,
    Table,
    is_aside,
    is_row_counter,
    size,
    stem,
)

USUAL_YEARS = {0.25, 0.5, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 15, 20, 30}
ROLES = ("name", "tenor", "date", "quote", "recovery", "coupon")


class Entry(NamedTuple):
    name: str
    tenor: str | None  # None where the table does not say, as with the day
    day: date | None
    row: Row
    column: int


@dataclass
class Layout:
    table: Table
    names: list[int]  # the columns of names, where they are in rows
    series: dict[int, Heading]  # the columns of quotes
    others: dict[int, Heading]  # the other columns of numbers
    entries: list[Entry] = field(default_factory=list)
    description: str = ""

    @property
    def is_unnamed(self) -> bool:
        return not self.names and not any(each.text for each in self.series.values())


def find_layout(table: Table, wanted: Wanted) -> Layout | None:
    """The table's quotes, or None if its header is not that of a table of quotes."""
    names, tenors = table.name_columns(), table.tenor_columns()
    dates = [column for column in table.date_columns() if column not in tenors]
    labels = {*names, *tenors, *dates, *(c for role, c in table.asked.items() if role != "quote")}
    numeric = [c for c in table.columns if c not in labels and _holds_values(table, c)]
    if not numeric or table.grid.origin is not None and not (tenors or dates):
        return None
    if not names and "name" not in table.asked:
        names = _unheaded_names(table, numeric, labels, wanted)
    if names:
        dates = [c for c in dates if _dates_the_rows(table, c)]
        found = _with_tenors_in_numbers(table, names[0], headings.over_fields(table, numeric))
        if _rows_are_fields(table, names[0], wanted) or not found:
            return None
        series = choose_field(table, found, wanted)
    else:
        found = headings.over_names(table, numeric, bool(tenors), wanted.names)
        only_tenors = all(each.tenor and not each.text or each.field for each in found.values())
        is_curves = (
            only_tenors and table.grid.origin is None and any(e.tenor for e in found.values())
        )
        if not (tenors or dates or is_curves):
            return None
        series = choose_for_each_name(table, found, wanted)
        _check_is_one_table(table, dates, series)
    layout = Layout(table, names, series, {c: h for c, h in found.items() if c not in series})
    if all(each.tenor for each in series.values()):
        tenors = []
    _list_entries(layout, tenors, dates, wanted)
    if names and wanted.tenor is None and not any(each.tenor for each in layout.entries):
        _take_tenors_from_names(layout, wanted)
    return layout if layout.entries else None


def mixed_curves(table: Table, entries: Sequence[Entry]) -> str | None:
    """A complaint about the first name whose rows are of several tiers, currencies or the like."""
    rows = defaultdict(list)
    for entry in entries:
        rows[entry.name].append(entry.row)
    mixtures = ((name, table.mixture(own)) for name, own in rows.items())
    return next((f"the rows of {name} {how}" for name, how in mixtures if how), None)


def as_of_dates(table: Table, column: int, tenors: int | None) -> dict[Row, date] | None:
    """The date on which each row was quoted, or None if the column holds maturities."""
    days = table.days(column)
    distinct = set(days.values())
    if len(distinct) < 2 or "date" in table.asked:
        return days
    if tenors is not None:
        pairs = {(key(row.cells[tenors]), day) for row, day in days.items()}
        return days if len(pairs) > len({tenor for tenor, _ in pairs}) else None
    _check_year_is_last(table, column, days)
    if all(map(is_standard_maturity, distinct)):
        column_name = table.reference(column)
        raise table.grid.error(
            f'the dates under "{column_name}" may be maturities or the days of a history. Say '
            f'which: columns={{"tenor": "{column_name}"}} or columns={{"date": "{column_name}"}}.'
        )
    return days


def _check_year_is_last(table: Table, column: int, days: dict[Row, date]) -> None:
    """Read with the day first, a history of 26/03/02, 26/03/03 leaps a year on each row."""
    cells = [row.cells[column] for row in days]
    if table.grid.date_order or any(year_first(cell) == cell for cell in cells):
        return
    other = [day for cell in cells if (day := date_readings(year_first(cell)).get("dmy"))]
    span = max(days.values()) - min(days.values())
    if len(other) == len(cells) and 4 * (max(other) - min(other)) < span:
        raise table.grid.error(
            'these dates may have the year first. Say what comes first: date_order="ymd", '
            'date_order="dmy" or date_order="mdy".',
            next(iter(days)),
            column,
        )


def _dates_the_rows(table: Table, column: int) -> bool:
    """Beside a column of names, a date may also be that of a rating or of the next coupon."""
    if column in table.candidates(DATE) or not table.heading(column):
        return True
    days = {min(fits.values()) for cell in table.cells(column) if (fits := date_readings(cell))}
    is_other = OTHER_DATE.search(key(table.heading(column))) or len(table.date_columns()) > 1
    is_plain = all(len(set(date_readings(x).values())) == 1 for x in table.cells(column))
    return is_plain and len(days) == 1 and not is_other and not is_standard_maturity(min(days))


def _check_is_one_table(table: Table, dates: list[int], series: Collection[int]) -> None:
    """Refuse two tables one above the other, and two columns of dates for the same quotes."""
    for above, row in itertools.pairwise(table.grid.rows):
        is_titled = len(above.filled) == 1 and all(above.cells != t.cells for t in table.titles)
        if row.line > table.header.line and row.cells == table.header.cells and is_titled:
            raise table.grid.error("a second table starts here. Choose one with cells=.", above)
    for one, other in itertools.pairwise(dates):
        is_rival = one in table.candidates(DATE) and other in table.candidates(DATE)
        is_rival = is_rival and not any(one < each < other for each in series)
        if is_rival and other < max(series, default=0) and table.cells(one) != table.cells(other):
            raise table.grid.error(
                f"columns {one + 1} and {other + 1} both hold dates. Put each beside its quotes, "
                f'or choose one, as in columns={{"date": "{table.reference(one)}"}}.'
            )


def _take_tenors_from_names(layout: Layout, wanted: Wanted) -> None:
    """Rows such as "Alder 1Y" and "Alder 5Y" are one name. 3M is a company."""
    labels = dict.fromkeys(each.name for each in layout.entries)
    parts = {label: headings.tenor_in(label) for label in labels}
    tenors = {tenor if name else None for name, tenor in parts.values()}
    if None not in tenors and tenors not in ({"5Y"}, {"3M"}):
        layout.entries = [
            each._replace(name=each.name if key(each.name) in wanted.names else name, tenor=tenor)
            for each in layout.entries
            for name, tenor in [parts[each.name]]
        ]


def is_standard_maturity(day: date) -> bool:
    return 20 <= day.day <= 22 and day.month % 3 == 0 and (day.day == 20 or day.weekday() == 0)


def _holds_values(table: Table, column: int) -> bool:
    """A headed column of numbers, or one whose quotes are all missing or mistyped."""
    headed = any(row.cells[column] != "" for row in (table.header, *table.subheadings))
    if table.asked.get("quote") == column:
        return True
    if not headed or is_row_counter(table, column):
        return False
    rest, tenor = headings.tenor_in(table.heading(column))
    is_a_quote = tenor is not None and Wanted().rank(stem(rest)) > 0
    is_all_gaps = not table.cells(column) and not is_number(table.header.cells[column])
    return table.has_numbers(column) or is_all_gaps or is_a_quote


def _unheaded_names(
    table: Table, numeric: list[int], labels: Collection[int | None], wanted: Wanted
) -> list[int]:
    """The first column of words, if the headings to its right are not names themselves."""
    found = headings.over_fields(table, numeric)
    by_tenor = [c for c, each in found.items() if each.tenor or is_number(table.header.cells[c])]
    quotes = [
        c
        for c, each in found.items()
        if each.field and wanted.rank(each.field) > 1 or wanted.is_column(table, c)
    ]
    if not quotes and (table.tenor_columns() or table.date_columns()):
        are_fields = all(
            not each.field or is_field(each.field)
            for c, each in found.items()
            if not is_number(table.header.cells[c])
        )
        if not by_tenor or not are_fields:
            return []
    for column in range(min(by_tenor + quotes, default=numeric[0])):
        if column not in labels and table.mostly(
            column, lambda x: not is_number(x) and not is_date(x)
        ):
            return [column]
    return []


def _with_tenors_in_numbers(
    table: Table, names: int, found: dict[int, Heading]
) -> dict[int, Heading]:
    """Read headings that are years or maturity dates. Nothing, if they are quotes or a history."""
    header, corner = table.header, table.header.cells[names]
    dated = [c for c in found if is_date(header.cells[c])]
    years = [c for c in found if is_number(header.cells[c]) and table.has_numbers(c)]
    is_heading = table.is_given or corner == "" or table.name_columns() or TENOR.fits(corner)
    sizes = [size(header.cells[c]) for c in years]
    is_heading = (
        is_heading or len(sizes) > 1 and sizes == sorted(USUAL_YEARS & {*sizes}) and sizes[0] < 5
    )
    if years and (not is_heading or any(readings(header.cells[c])[1] for c in years)):
        return {}
    days = table.grid.dates([(header, column) for column in dated])
    if not all(map(is_standard_maturity, days)):
        return {}
    unit = "m" if "month" in key(corner) else "y"
    tenors = {column: table.tenor(header, column, unit) for column in years}
    tenors |= {column: day.isoformat() for column, day in zip(dated, days, strict=True)}
    kept = {column: Heading("", "", tenor) for column, tenor in tenors.items() if tenor}
    return {c: kept.get(c, each) for c, each in found.items() if c in kept or c not in tenors}


def _rows_are_fields(table: Table, names: int, wanted: Wanted) -> bool:
    """Whether a row is labelled "Spread" or the like, so that the table lies on its side."""
    labels = (as_text(cell) for cell in table.cells(names)[:50] if key(cell) not in wanted.names)
    return any(is_field(x) and len(stem(x)) > 4 and wanted.rank(stem(x)) >= SURE for x in labels)


def _beside(labels: Sequence[int], column: int, series: Collection[int]) -> int | None:
    """Where a table repeats its column of labels, the one that belongs to this column."""
    if len(labels) < 2 or not any(labels[0] < each < labels[-1] for each in series):
        return labels[0] if labels else None
    if min(series) < labels[0]:
        return next((each for each in labels if each > column), labels[-1])
    return max(each for each in labels if each < column)


def _list_entries(layout: Layout, tenors: list[int], dates: list[int], wanted: Wanted) -> None:
    table, grid, series = layout.table, layout.table.grid, layout.series
    groups = defaultdict(list)
    for column in series:
        labels = (_beside(each, column, series) for each in (layout.names, tenors, dates))
        groups[tuple(labels)].append(column)
    for (names, tenor, dated), columns in groups.items():
        if names is not None and tenor is not None:
            _fill_down(table, names, tenor)
        rows = [row for row in table.rows if _holds_quotes(table, row, names, columns, wanted)]
        own = [None] * len(rows) if tenor is None else table.tenors(tenor, rows)
        days = None if dated is None else as_of_dates(table, dated, tenor)
        for number, (row, row_tenor) in enumerate(zip(rows, own, strict=True), start=1):
            if tenor is not None and row_tenor is None:
                continue
            if days and row not in days:
                raise grid.error(
                    "the date is missing. Or leave the row out with cells=.", row, dated
                )
            if names is not None:
                row.labels_used.add(names)
            # With no label of any kind, each row is the curve of another name.
            in_row = str(number) if not (tenors or dates) else ""
            in_row = in_row if names is None else grid.name(row.cells[names])
            day = days[row] if days else None
            for column in columns:
                name = grid.name(series[column].text) if series[column].text else in_row
                layout.entries.append(
                    Entry(name, series[column].tenor or row_tenor, day, row, column)
                )
    if layout.names:
        layout.description = "one quote a row" if tenors else "names in rows"
        if corner := table.heading(layout.names[0]):
            grid.note(f'names from "{corner}"')
    else:
        layout.description = (
            "tenors in rows" if tenors else "dates in rows" if dates else "a curve a row"
        )
        layout.entries.sort(key=lambda entry: entry.column if tenors or dates else 0)


def _fill_down(table: Table, names: int, tenors: int) -> None:
    """A name may be written once for all its tenors, as a merged cell leaves it."""
    for above, row in itertools.pairwise(table.body):
        if row.cells[names] == "" and row.cells[tenors] != "" and row.line == above.line + 1:
            row.cells[names] = above.cells[names]
            table.grid.note("an empty name taken as the one above")


def _holds_quotes(
    table: Table, row: Row, names: int | None, columns: list[int], wanted: Wanted
) -> bool:
    cells = [row.cells[column] for column in columns]
    is_empty = all(cell == "" for cell in cells)
    if names is None:
        return (
            not is_empty
            and not is_aside(row)
            and not (row.cells[0] == "" and all(map(is_gap, cells)))
        )
    name = as_text(row.cells[names])
    if not name and not is_empty:
        raise table.grid.error("the name is missing. Or leave the row out with cells=.", row, names)
    is_heading = key(name) == key(table.heading(names)) or NAME.fits(name) and len(name) > 3
    if name and is_heading and key(name) not in wanted.names:
        raise table.grid.error("a second table starts here. Choose one with cells=.", row)
    if key(name) in wanted.names:
        return True
    beside = [table.body[0].cells[column] for column in columns]
    numbers = [cell for cell in cells if is_number(cell)]
    return bool(name) and not (is_working(stem(name)) and is_field(name, numbers, beside))
