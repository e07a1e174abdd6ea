"""The legs of single-name swaps in closed form, for many names and maturities at once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from credit._model.schedule import Schedule

_SERIES_BELOW = 0.02


class Legs:
    """Swaps laid on one time grid, on each step of which hazard and forward rate are flat.

    `spreads` weights the premium periods of each schedule; without it they all count 1.
    """

    def __init__(
        self,
        schedules: Sequence[Schedule],
        hazard_times: NDArray[Any],
        discount_times: NDArray[Any],
        *,
        accrued: bool = True,
        spreads: Sequence[NDArray[Any]] | None = None,
    ) -> None:
        ends = np.array([schedule.end for schedule in schedules])
        dates = np.concatenate([ends, *(schedule.edges for schedule in schedules)])
        kinks = np.concatenate([hazard_times, discount_times])
        grid = np.union1d(dates, kinks[kinks < dates.max()])
        self._starts, self._stops = grid[:-1], grid[1:]
        lengths = np.diff(hazard_times, append=np.inf)
        exposure = np.clip(grid - hazard_times[:, None], 0, lengths[:, None])
        self._before, self._during = exposure[:, :-1], np.diff(exposure)
        self._protected = (self._stops[:, None] <= ends).astype(float)
        self._settlement = np.array([schedule.settlement for schedule in schedules])
        self._accrued = np.zeros((len(grid) - 1, len(schedules)))
        self._accruing = np.zeros_like(self._accrued)
        self._rebate = np.zeros(len(schedules))
        coupons = []
        for k, schedule in enumerate(schedules):
            spread = np.ones(len(schedule.payment)) if spreads is None else spreads[k]
            self._rebate[k] = spread[0] * schedule.rebate
            coupon = np.zeros((len(spread), len(schedules)))
            coupon[:, k] = spread * schedule.fraction
            coupons.append(coupon)
            if accrued:
                self._accrue(k, schedule, spread)
        # Standard swaps share their dates, so each distinct coupon is worked out once.
        timing = np.concatenate([each.edges[1:] + 1j * each.payment for each in schedules])
        distinct, row = np.unique(timing, return_inverse=True)
        self._observed = exposure[:, np.searchsorted(grid, distinct.real)]
        self._payment = distinct.imag
        self._coupons = np.zeros((len(distinct), len(schedules)))
        np.add.at(self._coupons, row, np.concatenate(coupons))

    def __call__(self, hazard: Any, log_discount: Callable[[Any], Any]) -> tuple[Any, Any, Any]:
        """Three arrays over names × swaps, from hazards of names × segments.

        They are the value of 1 paid at default, the premium leg less its rebate, and the
        discount factor of the upfront. The arguments may be on a tape.
        """
        return self.at(log_discount)(hazard)

    def at(self, log_discount: Callable[[Any], Any]) -> Callable[[Any], tuple[Any, Any, Any]]:
        """The same as a function of the hazards alone, so that a bootstrap discounts once."""
        times = (self._starts, self._stops, self._payment, self._settlement)
        return partial(self._values, [log_discount(each) for each in times])

    def _values(self, log_discounts: list[Any], hazard: Any) -> tuple[Any, Any, Any]:
        at_start, at_stop, at_payment, at_settlement = log_discounts
        step_hazard = hazard @ self._during
        decay = step_hazard + (at_start - at_stop)
        density = step_hazard * np.exp(at_start - hazard @ self._before)
        level, ramp = _decay_integrals(decay)
        default = density * level
        survival = np.exp(at_payment - hazard @ self._observed)
        settlement = np.exp(at_settlement)
        premium = (
            survival @ self._coupons
            + default @ self._accrued
            + (density * ramp) @ self._accruing
            - settlement * self._rebate
        )
        return default @ self._protected, premium, settlement

    def _accrue(self, column: int, schedule: Schedule, spread: NDArray[Any]) -> None:
        """What a default owes at the start of each step, and how much more by its end."""
        steps = np.searchsorted(self._starts, schedule.edges[-1])
        starts, stops = self._starts[:steps], self._stops[:steps]
        period = np.searchsorted(schedule.edges, starts, side="right") - 1
        elapsed = schedule.accrual_rate * (starts - schedule.edges[period])
        self._accrued[:steps, column] = spread[period] * (schedule.accrued[period] + elapsed)
        self._accruing[:steps, column] = spread[period] * schedule.accrual_rate * (stops - starts)


def _decay_integrals(x: Any) -> tuple[Any, Any]:
    """The integrals of exp(-xs) and s exp(-xs) over s from 0 to 1, smooth through x = 0."""
    small = np.abs(x) < _SERIES_BELOW
    safe = np.where(small, 1.0, x)
    remaining = np.exp(-x)
    series = 1 / 2 - x * (1 / 3 - x * (1 / 8 - x * (1 / 30 - x * (1 / 144 - x / 840))))
    ramp = np.where(small, series, (-np.expm1(-safe) / safe - remaining) / safe)
    return remaining + x * ramp, ramp
