"""Reading a discount curve: factors, zero rates, or deposit and swap quotes."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

from credit._errors import InputError
from credit._files import rates, units
from credit._files.cells import Row, as_text, date_readings, is_date, is_gap, is_number, key
from credit._files.finding import Guide, find_table
from credit._files.grid import Explain, read_grid
from credit._files.layouts import as_of_dates, is_standard_maturity
from credit._files.table import DATE, TENOR, Role, Table, is_written_tenor, size, stem
from credit._model.checks import check_choice
from credit._model.dates import as_date, tenor_years
from credit._model.discount import DiscountCurve
from credit._text import some

_NOT_A_ZERO_RATE = (
    "(?!.*(f(or)?w(ar)?d|hazard|recov|default|surv|spread|cds|change|date|bid|ask|infl|par|swap))"
)
_FACTOR = Role(
    "factor",
    (
        "dfs?|disc(ount)?(ing)?(factors?)?|factors?",
        "(?!.*(forward|fwd|risky)).*disc(ount)?factors?.*|pvfactors?|(usd|eur|gbp|ois|sofr)df|df(usd|eur|gbp|ois|sofr|0?t)",
        "[zpb]0?t|d0t",
    ),
    True,
)
_ZERO = Role(
    "zero",
    (
        "(cont(inuous)?)?(zero|spot)(coupon)?(rates?|yields?)?(cc)?",
        f"{_NOT_A_ZERO_RATE}.*(zero|spot|zc).*",
    ),
    True,
)
_PAR = Role(
    "par", ("(par|swap|market|ois|sofr|libor|deposit|quoted?)+(rates?|quotes?|mid)?",), True
)
# Zero rates, unless the table says that its rows are deposits and swaps.
_RATE = Role("zero", ("(interest|discount|riskfree)?(rates?|yields?)|r",), True)
_QUOTE = Role("par", (*_RATE.headings, "mid|value|last|pxlast"), True)
_OTHER_RATE = Role("zero", (f"{_NOT_A_ZERO_RATE}.*(rate|yield|riskfree).*|ir|rf",), True)
_ROLES = ("tenor", "date", "factor", "zero", "par", "instrument")
_INSTRUMENTS = {
    "ois": r"\bois\b|^o$",
    "deposit": r"dep|cash|money|^mm?$|^d$",
    "swap": r"swap|^irs$|^sw?$",
    "": r"fut|\bfra\b",  # no part of the standard curve
}
_START = "start|from|begin"
_SLACK = timedelta(10)  # for spot days, holidays and day counts
_EXPECTED = (
    "discounting. It needs a Term or Date column, and a Discount factor or Zero rate column, or "
    "one of Swap rates"
)


@dataclass(frozen=True)
class _Columns:
    table: Table
    terms: int
    values: list[int]
    kind: str  # the argument of `DiscountCurve` that they fill
    instruments: int | None

    def column(self, row: Row) -> int:
        """The column with the row's value. Deposits and swaps may each have their own."""
        filled = [column for column in self.values if not is_gap(row.cells[column])]
        if len(filled) > 1:
            raise self.table.grid.error("there is both a deposit and a swap. Keep one.", row)
        return (filled or self.values)[0]

    @property
    def heading(self) -> str:
        return " and ".join(map(self.table.heading, self.values))


