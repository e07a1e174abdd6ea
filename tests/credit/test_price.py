"""`price` and `price_ranks`: the user's terms, repeatability, and notes."""

import pickle
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from credit import CDS, Basket, DiscountCurve, NthToDefault, price, price_ranks
from credit._pricing.comparison import with_check

TODAY = date(2026, 3, 2)
ESTIMATORS = ["integrated", "boundary", "conditional", "smoothed"]
SWAP = NthToDefault(2, 5.0, 0.01)
FIVE = Basket([0.01, 0.02, 0.03, 0.015, 0.025], [0.4, 0.3, 0.5, 0.4, 0.2], 0.3)
CURVE = DiscountCurve(["1Y", "3Y", "7Y"], zero_rates=[0.02, 0.035, 0.03])


def assert_within_error(estimate, exact, slack=0.0):
    assert np.all(np.abs(estimate.mean - exact) <= 4.5 * estimate.stderr + slack)


def assert_same(first, second, scale=1.0, rounding=0.0):
    np.testing.assert_allclose(first.value.mean, scale * second.value.mean, rtol=rounding)
    for key, greek in first.greeks.items():
        np.testing.assert_allclose(greek.mean, scale * second.greeks[key].mean, rtol=rounding)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("trade_date", [None, TODAY])
def test_a_basket_of_one_name_reprices_its_quote(estimator, trade_date):
    basket = Basket.from_spreads({"A": {"1Y": 0.02, "3Y": 0.035, "5Y": 0.03, "7Y": 0.031}})
    swap = NthToDefault(1, "5Y", 0.03, trade_date=trade_date)
    result = price(swap, basket, CURVE, estimator=estimator, paths=100_000)
    # A basket reads its last survival at maturity and the ISDA rule a day off, hence the slack.
    assert_within_error(result.par_spread, 0.03, slack=1e-8)
    assert_within_error(result.value, 0.0, slack=4e-8)
    assert result.par_spread.relative_error < 0.02
    annuity = price(CDS("5Y", 0.03, trade_date=trade_date), basket, CURVE).annuity.mean
    assert_within_error(result.greeks["quotes"], [[0, 0, annuity, 0]], slack=1e-4)


def test_independent_names_to_first_default_are_one_name_of_their_total_hazard():
    terms = {"trade_date": date(2025, 1, 9), "notional": 1e7, "side": "seller"}
    today = {"valuation_date": TODAY}
    three = price(
        NthToDefault(1, "5Y", 0.05, **terms), Basket([0.01, 0.02, 0.04], 0.4, 0.0), CURVE, **today
    )
    one = price(CDS("5Y", 0.05, **terms), Basket(0.07), CURVE, **today)
    for key in ("value", "protection", "annuity", "par_spread", "clean", "accrued", "cash"):
        assert getattr(three, key).mean == pytest.approx(getattr(one, key).mean, rel=2e-5)
    assert three.greeks["hazard"].mean == pytest.approx(one.greeks["hazard"].mean[0], rel=2e-5)
    assert three.greeks["rate"].mean == pytest.approx(one.greeks["rate"].mean, rel=1e-4)
    assert three.maturity == date(2029, 12, 20)


def test_a_correlation_of_one_orders_the_names():
    basket = Basket.from_spreads({"A": {"5Y": 0.01}, "B": {"5Y": 0.005}}, 0.4, 1.0)
    results = price_ranks(SWAP, basket, 0.03, paths=400_000)
    for rank, spread in ((1, 0.01), (2, 0.005)):
        assert_within_error(results[rank].par_spread, spread, slack=1e-9)
        assert results[rank].par_spread.relative_error < 0.02


@pytest.mark.parametrize("correlation", [-0.25, -0.5])
def test_hazard_greeks_of_a_singular_or_repaired_matrix(correlation):
    basket = replace(FIVE, correlation=correlation, repair=True)
    result = price(SWAP, basket, 0.03, check_with="smoothed")
    assert np.abs(result.check.distance["hazard"]).max() < 4.5
    assert np.isfinite(result.greeks["correlation"].mean).all()
    assert "correlation, correlation_by_name, parallel_correlation that are NaN" in result.notes[-1]
    options = {"greeks": None, "paths": 400_000, "seed": 7}
    up, down = (replace(basket, hazard=basket.hazard * scale) for scale in (1.05, 0.95))
    slope = (price(SWAP, up, 0.03, **options).value - price(SWAP, down, 0.03, **options).value) * 10
    greek = (result.greeks["hazard"] * basket.hazard).sum()
    assert (
        abs(greek.mean - slope.mean) < 4.5 * np.hypot(greek.stderr, slope.stderr) < slope.mean / 3
    )


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("curve", [(0.0, 0.0, 0.0), (0.0, 0.02, 0.02), (0.02, 0.0, 0.02)])
def test_the_greek_of_a_zero_hazard_is_right_or_flagged(curve, estimator):
    hazard = np.array([curve, [0.02] * 3, [0.03] * 3])

    def priced(hazard, **options):
        return price(SWAP, Basket(hazard, 0.4, 0.3, tenors=[1, 3, 5]), 0.03, **options)

    result, exact = priced(hazard, estimator=estimator), priced(hazard, greeks=None).value.mean
    assert_within_error(result.value, exact, slack=1e-6)
    greek = result.greeks["hazard"]
    for index in np.ndindex(3, 3):
        if np.isnan(greek.mean[index]):
            assert any("NaN" in note for note in result.notes)
        else:
            step = 1e-5 * (np.arange(9).reshape(3, 3) == 3 * index[0] + index[1])
            slope = (priced(hazard + step, greeks=None).value.mean - exact) / 1e-5
            assert_within_error(greek[index], slope, slack=1e-3 * abs(slope))


