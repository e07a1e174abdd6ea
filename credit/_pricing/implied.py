"""The flat correlations at which a swap is worth its quote."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from credit._errors import InputError
from credit._model import checks
from credit._model.basket import Basket
from credit._model.contracts import NthToDefault, Tranche
from credit._model.discount import DiscountCurve
from credit._pricing.deal import make_deal
from credit._pricing.options import Options
from credit._pricing.pricer import price_deal
from credit._report.result import Result
from tape import Estimate

# A turning point shows only between two neighbours, so each end has a close one. Prices move
# with the root of 1 - correlation, so the points crowd towards the top.
_SCAN = (0.0, 0.001, 0.05, 0.15, 0.3, 0.45, 0.6, 0.75, 0.85, 0.93, 0.97, 0.99, 0.996, 0.9989, 0.999)
_TOLERANCE = 1e-8
_SLOPE_STEP = 5e-4
_ROUNDING = 1e-7  # relative to the protection leg


def implied_correlation(
    swap: NthToDefault | Tranche,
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

    Where there is none, a warning says what spreads can be reached.
    """
    roots, reach = search(swap, basket, discount, upfront, Options(**options))
    if not roots:
        warnings.warn(reach, stacklevel=2)
    return roots


def search(
    swap: NthToDefault | Tranche,
    basket: Basket,
    discount: float | DiscountCurve,
    upfront: float,
    options: Options,
) -> tuple[tuple[Estimate, ...], str]:
    """The solutions or, if there are none, a sentence on what can be reached."""
    settings = replace(options, greeks=None)
    if settings.target_error or settings.time_limit or settings.check_with:
        raise InputError(
            "implied_correlation needs the same paths at every correlation, so it takes no "
            "target_error, time_limit or check_with. Set paths instead."
        )
    if settings.skew is not None:
        raise InputError("An implied correlation is flat, so leave out skew=.")
    upfront = checks.number(upfront, "upfront")
    deal = make_deal(swap, basket, discount, settings.valuation_date)
    if upfront and deal.upfront[0]:
        raise InputError("The tranche has an upfront of its own, so leave out upfront=.")
    upfront = upfront or deal.upfront[0]
    if np.count_nonzero(deal.cumulative_hazard) < max(2, deal.nth - deal.past_defaults):
        deal.problem([deal.nth])
        raise InputError("Too few names can default for this swap to depend on correlation.")

    @cache
    def priced(correlation: float) -> Result:
        nonlocal settings
        flat = replace(basket, correlation=correlation, loadings=None)
        result = price_deal(replace(deal, basket=flat), [deal.nth], settings)[0]
        # One estimator throughout keeps the curve smooth.
        settings = replace(settings, estimator=result.settings["estimator"])
        return result

    def excess(correlation: float) -> Estimate:
        return priced(float(correlation)).clean / deal.size - upfront

    def miss(correlation: float) -> float:
        return excess(correlation).mean

    points, roots = crossings(miss, _SCAN)
    # At an end or a turning point the curve may touch zero without crossing it.
    for k, point in enumerate(points):
        slack = _ROUNDING * priced(point).protection.mean / deal.notional
        if priced(point).sampler not in ("random", "sobol"):
            slack += 2 * excess(point).stderr
        near = [miss(each) for each in points[max(k - 1, 0) : k + 2]]
        is_nearest = abs(miss(point)) == min(map(abs, near))
        if abs(miss(point)) <= slack and is_nearest and len({each < 0 for each in near}) == 1:
            roots.append(point)

    def with_error(root: float) -> Estimate:
        step = min(_SLOPE_STEP, (1 - root) / 10)
        left, right = max(root - step, 0.0), root + step
        slope = (miss(right) - miss(left)) / (right - left)
        return root - (excess(root) - miss(root)) / slope

    def fair_spread(correlation: float) -> float:
        result = priced(float(correlation))
        paid = upfront * deal.notional * deal.settlement_factor
        return (result.protection.mean - paid) / result.annuity.mean

    if roots:
        return tuple(map(with_error, sorted(set(roots)))), ""
    if isinstance(swap.spread, tuple):
        reach = "upfronts run from " + _span(lambda x: 100 * (miss(x) + upfront), "%")
    else:
        reach = "spreads run from " + _span(lambda x: 1e4 * fair_spread(x), " bp")
    return (), f"No flat correlation from 0 to 0.999 makes the running spread fair. Fair {reach}."


def crossings(
    miss: Callable[[float], float], scan: Sequence[float]
) -> tuple[list[float], list[float]]:
    """The points that were looked at, and the zeros between them. `miss` should keep a cache."""
    from scipy.optimize import brentq

    # Two solutions can hide between neighbours of the scan, but only around a turning point.
    points = _with_turning_points(miss, scan, towards_zero=True)
    return points, [
        brentq(miss, left, right, xtol=_TOLERANCE)
        for left, right in zip(points, points[1:], strict=False)
        if (miss(left) < 0) != (miss(right) < 0)
    ]


def _with_turning_points(
    curve: Callable[[float], float], scan: Sequence[float] = _SCAN, towards_zero: bool = False
) -> list[float]:
    from scipy.optimize import minimize_scalar

    points = set(scan)
    for left, middle, right in zip(scan, scan[1:], scan[2:], strict=False):
        fall = curve(left) - curve(middle)
        is_wanted = not towards_zero or fall * curve(middle) >= 0
        if is_wanted and fall * (curve(right) - curve(middle)) > 0:
            sign = np.sign(fall)
            turn = minimize_scalar(lambda x, s=sign: s * curve(x), bounds=(left, right))
            points.add(float(turn.x))
    return sorted(points)


def _span(curve: Callable[[float], float], unit: str) -> str:
    lowest, *_, highest = sorted(_with_turning_points(curve), key=curve)
    return " to ".join(f"{curve(x):.5g}{unit} (at {x:.3g})" for x in (lowest, highest))
