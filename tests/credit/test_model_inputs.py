"""Every way to write a basket gives the same basket, and bad input names its entry."""

import dataclasses
import pickle
import tracemalloc
from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest

from credit import CDS, Basket, DiscountCurve, InputError, NthToDefault, price, price_ranks, risk
from credit._model.dates import tenor_label, tenor_years

NAN = float("nan")
TODAY = date(2026, 3, 2)
SWAP = NthToDefault(1, 5.0, 0.01)
DATED = NthToDefault(1, "5Y", 0.01, trade_date=TODAY)
PAIR = Basket({"A": 0.01, "B": 0.02}, 0.4, 0.3)
MATRIX = np.array([[1, 0.2, 0.3], [0.2, 1, 0.4], [0.3, 0.4, 1]])


@pytest.mark.parametrize(
    ("spellings", "label", "years"),
    [
        (["5Y", "5y", " 5 years ", "5yr", "5 Yrs", "5-year", "60M", "5", 5, np.int64(5)], "5Y", 5),
        (["6M", "6 months", "6mo", "6 mths", "0.5Y", "0,5y", ".5", 0.5], "6M", 0.5),
        (["1Y6M", "1y 6m", "18m", 1.5], "18M", 1.5),
        (["2W", "14 days", "2 weeks"], "14D", 14 / 365),
        ([0.123, "0.123Y"], "0.123Y", 0.123),
    ],
)
def test_tenor_spellings(spellings, label, years):
    assert {tenor_label(each) for each in spellings} == {label}
    assert [tenor_years(each) for each in spellings] == pytest.approx([years] * len(spellings))


@pytest.mark.parametrize("text", ["", "Y", "5Q", "5Y extra", "-1Y", "0M", "101Y", "nan", "5Y5"])
def test_what_is_not_a_tenor(text):
    with pytest.raises(InputError, match="tenor"):
        tenor_years(text)


def test_mappings_frames_and_arrays_agree():
    table = np.array([[0.006, 0.01], [NAN, 0.02], [0.03, 0.025]])
    names, other = ["A", "B", "C"], ["C", "A", "B"]
    labelled = pd.DataFrame(MATRIX, names, names).loc[other, names[::-1]]
    recovery = {"C": 0.3, "unused": 0.9, "A": 0.1, "B": 0.2}
    nested = {"A": {5: 0.01, "12m": 0.006}, "B": {"5y": 0.02, "1Y": None}, "C": {1: 0.03, 5: 0.025}}
    for basket in (
        Basket.from_spreads(table, [0.1, 0.2, 0.3], MATRIX, names=names, tenors=[1, "5Y"]),
        Basket.from_spreads(nested, recovery, labelled.to_dict()),
        Basket.from_spreads(
            pd.DataFrame(table[:, ::-1], names, ["5Y", "1Y"]), pd.Series(recovery), labelled
        ),
    ):
        assert (basket.names, basket.tenors) == (("A", "B", "C"), ("1Y", "5Y"))
        np.testing.assert_array_equal(basket.spreads, table)
        np.testing.assert_array_equal(basket.recovery, [0.1, 0.2, 0.3])
        np.testing.assert_array_equal(basket.correlation_matrix, MATRIX)


def test_names_choose_from_labelled_data():
    labelled = pd.DataFrame(MATRIX, list("ABC"), list("ABC"))
    basket = Basket({"A": 0.01, "B": 0.02, "C": 0.03}, 0.4, labelled, names=["C", "A"])
    assert basket.hazard.tolist() == [0.03, 0.01]
    assert basket.correlation_matrix[0, 1] == 0.3


def test_a_name_keeps_its_next_hazard_where_it_has_none():
    basket = Basket([{"1Y": 0.01, "5Y": 0.02}, {"3Y": 0.03}, 0.04], 0.4, 0.0)
    used = [price(CDS(5, 0.01, name=name), basket, 0.0, greeks=None).hazard for name in "123"]
    assert np.nansum(used, axis=0).tolist() == [[0.01, 0.02, 0.02], [0.03] * 3, [0.04] * 3]


