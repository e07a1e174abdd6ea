"""Meeting an estimator's limit on size before the first of many runs, and not on reaching it."""

from __future__ import annotations

from credit._pricing.deal import Deal
from credit._pricing.options import Options


def check_size(deal: Deal, options: Options) -> None:
    """Raise what pricing the deal would, if it is a tranche with too many loss units."""
    if deal.pool is None:
        return
    from credit._estimators.choice import choose_estimator
    from credit._estimators.integrated.estimator import gains
    from credit._estimators.integrated.ladder import MOST_MOVES

    if len(deal.rows) ** 2 <= MOST_MOVES:  # it cannot reach the limit, and planning takes time
        return
    if options.estimator is None:
        choose_estimator(deal.problem([1]), options)
    elif options.estimator == "integrated":
        gains(deal.problem([1]), options)
