"""The smoothed and conditional estimators against quadrature and published tables."""

import json
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pytest

import credit
from tests.credit.integrated.cases import EXACT, exact_deal, figure, sample_matrix

BOTH = ["smoothed", "conditional"]
SWAP = credit.NthToDefault(nth=2, maturity=5.0, spread=0.01)
# Hull and White (2004), as quoted in QuantLib's test suite: par spreads in bp of ranks 1 to 10.
HULL_WHITE = {
    0.0: [603, 98, 12, 1, 0, 0, 0, 0, 0, 0],
    0.3: [440, 139, 53, 21, 8, 3, 1, 0, 0, 0],
    0.6: [293, 137, 79, 49, 31, 19, 12, 7, 3, 1],
}
# The same swap's ranks 1 to 5 by quadrature, good to 0.5 bp, by (degrees of freedom, correlation).
STUDENT = {
    (4, 0.3): [334.9, 145.2, 75.5, 41.3, 22.7],
    (10, 0.3): [392.3, 143.5, 64.0, 30.3, 14.4],
    (5, 0.0): [467.0, 141.3, 46.2, 14.3, 4.0],
}
# Relative errors of the correlation Greeks at 100,000 paths that the method is known to reach.
CONDITIONAL_ERRORS = json.loads(Path(__file__).with_name("conditional_errors.json").read_text())


def assert_within_error(found, exact, exact_error=0.0, slack=1e-6):
    """With 100 bins an error is nearly normal, so 5 of them is passed once in 400,000 entries."""
    allowed = 5 * np.hypot(found.stderr, exact_error) + slack * np.abs(exact) + 1e-12
    assert np.all(np.abs(found.mean - np.asarray(exact)) <= allowed), (found, exact)


def assert_matches_integrated(swap, basket, discount, estimator, paths=400_000, **options):
    found = credit.price(
        swap, basket, discount, estimator=estimator, paths=paths, bins=100, **options
    )
    exact = credit.price(swap, basket, discount, estimator="integrated", **options)
    for key in ("value", "protection", "annuity", *exact.greeks):
        expected = figure(exact, key)
        assert_within_error(figure(found, key), expected.mean, expected.stderr, slack=2e-4)
    return found


@pytest.mark.parametrize("name", EXACT)
@pytest.mark.parametrize(
    ("estimator", "sampler"),
    [("smoothed", "random"), ("conditional", "random"), ("conditional", "sobol")],
)
def test_the_exact_baskets_at_two_million_paths(name, estimator, sampler):
    result = credit.price(
        *exact_deal(name), estimator=estimator, sampler=sampler, paths=2_000_000, bins=100
    )
    for key, exact in EXACT[name]["exact"].items():
        assert_within_error(figure(result, key), exact)


@pytest.mark.parametrize(("name", "known"), CONDITIONAL_ERRORS.items())
def test_conditioning_reaches_its_known_error(name, known):
    result = credit.price(*exact_deal(name), estimator="conditional", paths=1_000_000, bins=250)
    error = np.linalg.norm(result.greeks["correlation"].stderr) * np.sqrt(10)
    assert error / np.linalg.norm(EXACT[name]["exact"]["correlation"]) <= 1.15 * known


@pytest.mark.parametrize("estimator", BOTH)
@pytest.mark.parametrize(
    ("freedom", "correlation", "spreads", "table_error"),
    [(None, rho, row, 1.2) for rho, row in HULL_WHITE.items()]
    + [(*key, row, 0.5) for key, row in STUDENT.items()],
)
def test_published_par_spreads(estimator, freedom, correlation, spreads, table_error):
    basket = credit.Basket([0.01] * 10, 0.4, correlation, freedom)
    ranks = range(1, len(spreads) + 1)
    results = credit.price_ranks(
        SWAP, basket, 0.05, ranks=ranks, estimator=estimator, paths=500_000
    )
    for result, spread in zip(results.values(), spreads, strict=True):
        assert (
            abs(result.par_spread.mean * 1e4 - spread)
            <= table_error + 4e4 * result.par_spread.stderr
        )


@pytest.mark.parametrize("estimator", BOTH)
@pytest.mark.parametrize("name", ["second-of-5-mixed-recovery", "second-of-5-student"])
def test_adjoint_equals_forward_and_bumping_on_the_same_paths(name, estimator):
    adjoint, forward, bump = (
        credit.price(*exact_deal(name), estimator=estimator, greeks=method, paths=5000).greeks
        for method in ("adjoint", "forward", "bump")
    )
    for key, greek in adjoint.items():
        scale = np.abs(greek.mean).max()
        np.testing.assert_allclose(forward[key].mean, greek.mean, rtol=0, atol=1e-10 * scale)
        np.testing.assert_allclose(bump[key].mean, greek.mean, rtol=0, atol=2e-3 * scale)


