"""Risk to market quotes, through a calibration that `prepare` does once.

Call prices give implied volatilities by `tape.root`, and a cubic spline of their total variance
gives the variance of each month. An Asian option is priced on that. The set-up is swept backward
once per bin, so each quote's Greek gets an interval of its own.
"""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ndtr

import tape

EXPIRIES = np.array([0.25, 0.5, 1.0, 1.5, 2.0])
MONTHS = np.arange(25) / 12
STRIKE = 100.0  # of the quoted calls and of the Asian
INPUTS = {"quotes": np.array([5.35, 7.45, 10.55, 13.05, 15.3]), "spot": 100.0, "rate": 0.03}
# A spline is linear in its knots' values, so SciPy can give it as a constant matrix.
SPLINE = CubicSpline([0.0, *EXPIRIES], np.eye(len(EXPIRIES) + 1)[:, 1:], bc_type="natural")(MONTHS)


def mispricing(vol, p):
    """Black and Scholes's call prices less the quotes."""
    deviation, paid = vol * np.sqrt(EXPIRIES), STRIKE * np.exp(-p["rate"] * EXPIRIES)
    d1 = np.log(p["spot"] / paid) / deviation + deviation / 2
    return p["spot"] * ndtr(d1) - paid * ndtr(d1 - deviation) - p["quotes"]


def prepare(p):
    vol = tape.root(mispricing, np.full(len(EXPIRIES), 0.2), args=(p,), elementwise=True)
    variance = np.diff(SPLINE @ (vol**2 * EXPIRIES))
    return p | {"drift": p["rate"] * np.diff(MONTHS) - variance / 2, "shock": np.sqrt(variance)}


def payoff(p, z):
    prices = p["spot"] * np.exp(np.cumsum(p["drift"] + p["shock"] * z))
    return {
        "asian": np.exp(-2 * p["rate"]) * np.maximum(np.mean(prices) - STRIKE, 0.0),
        # The one-year quote itself, as a check: its Greek is 1 to that quote and 0 to all else.
        "call": np.exp(-p["rate"]) * np.maximum(prices[11] - STRIKE, 0.0),
    }


def price(inputs=INPUTS, **options):
    return tape.simulate(payoff, inputs, prepare=prepare, normals=len(MONTHS) - 1, **options)


if __name__ == "__main__":
    run = price()
    for name, value in run.value.items():
        print(f"{name}: {value}, hedged by these amounts of the quoted calls (95% intervals)")
        for expiry, low, high in zip(EXPIRIES, *run.greeks[name]["quotes"].interval(), strict=True):
            print(f"  {expiry:4.2f} years: {low:7.4f} to {high:7.4f}")
