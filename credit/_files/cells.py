"""What one cell says: text, a number with perhaps a unit, or a date."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from typing import Any

from credit._text import plain

Cell = str | float | date  # an empty cell is ""

_LONGEST_VALUE = 100  # characters in a number or a date
_GAPS = {"", "-", "--", "–", "—", ".", "na", "n/a", "n.a.", "#n/a", "#n/a n/a", "null", "none"}
_NUMBER = re.compile(r"([+-]?)([\d.,' ]*\d[.,]?)(e[+-]?\d+)? ?(%|bps?)?", re.ASCII)
# Most cells are like this, and only a decimal point fits them.
_PLAIN = re.compile(r"-?(?:0\.\d+|\d+\.(?:\d{4,}|\d\d?))(?:e[+-]?\d+)?", re.ASCII)
_DIGITS = {
    ".": re.compile(r"(\d*|[1-9]\d{0,2}([,' ]\d{3})+)(\.\d*)?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}([.' ]\d{3})+)(,\d*)?"),
}
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_TIME = re.compile(r"[ t,]+\d{1,2}:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?( ?(z|utc|[+-]\d\d:?\d\d))?$")
_DATE = re.compile(r"(\d{1,4}|[a-z]{3,9})([-/. ]*)(\d{1,2}|[a-z]{3,9})[-/., ]*(\d{1,4})", re.ASCII)


@dataclass(eq=False)
class Row:
    """A line of cells, which remembers those that a reader has used."""

    line: int
    cells: list[Cell]
    length: int = 0  # as it was written, before it was padded to the table's width
    values_used: set[int] = field(default_factory=set)
    labels_used: set[int] = field(default_factory=set)

    @property
    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if cell != ""]

    def is_used(self, column: int) -> bool:
        return column in self.values_used or column in self.labels_used

    def holds_unused_number(self) -> bool:
        return any(not self.is_used(c) and is_number(cell) for c, cell in enumerate(self.cells))


def column_number(text: str) -> int | None:
    """3 for "c" or "3"."""
    if re.fullmatch("[a-z]{1,3}", text):
        return sum((ord(letter) - 96) * 26**place for place, letter in enumerate(reversed(text)))
    return int(text) if re.fullmatch("[0-9]{1,7}", text) else None


def tidy(value: Any) -> Cell:
    """A cell without the spaces, control characters and types that make equal cells differ."""
    if isinstance(value, str):
        return plain(value)
    if isinstance(value, datetime):
        return value.date()
    if isinstance(value, date):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else tidy(str(value))


def as_text(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def key(cell: Cell) -> str:
    """The form in which names and headings are compared."""
    return unicodedata.normalize("NFKC", as_text(cell)).casefold()


def is_gap(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.casefold() in _GAPS


def readings(cell: Cell) -> tuple[dict[str, float], str | None]:
    """The cell's value under each decimal mark that fits it, and its unit if it has one."""
    if not isinstance(cell, str):
        return ({".": cell, ",": cell} if isinstance(cell, float) else {}), None
    if len(cell) > _LONGEST_VALUE:
        return {}, None
    if _PLAIN.fullmatch(cell):
        return {".": float(cell)}, None
    match = _NUMBER.fullmatch(key(cell).replace("−", "-").replace("’", "'"))
    if not match:
        return {}, None
    sign, digits, exponent, unit = match.groups("")
    values = {
        mark: float(sign + re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".") + exponent)
        for mark, pattern in _DIGITS.items()
        if pattern.fullmatch(digits)
    }
    return values, {"": None, "%": "percent"}.get(unit, "bp")


def is_number(cell: Cell) -> bool:
    return bool(readings(cell)[0])


def is_date(cell: Cell) -> bool:
    """Whether the cell is written as a date, which a serial number is not."""
    return not is_number(cell) and bool(date_readings(cell))


def date_readings(cell: Cell) -> dict[str, date]:
    """The cell's date under each of the orders "dmy" and "mdy" that fits it."""
    if isinstance(cell, date):
        return {"dmy": cell, "mdy": cell}
    if isinstance(cell, str) and len(cell) > _LONGEST_VALUE:
        return {}
    text = _TIME.sub("", key(cell))
    if re.fullmatch(r"[2-7]\d{4}([.,]\d+)?", text):  # a spreadsheet's serial number, 1954 to 2119
        return date_readings(date(1899, 12, 30) + timedelta(int(text[:5])))
    text = re.sub(r"^((?:19|20)\d\d)(\d\d)(\d\d)$", r"\1-\2-\3", text)
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? |(?<=\d)(st|nd|rd|th)\b", "", text)
    match = _DATE.fullmatch(text)
    if not match or not (match[2] or match[3].isalpha()):
        return {}
    first, separator, second, third = match.groups()
    day_first, month_first = (third, second, first), (third, first, second)
    if first.isdigit() and len(first) == 4:
        day_first = month_first = (first, second, third)
    elif first.isalpha():
        day_first = month_first
    elif second.isalpha() or separator == ".":
        month_first = day_first
    dates = {"dmy": _to_date(*day_first), "mdy": _to_date(*month_first)}
    return {order: day for order, day in dates.items() if day}


def year_first(cell: Cell) -> Cell:
    """A date such as 26/03/02 with its century put before it, and any other cell as it is."""
    is_short = isinstance(cell, str) and re.match(r"\d\d([-/.])\d\d?\1\d\d?(?![\d.])", cell)
    return f"{20 if str(cell) < '80' else 19}{cell}" if is_short else cell


def _to_date(year: str, month: str, day: str) -> date | None:
    try:
        number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
        century = {2: 2000 if year < "80" else 1900, 4: 0}[len(year)]
        return date(century + int(year), number, int(day))
    except (ValueError, KeyError):
        return None
