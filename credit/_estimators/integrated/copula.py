"""The names' latent variables, given a point of the common factors.

A point is made of standard normals: for a t copula one for the scale √(χ²/ν), which multiplies
every threshold, and then one for each factor. Name i has defaulted with probability Φ(yᵢ), where

    yᵢ = (thresholdᵢ × scale − loadingsᵢ · factors) / noiseᵢ.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

import tape
from tape import native

from .factors import Factors

# Cumulative hazards are held within this range, at whose ends nothing moves any more.
_LEAST_HAZARD, _MOST_HAZARD = 1e-40, 80.0
_NEVER = -1e100  # the threshold of a name that cannot default
_TABLE_REACH, _TABLE_STEP = 14.0, 1 / 32  # in standard deviations


@dataclass(frozen=True)
class Copula:
    factors: Factors
    freedom: float | None

    @property
    def names(self) -> int:
        return len(self.factors.noise)

    @property
    def normals(self) -> int:
        return self.factors.count + (self.freedom is not None)

    @property
    def dependent(self) -> NDArray[Any]:
        """Whether each name's default says anything about the others."""
        tied = np.abs(self.factors.loadings).max(axis=1) > 1e-12
        return tied | (self.freedom is not None)

    def scale(self, z: NDArray[Any]) -> NDArray[Any]:
        """At each point, to 9 digits. The exact quantile would cost more than the recursion."""
        if self.freedom is None:
            return np.ones(z.shape[1])
        place = (z[0] + _TABLE_REACH) / _TABLE_STEP
        cell = place.astype(np.intp)
        x, (a, b, c, d) = place - cell, _log_scale_table(self.freedom).take(cell, axis=1)
        return np.exp(a + x * (b + x * (c + x * d)))

    def thresholds(self, cumulative: Any) -> tuple[Any, Any]:
        """The level below which a latent variable means default, and its slope in the hazard.

        Both are expanded to first order about the cumulative hazard's value, which is all that a
        sweep needs. It is then spared the quantile's own derivatives in every bin.
        """
        level, slope, bend = self.levels(cumulative.value)
        # Only an independent name's slope at zero hazard equals that at a very small one.
        never = (cumulative.value <= 0) & self.dependent
        slope = np.where(never, 0.0, slope)
        move = slope * (cumulative - cumulative.value)
        return np.where(never, _NEVER, level) + move, slope + bend * move

    def levels(self, cumulative: NDArray[Any]) -> tuple[NDArray[Any], ...]:
        """In plain numbers: the thresholds, their slopes, and the slopes of those slopes' logs."""
        hazard, freedom = np.clip(cumulative, _LEAST_HAZARD, _MOST_HAZARD), self.freedom
        default, survival = -np.expm1(-hazard), np.exp(-hazard)
        tail, side = np.minimum(default, survival), np.where(default < survival, 1.0, -1.0)
        if freedom is None:
            level = side * special.ndtri(tail)
            log_density, decay = -0.5 * level**2 - 0.5 * math.log(2 * math.pi), level
        else:
            level = side * tape.t_ppf(tail, freedom)
            log_density = -0.5 * (freedom + 1) * np.log1p(level**2 / freedom)
            log_density -= 0.5 * math.log(freedom) + special.betaln(0.5, freedom / 2)
            decay = (freedom + 1) * level / (freedom + level**2)
        slope = np.exp(-hazard - log_density)
        return level, slope, decay * slope - 1


