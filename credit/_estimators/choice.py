"""The default estimator: the one with the least error for its time, as docs/method.md measures."""

from __future__ import annotations

from .problem import Problem, Settings

# The boundary estimator runs each rank by itself, and its pairs cost the cube of the names. These
# are seconds at each point. Past them the conditional estimator runs, if it can.
_MOST_FOR_GREEKS, _MOST_FOR_VALUES = 0.05, 3e-4


def choose_estimator(problem: Problem, settings: Settings) -> str:
    """The name of the estimator to run when the user names none."""
    from .integrated.estimator import gains

    pathwise = "conditional" if problem.layer is None else "smoothed"
    if settings.greeks not in ("adjoint", None):
        return pathwise
    if gains(problem, settings):
        return "integrated"

    from .boundary.estimator import seconds_per_point
    from .montecarlo.estimators import can_condition

    seconds = seconds_per_point(problem, settings)
    if settings.greeks is None:
        return "boundary" if seconds <= _MOST_FOR_VALUES else pathwise
    return pathwise if seconds > _MOST_FOR_GREEKS and can_condition(problem) else "boundary"
