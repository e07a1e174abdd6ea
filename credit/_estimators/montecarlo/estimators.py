"""Run a payoff as a `tape.Simulation`, and return what it found as an `Outcome`."""

from __future__ import annotations

import functools
from dataclasses import replace

import numpy as np

import tape

from ..problem import Outcome, Problem, RankOutcome, Settings, pair_order
from .blind_spots import flagged
from .copula import Copula
from .defaults import narrows
from .payoff import Payoff
from .terms import Terms
from .tranche import TranchePayoff
from .unseen import allowing_for_unseen

# Conditioning divides by the common loading b, and its Greeks then rest on a share of about b of
# the paths. Below this they are no better than the smoothed ones, and their errors understated.
LEAST_LOADING = 0.05
_NO_SMOOTHING = 1e-9
_MOST_RECORDINGS_KEPT = 32
_MOST_NAMES_KEPT = 250  # a recording holds several matrices, and beyond this it saves little


def smoothed(problem: Problem, settings: Settings) -> Outcome:
    """The paper's estimator: every jump of the payoff is smoothed."""
    copula = Copula.of(problem.correlation, problem.degrees_of_freedom)
    return _outcome(problem, settings, copula)


def conditional(problem: Problem, settings: Settings) -> Outcome:
    """Every path is made to trigger, and weighted by the chance that it would."""
    copula = Copula.of(problem.correlation, problem.degrees_of_freedom)
    if problem.layer is not None:
        note = "A tranche has no one trigger to condition on, so the smoothed estimator was used."
        return _outcome(problem, settings, copula, notes=(note,))
    loading = copula.common_loading(problem.correlation)
    if loading >= LEAST_LOADING:
        return _outcome(problem, settings, copula, loading)
    note = (
        f"The names share too little common movement to condition on (a loading of {loading:.2g}, "
        f"where {LEAST_LOADING} is needed), so the smoothed estimator was used."
    )
    return _outcome(problem, settings, copula, notes=(note,))


def can_condition(problem: Problem) -> bool:
    """Whether the matrix is regular, and its names share enough movement to condition on."""
    copula = Copula.of(problem.correlation, problem.degrees_of_freedom)
    return copula.mixing is None and copula.common_loading(problem.correlation) >= LEAST_LOADING


def jump_to_default(problem: Problem, settings: Settings) -> tape.Estimate:
    """For each name, the value of rank n - 1 on the others less that of rank n on all; n ≥ 2.

    For a tranche, what it gains if the name defaults now.
    """
    copula = Copula.of(problem.correlation, problem.degrees_of_freedom)
    conditions = not problem.layer and copula.common_loading(problem.correlation) >= LEAST_LOADING
    unsmoothed = replace(settings, greeks=None, date_width=_NO_SMOOTHING)
    return _simulate(problem, unsmoothed, copula, conditions, jumps_to_default=True).value


def _outcome(
    problem: Problem,
    settings: Settings,
    copula: Copula,
    loading: float | None = None,
    notes: tuple[str, ...] = (),
) -> Outcome:
    """Of a conditional run if it has a common `loading`, and otherwise of a smoothed one."""
    conditions, width = loading is not None, _date_widths(problem, settings)[1]
    run = _simulate(problem, settings, copula, conditions, jumps_to_default=False)
    ranks = []
    for number, rank in enumerate(problem.ranks):
        greeks: dict[str, tape.Estimate] = {}
        if run.greeks:
            wanted = {key: run.greeks["value"][number][key] for key in ("pairs", *problem.inputs)}
            greeks, more = flagged(wanted, problem, copula, conditions)
            notes = (*notes, *more)
        value, protection, annuity, triggered = (each[number] for each in run.value.values())
        found = RankOutcome(value, protection, annuity, triggered, greeks)
        ranks.append(allowing_for_unseen(found, problem, rank, run.paths, width, loading))
    return Outcome(
        ranks=tuple(ranks),
        estimator="conditional" if conditions else "smoothed",
        sampler=settings.sampler or "random",
        paths=run.paths,
        stopped_by=run.stopped_by,
        notes=tuple(dict.fromkeys(notes)),
        recorded=lambda: run.tape,
    )


