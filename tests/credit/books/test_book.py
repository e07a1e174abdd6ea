import csv
import itertools
import pickle
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

import credit
from credit._pricing import book as book_module
from credit._pricing import shared_curves

from .market import BASKET, MATRIX, RECOVERY, SPREADS, TODAY, trades

TRADES = trades(trade_date=TODAY)
CURVE = credit.DiscountCurve(["1Y", "5Y"], zero_rates=[0.02, 0.035])


@pytest.fixture(scope="module")
def book():
    return credit.price_book(TRADES, BASKET, CURVE)


def assert_close(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9 * np.abs(theirs).max())


def test_a_swap_on_some_names_is_the_swap_on_a_basket_of_those():
    chosen = ["Alder", "Birch", "Cedar"]
    small = credit.Basket.from_spreads(SPREADS, RECOVERY, MATRIX[:3, :3], names=chosen)
    alone = credit.price(replace(TRADES["first"], names=None), small, 0.03)
    within = credit.price(TRADES["first"], replace(BASKET, correlation=MATRIX), 0.03)
    assert_close(within.value.mean, alone.value.mean)
    assert_close(within.greeks["quotes"].mean[:3], alone.greeks["quotes"].mean)
    assert not within.greeks["correlation"].mean[3:].any()


def test_each_trade_is_as_if_priced_alone_and_the_net_is_their_sum(book):
    alone = [credit.price(swap, BASKET, CURVE) for swap in TRADES.values()]
    assert book.labels == tuple(TRADES) and list(book.greeks) == list(alone[0].greeks)
    assert_close(book.value.mean, sum(each.value.mean for each in alone))
    for key, net in book.greeks.items():
        assert_close(net.mean, sum(each.greeks[key].mean for each in alone))
        for ours, theirs in zip(book.results, alone, strict=True):
            assert_close(ours.greeks[key].mean, theirs.greeks[key].mean)


def test_trades_that_differ_in_size_and_side_share_a_run_but_keep_their_figures():
    other = replace(TRADES["second"], notional=3e6, side="buyer")
    book = credit.price_book([TRADES["second"], other], BASKET, 0.03)
    ours, alone = book.results[1], credit.price(other, BASKET, 0.03)
    assert ours.swap == other and book.labels == ("1", "2")
    for key in ("value", "protection", "annuity", "par_spread", "clean", "accrued", "cash"):
        assert_close(getattr(ours, key).mean, getattr(alone, key).mean)
    for key, greek in alone.greeks.items():
        assert_close(ours.greeks[key].mean, greek.mean)
        assert_close(book.greeks[key].mean, greek.mean * -5 / 3)


def test_two_runs_serve_every_spread_of_one_structure(monkeypatch):
    mezzanine = credit.Tranche(0.1, 0.3, "5Y", 0.0, upfront=0.02, trade_date=TODAY)
    held = [
        replace(mezzanine, spread=spread, notional=size, side=side)
        for spread, size, side in (
            (0.02, 3e6, "seller"),
            (0.05, 2e6, "seller"),
            (0.01, 1e6, "buyer"),
            (0.035, 5e6, "buyer"),
            (tuple(np.linspace(0.015, 0.04, 20)), 1e6, "buyer"),
        )
    ]
    runs, price_trade = [], book_module.price_trade
    monkeypatch.setattr(book_module, "price_trade", lambda *a: runs.append(a) or price_trade(*a))
    book = credit.price_book(held, BASKET, 0.03, risk=True)
    alone = [credit.risk(each, BASKET, 0.03) for each in held]
    assert len(runs) == 3
    for ours, theirs in zip(book.results, (each.result for each in alone), strict=True):
        for key in ("value", "protection", "annuity", "par_spread", "clean", "accrued", "cash"):
            assert_close(getattr(ours, key).mean, getattr(theirs, key).mean)
        for key, greek in theirs.greeks.items():
            assert_close(ours.greeks[key].mean, greek.mean)
    for key in ("hedge", "jump_to_default", "correlation"):
        assert_close(book.risk[key].mean, sum(getattr(each, key).mean for each in alone))