def test_loadings_give_their_matrix():
    basket = Basket([0.01] * 2, loadings=[[0.6, 0.3], [0.5, -0.2]])
    assert basket.correlation_matrix == pytest.approx(np.array([[1, 0.24], [0.24, 1]]))


def test_inputs_are_immutable_and_own_their_data():
    hazard, matrix = np.array([0.01, 0.02, 0.03]), MATRIX.copy()
    basket = Basket(hazard, 0.4, matrix)
    hazard[0] = matrix[0, 1] = 0.9
    assert (basket.hazard[0], basket.correlation[0, 1]) == (0.01, 0.2)
    for array in (basket.hazard, basket.recovery, basket.correlation, basket.correlation_matrix):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    curve = DiscountCurve([1], zero_rates=[0.01])
    for instance, name in ((basket, "hazard"), (SWAP, "nth"), (curve, "pillars")):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(instance, name, 1)


def test_inputs_can_be_copied_with_changes():
    basket = Basket.from_upfronts({"A": {"5Y": 0.02}, "B": {"3Y": 0.01}}, 0.01, 0.4, 0.3)
    changed = pickle.loads(pickle.dumps(dataclasses.replace(basket, correlation=0.5)))
    np.testing.assert_array_equal(changed.upfronts, [[NAN, 0.02], [0.01, NAN]])
    assert changed.correlation_matrix[0, 1] == 0.5
    for day in ("2026-03-02", datetime(2026, 3, 2, 9), np.datetime64(TODAY), pd.Timestamp(TODAY)):
        assert dataclasses.replace(DATED, trade_date=day) == DATED


def edited(row, column, value, both=True):
    matrix = MATRIX.copy()
    matrix[row, column] = value
    if both:
        matrix[column, row] = value
    return Basket([0.01] * 3, 0.4, matrix, names=list("ABC"))


def quoted(**curve):
    return Basket.from_spreads({"A": {"5Y": 0.01}, "B": curve}, 0.4, 0.3)


def zero_rates(pillars):
    return DiscountCurve(pillars, zero_rates=[0.01] * len(pillars))


