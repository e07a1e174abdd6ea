"""The default on singular, repaired and nearly singular matrices: the boundary estimator."""

import numpy as np
import pytest
from scipy import integrate, stats

import credit
from tests.credit.integrated.cases import EXACT, exact_deal, figure
from tests.credit.test_monte_carlo import EDGES

KEYS = ("value", "annuity", "trigger_probability", "correlation", "hazard", "recovery", "rate")


def sectors(names, count=5):
    sector = np.arange(names) % count
    return np.where(sector[:, None] == sector, 0.5, 0.3) + 0.5 * np.eye(names)


def history(names, dates):
    returns = np.random.default_rng(0).standard_normal((names, dates))
    return np.corrcoef(np.linalg.cholesky(sectors(names)) @ returns)


def price(nth, basket, **options):
    return credit.price(credit.NthToDefault(nth, 5, 0.01), basket, 0.03, **options)


def assert_near(found, right, its_error=0.0):
    """With 20 bins, 5 errors are passed once in 12,000 entries."""
    miss = np.abs(found.mean - np.asarray(right))
    assert np.all(miss <= 5 * np.hypot(found.stderr, its_error) + 1e-6 * np.abs(right)), found


@pytest.mark.parametrize("name", [name for name in EXACT if "40" not in name])
def test_the_exact_baskets(name):
    result = credit.price(*exact_deal(name), estimator="boundary", paths=10_000)
    for key, exact in EXACT[name]["exact"].items():
        assert_near(figure(result, key), exact)
    assert result.greeks["hazard"].relative_error < 0.02


@pytest.mark.parametrize("edge", [edge for edge in EDGES if edge != "crowded ranks"])
def test_edges_agree_with_quadrature(edge):
    found = credit.price(*EDGES[edge], estimator="boundary", paths=5000)
    exact = credit.price(*EDGES[edge], estimator="integrated")
    for key in KEYS:
        assert_near(figure(found, key), figure(exact, key).mean, figure(exact, key).stderr)


def test_a_history_shorter_than_the_basket():
    """This right value and the next two are from a separate simulation that holds one name."""
    result = price(2, credit.Basket(np.linspace(0.002, 0.012, 125) / 0.6, 0.4, history(125, 60)))
    hazard = result.greeks["hazard"]
    assert (result.estimator, result.notes) == ("boundary", ())
    assert_near(hazard[19], 0.0778, 0.0013)
    assert np.all(hazard.stderr < 0.05 * hazard.mean)
    assert result.greeks["parallel_correlation"].relative_error < 0.05


def test_a_repaired_matrix():
    matrix = history(10, 250)
    matrix[0, 1] = matrix[1, 0] = matrix[0, 2] = matrix[2, 0] = 0.9
    matrix[1, 2] = matrix[2, 1] = 0.1
    hazard = np.r_[np.linspace(0.003, 0.02, 8), 0.2, 0.3]
    greeks = price(1, credit.Basket(hazard, 0.4, matrix, repair=True)).greeks
    assert_near(greeks["hazard"][0], 0.01947, 0.00036)
    assert np.all(greeks["hazard"].stderr < 0.1 * greeks["hazard"].mean)
    assert greeks["parallel_correlation"].relative_error < 0.05


@pytest.mark.parametrize("estimator", [None, "conditional", "smoothed"])
def test_names_that_move_together_keep_their_own_recoveries(estimator):
    tied = price(1, credit.Basket([0.02, 0.0204], [0.4, 0.2], 1.0), estimator=estimator)
    assert_near(tied.protection, 0.8 * 0.0204 / 0.0504 * -np.expm1(-5 * 0.0504))
    matrix = sectors(6, 3)
    matrix[1] = matrix[:, 1] = 0.9999 * matrix[0]
    matrix[1, 1] = 1
    hazard, recovery = [0.02, 0.0204, 0.01, 0.01, 0.015, 0.005], [0.6, 0.2, 0.4, 0.4, 0.4, 0.4]
    near = price(1, credit.Basket(hazard, recovery, matrix), estimator=estimator)
    assert_near(near.greeks["recovery"][0], -0.018858, 0.000076)


