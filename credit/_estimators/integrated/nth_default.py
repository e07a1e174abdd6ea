"""The nth-to-default swap as an integrand over the common factors.

With G the probability of a trigger by each time, the swap is worth

    Σ on_trigger × G + Σ on_slope × ∂G/∂threshold − all the premiums.

A name's threshold rises with time, so its term in the second sum is the density of a trigger by
that name. That sum pays each name's own recovery.
"""

from __future__ import annotations

import functools
import math
import statistics
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tape import native

from .copula import Copula, Importance, Points
from .factors import Factors
from .recursion import Payoff, Sums, Work, recursion
from .valuation import Figures, Profile, Rules, Valuation

Wanted = Literal["law", "slopes", "greeks"]


@dataclass(frozen=True)
class NthDefault:
    """The ranks that share one recursion. Greeks need there to be only one."""

    copula: Copula
    ranks: tuple[int, ...]

    @property
    def order(self) -> int:
        """The recursion counts defaults or survivors, whichever needs the shorter polynomials."""
        return min(max(self.ranks), self.copula.names + 1 - min(self.ranks))

    def under(self, copula: Copula) -> NthDefault:
        return replace(self, copula=copula)

    def seconds_per_point(self, pairs: bool = True) -> float:
        names = self.copula.names
        return 1e-9 * names * (2.0 + self.order * (0.4 + pairs * 0.03 * names))

    def width(self) -> float:
        names = self.copula.names
        share = min((rank / (names + 1) for rank in self.ranks), key=lambda x: abs(x - 0.5))
        normal = statistics.NormalDist()
        return math.sqrt(share * (1 - share) / (names + 2)) / normal.pdf(normal.inv_cdf(share))

    def pricer(
        self, valuation: Valuation, level: int, importance: Importance, negligible: float
    ) -> tuple[Any, ...]:
        legs = valuation.once(_legs, level, self.copula.freedom)
        wanted: Wanted = "greeks" if valuation.greeks else "law"
        pricer = functools.partial(default_recursion, self, importance, negligible, wanted)
        return pricer, valuation.pairs, legs.thresholds, legs.on_trigger, legs.on_slope

    def figures(self, valuation: Valuation, level: int, means: tuple[Any, ...]) -> Figures:
        legs = valuation.once(_legs, level, self.copula.freedom)
        value, trigger, by_name = means
        can_default = (valuation.curves(level).cumulative.value > 0).sum(axis=1)
        trigger = trigger * (can_default >= np.array(self.ranks)[:, None])
        return {
            "value": value - legs.all_premiums,
            "protection": trigger @ legs.protection + by_name,
            "annuity": trigger @ legs.annuity[:-1] + legs.annuity[-1],
            "trigger_probability": trigger[..., -1],
        }

    def profile(self, valuation: Valuation, level: int, rules: Rules) -> Profile:
        legs = valuation.once(_legs, level, self.copula.freedom)
        on_trigger, on_slope = legs.on_trigger.value, legs.on_slope.value
        middle = replace(self, ranks=(statistics.median_low(self.ranks),))
        plain = Importance.none(len(on_trigger))
        pricer = functools.partial(default_recursion, middle, plain, 0.0, "slopes")
        arguments = np.zeros(0), legs.thresholds.value, on_trigger, 0 * on_slope
        mean = valuation.expectation(middle, len(on_trigger), pricer, *arguments)
        _, trigger, _, slopes = mean.quadrature(rules)
        edge = (slopes * legs.slopes * valuation.curves(level).cumulative.value).sum(axis=2)
        stake = np.abs(on_trigger) * trigger[0, 0] + 3 * np.abs(on_slope * slopes[0]).sum(axis=1)
        return Profile(trigger[:, 0], edge, stake)


