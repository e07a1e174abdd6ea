"""A walk through two faults: a Greek that is zero, and a value that is NaN."""

import numpy as np

import tape

MARKET = {"spot": 100.0, "vol": 0.2, "strike": 105.0}
VARIANCE = {"start": 0.04, "level": 0.05, "speed": 1.5, "noise": 0.25}
STEPS = 12  # in one year


def final_price(p, z):
    return tape.label(p["spot"] * np.exp(p["vol"] * z[0] - p["vol"] ** 2 / 2), "final price")


def digital(p, z):
    return np.where(final_price(p, z) > p["strike"], 1.0, 0.0)


def zero_delta():
    print("1. With check_jumps=False, a digital option's delta comes out as zero.")
    run = tape.simulate(digital, MARKET, normals=1, check_jumps=False)
    print("Delta:", run.greeks["spot"])
    print("The tape of one path shows where the adjoints stop:", run.tape, sep="\n")
    print(run.tape.why_zero("spot"))

    run = tape.simulate(digital, MARKET, normals=1)
    print("With its jumps included, the delta is", run.greeks["spot"])
    for line, greeks in run.jumps.items():
        print(f"Of that, {greeks['spot']} comes from {line}")
    return run


def final_variance(p, z, floor=-np.inf):
    """Euler steps of Heston's variance."""
    variance, dt = p["start"], 1 / STEPS
    for normal in z:
        shock = p["noise"] * np.sqrt(np.maximum(variance, floor) * dt) * normal
        variance = variance + p["speed"] * (p["level"] - variance) * dt + shock
    return variance


def nan_value():
    print("2. The mean of a variance comes out as NaN, and simulate warns of that too.")
    run = tape.simulate(final_variance, VARIANCE, normals=STEPS)
    print("Value:", run.value)
    number = run.first_bad_path()
    print(f"Path {number} is the first to go wrong. Replayed on an ordinary tape, it says:")
    print(run.path(number).first_nonfinite())

    run = tape.simulate(lambda p, z: final_variance(p, z, floor=0.0), VARIANCE, normals=STEPS)
    print("With the variance floored under the root, the value is", run.value)
    return run


if __name__ == "__main__":
    zero_delta()
    print()
    nan_value()
