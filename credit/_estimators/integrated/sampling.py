"""Scrambled Sobol points over any number of factors, in independent bins.

Pilot runs on the first factor alone choose the time grid, and two things for each time that do not
bias the result: how far to move the points towards a trigger, and how many that time deserves.
"""

from __future__ import annotations

import math
import statistics
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

import tape

from ..problem import Settings
from .draws import SampledBatch, Source
from .factors import Factors
from .grids import GridBatch, grid
from .lanes import WIDTH
from .law import Copula, Rule, integrate
from .quadrature import TOLERANCE, by_quadrature
from .valuation import Valuation, relative_error
from .workers import OutOfTime, Workers

_DEFAULT_POINTS = 1024  # per bin, unless the run would take longer than:
_DEFAULT_SECONDS = 2.0
_FIRST_ROUND_SECONDS = 0.05
_BATCH_SECONDS = 0.2
_BATCH_NUMBERS = 2**20
_LONGEST_STRIDE = 16
_PILOT_RADIUS = 10.0
_TIME_TOLERANCE = 3e-5  # on the distance from a coarser grid, as in quadrature
_MOST_POINTS = 2**30  # ends a run whose target is out of reach


@dataclass(frozen=True)
class Sample:
    estimates: dict[str, tape.Estimate]
    points: int
    stopped_by: str


def by_sampling(valuation: Valuation, copula: Copula, settings: Settings, bins: int) -> Sample:
    """All the points at once, or twice as many each round until the target or the time limit.

    The digits depend on the final count alone, so `paths=` repeats a run that stopped early.
    """
    workers = valuation.workers
    plan = _Plan(copula, settings, bins, workers)
    open_ended = settings.target_error is not None or settings.time_limit is not None
    if settings.paths is not None:
        most = max(WIDTH, 2 ** math.ceil(math.log2(settings.paths / bins)))
    elif open_ended:
        most = _power_below(_MOST_POINTS / bins)
    else:
        most = min(_DEFAULT_POINTS, plan.points_in(_DEFAULT_SECONDS))
    level, allowed = _time_level(valuation, copula), workers.seconds_left
    plan.end, progress = min(most, plan.first) if open_ended else most, 0.0
    while True:
        plan.stage, began = (progress, max(progress, plan.end / most)), time.monotonic()
        try:
            figures = valuation.figures(copula, level, plan.rule)
        except OutOfTime:
            stopped_by = "time_limit"
            break
        estimates = {key: tape.Estimate.from_bins(rows) for key, rows in figures.items()}
        means = {key: each.mean for key, each in estimates.items()}
        error = relative_error({key: each.stderr for key, each in estimates.items()}, means)
        next_seconds = (time.monotonic() - began) * (2 if plan.start else 1)
        plan.start, plan.end = plan.end, 2 * plan.end
        if settings.target_error is not None and error <= settings.target_error:
            stopped_by = "target_error"
        elif plan.end > most:
            stopped_by = "paths"
        elif next_seconds > 1.2 * workers.seconds_left:
            stopped_by = "time_limit"
        else:
            by_error = (settings.target_error / error) ** 2 if settings.target_error else 0.0
            by_clock = 1 - workers.seconds_left / allowed if settings.time_limit else 0.0
            progress = max(plan.stage[1], by_error, by_clock)
            continue
        break
    return Sample(estimates, plan.start * bins, stopped_by)


def _time_level(valuation: Valuation, copula: Copula) -> int:
    """The bins share the time grid and cannot see its error, so that must be far below theirs."""
    pilot = by_quadrature(valuation, _first_factor(copula, None), TOLERANCE, is_pilot=True)
    return pilot.level + (pilot.time_error > _TIME_TOLERANCE)


def _power_below(points: float) -> int:
    return 2 ** math.floor(math.log2(max(points, WIDTH)))


