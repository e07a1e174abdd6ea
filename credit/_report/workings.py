"""What `workings` returns."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import NDArray

from credit._model.dates import tenor_label
from credit._report.result import Result
from credit._report.tables import Figure, Tabular
from tape import Estimate

UNITS = {
    "hazard": "per year",
    "survival": "probability",
    "correlation_matrix": "correlation",
    "premium": "money",
    "discount_factor": "factor",
    "no_trigger": "probability",
    "premium_value": "money",
    "protection_value": "money",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Workings(Tabular):
    """The curves, the matrix and the cash flows behind `result`. Amounts are positive.

    dates: when each remaining premium is paid; in years for a swap without a trade date.
    hazard: names × tenors, as bootstrapped. NaN for a name that plays no part.
    survival: names × dates, the chance that the name survives that premium period.
    correlation_matrix: the one that was used, after any repair.
    premium, discount_factor: by date, the amount due if the swap has not triggered, and its factor.
    no_trigger: by date, the chance that the swap has not triggered by the period's end.
    premium_value, protection_value: by date, the present value of each leg in that period. The
        premium includes what accrues at default, and is before the rebate.
    """

    result: Result
    dates: tuple[date | float, ...]
    hazard: NDArray[np.float64]
    survival: NDArray[np.float64]
    correlation_matrix: NDArray[np.float64]
    premium: NDArray[np.float64]
    discount_factor: NDArray[np.float64]
    no_trigger: Estimate
    premium_value: Estimate
    protection_value: Estimate

    def __repr__(self) -> str:
        return f"<Workings of {len(self.result.names)} names over {len(self.dates)} premium dates>"

    def _figures(self) -> Iterator[Figure]:
        result = self.result
        dates = tuple(map(tenor_label, self.dates))
        tenors = tuple(map(tenor_label, result.tenors or ())) or ("",)
        for key, unit in UNITS.items():
            value = getattr(self, key)
            estimate = value if isinstance(value, Estimate) else Estimate(value)
            names = result.names if len(estimate.shape) == 2 else ()
            # In a result's own table, "hazard" is the Greek.
            measure, labels = ("hazard_rate", tenors) if key == "hazard" else (key, dates)
            yield Figure(measure, unit, estimate, names, result._nth, labels)

    def _caption_and_notes(self) -> tuple[str, tuple[str, ...]]:
        return self.result._caption_and_notes()
