"""The Greeks that a pathwise derivative gets wrong, which are given as NaN with the reason."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from tape import Estimate

from ..problem import Problem, pair_order
from .copula import Copula

# A hazard this far below an earlier one makes the default time all but jump across its segment.
_STEEPEST_FALL = 1e-3


def flagged(
    greeks: Mapping[str, Estimate], problem: Problem, copula: Copula, conditions: bool
) -> tuple[dict[str, Estimate], list[str]]:
    found, notes = dict(greeks), []

    def flag(key: str, entries: Any) -> None:
        found[key] = found[key] * np.where(entries, np.nan, 1.0)

    if copula.mixing is not None and (tied := copula.tied).any():
        first, second = pair_order(copula.names)
        flag("pairs", tied[first] | tied[second])
        notes.append(
            f"The correlation matrix is singular: {tied.sum()} names are combinations of "
            "each other. This estimator cannot move their pairs, so those Greeks are NaN; "
            'estimator="boundary" gives them.'
        )

    hazard = problem.inputs["hazard"]
    if hazard.min() > _STEEPEST_FALL * hazard.max():
        return found, notes
    in_time = problem.hazard_times < problem.cashflows.edges[-1]
    gaps = (hazard < _STEEPEST_FALL * np.maximum.accumulate(hazard, axis=1)) & in_time
    if gaps.any():
        # Through the Cholesky factor every pair moves that name; when conditioning, so does
        # every hazard.
        flag("hazard", (gaps.any(axis=1, keepdims=True) | conditions) & in_time)
        flag("pairs", True)
        notes.append(
            "A hazard falls to zero or nearly, so that name's default time jumps and a pathwise "
            "Greek would be biased. The Greeks affected are NaN; "
            'estimator="integrated" gives them.'
        )
    if (zero := (hazard == 0) & in_time).any():
        flag("hazard", zero)
        notes.append(
            "No path defaults where a hazard is zero, so the Greeks of those hazards are NaN. "
            "Give them a small positive value to get them."
        )
    return found, notes
