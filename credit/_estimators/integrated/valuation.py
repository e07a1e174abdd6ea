"""The swap on the tape: curves and cash flows in NumPy, around one checkpoint for the recursion."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import tape

from ..problem import Problem
from .law import Copula, Law, Rule, integrate
from .timegrid import TimeGrid, time_grid
from .workers import Workers

LEGS = ("value", "protection", "annuity", "trigger_probability")
_BENEATH_NOTICE = 1e-30
Figures = dict[str, NDArray[Any]]  # the legs, by rank, and the Greeks of a lone rank


@dataclass
class _Recursion:
    """What the checkpoint integrates over, and what it keeps for the way back."""

    copula: Copula
    choose_rule: Callable[[NDArray[Any], NDArray[Any], NDArray[Any]], Rule]
    workers: Workers
    greeks: bool
    law: Any = None


def _checkpoint(run: _Recursion) -> Callable[[Any, Any, Any], Any]:
    # The tape outlives the law, whose derivatives are large, so the adjoint holds them weakly.
    # They are read-only, so the tape need not check before each sweep that they are intact.
    derivatives: list[Callable[[], Any]] = []

    @tape.checkpoint
    def default_recursion(cumulative: Any, on_trigger: Any, on_slope: Any) -> Any:
        """The payoff that `Law` describes, as bins × ranks."""
        payoff = (cumulative, on_trigger, on_slope)
        rule = run.choose_rule(*payoff)
        run.law = law = integrate(
            *payoff, run.copula, rule, run.workers, "greeks" if run.greeks else "law"
        )
        for each in (law.adjoint, law.trigger, law.slope):
            each.flags.writeable = False
            derivatives.append(weakref.ref(each))
        return law.trigger @ on_trigger + law.second_sum

    @default_recursion.adjoint
    def _(bar: Any, *_: Any) -> tuple[Any, ...]:
        adjoint, trigger, slope = (each() for each in derivatives)
        used = np.flatnonzero(bar)
        return tuple(
            np.einsum("b,b...->...", bar[used, 0], each[used])
            for each in (adjoint, trigger[:, 0], slope)
        )

    return default_recursion


class Valuation:
    """One problem's curves on an open tape, to be valued under any rank, grid and rule."""

    def __init__(self, problem: Problem, recorder: tape.Tape, workers: Workers, greeks: bool):
        self.problem, self.workers, self.greeks = problem, workers, greeks
        self._tape = recorder
        self._inputs = {key: recorder.input(x, name=key) for key, x in problem.inputs.items()}
        self._market = problem.market(self._inputs)
        self.hazard = _plain(self._market.hazard)
        self._payoffs: dict[int, _Payoff] = {}
        self.missing: dict[str, NDArray[Any]] = {}  # by input: the entries that have no Greek

    def payoff(self, level: int) -> _Payoff:
        if level not in self._payoffs:
            grid = time_grid(self.problem, self.hazard, level)
            self._payoffs[level] = _payoff(self._market, grid)
        return self._payoffs[level]

    def figures(
        self, copula: Copula, level: int, choose_rule: Callable[..., Rule], pooled: bool = False
    ) -> Figures:
        """The legs and the Greeks, with the rule's bins on the first axis.

        Where only their mean is wanted, `pooled` saves the tape a sweep per bin.
        """
        payoff = self.payoff(level)
        run = _Recursion(copula, choose_rule, self.workers, self.greeks)
        value = _checkpoint(run)(payoff.cumulative, payoff.on_trigger, payoff.on_slope)
        value = value - payoff.all_premiums
        law: Law = run.law
        figures = {
            "value": _plain(value),
            "protection": law.trigger @ payoff.protection + law.second_sum,
            "annuity": law.trigger @ payoff.annuity[:-1] + payoff.annuity[-1],
            "trigger_probability": law.trigger[..., -1],
        }
        if self.greeks:
            bins = len(law.trigger)
            seeds = np.full((1, bins), 1 / bins) if pooled else np.eye(bins)
            sweeps = [self._tape.gradient(value, self._inputs, seed=s[:, None]) for s in seeds]
            figures |= {key: np.array([sweep[key] for sweep in sweeps]) for key in self._inputs}
            figures["pairs"] = law.pairs
            for key, missing in self.missing.items():  # so that they hold up no refinement
                figures[key][:, missing] = 0.0
        del run.copula, run.choose_rule, run.workers, run.law  # the tape outlives them
        return figures

    def withhold_greeks(self, hazards: NDArray[Any]) -> None:
        """Of all the inputs that move the hazards that are marked."""
        slopes = self._tape.gradient(self._market.hazard, self._inputs, seed=hazards.astype(float))
        self.missing = {key: slope != 0 for key, slope in slopes.items() if np.any(slope)}


@dataclass(frozen=True)
class _Payoff:
    """The value is the payoff that `Law` describes, less `all_premiums`."""

    cumulative: Any
    on_trigger: Any
    on_slope: Any
    all_premiums: Any
    protection: NDArray[Any]  # the legs' own weights on G, which need no Greeks
    annuity: NDArray[Any]


def _payoff(market: Any, grid: TimeGrid) -> _Payoff:
    discount = np.exp(market.log_discount(grid.discount_times))
    # Every trigger pays a middling recovery through G, and only each name's difference from it
    # through the densities. With equal recoveries that halves the recursion's work.
    recovery = _plain(market.recovery)
    middle = (recovery.min() + recovery.max()) / 2
    protection = (1 - middle) * grid.protection
    intensity = market.hazard[:, grid.segments] * (grid.density @ discount)
    return _Payoff(
        cumulative=(market.hazard @ grid.exposure).T,
        on_trigger=(protection - grid.premium[:-1]) @ discount,
        on_slope=(intensity @ grid.placement).T * (middle - market.recovery),
        all_premiums=grid.premium[-1] @ discount,
        protection=protection @ _plain(discount),
        annuity=grid.annuity @ _plain(discount),
    )


def _plain(number: Any) -> NDArray[Any]:
    return np.asarray(number.value if isinstance(number, tape.Active) else number, dtype=float)


def relative_error(errors: Figures, means: Figures) -> float:
    """The largest ‖error‖ / ‖mean‖ among each rank's legs and the kinds of Greek."""
    # The value and its rate Greek are differences between legs, and can be zero. So can a lone
    # correlation Greek, whose size is therefore taken as no less than a share of the trigger's.
    least = 1e-4 * np.abs(means["trigger_probability"]) + _BENEATH_NOTICE
    worst = 0.0
    for key in means.keys() - {"value", "rate"}:
        size: Any = np.abs if key in LEGS else np.linalg.norm
        worst = max(worst, np.max(size(errors[key]) / np.maximum(size(means[key]), least)))
    return float(worst)
