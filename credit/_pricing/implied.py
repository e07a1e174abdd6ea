"""The flat correlations at which a swap is worth its quote."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from credit._errors import InputError
from credit._model import checks
from credit._model.basket import Basket
from credit._model.contracts import NthToDefault, signed_notional
from credit._model.discount import DiscountCurve
from credit._pricing.deal import make_deal
from credit._pricing.options import Options
from credit._pricing.pricer import price_deal
from tape import Estimate

_SCAN = (0.0, 0.05, 0.15, 0.3, 0.45, 0.6, 0.75, 0.85, 0.93, 0.97, 0.99, 0.999)
_TOLERANCE = 1e-8
_SLOPE_STEP = 5e-4


def implied_correlation(
    swap: NthToDefault,
    basket: Basket,
    discount: float | DiscountCurve,
    *,
    upfront: float = 0.0,
    **options: Any,
) -> tuple[Estimate, ...]:
    """The flat correlations from 0 to 0.999 at which `swap.spread` is fair, in rising order.

    A first or last rank has none or one; a middle rank can have two. `upfront` is the clean
    amount that the buyer pays with the spread, per unit notional. The basket's own correlation
    is ignored. The other options are those of `price`.
    """
    from scipy.optimize import brentq, minimize_scalar

    settings = replace(Options(**options), greeks=None)
    if settings.target_error or settings.time_limit or settings.check_with:
        raise InputError(
            "implied_correlation needs the same paths at every correlation, so it takes no "
            "target_error, time_limit or check_with. Set paths instead."
        )
    upfront = checks.number(upfront, "upfront")
    deal = make_deal(swap, basket, discount, settings.valuation_date)
    if np.count_nonzero(deal.cumulative_hazard) < max(2, deal.nth - deal.past_defaults):
        deal.problem([deal.nth])
        raise InputError("Too few names can default for this swap to depend on correlation.")

    @cache
    def excess(correlation: float) -> Estimate:
        nonlocal settings
        flat = replace(basket, correlation=correlation, loadings=None)
        result = price_deal(replace(deal, basket=flat), [deal.nth], settings)[0]
        # One estimator throughout keeps the curve smooth.
        settings = replace(settings, estimator=result.settings["estimator"])
        return result.clean / signed_notional(swap) - upfront

    def miss(correlation: float) -> float:
        return excess(float(correlation)).mean

    # Two solutions can hide between neighbours of the scan, but only around a turning point.
    points = list(_SCAN)
    for left, middle, right in zip(_SCAN, _SCAN[1:], _SCAN[2:], strict=False):
        sign = np.sign(miss(middle))
        if sign * miss(middle) < min(sign * miss(left), sign * miss(right)):
            turn = minimize_scalar(lambda x, s=sign: s * miss(x), bounds=(left, right))
            points.append(float(turn.x))
    points.sort()
    roots = [point for point in points if abs(miss(point)) < 1e-15]
    for left, right in zip(points, points[1:], strict=False):
        if miss(left) * miss(right) < 0 and left not in roots and right not in roots:
            roots.append(brentq(miss, left, right, xtol=_TOLERANCE))

    def with_error(root: float) -> Estimate:
        left, right = max(root - _SLOPE_STEP, 0.0), root + _SLOPE_STEP
        slope = (miss(right) - miss(left)) / (right - left)
        return root - (excess(root) - miss(root)) / slope

    return tuple(with_error(root) for root in sorted(roots))
