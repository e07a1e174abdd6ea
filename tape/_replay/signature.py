"""All that a recording depends on in a function's arguments, but for the values of its inputs."""

from __future__ import annotations

import dataclasses
import datetime
from collections.abc import Hashable
from typing import Any

import numpy as np

from .._checkpoints.reach import ATOMS
from .._checkpoints.state import State
from .._core.active import Active
from .._core.errors import TapeError
from .._numpy.registry import HAS_LABELS

# Two of these can be equal and still differ, in their time zones or their units.
_TIMES = {datetime.datetime, np.datetime64, np.timedelta64}


class Signature:
    """Two calls may share a recording if they have the same `key`, and it `is_known`."""

    def __init__(self, arguments: Any, caller: str = "tape.compile") -> None:
        self.inputs: list[Any] = []
        self.objects: list[Any] = []  # the arguments that may have changed since an earlier call
        self._caller = caller
        self.is_known = True
        self.key: Hashable = self._of(arguments)
        self._state: State | None = None
        if self.objects:
            self._state = State(self.objects)
            fingerprint = self._state.fingerprint()
            self.key = self.key, fingerprint
            self.is_known &= fingerprint is not None

    def has_changed(self) -> bool:
        """Whether an argument has changed since this was taken, which a replay would not do."""
        return self._state is not None and bool(self._state.changes())

    def _of(self, tree: Any) -> object:
        kind = type(tree)
        if isinstance(tree, tuple | list):
            return kind, *[self._of(branch) for branch in tree]
        if isinstance(tree, dict):
            return dict, *[(key, self._of(branch)) for key, branch in tree.items()]
        if is_input(tree):
            self.inputs.append(tree)
            self.is_known &= not HAS_LABELS[kind]  # a replay would lose a Series' labels
            return float, getattr(tree, "shape", ())
        if kind in _TIMES:
            return kind, repr(tree)
        if kind in ATOMS:
            return kind, tree
        if isinstance(tree, np.ndarray) and not tree.dtype.hasobject:
            return tree.dtype, tree.shape, tree.tobytes()
        is_watched = callable(tree) or dataclasses.is_dataclass(tree) or kind is np.ndarray
        if not is_watched and kind.__hash__ in (None, object.__hash__):
            raise TapeError(
                f"{self._caller} cannot tell when a {kind.__name__} changes, so a replay could be "
                "stale. Pass its numbers in a dict or a NamedTuple."
            )
        self.objects.append(tree)
        return kind if is_watched else (kind, tree)


def is_input(leaf: Any) -> bool:
    if isinstance(leaf, float | np.floating | Active):
        return True
    is_array = hasattr(leaf, "__array__") and not isinstance(leaf, type)
    return is_array and np.asarray(leaf).dtype.kind == "f"
