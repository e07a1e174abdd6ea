"""The exposure profile and the CVA of a payer swap under Vasicek, with the Greeks of both."""

import numpy as np

import tape

TENOR, PERIODS = 0.5, 10
DATES = TENOR * np.arange(1, PERIODS)  # the resets, at which the floating leg is worth par
INPUTS = {
    "rate": 0.03,
    "level": 0.04,
    "speed": 0.2,
    "vol": 0.012,
    "coupon": 0.033,
    "hazard": 0.02,
    "recovery": 0.4,
}


def prepare(p):
    """The bond that pays in `DATES[i]` years is worth exp(A[i] - B[i] * rate)."""
    speed, variance = p["speed"], p["vol"] ** 2
    B = (1 - np.exp(-speed * DATES)) / speed
    A = (p["level"] - variance / (2 * speed**2)) * (B - DATES) - variance * B**2 / (4 * speed)
    # A row for each date: the coupons and the notional still to pay, by the time until each is due.
    flows = np.flipud(p["coupon"] * TENOR * np.tri(len(DATES)) + np.eye(len(DATES)))
    defaults = np.exp(-p["hazard"] * (DATES - TENOR)) - np.exp(-p["hazard"] * DATES)
    return p | {"A": A, "B": B, "flows": flows, "losses": (1 - p["recovery"]) * defaults}


def payoff(p, z):
    # The numeraire rolls over one-period bonds, and in its measure this step is exact.
    decay = np.exp(-p["speed"] * TENOR)
    drift = p["level"] * (1 - decay) - (p["vol"] * p["B"][0]) ** 2 / 2
    deviation = p["vol"] * np.sqrt((1 - decay**2) / (2 * p["speed"]))

    def step(state, row):
        (rate, discount), (flows, shock) = state, row
        discount = discount * np.exp(p["A"][0] - p["B"][0] * rate)
        rate = decay * rate + drift + deviation * shock
        swap = 1 - flows @ np.exp(p["A"] - p["B"] * rate)
        return (rate, discount), discount * np.maximum(swap, 0.0)

    _, exposure = tape.scan(step, (p["rate"], 1.0), (p["flows"], z))
    return {"exposure": exposure, "cva": p["losses"] @ exposure}


SIMULATION = tape.Simulation(payoff, prepare=prepare, normals=len(DATES))

if __name__ == "__main__":
    run = SIMULATION.run(INPUTS)
    print("Discounted expected exposure at each date, with its delta and its vega:")
    columns = run.value["exposure"], run.greeks["exposure"]["rate"], run.greeks["exposure"]["vol"]
    for number, date in enumerate(DATES):
        print(date, *(column[number] for column in columns), sep="    ")
    print("CVA:", run.value["cva"])
    for name, greek in run.greeks["cva"].items():
        print(f"    to {name}:", greek)
    print("CVA with rates 2% higher:", SIMULATION.run(INPUTS | {"rate": 0.05}).value["cva"])
