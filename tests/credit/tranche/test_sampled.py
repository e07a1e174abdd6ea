"""The sampled estimators against quadrature, where their aim or their line could mislead them."""

import numpy as np
import pytest

from credit import Basket, Tranche, price, risk

from .test_values import assert_within_errors, figure


@pytest.mark.parametrize("names", [1, 2])
def test_held_names_that_fix_the_line(names):
    tranche, basket = Tranche(0.1, 0.4, 2, 0.02), Basket([0.05, 0.1][:names], 0.4, 0.3)
    exact, found = price(tranche, basket, 0.03), price(tranche, basket, 0.03, estimator="boundary")
    for key in ("hazard", "correlation")[:names]:
        assert figure(found, key).mean == pytest.approx(figure(exact, key).mean, rel=5e-3)


def test_a_jump_to_default_is_likely_where_a_loss_is_remote():
    tranche, basket = Tranche(0, 0.2, 2, 0.01), Basket([0.001, 0.002], 0.4, 0.1, 4)
    exact, found = (risk(tranche, basket, 0.03, sampler=each) for each in (None, "sobol"))
    assert_within_errors(found.jump_to_default, exact.jump_to_default.mean, 4.0, 1e-6)
    assert found.jump_to_default.relative_error < 1e-3


def test_amortisation_is_likely_where_a_loss_is_remote():
    basket = Basket([5.0, 0.002, 0.002, 0.002], [0.9, 0.4, 0.4, 0.4], 0.3, 4)
    tranche = Tranche(0.4, 0.9, 2, 0.0)
    exact, found = (price(tranche, basket, 0.03, sampler=each) for each in (None, "sobol"))
    for key in ("annuity", "protection"):
        assert_within_errors(figure(found, key), figure(exact, key).mean, 4.0, 1e-6)
        assert figure(found, key).relative_error < 0.02


def test_rounding_leaves_no_kink_at_the_top_of_a_seasoned_pool():
    basket = Basket([0.1] * 3, 0.0, 0.3)
    for weights in np.random.default_rng(0).uniform(1, 3, (4, 3)):
        tranche = Tranche(0.7, 1, 2, 0.05, weights=weights, defaulted={"1": 0.3})
        exact = price(tranche, basket, 0.03).greeks["recovery"].mean
        found = price(tranche, basket, 0.03, estimator="boundary").greeks["recovery"]
        assert_within_errors(found, exact, 4.5)


def test_a_loss_that_no_path_reaches_has_an_error():
    basket = Basket([0.002] * 4, 0.4, loadings=[0.6, 0.6, -0.6, -0.6])
    tranche = Tranche(0.35, 0.5, 2, 0.01)
    exact, found = price(tranche, basket, 0.03), price(tranche, basket, 0.03, estimator="boundary")
    assert exact.protection.mean > 0 and found.notes
    for key in ("value", "protection", "trigger_probability", "recovery"):
        assert_within_errors(figure(found, key), figure(exact, key).mean, 3.0, 0.0)
