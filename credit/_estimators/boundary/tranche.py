"""The tranche on its names' boundaries.

With F the expected share of the tranche that is lost by each time, and G the share that
recoveries have retired, it is worth Σ on_lost × F + Σ on_retired × G, less all the premiums.

Sorting every name's crossing of the line would cost too much. Each path instead moves along the
line to a wider normal, so that more of them reach a senior tranche, and is weighted for that.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from tape import native

from ..allowance import UNSEEN_EVENTS, widened
from ..integrated.sampling import Estimates
from ..integrated.valuation import Figures, Valuation
from ..problem import Layer, Problem
from . import holding
from .holding import Held, Wanted, holding_kernel, is_held, margin, place_on_line, run_kernel
from .job import Job, legs_in_time, spaces
from .points import Drawn, Space, whole_copula
from .timeline import Aim

_STRETCH, _SHIFT = 1.5, -0.5  # of the line's normal
_FIXED = 1e-4  # of the line's deviation
_ON_KINK = 1e-13  # of the pool
_PILOT_POINTS = 256
_THIN = 0.15  # the relative error at which too few paths carry a figure for its bins to be trusted
_HEAVY = 4.0  # about the weight of a path that reaches the tranche away from the line


class Spreads(NamedTuple):
    """Two call spreads on sums over the defaulted names: of losses, and of recoveries."""

    sizes: Any  # 2 × names
    ends: Any  # 2 × 2
    weights: Any  # 2 × blocks of lanes

    @classmethod
    def of(cls, layer: Layer, recovery: NDArray[Any], weights: NDArray[Any]) -> Spreads:
        sizes, *ends = zip(*layer.spreads(recovery), strict=True)
        return cls(np.array(sizes), np.column_stack(ends).astype(float), native.lanes(weights))


def tranche_change(spreads: Spreads, held: Held, depth: int, block: int) -> Any:
    """The difference of the weighted spreads in the held names' defaults."""
    here, deviation = place_on_line(held, depth)
    # The held names may fix the line, which then has no normal left to move.
    stretch, shift = (_STRETCH, _SHIFT) if deviation > _FIXED else (1.0, 0.0)
    there = stretch * here + shift
    move, lost, recovered = (there - here) * (1 / deviation), 0.0, 0.0
    for name in range(spreads.sizes.shape[1]):
        if not is_held(held, depth, name):
            moved = margin(held, depth, name) - held.on_line[depth, name] * move
            defaulted = min(max(moved * 1e200, 0.0), 1.0)
            lost += spreads.sizes[0, name] * defaulted
            recovered += spreads.sizes[1, name] * defaulted
    change = 0.0
    for leg in range(2):
        low, high, steps = spreads.ends[leg, 0], spreads.ends[leg, 1], 0.0
        for subset in range(1 << depth):
            amount, sign = recovered if leg else lost, 1.0
            for place in range(depth):
                if subset >> place & 1:
                    amount += spreads.sizes[leg, held.names[place + 1]]
                else:
                    sign = -sign
            steps += sign * min(max(amount, low), high)
        change += steps * spreads.weights[leg, block] * (1 / (high - low))
    return change * stretch * math.exp(0.5 * (here - there) * (here + there))


tranche_on_boundaries = holding_kernel(tranche_change)


@dataclass(frozen=True)
class Tranche:
    layer: Layer
    space: Space
    aim: Aim
    stride: int | None  # of the pairs, or None without Greeks


def cost(problem: Problem, rank: int, greeks: bool) -> tuple[float, int, int]:
    """The rough seconds at each point, the stride of the pairs, and how many names to hold."""
    names = len(problem.correlation)
    each = 1e-9 * (0.8 * names + 20)
    return *holding.cost(names, 2 * greeks, each, each), 2 * greeks


def job(valuation: Valuation, rank: int) -> Job:
    market, (timeline, discount, premium, annuity) = valuation.market, valuation.once(legs_in_time)
    layer, space = valuation.problem.layer, valuation.once(spaces)[0]
    assert layer is not None
    on_retired, on_annuity = np.diff(premium), -np.diff(annuity.value)
    on_lost = on_retired - np.diff(discount)

    def pilot(times: NDArray[Any]) -> NDArray[Any]:
        drawn = space.pilot(times, _PILOT_POINTS, timeline.cumulative(market.hazard.value))
        _, ratios, shares, _ = _on_paths(layer, space, market.recovery.value, drawn)
        return (shares[0] * ratios).reshape(len(times), -1).mean(axis=1)

    stake = np.abs(on_lost.value) + np.abs(on_annuity) / (4 * annuity.value[-1] + 1e-9)
    seconds, stride, depth = cost(valuation.problem, rank, valuation.greeks)
    tranche = Tranche(layer, space, Aim.of(timeline, pilot, stake), stride if depth else None)
    arguments = valuation.pairs, market.hazard, market.recovery, on_lost, on_retired

    def legs_of(means: tuple[Any, ...]) -> Figures:
        value, lost, retired, touched = means
        return {
            "value": value - premium[-1],
            "protection": -(lost @ np.diff(discount.value))[:, None],
            "annuity": ((lost + retired) @ on_annuity)[:, None] + annuity.value[-1],
            "trigger_probability": touched,
        }

    pricer = functools.partial(tranche_boundaries, tranche)
    return Job((pricer, *arguments), legs_of, space, seconds)


