"""A table with headings, and the column that plays each role in it.

A reader names its roles, and asks the table for their columns. What it then reads through the
grid counts as used, and the grid names the rest as left out.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from statistics import fmean
from typing import Any

from credit._errors import InputError
from credit._files.cells import (
    Cell,
    Row,
    as_text,
    column_number,
    date_readings,
    is_date,
    is_gap,
    is_number,
    key,
    readings,
    tidy,
)
from credit._files.grid import Grid
from credit._files.units import PER_UNIT, UNIT_WORD, Place, unit_in, unit_in_prose
from credit._model.dates import tenor_label
from credit._text import some

_LONGEST_HEADING = 100
_LONGEST_YEARS = 70  # of any quoted curve
_ASIDES = ("notional", "weight", "weights", "lgd", "correlation", "rate", "interestrate")
_SUMMARIES: dict[str, Callable[[Sequence[float]], float]] = {
    "total": sum,
    "sum": sum,
    "avg": fmean,
    "min": min,
    "max": max,
}
_TENOR_UNIT = "(in)?(y|yrs?|years?|m|months|days)?"
_MONEY_MARKET = {"o/n": "1d", "overnight": "1d", "t/n": "2d", "on": "1d", "tn": "2d"}
_TERM_UNIT = re.compile("d|dy|days?|w|wk|weeks?|m|mo|months?|y|yr|years?")
_FORWARD_START = re.compile(r"y\D*\d+ ?y|m\D*\d+ ?[my]")  # as in 5Y5Y, and unlike 1Y6M
# Rows that differ under one of these headings belong to different curves.
_IDENTITY = re.compile(
    "tier|seniority|ccy|currency|docclause|restructuring|scenario|curve(name|id)?"
)
_DATE_WORD = re.compile("(?<![a-z])dates?(?![a-z])")
# In a sentence a date needs its century or its month's name, since 3/5/10 may be three tenors.
_DATE_IN_PROSE = re.compile(
    r"\b(\d{4}-\d\d-\d\d|\d\d?[-/.]\d\d?[-/.]\d{4}|[a-z]{3,9} \d\d?,? \d{4}|"
    r"\d\d?(st|nd|rd|th)?[- ][a-z]{3,9}[- ]\d{2,4})\b"
)


@dataclass(frozen=True)
class Role:
    """A part that a column can play, under the name by which `columns=` asks for it.

    headings: patterns for a heading's `stem`, the best first.
    numeric: whether it holds numbers. Two such columns that differ are refused as rivals.
    """

    name: str
    headings: tuple[str, ...]
    numeric: bool = False

    def fits(self, heading: Cell) -> bool:
        return bool(re.fullmatch("|".join(self.headings), stem(heading)))


NAME = Role(
    "name",
    (
        "(bbg|cds)?ticker|symbol",
        "names?|(ref(erence)?)?entity(name)?|(issuer|company|obligor|credit)(name)?",
        "(short|long)name|reference|firm|id",
    ),
)
TENOR = Role(
    "tenor",
    (
        f"(cds)?tenors?{_TENOR_UNIT}",
        "(terms?|pillars?|((time|years?)to)?maturit(y|ies)|expiry|years?|time|t|horizon|ttm)"
        + _TENOR_UNIT,
        "(end|maturity|pillar|expiry)dates?|yearfrac(tion)?|months|days",
    ),
)
DATE = Role(
    "date", (r"(trade|quote|asof|valuation|business|curve|cob)?dates?\d*|day|asof|timestamp",)
)
RECOVERY = Role(
    "recovery",
    (
        "recov.*|rec|recrate|rr",
        "(assumed|real|expected|cds|market|mkt|standard|std|senior)+(recovery(rate)?|rec|rr)",
    ),
    True,
)
OTHER_DATE = re.compile(r"matur|\bend|start|expir|effect|next|issue|settle|coupon|\b(to|until) \d")
COUPON = Role("coupon", ("(running|standard|fixed)?(coupon|cpn)|running(spread)?",), True)


@dataclass
class Table:
    """A heading row, the rows around it, and the data below."""

    grid: Grid
    titles: list[Row]  # all that stands above the header
    header: Row
    subheadings: list[Row]  # such as a row of units
    body: list[Row]
    asked: Mapping[str, int | None] = field(default_factory=dict)  # columns by role
    where: Mapping[int, Any] = field(default_factory=dict)
    is_given: bool = False  # whether the user named the headings

    @property
    def columns(self) -> range:
        return range(len(self.header.cells))

    @cached_property
    def rows(self) -> list[Row]:
        """The rows of the body that `where=` keeps."""
        rows = self.body
        for column, value in self.where.items():
            wanted = key(tidy(value))
            kept = [row for row in rows if key(row.cells[column]) == wanted]
            if not kept and is_date(tidy(value)) and self.mostly(column, date_readings):
                asked, days = set(date_readings(tidy(value)).values()), self.days(column)
                kept = [row for row in rows if {days.get(row)} == asked]
            if not kept:
                known = some(dict.fromkeys(as_text(row.cells[column]) for row in rows))
                problem = f'no row has {self.heading(column)} "{value}". There are {known}.'
                raise self.grid.error(problem)
            rows = kept
            self.grid.note(f"only rows with {self.heading(column)} {value}")
        return rows

    @cached_property
    def corner(self) -> int:
        """The table's first column, which need not be the sheet's."""
        return self.body[0].cells.index(self.body[0].filled[0])

    @cached_property
    def remarks(self) -> dict[str, Row]:
        """The prose around the table: titles, labels of sections and footnotes."""
        inside = {*self.subheadings, *(row for row in self.body if len(row.filled) > 1)}
        below = (row for row in self.grid.rows if row.line > self.header.line and row not in inside)
        return {
            cell: row
            for row in (*self.titles, *(row for row in below if row.cells != self.header.cells))
            for cell in row.filled
            if isinstance(cell, str) and not is_number(cell) and not is_date(cell)
        }

    def remark(self, pattern: str, above: Row | None = None) -> str | None:
        """The first remark, perhaps above some row, in which the pattern occurs."""
        texts = (x for x, row in self.remarks.items() if above is None or row.line < above.line)
        return next((text[:80] for text in texts if re.search(pattern, key(text)[:300])), None)

    def mixture(self, rows: Sequence[Row], but: int | None = None) -> str | None:
        """How rows that should be of one curve differ, as in currency, and how to choose."""
        for column in (each for each in self._identities if each != but):
            labels = {key(row.cells[column]): as_text(row.cells[column]) for row in rows}
            if len(kinds := [label for label in labels.values() if label]) > 1:
                return (
                    f"differ in {self.heading(column)} ({some(kinds)}), so choose with "
                    f'where={{"{self.reference(column)}": "{kinds[0]}"}}'
                )
        return None

    def heading(self, column: int) -> str:
        return as_text(self.header.cells[column])

    def whole_heading(self, column: int) -> str:
        """The `key` of the heading and of all that stands under it before the data."""
        return " ".join(key(row.cells[column]) for row in (self.header, *self.subheadings))

    def reference(self, column: int) -> str:
        """What to write in an option to get this column."""
        heading = self.heading(column)
        return heading if heading and self._uses[key(heading)] == 1 else str(column + 1)

    def locate(self, reference: Any) -> int | None:
        """The column with this heading, or else with this letter or number."""
        headings = list(map(key, self.header.cells))
        if (text := key(tidy(reference))) in headings and not isinstance(reference, int):
            return headings.index(text)
        number = column_number(text)
        return number - 1 if number and number <= len(headings) else None

    def cells(self, column: int) -> list[Cell]:
        return [row.cells[column] for row in self.body if not is_gap(row.cells[column])]

    def mostly(self, column: int, test: Callable[[Cell], object]) -> bool:
        """Whether most of a column passes, so that one bad cell is named and not overlooked."""
        sample = self.cells(column)[:50]
        return 2 * sum(bool(test(cell)) for cell in sample) > len(sample)

    def has_numbers(self, column: int) -> bool:
        return any(is_number(row.cells[column]) for row in self.body)

    def candidates(self, role: Role) -> list[int]:
        """The column that was asked for, or else all whose headings fit the role best."""
        if role.name in self.asked:
            return [c for c in [self.asked[role.name]] if c is not None]
        free = [c for c in self.columns if c not in self.asked.values()]
        for pattern in role.headings:
            fits = [c for c in free if re.fullmatch(pattern, stem(self.header.cells[c]))]
            if fits := [c for c in fits if not role.numeric or self.has_numbers(c)]:
                return fits
        return []

    def column(self, role: Role) -> int | None:
        """The one column that plays a role."""
        fits = self.candidates(role)
        if role.numeric and any(self.cells(c) != self.cells(fits[0]) for c in fits[1:]):
            raise self.grid.error(
                f"the {role.name} may be under {some(repr(self.heading(c)) for c in fits)}. Choose "
                f'one, as in columns={{"{role.name}": "{self.reference(fits[0])}"}}.'
            )
        return fits[0] if fits else None

    def name_columns(self) -> list[int]:
        fits = self.candidates(NAME)
        # A corner such as "Name" may head the row of names, and stand over dates or tenors.
        return fits if "name" in self.asked else [c for c in fits if not self._is_axis(c)]

    def tenor_columns(self) -> list[int]:
        """By a heading such as "Tenor", or by cells such as "6M"."""
        fits = self.candidates(TENOR)
        if "tenor" in self.asked:
            return fits
        taken = {*self.name_columns(), *self.asked.values()}
        written = [c for c in self.columns if c not in taken and self.mostly(c, is_written_tenor)]
        written = [c for c in written if not self._holds_millions(c)]
        headed = [c for c in self.columns if c not in taken and self._holds_tenors(c)]
        if written and not (fits and "tenor" in stem(self.header.cells[fits[0]])):
            return self._with_further(written, headed)
        return self._with_further([c for c in fits if c in headed], [*headed, *written])

    def date_columns(self) -> list[int]:
        """By a heading such as "Date", or by cells that are written as dates."""
        fits = [c for c in self.candidates(DATE) if self.cells(c)]
        if "date" in self.asked:
            return fits
        written = [
            c
            for c in self.columns
            if c not in self.asked.values()
            and self.mostly(
                c, date_readings if _DATE_WORD.search(key(self.heading(c))) else is_date
            )
        ]
        return self._with_further(fits, written) or written

    def days(self, column: int) -> dict[Row, date]:
        """The date on each row that has one."""
        rows = [row for row in self.body if row.cells[column] != "" and not is_aside(row)]
        advice = ', or do without them: columns={"date": None}'
        return dict(zip(rows, self.grid.dates([(r, column) for r in rows], advice), strict=True))

    def tenors(self, column: int, rows: Sequence[Row]) -> list[str | None]:
        """Labels or ISO dates, and None for today. A number is years unless headed otherwise."""
        is_headed = "date" in stem(self.heading(column)) and not self.mostly(
            column, is_written_tenor
        )
        if is_headed or self.mostly(column, is_date):
            return [day.isoformat() for day in self.grid.dates([(row, column) for row in rows])]
        beside = [key(cell) for row in rows for cell in row.cells[column + 1 : column + 2]]
        if beside and all(map(_TERM_UNIT.fullmatch, beside)) and "unit" in self._stem(column + 1):
            return [self.tenor(r, column, unit[0]) for r, unit in zip(rows, beside, strict=True)]
        heading = self.whole_heading(column)
        named = re.search(r"(m)onths|(d)ays|[(\[_ ]([md])\b", heading)
        sizes = {size(row.cells[column]) for row in rows}
        long = {each for each in sizes if each > 12}
        like_months = long - {30} or {6, 12} <= sizes and 5 not in sizes
        is_plain = not named and not re.search(r"years?|yrs?|\by\b", heading)
        like_days = any(_LONGEST_YEARS < each < 1900 for each in long)
        if is_plain and (like_days or like_months and all(each % 6 == 0 for each in long)):
            raise self.grid.error(
                'the tenors may be days, months or years. Head them "Days", "Months" or "Years", '
                f"in the file or with heading_row={self.header.line} and headings=.",
                self.header,
                column,
            )
        return [
            self.tenor(row, column, "".join(named.groups("")) if named else "y") for row in rows
        ]

    def tenor(self, row: Row, column: int, unit: str = "y") -> str | None:
        text = _MONEY_MARKET.get(key(row.cells[column]), key(row.cells[column]))
        if is_number(text) and (number := self.grid.number(row, column, "the tenor", True)):
            text = f"{number[0]:.15g}{unit}"
        try:
            return None if re.fullmatch("0 ?[dmy]|spot|today", text) else tenor_label(text)
        except InputError as error:
            raise self.grid.error(f"{error} Or leave it out with cells=.", row, column) from None

    def unit(self, column: int, is_name: bool = False) -> str | None:
        """The unit that the column's headings name. Under a name, only "(bp)" or "in bp" is one."""
        own = (unit_in_prose if is_name else unit_in)(self.header.cells[column])
        below = (unit_in(row.cells[column]) for row in self.subheadings)
        return own or next(filter(None, below), None)

    def unit_column(self, values: Collection[int]) -> int | None:
        """A column of units, such as "bp" and "%", with no other numbers between it and these."""
        for column in self.columns[max(values) + 1 :]:
            if self.has_numbers(column):
                break
            is_units = self.mostly(column, lambda cell: not stem(cell) and unit_in(cell))
            if is_units and column not in self.name_columns():  # BP is a company
                return column
        return None

    def title_unit(self) -> str | None:
        """A unit on a line with a number, as in "Recovery (%), 40", is that number's own."""
        corner = next((cell for cell in self.header.cells if not is_number(cell)), "")
        titles = [row for row in self.titles if not any(map(is_number, row.filled))]
        cells = [cell for row in titles for cell in row.filled] + [corner] * (not stem(corner))
        units = {unit_in_prose(cell) for cell in cells if not RECOVERY.fits(cell)} - {None}
        return units.pop() if len(units) == 1 else None

    def title_date(self) -> date | None:
        """The date above the table, if there is just one and it can be read in just one way."""
        found: set[date] = set()
        for row in self.titles:
            for before, cell in zip(["", *row.filled], row.filled, strict=False):
                within = (each[0] for each in _DATE_IN_PROSE.finditer(key(cell)[:300]))
                after = re.split(r"(?:as of|as at|date):? ", key(cell))[-1]
                text = next(filter(is_date, within), after)
                if is_date(text) and not OTHER_DATE.search(f"{key(before)} {key(cell)}"):
                    order = self.grid.date_order
                    found |= {d for fit, d in date_readings(text).items() if order in (fit, None)}
        if len(found) == 2 and not self.grid.date_order:
            self.grid.note(
                f"undated, as the date above may be {' or '.join(map(str, sorted(found)))}"
            )
        return found.pop() if len(found) == 1 else None

    def place(self, row: Row, column: int, what: str) -> Place:
        return Place(row, column, what, self.unit(column))

    @cached_property
    def _uses(self) -> Counter[str]:
        return Counter(map(key, self.header.cells))

    @cached_property
    def _identities(self) -> list[int]:
        return [column for column in self.columns if _IDENTITY.fullmatch(self._stem(column))]

    def _stem(self, column: int) -> str:
        return stem(self.header.cells[column])

    def _holds_tenors(self, column: int) -> bool:
        is_ticker = key(self.heading(column)) == "t" and any(map(self.heading, range(column)))
        return (
            TENOR.fits(self.heading(column))
            and any(is_number(x) or is_date(x) or is_written_tenor(x) for x in self.cells(column))
            and not is_ticker
            and not self._is_calendar(column)
        )

    def _holds_millions(self, column: int) -> bool:
        """10m is an amount, unless the heading or the other cells make it a tenor."""
        heading = self._stem(column)
        found = [re.fullmatch(r"([\d.]+) ?m", key(cell)) for cell in self.cells(column)]
        sizes = {size(each[1]) for each in found if each}
        is_odd = all(found) and any(each > 3 and each % 3 for each in sizes)
        return heading in _ASIDES or is_odd and bool(heading) and not TENOR.fits(heading)

    def _with_further(self, axes: list[int], others: Sequence[int]) -> list[int]:
        """The axes, and those of `others` that start a further table to their right."""
        if not axes or set(others) <= set(axes):
            return axes
        values = [c for c in self.columns if c not in (*axes, *others) and self.has_numbers(c)]
        further = {c for c in others if c + 1 in values and any(axes[0] < v < c for v in values)}
        return sorted({*axes, *further})

    def _is_axis(self, column: int) -> bool:
        cells = self.cells(column)[:50]
        all_tenors = all(map(is_written_tenor, cells)) and list(map(key, cells)) != ["3m"]
        return self.mostly(column, is_date) or all_tenors

    def _is_calendar(self, column: int) -> bool:
        """A history may be headed "Time", carry its year, or stand under a row of its tenors."""
        others = [cell for cell in self.header.filled if cell != self.header.cells[column]]
        may_be = stem(self.heading(column)) in ("time", "year") or all(
            map(is_written_tenor, others)
        )
        return may_be and self.mostly(column, lambda cell: is_date(cell) or size(cell) > 1900)


