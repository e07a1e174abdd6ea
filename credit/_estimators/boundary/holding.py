"""Derivatives of an expected payoff in the names' thresholds, by holding names on them.

Name i has defaulted if its latent variable Zᵢ is below xᵢ. For a payoff f of who has defaulted,
with Δᵢ f its change when name i defaults,

    ∂E[f]/∂xᵢ     = φ(xᵢ) E[Δᵢ f | Zᵢ = xᵢ],
    ∂²E[f]/∂xᵢ∂xⱼ = φ₂(xᵢ, xⱼ; ρᵢⱼ) E[Δᵢ Δⱼ f | Zᵢ = xᵢ, Zⱼ = xⱼ],

and the second is also the derivative in ρᵢⱼ. A path is conditioned on Zᵢ = xᵢ by moving every name
by its regression on Zᵢ. That is one step of a Cholesky factorisation, and needs no inverse.

A contract that pays by which name defaults is worth E[f] + Σ vᵢ ∂E[f]/∂xᵢ. Each of its Greeks
then holds one name more, so a pair's Greek draws a third name at random.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tape import native
from tape.native import total

from .points import Drawn

_LEAST_VARIANCE = 1e-15  # what rounding could leave of a variance that is all but zero
_NORMAL_PEAK = 1 / math.sqrt(2 * math.pi)
_SECONDS_ON_PAIRS = 2e-5  # at each point, unless the longest stride takes more
_LONGEST_STRIDE = 32
_GOLDEN = (math.sqrt(5) - 1) / 2


class Paths(NamedTuple):
    """A batch of points. Arrays of lanes have a row for each name and a column for each block.

    After the names comes one more normal variable, the line. It is conditioned as they are, so
    that a contract can integrate along it exactly.
    """

    covariance: Any  # of the names and the line
    latent: Any
    thresholds: Any
    weights: Any  # of f at each point
    payouts: Any  # v, or no rows if there are none
    drifts: Any  # how far each threshold moves in the shortest time that the points resolve
    draws: Any  # for each block a uniform number, which picks the third names
    depth: int  # how many names to hold for the Greeks of E[f]: 0, 1 or 2
    stride: int  # each pair uses one in so many blocks


class Wanted(NamedTuple):
    """The contract's part of `Paths`, in plain arrays."""

    weights: NDArray[Any]
    depth: int = 0
    stride: int = 1
    payouts: NDArray[Any] = np.zeros((0, 0))
    drifts: NDArray[Any] = np.zeros((0, 0))
    draws: NDArray[Any] = np.zeros(0)


class Slopes(NamedTuple):
    """What the kernel writes, and for the pairs adds to. Only the last two have the weights."""

    mean: Any  # E[f] at each point
    by_name: Any  # ∂E[f]/∂x
    adjoints: Any  # the whole payoff's derivative in x
    pairs: Any  # and in each correlation, summed over the points


class Held(NamedTuple):
    """One block, with a first axis for the number of names held."""

    names: Any  # which name was held last, or −1
    loads: Any  # each variable's covariance with that name's standardised residual
    variances: Any
    on_line: Any  # each variable's covariance with the line
    margins: Any  # threshold less latent variable, before the last name was held
    moves: Any  # the move in that residual which put it on its threshold
    scores: Any  # where that threshold lies, in standard deviations
    densities: Any  # of all the held names at their thresholds
    factors: Any  # what multiplies the density in the whole payoff
    gaps: Any  # threshold less conditional mean
    payouts: Any  # these two are also less their regressions on the held names
    drifts: Any
    chances: Any  # of each name to be drawn third

    @classmethod
    def of(cls, names: int) -> Held:
        loads, variances, on_line = np.zeros((3, 4, names + 1))
        margins, gaps, payouts, drifts = native.scratch(4, 4, names + 1)
        moves, scores, densities, factors = native.scratch(4, 4)
        by_name = np.full(4, -1), loads, variances, on_line, margins
        return cls(*by_name, moves, scores, densities, factors, gaps, payouts, drifts, loads[0] + 0)


