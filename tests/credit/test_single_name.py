"""The closed-form CDS and the bootstrap, against quadrature and finite differences."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from scipy.integrate import quad

from credit import CDS, Basket, DiscountCurve, price

TODAY = date(2026, 3, 2)
CURVE = DiscountCurve([3.1, 0.6, 1.4], zero_rates=[0.04, -0.01, 0.02])


def discount_factor(time):
    last_forward = (0.04 * 3.1 - 0.02 * 1.4) / (3.1 - 1.4)
    totals = [0, -0.01 * 0.6, 0.02 * 1.4, 0.04 * 3.1, 0.04 * 3.1 + last_forward * 10]
    return np.exp(-np.interp(time, [0, 0.6, 1.4, 3.1, 13.1], totals))


@pytest.mark.parametrize("accrued", [True, False])
@pytest.mark.parametrize("hazards", [(0.01, 0.05), (0.0, 0.3), (3.0, 0.0), (0.09, 0.03)])
def test_legs_against_quadrature(hazards, accrued):
    def survival(time):
        return np.exp(-hazards[0] * min(time, 1.3) - hazards[1] * max(time - 1.3, 0))

    def at_default(amount, start, end):
        def integrand(time):
            return amount(time) * hazards[time > 1.3] * survival(time) * discount_factor(time)

        kinks = [time for time in (0.6, 1.3, 1.4, 3.1) if start < time < end]
        return quad(integrand, start, end, points=kinks or None, epsabs=1e-14)[0]

    edges = np.append(np.arange(0, 4.1, 0.5), 4.2)  # the last period is short
    spreads = np.linspace(0.01, 0.03, 9)
    periods = [
        (end - start) * survival(end) * discount_factor(end)
        + accrued * at_default(lambda time, start=start: time - start, start, end)
        for start, end in zip(edges, edges[1:], strict=False)
    ]
    protection = at_default(lambda time: 0.7, 0, 4.2)

    basket = Basket([{1.3: hazards[0], 2: hazards[1]}], 0.3)
    result = price(CDS(4.2, spreads, 2, accrued), basket, CURVE, greeks=None)
    assert result.protection.mean == pytest.approx(protection, rel=1e-11)
    assert result.annuity.mean == pytest.approx(sum(periods), rel=1e-11)
    assert result.value.mean == pytest.approx(protection - spreads @ periods, rel=1e-10)
    assert result.trigger_probability.mean == pytest.approx(1 - survival(4.2))


@pytest.mark.parametrize("trade_date", [None, TODAY])
@pytest.mark.parametrize("seed", range(8))
def test_random_curves_with_gaps_come_back_from_their_quotes(seed, trade_date):
    random = np.random.default_rng(seed)
    tenors = ["6M", "1Y", "3Y", "5Y"]
    hazards = 10 ** random.uniform(-4, 0.3, (4, 4))
    hazards[random.random((4, 4)) < 0.15] = 0
    hazards[np.arange(1, 4), random.integers(4, size=3)] = np.nan
    source = Basket(hazards, random.uniform(0, 0.8, 4), 0.3, tenors=tenors)

    def priced(basket, name, tenor):
        return price(CDS(tenor, 0.05, trade_date=trade_date, name=name), basket, CURVE, greeks=None)

    results = [[priced(source, name, tenor) for tenor in tenors] for name in source.names]
    spreads = [[each.par_spread.mean for each in row] for row in results] + 0 * hazards
    upfronts = [[each.clean.mean for each in row] for row in results] + 0 * hazards
    for quotes in ({"spreads": spreads}, {"upfronts": upfronts, "coupon": 0.05}):
        quoted = replace(source, hazard=None, **quotes)
        for row, name in enumerate(source.names):
            found = priced(quoted, name, "5Y").hazard[row]
            assert found == pytest.approx(results[row][0].hazard[row], rel=1e-8, abs=1e-10)


def slope(value_at, step=1e-6):
    return (value_at(step) - value_at(-step)) / (2 * step)


@pytest.mark.parametrize("rate", [-0.02, 0.0, 0.05])
def test_greeks_are_smooth_where_rate_and_hazard_cancel(rate):
    swap = CDS("5Y", 0.01, trade_date=TODAY, notional=100, side="seller")

    def value(hazard=0.0, recovery=0.0, shift=0.0):
        return price(swap, Basket(0.02 + hazard, 0.4 + recovery), rate + shift).value.mean

    greeks = price(swap, Basket(0.02, 0.4), rate).greeks
    assert greeks["hazard"].mean == pytest.approx([slope(lambda h: value(hazard=h))], rel=1e-7)
    assert greeks["recovery"].mean == pytest.approx([slope(lambda h: value(recovery=h))], rel=1e-7)
    assert greeks["rate"].mean == pytest.approx(slope(lambda h: value(shift=h)), rel=1e-7)


def test_a_par_swap_has_risk_to_its_own_quote_alone():
    basket = Basket.from_spreads({"A": {1: 0.01}, "B": {1: 0.03, 3: 0.025, 5: 0.02}}, 0.4, 0.3)
    result = price(CDS("3Y", 0.025, trade_date=TODAY, name="B"), basket, CURVE)
    expected = [[0, 0, 0], [0, result.annuity.mean, 0]]
    assert result.greeks["quotes"].mean == pytest.approx(np.array(expected), abs=1e-12)
    assert result.greeks["recovery_at_fixed_quotes"].mean == pytest.approx([0, 0], abs=1e-13)
    assert result.greeks["rate"].mean == pytest.approx([0, 0, 0], abs=1e-13)


def test_discount_factors_and_zero_rates_are_the_same_curve():
    factors = DiscountCurve([0.6, 1.4, 3.1], discount_factors=discount_factor([0.6, 1.4, 3.1]))
    by_rates, by_factors = (price(CDS(5, 0.02), Basket(0.01), curve) for curve in (CURVE, factors))
    assert by_factors.value.mean == pytest.approx(by_rates.value.mean, rel=1e-13)
    assert by_factors.greeks["rate"].mean == pytest.approx(by_rates.greeks["rate"].mean[[1, 2, 0]])


def test_a_seasoned_swap_drops_the_spreads_already_paid():
    spreads = np.linspace(0.01, 0.03, 20)
    old = CDS("5Y", spreads, trade_date=TODAY)
    later = date(2027, 5, 4)
    new = CDS(date(2030, 12, 20), spreads[5:], trade_date=later)
    seasoned = price(old, Basket(0.02), 0.03, valuation_date=later, greeks=None)
    assert seasoned.value.mean == price(new, Basket(0.02), 0.03, greeks=None).value.mean
    assert seasoned.accrued.mean == pytest.approx(spreads[5] * 44 / 360)  # since Monday 22 March


def test_a_curve_that_ends_long_before_the_trade_gets_a_note():
    def notes(last):
        curve = DiscountCurve([0.5, last], zero_rates=[0.02, 0.03])
        return price(CDS(5.25, 0.01), Basket([0.02]), curve).notes

    assert "ends at year 1 " in notes(1)[0]
    assert not notes(5)
