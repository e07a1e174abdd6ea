"""A tranche's terms, its past defaults, its hedges, and saving it."""

import pickle
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

import credit
from credit import Basket, InputError, Tranche, price
from credit._report.terminal import print_report

from .listed import legs

NAMES = list("ABCDEF")
HAZARD = np.array([0.05, 0.02, 0.08, 0.03, 0.06, 0.04])
RECOVERY, WEIGHTS = np.array([0.3, 0.45, 0.2, 0.6, 0.35, 0.4]), np.array([3.0, 1, 2, 2.5, 1.5, 1])
BASKET = Basket(HAZARD, RECOVERY, 0.36, names=NAMES)
TODAY = date(2026, 3, 2)
SPREADS = np.outer(HAZARD, [0.4, 0.6])
QUOTED = Basket.from_spreads(SPREADS, RECOVERY, 0.36, names=NAMES, tenors=["1Y", "3Y"])


@pytest.mark.parametrize("points", [(0.05, 0.3), (0.25, 0.6), (0.3, 0.9), (0, 1)])
def test_past_defaults_eat_the_bottom_and_retire_the_top(points):
    tranche = Tranche(*points, 2, 0.02, 1, weights=WEIGHTS, defaulted={"A": 0.55}, notional=10)
    result = price(tranche, BASKET, 0.03)
    hazard, recovery = np.append(np.inf, HAZARD[1:]), np.append(0.55, RECOVERY[1:])
    expected = 10 * np.array(legs(*points, hazard, recovery, [0.6] * 6, WEIGHTS, 0.03, 2))
    assert (result.protection.mean, result.annuity.mean) == pytest.approx(expected, rel=1e-6)
    assert result.greeks["hazard"].mean[0] == result.greeks["recovery"].mean[0] == 0
    survivors = Basket(HAZARD[1:], RECOVERY[1:], 0.36, names=NAMES[1:])
    by_name = replace(tranche, weights=dict(zip(NAMES, WEIGHTS, strict=True)))
    assert price(by_name, survivors, 0.03).value.mean == pytest.approx(result.value.mean, rel=1e-12)


def test_a_name_without_a_weight_plays_no_part():
    result = price(Tranche(0.1, 0.4, 3, 0.02, weights={"E": 2, "B": 1, "A": 0}), BASKET, 0.03)
    two = Basket(HAZARD[[1, 4]], RECOVERY[[1, 4]], 0.36)
    alone = price(Tranche(0.1, 0.4, 3, 0.02, weights=[1e6, 2e6]), two, 0.03)
    assert result.value.mean == pytest.approx(alone.value.mean, rel=1e-12)
    expected = np.zeros((6, 6))
    expected[1, 4] = expected[4, 1] = alone.greeks["correlation"].mean[0, 1]
    assert result.greeks["correlation"].mean == pytest.approx(expected, rel=1e-10)
    assert np.isnan(result.hazard[[0, 2, 3, 5]]).all()


def test_an_upfront_counts_until_it_is_settled():
    running = Tranche(0, 0.2, "3Y", 0.05, trade_date=TODAY, notional=1e6, side="seller")
    fair = price(running, QUOTED, 0.03).clean.mean / -1e6
    tranche = replace(running, upfront=fair)
    result = price(tranche, QUOTED, 0.03)
    assert abs(result.value.mean) < 1e-6 and result.par_spread.mean == pytest.approx(0.05)
    up, down = (price(tranche, QUOTED, 0.03 + e, greeks=None).value.mean for e in (1e-4, -1e-4))
    assert result.greeks["rate"].mean == pytest.approx((up - down) / 2e-4, rel=1e-5)
    for day, is_owed in ((date(2026, 3, 5), True), (date(2026, 3, 6), False)):
        ours, plain = (price(x, QUOTED, 0.03, valuation_date=day) for x in (tranche, running))
        assert ours.value.mean - plain.value.mean == pytest.approx(1e6 * fair * is_owed)


@pytest.mark.parametrize("points", [(0, 0.25), (0.1, 0.85)])
def test_jump_to_default_is_the_payment_and_the_tranche_that_is_left(points):
    tranche = Tranche(*points, "3Y", 0.05, weights=WEIGHTS, trade_date=TODAY, defaulted=["F"])
    found = credit.risk(tranche, QUOTED, 0.03)
    shares, (low, high) = WEIGHTS / WEIGHTS.sum(), points

    def taken(names):
        lost, recovered = shares[names] @ (1 - RECOVERY[names]), shares[names] @ RECOVERY[names]
        return np.clip([lost - low, recovered - (1 - high)], 0, high - low) / (high - low)

    def dirty(result):
        return result.cash.mean * np.exp(-0.03 * 3 / 365)

    for k in range(5):
        after = price(replace(tranche, defaulted=["F", NAMES[k]]), QUOTED, 0.03, greeks=None)
        lost, retired = taken([5, k]) - taken([5])
        owed = 0.05 * 71.5 / 360 * (lost + retired)  # accrued since 22 December
        expected = lost - owed + dirty(after) - dirty(found.result)
        assert found.jump_to_default.mean[k] == pytest.approx(expected, rel=1e-6)
    if points[0]:
        simulated = credit.risk(tranche, QUOTED, 0.03, estimator="smoothed", paths=20_000)
        miss = simulated.jump_to_default - found.jump_to_default
        assert np.all(np.abs(miss.mean) <= 4.5 * miss.stderr) and miss.stderr.max() < 2e-3


