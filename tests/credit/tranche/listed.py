"""A tranche's legs under one Gaussian factor, by listing every set of defaulters.

It shares no code with `credit`. `exact_tranches.json` holds six cases by the same method, with
derivatives by JAX, to about six digits.
"""

import itertools

import numpy as np
from scipy.special import ndtr, ndtri

FACTOR = np.linspace(-7, 7, 57)
WEIGHTS = np.exp(-(FACTOR**2) / 2) / np.exp(-(FACTOR**2) / 2).sum()


def legs(low, high, hazard, recovery, loadings, notionals, rate, years, shift=0.0):
    """Protection and annuity, with yearly premiums that accrue. `shift` moves the latent means.

    A name whose hazard is infinite has defaulted already, and what it cost has been paid.
    """
    nodes, weights = np.polynomial.legendre.leggauss(16)
    x, dx = (nodes + 1) / 2, weights / 2
    times = np.concatenate([x**4, *(x + year for year in range(1, years)), [years, 1e-300]])
    steps = np.concatenate([4 * x**3 * dx, *[dx] * (years - 1)])
    thresholds = ndtri(-np.expm1(-np.outer(times, hazard))) - shift
    chance = np.ones((1, len(times), len(FACTOR)))
    for threshold, loading in zip(thresholds.T[::-1], np.ravel(loadings)[::-1], strict=True):
        p = ndtr((threshold[:, None] - loading * FACTOR) / np.sqrt(1 - loading**2))
        chance = np.concatenate([chance * (1 - p), chance * p])
    sets = np.array(list(itertools.product((0, 1), repeat=len(hazard))))
    shares = sets * notionals / np.sum(notionals)
    lost = np.clip(shares @ (1 - recovery) - low, 0, high - low)
    retired = np.clip(shares @ recovery - (1 - high), 0, high - low)
    lost, gone = np.array([lost, lost + retired]) @ (chance @ WEIGHTS) / (high - low)
    lost, discount = lost - lost[-1], np.exp(-rate * times)
    protection = discount[-2] * lost[-2] + rate * (discount * lost)[:-2] @ steps
    return protection, (discount * (1 - rate * (times % 1)) * (1 - gone))[:-2] @ steps
