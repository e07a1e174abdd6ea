"""Zero rates from par swaps, one at a time. A spline through them then values a forward swap."""

import math

import numpy as np
from scipy.interpolate import CubicSpline, interp1d
from scipy.optimize import brentq

INPUTS = {
    "deposit": 0.031,
    "two": 0.033,
    "three": 0.0345,
    "five": 0.036,
    "ten": 0.0385,
    "start": 1.3,
}


class Curve:
    def __init__(self, tenors):
        self.tenors = np.array(tenors, dtype=float)
        self.zeros = np.zeros(len(tenors))
        self.known = 0

    def discount(self, t):
        n = self.known + 1
        rate = interp1d(self.tenors[:n], self.zeros[:n], fill_value="extrapolate")
        return math.exp(-float(t) * rate(t))

    def add_swap(self, par):
        self.known += 1
        dates = np.arange(1, self.tenors[self.known] + 0.5)

        def mispricing(zero):
            self.zeros[self.known] = zero
            factors = [self.discount(t) for t in dates]
            return par * sum(factors) + factors[-1] - 1

        self.zeros[self.known] = brentq(mispricing, -0.05, 0.25, xtol=1e-15)


def price(deposit, two, three, five, ten, start):
    curve = Curve([1, 2, 3, 5, 10])
    curve.zeros[0] = np.log(1 + deposit)
    for par in (two, three, five, ten):
        curve.add_swap(par)
    spline = CubicSpline(curve.tenors, curve.zeros, bc_type="natural")
    dates = start + np.arange(8)
    factors = np.exp(-spline(dates) * dates)
    forward = spline(start) + start * spline(start, 1)
    return 100 * (factors[0] - factors[-1] - forward * factors[1:].sum())