def default_recursion(
    swap: NthDefault,
    importance: Importance,
    negligible: float,
    wanted: Wanted,
    z: NDArray[Any],
    weights: NDArray[Any],
    pairs: NDArray[Any],
    thresholds: NDArray[Any],
    on_trigger: NDArray[Any],
    on_slope: NDArray[Any],
) -> tuple[Any, ...]:
    """Both sums by rank and their adjoints, then G and the second sum alone.

    The correlations in `pairs` act through the copula's loadings. By Plackett's identity, the
    derivative in one is the second derivative in the means of its two names.
    """
    (times, names), order, ranks = thresholds.shape, swap.order, np.array(swap.ranks)
    sign, rows = 1.0 if order == max(swap.ranks) else -1.0, 1 + bool(on_slope.any())
    thresholds, on_slope = np.ascontiguousarray(thresholds), np.ascontiguousarray(on_slope)
    cutoff = math.inf if wanted == "law" else negligible
    payoff = Payoff(sign, thresholds, sign * on_trigger, on_slope, cutoff)
    slopes, adjoints = np.zeros((2, times, names))
    sums = Sums(np.zeros((2, times, order + 1)), slopes, adjoints, np.zeros(len(pairs)))
    points = Points.of(swap.copula, importance, z, weights)
    recursion(points, payoff, Work.of(names, rows, order), sums)

    if sign > 0:
        trigger, tangent = sums.counts[..., ::-1].cumsum(axis=2)[..., order - ranks]
    else:  # the nth default is a count of survivors that falls short
        trigger, tangent = sums.counts.cumsum(axis=2)[..., names - ranks]
    by_name = sign * tangent.sum(axis=0)
    value = (on_trigger[:, None] * trigger).sum(axis=0) + by_name
    if wanted != "greeks":
        return value, None, trigger.T, by_name, *[sums.slopes] * (wanted == "slopes")
    on_thresholds = sign * sums.adjoints if rows == 2 else on_trigger[:, None] * sums.slopes
    return value, (sums.pairs, on_thresholds, trigger[:, 0], sums.slopes), trigger.T, by_name


@functools.cache
def load_kernel() -> None:
    """On a small case, so that compiling is off a run's clock and within reach of Ctrl-C."""
    one, swap = (
        np.ones((1, 1)),
        NthDefault(Copula(Factors(np.zeros((1, 1)), np.ones(1)), None), (1,)),
    )
    z, weights = np.zeros((1, native.WIDTH)), np.ones(native.WIDTH)
    default_recursion(swap, Importance.none(1), 0.0, "law", z, weights, one[0], one, one[0], one)


class _Legs(NamedTuple):
    thresholds: Any
    slopes: NDArray[Any]  # of the thresholds in the cumulative hazards
    on_trigger: Any
    on_slope: Any
    all_premiums: Any
    protection: NDArray[Any]  # the legs' own weights on G, which need no Greeks
    annuity: NDArray[Any]


def _legs(valuation: Valuation, level: int, freedom: float | None) -> _Legs:
    market, (grid, discount, cumulative) = valuation.market, valuation.curves(level)
    thresholds, slopes = replace(valuation.copula, freedom=freedom).thresholds(cumulative)
    # Every trigger pays a middling recovery through G, and only each name's difference from it
    # through the densities. With equal recoveries that halves the recursion's work.
    low, high = market.recovery.value.min(), market.recovery.value.max()
    middle, hazard, discounts = (low + high) / 2, market.hazard, discount
    if low == high:  # the densities are then multiplied by zero, so no sweep need go through them
        hazard, discounts, slopes = hazard.value, discount.value, slopes.value
    protection = (1 - middle) * grid.protection
    intensity = hazard[:, grid.segments] * (grid.density @ discounts)
    return _Legs(
        thresholds,
        slopes if low == high else slopes.value,
        on_trigger=(protection - grid.premium[:-1]) @ discount,
        on_slope=(intensity @ grid.placement).T * slopes * (middle - market.recovery),
        all_premiums=grid.premium[-1] @ discount,
        protection=protection @ discount.value,
        annuity=grid.annuity @ discount.value,
    )