@lru_cache(maxsize=8)
def _log_scale_table(freedom: float) -> NDArray[Any]:
    """For each step of the normal, the cubic that has the right values and slopes at its ends."""
    cells, half = round(2 * _TABLE_REACH / _TABLE_STEP), freedom / 2
    z = _TABLE_STEP * np.arange(-2, cells + 3) - _TABLE_REACH
    low, high = special.ndtr(z[z <= 0]), special.ndtr(-z[z > 0])
    gamma = np.concatenate([special.gammaincinv(half, low), special.gammainccinv(half, high)])
    logs = np.log(gamma / half) / 2
    # By differences, since the density's own formula loses every digit at a huge freedom.
    value, slope = logs[2:-2], (logs[:-4] - 8 * logs[1:-3] + 8 * logs[3:-1] - logs[4:]) / 12
    rise, left, right = np.diff(value), slope[:-1], slope[1:]
    return np.array([value[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])


class Importance(NamedTuple):
    """For each time, how to spend the points. None of it biases the result."""

    strides: NDArray[Any]  # the time uses one in so many points
    shifts: NDArray[Any]  # of the first factor
    stretches: NDArray[Any]  # of the scale
    width: float = 1.0  # at every time, of the normals behind the first factor and the scale

    @classmethod
    def none(cls, times: int) -> Importance:
        return cls(np.ones(times, dtype=np.int64), np.zeros(times), np.ones(times))


class Points(NamedTuple):
    """A batch of points, as a kernel takes it. The functions below are for use in kernels."""

    factors: Any  # factors × blocks of lanes
    weights: Any
    scales: Any
    loadings: Any
    noise: Any
    by_time: Any  # its range of blocks, its shift and stretch, and two terms of its log weight
    work: Any  # one block's factors, then each name's mean

    @classmethod
    def of(cls, copula: Copula, importance: Importance, z: Any, weights: Any) -> Points:
        strides, shifts, stretches, width = importance
        if width != 1:
            leading, z = z[: 1 + (copula.freedom is not None)], z.copy()
            z[: len(leading)] = np.clip(width * leading, 0.1 - _TABLE_REACH, _TABLE_REACH - 0.1)
            squares = np.square(leading).sum(axis=0)
            weights = weights * width ** len(leading) * np.exp((1 - width**2) / 2 * squares)
        factors, blocks, freedom = copula.factors, len(weights) // native.WIDTH, copula.freedom or 0
        # Times that use a part of the points take turns, so that their errors average out.
        lengths = np.maximum(blocks // strides, 1)
        starts = np.cumsum(lengths) // lengths * lengths % blocks
        log_weights = np.log(blocks / lengths) + freedom * np.log(stretches) - shifts**2 / 2
        on_square = freedom * (1 - stretches**2) / 2
        return cls(
            native.lanes(z[-factors.count :]),
            native.lanes(weights),
            native.lanes(copula.scale(z)),
            np.ascontiguousarray(factors.loadings),
            factors.noise,
            np.array([starts, starts + lengths, shifts, stretches, log_weights, on_square]),
            native.scratch(factors.count + copula.names),
        )


def enter_block(points: Points, block: int) -> None:
    names, factors = points.loadings.shape
    for factor in range(factors):  # their rows lie too far apart to stay in the cache together
        points.work[factor] = points.factors[factor, block]
    for name in range(names):
        mean = 0.0
        for factor in range(factors):
            mean += points.loadings[name, factor] * points.work[factor]
        points.work[factors + name] = mean


def is_used(points: Points, block: int, time: int) -> Any:
    return points.by_time[0, time] <= block < points.by_time[1, time]


def weight_and_scale(points: Points, block: int, time: int) -> tuple[Any, Any]:
    """The weight holds the likelihood ratio of the time's shift and stretch."""
    terms, scale = points.by_time, points.scales[block]
    log_ratio = terms[4, time] - terms[2, time] * points.work[0] + terms[5, time] * scale * scale
    return points.weights[block] * math.exp(log_ratio), scale * terms[3, time]


def distance(points: Points, time: int, name: int, scaled_threshold: Any) -> Any:
    """The name's y in the block that was last entered."""
    shift = points.by_time[2, time] * points.loadings[name, 0]
    mean = points.work[len(points.factors) + name] + shift
    return (scaled_threshold - mean) * (1 / points.noise[name])
