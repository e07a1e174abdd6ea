"""A tranche's legs and Greeks, against exact answers and against other contracts."""

import json
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pytest

import credit
from credit import CDS, Basket, NthToDefault, Tranche, price
from credit._estimators.integrated import ladder, loss_recursion

from .listed import legs

EXACT = json.loads(Path(__file__).with_name("exact_tranches.json").read_text())
KINDS = ("correlation", "hazard", "recovery", "rate")


def stored(case):
    terms = [case[key] for key in ("maturity", "spread", "frequency", "accrued")]
    freedom = case.get("degrees_of_freedom")
    basket = Basket(case["hazard"], case["recovery"], None, freedom, loadings=case["loadings"])
    return Tranche(*case["tranche"], *terms, weights=case.get("notionals")), basket, case["rate"]


def figure(result, key):
    if key == "parallel_recovery":
        return result.greeks["recovery"].sum()
    return result.greeks[key] if key in result.greeks else getattr(result, key)


def assert_within_errors(found, expected, errors=2.0, rounding=1e-9):
    expected = np.asarray(expected)
    allowed = errors * found.stderr + rounding * np.abs(expected).max()
    np.testing.assert_array_less(np.abs(found.mean - expected), allowed + 1e-300)


@pytest.mark.parametrize("case", EXACT, ids=lambda case: case["name"])
def test_the_exact_tranches(case):
    result = price(*stored(case))
    assert result.sampler == "quadrature" and not result.notes
    for key, expected in case["exact"].items():
        found = figure(result, key)
        assert np.abs(found.mean - expected).max() < 1e-6 * np.abs(expected).max(), key
        assert_within_errors(found, expected, 1.0, rounding=5e-7)  # they are stored to 7 digits
        assert np.max(found.stderr) < 2e-3 * np.abs(expected).max()


@pytest.mark.parametrize("options", [{"estimator": "smoothed"}, {"sampler": "sobol"}], ids=str)
def test_sampling_agrees_with_an_exact_tranche(options):
    case = EXACT[2]  # it is written down from both ends
    result = price(*stored(case), paths=40_000, **options)
    for key, expected in case["exact"].items():
        assert_within_errors(figure(result, key), expected, 4.5, rounding=1e-6)
    assert result.greeks["hazard"].relative_error < 0.1


