"""Risk figures against changing the input, bootstrapping again and repricing."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from credit import (
    CDS,
    Basket,
    DiscountCurve,
    InputError,
    NthToDefault,
    implied_correlation,
    price,
    risk,
)

TERMS = {"trade_date": date(2026, 3, 2), "notional": 1e7}
SWAP = NthToDefault(2, "4Y", 0.01, side="seller", **TERMS)
CURVE = DiscountCurve(["1Y", "3Y", "7Y"], zero_rates=[0.02, 0.035, 0.03])
QUOTES = {
    "A": {"1Y": 0.006, "3Y": 0.009, "5Y": 0.012},
    "B": {"1Y": 0.05, "5Y": 0.035},
    "C": {"3Y": 0.02},
}
SPREADS = Basket.from_spreads(QUOTES, [0.4, 0.25, 0.5], 0.3)
UPFRONTS = replace(
    SPREADS, spreads=None, upfronts=SPREADS.spreads - 0.008, coupon=[0.01, 0.05, 0.01]
)


def value(basket, swap=SWAP, curve=CURVE):
    return price(swap, basket, curve, greeks=None).value.mean


def bumped(reprice, base, size):
    """The change in `reprice` for a rise of `size` in each entry, by central differences."""
    base, changes = np.asarray(base), np.zeros(np.shape(base))
    for index in map(tuple, np.argwhere(~np.isnan(base))):
        step = np.zeros(base.shape)
        step[index] = size / 10
        changes[index] = (reprice(base + step) - reprice(base - step)) * 5
    return changes


def assert_close(estimate, expected):
    assert estimate.mean == pytest.approx(expected, abs=2e-4 * np.abs(expected).max())


def test_cs01():
    expected = bumped(lambda x: value(replace(SPREADS, spreads=x)), SPREADS.spreads, 1e-4)
    assert_close(risk(SWAP, SPREADS, CURVE).cs01, expected)


@pytest.mark.parametrize("basket", [SPREADS, UPFRONTS], ids=["spreads", "upfronts"])
def test_recovery_rate_and_correlation_risk_at_fixed_quotes(basket):
    figures = risk(SWAP, basket, CURVE)
    recovery = bumped(lambda x: value(replace(basket, recovery=x)), basket.recovery, 0.01)
    assert_close(figures.recovery, recovery)
    rate = bumped(
        lambda x: value(basket, curve=replace(CURVE, zero_rates=x)), CURVE.zero_rates, 1e-4
    )
    assert_close(figures.rate, rate)
    parallel = bumped(lambda x: value(replace(basket, correlation=x[0])), [0.3], 0.01)[0]
    assert_close(figures.parallel_correlation, parallel)
    assert_close(figures.correlation.sum() / 2, parallel)
    assert_close(figures.correlation_by_name.sum() / 2, parallel)


@pytest.mark.parametrize("kind", ["spreads", "upfronts"])
def test_the_hedged_book_does_not_move_with_any_quote(kind):
    basket = SPREADS if kind == "spreads" else UPFRONTS
    quotes, notionals = getattr(basket, kind), risk(SWAP, basket, CURVE).hedge.mean
    hedges = [
        CDS(
            basket.tenors[k],
            quotes[i, k] if kind == "spreads" else basket.coupon[i],
            trade_date=SWAP.trade_date,
            notional=abs(notionals[i, k]),
            side="buyer" if notionals[i, k] > 0 else "seller",
            name=basket.names[i],
        )
        for i, k in np.argwhere(notionals)
    ]

    def moves(book):
        def total(x):
            return sum(value(replace(basket, **{kind: x}), swap) for swap in book)

        return np.abs(bumped(total, quotes, 1e-4)).max()

    assert moves([SWAP, *hedges]) < 2e-4 * moves([SWAP])


@pytest.mark.parametrize("tenors", [None, ["2Y", "5Y"]])
def test_hazards_count_as_quoted_at_their_par_spreads(tenors):
    hazard = np.array([[0.01, 0.02], [0.05, 0.03], [0.02, 0.02]])
    basket = Basket(hazard if tenors else hazard[:, 0], 0.4, 0.3, tenors=tenors)
    figures = risk(SWAP, basket, CURVE)
    spreads = {
        name: {
            tenor: price(CDS(tenor, 0, name=name, **TERMS), basket, CURVE).par_spread.mean
            for tenor in figures.tenors
        }
        for name in basket.names
    }
    expected = risk(SWAP, Basket.from_spreads(spreads, 0.4, 0.3), CURVE)
    for key in ("cs01", "hedge", "recovery", "rate"):
        assert_close(getattr(figures, key), getattr(expected, key).mean)


def test_cs01_is_in_par_spreads_even_for_upfronts():
    hazards = price(SWAP, UPFRONTS, CURVE).hazard + 0 * UPFRONTS.upfronts
    same_curves = replace(UPFRONTS, hazard=hazards, upfronts=None, coupon=None)
    assert_close(risk(SWAP, UPFRONTS, CURVE).cs01, risk(SWAP, same_curves, CURVE).cs01.mean)


@pytest.mark.parametrize(
    "swap", [SWAP, replace(SWAP, nth=3), replace(SWAP, nth=3, defaulted=["B"])]
)
def test_jump_to_default_of_a_later_rank(swap):
    after = [replace(swap, defaulted={*swap.defaulted, name}) for name in SPREADS.names]
    expected = [value(SPREADS, each) - value(SPREADS, swap) for each in after]
    jump = risk(swap, SPREADS, CURVE).jump_to_default
    assert np.all(np.abs(jump.mean - expected) <= 4.5 * jump.stderr + 10)
    assert jump.relative_error < 0.02


@pytest.mark.parametrize("accrued", [True, False])
def test_jump_to_default_of_a_first_rank_is_the_loss_less_what_is_owed(accrued):
    swap = NthToDefault(1, "5Y", 0.05, accrued=accrued, **TERMS)
    rebate = 1e7 * 0.05 * 71 / 360 * np.exp(-0.03 * 3 / 365)  # 22 December to 3 March, paid at T+3
    owed = accrued * 1e7 * 0.05 * 71.5 / 360
    expected = 1e7 * (1 - SPREADS.recovery) - owed + rebate - value(SPREADS, swap, 0.03)
    assert risk(swap, SPREADS, 0.03).jump_to_default.mean == pytest.approx(expected, abs=20)


def test_a_jump_that_no_path_saw_has_an_error():
    swap, basket = NthToDefault(4, 5, 0.01), Basket([0.002] * 4, 0.4, -1 / 3)
    jump = risk(swap, basket, 0.03, paths=2000).jump_to_default
    assert jump.mean.tolist() == [0] * 4
    assert jump.interval()[1] == pytest.approx(0.6 * 3 / 2000, rel=1e-3)


def test_risk_repeats_from_its_settings():
    first = risk(SWAP, SPREADS, CURVE, estimator="conditional", time_limit=0.05)
    again = risk(SWAP, SPREADS, CURVE, **first.result.settings)
    for key in first.units:
        assert getattr(again, key).mean == pytest.approx(getattr(first, key).mean, rel=1e-9)


def test_the_risk_of_a_cds_is_itself():
    figures = risk(CDS("5Y", 0.035, name="B", **TERMS), SPREADS, CURVE)
    assert figures.hedge.mean == pytest.approx(np.array([[0] * 3, [0, 0, -1e7], [0] * 3]), abs=1e-4)
    assert figures.jump_to_default.mean == pytest.approx([0, 0.75e7, 0], rel=1e-4)
    assert all(hasattr(getattr(figures, key), "stderr") for key in figures.units)


TEN = Basket([0.01] * 10, 0.4, 0.3)


def par_swap(nth, correlation):
    swap = NthToDefault(nth, 5, 0.01)
    result = price(swap, replace(TEN, correlation=correlation), 0.05, greeks=None)
    return replace(swap, spread=result.par_spread.mean)


@pytest.mark.parametrize(("nth", "correlation"), [(1, 0.0), (1, 0.42), (1, 0.98), (10, 0.7)])
def test_one_implied_correlation(nth, correlation):
    (found,) = implied_correlation(par_swap(nth, correlation), TEN, 0.05)
    assert found.mean == pytest.approx(correlation, abs=1e-5)


@pytest.mark.parametrize("correlation", [0.2, 0.42])  # the second is next to the peak
def test_two_implied_correlations(correlation):
    swap = par_swap(2, correlation)
    low, high = (each.mean for each in implied_correlation(swap, TEN, 0.05))
    assert low == pytest.approx(correlation, abs=1e-4)
    assert high > low + 1e-3
    assert par_swap(2, high).spread == pytest.approx(swap.spread, rel=1e-6)


def test_no_implied_correlation():
    with pytest.warns(UserWarning, match="Fair spreads run from"):
        assert implied_correlation(NthToDefault(2, 5, 0.02), TEN, 0.05) == ()
    with pytest.raises(InputError, match="depend on correlation"):
        implied_correlation(NthToDefault(1, 5, 0.02), Basket(0.01), 0.05)


def test_correlation_implied_by_an_upfront_with_its_error():
    swap = replace(SWAP, nth=1)
    upfront = -price(swap, SPREADS, CURVE).clean.mean / 1e7
    (found,) = implied_correlation(
        swap, SPREADS, CURVE, upfront=upfront, estimator="conditional", paths=20_000
    )
    assert abs(found.mean - 0.3) < 4.5 * found.stderr < 0.1
