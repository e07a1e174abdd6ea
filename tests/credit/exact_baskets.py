"""The generator of exact_baskets.json. It shares no code with `tape` or `credit`.

    python -m tests.credit.exact_baskets

recomputes the "exact" entry of each case in that file, so a new case needs only its terms.

Given the factors, and a t copula's scale, the names are independent. The density of the nth
default is then linear in each name's four terms: its chances of survival and default, and its
densities of default and of loss. So a Greek replaces one name's terms by their slopes, and a
correlation Greek, which is the second derivative in two names' means, replaces two names'.
"""

import itertools
import json
from pathlib import Path

import numpy as np
from scipy import special, stats

FILE = Path(__file__).with_suffix(".json")


def time_rule(payments):
    """Gauss–Legendre in each period. The first is cut finely, as densities are steep at zero."""
    edges = np.r_[0, payments[0] * 4.0 ** np.arange(-10, 0), payments]
    nodes, weights = np.polynomial.legendre.leggauss(5)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def factor_rule(factors, freedom):
    """The trapezoid rule in each factor and in the log of the scale: points, scales, weights."""
    axis, scales, masses = np.linspace(-7.5, 7.5, 61), np.ones(1), np.ones(1)
    if freedom is not None:
        law = stats.chi(freedom, scale=freedom**-0.5)
        scales = np.geomspace(law.ppf(1e-10), law.isf(1e-10), 60)
        masses = law.pdf(scales) * scales
    points = np.array(list(itertools.product(*[axis] * factors)))
    weights = np.outer(masses, np.exp(-np.square(points).sum(axis=1) / 2)).ravel()
    return np.tile(points, (len(scales), 1)), scales.repeat(len(points)), weights / weights.sum()


def exact(case):
    """The legs and the Greeks of a swap with regular periods, on flat hazards."""
    loadings, freedom = np.array(case["loadings"]), case.get("degrees_of_freedom")
    names, period, rate = range(len(loadings)), 1 / case["frequency"], case["rate"]
    payments = period * np.arange(1, round(case["maturity"] / period) + 1)
    t, dt = time_rule(payments)
    points, scales, weights = factor_rule(loadings.shape[1], freedom)
    marginal = stats.norm if freedom is None else stats.t(freedom)

    def terms(name, mean=0.0, hazard=0.0, recovery=0.0):
        """At each time and point, with the name's inputs moved by these amounts."""
        hazard, recovery = case["hazard"][name] + hazard, case["recovery"][name] + recovery
        level, noise = (
            marginal.ppf(-np.expm1(-hazard * t)),
            np.sqrt(1 - np.sum(loadings[name] ** 2)),
        )
        y = (level[:, None] * scales - mean - points @ loadings[name]) / noise
        speed = (hazard * np.exp(-hazard * t) / marginal.pdf(level))[:, None] * scales / noise
        density = speed * np.exp(-y * y / 2) / np.sqrt(2 * np.pi)
        return np.array([special.ndtr(-y), special.ndtr(y), density, density * (1 - recovery)])

    plain = [terms(name) for name in names]

    def legs(replaced, rate=rate):
        """The protection, and the part of the annuity that a trigger takes away."""
        # Polynomials in the count of earlier defaults: its law, and the two densities with it.
        state = np.zeros((3, case["nth"], len(t), len(weights)))
        state[0, 0] = 1
        for name in names:
            survival, default, *densities = replaced.get(name, plain[name])
            earlier, state = state, state * survival
            state[:, 1:] += earlier[:, :-1] * default
            state[1:] += [earlier[0] * each for each in densities]
        trigger, loss = state[1:, -1] @ weights * dt
        unpaid = (t[:, None] < payments) @ (period * np.exp(-rate * payments))
        accrued = case["accrued"] * (t % period) * np.exp(-rate * t)
        return np.exp(-rate * t) @ loss, (unpaid - accrued) @ trigger

    def gain(replaced, rate=rate):
        protection, lost = legs(replaced, rate)
        return protection + case["spread"] * lost

    def riskless(rate):
        return period * np.exp(-rate * payments).sum()

    def slope(function, step):
        return (function(step) - function(-step)) / (2 * step)

    def moved(name, key, step):
        return slope(lambda bump: terms(name, **{key: bump}), step)

    shifts, pairs = [moved(name, "mean", 1e-5) for name in names], np.zeros((len(names),) * 2)
    for i, j in itertools.combinations(names, 2):
        pairs[i, j] = pairs[j, i] = gain({i: shifts[i], j: shifts[j]})
    protection, lost = legs({})
    annuity = riskless(rate) - lost
    return {
        "value": protection - case["spread"] * annuity,
        "protection": protection,
        "annuity": annuity,
        "par_spread": protection / annuity,
        "correlation": pairs.tolist(),
        "hazard": [gain({i: moved(i, "hazard", 1e-5 * case["hazard"][i])}) for i in names],
        "recovery": [gain({i: moved(i, "recovery", 0.01)}) for i in names],
        "rate": slope(lambda x: gain({}, rate + x) - case["spread"] * riskless(rate + x), 1e-5),
    }


def main():
    cases = json.loads(FILE.read_text())
    for case in cases:
        case["exact"] = json.loads(
            json.dumps(exact(case)), parse_float=lambda x: float(f"{float(x):.7g}")
        )
    FILE.write_text("[\n" + ",\n".join(map(json.dumps, cases)) + "\n]\n")


if __name__ == "__main__":
    main()
