"""An American put on a Cox-Ross-Rubinstein tree, filled in entry by entry."""

import numpy as np

INPUTS = {"S0": 100.0, "K": 103.0, "T": 1.0, "r": 0.05, "sigma": 0.3}


def price(S0, K, T, r, sigma, N=12):
    dt = T / N
    u = np.exp(sigma * np.sqrt(dt))
    d = 1 / u
    p = (np.exp(r * dt) - d) / (u - d)

    stock = np.zeros([N + 1, N + 1])
    stock[0, 0] = S0
    for i in range(1, N + 1):
        stock[0][i] = stock[0][i - 1] * u
        for j in range(1, i + 1):
            stock[j, i] = stock[j - 1, i - 1] * d

    option = np.zeros_like(stock)
    option[:, N] = np.maximum(np.zeros(N + 1), K - stock[:, N])
    exercised = np.zeros((N + 1, N + 1), dtype=bool)
    for i in np.arange(N - 1, -1, -1):
        for j in range(i + 1):
            held = np.exp(-r * dt) * np.dot([p, 1 - p], option[j : j + 2, i + 1])
            option[j, i] = np.max([held, K - stock[j, i]])
            exercised[j, i] = option[j, i] > held
    assert exercised.any() and (stock[exercised] < K).all()
    return option[0, 0]
