"""A tranche of an index as the difference of two base tranches, each at its own correlation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from credit._errors import InputError
from credit._estimators.problem import Outcome, Problem, RankOutcome
from credit._model.contracts import clock_of
from credit._pricing.deal import Deal
from credit._report.skew import SKEW_GREEKS, Skew
from tape import Estimate

from .legs import HIGHEST, base_problem, slope_in_factor
from .membership import points_on

SUMMARY_START = "Priced at base correlation"


def is_on_index(deal: Deal, skew: Skew) -> bool:
    """Whether the deal is a tranche of the calibrated pool, perhaps after further defaults."""
    return points_on(skew, deal.swap, deal.basket) is not None


def check_deal(deal: Deal, skew: Skew, estimator: str | None) -> None:
    if not is_on_index(deal, skew):
        raise InputError(
            "Base correlations price only a tranche with the names, weights and past defaults of "
            "the quoted ones. For this trade, leave out skew= and give a correlation."
        )
    if deal.basket.degrees_of_freedom != skew.basket.degrees_of_freedom:
        raise InputError("The skew was calibrated under another copula. Calibrate it on this one.")
    if estimator not in (None, "integrated"):
        raise InputError(
            "Base correlations are priced by the integrated estimator. Leave out estimator=, or "
            f'compare with check_with="{estimator}".'
        )


def on_skew(
    deal: Deal, problem: Problem, skew: Skew, estimate: Callable[[Problem], Outcome]
) -> Outcome:
    """The Greeks hold the base correlations and the index factor, but for `SKEW_GREEKS`."""
    points, pool = points_on(skew, deal.swap, deal.basket), deal.pool
    assert points is not None and pool is not None
    factor, factor_gradient = skew._model.factor
    thickness = pool.detachment - pool.attachment
    legs = dict.fromkeys(("value", "protection", "annuity"), Estimate(0.0))
    greeks: dict[str, Estimate] = {}
    through, outcomes, used, notes = Estimate(0 * factor_gradient), [], [], []
    by_point = Estimate(np.zeros(2))
    for point, stated, sign, axis in zip(
        (pool.attachment, pool.detachment), points, (-1.0, 1.0), np.eye(2), strict=True
    ):
        if not point:
            continue
        base = skew._model.at(stated)
        if not 0 <= (correlation := base.correlation + skew._shift) <= HIGHEST:
            raise InputError(
                f"The base correlation at {stated * 100:g}% would be {correlation:.4g}, and it "
                f"must lie from 0 to {HIGHEST}."
            )
        outcomes.append(estimate(base_problem(problem, point, correlation, factor)))
        raw, weight = outcomes[-1].ranks[0], sign * point / thickness
        legs = {key: total + getattr(raw, key) * weight for key, total in legs.items()}
        greeks = {key: each * weight + greeks.get(key, 0.0) for key, each in raw.greeks.items()}
        if raw.greeks:
            slope = raw.greeks["pairs"].sum() * weight
            through, by_point = through + slope * base.gradient, by_point + slope * axis
        used.append(f"{correlation:.4f} at {stated * 100:g}%")
        notes += [*base.notes, *outcomes[-1].notes]
    if greeks:
        hazard = problem.inputs["hazard"]
        in_factor = greeks["hazard"].map(lambda greek: slope_in_factor(hazard, greek))
        through, count = through + in_factor * factor_gradient, len(skew.quotes)
        greeks["hazard"] = greeks["hazard"] * factor
        greeks |= dict(zip(SKEW_GREEKS, (through[:count], through[count:]), strict=True))
        greeks["by_point"] = by_point
    # Two correlations make no one law of losses, so they give no chance of reaching a tranche.
    chance = Estimate(np.nan) if pool.attachment else outcomes[0].ranks[0].trigger_probability
    notes = [_summary(used, factor), *_cautions(deal, skew, points), *notes]
    return replace(
        outcomes[-1],
        ranks=(RankOutcome(**legs, trigger_probability=chance, greeks=greeks),),
        notes=tuple(dict.fromkeys(notes)),
        recorded=None,
    )


def _summary(used: list[str], factor: float) -> str:
    scaled = f", with every hazard times {factor:.4f} to match the index" if factor != 1 else ""
    return f"{SUMMARY_START} {' and '.join(used)}{scaled}."


def _cautions(deal: Deal, skew: Skew, points: tuple[float, float]) -> list[str]:
    quote, notes = skew.quotes[0], list(skew.arbitrage)
    maturity = clock_of(quote).schedule(quote.maturity, quote.frequency).maturity
    if maturity != deal.schedule.maturity:
        end = f"{maturity:g} years" if isinstance(maturity, float) else maturity
        notes.append(f"The base correlations are those of another maturity, {end}.")
    if quote.trade_date != deal.curves.clock.today and quote.trade_date:
        notes.append(f"The base correlations are those of {quote.trade_date}.")
    elif not _is_own_market(deal, skew):
        notes.append(
            "The skew was calibrated to other spreads, recoveries or rates. Its base correlations "
            "and its factor on the hazards are held, so it no longer meets its quotes."
        )
    top = skew.detachments[-1]
    if any(top < point < 1 for point in points):
        notes.append(
            f"No quote reaches past {top * 100:g}%, so expected loss there is extrapolated."
        )
    return notes


def _is_own_market(deal: Deal, skew: Skew) -> bool:
    ours, theirs = deal.basket, skew.basket
    if deal.discount != skew.discount or ours.tenors != theirs.tenors:
        return False
    places = {name: row for row, name in enumerate(theirs.names)}
    rows = [places.get(name) for name in deal.curves.names]
    for key in ("hazard", "spreads", "upfronts", "recovery"):
        now, then = getattr(ours, key), getattr(theirs, key)
        if now is None:
            continue
        if then is None or None in rows or not np.array_equal(now[deal.rows], then[rows], True):
            return False
    return True
