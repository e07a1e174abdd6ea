from dataclasses import replace
from datetime import date

import numpy as np
import pytest

import credit

from .market import BASKET, MATRIX, RECOVERY, SPREADS, TODAY, trades

TRADES = trades(trade_date=TODAY)
CURVE = credit.DiscountCurve(["1Y", "5Y"], zero_rates=[0.02, 0.035])
TOMORROW = date(2026, 3, 3)


@pytest.fixture(scope="module")
def book():
    return credit.price_book(TRADES, BASKET, CURVE, risk=True, paths=20_000)


def value(basket=BASKET, discount=CURVE, held=TRADES, **options):
    return credit.price_book(held, basket, discount, greeks=None, **options).value.mean


def test_no_change_gives_exactly_nothing(book):
    still = credit.scenario(book, basket=BASKET, discount=CURVE, valuation_date=TODAY)
    assert (still.change.mean, still.change.stderr, still.paid, still.by_cause) == (0, 0, 0, {})


@pytest.mark.parametrize(
    ("option", "shift"),
    [
        ("spread_shift", lambda x: x / 10),
        ("spread_shift", lambda x: {"Birch": {"3Y": x / 10}, "Alder": -x / 5}),
        ("spread_factor", lambda x: 1 + 5 * x * np.arange(5)),
        ("recovery_shift", lambda x: {"Cedar": 10 * x}),
        ("correlation_shift", lambda x: 5 * x),
        ("rate_shift", lambda x: x),
        ("discount", lambda x: replace(CURVE, zero_rates=[0.02 - x, 0.035 + x])),
    ],
)
def test_what_the_greeks_leave_unexplained_is_of_second_order(book, option, shift):
    small, large = (credit.scenario(book, **{option: shift(x)}) for x in (0.001, 0.002))
    assert abs(small.unexplained.mean) < 0.03 * abs(small.change.mean)
    assert large.unexplained.mean / small.unexplained.mean == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize(
    "curve",
    [
        0.03,
        credit.DiscountCurve([date(2027, 1, 4), date(2031, 1, 6)], discount_factors=[0.98, 0.85]),
        credit.DiscountCurve(["6M", "2Y", "5Y"], par_rates=[0.02, 0.025, 0.03]),
    ],
)
def test_every_kind_of_discounting_shifts_as_its_greek_says(curve):
    moved = credit.scenario(credit.price(TRADES["hedge"], BASKET, curve), rate_shift=1e-5)
    assert moved.change.mean == pytest.approx(moved.predicted.mean, rel=1e-4)


def test_a_basket_of_hazards_moves_by_the_shift_over_the_loss():
    hazards = {"A": {"1Y": 0.01, "5Y": 0.02}, "B": {"5Y": 0.03}}
    basket, swap = credit.Basket(hazards, 0.5, 0.2), credit.NthToDefault(1, 5, 0.02)
    moved = credit.scenario(credit.price(swap, basket, 0.03), spread_shift=1e-5)
    by_hand = credit.price(swap, replace(basket, hazard=basket.hazard + 2e-5), 0.03)
    assert moved.value.mean == pytest.approx(by_hand.value.mean, abs=1e-8)
    assert moved.change.mean == pytest.approx(moved.predicted.mean, rel=1e-3)


def test_a_day_s_profit_is_split_by_cause_and_by_trade(book):
    quotes = {name: {t: 1.02 * x for t, x in SPREADS[name].items()} for name in reversed(SPREADS)}
    quotes["Oak"] = {"5Y": 0.01}
    later = credit.Basket.from_spreads(quotes, RECOVERY | {"Elm": 0.39, "Oak": 0.4}, 0.31)
    day = credit.scenario(book, basket=later, discount=0.034, valuation_date=TOMORROW)
    held = TRADES | {"second": replace(TRADES["second"], names=list(SPREADS))}
    assert day.value.mean == pytest.approx(value(later, 0.034, held, valuation_date=TOMORROW))
    assert day.paid == pytest.approx((-5e6 * 0.04 + 8e6 * 0.01 + 2e6 * 0.05) / 360, rel=1e-3)
    assert day.change.mean == pytest.approx(day.value.mean - book.value.mean + day.paid, abs=1)
    causes = ["date", "spreads", "recoveries", "correlations", "rates", "interaction"]
    assert list(day.by_cause) == causes and list(day.by_trade) == list(TRADES)
    for parts in (day.by_cause, day.by_trade):
        assert sum(each.change.mean for each in parts.values()) == pytest.approx(day.change.mean)
        predicted = sum(each.predicted.mean for each in parts.values())
        assert predicted == pytest.approx(day.predicted.mean)
    assert abs(day.unexplained.mean) < 0.05 * abs(day.change.mean)
    assert len(day.to_frame()) == 3 * 10 and "interaction" in repr(day) + day._repr_html_()


