"""Reading a book: one swap, tranche or CDS a row."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import date
from difflib import get_close_matches
from typing import Any

from credit._errors import InputError
from credit._files.cells import Row, as_text, is_number, key, tidy
from credit._files.contract_terms import (
    ATTACHMENT,
    DETACHMENT,
    MATURITY,
    TRANCHE,
    UPFRONT,
    Terms,
    checked_units,
    part_of,
)
from credit._files.finding import Guide, find_table
from credit._files.grid import Explain, read_grid
from credit._files.names import as_list
from credit._files.positions import positions
from credit._files.table import Role, Table, stem
from credit._files.units import in_decimals
from credit._files.unread_terms import check_is_live, check_spare_columns, check_titles
from credit._model import checks
from credit._model.contracts import CDS, NthToDefault, Swap, Tranche
from credit._model.dates import as_date
from credit._text import some

_ROLES = (
    Role("id", ("(trade|deal|position|contract)?(id|ref|no|number|label)", "trade|deal|tradename")),
    Role("type", ("(trade|product|instrument|contract|deal)?(type|kind)", "product|instrument")),
    Role(
        "names",
        (
            "(ref(erence)?)?(names?|entity|entities|credits?)|tickers?|constituents|underlyings?",
            "basket|pool|issuers?|obligors?|reference",
        ),
    ),
    Role("nth", ("nth(todefault|default)?|n|rank|kth|k",)),
    ATTACHMENT,
    DETACHMENT,
    TRANCHE,
    MATURITY,
    Role(
        "spread",
        ("(running|contract|deal|fixed|trade)?(spread|coupon|cpn|premium)|running|fixedrate",),
        True,
    ),
    UPFRONT,
    Role("notional", ("(trade|original)?(notional|nominal).*", "(size|amount|quantity|face).*")),
    Role(
        "side",
        (
            "(protection)?(side|direction)|buy(or)?sell.*|bs|longshort.*|pay(or)?rec.*|protection",
            "position",
        ),
    ),
    Role("trade_date", ("(trade|deal)date|traded(on)?",)),
    Role("frequency", ("(pay(ment)?|premium|coupon)?freq(uency)?",)),
    Role("accrued", ("(pay)?accrued(premium)?(paid|atdefault|ondefault)?",)),
    Role("defaulted", ("defaulted(names)?|(past)?defaults",)),
    Role("currency", ("currency|ccy",)),
    Role("status", ("(trade|deal)?(status|state)",)),
    Role("start_date", ("(effective|start)date|effective",)),
)
_NEEDED = ("maturity", "spread", "notional")
_EXPECTED = "trades. It needs the columns Maturity, Spread and Notional"
_KINDS: dict[str, type[Swap]] = {
    r"(index|bespoke|cdo)?tranche|s?cdo|cso|bespoke|(cds)?index(cds)?": Tranche,
    r"(singlename)?cds|singlename|creditdefaultswap": CDS,
    r"(basket)?(default)?swap|basket(cds)?|(nth|kth|n|k)(todefault|td)(swap)?": NthToDefault,
}
_ORDINALS = {"f": 1, "first": 1, "s": 2, "second": 2, "third": 3, "fourth": 4, "fifth": 5}
_FREQUENCIES = {
    "q|quarterly|3m": 4,
    "s|semiannual(ly)?|halfyearly|6m": 2,
    "a|annual(ly)?|yearly|1y|12m": 1,
    "m|monthly|1m": 12,
}
_YES_OR_NO = {"y|yes|true|1": True, "n|no|false|0": False}


def read_trades(
    source: Any,
    names: Iterable[str] | None = None,
    *,
    unit: str | Mapping[str, str] | None = None,
    long: str | None = None,
    valuation_date: date | str | None = None,
    holidays: Sequence[date] = (),
    where: Mapping[str, Any] | None = None,
    cells: str | None = None,
    heading_row: int | None = None,
    headings: Sequence[str] | None = None,
    columns: Mapping[str, str | int | None] | None = None,
    rename: Mapping[str, str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    explain: Explain = None,
) -> dict[str, Swap]:
    """Read swaps, tranches and CDS, one a row, as `{label: contract}` for `price_book`.

    names: the basket's. The file's are then checked against them, in any letter case.
    unit: of spreads that carry none; or by role, as in `{"upfront": "percent"}`.
    long: "buyer" or "seller" of protection: what Long, or a notional above zero, stands for.
    valuation_date: the trade date of rows that have none.
    holidays: of every trade that has a date.
    columns: the roles are id, type, names, nth, attachment, detachment, tranche, maturity,
        spread, upfront, notional, side, trade_date, frequency, accrued, defaulted, currency,
        status and start_date.

    The source and the other arguments are those of `read_quotes`.
    """
    checks.check_choice(long, ("buyer", "seller", None), "long")
    today = None if valuation_date is None else as_date(valuation_date, "valuation_date")
    grid = read_grid(source, sheet, encoding, decimal, date_order, cells, rename)
    guide = Guide(heading_row, headings, columns, where)
    terms = find_table(grid, _find_columns, [role.name for role in _ROLES], _EXPECTED, guide)
    terms.asked_units = checked_units(unit)
    rows = _trade_rows(terms)
    reader = _Reader(terms, rows, as_list(names), long, today, holidays)
    trades, bad = {}, {}
    for row in rows:
        try:
            label = as_text(terms.cell(row, "id")) or terms.table.grid.lines(row)
            if label in trades:
                raise terms.error(f'a second trade is labelled "{label:.60}". Rename one.', row)
            trades[label] = reader.trade(row)
        except InputError as error:
            bad[row.line] = error
    if bad:
        first, *others = bad
        also = f" Other bad rows: {some(others, 12)}." if others else ""
        raise InputError(f"{bad[first]}{also}")
    terms.name_unused_words()
    counts = Counter(type(each).__name__ for each in trades.values())
    kinds = ", ".join(f"{count:,} {kind}" for kind, count in counts.items())
    summary = "; ".join(
        [f"{len(trades):,} trade{'s' * (len(trades) > 1)} ({kinds})", *terms.read_in]
    )
    terms.table.grid.report(summary, explain)
    return trades


def _find_columns(table: Table) -> Terms | None:
    terms = Terms.of(table, _ROLES)
    if any(role not in terms.columns for role in _NEEDED):
        return None
    terms.check_rivals(role for role in _ROLES if role.name not in ("id", "status", "start_date"))
    return terms


def _titles(table: Table) -> list[Row]:
    """A row with one word in it heads a section. Any other must be a trade."""
    return [row for row in table.rows if len(row.filled) == 1 and not is_number(row.filled[0])]


def _trade_rows(terms: Terms) -> list[Row]:
    table, grid = terms.table, terms.table.grid
    checks.check_count(len(table.rows), checks.MAX_TRADES, f"trades in {grid.label}")
    if titles := set(_titles(table)):
        grid.note(f"took row {some(sorted(row.line for row in titles))} for a title")
    rows = [row for row in table.rows if row not in titles and not _is_total(terms, row)]
    if not rows:
        raise grid.error("there are no trades below the headings.")
    if len(found := {key(terms.cell(row, "currency")).upper() for row in rows} - {""}) > 1:
        column = table.reference(terms.columns["currency"])
        raise grid.error(
            f"the trades are in {some(sorted(found))}, which cannot be added. Choose one, as in "
            f'where={{"{column}": "{min(found)}"}}.'
        )
    return rows


def _is_total(terms: Terms, row: Row) -> bool:
    has_maturity = row.cells[terms.columns["maturity"]] != ""
    return not has_maturity and bool(re.search(r"total|^(sum|net)\b", key(row.filled[0])))


class _Reader:
    """Units and the order of dates are settled for a whole column, and the rest row by row."""

    def __init__(
        self,
        terms: Terms,
        rows: Sequence[Row],
        names: Sequence[str] | None,
        long: str | None,
        today: date | None,
        holidays: Sequence[date],
    ) -> None:
        self.terms, self.grid, self.today, self.holidays = terms, terms.table.grid, today, holidays
        self.spelling = None if names is None else {key(tidy(name)): str(name) for name in names}
        check_spare_columns(terms, self.is_known)
        check_titles(terms, _titles(terms.table), self.is_known)
        self.spreads = terms.spreads(terms.filled(rows, "spread"))
        self.points = terms.points(rows)
        self.upfronts = terms.upfronts(terms.filled(rows, "upfront"))
        self.maturities = terms.maturities(rows)
        self.days = terms.days(rows, "trade_date")
        self.starts = terms.days(rows, "start_date")
        self.positions = positions(terms, rows, long)

    def trade(self, row: Row) -> Swap:
        terms = self.terms
        for role in _NEEDED:
            if terms.cell(row, role) == "":
                raise terms.error(f"the {role} is missing.", row, role)
        last = max(filter(None, (self.days.get(row), self.today)), default=None)
        check_is_live(terms, row, self.starts, last)
        gone = self.no_longer_quoted(row)
        names, past = self.entries(row, "names", gone), self.entries(row, "defaulted", gone)
        kind, nth = self.kind(row, names)
        own = (
            self.tranche(row, names, past) if kind is Tranche else self.swap(row, nth, names, past)
        )
        if (day := self.days.get(row)) is None and (day := self.today):
            self.grid.note(f"trades with no date are taken as done on {day}")
        own |= self.positions[row] | {
            "maturity": self.maturities[row],
            "spread": self.spreads[row],
            "frequency": self.choice(row, "frequency", _FREQUENCIES, 4, "1, 2, 4 or 12"),
            "accrued": self.choice(row, "accrued", _YES_OR_NO, True, "yes or no"),
            "trade_date": day,
            "holidays": self.holidays if day else (),
        }
        if isinstance(own["maturity"], date) and day is None:
            problem = "a maturity date needs a Trade date column, or valuation_date=."
            raise terms.error(problem, row, "maturity")
        try:
            return kind(**own)
        except InputError as error:
            raise terms.error(str(error), row) from None

    def kind(self, row: Row, names: Mapping[str, Any]) -> tuple[type[Swap], float | None]:
        """As stated, or else as the row's terms show. Terms of another kind are refused."""
        terms, nth = self.terms, self.rank(row, "nth")
        if nth is None and terms.cell(row, "nth") != "" and not is_number(terms.cell(row, "nth")):
            raise terms.error(f'"{terms.cell(row, "nth")!s:.40}" is not a rank.', row, "nth")
        word = stem(terms.cell(row, "type"))
        stated = next((kind for words, kind in _KINDS.items() if re.fullmatch(words, word)), None)
        if word and stated is None:
            stated, implied = NthToDefault, self.rank(row, "type")
            if implied is None or nth not in (None, implied):
                problem = (
                    "is not CDS, Tranche or NTD" if implied is None else f"is not rank {nth:g}"
                )
                raise terms.error(f'"{terms.cell(row, "type")!s:.40}" {problem}.', row, "type")
            nth = implied
        if row not in self.points and re.fullmatch("(cds)?index(cds)?", word):
            if (layer := key(terms.cell(row, "tranche"))) not in ("", "index", "all"):
                raise terms.error(f'"{layer:.40}" is not a range such as 3-7%.', row, "tranche")
            self.points[row] = 0.0, 1.0
        shown: list[type[Swap]] = [Tranche] * (row in self.points)
        shown += [NthToDefault] * (nth is not None)
        if len(shown) == 1 and stated in (None, shown[0]):
            return shown[0], nth
        if not shown and stated in (None, CDS) and len(names) == 1:
            return CDS, None
        raise terms.error(
            "a trade needs just one of these, to match any type: an attachment and a detachment "
            "for a tranche, an nth for a swap, or one name for a CDS.",
            row,
        )

    def rank(self, row: Row, role: str) -> float | None:
        """From 2, "2nd", "Second to default" or "FTD"."""
        cell = self.terms.cell(row, role)
        if role == "nth" and is_number(cell):
            return (self.grid.number(row, self.terms.columns[role], "the rank") or (0,))[0] or None
        ending = "(?:todefault|td)(?:swap)?" + "|" * (role == "nth")
        found = re.fullmatch(rf"(?:(\d{{1,4}})(?:st|nd|rd|th)?|([a-z]+?))(?:{ending})", stem(cell))
        if found is None:
            return None
        return float(found[1]) if found[1] else _ORDINALS.get(found[2])

    def tranche(self, row: Row, names: dict[str, Any], past: dict[str, Any]) -> dict[str, Any]:
        for role, entries, what in (("names", names, "weight"), ("defaulted", past, "recovery")):
            if len({value is None for value in entries.values()}) > 1:
                raise self.terms.error(f"give a {what} for every name, or for none.", row, role)
        attachment, detachment = self.points[row]
        return {
            "attachment": attachment,
            "detachment": detachment,
            "upfront": self.upfronts.get(row, 0.0),
            "weights": {name: 1.0 if x is None else x for name, x in names.items()} or None,
            "defaulted": list(past) if None in past.values() else past,
        }

    def swap(
        self, row: Row, nth: float | None, names: dict[str, Any], past: dict[str, Any]
    ) -> dict[str, Any]:
        """An nth-to-default swap, or with no rank a CDS."""
        if any(weight is not None for weight in names.values()):
            raise self.terms.error("only a tranche's names have weights.", row, "names")
        caution = "the upfronts of swaps and CDS are no part of their values"
        if self.upfronts.get(row) and caution not in self.grid.cautions:
            self.grid.cautions.append(caution)
        if nth is not None:
            return {"nth": nth, "names": list(names) or None, "defaulted": list(past)}
        if past:
            raise self.terms.error("a CDS has no past defaults.", row, "defaulted")
        return {"name": next(iter(names))}

    def no_longer_quoted(self, row: Row) -> set[str]:
        """A tranche's names that the basket need not list, since each has a stated recovery."""
        names, past = (
            [
                tuple(map(str.strip, part.split("=")))
                for part in re.split("[;|]", as_text(self.terms.cell(row, role)))
            ]
            for role in ("names", "defaulted")
        )
        settled = {name for name, *recovery in past if recovery and not self.is_known(name)}
        return settled & {name for name, *_ in names} if row in self.points else set()

    def entries(self, row: Row, role: str, gone: Collection[str]) -> dict[str, float | None]:
        """The names in a cell such as "Alder; Birch", or with numbers: "Alder=2; Birch=1"."""
        text = as_text(self.terms.cell(row, role))
        if not text or key(text) in ("all", "index", "*") and not self.is_known(text):
            return {}
        parts = [text]
        label, _, number = map(str.strip, text.partition("="))
        is_one = self.is_known(label) and (not number or is_number(number))
        for separator in ("[;|]", r",(?!\d)", "/", " ") if self.spelling else ("[;|]",):
            if len(parts) == 1 and not is_one:
                split = [part.strip() for part in re.split(separator, text) if part.strip()]
                is_sure = separator == "[;|]" or any(self.is_known(p.split("=")[0]) for p in split)
                parts = split if is_sure else parts
        found: dict[str, float | None] = {}
        for part in parts:
            label, _, number = map(str.strip, part.partition("="))
            if (name := label if label in gone else self.name(row, role, label)) in found:
                raise self.terms.error(f"{name} is listed twice.", row, role)
            column = self.terms.columns[role]
            read = self.grid.number(part_of(row, column, number), column, f"the number of {name}")
            found[name] = None if read is None else in_decimals(read[0], read[1] or "decimal")
        return found

    def is_known(self, label: str) -> bool:
        return key(self.grid.name(label.strip())) in (self.spelling or ())

    def name(self, row: Row, role: str, label: str) -> str:
        name = self.grid.name(label)
        if self.spelling is None or key(name) in self.spelling:
            return (self.spelling or {}).get(key(name), name)
        if close := get_close_matches(key(name), self.spelling, 1):
            near = self.spelling[close[0]]
            advice = f'If it is {near}, add rename={{"{label}": "{near}"}}.'
        elif role == "defaulted":
            advice = "A tranche may list it among its names too, and give its recovery: Oak=25%."
        else:
            advice = "Put a semicolon between names, and leave the cell empty for all of them."
        raise self.terms.error(f'"{label:.60}" is not in the basket. {advice}', row, role)

    def choice(self, row: Row, role: str, words: Mapping[str, Any], usual: Any, hint: str) -> Any:
        if (cell := self.terms.cell(row, role)) == "":
            return usual
        for pattern, meaning in words.items():
            if re.fullmatch(pattern, stem(cell)):
                return meaning
        if role == "frequency" and is_number(cell):
            return (self.grid.number(row, self.terms.columns[role], "the frequency") or (0,))[0]
        raise self.terms.error(f'"{as_text(cell):.40}" is no {role}. Write {hint}.', row, role)
