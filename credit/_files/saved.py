"""Results as versioned JSON, with the inputs and settings that repeat the run."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from datetime import date
from os import PathLike
from typing import Any

import numpy as np

from credit._atomic import write_whole
from credit._errors import InputError
from credit._files.limits import MAX_UNPACKED_BYTES, read_bytes
from credit._files.text import decode
from credit._model.basket import Basket
from credit._model.contracts import CDS, NthToDefault, Tranche
from credit._model.discount import DiscountCurve
from credit._report.result import PRICE_UNITS, Check, Result, Risk, result_of
from tape import Estimate

FORMAT_VERSION = 1
_SWAPS = {"NthToDefault": NthToDefault, "Tranche": Tranche, "CDS": CDS}
_AS_THEY_ARE = ("estimator", "sampler", "paths", "stopped_by")


def save(result: Result | Risk, path: str | PathLike[str]) -> None:
    """Write a `Result` or a `Risk` as JSON, with its inputs, seed and settings.

    A failed or interrupted write leaves the old file whole.
    """
    if not isinstance(result, Result | Risk):
        raise InputError(f"save takes a Result or a Risk first, not {type(result).__name__}.")
    write_whole(path, to_json(to_document(result)).encode())


def load(path: str | PathLike[str]) -> Result | Risk:
    """Open what `save` or the command wrote: a `Risk` if it holds one, and else a `Result`.

    `price(r.swap, r.basket, r.discount, **r.settings)` repeats a loaded result. Its Estimates
    keep their errors and intervals but not their bins, so sum them only after such a repeat.
    """
    return from_document(read_document(path), str(path))


def to_document(subject: Result | Risk) -> dict[str, Any]:
    """The content of the JSON, still holding Estimates and arrays."""
    result = result_of(subject)
    document = {"format_version": FORMAT_VERSION, "names": result.names, "tenors": result.tenors}
    document |= _figures(result)
    if isinstance(subject, Risk):
        figures = {key: getattr(subject, key) for key in ("tenors", "hedge_coupon", *Risk.units)}
        document["risk"] = figures | {"units": Risk.units}
    if result.check is not None:
        document["check"] = _arguments(result.check) | {"result": _figures(result.check.result)}
    return document | {
        "swap": {"type": type(result.swap).__name__, **_arguments(result.swap)},
        "basket": result.basket,
        "discount": result.discount,
    }


def to_json(document: Mapping[str, Any]) -> str:
    """Strict JSON in ASCII, with one top-level entry a line."""
    entries = {**document, "interval_freedom": dict(_freedoms(document, ""))}
    lines = (
        f"  {json.dumps(key)}: {json.dumps(_plain(value), allow_nan=False)}"
        for key, value in entries.items()
    )
    return "{\n" + ",\n".join(lines) + "\n}\n"


def read_document(path: str | PathLike[str]) -> dict[str, Any]:
    text, _ = decode(read_bytes(path, MAX_UNPACKED_BYTES), str(path), None)
    try:
        # An integer too long for a float becomes infinite, as 1e400 does, and is refused below.
        document = json.loads(text, parse_int=lambda n: int(n) if len(n) < 300 else float(n))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not JSON, or is cut short: {error}.") from None
    version = document.get("format_version") if isinstance(document, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{path} is not a saved result: it has no format_version.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade tape-credit."
        )
    _check_finite(document, f"{path}: ")
    return document


def _check_finite(entries: dict[str, Any], place: str) -> None:
    """Name the key of a number that is too large. What `save` writes has none."""
    waiting: list[tuple[str, Any]] = list(entries.items())
    while waiting:
        key, value = waiting.pop()
        if isinstance(value, dict):
            waiting += [(f"{key}.{inner}", each) for inner, each in value.items()]
        elif isinstance(value, list) and math.inf not in value and -math.inf not in value:
            waiting += [(key, each) for each in value if isinstance(each, list | dict)]
        elif isinstance(value, list) or value in (math.inf, -math.inf):
            raise InputError(f"{place}{key:.80} holds a number that is too large.")


def from_document(document: Mapping[str, Any], label: str) -> Result | Risk:
    try:
        return _Reader(document).subject()
    except KeyError as error:
        raise InputError(f"{label} is not a whole saved result: it lacks {error}.") from None
    except (TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(f"{label} is not a valid saved result: {error}") from None


def _figures(result: Result) -> dict[str, Any]:
    keys = ("maturity", *PRICE_UNITS, *_AS_THEY_ARE, "settings", "notes")
    return {key: getattr(result, key) for key in (*keys, "greeks", "hazard", "hazard_times")}


def _arguments(instance: Any) -> dict[str, Any]:
    return {each.name: getattr(instance, each.name) for each in fields(instance) if each.init}


def _plain(value: Any) -> Any:
    """In JSON's own types, with null for NaN."""
    if isinstance(value, Estimate):
        return {"mean": _plain(value.mean), "stderr": _plain(value.stderr)}
    if isinstance(value, np.ndarray):
        return value.tolist() if np.isfinite(value).all() else _plain(value.tolist())
    if is_dataclass(value):
        return _plain(_arguments(value))
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, np.generic):
        return value.item()
    return value.isoformat() if isinstance(value, date) else value


def _freedoms(value: Any, path: str) -> Iterator[tuple[str, float]]:
    """The degrees of freedom of each Estimate whose interval is Student's t and not normal."""
    if isinstance(value, Estimate):
        if math.isfinite(value.degrees_of_freedom):
            yield path[1:], value.degrees_of_freedom
    elif isinstance(value, Mapping | list):
        for key, each in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _freedoms(each, f"{path}.{key}")


class _Reader:
    def __init__(self, document: Mapping[str, Any]) -> None:
        self.document = document
        swap = dict(document["swap"])
        discount = document["discount"]
        self.inputs = {
            "swap": _SWAPS[swap.pop("type")](**swap),
            "basket": Basket(**document["basket"]),
            "discount": DiscountCurve(**discount) if isinstance(discount, dict) else discount,
        }

    def subject(self) -> Result | Risk:
        result = self.result(self.document, "", self.check())
        if "risk" not in self.document:
            return result
        unknown = dict.fromkeys(("mean", "stderr"), [None] * len(result.names))
        saved = {"hedge_coupon": None, "hedged_jump_to_default": unknown, **self.document["risk"]}
        coupon = (
            result.basket.coupon if saved["hedge_coupon"] is None else _array(saved["hedge_coupon"])
        )
        figures = self.estimates(saved, Risk.units, "risk.")
        return Risk(
            result=result,
            hedge_coupon=coupon,
            tenors=tuple(map(_date_or_same, saved["tenors"])),
            **figures,
        )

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
            **self.inputs,
            greeks=self.estimates(saved["greeks"], saved["greeks"], f"{path}greeks."),
            maturity=_date_or_same(saved["maturity"]),
            hazard=_array(saved["hazard"]),
            hazard_times=_array(saved["hazard_times"]),
            notes=tuple(saved["notes"]),
            settings={key: _date_or_same(each) for key, each in saved["settings"].items()},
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


def _array(values: Any) -> Any:
    return np.array(values, dtype=float)


def _date_or_same(value: Any) -> Any:
    return date.fromisoformat(value) if isinstance(value, str) and value[4:5] == "-" else value
