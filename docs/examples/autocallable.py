"""An autocallable note as its term sheet has it, with its Greeks and its gamma.

On each of four yearly dates it pays a coupon of 6 if the index is at or above 80, along with any
coupons missed before. At or above 100 it is also redeemed at par. If it runs to the end and the
index is then below 60, the holder takes the index's loss.
"""

import numpy as np

import tape

YEARS = 4
INPUTS = {
    "spot": 100.0,
    "vol": 0.25,
    "rate": 0.03,
    "coupon_barrier": 80.0,
    "call_barrier": 100.0,
    "protection_barrier": 60.0,
}


def payoff(p, z):
    index, is_alive, owed, paid = p["spot"], True, 0.0, 0.0
    for year, normal in enumerate(z, 1):
        index = index * np.exp(p["rate"] - p["vol"] ** 2 / 2 + p["vol"] * normal)
        discount = np.exp(-p["rate"] * year)
        owed = owed + 6
        coupon = np.where(index >= p["coupon_barrier"], owed, 0.0)
        is_called = index >= p["call_barrier"]
        paid = paid + is_alive * discount * (coupon + 100 * is_called)
        owed, is_alive = owed - coupon, is_alive & ~is_called
    return paid + is_alive * discount * np.where(index < p["protection_barrier"], index, 100.0)


def price(**options):
    return tape.simulate(payoff, INPUTS, normals=YEARS, gammas_of="spot", **options)


if __name__ == "__main__":
    run = price()
    print(run)
    for line, greeks in run.jumps.items():
        print(line, "\n    adds to the delta:", greeks["spot"])
