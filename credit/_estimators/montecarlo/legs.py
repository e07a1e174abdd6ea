"""Both legs as continuous functions of the trigger time.

Time is cut into cells, in each of which the accrual is one straight line and one date's jump is
being smoothed. A path then looks up one cell, however many dates there are.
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

    The cells leave room to smooth each jump over as much as `widest` years on either side.
    If the trigger is `certain` to come before the end, the jump there is left out.
    """

    def __init__(
        self, flows: Cashflows, pillars: NDArray[Any], widest: float, *, certain: bool
    ) -> None:
        edges = flows.edges
        ends, lengths = edges[1:], edges[1:] - edges[:-1]
        self.end, self.certain = float(edges[-1]), certain
        self.last = self.end if certain else self.end + widest
        # Cells 2k and 2k + 1 lie before and after the end of period k.
        cuts = np.repeat(ends, 2)[:-1]
        cuts[1::2] += lengths[1:] / 2
        self.cuts = cuts[:-1] if certain else cuts
        cell = np.arange(len(self.cuts) + 1)
        self.date, self.period, self.is_past = cell // 2, (cell + 1) // 2, 1.0 * (cell % 2)
        self.is_smoothed = 1.0 * (self.date < len(ends) - certain)
        self.pillars = np.concatenate(
            [[0.0], pillars[(pillars > 0) & (pillars < self.last)], [self.last]]
        )
        self.times = np.concatenate([flows.payment, ends, self.pillars])

        # One row for the annuity, and one for the premium if that is not a multiple of it.
        is_flat = np.all(flows.spread == 1)
        weights = np.ones((1, 1)) if is_flat else np.vstack([lengths**0, flows.spread])
        self.coupons = weights * flows.fraction
        at_start, rate = np.zeros((2, len(weights), len(edges)))  # with a period past the end
        at_start[:, :-1], rate[:, :-1] = weights * flows.accrued, weights * flows.accrual_rate
        self.accrual_jumps = at_start[:, 1:] - at_start[:, :-1] - rate[:, :-1] * lengths

        room = lengths / 2
        room[:-1] = np.minimum(room[:-1], room[1:])
        self.jump_time, self.room = ends[self.date], room[self.date]
        self.accrual = []
        if at_start.any() or rate.any():
            self.accrual = [*(at_start - rate * edges)[:, self.period], *rate[:, self.period]]


class Legs:
    """The cells' discounted amounts, which are made once and have adjoints.

    The premium is `spread` times that of the cells. Each jump is smoothed over `width` years on
    either side, or less where dates are closer.
    """

    def __init__(
        self,
        cells: Cells,
        log_discount: Callable[[NDArray[Any]], Any],
        spread: float | tape.Active,
        width: float | tape.Active,
    ) -> None:
        self._cells, periods = cells, cells.coupons.shape[1]
        self.spread, self._width = spread, width
        self._by_cell = [cells.jump_time, 1 / np.minimum(cells.room, width), *cells.accrual]
        logs = log_discount(cells.times)
        discounts = np.exp(logs)
        self._at_pillars = logs[2 * periods :]
        self._paid, self._jumps, self._in_full = [], [], []
        for coupons, accrual_jumps in zip(cells.coupons, cells.accrual_jumps, strict=True):
            payments = jumps = discounts[:periods] * coupons
            so_far = np.cumsum(np.concatenate([[0.0], payments]))
            if accrual_jumps.any():
                jumps = payments + discounts[periods : 2 * periods] * accrual_jumps
            jumps = jumps[cells.date] * cells.is_smoothed
            self._paid.append(so_far[cells.period] - jumps * cells.is_past)
            self._jumps.append(jumps)
            self._in_full.append(so_far[-1])

    def _discount(self, time: Any) -> Any:
        pillars = self._cells.pillars
        if len(pillars) == 2:  # one straight line from 0 needs no search
            return np.exp(self._at_pillars[1] / pillars[1] * time)
        return np.exp(np.interp(time, pillars, self._at_pillars))

    def at(self, time: Any) -> Paid:
        cells = self._cells
        time = np.minimum(time, cells.last)
        cell = np.searchsorted(cells.cuts, tape.stop_gradient(time), side="right")
        date, sharpness, *accrual = (np.asarray(row, like=cell)[cell] for row in self._by_cell)
        discount, passed = self._discount(time), tape.smooth_step((time - date) * sharpness, 1.0)
        pairs = zip(self._paid, self._jumps, strict=True)
        amounts = [paid[cell] + jumps[cell] * passed for paid, jumps in pairs]
        for leg in range(len(accrual) // 2):
            amounts[leg] += (accrual[leg] + accrual[len(amounts) + leg] * time) * discount
        if cells.certain:
            return self._with_premium(discount, amounts, 1.0)
        triggered = tape.smooth_step(cells.end - time, self._width)
        return self._with_premium(discount * triggered, amounts, triggered)

    def untriggered(self) -> Paid:
        return self._with_premium(0.0, self._in_full, 0.0)

    def _with_premium(self, per_loss: Any, amounts: list[Any], triggered: Any) -> Paid:
        return Paid(per_loss, amounts[-1] * self.spread, amounts[0], triggered)
