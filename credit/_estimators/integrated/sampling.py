"""Sampled points over any number of factors, in independent bins.

Pilot runs on the first factor alone choose the time grid, and two things for each time that do not
bias the result: how far to move the points towards a trigger, and how many that time deserves.
They also give each figure's rough size, which shows where the sample fell short.
"""

from __future__ import annotations

import functools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import tape
from tape.native import WIDTH, Expectation

from ..problem import Settings
from .clock import OutOfTime
from .copula import Copula, Importance
from .factors import Factors
from .quadrature import TOLERANCE, by_quadrature, grid
from .thin import (
    allowing_for_thin,
    allowing_for_thin_trigger,
    has_thin_trigger,
    pair_density_ratios,
    remote_names,
)
from .valuation import Figures, Integrand, Valuation, relative_error

_DEFAULT_POINTS = 1024  # per bin, unless the run would take longer than:
_DEFAULT_SECONDS = 2.0
_FIRST_ROUND_SECONDS = 0.05
_LONGEST_STRIDE = 16
_TIMES_PER_POINT = 3  # on average, given the strides
_PILOT_RADIUS = 10.0
_WIDTH, _OPPOSED_WIDTH, _OPPOSED = 1.2, 1.8, 0.1
_MOST_GROWTH, _MOST_SECONDS = 16, 5.0  # of a default run that is not yet sharp enough
_TIME_TOLERANCE = 3e-5  # on the distance from a coarser grid, as in quadrature
_MOST_BINS = 1000
_MOST_PAIR_ENTRIES = 10_000_000  # over all bins
_MOST_POINTS = 2**30  # ends a run whose target is out of reach
_SHARP = 0.1  # the relative error that a default run seeks in each name's hazard Greek

Estimates = dict[str, tape.Estimate]


@dataclass(frozen=True)
class Sample:
    estimates: Estimates
    points: int
    stopped_by: str


