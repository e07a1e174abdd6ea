"""Quadrature over one or two factors, refined until coarser rules agree with it.

The grid's points fall into 2^d bins by the parity of their indices, each a grid of twice the
step. Half of the bins make a coarser rule, so the error in the factors is judged at no cost.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

import tape
from tape.native import WIDTH

from .clock import OutOfTime
from .copula import Importance
from .valuation import LEGS, Figures, Integrand, Rules, Valuation, relative_error

TOLERANCE = 3e-4  # on the distance from the coarser rules; the true error is far smaller
_MOST_POINTS = 1_000_000
_USUAL_RADIUS = 7.0
_MOST_LEVELS = 6
_MOST_SECONDS = 30.0  # for one refinement, by the cost model
_LEAST_NOISE = 3e-3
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


def fits_a_grid(integrand: Integrand) -> bool:
    factors = integrand.copula.factors
    if factors.count > 2 or factors.noise.min() < _LEAST_NOISE:
        return False
    return first_grid_size(integrand) <= _MOST_POINTS


def first_grid_size(integrand: Integrand) -> float:
    return _grid_size(_first_steps(integrand))


def by_quadrature(
    valuation: Valuation, integrand: Integrand, tolerance: float, is_pilot: bool = False
) -> Quadrature:
    """Refine until the error is within `tolerance`. A pilot ignores the clock and the progress."""
    default = -np.expm1(-valuation.curves(1).cumulative.value[-1])
    smallest = default[default > 0].min(initial=1e-3)
    steps, level, result = _first_steps(integrand), 1, None
    for attempt in itertools.count():
        left_out = max(_LEFT_OUT * smallest, _LEAST_LEFT_OUT)
        radius = math.sqrt(-2 * math.log(left_out))
        rules = [grid(2 * steps, radius, parity / 2) for parity in _parities(len(steps))]
        shares = (1 - 0.1**attempt * np.array([1, 0.46, 0.1])) * (not is_pilot)
        optional = result is not None and not is_pilot
        stages = [valuation.clock.stage(a, b, optional) for a, b in itertools.pairwise(shares)]
        try:
            mean, distances = _compare(valuation, integrand, rules, level, left_out / 10, stages)
        except OutOfTime:
            assert result is not None
            return replace(result, out_of_time=True)
        errors = np.array([relative_error(distance, mean) for distance in distances])
        times, discount, _ = valuation.curves(level)
        estimates = _estimates(mean, distances, left_out, times.annuity[-1] @ discount.value)
        points = sum(len(weights) for _, weights in rules)
        result = Quadrature(estimates, points, level, float(np.linalg.norm(errors)), errors[-1])

        triggers = mean["trigger_probability"]
        trigger = triggers[triggers > 0].min(initial=1.0)
        if trigger < smallest / 10 and left_out > _LEAST_LEFT_OUT:  # it may lie near the rim
            smallest = trigger
            continue
        failing = errors > max(tolerance / math.sqrt(len(errors)), errors.max() / 10)
        finer = _finer_steps(steps, errors[:-1], failing[:-1], tolerance)
        work = _grid_size(finer) * len(times.times)
        steps, level = finer, level + int(failing[-1])
        if (
            result.error <= max(tolerance, _FLOOR / 100)
            or level > _MOST_LEVELS
            or _grid_size(steps) > 2 * _MOST_POINTS
            or work * integrand.seconds_per_point() > _MOST_SECONDS
        ):
            break
    assert result is not None
    return result


def _estimates(
    mean: Figures, distances: list[Figures], left_out: float, riskless_annuity: float
) -> dict[str, tape.Estimate]:
    """Rules can agree by chance, and share the rim and the fit, so the error has a floor."""
    floor = {key: _FLOOR * mean[key] + left_out * (key in LEGS) for key in mean}
    floor["annuity"] = np.array(_FLOOR * riskless_annuity)  # it is this less what defaults end
    return {
        key: tape.Estimate.from_rules(centre, *(centre + row[key] for row in [*distances, floor]))
        for key, centre in mean.items()
    }


def _compare(
    valuation: Valuation,
    integrand: Integrand,
    rules: Rules,
    level: int,
    negligible: float,
    stages: list[Callable[[float], None]],
) -> tuple[Figures, list[Figures]]:
    """The figures, and their distances from rules coarser in the factors and, last, in time."""

    def figures(level: int, rules: Rules, progress: Callable[[float], None]) -> Figures:
        times = len(valuation.curves(level).grid.times)
        pricer = integrand.pricer(valuation, level, Importance.none(times), negligible)
        expectation = valuation.expectation(integrand, times, *pricer)
        means = expectation.quadrature(rules, progress=progress)
        return valuation.with_greeks(integrand.figures(valuation, level, means))

    # One bin is enough to show what a coarser time grid changes.
    bins, coarse = figures(level, rules, stages[0]), figures(level - 1, rules[:1], stages[1])
    parities = _parities(integrand.copula.normals)
    signs = (-1.0) ** (parities @ parities.T) / len(rules)
    mean, *in_factors = ({key: _weighted(row, bins[key]) for key in bins} for row in signs)
    return mean, [*in_factors, {key: coarse[key][0] - bins[key][0] for key in mean}]


def _weighted(weights: NDArray[Any], bins: NDArray[Any]) -> NDArray[Any]:
    return (weights @ bins.reshape(len(bins), -1)).reshape(bins.shape[1:])


def _parities(dimensions: int) -> NDArray[Any]:
    return np.array(list(itertools.product((0, 1), repeat=dimensions)))


def grid(steps: NDArray[Any], radius: float, offsets: Any = 0.0) -> tuple[Any, Any]:
    """The trapezoid rule in a ball, whose error falls exponentially on integrands like these.

    It gives the points and their weights. There is a step for each normal; `offsets` are in steps.
    """
    axes = [
        step * (np.arange(-math.ceil(radius / step), math.ceil(radius / step)) + offset)
        for step, offset in zip(steps, np.broadcast_to(offsets, len(steps)), strict=True)
    ]
    squared: Any = sum(np.square(axis) for axis in np.ix_(*axes))
    indices = np.array(np.nonzero(squared <= radius**2))
    # Tile by tile, so that a block's points are neighbours and can be negligible together.
    inside = tuple(indices[:, np.lexsort(indices[::-1] // round(WIDTH ** (1 / len(steps))))])
    weights = np.exp(-0.5 * squared[inside]) * np.prod(steps / math.sqrt(2 * math.pi))
    return np.array([axis[index] for axis, index in zip(axes, inside, strict=True)]), weights


def _grid_size(steps: NDArray[Any]) -> float:
    """About how many points `grid` gives at the usual radius."""
    half = len(steps) / 2
    return math.pi**half / math.gamma(half + 1) * float(np.prod(_USUAL_RADIUS / steps))


def _first_steps(integrand: Integrand) -> NDArray[Any]:
    """Steps in proportion to the width over which each normal turns the payoff on."""
    factors, freedom = integrand.copula.factors, integrand.copula.freedom
    pull = np.square(factors.loadings / factors.noise[:, None])
    if freedom is not None:
        pull = np.column_stack([2 / freedom / np.square(factors.noise) + 0.5 / freedom, pull])
    sharpness = np.maximum(pull.mean(axis=0) / integrand.width() ** 2, 1.5 * pull.max(axis=0))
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
