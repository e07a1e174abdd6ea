"""An up-and-out call on a trinomial tree in the logarithm, with slices and lists of lists."""

import math

from numpy import *  # noqa: F403

# ruff: noqa: F405

INPUTS = {"spot": 100.0, "strike": 97.0, "vol": 0.2, "rate": 0.04, "expiry": 0.77}


def price(spot, strike, vol, rate, expiry, barrier=135.0):
    steps = int(expiry * 20)
    dt = expiry / steps
    dx = vol * math.sqrt(3 * dt)
    nu = rate - 0.5 * vol**2
    spread = (vol**2 * dt + nu**2 * dt**2) / dx**2
    chances = array([[0.5 * (spread - nu * dt / dx), 1 - spread, 0.5 * (spread + nu * dt / dx)]])
    assert isclose(sum(chances), 1.0) and all(chances >= 0)

    levels = empty(2 * steps + 1)
    levels[0] = spot * exp(-steps * dx)
    for j in range(1, len(levels)):
        levels[j] = levels[j - 1] * exp(dx)

    values = ones((2, 2 * steps + 1))
    later, now = values
    later *= vectorize(lambda s: s - strike if s > strike else 0.0)(levels)
    for _ in range(steps):
        later[levels >= barrier] = 0
        neighbours = c_[later[:-2], later[1:-1], later[2:]]
        now[:] = r_[later[0], neighbours @ chances[0], later[-1]]
        now /= exp(rate * dt)
        later, now = now, later
    return values[steps % 2, steps]
