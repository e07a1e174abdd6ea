"""A call under Merton's jump diffusion, by Carr and Madan's transform."""

import cmath
import math

import numpy as np
from numpy.fft import fft

INPUTS = {"S0": 100.0, "K": 104.0, "T": 0.8, "r": 0.03, "sigma": 0.2, "lam": 0.6, "mu": -0.15}


def characteristic(u, T, r, sigma, lam, mu, delta=0.2):
    omega = r - 0.5 * sigma**2 - lam * (math.exp(mu + 0.5 * delta**2) - 1)
    jumps = lam * (np.exp(1j * u * mu - u**2 * delta**2 * 0.5) - 1)
    return np.exp((1j * u * omega - 0.5 * u**2 * sigma**2 + jumps) * T)


def price(S0, K, T, r, sigma, lam, mu, N=256, eta=0.25, alpha=1.5):
    spacing = 2 * np.pi / (N * eta)
    b = 0.5 * N * spacing - math.log(K / S0)
    v = eta * np.arange(N)
    damped = characteristic(v - (alpha + 1) * 1j, T, r, sigma, lam, mu)
    damped /= alpha**2 + alpha - v**2 + complex(0, 1) * (2 * alpha + 1) * v
    kronecker = np.zeros(N, dtype=float)
    kronecker[0] = 1
    simpson = (3 + (-1) ** np.arange(1, N + 1) - kronecker) / 3

    terms = np.zeros(N, dtype=complex)
    terms[:] = np.exp(1j * b * v) * damped * eta * simpson
    terms *= cmath.exp(-r * T)
    log_strikes = -b + spacing * np.arange(N)
    calls = np.exp(-alpha * log_strikes) / np.pi * fft(terms).real
    return S0 * calls[N // 2]
