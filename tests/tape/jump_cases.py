"""Payoffs that jump or kink, with their value, delta, vega, gamma and vanna.

The figures are from closed forms, or quadrature for the barriers. The spot is lognormal from 100
with a volatility of 0.2, over one year with no rate.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import stats

import tape

INPUTS = {"spot": 100.0, "vol": 0.2}


class Case(NamedTuple):
    payoff: object
    normals: int
    exact: tuple
    inputs: dict = INPUTS


def final(p, z):
    return p["spot"] * np.exp(p["vol"] * z - p["vol"] ** 2 / 2)


def digital(p, z):
    return np.where(final(p, z[0]) > 105, 1.0, 0.0)


def triple(p, z):
    s = final(p, z[0])
    return 1.0 * (s > 105) * (np.log(s / 105) > 0) * (s**2 > 105**2)


def switched(p, z):
    other = final(p, z[1])
    return np.maximum(np.where(final(p, z[0]) > 100, other, other / 2) - 70, 0)


def barrier(p, z, frozen=False):
    s, alive, step = p["spot"], True, p["vol"] / np.sqrt(len(z))
    for normal in z:
        moved = s * np.exp(step * normal - step**2 / 2)
        s = np.where(alive, moved, s) if frozen else moved
        alive = (s <= 130) & alive
    return np.where(alive, np.maximum(s - 100, 0), 0.0)


def scanned_barrier(p, z):
    step = p["vol"] / np.sqrt(len(z))

    def day(state, normal):
        s = state[0] * np.exp(step * normal - step**2 / 2)
        return (s, state[1] * (s <= 130)), None

    (s, alive), _ = tape.scan(day, (p["spot"], 1.0), z)
    return alive * np.maximum(s - 100, 0)


def poisson(p, z):
    count = tape.inverse_marginal(tape.norm_cdf(z[1]), stats.poisson(p["rate"]))
    return np.maximum(final(p, z[0]) * 0.9**count * np.exp(0.1 * p["rate"]) - 100, 0)


DIGITAL = 0.365442, 0.0188014, 0.270648, 0.00013532, -0.089353
MONTHLY = 3.727819, 0.117354, -15.4400, -0.0093242, -2.1687
WEEKLY = 3.361384, 0.0916046, -17.7020, -0.0097734, -2.0430
CASES = {
    "call": Case(
        lambda p, z: np.maximum(final(p, z[0]) - 105, 0),
        1,
        (5.905593, 0.442770, 39.4830, 0.019742, 0.67901),
    ),
    "digital": Case(digital, 1, DIGITAL),
    "triple": Case(triple, 1, DIGITAL),
    "switched": Case(switched, 2, (14.040808, 1.05766, 0.236183, 0.037502, -3.1628)),
    "outperformance": Case(
        lambda p, z: 1.0 * (final(p, z[0]) > final(INPUTS, z[1])),
        2,
        (0.5, 0.0141047, -0.282095, -0.00014105, -0.035262),
    ),
    "monthly": Case(barrier, 12, MONTHLY),
    "frozen": Case(partial(barrier, frozen=True), 12, MONTHLY),
    "weekly": Case(barrier, 52, WEEKLY),
    "weekly scan": Case(scanned_barrier, 52, WEEKLY),
    "poisson": Case(poisson, 2, (8.935762, 0.551072, 35.4051), INPUTS | {"rate": 1.0}),
}


def figures(run):
    found = [run.value, run.greeks["spot"], run.greeks["vol"]]
    return found + ([run.gammas["spot"][key] for key in INPUTS] if run.gammas else [])