@pytest.mark.parametrize("coupon", [None, 0.01, "standard"])
def test_the_index_hedge_cancels_a_parallel_move(coupon):
    terms = {"weights": WEIGHTS, "trade_date": TODAY, "defaulted": ["B"]}
    tranche = Tranche(0.04, 0.3, "3Y", 0.05, notional=1e7, side="seller", **terms)
    found = credit.risk(tranche, QUOTED, 0.03, hedge_coupon=coupon)
    index = Tranche(0, 1, "3Y", 0.0, notional=1 / (1 - 1 / 11), **terms)
    par = price(index, QUOTED, 0.03).par_spread.mean
    index = replace(index, spread={None: par, "standard": 0.05}.get(coupon, coupon))

    def move(trade):
        baskets = (replace(QUOTED, spreads=SPREADS + e) for e in (1e-6, -1e-6))
        up, down = (price(trade, each, 0.03, greeks=None).value.mean for each in baskets)
        return up - down

    assert found.index_hedge.mean == pytest.approx(-move(tranche) / move(index), rel=1e-5)
    assert found.cs01.sum().mean == pytest.approx(move(tranche) * 50, rel=1e-5)
    outstanding = 1e7 * (0.3 - 0.55 / 11) / 0.26
    assert found.index_delta.mean == pytest.approx(found.index_hedge.mean / outstanding)
    assert credit.risk(index, QUOTED, 0.03, hedge_coupon=coupon).index_delta.mean == pytest.approx(
        1
    )


def test_it_saves_repeats_and_prints(tmp_path, capsys):
    weights = dict(zip(NAMES, WEIGHTS, strict=True))
    tranche = Tranche(
        0.1, 0.3, "3Y", 0.01, weights=weights, upfront=0.1, trade_date=TODAY, defaulted={"B": 0.2}
    )
    risk = credit.risk(tranche, QUOTED, 0.03)
    credit.save(risk, tmp_path / "tranche.json")
    loaded = credit.load(tmp_path / "tranche.json")
    saved = loaded.result
    assert saved.swap == tranche == pickle.loads(pickle.dumps(tranche))
    assert hash(saved.swap) == hash(tranche)
    assert loaded.index_delta.mean == risk.index_delta.mean
    again = price(saved.swap, saved.basket, saved.discount, **saved.settings, threads=1)
    assert (again.greeks["correlation"].mean == risk.result.greeks["correlation"].mean).all()
    assert "index_delta" in repr(loaded) and "index_hedge" in set(risk.to_frame()["measure"])
    print_report(risk, seconds=0.0, preamble=[], notes=[])
    text = capsys.readouterr().out
    assert "10-30% tranche on 5 names" in text and "of index protection: a delta of" in text


def test_its_workings_and_implied_correlation():
    tranche = Tranche(0, 0.3, 1, 0.05, 2, weights=WEIGHTS, defaulted=["B"], notional=100)
    result = price(tranche, BASKET, 0.03, greeks=None)
    found = credit.workings(result)
    assert found.premium == pytest.approx([2.5 * 0.25 / 0.3] * 2)
    assert found.premium_value.mean.sum() == pytest.approx(0.05 * result.annuity.mean)
    quoted = replace(tranche, upfront=result.clean.mean / (100 * 0.25 / 0.3))
    (root,) = credit.implied_correlation(quoted, BASKET, 0.03)
    assert root.mean == pytest.approx(0.36, abs=1e-6)


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"attachment": 3, "detachment": 7}, "3% is 0.03"),
        ({"attachment": 0.5}, "must be the larger"),
        ({"detachment": 0.1 + 1e-9}, "limit is 1e-06"),
        ({"attachment": np.nan}, "finite"),
        ({"upfront": 10.34}, "5 points is 0.05"),
        ({"weights": [1, 2]}, "2 weights, but the basket has 6"),
        ({"weights": [1, -1, 1, 1, 1, 1]}, r"weights\[1\] is -1"),
        ({"weights": {"A": -2.0}}, r"weights\['A'\] is -2"),
        ({"weights": [0] * 6}, "all zero"),
        ({"weights": 2.0}, "a notional for each name"),
        ({"weights": [1] * 2001}, "limit is 2,000"),
        ({"weights": {"A": 1, "Z": 1}}, "'Z' is not in the basket"),
        ({"defaulted": 2}, "which names have defaulted"),
        ({"defaulted": {"Z": 0.4}}, "'Z' is not in the basket"),
        ({"defaulted": {"A": 40}}, "40% is 0.4"),
        ({"defaulted": list("ACE")}, "uses up the whole tranche"),
    ],
)
def test_bad_terms_are_refused(terms, words):
    usual = {"attachment": 0.1, "detachment": 0.3, "maturity": 3, "spread": 0.01}
    with pytest.raises(InputError, match=words):
        price(Tranche(**usual | terms), BASKET, 0.03)


def test_too_many_loss_units_are_refused():
    with pytest.raises(InputError, match='1,001 loss units .* limit is 1,000,000 .*"smoothed"'):
        price(Tranche(0.15, 0.3, 5, 0.01), Basket([0.01] * 2000, 0.4, 0.3), 0.03)
    with pytest.raises(InputError, match="Tranche has no ranks"):
        credit.price_ranks(Tranche(0.15, 0.3, 5, 0.01), BASKET, 0.03)


def test_risk_says_why_a_full_recovery_has_no_hedge():
    with pytest.raises(credit.InputError, match="'2' recovers in full"):
        credit.risk(Tranche(0, 0.3, 3, 0.03), Basket([0.02] * 3, [0.4, 1.0, 0.0], 0.3), 0.03)
