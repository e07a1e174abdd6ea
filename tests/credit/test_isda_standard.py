"""Single-name swaps against the ISDA standard model's published figures.

The table and its rates are quoted in QuantLib's test-suite/creditdefaultswap.cpp.
"""

from datetime import date

import numpy as np
import pytest
import QuantLib as ql

from credit import CDS, Basket, DiscountCurve, InputError, price
from credit._model.contracts import clock_of, remaining_premiums

TRADE_DATE = date(2009, 5, 21)
DEPOSITS = {1: 0.003081, 2: 0.005525, 3: 0.007163, 6: 0.012413, 9: 0.014, 12: 0.015488}
SWAPS = {
    **{2: 0.011907, 3: 0.01699, 4: 0.021198, 5: 0.02444, 6: 0.026937, 7: 0.028967, 8: 0.030504},
    **{9: 0.031719, 10: 0.03279, 12: 0.034535, 15: 0.036217, 20: 0.036981, 25: 0.037246},
    30: 0.037605,
}
CASES = [(0.001, 0.2), (0.001, 0.4), (0.1, 0.2), (0.1, 0.4)]
UPFRONTS = {
    2010: [-97798.29358, -97776.11889, 914971.5977, 894985.6298],
    2012: [-274298.9203, -274122.4725, 2279730.93, 2147972.527],
    2019: [-797501.1422, -795915.9787, 4702034.688, 4042340.999],
}
HAZARDS_2019 = [0.00126207287, 0.00168276770, 0.126294248, 0.168430432]


@pytest.fixture(scope="module")
def usd_curve():
    ql.Settings.instance().evaluationDate = ql.Date.from_date(TRADE_DATE)
    days, rule = ql.WeekendsOnly(), ql.ModifiedFollowing
    libor = ql.IborIndex(
        "3M", ql.Period("3M"), 2, ql.USDCurrency(), days, rule, False, ql.Actual360()
    )
    fixed = (days, ql.Semiannual, rule, ql.Thirty360(ql.Thirty360.BondBasis), libor)
    helpers = [
        ql.DepositRateHelper(
            rate, ql.Period(months, ql.Months), 2, days, rule, False, ql.Actual360()
        )
        for months, rate in DEPOSITS.items()
    ] + [
        ql.SwapRateHelper(rate, ql.Period(years, ql.Years), *fixed) for years, rate in SWAPS.items()
    ]
    ql.IborCoupon.createAtParCoupons()
    nodes = ql.PiecewiseLogLinearDiscount(0, days, helpers, ql.Actual365Fixed()).nodes()[1:]
    return DiscountCurve(
        [day.to_date() for day, _ in nodes], discount_factors=[f for _, f in nodes]
    )


def table_swap(curve, year, spread, recovery, **terms):
    maturity = date(year, 6, 20)
    swap = CDS(maturity, 0.01, trade_date=TRADE_DATE, notional=1e7, **terms)
    return price(swap, Basket.from_spreads({"A": {maturity: spread}}, recovery), curve, greeks=None)


@pytest.mark.parametrize("year", UPFRONTS)
@pytest.mark.parametrize("case", range(4))
def test_upfronts_to_a_cent(usd_curve, year, case):
    result = table_swap(usd_curve, year, *CASES[case])
    assert result.clean.mean == pytest.approx(UPFRONTS[year][case], abs=0.01)
    if year == 2019:
        assert result.hazard[0, 0] == pytest.approx(HAZARDS_2019[case], rel=1e-8)


QUOTED_CURVE = DiscountCurve(
    [*(f"{months}M" for months in DEPOSITS), *SWAPS],
    par_rates=[*DEPOSITS.values(), *SWAPS.values()],
)


@pytest.mark.parametrize("year", UPFRONTS)
@pytest.mark.parametrize("case", range(4))
def test_upfronts_to_a_cent_from_deposit_and_swap_quotes(year, case):
    result = table_swap(QUOTED_CURVE, year, *CASES[case])
    assert result.clean.mean == pytest.approx(UPFRONTS[year][case], abs=0.01)


@pytest.mark.parametrize(("side", "sign"), [("buyer", 1), ("seller", -1)])
def test_clean_accrued_and_cash(usd_curve, side, sign):
    result = table_swap(usd_curve, 2019, 0.001, 0.4, side=side)
    amounts = sign * np.array([result.clean.mean, result.accrued.mean, result.cash.mean])
    assert amounts == pytest.approx([-795_915.98, 17_500, -813_415.98], abs=0.01)
    assert result.value.mean == pytest.approx(result.clean.mean * 0.9999572149, abs=0.01)
    legs = result.protection.mean - 0.01 * result.annuity.mean
    assert sign * result.value.mean == pytest.approx(legs, abs=1e-6)


