"""Refusing a table of trades where what would be left unread changes a trade."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from datetime import date, timedelta

from credit._files.cells import Row, as_text, key
from credit._files.contract_terms import Terms
from credit._files.positions import is_side
from credit._files.table import stem

_ENDED = re.compile(r"cancel|terminat|unwound|novated|matured|expired|closed|dead|void|inactive")
_STEP_IN = timedelta(7)  # a standard trade takes effect a day or a few after it is done


def check_spare_columns(terms: Terms, is_name: Callable[[str], bool]) -> None:
    """Under an unknown heading, names would give a trade all the basket, and sides buy it."""
    table, columns = terms.table, terms.columns
    unsettled = {"names", "side"} - columns.keys() - table.asked.keys()
    for column in sorted(set(table.columns) - set(columns.values())):
        heading, word = table.reference(column), stem(table.heading(column))
        has_names = table.mostly(column, lambda x: is_name(re.split("[;|,=]", as_text(x))[0]))
        if has_names and re.search(r"\d$", word):
            problem = "holds more names. Put all a trade's names in one cell, as in Alder; Birch."
        elif has_names and "names" in unsettled:
            problem = f"holds names of the basket. {_settled_by('names', heading)}"
        elif "side" in unsettled and table.mostly(column, is_side):
            problem = f"holds sides. {_settled_by('side', heading)}"
        elif "weight" in word and table.mostly(column, lambda x: re.search("[;|]", as_text(x))):
            problem = "holds weights. Move them to the names, as in Alder=2; Birch=1."
        else:
            if word.startswith(("recovery", "fixedrecovery")) and table.cells(column):
                table.grid.cautions.append(
                    f'"{heading}" is not read: the basket has the recoveries'
                )
            continue
        raise table.grid.error(f'"{heading}" {problem}')


def check_titles(terms: Terms, titles: Sequence[Row], is_name: Callable[[str], bool]) -> None:
    """A name on a row of its own may be one more of the trade above."""
    for row in titles:
        if is_name(name := as_text(terms.cell(row, "names"))):
            problem = (
                f"{name} stands alone. Put all a trade's names in one cell, as in Alder; Birch."
            )
            raise terms.error(problem, row, "names")


def check_is_live(terms: Terms, row: Row, starts: Mapping[Row, date], day: date | None) -> None:
    """`day` is the later of the trade's date and the valuation date."""
    if _ENDED.match(key(status := terms.cell(row, "status"))):
        heading = terms.table.reference(terms.columns["status"])
        raise terms.error(
            f'the trade is "{status!s:.40}". Keep the others with where={{"{heading}": "Live"}} or '
            'the like, or price them all with columns={"status": None}.',
            row,
            "status",
        )
    if day is not None and starts.get(row, day) > day + _STEP_IN:
        problem = f"the trade starts on {starts[row]}, and forward starts cannot be priced."
        raise terms.error(f"{problem} Leave it out.", row, "start_date")


def _settled_by(role: str, heading: str) -> str:
    return (
        f'If they are the trades\' own, add columns={{"{role}": "{heading}"}}, and otherwise '
        f'columns={{"{role}": None}}.'
    )
