"""Curves from rate quotes, curves of another day, conventional spreads and masked entries."""

import math
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
import QuantLib as ql

import credit
from credit import CDS, Basket, DiscountCurve, InputError, price

TODAY = date(2026, 9, 15)
SWAP = CDS("4Y", 0.05, trade_date=TODAY, notional=1e7)
SPREADS = {"1Y": 0.22, "3Y": 0.15, "5Y": 0.12}
QUOTED = Basket.from_spreads({"A": SPREADS}, conventional=True)
PAR = DiscountCurve(["6M", "5Y", "1Y", "2Y"], par_rates=[0.03, 0.041, 0.032, 0.036])
OLD = DiscountCurve(
    [date(2026, 6, 1), date(2027, 3, 3), date(2031, 3, 3)],
    zero_rates=[0.02, 0.03, 0.045],
    as_of=date(2025, 3, 3),
)


def slope(moved, step=1e-6):
    up, down = (price(SWAP, *moved(each), greeks=None).value.mean for each in (step, -step))
    return (up - down) / (2 * step)


# From a spot date of 29 February, QuantLib rolls on the 28th of each month and we on the 29th.
@pytest.mark.parametrize("today", [date(2026, 1, 28), date(2026, 3, 27), date(2026, 10, 29)])
@pytest.mark.parametrize(
    ("terms", "frequency", "day_count"),
    [
        ({}, ql.Semiannual, ql.Thirty360(ql.Thirty360.BondBasis)),
        ({"swap_day_count": "Act/365"}, ql.Semiannual, ql.Actual365Fixed()),
        ({"instruments": ["deposit", "ois", "deposit", "ois"]}, ql.Annual, ql.Actual360()),
    ],
)
def test_the_curve_from_rate_quotes_is_quantlibs(today, terms, frequency, day_count):
    ql.Settings.instance().evaluationDate = ql.Date.from_date(today)
    ql.IborCoupon.createAtParCoupons()
    days, rule, money = ql.WeekendsOnly(), ql.ModifiedFollowing, ql.Actual360()
    index = ql.IborIndex("3M", ql.Period("3M"), 2, ql.USDCurrency(), days, rule, False, money)
    helpers = [
        ql.DepositRateHelper(rate, ql.Period(tenor), 2, days, rule, False, money)
        if kind == "deposit"
        else ql.SwapRateHelper(rate, ql.Period(tenor), days, frequency, rule, day_count, index)
        for tenor, rate, kind in zip(PAR.pillars, PAR.par_rates, PAR.instruments, strict=True)
    ]
    theirs = ql.PiecewiseLogLinearDiscount(0, days, helpers, ql.Actual365Fixed())
    ours = credit.workings(price(replace(SWAP, trade_date=today), QUOTED, replace(PAR, **terms)))
    expected = [theirs.discount(ql.Date.from_date(day)) for day in ours.dates]
    assert ours.discount_factor == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(("curve", "kind"), [(PAR, "par_rates"), (OLD, "zero_rates")])
@pytest.mark.parametrize("basket", [QUOTED, Basket(0.03)])
def test_each_given_rate_has_its_greek(curve, kind, basket):
    rates = np.array(getattr(curve, kind))
    expected = [
        slope(lambda h, unit=unit: (basket, replace(curve, **{kind: rates + h * unit})))
        for unit in np.eye(len(rates))
    ]
    assert price(SWAP, basket, curve).greeks["rate"].mean == pytest.approx(expected, abs=0.05)
    assert credit.risk(SWAP, basket, curve).rate.shape == rates.shape


def test_a_curve_of_another_day_is_rebased():
    days = [date(2026, 9, 3), date(2031, 3, 3)]
    factors = [math.exp(-0.04 * (day - OLD.as_of).days / 365) for day in days]
    curve = DiscountCurve(days, discount_factors=factors, as_of=OLD.as_of)
    result = price(SWAP, QUOTED, curve)
    assert result.value.mean == pytest.approx(price(SWAP, QUOTED, 0.04).value.mean, rel=1e-12)
    assert "rebased" in result.notes[0]
    with pytest.raises(InputError, match="after the valuation date"):
        price(replace(SWAP, trade_date=date(2025, 1, 2)), QUOTED, curve)


