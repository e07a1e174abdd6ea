"""The boundary estimator: each Greek holds its names on their default boundaries.

It smooths nothing and inverts no matrix, so it serves singular and repaired matrices.

Any contract shares these: `holding` conditions the other names on those that are held, in a
kernel. `timeline` gives each point a time, and `points` its latent variables and thresholds.
A contract adds a `Job`, and for the kernel the change in its payoff when the held names default.
The swap's are in `nth_default` and `counting`, and the tranche's in `tranche`.
"""

from .estimator import boundary

__all__ = ["boundary"]
