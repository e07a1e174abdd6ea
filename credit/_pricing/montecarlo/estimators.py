"""Run a payoff through `tape.simulate`, and return what it found as an `Outcome`."""

from __future__ import annotations

from typing import Any

import numpy as np

import tape

from ..problem import Outcome, Problem, RankOutcome, Settings
from .blind_spots import flagged
from .copula import Copula
from .legs import Cells
from .payoff import Payoff

# Conditioning divides by the common loading b, and its Greeks then rest on a share of about b of
# the paths. Below this they are no better than the smoothed ones, and their errors understated.
LEAST_LOADING = 0.05
_NO_SMOOTHING = 1e-9


def smoothed(problem: Problem, settings: Settings) -> Outcome:
    """The paper's estimator: every jump of the payoff is smoothed."""
    copula = Copula(problem.correlation, problem.degrees_of_freedom)
    return _outcome(problem, settings, copula, conditions=False)


def conditional(problem: Problem, settings: Settings) -> Outcome:
    """Every path is made to trigger, and weighted by the chance that it would."""
    copula = Copula(problem.correlation, problem.degrees_of_freedom)
    loading = copula.common_loading()
    if loading >= LEAST_LOADING:
        return _outcome(problem, settings, copula, conditions=True)
    note = (
        f"The names share too little common movement to condition on (a loading of {loading:.2g}, "
        f"where {LEAST_LOADING} is needed), so the smoothed estimator was used."
    )
    return _outcome(problem, settings, copula, conditions=False, notes=(note,))


def jump_to_default(problem: Problem, settings: Settings) -> tape.Estimate:
    """For each name, the value of rank n - 1 on the others less that of rank n on all; n ≥ 2."""
    copula = Copula(problem.correlation, problem.degrees_of_freedom)
    cells = Cells(problem.cashflows, problem.discount_times, _NO_SMOOTHING, certain=False)
    payoff = Payoff(problem, copula, cells, None, copula.common_loading() >= LEAST_LOADING)
    return _simulate(payoff.jumps, payoff, problem, settings, copula, greeks=None).value


def _date_width(problem: Problem, settings: Settings) -> float:
    """The user's width, or less where the swap is short or the trigger comes fast."""
    end = problem.cashflows.edges[-1]
    hazard = problem.inputs["hazard"][:, problem.hazard_times < end]
    pace = hazard.sum(axis=0).max() / min(problem.ranks)
    return float(min(settings.date_width, end / 10, 0.1 / max(pace, 1e-9)))


def _outcome(
    problem: Problem, settings: Settings, copula: Copula, conditions: bool, notes: Any = ()
) -> Outcome:
    width = _date_width(problem, settings)
    cells = Cells(problem.cashflows, problem.discount_times, width, certain=conditions)
    rank_width = settings.rank_width if np.ptp(problem.inputs["recovery"]) else None
    payoff = Payoff(problem, copula, cells, rank_width, conditions)
    run = _simulate(
        *(payoff.results, payoff, problem, settings, copula),
        greeks=settings.greeks,
        greeks_of="value",
        watch=_watched,
    )
    ranks = []
    for number in range(len(problem.ranks)):
        greeks: dict[str, tape.Estimate] = {}
        if run.greeks:
            greeks, more = flagged(run.greeks["value"][number], problem, copula, conditions)
            notes = (*notes, *more)
        value, protection, annuity, triggered = (each[number] for each in run.value.values())
        ranks.append(RankOutcome(value, protection, annuity, triggered, greeks))
    return Outcome(
        ranks=tuple(ranks),
        estimator="conditional" if conditions else "smoothed",
        sampler=settings.sampler or "random",
        paths=run.paths,
        stopped_by=run.stopped_by,
        notes=tuple(dict.fromkeys(notes)),
        recorded=lambda: run.tape,
    )


def _watched(run: tape.Run) -> list[Any]:
    """The value and its rate Greek are near zero at par, where no relative error is reached."""
    greeks = run.greeks.get("value", [])
    return [
        [run.value[key] for key in ("protection", "annuity", "triggered")],
        [each[key] for each in greeks for key in ("pairs", "hazard", "recovery")],
    ]


def _simulate(
    function: Any, payoff: Payoff, problem: Problem, settings: Settings, copula: Copula, **more: Any
) -> tape.Run:
    return tape.simulate(
        function,
        {"pairs": copula.pairs, **problem.inputs},
        prepare=payoff.prepare,
        normals=copula.normals,
        paths=settings.paths,
        bins=settings.bins,
        seed=settings.seed,
        sampler=settings.sampler or "random",
        target_error=settings.target_error,
        time_limit=settings.time_limit,
        threads=settings.threads,
        executor=settings.executor,
        progress=settings.progress,
        **more,
    )