def test_greeks_have_their_documented_shapes():
    flat = price(SWAP, FIVE, 0.03).greeks
    matrix = flat["correlation"].mean
    assert np.array_equal(matrix, matrix.T)
    assert not matrix.diagonal().any()
    assert flat["parallel_correlation"].mean == pytest.approx(matrix.sum() / 2)
    assert flat["correlation_by_name"].mean == pytest.approx(matrix.sum(axis=1))
    assert (flat["hazard"].shape, flat["recovery"].shape, flat["rate"].shape) == ((5,), (5,), ())
    gaps = Basket.from_spreads({"A": {1: 0.01, 5: 0.02}, "B": {3: 0.01}}, 0.4, 0.3)
    quoted = price(SWAP, gaps, CURVE).greeks
    assert (quoted["hazard"].shape, quoted["rate"].shape) == ((2, 3), (3,))
    assert (quoted["quotes"].mean != 0).tolist() == [[True, False, True], [False, True, False]]
    assert price(SWAP, FIVE, 0.03, greeks=None).greeks == {}


def test_the_error_of_the_parallel_greek_is_its_spread_over_seeds():
    runs = [
        price(SWAP, FIVE, 0.03, estimator="conditional", sampler="random", paths=4000, seed=seed)
        for seed in range(100)
    ]
    for key in ("parallel_correlation", "correlation_by_name"):
        spread = np.std([run.greeks[key].mean for run in runs], axis=0, ddof=1)
        stated = np.sqrt(np.mean([run.greeks[key].stderr ** 2 for run in runs], axis=0))
        assert stated == pytest.approx(spread, rel=0.25)  # 3.5 errors of a spread over 100 seeds


def test_the_seller_and_the_notional_scale_everything():
    buyer = price(SWAP, FIVE, 0.03)
    seller = price(replace(SWAP, side="seller", notional=4), FIVE, 0.03)
    assert_same(seller, buyer, scale=-4)
    assert seller.protection.mean == 4 * buyer.protection.mean
    assert seller.par_spread.mean == buyer.par_spread.mean


def test_past_defaults_lower_the_rank():
    quotes = {"A": {5: 0.01}, "Gone": {1: 0.9, 5: 0.01}, "C": {5: 0.02}, "D": {5: 0.03}}
    survivors = Basket.from_spreads(quotes, loadings=[0.3, 0.6, 0.7], names=["A", "C", "D"])
    everyone = Basket.from_spreads(quotes, loadings=[0.3, 0.9, 0.6, 0.7])
    expected = price(replace(SWAP, nth=2), survivors, 0.03)
    assert_same(price(replace(SWAP, nth=3, defaulted=1), survivors, 0.03), expected)
    named = price(replace(SWAP, nth=3, defaulted=["Gone"]), everyone, 0.03)
    assert named.value.mean == pytest.approx(expected.value.mean, rel=1e-5)
    padded = np.insert(np.insert(expected.greeks["correlation"].mean, 1, 0, 0), 1, 0, 1)
    assert named.greeks["correlation"].mean == pytest.approx(padded, rel=1e-4)
    assert not named.greeks["quotes"].mean[1].any()
    assert list(price_ranks(named.swap, everyone, 0.03)) == [2, 3, 4]


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_all_ranks_together_protect_every_name(estimator):
    ranks = price_ranks(SWAP, FIVE, 0.03, estimator=estimator, paths=50_000)
    singles = [price(CDS(5, 0.01, name=name), FIVE, 0.03).protection.mean for name in FIVE.names]
    assert_within_error(sum(each.protection for each in ranks.values()), sum(singles), slack=1e-6)
    assert [each.swap.nth for each in ranks.values()] == list(ranks) == [1, 2, 3, 4, 5]
    alone = price(SWAP, FIVE, 0.03, estimator="integrated").value.mean
    assert_within_error(ranks[2].value, alone, slack=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"estimator": "smoothed", "paths": 5000, "seed": None, "bins": 7, "date_width": 0.2},
        {"estimator": "conditional", "time_limit": 0.05},
    ],
)
def test_a_result_holds_what_repeats_it(options):
    basket = Basket.from_spreads({"A": {1: 0.01, 5: 0.02}, "B": {3: 0.01}}, 0.4, 0.3)
    swap = replace(SWAP, trade_date=TODAY)
    first = price(swap, basket, CURVE, valuation_date="2026-05-04", **options)
    assert first.settings["estimator"] == first.estimator
    saved = pickle.loads(pickle.dumps(first))
    again = price(saved.swap, saved.basket, saved.discount, **saved.settings)
    # A timed run adds up the same paths in rounds, so its last bits may differ.
    assert_same(again, first, rounding=1e-10 * ("time_limit" in options))
    assert_same(price(swap, basket, CURVE, **first.settings), again)


