"""Tenors, business days and the standard CDS maturities."""

from __future__ import annotations

import calendar
import math
import re
from collections.abc import Collection
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np

from credit._errors import InputError
from credit._model.checks import MAX_YEARS, positive

Tenor = float | str | date  # years, a label such as "5Y", or a date
DAY = timedelta(days=1)
DAYS_IN_YEAR = 365

_NUMBER = r"\d{1,9}(?:[.,]\d+)?|\.\d+"
_PART = re.compile(rf"({_NUMBER})\s*-?\s*(y(?:ea)?r?s?|m(?:on?)?(?:th)?s?|w(?:ee)?k?s?|d(?:ay)?s?)")
_UNIT_YEARS = {"y": 1.0, "m": 1 / 12, "w": 7 / DAYS_IN_YEAR, "d": 1 / DAYS_IN_YEAR}
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def tenor_years(tenor: float | str) -> float:
    """Years in a tenor such as "5Y", "6 months", "1y6m", "2W" or a bare number of years."""
    years: Any = tenor
    if isinstance(tenor, str):
        text = tenor.strip().lower()
        if re.fullmatch(_NUMBER, text):
            text += "y"
        parts = _PART.findall(text)
        if not parts or _PART.sub("", text).strip():
            raise InputError(
                f"{tenor!r:.60} is not a tenor. Write years (5 or '5Y'), months ('6M') "
                "or a date ('2031-06-20')."
            )
        years = sum(float(size.replace(",", ".")) * _UNIT_YEARS[unit[0]] for size, unit in parts)
    if positive(years, f"The tenor {tenor!r:.60}") > MAX_YEARS:
        raise InputError(f"The tenor {tenor!r} is past the limit of {MAX_YEARS} years.")
    months = _whole_months(years)
    return float(years) if months is None else months / 12


def tenor_label(tenor: Tenor) -> str:
    """One spelling per tenor: "5Y" for 5, "60m" and "5 years"; ISO for a date."""
    if isinstance(tenor, date):
        return tenor.isoformat()
    years = tenor_years(tenor)
    months = _whole_months(years)
    if months is not None:
        return f"{months}M" if months % 12 else f"{months // 12}Y"
    days = years * DAYS_IN_YEAR
    if math.isclose(days, round(days), rel_tol=1e-12):
        return f"{round(days)}D"
    return np.format_float_positional(years) + "Y"


def as_tenor(value: Any) -> Tenor:
    """A checked date, label or number of years."""
    if isinstance(value, date | np.datetime64) or (
        isinstance(value, str) and _ISO_DATE.fullmatch(value.strip())
    ):
        return as_date(value, "A date")
    return tenor_label(value) if isinstance(value, str) else tenor_years(value)


def tenor_key(value: Any) -> str | date:
    """A checked date or label, so that 5 and "5Y" are the same tenor."""
    tenor = as_tenor(value)
    return tenor if isinstance(tenor, str | date) else tenor_label(tenor)


def as_date(value: Any, what: str) -> date:
    """A date from a date, a datetime or ISO text."""
    try:
        if isinstance(value, np.datetime64):
            value = str(value.astype("datetime64[D]"))
        day = date.fromisoformat(value.strip()) if isinstance(value, str) else value
        day = day.date() if isinstance(day, datetime) else day
        if isinstance(day, date) and 1900 < day.year < 2300:
            return day
    except ValueError:
        pass
    raise InputError(
        f"{what} must be a datetime.date or text such as '2026-03-02', "
        f"between the years 1901 and 2299, not {value!r:.60}."
    )


def years_between(start: date, end: date) -> float:
    """Act/365F, the time axis of every curve."""
    return (end - start).days / DAYS_IN_YEAR


def add_months(day: date, months: int) -> date:
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    last = 28 if day.day <= 28 else calendar.monthrange(year, month + 1)[1]
    return date(year, month + 1, min(day.day, last))


def years_after(today: date, tenor: Tenor) -> float:
    """The time of a discount pillar: months count on the calendar, and a number is itself."""
    if isinstance(tenor, date):
        return years_between(today, tenor)
    years = tenor_years(tenor)
    months = _whole_months(years) if isinstance(tenor, str) and tenor[-1] != "D" else None
    return years if months is None else years_between(today, add_months(today, months))


def following(day: date, holidays: Collection[date]) -> date:
    """`day` if it is a business day, and otherwise the next one."""
    while day.weekday() >= 5 or day in holidays:
        day += DAY
    return day


def add_business_days(day: date, count: int, holidays: Collection[date]) -> date:
    for _ in range(count):
        day = following(day + DAY, holidays)
    return day


def standard_maturity(trade_date: date, tenor: Tenor) -> date:
    """The end of a standard CDS, which rolls on 20 March and 20 September."""
    if isinstance(tenor, date):
        return tenor
    months = _whole_months(tenor_years(tenor))
    if months is None or months % 3:
        raise InputError(
            f"With a trade date, a tenor must be a multiple of 3 months, and {tenor_label(tenor)} "
            "is not. Give its end as a date."
        )
    month = trade_date.month - (trade_date.day < 20)
    last_roll = add_months(date(trade_date.year, 3, 20), (month - 3) // 6 * 6)
    return add_months(last_roll, months + 3)


def _whole_months(years: float) -> int | None:
    months = round(years * 12)
    return months if months and abs(years * 12 - months) < 1e-9 else None