def test_with_no_risk_and_no_rate_time_neither_gains_nor_loses():
    riskless = credit.Basket({"A": 0.0})
    start = credit.price(credit.CDS("1Y", 0.01, trade_date=TODAY, notional=1e6), riskless, 0.0)
    for day in (
        TOMORROW,
        date(2026, 3, 19),
        date(2026, 3, 20),
        date(2026, 12, 20),
        date(2027, 5, 3),
    ):
        assert credit.scenario(start, valuation_date=day).change.mean == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("day", ["2026-03-05", "2026-03-06", "2026-04-01"])
def test_an_upfront_that_settles_costs_only_its_three_days_of_interest(day):
    paid = credit.Tranche(0, 0.2, "5Y", 0.05, upfront=0.3, trade_date=TODAY)
    changes = [
        credit.scenario(credit.price(each, BASKET, 0.03), valuation_date=day).change.mean
        for each in (paid, replace(paid, upfront=0.0))
    ]
    assert changes[0] - changes[1] == pytest.approx(0.3 * np.expm1(-0.03 * 3 / 365), abs=1e-9)


@pytest.mark.parametrize(
    ("day", "profit"),
    [("2026-03-18", 8994.1242), ("2026-03-20", 10118.4063), ("2027-01-05", 167350.1773)],
)
def test_theta_across_coupon_dates_is_quantlib_s(day, profit):
    """The change in its ISDA engine's value without a rebate, plus the coupons received."""
    sold = credit.CDS(date(2030, 12, 20), 0.05, trade_date=TODAY, notional=1e7, side="seller")
    start = credit.price(sold, credit.Basket({"A": 0.02}), 0.03)
    assert credit.scenario(start, valuation_date=day).change.mean == pytest.approx(profit, abs=1e-3)


def test_protection_covers_a_default_on_its_last_day_and_no_later():
    start = credit.price(
        credit.CDS(date(2026, 6, 20), 0.05, name="Elm", trade_date=TODAY), BASKET, 0
    )
    for day, payment in (("2026-06-20", 0.75), ("2026-06-21", 0.0)):
        hit, quiet = (
            credit.scenario(start, valuation_date=day, defaults=x) for x in ({"Elm": 0.25}, ())
        )
        assert hit.paid - quiet.paid == pytest.approx(payment)


def test_one_default_is_the_jump_to_default(book):
    jumps = book.risk["jump_to_default"]
    for k in (1, 3):
        hit = credit.scenario(book, defaults=book.names[k])
        assert hit.change.mean == pytest.approx(jumps.mean[k], abs=4 * jumps.stderr[k])


def test_defaults_come_in_order_and_are_predicted_one_at_a_time():
    start = credit.price(trades()["second"], BASKET, 0.03)
    both = credit.scenario(start, defaults={"Elm": 0.1, "Birch": 0.3})
    assert (both.value.mean, both.paid) == (0, pytest.approx(-8e6 * 0.7))
    alone = (credit.scenario(start, defaults=[name]).change.mean for name in ("Elm", "Birch"))
    assert both.predicted.mean == pytest.approx(sum(alone))


