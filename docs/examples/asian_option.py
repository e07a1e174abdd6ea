"""A call on the monthly average of a basket of five correlated lognormal diffusions."""

import numpy as np

import tape

ASSETS, DATES = 5, 24
INPUTS = {
    "spot": np.linspace(90.0, 110.0, ASSETS),
    "vol": np.linspace(0.15, 0.35, ASSETS),
    "weight": np.full(ASSETS, 1 / ASSETS),
    "correlation": 0.5 + 0.5 * np.eye(ASSETS),
    "rate": 0.03,
    "strike": 100.0,
    "maturity": 2.0,
}


def prepare(p):
    return p | {"C": tape.cholesky(p["correlation"])}


def payoff(p, z):
    """`z` has a row for each date and a column for each asset."""
    dt = p["maturity"] / len(z)
    returns = (p["rate"] - p["vol"] ** 2 / 2) * dt + p["vol"] * np.sqrt(dt) * (z @ p["C"].T)
    prices = p["spot"] * np.exp(np.cumsum(returns, axis=0))
    average = np.mean(prices @ p["weight"])
    return np.exp(-p["rate"] * p["maturity"]) * np.maximum(average - p["strike"], 0.0)


def price(inputs=INPUTS, dates=DATES, **options):
    normals = dates, len(inputs["spot"])
    return tape.simulate(payoff, inputs, prepare=prepare, normals=normals, **options)


if __name__ == "__main__":
    run = price()
    print("Value:", run.value)
    print("Delta:", run.greeks["spot"], "Vega:", run.greeks["vol"], sep="\n")
    print("Rho:", run.greeks["rate"])
    print("All correlations together:", (run.greeks["correlation"] * (1 - np.eye(ASSETS))).sum())
