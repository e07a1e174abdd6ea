"""Documents of Estimates, arrays and dataclasses as strict, versioned JSON, and back."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from datetime import date
from os import PathLike
from typing import Any

import numpy as np

from credit._errors import InputError
from credit._files.limits import MAX_UNPACKED_BYTES, read_bytes
from credit._files.text import decode
from tape import Estimate

FORMAT_VERSION = 1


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


def arguments(instance: Any) -> dict[str, Any]:
    return {each.name: getattr(instance, each.name) for each in fields(instance) if each.init}


def _plain(value: Any) -> Any:
    """In JSON's own types, with null for NaN."""
    if isinstance(value, Estimate):
        return {"mean": _plain(value.mean), "stderr": _plain(value.stderr)}
    if isinstance(value, np.ndarray):
        return value.tolist() if np.isfinite(value).all() else _plain(value.tolist())
    if is_dataclass(value):
        return _plain(arguments(value))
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
