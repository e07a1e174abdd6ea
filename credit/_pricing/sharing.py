"""Which of a book's trades can share their runs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import fields
from typing import NamedTuple

import numpy as np

from credit._model.contracts import signed_notional
from credit._pricing.deal import Deal

_AS_TRADED = ("notional", "side", "trade_date", "maturity", "spread", "upfront")


class Family(NamedTuple):
    """Trades whose values and Greeks are all sums of those of one or two of them."""

    priced: tuple[str, ...]
    multiples: Mapping[str, tuple[float, ...]]  # for each trade, of each that is priced


def like_trades(deals: Mapping[str, Deal]) -> list[list[str]]:
    """The labels, in groups whose remaining cash flows differ only in size and side.

    One run serves a group. Standard contracts that were traded on different days fall together.
    """
    groups: dict[Hashable, list[str]] = defaultdict(list)
    for label, deal in deals.items():
        groups[_terms(deal), deal.spread.tobytes()].append(label)
    return list(groups.values())


def families(deals: Mapping[str, Deal]) -> list[Family]:
    """Every figure is linear in the spread, so the lowest and the highest serve all between.

    Those on the same names come together, since an estimator remembers its last matrix.
    """
    alike: dict[Hashable, list[list[str]]] = defaultdict(list)
    for group in like_trades(deals):
        deal = deals[group[0]]
        alike[group[0] if np.ptp(deal.spread) else _terms(deal)].append(group)
    found = []
    for groups in alike.values():
        groups.sort(key=lambda group: deals[group[0]].spread[0])
        parts = [groups] if len(groups) > 2 else [[group] for group in groups]
        found += [_family(part, deals) for part in parts]
    return sorted(found, key=lambda family: deals[family.priced[0]].rows.tobytes())


def _family(groups: list[list[str]], deals: Mapping[str, Deal]) -> Family:
    priced = tuple(dict.fromkeys((groups[0][0], groups[-1][0])))
    spreads = [deals[label].spread[0] for label in priced]
    sizes = np.array([signed_notional(deals[label].swap) for label in priced])
    multiples = {}
    for group in groups:
        spread = deals[group[0]].spread[0]
        shares = np.array([np.interp(spread, spreads, axis) for axis in np.eye(len(priced))])
        for label in group:
            multiples[label] = tuple((signed_notional(deals[label].swap) / sizes * shares).tolist())
    return Family(priced, multiples)


def _terms(deal: Deal) -> tuple[object, ...]:
    """All that shapes the remaining cash flows, but for their size, side and spread."""
    terms = (getattr(deal.swap, x.name) for x in fields(deal.swap) if x.name not in _AS_TRADED)
    return type(deal.swap), *terms, deal.schedule.maturity, deal.upfront