def test_curves_that_cross_at_a_correlation_of_one():
    """The name with the larger cumulative hazard is the trigger, and a bump moves the crossing."""
    hazard, loss = np.array([[0.03, 0.01], [0.01, 0.04]]), np.array([0.9, 0.3])

    def protection(hazard):
        crossing = 2 + 2 * (hazard[0, 0] - hazard[1, 0]) / (hazard[1, 1] - hazard[0, 1])

        def paid(t):
            name, segment = int(t > crossing), int(t > 2)
            spent = hazard[name] @ [min(t, 2), max(t - 2, 0)]
            return loss[name] * hazard[name, segment] * np.exp(-spent - 0.03 * t)

        return integrate.quad(paid, 0, 5, points=[2, crossing], epsabs=1e-13)[0]

    basket = credit.Basket(hazard, 1 - loss, 1.0, tenors=[2, 5])
    result = credit.price(credit.NthToDefault(1, 5, 0.0), basket, 0.03)
    bumps = 1e-6 * np.eye(4).reshape(4, 2, 2)
    slopes = [(protection(hazard + bump) - protection(hazard - bump)) / 2e-6 for bump in bumps]
    assert_near(result.value, protection(hazard))
    assert_near(result.greeks["hazard"], np.reshape(slopes, (2, 2)))
    assert result.greeks["hazard"].relative_error < 0.02


def test_correlation_greeks_are_the_limit_from_regular_matrices():
    """Three names at −0.5 add up to zero, so the third is safe when two are on their boundaries."""
    hazard = np.array([0.01, 0.02, 0.03])
    result = credit.price(credit.NthToDefault(1, 5, 0.0), credit.Basket(hazard, 0.0, -0.5), 0.0)
    levels, law = (
        stats.norm.ppf(-np.expm1(-5 * hazard)),
        stats.multivariate_normal(cov=[[1, -0.5], [-0.5, 1]]),
    )
    for i, j in [(0, 1), (0, 2), (1, 2)]:
        assert_near(result.greeks["correlation"][i, j], -law.pdf(levels[[i, j]]))


def test_names_that_are_the_same_share_a_trigger_and_lose_only_the_greeks_that_do_not_exist():
    matrix = np.array([[1, 1, 0.3, 0.2], [1, 1, 0.3, 0.2], [0.3, 0.3, 1, 0.5], [0.2, 0.2, 0.5, 1]])
    result = price(1, credit.Basket([0.02, 0.02, 0.03, 0.01], [0.2, 0.6, 0.5, 0.4], matrix))
    merged = price(1, credit.Basket([0.02, 0.03, 0.01], [0.4, 0.5, 0.4], matrix[1:, 1:]))
    assert_near(result.value, merged.value.mean, merged.value.stderr)
    assert_near(result.greeks["recovery"][:2], merged.greeks["recovery"].mean[0] / 2)
    assert_near(result.greeks["hazard"][2:], merged.greeks["hazard"].mean[1:])
    assert_near(result.greeks["correlation"][2, 3], merged.greeks["correlation"].mean[1, 2])
    assert np.isnan(result.greeks["hazard"].mean[:2]).all()
    assert np.isnan(result.greeks["correlation"].mean[0, 1:]).all()
    assert len(result.notes) == 2


@pytest.mark.parametrize(
    ("ends", "freedom"), [((0, 0.05), None), ((0.1, 0.3), 5), ((0.4, 1), None)]
)
def test_a_tranche_agrees_with_quadrature(ends, freedom):
    basket = credit.Basket(np.linspace(0.01, 0.06, 8), [0.4, 0.25] * 4, 0.3, freedom)
    deal = credit.Tranche(*ends, 5, 0.01), basket, 0.03
    found, exact = (credit.price(*deal, estimator=each) for each in ("boundary", "integrated"))
    for key in KEYS:
        assert_near(figure(found, key), figure(exact, key).mean, figure(exact, key).stderr)


