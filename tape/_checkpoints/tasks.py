"""`Task`: one node whose work a library does, such as a search for a root or an integral."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from .._core.active import Active
from .._core.body import frozen
from .._core.operands import stored_form
from .._core.operation import Operation, computed, unpack
from .call import UserOperation, off_tape, private

Item = TypeVar("Item")
_LARGEST_REMEMBERED = 5_000  # entries


class Recent(Generic[Item]):
    """A cache that keeps the items most lately used."""

    def __init__(self, size: int) -> None:
        self._size, self._lock = size, threading.Lock()
        self._items: dict[Hashable, Item] = {}

    def get(self, key: Hashable, make: Callable[[], Item]) -> Item:
        with self._lock:
            item = self._items.pop(key, None)
        item = make() if item is None else item
        with self._lock:
            self._items[key] = item
            if len(self._items) > self._size:
                del self._items[next(iter(self._items))]
        return item


class Task:
    """It has several results. Its rules are those of an `Operation`, with tuples for the results.

    Tasks with equal keys do the same work, so programs that hold them can be cached.
    """

    title: str
    key: Hashable
    is_pure = True  # False where it calls the user's code

    def evaluate(self, values: Sequence[Any]) -> Sequence[Any]:
        raise NotImplementedError

    def vjp(self, bar: Any, y: Any, operands: Sequence[Any], wanted: Sequence[bool]) -> list[Any]:
        raise NotImplementedError

    def jvp(self, tangents: Sequence[Any], y: Any, operands: Sequence[Any]) -> tuple[Any, ...]:
        raise NotImplementedError

    def __call__(self, *operands: Any, known: Sequence[Any] | None = None) -> tuple[Any, ...]:
        """The results, whose values may be `known` already."""
        operation, params = _TASKS[self.is_pure], {"task": self, "title": self.title}
        if known is None:
            return unpack(operation(*operands, **params))
        values = tuple(map(stored_form, known))
        if not any(isinstance(each, Active) for each in operands):
            return values
        return unpack(computed(operation, values, operands, **params))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Task) and type(other) is type(self) and other.key == self.key

    def __hash__(self) -> int:
        return hash(self.key)


# Sweeps apply a recording again, and each row of a Jacobian would repeat the same work.
_results: Recent[tuple[Any, ...]] = Recent(256)


def _evaluate(*operands: Any, task: Task, title: str) -> tuple[Any, ...]:
    values = list(map(stored_form, operands))

    def results() -> tuple[Any, ...]:
        with off_tape(), np.errstate(all="ignore"):
            return tuple(map(stored_form, task.evaluate(values)))

    if not task.is_pure or sum(map(np.size, values)) > _LARGEST_REMEMBERED:
        return results()
    return tuple(map(private, _results.get((task, frozen(values)), results)))


_TASKS = {
    kind.pure: kind(
        "scipy",
        _evaluate,
        lambda bar, y, operands, wanted, task, title: task.vjp(bar, y, operands, wanted),
        lambda tangents, y, operands, task, title: task.jvp(tangents, y, operands),
        may_raise=True,
    )
    for kind in (Operation, UserOperation)
}
