"""A five-year into five-year payer swaption in the LIBOR market model, under the spot measure."""

import numpy as np

import tape

TENOR, RATES, EXPIRY = 0.5, 20, 10  # years in a period; periods in all; periods to the expiry
FIXINGS = TENOR * np.arange(1, RATES)  # the first rate has fixed already, so has no volatility
INPUTS = {
    "forward": np.linspace(0.03, 0.04, RATES),
    "vol": np.linspace(0.25, 0.18, RATES - 1),
    "correlation": np.exp(-0.1 * np.abs(FIXINGS[:, None] - FIXINGS)),
    "strike": 0.037,
}


def prepare(p):
    """The covariance of the log rates over one period, in the forms that a step needs."""
    loading = np.sqrt(TENOR) * p["vol"][:, None] * tape.cholesky(p["correlation"])
    covariance = loading @ loading.T
    return p | {"loading": loading, "pull": np.tril(covariance), "ito": np.diag(covariance) / 2}


def payoff(p, z):
    """One log-Euler step for each row of `z`. `rates` holds those that have yet to be paid."""
    rates, bank = p["forward"], 1.0
    for n, normals in enumerate(z):
        bank = bank * (1 + TENOR * rates[0])
        rates = rates[1:]
        drift = p["pull"][n:, n:] @ (TENOR * rates / (1 + TENOR * rates)) - p["ito"][n:]
        rates = rates * np.exp(drift + p["loading"][n:] @ normals)
    bonds = np.cumprod(1 / (1 + TENOR * rates))
    swap = TENOR * np.sum(bonds * (rates - p["strike"]))
    return np.maximum(swap, 0.0) / bank


def price(inputs=INPUTS, expiry=EXPIRY, **options):
    normals = expiry, len(inputs["vol"])
    return tape.simulate(payoff, inputs, prepare=prepare, normals=normals, **options)


if __name__ == "__main__":
    run = price()
    print("Value:", run.value)
    print("Delta to each forward rate:", run.greeks["forward"], sep="\n")
    print("Parallel vega:", run.greeks["vol"].sum())
    print("All correlations together:", (run.greeks["correlation"] * (1 - np.eye(RATES - 1))).sum())
