"""Premium periods as times: by year fractions, or by the ISDA standard dates."""

from __future__ import annotations

import functools
import math
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from credit._errors import InputError
from credit._model import dates
from credit._model.checks import MAX_PERIODS, MAX_YEARS, check_count, frozen
from credit._model.dates import DAY, DAYS_IN_YEAR, Tenor

_ACCRUAL_DAYS_IN_YEAR = 360
_SETTLEMENT_DAYS = 3
_MOST_SCHEDULES_KEPT = 64


@dataclass(frozen=True)
class Schedule:
    """The periods still to be paid, in years from the valuation date.

    Period k pays `fraction[k]` at `payment[k]` if there is no default by `edges[k + 1]`.
    A default at τ inside it has accrued `accrued[k] + accrual_rate * (τ - edges[k])`.
    """

    maturity: float | date
    end: float  # of protection; under ISDA rules the last edge may miss it by a day or more
    edges: NDArray[Any]
    payment: NDArray[Any]
    fraction: NDArray[Any]
    accrued: NDArray[Any]
    accrual_rate: float
    rebate: float = 0.0  # the part of the first period that the seller pays back
    settlement: float = 0.0  # when the upfront and the rebate are paid

    def __post_init__(self) -> None:
        for times in (self.edges, self.payment, self.fraction, self.accrued):
            frozen(times)  # like trades share one schedule


@dataclass(frozen=True)
class Clock:
    """The valuation date and holidays. With no date, tenors are plain year fractions."""

    today: date | None = None
    holidays: frozenset[date] = frozenset()

    def schedule(self, tenor: Tenor, frequency: int = 4) -> Schedule:
        """The schedule of a swap traded today."""
        if self.today is None:
            return _even_schedule(self.time(tenor), frequency)
        maturity = dates.standard_maturity(self.today, tenor)
        return _standard_schedule(self.today, maturity, frequency, self.holidays)

    def time(self, tenor: Tenor) -> float:
        """Years to a discount pillar."""
        if self.today is not None:
            return dates.years_after(self.today, tenor)
        if isinstance(tenor, date):
            raise InputError(f"{tenor} is a date, so the swap needs a trade_date.")
        return dates.tenor_years(tenor)

    def segment_end(self, tenor: Tenor) -> float:
        """Where the hazard of a tenor ends: at the last day on which its CDS depends."""
        if self.today is None:
            return self.time(tenor)
        maturity = dates.standard_maturity(self.today, tenor)
        _check_life(self.today, maturity)
        return self.time(max(maturity, dates.following(maturity, self.holidays) - DAY))


def accrual_dates(
    today: date, maturity: date, frequency: int, holidays: Collection[date]
) -> list[date]:
    """The start of each period not over by the day after `today`, and then the maturity."""
    _check_life(today, maturity)
    bounds = [maturity]
    while len(bounds) == 1 or bounds[-1] > today + DAY:
        unadjusted = dates.add_months(maturity, -len(bounds) * (12 // frequency))
        bounds.append(dates.following(unadjusted, holidays))
    return bounds[::-1]


def _check_life(today: date, maturity: date) -> None:
    if maturity <= today:
        raise InputError(f"The maturity {maturity} is not after the valuation date {today}.")
    if maturity > dates.add_months(today, 12 * MAX_YEARS + 3):
        raise InputError(f"The maturity {maturity} is past the limit of {MAX_YEARS} years.")


@functools.lru_cache(_MOST_SCHEDULES_KEPT)
def _even_schedule(maturity: float, frequency: int) -> Schedule:
    periods = max(1, math.ceil(maturity * frequency - 1e-9))
    check_count(periods, MAX_PERIODS, "premium dates")
    edges = np.arange(periods + 1) / frequency
    edges[-1] = maturity
    fraction = edges[1:] - edges[:-1]
    return Schedule(maturity, maturity, edges, edges[1:], fraction, np.zeros(periods), 1.0)


@functools.lru_cache(_MOST_SCHEDULES_KEPT)
def _standard_schedule(
    today: date, maturity: date, frequency: int, holidays: frozenset[date]
) -> Schedule:
    bounds = accrual_dates(today, maturity, frequency, holidays)
    starts = np.array([(day - today).days for day in bounds[:-1]], dtype=float)
    # Only the last period counts its final day.
    ends = np.append(starts[1:], (maturity - today).days + 1)
    payment = np.append(starts[1:], (dates.following(maturity, holidays) - today).days)
    # Survival is read a day before each payment, and a default accrues half a day more.
    edges = np.append(0.0, payment - 1)
    settlement = dates.add_business_days(today, _SETTLEMENT_DAYS, holidays)
    return Schedule(
        maturity=maturity,
        end=dates.years_between(today, maturity),
        edges=edges / DAYS_IN_YEAR,
        payment=payment / DAYS_IN_YEAR,
        fraction=(ends - starts) / _ACCRUAL_DAYS_IN_YEAR,
        accrued=(edges[:-1] - (starts - 1) + 0.5) / _ACCRUAL_DAYS_IN_YEAR,
        accrual_rate=DAYS_IN_YEAR / _ACCRUAL_DAYS_IN_YEAR,
        rebate=float(1 - starts[0]) / _ACCRUAL_DAYS_IN_YEAR,
        settlement=dates.years_between(today, settlement),
    )
