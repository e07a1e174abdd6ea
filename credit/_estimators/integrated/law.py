"""The law of the nth default at a set of times, integrated over the common factors."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy import special

import tape

from ..problem import pair_order
from .draws import SampledBatch
from .factors import Factors
from .grids import GridBatch
from .kernel import STATE_ROWS, sweep
from .lanes import WIDTH
from .workers import Workers

# Cumulative hazards are held within this range, at whose ends nothing moves any more.
_LEAST_HAZARD, _MOST_HAZARD = 1e-40, 80.0
_NEVER = -1e100  # the threshold of a name that cannot default


@dataclass(frozen=True)
class Copula:
    """The dependence between the names, and the ranks that share one recursion."""

    factors: Factors
    freedom: float | None
    ranks: tuple[int, ...]  # derivatives need there to be only one

    @property
    def names(self) -> int:
        return len(self.factors.noise)

    @property
    def order(self) -> int:
        """The recursion counts defaults or survivors, whichever needs the shorter polynomials."""
        return min(max(self.ranks), self.names + 1 - min(self.ranks))

    @property
    def dependent(self) -> NDArray[Any]:
        """Whether each name's default says anything about the others."""
        tied = np.abs(self.factors.loadings).max(axis=1) > 1e-12
        return tied | (self.freedom is not None)

    def seconds_per_point(self, pairs: bool = True, dotted: bool = False) -> float:
        """A rough cost of one point at one time. It sizes batches, so it must not be timed."""
        per_name = 2.0 + self.order * (0.4 + pairs * 0.03 * self.names) * (1 + dotted)
        return 1e-9 * self.names * per_name


@dataclass(frozen=True)
class Rule:
    """Points in bins, each of which integrates over the factors by itself."""

    bins: int
    batches: Sequence[GridBatch | SampledBatch]
    strides: NDArray[Any] | None = None  # per time: it uses one in so many of a batch's points
    tilts: NDArray[Any] | None = None  # per time: see the kernel
    negligible: float = 0.0  # a probability: see the kernel
    optional: bool = False  # whether the time limit may cut it short
    # The kernel's sums over earlier batches, which `integrate` adds these to, and their weight.
    sums: list[NDArray[Any]] | None = None
    divisor: int = 1


@dataclass(frozen=True)
class Law:
    """By bin: G, the probability of a trigger by each time, and the derivatives of a payoff

        Σ on_trigger × G + Σ on_slope × ∂G/∂Λ,

    where Λ is the cumulative hazard, as times × names. Hazard times ∂G/∂Λ is the density of a
    trigger by that name, so the second sum pays each name's own recovery.
    """

    trigger: NDArray[Any]  # bins × ranks × times
    second_sum: NDArray[Any]  # bins × ranks
    slope: NDArray[Any]  # bins × times × names: ∂G/∂Λ
    adjoint: NDArray[Any]  # bins × times × names: the payoff's derivative in Λ
    pairs: NDArray[Any]  # bins × pairs: its derivative in each correlation, if asked for


