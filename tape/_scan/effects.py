"""A scan's step is called once, so it must not remember anything from one call to the next."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn

import numpy as np

from .._checkpoints.state import State
from .._core.active import Active, plain
from .._core.errors import TapeError
from .loop import Recorded

# A generator that the step makes for itself leaves no trace, but a second recording differs.
_FRESH_RANDOMNESS = {"random", "default_rng", "RandomState", "Random", "SystemRandom", "urandom"}


class _WriteOnly:
    """Stands in for a counter or a log. It can be added to, and any other use of it is an error."""

    def __add__(self, other: object) -> _WriteOnly:
        return self if type(other) is int else self._refuse()

    def append(self, _: object) -> None:
        pass

    def _refuse(self, *_: object) -> NoReturn:
        raise _memory_error()

    __bool__ = __eq__ = __hash__ = __str__ = __repr__ = _refuse


def _memory_error() -> TapeError:
    return TapeError(
        "scan's step changes something outside it, such as a counter, an array or a random "
        "generator. The step is recorded once, so every step would see the same value. Keep that "
        "in the state, or pass its values among the xs."
    )


@contextmanager
def refusing_assignments(actives: list[Active]) -> Iterator[None]:
    """Raise if the step assigns to an Active from outside it.

    Work on outside values alone goes on the outer tape, where `+=` would take effect only once.
    """

    def stamps() -> list[tuple[int, int]]:
        versions = [getattr(getattr(each, "_storage", None), "version", 0) for each in actives]
        return [(n, 0 if n else each._node) for n, each in zip(versions, actives, strict=True)]

    before = stamps()
    yield
    if stamps() != before:
        raise _memory_error()


def refuse_memory(before: State, first: Recorded, record: Callable[[], Recorded]) -> None:
    """Raise unless the step only counted or logged its call, and a second recording is the same."""
    changes = before.changes()
    if not changes and before.is_complete and before.names.isdisjoint(_FRESH_RANDOMNESS):
        return
    logs = {
        id(place.owner)
        for place, now in changes
        if type(place.owner) is list and len(now) > len(place.held)
    }
    if any(isinstance(getattr(x, "__self__", x), Iterator) for x in before.seen.values()):
        raise _memory_error()
    after = State(before.roots, thorough=False)
    with after.restored():
        for place, now in changes:
            if id(place.owner) in logs:
                continue
            if isinstance(now, bytes) or place.kind.write is None or len(now) < len(place.held):
                raise _memory_error()
            held = place.held if len(place.held) == len(now) else [None] * len(now)
            pairs = list(zip(held, now, strict=True))
            if len(place.held) == len(now) and any(
                a is not b and type(b) is not int for a, b in pairs
            ):
                raise _memory_error()
            place.kind.write(
                place.owner,
                tuple(_WriteOnly() if a is not b and type(b) is int else b for a, b in pairs),
            )
        for place in after.places if logs else ():
            now = place.kind.read(place.owner)
            if place.kind.write and isinstance(now, tuple) and not logs.isdisjoint(map(id, now)):
                place.kind.write(
                    place.owner, tuple(_WriteOnly() if id(x) in logs else x for x in now)
                )
        try:
            second = record()
        except Exception as error:
            raise _memory_error() from error
    pairs = list(zip(first.operands, second.operands, strict=False))
    if first.body is not second.body or not all(
        np.array_equal(plain(a), plain(b), equal_nan=True) for a, b in pairs
    ):
        raise _memory_error()