def test_seasoned_trades_share_a_run_only_if_the_same_cash_flows_remain():
    old = credit.Tranche(0, 0.2, "5Y", 0.05, upfront=0.1, trade_date=date(2025, 11, 3))
    held = [old, replace(old, trade_date=date(2026, 1, 5), upfront=0.2)]
    held += [replace(old, trade_date=day) for day in (TODAY, date(2026, 2, 27), date(2025, 6, 2))]
    book = credit.price_book(held, BASKET, 0.03, valuation_date=TODAY, greeks=None)
    alone = [credit.price(each, BASKET, 0.03, valuation_date=TODAY, greeks=None) for each in held]
    assert_close([x.value.mean for x in book.results], [x.value.mean for x in alone])
    assert len({each.value.mean for each in book.results}) == 4


def test_every_rank_less_the_single_names_has_no_value_and_no_risk():
    ranks = [credit.NthToDefault(nth, 5, 0.02) for nth in range(1, 6)]
    singles = [credit.CDS(5, 0.02, name=name, side="seller") for name in SPREADS]
    book = credit.price_book(ranks + singles, BASKET, 0.03)
    assert abs(book.value.mean) < 1e-6
    for key, net in book.greeks.items():
        assert np.abs(net.mean).max() < 1e-4 * np.abs(book.results[0].greeks[key].mean).max(), key


def test_the_error_of_the_net_is_its_scatter_over_seeds():
    basket = replace(BASKET, correlation=MATRIX)
    pair = [credit.NthToDefault(2, 5, 0.01), credit.NthToDefault(2, 4.5, 0.012, side="seller")]
    options = {"estimator": "conditional", "paths": 2000, "greeks": None}
    books = [credit.price_book(pair, basket, 0.03, seed=seed, **options) for seed in range(60)]
    reported = np.mean([each.value.stderr for each in books])
    assert np.std([each.value.mean for each in books]) == pytest.approx(reported, rel=0.3)
    assert reported < 0.5 * books[0].results[0].value.stderr


def test_net_risk_is_the_sum_of_the_risks_and_its_hedges_cancel_it():
    options = {"paths": 4000, "hedge_coupon": 0.01}
    book = credit.price_book(TRADES, BASKET, 0.03, risk=True, **options)
    alone = [credit.risk(swap, BASKET, 0.03, **options) for swap in TRADES.values()]
    for key in ("cs01", "hedge", "jump_to_default", "hedged_jump_to_default", "recovery", "rate"):
        assert_close(book.risk[key].mean, sum(getattr(each, key).mean for each in alone))
    hedges = [
        credit.CDS(
            book.tenors[k],
            0.01,
            trade_date=TODAY,
            name=book.names[i],
            notional=abs(size),
            side="buyer" if size > 0 else "seller",
        )
        for (i, k), size in np.ndenumerate(book.risk["hedge"].mean)
        if size
    ]
    hedged = credit.price_book([*TRADES.values(), *hedges], BASKET, 0.03)
    assert np.abs(hedged.greeks["quotes"].mean).max() < 1e-8 * book.greeks["quotes"].mean.max()


def test_the_quotes_are_bootstrapped_once(monkeypatch):
    calls, bootstrap = [], shared_curves.hazard_curves
    monkeypatch.setattr(shared_curves, "hazard_curves", lambda *a: calls.append(a) or bootstrap(*a))
    credit.price_book(TRADES, BASKET, 0.03, greeks=None)
    assert len(calls) == 1


def test_a_bad_quote_stops_only_the_trades_that_need_it():
    basket = credit.Basket.from_spreads(SPREADS | {"Elm": {"3Y": 0.2, "5Y": 0.01}}, RECOVERY, 0.3)
    good = credit.price_book([TRADES["first"]], basket, 0.03)
    assert_close(good.value.mean, credit.price(TRADES["first"], BASKET, 0.03).value.mean)
    with pytest.raises(credit.InputError, match="Trade second: The 5Y quote of 'Elm'"):
        credit.price_book(TRADES, basket, 0.03)


