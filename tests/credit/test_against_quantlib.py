"""Schedules, curves and single-name values against QuantLib, over seeded random trades."""

from datetime import date, timedelta

import numpy as np
import pytest
import QuantLib as ql

from credit import CDS, Basket, DiscountCurve, price
from credit._model.contracts import clock_of, remaining_premiums
from credit._model.dates import standard_maturity

TENORS = ["1Y", "2Y", "3Y", "5Y", "7Y", "10Y"]
PILLARS = ["1M", "6M", "1Y", "3Y", "6Y", "12Y"]  # QuantLib's ISDA engine stops at the last
ACT_365, ACT_360, WITH_LAST_DAY = ql.Actual365Fixed(), ql.Actual360(), ql.Actual360(True)
RULE = ql.DateGeneration.CDS2015


class Market:
    """One random day, with holidays and a discount curve, in both libraries."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.calendar = ql.BespokeCalendar(f"seed {seed}")
        self.calendar.addWeekend(ql.Saturday)
        self.calendar.addWeekend(ql.Sunday)
        # Half the trades fall within days of a coupon date, where the rules bite.
        near_coupon = date(2016 + seed % 12, 3 * (seed // 2 % 4 + 1), 20)
        days = random.integers(-4, 5) if seed % 2 else random.integers(365)
        start = near_coupon + timedelta(int(days))
        self.holidays = [start + timedelta(int(k)) for k in random.integers(-90, 4000, 300)]
        for day in self.holidays:
            self.calendar.addHoliday(ql.Date.from_date(day))
        self.now = self.calendar.adjust(ql.Date.from_date(start))
        self.today = self.now.to_date()
        ql.Settings.instance().evaluationDate = self.now
        rates = random.uniform(-0.01, 0.06) + random.uniform(-0.004, 0.004, len(PILLARS))
        self.discount = DiscountCurve(PILLARS, zero_rates=rates)
        dates = [self.now + ql.Period(pillar) for pillar in PILLARS]
        factors = np.exp(-rates * [ACT_365.yearFraction(self.now, day) for day in dates])
        curve = ql.DiscountCurve([self.now, *dates], [1.0, *factors], ACT_365)
        curve.enableExtrapolation()
        self.handle = ql.YieldTermStructureHandle(curve)

    def swap(self, traded, tenor, spread):
        end = ql.cdsMaturity(ql.Date.from_date(traded), ql.Period(tenor), RULE)
        # A quarter's run-up lets QuantLib find the period that holds a holiday-delayed coupon.
        dates = ql.Schedule(
            self.now - 92,
            end,
            ql.Period("3M"),
            self.calendar,
            ql.Following,
            ql.Unadjusted,
            RULE,
            False,
        )
        terms = (ql.Following, ACT_360, True, True, self.now, ql.FaceValueClaim(), WITH_LAST_DAY)
        return ql.CreditDefaultSwap(ql.Protection.Buyer, 1.0, spread, dates, *terms, True, self.now)

    def valued(self, swap, hazards, recovery):
        hazards.enableExtrapolation()
        handle = ql.DefaultProbabilityTermStructureHandle(hazards)
        swap.setPricingEngine(ql.IsdaCdsEngine(handle, recovery, self.handle))
        return swap

    def ours(self, tenor, spread, **terms):
        return CDS(tenor, spread, **{"trade_date": self.today, "holidays": self.holidays, **terms})


def test_standard_maturities_on_every_day_of_two_years():
    for offset in range(731):
        day = date(2023, 1, 1) + timedelta(offset)
        for tenor in ("3M", "6M", "9M", "1Y", "5Y"):
            expected = ql.cdsMaturity(ql.Date.from_date(day), ql.Period(tenor), RULE)
            assert standard_maturity(day, tenor) == expected.to_date()


@pytest.mark.parametrize("seed", range(120))
def test_schedules_and_values(seed):
    market = Market(seed)
    tenor = market.random.choice(TENORS[1:])
    traded = market.today - timedelta(int(market.random.integers(300)) * (seed % 3 == 0))
    hazard, recovery = 10 ** market.random.uniform(-3, 0), market.random.uniform(0, 0.8)
    flat = ql.FlatHazardRate(market.now, ql.QuoteHandle(ql.SimpleQuote(hazard)), ACT_365)
    theirs = market.valued(market.swap(traded, tenor, 0.05), flat, recovery)
    swap = market.ours(tenor, 0.05, trade_date=traded)

    schedule, _ = remaining_premiums(swap, clock_of(swap, market.today))
    coupons = [coupon for coupon in theirs.coupons() if coupon.date() > market.now + 1]
    assert schedule.payment * 365 == pytest.approx([each.date() - market.now for each in coupons])
    assert schedule.fraction * 0.05 == pytest.approx([each.amount() for each in coupons], rel=1e-12)

    basket = Basket(hazard, recovery)
    result = price(swap, basket, market.discount, valuation_date=market.today, greeks=None)
    assert result.accrued.mean == pytest.approx(theirs.accrualRebate().amount(), abs=1e-14)
    assert result.protection.mean == pytest.approx(theirs.defaultLegNPV(), abs=1e-11)
    assert result.value.mean == pytest.approx(theirs.NPV(), abs=1e-11)
    assert result.par_spread.mean == pytest.approx(theirs.fairSpread(), rel=1e-9)


@pytest.mark.parametrize("seed", range(40))
def test_bootstrapped_curves(seed):
    market = Market(seed)
    random = market.random
    tenors = [tenor for tenor in TENORS if tenor == "5Y" or random.random() < 0.7]
    recovery = random.uniform(0.1, 0.6)
    steps = random.uniform(-0.08, 0.15, len(tenors))
    spreads = 10 ** random.uniform(-2.7, -1.4) * np.exp(np.cumsum(steps))
    basket = Basket.from_spreads([spreads], recovery, tenors=tenors)
    result = price(market.ours("4Y", 0.01), basket, market.discount, greeks=None)
    hazards = result.hazard[0]
    nodes = [market.now + round(time * 365) for time in (*result.hazard_times, 12)]
    ours = ql.HazardRateCurve(nodes, [hazards[0], *hazards], ACT_365)
    for tenor, spread in zip(tenors, spreads, strict=True):
        repriced = market.valued(market.swap(market.today, tenor, 0.01), ours, recovery)
        assert repriced.fairSpread() == pytest.approx(spread, rel=1e-9)

    terms = (market.calendar, ql.Quarterly, ql.Following, RULE, ACT_360, recovery, market.handle)
    isda = (True, True, ql.Date(), WITH_LAST_DAY, True, ql.CreditDefaultSwap.ISDA)
    helpers = [
        ql.SpreadCdsHelper(spread, ql.Period(tenor), 0, *terms, *isda)
        for tenor, spread in zip(tenors, spreads, strict=True)
    ]
    theirs = ql.PiecewiseFlatHazardRate(market.now, helpers, ACT_365)
    # QuantLib's own bootstrap ends each segment a day or two after the maturity, so survival
    # may differ by so many days of each step in the hazard.
    late = np.array(theirs.times()[:-1]) - result.hazard_times
    allowed = late[1:] @ np.abs(np.diff(hazards)) + 1e-10
    for time in np.linspace(0.1, theirs.times()[-1], 20):
        assert abs(ours.survivalProbability(time) - theirs.survivalProbability(time)) <= allowed
