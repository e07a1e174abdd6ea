from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import credit
from credit import Tranche

from .market import TODAY

NAMES = [f"N{k}" for k in range(20)]
BASKET = credit.Basket.from_spreads(
    {name: {"5Y": x} for name, x in zip(NAMES, np.linspace(0.004, 0.02, 20), strict=True)}, 0.4, 0.3
)
TERMS = {"trade_date": TODAY}
QUOTES = [
    Tranche(0, 0.05, "5Y", 0.05, upfront=0.33, **TERMS),
    Tranche(0.05, 0.1, "5Y", 0.042, **TERMS),
    Tranche(0.1, 0.2, "5Y", 0.014, **TERMS),
    Tranche(0, 1, "5Y", 0.0115, **TERMS),
]
TRADE = Tranche(0.04, 0.13, "5Y", 0.03, notional=1e6, side="seller", **TERMS)


@pytest.fixture(scope="module")
def skew():
    return credit.calibrate(QUOTES[::-1], BASKET, 0.03)


@pytest.fixture(scope="module")
def priced(skew):
    return credit.price(TRADE, BASKET, 0.03, skew=skew)


def value(trade, skew, basket=BASKET):
    return credit.price(trade, basket, 0.03, skew=skew, greeks=None).value.mean


def requoted(number, change):
    quote = QUOTES[number]
    term = "upfront" if quote.upfront else "spread"
    moved = replace(quote, **{term: getattr(quote, term) + change})
    return [moved if each is quote else each for each in QUOTES]


def itraxx(upfront, *spreads):
    points = pairwise((0.03, 0.06, 0.09, 0.12, 0.22))
    others = (Tranche(a, d, 5, x * 1e-4) for (a, d), x in zip(points, spreads, strict=False))
    return [Tranche(0, 0.03, 5, 0.05, upfront=upfront), *others]


def test_hull_s_correlations_of_31_january_2007():
    """Hull, Options, Futures, and Other Derivatives, section 25.10. He has 60.5 for the last."""
    names = credit.Basket([0.00382] * 125, 0.4, 0.0)
    found = credit.calibrate(itraxx(0.1034, 41.59, 11.95, 5.6, 2), names, 0.03)
    assert 100 * found.base_correlation.mean == pytest.approx(
        [17.7, 28.4, 36.5, 43.2, 60.7], abs=0.07
    )
    compound = [100 * roots[0].mean for roots in found.compound_correlation]
    assert compound == pytest.approx([17.7, 7.8, 14.0, 18.2, 23.3], abs=0.05)


def test_the_stressed_day_of_30_january_2009_reprices():
    names = credit.Basket([0.025] * 125, 0.4, 0.0)
    quotes = [*itraxx(0.6428, 1185.63, 606.69, 315.63, 97.13), Tranche(0, 1, 5, 0.0165)]
    found = credit.calibrate(quotes, names, 0.03)
    assert max(abs(value(quote, found, names)) for quote in quotes) < 1e-7
    assert (np.diff(found.base_correlation.mean) > 0).all()
    assert found.arbitrage[0].startswith("As no loss can pass 60% at these recoveries")


def test_every_quote_is_fair_and_is_its_own_hedge(skew):
    assert skew.quotes == tuple(QUOTES) and not skew.notes
    for number, quote in enumerate(QUOTES):
        result = credit.price(quote, BASKET, 0.03, skew=skew)
        assert result.value.mean == pytest.approx(0, abs=1e-6)
        assert skew.hedges(result).mean == pytest.approx(-np.eye(4)[number], abs=1e-4)


def test_quotes_from_one_correlation_give_it_back_after_a_default_too():
    names = replace(BASKET, spreads=BASKET.spreads * 1.1)
    terms = {"defaulted": {"N3": 0.2}, **TERMS}
    quotes = [Tranche(a, d, "5Y", 0.01, **terms) for a, d in pairwise((0.03, 0.08, 0.15, 0.3))]
    fair = [credit.price(each, names, 0.03, greeks=None).clean.mean for each in quotes]
    outstanding = (0.04 / 0.05, 1, 1)
    quotes = [replace(q, upfront=x / o) for q, x, o in zip(quotes, fair, outstanding, strict=True)]
    found = credit.calibrate(quotes, names, 0.03)
    assert found.base_correlation.mean == pytest.approx(0.3, abs=1e-6)
    assert [roots[0].mean for roots in found.compound_correlation[:1]] == pytest.approx([0.3])
    assert found.at(0.11) == pytest.approx(0.3, abs=0.02)


def test_expected_loss_is_increasing_and_concave(skew):
    points = np.linspace(0, 0.6, 17)[1:]
    bases = [Tranche(0, each, "5Y", 0.0, notional=each, **TERMS) for each in points]
    layers = np.diff([value(each, skew) for each in bases], prepend=0.0)
    assert layers.min() > -1e-9 and np.diff(layers).max() < 1e-9


