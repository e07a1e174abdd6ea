"""Whether a table's quotes are par spreads, conventional spreads or upfronts."""

from __future__ import annotations

import re
from collections.abc import Sequence

from credit._files.cells import as_text, is_number, key
from credit._files.fields import CONVENTIONAL
from credit._files.headings import UPFRONT
from credit._files.layouts import Entry, Layout
from credit._files.table import COUPON, size, stem

_KINDS = {
    "upfront": re.compile(f"(points?)?({UPFRONT})"),
    "conventional": re.compile("(conv(entional)?|quoted)(spreads?|sprd)?|flatspreads?"),
    "par": re.compile("(par|running)(spreads?)?|spreads?"),
}
_OTHER_NUMBERS = "hazard|intensit|surviv|probabilit|discount factor|(share|stock|equity) price"
_FROM_SPREADS = r"\b(changes?|chg|moves?|cs01|dv01|p&l)\b"  # of the same size, in the same layout
_IN_PROSE = re.compile("conventional|(conv|quoted|flat)(cds)?spr")


def is_conventional(
    layout: Layout, entries: Sequence[Entry], upfront: bool, asked: bool | None
) -> bool:
    """By the heading of the quotes, a column that gives each row's kind, or a title or footnote."""
    table, fields = layout.table, {each.field for each in layout.series.values()}
    in_rows = _kind_of_rows(layout, entries)
    if upfront:
        return False
    if in_rows == "upfront" and not re.search("spr", "".join(fields)):
        raise table.grid.error("these are upfronts, not spreads. Read them with upfront=True.")
    if not any(fields):
        _check_remarks(layout, entries)
    if asked is not None:
        return bool(asked)
    headed = {bool(CONVENTIONAL.search(field)) for field in fields}
    if len(headed) > 1:
        raise table.grid.error(
            "only some headings speak of conventional spreads. Say whether all are: "
            "conventional=True or conventional=False."
        )
    prose = " ".join(map(stem, table.remarks))
    says_par = in_rows == "par" or re.search("par(cds)?spr", prose) or "par" in "".join(fields)
    if headed.pop() or not says_par and (in_rows == "conventional" or _IN_PROSE.search(prose)):
        return True
    if not says_par and table.candidates(COUPON):
        table.grid.note("taken as par spreads, so add conventional=True if they are quoted ones")
    return False


def _check_remarks(layout: Layout, entries: Sequence[Entry]) -> None:
    """Where no heading says what the numbers are, a line above them may say they are no spreads."""
    table, last = layout.table, max((entry.row for entry in entries), key=lambda row: row.line)
    speaks_of_spreads = table.remark("spread", table.header)
    if table.remark(UPFRONT, table.header) and not speaks_of_spreads:
        raise table.grid.error(
            "the title speaks of upfronts. Read them with upfront=True, or leave the title out "
            "with cells=."
        )
    if said := table.remark(_FROM_SPREADS, table.header):
        table.grid.cautions.append(f'taken as spreads, though a line says "{said}"')
    # "Bootstrapping hazard rates" often stands over spreads, which are then in basis points.
    largest = max(size(entry.row.cells[entry.column]) for entry in entries)
    are_spreads = speaks_of_spreads or largest >= 10 and table.title_unit() != "percent"
    for text, row in table.remarks.items():
        is_above = row.line < last.line and not (are_spreads and row in table.titles)
        if is_above and len(row.filled) == 1 and re.search(_OTHER_NUMBERS, key(text)):
            raise table.grid.error(
                f'the numbers under "{text:.80}" may not be spreads. Point to the spreads with '
                "cells=, leaving this line out.",
                row,
            )


def _kind_of_rows(layout: Layout, entries: Sequence[Entry]) -> str | None:
    """What a column such as "Quote type" says of every row that is read."""
    table, rows = layout.table, dict.fromkeys(entry.row for entry in entries)
    for column in table.columns:
        if column in (*layout.names, *layout.series) or is_number(entries[0].row.cells[column]):
            continue
        labels = dict.fromkeys(as_text(row.cells[column]) for row in rows)
        is_bare = all(each.field == "value" for each in layout.series.values())
        others = [x for x in labels if re.search(f"{_OTHER_NUMBERS}|{_FROM_SPREADS}", key(x))]
        if is_bare and others:
            raise table.grid.error(
                f'the rows marked "{others[0]}" may not hold spreads. Choose others with where=, '
                'or head the numbers "Spread", in the file or with headings=.'
            )
        kinds = {_kind(label): label for label in labels if label}
        if not kinds or None in kinds and "upfront" not in kinds:
            continue
        if len(kinds) > 1:
            raise table.grid.error(
                f"the quotes are of several kinds ({', '.join(kinds.values())}). Choose one, as in "
                f'where={{"{table.reference(column)}": "{next(iter(kinds.values()))}"}}.'
            )
        return next(iter(kinds))
    return None


def _kind(label: str) -> str | None:
    if key(label) in ("pts", "points"):
        return "upfront"
    return next((kind for kind, words in _KINDS.items() if words.fullmatch(stem(label))), None)