def stem(heading: Cell) -> str:
    """A heading's letters and digits, less any unit: "cdsspread" for "CDS spread (in bp)"."""
    text = re.sub(rf"(\bin )?({UNIT_WORD})(?![a-z])", "", key(heading)[:_LONGEST_HEADING])
    return re.sub(r"[\W_]", "", text)


def size(cell: Cell) -> float:
    """A cell's number for a rough test, before its decimal mark is known."""
    values, unit = readings(cell)
    return min(values.values(), key=abs, default=0.0) / PER_UNIT[unit or "decimal"]


def is_aside(row: Row) -> bool:
    """Whether a row among those of tenors or dates has a label such as "Recovery" or "#NAME?"."""
    label = row.filled[0]
    is_error = isinstance(label, str) and label.startswith("#")
    return is_error or RECOVERY.fits(label) or COUPON.fits(label) or stem(label) in _ASIDES


def summarises(label: Cell, value: float, others: Sequence[float]) -> bool:
    """Whether a label such as "Total" is borne out. TOTAL, SUM and MAX are companies too."""
    summary = _SUMMARIES.get(key(label))
    return bool(summary and len(others) > 1 and math.isclose(value, summary(others), rel_tol=2e-3))


def is_written_tenor(cell: Cell) -> bool:
    """Whether the cell is a tenor with its unit, such as "6M"."""
    if not isinstance(cell, str) or len(cell) > 20 or is_number(cell):
        return False
    if _FORWARD_START.search(key(cell)):
        return False
    try:
        return bool(tenor_label(_MONEY_MARKET.get(key(cell), key(cell))))
    except InputError:
        return False


def is_row_counter(table: Table, column: int) -> bool:
    """The index that R or pandas leaves: unnamed, and whole numbers on the left."""
    unnamed = re.fullmatch(r"|x|index|no|row|obs|unnamed\d*", stem(table.header.cells[column]))
    if not unnamed or key(table.heading(column)) == "bp":
        return False
    counts = [as_text(cell) for cell in table.cells(column)]
    if not table.heading(column) and not any(map(table.heading, range(column))):
        return all(map(str.isdigit, counts))
    return any(counts == [str(k + first) for k in range(len(counts))] for first in (0, 1))
