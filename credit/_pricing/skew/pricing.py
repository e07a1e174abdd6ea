"""A tranche of an index as the difference of two base tranches, each at its own correlation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from credit._errors import InputError
from credit._estimators.problem import Outcome, Problem, RankOutcome
from credit._model.contracts import Tranche, clock_of
from credit._pricing.deal import Deal
from credit._report.skew import SKEW_GREEKS, Skew
from tape import Estimate

from .legs import HIGHEST, base_problem, slope_in_factor

SUMMARY_START = "Priced at base correlation"


def is_on_index(deal: Deal, skew: Skew) -> bool:
    """Whether the deal is a tranche of the calibrated pool, perhaps after further defaults."""
    if not isinstance(deal.swap, Tranche) or deal.pool is None:
        return False
    weights, names = skew._model.weights, deal.curves.names
    then, now = set(skew.quotes[0].defaulted), set(deal.swap.defaulted)
    if not then <= now or set(weights) - now != set(names):
        return False
    theirs = np.array([weights[name] for name in names])
    return bool(np.allclose(theirs / theirs.sum(), deal.pool.weights, rtol=1e-9, atol=0))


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
    swap, pool = deal.swap, deal.pool
    assert isinstance(swap, Tranche) and pool is not None
    factor, factor_gradient = skew._model.factor
    thickness = pool.detachment - pool.attachment
    legs = dict.fromkeys(("value", "protection", "annuity"), Estimate(0.0))
    greeks: dict[str, Estimate] = {}
    through, outcomes, used, notes = Estimate(0 * factor_gradient), [], [], []
    for point, stated, sign in (
        (pool.attachment, swap.attachment, -1.0),
        (pool.detachment, swap.detachment, 1.0),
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
            through = through + raw.greeks["pairs"].sum() * (weight * base.gradient)
        used.append(f"{correlation:.4f} at {stated * 100:g}%")
        notes += [*base.notes, *outcomes[-1].notes]
    if greeks:
        hazard = problem.inputs["hazard"]
        in_factor = greeks["hazard"].map(lambda greek: slope_in_factor(hazard, greek))
        through, count = through + in_factor * factor_gradient, len(skew.quotes)
        greeks["hazard"] = greeks["hazard"] * factor
        greeks |= dict(zip(SKEW_GREEKS, (through[:count], through[count:]), strict=True))
    # Two correlations make no one law of losses, so they give no chance of reaching a tranche.
    chance = Estimate(np.nan) if pool.attachment else outcomes[0].ranks[0].trigger_probability
    notes = [_summary(used, factor), *_cautions(deal, skew), *notes]
    return replace(
        outcomes[-1],
        ranks=(RankOutcome(**legs, trigger_probability=chance, greeks=greeks),),
        notes=tuple(dict.fromkeys(notes)),
        recorded=None,
    )


def _summary(used: list[str], factor: float) -> str:
    scaled = f", with every hazard times {factor:.4f} to match the index" if factor != 1 else ""
    return f"{SUMMARY_START} {' and '.join(used)}{scaled}."


def _cautions(deal: Deal, skew: Skew) -> list[str]:
    quote, notes = skew.quotes[0], list(skew.arbitrage)
    assert isinstance(deal.swap, Tranche)
    maturity = clock_of(quote).schedule(quote.maturity, quote.frequency).maturity
    if maturity != deal.schedule.maturity:
        end = f"{maturity:g} years" if isinstance(maturity, float) else maturity
        notes.append(f"The base correlations are those of another maturity, {end}.")
    if quote.trade_date != deal.curves.clock.today and quote.trade_date:
        notes.append(f"The base correlations are those of {quote.trade_date}.")
    top = skew.detachments[-1]
    if any(top < point < 1 for point in (deal.swap.attachment, deal.swap.detachment)):
        notes.append(
            f"No quote reaches past {top * 100:g}%, so expected loss there is extrapolated."
        )
    return notes
