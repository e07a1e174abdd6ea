"""The integrated estimator on matrices of one or two factors, against independent answers."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from scipy import special

import credit

from .cases import EXACT, exact_deal, figure, slow_pair_greek, slow_value


def price(*deal, **options):
    return credit.price(*deal, estimator="integrated", **options)


@pytest.mark.parametrize("name", EXACT)
def test_exact_baskets(name):
    result = price(*exact_deal(name))
    assert result.sampler == "quadrature"
    for key, exact in EXACT[name]["exact"].items():
        estimate, size = figure(result, key), np.abs(exact).max()
        miss = np.abs(estimate.mean - np.array(exact))
        assert miss.max() < 1e-4 * size, key
        assert np.all(miss <= 2 * estimate.stderr + 1e-5 * size), key  # the file has six digits
        assert 0 < np.max(estimate.stderr) < 1e-3 * size, key


@pytest.mark.parametrize(
    "correlation, freedom, spreads, within",
    [
        # Hull and White (2004), as quoted in QuantLib's test-suite/nthtodefault.cpp
        (0.0, None, [603, 98, 12, 1, 0, 0, 0, 0, 0, 0], 1.2),
        (0.3, None, [440, 139, 53, 21, 8, 3, 1, 0, 0, 0], 1.2),
        (0.6, None, [293, 137, 79, 49, 31, 19, 12, 7, 3, 1], 1.2),
        # The same swap by a separate quadrature
        (0.3, 4, [334.9, 145.2, 75.5, 41.3, 22.7], 0.5),
        (0.3, 10, [392.3, 143.5, 64.0, 30.3, 14.4], 0.5),
        (0.0, 5, [467.0, 141.3, 46.2, 14.3, 4.0], 0.5),
    ],
)
def test_par_spreads_of_every_rank(correlation, freedom, spreads, within):
    basket = credit.Basket([0.01] * 10, 0.4, correlation, freedom)
    swap, ranks = credit.NthToDefault(1, 5, 0.01), range(1, len(spreads) + 1)
    results = credit.price_ranks(swap, basket, 0.05, ranks=ranks, estimator="integrated")
    found = [1e4 * result.par_spread.mean for result in results.values()]
    assert found == pytest.approx(spreads, abs=within)


@pytest.mark.parametrize("nth, freedom", [(1, None), (2, 3.5), (3, None), (4, 6)])
def test_curves_and_mixed_recoveries_match_bumps_of_a_slow_pricer(nth, freedom):
    hazard = np.array([[0.02, 0.09], [0.3, 0.0], [0.05, 0.04], [0.1, 0.6]])
    recovery, loadings = np.array([0.1, 0.7, 0.4, 0.25]), np.array([[0.7], [0.5], [-0.3], [0.6]])
    basket = credit.Basket(hazard, recovery, None, freedom, tenors=[1, 2], loadings=loadings)
    result = price(credit.NthToDefault(nth, 2, 0.03, frequency=1), basket, 0.04)

    def slow(loadings=loadings, nodes=(24,), hazard=hazard, recovery=recovery, rate=0.04):
        return slow_value(nth, 2, 0.03, hazard, recovery, loadings, rate, nodes, freedom)

    assert result.value.mean == pytest.approx(slow(), abs=2e-5 * result.protection.mean)
    generator = np.random.default_rng(nth)
    for key, given in {"hazard": hazard, "recovery": recovery, "rate": 0.04}.items():
        bump = 1e-6 * generator.uniform(0.5, 1.5, np.shape(given))
        slope = (slow(**{key: given + bump}) - slow(**{key: given - bump})) / 2
        assert np.sum(result.greeks[key].mean * bump) == pytest.approx(slope, rel=2e-4), key
    pairs = result.greeks["correlation"].mean
    for first, second in [(0, 3), (1, 2)]:
        slope = slow_pair_greek(slow, loadings, [24], first, second)
        assert pairs[first, second] == pytest.approx(slope, abs=2e-4 * np.abs(pairs).max())


@pytest.mark.parametrize("freedom", [None, 4])
@pytest.mark.parametrize("accrued", [True, False])
def test_all_ranks_together_protect_like_the_single_names(freedom, accrued):
    """Every default is the nth for exactly one n, whatever the copula, dates and curves."""
    quotes = {
        "A": {"6M": 0.1214, "1Y": 0.1769, "2Y": 0.2471, "3Y": 0.2816},
        "B": {"1Y": 0.004, "5Y": 0.009},
        "C": {"3Y": 0.02},
    }
    basket = credit.Basket.from_spreads(quotes, [0.6, 0.4, 0.2], 0.5, degrees_of_freedom=freedom)
    terms = {"maturity": "5Y", "spread": 0.02, "accrued": accrued, "trade_date": date(2019, 3, 22)}
    curve = credit.DiscountCurve(["1Y", "4Y", "7Y"], zero_rates=[-0.005, 0.01, 0.03])
    swap = credit.NthToDefault(1, **terms)
    ranks = credit.price_ranks(swap, basket, curve, estimator="integrated", greeks="adjoint")
    singles = [credit.price(credit.CDS(name=name, **terms), basket, curve) for name in quotes]
    for key in ("value", "protection", "annuity", "hazard", "quotes", "recovery", "rate"):
        expected = sum(figure(single, key).mean for single in singles)
        found = sum(figure(rank, key).mean for rank in ranks.values())
        assert found == pytest.approx(expected, abs=5e-5 * np.abs(expected).max()), key
    pairs = [rank.greeks["correlation"].mean for rank in ranks.values()]
    assert np.abs(sum(pairs)).max() < 1e-4 * np.abs(pairs).max()


@pytest.mark.parametrize("hazard", [0.0, 1e-9, 0.02, 3.0, 40.0])
@pytest.mark.parametrize("freedom", [None, 3])
def test_one_name_is_a_cds(hazard, freedom):
    basket = credit.Basket([hazard], 0.4, 0.0, freedom)
    result = price(credit.NthToDefault(1, 5, 0.01), basket, 0.03)
    single = credit.price(credit.CDS(5, 0.01), basket, 0.03)
    for key in ("value", "protection", "annuity", "hazard", "recovery", "rate"):
        assert figure(result, key).mean == pytest.approx(
            figure(single, key).mean, rel=1e-4, abs=1e-30
        ), key


def test_independent_distressed_names_default_first_at_the_sum_of_their_hazards():
    hazard = np.linspace(0.5, 4, 60)
    recovery = np.linspace(0.05, 0.8, 60)
    result = price(credit.NthToDefault(1, 5, 0.0), credit.Basket(hazard, recovery, 0.0), 0.05)
    shares = hazard / (hazard.sum() + 0.05)
    assert result.value.mean == pytest.approx(shares @ (1 - recovery), rel=1e-6)
    assert result.greeks["recovery"].mean == pytest.approx(-shares, rel=1e-5)


@pytest.mark.parametrize("correlation", [-0.999, -0.6, 0.0, 0.9, 0.9999])
def test_two_names_follow_the_bivariate_normal(correlation):
    """With no discounting or premium, the pair Greek is the loss times the joint density."""
    hazard = np.array([0.14, 0.141])
    result = price(credit.NthToDefault(2, 5, 0.0), credit.Basket(hazard, 0.4, correlation), 0.0)
    a, b = special.ndtri(-np.expm1(-5 * hazard))
    rest = 1 - correlation**2
    density = np.exp(-(a * a - 2 * correlation * a * b + b * b) / (2 * rest)) / np.sqrt(rest)
    assert result.greeks["correlation"].mean[0, 1] == pytest.approx(
        0.6 * density / (2 * np.pi), rel=1e-5
    )


def test_a_very_rare_trigger_keeps_its_digits():
    result = price(credit.NthToDefault(60, 5, 0.01), credit.Basket([0.001] * 60, 0.4, 0.2), 0.03)
    factor = np.arange(-20, 0, 0.01)
    y = (special.ndtri(-np.expm1(-0.005)) - np.sqrt(0.2) * factor) / np.sqrt(0.8)
    exact = 0.01 * np.exp(60 * special.log_ndtr(y) - factor**2 / 2).sum() / np.sqrt(2 * np.pi)
    assert exact < 1e-15
    assert result.trigger_probability.mean == pytest.approx(exact, rel=1e-5, abs=0)


@pytest.mark.parametrize("freedom", [None, 4])
def test_a_name_that_cannot_default_drops_out_and_its_hazard_greek_is_flagged(freedom):
    swap = credit.NthToDefault(2, 5, 0.01)
    result = price(
        swap, credit.Basket([0.02, 0.03, 0.05, 0], [0.4, 0.2, 0.5, 0], 0.4, freedom), 0.03
    )
    without = price(swap, credit.Basket([0.02, 0.03, 0.05], [0.4, 0.2, 0.5], 0.4, freedom), 0.03)
    assert result.value.mean == pytest.approx(without.value.mean, rel=1e-5)
    assert result.greeks["hazard"].mean[:3] == pytest.approx(
        without.greeks["hazard"].mean, rel=1e-4
    )
    assert np.isnan(result.greeks["hazard"].mean[3])
    assert not result.greeks["correlation"].mean[3].any()
    assert any("hazard of zero" in note for note in result.notes)


def test_only_the_leading_zero_hazards_are_flagged():
    hazard = np.array([[0.0, 0.05, 0.02], [0.03, 0.0, 0.04], [0.02, 0.02, 0.02]])
    basket = credit.Basket(hazard, [0.2, 0.4, 0.6], 0.4, tenors=[1, 3, 5])
    swap = credit.NthToDefault(2, 5, 0.01)
    result = price(swap, basket, 0.03, target_error=1e-6)
    greek = result.greeks["hazard"].mean
    assert np.argwhere(np.isnan(greek)).tolist() == [[0, 0]]
    for entry in [(0, 1), (1, 1)]:
        bumped = hazard.copy()
        bumped[entry] += 1e-5
        moved = price(swap, replace(basket, hazard=bumped), 0.03, target_error=1e-6).value.mean
        assert greek[entry] == pytest.approx((moved - result.value.mean) / 1e-5, rel=1e-3)


def test_a_trigger_that_cannot_happen_is_worth_the_premiums():
    result = price(credit.NthToDefault(3, 2, 0.01, 1), credit.Basket([0.1, 0.2, 0], 0.4, 0.3), 0.05)
    assert result.protection.mean == 0
    assert result.value.mean == pytest.approx(-0.01 * (np.exp(-0.05) + np.exp(-0.1)))


@pytest.mark.parametrize("seed", range(12))
def test_the_reported_error_bounds_the_distance_from_a_much_finer_rule(seed):
    generator = np.random.default_rng(seed)
    names, factors = generator.integers(2, 14), 1 + seed % 2
    loadings = generator.normal(0.5, 0.6, (names, factors))
    loadings *= (generator.uniform(0.2, 0.95, names) / np.linalg.norm(loadings, axis=1))[:, None]
    hazard = 10 ** generator.uniform(-3, 0, (names, 1)) * generator.uniform(0.2, 2, (names, 2))
    recovery, freedom = generator.uniform(0, 0.8, names), 4.5 if seed % 4 == 0 else None
    basket = credit.Basket(hazard, recovery, None, freedom, tenors=[2, 7], loadings=loadings)
    swap = credit.NthToDefault(int(generator.integers(1, names + 1)), 7, 0.02, accrued=seed < 6)
    usual, fine = price(swap, basket, 0.03), price(swap, basket, 0.03, target_error=1e-6)
    assert usual.sampler == "quadrature"
    for key in ("protection", "annuity", "correlation", "hazard", "recovery"):
        found, exact = figure(usual, key), figure(fine, key).mean
        assert np.linalg.norm(found.mean - exact) <= np.linalg.norm(found.stderr), key
        assert found.relative_error < 1e-3, key


@pytest.mark.parametrize("sampler", [None, "sobol"])
@pytest.mark.parametrize("freedom", [None, 5])
def test_ranks_that_share_a_recursion_get_their_own_legs(freedom, sampler):
    basket = credit.Basket(np.linspace(0.002, 0.05, 24), np.linspace(0.8, 0, 24), 0.25, freedom)
    swap = credit.NthToDefault(1, 5, 0.01)
    together = credit.price_ranks(swap, basket, 0.03, estimator="integrated", sampler=sampler)
    for rank in (1, 2, 7, 12, 13, 20, 24):
        alone = price(replace(swap, nth=rank), basket, 0.03)
        for key in ("value", "protection", "annuity", "trigger_probability"):
            found, expected = figure(together[rank], key), figure(alone, key)
            assert abs(found.mean - expected.mean) < 4.5 * np.hypot(found.stderr, expected.stderr)
        assert together[rank].protection.relative_error < (0.02 if sampler else 1e-3)
