"""The distance between two estimators' results, in standard errors."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from credit._report.result import Check, Result
from tape import Estimate

_FALSE_ALARMS = 0.01
_ROUNDING = 1e-12  # of the notional: keeps two exact figures from lying infinitely far apart


def with_check(first: Result, second: Result) -> Result:
    """`first`, with its distance from the independent run `second` and a note on it."""
    ours, theirs = _figures(first), _figures(second)
    floor = _ROUNDING * first.swap.notional
    distance = {key: _distance(ours[key], theirs[key], floor) for key in ours}
    sizes = {key: np.nan_to_num(np.abs(each)) for key, each in distance.items()}
    worst = max(sizes, key=lambda key: sizes[key].max())
    count = max(1, sum(np.count_nonzero(size) for size in sizes.values()))
    freedom = min(first.value.degrees_of_freedom, second.value.degrees_of_freedom)
    threshold = Estimate(0.0, 1.0, freedom).interval(1 - _FALSE_ALARMS / count)[1]
    check = Check(second, distance, float(sizes[worst].max()), threshold)
    verdict = (
        "They agree."
        if check.largest <= threshold
        else "They disagree: raise the paths, and trust neither if the distance grows."
    )
    note = (
        f"Checked with the {second.estimator} estimator: the values lie "
        f"{abs(distance['value']):.1f} standard errors apart. The largest distance is "
        f"{check.largest:.1f}, in {worst}, where chance allows {threshold:.1f} among {count:,} "
        f"figures. {verdict}"
    )
    if skipped := [key for key, each in distance.items() if np.isnan(each).any()]:
        note += f" Entries of {', '.join(skipped)} that are NaN in either were not compared."
    if second.estimator == first.estimator:
        note += " Both runs used the same estimator, so this tests its noise and not its bias."
    return replace(first, check=check, notes=(*first.notes, note))


def _figures(result: Result) -> dict[str, Estimate]:
    legs = {"value": result.value, "protection": result.protection, "annuity": result.annuity}
    return {**legs, **result.greeks}


def _distance(first: Estimate, second: Estimate, floor: float) -> Any:
    return (first.mean - second.mean) / np.maximum(np.hypot(first.stderr, second.stderr), floor)
