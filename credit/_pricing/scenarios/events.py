"""What the passing of time and new defaults leave of a contract, and what it pays meanwhile."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np

from credit._model import contracts
from credit._model.contracts import NthToDefault, Swap, Tranche
from credit._pricing.deal import Deal
from credit._pricing.skew.membership import past_recoveries

_ROUNDING = 1e-9  # of a tranche, or of a year


def after_events(
    deal: Deal, today: date | None, defaults: Mapping[str, float]
) -> tuple[Swap | None, float]:
    """The contract that is left, if any, and the cash that its holder has received by `today`.

    `defaults` holds recoveries. The names default on that day, in the order given.
    """
    premiums = deal.spread * deal.schedule.fraction
    maturity = deal.schedule.maturity
    hits = {name: recovery for name, recovery in defaults.items() if name in deal.curves.names}
    swap, lost, ended = _after_defaults(deal, hits)
    interest = _interest_on_upfront(deal, today)
    if today is not None and isinstance(maturity, date) and maturity <= today:
        is_covered = maturity == today  # protection includes its last day
        return None, deal.size * (lost * is_covered - float(premiums.sum()) - interest)
    schedule, spread = contracts.remaining_premiums(deal.swap, contracts.clock_of(deal.swap, today))
    paid = float(premiums[: len(premiums) - len(spread)].sum())
    owed = deal.swap.accrued * float(spread[0] * schedule.accrued[0])
    return swap, deal.size * (lost - ended * owed - paid - interest)


def not_from_the_legs(deal: Deal, start: Deal) -> float:
    """The part of a value that is the accrual rebate and the trade's own upfront.

    Both are discounted at the rates of `start`, so that only time and defaults move this.
    """
    factor = start.curves.discounting.factor
    rebate = deal.rebate * factor(deal.schedule.settlement)
    return deal.size * (rebate - deal.upfront[0] * factor(start.upfront[1]))


def _interest_on_upfront(deal: Deal, today: date | None) -> float:
    """An upfront that has settled by `today` was paid in full, and not at its first day's value."""
    upfront, when = deal.upfront
    if today is None or deal.curves.clock.time(today) <= when + _ROUNDING:
        return 0.0
    return upfront * (1 - deal.curves.discounting.factor(when))


def _after_defaults(deal: Deal, hits: Mapping[str, float]) -> tuple[Swap | None, float, float]:
    """The contract that is left, and the shares of its notional that are lost and that end."""
    swap = deal.swap
    if isinstance(swap, Tranche):
        return _tranche_after(deal, swap, hits)
    if not hits:
        return swap, 0.0, 0.0
    rank = deal.nth - deal.past_defaults
    if isinstance(swap, NthToDefault) and len(hits) < rank:
        survivors = [name for name in deal.curves.names if name not in hits]
        return replace(swap, nth=rank - len(hits), defaulted=(), names=survivors), 0.0, 0.0
    return None, 1 - list(hits.values())[rank - 1], 1.0


def _tranche_after(
    deal: Deal, swap: Tranche, hits: Mapping[str, float]
) -> tuple[Swap | None, float, float]:
    pool = deal.pool
    assert pool is not None
    past = past_recoveries(swap, deal.basket)  # stated, so that a new market does not rewrite them
    weights = pool.weights[[deal.curves.names.index(name) for name in hits]]
    recovered = float(weights @ np.array(list(hits.values())))
    reach = weights.sum() - recovered - pool.attachment, recovered - (1 - pool.detachment)
    lost, retired = np.clip(np.divide(reach, pool.detachment - pool.attachment), 0, 1).tolist()
    if lost + retired >= 1 - _ROUNDING:
        return None, lost, 1.0
    return replace(swap, defaulted={**past, **hits}) if past or hits else swap, lost, lost + retired
