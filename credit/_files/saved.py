"""Results as versioned JSON, with the inputs and settings that repeat the run."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from os import PathLike
from typing import Any

import numpy as np

from credit._atomic import write_whole
from credit._errors import InputError
from credit._files.json_text import FORMAT_VERSION, arguments, read_document, to_json
from credit._model.basket import Basket
from credit._model.contracts import CDS, NthToDefault, Swap, Tranche
from credit._model.discount import DiscountCurve
from credit._pricing.skew.calibration import Calibration
from credit._report.book import Book, TradeGreeks
from credit._report.result import INDEX_UNITS, PRICE_UNITS, Check, Result, Risk, result_of
from credit._report.skew import Skew
from tape import Estimate

_SWAPS = {"NthToDefault": NthToDefault, "Tranche": Tranche, "CDS": CDS}
_AS_THEY_ARE = ("estimator", "sampler", "paths", "stopped_by")
_OF_A_SKEW = ("base_correlation", "expected_loss", "index_factor")
Saved = Result | Risk | Book | Skew


def save(result: Saved, path: str | PathLike[str]) -> None:
    """Write a `Result`, a `Risk`, a `Book` or a skew as JSON, with its inputs, seed and settings.

    A failed or interrupted write leaves the old file whole.
    """
    if not isinstance(result, Saved):
        kind = type(result).__name__
        raise InputError(f"save takes a Result, a Risk, a Book or a skew first, not {kind}.")
    write_whole(path, to_json(to_document(result)).encode())


def load(path: str | PathLike[str]) -> Any:
    """Open what `save` or the command wrote: a `Result`, a `Risk`, a `Book` or a skew.

    `price(r.swap, r.basket, r.discount, **r.settings)` repeats a loaded result. Its Estimates
    keep their errors and intervals but not their bins, so sum them only after such a repeat.
    """
    return from_document(read_document(path), str(path))


def to_document(subject: Saved) -> dict[str, Any]:
    """The content of the JSON, still holding Estimates and arrays."""
    if isinstance(subject, Skew):
        return {"format_version": FORMAT_VERSION, "type": "Skew", **_skew_entries(subject)}
    if isinstance(subject, Book):
        return {"format_version": FORMAT_VERSION, "type": "Book", **_book_entries(subject)}
    result = result_of(subject)
    document = {"format_version": FORMAT_VERSION, "names": result.names, "tenors": result.tenors}
    document |= _figures(result)
    if isinstance(subject, Risk):
        units = subject._all_units
        figures = {key: getattr(subject, key) for key in ("tenors", "hedge_coupon", *units)}
        document["risk"] = figures | {"units": units}
    if result.check is not None:
        document["check"] = arguments(result.check) | {"result": _figures(result.check.result)}
    return document | {"swap": _contract(result.swap), **_market(result)}


def _book_entries(book: Book) -> dict[str, Any]:
    """Each trade's Greeks are on its own names only, and without its matrix of pairs."""
    trades = []
    for label, result in zip(book.labels, book.results, strict=True):
        entry = {"label": label, "swap": _contract(result.swap), **_figures(result)}
        rows = np.flatnonzero(np.isfinite(result.hazard).any(axis=1))
        own = result.greeks.own if isinstance(result.greeks, TradeGreeks) else {}
        trades.append(entry | {"rows": rows, "greeks": own, "hazard": result.hazard[rows]})
    net = {
        key: getattr(book, key) for key in ("names", "tenors", "value", "greeks", "risk", "notes")
    }
    return net | {"settings": _settings(book.settings), "trades": trades, **_market(book)}


def _skew_entries(skew: Skew) -> dict[str, Any]:
    keys = ("detachments", *_OF_A_SKEW, "arbitrage", "notes", "basket", "discount")
    return {"quotes": list(map(_contract, skew.quotes)), **{k: getattr(skew, k) for k in keys}}


def _market(subject: Result | Book) -> dict[str, Any]:
    entries = {"basket": subject.basket, "discount": subject.discount}
    skew = subject.settings.get("skew")
    return entries if skew is None else entries | {"skew": _skew_entries(skew)}


def _contract(swap: Swap) -> dict[str, Any]:
    return {"type": type(swap).__name__, **arguments(swap)}


