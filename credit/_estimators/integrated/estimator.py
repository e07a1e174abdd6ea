"""Run the integrated estimator: by quadrature where the matrix allows, and otherwise sampled."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np

import tape
from credit._errors import InputError
from tape import native

from ..problem import Outcome, Problem, RankOutcome, Settings
from .copula import Copula
from .factors import Factors, split
from .nth_default import NthDefault, load_kernel
from .quadrature import TOLERANCE, by_quadrature, first_grid_size, fits_a_grid
from .sampling import by_sampling, combined, usable_bins
from .thin import remote_names
from .tranche import TrancheLoss
from .tranche import load_kernel as load_tranche_kernel
from .valuation import LEGS, Integrand, Valuation

# Of a name's own noise, as a standard deviation. Sampled points miss the narrow band in which a
# name with less is on the edge of default, so that even the error bars are wrong.
_LEAST_NOISE = 0.02
_NOISE_TO_GAIN = 0.08  # below it the boundary estimator has the sharper hazard Greeks
_SPARSE = 0.2  # the relative error at which some 25 points carry a sum
# The default looks elsewhere if a useful run would take more seconds than this by the cost model,
# which takes a high rank among hundreds of names.
_PATIENCE = 60.0
_TIMES_ON_GRID = 20
_FEWEST_EVALUATIONS = 60_000
_Contract = NthDefault | TrancheLoss


def integrated(problem: Problem, settings: Settings) -> Outcome:
    """The legs and Greeks of each of the problem's ranks."""
    check_adjoint(settings, "integrated")
    whole = _integrand(problem)
    on_grid = _on_grid(whole, settings)
    swaps = _groups(whole, on_grid, settings)
    notes = [] if on_grid else _check_noise(whole.copula.factors)
    load_kernel() if problem.layer is None else load_tranche_kernel()
    with native.one_blas_thread(), tape.Tape() as recorder:
        valuation = Valuation(problem, whole.copula, settings, recorder)
        notes += flag_zero_hazards(valuation)
        run = _run_quadrature if on_grid else _run_sampling
        groups, points, stopped_by = run(valuation, swaps, notes)
        valuation.clock.report(1.0)
    by_rank = {
        rank: rank_outcome(estimates, index, valuation.missing)
        for swap, estimates in zip(swaps, groups, strict=True)
        for index, rank in enumerate(swap.ranks)
    }
    outcomes = tuple(by_rank[rank] for rank in problem.ranks)
    sampler = "quadrature" if on_grid else settings.sampler or "sobol"
    ending = (points, stopped_by, tuple(notes))
    return Outcome(outcomes, "integrated", sampler, *ending, recorded=lambda: recorder)


def check_adjoint(settings: Settings, estimator: str) -> None:
    if settings.greeks not in ("adjoint", None):
        raise InputError(
            f'The {estimator} estimator has only adjoint Greeks. For greeks="{settings.greeks}", '
            'use estimator="conditional" or estimator="smoothed".'
        )


def gains(problem: Problem, settings: Settings) -> bool:
    """Whether the names have enough noise of their own, and the recursion is not too long."""
    swap = _integrand(problem)
    seconds = swap.seconds_per_point(pairs=settings.greeks is not None)
    if _on_grid(swap, settings):
        # Where the curves of names that all but move together cross, the trigger changes hands
        # in less time than the grid resolves.
        is_tight = swap.copula.factors.noise.min() < _LEAST_NOISE
        if is_tight and problem.layer is None and len(problem.hazard_times) > 1:
            return False
        return first_grid_size(swap) * _TIMES_ON_GRID * seconds <= _PATIENCE
    if isinstance(swap, TrancheLoss) and swap.has_many_levels:
        return False
    affordable = _FEWEST_EVALUATIONS * seconds <= _PATIENCE
    if not affordable or swap.copula.factors.noise.min() < _NOISE_TO_GAIN:
        return False
    return settings.greeks is None or not remote_names(problem, swap.copula).any()


def _integrand(problem: Problem) -> _Contract:
    with native.one_blas_thread():
        factors = split(problem.correlation)
    freedom = problem.degrees_of_freedom if len(problem.correlation) > 1 else None
    if problem.layer is not None:
        return TrancheLoss.of(Copula(factors, freedom), problem)
    return NthDefault(Copula(factors, freedom), problem.ranks)


