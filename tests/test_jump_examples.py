"""The examples whose payoffs jump, against answers that do not use the tape."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import ndtr

from docs.examples import autocallable, default_swap, expected_shortfall

from .test_examples import assert_agrees, slope

BASKETS = json.loads((Path(__file__).parent / "credit/exact_baskets.json").read_text())
PLAIN = [x for x in BASKETS if not x["accrued"] and "degrees_of_freedom" not in x]


@pytest.mark.parametrize("case", PLAIN, ids=lambda case: case["name"])
def test_the_literal_swap_matches_the_exact_baskets(case):
    correlation = np.array(case["loadings"]) @ np.transpose(case["loadings"])
    np.fill_diagonal(correlation, 1.0)
    inputs = {key: case[key] for key in ("hazard", "recovery", "rate")}
    terms = {key: case[key] for key in ("nth", "maturity", "frequency", "spread")}
    run = default_swap.price(
        inputs | {"correlation": correlation}, paths=400_000, bins=100, **terms
    )
    pairs = np.triu_indices(len(correlation), 1)
    for found, exact in (
        (run.value, case["exact"]["value"]),
        (run.greeks["hazard"], case["exact"]["hazard"]),
        (run.greeks["hazard"].sum(), sum(case["exact"]["hazard"])),
        (run.greeks["recovery"], case["exact"]["recovery"]),
        (2 * run.greeks["correlation"][pairs], np.array(case["exact"]["correlation"])[pairs]),
    ):
        assert np.all(np.abs(found.mean - exact) < 4 * found.stderr)
    assert run.greeks["hazard"].relative_error < 0.1


def autocallable_by_quadrature(p):
    """Forward over the dates, with Gauss's rule between the barriers, for each coupon owed."""
    ends = np.log([1, p["protection_barrier"], p["coupon_barrier"], p["call_barrier"], 5000])
    nodes, weights = np.polynomial.legendre.leggauss(60)
    x = np.ravel(ends[:-1, None] + np.diff(ends)[:, None] * (nodes + 1) / 2)
    widths, index = np.ravel(np.diff(ends)[:, None] * weights / 2), np.exp(x)
    step = stats.norm(p["rate"] - p["vol"] ** 2 / 2, p["vol"])
    moves = widths[:, None] * step.pdf(x[:, None] - x)
    pays, calls = index >= p["coupon_barrier"], index >= p["call_barrier"]
    arriving, value = [widths * step.pdf(x - np.log(p["spot"]))], 0.0
    for year in range(1, autocallable.YEARS + 1):
        flows = (mass @ (6 * owed * pays + 100 * calls) for owed, mass in enumerate(arriving, 1))
        value += np.exp(-p["rate"] * year) * sum(flows)
        left = [sum(arriving) * (pays & ~calls), *(mass * ~pays for mass in arriving)]
        arriving = [moves @ mass for mass in left]
    redemption = np.where(index < p["protection_barrier"], index, 100)
    return value + np.exp(-p["rate"] * year) * sum(left) @ redemption


def test_the_autocallable_matches_quadrature():
    run, inputs = autocallable.price(paths=400_000, bins=100), autocallable.INPUTS
    assert_agrees(run.value, run.greeks, autocallable_by_quadrature, inputs)

    def delta(p):
        return slope(autocallable_by_quadrature, p, "spot", 1, 1e-2)

    for key in ("spot", "vol"):
        gamma, exact = run.gammas["spot"][key], slope(delta, inputs, key, 1, 1e-3)
        assert abs(gamma.mean - exact) < 4 * gamma.stderr < abs(exact)


def risk_by_quadrature(p):
    """Given the short holding's normal, the loss beyond a level is a put on the long one."""
    z, weights = np.polynomial.hermite_e.hermegauss(60)
    weights, rho = weights / np.sum(weights), p["correlation"][0, 1]
    long, short = p["vol"] * np.sqrt(expected_shortfall.YEARS)
    forward = p["holding"][0] * np.exp(long * rho * z - (long * rho) ** 2 / 2)
    most = np.sum(p["holding"]) - p["holding"][1] * np.exp(short * z - short**2 / 2)
    own, tail = long * np.sqrt(1 - rho**2), 1 - expected_shortfall.LEVEL

    def distance(level):
        return np.log((most - level) / forward) / own + own / 2

    at_risk = optimize.brentq(lambda level: weights @ ndtr(distance(level)) - tail, 0, 20)
    put = (most - at_risk) * ndtr(distance(at_risk)) - forward * ndtr(distance(at_risk) - own)
    return at_risk, at_risk + weights @ put / tail


def test_the_shortfall_matches_quadrature():
    at_risk, run = expected_shortfall.measures(paths=1_000_000, bins=100)
    inputs = expected_shortfall.INPUTS
    assert at_risk == pytest.approx(risk_by_quadrature(inputs)[0], rel=0.005)  # four of its errors
    greeks = {key: run.greeks[key] for key in ("holding", "vol")}
    assert_agrees(run.value, greeks, lambda p: risk_by_quadrature(p)[1], inputs)
    pair = 2 * run.greeks["correlation"][0, 1]
    exact = slope(lambda p: risk_by_quadrature(p)[1], inputs, "correlation", 1 - np.eye(2), 1e-5)
    assert abs(pair.mean - exact) < 4 * pair.stderr
