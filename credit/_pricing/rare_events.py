"""What a sample did not see, and what it saw only as noise."""

from __future__ import annotations

import math

import numpy as np

from credit._estimators.allowance import UNSEEN_EVENTS, widened
from credit._estimators.problem import Outcome, RankOutcome
from credit._pricing.deal import Deal
from credit._pricing.greeks import Greeks
from credit._pricing.options import Options
from tape import Estimate

_MOSTLY_NOISE = 0.5  # of ‖stderr‖ / ‖mean‖, which is near 1 for pure noise
_ROUNDING = 1e-14


def noise_notes(
    result: RankOutcome, greeks: Greeks | None, outcome: Outcome, options: Options
) -> list[str]:
    """Say which figures are mostly noise, and when a run fell short of its target."""
    is_out_of_reach = outcome.sampler == "quadrature" and result.protection.mean == 0
    figures = {} if is_out_of_reach else {"protection": result.protection}
    if greeks is not None:
        figures |= {"correlation": greeks.pairs, **greeks.others}
    noisy = [
        f"{key} ({share:.0%})" if share < 10 else f"{key} (over 1000%)"
        for key, figure in figures.items()
        if (share := _noise_share(figure)) > _MOSTLY_NOISE
    ]
    notes, trigger = [], result.trigger_probability
    if trigger.mean == 0 < trigger.stderr and outcome.sampler != "quadrature":
        notes.append(
            f"None of the {outcome.paths:,} paths triggered the swap, so the errors only bound "
            f"what so many paths could miss. {_advice(outcome, options)}"
        )
    elif noisy:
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
    """Give an error to a jump to default that is 0 ± 0 only because no path reached it."""
    can_default = deal.cumulative_hazard > 0
    unseen = (jumps.stderr == 0) & (can_default.sum() - can_default >= rank - 1)
    if jumps.stderr.any():
        return widened(jumps, jumps.stderr.max() * unseen)
    bound = (1 - deal.curves.recovery.min()) * UNSEEN_EVENTS / paths
    return Estimate.from_rules(jumps.mean, jumps.mean + bound * unseen)


def _advice(outcome: Outcome, options: Options) -> str:
    if outcome.sampler == "quadrature":
        return "They are too near zero for the quadrature to resolve."
    more = "Raise paths=" + (' or try sampler="sobol".' if outcome.sampler == "random" else ".")
    if outcome.estimator in ("integrated", "boundary"):
        return f"{more} A sum of Greeks is steadier than its terms."
    if outcome.estimator != options.estimator:  # the better ones have already been ruled out
        return more
    return f'{more} The default, estimator="integrated" or "boundary", does far better.'


def _noise_share(figure: Estimate) -> float:
    mean, error = figure.mean, figure.stderr
    size, noise = math.sqrt(np.vdot(mean, mean)), math.sqrt(np.vdot(error, error))
    if math.isnan(size + noise):
        known = ~np.isnan(mean + error)
        size, noise = (float(np.linalg.norm(np.where(known, each, 0))) for each in (mean, error))
    return noise / max(size, noise / 100) if noise > _ROUNDING else 0.0
