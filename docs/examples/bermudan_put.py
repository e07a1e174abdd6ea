"""A Bermudan put: regress an exercise rule in plain NumPy, then differentiate with it held fixed.

At the best rule, exercising and holding are worth the same on the boundary, so the paths that a
bump pushes across it change nothing to first order. A regressed rule is only near the best, so
the value is a lower bound and the Greeks have a small bias that their errors do not show.
"""

import numpy as np

import tape

DATES = 12
INPUTS = {"spot": 36.0, "vol": 0.2, "rate": 0.06, "strike": 40.0, "maturity": 1.0}


def spots(p, z):
    """The price on each date, for one path or for a row of `z` per path."""
    dt = p["maturity"] / DATES
    returns = (p["rate"] - p["vol"] ** 2 / 2) * dt + p["vol"] * np.sqrt(dt) * z
    return p["spot"] * np.exp(np.cumsum(returns, axis=-1))


def regress(p, paths=200_000, seed=1):
    """Longstaff and Schwartz: for each date but the last, the price below which to exercise."""
    prices = spots(p, np.random.default_rng(seed).standard_normal((paths, DATES)))
    gains = np.maximum(p["strike"] - prices, 0.0)
    cash, boundary = gains[:, -1], np.full(DATES, p["strike"])
    for date in reversed(range(DATES - 1)):
        cash = cash * np.exp(-p["rate"] * p["maturity"] / DATES)
        price, gain = prices[:, date], gains[:, date]
        holding = np.polynomial.Polynomial.fit(price[gain > 0], cash[gain > 0], deg=6)
        boundary[date] = price[(gain > 0) & (gain > holding(price))].max()
        cash = np.where(price < boundary[date], gain, cash)
    return boundary


def price(inputs=INPUTS, **options):
    boundary = regress(inputs)  # a plain array, so no derivative flows through it

    def payoff(p, z):
        prices = spots(p, z)
        discounts = np.exp(-p["rate"] * p["maturity"] * np.arange(1, DATES + 1) / DATES)
        value = 0.0
        for date in reversed(range(DATES)):
            gain = discounts[date] * (p["strike"] - prices[date])
            value = np.where(prices[date] < boundary[date], gain, value)
        return value

    # The payoff does jump at the boundary, but by nothing on average: see the top of this file.
    return tape.simulate(payoff, inputs, normals=DATES, check_jumps=False, **options)


if __name__ == "__main__":
    print(price())
