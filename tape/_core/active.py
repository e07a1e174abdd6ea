"""`Active`: a number or an array whose operations are recorded."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from .errors import TapeError
from .recording import Recording


class Slots:
    __slots__ = ("_node", "_recording", "_value")
    _value: Any


class ArraySlots(Slots):
    """Arrays of every kind share this layout, so that a passive one can become Active in place."""

    __slots__ = ("__weakref__", "_input", "_origin", "_seen", "_sources", "_storage")


class Active(Slots):
    """A float64 scalar or array on a tape; made by `Tape.input` and by operations on Actives.

    It works with Python's operators, NumPy's functions and scipy.special's. `.value` is the one
    way off the tape. Comparisons and `argsort` give Actives of booleans and integers, which have
    no derivative but are recomputed on replay.
    """

    __slots__ = ()
    _node: int
    _recording: Recording
    _storage: Any = None  # what an array shares with its views
    _input: int | None = None  # an input array's first node, which assignment does not move

    def __init__(self) -> None:
        raise TapeError("Make an Active with `t.input(value)` inside `with tape.Tape() as t:`.")

    @property
    def shape(self) -> tuple[int, ...]:
        return getattr(self._value, "shape", ())

    @property
    def ndim(self) -> int:
        return getattr(self._value, "ndim", 0)

    @property
    def size(self) -> int:
        return getattr(self._value, "size", 1)

    @property
    def dtype(self) -> np.dtype[Any]:
        value = self._value
        return value.dtype if type(value) is np.ndarray else np.asarray(value).dtype

    def _settle(self) -> None:
        """Catch up with assignments, so that `_node` and `_value` are current."""

    if TYPE_CHECKING:  # the NumPy layer gives an Active its operators and its array methods

        def __getattr__(self, name: str) -> Any: ...
        def __len__(self) -> int: ...
        def __iter__(self) -> Iterator[Any]: ...
        def __getitem__(self, key: Any) -> Any: ...
        def __setitem__(self, key: Any, value: Any) -> None: ...

        def _operator(self, *operands: Any) -> Any: ...

        __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = _operator
        __truediv__ = __rtruediv__ = __floordiv__ = __rfloordiv__ = __mod__ = __rmod__ = _operator
        __pow__ = __rpow__ = __matmul__ = __rmatmul__ = __divmod__ = __round__ = _operator
        __and__ = __rand__ = __or__ = __ror__ = __xor__ = __rxor__ = __invert__ = _operator
        __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = _operator
        __neg__ = __pos__ = __abs__ = __float__ = __int__ = __index__ = __array__ = _operator


class ActiveArray(ArraySlots, Active):
    """An Active with axes. Assignment moves it, and its views, to new nodes."""

    __slots__ = ()
    _origin: Any
    _seen: int
    _sources: Any

    def _settle(self) -> None:
        if self._storage is not None and self._seen != self._storage.version:
            self._storage.refresh(self)


class ActiveFloat(Active):
    """A float scalar. It has a type of its own so that its arithmetic can take short cuts."""

    __slots__ = ()
    __init__ = object.__init__


def wrap(recording: Recording, position: int) -> Any:
    """A new Active for an existing node."""
    value = recording.nodes[position].value
    active: Active
    if type(value) is np.ndarray:
        active = object.__new__(ActiveArray)
        active._storage = active._input = None
    else:
        active = ActiveFloat() if type(value) is float else object.__new__(Active)
    active._recording, active._node, active._value = recording, position, value
    return active


def position_of(active: Active) -> int:
    active._settle()
    return active._node


def plain(value: Any) -> Any:
    """The value with no guard, for code that makes no replayed decision from it."""
    if isinstance(value, Active):
        value._settle()
        return value._value
    return value
