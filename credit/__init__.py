"""Basket default swaps and tranches: prices, Greeks and hedges, each with its error."""

import importlib as _importlib
import typing as _typing

__all__ = [
    "Basket",
    "Book",
    "CDS",
    "DiscountCurve",
    "InputError",
    "NthToDefault",
    "Quotes",
    "Result",
    "Risk",
    "Tranche",
    "Workings",
    "calibrate",
    "implied_correlation",
    "load",
    "plot_correlation",
    "price",
    "price_book",
    "price_ranks",
    "read_correlation",
    "read_degrees_of_freedom",
    "read_discount",
    "read_holidays",
    "read_quotes",
    "read_trades",
    "read_tranches",
    "risk",
    "save",
    "scenario",
    "workings",
]

if _typing.TYPE_CHECKING:
    from credit._errors import InputError
    from credit._files.correlation import read_correlation, read_degrees_of_freedom
    from credit._files.curves import read_discount
    from credit._files.holidays import read_holidays
    from credit._files.quotes import Quotes, read_quotes
    from credit._files.saved import load, save
    from credit._files.trades import read_trades
    from credit._files.tranche_quotes import read_tranches
    from credit._model.basket import Basket
    from credit._model.contracts import CDS, NthToDefault, Tranche
    from credit._model.discount import DiscountCurve
    from credit._pricing.book import price_book
    from credit._pricing.hedging import risk
    from credit._pricing.implied import implied_correlation
    from credit._pricing.pricer import price, price_ranks
    from credit._pricing.scenarios import scenario
    from credit._pricing.skew.calibration import calibrate
    from credit._pricing.workings import workings
    from credit._report.book import Book
    from credit._report.heat_map import plot_correlation
    from credit._report.result import Result, Risk
    from credit._report.workings import Workings
else:
    # Each name is imported on first use, so that `credit --help` does not wait for NumPy.
    _HOMES = {
        "_errors": ["InputError"],
        "_files.correlation": ["read_correlation", "read_degrees_of_freedom"],
        "_files.curves": ["read_discount"],
        "_files.holidays": ["read_holidays"],
        "_files.quotes": ["Quotes", "read_quotes"],
        "_files.saved": ["save", "load"],
        "_files.trades": ["read_trades"],
        "_files.tranche_quotes": ["read_tranches"],
        "_model.basket": ["Basket"],
        "_model.contracts": ["CDS", "NthToDefault", "Tranche"],
        "_model.discount": ["DiscountCurve"],
        "_pricing.book": ["price_book"],
        "_report.book": ["Book"],
        "_pricing.scenarios": ["scenario"],
        "_pricing.skew.calibration": ["calibrate"],
        "_pricing.hedging": ["risk"],
        "_pricing.implied": ["implied_correlation"],
        "_pricing.pricer": ["price", "price_ranks"],
        "_report.result": ["Result", "Risk"],
        "_pricing.workings": ["workings"],
        "_report.workings": ["Workings"],
        "_report.heat_map": ["plot_correlation"],
    }

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(_importlib.import_module(f"credit.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module 'credit' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
