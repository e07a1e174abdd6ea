"""`State`: what a function could read at one moment, to tell later whether that has changed.

No object is copied. A State keeps a reference to whatever each variable, attribute and container
held, so identity tests such as `kind is Kind.CALL` keep their meaning.
"""

from __future__ import annotations

import types
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._core.operands import is_writable
from . import places
from .places import Contents, same
from .reach import ATOMS, Place, Reach
from .source import traps_floating_point

_LABELS = (int, np.integer, str, type, np.dtype, types.NoneType)


class State(Reach):
    """Take one with `State([f])` before calling `f`, and ask it afterwards what has changed."""

    def changes(self) -> list[tuple[Place, Contents]]:
        """The places that hold something else now, each with what that is."""
        found = ((place, place.kind.read(place.owner)) for place in self.places)
        return [(place, now) for place, now in found if not same(place.held, now)]

    @property
    def is_restorable(self) -> bool:
        """Whether `restore` can undo any change at all."""
        return self.is_complete and all(place.kind.write for place in self.places)

    @property
    def traps_floating_point(self) -> bool:
        return traps_floating_point(self.names)

    def forget_workspace(self) -> None:
        """Count the large arrays that the function itself has written as state that is unseen."""
        written = {id(place) for place, _ in self.changes() if place.kind is places.CHECKSUM}
        self.places = [place for place in self.places if id(place) not in written]
        self.is_complete &= not written

    def rewind(self) -> None:
        """`restore`, without the cost of reading what could not be put back in any case."""
        writable = (place for place in self.places if place.kind.write)
        _write((each, each.held) for each in writable if not _holds(each, each.held))

    def restore(self) -> bool:
        """Put back what has changed, and say whether all of that could be put back."""
        changes = self.changes()
        _write((place, place.held) for place, _ in changes)
        return all(place.kind.write for place, _ in changes)

    @contextmanager
    def restored(self) -> Iterator[bool]:
        """`restore` for the length of a `with` block, and then undo all that happened in it."""
        present = [(each, each.kind.read(each.owner)) for each in self.places if each.kind.write]
        try:
            yield self.restore()
        finally:
            _write(pair for pair in present if not _holds(*pair))

    def has_drawn(self) -> bool:
        """Whether a random generator has advanced."""
        generators = (place for place in self.places if place.kind is places.RANDOM)
        return any(place.kind.read(place.owner) != place.held for place in generators)

    def holds_new_numbers(self, *, in_additions: bool = True) -> bool:
        """Whether anything has been stored that is more than a counter or a label.

        Unless `in_additions`, it passes over containers that have grown, as logs and caches do.
        """
        for place, now in self.changes():
            if len(now) > len(place.held) and not in_additions:
                continue
            if type(now) is tuple:
                known = set(map(id, place.held))
                if not all(id(each) in known or _is_label(each) for each in now):
                    return True
            elif place.kind is places.PICKLE or getattr(place.owner, "dtype", None) == np.float64:
                return True
        return False

    def fingerprint(self) -> Hashable | None:
        """Equal for two States only if they hold the same values in the same arrangement.

        It is None where something could not be seen.
        """
        if not self.is_complete or self.actives:
            return None
        numbers = {key: number for number, key in enumerate(self.seen)}

        def token(value: Any) -> object:
            if type(value) in ATOMS:
                return type(value), repr(value)
            return numbers.get(id(value), _Identity(value))

        def outline(value: Any) -> object:
            kind = type(value)
            if isinstance(value, np.ndarray):
                is_watched = is_writable(value) or value.dtype.hasobject
                return value.shape, value.dtype, None if is_watched else places.checksum(value)
            if isinstance(value, tuple):
                return kind, *map(token, value)
            if kind in (dict, list, set, types.CellType, types.MethodType):
                return kind
            # Equal dataclasses may share a recording. Anything else must be the very same object.
            return kind if hasattr(kind, "__dataclass_fields__") else _Identity(value)

        held = (place.held for place in self.places)
        return (
            *map(outline, self.seen.values()),
            *(each if type(each) is bytes else tuple(map(token, each)) for each in held),
        )


class _Identity:
    """Equal only for the same object, which it keeps alive so that its id is not reused."""

    def __init__(self, value: object) -> None:
        self._value = value

    def __hash__(self) -> int:
        return id(self._value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and other._value is self._value


def _holds(place: Place, contents: Contents) -> bool:
    return same(contents, place.kind.read(place.owner))


def _write(changes: Iterable[tuple[Place, Contents]]) -> None:
    for place, contents in changes:
        if place.kind.write is not None:
            place.kind.write(place.owner, contents)


def _is_label(value: Any) -> bool:
    if type(value) is tuple:
        return all(map(_is_label, value))
    return isinstance(value, _LABELS) and type(value) is not bool
