"""A book of swaps, tranches and CDS on 125 names, with all its Greeks, at two sizes."""

from datetime import date, timedelta

import numpy as np
import pytest

import credit

from .report import Figure
from .timing import seconds

TODAY = date(2026, 3, 2)
NAMES = [f"N{number}" for number in range(125)]
POINTS = (0, 0.03, 0.07, 0.1, 0.15, 0.3)
MATURITIES = (date(2028, 12, 20), date(2030, 12, 20), date(2032, 12, 20))
MIXES = {
    "standard": "Index tranches and CDS at standard coupons",
    "distinct": "Every trade at a spread of its own",
    "unlike": "Every index tranche at points of its own too",
}


def market():
    """Spreads at four tenors, and one factor with a loading for each name."""
    random = np.random.default_rng(0)
    spreads = np.exp(random.normal(-5, 0.6, (125, 1))) * [0.7, 1.0, 1.15, 1.25]
    loadings = random.uniform(0.4, 0.7, (125, 1))
    tenors = ["3Y", "5Y", "7Y", "10Y"]
    return credit.Basket.from_spreads(spreads, names=NAMES, tenors=tenors, loadings=loadings)


def trades(count, mix):
    """Of every ten: three index tranches, a bespoke one, three swaps and three CDS.

    `mix` is a key of `MIXES`. In the last, no tranche or swap shares a run with another.
    """
    random, book = np.random.default_rng(1), []
    for number in range(count):
        terms = {
            "maturity": MATURITIES[number % 3],
            "trade_date": TODAY - timedelta(int(random.integers(10, 700))),
            "notional": 1e6 * random.integers(1, 20),
            "side": ("buyer", "seller")[random.integers(2)],
        }
        own, names = random.uniform(0.005, 0.03), random.permutation(NAMES).tolist()
        coupon, layer, kind = 0.01 if mix == "standard" else own, number // 10 % 5, number % 10
        if kind < 3:
            points = np.array(POINTS[layer : layer + 2]) * (0.98 + own if mix == "unlike" else 1)
            book.append(credit.Tranche(*points, spread=coupon, **terms))
        elif kind == 3:
            weights = dict.fromkeys(names[:80], 1.0)
            book.append(credit.Tranche(0.04, 0.08, spread=own, weights=weights, **terms))
        elif kind < 7:
            book.append(credit.NthToDefault(kind - 3, spread=own, names=names[:8], **terms))
        else:
            book.append(credit.CDS(spread=coupon, name=names[0], **terms))
    return book


@pytest.mark.parametrize("mix", MIXES)
def test_book(mix, report):
    basket, small, large = market(), trades(100, mix), trades(1000, mix)
    found = {}

    def together(book):
        found["net"] = credit.price_book(book, basket, 0.03, valuation_date=TODAY).greeks

    def one_by_one():
        found["each"] = [credit.price(each, basket, 0.03, valuation_date=TODAY) for each in small]

    together(small[:10])
    # The small book runs before and after the large one, so that a drift in speed cancels.
    before, at_size, after = (seconds(lambda b=b: together(b)) for b in (small, large, small))
    hundred, alone = (before + after) / 2, seconds(one_by_one)
    for key, net in found["net"].items():
        total = sum(each.greeks[key].mean for each in found["each"])
        np.testing.assert_allclose(net.mean, total, atol=1e-9 * np.abs(total).max())
    report.add(
        "A book on 125 names",
        MIXES[mix],
        {
            "100 trades": Figure(hundred, "s"),
            "1,000 trades": Figure(at_size, "s"),
            "1,000 over 100": Figure(at_size / hundred),
            "100 one by one, over the book": Figure(alone / hundred),
        },
    )