@pytest.mark.parametrize("case", range(4))
def test_upfronts_bootstrap_to_the_published_hazards(usd_curve, case):
    quotes = {"A": {date(2019, 6, 20): UPFRONTS[2019][case] / 1e7}}
    basket = Basket.from_upfronts(quotes, 0.01, CASES[case][1])
    result = price(CDS("10Y", 0.01, trade_date=TRADE_DATE), basket, usd_curve, greeks=None)
    assert result.hazard[0, 0] == pytest.approx(HAZARDS_2019[case], rel=2e-8)


def bootstrapped(quotes, recovery):
    swap = CDS("1Y", 0.05, trade_date=date(2019, 3, 22))
    return price(swap, Basket.from_spreads({"Acme": quotes}, recovery), 0.01, greeks=None).hazard[0]


def test_a_distressed_curve_bootstraps_in_any_order():
    quotes = {"6M": 0.1214, "1Y": 0.1769, "2Y": 0.2471, "3Y": 0.2816}
    hazards = bootstrapped(quotes, 0.6)
    assert hazards == pytest.approx([0.307, 0.732, 1.185, 2.80], rel=0.01)
    shuffled = {tenor: quotes[tenor] for tenor in ("2Y", "6M", "3Y", "1Y")}
    assert np.array_equal(bootstrapped(shuffled, 0.6), hazards)


@pytest.mark.parametrize(("quote", "side", "inward"), [(0.01, "lowest", 1), (0.9, "highest", -1)])
def test_an_impossible_quote_is_refused_with_the_feasible_one(quote, side, inward):
    with pytest.raises(InputError, match=f"3Y quote of 'Acme'.*{side} feasible quote") as error:
        bootstrapped({"1Y": 0.05, "3Y": quote}, 0.4)
    bound = float(str(error.value).split("quote is ")[1].split()[0]) / 1e4
    assert side == "highest" or bound == pytest.approx(0.02, abs=0.001)
    assert bootstrapped({"1Y": 0.05, "3Y": bound * (1 + inward * 1e-5)}, 0.4)[1] > 0
    with pytest.raises(InputError, match=side):
        bootstrapped({"1Y": 0.05, "3Y": bound * (1 - inward * 1e-5)}, 0.4)


def schedule_of(swap):
    return remaining_premiums(swap, clock_of(swap))[0]


@pytest.mark.parametrize(
    ("traded", "tenor", "maturity"),
    [
        (date(2016, 6, 21), "5Y", date(2021, 6, 20)),
        (date(2016, 6, 21), "3M", date(2016, 9, 20)),
        (date(2016, 9, 19), 5, date(2021, 6, 20)),
        (date(2016, 9, 20), "5Y", date(2021, 12, 20)),
    ],
)
def test_maturities_roll_twice_a_year(traded, tenor, maturity):
    assert schedule_of(CDS(tenor, 0.01, trade_date=traded)).maturity == maturity


def test_a_swap_of_one_period_counts_its_last_day():
    schedule = schedule_of(CDS(date(2024, 12, 20), 0.01, trade_date=date(2024, 10, 9)))
    assert 70e6 * 0.01 * schedule.fraction == pytest.approx([178_888.89], abs=0.005)


def test_the_rebate_runs_past_a_coupon_date_on_a_weekend():
    swap = CDS("5Y", 0.01, trade_date=date(2009, 6, 19), notional=1e7)
    result = price(swap, Basket(0.01), 0.01, greeks=None)
    assert result.accrued.mean == pytest.approx(25_555.56, abs=0.005)


def test_a_saturday_maturity_pays_on_monday():
    traded = date(2009, 2, 20)
    schedule = schedule_of(CDS(date(2010, 3, 20), 0.01, trade_date=traded))
    assert schedule.payment[-1] * 365 == pytest.approx((date(2010, 3, 22) - traded).days)
    assert schedule.end * 365 == pytest.approx((date(2010, 3, 20) - traded).days)


def test_protection_where_rate_and_hazard_cancel():
    swap = CDS(date(2026, 6, 20), 0.01, trade_date=date(2021, 7, 26), notional=1e7)
    result = price(swap, Basket(0.005, 0.4), -0.005, greeks=None)
    assert result.protection.mean == pytest.approx(147_123.29, abs=0.005)
