"""Lets a function that is being recorded assign to arrays from outside it, and undoes that.

A bootstrap's objective often writes its trial rate into the curve that it is building.
"""

from __future__ import annotations

import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from .._checkpoints.state import State
from .._core.active import ActiveArray, position_of
from .._core.operation import captured
from .._core.recording import Recording
from .._numpy.passive import Memory, PassiveArray

_SLOTS = ("_node", "_recording", "_value", "_storage", "_origin", "_seen", "_sources")
_set_class = vars(object)["__class__"].__set__


@contextmanager
def lent_arrays(state: State, body: Recording, written: list[object]) -> Iterator[None]:
    """Every array within reach counts as the body's own. Those that it changes join `written`."""
    memories = {each._storage for each in state.seen.values() if type(each) is PassiveArray}
    with ExitStack() as stack:
        for array in state.actives:
            if type(array) is ActiveArray and body.lies_within(array._recording):
                stack.enter_context(_lent_active(array, body, written))
        for memory in memories:
            stack.enter_context(_lent_passive(memory, body, written))
        yield


@contextmanager
def _lent_active(array: ActiveArray, body: Recording, written: list[object]) -> Iterator[None]:
    stand_in = captured(array, body)
    own = _slots_of(array)
    _set_slots(array, _slots_of(stand_in))
    try:
        yield
    finally:
        if position_of(array) != stand_in._node:
            written[:] = [array]
        _set_slots(array, own)


@contextmanager
def _lent_passive(memory: Memory, body: Recording, written: list[object]) -> Iterator[None]:
    home, references = memory._home, list(memory._views)
    views = [(view, view._value) for each in references if (view := each()) is not None]
    memory._home = weakref.ref(body)
    try:
        yield
    finally:
        memory._home = home
        if any(type(view) is not PassiveArray for view, _ in views):
            written[:], memory._views = [memory], references
            for view, values in views:
                _set_class(view, PassiveArray)
                view._value, view._storage = values, memory


def _slots_of(array: ActiveArray) -> list[Any]:
    return [getattr(array, name, None) for name in _SLOTS]


def _set_slots(array: ActiveArray, slots: list[Any]) -> None:
    for name, value in zip(_SLOTS, slots, strict=True):
        setattr(array, name, value)
