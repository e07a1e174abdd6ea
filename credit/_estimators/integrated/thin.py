"""Widen the errors of the Greeks that few sampled points carry.

A name with little noise of its own, or a very safe one, is on the edge of default at few points. A
sample that met too few of them gives a Greek that is too small, with an error to match. Its
relative error still shows that it is thin. So that is applied to the size which the Greek should
have, as a one-factor model tells it, and not only to the size that the sample found.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tape import Estimate

from ..allowance import widened
from ..problem import Problem, pair_order
from .copula import Copula
from .valuation import LEGS

# Relative errors. Below the first, enough points carry a Greek for its bins to be trusted. The
# second is about how well the one-factor model knows a size.
_SOUND, _ROUGH = 0.04, 0.35
_SOUND_TRIGGER = 0.02  # the same as the first, for the chance of a trigger
_POOLED_SHARE = 0.7  # a pair's own error falls below this share of its like by ill luck alone
_REMOTE = 3.5  # a name that gets e to the minus this of a typical name's points has too few


def remote_names(problem: Problem, copula: Copula) -> NDArray[Any]:
    """The names that are so much safer than the rest that few points come near their default.

    The share of the points that do falls as exp(−a² c / (1 + c)), with a the name's threshold and
    c the variance that it shares. The points are aimed at the typical name.
    """
    cumulative = problem.inputs["hazard"] @ problem.exposure
    if not (at_risk := cumulative > 0).any():
        return at_risk
    levels = replace(copula, freedom=None).levels(cumulative)[0].clip(max=0)
    # A t copula's scale is shared too, which counts about as halving each name's own variance.
    shared = 1 - copula.factors.noise**2 / (1 if copula.freedom is None else 2)
    remoteness = levels**2 * shared / (1 + shared)
    return at_risk & (remoteness > np.median(remoteness[at_risk]) + _REMOTE)


def allowing_for_thin(
    found: dict[str, Estimate], rough: dict[str, NDArray[Any]], remote: NDArray[Any]
) -> dict[str, Estimate]:
    """`rough` has the sizes of the hazard, recovery and correlation Greeks."""
    # A recovery Greek sums terms of one sign, so its error is large only where the points are few.
    by_name = _relative_error(found["recovery"])
    # All of a remote name's Greeks miss the same points, so none tells how thin the others are.
    lost = remote & (by_name > _SOUND)
    by_name[lost] = 1.0
    shares = {"recovery": by_name, "hazard": by_name[:, None]}
    if (names := len(by_name)) > 1:
        first, second = pair_order(names)
        logs = np.log(_relative_error(found["pairs"]))
        rows = (np.bincount(first, logs, names) + np.bincount(second, logs, names)) / (names - 1)
        shares["pairs"] = _POOLED_SHARE * np.exp(rows[first] + rows[second] - rows.mean())
        shares["pairs"][lost[first] | lost[second]] = 1.0
    wider = dict(found)
    for key, share in shares.items():
        size = np.maximum(np.abs(rough[key]), np.abs(found[key].mean) * (share >= 1))
        floor = np.where(share > _SOUND, np.minimum(share, _ROUGH), 0.0) * size
        wider[key] = widened(found[key], np.sqrt(np.maximum(floor**2 - found[key].stderr ** 2, 0)))
    return wider


def has_thin_trigger(found: dict[str, Estimate]) -> bool:
    """Whether a run with Greeks met the trigger at few points, as it does at a remote rank."""
    trigger = found["trigger_probability"]
    return "hazard" in found and bool(np.any(trigger.stderr > _SOUND_TRIGGER * trigger.mean))


def allowing_for_thin_trigger(found: dict[str, Estimate]) -> dict[str, Estimate]:
    """The points that the trigger lacks are missing from every Greek, whatever its own bins say."""
    share = _relative_error(found["trigger_probability"]).max()
    return {
        key: each if key in LEGS else widened(each, share * np.abs(each.mean))
        for key, each in found.items()
    }


def pair_density_ratios(
    levels: NDArray[Any], correlation: NDArray[Any], loadings: NDArray[Any]
) -> NDArray[Any]:
    """How much likelier each pair is to be at its thresholds than one factor would have it."""
    first, second = pair_order(len(levels))
    squares, product = levels[first] ** 2 + levels[second] ** 2, levels[first] * levels[second]

    def log_density(rho: NDArray[Any]) -> NDArray[Any]:
        return (rho * product - squares / 2) / (1 - rho**2) - np.log1p(-(rho**2)) / 2

    logs = log_density(correlation[first, second]) - log_density(loadings[first] * loadings[second])
    return np.exp(logs.clip(-5, 5))


def _relative_error(greek: Estimate) -> NDArray[Any]:
    """At most 1, which it is where no point reached the Greek."""
    error = greek.stderr + 1e-300
    return np.maximum(error / np.maximum(np.abs(greek.mean), error), 1e-12)
