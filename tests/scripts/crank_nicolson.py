"""A put by Crank-Nicolson on a fixed grid, which is plain until the first step assigns to it."""

import numpy as np
from numpy.linalg import solve

INPUTS = {"S0": 48.3, "r": 0.05, "sigma": 0.35}


class FiniteDifferences:
    def __init__(self, r, sigma, K=50.0, T=0.5, Smax=100.0, M=20, N=10):
        self.r, self.sigma, self.K, self.M, self.N = r, sigma, K, M, N
        self.dt = T / float(N)
        self.i_values = np.arange(M + 1)
        self.S = np.linspace(0, Smax, M + 1)
        self.grid = np.zeros(shape=(M + 1, N + 1))
        self.inner = self.grid[1:M]
        self.grid[:, -1] = np.maximum(K - self.S, 0)

    def matrices(self):
        i, dt = self.i_values, self.dt
        self.alpha = 0.25 * dt * (self.sigma**2 * i**2 - self.r * i)
        beta = -dt * 0.5 * (self.sigma**2 * i**2 + self.r)
        gamma = 0.25 * dt * (self.sigma**2 * i**2 + self.r * i)
        A = np.diag(self.alpha[2:-1], -1) + np.diag(gamma[1:-2], 1)
        np.fill_diagonal(A, beta[1:-1])
        left = np.eye(self.M - 1)
        left -= A
        return left, np.identity(self.M - 1) + A

    def roll_back(self):
        left, right = self.matrices()
        self.grid[0, :] = self.K * np.exp(-self.r * self.dt * (self.N - np.arange(self.N + 1)))
        for j in reversed(range(self.N)):
            edge = np.zeros(self.M - 1)
            edge[0] += self.alpha[1] * (self.grid[0, j] + self.grid[0, j + 1])
            self.inner[:, j] = solve(left, right.dot(self.inner[:, j + 1]) + edge)


def price(S0, r, sigma):
    scheme = FiniteDifferences(r, sigma)
    scheme.roll_back()
    return np.interp(S0, scheme.S, scheme.grid[:, 0])
