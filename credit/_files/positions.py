"""How much of each trade is held, and on which side."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from credit._files.cells import Cell, Row, as_text, key
from credit._files.contract_terms import Terms, part_of

MULTIPLES = {"": 1, "k": 10**3, "m": 10**6, "mm": 10**6, "mn": 10**6, "b": 10**9, "bn": 10**9}
_IN_HEADINGS = {
    r"k|'?000s?|thousands?": "k",
    r"m[mn]?|mio|mill?(ions?)?": "m",
    r"bn|billions?": "b",
}
_CURRENCY = re.compile(r"[$€£¥]|\b(usd|eur|gbp|jpy|chf)")
_SYMBOLS = {"$": "usd", "€": "eur", "£": "gbp", "¥": "jpy"}
_BUYS = "b|buy(er)?|bought|pay(er)?|l|long"
_SELLS = "s|sell(er)?|sold|rec(eive|eiver)?|short"
_MOST_IN_MILLIONS = 1e5
_OTHER = {"buyer": "seller", "seller": "buyer"}
_ADVICE = 'Say which: long="buyer" or long="seller".'


def positions(terms: Terms, rows: Sequence[Row], long: str | None) -> dict[Row, dict[str, Any]]:
    """The notional and the side of each row that has a notional."""
    amounts = {row: _amount(terms, row) for row in rows if terms.cell(row, "notional") != ""}
    _check_one_currency(terms, list(amounts))
    negative = [row for row, amount in amounts.items() if amount < 0]
    if "side" in terms.columns:
        sides = {row: _side(terms, row, long) for row in amounts}
        # Signs may repeat what the sides say, but must not say anything else.
        for row in amounts if negative else ():
            if (amounts[row] < 0) != (sides[row] == sides[negative[0]]):
                problem = "the notional's sign and the side disagree with those of other rows."
                raise terms.error(f"{problem} Drop the signs.", row, "notional")
    elif negative and long is None:
        problem = f"a notional above zero may be protection bought, or sold. {_ADVICE}"
        raise terms.error(problem, negative[0], "notional")
    else:
        side = long or "buyer"
        sides = {row: _OTHER[side] if amounts[row] < 0 else side for row in amounts}
        remark = f"with no Side column, a notional above zero is that of the {side} of protection"
        (terms.table.grid.notes if long else terms.table.grid.cautions).append(remark)
    return {row: {"notional": abs(amounts[row]), "side": sides[row]} for row in amounts}


def is_side(cell: Cell) -> bool:
    return bool(re.fullmatch(f"({_BUYS}|{_SELLS})( (protection|prot|risk|credit))?", key(cell)))


def _check_one_currency(terms: Terms, rows: Sequence[Row]) -> None:
    first = None
    for row in rows:
        if found := _CURRENCY.search(key(terms.cell(row, "notional"))):
            code = _SYMBOLS.get(found[0], found[0]).upper()
            if code != (first := first or code):
                problem = f"notionals in {first} and {code} cannot be added. Keep one to a book."
                raise terms.error(problem, row, "notional")


def _amount(terms: Terms, row: Row) -> float:
    """From 10m, $10,000,000 or (5,000,000), or from 10 under a heading in millions."""
    column, cell, grid = terms.columns["notional"], terms.cell(row, "notional"), terms.table.grid
    multiple = ""
    if isinstance(cell, str):
        text = re.sub(r"^\((.*)\)$", r"-\1", _CURRENCY.sub("", key(cell)).strip())
        text = re.sub(r"^([+-]) ", r"\1", text)
        if found := re.fullmatch(rf"(.*\d) ?({'|'.join(MULTIPLES)})", text):
            cell, multiple = found.groups()
    number, unit = grid.number(part_of(row, column, cell), column, "the notional") or (0.0, None)
    if unit is not None:
        raise terms.error(f'the notional is "{as_text(cell)}", not an amount.', row, "notional")
    heading = " ".join(
        key(each.cells[column]) for each in (terms.table.header, *terms.table.subheadings)
    )
    for words, letter in _IN_HEADINGS.items():
        if not multiple and re.search(rf"(?<![a-z\d])(usd|eur)?({words})(?![a-z\d])", heading):
            if letter != "k" and abs(number) >= _MOST_IN_MILLIONS:
                problem = f"{number:,.0f} is too large for its heading's unit. Correct either."
                raise terms.error(problem, row, "notional")
            grid.note(f"notionals times {MULTIPLES[letter]:,}, by the heading")
            multiple = letter
    return number * MULTIPLES[multiple]


def _side(terms: Terms, row: Row, long: str | None) -> str:
    """Bought and sold are of protection, unless they say "risk". Long and short must say."""
    text = key(terms.cell(row, "side"))
    heading = key(terms.table.heading(terms.columns["side"]))
    words = set(re.findall("[a-z]+", text))
    of_what = words & {"protection", "prot", "risk", "credit"}
    verb = " ".join(words - of_what - {"of"})
    of_what = of_what or set(re.findall("protection|risk|credit", heading))
    if re.fullmatch(_BUYS, verb):
        side = "buyer"
    elif re.fullmatch(_SELLS, verb):
        side = "seller"
    else:
        problem = (
            f'"{as_text(terms.cell(row, "side")):.40}" is no side'
            if text
            else "the side is missing"
        )
        raise terms.error(f"{problem}. Write buy or sell, of protection.", row, "side")
    if of_what:
        return side if of_what & {"protection", "prot"} else _OTHER[side]
    if verb in ("l", "long", "short") or verb == "s" and _has_longs(terms):
        if long is None:
            raise terms.error(f"Long may be protection bought, or sold. {_ADVICE}", row, "side")
        return long if side == "buyer" else _OTHER[long]
    return side


def _has_longs(terms: Terms) -> bool:
    """Whether S stands for short, and not for sell."""
    column = terms.columns["side"]
    return bool(re.search(r"long|l ?/ ?s", key(terms.table.heading(column)))) or any(
        key(cell) == "l" for cell in terms.table.cells(column)[:200]
    )