def read_discount(
    source: Any,
    *,
    unit: str | None = None,
    as_of: date | str | None = None,
    valuation_date: date | str | None = None,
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
) -> DiscountCurve:
    """Read discount factors, else zero rates, else deposit and swap rates, by term or date.

    unit: "percent", "bp" or "decimal", for rates that carry none. Otherwise the heading
        decides, or else rates that are all under 0.2 are decimals.
    as_of: the curve's own date, if the file does not show it.
    valuation_date: of several days' curves, the last up to this one is read.
    columns: the roles are tenor, date, factor, zero, par and instrument.

    The source and the other arguments are those of `read_quotes`. Deposits and swaps follow the
    conventions of US dollars, which `dataclasses.replace` changes on the curve.
    """
    check_choice(unit, (*units.PER_UNIT, None), "unit")
    today = None if valuation_date is None else as_date(valuation_date, "valuation_date")
    grid = read_grid(source, sheet, encoding, decimal, date_order, cells)
    guide = Guide(heading_row, headings, columns, where)
    found = find_table(grid, lambda table: _find_columns(table, unit), _ROLES, _EXPECTED, guide)
    table, grid, are_factors = found.table, found.table.grid, found.kind == "discount_factors"
    rows, day = _rows_of_one_day(found, today)
    kinds = _instruments(found, rows)
    rows = [row for row in rows if kinds.get(row, True)]
    pillars = dict(zip(rows, table.tenors(found.terms, rows), strict=True))
    rows = [row for row in rows if pillars[row]]
    if mixed := table.mixture(rows, found.instruments):
        raise grid.error(f"the rows {mixed}.")
    _check_remarks(found)
    what = "the discount factor" if are_factors else "the rate"
    beside = table.unit_column(found.values)
    heading_unit = table.unit(found.values[0]) or table.title_unit()
    values, unit_used = units.to_decimals(
        grid,
        [
            units.Place(row, found.column(row), what, units.on_row(row, beside) or heading_unit)
            for row in rows
        ],
        _unit_of_factors(found) if are_factors else unit,
        units.unit_of_rates,
        remarks=table.remarks,
    )
    points = {row: value for row, value in zip(rows, values, strict=True) if value is not None}
    # A curve by dates often starts on its own date, where the factor is 1.
    first = min(points, key=lambda row: str(pillars[row]), default=None)
    if first and "-" in (start := str(pillars[first])) and are_factors and points[first] == 1:
        day = date.fromisoformat(start)
    day = as_date(as_of, "as_of") if as_of is not None else day or table.title_date()
    day = day or _start_by_dates_and_terms(found, rows, today)
    for row in [row for row in points if pillars[row] == str(day or today)]:
        del points[row]
        grid.note(f"{grid.lines(row)} is the curve's start")
    labels = {row: str(pillars[row]) for row in points}
    if found.kind == "zero_rates":
        points = rates.continuous(table, found.values[0], points, labels, day or today)
    arguments: dict[str, Any] = {found.kind: list(points.values())}
    if kinds:
        arguments["instruments"] = [kinds[row] for row in points]
    try:
        curve = DiscountCurve(list(labels.values()), as_of=day, **arguments)
    except InputError as error:
        raise grid.error(str(error)) from None
    _check_pillars_differ(table, curve)
    if are_factors:
        _check_factors(found, labels, points, day, today)
    rates.caution_if_uneven(grid, points, labels, day or today, are_factors)
    kind = "continuous zero rates"
    if curve.instruments:
        rates.caution_of_conventions(table, rows, curve.instruments)
        counts = {each: curve.instruments.count(each) for each in curve.instruments}
        kind = f"par rates ({', '.join(f'{n} {each}' for each, n in counts.items())})"
    kind = "discount factors" if are_factors else f"{kind} in {unit_used}"
    dated = f", as of {day}" if day else ""
    grid.report(f'{len(points)} {kind}, from "{found.heading}"{dated}', explain)
    return curve


