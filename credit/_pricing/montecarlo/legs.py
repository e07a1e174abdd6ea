"""Both legs as continuous functions of the trigger time.

Time is cut into cells, in each of which the discount is one exponential, the accrual one line,
and at most one date's jump is being smoothed. A path then looks up one cell, however many dates
there are.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import tape

from ..problem import Cashflows


class Paid(NamedTuple):
    """On one path: the discounted loss per unit, both premium legs, and whether it triggered."""

    per_loss: Any
    premium: Any
    annuity: Any
    triggered: Any


class Cells:
    """The part that does not depend on the market.

    Each jump is smoothed over `width` years on either side, or less where dates are closer.
    If the trigger is `certain` to come before the end, the jump there is left out.
    """

    def __init__(
        self, flows: Cashflows, pillars: NDArray[Any], width: float, *, certain: bool
    ) -> None:
        edges, lengths = flows.edges, np.diff(flows.edges)
        self.end, self.certain, self.width = float(edges[-1]), certain, width
        self.last = self.end if certain else self.end + width
        middles = edges[:-1] + lengths / 2
        cuts = np.concatenate([edges, middles[1:], pillars, [self.last]])
        self.knots = np.unique(cuts[(cuts >= 0) & (cuts <= self.last)])
        starts = self.knots[:-1]
        self.period = np.searchsorted(edges[1:], starts, side="right")  # past the last at the end
        self.date = np.searchsorted(middles[1:], starts, side="right")  # the nearest period end

        # One row for the annuity, and one for the premium if that is not a multiple of it.
        self.spread = float(flows.spread[0]) if np.ptp(flows.spread) == 0 else None
        weights = np.stack([np.ones(len(lengths)), flows.spread])[: 1 + (self.spread is None)]
        self.coupons = weights * flows.fraction
        nothing = np.zeros((len(weights), 1))
        rate = np.hstack([weights * flows.accrual_rate, nothing])
        at_start = np.hstack([weights * flows.accrued, nothing])
        self.accrual_jumps = at_start[:, 1:] - at_start[:, :-1] - rate[:, :-1] * lengths
        self.times = np.concatenate([flows.payment, edges[1:], self.knots])

        reach = np.minimum(lengths, np.append(lengths[1:], np.inf)) / 2
        self.is_smoothed = np.where(certain & (self.date == len(lengths) - 1), 0.0, 1.0)
        self.is_past = 1.0 * (self.period > self.date)
        self.fixed = np.vstack(
            [
                starts,
                edges[1:][self.date],
                1 / np.minimum(reach, width)[self.date],
                (at_start - rate * edges)[:, self.period],
                rate[:, self.period],
            ]
        )


class Legs:
    """The cells' discounted amounts, which are made once and have adjoints."""

    def __init__(self, cells: Cells, log_discount: Callable[[NDArray[Any]], Any]) -> None:
        self._cells, periods = cells, cells.coupons.shape[1]
        logs = log_discount(cells.times)
        discounts = np.exp(logs[: 2 * periods])
        self._log_start = logs[2 * periods : -1]
        self._log_slope = (logs[2 * periods + 1 :] - self._log_start) * (1 / np.diff(cells.knots))
        self._paid, self._jumps, self._in_full = [], [], []
        for coupons, accrual_jumps in zip(cells.coupons, cells.accrual_jumps, strict=True):
            payments = discounts[:periods] * coupons
            so_far = np.cumsum(np.concatenate([[0.0], payments]))
            jumps = (payments + discounts[periods:] * accrual_jumps)[cells.date] * cells.is_smoothed
            self._paid.append(so_far[cells.period] - jumps * cells.is_past)
            self._jumps.append(jumps)
            self._in_full.append(so_far[-1])

    def at(self, time: Any) -> Paid:
        cells, legs = self._cells, len(self._paid)
        time = np.minimum(time, cells.last)
        cell = np.searchsorted(cells.knots[1:-1], tape.stop_gradient(time), side="right")
        start, date, sharpness, *accrual = np.asarray(cells.fixed, like=cell)[:, cell]
        discount = np.exp(self._log_start[cell] + self._log_slope[cell] * (time - start))
        passed = tape.smooth_step((time - date) * sharpness, 1.0)
        amounts = [
            self._paid[leg][cell]
            + self._jumps[leg][cell] * passed
            + (accrual[leg] + accrual[legs + leg] * time) * discount
            for leg in range(legs)
        ]
        if cells.certain:
            return self._with_premium(discount, amounts, 1.0)
        triggered = tape.smooth_step(cells.end - time, cells.width)
        return self._with_premium(discount * triggered, amounts, triggered)

    def untriggered(self) -> Paid:
        return self._with_premium(0.0, self._in_full, 0.0)

    def _with_premium(self, per_loss: Any, amounts: list[Any], triggered: Any) -> Paid:
        spread = self._cells.spread
        premium = amounts[1] if spread is None else amounts[0] * spread
        return Paid(per_loss, premium, amounts[0], triggered)