def usable_bins(valuation: Valuation, notes: list[str]) -> int:
    asked, pairs = valuation.settings.bins, valuation.copula.names**2 // 2 + 1
    bins = min(asked, _MOST_BINS, max(Settings.bins, _MOST_PAIR_ENTRIES // pairs))
    if bins < asked:
        notes.append(f"The run used {bins} bins, which is this estimator's limit for the basket.")
    return bins


def combined(samples: list[Sample]) -> tuple[list[Estimates], int, str]:
    """Each sample's estimates, the most points of any, and the worst ending."""
    endings = {sample.stopped_by for sample in samples}
    stopped_by = next(each for each in ("time_limit", "paths", "target_error") if each in endings)
    return [each.estimates for each in samples], max(each.points for each in samples), stopped_by


def by_sampling(valuation: Valuation, integrand: Integrand, bins: int) -> Sample:
    simple = _on_first_factor(integrand, None)
    pilot = by_quadrature(valuation, simple, TOLERANCE, is_pilot=True)
    # The bins share the time grid and cannot see its error, so that must be far below theirs.
    level = pilot.level + (pilot.time_error > _TIME_TOLERANCE)
    pricer = integrand.pricer(valuation, level, _importance(valuation, integrand, level), 0.0)
    seconds = _TIMES_PER_POINT * integrand.seconds_per_point()
    seconds += 3e-9 * integrand.copula.factors.count
    return in_rounds(
        valuation,
        valuation.expectation(integrand, _TIMES_PER_POINT, *pricer),
        functools.partial(integrand.figures, valuation, level),
        integrand.copula.normals,
        bins,
        seconds,
        _allowance(valuation, integrand, simple.copula, pilot.estimates, level),
        _has_sharp_hazard_greeks if valuation.greeks and valuation.problem.layer is None else None,
    )


def _allowance(
    valuation: Valuation, integrand: Integrand, simple: Copula, pilot: Estimates, level: int
) -> Callable[[Estimates, int], Estimates]:
    """What widens the errors of the Greeks that few points carry. `pilot` ran under `simple`."""
    if not valuation.greeks:
        return lambda found, _: found
    levels = simple.levels(valuation.curves(level).cumulative.value[-1])[0]
    rough = {key: each.mean for key, each in pilot.items()}
    rough["pairs"] = rough["pairs"] * pair_density_ratios(
        levels, valuation.problem.correlation, simple.factors.loadings[:, 0]
    )
    remote = remote_names(valuation.problem, integrand.copula)
    return lambda found, _: allowing_for_thin(found, rough, remote)


def _has_sharp_hazard_greeks(found: Estimates) -> bool:
    """Each name's sizes its hedge. One that is near zero is held to the size of the others."""
    by_name = found["hazard"].sum(axis=1)
    sizes = np.abs(by_name.mean)
    return not np.any(by_name.stderr > _SHARP * np.maximum(sizes, np.median(sizes) / 4))


def in_rounds(
    valuation: Valuation,
    expectation: Expectation,
    legs_of: Callable[[tuple[Any, ...]], Figures],
    normals: int,
    bins: int,
    seconds_per_point: float,
    allowing: Callable[[Estimates, int], Estimates],
    is_sharp: Callable[[Estimates], bool] | None,
) -> Sample:
    """All the points at once, or twice as many each round until the target or the time limit.

    `allowing` widens the errors for what so many points may have missed, before they are judged.
    A run whose length the user left open also doubles, within limits, until `is_sharp` holds
    and enough points carry the trigger.
    The digits depend on the final count alone, so `paths=` repeats a run that stopped early.
    """
    settings, clock = valuation.settings, valuation.clock
    points, most = _first_and_most_points(settings, bins, bins * seconds_per_point)
    if settings.paths or settings.target_error or settings.time_limit:
        is_sharp = None
    if is_sharp is not None:
        affordable = _power_below(_MOST_SECONDS / (bins * seconds_per_point))
        most = max(most, min(_MOST_GROWTH * most, affordable))
    done, share, allowed = 0, 0.0, clock.seconds_left
    while True:
        end, began = max(share, points / most), time.monotonic()
        try:
            means = expectation.sample(
                normals,
                points * bins,
                bins=bins,
                seed=settings.seed,
                sampler=settings.sampler or "sobol",
                progress=clock.stage(share, end, optional=done > 0),
            )
        except OutOfTime:
            stopped_by = "time_limit"
            break
        figures = valuation.with_greeks(legs_of(means))
        found = {key: tape.Estimate.from_bins(x, seed=settings.seed) for key, x in figures.items()}
        found = allowing(found, points * bins)
        is_thin = valuation.problem.layer is None and has_thin_trigger(found)
        if is_thin:
            found = allowing_for_thin_trigger(found)
        error = worst_error(found)
        next_seconds = (time.monotonic() - began) * (2 if done else 1)
        done, points = points, 2 * points
        if settings.target_error is not None and error <= settings.target_error:
            stopped_by = "target_error"
        elif points > most or (is_sharp is not None and not is_thin and is_sharp(found)):
            stopped_by = "paths"
        elif next_seconds > 1.2 * clock.seconds_left:
            stopped_by = "time_limit"
        else:
            by_error = (settings.target_error / error) ** 2 if settings.target_error else 0.0
            by_clock = 1 - clock.seconds_left / allowed if settings.time_limit else 0.0
            share = max(end, by_error, by_clock)
            continue
        break
    return Sample(found, done * bins, stopped_by)


def worst_error(found: Estimates) -> float:
    """The relative error that a target applies to."""
    errors = {key: each.stderr for key, each in found.items()}
    return relative_error(errors, {key: each.mean for key, each in found.items()})


def _first_and_most_points(settings: Settings, bins: int, seconds: float) -> tuple[int, int]:
    """In each bin: those of the first round, and of the last that may be run."""
    usual = min(_DEFAULT_POINTS, _power_below(_DEFAULT_SECONDS / seconds))
    open_ended = settings.target_error is not None or settings.time_limit is not None
    if settings.paths is not None:
        most = max(WIDTH, 2 ** math.ceil(math.log2(settings.paths / bins)))
    else:
        most = _power_below(_MOST_POINTS / bins) if open_ended else usual
    # Fewer points than a block per stride would leave the strides no room.
    quick = max(_power_below(_FIRST_ROUND_SECONDS / seconds), WIDTH * _LONGEST_STRIDE)
    return min(quick, usual, most) if open_ended else most, most


def _power_below(points: float) -> int:
    return 2 ** math.floor(math.log2(max(points, WIDTH)))


def _on_first_factor(integrand: Integrand, freedom: float | None) -> Integrand:
    """The other factors go into the noise, of which a pilot's coarse grid needs a fair share."""
    loadings = np.clip(integrand.copula.factors.loadings[:, :1], -0.97, 0.97)
    return integrand.under(Copula(Factors(loadings, np.sqrt(1 - loadings[:, 0] ** 2)), freedom))


def _importance(valuation: Valuation, integrand: Integrand, level: int) -> Importance:
    freedom = integrand.copula.freedom
    simple = _on_first_factor(integrand, freedom)
    z, weights = grid(np.array([0.4] if freedom is None else [1.0, 0.8]), _PILOT_RADIUS)
    # Three rules weight the payoff by 1, by the first factor and by the squared scale. The factor
    # is raised by the radius, since a kernel takes no negative weights.
    moments = 1.0, z[-1] + _PILOT_RADIUS, simple.copula.scale(z) ** 2
    profile = simple.profile(valuation, level, [(z, weights * each) for each in moments])

    # The Greeks come from the edge of the trigger, so aim there; but never past its middle, or
    # the weights of a likely trigger would be wild.
    edge, inside = _means(profile.edge), _means(profile.inside)
    shifts = np.clip(edge[0], np.minimum(inside[0], 0), np.maximum(inside[0], 0))
    stretches = np.sqrt(np.maximum(edge[1], inside[1]).clip(max=1))
    strides = np.clip(profile.stake.max() / np.maximum(profile.stake, 1e-300), 1, _LONGEST_STRIDE)
    strides[-1] = 1  # the probability of a trigger is reported too
    # A shift alone would give huge weights to the far side, where opposed names default.
    is_opposed = simple.copula.factors.loadings.min() < -_OPPOSED
    width = _OPPOSED_WIDTH if is_opposed else _WIDTH
    return Importance(2 ** np.log2(strides).astype(int), shifts, stretches, width)


def _means(sums: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Of the first factor and the squared scale; the plain ones where nothing is seen."""
    seen = sums[0] > 1e-250
    means = sums[1:] / np.where(seen, sums[0], 1.0)
    return np.where(seen, means[0] - _PILOT_RADIUS, 0.0), np.where(seen, means[1], 1.0)
