"""Zero rates from deposit and swap quotes, as the ISDA standard model builds them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from datetime import date, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

import tape
from credit._errors import InputError
from credit._model import dates

INSTRUMENTS = ("deposit", "swap", "ois")
_TOLERANCE = 1e-13
_MAX_STEPS = 30


def _thirty_360(start: date, end: date) -> float:
    first = min(start.day, 30)
    last = min(end.day, 30) if first == 30 else end.day
    return end.year - start.year + (end.month - start.month) / 12 + (last - first) / 360


DAY_COUNTS: dict[str, Callable[[date, date], float]] = {
    "30/360": _thirty_360,
    "act/360": lambda start, end: (end - start).days / 360,
    "act/365": dates.years_between,
}


def period_dates(spot: date, tenor: str, months_apart: int | None) -> list[date]:
    """The spot date and an instrument's payment dates, counted back from its end.

    The standard curve knows weekends but no holidays.
    """
    if tenor.endswith("D"):
        return [spot, dates.following(spot + timedelta(int(tenor[:-1])), ())]
    months = round(dates.tenor_years(tenor) * 12)
    offsets = range(months, 0, -(months_apart or months))[::-1]
    return [spot, *(_modified_following(dates.add_months(spot, each)) for each in offsets)]


def _modified_following(day: date) -> date:
    later = dates.following(day, ())
    return later if later.month == day.month else day - timedelta(day.weekday() - 4)


def zero_rates(
    today: date,
    legs: Sequence[tuple[list[date], str]],
    quotes: NDArray[Any],
    weights: Callable[[NDArray[Any]], NDArray[Any]],
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The zero rates at which each fixed leg is at par, and their slopes in the quotes.

    A leg is its dates and its day count. `weights` maps zero rates to log discount factors.
    """
    days = sorted({day for bounds, _ in legs for day in bounds})
    column = {day: k for k, day in enumerate(days)}
    floating, accrual = np.zeros((2, len(legs), len(days)))
    for row, (bounds, day_count) in enumerate(legs):
        floating[row, [column[bounds[0]], column[bounds[-1]]]] = 1, -1
        for start, end in zip(bounds, bounds[1:], strict=False):
            accrual[row, column[end]] = DAY_COUNTS[day_count](start, end)
    to_logs = weights(np.array([dates.years_between(today, day) for day in days]))

    def par_rates(rates: Any) -> Any:
        factors = np.exp(to_logs @ rates)
        return (floating @ factors) / (accrual @ factors)

    rates = quotes
    for _ in range(_MAX_STEPS):
        miss = par_rates(rates) - quotes
        try:
            slopes = np.linalg.inv(tape.jacobian(par_rates)(rates))
        except np.linalg.LinAlgError:
            break
        rates = np.clip(rates - slopes @ miss, -1, 1)
        if np.abs(miss).max() < _TOLERANCE:
            return rates, slopes
    worst = np.abs(miss).argmax()
    raise InputError(
        f"No discount curve fits the rate of {quotes[worst]:.4%} to {legs[worst][0][-1]} beside "
        "the other quotes. Correct or drop it."
    )
