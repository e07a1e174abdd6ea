"""A call under local volatility, with a vega for every point of the surface."""

import numpy as np

import tape

KNOTS = np.array([70.0, 85.0, 100.0, 115.0, 130.0])
INPUTS = {
    # A row for each third of the option's life. It is linear between the knots, and flat outside.
    "vol": np.array(
        [
            [0.32, 0.26, 0.21, 0.19, 0.19],
            [0.30, 0.25, 0.22, 0.20, 0.20],
            [0.29, 0.25, 0.23, 0.21, 0.20],
        ]
    ),
    "spot": 102.0,
    "rate": 0.03,
    "strike": 100.0,
    "maturity": 1.0,
}


def payoff(p, z):
    """`z` has a row for each period of the surface, and a column for each step in it."""
    dt = p["maturity"] / z.size

    def step(spot, row):
        smile, shock = row
        vol = np.interp(spot, KNOTS, smile)
        return spot * np.exp((p["rate"] - vol**2 / 2) * dt + vol * np.sqrt(dt) * shock), None

    smiles = np.repeat(p["vol"], z.shape[1], axis=0)
    spot, _ = tape.scan(step, p["spot"], (smiles, z.ravel()))
    return np.exp(-p["rate"] * p["maturity"]) * np.maximum(spot - p["strike"], 0.0)


def simulation(steps_per_period=40):
    return tape.Simulation(payoff, normals=(len(INPUTS["vol"]), steps_per_period))


if __name__ == "__main__":
    call = simulation()
    run = call.run(INPUTS, paths=20_000)
    print("Value:", run.value)
    print("Vega by period and knot:", run.greeks["vol"], sep="\n")
    for spot in (90.0, 102.0, 110.0):  # these runs replay the first one's recording
        print(f"Delta at {spot}:", call.run(INPUTS | {"spot": spot}, paths=20_000).greeks["spot"])
