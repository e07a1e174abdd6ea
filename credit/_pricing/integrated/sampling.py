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
from .draws import SampledBatch
from .factors import Factors
from .grids import GridBatch, grid
from .lanes import WIDTH
from .law import Copula, Rule, integrate
from .quadrature import TOLERANCE, by_quadrature
from .valuation import Figures, Valuation, relative_error
from .workers import OutOfTime, Workers

_DEFAULT_POINTS = 1024  # per bin, unless the run would take longer than:
_DEFAULT_SECONDS = 2.0
_BATCH_SECONDS = 0.2
_BATCH_NUMBERS = 2**20
_LONGEST_STRIDE = 16
_PILOT_RADIUS = 10.0
_MOST_POINTS = 2**30  # ends a run whose target is out of reach


@dataclass(frozen=True)
class Sample:
    estimates: dict[str, tape.Estimate]
    points: int
    stopped_by: str


def by_sampling(valuation: Valuation, copula: Copula, settings: Settings, bins: int) -> Sample:
    """One round of points, or growing rounds until the target error or the time limit."""
    plan = _Plan(copula, settings, bins, valuation.workers)
    open_ended = settings.target_error is not None or settings.time_limit is not None
    usual = _power_below(min(_DEFAULT_POINTS, _DEFAULT_SECONDS / (bins * plan.seconds_per_point)))
    if settings.paths is not None:
        most = max(WIDTH, 2 ** math.ceil(math.log2(settings.paths / bins)))
    else:
        most = _power_below(_MOST_POINTS / bins) if open_ended else usual
    size = min(most, max(WIDTH, usual // 8)) if open_ended else most
    # The bins share the time grid and cannot see its error, so that must be far below theirs.
    tolerance = min(TOLERANCE, settings.target_error or 1.0, 30 / (settings.paths or 1))
    level = by_quadrature(valuation, _first_factor(copula, None), tolerance, progress=0.0).level
    sums: Figures = {}
    allowed = valuation.workers.seconds_left
    done, progress, stopped_by = 0, 0.0, "paths"
    while True:
        plan.size, plan.start, began = size, done, time.monotonic()
        reach = max(progress, (done + size) / most)
        plan.stage = (progress, reach)
        try:
            figures = valuation.figures(copula, level, plan.rule)
        except OutOfTime:
            stopped_by = "time_limit"
            break
        sums = {key: sums.get(key, 0.0) + size * rows for key, rows in figures.items()}
        done += size
        estimates = {key: tape.Estimate.from_bins(rows / done) for key, rows in sums.items()}
        progress, growth = reach, 7.0
        if settings.target_error is not None:
            means = {key: each.mean for key, each in estimates.items()}
            error = relative_error({key: each.stderr for key, each in estimates.items()}, means)
            if error <= settings.target_error:
                stopped_by = "target_error"
                break
            progress = max(progress, (settings.target_error / error) ** 2)
            growth = float(np.clip((error / settings.target_error) ** 2 - 1, 0.5, 4))
        if done >= most:
            break
        seconds, left = time.monotonic() - began, valuation.workers.seconds_left
        if left < seconds * WIDTH / size:
            stopped_by = "time_limit"
            break
        if settings.time_limit is not None:
            progress = max(progress, 1 - left / allowed)
        size = _power_below(min(growth * done, most - done, size * left / seconds))
    return Sample(estimates, done * bins, stopped_by)


def _power_below(points: float) -> int:
    return 2 ** math.floor(math.log2(max(points, WIDTH)))


class _Plan:
    """Makes the rule for `size` more points in each bin, which already holds `start`."""

    def __init__(self, copula: Copula, settings: Settings, bins: int, workers: Workers) -> None:
        self._copula, self._settings, self._bins, self._workers = copula, settings, bins, workers
        self._pilot: tuple[NDArray[Any], NDArray[Any]] | None = None
        self.size = self.start = 0
        self.stage = (0.0, 1.0)  # the stretch of the progress bar that these points cover
        factors = copula.factors.count
        self.seconds_per_point = 3 * copula.seconds_per_point() + 3e-9 * factors
        self._largest = _power_below(
            min(_BATCH_SECONDS / self.seconds_per_point, _BATCH_NUMBERS / (factors + 2))
        )

    def rule(self, *payoff: NDArray[Any]) -> Rule:
        copula, settings, size = self._copula, self._settings, min(self.size, self._largest)
        if self._pilot is None:
            self._workers.begin_stage(0.0, 0.0)
            self._pilot = _pilot(payoff, copula, self._workers)
        self._workers.begin_stage(*self.stage)
        batches = [
            SampledBatch(
                bin=index,
                size=size,
                weight=1 / self.size,
                factors=copula.factors.count,
                freedom=copula.freedom,
                key=(settings.seed, index, start),
                sobol=settings.sampler != "random",
            )
            for start in range(self.start, self.start + self.size, size)
            for index in range(self._bins)
        ]
        return Rule(self._bins, batches, *self._pilot, optional=self.start > 0)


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
