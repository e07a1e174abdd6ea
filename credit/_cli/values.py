"""The text of a flag as a number, a date or a list."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from datetime import date

from credit._errors import InputError
from credit._files.cells import date_readings, key, readings, tidy, year_first
from credit._files.contract_terms import range_in
from credit._files.positions import MULTIPLES
from credit._files.units import in_decimals, unit_of_spreads


def number(text: str, flag: str) -> float:
    """A decimal, a percentage or basis points."""
    value, unit = _read(text, flag)
    return in_decimals(value, unit or "decimal")


def spread(text: str, flag: str) -> float:
    """With no unit, the rule for files holds."""
    value, unit = _read(text, flag)
    unit = unit or unit_of_spreads(abs(value))
    if unit is None:
        raise InputError(f"{flag} {value:g} needs a unit: write {value:g}bp or {value:g}%.")
    return in_decimals(value, unit)


def amount(text: str, flag: str) -> float:
    """A number such as 10m, 1e7 or 10,000,000. A whole one comes back as an exact int."""
    digits, multiple = re.split(r"(?=[a-z]*$)", text.strip().lower().replace("_", ""), maxsplit=1)
    if multiple not in MULTIPLES or not digits:
        raise InputError(f'{flag} must be a number, not "{text.strip()}".')
    if digits.isdecimal() and len(digits) < 40:
        return int(digits) * MULTIPLES[multiple]
    value = _read(digits, flag, grouped=True)[0] * MULTIPLES[multiple]
    return round(value) if math.isclose(value, round(value), rel_tol=1e-15) else value


def day(text: str, flag: str, order: str | None) -> date:
    if order == "ymd":
        return day(str(year_first(tidy(text))), flag, None)
    fits = date_readings(tidy(text))
    days = {each for fit, each in fits.items() if order in (fit, None)}
    if len(days) != 1:
        doubt = "may have its day or its month first" if days else "is not a date"
        raise InputError(f'{flag} "{text}" {doubt}. Write it as YYYY-MM-DD.')
    return days.pop()


def items(words: Sequence[str]) -> list[str]:
    """`A B` or `A,B`. Only a lone word is split, so that among several a name may hold a comma."""
    parts = words[0].split(",") if len(words) == 1 else words
    return [part.strip() for part in parts if part.strip()]


def pairs(words: Sequence[str], flag: str) -> dict[str, str]:
    """`A=B C=D` as a mapping."""
    if bad := [word for word in words if "=" not in word]:
        raise InputError(f'{flag} takes pairs joined by "=", as its help shows, not "{bad[0]}".')
    return {left.strip(): right.strip() for left, _, right in (w.partition("=") for w in words)}


def units(words: str | Sequence[str], flag: str) -> str | dict[str, str]:
    """A unit, or units by role. Beside those, a lone one is of the spreads."""
    if isinstance(words, str):
        return words
    return pairs(
        [word.lower() if "=" in word else f"spread={word.lower()}" for word in words], flag
    )


def share_range(text: str, flag: str) -> tuple[float, float]:
    """3-7% or 0.03-0.07. With no sign of percent, a top above 1 shows that it is meant."""
    if (ends := range_in(tidy(text))) is None:
        raise InputError(f'{flag} must be a range such as 3-7%, not "{text.strip()}".')
    low, high = (number(end, flag) for end in ends)
    if high > 1 and "%" not in text:
        return in_decimals(low, "percent"), in_decimals(high, "percent")
    return low, high


def spelled(name: str, names: Sequence[str]) -> str:
    """As the basket spells it, if it is there."""
    return next((each for each in names if key(each) == key(name)), name)


def _read(text: str, flag: str, grouped: bool = False) -> tuple[float, str | None]:
    fits, unit = readings(tidy(text))
    if not fits or not all(map(math.isfinite, fits.values())):
        raise InputError(f'{flag} must be a finite number, not "{text.strip()}".')
    if "," in text and len(set(fits.values())) > 1 and not grouped:
        raise InputError(
            f"{flag} {text} may be {fits['.']:g} or {fits[',']:g}. Leave out the comma."
        )
    return fits.get(".", next(iter(fits.values()))), unit
