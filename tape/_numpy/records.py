"""Dataclasses and named tuples of parameters, as the nested dicts that a tape works with.

`split` parts a value into its numbers and a skeleton, which is a copy with `...` in their places.
`join` puts other numbers into a skeleton. A value with no record in it is its own numbers.
"""

from __future__ import annotations

import copy
import dataclasses
import functools
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.active import Active, ActiveArray, ActiveFloat, plain
from .._core.errors import TapeError
from .._core.trees import leaves
from .complex import Complex, full_parts, is_complex, pair

# Whether a value counts as a number, given the annotation of the field that it is in.
IsNumber = Callable[[Any, str], bool]
_NUMBERS = frozenset({float, int, np.float64, ActiveFloat, ActiveArray})
_COMPLEX = "complex"  # in a skeleton, where a pair of parts goes


def _kind(value: Any) -> str:
    """NumPy's letter for the kind of a number or an array."""
    if isinstance(value, Active | Complex):
        return value.dtype.kind
    is_array = hasattr(value, "__array__") and not isinstance(value, type)
    return (
        np.asarray(value).dtype.kind
        if is_array or isinstance(value, float | int | complex)
        else "O"
    )


def is_float(value: Any, annotation: str = "") -> bool:
    return type(value) is float or _kind(value) == "f"


def is_parameter(value: Any, annotation: str) -> bool:
    """`spot: float = 100` has a Greek, and `steps: int = 100` has none."""
    if type(value) is int:
        return "float" in annotation or not re.search(r"\bint\b", annotation)
    return is_float(value)


def is_any_number(value: Any, annotation: str = "") -> bool:
    return _kind(value) in "biuf"


def is_dataclass(value: Any) -> bool:
    return hasattr(type(value), "__dataclass_fields__")


def is_named_tuple(value: Any) -> bool:
    return isinstance(value, tuple) and hasattr(value, "_fields")


def _entries(value: Any) -> dict[Any, Any] | None:
    """What a record or a container holds, by name or position."""
    if is_dataclass(value):
        names = (each.name for each in dataclasses.fields(value) if hasattr(value, each.name))
        return {name: getattr(value, name) for name in names} | getattr(value, "__dict__", {})
    if is_named_tuple(value):
        return dict(zip(value._fields, value, strict=True))
    if isinstance(value, tuple | list):
        return dict(enumerate(value))
    return dict(value) if isinstance(value, dict) else None


def _with_entries(model: Any, entries: dict[Any, Any]) -> Any:
    """A value of the model's type. No code of the user's runs, so none can reject the entries."""
    if is_dataclass(model):
        made = object.__new__(type(model))
        for name, entry in entries.items():
            object.__setattr__(made, name, entry)
        return made
    if isinstance(model, dict):
        made = copy.copy(model)
        made.update(entries)
        return made
    return (
        list(entries.values())
        if type(model) is list
        else tuple.__new__(type(model), entries.values())
    )


def _annotation(record: Any, name: str) -> str:
    if is_dataclass(record):
        field = record.__dataclass_fields__.get(name)
        return str(field.type) if field else ""
    return str(getattr(type(record), "__annotations__", {}).get(name, "int"))


def _derived(record: Any) -> set[str]:
    """The attributes of a dataclass that are no arguments of its constructor."""
    if not is_dataclass(record):
        return set()
    given = {each.name for each in dataclasses.fields(record) if each.init}
    return set(_entries(record) or ()) - given


@dataclasses.dataclass(frozen=True)
class Splitter:
    """A policy for `split`.

    opens: whether to take apart a named tuple that holds only numbers, and so could stay whole.
    takes_derived: whether attributes that `__post_init__` sets are numbers in their own right.
    """

    is_number: IsNumber
    opens: Callable[[Any], bool] = lambda _: False
    takes_derived: bool = True
    takes_complex: bool = False

    def split(self, value: Any) -> tuple[Any, Any]:
        """The skeleton and the numbers. Outside a record, everything counts as a number."""
        if type(value) in _NUMBERS or (type(value) is np.ndarray and not self.takes_complex):
            return ..., value
        if self.takes_complex and not isinstance(value, list | tuple) and is_complex(value):
            return _COMPLEX, dict(zip(("real", "imag"), full_parts(value), strict=True))
        if is_dataclass(value) or (is_named_tuple(value) and self._must_open(value)):
            return self._split_record(value, "")
        if type(value) in (list, tuple, dict):
            held = value.values() if type(value) is dict else value
            if _NUMBERS.issuperset(map(type, held)):  # which a long list makes worth seeing at once
                return ..., value
        found = {key: self.split(entry) for key, entry in (_entries(value) or {}).items()}
        return _gathered(value, found)

    def _must_open(self, record: Any) -> bool:
        return self.opens(record) or not all(map(is_any_number, leaves(record)))

    def _split_record(self, value: Any, annotation: str) -> tuple[Any, Any]:
        """The numbers are None where there are none."""
        entries = _entries(value)
        if entries is None:
            if self.takes_complex and is_complex(value):
                return self.split(value)
            return (..., value) if self.is_number(value, annotation) else (value, None)
        is_record = is_dataclass(value) or is_named_tuple(value)
        skipped = set() if self.takes_derived else _derived(value)
        found = {
            key: (entry, None)
            if key in skipped
            else self._split_record(entry, _annotation(value, key) if is_record else annotation)
            for key, entry in entries.items()
        }
        if all(numbers is None for _, numbers in found.values()):
            return value, None
        return _gathered(value, found, is_record)


