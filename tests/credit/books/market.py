"""A small market, and trades on parts of it."""

from datetime import date

import numpy as np

import credit

TODAY = date(2026, 3, 2)
SPREADS = {
    "Alder": {"3Y": 0.009, "5Y": 0.012},
    "Birch": {"3Y": 0.030, "5Y": 0.035},
    "Cedar": {"5Y": 0.020},
    "Dogwood": {"3Y": 0.010, "5Y": 0.015},
    "Elm": {"3Y": 0.005, "5Y": 0.008},
}
RECOVERY = dict(zip(SPREADS, (0.4, 0.25, 0.4, 0.35, 0.4), strict=True))
BASKET = credit.Basket.from_spreads(SPREADS, RECOVERY, 0.3)
MATRIX = np.array(
    [
        [1.0, 0.5, 0.2, 0.1, 0.3],
        [0.5, 1.0, 0.1, 0.4, 0.2],
        [0.2, 0.1, 1.0, 0.45, 0.1],
        [0.1, 0.4, 0.45, 1.0, 0.5],
        [0.3, 0.2, 0.1, 0.5, 1.0],
    ]
)


def trades(**terms):
    return {
        "first": credit.NthToDefault(
            1, "5Y", 0.04, notional=5e6, names=["Cedar", "Alder", "Birch"], **terms
        ),
        "second": credit.NthToDefault(2, "3Y", 0.01, notional=8e6, side="seller", **terms),
        "hedge": credit.CDS("5Y", 0.05, notional=2e6, side="seller", name="Birch", **terms),
    }