def test_quotes_that_allow_arbitrage_are_named_in_the_skew_and_in_prices():
    found = credit.calibrate(
        requoted(1, -0.032)[:2] + [replace(QUOTES[2], spread=0.02)], BASKET, 0.03
    )
    assert "from 10% to 20%" in found.arbitrage[0] and "above the" in found.arbitrage[0]
    assert found.arbitrage[0] in credit.price(TRADE, BASKET, 0.03, skew=found, greeks=None).notes


def test_greeks_reach_each_quote_through_the_calibration(skew, priced):
    for number, greek in enumerate(priced.greeks["tranche_quotes"].mean):
        moved = value(TRADE, credit.calibrate(requoted(number, 1e-6), BASKET, 0.03))
        assert greek == pytest.approx((moved - value(TRADE, skew)) / 1e-6, rel=1e-3)


def test_other_greeks_and_jumps_hold_the_skew(skew, priced):
    for shift in ({"spread_shift": 1e-6}, {"correlation_shift": -1e-4}, {"rate_shift": 1e-5}):
        moved = credit.scenario(priced, **shift)
        assert moved.change.mean == pytest.approx(moved.predicted.mean, rel=1e-3)
    jump = credit.risk(TRADE, BASKET, 0.03, skew=skew).jump_to_default.mean[4]
    assert credit.scenario(priced, defaults=["N4"]).change.mean == pytest.approx(jump, rel=1e-4)


def test_a_new_day_s_skew_is_explained(priced):
    quotes = [replace(each, spread=each.spread * 1.002) for each in QUOTES]
    moved = credit.scenario(priced, skew=credit.calibrate(quotes, BASKET, 0.03))
    assert moved.change.mean == pytest.approx(moved.predicted.mean, rel=0.03)


def test_the_index_s_quote_alone_is_explained_to_first_order(priced):
    """The hazards and the correlations nearly cancel, so the convexity is taken out."""
    up, down = (
        credit.scenario(priced, skew=credit.calibrate(requoted(3, x), BASKET, 0.03))
        for x in (1e-6, -1e-6)
    )
    change, predicted = up.change - down.change, up.predicted - down.predicted
    assert change.mean == pytest.approx(predicted.mean, rel=1e-3)


@pytest.fixture(scope="module")
def survivors():
    """The skew of the next version of the index, which has lost N0."""
    basket = credit.Basket.from_spreads(
        BASKET.spreads[1:], 0.4, 0.0, names=NAMES[1:], tenors=["5Y"]
    )
    return credit.calibrate(QUOTES, basket, 0.03)


def test_a_seasoned_tranche_is_worth_the_same_cash_flows_on_the_survivors(survivors):
    seasoned = replace(TRADE, weights=dict.fromkeys(NAMES, 1), defaulted={"N0": 0.5})
    low, high = (np.array([0.04, 0.13]) - 0.025) / 0.95
    fresh = replace(TRADE, attachment=low, detachment=high)
    values = [value(each, survivors, survivors.basket) for each in (seasoned, fresh)]
    assert values[0] == pytest.approx(values[1], rel=1e-8)


def test_a_tranche_stays_on_the_skew_through_a_default(priced, survivors):
    day = {"basket": survivors.basket, "skew": survivors}
    moved = credit.scenario(priced, defaults={"N0": 0.5}, **day)
    seasoned = replace(TRADE, defaulted={"N0": 0.5})
    assert moved.value.mean == pytest.approx(value(seasoned, survivors))

    def base(point):  # before the default, at the correlation that the point has after it
        correlation = survivors.at((point - 0.025) / 0.95)
        hazard = priced.hazard * survivors.index_factor.mean
        names = credit.Basket(hazard, 0.4, correlation, tenors=["5Y"])
        return value(replace(TRADE, attachment=0, detachment=point), None, names) * point / 0.09

    alone = base(0.13) - base(0.04) - priced.value.mean
    assert moved.by_cause["correlations"].change.mean == pytest.approx(alone, rel=1e-5)
    with pytest.raises(credit.InputError, match="list it in defaults="):
        credit.scenario(priced, skew=survivors)


def test_a_skew_says_when_it_prices_in_another_market(skew, priced):
    def is_said(basket, rate):
        notes = credit.price(TRADE, basket, rate, skew=skew, greeks=None).notes
        return any("calibrated to other spreads" in note for note in notes)

    assert is_said(replace(BASKET, spreads=2 * BASKET.spreads), 0.03) and is_said(BASKET, 0.04)
    assert not is_said(replace(BASKET, correlation=0.1), 0.03)


