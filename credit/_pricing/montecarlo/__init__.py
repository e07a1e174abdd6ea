"""The Monte Carlo estimators: short payoffs of `tape.Active` values, run by `tape.simulate`."""

from .estimators import conditional, jump_to_default, smoothed

__all__ = ["conditional", "jump_to_default", "smoothed"]
