"""The default estimator: the one with the least error for its time, as docs/method.md measures."""

from __future__ import annotations

from .problem import Problem, Settings


def choose_estimator(problem: Problem, settings: Settings) -> str:
    """The name of the estimator to run when the user names none."""
    from .integrated.estimator import gains

    if settings.greeks in ("adjoint", None) and gains(problem, settings):
        return "integrated"
    if problem.layer is not None:
        return "smoothed"
    # It hands over to the smoothed estimator by itself where a singular matrix defeats it.
    return "conditional"
