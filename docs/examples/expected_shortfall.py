"""Value at risk and expected shortfall of a portfolio, with the shortfall's Greeks.

The shortfall is the least value over v of v + E[(loss - v)⁺] / (1 - LEVEL), which it takes where v
is the value at risk (Rockafellar and Uryasev, 2000). So v may be held fixed for the first Greeks.
"""

import numpy as np

import tape

LEVEL, YEARS = 0.975, 10 / 252
INPUTS = {
    "holding": np.array([60.0, -25.0]),
    "vol": np.array([0.3, 0.2]),
    "correlation": np.array([[1.0, 0.6], [0.6, 1.0]]),
}


def prepare(p):
    return p | {"factor": tape.cholesky(p["correlation"]), "deviation": p["vol"] * np.sqrt(YEARS)}


def loss(p, z):
    growth = np.exp(p["deviation"] * (p["factor"] @ z) - p["deviation"] ** 2 / 2)
    return p["holding"] @ (1 - growth)


def measures(**options):
    """The value at risk, and a run whose value is the expected shortfall."""
    options |= {"prepare": prepare, "normals": len(INPUTS["holding"])}
    losses = tape.simulate(loss, INPUTS, greeks=None, **options).samples()
    at_risk = np.quantile(losses, LEVEL)

    def shortfall(p, z):
        return at_risk + np.maximum(loss(p, z) - at_risk, 0) / (1 - LEVEL)

    # On the same paths the share beyond the quantile is exact, which steadies the Greeks. Their
    # errors take no account of that, and so are on the safe side.
    return at_risk, tape.simulate(shortfall, INPUTS, **options)


if __name__ == "__main__":
    at_risk, run = measures()
    print(f"Value at risk: {at_risk:.3f}")
    print("Expected shortfall:", run.value)
    print("Each holding's share of it:", run.greeks["holding"] * INPUTS["holding"], sep="\n")
    print("Its Greeks to the volatilities:", run.greeks["vol"], sep="\n")
    print("To the correlation:", 2 * run.greeks["correlation"][0, 1])
