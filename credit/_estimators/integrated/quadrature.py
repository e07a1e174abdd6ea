"""Quadrature over one or two factors, refined until coarser rules agree with it.

The grid's points fall into 2^d bins by the parity of their indices, each a grid of twice the
step. Half of the bins make a coarser rule, so the error in the factors is judged at no cost.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

import tape

from .grids import GridBatch, grid, grid_size
from .lanes import WIDTH
from .law import Copula, Rule
from .valuation import LEGS, Figures, Valuation, relative_error
from .workers import OutOfTime

TOLERANCE = 3e-4  # on the distance from the coarser rules; the true error is far smaller
_MOST_POINTS = 1_000_000
_USUAL_RADIUS = 7.0
_MOST_LEVELS = 6
_MOST_SECONDS = 30.0  # for one refinement, by the cost model
_LEAST_NOISE = 3e-3
_BATCH_SECONDS = 2e-3
_LEFT_OUT = 1e-7  # the mass beyond the grid, as a share of the smallest probability that matters
_LEAST_LEFT_OUT = 1e-40
_FLOOR = 3e-8  # of the relative error


@dataclass(frozen=True)
class Quadrature:
    estimates: dict[str, tape.Estimate]
    points: int
    level: int  # of the time grid
    error: float  # as `relative_error` gives it
    time_error: float  # the part of it that is the time grid's
    out_of_time: bool = False


def fits_a_grid(copula: Copula) -> bool:
    if copula.factors.count > 2 or copula.factors.noise.min() < _LEAST_NOISE:
        return False
    return first_grid_size(copula) <= _MOST_POINTS


def first_grid_size(copula: Copula) -> float:
    return grid_size(_first_steps(copula), _USUAL_RADIUS)


def by_quadrature(
    valuation: Valuation, copula: Copula, tolerance: float, is_pilot: bool = False
) -> Quadrature:
    """Refine until the error is within `tolerance`. A pilot ignores the clock and the progress."""
    progress = 0.0 if is_pilot else 1.0
    default = -np.expm1(-valuation.payoff(1).cumulative.value[-1])
    smallest = default[default > 0].min(initial=1e-3)
    steps, level, result = _first_steps(copula), 1, None
    for attempt in itertools.count():
        left_out = max(_LEFT_OUT * smallest, _LEAST_LEFT_OUT)
        rule = _rule(copula, steps, left_out, optional=result is not None and not is_pilot)
        stage = progress * (1 - 0.1**attempt), progress * (1 - 0.1 ** (attempt + 1))
        try:
            mean, distances = _compare(valuation, copula, rule, level, stage)
        except OutOfTime:
            assert result is not None
            return replace(result, out_of_time=True)
        errors = np.array([relative_error(distance, mean) for distance in distances])
        points = sum(int(np.count_nonzero(batch.points()[:, 0])) for batch in rule.batches)
        estimates = _estimates(mean, distances, left_out, valuation.payoff(level).annuity[-1])
        result = Quadrature(estimates, points, level, float(np.linalg.norm(errors)), errors[-1])

        triggers = mean["trigger_probability"]
        trigger = triggers[triggers > 0].min(initial=1.0)
        if trigger < smallest / 10 and left_out > _LEAST_LEFT_OUT:  # it may lie near the rim
            smallest = trigger
            continue
        failing = errors > max(tolerance / math.sqrt(len(errors)), errors.max() / 10)
        finer = _finer_steps(steps, errors[:-1], failing[:-1], tolerance)
        work = grid_size(finer, _USUAL_RADIUS) * len(valuation.payoff(level).protection)
        steps, level = finer, level + int(failing[-1])
        if (
            result.error <= max(tolerance, _FLOOR / 100)
            or level > _MOST_LEVELS
            or grid_size(steps, _USUAL_RADIUS) > 2 * _MOST_POINTS
            or work * copula.seconds_per_point() > _MOST_SECONDS
        ):
            break
    assert result is not None
    return result


def _estimates(
    mean: Figures, distances: list[Figures], left_out: float, riskless_annuity: float
) -> dict[str, tape.Estimate]:
    """Rules can agree by chance, and share the rim and the fit, so the error has a floor."""
    floor = {key: _FLOOR * mean[key] + left_out * (key in LEGS) for key in mean}
    floor["annuity"] = np.array(_FLOOR * riskless_annuity)  # of which it is what remains
    return {
        key: tape.Estimate.from_rules(centre, *(centre + row[key] for row in [*distances, floor]))
        for key, centre in mean.items()
    }


def _compare(
    valuation: Valuation, copula: Copula, rule: Rule, level: int, stage: tuple[float, float]
) -> tuple[Figures, list[Figures]]:
    """The figures, and their distances from rules coarser in the factors and, last, in time."""
    start, end = stage
    middle = start + 0.6 * (end - start)
    valuation.workers.begin_stage(start, middle)
    bins = valuation.figures(copula, level, lambda *_: rule)
    valuation.workers.begin_stage(middle, end)
    coarse = valuation.figures(copula, level - 1, lambda *_: rule, pooled=True)
    parities = _parities(round(math.log2(rule.bins)))
    signs = (-1.0) ** (parities @ parities.T) / rule.bins
    mean, *in_factors = ({key: np.tensordot(row, bins[key], 1) for key in bins} for row in signs)
    return mean, [*in_factors, {key: coarse[key].mean(axis=0) - mean[key] for key in mean}]


def _parities(dimensions: int) -> NDArray[Any]:
    return np.array(list(itertools.product((0, 1), repeat=dimensions)))


def _rule(copula: Copula, steps: NDArray[Any], left_out: float, optional: bool) -> Rule:
    radius = math.sqrt(-2 * math.log(left_out))
    blocks_per_batch = math.ceil(_BATCH_SECONDS / (12 * WIDTH * copula.seconds_per_point()))
    batches = []
    for index, parity in enumerate(_parities(len(steps))):
        blocks = grid(2 * steps, radius, copula.freedom, parity / 2)
        parts = np.array_split(blocks, math.ceil(len(blocks) / blocks_per_batch))
        batches += [GridBatch(index, part) for part in parts]
    return Rule(2 ** len(steps), batches, negligible=left_out / 10, optional=optional)


def _first_steps(copula: Copula) -> NDArray[Any]:
    """Steps in proportion to the width over which each factor turns the trigger on."""
    share = min((rank / (copula.names + 1) for rank in copula.ranks), key=lambda x: abs(x - 0.5))
    density = math.exp(-0.5 * special.ndtri(share) ** 2) / math.sqrt(2 * math.pi)
    spread = math.sqrt(share * (1 - share) / (copula.names + 2)) / density  # of the nth noise
    pull = np.square(copula.factors.loadings / copula.factors.noise[:, None])
    if copula.freedom is not None:
        scale = 2 / copula.freedom / np.square(copula.factors.noise)
        pull = np.column_stack([pull, scale + 0.5 / copula.freedom])
    sharpness = np.maximum(pull.mean(axis=0) / spread**2, 1.5 * pull.max(axis=0))
    # On one axis, spare points cost less than a second attempt would.
    return (0.6 if len(sharpness) == 1 else 0.7) / np.sqrt(1 + sharpness)


def _finer_steps(
    steps: NDArray[Any], errors: NDArray[Any], failing: NDArray[Any], tolerance: float
) -> NDArray[Any]:
    """The log of the error goes as 1 / step² at best, and as 1 / step at worst."""
    needed = np.log(np.clip(errors, 1e-300, 0.5)) / math.log(min(tolerance, 0.1) / 5)
    shrink = np.where(failing, np.clip(needed**0.7, 0.5, 0.85), 1.0)
    axes = _parities(len(steps))[1:]
    # Rules that are coarse along a diagonal count only where no single axis explains the error.
    single = axes.sum(axis=1) == 1
    if failing[single].any():
        shrink = np.where(single, shrink, 1.0)
    return steps * np.where(axes, shrink[:, None], 1.0).min(axis=0)