def run_kernel(
    kernel: Any, contract: Any, covariance: NDArray[Any], drawn: Drawn, wanted: Wanted
) -> Slopes:
    """The results of a `holding_kernel`, as plain arrays."""
    names, points = drawn.thresholds.shape
    paths = Paths(
        covariance=covariance,
        latent=native.lanes(drawn.latent),
        thresholds=native.lanes(drawn.thresholds),
        weights=native.lanes(wanted.weights),
        payouts=native.lanes(wanted.payouts),
        drifts=native.lanes(wanted.drifts),
        draws=wanted.draws,
        depth=wanted.depth,
        stride=min(wanted.stride, points // native.WIDTH),
    )
    pairs = np.zeros(names * (names - 1) // 2 * (wanted.depth == 2))
    mean, (by_name, adjoints) = np.zeros(points), np.zeros((2, names, points))
    in_lanes = Slopes(native.lanes(mean), native.lanes(by_name), native.lanes(adjoints), pairs)
    kernel(contract, paths, Held.of(names), in_lanes)
    return Slopes(mean, by_name, adjoints, pairs)


def cost(names: int, depth: int, each: float, each_pair: float) -> tuple[float, int]:
    """The rough seconds at each point, and the stride of the pairs that keeps them down.

    `each` is the time of a contract's `change`, and `each_pair` that of all that a pair needs.
    """
    pairs = (depth == 2) * names**2 / 2 * each_pair
    stride = min(2 ** math.ceil(math.log2(max(pairs / _SECONDS_ON_PAIRS, 1))), _LONGEST_STRIDE)
    return 8e-8 * names + each * (1 + names * (depth > 0)) + pairs / stride, stride


def margin(held: Held, depth: int, name: int) -> Any:
    """Positive where a name has defaulted, given that `depth` others are held."""
    return held.margins[depth, name] - held.loads[depth, name] * held.moves[depth]


def place_on_line(held: Held, depth: int) -> tuple[Any, float]:
    """The path's own place on the line, as a standard normal, and the line's deviation."""
    line = held.loads.shape[1] - 1
    deviation = math.sqrt(max(held.variances[depth, line], _LEAST_VARIANCE))
    residual = -margin(held, depth, line)
    for each in range(1, depth + 1):
        residual -= held.loads[each, line] * held.scores[each]
    return residual * (1 / deviation), deviation


def is_held(held: Held, depth: int, name: int) -> Any:
    return (
        (depth > 0 and name == held.names[1])
        or (depth > 1 and name == held.names[2])
        or (depth > 2 and name == held.names[3])
    )


def holding_kernel(change: Callable[[Any, Held, int, int], Any]) -> Any:
    """The kernel `(contract, paths, held, slopes)` of a contract's `change`.

    `change(contract, held, depth, block)` is Δ…Δ f in the `depth` names that are held, on one
    block of paths, or its mean along the line. With none held it is f.
    """

    def hold_names(contract: Any, paths: Paths, held: Held, slopes: Slopes) -> None:
        # One loop walks the sets of held names depth first. Nested loops would each inline
        # `change`, and take four times as long to compile.
        for block in range(len(paths.weights)):
            _enter(paths, held, block)
            depth = 0
            while True:
                found = held.densities[depth] * change(contract, held, depth, block)
                _record(paths, held, slopes, depth, block, found)
                depth, name = _next_name(paths, held, depth, block)
                if depth == 0:
                    break
                _hold(paths, held, depth, name)

    hold_names.__name__ = f"hold_for_{change.__name__}"
    return native.kernel(hold_names)


def _next_name(paths: Paths, held: Held, depth: int, block: int) -> tuple[int, int]:
    """The depth at which to hold a name next, and that name. A depth of 0 ends the block."""
    names, first, second = len(paths.thresholds), held.names[1], held.names[2]
    if depth < paths.depth or (depth == 2 and len(paths.payouts) > 0):
        _settle(paths, held, depth)
        if depth == 0:
            return 1, 0
        if depth == 1:
            # Each stretch of blocks, which is an even sample by itself, takes some of the pairs.
            turn = block * paths.stride // len(paths.weights)
            second = first + 1 + (turn + first) % paths.stride
            if second < names:
                return 2, second
        else:
            draw = paths.draws[block] + _pair(paths, held) * _GOLDEN
            third = _draw_third(paths, held, draw - math.floor(draw))
            if third >= 0:
                return 3, third
    if depth >= 2 and second + paths.stride < names:
        return 2, second + paths.stride
    return (1, first + 1) if depth >= 1 and first + 1 < names else (0, 0)


def _record(paths: Paths, held: Held, slopes: Slopes, depth: int, block: int, found: Any) -> None:
    """`found` is the derivative of E[f] in the held names' thresholds."""
    first, second, third = held.names[1], held.names[2], held.names[3]
    if depth == 0:
        slopes.mean[block] = found
    elif depth == 1:
        slopes.by_name[first, block] = found
        slopes.adjoints[first, block] += found * held.factors[1]
    elif depth == 2:
        found *= paths.stride
        slopes.pairs[_pair(paths, held)] += total(found * held.factors[2])
        if len(paths.payouts):
            rho, payouts = paths.covariance[first, second], held.payouts[0]
            slopes.adjoints[first, block] += found * (payouts[second] - rho * payouts[first])
            slopes.adjoints[second, block] += found * (payouts[first] - rho * payouts[second])
    else:
        size = total(found * held.payouts[2, third]) / held.chances[third]
        slopes.pairs[_pair(paths, held)] += paths.stride * size


def _pair(paths: Paths, held: Held) -> Any:
    first, second = held.names[1], held.names[2]
    return first * (2 * len(paths.thresholds) - first - 3) // 2 + second - 1


def _enter(paths: Paths, held: Held, block: int) -> None:
    names = len(paths.thresholds)
    held.moves[0], held.densities[0], held.factors[0] = 0.0, 1.0, paths.weights[block]
    held.margins[0, names] = -paths.latent[names, block]
    for name in range(names + 1):
        held.variances[0, name] = paths.covariance[name, name]
        held.on_line[0, name] = paths.covariance[names, name]
    for name in range(names):
        held.gaps[0, name] = paths.thresholds[name, block]
        held.margins[0, name] = held.gaps[0, name] - paths.latent[name, block]
    for name in range(len(paths.payouts)):
        held.payouts[0, name] = paths.payouts[name, block]
        held.drifts[0, name] = paths.drifts[name, block]


def _hold(paths: Paths, held: Held, depth: int, name: int) -> None:
    """Put one more name on its threshold. The depth before this one must be settled."""
    before, line = depth - 1, len(paths.thresholds)
    deviation = math.sqrt(max(held.variances[before, name], _LEAST_VARIANCE))
    loads, first, second, inverse = held.loads[depth], held.loads[1], held.loads[2], 1 / deviation
    for other in range(line + 1):
        load = paths.covariance[name, other]
        if depth > 1:
            load -= first[name] * first[other]
        if depth > 2:
            load -= second[name] * second[other]
        loads[other] = load * inverse
    for other in range(line + 1):
        held.variances[depth, other] = held.variances[before, other] - loads[other] * loads[other]
        held.on_line[depth, other] = held.on_line[before, other] - loads[other] * loads[line]
    gap, sharpness = held.gaps[before, name], _sharpness(paths, held, before, name)
    score = gap * sharpness
    held.names[depth], held.scores[depth] = name, score
    held.moves[depth] = score - (gap - held.margins[depth, name]) * inverse
    held.densities[depth] = held.densities[before] * sharpness * _bell(score)
    held.factors[depth] = held.factors[before]
    if len(paths.payouts):
        held.factors[depth] -= score * sharpness * held.payouts[before, name]


def _settle(paths: Paths, held: Held, depth: int) -> None:
    """Carry the last name that was held over to all the others, so that another can be held."""
    loads, names = held.loads[depth], len(paths.thresholds)
    for name in range(names + 1):
        held.margins[depth + 1, name] = margin(held, depth, name)
    if depth == 0:
        return
    before, last = depth - 1, held.names[depth]
    for name in range(names):
        held.gaps[depth, name] = held.gaps[before, name] - loads[name] * held.scores[depth]
    if len(paths.payouts):
        inverse = 1 / math.sqrt(max(held.variances[before, last], _LEAST_VARIANCE))
        payout, drift = held.payouts[before, last] * inverse, held.drifts[before, last] * inverse
        for name in range(names):
            held.payouts[depth, name] = held.payouts[before, name] - loads[name] * payout
            held.drifts[depth, name] = held.drifts[before, name] - loads[name] * drift


def _sharpness(paths: Paths, held: Held, depth: int, name: int) -> Any:
    """The reciprocal of a name's standard deviation, given the held names.

    A name that they all but determine meets its threshold at one instant, if the curves cross.
    No point would land there, so its density is spread over the time that the points resolve.
    """
    deviation = math.sqrt(max(held.variances[depth, name], _LEAST_VARIANCE))
    if len(paths.payouts):
        return 1.0 / max(deviation, abs(held.drifts[depth, name]))
    return 1.0 / deviation


def _bell(score: Any) -> Any:
    """The normal density, kept clear of the slow subnormal numbers even in a product of three.

    Past 20 deviations it is exactly zero, so that a name that cannot trigger has no Greek.
    """
    return _NORMAL_PEAK * max(math.exp(-0.5 * min(score * score, 400.0)) - 2e-87, 0.0)


def _draw_third(paths: Paths, held: Held, draw: float) -> int:
    """A name, drawn by its density and its payout given the pair; −1 if none has any."""
    names, whole = len(held.chances) - 1, 0.0
    for name in range(names):
        held.chances[name] = 0.0
        if not is_held(held, 2, name):
            sharpness = _sharpness(paths, held, 2, name)
            size = abs(held.payouts[2, name]) * sharpness * held.densities[2]
            held.chances[name] = total(size * _bell(held.gaps[2, name] * sharpness))
            whole += held.chances[name]
    left = draw * whole
    for name in range(names):
        left -= held.chances[name]
        if left < 0:
            held.chances[name] /= whole
            return name
    return -1
