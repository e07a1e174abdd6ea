"""A call on a basket of ten assets, with fat-tailed marginals joined by a Gaussian copula."""

import numpy as np
from scipy import stats

import tape

ASSETS = 10
INPUTS = {
    "forward": np.linspace(90.0, 110.0, ASSETS),
    "width": np.linspace(0.08, 0.17, ASSETS),  # of each log-logistic law, in log price
    "weight": np.full(ASSETS, 1 / ASSETS),
    "correlation": 0.4 + 0.6 * np.eye(ASSETS),
    "strike": 100.0,
    "discount": 0.97,
}


def log_logistic(forward, width):
    """The law whose mean is the forward. Any other scipy.stats law would do."""
    angle = np.pi * width
    return stats.fisk(1 / width, scale=forward * np.sin(angle) / angle)


def prepare(p, law=log_logistic):
    return p | {"C": tape.cholesky(p["correlation"]), "marginal": law(p["forward"], p["width"])}


def payoff(p, z):
    uniforms = tape.norm_cdf(p["C"] @ z)
    prices = tape.inverse_marginal(uniforms, p["marginal"])
    return p["discount"] * np.maximum(p["weight"] @ prices - p["strike"], 0.0)


def price(inputs=INPUTS, **options):
    return tape.simulate(payoff, inputs, prepare=prepare, normals=len(inputs["forward"]), **options)


if __name__ == "__main__":
    run = price()
    print("Value:", run.value)
    print("Delta to each forward:", run.greeks["forward"], sep="\n")
    # A pair has two entries in the matrix, and moving it moves both.
    pairs = run.greeks["correlation"].map(lambda greek: np.triu(greek + greek.T, 1))
    print("The first pair's correlation:", pairs[0, 1])
    print("All correlations together:", pairs.sum())
