"""What was priced and how, in a few lines of words."""

from __future__ import annotations

from datetime import date

import numpy as np

from credit._model.contracts import CDS, Tranche
from credit._model.discount import DiscountCurve
from credit._report.result import Result
from credit._text import some

_FREQUENCIES = {1: "yearly", 2: "half-yearly", 4: "quarterly", 12: "monthly"}
_STOPS = {"target_error": ", stopped at the target error", "time_limit": ", stopped on time"}


def ordinal(number: int) -> str:
    ending = {1: "st", 2: "nd", 3: "rd"}.get(number % 10, "th")
    return f"{number}{'th' if 10 < number % 100 < 14 else ending}"


def title(result: Result) -> str:
    swap, maturity = result.swap, result.maturity
    end = f"to {maturity}" if isinstance(maturity, date) else f"{maturity:g}Y"
    if isinstance(swap, Tranche):
        points = f"{swap.attachment * 100:g}-{swap.detachment * 100:g}%"
        count = int(np.isfinite(result.hazard).any(axis=1).sum())
        return f"{points} tranche on {count} name{'s' * (count > 1)}, {end}"
    if isinstance(swap, CDS):
        return f"CDS on {swap.name or result.names[0]}, {end}"
    count = len(swap.names or result.names)
    return f"{ordinal(swap.nth)}-to-default swap on {count} name{'s' * (count > 1)}, {end}"


def terms(result: Result) -> str:
    swap = result.swap
    spread = f"{swap.spread * 1e4:g} bp" if isinstance(swap.spread, float) else "a spread per date"
    often = _FREQUENCIES.get(swap.frequency, f"{swap.frequency} times a year")
    parts = [f"{swap.side} of {swap.notional:,.15g} at {spread} {often}"]
    if isinstance(swap, Tranche) and swap.upfront:
        parts.append(f"{swap.upfront * 100:g}% upfront")
    if not swap.accrued:
        parts.append("no accrued premium")
    if swap.trade_date:
        parts.append(f"traded {swap.trade_date}")
    if today := result.settings.get("valuation_date"):
        parts.append(f"valued {today}")
    if past := getattr(swap, "defaulted", None):
        parts.append(f"{past if isinstance(past, int) else some(list(past))} defaulted")
    return ", ".join(parts)


def model(result: Result) -> str:
    basket, curve = result.basket, result.discount
    parts = []
    if not isinstance(result.swap, CDS) and len(basket.names) > 1:
        freedom, flat = basket.degrees_of_freedom, basket.correlation
        parts.append("Gaussian copula" if freedom is None else f"t copula ({freedom:g} degrees)")
        given = f"correlation {flat:.6g}" if isinstance(flat, float) else "correlation matrix"
        parts.append("base correlations" if "skew" in result.settings else given)
    parts.append("discount curve" if isinstance(curve, DiscountCurve) else f"rate {curve * 100:g}%")
    return ", ".join(parts)


def method(result: Result, seconds: float) -> str:
    parts = [result.estimator]
    if result.sampler in ("random", "sobol"):
        kind = "random paths" if result.sampler == "random" else "Sobol points"
        parts += [f"{result.paths:,} {kind}", f"seed {result.settings['seed']}"]
    elif result.paths:
        parts.append(f"{result.sampler} on {result.paths:,} points")
    return ", ".join(parts) + _STOPS.get(result.stopped_by, "") + f", {seconds:.2f} s"