def allowing_for_unseen(valuation: Valuation, figures: Estimates, points: int) -> Estimates:
    """The legs and recovery Greeks hold no name on its boundary, so they rest on the paths that
    reach the tranche. Where those are few or none, the errors must allow for the ones missed."""
    problem, (timeline, _, _, annuity) = valuation.problem, valuation.once(legs_in_time)
    layer, chance = problem.layer, _HEAVY * UNSEEN_EVENTS / points
    assert layer is not None
    cumulative = timeline.cumulative(problem.inputs["hazard"])(timeline.cuts[-1:])[:, 0]
    sizes, low, high = layer.spreads(problem.inputs["recovery"])[0]
    if sizes @ (cumulative > 0) <= low + _ON_KINK:
        return figures

    def missed(key: str, if_none: Any) -> NDArray[Any]:
        size, error = np.abs(figures[key].mean), figures[key].stderr
        return np.where(size > 0, size * (error > _THIN * size), if_none)

    lost = missed("protection", chance * min(sizes.max() / (high - low), 1.0))
    touched = missed("trigger_probability", chance)
    extras = {"value": lost, "protection": lost, "trigger_probability": touched}
    extras["annuity"] = lost * annuity.value[-1] / 2
    if "recovery" in figures:
        # A name's Greek needs its own default, and a loss to the tranche.
        most = np.minimum(cumulative, figures["trigger_probability"].mean + touched) / 2
        one_path = layer.weights / (high - low) * np.minimum(chance, most)
        extras["recovery"] = one_path * (missed("recovery", 1.0) > 0)
    return figures | {key: widened(figures[key], extra) for key, extra in extras.items()}


def tranche_boundaries(
    tranche: Tranche,
    z: NDArray[Any],
    weights: NDArray[Any],
    pairs: NDArray[Any],
    hazard: NDArray[Any],
    recovery: NDArray[Any],
    on_lost: NDArray[Any],
    on_retired: NDArray[Any],
) -> tuple[Any, ...]:
    """Both sums and their adjoints, then F and G by slot and the chance of a loss by the end."""
    layer, space, aim, timeline = tranche.layer, tranche.space, tranche.aim, tranche.aim.timeline
    slots, times = aim.draw(special.ndtr(z[0]))
    drawn = space.draw(z, times, timeline.cumulative(hazard))
    defaulted, ratios, shares, slopes = _on_paths(layer, space, recovery, drawn)
    weight, last = weights / aim.chances[slots], slots == len(on_lost) - 1
    lost = aim.sums(slots, weights, shares[0] * ratios)
    retired = np.bincount(slots, weight * ratios * shares[1], len(lost))
    touched = np.array([(weight * ratios) @ (last & (shares[0] > 1e3 * _ON_KINK))])
    value, others = np.array([on_lost @ lost + on_retired @ retired]), (lost, retired, touched)
    if tranche.stride is None:
        return value, None, *others
    on_shares = np.array([on_lost[slots], on_retired[slots]]) * weight
    spreads = Spreads.of(layer, recovery, on_shares * drawn.ratios)
    wanted = Wanted(np.ones(len(weights)), 2, tranche.stride)
    found = run_kernel(tranche_on_boundaries, spreads, space.covariance, drawn, wanted)
    on_hazard = (found.adjoints * drawn.slopes) @ timeline.exposure(times).T
    on_sums = on_shares * slopes * ratios
    on_recovery = layer.weights * (defaulted @ (on_sums[1] - on_sums[0]))
    return value, (found.pairs, on_hazard, on_recovery, lost, retired), *others


def _on_paths(layer: Layer, space: Space, recovery: NDArray[Any], drawn: Drawn) -> tuple[Any, ...]:
    """With no name held: who has defaulted, the likelihood ratios, and both spreads with their
    slopes. On a kink a slope is the mean of the two sides'."""
    here = drawn.latent[-1]
    there = _STRETCH * here + _SHIFT
    latent = drawn.latent[:-1] + space.covariance[:-1, -1:] * (there - here)
    defaulted = 1.0 * (latent < drawn.thresholds)
    shares, slopes = [], []
    for sizes, low, high in layer.spreads(recovery):
        sums = sizes @ defaulted
        shares.append(np.clip((sums - low) / (high - low), 0, 1))
        past = [
            np.mean([sums > end - _ON_KINK, sums > end + _ON_KINK], axis=0)
            if 0 < end < 1
            else 1 - end
            for end in (low, high)
        ]
        slopes.append((past[0] - past[1]) / (high - low) + 0 * sums)
    ratios = drawn.ratios * _STRETCH * np.exp((here**2 - there**2) / 2)
    return defaulted, ratios, np.array(shares), np.array(slopes)


@functools.cache
def load_kernel() -> None:
    """On a small case, so that compiling is off a run's clock and within reach of Ctrl-C."""
    one, space = np.ones(1), Space(whole_copula(np.eye(1), None), np.ones(1))
    drawn = space.pilot(one, native.WIDTH, np.atleast_2d)
    spreads = Spreads.of(Layer(one, 0.0, 1.0), one / 2, drawn.latent)
    run_kernel(tranche_on_boundaries, spreads, space.covariance, drawn, Wanted(drawn.ratios))
