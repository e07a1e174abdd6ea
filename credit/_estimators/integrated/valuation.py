"""A problem's curves on the tape, and what a contract must give to be integrated over them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

import tape
from tape import native

from ..problem import Problem, Settings, pair_order
from .clock import Clock
from .copula import Copula, Importance
from .timegrid import TimeGrid, time_grid

LEGS = ("value", "protection", "annuity", "trigger_probability")
_BENEATH_NOTICE = 1e-30
Figures = dict[str, Any]  # the legs, by rank, and the Greeks of a lone rank
Rules = Sequence[tuple[NDArray[Any], NDArray[Any]]]  # the points and the weights of each bin
Made = TypeVar("Made")


class Curves(NamedTuple):
    grid: TimeGrid
    discount: Any  # at the grid's `discount_times`
    cumulative: Any  # the hazard up to each time, as times × names


class Profile(NamedTuple):
    """Where a contract's value and Greeks come from, for importance sampling."""

    inside: NDArray[Any]  # bins × times: the mass on which the contract pays
    edge: NDArray[Any]  # bins × times: the mass that a rise in all the hazards adds to that
    stake: NDArray[Any]  # how much of the value rests on each time


class Integrand(Protocol):
    """A contract given the common factors. `level` is that of the time grid."""

    @property
    def copula(self) -> Copula: ...

    def under(self, copula: Copula) -> Integrand:
        """The same contract under a simpler copula, for a pilot run."""

    def seconds_per_point(self, pairs: bool = True) -> float:
        """A rough cost of one point at one time. It sizes batches, so it must not be timed."""

    def width(self) -> float:
        """The move in every name's y over which the contract starts to pay."""

    def pricer(
        self, valuation: Valuation, level: int, importance: Importance, negligible: float
    ) -> tuple[Any, ...]:
        """The pricer of a `native.Expectation`, then its arguments.

        It may skip the derivatives of points whose weighted probability is `negligible`.
        """

    def figures(self, valuation: Valuation, level: int, means: tuple[Any, ...]) -> Figures:
        """The `LEGS` by bin, from the means of that pricer. The value is on the tape."""

    def profile(self, valuation: Valuation, level: int, rules: Rules) -> Profile: ...


class Valuation:
    """One problem on an open tape, to be valued under any integrand, time grid and points."""

    def __init__(self, problem: Problem, copula: Copula, settings: Settings, recorder: tape.Tape):
        self.problem, self.copula, self.settings = problem, copula, settings
        self.greeks, self._tape = settings.greeks is not None, recorder
        self._workers = native.Workers(settings.threads, settings.executor, settings.time_limit)
        self.clock = Clock(self._workers, settings.progress)
        self._inputs = {key: recorder.input(x, name=key) for key, x in problem.inputs.items()}
        self.market = problem.market(self._inputs)
        self.pairs: Any = np.zeros(0)
        if self.greeks:
            pairs = problem.correlation[pair_order(copula.names)]
            self.pairs = self._inputs["pairs"] = recorder.input(pairs, name="pairs")
        self.missing: dict[str, NDArray[Any]] = {}  # by input: the entries that have no Greek
        self._made: dict[Hashable, Any] = {}

    def once(self, make: Callable[..., Made], *arguments: Hashable) -> Made:
        """`make(self, *arguments)`, recorded for the first integrand that needs it."""
        if (make, arguments) not in self._made:
            self._made[make, arguments] = make(self, *arguments)
        return self._made[make, arguments]

    def curves(self, level: int) -> Curves:
        return self.once(_curves, level)

    def expectation(self, integrand: Integrand, times: float, *pricer: Any) -> native.Expectation:
        """Of a pricer and its arguments, which visits about so many `times` at each point."""
        seconds = times * integrand.seconds_per_point(self.greeks) + 3e-9 * integrand.copula.normals
        return self.mean_of(seconds, *pricer)

    def mean_of(self, seconds: float, *pricer: Any) -> native.Expectation:
        """Of a pricer and its arguments, which takes about so many `seconds` at each point."""
        return native.Expectation(*pricer, workers=self._workers, seconds_per_point=seconds)

    def with_greeks(self, legs: Figures) -> Figures:
        """The legs and the Greeks by bin."""
        value = legs["value"]
        figures = legs | {"value": value.value}
        if self.greeks:
            seeds = np.eye(len(value))
            sweeps = [self._tape.gradient(value, self._inputs, seed=s[:, None]) for s in seeds]
            figures |= {key: np.array([sweep[key] for sweep in sweeps]) for key in self._inputs}
            for key, missing in self.missing.items():  # so that they hold up no refinement
                figures[key][:, missing] = 0.0
        return figures

    def withhold_greeks(self, hazards: NDArray[Any]) -> None:
        """Of all the inputs that move the hazards that are marked."""
        slopes = self._tape.gradient(self.market.hazard, self._inputs, seed=hazards.astype(float))
        for key, slope in slopes.items():
            if np.any(slope):
                self.missing[key] = self.missing.get(key, False) | (slope != 0)


def _curves(valuation: Valuation, level: int) -> Curves:
    market = valuation.market
    grid = time_grid(valuation.problem, market.hazard.value, level)
    discount = np.exp(market.log_discount(grid.discount_times))
    return Curves(grid, discount, grid.exposure.T @ market.hazard.T)


def relative_error(errors: Figures, means: Figures) -> float:
    """The largest ‖error‖ / ‖mean‖ among each rank's legs and the kinds of Greek."""
    # The value and its rate Greek are differences between legs, and can be zero. So can a lone
    # correlation Greek, whose size is therefore taken as no less than a share of the trigger's.
    least = 1e-4 * np.abs(means["trigger_probability"]) + _BENEATH_NOTICE
    # A tranche that no loss can reach still amortises, and its pairs are then mere rounding.
    least = least + 1e-9 * np.linalg.norm(means.get("jump", 0.0))
    worst = 0.0
    for key in means.keys() - {"value", "rate"}:
        size: Any = np.abs if key in LEGS else np.linalg.norm
        worst = max(worst, np.max(size(errors[key]) / np.maximum(size(means[key]), least)))
    return float(worst)
