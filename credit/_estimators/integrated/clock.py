"""Share a run's time limit and its progress bar among its parts."""

from __future__ import annotations

from collections.abc import Callable

from tape import native


class OutOfTime(Exception):
    """The time limit passed during work that the caller could do without."""


class Clock:
    def __init__(self, workers: native.Workers, progress: Callable[[float], None] | None) -> None:
        self._workers, self._progress = workers, progress
        self._part, self._parts = 0, 1
        self._reserved = self._reported = 0.0

    def begin_part(self, index: int, count: int) -> None:
        """Give the next of `count` equal parts its share of the time left."""
        self._part, self._parts = index, count
        left = min(self._workers.seconds_left, 1e9)
        self._reserved = max(left, 0.0) * (1 - 1 / (count - index))

    @property
    def seconds_left(self) -> float:
        return self._workers.seconds_left - self._reserved

    def stage(self, start: float, end: float, optional: bool) -> Callable[[float], None]:
        """The progress function for work that covers this stretch of the current part.

        If the work is `optional`, the time limit ends it with `OutOfTime`.
        """

        def progress(done: float) -> None:
            self.report((self._part + start + done * (end - start)) / self._parts)
            if optional and done < 1 and self.seconds_left < 0:
                raise OutOfTime

        return progress

    def report(self, share: float) -> None:
        if self._progress is not None and share > self._reported:
            self._reported = share
            self._progress(min(share, 1.0))