def _find_columns(table: Table, unit: str | None) -> _Columns | None:
    """Factors come first, since they need no unit, day count or compounding."""
    dates = table.date_columns()
    ends = [c for c in dates if not re.search(_START, stem(table.heading(c)))] or dates
    most = max((len(set(table.cells(c))) for c in ends), default=0)
    if not (axes := table.tenor_columns() or [c for c in ends if len(set(table.cells(c))) == most]):
        return None
    instruments = _instrument_column(table)
    spare = [c for c in table.columns if c not in (*axes, *dates) and table.has_numbers(c)]

    def terms_of(column: int) -> int:
        """Of several tables side by side, the nearest on the left."""
        return max(
            (c for c in axes if c < column and any(axes[0] < each < c for each in spare)),
            default=axes[0],
        )

    choices = [(_FACTOR, "discount_factors"), (_ZERO, "zero_rates"), (_PAR, "par_rates")]
    plain = (
        [(_RATE, "zero_rates"), choices[2]]
        if instruments is None
        else [choices[2], (_QUOTE, "par_rates")]
    )
    choices = [each for each in choices if table.asked.get(each[0].name) is not None] or [
        *choices[:2],
        *plain,
    ]
    for role, kind in choices:
        fits = table.candidates(role)
        if role is _PAR and sorted(stem(table.heading(c))[:4] for c in fits) == ["depo", "swap"]:
            return _Columns(table, terms_of(fits[0]), fits, kind, None)
        column = table.column(role)
        if column is None and role is _FACTOR:  # D(t) is a factor, but dt may be a step in time
            lettered = (c for c in spare if stem(table.heading(c)) in ("d", "dt"))
            column = next((c for c in lettered if _falls_from_one(table, c)), None)
        if column is not None and column != axes[0]:
            own = instruments if kind == "par_rates" else None
            return _Columns(table, terms_of(column), [column], kind, own)
    if not spare or any(is_number(cell) or is_written_tenor(cell) for cell in table.header.cells):
        return None
    heading, are_factors = table.heading(spare[-1]), _falls_from_one(table, spare[-1])
    may_be_rates = re.match(_NOT_A_ZERO_RATE, stem(heading)) and not is_date(heading)
    if len(spare) == 1 and may_be_rates and (unit or _OTHER_RATE.fits(heading)):
        kind = "zero_rates" if instruments is None else "par_rates"
        return _Columns(table, axes[0], spare, kind, instruments)
    is_par = instruments is not None or re.search("par|swap", stem(heading))
    likely = "factor" if are_factors else "par" if is_par else "zero"
    raise table.grid.error(
        f"found no Discount factor or Zero rate among {some(map(table.heading, spare))}. Say what "
        f'one holds, as in columns={{"{likely}": '
        f'"{table.reference(spare[-1])}"}}. The roles are factor, zero and par.'
    )


def _falls_from_one(table: Table, column: int) -> bool:
    sizes = list(map(size, table.cells(column)))
    return 0.8 < sizes[0] <= 1 and all(a > b > 0 for a, b in itertools.pairwise(sizes))


def _unit_of_factors(found: _Columns) -> str:
    """A spreadsheet stores 97% as 0.97, under a heading that still says "%"."""
    table, column = found.table, found.values[0]
    is_large = max(map(size, table.cells(column)), default=0) > 50
    return "percent" if is_large and table.unit(column) == "percent" else "decimal"


def _start_by_dates_and_terms(found: _Columns, rows: list[Row], today: date | None) -> date | None:
    """Rows that give both a date and a term show the curve's own date, to a week or so."""
    table = found.table
    dates = [c for c in table.columns if table.mostly(c, is_date)]
    terms = [c for c in table.columns if c not in dates and TENOR.fits(table.heading(c))]
    terms = terms if found.terms in dates else [found.terms]
    if today is None or len(dates) != 1 or not terms or len(rows) < 2:
        return None
    starts = []
    for row in (rows[0], rows[-1]):
        days, term = set(date_readings(row.cells[dates[0]]).values()), row.cells[terms[0]]
        if len(days) != 1 or not (is_written_tenor(term) or 0 < size(term) <= 100):
            return None
        if is_standard_maturity(min(days)):  # which lies up to a quarter from its term
            return None
        years = tenor_years(str(table.tenor(row, terms[0])))
        starts.append(days.pop() - timedelta(round(365.25 * years)))
    if abs(starts[0] - starts[1]) > _SLACK or abs(starts[0] - today) <= _SLACK:
        return None
    table.grid.note("dated by its first date less its term, which as_of= overrides")
    return starts[0]


