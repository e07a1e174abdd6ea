"""What `price_book` returns."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from credit._model.basket import Basket
from credit._model.contracts import Swap
from credit._model.discount import DiscountCurve
from credit._report.result import (
    PRICE_UNITS,
    Result,
    Risk,
    greek_unit,
    labelled_figures,
    skew_figures,
)
from credit._report.tables import Figure, Row, Tabular
from tape import Estimate

BY_NAME = ("correlation_by_name", "hazard", "recovery", "quotes", "recovery_at_fixed_quotes")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Book(Tabular):
    """The net value and Greeks of several trades, each a `tape.Estimate` in money.

    value, greeks: sums over the trades, shaped as a `Result`'s. Their errors are those of the
        sums, so noise that two trades share cancels when the trades do.
    risk: the net figures of a `Risk`, under the names of its attributes; empty unless asked for.
    labels, results: each trade's label and `Result`, in the order given.
    tenors: the basket's. With flat hazards None, or the longest maturity if there is `risk`.

    `price_book(book.trades, book.basket, book.discount, **book.settings)` repeats the run.
    """

    value: Estimate
    greeks: Mapping[str, Estimate]
    risk: Mapping[str, Estimate]
    labels: tuple[str, ...]
    results: tuple[Result, ...]
    tenors: tuple[str | date, ...] | None
    notes: tuple[str, ...]
    basket: Basket
    discount: float | DiscountCurve
    settings: Mapping[str, Any]

    _FIELDS = ("trade", *Row._fields)

    @property
    def names(self) -> tuple[str, ...]:
        """The basket's names, in the order of every Greek's first axis."""
        return self.basket.names

    @property
    def trades(self) -> dict[str, Swap]:
        """The contracts by label."""
        return {label: each.swap for label, each in zip(self.labels, self.results, strict=True)}

    def _figures(self) -> Iterable[Figure]:
        found = {"value": (PRICE_UNITS["value"], self.value)}
        if self.risk:
            found |= {key: (Risk.units[key], each) for key, each in self.risk.items()}
        else:
            found |= {key: (greek_unit(key), each) for key, each in self.greeks.items()}
        found |= skew_figures(self)
        skew = self.settings.get("skew")
        return labelled_figures(found, self.results[0], self.tenors, None, skew).values()

    def _rows(self) -> Iterator[tuple[Any, ...]]:
        """The net figures under an empty label, and then each trade's on the names it covers."""
        yield from (("", *row) for figure in self._figures() for row in figure.rows())
        for label, result in zip(self.labels, self.results, strict=True):
            found = {key: (unit, getattr(result, key)) for key, unit in PRICE_UNITS.items()}
            names = result.names
            if isinstance(result.greeks, TradeGreeks):
                found |= {key: (greek_unit(key), each) for key, each in result.greeks.own.items()}
                names = tuple(names[row] for row in result.greeks.rows)
            for figure in labelled_figures(found, result, result.tenors, result._nth).values():
                figure = replace(figure, names=names) if figure.names == result.names else figure
                yield from ((label, *row) for row in figure.rows())

    def _caption_and_notes(self) -> tuple[str, tuple[str, ...]]:
        return f"Net figures of {len(self.results):,} trades on {self.basket!r}", self.notes

    def __repr__(self) -> str:
        lines = [f"Book of {len(self.results):,} trades on {self.basket!r}"]
        lines += [f"value   {self.value}", f"greeks  {', '.join(self.greeks) or 'none'}"]
        lines += [f"risk    {', '.join(self.risk)}"] if self.risk else []
        return "\n  ".join(lines + [f"Note: {note}" for note in self.notes])


class TradeGreeks(Mapping[str, Estimate]):
    """The Greeks of one trade in a book, kept only for its own names and spread out when read.

    own: all but the matrix of pairs, with those by name over `rows` of the basket's `count`.
    matrix: gives that matrix. A saved book has none.
    """

    def __init__(
        self,
        own: Mapping[str, Estimate],
        rows: NDArray[Any],
        count: int,
        matrix: Callable[[], Estimate] | None = None,
    ) -> None:
        self.own, self.rows, self._count, self._matrix = own, rows, count, matrix
        self._laid_out: Estimate | None = None

    def __getitem__(self, key: str) -> Estimate:
        if key == "correlation" and self._matrix is not None:
            if self._laid_out is None:
                self._laid_out = self._matrix()
            return self._laid_out
        greek = self.own[key]
        return spread_out(greek, self.rows, self._count) if key in BY_NAME else greek

    def __contains__(self, key: object) -> bool:
        return key in tuple(self)

    def __iter__(self) -> Iterator[str]:
        return iter((*["correlation"] * (self._matrix is not None), *self.own))

    def __len__(self) -> int:
        return len(self.own) + (self._matrix is not None)

    def __repr__(self) -> str:
        return repr(dict(self))


def spread_out(figure: Estimate, places: NDArray[Any], count: int) -> Estimate:
    """The entries at their rising `places` among `count`, with zero elsewhere."""
    if len(places) == count:
        return figure

    def laid_out(values: NDArray[Any]) -> NDArray[Any]:
        full = np.zeros((count, *values.shape[1:]))
        full[places] = values
        return full

    try:
        return figure.map(laid_out)
    except ValueError:  # read from a file, so without bins
        return Estimate(laid_out(figure.mean), laid_out(figure.stderr), figure.degrees_of_freedom)
