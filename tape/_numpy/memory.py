"""The memory behind passive arrays: who shares it, and how it goes on a tape."""

from __future__ import annotations

import gc
import threading
import weakref
from typing import Any

import numpy as np

from .._core.active import Active, ActiveArray, ArraySlots
from .._core.errors import TapeError
from .._core.operands import operand_from
from .._core.operation import CONSTANT, leaf
from .._core.recording import current
from .._core.window import recording_of
from .complex import ComplexArray
from .views import Storage

_set_class = vars(object)["__class__"].__set__
_activation = threading.RLock()


class Memory:
    """The numbers that an array shares with its views."""

    __slots__ = ("_home", "_lent", "_views", "owner")

    def __init__(self, owner: np.ndarray) -> None:
        self.owner = owner
        self._home = current.recording and weakref.ref(current.recording)
        self._views: list[weakref.ref[Any]] = []
        self._lent: list[weakref.ref[Any]] = []

    def note_view(self, array: ArraySlots) -> None:
        _remember(self._views, array)

    def note_lent(self, array: np.ndarray) -> None:
        _remember(self._lent, array)

    def lend(self, values: np.ndarray) -> np.ndarray:
        """A real ndarray of these numbers. Any view of it keeps it alive, so we can tell."""
        lent = np.asarray(memoryview(values))  # type: ignore[arg-type]
        self.note_lent(lent)
        return lent

    def is_outside_the_body(self) -> bool:
        """Whether a checkpoint or a scan is being recorded, and did not make this array."""
        recording = current.recording
        is_body = recording is not None and recording.outer is not None
        return is_body and (self._home and self._home()) is not recording

    def is_lent(self) -> bool:
        if any(each() is not None for each in self._lent):
            gc.collect()  # a borrower may be garbage in a cycle
        return any(each() is not None for each in self._lent)

    def activate(self, like: Active) -> None:
        """Put the numbers on the tape that `like` is on, and turn every view into an Active."""
        if self.is_outside_the_body():
            raise TapeError(
                "The body of a checkpoint or a scan assigns to an array from outside it. Return "
                "the new values instead, or work on a copy."
            )
        if self.is_lent():
            raise TapeError(
                "An Active cannot be written into this array while a plain array, a Series or "
                "another library's object shares its memory, as that would miss the change. "
                "Give the other a copy."
            )
        with _activation:
            views = [
                view for each in self._views if getattr(view := each(), "_storage", None) is self
            ]
            if not views:  # another thread has just done it
                return
            recording, owner = recording_of([like]), self.owner
            assert recording is not None
            is_complex = owner.dtype.kind == "c"
            numbers = owner.ravel("K").view(float) if is_complex else owner
            numbers = numbers if numbers.flags.c_contiguous else numbers.ravel("K")
            storage = Storage.of(leaf(recording, CONSTANT, operand_from(numbers.copy())))
            for view in views:
                self._convert(view, storage)

    def _convert(self, view: Any, storage: Storage) -> None:
        values = view._value
        if values.dtype.kind != "c":
            storage.attach(view, values, self.owner)
            _set_class(view, ActiveArray)
            return
        view._value = object.__new__(ActiveArray), object.__new__(ActiveArray)
        for part, numbers in zip(view._value, (values.real, values.imag), strict=True):
            storage.attach(part, numbers, self.owner)
        view._storage = None
        _set_class(view, ComplexArray)


def _remember(references: list[weakref.ref[Any]], target: object) -> None:
    """The dead are dropped now and then, so that a long loop takes no memory."""
    if len(references) % 64 == 63:
        with _activation:
            count = len(references)
            references[:count] = [each for each in references[:count] if each() is not None]
    references.append(weakref.ref(target))
