"""The legs of a base tranche, as functions of a flat correlation and a factor on the hazards."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from credit._estimators.problem import Problem, RankOutcome, Settings
from credit._pricing.deal import Deal
from tape import Estimate

HIGHEST = 0.999  # of a base correlation
_RUNGS = (0.0, 0.1, 0.2, 0.3, 0.45, 0.6, 0.75, 0.9, 0.97, HIGHEST)
_TOLERANCE = 1e-10


def base_problem(problem: Problem, detachment: float, correlation: float, factor: float) -> Problem:
    """The tranche from 0 to `detachment` of the problem's surviving pool."""
    assert problem.layer is not None
    matrix = np.full(problem.correlation.shape, correlation)
    np.fill_diagonal(matrix, 1.0)
    return replace(
        problem,
        layer=replace(problem.layer, attachment=0.0, detachment=detachment),
        correlation=matrix,
        inputs={**problem.inputs, "hazard": factor * problem.inputs["hazard"]},
    )


def slope_in_factor(hazard: np.ndarray, greek: np.ndarray) -> float:
    """From the Greeks to the scaled hazards. Those to a hazard of zero may be NaN."""
    return float(np.where(hazard > 0, hazard * greek, 0.0).sum())


class Legs(NamedTuple):
    """Per unit of the surviving pool. The annuity is net of the accrual rebate."""

    protection: Estimate
    annuity: Estimate

    def less(self, other: Legs) -> Legs:
        return Legs(self.protection - other.protection, self.annuity - other.annuity)


NO_LEGS = Legs(Estimate(0.0), Estimate(0.0))


class BaseTranches:
    """Base tranches on the pool, the dates and the market of one deal."""

    def __init__(self, deal: Deal, threads: int | None) -> None:
        self._problem, self._threads = deal.problem([1]), threads
        self._rebate = deal.schedule.rebate * deal.settlement_factor
        self._known: dict[tuple[float, float, float], Legs] = {}

    def legs(self, detachment: float, correlation: float, factor: float) -> Legs:
        if (key := (detachment, correlation, factor)) not in self._known:
            found = self._run(*key, spread=0.0, greeks=None)
            annuity = found.annuity - self._rebate
            self._known[key] = Legs(found.protection * detachment, annuity * detachment)
        return self._known[key]

    def slopes(
        self, detachment: float, correlation: float, factor: float, spread: float = 0.0
    ) -> tuple[float, float]:
        """Of protection less `spread` times the annuity: in the factor, and in the correlation."""
        greeks = self._run(detachment, correlation, factor, spread, "adjoint").greeks
        in_factor = slope_in_factor(self._problem.inputs["hazard"], greeks["hazard"].mean)
        return detachment * in_factor, detachment * float(greeks["pairs"].mean.sum())

    def _run(
        self,
        detachment: float,
        correlation: float,
        factor: float,
        spread: float,
        greeks: str | None,
    ) -> RankOutcome:
        from credit._estimators.integrated import integrated

        problem = base_problem(self._problem, detachment, correlation, factor)
        flows = replace(problem.cashflows, spread=np.full(len(problem.cashflows.spread), spread))
        settings = Settings(greeks=greeks, threads=self._threads)
        return integrated(replace(problem, cashflows=flows), settings).ranks[0]


def falling_root(
    miss: Callable[[float], float], guess: float, rungs: Sequence[float] = _RUNGS
) -> tuple[float, bool]:
    """Where a falling function is zero and True, or else the end that comes nearest and False.

    The bracket is sought rung by rung from the guess, since a correlation near 1 is slow to price.
    """
    from scipy.optimize import brentq

    rung = int(np.abs(np.subtract(rungs, guess)).argmin())
    step = 1 if miss(rungs[rung]) > 0 else -1
    while 0 <= rung + step < len(rungs):
        if miss(rungs[rung + step]) * step <= 0:
            return brentq(miss, *sorted((rungs[rung], rungs[rung + step])), xtol=_TOLERANCE), True
        rung += step
    return rungs[rung], False
