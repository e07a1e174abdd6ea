"""The tranche as an integrand over the common factors.

With F the expected share of the tranche that is lost by each time, and G the share that
recoveries have retired, the tranche is worth

    Σ on_lost × F + Σ on_retired × G − all the premiums.

Each of F and G is a call spread on a sum over the defaulted names, so one recursion serves both.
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

from ..problem import Layer, Problem
from .copula import Copula, Importance, Points
from .factors import Factors
from .ladder import Ladder, kinks_within_reach, ladder
from .loss_recursion import JUMP, SIZE, SLOPE, Sums, Times, Work, loss_recursion
from .valuation import Figures, Profile, Rules, Valuation

Wanted = Literal["law", "slopes", "greeks"]
_MANY = 30_000  # moves of a ladder
_SMOOTHER = 1.2  # than a rank's step, since a kink is the integral of one


@dataclass(frozen=True, eq=False)
class TrancheLoss:
    copula: Copula
    layer: Layer
    recovery: NDArray[Any]
    hazard: NDArray[Any]
    ranks: tuple[int, ...] = (1,)  # a tranche has one set of figures

    @classmethod
    def of(cls, copula: Copula, problem: Problem) -> TrancheLoss:
        assert problem.layer is not None
        return cls(copula, problem.layer, problem.inputs["recovery"], problem.inputs["hazard"])

    @functools.cached_property
    def ladders(self) -> list[Ladder]:
        keys = np.column_stack([self.copula.factors.loadings[:, :2].round(6), self.hazard])
        return [ladder(*each, self.layer.units, keys) for each in self.layer.spreads(self.recovery)]

    @property
    def has_many_levels(self) -> bool:
        """Whether unequal sizes leave time for so few sampled points that paths do better."""
        return any(x.alike < self.copula.names and x.targets.size > _MANY for x in self.ladders)

    def under(self, copula: Copula) -> TrancheLoss:
        return replace(self, copula=copula)

    def seconds_per_point(self, pairs: bool = True) -> float:
        return self._costs[pairs * (1 + self.layer.pairs)]

    @functools.cached_property
    def _costs(self) -> tuple[float, float, float]:
        return costs(self.ladders)

    def width(self) -> float:
        return self._width

    @functools.cached_property
    def _width(self) -> float:
        """That of the sharpest kink, as if it were a rank among so many names of equal size."""
        normal, widths = statistics.NormalDist(), [1.0]
        for sizes, low, high in self.layer.spreads(self.recovery):
            for kink in kinks_within_reach(sizes, low, high):
                names = sizes.sum() ** 2 / np.square(sizes).sum()
                share = (names * kink / sizes.sum() + 0.5) / (names + 1)
                deviation = math.sqrt(share * (1 - share) / (names + 2))
                widths.append(deviation / normal.pdf(normal.inv_cdf(share)))
        return _SMOOTHER * min(widths)

    def pricer(
        self, valuation: Valuation, level: int, importance: Importance, negligible: float
    ) -> tuple[Any, ...]:
        legs = valuation.once(_legs, level, self.copula.freedom)
        wanted: Wanted = "greeks" if valuation.greeks else "law"
        pricer = functools.partial(tranche_recursion, self, importance, negligible, wanted)
        recovery = valuation.market.recovery
        return pricer, valuation.pairs, legs.thresholds, recovery, legs.on_lost, legs.on_retired

    def figures(self, valuation: Valuation, level: int, means: tuple[Any, ...]) -> Figures:
        legs = valuation.once(_legs, level, self.copula.freedom)
        value, lost, retired, touched, *jumps = means
        figures = {
            "value": value - legs.all_premiums,
            "protection": lost @ legs.protection,
            "annuity": (lost + retired) @ legs.annuity[:-1] + legs.annuity[-1],
            "trigger_probability": touched,
        }
        if valuation.greeks:
            # What a default takes at once is paid now, and not over the life of the tranche.
            flows = valuation.problem.cashflows
            saved = legs.all_premiums.value - flows.spread[0] * flows.accrued[0]
            lost, retired = self.layer.at_once(self.recovery)
            figures["jump"] = jumps[0] + lost + (lost + retired) * saved
        return figures

    def profile(self, valuation: Valuation, level: int, rules: Rules) -> Profile:
        legs = valuation.once(_legs, level, self.copula.freedom)
        on_lost, on_retired = legs.on_lost.value, legs.on_retired.value
        plain = Importance.none(len(on_lost))
        pricer = functools.partial(tranche_recursion, self, plain, 0.0, "slopes")
        arguments = np.zeros(0), legs.thresholds.value, self.recovery, on_lost, on_retired
        mean = valuation.expectation(self, len(on_lost), pricer, *arguments)
        _, lost, retired, _, by_name = mean.quadrature(rules)
        # The two legs count by their weights in the value, so that the larger steers the points.
        parts = np.array([np.abs(on_lost).sum(), np.abs(on_retired).sum() + 1e-6])
        slopes = np.einsum("l,bltn->btn", parts, by_name[..., SLOPE])
        edge = (slopes * legs.slopes * valuation.curves(level).cumulative.value).sum(axis=2)
        stake = np.abs(on_lost) * lost[0, 0] + np.abs(on_retired) * retired[0, 0]
        # Amortisation and jumps to default can be likely where a loss is remote. Points aimed at
        # the loss alone would miss them, so each has a say, unless it is the rarer.
        jumps = by_name[..., JUMP].sum(axis=(1, 3))
        least = np.maximum(lost[0, 0], 1e-300)
        says = (1, lost[:, 0]), (2, retired[:, 0]), (1, jumps)
        inside = np.sum([say * mass / np.maximum(mass[0], least) for say, mass in says], axis=0)
        return Profile(inside, edge, stake)


def costs(ladders: list[Ladder]) -> tuple[float, float, float]:
    """Rough seconds for one point at one time: of the value, with its Greeks, and with pairs."""
    value, greeks, pairs = 1.0, 0.0, 0.0
    for each in ladders:
        if moves := each.targets.size:
            value += 2.0 * len(each.order) + 0.3 * moves
            greeks += 1.0 * moves
        if each.bends.any():  # a name past those that are alike goes over all the earlier moves
            earlier = each.starts[each.alike : -1].sum() * each.targets.shape[1]
            pairs += 0.3 * moves + 0.4 * each.alike**2 + 0.25 * earlier
    return 1e-9 * value, 1e-9 * (value + greeks), 1e-9 * (value + greeks + pairs)


def tranche_recursion(
    tranche: TrancheLoss,
    importance: Importance,
    negligible: float,
    wanted: Wanted,
    z: NDArray[Any],
    weights: NDArray[Any],
    pairs: NDArray[Any],
    thresholds: NDArray[Any],
    recovery: NDArray[Any],
    on_lost: NDArray[Any],
    on_retired: NDArray[Any],
) -> tuple[Any, ...]:
    """Both sums and their adjoints; then F, G, the chance of a loss, and the jumps or `by_name`.

    The correlations in `pairs` act through the copula's loadings, and `recovery` through the
    ladders. By Plackett's identity, the derivative in a correlation is the second derivative in
    the means of its two names.
    """
    (times, names), on_payoff = thresholds.shape, np.array([on_lost, on_retired])
    payoff, touched, mass = np.zeros((3, 2, times))
    by_name, on_pairs = np.zeros((2, times * (wanted != "law"), names, 3)), np.zeros(len(pairs))
    points = Points.of(tranche.copula, importance, z, weights)
    wanted_pairs = on_pairs if tranche.layer.pairs else on_pairs[:0]
    for leg, steps in enumerate(tranche.ladders):
        if len(steps.sources):
            when = Times(np.ascontiguousarray(thresholds), on_payoff[leg], negligible)
            sums = Sums(payoff[leg], touched[leg], mass[leg], by_name[leg], wanted_pairs)
            loss_recursion(points, when, steps, Work.of(steps, wanted != "law"), sums)

    value, others = np.array([np.vdot(on_payoff, payoff)]), (*payoff[:, None], touched[0, -1:])
    if wanted != "greeks":
        return value, None, *others, *[by_name] * (wanted == "slopes")
    weighted = by_name * on_payoff[:, :, None, None]
    on_thresholds, by_leg = weighted[..., SLOPE].sum(axis=0), weighted.sum(axis=1)
    on_recovery = tranche.layer.weights * (by_leg[1, :, SIZE] - by_leg[0, :, SIZE])
    adjoints = on_pairs, on_thresholds, on_recovery, *payoff
    # What a default takes at once is known exactly, and would only add the weights' noise here.
    at_once = (on_payoff * mass).sum(axis=1) @ tranche.layer.at_once(recovery)
    return value, adjoints, *others, by_leg[..., JUMP].sum(axis=0) - at_once


@functools.cache
def load_kernel() -> None:
    """On a small case, so that compiling is off a run's clock and within reach of Ctrl-C."""
    one, copula = np.ones(1), Copula(Factors(np.zeros((1, 1)), np.ones(1)), None)
    tranche = TrancheLoss(copula, Layer(one, 0.0, 1.0), one / 2, one[None])
    z, weights = np.zeros((1, native.WIDTH)), np.ones(native.WIDTH)
    arguments = one[:0], one[None], one / 2, one, one
    tranche_recursion(tranche, Importance.none(1), 0.0, "law", z, weights, *arguments)


class _Legs(NamedTuple):
    thresholds: Any
    slopes: NDArray[Any]  # of the thresholds in the cumulative hazards
    on_lost: Any
    on_retired: Any
    all_premiums: Any
    protection: NDArray[Any]  # the legs' own weights, which need no Greeks
    annuity: NDArray[Any]


def _legs(valuation: Valuation, level: int, freedom: float | None) -> _Legs:
    grid, discount, cumulative = valuation.curves(level)
    thresholds, slopes = replace(valuation.copula, freedom=freedom).thresholds(cumulative)
    on_retired = -grid.premium[:-1] @ discount
    return _Legs(
        thresholds,
        slopes.value,
        on_lost=grid.protection @ discount + on_retired,
        on_retired=on_retired,
        all_premiums=grid.premium[-1] @ discount,
        protection=grid.protection @ discount.value,
        annuity=grid.annuity @ discount.value,
    )