def test_a_large_book_works_out_a_trade_s_pairs_when_they_are_read(book, monkeypatch):
    monkeypatch.setattr(book_module, "_MOST_PAIRS_KEPT", 0)
    lean = pickle.loads(pickle.dumps(credit.price_book(TRADES, BASKET, CURVE)))
    for ours, theirs in zip(lean.results, book.results, strict=True):
        assert_close(ours.greeks["correlation"].mean, theirs.greeks["correlation"].mean)


def test_the_table_holds_the_net_and_each_trade_s_own_names(book, tmp_path):
    book.to_csv(tmp_path / "book.csv")
    with open(tmp_path / "book.csv") as file:
        rows = list(csv.DictReader(file))
    quotes = [row for row in rows if row["measure"] == "quotes"]
    assert {row["name"] for row in quotes if row["trade"] == "hedge"} == {"Birch"}
    at = [row for row in quotes if (row["name"], row["tenor"]) == ("Birch", "5Y")]
    assert [row["trade"] for row in at] == ["", *TRADES]
    assert float(at[0]["mean"]) == pytest.approx(sum(float(row["mean"]) for row in at[1:]))
    assert len(book.to_frame()) == len(rows) and "3 trades" in repr(book) + book._repr_html_()


def test_progress_rises_to_one():
    shares = []
    credit.price_book(TRADES, BASKET, 0.03, progress=shares.append)
    assert shares == sorted(shares) and shares[-1] == 1


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        ([], {}, "at least one trade"),
        (TRADES["first"], {}, "must be a list of contracts"),
        ([TRADES["first"], 3], {}, "Trade 2 is a int"),
        ([TRADES["hedge"]] * 10_001, {}, "10,001 trades, and the limit is 10,000"),
        (itertools.repeat(TRADES["hedge"]), {}, "the limit is 10,000"),
        ({"x": credit.CDS(5, 0.01, name="Oak")}, {}, "Trade x: 'Oak' is not in the basket"),
        ({"x": replace(TRADES["first"], nth=4)}, {}, "Trade x: nth is 4, but with 3 names"),
        ([TRADES["first"], trades()["hedge"]], {}, "Trade 2 has no trade date, but trade 1"),
        (
            [TRADES["first"], trades(trade_date=date(2025, 1, 6))["hedge"]],
            {},
            "valuation_date='2026-03-02'",
        ),
        (TRADES, {"valuation_date": date(2029, 6, 1)}, "Trade second: The maturity 2028-12-20"),
        (TRADES, {"time_limit": 1}, "no time_limit"),
        (TRADES, {"risk": True, "greeks": None}, "needs Greeks"),
        (TRADES, {"hedge_coupon": 0.01}, "only with risk=True"),
    ],
)
def test_refusals_name_the_trade_and_the_fix(given, options, message):
    with pytest.raises(credit.InputError, match=message):
        credit.price_book(given, BASKET, 0.03, **options)


def test_a_book_saves_and_repeats(tmp_path):
    held = TRADES | {"mezz": credit.Tranche(0.1, 0.3, "5Y", 0.02, trade_date=TODAY)}
    coupons = dict.fromkeys(SPREADS, 0.01)
    book = credit.price_book(held, BASKET, CURVE, risk=True, hedge_coupon=coupons, paths=4000)
    credit.save(book, tmp_path / "book.json")
    saved = credit.load(tmp_path / "book.json")
    assert saved.trades == held and saved.to_frame().equals(book.to_frame())
    assert_close(saved.results[0].greeks["quotes"].mean, book.results[0].greeks["quotes"].mean)
    again = credit.price_book(saved.trades, saved.basket, saved.discount, **saved.settings)
    assert again.to_frame().equals(book.to_frame())
