"""NumPy's views and assignment, on a tape whose nodes never change.

An array and its views share a `Storage`. Its `sources` array says, for each entry, which entry
of which assigned piece stands there. Views hold NumPy views of `sources`, so NumPy itself
decides what aliases what; and an assignment costs its own size, not the array's.

A view through a computed index, such as `a[np.argmin(b)]`, covers other entries on each replay.
It has a storage of its own, which follows its parent's: see `FollowingStorage`.
"""

from __future__ import annotations

import array
import functools
import threading
from bisect import bisect_right
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.active import Active, ActiveArray, ArraySlots, position_of, wrap
from .._core.errors import TapeError
from .._core.operands import operand_from
from .._core.operation import CONSTANT, Operation, leaf, on_one_recording
from .._core.recording import Recording
from .advice import MAKE_ROOM
from .elementwise import as_entry_of
from .layout import is_c_ordered, is_layout_known, long_axes
from .moves import COPY, INDEX, PLACE, RESHAPE, TRANSPOSE

_numbering = threading.Lock()


class Storage:
    _whole: np.ndarray

    def __init__(self, owner: Active) -> None:
        self.version = 0  # the number of assignments so far
        self.rivals: list[Storage] = []  # those that in NumPy may or may not be this one
        self.followers: list[FollowingStorage] = []  # those that are up to date with this one
        self._owner = owner._recording, owner._node
        self._is_doubtful = False  # a rival has been assigned to
        self._pieces: list[Active] = []
        self._starts = array.array("q", [0])  # of each piece, were they laid end to end

    @classmethod
    def of(cls, memory: Active) -> Storage:
        """For the numbers of a NumPy array, in their order in memory. See `attach`."""
        storage = cls(memory)
        storage.version, storage.has_known_layout = 1, True
        storage._whole = storage._add(memory)
        return storage

    def attach(self, active: Any, view: np.ndarray, owner: np.ndarray) -> None:
        """Make `active` the view that `view` is of that array, `owner`."""
        offset = view.ctypes.data - owner.ctypes.data if view.size else 0
        offset, *strides = (each * 8 // view.itemsize for each in (offset, *view.strides))
        active._sources = np.ndarray(view.shape, np.int64, self._whole, offset, strides)
        active._sources.flags.writeable = view.flags.writeable
        active._recording, active._node = self._owner
        active._value, active._storage, active._seen = view, self, -1
        active._origin = active._input = None

    @functools.cached_property
    def has_known_layout(self) -> bool:
        return is_layout_known(*self._owner)

    def sources(self, active: Any) -> Any:
        """The sources of one array or view, worked out when the first assignment needs them."""
        if self._is_doubtful:
            raise TapeError(
                "This array is tied by a reshape or ravel to one that was then assigned to. "
                "Whether NumPy would change both depends on their order in memory, which the "
                "tape cannot tell here. Use x.copy().reshape(...) or x.flatten() to part them."
            )
        chain = []
        while active._sources is None and active._origin is not None:
            chain.append(active)
            active = active._origin[0]
        if active._sources is None:
            active._sources = np.empty_like(active._value, dtype=np.int64)
            active._sources[...] = self._add(wrap(active._recording, active._node))
        for child in reversed(chain):
            parent, operation, params = child._origin
            child._sources = operation.evaluate(parent._sources, **params)
            child._origin = None
        return chain[0]._sources if chain else active._sources

    def write(self, target: Any, key: Any, piece: Active) -> None:
        self.sources(target)[key] = self._add(piece)
        self.version += 1
        if self.rivals or self.followers:
            self._tell_others()

    def _tell_others(self) -> None:
        rivals, self.rivals = self.rivals, []
        for rival in rivals:
            if rival is not self and not rival._is_doubtful:
                rival._is_doubtful, rival.version = True, rival.version + 1
                rival._outdate_followers()
                rivals += rival._entangled()
        self._outdate_followers()

    def _entangled(self) -> list[Storage]:
        """The storages that may have changed if this one has."""
        return self.rivals

    def _outdate_followers(self) -> None:
        followers, self.followers = self.followers, []
        for follower in followers:
            follower.is_behind, follower.version = True, follower.version + 1
            follower._tell_others()

    def read(self, sources: Any) -> Any:
        """A new Active that holds what `sources` point at."""
        if not sources.ndim:
            return self._from_piece(bisect_right(self._starts, sources) - 1, sources)
        if not is_c_ordered(sources):  # keep the order in memory, as NumPy would
            axes = np.argsort(-np.abs(sources.strides), kind="stable")
            back = tuple(np.argsort(axes).tolist())
            return TRANSPOSE(self.read(sources.transpose(axes)), axes=back)
        flat = sources.ravel()
        with _numbering:
            owners = np.searchsorted(np.frombuffer(self._starts, np.int64), flat, "right") - 1
        if not flat.size or owners.min() == owners.max():
            return self._from_piece(owners[0] if flat.size else 0, sources)
        order = np.argsort(owners, kind="stable")
        ends = [*(np.flatnonzero(np.diff(owners[order])) + 1).tolist(), flat.size]
        pieces, keys = [], []
        for start, end in zip([0, *ends], ends, strict=False):
            group = order[start] if end == start + 1 else order[start:end]
            pieces.append(self._from_piece(owners[order[start]], flat[group]))
            keys.append(np.unravel_index(group, sources.shape))
        result = PLACE(*pieces, keys=tuple(keys), shape=sources.shape)
        if sources.flags.writeable:  # so that the next read finds one piece, not many
            sources[...] = self._add(wrap(result._recording, result._node))
        return result

    def refresh(self, active: Any) -> None:
        latest = self.read(self.sources(active))
        _move(active, latest)
        active._seen = self.version

    def predates(self, body: Recording) -> bool:
        """Whether the array was made before the body that is being recorded on `body` began."""
        recording, position = self._owner
        if recording is body:
            return False
        return recording is not body.outer or position < body.outer_length

    def _add(self, piece: Active) -> Any:
        with _numbering:  # threads may fill different rows of one array
            start = self._starts[-1]
            self._pieces.append(piece)
            self._starts.append(start + piece.size)
        return np.arange(start, start + piece.size).reshape(piece.shape) if piece.ndim else start

    def _from_piece(self, number: int, sources: Any) -> Any:
        piece, offsets = self._pieces[number], sources - self._starts[number]
        if piece.shape == offsets.shape and (
            not piece.ndim or np.array_equal(offsets.ravel(), np.arange(piece.size))
        ):
            return wrap(piece._recording, piece._node)
        piece = piece if piece.ndim else RESHAPE(piece, shape=(1,))
        return INDEX(piece, key=np.unravel_index(offsets, piece.shape))


class FollowingStorage(Storage):
    """An assignment to it is passed on to the parent by `store(values)`, and one to the parent
    is fetched by `load()` when the view is next used.
    """

    def __init__(
        self,
        owner: ActiveArray,
        leader: Storage,
        load: Callable[[], Active],
        store: Callable[[Active], None],
        is_contiguous: bool,
    ) -> None:
        super().__init__(owner)
        self.is_behind = False
        self._view, self._leader, self._load, self._store = owner, leader, load, store
        self._is_contiguous = is_contiguous
        leader.followers.append(self)

    @functools.cached_property
    def has_known_layout(self) -> bool:
        return self._is_contiguous and self._leader.has_known_layout

    def sources(self, active: Any) -> Any:
        if self.is_behind:
            super().sources(self._view)[...] = self._add(self._load())
            self.is_behind = False
            self._leader.followers.append(self)
        return super().sources(active)

    def write(self, target: Any, key: Any, piece: Active) -> None:
        super().write(target, key, piece)
        values = self.read(self.sources(self._view))
        self.is_behind = True  # so that the view shows no change that the parent refuses
        self._store(values)

    def _entangled(self) -> list[Storage]:
        return [*self.rivals, self._leader]


def _move(active: Active, to: Active) -> None:
    active._recording, active._node, active._value = to._recording, to._node, to._value


def _storage_of(active: Any) -> Storage:
    if active._storage is None:
        active._storage, active._seen = Storage(active), 0
        active._origin = active._sources = None
    return active._storage


def view(operation: Operation, parent: Any, **params: Any) -> Any:
    """`operation(parent)`, tied to `parent` if NumPy's own result would be a view."""
    if type(parent) is not ActiveArray:
        return operation(parent, **params)
    storage = parent._storage
    if storage is None or not storage.version:
        result = operation(parent, **params)
        if type(result) is ActiveArray and np.may_share_memory(result._value, parent._value):
            result._storage, result._seen = _storage_of(parent), 0
            result._origin, result._sources = (parent, operation, params), None
        return result
    whole = storage.sources(parent)
    sources = operation.evaluate(whole, **params)
    if not sources.ndim or not np.may_share_memory(sources, whole):
        if operation is RESHAPE and not is_c_ordered(whole):  # the record must show that order
            return operation(parent, **params)
        return storage.read(sources)
    # Stale from the start, so that `x[i][j] = v` does not read the whole row.
    result = wrap(parent._recording, parent._node)
    result._value = np.broadcast_to(np.zeros((), parent.dtype), sources.shape)
    result._storage, result._seen, result._origin, result._sources = storage, -1, None, sources
    return result


def computed_view(
    parent: ActiveArray,
    sample_key: tuple[Any, ...],
    load: Callable[[], Any],
    store: Callable[[Active], None],
) -> Any:
    """`load()`, tied to `parent`. It is laid out as `parent[sample_key]` is."""
    result = load()
    if type(result) is ActiveArray:
        leader = _storage_of(parent)
        sample = (leader.sources(parent) if leader.version else parent._value)[sample_key]
        result._storage = FollowingStorage(result, leader, load, store, sample.flags.c_contiguous)
        result._seen, result._origin, result._sources = 0, None, None
    return result


def reshaped(parent: Any, shape: tuple[int, ...], *, contiguous: bool = False) -> Any:
    """A view or a copy as in NumPy; or, where that is unknown, good until either is assigned to."""
    result = view(RESHAPE, parent, shape=shape)
    if type(parent) is not ActiveArray or type(result) is not ActiveArray:
        return result
    if not contiguous and long_axes(result.shape) == long_axes(parent.shape):
        return result  # a view in any layout
    storage = _storage_of(parent)
    if storage.has_known_layout:
        is_stale = result._storage is storage and storage.version
        laid_out = storage.sources(result) if is_stale else result._value
        return COPY(result) if contiguous and not laid_out.flags.c_contiguous else result
    result = on_tape(result, parent)
    rival = _storage_of(result)
    rival.has_known_layout = False
    rival.rivals.append(storage)
    storage.rivals.append(rival)
    return result


def on_tape(value: Any, like: Active) -> Any:
    """`value` as an Active of its own, on the tape that `like` is on."""
    value = operand_from(value)
    if not isinstance(value, Active):
        return leaf(like._recording, CONSTANT, value)
    if value._recording is not like._recording:
        value = on_one_recording([value, like])[0]
    position = position_of(value)
    return wrap(value._recording, position)


def untied(result: Any) -> Any:
    """For a function that ends in a view of its own workings, where NumPy's makes a new array."""
    return on_tape(result, result) if isinstance(result, Active) else result


def assign(target: Any, key: Any, value: Any) -> None:
    piece = on_tape(value, target)
    if piece.dtype != target.dtype:
        piece = as_entry_of(target, piece)
    storage = _storage_of(target)
    if piece._recording.outer is not None and storage.predates(piece._recording):
        raise TapeError(
            "The body of a checkpoint or a scan assigns to an array from outside it. Return the "
            "new values instead, or work on a copy."
        )
    storage.write(target, key, piece)


def overwrite(target: Any, value: Any) -> Any:
    """What `target += ...` and `out=target` do with their result."""
    if not isinstance(target, ActiveArray):
        if isinstance(target, ArraySlots):  # a passive array, or a complex one
            target[...] = value  # type: ignore[index]
            return target
        raise TapeError(
            "An Active cannot be written into a plain array, as `array += x` and out= do. "
            f"Write `array = array + x`. {MAKE_ROOM}"
        )
    value = on_tape(value, target)
    is_alike = (value.shape, value.dtype) == (target.shape, target.dtype)
    if target._storage is None and is_alike and value._recording is target._recording:
        _move(target, value)
    else:
        assign(target, ..., value)
    return target