def test_too_many_loss_units_are_refused_before_anything_is_priced(monkeypatch):
    monkeypatch.setattr("credit._estimators.integrated.integrated", None)
    names = credit.Basket([0.005] * 1500, 0.4, 0.3)
    held = [Tranche(0, 0.03, 5, 0.05, upfront=0.2), Tranche(0.03, 0.5, 5, 0.001)]
    with pytest.raises(credit.InputError, match="loss units"):
        credit.calibrate(held, names, 0.03)
    with pytest.raises(credit.InputError, match="Trade 2: .*loss units"):
        credit.price_book(held, names, 0.03, estimator="integrated")


def test_a_book_puts_only_the_index_s_tranches_on_the_skew(skew, priced):
    bespoke = replace(TRADE, weights=dict.fromkeys(NAMES[:10], 1))
    hedges = [
        replace(quote, notional=abs(size), side="buyer" if size > 0 else "seller")
        for quote, size in zip(QUOTES, skew.hedges(priced).mean, strict=True)
    ]
    book = credit.price_book([TRADE, bespoke, *hedges], BASKET, 0.03, skew=skew)
    assert book.results[1].value.mean == pytest.approx(value(bespoke, None))
    assert any(note.startswith("Trade 2: Not a tranche of the index") for note in book.notes)
    assert np.abs(skew.hedges(book).mean).max() < 1e-4 * TRADE.notional
    assert "tranche_hedge" in set(book.to_frame().measure) & set(priced.to_frame().measure)


def test_a_super_senior_quote_is_only_compared(skew):
    senior = Tranche(0.2, 1, "5Y", 0.002, **TERMS)
    found = credit.calibrate([*QUOTES, senior], BASKET, 0.03)
    fair = credit.price(senior, BASKET, 0.03, skew=skew, greeks=None).par_spread.mean
    assert found.notes[0].endswith(f"They give {fair * 1e4:.5g} bp.")


def test_a_quote_out_of_reach_is_refused_with_the_nearest():
    with pytest.raises(credit.InputError, match="5-10% quote of 1420 bp") as caught:
        credit.calibrate(requoted(1, 0.1), BASKET, 0.03)
    nearest = float(str(caught.value).split("does is ")[1].split()[0])
    edge = [QUOTES[0], replace(QUOTES[1], spread=(nearest - 0.1) * 1e-4), QUOTES[3]]
    assert credit.calibrate(edge, BASKET, 0.03).base_correlation.mean[1] < 1e-3


def test_a_skew_and_what_is_priced_on_it_save_and_repeat(skew, priced, tmp_path):
    credit.save(priced, tmp_path / "run.json")
    saved = credit.load(tmp_path / "run.json")
    again = credit.price(saved.swap, saved.basket, saved.discount, **saved.settings)
    assert again.value.mean == priced.value.mean
    credit.save(skew, tmp_path / "skew.json")
    loaded = credit.load(tmp_path / "skew.json")
    assert loaded.base_correlation.mean.tolist() == skew.base_correlation.mean.tolist()
    assert loaded.hedges(saved).mean.tolist() == skew.hedges(priced).mean.tolist()


def test_the_plot_shows_the_quoted_points(skew):
    axes = credit.plot_correlation(skew).axes[0]
    assert axes.lines[1].get_ydata().tolist() == skew.base_correlation.mean.tolist()
    assert axes.lines[0].get_ydata()[-1] == skew.base_correlation.mean[-1]


@pytest.mark.parametrize(
    ("quotes", "message"),
    [
        ([], "a list of Tranches"),
        (QUOTES[1:], "No quote ends at 5%"),
        (QUOTES[3:], "Add the equity"),
        (QUOTES + QUOTES[:1], "Keep one"),
        ([QUOTES[0], replace(QUOTES[1], maturity="7Y")], "differ in their maturity"),
        (requoted(3, 1.0), "too far from its names' own"),
        (QUOTES * 30, "the limit is 100"),
    ],
)
def test_bad_quotes(quotes, message):
    with pytest.raises(credit.InputError, match=message):
        credit.calibrate(quotes, BASKET, 0.03)


def test_a_skew_refuses_what_it_cannot_price(skew):
    for trade, basket, options, message in (
        (credit.NthToDefault(1, "5Y", 0.01, **TERMS), BASKET, {}, "price only a tranche"),
        (replace(TRADE, weights=range(1, 21)), BASKET, {}, "price only a tranche"),
        (TRADE, replace(BASKET, degrees_of_freedom=5), {}, "another copula"),
        (TRADE, BASKET, {"estimator": "smoothed"}, "check_with"),
    ):
        with pytest.raises(credit.InputError, match=message):
            credit.price(trade, basket, 0.03, skew=skew, **options)