def test_no_binning_gives_the_same_means():
    binned, unbinned = (
        credit.price(*exact_deal("second-of-10"), estimator="smoothed", paths=20_000, bins=bins)
        for bins in (20, 20_000)
    )
    for key, greek in binned.greeks.items():
        np.testing.assert_allclose(unbinned.greeks[key].mean, greek.mean, rtol=1e-9, atol=1e-13)


CURVES = {
    "A": {"1Y": 0.006, "3Y": 0.012, "5Y": 0.016},
    "B": {"1Y": 0.03, "3Y": 0.025, "5Y": 0.022},
    "C": {"5Y": 0.015},
}
EDGES = {
    "one name": (replace(SWAP, nth=1), credit.Basket([0.03], 0.4, 0.0), 0.03),
    "last rank": (
        replace(SWAP, nth=3),
        credit.Basket([0.05, 0.1, 0.08], [0.2, 0.4, 0.6], 0.5),
        0.03,
    ),
    "negative": (SWAP, credit.Basket([0.05, 0.1], [0.3, 0.5], -0.4), -0.01),
    "distressed": (replace(SWAP, accrued=False), credit.Basket([3.0, 0.8, 0.02], 0.3, 0.4), 0.03),
    "short": (replace(SWAP, nth=1, maturity=0.25), credit.Basket([0.2] * 3, 0.4, 0.3), 0.03),
    "crowded ranks": (
        replace(SWAP, nth=8),
        credit.Basket([0.08] * 24, np.linspace(0.1, 0.7, 24), 0.1),
        0.03,
    ),
    "stepped, monthly": (
        credit.NthToDefault(2, 2.0, np.linspace(0.01, 0.2, 24), 12, accrued=False),
        credit.Basket([0.05, 0.1, 0.2], 0.4, 0.3, degrees_of_freedom=2.5),
        0.03,
    ),
    "dated, on curves": (
        credit.NthToDefault(2, "5Y", 0.01, trade_date=date(2026, 3, 2)),
        credit.Basket.from_spreads(CURVES, [0.4, 0.25, 0.4], 0.4),
        credit.DiscountCurve([1.0, 2.5, 7.0], zero_rates=[0.01, 0.04, 0.03]),
    ),
}


@pytest.mark.parametrize("estimator", BOTH)
@pytest.mark.parametrize("edge", EDGES)
def test_edges_agree_with_the_integrated_estimator(edge, estimator):
    assert_matches_integrated(*EDGES[edge], estimator)


def test_a_singular_matrix_keeps_the_greeks_that_exist():
    """Names 0 and 1 are one name twice, so the first default is that of names 0, 2 and 3."""
    three = np.array([[1, 0.3, 0.5], [0.3, 1, 0.2], [0.5, 0.2, 1]])
    four = three[np.ix_([0, 0, 1, 2], [0, 0, 1, 2])]
    swap = replace(SWAP, nth=1)
    exact = credit.price(swap, credit.Basket([0.03, 0.02, 0.04], 0.4, three), 0.03)
    for estimator in BOTH:
        basket = credit.Basket([0.03, 0.01, 0.02, 0.04], 0.4, four)
        found = credit.price(swap, basket, 0.03, estimator=estimator, paths=500_000, bins=100)
        assert found.estimator == estimator
        assert np.isnan(found.greeks["correlation"].mean[0, 1:]).all()
        assert any("singular" in note for note in found.notes)
        pair = exact.greeks["correlation"][1, 2]
        assert_within_error(found.greeks["correlation"][2, 3], pair.mean, pair.stderr)
        assert_within_error(found.value, exact.value.mean, exact.value.stderr)


def test_conditioning_gives_way_where_names_share_too_little():
    basket = credit.Basket([0.02] * 10, 0.4, sample_matrix(10, dates=8))
    result = credit.price(SWAP, basket, 0.03, estimator="conditional", paths=2000)
    assert result.estimator == "smoothed"
    assert any("too little common movement" in note for note in result.notes)


@pytest.mark.parametrize("estimator", BOTH)
def test_greeks_across_a_gap_in_the_hazard_are_flagged(estimator):
    basket = credit.Basket([{1.0: 0.05, 3.0: 0.0, 5.0: 0.05}, 0.03, 0.04], 0.4, 0.3)
    found = credit.price(SWAP, basket, 0.03, estimator=estimator, paths=400_000, bins=100)
    exact = credit.price(SWAP, basket, 0.03, estimator="integrated")
    assert np.isnan(found.greeks["hazard"].mean[0]).all()
    assert np.isnan(found.greeks["parallel_correlation"].mean)
    assert_within_error(found.value, exact.value.mean, exact.value.stderr)
    for key in ("hazard", "recovery"):
        kept = ~np.isnan(found.greeks[key].mean)
        assert_within_error(found.greeks[key][kept], exact.greeks[key].mean[kept], slack=2e-4)