def _check_factors(
    found: _Columns,
    pillars: Mapping[Row, str],
    factors: Mapping[Row, float],
    day: date | None,
    today: date | None,
) -> None:
    """Refuse factors that imply no likely rate, or another rate than the file gives beside them."""
    table, start = found.table, day or today
    is_dated = any("-" in pillar for pillar in pillars.values())
    if is_dated and start is None:
        return
    times = {row: rates.years(pillar, start) for row, pillar in pillars.items()}
    rows = sorted(times, key=times.__getitem__)
    if times[rows[0]] <= 0:  # pricing refuses this, and asks for the curve's date
        return
    zero = {row: -math.log(factors[row]) / times[row] for row in rows}
    if is_dated and day is None and len(rows) > 1:
        first, second = rows[:2]
        forward = math.log(factors[first] / factors[second]) / (times[second] - times[first])
        is_material = (zero[first] - forward) * times[first] > 0.002  # and so no rounding
        if is_material and zero[first] > max(2 * forward, forward + 0.03):
            raise table.grid.error(
                f"from {today} the first factor implies a rate of {zero[first]:.1%}, and the next "
                f"{forward:.1%}, so the curve may be of an earlier day. Give its own date, as in "
                f'as_of="{today}".'
            )
    if "factor" in table.asked:
        return
    last, own = rows[-1], f'columns={{"factor": "{table.reference(found.values[0])}"}}'
    problem = f'as a discount factor, "{found.heading}" implies a rate of {zero[last]:.1%}'
    if not rates.LIKELY[0] < zero[last] < rates.LIKELY[1]:
        other = own.replace('"factor"', '"zero"', 1)
        raise table.grid.error(f"{problem}. Say what it holds: {other} or {own}.", last)
    for column in (table.candidates(_ZERO) or table.candidates(_RATE))[:1]:
        given = [size(last.cells[column]) / scale for scale in units.PER_UNIT.values()]
        slack = 0.005 + 0.2 * abs(zero[last])  # for any day count and compounding
        if is_number(last.cells[column]) and all(abs(x - zero[last]) > slack for x in given):
            raise table.grid.error(
                f'{problem}, which "{table.heading(column)}" does not bear out. Choose one: '
                f'columns={{"zero": "{table.reference(column)}"}} or {own}.',
                last,
            )


def _instrument_column(table: Table) -> int | None:
    """By words such as "Swap" in its cells. Single letters count only under a fitting heading."""
    if "instrument" in table.asked:
        return table.asked["instrument"]
    headed = [c for c in table.columns if re.search("type|instr|kind", stem(table.heading(c)))]
    for column in (*headed, *table.columns):
        shortest = 1 if column in headed else 2
        words = [as_text(cell) for cell in table.cells(column)]
        if 2 * sum(len(x) >= shortest and _instrument(x) is not None for x in words) > len(words):
            return column
    return None


def _rows_of_one_day(found: _Columns, today: date | None) -> tuple[list[Row], date | None]:
    table = found.table
    rows = [row for row in table.rows if row.cells[found.column(row)] != ""]
    for column in table.candidates(DATE):
        if column != found.terms and (days := as_of_dates(table, column, found.terms)):
            known = {days[row] for row in rows if row in days}
            past = [day for day in known if today is None or day <= today]
            day = max(past) if past else min(known, default=None)
            return [row for row in rows if days.get(row, day) == day], day
    # The first row may date a curve by terms, and a curve that lies on its side has a date above.
    starts = [row for row in rows[:1] if size(row.cells[found.values[0]]) == 1]
    starts = starts if found.kind == "discount_factors" else []
    places = [(row, c) for row in starts for c in table.date_columns() if is_date(row.cells[c])]
    if is_date(found.heading):
        places = [(table.header, found.values[0])]
    return rows, table.grid.dates(places[:1])[0] if places and _is_plain(places[0]) else None


