"""Hagan's lognormal SABR smile, and a strip of Black calls priced on it."""

import math

import numpy as np

INPUTS = {"F": 0.031, "T": 2.0, "alpha": 0.04, "beta": 0.5, "rho": -0.3, "nu": 0.45}
ndtr = np.vectorize(lambda x: 0.5 * math.erfc(-x / math.sqrt(2)))


def smile(K, F, T, alpha, beta, rho, nu):
    if not np.isscalar(K):
        return np.array([smile(k, F, T, alpha, beta, rho, nu) for k in K])
    if K <= 0:
        return 0.0
    V = (F * K) ** ((1 - beta) / 2.0)
    A = (1 - beta) ** 2 * alpha**2 / (24 * V**2) + alpha * beta * nu * rho / (4 * V)
    A = 1 + (A + nu**2 * (2 - 3 * rho**2) / 24) * T
    moneyness = np.log(F / K)
    if abs(moneyness) < 1e-7:
        return alpha / V * A
    z = nu / alpha * V * moneyness
    x = np.log((np.sqrt(1 - 2 * rho * z + z**2) + z - rho) / (1 - rho))
    B = np.polyval([(1 - beta) ** 4 / 1920, (1 - beta) ** 2 / 24, 1], moneyness**2)
    return nu * moneyness * A / (x * B)


def price(F, T, alpha, beta, rho, nu):
    strikes = np.append(np.linspace(0.01, 0.05, 5), F)
    vols = np.asarray(smile(strikes, F, T, alpha, beta, rho, nu), dtype=np.float64)
    if not isinstance(vols, np.ndarray):
        raise TypeError("expected a vector of volatilities")
    deviation = vols * np.sqrt(T)
    d1 = np.log(F / strikes) / deviation + deviation / 2
    calls = np.full(strikes.shape, F)
    calls *= ndtr(d1)
    calls -= strikes * ndtr(d1 - deviation)
    return 1e4 * np.mean([calls.sum(), np.sum(calls[[0, -1]])]).item()