def integrate(
    cumulative: NDArray[Any],
    on_trigger: NDArray[Any],
    on_slope: NDArray[Any],
    copula: Copula,
    rule: Rule,
    workers: Workers,
    wanted: Literal["law", "slope", "greeks"],
) -> Law:
    """One pass gives the law and the payoff's derivatives, since the payoff is linear in it.

    The "slope" alone is for a payoff whose `on_slope` is zero.
    """
    greeks = wanted == "greeks"
    times, names = cumulative.shape
    noise = copula.factors.noise
    threshold, slope, bend = _thresholds(cumulative, copula)
    # A name survives when −y lets it, and the nth default is then a count that falls short.
    sign = 1.0 if copula.order == max(copula.ranks) else -1.0
    slope = slope / noise
    job = _Job(
        loadings=np.ascontiguousarray(sign * copula.factors.loadings / noise[:, None]),
        thresholds=np.ascontiguousarray(sign * threshold / noise),
        strides=np.ones(times, dtype=int) if rule.strides is None else rule.strides,
        tilts=np.tile([0.0, 1, 0, 0, 0], (times, 1)) if rule.tilts is None else rule.tilts,
        on_count=sign * on_trigger,
        on_slope=np.ascontiguousarray(on_slope * slope),
        order=copula.order,
        negligible=math.inf if wanted == "law" else rule.negligible,
        greeks=greeks,
    )
    sums = [] if rule.sums is None else rule.sums
    sums += [] if sums else [np.zeros((rule.bins, *each.shape)) for each in job.outputs()]
    work = sum(batch.size for batch in rule.batches) * (1 / job.strides).sum()
    seconds = work * copula.seconds_per_point(greeks, job.dotted)
    results = workers.map(partial(_run, job), rule.batches, seconds, rule.optional)
    for parts, batch in zip(results, rule.batches, strict=True):
        for total, part in zip(sums, parts, strict=True):
            total[batch.bin] += part
    counts, slopes, adjoints = (each / rule.divisor for each in sums[:3])
    pairs = sums[3]

    ranks = np.array(copula.ranks)
    counts = counts.reshape(rule.bins, times, 2, job.order + 1).transpose(2, 0, 3, 1)
    if sign > 0:
        trigger, dot = counts[:, :, ::-1].cumsum(axis=2)[:, :, job.order - ranks]
    else:
        trigger, dot = counts.cumsum(axis=2)[:, :, names - ranks]
    trigger = trigger * ((cumulative > 0).sum(axis=1) >= ranks[:, None])
    slopes = slopes * slope
    if job.dotted:
        adjoints = sign * adjoints * slope + on_slope * slopes * bend
    else:
        adjoints = on_trigger[:, None] * slopes
    if greeks:  # Plackett's identity: ∂/∂ρᵢⱼ is the second derivative in the means of i and j
        first, second = pair_order(names)
        pairs = pairs[:, second * (second - 1) // 2 + first]
        pairs /= noise[first] * noise[second] * rule.divisor
    return Law(trigger, sign * dot.sum(axis=2), slopes, adjoints, pairs)


def _thresholds(cumulative: NDArray[Any], copula: Copula) -> tuple[Any, Any, Any]:
    """The level a below which a latent variable means default, da/dΛ, and its log's slope."""
    hazard, freedom = np.clip(cumulative, _LEAST_HAZARD, _MOST_HAZARD), copula.freedom
    default, survival = -np.expm1(-hazard), np.exp(-hazard)
    tail, side = np.minimum(default, survival), np.where(default < survival, 1.0, -1.0)
    if freedom is None:
        level = side * special.ndtri(tail)
        log_density = -0.5 * level**2 - 0.5 * math.log(2 * math.pi)
        decay = level
    else:
        level = side * tape.t_ppf(tail, freedom)
        log_density = -0.5 * (freedom + 1) * np.log1p(level**2 / freedom)
        log_density -= 0.5 * math.log(freedom) + special.betaln(0.5, freedom / 2)
        decay = (freedom + 1) * level / (freedom + level**2)
    slope = np.exp(-hazard - log_density)
    # Only an independent name's slope at zero hazard equals that at a very small one.
    never = (cumulative <= 0) & copula.dependent
    slope[never] = 0.0
    return np.where(never, _NEVER, level), slope, decay * slope - 1


@dataclass(frozen=True)
class _Job:
    """The kernel's arguments, but for the points. Small, since it travels with every batch."""

    loadings: NDArray[Any]
    thresholds: NDArray[Any]
    strides: NDArray[Any]
    tilts: NDArray[Any]
    on_count: NDArray[Any]
    on_slope: NDArray[Any]
    order: int
    negligible: float
    greeks: bool

    @property
    def dotted(self) -> bool:
        return bool(self.on_slope.any())

    def outputs(self) -> list[NDArray[Any]]:
        times, names = self.thresholds.shape
        pairs = names * (names - 1) // 2 if self.greeks else 0
        shapes = (times, 2 * self.order + 2), (times, names), (times, names), pairs
        return [np.zeros(shape) for shape in shapes]


def _run(job: _Job, batch: GridBatch | SampledBatch, stop: NDArray[Any]) -> list[NDArray[Any]]:
    points, names, dotted = batch.points(), len(job.loadings), job.dotted
    # Times that use a part of the points take turns, so that their errors average out.
    lengths = np.maximum(len(points) // job.strides, 1)
    starts = np.cumsum(lengths) // lengths * lengths % len(points)
    tilts = job.tilts.copy()
    tilts[:, 2] += np.log(len(points) / lengths)
    # Writable copies: an executor may deliver read-only arrays, which numba types differently.
    given = (points, job.loadings, job.thresholds, job.on_count, job.on_slope, stop)
    points, loadings, thresholds, on_count, on_slope, stop = (
        np.require(a, None, "W") for a in given
    )
    outputs = job.outputs()
    sweep(
        *(points, loadings, thresholds, np.stack([starts, starts + lengths], axis=1), tilts),
        *(on_count, on_slope, job.order, dotted, job.negligible),
        _scratch(names * STATE_ROWS),
        _scratch((2 * names + 3) * job.order * (1 + dotted)),
        stop,
        *outputs,
    )
    return outputs


def _scratch(rows: int) -> NDArray[Any]:
    """Rows of lanes that start on a cache line."""
    room = np.empty(rows * WIDTH + 8)
    return room[-room.ctypes.data % 64 // 8 :]
