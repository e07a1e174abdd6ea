"""The paper's nth-to-default swap, with its indicators left in. Nothing is smoothed."""

import numpy as np

import tape

LOADINGS = np.array([0.7, 0.5, 0.6, 0.4, 0.3])
INPUTS = {
    "hazard": np.array([0.01, 0.02, 0.03, 0.04, 0.06]),
    "recovery": np.array([0.2, 0.3, 0.4, 0.5, 0.6]),
    "correlation": np.outer(LOADINGS, LOADINGS) + np.diag(1 - LOADINGS**2),
    "rate": 0.03,
}


def prepare(p):
    return p | {"factor": tape.cholesky(p["correlation"])}


def price(inputs=INPUTS, nth=2, maturity=5, frequency=4, spread=0.01, **options):
    dates = np.arange(1, maturity * frequency + 1) / frequency

    def payoff(p, z):
        default_times = -np.log(tape.norm_cdf(p["factor"] @ z)) / p["hazard"]
        name = np.argsort(default_times)[nth - 1]
        time = default_times[name]
        protection = (time <= maturity) * (1 - p["recovery"][name]) * np.exp(-p["rate"] * time)
        premiums = (dates < time) * spread / frequency * np.exp(-p["rate"] * dates)
        return protection - np.sum(premiums)

    return tape.simulate(payoff, inputs, prepare=prepare, normals=len(inputs["hazard"]), **options)


if __name__ == "__main__":
    run = price()
    print("Value:", run.value)
    print("Greeks to the hazards:", run.greeks["hazard"], sep="\n")
    print("To the first correlation:", 2 * run.greeks["correlation"][0, 1])
    for line, greeks in run.jumps.items():
        print(line, "\n    adds to the Greek to all hazards at once:", greeks["hazard"].sum())
