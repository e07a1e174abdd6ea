"""The integrated estimator on general matrices: unbiased, with intervals that cover."""

import numpy as np
import pytest

import credit

from .cases import (
    EXACT,
    exact_deal,
    factor_matrix,
    figure,
    sample_matrix,
    slow_pair_greek,
    slow_value,
)


def price(*deal, **options):
    return credit.price(*deal, estimator="integrated", **options)


@pytest.mark.parametrize("sampler", ["sobol", "random"])
@pytest.mark.parametrize("name", EXACT)
def test_exact_baskets_by_sampling(name, sampler):
    result = price(*exact_deal(name), sampler=sampler, paths=40 * 512, bins=40)
    assert (result.sampler, result.paths) == (sampler, 40 * 512)
    for key, exact in EXACT[name]["exact"].items():
        estimate, size = figure(result, key), np.abs(exact).max()
        miss = np.abs(estimate.mean - np.array(exact))
        assert np.all(miss <= 4.5 * estimate.stderr + 1e-5 * size), key
        assert estimate.relative_error < (0.02 if sampler == "sobol" else 0.1), key


def test_three_factors_match_a_slow_pricer():
    generator = np.random.default_rng(0)
    loadings = np.column_stack([np.full(7, 0.5), generator.uniform(-0.4, 0.4, (7, 2))])
    hazard, recovery = generator.uniform(0.02, 0.2, (7, 1)), generator.uniform(0.1, 0.7, 7)
    basket = credit.Basket(hazard[:, 0], recovery, factor_matrix(loadings))
    result = price(credit.NthToDefault(2, 1, 0.05, frequency=1), basket, 0.03, paths=100_000)

    def slow(loadings, nodes):
        return slow_value(2, 1, 0.05, hazard, recovery, loadings, 0.03, nodes)

    assert result.sampler == "sobol"
    value, pair = result.value, result.greeks["correlation"][1, 4]
    assert abs(value.mean - slow(loadings, [20, 9, 9])) < 4 * value.stderr < 1e-4
    assert abs(pair.mean - slow_pair_greek(slow, loadings, [20, 9, 9], 1, 4)) < 4 * pair.stderr
    assert pair.relative_error < 0.02


def test_intervals_cover_the_exact_greeks():
    """The quick version of `benchmarks/estimators.py coverage`."""
    name = "second-of-4-two-factors"
    deal, covered = exact_deal(name), []
    for seed in range(200):
        result = price(*deal, sampler="sobol", paths=20 * 128, seed=seed)
        for key, entries in [("correlation", np.triu_indices(4, 1)), ("hazard", ...)]:
            low, high = result.greeks[key][entries].interval(0.95)
            exact = np.array(EXACT[name]["exact"][key])[entries]
            covered += list((low <= exact) & (exact <= high))
    assert 0.93 <= np.mean(covered) <= 0.97


def test_a_rare_trigger_is_as_sharp_as_a_common_one():
    basket = credit.Basket([0.002] * 10, 0.4, sample_matrix(10, 250))
    result = price(credit.NthToDefault(9, 5, 0.0), basket, 0.03)
    assert result.trigger_probability.mean < 1e-5
    assert result.protection.relative_error < 0.01
    assert result.greeks["correlation"].relative_error < 0.03


@pytest.mark.parametrize(
    "correlation, names", [(1.0, 2), (-1.0, 2), (-0.25, 5), (sample_matrix(10, 8), 10)]
)
def test_a_singular_matrix_is_refused_and_the_default_avoids_it(correlation, names):
    deal = credit.NthToDefault(1, 5, 0.01), credit.Basket([0.02] * names, 0.4, correlation), 0.03
    with pytest.raises(credit.InputError, match='singular.*estimator="boundary"'):
        price(*deal)
    assert credit.price(*deal, paths=2000).estimator == "boundary"


def test_a_nearly_singular_matrix_gets_a_note():
    basket = credit.Basket([0.02] * 5, 0.4, -0.249)
    result = price(credit.NthToDefault(1, 5, 0.01), basket, 0.03)
    assert any("gains little" in note and '"boundary"' in note for note in result.notes)


@pytest.mark.parametrize("correlation", [0.0, 0.3, 0.999, sample_matrix(10, 250)])
def test_it_is_the_default_where_names_have_noise_of_their_own(correlation):
    deal = credit.NthToDefault(2, 5, 0.01), credit.Basket([0.02] * 10, 0.4, correlation), 0.03
    assert credit.price(*deal).estimator == "integrated"


def test_forward_and_bumped_greeks_go_to_the_conditional_estimator():
    deal = credit.NthToDefault(1, 5, 0.01), credit.Basket([0.02] * 3, 0.4, 0.3), 0.03
    for greeks in ("forward", "bump"):
        with pytest.raises(credit.InputError, match="only adjoint Greeks"):
            price(*deal, greeks=greeks)
        assert credit.price(*deal, greeks=greeks, paths=1000).estimator == "conditional"


def test_a_very_safe_name_is_within_its_error_and_by_default_sharper():
    loadings = np.column_stack([np.full(10, 0.8), np.linspace(-0.45, 0.45, 10)])
    basket = credit.Basket([1e-7] + [0.02] * 9, 0.4, loadings=loadings)
    deal = credit.NthToDefault(1, 1, 0.01), basket, 0.03
    exact, default = price(*deal), credit.price(*deal, sampler="sobol", paths=20_000)
    for found in (default, *(price(*deal, sampler="sobol", seed=seed) for seed in range(5))):
        for key in ("hazard", "recovery", "correlation"):
            greek = found.greeks[key][0]
            assert np.all(np.abs(greek.mean - exact.greeks[key].mean[0]) <= 5 * greek.stderr), key
    assert default.estimator == "boundary"
    assert default.greeks["hazard"][0].relative_error < found.greeks["hazard"][0].relative_error


def test_distressed_curves_get_a_time_grid_as_fine_as_the_sample():
    hazard = np.array([[0.3, 2.8, 0.1], [4.0, 0.02, 0.5], [0.0001, 0.9, 3.0], [1.5, 1.5, 0.0]])
    basket = credit.Basket(hazard, [0.1, 0.7, 0.4, 0.2], 0.6, tenors=[1, 4, 10])
    deal = credit.NthToDefault(3, 10, 0.2, accrued=False), basket, 0.03
    sampled, exact = price(*deal, sampler="sobol", paths=400_000), price(*deal, target_error=1e-7)
    for key in ("value", "correlation", "hazard", "recovery"):
        found = figure(sampled, key)
        assert np.all(np.abs(found.mean - figure(exact, key).mean) <= 5 * found.stderr), key


def test_the_default_avoids_a_recursion_that_would_take_minutes():
    basket = credit.Basket([0.05] * 600, 0.4, 0.3, degrees_of_freedom=4)
    result = credit.price(credit.NthToDefault(200, 5, 0.01), basket, 0.03, paths=200, bins=2)
    assert result.estimator != "integrated"