def test_a_conventional_spread_gives_the_upfront_of_its_flat_curve():
    for tenor, spread in SPREADS.items():
        swap = replace(SWAP, maturity=tenor)
        flat = price(swap, Basket.from_spreads({"A": {tenor: spread}}), 0.04).clean.mean
        assert price(swap, QUOTED, 0.04).clean.mean == pytest.approx(flat, abs=1e-4)
    assert flat == pytest.approx(1_998_693, abs=1)


def test_greeks_reach_conventional_spreads():
    spreads = {"B": {"3Y": 0.004}, "A": {"1Y": 0.02, "5Y": 0.025}}
    basket = Basket.from_spreads(spreads, conventional=True, correlation=0)
    swap = replace(SWAP, name="A")

    def value(**changes):
        return price(swap, replace(basket, **changes), PAR, greeks=None).value.mean

    greeks = price(swap, basket, PAR).greeks
    for k, step in enumerate(1e-6 * np.eye(3)):
        expected = value(spreads=basket.spreads + step) - value(spreads=basket.spreads - step)
        assert greeks["quotes"].mean[1, k] == pytest.approx(expected / 2e-6, rel=1e-6)
    expected = (value(recovery=0.4 + 1e-5) - value(recovery=0.4 - 1e-5)) / 2e-5
    assert greeks["recovery_at_fixed_quotes"].mean[1] == pytest.approx(expected, rel=1e-5)
    assert (basket.coupon.tolist(), QUOTED.coupon.tolist()) == ([0.01, 0.01], [0.05])


def test_the_new_inputs_are_saved(tmp_path):
    for curve in (PAR, OLD):
        result = price(SWAP, replace(QUOTED, as_of=date(2026, 9, 1)), curve)
        credit.save(result, tmp_path / "run.json")
        saved = credit.load(tmp_path / "run.json")
        again = price(saved.swap, saved.basket, saved.discount, **saved.settings)
        assert (again.value.mean, again.notes) == (result.value.mean, result.notes)
        assert "quotes are of 2026-09-01, before" in " ".join(again.notes)


def test_a_masked_entry_is_not_a_number():
    masked = np.ma.masked_greater([[0.01, 0.02], [0.01, 0.09]], 0.05)
    by_tenor = [dict(zip(["1Y", "5Y"], row, strict=True)) for row in masked]
    for spreads, tenors in ((masked, [1, 5]), (list(masked), [1, 5]), (by_tenor, None)):
        basket = Basket.from_spreads(spreads, tenors=tenors, correlation=0.3)
        np.testing.assert_array_equal(basket.spreads, [[0.01, 0.02], [0.01, np.nan]])
    for arguments in (
        (masked[1], 0.4, 0.3),
        ([0.01, 0.02], masked[1], 0.3),
        ([0.01, 0.02], 0.4, np.ma.masked),
        ([0.01, 0.02], 0.4, np.ma.masked_less([[1, 0.2], [0.2, 1]], 0.5)),
    ):
        with pytest.raises(InputError):
            Basket(*arguments)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"pillars": ["6M", "5Y", "1Y", date(2030, 1, 1)]}, "whole days or months"),
        ({"instruments": ["swap"]}, "4 pillars and 1 instruments"),
        ({"swap_day_count": "30E"}, "swap_day_count must be"),
        ({"par_rates": [0.03, 0.9, 0.03, 0.03]}, "No discount curve fits"),
        ({"pillars": ["6M", "5Y", "1Y", "12M"]}, "coincide"),
    ],
)
def test_bad_rate_quotes_are_refused(terms, message):
    with pytest.raises(InputError, match=message):
        price(SWAP, QUOTED, replace(PAR, **terms))
