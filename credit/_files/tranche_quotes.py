"""Reading one day's quotes for the tranches of an index."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

from credit._errors import InputError
from credit._files.cells import Cell, Row, as_text, is_number, key, readings
from credit._files.contract_terms import (
    ATTACHMENT,
    DETACHMENT,
    MATURITY,
    TRANCHE,
    UPFRONT,
    Terms,
    checked_units,
    range_in,
)
from credit._files.finding import Guide, find_table
from credit._files.grid import Explain, read_grid
from credit._files.headings import tenor_in
from credit._files.table import DATE, Role, Table, stem
from credit._model import checks, dates
from credit._model.contracts import Tranche
from credit._report.skew import quote_in_words, quote_label
from credit._text import some

_ROLES = (
    ATTACHMENT,
    DETACHMENT,
    TRANCHE,
    MATURITY,
    DATE,
    UPFRONT,
    Role("spread", ("(par|mid|market|quoted)?spread(mid)?|premium",), True),
    Role("coupon", ("(running|standard|fixed)?(coupon|cpn)|running(spread|premium)?",), True),
    Role("quote", ("(market|mid)?quotes?|mid|last|level",)),
)
_EXPECTED = (
    "tranche quotes. It needs Attachment and Detachment columns, or ranges such as 3-7%, and a "
    "Spread or Upfront column"
)
_STANDARD_COUPONS = (0.01, 0.05)
_USUAL_RUNNING = (0.0, 0.0025, 0.01, 0.03, 0.05)
_EQUITY_COUPON = 0.05  # where only the equity is quoted with an upfront
_BOTH = re.compile(r"(.*%)(?: ?upfront)? ?(?:\+|and|plus) ?(.*?)(?: ?running)?")


def read_tranches(
    source: Any,
    *,
    tenor: str | None = None,
    valuation_date: date | str | None = None,
    coupon: float | None = None,
    unit: str | Mapping[str, str] | None = None,
    where: Mapping[str, Any] | None = None,
    cells: str | None = None,
    heading_row: int | None = None,
    headings: Sequence[str] | None = None,
    columns: Mapping[str, str | int | None] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    explain: Explain = None,
) -> list[Tranche]:
    """Read the quotes of an index's tranches, and of the index itself, for `calibrate`.

    tenor: the one to read where there are several, or that of a file with none (else 5Y).
    valuation_date: with it the tranches follow the standard dates from that day. Of several
        days' quotes, the last up to it are read.
    coupon: the running spread that goes with an upfront, where the file gives none.
    unit: of spreads that carry none; or by role, as in `{"upfront": "percent"}`.
    columns: the roles are attachment, detachment, tranche, maturity, date, upfront, spread,
        coupon and quote.

    The source and the other arguments are those of `read_quotes`.
    """
    today = None if valuation_date is None else dates.as_date(valuation_date, "valuation_date")
    grid = read_grid(source, sheet, encoding, decimal, date_order, cells)
    guide = Guide(heading_row, headings, columns, where)
    terms = find_table(grid, _find_columns, [role.name for role in _ROLES], _EXPECTED, guide)
    terms.asked_units, grid = checked_units(unit), terms.table.grid
    rows = [row for row in terms.table.rows if len(row.filled) > 1 or range_in(row.filled[0])]
    rows, maturity = _of_one_maturity(terms, _of_one_day(terms, rows, today), tenor)
    checks.check_count(len(rows), checks.MAX_TRANCHE_QUOTES, f"tranche quotes in {grid.label}")
    if isinstance(maturity, date) and today is None:
        raise grid.error(
            "the maturity is a date, so give the day of the quotes as valuation_date=."
        )
    points = terms.points(rows)
    for row in rows:
        if row not in points and not any(map(_is_index, row.cells)):
            raise terms.error('this is neither a range such as 3-7% nor "Index".', row)
        points.setdefault(row, (0.0, 1.0))
    upfronts, spreads = _quotes(terms, rows, points, coupon)
    found: dict[str, Tranche] = {}
    for row in rows:
        try:
            upfront = upfronts.get(row, 0.0)
            quote = Tranche(*points[row], maturity, spreads[row], upfront=upfront, trade_date=today)
        except InputError as error:
            raise terms.error(str(error), row) from None
        if found.setdefault(quote_label(quote), quote) != quote:
            problem = f"{quote_label(quote)} is quoted twice. Choose one with where= or cells=."
            raise terms.error(problem, row)
    terms.name_unused_words()
    listed = some((f"{label} at {quote_in_words(each)}" for label, each in found.items()), 8)
    grid.report(
        "; ".join([f"{dates.tenor_label(maturity)} quotes, {listed}", *terms.read_in]), explain
    )
    return list(found.values())


def _is_index(cell: Cell) -> bool:
    return bool(re.search(r"\bindex\b", key(cell)))


def _find_columns(table: Table) -> Terms | None:
    terms = Terms.of(table, _ROLES)
    columns = dict(terms.columns)
    if not {"attachment", "detachment"} <= columns.keys():
        ranges = [
            c for c in table.columns if table.mostly(c, lambda x: range_in(x) or _is_index(x))
        ]
        if "tranche" not in columns and not ranges or any(map(range_in, table.header.cells)):
            return None
        columns.setdefault("tranche", ranges[0] if ranges else 0)
    spare = [c for c in table.columns if c not in columns.values() and table.has_numbers(c)]
    # A coupon alone is a par spread, unless the quotes stand beside it under another heading.
    is_quoted = "coupon" in columns and (not spare or "coupon" in table.asked)
    if not is_quoted and columns.keys().isdisjoint(("upfront", "spread", "quote")):
        below = (cell for row in (*table.subheadings, table.body[0]) for cell in row.filled)
        if not spare or any(role.fits(cell) for cell in below for role in _ROLES[-4:]):
            return None
        if len(spare) > 1 or re.search("corr|delta|loss|price", stem(table.heading(spare[0]))):
            is_price = any("price" in stem(table.heading(column)) for column in spare)
            raise table.grid.error(
                f"found no Spread, Upfront or Quote among {some(map(table.heading, spare))}. "
                f'Choose one, as in columns={{"quote": "{table.reference(spare[-1])}"}}.'
                + " A price per 100 must first be made an upfront, 100 less it."
                * is_price
            )
        columns["quote"] = spare[0]
        table.grid.note(f'quotes from "{table.reference(spare[0])}"')
    terms.columns = columns
    terms.check_rivals(_ROLES)
    return terms


def _of_one_day(terms: Terms, rows: list[Row], today: date | None) -> list[Row]:
    days, grid = terms.days(rows, "date"), terms.table.grid
    past = [day for day in days.values() if today is None or day <= today]
    day = max(past) if past else min(days.values(), default=terms.table.title_date())
    if day and today and day != today:
        grid.cautions.append(f"the quotes are of {day}, and not of the valuation date {today}")
    elif day:
        grid.note(f"as of {day}")
    if len(set(days.values())) > 1 and (undated := [row for row in rows if row not in days]):
        raise terms.error("the date is missing.", undated[0], "date")
    return [row for row in rows if days.get(row, day) == day]


def _of_one_maturity(terms: Terms, rows: list[Row], tenor: Any) -> tuple[list[Row], Any]:
    maturities, grid = terms.maturities(rows), terms.table.grid
    present = list(dict.fromkeys(maturities.values()))
    wanted = None if tenor is None else dates.tenor_key(tenor)
    if not present:
        header = terms.table.header
        titles = [cell for row in (*terms.table.titles, header) for cell in row.filled]
        present = _tenors_in(header.cells[c] for c in terms.columns.values()) or _tenors_in(titles)
        if len(present) != 1:
            grid.note(f"no tenor, so {wanted or '5Y'} is taken (tenor= for another)")
            return rows, wanted or "5Y"
    if wanted not in present and (wanted or len(present) > 1):
        raise grid.error(
            f'the quotes are for {some(present)}. Choose one, as in tenor="{present[0]}".'
        )
    if len(present) > 1 and (missing := [row for row in rows if row not in maturities]):
        raise terms.error("the tenor is missing.", missing[0], "maturity")
    wanted = wanted or present[0]
    return [row for row in rows if maturities.get(row, wanted) == wanted], wanted


def _tenors_in(cells: Iterable[Cell]) -> list[str]:
    return list({found for cell in cells if (found := tenor_in(as_text(cell))[1])})


def _quotes(
    terms: Terms, rows: list[Row], points: Mapping[Row, tuple[float, float]], coupon: float | None
) -> tuple[dict[Row, float], dict[Row, float]]:
    """The upfronts and the running spreads. With an upfront, a coupon comes before a spread."""
    paid_now, running = terms.filled(rows, "upfront"), {}
    for row in rows:
        stated = [role for role in ("upfront", "spread") if terms.cell(row, role) != ""]
        if not stated and (cell := terms.cell(row, "quote")) != "":
            if both := _BOTH.fullmatch(key(cell)):
                paid_now[row], running[row] = (terms.place(row, "quote", x) for x in both.groups())
            elif _is_upfront(terms, row, points[row], coupon):
                paid_now[row] = replace(terms.place(row, "quote"), unit=None)
            else:
                running[row] = terms.place(row, "quote")
        elif not stated and terms.columns.keys() & {"spread", "quote"}:
            raise terms.error("there is no quote. Give one, or remove the row.", row)
    upfronts = terms.upfronts(paid_now)
    for row in [row for row in rows if row not in running]:
        for role in ("coupon", "spread") if upfronts.get(row) else ("spread", "coupon"):
            if row not in running and terms.cell(row, role) != "":
                running[row] = terms.place(row, role)
        if row not in running and row not in upfronts:
            raise terms.error("there is no quote. Give one, or remove the row.", row)
        if row not in running and coupon is None:
            problem = "the upfront has no running spread. Add a Coupon column, or coupon=0.05."
            raise terms.error(problem, row)
    spreads = terms.spreads(running)
    _check_for_lost_upfronts(terms, points, upfronts, spreads)
    for row in [row for row in spreads if upfronts.get(row)]:
        # Beside an upfront, an odd spread is often the same quote in its other form.
        is_spread = running[row].column == terms.columns.get("spread")
        if is_spread and spreads[row] not in _USUAL_RUNNING and coupon is not None:
            spreads[row] = coupon
        elif is_spread and spreads[row] not in _USUAL_RUNNING:
            terms.table.grid.cautions.append(
                f"row {row.line} pays {spreads[row] * 1e4:g} bp on top of its upfront (coupon= if "
                "the two are one quote)"
            )
    return upfronts, {row: spreads.get(row, coupon or 0.0) for row in rows}


def _check_for_lost_upfronts(
    terms: Terms,
    points: Mapping[Row, tuple[float, float]],
    upfronts: Mapping[Row, float],
    spreads: Mapping[Row, float],
) -> None:
    """An empty upfront means a par spread, unless that spread is plainly a standard coupon."""
    coupons = {spreads.get(row) for row, upfront in upfronts.items() if upfront}
    for row, spread in spreads.items() if "upfront" in terms.columns else ():
        is_equity = points[row][0] == 0 and points[row][1] < 1
        if row not in upfronts and spread in _STANDARD_COUPONS and (is_equity or spread in coupons):
            problem = f"there is no upfront to go with {spread * 1e4:g} bp. Give it, or write 0."
            raise terms.error(problem, row, "upfront")


def _is_upfront(terms: Terms, row: Row, points: tuple[float, float], coupon: float | None) -> bool:
    """Of a column that holds both kinds of quote: % marks an upfront, and bp a spread."""
    place = terms.place(row, "quote")
    cell = row.cells[place.column]
    if not is_number(cell) or (unit := readings(cell)[1]) is not None:
        return is_number(cell) and unit == "percent"
    has_coupon = terms.cell(row, "coupon") != ""
    is_in_bp = place.unit == "bp" or "spread" in terms.asked_units
    if points[0] == 0 and points[1] < 1:
        if has_coupon or coupon is not None or is_in_bp:
            return has_coupon or coupon is not None
    elif not has_coupon and (coupon in (None, _EQUITY_COUPON) or is_in_bp or points == (0, 1)):
        return False
    problem = f"{as_text(cell)} may be an upfront or a spread. Mark it with % or bp"
    ending = "." if has_coupon or coupon is not None else ", or give its coupon=0.05."
    raise terms.error(problem + ending, row, "quote")
