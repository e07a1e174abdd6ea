"""An SVI smile by bounded least squares and a Nelson-Siegel curve by curve_fit, then a digital."""

import numpy as np
import scipy.optimize as opt
from scipy.stats import norm

INPUTS = {"level": 0.21, "skew": -0.16, "wing": 0.011, "short": 0.021, "long": 0.038}
TOLERANCE = 1e-4
LOG_STRIKES = np.linspace(-0.5, 0.4, 10)
TENORS = [0.25, 0.5, 1, 2, 3, 5, 7, 10, 20]


def svi(k, a, b, rho, m, sigma):
    return a + b * (rho * (k - m) + np.sqrt((k - m) ** 2 + sigma**2))


def residuals(params, k, market):
    if params[1] < 0 or abs(params[2]) >= 1:
        return np.full(len(k), 1e6)
    return svi(k, *params) - market


def nelson_siegel(t, beta0, beta1, beta2, tau):
    slope = (1 - np.exp(-t / tau)) / (t / tau)
    return beta0 + beta1 * slope + beta2 * (slope - np.exp(-t / tau))


def price(level, skew, wing, short, long):
    vols = level + skew * LOG_STRIKES + wing * 20 * np.log(np.cosh(2 * LOG_STRIKES))
    guess = [0.5 * np.min(vols) ** 2, 0.1, -0.3, 0.0, 0.2]
    bounds = ([-1, 0, -0.6, -1, 1e-3], [1, 2, 0.6, 1, 0.3])
    tight = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15}
    fit = opt.least_squares(
        residuals, guess, "3-point", bounds, args=(LOG_STRIKES, vols**2), **tight
    )
    if not fit.success:
        raise RuntimeError(fit.message)
    yields = [long + (short - long) / (1 + t / 2) + 0.002 * t * np.exp(-t / 2) for t in TENORS]
    betas, _ = opt.curve_fit(
        nelson_siegel,
        TENORS,
        yields,
        [0.04, -0.02, 0.01, 1.5],
        method="trf",
        jac="3-point",
        **tight,
    )
    variance = svi(0.15, *fit.x)
    d2 = (-0.15 - variance / 2) / np.sqrt(variance)
    return np.exp(-nelson_siegel(1.0, *betas)) * norm.cdf(d2) + fit.cost