class _Plan:
    """Makes the rule that takes each bin from `start` points to `end`."""

    def __init__(self, copula: Copula, settings: Settings, bins: int, workers: Workers) -> None:
        self._copula, self._settings, self._bins, self._workers = copula, settings, bins, workers
        self._pilot: tuple[NDArray[Any], NDArray[Any]] | None = None
        self._sums: list[NDArray[Any]] = []
        self.start = self.end = 0
        self.stage = (0.0, 1.0)  # the stretch of the progress bar that these points cover
        factors = copula.factors.count
        self._seconds_per_point = 3 * copula.seconds_per_point() + 3e-9 * factors
        self._largest = min(
            self.points_in(bins * _BATCH_SECONDS), _power_below(_BATCH_NUMBERS / (factors + 2))
        )
        # Fewer points than a block per stride would leave the strides no room.
        quick = max(self.points_in(_FIRST_ROUND_SECONDS), WIDTH * _LONGEST_STRIDE)
        self.first = min(quick, _DEFAULT_POINTS, self._largest)

    def points_in(self, seconds: float) -> int:
        """Per bin, by the cost model."""
        return _power_below(seconds / (self._bins * self._seconds_per_point))

    def rule(self, *payoff: NDArray[Any]) -> Rule:
        copula, settings = self._copula, self._settings
        if self._pilot is None:
            self._workers.begin_stage(0.0, 0.0)
            self._pilot = _pilot(payoff, copula, self._workers)
        self._workers.begin_stage(*self.stage)
        source = Source(
            copula.factors.count, copula.freedom, settings.seed, settings.sampler != "random"
        )
        batches, start = [], self.start
        while start < self.end:
            size = min(max(start, self.first), self._largest, self.end)
            batches += [SampledBatch(source, index, start, size) for index in range(self._bins)]
            start += size
        strides, tilts = self._pilot
        return Rule(
            self._bins,
            batches,
            strides,
            tilts,
            optional=self.start > 0,
            sums=self._sums,
            divisor=self.end,
        )


def _first_factor(copula: Copula, freedom: float | None) -> Copula:
    """The other factors go into the noise, of which a pilot's coarse grid needs a fair share."""
    loadings = np.clip(copula.factors.loadings[:, :1], -0.97, 0.97)
    return Copula(Factors(loadings, np.sqrt(1 - loadings[:, 0] ** 2)), freedom, copula.ranks)


def _pilot(payoff: Any, copula: Copula, workers: Workers) -> tuple[NDArray[Any], NDArray[Any]]:
    """The strides and tilts of each time."""
    cumulative, on_trigger, on_slope = payoff
    freedom = copula.freedom
    points = grid(np.array([0.4] if freedom is None else [0.8, 1.0]), _PILOT_RADIUS, freedom)
    # Three "bins" weight the trigger by 1, by the first factor and by the squared scale.
    moments = np.repeat(points[None], 3, axis=0)
    moments[1, :, 0] *= points[:, 2] + _PILOT_RADIUS  # the kernel takes no negative weights
    moments[2, :, 0] *= points[:, 1] ** 2
    rule = Rule(3, [GridBatch(*each) for each in enumerate(moments)])
    simple = replace(_first_factor(copula, freedom), ranks=(statistics.median_low(copula.ranks),))
    law = integrate(cumulative, on_trigger, 0 * on_slope, simple, rule, workers, "slope")

    # The Greeks come from the edge of the trigger, so aim there; but never past its middle, or
    # the weights of a likely trigger would be wild.
    edge = (law.slope * cumulative).sum(axis=2)
    on_edge, inside = _moments(edge), _moments(law.trigger[:, 0])
    shift = np.clip(on_edge[0], np.minimum(inside[0], 0), np.maximum(inside[0], 0))
    stretch = np.sqrt(np.maximum(on_edge[1], inside[1]).clip(max=1))
    degrees = freedom or 0.0
    log_weight = (degrees * np.log(stretch) - shift**2 / 2, -shift, degrees * (1 - stretch**2) / 2)

    stake = np.abs(on_trigger) * law.trigger[0, 0] + 3 * np.abs(on_slope * law.slope[0]).sum(axis=1)
    strides = np.clip(stake.max() / np.maximum(stake, 1e-300), 1, _LONGEST_STRIDE)
    strides[-1] = 1  # the probability of a trigger is reported too
    return 2 ** np.log2(strides).astype(int), np.column_stack([shift, stretch, *log_weight])


def _moments(sums: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The means of the first factor and the squared scale; the plain ones where nothing is seen."""
    seen = sums[0] > 1e-250
    means = sums[1:] / np.where(seen, sums[0], 1.0)
    return np.where(seen, means[0] - _PILOT_RADIUS, 0.0), np.where(seen, means[1], 1.0)
