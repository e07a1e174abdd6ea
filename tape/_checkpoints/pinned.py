"""`Pinned`: a user's function that has to be called again, tied to the state of its first call.

By the time of a sweep or a replay, a loop variable that it reads may have moved on. Whatever can
be put back is put back for the length of the later call. Whatever cannot must be unchanged, and
state that cannot even be seen is tested by probes: calls whose results are already known.
"""

from __future__ import annotations

import importlib
import pickle
import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from .._core.errors import TapeError
from . import places
from .call import all_agree
from .state import State

Result = TypeVar("Result")
Probe = tuple[Sequence[Any], Sequence[Any]]  # operands, and the results that they gave
Binding = tuple[str | type, str, Any]  # a module's name or a class, an attribute, and its value


class UnseenChange(TapeError):
    """State that cannot be seen has changed, perhaps by our own calls, and cannot be put back."""


class _Turns:
    """Threads take turns to put an old state back. `count` is odd while one is doing so."""

    lock = threading.RLock()
    count = 0


class Pinned:
    def __init__(
        self,
        name: str,
        function: Callable[..., list[Any]],
        state: State,
        probes: Sequence[Probe] = (),
        *,
        writes: bool = False,
        draws: bool = False,
    ) -> None:
        self.name, self.state = name, state
        self.draws = draws  # whether each call takes new numbers from a random generator
        self.function, self._probes = function, probes
        self._is_tested = False
        self._writes = writes  # whether it is known to change the state

    def __call__(self, operands: Sequence[Any]) -> list[Any]:
        return self.revisit(lambda: self.run(operands), on_new_values=True)

    def run(self, operands: Sequence[Any]) -> list[Any]:
        """One of the calls within a `revisit`."""
        if self._writes:
            self.state.rewind()
        return self.function(operands)

    def revisit(self, work: Callable[[], Result], *, on_new_values: bool = False) -> Result:
        """Do `work` in the state of the first call, or raise if that cannot be had."""
        count, state = _Turns.count, self.state
        if state.is_complete and not (self._writes or count % 2 or state.changes()):
            # Nothing needs putting back, so threads may run side by side. If one of them puts
            # another state back in the meantime, the work is done again.
            try:
                self._probe()
                result = work()
                if _Turns.count == count and not state.changes():
                    return result
            except Exception:
                if _Turns.count == count:
                    raise
            with _Turns.lock:
                self._notice_writes(work, on_new_values)
        with _Turns.lock:
            step = 1 - _Turns.count % 2  # zero if this thread is already taking its turn
            _Turns.count += step
            try:
                return self._in_old_state(work, on_new_values)
            finally:
                _Turns.count += step

    def _in_old_state(self, work: Callable[[], Result], on_new_values: bool) -> Result:
        with self.state.restored() as is_restored:
            if not is_restored:
                raise TapeError(
                    f"{self.name} has to be called again, but a large array or a table that it "
                    "can read has changed since its first call. Pass what it needs of that as "
                    "an argument."
                )
            self._probe()
            self.state.rewind()
            result = work()
            if self._notice_writes(work, on_new_values) and on_new_values:
                return work()  # this time each path starts from the same state
            return result

    def _notice_writes(self, work: Callable[[], object], on_new_values: bool) -> bool:
        """Whether the function has just changed the state for the first time."""
        if self._writes or not self.state.changes():
            return False
        if on_new_values and (
            self.state.holds_new_numbers(in_additions=False) or self._flags(work)
        ):
            self.state.rewind()
            raise TapeError(
                f"On some inputs {self.name} stores a result in a variable outside it, which a "
                "replay cannot pass on. Return that result instead."
            )
        self._writes = True
        return True

    def _flags(self, work: Callable[[], object]) -> bool:
        """A counter or a log changes with every call, and a flag for later code only once."""
        if all(len(now) > len(place.held) for place, now in self.state.changes()):
            return False  # a cache
        after = State(self.state.roots, thorough=False)
        work()
        return not after.changes()

    def _probe(self) -> None:
        for operands, results in () if self._is_tested else self._probes:
            with np.errstate(all="ignore"):
                if not all_agree(self.run(operands), results):
                    raise changed_error(self.name)
        self._is_tested = self.state.is_complete  # and so any later change will be seen

    def __getstate__(self) -> bytes:
        """The function in its first state. The other process then takes a State of its own."""
        import cloudpickle  # by value, since users write checkpoints in scripts and notebooks

        def pickled() -> bytes:
            state = self.state.roots, _bindings(self.state)
            try:
                return cloudpickle.dumps(vars(self) | {"state": state})
            except Exception as error:
                raise TapeError(
                    f"The checkpoint {self.name} wraps outside code that cannot be sent to a "
                    f"worker ({error}). Move what it refers to into a module, or use threads=."
                ) from error

        return self.revisit(pickled)

    def __setstate__(self, pickled: bytes) -> None:
        attributes = pickle.loads(pickled) | {"_is_tested": False}
        vars(self).update(attributes)
        roots, bindings = attributes["state"]
        with _Turns.lock:
            _Turns.count += 1
            try:
                self.state = _state_with(roots, bindings)
            finally:
                _Turns.count += 1


def changed_error(name: str) -> TapeError:
    return UnseenChange(
        f"{name} gave another result when it was called again, so it depends on something that "
        "has changed, such as an iterator or a library's object. Pass what it needs of that as "
        "an argument, or write it with supported functions."
    )


def _bindings(state: State) -> list[Binding]:
    """The globals and class attributes, which a worker would otherwise import afresh."""
    import cloudpickle

    found: list[Binding] = []
    for kind, owner, held in state.places:
        if kind is places.GLOBALS and places.is_importable(owner[0]):
            found += [(owner[0]["__name__"], *pair) for pair in zip(owner[1], held, strict=True)]
        elif kind is places.CLASS:
            found += [(owner, *pair) for pair in vars(owner).items() if pair[0][0] != "_"]

    def can_travel(value: Any) -> bool:
        if value is places.UNSET or callable(value) or hasattr(value, "__get__"):
            return False
        try:
            cloudpickle.dumps(value)
        except Exception:  # the worker has its own, and the probes will test it
            return False
        return True

    return [binding for binding in found if can_travel(binding[2])]


def _state_with(roots: Sequence[Any], bindings: Sequence[Binding]) -> State:
    undo = []
    try:
        for where, name, value in bindings:
            owner = importlib.import_module(where) if isinstance(where, str) else where
            if (own := vars(owner).get(name, places.UNSET)) is not value:
                setattr(owner, name, value)
                undo.append((owner, name, own))
        return State(roots)
    finally:
        for owner, name, own in reversed(undo):
            delattr(owner, name) if own is places.UNSET else setattr(owner, name, own)