def _is_plain(place: tuple[Row, int]) -> bool:
    return len(set(date_readings(place[0].cells[place[1]]).values())) == 1


def _instrument(cell: object) -> str | None:
    text = key(str(cell)).replace("_", " ")
    return next((kind for kind, words in _INSTRUMENTS.items() if re.search(words, text)), None)


def _instruments(found: _Columns, rows: list[Row]) -> dict[Row, str]:
    """What each row quotes, if the table says."""
    if len(found.values) > 1:
        return {row: _instrument(found.table.heading(found.column(row))) or "" for row in rows}
    if found.instruments is None:
        is_ois = found.kind == "par_rates" and re.search("ois|sofr", stem(found.heading))
        return dict.fromkeys(rows, "ois") if is_ois else {}
    kinds = {}
    for row in rows:
        if (kind := _instrument(cell := row.cells[found.instruments])) is None:
            problem = f'"{as_text(cell):.40}" is not a deposit, a swap or an OIS.'
            raise found.table.grid.error(problem, row, found.instruments)
        kinds[row] = kind
    return kinds


def _check_remarks(found: _Columns) -> None:
    """Refuse a column whose heading leaves open what the rest of the file calls something else."""
    table, column = found.table, found.values[0]
    own = table.reference(column)
    if any(table.asked.get(role) is not None for role in ("factor", "zero", "par")):
        return
    is_plain = found.kind == "zero_rates" and not _ZERO.fits(found.heading)
    kinds = r"\b(swaps?|deposits?|par|forwards?)\b"
    in_row = (as_text(cell) for cell in table.body[0].cells if re.search(kinds, key(cell)))
    other = table.remark(kinds, table.body[-1]) or next(in_row, None)
    if is_plain and other and not table.remark("zero|spot"):
        raise table.grid.error(
            f'"{found.heading}" may not hold zero rates, since a line says "{other}". Say what it '
            f'holds: columns={{"par": "{own}"}} or columns={{"zero": "{own}"}}.'
        )
    starts = (c for c in table.date_columns() if re.search(_START, stem(table.heading(c))))
    if is_plain and any(len(set(table.cells(c))) > max(2, len(table.body) - 1) for c in starts):
        raise table.grid.error(
            f'each row has its own start, so "{found.heading}" may hold forward rates. Give zero '
            f'rates, and say so: columns={{"zero": "{own}"}}.'
        )
    is_rate = _OTHER_RATE.fits(found.heading) or _RATE.fits(found.heading)
    is_market = table.remark(r"sofr|\bois\b|ibor|treasury") and not table.remark("zero|spot")
    if is_plain and (is_market or not is_rate):
        table.grid.cautions.append(
            f'taken as zero rates, so add columns={{"par": "{own}"}} if they are par rates'
        )
    for rival in table.candidates(_ZERO) if found.kind == "discount_factors" else ():
        if len(table.cells(rival)) > len(table.cells(column)):
            table.grid.cautions.append(
                "some rows have a zero rate but no factor, so consider "
                f'columns={{"zero": "{table.reference(rival)}"}}'
            )
    has_spreads = any(re.search("spread|cds", key(cell)) for cell in table.header.cells)
    if has_spreads and stem(found.heading) in ("pt", "p0t"):
        raise table.grid.error(
            f'beside spreads, "{found.heading}" may be a chance of survival. Say which column '
            f'discounts, as in columns={{"factor": "{own}"}}. The roles are factor, zero and par.'
        )


def _check_pillars_differ(table: Table, curve: DiscountCurve) -> None:
    if len(set(curve.pillars)) < len(curve.pillars):
        repeated = max(curve.pillars, key=curve.pillars.count)
        raise table.grid.error(
            f"{repeated} is on several rows. Choose one curve with where= or cells=."
        )