@pytest.mark.parametrize("seed", range(8))
def test_any_notionals_and_recoveries(seed):
    """With some names of one size and some that are twins, whose pairs take other routes."""
    random = np.random.default_rng(seed)
    hazard, recovery = random.uniform(0.01, 0.2, 7), random.uniform(0.05, 0.9, 7)
    loadings, notionals = random.uniform(-0.3, 0.7, 7), random.uniform(1, 4, 7)
    alike = random.permutation(7)[: seed // 2 * 2]
    recovery[alike], notionals[alike] = recovery[0], notionals[0]
    hazard[alike[:3]], loadings[alike[:3]] = hazard[0], loadings[0]
    low = random.uniform(0, 0.4) * (seed % 4 > 0)
    high = random.uniform(low + 0.02, 1) if seed % 3 else 1.0
    tranche = Tranche(low, high, 2, 0.05, 1, weights=notionals)
    result = price(tranche, Basket(hazard, recovery, loadings=loadings), 0.04)

    def value(hazard=hazard, recovery=recovery, rate=0.04, shift=0.0):
        found = legs(low, high, hazard, recovery, loadings, notionals, rate, 2, shift)
        return found[0] - 0.05 * found[1]

    assert_within_errors(result.value, value(), rounding=1e-7)
    for key, at in {"hazard": hazard, "recovery": recovery}.items():
        slopes = [
            (value(**{key: at + e}) - value(**{key: at - e})) / 2e-6 for e in 1e-6 * np.eye(7)
        ]
        assert_within_errors(result.greeks[key], slopes, rounding=1e-6)
    first, second = np.triu_indices(7, 1)
    unit = 1e-3 * np.eye(7)
    pairs = [
        sum(a * b * value(shift=a * unit[i] + b * unit[j]) for a in (1, -1) for b in (1, -1)) / 4e-6
        for i, j in zip(first, second, strict=True)
    ]
    found = result.greeks["correlation"][first, second]
    assert np.abs(found.mean - pairs).max() < 1e-5 * np.abs(pairs).max() + 1e-9


def test_the_listing_gives_a_stored_case_again():
    case = EXACT[0]
    inputs = [np.array(case[key]) for key in ("hazard", "recovery", "loadings", "notionals")]
    protection, _ = legs(*case["tranche"], *inputs, case["rate"], 5)
    assert protection == pytest.approx(case["exact"]["protection"], rel=1e-6)


@pytest.mark.parametrize("gap", [0, 1e-15, 1e-11, 1e-7, 1e-3])
def test_pairs_of_names_that_are_nearly_the_same(gap, monkeypatch):
    """The quotient must hand over to the recursion before it loses its digits."""
    hazard = np.repeat([1e-7, 0.01, 0.03, 2.0], 5) * (1 + gap * np.arange(20))
    basket = Basket(hazard, 0.4, loadings=np.tile([0.6, 0.6, 0.6, -0.6, 0.0], 4))
    tranche = Tranche(0.17, 0.26, 3, 0.02)
    found = price(tranche, basket, 0.03).greeks["correlation"].mean
    kernel = loss_recursion.loss_recursion
    monkeypatch.setattr(
        "credit._estimators.integrated.tranche.loss_recursion",
        lambda points, times, steps, *rest: kernel(points, times, steps._replace(alike=0), *rest),
    )
    expected = price(tranche, basket, 0.03).greeks["correlation"].mean
    assert 0 < np.abs(found - expected).max() < 1e-9 * np.abs(expected).max()


@pytest.mark.parametrize(("names", "points"), [(13, (0.1, 0.25)), (16, (0, 0.1)), (12, (0.3, 0.8))])
def test_a_lattice_s_error_is_in_the_reported_one(names, points, monkeypatch):
    random = np.random.default_rng(names)
    basket = Basket(random.uniform(0.02, 0.1, names), random.uniform(0.2, 0.6, names), 0.3)
    tranche = Tranche(*points, 3, 0.02, weights=random.uniform(1, 3, names))
    exact = price(tranche, basket, 0.03)
    assert exact.greeks["recovery"].relative_error < 1e-4
    monkeypatch.setattr(ladder, "_ladder", ladder._ladder.__wrapped__)
    monkeypatch.setattr(ladder, "_sums", lambda *_: None)
    monkeypatch.setattr("credit._estimators.integrated.lattices._MOST_SECONDS", 0.02)
    found = price(tranche, basket, 0.03)
    assert any("lattice" in note and "recovery" in note for note in found.notes)
    for key in ("value", "protection", "annuity", *KINDS):
        expected = figure(exact, key).mean
        assert_within_errors(figure(found, key), expected)
        share = 0.05 if key == "recovery" else 2e-3
        assert np.abs(figure(found, key).mean - expected).max() < share * np.abs(expected).max()


@pytest.mark.parametrize(
    ("correlation", "published", "quadrature"),
    [
        (0.1, (2279, 450, 89, 1), (2275.0, 455.1, 91.1, 0.7)),
        (0.3, (1487, 472, 203, 7), (1488.4, 474.1, 204.2, 7.5)),
    ],
)
def test_hull_and_white_s_table(correlation, published, quadrature):
    """Table 7 of their 2004 paper, as QuantLib's tests quote it, and an exact quadrature of it."""
    basket, points = Basket([0.01] * 100, 0.4, correlation), (0, 0.03, 0.06, 0.1, 1)
    tranches = [Tranche(low, high, 5, 0.01) for low, high in zip(points, points[1:], strict=False)]
    found = [1e4 * price(each, basket, 0.05, greeks=None).par_spread.mean for each in tranches]
    assert found == pytest.approx(quadrature, abs=0.051)
    assert found == pytest.approx(published, abs=5.2)


def test_hull_s_example():
    """Options, Futures, and Other Derivatives, section 25.10."""
    tranche, basket = Tranche(0.03, 0.06, 5, 0.01), Basket([0.008297] * 125, 0.4, 0.15)
    result = price(tranche, basket, 0.035)
    assert result.protection.mean == pytest.approx(0.1496, abs=1e-4)
    on_dates = price(replace(tranche, accrued=False), basket, 0.035).annuity.mean
    assert on_dates == pytest.approx(4.2846, abs=5e-5)
    # He puts each default in the middle of its period, though they come faster towards its end.
    assert result.annuity.mean - on_dates == pytest.approx(0.0187, rel=0.02)
    assert result.par_spread.mean == pytest.approx(0.0348, abs=5e-5)


@pytest.mark.parametrize("model", ["flat", "student", "matrix", "kinks"])
def test_a_capital_structure_less_its_names_has_no_value_and_no_risk(model):
    random = np.random.default_rng(3)
    spreads = np.outer(random.uniform(0.005, 0.05, 10), [0.8, 1.0])
    weights, recovery = random.integers(1, 5, 10), random.choice([0.1, 0.4, 0.75], 10)
    if model == "kinks":  # every point is a whole number of defaults
        weights, recovery = np.ones(10), 0.5
    correlation = np.corrcoef(random.normal(size=(10, 40)) + 0.6 * random.normal(size=40))
    basket = Basket.from_spreads(
        spreads,
        recovery,
        correlation if model == "matrix" else 0.35,
        tenors=["1Y", "3Y"],
        degrees_of_freedom=4 if model == "student" else None,
    )
    terms = {"maturity": "3Y", "spread": 0.02, "trade_date": date(2026, 3, 2)}
    points = (0, 0.05, 0.15, 0.5, 0.8, 1)
    trades = [
        Tranche(low, high, weights=weights, notional=high - low, **terms)
        for low, high in zip(points, points[1:], strict=False)
    ]
    sold = [
        CDS(name=name, notional=weight / weights.sum(), side="seller", **terms)
        for name, weight in zip(basket.names, weights, strict=True)
    ]
    results = [price(each, basket, 0.03, paths=5120) for each in trades + sold]
    for key in ("value", "cash", "quotes", "recovery_at_fixed_quotes", *KINDS):
        parts = [figure(each, key) for each in results]
        net, gross = sum(parts[1:], parts[0]), max(np.abs(each.mean).max() for each in parts)
        assert np.all(np.abs(net.mean) <= 4.5 * net.stderr + 1e-6 * gross), key
        assert np.abs(net.mean).max() < (0.05 if model == "matrix" else 2e-6) * gross, key


@pytest.mark.parametrize(("nth", "freedom"), [(1, None), (3, None), (6, None), (2, 5)])
def test_one_name_thick_with_no_recovery_is_the_swap(nth, freedom):
    basket = Basket(np.linspace(0.02, 0.09, 6), 0.0, 0.4, freedom)
    terms = {"maturity": "3Y", "spread": 0.02, "trade_date": date(2026, 3, 2), "side": "seller"}
    ours = credit.risk(Tranche((nth - 1) / 6, nth / 6, **terms), basket, 0.03)
    theirs = price(NthToDefault(nth, **terms), basket, 0.03)
    for key in ("value", "annuity", "cash", "trigger_probability", "correlation", "hazard", "rate"):
        expected = figure(theirs, key).mean
        assert (
            np.abs(figure(ours.result, key).mean - expected).max() < 1e-6 * np.abs(expected).max()
        )


def test_a_remote_tranche_keeps_its_digits():
    """Independent names, of which at least 31 of 40 must default."""
    from scipy.stats import binom

    result = price(Tranche(0.455, 1, 1, 0.0), Basket([0.02] * 40, 0.4, 0.0), 0.0)
    counts = np.arange(31, 41)
    chances = binom.pmf(counts, 40, -np.expm1(-0.02))
    assert result.trigger_probability.mean == pytest.approx(chances.sum(), rel=1e-8, abs=0)
    expected = chances @ (counts * 0.015 - 0.455) / 0.545
    assert result.protection.mean == pytest.approx(expected, rel=1e-8, abs=0)


def test_a_tranche_beyond_all_losses_only_amortises():
    basket = Basket([0.03] * 5, 0.4, 0.3)
    result = price(Tranche(0.6, 1, 4, 0.01), basket, 0.02)
    assert result.protection.mean == 0 and not result.greeks["correlation"].mean.any()
    assert not result.notes
    single = price(CDS(4, 0.01, name="1"), basket, 0.02)
    assert result.annuity.mean == pytest.approx(single.annuity.mean, rel=1e-7)
    untouched = price(Tranche(0.3, 0.5, 4, 0.01), replace(basket, hazard=[0.0] * 5), 0.0)
    assert (untouched.protection.mean, untouched.annuity.mean) == (0, pytest.approx(4))


def test_a_cluster_of_sums_on_a_kink_is_in_the_error(monkeypatch):
    """Six of these names lose all but exactly the detachment, on one side of it or the other."""
    weights = 1 + np.random.default_rng(0).normal(0, 1e-4, 12)
    tranche, basket = Tranche(0, 0.3, 3, 0.03, weights=weights), Basket([0.1] * 12, 0.4, 0.3)
    exact = price(tranche, basket, 0.03).greeks["recovery"].mean
    monkeypatch.setattr(ladder, "_ladder", ladder._ladder.__wrapped__)
    monkeypatch.setattr(ladder, "_sums", lambda *_: None)
    found = price(tranche, basket, 0.03)
    assert_within_errors(found.greeks["recovery"], exact)
    assert any("recovery" in note for note in found.notes)


def test_a_lattice_that_is_coarser_than_the_names_does_not_swamp_the_error():
    random = np.random.default_rng(1)
    tranche = Tranche(0.15, 0.3, 5, 0.01, weights=random.uniform(1, 3, 125))
    basket = Basket(np.exp(random.normal(-4.8, 0.7, 125)), 0.4, 0.3)
    result = price(tranche, basket, 0.0, greeks=None, target_error=1e-3)
    assert result.stopped_by == "target_error" and result.protection.relative_error < 1e-3
