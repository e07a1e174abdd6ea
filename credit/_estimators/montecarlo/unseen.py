"""Widen each pathwise figure by the size of the paths that it may have missed.

A name's Greeks rest on the paths in which it triggers, and most of all on those where it does so
near maturity. One such path's size is known beforehand, so no entry's error is left below it.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from tape import Estimate

from ..allowance import UNSEEN_EVENTS, widened
from ..problem import Problem, RankOutcome, pair_order

_FEW_TRIGGERS = 100
_NEGLIGIBLE = 0.25  # of an error; adding this in squares would change it by 3%
_LEAST_HAZARD = 1e-30


def allowing_for_unseen(
    found: RankOutcome, problem: Problem, rank: int, paths: int, width: float, loading: float | None
) -> RankOutcome:
    """`width` is that of the smoothing at maturity, and `loading` the b of a conditional run."""
    hazard, exposure = problem.inputs["hazard"], problem.exposure
    cumulative, chance = hazard @ exposure, UNSEEN_EVENTS / paths
    if np.count_nonzero(cumulative) < rank:
        return found
    loss = 1 - problem.inputs["recovery"]
    exposed = np.ones(len(loss))  # what a unit of each name's loss costs the contract
    if problem.layer is not None:
        exposed = problem.layer.weights / (problem.layer.detachment - problem.layer.attachment)
    loss, triggered = np.minimum(loss * exposed, 1), found.trigger_probability.mean
    if triggered * paths < _FEW_TRIGGERS and (loading is None or triggered == 0):
        found = _bound_legs(found, loss.max(), chance)
    if not found.greeks:
        return found

    # One path's slope in a name's cumulative hazard. No Greek exceeds that of the name's own CDS.
    if loading is None:
        last = hazard[:, np.count_nonzero(exposure) - 1]
        slope = chance / (2 * width * np.maximum(last, _LEAST_HAZARD))
    else:
        chance *= min(1.0, _spread_of_weights(found.trigger_probability, paths) or 1.0)
        slope = chance * 0.4 / (loading * _density_at_threshold(cumulative))
    slope = loss * np.minimum(slope, np.exp(-cumulative) / 2)
    extras = {
        "hazard": slope[:, None] * exposure,
        "recovery": exposed * np.minimum(chance, cumulative / 2),
    }
    greeks = dict(found.greeks)
    thin = {key: extra > _NEGLIGIBLE * greeks[key].stderr for key, extra in extras.items()}
    if thin["hazard"].any():
        by_name = slope * _density_at_threshold(cumulative) * np.exp(cumulative.clip(max=30)) / 2
        first, second = pair_order(len(loss))
        extras["pairs"] = np.minimum(by_name[first], by_name[second])
        thin["pairs"] = extras["pairs"] > _NEGLIGIBLE * greeks["pairs"].stderr
    for key, entries in thin.items():
        greeks[key] = widened(greeks[key], extras[key] * entries)
    return replace(found, greeks=greeks)


def _density_at_threshold(cumulative: NDArray[Any]) -> NDArray[Any]:
    """The slope of the chance of default in the latent normal."""
    survival = np.exp(-cumulative.clip(1e-15, 30))
    return np.exp(-0.5 * ndtri(survival) ** 2) / np.sqrt(2 * np.pi)


def _spread_of_weights(trigger: Estimate, paths: int) -> float:
    """A size for the largest weights of a conditional run: a few times their weighted mean."""
    square = trigger.stderr**2 * paths + trigger.mean**2
    return 3 * square / trigger.mean if trigger.mean > 0 else 0.0


def _bound_legs(found: RankOutcome, loss: float, chance: float) -> RankOutcome:
    """At most, a trigger pays the largest loss and ends all the premiums."""

    def bounded(figure: Estimate, at_trigger: float) -> Estimate:
        return figure + Estimate.from_rules(0.0, chance * (at_trigger - figure.mean))

    return replace(
        found,
        value=bounded(found.value, loss),
        protection=bounded(found.protection, loss),
        annuity=bounded(found.annuity, 0.0),
        trigger_probability=bounded(found.trigger_probability, 1.0),
    )