def _settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A skew is written once, and those who use it say so."""
    return {key: True if key == "skew" else each for key, each in settings.items()}


def from_document(document: Mapping[str, Any], label: str) -> Saved:
    try:
        return _Reader(document).subject()
    except KeyError as error:
        raise InputError(f"{label} is not a whole saved result: it lacks {error}.") from None
    except (TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(f"{label} is not a valid saved result: {error}") from None


def _figures(result: Result) -> dict[str, Any]:
    keys = ("maturity", *PRICE_UNITS, *_AS_THEY_ARE, "settings", "notes")
    found = {key: getattr(result, key) for key in (*keys, "greeks", "hazard", "hazard_times")}
    return found | {"settings": _settings(result.settings)}


class _Reader:
    def __init__(self, document: Mapping[str, Any]) -> None:
        self.document = document
        self.swap = None if "type" in document else _read_contract(document["swap"])
        self.market = _read_market(document)
        self.skew = self.read_skew(document["skew"], "skew.") if "skew" in document else None

    def subject(self) -> Saved:
        if self.document.get("type") == "Skew":
            return self.read_skew(self.document, "")
        if self.document.get("type") == "Book":
            return self.book()
        result = self.result(self.document, "", self.check())
        if "risk" not in self.document:
            return result
        unknown = dict.fromkeys(("mean", "stderr"), [None] * len(result.names))
        saved = {"hedge_coupon": None, "hedged_jump_to_default": unknown, **self.document["risk"]}
        coupon = (
            result.basket.coupon if saved["hedge_coupon"] is None else _array(saved["hedge_coupon"])
        )
        figures = self.estimates(saved, [*Risk.units, *(INDEX_UNITS.keys() & saved)], "risk.")
        return Risk(
            result=result,
            hedge_coupon=coupon,
            tenors=tuple(map(_date_or_same, saved["tenors"])),
            **figures,
        )

    def book(self) -> Book:
        saved, results = self.document, []
        count = len(self.market["basket"].names)
        for number, trade in enumerate(saved["trades"]):
            result, rows = self.result(trade, f"trades.{number}.", None), np.array(trade["rows"])
            hazard = np.full((count, result.hazard.shape[1]), np.nan)
            hazard[rows] = result.hazard
            greeks = TradeGreeks(result.greeks, rows, count) if result.greeks else {}
            results.append(replace(result, hazard=hazard, greeks=greeks))
        return Book(
            value=self.estimates(saved, ["value"], "")["value"],
            greeks=self.estimates(saved["greeks"], saved["greeks"], "greeks."),
            risk=self.estimates(saved["risk"], saved["risk"], "risk."),
            labels=tuple(trade["label"] for trade in saved["trades"]),
            results=tuple(results),
            tenors=saved["tenors"] and tuple(map(_date_or_same, saved["tenors"])),
            notes=tuple(saved["notes"]),
            settings=self.settings(saved["settings"]),
            **self.market,
        )

    def read_skew(self, saved: Mapping[str, Any], path: str) -> Skew:
        """Its figures are the saved ones. To price from it, the quotes are calibrated again."""
        market = _read_market(saved)
        model = Calibration(list(map(_read_contract, saved["quotes"])), **market, threads=None)
        words = {key: tuple(saved[key]) for key in ("detachments", "arbitrage", "notes")}
        figures: dict[str, Any] = self.estimates(saved, _OF_A_SKEW, path) | words | market
        return Skew(quotes=model.quotes, _model=model, **figures)

    def settings(self, saved: Mapping[str, Any]) -> dict[str, Any]:
        if "skew" in saved and self.skew is None:
            raise KeyError("skew")
        return {k: self.skew if k == "skew" else _date_or_same(each) for k, each in saved.items()}

    def check(self) -> Check | None:
        if (saved := self.document.get("check")) is None:
            return None
        distance = {key: _array(each)[()] for key, each in saved["distance"].items()}
        second = self.result(saved["result"], "check.result.", None)
        return Check(second, distance, saved["largest"], saved["threshold"])

    def result(self, saved: Mapping[str, Any], path: str, check: Check | None) -> Result:
        figures: dict[str, Any] = self.estimates(saved, PRICE_UNITS, path)
        return Result(
            **figures,
            **{key: saved[key] for key in _AS_THEY_ARE},
            **self.market,
            swap=self.swap or _read_contract(saved["swap"]),
            greeks=self.estimates(saved["greeks"], saved["greeks"], f"{path}greeks."),
            maturity=_date_or_same(saved["maturity"]),
            hazard=_array(saved["hazard"]),
            hazard_times=_array(saved["hazard_times"]),
            notes=tuple(saved["notes"]),
            settings=self.settings(saved["settings"]),
            check=check,
        )

    def estimates(self, saved: Mapping[str, Any], keys: Any, path: str) -> dict[str, Estimate]:
        freedom = self.document["interval_freedom"]
        return {
            key: Estimate(
                _array(saved[key]["mean"]),
                _array(saved[key]["stderr"]),
                freedom.get(path + key, math.inf),
            )
            for key in keys
        }


def _read_market(saved: Mapping[str, Any]) -> dict[str, Any]:
    discount = saved["discount"]
    return {
        "basket": Basket(**saved["basket"]),
        "discount": DiscountCurve(**discount) if isinstance(discount, dict) else discount,
    }


def _read_contract(saved: Mapping[str, Any]) -> Swap:
    terms = dict(saved)
    return _SWAPS[terms.pop("type")](**terms)


def _array(values: Any) -> Any:
    return np.array(values, dtype=float)


def _date_or_same(value: Any) -> Any:
    return date.fromisoformat(value) if isinstance(value, str) and value[4:5] == "-" else value
