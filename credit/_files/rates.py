"""The conventions that a file gives its rates, and whether the rates look like one curve."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable, Mapping
from datetime import date

from credit._files.cells import Row, as_text, is_gap, is_number, key
from credit._files.grid import Grid
from credit._files.table import Table, stem
from credit._model.dates import tenor_years
from credit._text import some

LIKELY = (-0.05, 0.6)
_COMPOUNDING = {
    r"contin|\bcont\b|\bcc\b": math.inf,
    "simple": 0,
    r"semi|\bs[./]?a\b|\bbey\b": 2,
    "quarter": 4,
    "monthly": 12,
    "annual(?!i[sz])|effective(?! date)": 1,
}
_ACTUAL = r"(?<![a-z])a(?:ct|ctual)?.?"
_QUOTES = re.compile("^(market|mkt|par|swap|quote|mid)")
_STATEMENT = re.compile("(?!.*(swap|deposit)).*(compound|day.?count)")
_OTHER_DAY_COUNT = r"\b30e?/360|/252|act/act"
_NOT_DOLLARS = (
    r"(?<![a-z])(eur(ibor)?|gbp|jpy|chf|aud|cad|[e€]str|sonia|tona|saron)(?![a-z])|"
    r"a(ct)?.?365|act/act|basis swap"
)


def years(pillar: str, start: date | None) -> float:
    if start and "-" in pillar:
        return (date.fromisoformat(pillar) - start).days / 365
    return tenor_years(pillar)


def continuous(
    table: Table,
    column: int,
    rates: Mapping[Row, float],
    pillars: Mapping[Row, str],
    start: date | None,
) -> dict[Row, float]:
    """Zero rates are continuous and Act/365F unless their row, heading or a remark says otherwise.

    A word such as "annual" elsewhere may describe them or something else, and gets a caution.
    """
    grid, converted = table.grid, {}
    stated = [
        key(" ".join(map(as_text, at.filled)))
        for text, at in table.remarks.items()
        if _STATEMENT.match(key(text))
    ]
    # Beside market quotes, a column of day counts is more likely theirs.
    has_quotes = any(
        _QUOTES.search(stem(x)) for x in table.header.cells if x != table.heading(column)
    )
    headed = "compound" if has_quotes else "compound|daycount"
    columns = [c for c in table.columns if re.search(headed, stem(table.heading(c)))]
    says_basis = says_periods = True  # of every row
    for row, rate in rates.items():
        # The nearest statement counts.
        said = [table.whole_heading(column), *(key(row.cells[c]) for c in columns), *stated]
        basis = re.search(_ACTUAL + "(360|365)", " ".join(said))
        says_basis = says_basis and bool(basis)
        if basis and basis[1] == "360":
            grid.note("converted from Act/360")
            rate *= 365 / 360
        fits = [n for text in said for word, n in _COMPOUNDING.items() if re.search(word, text)]
        periods, says_periods = (*fits, math.inf)[0], says_periods and bool(fits)
        if periods != math.inf and rate > -1:
            how = f"compounding {periods} a year" if periods else "simple interest"
            grid.note(f"converted from {how}")
            if not periods and (
                "-" in pillars[row] and not start or years(pillars[row], start) <= 0
            ):
                raise grid.error("simple rates by date need an earlier start. Give as_of=.", row)
            periods = periods or 1 / years(pillars[row], start)
            rate = periods * math.log1p(rate / periods) if rate > -periods else -math.inf
        converted[row] = rate
    unheeded = [_OTHER_DAY_COUNT, *[_ACTUAL + "360"] * (not says_basis)]
    unheeded += [] if says_periods else [*list(_COMPOUNDING)[1:], "^freq|^compounding"]
    if word := _found("|".join(unheeded), _words(table, rates)):
        grid.cautions.append(
            f'"{word}" was not applied to the rates, so if it describes them, give discount '
            'factors or a heading such as "Zero (annual, Act/360)"'
        )
    return converted


def caution_of_conventions(table: Table, rows: Iterable[Row], kinds: Collection[str]) -> None:
    """Deposits and swaps are built as in US dollars, whatever the file says."""
    others = _NOT_DOLLARS
    if "ois" not in kinds:
        others += r"|\bois\b|sofr|(?<!semi)(?<!semi.)annual(?!i[sz])"
    if word := _found(others, _words(table, rows)):
        table.grid.cautions.append(
            f'it says "{word}", but the default conventions are those of US dollars'
            + ", with semiannual 30/360 swaps" * ("swap" in kinds)
        )


def caution_if_uneven(
    grid: Grid,
    values: Mapping[Row, float],
    pillars: Mapping[Row, str],
    start: date | None,
    are_factors: bool,
) -> None:
    """A slipped digit, or a 0 for a gap, leaves one rate far above or below both its neighbours."""
    if start is None and any("-" in pillar for pillar in pillars.values()):
        return
    times = {row: years(pillar, start) for row, pillar in pillars.items()}
    rows = sorted((row for row in times if times[row] > 0), key=times.__getitem__)
    rates = [-math.log(values[r]) / times[r] if are_factors else values[r] for r in rows]
    odd = []
    for k, (row, rate) in enumerate(zip(rows, rates, strict=True)):
        near = [*rates[max(k - 1, 0) : k], *rates[k + 1 : k + 2]] or [rate]
        gap = max(rate - max(near), min(near) - rate)
        allowed = (0.015 if len(near) == 2 else 0.05) + 0.2 * min(map(abs, near))
        is_rounding = are_factors and gap * times[row] < 0.002
        if not is_rounding and (gap > allowed or not LIKELY[0] < rate < LIKELY[1]):
            odd.append(f"{rate:.2%} at {pillars[row]}")
    if odd:
        grid.cautions.append(f"check the unlikely rate of {some(odd, 3)}")


def _words(table: Table, rows: Iterable[Row]) -> list[str]:
    """All the text in and around the table."""
    cells = (cell for row in (table.header, *table.subheadings, *rows) for cell in row.cells)
    texts = (x for x in cells if isinstance(x, str) and not is_number(x) and not is_gap(x))
    return list(dict.fromkeys((*table.remarks, *texts)))


def _found(pattern: str, texts: Iterable[str]) -> str | None:
    return next((text[:60] for text in texts if re.search(pattern, key(text)[:300])), None)