def _gathered(value: Any, found: dict[Any, Any], is_record: bool = False) -> tuple[Any, Any]:
    if not is_record and all(skeleton is ... for skeleton, _ in found.values()):
        return ..., value
    skeleton = _with_entries(value, {key: each for key, (each, _) in found.items()})
    return skeleton, {
        key: numbers for key, (each, numbers) in found.items() if each is ... or numbers is not None
    }


def join(skeleton: Any, numbers: Any, finish: Callable[[Any, Any], Any] | None = None) -> Any:
    """`finish(value, numbers)`, if given, amends each record and container as it is made."""
    if skeleton is ...:
        return numbers
    if skeleton is _COMPLEX:
        return pair(numbers["real"], numbers["imag"])
    entries = _entries(skeleton) or {}
    if numbers is None:
        return skeleton
    entries |= {key: join(entries[key], each, finish) for key, each in numbers.items()}
    made = _with_entries(skeleton, entries)
    return finish(made, numbers) if finish else made


def as_greeks(skeleton: Any, numbers: Any) -> Any:
    """What has no Greek is None, lest it be read as one."""

    def blanked(made: Any, own: Any) -> Any:
        entries = (_entries(made) or {}).items()
        return _with_entries(made, {key: each if key in own else None for key, each in entries})

    return None if numbers is None else join(skeleton, numbers, blanked)


def as_argument(skeleton: Any, numbers: Any, *, is_moved: bool = False) -> Any:
    """What a dataclass derives from its fields is worked out again, or their Greeks would miss it.

    Unless the numbers have moved since `split`, that must give the same values.
    """
    return join(skeleton, numbers, lambda made, _: _derived_again(made, is_moved))


def _derived_again(record: Any, is_moved: bool) -> Any:
    derived, kind = _derived(record), type(record)
    for name in list(derived):
        if isinstance(getattr(kind, name, None), functools.cached_property):
            derived.remove(name)
            del vars(record)[name]
    is_constructed = hasattr(kind, "__post_init__") or (
        derived and not kind.__dataclass_params__.init
    )
    if not is_constructed or all(isinstance(getattr(record, x), str | int | None) for x in derived):
        return record
    advice = "Make them properties, or build the object inside the function from a dict."
    intro = f"{kind.__name__} works out {sorted(derived)} from its fields, and"
    try:
        fresh = dataclasses.replace(record)
    except (TypeError, ValueError) as error:
        if is_moved:
            raise
        raise TapeError(f"{intro} cannot do so again on the tape. {advice} {error}") from error
    for name, before in (_entries(record) or {}).items():
        if not hasattr(fresh, name):
            object.__setattr__(fresh, name, before)
        elif not (is_moved or _agree(before, getattr(fresh, name))):
            raise TapeError(f"{intro} doing so again gives another {name}. {advice}")
    return fresh


def _agree(first: Any, second: Any) -> bool:
    ours, theirs = (
        [plain(x) for x in leaves(RESULTS.split(each)[1]) if is_any_number(x)]
        for each in (first, second)
    )
    return len(ours) == len(theirs) and all(
        np.shape(a) == np.shape(b) and np.allclose(a, b, 1e-9, 0.0, equal_nan=True)
        for a, b in zip(ours, theirs, strict=True)
    )


def numbers_like(
    skeleton: Any, numbers: Any, other: Any, what: str, *, is_state: bool = False
) -> Any:
    """The parts of `other` that stand where `numbers` were. A state must keep the rest as it is."""
    if skeleton is ...:
        return other
    if skeleton is _COMPLEX:
        return dict(zip(("real", "imag"), full_parts(other), strict=True))
    ours, theirs = _entries(skeleton) or {}, _entries(other) or {}
    if type(other) in (tuple, list) and len(other) == len(ours):
        theirs = dict(zip(ours, other, strict=True))
    if not theirs.keys() >= (numbers := numbers or {}).keys():
        raise ValueError(f"{what} must be a {type(skeleton).__name__} with {list(numbers)}.")
    for key in ours.keys() - numbers.keys() if is_state else ():
        if theirs.get(key) is not ours[key] and np.any(theirs.get(key) != ours[key]):
            raise TapeError(f"{what} has another {key}, but only numbers and arrays can change.")
    return {
        key: numbers_like(ours[key], each, theirs[key], what, is_state=is_state)
        for key, each in numbers.items()
    }


PARAMETERS = Splitter(is_parameter, takes_derived=False)
RESULTS = Splitter(is_any_number)
STATES = Splitter(is_any_number, takes_complex=True)
