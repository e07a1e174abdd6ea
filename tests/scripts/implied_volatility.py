"""Black-Scholes with norm.cdf. A quote implies a volatility, which prices another strike."""

import numpy as np
import scipy.stats as si
from scipy import optimize
from scipy.stats import norm

N = norm.cdf
INPUTS = {"S": 100.0, "quote": 7.3, "r": 0.03, "T": 0.75, "K": 110.0}


def black_scholes(S, K, T, r, sigma, flag="call"):
    if T <= 0 or sigma <= 0:
        return max(S - K, 0.0) if flag == "call" else max(K - S, 0.0)
    d1 = (np.log(S / K) + (r + 0.5 * sigma**2) * T) / (sigma * np.sqrt(T))
    d2 = d1 - sigma * np.sqrt(T)
    if flag == "call":
        return S * N(d1) - K * np.exp(-r * T) * N(d2)
    return K * np.exp(-r * T) * si.norm.cdf(-d2, 0.0, 1.0) - S * si.norm.cdf(-d1, 0.0, 1.0)


def vega(sigma, S, K, T, r):
    d1 = (np.log(S / K) + (r + 0.5 * sigma**2) * T) / (sigma * np.sqrt(T))
    return S * norm.pdf(d1) * np.sqrt(T)


def implied_vol(quote, S, K, T, r):
    try:
        return optimize.brentq(lambda vol: black_scholes(S, K, T, r, vol) - quote, 0, 5, xtol=1e-14)
    except ValueError:
        return np.nan


def price(S, quote, r, T, K):
    sigma = implied_vol(quote, S, 100, T, r)
    put = black_scholes(S, K, T, r, sigma, "put")
    # The same put, quoted 5% higher, and its volatility by Newton's method.
    dearer = optimize.newton(
        lambda vol, *terms: black_scholes(*terms, vol, "put") - 1.05 * put,
        0.3,
        fprime=vega,
        args=(S, K, T, r),
    )
    return put + 100 * dearer
