"""What a sample did not see, and what it saw only as noise."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from credit._estimators.problem import Outcome, RankOutcome, pair_order
from credit._pricing.deal import Deal
from credit._pricing.greeks import Greeks
from credit._pricing.options import Options
from tape import Estimate

_FEW_TRIGGERS = 100
_MOSTLY_NOISE = 0.5  # of ‖stderr‖ / ‖mean‖, which is near 1 for pure noise
_ROUNDING = 1e-14
# After no event in N paths the 95% bound on its chance is 3 / N, which is 1.96 errors of this / N.
_UNSEEN_EVENTS = 1.53


def widen_unseen(
    deal: Deal, rank: int, result: RankOutcome, outcome: Outcome, options: Options
) -> tuple[RankOutcome, list[str]]:
    """Give an error to what is 0 ± 0 only because no path reached it."""
    if outcome.estimator not in ("smoothed", "conditional"):
        return result, []
    triggers = result.trigger_probability.mean * outcome.paths
    has_errors = all(key == "rate" or each.stderr.all() for key, each in result.greeks.items())
    if has_errors and triggers >= _FEW_TRIGGERS:
        return result, []
    can_default = deal.cumulative_hazard > 0
    if can_default.sum() < rank:
        return result, []
    notes, advice = [], _advice(outcome, options)
    if triggers == 0:
        result = _bound_legs(deal, result, _UNSEEN_EVENTS / outcome.paths)
        notes.append(
            f"None of the {outcome.paths:,} paths triggered the swap, so the errors of the legs "
            f"only bound what so many paths could miss. {advice}"
        )
    elif outcome.estimator == "smoothed" and triggers < _FEW_TRIGGERS:
        notes.append(
            f"Few paths triggered the swap (about {math.ceil(triggers)} of {outcome.paths:,}), "
            f"so the errors are themselves unreliable. {advice}"
        )
    greeks, missed = dict(result.greeks), []
    for key, greek in result.greeks.items():
        if key == "rate" or greek.stderr.all():
            continue
        unseen = (greek.stderr == 0) & (greek.mean == 0) & _can_matter(deal, key, can_default)
        if unseen.any():
            greeks[key] = _borrow_error(greek, unseen)
            missed.append(f"{unseen.sum():,} of the {key.replace('pairs', 'correlation')} Greeks")
    if missed:
        notes.append(
            f"No path reached {' and '.join(missed)}. They show as 0 with the largest error of "
            f"their kind, or as NaN where the whole kind was missed. {advice}"
        )
    return replace(result, greeks=greeks), notes


def noise_notes(
    result: RankOutcome, greeks: Greeks | None, outcome: Outcome, options: Options
) -> list[str]:
    """Say which figures are mostly noise, and when a run fell short of its target."""
    figures = {"protection": result.protection}
    if greeks is not None:
        figures |= {"correlation": greeks.pairs, **greeks.others}
    noisy = [
        f"{key} ({share:.0%})" if share < 10 else f"{key} (over 1000%)"
        for key, figure in figures.items()
        if (share := _noise_share(figure)) > _MOSTLY_NOISE
    ]
    notes = []
    if noisy:
        notes.append(
            f"Mostly noise, with the error as a share of the size: {', '.join(noisy)}. "
            f"{_advice(outcome, options)}"
        )
    if options.target_error is not None and outcome.paths and outcome.stopped_by != "target_error":
        cause = "a NaN" if outcome.stopped_by == "nonfinite" else f"its {outcome.stopped_by}"
        notes.append(
            f"The run ended on {cause} before it reached the target error of "
            f"{options.target_error:g}."
        )
    return notes


def widen_unseen_jumps(deal: Deal, rank: int, jumps: Estimate, paths: int) -> Estimate:
    """The same for jumps to default, which need `rank - 1` defaults among the other names."""
    can_default = deal.cumulative_hazard > 0
    unseen = (jumps.stderr == 0) & (can_default.sum() - can_default >= rank - 1)
    if not unseen.any():
        return jumps
    if jumps.stderr.any():
        return _borrow_error(jumps, unseen)
    bound = (1 - deal.curves.recovery.min()) * _UNSEEN_EVENTS / paths
    return Estimate.from_rules(jumps.mean, jumps.mean + bound * unseen)


def _advice(outcome: Outcome, options: Options) -> str:
    if outcome.sampler == "quadrature":
        return "They are too near zero for the quadrature to resolve."
    more = "Raise paths=" + (' or try sampler="sobol".' if outcome.sampler == "random" else ".")
    if outcome.estimator == "integrated":
        return f"{more} A sum of Greeks is steadier than its terms."
    if outcome.estimator != options.estimator:  # the better ones have already been ruled out
        return more
    return f'{more} Unless the matrix is nearly singular, estimator="integrated" does far better.'


def _noise_share(figure: Estimate) -> float:
    mean, error = figure.mean, figure.stderr
    size, noise = math.sqrt(np.vdot(mean, mean)), math.sqrt(np.vdot(error, error))
    if math.isnan(size + noise):
        known = ~np.isnan(mean + error)
        size, noise = (float(np.linalg.norm(np.where(known, each, 0))) for each in (mean, error))
    return noise / max(size, noise / 100) if noise > _ROUNDING else 0.0


def _bound_legs(deal: Deal, result: RankOutcome, chance: float) -> RankOutcome:
    """At most, a trigger pays the largest loss and ends all the premiums."""
    loss = 1 - deal.curves.recovery.min()

    def bounded(figure: Estimate, at_trigger: float) -> Estimate:
        return Estimate.from_rules(figure.mean, figure.mean + chance * (at_trigger - figure.mean))

    return replace(
        result,
        value=bounded(result.value, loss),
        protection=bounded(result.protection, loss),
        annuity=bounded(result.annuity, 0.0),
        trigger_probability=bounded(result.trigger_probability, 1.0),
    )


def _can_matter(deal: Deal, key: str, can_default: NDArray[Any]) -> NDArray[Any]:
    if key == "hazard":
        return deal.curves.times < deal.schedule.end
    if key == "recovery":
        return can_default
    return np.outer(can_default, can_default)[pair_order(len(can_default))]


def _borrow_error(greek: Estimate, unseen: NDArray[Any]) -> Estimate:
    errors = np.nan_to_num(greek.stderr)
    if not errors.any():
        return greek * np.where(unseen, np.nan, 1.0)
    noisiest = greek[np.unravel_index(errors.argmax(), errors.shape)]
    return greek + (noisiest - noisiest.mean) * unseen
