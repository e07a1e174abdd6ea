"""A Heston call from its two exercise probabilities, by quad of the characteristic function."""

import numpy as np
from scipy.integrate import quad

INPUTS = {"S0": 100.0, "v0": 0.04, "kappa": 1.5, "theta": 0.05, "xi": 0.5, "rho": -0.7, "T": 1.5}


class Heston:
    def __init__(self, S0, v0, kappa, theta, xi, rho, r=0.02):
        self.S0, self.v0, self.kappa, self.theta = S0, v0, kappa, theta
        self.xi, self.rho, self.r = xi, rho, r

    def char_func(self, u, T):
        b = self.kappa - self.rho * self.xi * 1j * u
        d = np.sqrt(b**2 + self.xi**2 * (1j * u + u**2))
        g = (b - d) / (b + d)
        decay = np.exp(-d * T)
        C = self.kappa * self.theta * ((b - d) * T - 2 * np.log((1 - g * decay) / (1 - g)))
        D = (b - d) * (1 - decay) / (1 - g * decay)
        return np.exp(1j * u * (np.log(self.S0) + self.r * T) + (C + D * self.v0) / self.xi**2)

    def integrand(self, u, K, T, shift):
        scale = self.S0 * np.exp(self.r * T) if shift else 1.0
        return np.real(K ** (-1j * u) * self.char_func(u - shift, T) / (1j * u * scale))

    def call(self, K, T):
        P1 = 0.5 + quad(self.integrand, 0, np.inf, args=(K, T, 1j), epsabs=1e-12)[0] / np.pi
        area, _ = quad(lambda u: self.integrand(u, K, T, 0), 1e-15, 200, limit=200, epsabs=1e-12)
        return max(self.S0 * P1 - K * np.exp(-self.r * T) * (0.5 + area / np.pi), 0.0)


def price(T, **parameters):
    return Heston(**parameters).call(105, T)
