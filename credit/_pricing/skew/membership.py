"""Whether a trade is a tranche of the calibrated index, and where on the skew it lies."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from credit._model.basket import Basket
from credit._model.contracts import Swap, Tranche
from credit._report.skew import Skew

_DIGITS = 12  # of a point, so that rounding does not part two trades' equal points


def points_on(skew: Skew, swap: Swap, basket: Basket) -> tuple[float, float] | None:
    """The trade's two points as the quotes would state them, or None if it is not on the index.

    They are its own unless its past differs from theirs: the quotes may be on the survivors alone,
    or take another recovery. Defaults since the calibration move no point.
    """
    if not isinstance(swap, Tranche):
        return None
    index, notionals = skew._model.weights, _notionals(swap, basket)
    past = {**skew._coming_defaults, **past_recoveries(swap, basket)}
    earlier = [name for name in notionals if name in past and name not in index]
    if notionals.keys() - set(earlier) != index.keys():
        return None
    if not past.keys() >= set(skew.quotes[0].defaulted):
        return None
    weights = np.array([notionals[name] for name in index])
    if not np.allclose(weights / weights.sum(), list(index.values()), rtol=1e-9, atol=0):
        return None
    lost = sum(notionals[name] * (1 - past[name]) for name in earlier)
    points = np.array([swap.attachment, swap.detachment])
    among_survivors = (points * sum(notionals.values()) - lost) / weights.sum()
    stated = np.where(points == 1, 1.0, skew._model.lost + among_survivors * skew._model.left)
    low, high = stated.clip(0, 1).round(_DIGITS).tolist()
    return low, high


def past_recoveries(swap: Tranche, basket: Basket) -> Mapping[str, float]:
    if isinstance(swap.defaulted, Mapping):
        return swap.defaulted
    return {name: float(basket.recovery[basket.names.index(name)]) for name in swap.defaulted}


def _notionals(swap: Tranche, basket: Basket) -> dict[str, float]:
    """Of the names that the original pool held."""
    weights = swap.weights or [1.0] * len(basket.names)
    if not isinstance(weights, Mapping):
        weights = dict(zip(basket.names, weights, strict=True))
    return {name: weight for name, weight in weights.items() if weight}
