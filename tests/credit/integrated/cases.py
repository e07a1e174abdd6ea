"""Baskets with known answers, and a slow pricer that shares no code with the estimator."""

import itertools
import json
from pathlib import Path

import numpy as np
from scipy import special, stats

import credit

EXACT = {
    case["name"]: case
    for case in json.loads((Path(__file__).parents[1] / "exact_baskets.json").read_text())
}


def exact_deal(name):
    """The arguments of `price` for a case of exact_baskets.json, with its matrix given in full."""
    case = EXACT[name]
    terms = (case[key] for key in ("nth", "maturity", "spread", "frequency", "accrued"))
    matrix = factor_matrix(case["loadings"])
    basket = credit.Basket(case["hazard"], case["recovery"], matrix, case.get("degrees_of_freedom"))
    return credit.NthToDefault(*terms), basket, case["rate"]


def figure(result, key):
    return result.greeks[key] if key in result.greeks else getattr(result, key)


def factor_matrix(loadings):
    matrix = np.array(loadings) @ np.array(loadings).T
    np.fill_diagonal(matrix, 1)
    return matrix


def sample_matrix(names, dates, seed=0):
    """The sample correlation of a history with one common factor."""
    generator = np.random.default_rng(seed)
    loadings = generator.uniform(0.4, 0.75, names)
    common, own = generator.normal(size=(dates, 1)), generator.normal(size=(dates, names))
    return np.corrcoef((common * loadings + own * np.sqrt(1 - loadings**2)).T)


def slow_value(nth, years, spread, hazard, recovery, loadings, rate, nodes, freedom=None):
    """A swap with yearly premiums and accrual, from the density of every way it can trigger.

    `hazard` is names × years, and `nodes` the Gauss–Hermite order of each factor.
    """
    hazard, loadings = np.asarray(hazard), np.asarray(loadings)
    rules = [special.roots_hermitenorm(count) for count in nodes]
    if freedom:  # the trapezoid rule in the log of the scale
        scale = np.exp(np.arange(-6, 1.5, 0.15))
        rules.append((scale, stats.chi2.pdf(freedom * scale**2, freedom) * scale**2))
    points = np.array(list(itertools.product(*(x for x, _ in rules))))
    weights = np.prod(list(itertools.product(*(w / w.sum() for _, w in rules))), axis=1)
    mean = points[:, : len(nodes)] @ loadings.T
    noise = np.sqrt(1 - np.square(loadings).sum(axis=1))
    scale, marginal = (points[:, -1:], stats.t(freedom)) if freedom else (1.0, stats.norm)

    names = range(len(hazard))
    u, du = special.roots_sh_legendre(12)
    value, survival = 0.0, 1.0
    for year in range(years):
        for part, width in zip(u**3, 3 * u**2 * du, strict=True):
            alive = np.exp(-hazard[:, :year].sum(axis=1) - hazard[:, year] * part)
            level = marginal.isf(alive)
            y = (level * scale - mean) / noise
            p = special.ndtr(y)
            speed = hazard[:, year] * alive / marginal.pdf(level) * scale / noise
            density = np.exp(-(y**2) / 2) / np.sqrt(2 * np.pi) * speed
            for name in names:
                others = [other for other in names if other != name]
                for before in itertools.combinations(others, nth - 1):
                    chance = np.where(np.isin(others, before), p[:, others], 1 - p[:, others])
                    mass = width * weights @ (density[:, name] * chance.prod(axis=1))
                    paid = 1 - recovery[name] - spread * part
                    value += mass * paid * np.exp(-rate * (year + part))
                    survival -= mass
        value -= spread * survival * np.exp(-rate * (year + 1))
    return value


def slow_pair_greek(value_of, loadings, nodes, first, second, bump=1e-4):
    """A further factor that loads on two names alone moves only their correlation."""
    values = []
    for sign in (1, -1):
        extra = np.zeros(len(loadings))
        extra[[first, second]] = np.sqrt(bump), sign * np.sqrt(bump)
        values.append(value_of(np.column_stack([loadings, extra]), [*nodes, 2]))
    return (values[0] - values[1]) / (2 * bump)
