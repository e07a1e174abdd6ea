"""A result as tidy rows, one per number: behind `to_frame`, `to_csv` and the notebook view."""

from __future__ import annotations

import csv
import html
import io
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from credit._atomic import write_whole
from credit._extras import require
from credit._text import printable
from tape import Estimate

_PAIRED = ("correlation", "correlation_matrix")
_LARGEST_SHOWN = 3
_JUST_ABOVE_ZERO = math.ulp(0.0)  # ranks a missing Greek before one that is zero


class Row(NamedTuple):
    """One number. `low` and `high` bound its 95% interval; a label that does not apply is ""."""

    measure: str
    nth: int | None
    name: str
    other_name: str
    tenor: str
    mean: float
    stderr: float
    low: float
    high: float
    unit: str


@dataclass(frozen=True)
class Figure:
    """One measure of a result, with the labels of its axes: names, tenors or both."""

    measure: str
    unit: str
    estimate: Estimate
    names: tuple[str, ...]
    nth: int | None
    tenors: tuple[str, ...] = ()

    @property
    def count(self) -> int:
        return len(self._positions())

    def rows(self, largest: int | None = None) -> Iterator[Row]:
        """Every entry in order, or the `largest` few by size. A pair comes once."""
        estimate, positions = self.estimate, self._positions()
        if largest is not None:
            sizes = np.nan_to_num(np.abs(np.ravel(estimate.mean)[positions]), nan=_JUST_ABOVE_ZERO)
            positions = positions[np.argsort(-sizes, kind="stable")[:largest]]
        columns = (estimate.mean, estimate.stderr, *estimate.interval())
        numbers = zip(
            *((np.ravel(each)[positions] + 0.0).tolist() for each in columns), strict=True
        )
        for position, (mean, stderr, low, high) in zip(positions.tolist(), numbers, strict=True):
            yield Row(
                self.measure, self.nth, *self._labels(position), mean, stderr, low, high, self.unit
            )

    def _positions(self) -> NDArray[Any]:
        shape = self.estimate.shape
        if self.measure in _PAIRED:
            return np.ravel_multi_index(np.triu_indices(shape[0], 1), shape)
        return np.arange(math.prod(shape))

    def _labels(self, position: int) -> tuple[str, str, str]:
        names, shape = self.names, self.estimate.shape
        if not shape:
            return "", "", ""
        if not names:
            return "", "", self.tenors[position]
        if len(shape) == 1:
            return names[position], "", ""
        row, column = divmod(position, shape[1])
        if self.measure in _PAIRED:
            return names[row], names[column], ""
        return names[row], "", self.tenors[column]


def is_noise(mean: Any, low: Any, high: Any) -> Any:
    """Whether the interval holds zero, so that even the sign is unknown. An exact 0 is not."""
    return (low <= 0) & (high >= 0) & (high > mean)


class Tabular:
    """Ways to show and save whatever can list its figures."""

    _FIELDS: ClassVar[tuple[str, ...]] = Row._fields

    def to_frame(self) -> Any:
        """A tidy pandas frame with one row per number."""
        return require("pandas", "to_frame").DataFrame(self._rows(), columns=self._FIELDS)

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write the rows of `to_frame` as CSV. A failed write leaves the old file whole."""
        write_csv(self._rows(), path, self._FIELDS)

    def _repr_html_(self) -> str:
        return _to_html(self._figures(), *self._caption_and_notes())

    def _rows(self) -> Iterator[tuple[Any, ...]]:
        return rows(self)

    def _figures(self) -> Iterable[Figure]:
        raise NotImplementedError

    def _caption_and_notes(self) -> tuple[str, tuple[str, ...]]:
        raise NotImplementedError


def rows(subject: Tabular) -> Iterator[Row]:
    return (row for figure in subject._figures() for row in figure.rows())


def write_csv(
    table: Iterable[Sequence[Any]], path: str | PathLike[str], fields: Sequence[str] = Row._fields
) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(fields)
    writer.writerows(map(_csv_cell, row) for row in table)
    content = text.getvalue()
    # Without the byte-order mark, Excel reads accents in its own code page.
    write_whole(path, content.encode("ascii" if content.isascii() else "utf-8-sig"))


def _to_html(figures: Iterable[Figure], caption: str, notes: Iterable[str]) -> str:
    """The price and the largest entries of each Greek."""
    lines = []
    for figure in figures:
        for index, row in enumerate(figure.rows(_LARGEST_SHOWN)):
            cut = f" (largest of {figure.count:,})" if figure.count > _LARGEST_SHOWN else ""
            label = " / ".join(filter(None, (row.name, row.other_name, row.tenor)))
            mean, stderr, low, high = rounded(row.stderr, row.mean, row.stderr, row.low, row.high)
            noise = " (noise)" if is_noise(row.mean, row.low, row.high) else ""
            first, last = ("", "") if index else (row.measure + cut, row.unit)
            lines.append(
                _html_row("td", first, label, mean, stderr, f"{low} to {high}{noise}", last)
            )
    heading = _html_row("th", "measure", "of", "mean", "stderr", "95% interval", "unit")
    caption = html.escape(printable(caption))
    foot = "".join(f"<p>Note: {html.escape(printable(note))}</p>" for note in notes)
    # The classes stop a notebook from reading a name with dollar signs as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><table><caption>{caption}'
        f"</caption><thead>{heading}</thead><tbody>{''.join(lines)}</tbody></table>{foot}</div>"
    )


def rounded(stderr: float, mean: float, *others: float) -> list[str]:
    """Numbers to the second digit of the error, but to at most 5 digits or a cent."""
    if not math.isfinite(mean + stderr):
        return ["n/a"] * (1 + len(others))
    size = max(abs(mean), stderr)
    if not size:
        return ["0"] * (1 + len(others))
    leading = math.floor(math.log10(size))
    places = max(4 - leading, 2)
    if stderr:
        places = max(0, min(places, 1 - math.floor(math.log10(stderr))))

    def text(number: float) -> str:
        if number == stderr and stderr < 10**-places:  # smaller than the last digit shown
            return f"{number:.1g}"
        if leading < -4:
            return f"{number:.{1 if number == stderr else places + leading}e}"
        return f"{number:z,.{places}f}"

    return [text(number) for number in (mean, *others)]


def _csv_cell(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula, so an apostrophe goes first."""
    if isinstance(cell, str):
        cell = printable(cell)
        return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
    return "" if cell != cell else cell


def _html_row(tag: str, *cells: str) -> str:
    sides = ("left", "left", "right", "right", "right", "left")
    return "<tr>{}</tr>".format(
        "".join(
            f'<{tag} style="text-align:{side}">{html.escape(printable(cell))}</{tag}>'
            for side, cell in zip(sides, cells, strict=True)
        )
    )
