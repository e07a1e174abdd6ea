"""Black-Scholes with a dividend, a digital and a down-and-out call, in `math` alone."""

import math
from math import erf, exp, log, sqrt

INPUTS = {"S": 100.0, "K": 95.0, "T": 1.5, "r": 0.03, "q": 0.01, "sigma": 0.25, "H": 80.0}


def N(x):
    return 0.5 * (1.0 + erf(x / sqrt(2.0)))


class BlackScholes:
    def __init__(self, S, K, T, r, q, sigma):
        for name, value in (("S", S), ("K", K), ("T", T), ("sigma", sigma)):
            if not isinstance(value, (int, float)):
                raise TypeError(f"{name} must be a number")
            assert value > 0, "%s is %.4f" % (name, value)  # noqa: UP031
        self.S, self.K, self.T, self.r, self.q, self.sigma = S, K, T, r, q, sigma
        self.d1 = (log(S / K) + (r - q + 0.5 * math.pow(sigma, 2)) * T) / (sigma * sqrt(T))
        self.d2 = self.d1 - sigma * T**0.5

    def value(self, kind="call"):
        sign = 1 if kind == "call" else -1
        forward = self.S * math.e ** (-self.q * self.T)
        strike = self.K * exp(-self.r * self.T)
        return max(sign * (forward * N(sign * self.d1) - strike * N(sign * self.d2)), 0)

    def vega(self):
        density = exp(-pow(self.d1, 2) / 2) / math.sqrt(2 * math.pi)
        return self.S * exp(-self.q * self.T) * density * sqrt(self.T)


def price(S, K, T, r, q, sigma, H):
    option = BlackScholes(S, K, T, r, q, sigma)
    power = 2 * (r - q) / sigma**2 - 1
    image = BlackScholes(H * H / S, K, T, r, q, sigma)
    knock_out = option.value() - math.pow(H / S, power) * image.value()
    digital = exp(-r * T) * 0.5 * math.erfc(-option.d2 / sqrt(2))
    coupons = sum(exp(-r * (T - 0.4 * i)) for i in range(int(math.ceil(T / 0.4))))
    print("knock-out %.4f" % knock_out, f"digital {digital:.3f}", round(coupons, 2))  # noqa: UP031
    return knock_out + digital + coupons + abs(option.value("put")) + option.vega() / 100