def _groups(swap: _Contract, on_grid: bool, settings: Settings) -> list[_Contract]:
    """Without Greeks, ranks share a recursion: all that count from the same end or, if the points
    are aimed at the trigger, those that need about the same factors."""
    groups: dict[int, list[int]] = {}
    for rank in swap.ranks:
        depth = NormalDist().inv_cdf(rank / (swap.copula.names + 1))
        key = rank if settings.greeks else int(depth > 0) if on_grid else math.ceil(2 * depth)
        groups.setdefault(key, []).append(rank)
    return [replace(swap, ranks=tuple(ranks)) for ranks in groups.values()]


def _on_grid(integrand: Integrand, settings: Settings) -> bool:
    # With independent names there is nothing to sample, and bins would all agree.
    wanted = settings.sampler is None or not integrand.copula.dependent.any()
    return wanted and fits_a_grid(integrand)


def _check_noise(factors: Factors) -> list[str]:
    noise = factors.noise.min()
    if noise >= _NOISE_TO_GAIN:
        return []
    cause = (
        "The correlation matrix is singular or nearly so: it leaves a name only "
        f"{noise**2:.2g} of its variance as its own"
    )
    advice = 'Use estimator="boundary", or leave the estimator out.'
    if noise < _LEAST_NOISE:
        raise InputError(f"{cause}, which is too little for the integrated estimator. {advice}")
    return [f"{cause}, so the integrated estimator gains little. {advice}"]


_Run = tuple[list[dict[str, tape.Estimate]], int, str]


def _run_quadrature(
    valuation: Valuation, integrands: Sequence[Integrand], notes: list[str]
) -> _Run:
    settings = valuation.settings
    tolerance = min(TOLERANCE, settings.target_error or TOLERANCE)
    results = []
    for index, integrand in enumerate(integrands):
        valuation.clock.begin_part(index, len(integrands))
        results.append(by_quadrature(valuation, integrand, tolerance))
    error = max(result.error for result in results)
    if settings.target_error is not None and error <= settings.target_error:
        stopped_by = "target_error"
    elif any(result.out_of_time for result in results):
        stopped_by = "time_limit"
    else:
        stopped_by = "paths"
        if error > tolerance:
            notes.append(
                f"The quadrature reached its finest grid with a relative error of {error:.1g}. "
                'To check it, use check_with="conditional".'
            )
    return [each.estimates for each in results], max(each.points for each in results), stopped_by


def _run_sampling(valuation: Valuation, integrands: Sequence[Integrand], notes: list[str]) -> _Run:
    bins = usable_bins(valuation, notes)
    results = []
    for index, integrand in enumerate(integrands):
        valuation.clock.begin_part(index, len(integrands))
        results.append(by_sampling(valuation, integrand, bins))
    advice = 'Use estimator="boundary", or raise paths=.'
    notes += sparse_sample_notes([result.estimates for result in results], advice)
    return combined(results)


def sparse_sample_notes(ranks: list[dict[str, tape.Estimate]], advice: str) -> list[str]:
    triggers = [rank["trigger_probability"] for rank in ranks]
    if not any(np.any(each.stderr > _SPARSE * each.mean) for each in triggers):
        return []
    return [
        f"Few points reached the trigger, so the legs and all the Greeks may be too small. {advice}"
    ]


def flag_zero_hazards(valuation: Valuation) -> list[str]:
    """Withhold the Greeks that need the slope at a cumulative hazard of zero.

    There a name defaults only in the far tail, where it drags the others along. The slope takes
    a different value at every scale of hazard, so none of them would describe a real bump.
    """
    problem = valuation.problem
    matters = problem.hazard_times < problem.cashflows.edges[-1]
    at_zero = np.cumsum(valuation.market.hazard.value, axis=1) == 0
    at_zero &= matters & valuation.copula.dependent[:, None]
    if not valuation.greeks or not at_zero.any():
        return []
    valuation.withhold_greeks(at_zero)
    return [
        f"{at_zero.any(axis=1).sum()} of the names have a hazard of zero from the start. Their "
        "Greeks to those hazards are NaN, since the value is too curved there for a slope to "
        "describe any bump. Give them a small hazard, such as 0.0001, to get one."
    ]


def rank_outcome(
    estimates: dict[str, tape.Estimate], index: int, flags: dict[str, Any]
) -> RankOutcome:
    greeks = {key: each for key, each in estimates.items() if key not in LEGS}
    for key, flagged in flags.items():
        greeks[key] = greeks[key] * np.where(flagged, np.nan, 1.0)
    return RankOutcome(**{key: estimates[key][index] for key in LEGS}, greeks=greeks)
