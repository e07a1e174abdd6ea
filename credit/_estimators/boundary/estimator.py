"""Run the boundary estimator, one rank after another on the same points."""

from __future__ import annotations

import functools

import numpy as np

import tape
from tape import native

from ..allowance import widened
from ..integrated.estimator import (
    check_adjoint,
    flag_zero_hazards,
    rank_outcome,
    sparse_sample_notes,
)
from ..integrated.sampling import Estimates, combined, in_rounds, usable_bins, worst_error
from ..integrated.valuation import Valuation
from ..problem import Outcome, Problem, Settings, pair_order
from . import nth_default, tranche
from .job import legs_in_time
from .points import whole_copula

_SHARP = 0.03  # the relative error that a default run seeks in the parallel correlation Greek
_UNIT = 1 - 1e-9  # a correlation beyond this counts as 1
_SAME_HAZARD = 2e-5  # relative; the variance that breaks ties blurs a smaller difference


def boundary(problem: Problem, settings: Settings) -> Outcome:
    """The legs and Greeks of each of the problem's ranks."""
    check_adjoint(settings, "boundary")
    contract = nth_default if problem.layer is None else tranche
    if problem.layer is None or settings.greeks:
        contract.load_kernel()
    with native.one_blas_thread(), tape.Tape() as recorder:
        copula = whole_copula(problem.correlation, problem.degrees_of_freedom)
        valuation = Valuation(problem, copula, settings, recorder)
        notes = flag_zero_hazards(valuation) + _flag_unit_pairs(valuation)
        samples, bins = [], usable_bins(valuation, notes)
        for index, rank in enumerate(problem.ranks):
            valuation.clock.begin_part(index, len(problem.ranks))
            pricer, legs_of, space, seconds = contract.job(valuation, rank)
            mean = valuation.mean_of(seconds, *pricer)
            judges = functools.partial(_allowing_for_one_point, valuation), _is_sharp
            samples.append(
                in_rounds(valuation, mean, legs_of, space.normals, bins, seconds, *judges)
            )
        valuation.clock.report(1.0)
    by_rank, points, stopped_by = combined(samples)
    if problem.layer is None:
        notes += sparse_sample_notes(by_rank, "Raise paths=.")
    # The bins share the cells of time and cannot see their error, which no more points reduce.
    timeline, discount, *_ = valuation.once(legs_in_time)
    of_cells = timeline.relative_error(discount.value)
    by_rank = [_widened_by(of_cells, each, valuation) for each in by_rank]
    target = settings.target_error or 0.0
    if stopped_by == "target_error" and max(map(worst_error, by_rank)) > target:
        stopped_by = "paths"
    outcomes = tuple(rank_outcome(each, 0, valuation.missing) for each in by_rank)
    ending = settings.sampler or "sobol", points, stopped_by, tuple(notes)
    return Outcome(outcomes, "boundary", *ending, recorded=lambda: recorder)


def seconds_per_point(problem: Problem, settings: Settings) -> float:
    """A rough cost, for all the ranks."""
    contract = nth_default if problem.layer is None else tranche
    return sum(contract.cost(problem, rank, bool(settings.greeks))[0] for rank in problem.ranks)


def _is_sharp(figures: Estimates) -> bool:
    """The pairs' Greeks have both signs at a middle rank, so their sum is the last to settle."""
    if "pairs" not in figures:
        return True
    parallel = figures["pairs"].sum()
    return bool(parallel.stderr <= _SHARP * abs(parallel.mean) + 1e-12)


def _allowing_for_one_point(valuation: Valuation, figures: Estimates, points: int) -> Estimates:
    """Where the line leaves only the time to sample, Sobol bins agree almost exactly. They can all
    put a point on the same side of a slot's edge, and so be out by about one point's share."""
    if valuation.problem.layer is not None:
        figures = tranche.allowing_for_unseen(valuation, figures, points)
    return _widened_by(1 / points, figures, valuation)


def _widened_by(share: float, figures: Estimates, valuation: Valuation) -> Estimates:
    """Each figure by a share of the part of it that is sampled."""
    *_, premium, annuity = valuation.once(legs_in_time)
    sizes = {key: np.abs(each.mean) for key, each in figures.items()}
    sizes["annuity"] = annuity.value[-1] - figures["annuity"].mean
    sizes["value"] = np.abs(figures["value"].mean + premium.value[-1])
    return {key: widened(each, share * sizes[key]) for key, each in figures.items()}


def _flag_unit_pairs(valuation: Valuation) -> list[str]:
    """Withhold the Greeks that have no limit from regular matrices."""
    problem, names = valuation.problem, valuation.copula.names
    first, second = pair_order(names)
    unit = np.abs(problem.correlation[first, second]) > _UNIT
    if not valuation.greeks or not unit.any():
        return []
    notes = [
        f"{unit.sum():,} of the pairs have a correlation of 1 or −1, which cannot move both ways. "
        "Their Greeks do not exist, so they and the sums that hold them are NaN."
    ]
    # Two names that default at the same moment pay one recovery or the other after any bump.
    timeline, recovery = valuation.once(legs_in_time)[0], problem.inputs["recovery"]
    cumulative = timeline.cumulative(problem.inputs["hazard"])(timeline.cuts)
    twins = np.zeros(names, dtype=bool)
    for name in range(names if problem.layer is None else 0):
        others = cumulative[(problem.correlation[name] > _UNIT) & (recovery != recovery[name])]
        same = np.abs(others - cumulative[name]) <= _SAME_HAZARD * others
        twins[name] = (same[:, 1:] & same[:, :-1] & (np.diff(others) > 0)).any()
    if twins.any():
        valuation.withhold_greeks(twins[:, None] & (problem.hazard_times < timeline.cuts[-1]))
        notes.append(
            f"{twins.sum()} of the names default at the very moment that another does, with a "
            "different recovery. They share such a trigger evenly. Any bump would break the tie "
            "and make the value jump, so their hazard and correlation Greeks are NaN."
        )
    valuation.missing["pairs"] = unit | twins[first] | twins[second]
    return notes