def _watched(run: tape.Run) -> list[list[tape.Estimate]]:
    """The value and its rate Greek are near zero at par, where no relative error is reached."""
    greeks = run.greeks.get("value", [])
    return [
        [run.value[key] for key in ("protection", "annuity", "triggered")],
        [each[key] for each in greeks for key in ("pairs", "hazard", "recovery")],
    ]


def _date_widths(problem: Problem, settings: Settings) -> tuple[float, float]:
    """The user's width, or less if the swap is short; and that, or less if the trigger is fast."""
    end = float(problem.cashflows.edges[-1])
    hazard = problem.inputs["hazard"][:, problem.hazard_times < end]
    widest, trigger_rate = (
        min(settings.date_width, end / 10),
        hazard.sum(axis=0).max() / min(problem.ranks),
    )
    return widest, min(widest, 0.1 / max(float(trigger_rate), 1e-9))


def _terms(
    problem: Problem, settings: Settings, copula: Copula, conditions: bool, jumps_to_default: bool
) -> tuple[Terms, dict[str, float]]:
    """What the recording freezes, and the inputs that need no Greek but differ between trades."""
    flows = problem.cashflows
    in_time = problem.hazard_times < flows.edges[-1]
    widest, width = _date_widths(problem, settings)
    constants, inputs = {"spread": 1.0, "date_width": widest}, {}
    if width < widest:
        inputs["date_width"] = width
    if (flows.spread == flows.spread[0]).all():
        inputs["spread"] = float(flows.spread[0])
        flows = replace(flows, spread=np.ones(len(flows.spread)))
    if settings.greeks in ("forward", "bump"):  # each input would cost one more pass of the paths
        constants, inputs = constants | inputs, {}
    recovery = problem.inputs["recovery"]
    blends = not jumps_to_default and (recovery != recovery[0]).any()
    terms = Terms(
        ranks=problem.ranks,
        cashflows=flows,
        hazard_times=problem.hazard_times[in_time],
        discount_times=problem.discount_times,
        market=problem.market,
        copula=copula,
        widest=widest,
        rank_width=settings.rank_width if blends else None,
        narrows=bool(blends) and narrows(problem.correlation, settings.rank_width),
        conditions=conditions,
        jumps_to_default=jumps_to_default,
        constants=tuple(each for each in constants.items() if each[0] not in inputs),
        layer=problem.layer,
        retires=problem.layer is not None and problem.layer.can_retire(recovery),
    )
    return terms, inputs


def _simulation(terms: Terms) -> tape.Simulation:
    payoff = Payoff(terms) if terms.layer is None else TranchePayoff(terms)
    function = payoff.jumps if terms.jumps_to_default else payoff.results
    return tape.Simulation(function, normals=terms.copula.normals, prepare=payoff.prepare)


kept_simulation = functools.lru_cache(_MOST_RECORDINGS_KEPT)(_simulation)


def _simulate(
    problem: Problem, settings: Settings, copula: Copula, conditions: bool, jumps_to_default: bool
) -> tape.Run:
    terms, others = _terms(problem, settings, copula, conditions, jumps_to_default)
    simulation = kept_simulation(terms) if copula.names <= _MOST_NAMES_KEPT else _simulation(terms)
    return simulation.run(
        {"pairs": problem.correlation[pair_order(copula.names)], **problem.inputs, **others},
        greeks=settings.greeks,
        greeks_of=None if jumps_to_default else "value",
        watch=None if jumps_to_default else _watched,
        paths=settings.paths,
        bins=settings.bins,
        seed=settings.seed,
        sampler=settings.sampler or "random",
        target_error=settings.target_error,
        time_limit=settings.time_limit,
        threads=settings.threads,
        executor=settings.executor,
        progress=settings.progress,
    )
