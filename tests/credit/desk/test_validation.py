"""What a validator and a hedger ask for: workings, standard hedges and implied correlations."""

import re
from dataclasses import replace
from datetime import date
from xml.etree import ElementTree

import numpy as np
import pytest

import credit
from credit import CDS, Basket, NthToDefault, price
from tape import Estimate

TERMS = {"trade_date": date(2026, 3, 2), "notional": 1e7}
QUOTES = {"A": {"1Y": 0.006, "3Y": 0.012}, "B": {"1Y": 0.05, "3Y": 0.04}, "C": {"3Y": 0.02}}
BASKET = Basket.from_spreads(QUOTES, [0.4, 0.25, 0.5], 0.3)


def test_cash_flows_of_independent_names_are_the_closed_form():
    swap = NthToDefault(1, 2, 0.02, 2, False, side="seller", notional=100)
    found = credit.workings(price(swap, Basket([0.01, 0.03], 0.4, 0.0), 0.05))
    times = np.array([0.5, 1, 1.5, 2])
    assert found.dates == tuple(times)
    assert found.survival == pytest.approx(np.exp(-np.outer([0.01, 0.03], times)))
    assert found.no_trigger.mean == pytest.approx(np.exp(-0.04 * times), rel=1e-6)
    assert found.premium_value.mean == pytest.approx(np.exp(-0.09 * times), rel=1e-6)
    protection = 60 * 0.04 / 0.09 * -np.diff(np.exp(-0.09 * np.append(0, times)))
    assert found.protection_value.mean == pytest.approx(protection, rel=1e-5)


def test_cash_flows_add_up_to_the_price_and_show_the_repaired_matrix():
    basket = Basket.from_spreads(QUOTES, 0.4, -0.7, repair=True)
    result = price(NthToDefault(1, "6M", 0.01, **TERMS), basket, 0.03, greeks=None, paths=4000)
    found = credit.workings(result)
    net = found.protection_value.mean.sum() - found.premium_value.mean.sum()
    assert net == pytest.approx(result.cash.mean * np.exp(-0.03 * 3 / 365))
    assert found.dates == (date(2026, 3, 20), date(2026, 6, 22))
    assert found.premium == pytest.approx(1e5 * np.array([88, 93]) / 360)
    rows = found.to_frame().set_index("measure")
    assert rows.loc["correlation_matrix", "mean"].tolist() == pytest.approx([-0.5] * 3, abs=1e-6)
    assert rows.loc["hazard_rate", "mean"].tolist() == result.hazard.ravel().tolist()
    assert rows.loc["survival", "tenor"].tolist()[:2] == ["2026-03-20", "2026-06-22"]


@pytest.mark.parametrize("coupon", ["standard", 0.05, None])
def test_hedges_cancel_every_quote_and_net_the_jump(coupon):
    swap = NthToDefault(2, "3Y", 0.01, side="seller", **TERMS)
    risk = credit.risk(swap, BASKET, 0.03, hedge_coupon=coupon)
    coupons = {"standard": [0.01, 0.05, 0.01], 0.05: [0.05] * 3, None: None}[coupon]
    assert coupons == (None if risk.hedge_coupon is None else risk.hedge_coupon.tolist())
    cs01, jump = risk.cs01.mean.copy(), risk.jump_to_default.mean.copy()
    for (row, column), size in np.ndenumerate(risk.hedge.mean):
        if size:
            running = coupons[row] if coupons else BASKET.spreads[row, column]
            hedge = CDS(risk.tenors[column], running, name=risk.names[row], **TERMS)
            own = credit.risk(hedge, BASKET, 0.03)
            cs01 += size / 1e7 * own.cs01.mean
            jump += size / 1e7 * own.jump_to_default.mean
    assert cs01 == pytest.approx(np.zeros((3, 2)), abs=1e-6)
    assert risk.hedged_jump_to_default.mean == pytest.approx(jump)
    assert (risk.hedged_jump_to_default.stderr > 0).all()


@pytest.mark.parametrize("correlation", [0.0, 0.004, 0.995, 0.999])
def test_implied_correlations_near_the_ends(correlation):
    hazard = np.r_[0.25, np.linspace(0.004, 0.02, 10)[1:]]
    basket = Basket(hazard, [0.5, 0.25] * 5, correlation)
    swap = NthToDefault(2, 5, 0.01)
    swap = replace(swap, spread=price(swap, basket, 0.03, greeks=None).par_spread.mean)
    roots = credit.implied_correlation(swap, basket, 0.03)
    assert min(abs(root.mean - correlation) for root in roots) < 2e-4


def test_with_no_implied_correlation_the_reach_is_told():
    swap = NthToDefault(1, 3, 0.2)
    with pytest.warns(UserWarning) as caught:
        assert credit.implied_correlation(swap, BASKET, 0.03) == ()
    told = [float(each) for each in re.findall(r"([\d.]+) bp", str(caught[0].message))]
    # With unequal recoveries, the lowest spread comes a little before the highest correlation.
    scan = [replace(BASKET, correlation=x) for x in (0, *np.linspace(0.9, 0.999, 34))]
    spreads = [price(swap, each, 0.03, greeks=None).par_spread.mean * 1e4 for each in scan]
    assert told == pytest.approx([min(spreads), max(spreads)], rel=2e-4)


def test_a_large_heat_map_brings_sectors_together():
    sector = np.arange(24) % 3
    matrix = np.where(sector[:, None] == sector, 0.5, 0.3) + 0.5 * np.eye(24)
    basket = Basket([0.01] * 24, 0.4, matrix, names=range(24))
    greek = np.outer(np.arange(1, 25), np.arange(1, 25)) * (1 - np.eye(24))
    result = price(CDS(1, 0.01, name="0"), basket, 0.0)
    axes = credit.plot_correlation(replace(result, greeks={"correlation": Estimate(greek)})).axes[0]
    order = [int(label.get_text()) for label in axes.get_yticklabels()]
    assert order == [*range(23, -1, -3), *range(22, -1, -3), *range(21, -1, -3)]
    assert axes.images[0].get_array()[0, 1] == pytest.approx(0.01 * greek[23, 20])


def test_control_characters_in_names_stay_text(tmp_path):
    basket = Basket([0.01, 0.02], 0.4, 0.3, names=["A\x07\r\n", "\t=B\ud800"])
    result = price(NthToDefault(1, 1, 0.01), basket, 0.0)
    credit.plot_correlation(result, tmp_path / "map.svg")
    ElementTree.parse(tmp_path / "map.svg")
    result.to_csv(tmp_path / "rows.csv")
    for text in ((tmp_path / "rows.csv").read_text(), result._repr_html_()):
        assert r"A\x07\r\n" in text and text.replace("\n", "").isprintable()
