"""What `calibrate` returns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from credit._errors import InputError
from credit._model import checks
from credit._model.basket import Basket
from credit._model.contracts import Tranche
from credit._model.discount import DiscountCurve
from credit._report.tables import Figure, Tabular
from tape import Estimate

SKEW_GREEKS = ("tranche_quotes", "base_correlation")


class Point(NamedTuple):
    """A base correlation, and its gradient in the inputs of the two `SKEW_GREEKS`, end to end."""

    correlation: float
    gradient: NDArray[Any]
    notes: tuple[str, ...] = ()


class Model(Protocol):
    """What a skew asks of the pricer."""

    def at(self, detachment: float) -> Point: ...

    @property
    def factor(self) -> tuple[float, NDArray[Any]]:
        """The factor on the hazards, and its gradient."""

    @property
    def units(self) -> NDArray[Any]:
        """What each quoted tranche of notional 1 gains per unit of its own quote."""

    @property
    def weights(self) -> Mapping[str, float]:
        """Of the pool's surviving names."""

    @property
    def lost(self) -> float:
        """The share of the original pool that past defaults have cost."""

    @property
    def left(self) -> float:
        """The share of the original pool that survives."""

    @property
    def compound(self) -> tuple[tuple[Estimate, ...], ...]: ...


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Skew(Tabular):
    """An index's base correlations on one day, for `skew=` in `price`, `risk` and `price_book`.

    quotes: the tranches as quoted, in rising order, with the index last.
    detachments, base_correlation, expected_loss: for each quote that fixes a correlation. The
        loss is that of the base tranche, discounted, as a share of the pool.
    index_factor: what every hazard is multiplied by, so that the names add up to the index.
    arbitrage: a sentence for each place where expected loss is not increasing and concave.

    `calibrate(skew.quotes, skew.basket, skew.discount)` repeats the run.
    """

    quotes: tuple[Tranche, ...]
    detachments: tuple[float, ...]
    base_correlation: Estimate
    expected_loss: Estimate
    index_factor: Estimate
    arbitrage: tuple[str, ...]
    notes: tuple[str, ...]
    basket: Basket
    discount: float | DiscountCurve
    _model: Model
    _shift: float = 0.0  # a scenario adds it to every base correlation
    # A scenario's defaults. They place a trade on the next day's skew before it has suffered them.
    _coming_defaults: Mapping[str, float] = field(default_factory=dict)

    @property
    def compound_correlation(self) -> tuple[tuple[Estimate, ...], ...]:
        """For each quote, the flat correlations up to 0.99 that make it fair. There may be two."""
        return self._model.compound

    def at(self, detachment: float) -> float:
        """The base correlation at any share of the pool."""
        if not 0 < (point := checks.number(detachment, "detachment")) <= 1:
            raise InputError(f"The detachment is {point:g}; it must be above 0 and at most 1.")
        return self._model.at(point).correlation

    def hedges(self, priced: Any) -> Estimate:
        """The notional of each of `quotes` to buy, so that no quote moves a trade or a book.

        `priced` is a `Result`, a `Risk` or a `Book` that was priced on this skew.
        """
        priced = getattr(priced, "result", priced)
        theirs = getattr(priced, "settings", {}).get("skew")
        if theirs is None or theirs.quotes != self.quotes or SKEW_GREEKS[0] not in priced.greeks:
            raise InputError("hedges needs a tranche that was priced on this skew, with Greeks.")
        return priced.greeks[SKEW_GREEKS[0]] / -theirs._model.units

    def _labels(self, key: str) -> tuple[str, ...]:
        """Of the entries of a figure."""
        if key in ("base_correlation", "expected_loss"):
            return tuple(f"{each * 100:g}%" for each in self.detachments)
        return tuple(map(quote_label, self.quotes))

    def _figures(self) -> Iterator[Figure]:
        yield Figure("index_factor", "multiple of each hazard", self.index_factor, (), None)
        for key, unit in (("base_correlation", "correlation"), ("expected_loss", "share of pool")):
            yield Figure(key, unit, getattr(self, key), self._labels(key), None)
        for quote, roots in zip(self.quotes, self.compound_correlation, strict=True):
            for root in roots:
                labels = (quote_label(quote),)
                yield Figure("compound_correlation", "correlation", root[None], labels, None)

    def _caption_and_notes(self) -> tuple[str, tuple[str, ...]]:
        return f"Base correlations of {self.basket!r}", self.notes

    def __repr__(self) -> str:
        points = zip(self._labels("base_correlation"), self.base_correlation.mean, strict=True)
        lines = [f"Skew of {self.basket!r}", f"index_factor      {self.index_factor}"]
        lines.append("base_correlation  " + ", ".join(f"{x:.4f} at {at}" for at, x in points))
        return "\n  ".join(lines + [f"Note: {note}" for note in self.notes])


def is_index(quote: Tranche) -> bool:
    return (quote.attachment, quote.detachment) == (0, 1)


def quote_label(quote: Tranche) -> str:
    return "index" if is_index(quote) else f"{quote.attachment * 100:g}-{quote.detachment * 100:g}%"


def quote_in_words(quote: Tranche) -> str:
    assert isinstance(quote.spread, float)
    running = f"{quote.spread * 1e4:g} bp"
    return f"{quote.upfront * 100:g}% + {running}" if quote.upfront else running