REFUSALS = [
    (lambda: Basket([0.01, -0.02], 0.4, 0.3), r"hazard\[1\], of '2', is -0.02"),
    (lambda: Basket({"A": 0.01, "B": NAN}, 0.4, 0.3), "'B', is nan"),
    (lambda: Basket([{"1Y": 0.01, "2Y": -1}]), "2Y in the hazard of '1' is -1"),
    (lambda: Basket([0.01, "x"], 0.4, 0.3), "hazard must hold numbers"),
    (lambda: Basket([[0.01, 0.02]]), "tenors="),
    (lambda: Basket([]), "at least one name"),
    (lambda: Basket(), "exactly one of"),
    (lambda: Basket([0.01] * 2), "Give correlation="),
    (lambda: Basket([0.01] * 2, 0.4, 0.3, names=["A"]), "2 entries, but there are 1 names"),
    (lambda: Basket([0.01] * 2, 0.4, 0.3, names=["A", "A"]), "'A' appears more than once"),
    (lambda: Basket([0.01] * 2, [0.4] * 3, 0.3), r"recovery has shape \(3,\).* 2 names"),
    (lambda: Basket([0.01] * 2, [0.4, 40], 0.3), r"recovery\[1\], of '2', is 40"),
    (lambda: Basket([0.01] * 2, [NAN, 0.4], 0.3), r"recovery\[0\].* is nan"),
    (lambda: Basket({"A": 0.01}, {"a": 0.4}), "'A' is not in recovery, which has 'a'"),
    (lambda: Basket([0.01] * 2, 0.4, 30), "correlation is 30"),
    (lambda: Basket([0.01] * 2, 0.4, NAN), "correlation is nan"),
    (lambda: Basket([0.01] * 2, 0.4, MATRIX), r"shape \(3, 3\), but there are 2 names"),
    (lambda: Basket([0.01] * 2, 0.4, 0.3, 2), "degrees_of_freedom must be above 2"),
    (lambda: Basket([0.01] * 2, loadings=[0.5, 1.2]), "loadings of '2' is 1.44"),
    (lambda: Basket([0.01] * 2, 0.4, 0.3, loadings=[0.5, 0.5]), "not both"),
    (lambda: edited(0, 2, 1.3), r"correlation\[0, 2\], of 'A' with 'C', is 1.3"),
    (lambda: edited(1, 2, NAN), "'B' with 'C', is nan"),
    (lambda: edited(1, 1, 0.9), "'B' with 'B', is 0.9; the diagonal must be 1"),
    (lambda: edited(0, 1, 0.25, both=False), "is 0.2 but .*'A' with 'B', is 0.25.*symmetric"),
    (lambda: quoted(**{"5Y": 120}), "5Y in the spreads of 'B' is 120.*100 bp is 0.01"),
    (lambda: quoted(**{"1Y": NAN, "5Y": 0.01}), "1Y in the spreads of 'B' is nan"),
    (
        lambda: quoted(**{"5Y": 0.01, "60M": 0.02}),
        "5Y appears more than once in the spreads of 'B'",
    ),
    (lambda: quoted(soon=0.01), "spreads of 'B': 'soon' is not a tenor"),
    (lambda: quoted(**{"2030-06-20": 0.01}), "mixes dates and tenors"),
    (lambda: quoted(), "'B' has no spreads"),
    (lambda: Basket.from_spreads([0.01]), "need tenors"),
    (lambda: Basket.from_spreads({"A": {5: 0.01}}, 1.0), "below 1"),
    (lambda: Basket.from_upfronts({"A": {5: 0.01}}, 100), "coupon of 'A' is 100"),
    (lambda: NthToDefault(0, 5, 0.01), "nth must be a whole number of at least 1"),
    (lambda: NthToDefault(1.5, 5, 0.01), "nth must be a whole number"),
    (lambda: NthToDefault(1, -5, 0.01), "maturity: .* above 0"),
    (lambda: NthToDefault(1, 5, 100), "spread is 100"),
    (lambda: NthToDefault(1, 0.5, [0.01, NAN]), r"spread\[1\] is nan"),
    (lambda: NthToDefault(1, 5, [0.01] * 19), "20 premium dates"),
    (lambda: NthToDefault(1, 5, 0.01, accrued="no"), "True or False"),
    (lambda: NthToDefault(1, 5, 0.01, notional=-1), "side="),
    (lambda: NthToDefault(1, 5, 0.01, side="long"), "'buyer', 'seller'"),
    (lambda: NthToDefault(1, date(2030, 6, 20), 0.01), "needs a trade_date"),
    (lambda: NthToDefault(1, 5, 0.01, holidays=[TODAY]), "only to a swap with a trade_date"),
    (lambda: NthToDefault(2, 5, 0.01, defaulted=["A", "B"]), "already triggered"),
    (lambda: CDS("7M", 0.01, trade_date=TODAY), "multiple of 3 months"),
    (lambda: CDS(5, 0.01, 5, trade_date=TODAY), "frequency must be 1, 2, 3, 4, 6 or 12"),
    (lambda: CDS(5, 0.01, trade_date="2/3/2026"), "trade_date must be"),
    (lambda: CDS(TODAY, 0.01, trade_date=TODAY), "not after"),
    (lambda: DiscountCurve([1, 2], zero_rates=[0.01]), "2 pillars"),
    (lambda: DiscountCurve([1, 2], zero_rates=[0.01, 3]), "at 2Y is 3.*3% is 0.03"),
    (lambda: DiscountCurve([1], discount_factors=[0]), "at 1Y is 0"),
    (lambda: DiscountCurve([1]), "either"),
    (lambda: price(SWAP, PAIR, DiscountCurve([1], discount_factors=[97])), "such as 0.97"),
    (lambda: price(SWAP, PAIR, zero_rates([1, "12M"])), "coincide"),
    (lambda: price(DATED, PAIR, zero_rates([TODAY])), "2026-03-02 is not after"),
    (lambda: price(SWAP, PAIR, 3), "3% is 0.03"),
    (lambda: price(SWAP, PAIR, NAN), "discount.* is nan"),
    (lambda: price(PAIR, SWAP, 0.03), "Basket second"),
    (lambda: price(NthToDefault(3, 5, 0.01), PAIR, 0.03), "nth is 3, but with 2 names"),
    (
        lambda: price(NthToDefault(2, 5, 0.01, defaulted="Z"), PAIR, 0.03),
        "'Z' is not in the basket",
    ),
    (lambda: price(CDS(5, 0.01), PAIR, 0.03), "name="),
    (lambda: price(DATED, quoted(**{"1M": 0.01}), 0.03), "tenor 1M: .*multiple of 3"),
    (lambda: price(DATED, PAIR, 0.03, valuation_date="2026-01-01"), "before the trade_date"),
    (lambda: price(DATED, PAIR, 0.03, valuation_date="2031-01-01"), "2030-12-20 is not after"),
    (lambda: price(SWAP, PAIR, 0.03, valuation_date=TODAY), "needs a swap with a trade_date"),
    (lambda: price(SWAP, PAIR, 0.03, estimator="best"), "'integrated', 'conditional'"),
    (lambda: price(SWAP, PAIR, 0.03, greeks=True), "greeks must be one of"),
    (lambda: price(SWAP, PAIR, 0.03, paths=10), "10 paths cannot fill 20 bins"),
    (lambda: price(SWAP, PAIR, 0.03, bins=1), "bins must be .* at least 2"),
    (lambda: price(SWAP, PAIR, 0.03, seed=-1), "seed must be"),
    (lambda: price(SWAP, PAIR, 0.03, seed=2**64), "seed must be below"),
    (lambda: price(SWAP, PAIR, 0.03, bins=300, time_limit=1), "bins=256 or fewer"),
    (lambda: price(SWAP, PAIR, 0.03, paths=1e12), "1,000,000,000,000 paths, and the limit"),
    (lambda: price(SWAP, PAIR, 0.03, target_error=0), "target_error must be above 0"),
    (lambda: price_ranks(SWAP, PAIR, 0.03, ranks=[1, 3]), "nth is 3"),
    (lambda: risk(SWAP, PAIR, 0.03, greeks=None), "needs Greeks"),
]


@pytest.mark.parametrize(("build", "message"), REFUSALS, ids=[text for _, text in REFUSALS])
def test_bad_input_names_its_entry(build, message):
    with pytest.raises(InputError, match=message):
        build()


MANY = np.broadcast_to(0.01, 10**9)


@pytest.mark.parametrize(
    "build",
    [
        lambda: Basket(MANY, 0.4, 0.3),
        lambda: Basket(MANY[:2001], 0.4, 0.3),
        lambda: Basket(0.01, 0.4, 0.3, names=range(10**9)),
        lambda: Basket([MANY], tenors=MANY),
        lambda: NthToDefault(1, 1e9, 0.01),
        lambda: NthToDefault(1, 5, 0.01, frequency=10**9),
        lambda: NthToDefault(1, date(2290, 1, 1), 0.01, trade_date=TODAY),
        lambda: DiscountCurve(MANY, zero_rates=MANY),
        lambda: price_ranks(SWAP, Basket(MANY[:200], 0.4, 0.3), 0.03, greeks="adjoint"),
    ],
)
def test_limits_are_refused_before_allocating(build):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="limit"):
            build()
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()
