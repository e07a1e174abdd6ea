"""Implicit finite differences: an American put by solve_banded, a European one by LU factors."""

import numpy as np
import scipy.linalg
from scipy.interpolate import interp1d
from scipy.linalg import lu_factor, lu_solve

INPUTS = {"S0": 48.3, "K": 50.7, "r": 0.05, "sigma": 0.3, "T": 0.6}


def put(S0, K, r, sigma, T, american, M=40, N=25):
    dt = T / N
    S = np.linspace(0, 3 * K, M + 1)
    j = np.arange(1, M)
    a = 0.5 * dt * (r * j - sigma**2 * j**2)
    b = 1 + dt * (sigma**2 * j**2 + r)
    c = -0.5 * dt * (r * j + sigma**2 * j**2)
    ab = np.zeros((3, M - 1))
    ab[0, 1:] = c[:-1]
    ab[1, :] = b
    ab[2, :-1] = a[1:]
    lu, piv = lu_factor(np.diag(b) + np.diag(a[1:], -1) + np.diag(c[:-1], 1))

    V = np.maximum(K - S, 0)
    for n in range(1, N + 1):
        V[0] = K if american else K * np.exp(-r * n * dt)
        rhs = V[1:M].copy()
        rhs[0] -= a[0] * V[0]
        if american:
            V[1:M] = np.maximum(scipy.linalg.solve_banded((1, 1), ab, rhs), K - S[1:M])
        else:
            V[1:M] = lu_solve((lu, piv), rhs)
    return interp1d(S, V, kind="cubic")(S0)


def price(**terms):
    return put(**terms, american=True) + put(**terms, american=False)
