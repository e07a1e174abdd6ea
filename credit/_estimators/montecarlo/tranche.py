"""The tranche on one path: each default, in its turn, pays for the part of it that it takes.

Two defaults that change places at one moment pay the same in either order, so only the dates
need smoothing, whatever the sizes.
"""

from __future__ import annotations

from typing import Any

import numpy as np

import tape

from ..problem import Layer
from .payoff import Payoff, Prepared

_ON_KINK = 1e-13  # of the pool


class TranchePayoff(Payoff):
    """It shares the swap's `prepare`."""

    @property
    def _layer(self) -> Layer:
        assert self._terms.layer is not None
        return self._terms.layer

    def results(self, p: Prepared, z: Any) -> dict[str, list[Any]]:
        order, (per_loss, premium, annuity, in_time) = self._defaults(p, z)
        _, all_premium, all_annuity, _ = p.legs.untriggered()
        (losses, *of_losses), (recoveries, *of_recoveries) = self._layer.spreads(p.recovery)
        so_far = np.cumsum(losses[order])
        gone = lost = _steps(_share(so_far, *of_losses))
        if self._terms.retires:
            gone = lost + _steps(_share(np.cumsum(recoveries[order]), *of_recoveries))
        protection = np.sum(lost * per_loss)
        is_touched = tape.stop_gradient(so_far) > self._layer.attachment + _ON_KINK
        return {
            "value": [protection - all_premium - np.sum(gone * (premium - all_premium))],
            "protection": [protection],
            "annuity": [all_annuity + np.sum(gone * (annuity - all_annuity))],
            "triggered": [np.max(np.where(is_touched, in_time, 0.0))],
        }

    def jumps(self, p: Prepared, z: Any) -> Any:
        """For each name, the gain in value were it to default now."""
        order, (per_loss, premium, _, _) = self._defaults(p, z)
        flows, all_premium = self._terms.cashflows, p.legs.untriggered().premium
        saved = all_premium - premium
        saved_now = all_premium - p.legs.spread * float(flows.spread[0] * flows.accrued[0])
        losses, recoveries = self._layer.spreads(p.recovery)
        place = np.argsort(order)
        gain = _gain(*losses, order, place, per_loss + saved, 1 + saved_now)
        if self._terms.retires:
            gain = gain + _gain(*recoveries, order, place, saved, saved_now)
        return gain

    def _defaults(self, p: Prepared, z: Any) -> tuple[Any, Any]:
        """The order of the defaults, and what a sliver of the tranche pays if each one takes it."""
        normals, scale = self._copula.split(z)
        log_survival = self._copula.log_survival(p.factor @ normals, scale)
        times = p.marginals.times(log_survival, lambda each: each)
        order = np.argsort(tape.stop_gradient(times))
        return order, p.legs.at(times[order])


def _share(sums: Any, low: float, high: float) -> Any:
    """Of the tranche, taken by each sum. On a kink its slope is the mean of the two sides'."""

    def past(kink: float) -> Any:
        if not 0 < kink < 1:
            return sums * (1 - kink)
        excess = sums - kink
        side = tape.stop_gradient(excess)
        return excess * (0.5 * (side > _ON_KINK) + 0.5 * (side > -_ON_KINK))

    return (past(low) - past(high)) * (1 / (high - low))


def _steps(totals: Any) -> Any:
    return np.concatenate([totals[:1], totals[1:] - totals[:-1]])


def _gain(sizes: Any, low: float, high: float, order: Any, place: Any, pay: Any, now: Any) -> Any:
    """A name that defaults now takes the first slivers of the pool, and lifts those of the names
    that came before it. `pay` is what a sliver is worth if each default takes it."""
    in_order = sizes[order]
    ends, worth = np.cumsum(in_order), np.cumsum(in_order * pay)
    before = ends[place] - sizes

    def up_to(level: Any) -> Any:
        """The worth of all the slivers below a level."""
        level = np.minimum(level, ends[-1])
        taker = np.minimum(np.searchsorted(ends, level), len(ends) - 1)
        return worth[taker] - pay[taker] * (ends[taker] - level)

    def gain_below(level: float) -> Any:
        if not level:
            return 0.0
        lifted = now * np.minimum(sizes, level) + up_to(np.clip(level - sizes, 0.0, before))
        return lifted - np.where(ends[place] < level, worth[place], up_to(level))

    return (gain_below(high) - gain_below(low)) * (1 / (high - low))
