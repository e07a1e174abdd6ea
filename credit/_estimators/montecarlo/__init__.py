"""The Monte Carlo estimators: short payoffs of `tape.Active` values, run as a `tape.Simulation`."""

from .estimators import conditional, jump_to_default, smoothed

__all__ = ["conditional", "jump_to_default", "smoothed"]
