"""From an index's quote to a factor on the hazards, and from its tranches' to base correlations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from credit._errors import InputError
from credit._model.contracts import Tranche
from credit._pricing.deal import Deal
from credit._pricing.implied import crossings
from credit._report.skew import is_index, quote_in_words, quote_label
from tape import Estimate

from .legs import HIGHEST, NO_LEGS, BaseTranches, Legs, falling_root

_FACTORS = (0.05, 0.2, 0.5, 0.8, 0.95, 1.05, 1.25, 2.0, 5.0, 20.0)
_USUAL_FACTORS = 0.67, 1.5
# A turning point shows only between two neighbours, so each end has a close one.
_COMPOUND_SCAN = (0.0, 0.002, 0.1, 0.2, 0.3, 0.45, 0.6, 0.75, 0.9, 0.97, 0.99)
_SLOPE_STEP = 1e-4
_ROUNDING = 1e-9  # of the pool


@dataclass(frozen=True)
class Knot:
    """A solved base tranche.

    Each gradient is in the quotes, through the calibration, and then in the knots' correlations.
    """

    point: float  # the detachment, as a share of the surviving pool
    correlation: float
    legs: Legs
    correlation_gradient: NDArray[Any]
    protection_gradient: NDArray[Any]
    annuity_gradient: NDArray[Any]


class Bootstrap:
    """Each quote is met in turn, and differentiated by the implicit function theorem.

    `deals` are the quotes on their market, by rising detachment, with any index last.
    """

    def __init__(self, quotes: Sequence[Tranche], deals: Sequence[Deal], threads: int | None):
        self.quotes, self._deals = quotes, deals
        self.base = BaseTranches(deals[0], threads)
        assert deals[0].pool is not None
        self.losses = deals[0].pool.weights * (1 - deals[0].curves.recovery)  # by name
        # A tranche that reaches past the largest loss says nothing more of correlation.
        top = self.losses.sum() - _ROUNDING
        self.solved = [k for k in range(len(quotes)) if self._points(k)[1] < top]
        if not self.solved:
            raise InputError(
                "No quote depends on correlation, since each covers every loss that the pool can "
                "have. Add the equity tranche's."
            )
        self.notes: list[str] = []
        self.units = np.ones(len(quotes))  # what a tranche of notional 1 gains per unit of quote
        self.noise: list[Estimate] = []  # the quadrature's errors, each as an error in a quote
        self._axes = np.eye(len(quotes) + len(self.solved))
        self._none = 0 * self._axes[0]
        self.factor, self.factor_gradient = 1.0, self._none
        if is_index(quotes[-1]):
            self._match_index(len(quotes) - 1)
        else:
            self.notes.append("There is no quote for the index, so the names are as they are.")
        self.knots: list[Knot] = []
        for number in self.solved:
            self.knots.append(self._match_tranche(number))
        for number, quote in enumerate(quotes):
            if number not in self.solved and not is_index(quote):
                self._compare(number)

    def with_error(self, value: float, gradient: NDArray[Any]) -> Estimate:
        """A result of the calibration, with the error that the quadrature leaves in it."""
        terms = (noise.map(lambda x: x @ gradient) for noise in self.noise)
        return sum(terms, Estimate(value))

    def protection_gradient(self, point: float, correlation: float, moves: Any) -> NDArray[Any]:
        """Of a base tranche whose correlation has the gradient `moves`."""
        in_factor, in_correlation = self.base.slopes(point, correlation, self.factor)
        return in_factor * self.factor_gradient + in_correlation * moves

    def compound(self, number: int) -> tuple[Estimate, ...]:
        """The flat correlations at which one quote is fair."""
        low, high = self._points(number)
        if not low and number not in self.solved:
            return ()

        def value(correlation: float) -> Estimate:
            below = self.base.legs(low, correlation, self.factor) if low else NO_LEGS
            return self._value(number, self.base.legs(high, correlation, self.factor).less(below))

        def with_error(root: float) -> Estimate:
            slope = (value(root + _SLOPE_STEP).mean - value(root).mean) / _SLOPE_STEP
            return root - (value(root) - value(root).mean) / slope

        return tuple(map(with_error, crossings(lambda x: value(x).mean, _COMPOUND_SCAN)[1]))

    def _match_index(self, number: int) -> None:
        def legs(factor: float) -> Legs:
            return self.base.legs(1.0, 0.0, factor)

        self.factor, found = falling_root(lambda x: -self._value(number, legs(x)).mean, 1, _FACTORS)
        if not found:
            raise InputError(
                f"The index's quote of {quote_in_words(self.quotes[number])} is too far from its "
                f"names' own, {self._fair(number, legs(1.0))}. The nearest that can be reached is "
                f"{self._fair(number, legs(self.factor))}, with {self.factor:g} times their "
                "hazards. Check the units of both."
            )
        if not _USUAL_FACTORS[0] <= self.factor <= _USUAL_FACTORS[1]:
            self.notes.append(
                f"The index is quoted at {quote_in_words(self.quotes[number])}, but its names add "
                f"up to {self._fair(number, legs(1.0))}. Check that both are of one day."
            )
        slope = self.base.slopes(1.0, 0.0, self.factor, self._spread(number))[0]
        self.factor_gradient = self._quote_gradient(number, legs(self.factor)) / slope

    def _match_tranche(self, number: int) -> Knot:
        point, spread, below = self._points(number)[1], self._spread(number), self._below(number)

        def legs(correlation: float) -> Legs:
            return self.base.legs(point, correlation, self.factor).less(below.legs)

        guess = self.knots[-1].correlation + 0.07 if self.knots else 0.2
        correlation, found = falling_root(lambda x: self._value(number, legs(x)).mean, guess)
        if not found:
            quote, given = (
                self.quotes[number],
                "Given the quotes below it, the" if number else "The",
            )
            raise InputError(
                f"No base correlation from 0 to {HIGHEST} reaches the {quote_label(quote)} quote "
                f"of {quote_in_words(quote)}. {given} "
                f"nearest that one does is {self._fair(number, legs(correlation))}, at a "
                f"correlation of {correlation:g}. Correct the quote, or leave it out with those "
                "above it."
            )
        # Each is a pair of slopes: in the factor, and in the correlation.
        protection = np.array(self.base.slopes(point, correlation, self.factor))
        annuity = protection - self.base.slopes(point, correlation, self.factor, spread=1.0)
        value = protection - spread * annuity
        to_cover = self._quote_gradient(number, legs(correlation)) - value[0] * self.factor_gradient
        to_cover += below.protection_gradient - spread * below.annuity_gradient
        gradient = to_cover / value[1]
        gradient[len(self.quotes) :] = np.eye(len(self.solved))[len(self.knots)]
        both = np.array([self.factor_gradient, gradient])
        own = self.base.legs(point, correlation, self.factor)
        return Knot(point, correlation, own, gradient, protection @ both, annuity @ both)

    def _compare(self, number: int) -> None:
        quote, point = self.quotes[number], self._points(number)[1]
        whole = self.base.legs(point, self.knots[-1].correlation, self.factor)
        fair = self._fair(number, whole.less(self._below(number).legs))
        self.notes.append(
            f"The {quote_label(quote)} quote of {quote_in_words(quote)} was not used, since the "
            f"index and the other tranches fix it. They give {fair}."
        )

    def _below(self, number: int) -> Knot:
        """The base tranche that ends where a quote starts."""
        start = self._points(number)[0]
        if start <= _ROUNDING:
            return Knot(0.0, 0.0, NO_LEGS, self._none, self._none, self._none)
        if start >= self.losses.sum() - _ROUNDING:
            last = self.knots[-1].correlation
            return Knot(start, last, self.base.legs(start, last, self.factor), *[self._none] * 3)
        return next(knot for knot in self.knots if abs(knot.point - start) <= _ROUNDING)

    def _points(self, number: int) -> tuple[float, float]:
        pool = self._deals[number].pool
        assert pool is not None
        return pool.attachment, pool.detachment

    def _spread(self, number: int) -> float:
        return float(self._deals[number].spread[0])

    def _upfront_unit(self, number: int) -> float:
        low, high = self._points(number)
        return (high - low) * self._deals[number].settlement_factor

    def _value(self, number: int, legs: Legs) -> Estimate:
        upfront = self.quotes[number].upfront * self._upfront_unit(number)
        return legs.protection - legs.annuity * self._spread(number) - upfront

    def _fair(self, number: int, legs: Legs) -> str:
        """What these legs would be quoted at."""
        quote = self.quotes[number]
        if not quote.upfront:
            return f"{legs.protection.mean / legs.annuity.mean * 1e4:.5g} bp"
        upfront = quote.upfront + self._value(number, legs).mean / self._upfront_unit(number)
        return f"{upfront * 100:.5g}% upfront"

    def _quote_gradient(self, number: int, legs: Legs) -> NDArray[Any]:
        """Of what the buyer pays. The quote's unit and its share of the error are kept too."""
        deal, (low, high) = self._deals[number], self._points(number)
        unit = self._upfront_unit(number) if self.quotes[number].upfront else legs.annuity.mean
        self.units[number] = unit / (high - low) * deal.notional / deal.swap.notional
        value = self._value(number, legs)
        self.noise.append((value.mean - value) * (self._axes[number] / unit))
        return unit * self._axes[number]
