"""Give each buffer its place in memory, for as long as it is needed."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

from .fusion import Fused, FusedLoop, Plan
from .kernel import MEMORY
from .views import Buffer, View

_CACHED_ROWS = 640  # what a core's own cache holds, of the usual length
_MANY_CALLS = 24


class _Lifetimes:
    """The first and the last call that touch each buffer, by their numbers in the plan."""

    def __init__(self) -> None:
        self.first: dict[Buffer, int] = {}
        self.last: dict[Buffer, int] = {}
        self.stored: set[Buffer] = set()  # those that registers cannot stand in for
        self.now = 0

    def touch(self, views: Iterable[View], touched: set[Buffer]) -> None:
        for view in views:
            if view.buffer.space == MEMORY:
                self.first.setdefault(view.buffer.root, self.now)
                self.last[view.buffer.root] = self.now
                touched.add(view.buffer.root)

    def follow(self, plan: Plan, depth: int) -> set[Buffer]:
        touched: set[Buffer] = set()
        for item in plan:
            self.now += 1
            if isinstance(item, Fused):
                for step in item.steps:
                    self.touch(step.reads + step.outputs, touched)
                    if step.table is not None or step.accumulates:
                        self.stored.add((step.table or step.outputs[0]).buffer)
            elif isinstance(item, FusedLoop):
                start, inner = self.now, self.follow(item.body, depth + 1)
                self.now += 1
                for buffer in inner:
                    if buffer.depth <= depth or self.first[buffer] < start:  # it outlasts a turn
                        self.first[buffer] = min(self.first[buffer], start)
                        self.last[buffer] = self.now
                touched |= inner
            else:
                self.touch(item.reads + item.writes, touched)
                self.stored.update(view.buffer for view in item.reads + item.writes)
        return touched


def allocate(plan: Plan, inputs: Buffer, outputs: Buffer, in_lanes: bool) -> int:
    """Set the buffers' addresses, and return how many entries they take in all.

    A buffer that only one kernel touches stays in registers, and gets no address.
    """
    lives = _Lifetimes()
    lives.first[inputs] = lives.last[inputs] = 0
    lives.follow(plan, 0)
    lives.first.setdefault(outputs, 0)
    lives.last[outputs] = lives.now + 1
    lives.stored |= {inputs, outputs}
    events = [
        (time, is_end, number, buffer)
        for number, (buffer, first) in enumerate(lives.first.items())
        if first != lives.last[buffer] or buffer in lives.stored
        for time, is_end in ((first, False), (lives.last[buffer], True))
    ]
    free: dict[int, list[int]] = defaultdict(list)
    taken = 0
    for _, is_end, _, buffer in sorted(events):
        size = _rounded(buffer.size)
        if is_end:
            free[size].append(buffer.address or 0)
        elif free[size]:
            buffer.address = free[size].pop()  # the latest freed is the likeliest to be cached
        else:
            taken += 0 if in_lanes or size < 8 else -taken % 8  # arrays start on a cache line
            buffer.address, taken = taken, taken + size
    if in_lanes and taken > _CACHED_ROWS:
        for buffer, first in lives.first.items():
            is_old = lives.last[buffer] - first > _MANY_CALLS
            buffer.is_distant = buffer.size > _CACHED_ROWS // 4 or is_old
    return taken


def _rounded(size: int) -> int:
    """Up to three binary digits, so that arrays of nearly one size can share a place."""
    unit = 1 << max(size.bit_length() - 3, 0)
    return -(-size // unit) * unit
