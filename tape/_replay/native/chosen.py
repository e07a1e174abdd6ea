"""The lanes that meet a condition, for kernels that go through those alone."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..instructions import MOST_LANES
from .values import Value, Variable
from .vectors import Emitter


class ChosenLanes:
    """Kept as words of 64 bits: each loop over a word's bits ends in a mispredicted branch."""

    def __init__(self, k: Emitter, lanes: Value, is_chosen: Callable[[Value], Value]) -> None:
        self._k, self._lanes, self._words = k, lanes, k.scratch(max(MOST_LANES // 64 // k.width, 1))
        found = Variable(k.value(0))
        with k.loop(0, lanes, 64) as first:
            word = k.value(0)
            for lane in range(0, 64 if k.width > 1 else 1, k.width):
                word = word | (k.mask(is_chosen(first + lane)) << lane)
            word = k.where(lanes - first < 64, word & ((k.value(1) << (lanes - first)) - 1), word)
            self._words[first >> 6] = word.from_bits()
            found.set(found.get() + k.call("ctpop", word))
        self.count = found.get()

    @contextmanager
    def each(self) -> Iterator[Value]:
        k = self._k
        with k.loop(0, self._lanes, 64) as first:
            waiting = Variable(self._words[first >> 6].bits())
            with k.loop(0, k.call("ctpop", waiting.get())):
                yield first + k.lowest_bit(waiting.get())
                waiting.set(waiting.get() & (waiting.get() - 1))