def test_a_capital_structure_less_its_names_is_indifferent_to_everything():
    points, terms = (0, 0.1, 0.25, 0.95, 1), {"trade_date": TODAY}
    held = [
        credit.Tranche(a, d, "5Y", 0.02, notional=(d - a) * 5, **terms)
        for a, d in zip(points, points[1:], strict=False)
    ]
    held += [credit.CDS("5Y", 0.02, name=name, side="seller", **terms) for name in SPREADS]
    book = credit.price_book(held, BASKET, 0.03)
    assert max(np.abs(each.mean).max() for each in (book.value, *book.greeks.values())) < 1e-4
    hit = credit.scenario(
        book, defaults=["Birch", "Elm"], valuation_date="2026-07-01", spread_factor=1.5
    )
    assert abs(hit.by_trade["1"].change.mean) > 0.1
    assert max(abs(each.change.mean) for each in (hit, *hit.by_cause.values())) < 1e-5


def test_a_tranche_s_past_recovery_stays_as_it_was():
    seasoned = credit.Tranche(0.1, 0.3, 5, 0.01, defaulted=["Birch"])
    moved = credit.scenario(credit.price(seasoned, BASKET, 0.03), recovery_shift={"Birch": 0.2})
    assert moved.change.mean == 0


def test_shared_random_numbers_make_a_small_change_sharp():
    basket, swap = replace(BASKET, correlation=MATRIX), trades()["second"]
    start = credit.price(swap, basket, 0.03, estimator="conditional", paths=20_000)
    moved = credit.scenario(start, correlation_shift={("Birch", "Alder"): 0.01})
    assert moved.change.stderr < 0.1 * start.value.stderr
    assert abs(moved.unexplained.mean) < 0.2 * abs(moved.change.mean)


def test_a_result_without_bins_or_greeks_is_run_again(tmp_path):
    live = credit.price(TRADES["first"], BASKET, 0.03)
    credit.save(live, tmp_path / "run.json")
    others = credit.load(tmp_path / "run.json"), credit.price(live.swap, BASKET, 0.03, greeks=None)
    expected = credit.scenario(live, spread_shift=0.001).predicted.mean
    for start in others:
        assert credit.scenario(start, spread_shift=0.001).predicted.mean == pytest.approx(expected)


def test_a_saved_book_of_cds_has_no_risk_to_a_pair(tmp_path):
    credit.save(credit.price_book([TRADES["hedge"]], BASKET, 0.03), tmp_path / "book.json")
    saved = credit.load(tmp_path / "book.json")
    assert credit.scenario(saved, correlation_shift={("Elm", "Birch"): 0.1}).predicted.mean == 0


def test_the_new_basket_need_not_quote_a_name_that_defaults(book):
    later = credit.Basket.from_spreads(SPREADS, RECOVERY, 0.3, names=list(SPREADS)[:4])
    without = credit.scenario(book, basket=later, defaults=["Elm"])
    assert without.change.mean == credit.scenario(book, defaults=["Elm"]).change.mean
    with pytest.raises(credit.InputError, match="lacks Elm"):
        credit.scenario(book, basket=later)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spread_shift": -0.01}, "In the scenario: The entry for 3Y in the spreads of 'Alder'"),
        ({"spread_shift": {"Cedar": {"3Y": 0.01}}}, "'Cedar' has no quote at 3Y"),
        ({"spread_shift": {"Oak": 0.01}}, "'Oak' is not in the basket"),
        ({"spread_shift": [0.01, 0.02]}, r"has shape \(2,\)"),
        ({"spread_shift": {"Elm": {"3Y": 0.2}}}, "Trade second: The 5Y quote of 'Elm'"),
        ({"spread_factor": np.nan}, "finite"),
        ({"correlation_shift": 0.8}, "In the scenario: "),
        ({"correlation_shift": {("Elm", "Elm"): 0.1}}, "not a pair"),
        ({"defaults": {"Elm": 40}}, "from 0 to 1"),
        ({"valuation_date": "2026-01-05"}, "before the valuation date"),
        ({"basket": credit.Basket(dict.fromkeys(SPREADS, 0.01), 0.4, 0.3)}, "holds flat hazards"),
    ],
)
def test_refusals(book, options, message):
    with pytest.raises(credit.InputError, match=message):
        credit.scenario(book, **options)