def test_a_whole_pool_on_a_singular_matrix_is_its_names():
    hazard = np.linspace(0.01, 0.05, 12)
    pool = credit.price(
        credit.Tranche(0, 1, 5, 0.01), credit.Basket(hazard, 0.4, history(12, 8)), 0.03
    )
    singles = [credit.price(credit.CDS(5, 0.01), credit.Basket(each), 0.03) for each in hazard]
    assert pool.estimator == "boundary"
    assert_near(pool.value, np.mean([each.value.mean for each in singles]))
    assert_near(pool.greeks["hazard"], [each.greeks["hazard"].mean[0] / 12 for each in singles])
    assert np.abs(pool.greeks["correlation"].mean).max() < 1e-12


def test_threads_and_a_target_leave_the_digits_to_the_count_of_paths():
    basket = credit.Basket([0.02] * 8, [0.4, 0.3] * 4, history(8, 6))
    first = price(2, basket, target_error=0.02, threads=1)
    again = price(2, basket, paths=first.paths, threads=3)
    assert first.stopped_by == "target_error"
    for key in KEYS:
        np.testing.assert_array_equal(figure(first, key).mean, figure(again, key).mean)


def test_a_distressed_name_under_a_t_copula_does_not_trigger_long_after_its_default():
    deal = credit.NthToDefault(2, 30, 0.05), credit.Basket([5, 0.3, 0.01], [0.2, 0.6, 0.2], 0.4, 3)
    found = credit.price(*deal, 0.03, estimator="boundary", paths=5000)
    exact = credit.price(*deal, 0.03, estimator="integrated")
    for key in KEYS:
        assert_near(figure(found, key), figure(exact, key).mean, figure(exact, key).stderr)


def test_errors_hold_where_only_the_time_is_sampled():
    """At a correlation of 1 the riskier name always comes first, and Sobol bins all but agree."""
    basket = credit.Basket([0.02, 0.0204], [0.4, 0.2], 1.0)
    runs = [price(1, basket, seed=seed) for seed in range(8)]
    exact = 0.8 * 0.0204 / 0.0504 * -np.expm1(-5 * 0.0504)
    distances = [(run.protection.mean - exact) / run.protection.stderr for run in runs]
    assert np.mean(np.square(distances)) < 2.5  # chance alone passes this once in a hundred
    assert runs[0].greeks["hazard"].mean[0] == 0


def test_a_target_below_the_error_of_the_cells_of_time_is_not_claimed():
    basket = credit.Basket([0.02, 0.0204], 0.4, 1.0)
    swap = credit.NthToDefault(1, 30, 0.01)
    result = credit.price(swap, basket, 0.2, target_error=2e-4, greeks=None)
    assert result.protection.relative_error > 2e-4
    assert result.stopped_by == "paths"
    assert "before it reached the target" in result.notes[-1]


def test_curves_that_cross_at_a_correlation_near_one_are_left_to_this_estimator():
    hazard, swap = [[0.03, 0.01], [0.01, 0.04]], credit.NthToDefault(1, 5, 0.0)
    near, tied = (
        credit.price(swap, credit.Basket(hazard, [0.1, 0.7], rho, tenors=[2, 5]), 0.03)
        for rho in (1 - 1e-7, 1.0)
    )
    assert near.greeks["hazard"].relative_error < 0.02
    assert_near(near.greeks["hazard"], tied.greeks["hazard"].mean, tied.greeks["hazard"].stderr)


def test_a_long_history_on_a_large_basket_gives_every_name_a_usable_hedge():
    result = price(1, credit.Basket(np.linspace(0.003, 0.015, 125), 0.4, history(125, 750)))
    assert np.all(result.greeks["hazard"].stderr < 0.1 * result.greeks["hazard"].mean)
    assert_near(result.greeks["recovery"][52], -0.004736, 0.000035)
    assert_near(result.greeks["correlation"][52, 85], -5.91e-5, 0.38e-5)
