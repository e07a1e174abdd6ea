"""Risk to an implied volatility surface, through a Heston calibration that `prepare` does once.

The calibration is ordinary NumPy and SciPy but for its imports: a characteristic function, a
Fourier integral and bounded least squares. Five parameters cannot match fifteen quotes, and the
derivative allows for the residuals. An Asian option is then simulated in the fitted model. The fit
is swept backward once per bin, so each quote's vega gets an interval of its own.
"""

import tape
import tape.numpy as np
from tape.scipy.optimize import least_squares
from tape.scipy.stats import norm

EXPIRIES = np.array([[0.5], [1.0], [2.0]])
STRIKES = np.array([80.0, 90.0, 100.0, 110.0, 120.0])
QUOTES = np.array(
    [
        [0.2405, 0.2215, 0.2020, 0.1860, 0.1745],
        [0.2360, 0.2205, 0.2065, 0.1935, 0.1825],
        [0.2310, 0.2215, 0.2120, 0.2045, 0.1965],
    ]
)
INPUTS = {"quotes": QUOTES, "spot": 100.0, "rate": 0.03}
NAMES = ("v0", "kappa", "theta", "xi", "rho")
GUESS = [0.04, 1.5, 0.05, 0.3, -0.5]
BOUNDS = [1e-3, 0.1, 1e-3, 0.05, -0.99], [1.0, 10.0, 1.0, 2.0, 0.99]
STRIKE, STEPS = 100.0, 24  # of the Asian option, which runs for a year

# Gauss and Legendre's rule in √u puts the nodes near u = 0, where the integrand bends most.
_nodes, _weights = np.polynomial.legendre.leggauss(64)
U = 30.0 * (_nodes[:, None, None] + 1) ** 2
WEIGHTS = 60.0 * ((_nodes + 1) * _weights)[:, None, None]


def characteristic(u, v0, kappa, theta, xi, rho):
    """Of log(S / forward) at each expiry, in the form that never crosses the logarithm's cut."""
    b = kappa - 1j * rho * xi * u
    d = np.sqrt(b**2 + xi**2 * (u**2 + 1j * u))
    g, decay = (b - d) / (b + d), np.exp(-d * EXPIRIES)
    level = kappa * theta * ((b - d) * EXPIRIES - 2 * np.log((1 - g * decay) / (1 - g)))
    return np.exp((level + v0 * (b - d) * (1 - decay) / (1 - g * decay)) / xi**2)


def prepare(p):
    spot, paid = p["spot"], STRIKES * np.exp(-p["rate"] * EXPIRIES)
    moneyness, deviation = np.log(spot / paid), p["quotes"] * np.sqrt(EXPIRIES)
    d1 = moneyness / deviation + deviation / 2
    market = spot * norm.cdf(d1) - paid * norm.cdf(d1 - deviation)
    vegas = spot * norm.pdf(d1) * np.sqrt(EXPIRIES)
    waves = WEIGHTS * np.exp(1j * U * moneyness) / (U**2 + 0.25)

    def errors(parameters):
        """Lewis's call prices less the market's, in units of implied volatility."""
        integral = np.sum((waves * characteristic(U - 0.5j, *parameters)).real, axis=0)
        return np.ravel((spot - np.sqrt(spot * paid) * integral / np.pi - market) / vegas)

    fit = least_squares(errors, GUESS, bounds=BOUNDS, ftol=1e-12, xtol=1e-12, gtol=1e-12)
    return p | dict(zip(NAMES, fit.x, strict=True))


def payoff(p, z):
    """The variance's step is lognormal with the right mean, so it stays positive and smooth."""
    dt = 1 / STEPS
    decay = np.exp(-p["kappa"] * dt)
    price, variance, total = p["spot"], p["v0"], 0.0
    for own, other in z:
        shock = p["rho"] * own + np.sqrt(1 - p["rho"] ** 2) * other
        price = price * np.exp((p["rate"] - variance / 2) * dt + np.sqrt(variance * dt) * shock)
        mean = p["theta"] + (variance - p["theta"]) * decay
        spread = np.log1p(p["xi"] ** 2 * variance * dt / mean**2)
        variance = mean * np.exp(np.sqrt(spread) * own - spread / 2)
        total = total + price
    return np.exp(-p["rate"]) * np.maximum(total / STEPS - STRIKE, 0.0)


def price(inputs=INPUTS, **options):
    return tape.simulate(payoff, inputs, prepare=prepare, normals=(STEPS, 2), **options)


if __name__ == "__main__":
    run = price()
    print(f"Asian call: {run.value}\ndelta, with the quotes held: {run.greeks['spot']}")
    print("vega to each quote, with its standard error")
    print(" " * 9, *(f"{strike:15.0f}" for strike in STRIKES))
    vega = run.greeks["quotes"]
    for expiry, means, errors in zip(EXPIRIES[:, 0], vega.mean, vega.stderr, strict=True):
        cells = (f"{mean:7.3f} ± {error:5.3f}" for mean, error in zip(means, errors, strict=True))
        print(f"{expiry:3.1f} years", *cells)
