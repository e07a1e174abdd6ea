"""What the headings over a column of numbers say: whose they are, of what, and at what tenor."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

from credit._files.cells import Cell, as_text, is_date, is_number, key
from credit._files.table import NAME, Table, is_written_tenor, size, stem, summarises
from credit._files.units import UNIT_WORD
from credit._model.dates import tenor_label

# A heading made only of these words names a kind of number, which is called its field.
SPREAD = (
    "cds|par|credit|mid|last|px|conv(?:entional)?|quote[ds]?|flat|spreads?|sprd|spd|premium|value|"
    "rate|market|mkt|close|price|level|composite"
)
UPFRONT = "upfronts?|puf|upf"
_SIDES = "bid|ask|offer|open|high|low|adj|clean"
_WORKING = (
    "surv(?:ival)?|prob(?:ability|abilities|s)?|default|hazards?|lambda|intensity|cum(?:ulative)?|"
    "marginal|implied|pd|ps|sp|q|of|dfs?|disc(?:ount(?:ing)?)?|factors?|curve|zero|riskfree|"
    "interest|forward|yield|libor|ois|[zp]0?t|d0?t|delta|step|years?|frac(?:tion)?|days|dates?|"
    "months?|periods?|horizon|expiry|index|equity|stock|share|model|fitted|error|difference|"
    "tenor|term|time|maturity|change|chg|returns?|log|vol(?:ume)?|weights?|wgt|notional|lgd|annuity|"
    "r?pv01|dv01|cs01|duration|protection|leg|average|avg|mean|median|recovery|rec|rr|coupon"
)
_FIELD = re.compile(f"(?:{SPREAD}|{UPFRONT}|{_SIDES}|{_WORKING})+")
# Other words of up to four letters are also tickers, as DF, PX and LOW are. So is Delta.
_NEVER_TICKERS = "cds|mid|bid|ask|last|rate|sprd|spd|dt|days|year|date|time|term|mean|lgd|wgt|.*01"
_STARTS_NO_NAME = re.compile("spr|cds|bid|ask|mid|pd|ps|surv|prob|hazard|lambda|recov|upf|df")
_TENOR = re.compile(
    r"(?<!\d)(?<!\d[.,])(?:\d{1,4}(?:[.,]\d{1,9})?[ _-]?(?:y(?:ea)?r?s?|m(?:on?)?(?:th)?s?)){1,2}"
    r"(?=$|[^a-z]|cds|spr|mid|par|bid|ask|bp|upf|[a-z]{4}=)",
    re.IGNORECASE,
)
_UNIT_AT_END = re.compile(rf" ?[(\[] ?(in )?({UNIT_WORD}) ?[)\]]$", re.IGNORECASE)
_ATTRIBUTE = re.compile(".*rating|sector|industry|region|currency|ccy|tier|seniority")
_LARGEST_FRACTION = 1.2  # of a probability or a discount factor


@dataclass(frozen=True)
class Heading:
    """For "Alder bid 5Y": the text "Alder", the field "bid" and the tenor. Any may be missing."""

    text: str
    field: str = ""
    tenor: str | None = None


def is_working(field: str) -> bool:
    """Whether a field is no quote at all, as a hazard or a discount factor is not."""
    is_quote = re.fullmatch(f"(?:{SPREAD}|{UPFRONT}|{_SIDES})*", field)
    return bool(_FIELD.fullmatch(field) and not is_quote)


def is_field(text: str, cells: Sequence[Cell] = (), beside: Sequence[Cell] = ()) -> bool:
    """Whether a label names a kind of number. A short one must be borne out by its `cells`."""
    word = stem(text)
    if not _FIELD.fullmatch(word):
        return False
    if len(word) > 4 and word != "delta" or not cells or re.fullmatch(_NEVER_TICKERS, word):
        return True
    if not are_fractions(cells):
        return False
    return min(map(size, cells)) >= 0.2 or any(size(cell) >= 10 for cell in beside)


def are_fractions(cells: Sequence[Cell]) -> bool:
    return all(abs(size(cell)) <= _LARGEST_FRACTION for cell in cells)


def tenor_in(text: str) -> tuple[str, str | None]:
    """The text without its last tenor, and that tenor."""
    for found in reversed(list(_TENOR.finditer(text))):
        if is_written_tenor(tenor := found[0].replace("_", "")):
            rest = f"{text[: found.start()].rstrip(' _-(.')} {text[found.end() :].lstrip(' _-)')}"
            return rest.strip(), tenor_label(tenor)
    return text, None


def over_fields(table: Table, columns: Sequence[int]) -> dict[int, Heading]:
    """The headings of a table that has its names in rows. All their text is the field."""
    found = {}
    for column, (text, field, tenor) in _stacked(table, columns, False, ()).items():
        found[column] = Heading("", stem(text) + field, tenor)
    return found


def over_names(
    table: Table, columns: Sequence[int], has_tenors: bool, asked: Collection[str]
) -> dict[int, Heading]:
    """The headings of a table with a column for each name, or with one name's fields.

    What the user `asked` for is a name, whatever else it looks like.
    """
    found = {c: Heading(*parts) for c, parts in _stacked(table, columns, True, asked).items()}
    some_lack_tenors = any(e.text and not tenor_in(table.heading(c))[1] for c, e in found.items())
    for column, each in found.items():
        own = whole_heading(table, column)
        # 3M is a company, unless it stands among other tenors.
        if (
            each.tenor
            and tenor_in(own)[1]
            and (has_tenors or some_lack_tenors and _TENOR.match(own))
        ):
            found[column] = Heading(own)
    peeled = {c: _peel(each.text) for c, each in found.items() if key(each.text) not in asked}
    fields = defaultdict(set)
    for name, field, _ in peeled.values():
        fields[key(name)].add(field)
    for column, (name, field, trails) in peeled.items():
        # "Credit Suisse" and "Resource Recovery" are whole names, so a field needs evidence.
        is_other_number = is_working(field) and are_fractions(table.cells(column))
        is_other_quote = re.search(f"{UPFRONT}|conv", field)
        if len(fields[key(name)]) > 1 or trails and (is_other_number or is_other_quote):
            found[column] = replace(found[column], text=name, field=found[column].field + field)
    return {c: each for c, each in found.items() if not _sums_the_others(table, c, columns)}


def whole_heading(table: Table, column: int) -> str:
    return _UNIT_AT_END.sub("", table.heading(column))


def _stacked(
    table: Table, columns: Sequence[int], are_names: bool, asked: Collection[str]
) -> dict[int, tuple[str, str, str | None]]:
    """Text, field and tenor from all the heading rows. Further text counts only if it is needed."""
    found: dict[int, tuple[str, str, str | None]] = dict.fromkeys(columns, ("", "", None))
    beside = [table.body[0].cells[column] for column in columns]
    has_tenor_column = bool(table.tenor_columns())
    has_tickers = are_names and not {"open", "high"} <= set(map(stem, table.header.cells))
    for depth, cells in enumerate(_heading_rows(table)):
        parts = {}
        for column in columns:
            text, tenor = tenor_in(_UNIT_AT_END.sub("", as_text(cells[column])))
            tenor = None if depth and has_tenor_column else tenor
            numbers = table.cells(column)[:50] if has_tickers and _FIELD.match(stem(text)) else ()
            is_kind = key(text) not in asked and is_field(text, numbers, beside)
            parts[column] = ("", stem(text), tenor) if is_kind else (text, "", tenor)
        texts = {text for text, _, _ in parts.values() if stem(text)}
        if depth and texts:
            repeats = len(set(found.values())) < len(found) and len(texts) > 1
            is_unnamed = are_names and not any(text for text, _, _ in found.values())
            says_name = (
                len(texts) > 1 or cells[table.corner] == "" or NAME.fits(cells[table.corner])
            )
            if not (repeats or is_unnamed and says_name):
                continue
        # A text that every column shares, such as a currency, gives way to one that names them.
        is_shared = texts and len({text for text, _, _ in found.values()}) == 1
        for column, (text, field, tenor) in parts.items():
            old_text, old_field, old_tenor = found[column]
            text = text if texts or not depth else ""
            text = text if is_shared or not depth else f"{text} {old_text}".strip()
            found[column] = text, old_field + field * (field != old_field), old_tenor or tenor
    return found


def _heading_rows(table: Table) -> Iterator[list[Cell]]:
    """The header, the rows under it and those just above it. A merged cell fills to the right."""

    def is_words(cells: list[Cell]) -> bool:
        return not any(is_number(cell) or is_date(cell) for cell in cells)

    def is_attribute(cells: list[Cell]) -> bool:
        return bool(_ATTRIBUTE.fullmatch(stem(cells[table.corner])))

    def filled(cells: list[Cell]) -> list[Cell]:
        spread = cells[:1]
        for cell in cells[1:]:
            spread.append(spread[-1] if cell == "" else cell)
        return spread

    yield filled(table.header.cells) if table.subheadings else table.header.cells
    yield from (row.cells for row in table.subheadings if not is_attribute(row.cells))
    for row in table.titles[:-5:-1]:
        if is_number(row.filled[0]):  # the words above belong to these numbers
            break
        is_title = all(cell == "" for cell in row.cells[table.corner + 1 :])
        if is_words(row.cells) and not is_title and not is_attribute(row.cells):
            yield filled(row.cells)


def _peel(text: str) -> tuple[str, str, bool]:
    """The name and the field in "Alder bid" or "PD_Alder", and whether the field comes last."""
    gaps = list(re.finditer(r"[\W_]+", text[:200]))
    for gap in gaps:
        if gap.start() and _FIELD.fullmatch(stem(text[gap.end() :])):
            return text[: gap.start()], stem(text[gap.end() :]), True
    for gap in reversed(gaps):
        field = stem(text[: gap.start()])
        if gap.end() < len(text) and _FIELD.fullmatch(field) and _STARTS_NO_NAME.match(field):
            return text[gap.end() :].rstrip(")"), field, False
    return text, "", False


def _sums_the_others(table: Table, column: int, columns: Sequence[int]) -> bool:
    label, others = table.heading(column), columns[: columns.index(column)]
    return len(label) <= 5 and all(
        summarises(label, size(row.cells[column]), [size(row.cells[c]) for c in others])
        for row in table.body
    )
