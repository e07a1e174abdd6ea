"""A recording is reused between like trades, and never changes a number."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields
from datetime import date
from inspect import signature

import numpy as np
import pytest

import credit
from credit._estimators.montecarlo.estimators import jump_to_default, kept_simulation
from credit._estimators.montecarlo.payoff import Payoff
from credit._pricing.deal import make_deal
from credit._pricing.options import Options

HAZARDS = np.array([[0.05, 0.06], [0.08, 0.07], [0.1, 0.12]])
SPREADS = 0.6 * HAZARDS
PAR_RATES = {"zero_rates": None, "par_rates": [0.02, 0.03, 0.035]}
BASE = {
    "swap": {"nth": 2, "maturity": "2Y", "spread": 0.01, "trade_date": date(2024, 3, 5)},
    "basket": {
        "hazard": HAZARDS,
        "tenors": ["1Y", "3Y"],
        "recovery": [0.2, 0.4, 0.5],
        "correlation": 0.3,
    },
    "curve": {"pillars": ["6M", "1Y", "4Y"], "zero_rates": [0.02, 0.03, 0.035]},
    "options": {"paths": 400, "threads": 1},
}
# Each is a change to one part of BASE. These need no new recording.
LIKE = [
    ("swap", {"spread": 0.02}),
    ("swap", {"spread": 0.0}),
    ("swap", {"notional": 1e7}),
    ("swap", {"side": "seller"}),
    ("swap", {"nth": 3, "defaulted": 1}),
    ("basket", {"hazard": 2 * HAZARDS}),
    ("basket", {"hazard": HAZARDS * [[0], [1], [1]]}),
    ("basket", {"recovery": [0.6, 0.1, 0.3]}),
    ("basket", {"correlation": [[1, 0.2, 0.5], [0.2, 1, 0.6], [0.5, 0.6, 1]]}),
    ("basket", {"correlation": None, "loadings": [0.3, 0.5, 0.7]}),
    ("basket", {"names": ["A", "B", "C"]}),
    ("basket", {"hazard": None, "spreads": SPREADS}),
    ("basket", {"hazard": None, "upfronts": SPREADS * [1, 2], "coupon": 0.01}),
    ("basket", {"hazard": None, "spreads": SPREADS, "conventional": True}),
    ("curve", {"as_of": date(2024, 3, 5)}),
    ("curve", {"zero_rates": [0.05, 0.01, 0.0]}),
    ("curve", {"zero_rates": None, "discount_factors": [0.99, 0.96, 0.8]}),
    ("options", {"paths": 600}),
    ("options", {"bins": 10}),
    ("options", {"seed": 1}),
    ("options", {"sampler": "sobol"}),
    ("options", {"greeks": None}),
    ("options", {"target_error": 0.5}),
    ("options", {"threads": 2}),
]
# These may need one. They come in pairs where a number that is frozen could be overlooked.
UNLIKE = [
    ("swap", {"nth": 1}),
    ("swap", {"maturity": "30M"}),
    ("swap", {"spread": np.linspace(0.01, 0.02, 8)}),
    ("swap", {"spread": np.linspace(0.01, 0.03, 8)}),
    ("swap", {"frequency": 2}),
    ("swap", {"accrued": False}),
    ("swap", {"trade_date": date(2024, 3, 6)}),
    ("swap", {"trade_date": None}),
    ("swap", {"holidays": [date(2024, 6, 20)]}),
    ("swap", {"defaulted": ["1"]}),
    ("basket", {"hazard": 20 * HAZARDS}),  # a trigger this fast narrows the smoothing
    ("basket", {"hazard": 30 * HAZARDS}),
    ("basket", {"tenors": ["6M", "3Y"]}),
    ("basket", {"recovery": 0.4}),
    ("basket", {"degrees_of_freedom": 4}),
    ("basket", {"degrees_of_freedom": 6}),
    ("basket", {"correlation": [[1, 1, 0.3], [1, 1, 0.3], [0.3, 0.3, 1]]}),
    ("basket", {"correlation": [[1, 0.3, 1], [0.3, 1, 0.3], [1, 0.3, 1]]}),
    ("basket", {"correlation": [[1, 0.9, 0.9], [0.9, 1, 0], [0.9, 0, 1]], "repair": True}),
    ("basket", {"correlation": [[1, 0.9, 0.8], [0.9, 1, 0], [0.8, 0, 1]], "repair": True}),
    ("curve", {"pillars": ["9M", "1Y", "4Y"]}),
    ("curve", {"pillars": ["6M", "1Y", "5Y"]}),
    ("curve", {"pillars": ["1Y", "6M", "4Y"]}),
    ("curve", PAR_RATES),
    ("curve", PAR_RATES | {"spot_days": 0, "instruments": ["deposit", "ois", "swap"]}),
    (
        "curve",
        PAR_RATES
        | {"swap_frequency": 1, "swap_day_count": "act/360", "deposit_day_count": "30/360"},
    ),
    ("options", {"valuation_date": date(2024, 3, 12)}),
    ("options", {"date_width": 0.05}),
    ("options", {"rank_width": 0.3}),
    ("options", {"greeks": "forward"}),
    ("options", {"greeks": "bump"}),
]


def job(*changes):
    parts = dict(BASE)
    for part, change in changes:
        parts[part] = parts[part] | change
    swap, basket = credit.NthToDefault(**parts["swap"]), credit.Basket(**parts["basket"])
    return (swap, basket, credit.DiscountCurve(**parts["curve"])), parts["options"]


def price(estimator, *changes):
    trade, options = job(*changes)
    return credit.price(*trade, estimator=estimator, **options)


def digits(method, *changes):
    if method == "jump_to_default":
        trade, options = job(*changes)
        deal = make_deal(*trade, options.get("valuation_date"))
        rank = max(deal.nth, deal.past_defaults + 2)  # the next default needs no simulation
        figures = [jump_to_default(deal.problem([rank]), Options(**options))]
    else:
        result = price(method, *changes)
        figures = [result.value, result.annuity, result.trigger_probability]
        figures += result.greeks.values()
    return [np.array([each.mean, each.stderr]).tobytes() for each in figures]


@pytest.fixture
def recordings(monkeypatch):
    """It gains an entry whenever a payoff is recorded."""
    made, prepare = [], Payoff.prepare
    monkeypatch.setattr(Payoff, "prepare", lambda *given: made.append(1) or prepare(*given))
    kept_simulation.cache_clear()
    yield made
    kept_simulation.cache_clear()


def test_the_changes_cover_every_field():
    changed = {name for _, change in LIKE + UNLIKE for name in change}
    kinds = (credit.NthToDefault, credit.Basket, credit.DiscountCurve)
    names = {each.name for kind in kinds for each in fields(kind) if each.init}
    names |= set(signature(credit.price).parameters) - {"swap", "basket", "discount"}
    # A skew only chooses correlations, each of which is then priced as any other is.
    others = {"estimator", "check_with", "time_limit", "executor", "progress", "skew"}
    assert names - changed == others


@pytest.mark.parametrize("method", ["smoothed", "conditional", "jump_to_default"])
def test_each_change_gives_what_an_empty_cache_gives(method):
    changes, after_others = LIKE + UNLIKE, []
    for change in changes:
        digits(method)  # so that the recording of BASE is always at hand
        after_others.append(digits(method, change))
    for change, found in zip(changes, after_others, strict=True):
        kept_simulation.cache_clear()
        assert found == digits(method, change), change


@pytest.mark.parametrize("method", ["smoothed", "conditional", "jump_to_default"])
def test_like_trades_and_new_markets_are_not_recorded_again(method, recordings):
    digits(method)
    count = len(recordings)
    assert count
    for change in LIKE:
        digits(method, change)
        assert len(recordings) == count, change


def test_each_method_has_a_recording_of_its_own(recordings):
    # With these terms, nothing but the method tells the three payoffs apart.
    changes = ("basket", {"recovery": 0.4}), ("options", {"date_width": 1e-9})
    for method in ("smoothed", "conditional", "jump_to_default"):
        digits(method, *changes)
    assert kept_simulation.cache_info().currsize == len(recordings) == 3


def test_a_smoothing_that_follows_the_hazards_is_not_recorded_again(recordings):
    for scale in (20, 30):
        price("smoothed", ("basket", {"hazard": scale * HAZARDS}))
    assert len(recordings) == 1


@pytest.mark.parametrize("greeks", ["forward", "bump"])
def test_the_slower_methods_keep_apart_the_numbers_that_they_freeze(greeks):
    method = ("options", {"greeks": greeks})
    price("smoothed", method)
    for change in [LIKE[0], *(("basket", {"hazard": scale * HAZARDS}) for scale in (20, 30))]:
        found, expected = price("smoothed", change, method), price("smoothed", change)
        assert found.value.mean == pytest.approx(expected.value.mean, rel=1e-12)


def test_a_flat_rate_is_not_taken_for_a_curve(recordings):
    (swap, basket, _), options = job()
    discounts = [0.05, credit.DiscountCurve([1], zero_rates=[0.03]), 0.03]
    _, curve, flat = (
        credit.price(swap, basket, each, estimator="smoothed", **options) for each in discounts
    )
    assert (curve.greeks["rate"].shape, flat.greeks["rate"].shape) == ((1,), ())
    assert flat.value.mean == pytest.approx(curve.value.mean, rel=1e-12)
    assert len(recordings) == 2


def test_each_result_has_a_tape_with_its_own_numbers(recordings):
    scales = (1, 2, 3)
    results = [price("conditional", ("basket", {"hazard": each * HAZARDS})) for each in scales]
    assert len(recordings) == 1
    for scale, result in zip(scales, results, strict=True):
        kept_simulation.cache_clear()
        fresh = price("conditional", ("basket", {"hazard": scale * HAZARDS}))
        assert np.array_equal(result.tape["hazard"].value, scale * HAZARDS)
        assert np.array_equal(result.tape["hazard"].adjoint, fresh.tape["hazard"].adjoint)
        assert str(result.tape) == str(fresh.tape)


def test_calling_threads_share_a_recording_but_not_their_numbers():
    alone = [digits("conditional", change) for change in LIKE]
    kept_simulation.cache_clear()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda change: digits("conditional", change), LIKE)) == alone
