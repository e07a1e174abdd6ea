"""An iterator cannot be set back, so the several runs of one call share the items that it gave."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Iterator
from contextlib import contextmanager

from .state import State


class SharedItems:
    """For the iterators that a function can reach, which then advance as in one call of it."""

    def __init__(self, state: State) -> None:
        # A stand-in has none of a generator's own methods.
        is_plain = not state.is_complete and state.names.isdisjoint(("send", "throw", "close"))
        self._places = state.places
        self._starts = [
            (each, itertools.tee(itertools.chain(each), 1)[0])
            for each in (state.seen.values() if is_plain else ())
            if type(each).__module__ in ("builtins", "itertools") and isinstance(each, Iterator)
        ]

    @contextmanager
    def from_the_start(self) -> Iterator[None]:
        pairs = [(own, copy.copy(start)) for own, start in self._starts]
        self._swap({id(own): stand_in for own, stand_in in pairs})
        try:
            yield
        finally:
            self._swap({id(stand_in): own for own, stand_in in pairs})

    def _swap(self, new: dict[int, object]) -> None:
        for kind, owner, held in self._places if new else ():
            if kind.write is not None and type(held) is tuple:
                now = kind.read(owner)
                if not new.keys().isdisjoint(map(id, now)):
                    kind.write(owner, tuple(new.get(id(each), each) for each in now))
