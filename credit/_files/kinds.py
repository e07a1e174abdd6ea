"""Whether a table's quotes are par spreads, conventional spreads or upfronts."""

from __future__ import annotations

import re
from collections.abc import Sequence

from credit._files.cells import as_text, is_number
from credit._files.fields import CONVENTIONAL
from credit._files.headings import UPFRONT
from credit._files.layouts import Entry, Layout
from credit._files.table import COUPON, stem

_KINDS = {
    "upfront": re.compile(f"(points?)?({UPFRONT})"),
    "conventional": re.compile("(conv(entional)?|quoted)(spreads?|sprd)?|flatspreads?"),
    "par": re.compile("(par|running)(spreads?)?|spreads?"),
}
_IN_PROSE = re.compile("conventional|(conv|quoted|flat)(cds)?spr")


def is_conventional(
    layout: Layout, entries: Sequence[Entry], upfront: bool, asked: bool | None
) -> bool:
    """By the heading of the quotes, a column that gives each row's kind, or a title or footnote."""
    table, fields = layout.table, {each.field for each in layout.series.values()}
    title = " ".join(stem(cell) for row in table.titles for cell in row.filled)
    in_rows = _kind_of_rows(layout, entries)
    if upfront:
        return False
    if in_rows == "upfront" and not re.search("spr", "".join(fields)):
        raise table.grid.error("these are upfronts, not spreads. Read them with upfront=True.")
    if not any(fields) and re.search(UPFRONT, title) and "spread" not in title:
        raise table.grid.error(
            "the title speaks of upfronts. Read them with upfront=True, or leave the title out "
            "with cells=."
        )
    if asked is not None:
        return bool(asked)
    headed = {bool(CONVENTIONAL.search(field)) for field in fields}
    if len(headed) > 1:
        raise table.grid.error(
            "only some headings speak of conventional spreads. Say whether all are: "
            "conventional=True or conventional=False."
        )
    footnotes = [row for row in table.grid.rows[-5:] if len(row.filled) == 1]
    prose = " ".join([title, *(stem(row.filled[0]) for row in footnotes)])
    says_par = in_rows == "par" or re.search("par(cds)?spr", prose) or "par" in "".join(fields)
    if headed.pop() or not says_par and (in_rows == "conventional" or _IN_PROSE.search(prose)):
        return True
    if not says_par and table.candidates(COUPON):
        table.grid.note("taken as par spreads, so add conventional=True if they are quoted ones")
    return False


def _kind_of_rows(layout: Layout, entries: Sequence[Entry]) -> str | None:
    """What a column such as "Quote type" says of every row that is read."""
    table, rows = layout.table, dict.fromkeys(entry.row for entry in entries)
    for column in table.columns:
        if column in layout.names or is_number(entries[0].row.cells[column]):
            continue
        labels = dict.fromkeys(as_text(row.cells[column]) for row in rows)
        kinds = {_kind(label): label for label in labels if label}
        if None in kinds or not kinds:
            continue
        if len(kinds) > 1:
            raise table.grid.error(
                f"the quotes are of several kinds ({', '.join(kinds.values())}). Choose one, as in "
                f'where={{"{table.reference(column)}": "{next(iter(kinds.values()))}"}}.'
            )
        return next(iter(kinds))
    return None


def _kind(label: str) -> str | None:
    return next((kind for kind, words in _KINDS.items() if words.fullmatch(stem(label))), None)