@pytest.mark.parametrize("width", ["date_width", "rank_width"])
def test_smoothing_widths_reach_the_estimator(width):
    def error(size):
        estimator = "smoothed" if width == "date_width" else "conditional"  # where it dominates
        result = price(SWAP, FIVE, 0.03, estimator=estimator, bins=200, **{width: size})
        # Not relative to the mean, which noise inflates too.
        return np.linalg.norm(result.greeks["correlation"].stderr)

    assert error(1e-3) > 1.5 * error(0.1)


def test_the_result_says_what_ended_the_run():
    options = {"estimator": "conditional", "sampler": "random", "greeks": None}
    reached = price(SWAP, FIVE, 0.03, target_error=0.005, **options)
    assert (reached.stopped_by, reached.notes) == ("target_error", ())
    assert reached.protection.relative_error <= 0.005
    cut = price(SWAP, FIVE, 0.03, target_error=1e-9, time_limit=0.05, **options)
    assert cut.stopped_by == "time_limit"
    assert "before it reached the target error" in cut.notes[-1]
    assert price(SWAP, FIVE, 0.03, paths=1000, **options).stopped_by == "paths"


def test_a_trigger_that_no_path_saw_is_not_zero_plus_or_minus_zero():
    swap, basket = replace(SWAP, nth=5), Basket([0.002] * 5, 0.4, 0.1)
    exact = price(swap, basket, 0.03, estimator="integrated")
    result = price(swap, basket, 0.03, estimator="smoothed", paths=2000)
    assert result.protection.mean == 0 < exact.protection.mean
    for key in ("value", "protection", "annuity", "par_spread", "trigger_probability"):
        low, high = getattr(result, key).interval()
        assert low < getattr(exact, key).mean < high
    for key in ("hazard", "recovery", "correlation"):
        low, high = result.greeks[key].interval()
        assert np.all((low <= exact.greeks[key].mean) & (exact.greeks[key].mean <= high))
    assert any("None of the" in note and "integrated" in note for note in result.notes)


def test_a_name_that_no_path_reached_gets_an_error():
    basket = Basket([0.05, 0.05, 1e-9], 0.4, 0.3)
    result = price(replace(SWAP, nth=1), basket, 0.03, estimator="smoothed", paths=2000)
    exact = price(replace(SWAP, nth=1), basket, 0.03)
    for key in ("hazard", "recovery"):
        greek = result.greeks[key][2]
        assert greek.mean == 0 < abs(exact.greeks[key].mean[2]) < 2 * greek.stderr


def test_a_swap_that_cannot_trigger_is_exactly_worthless_protection():
    result = price(SWAP, Basket([0.0, 0.02], 0.4, 0.3), 0.0, estimator="smoothed", greeks=None)
    assert (result.protection.mean, result.protection.stderr, result.notes) == (0, 0, ())
    assert result.annuity.mean == pytest.approx(5)


def test_noise_is_noted():
    ten = Basket([0.01] * 10, 0.4, 0.3)
    noisy = price(replace(SWAP, nth=4), ten, 0.05, estimator="smoothed", paths=2000)
    assert any("Mostly noise" in note and "correlation (" in note for note in noisy.notes)
    assert price(SWAP, ten, 0.05).notes == ()


def test_a_second_estimator_is_compared_in_standard_errors():
    result = price(SWAP, FIVE, 0.03, check_with="conditional", paths=50_000)
    check, second = result.check, result.check.result
    assert (result.estimator, second.estimator) == ("integrated", "conditional")
    gap = (result.value.mean - second.value.mean) / second.value.stderr
    assert check.distance["value"] == pytest.approx(gap, rel=1e-2)
    assert check.distance["correlation"].shape == (5, 5)
    assert 0.5 < check.largest < check.threshold
    assert "They agree" in result.notes[-1]
    other_model = price(SWAP, replace(FIVE, correlation=0.5), 0.03, estimator="conditional")
    assert "They disagree" in with_check(result, other_model).notes[-1]


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_result_shows_its_tape_and_prints_its_figures(estimator):
    result = price(SWAP, FIVE, 0.03, estimator=estimator, paths=2000)
    assert len(result.tape) > 5
    assert str(result.par_spread) in repr(result)
    assert estimator in repr(result)


def test_a_thousand_names():
    count = 1000
    result = price(replace(SWAP, nth=1), Basket([1e-4] * count, 0.4, 0.0), 0.03, paths=2000)
    assert_within_error(result.value, price(CDS(5, 0.01), Basket(0.1), 0.03).value.mean, 1e-6)
    assert result.greeks["correlation"].shape == (count, count)
