"""The columns that a table of trades and a table of tranche quotes have in common."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from credit._errors import InputError
from credit._files import units
from credit._files.cells import Cell, Row, as_text, date_readings, is_date, is_gap, is_number, key
from credit._files.table import Role, Table
from credit._model.checks import check_choice
from credit._text import some

ATTACHMENT = Role("attachment", ("attach(ment)?(points?|pt)?|ap|att|k1|lower(bound)?|from",), True)
DETACHMENT = Role("detachment", ("det+ach(ment)?(points?|pt)?|dp|det|k2|upper(bound)?|to",), True)
TRANCHE = Role("tranche", ("tranches?(name|range)?|layer|strikes|attach(ment)?detach(ment)?",))
UPFRONT = Role("upfront", ("(points)?upfront(fee|mid|quote)?|puf|upf",), True)
MATURITY = Role(
    "maturity", ("(maturity|end|expiry|termination)dates?", "maturit.*|expiry", "tenor.*|term")
)

_RANGE = re.compile(r"[^\d]*?(\d[\d.,]*) ?(%?) ?(?:-|–|—|to|/) ?(\d[\d.,]*) ?(%?)[^\d]*")
_LONGEST_RANGE = 80
_EMPTY_HAS_A_MEANING = ("names", "upfront", "defaulted", "trade_date", "frequency", "accrued")
_UNIT_ROLES = ("spread", "upfront", "attachment")


def checked_units(given: Any) -> dict[str, str]:
    """`unit=` by role. A lone unit is that of the spreads."""
    asked = (
        dict(given) if isinstance(given, Mapping) else {} if given is None else {"spread": given}
    )
    for role, unit in asked.items():
        check_choice(role, _UNIT_ROLES, "Each role in unit=")
        check_choice(unit, tuple(units.PER_UNIT), "unit")
    return asked


def part_of(row: Row, column: int, text: Cell) -> Row:
    """The row as if a cell held only one of its parts, so that the grid can read that."""
    row.values_used.add(column)
    return Row(row.line, [*row.cells[:column], text, *row.cells[column + 1 :]])


def range_in(cell: Cell) -> tuple[str, str] | None:
    """The two ends of a cell such as "3-7%" or "Mezzanine 3% to 7%"."""
    is_text = isinstance(cell, str) and len(cell) <= _LONGEST_RANGE and not is_date(cell)
    if not is_text or not (found := _RANGE.fullmatch(key(cell))):
        return None
    mark = found[2] or found[4]
    return found[1] + mark, found[3] + mark


@dataclass
class Terms:
    """A table, the column of each role, and the units in which they were read."""

    table: Table
    columns: Mapping[str, int]
    asked_units: Mapping[str, str] = field(default_factory=dict)
    read_in: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, table: Table, roles: Iterable[Role]) -> Terms:
        """Rivals for a role are left to `check_rivals`, as this may not be the table yet."""
        found: dict[str, int] = {}
        for role in roles:
            if free := [c for c in table.candidates(role) if c not in found.values()]:
                found[role.name] = free[0]
        return cls(table, found)

    def check_rivals(self, roles: Iterable[Role]) -> None:
        table = self.table
        for role in roles:
            if (own := self.columns.get(role.name)) is None:
                continue
            for other in set(table.candidates(role)) - set(self.columns.values()):
                if table.cells(other) not in ([], table.cells(own)):
                    raise table.grid.error(
                        f"the {role.name} may be under {table.heading(own)!r} or "
                        f"{table.heading(other)!r}. Choose one, as in "
                        f'columns={{"{role.name}": "{table.reference(own)}"}}.'
                    )

    def cell(self, row: Row, role: str) -> Cell:
        """Empty for a gap, and where there is no such column."""
        if role not in self.columns or is_gap(cell := row.cells[self.columns[role]]):
            # Where an empty cell has a meaning of its own, a failed look-up must not pass for one.
            if role in _EMPTY_HAS_A_MEANING and role in self.columns and key(cell).startswith("#"):
                raise self.error(f'"{cell}" is a failed formula. Correct or clear it.', row, role)
            return ""
        row.labels_used.add(self.columns[role])
        return cell

    def error(self, problem: str, row: Row, role: str | None = None) -> InputError:
        return self.table.grid.error(problem, row, self.columns.get(role or ""))

    def place(self, row: Row, role: str, text: Cell | None = None) -> units.Place:
        column, table = self.columns[role], self.table
        row = row if text is None else part_of(row, column, text)
        return units.Place(row, column, f"the {role}", table.unit(column))

    def spreads(self, places: Mapping[Row, units.Place]) -> dict[Row, float]:
        return self._decimals(places, "spread", "bp", units.unit_of_spreads)

    def upfronts(self, places: Mapping[Row, units.Place]) -> dict[Row, float]:
        """A small bare number may be points or a decimal, whatever its heading says."""
        unsure = "decimal" if any(place.unit for place in places.values()) else None
        return self._decimals(
            places, "upfront", "percent", lambda x: "percent" if x > 1 else unsure
        )

    def filled(self, rows: Iterable[Row], role: str) -> dict[Row, units.Place]:
        return {row: self.place(row, role) for row in rows if self.cell(row, role) != ""}

    def points(self, rows: Sequence[Row]) -> dict[Row, tuple[float, float]]:
        """The attachment and detachment of the rows that have them, all in one unit."""
        places: dict[Any, units.Place] = {}
        for row in rows:
            ends = [role for role in ("attachment", "detachment") if self.cell(row, role) != ""]
            if len(ends) == 2:
                places |= {(row, k): self.place(row, role) for k, role in enumerate(ends)}
            elif ends:
                raise self.error("a tranche needs both an attachment and a detachment.", row)
            elif found := range_in(cell := self.cell(row, "tranche")):
                places |= {(row, k): self.place(row, "tranche", x) for k, x in enumerate(found)}
            elif is_date(cell) or is_number(cell):
                problem = (
                    f'"{as_text(cell)}" is not a range. Write it as 3-7%, which a spreadsheet does '
                    "not turn into a date."
                )
                raise self.error(problem, row, "tranche")
        shares = self._decimals(places, "attachment", "percent", _unit_of_points)
        return {row: (shares[row, 0], shares[row, 1]) for row in rows if (row, 0) in shares}

    def maturities(self, rows: Sequence[Row]) -> dict[Row, Any]:
        """Tenors or dates, which one column may mix."""
        rows = [row for row in rows if self.cell(row, "maturity") != ""]
        if not rows:
            return {}
        column, table = self.columns["maturity"], self.table
        dated = [row for row in rows if date_readings(row.cells[column])]
        found: dict[Row, Any] = dict(
            zip(dated, table.grid.dates([(r, column) for r in dated]), strict=True)
        )
        unit = "m" if "month" in key(table.heading(column)) else "y"
        return found | {row: table.tenor(row, column, unit) for row in rows if row not in found}

    def days(self, rows: Iterable[Row], role: str) -> dict[Row, Any]:
        dated = [row for row in rows if self.cell(row, role) != ""]
        found = self.table.grid.dates([(row, self.columns[role]) for row in dated])
        return dict(zip(dated, found, strict=True))

    def name_unused_words(self) -> None:
        """The grid names the numbers that were left out. Here a column of words may matter too."""
        table, used = self.table, {*self.columns.values(), *self.table.where}
        spare = [c for c in table.columns if c not in used and table.cells(c)]
        if words := [table.reference(c) for c in spare if not table.has_numbers(c)]:
            table.grid.note(f"took nothing from {some((f'{each!r}' for each in words), 12)}")

    def _decimals(
        self,
        places: Mapping[Any, units.Place],
        role: str,
        usual: str,
        by_size: Callable[[float], str | None],
    ) -> dict[Any, float]:
        if not places:
            return {}
        advice = " or ".join(f'unit={{"{role}": "{unit}"}}' for unit in (usual, "decimal"))
        values, unit = units.to_decimals(
            self.table.grid, list(places.values()), self.asked_units.get(role), by_size, advice
        )
        self.read_in.append(f"{role}s in {unit}")
        return {at: value for at, value in zip(places, values, strict=True) if value is not None}


def _unit_of_points(largest: float) -> str | None:
    """A largest point of 1 is the whole pool, far more often than it is 1% of it."""
    return "percent" if largest > 1 else "decimal"
