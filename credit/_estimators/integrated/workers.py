"""Run batches of points on threads or on the user's executor, and hand them back in order."""

from __future__ import annotations

import functools
import math
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ..problem import Settings

_WORTH_A_THREAD = 1e-3  # seconds of work
_CONTROL_GROUP = Path("/sys/fs/cgroup")  # a container sees its own here
_QUEUED_ELSEWHERE = 64  # batches; their results wait in memory for those before them


class OutOfTime(Exception):
    """The time limit passed during work that the caller could do without."""


class Workers:
    """A context manager for the span of one run. It also keeps the clock and the progress."""

    def __init__(self, settings: Settings) -> None:
        self._executor, self._progress = settings.executor, settings.progress
        self._threads = settings.threads or _usable_cores()
        self._pool: ThreadPoolExecutor | None = None
        self._end = time.monotonic() + (settings.time_limit or math.inf)
        self._deadline = self._end
        self._part = self._stage = (0.0, 1.0)
        self._reported = 0.0

    def __enter__(self) -> Workers:
        return self

    def __exit__(self, *error: object) -> None:
        if self._pool is not None:
            self._pool.shutdown()

    def begin_part(self, index: int, count: int) -> None:
        """Give the next of `count` equal parts its share of the time left."""
        now = time.monotonic()
        self._deadline = now + (self._end - now) / (count - index)
        self._part = (index / count, 1 / count)
        self.begin_stage(0.0, 0.0)

    def begin_stage(self, start: float, end: float) -> None:
        """Say which stretch of the current part the next `map` covers."""
        self._stage = (start, end - start)

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def report(self, share_of_stage: float) -> None:
        share = self._part[0] + self._part[1] * (self._stage[0] + self._stage[1] * share_of_stage)
        if self._progress is not None and share > self._reported:
            self._reported = share
            self._progress(min(share, 1.0))

    def map(
        self, function: Callable[..., Any], batches: Sequence[Any], seconds: float, optional: bool
    ) -> Iterator[Any]:
        """`function(batch, stop)` for each batch, which together should take about `seconds`.

        If the work is `optional`, the deadline ends it with `OutOfTime`.
        """
        stop = np.zeros(1, dtype=np.uint8)
        if seconds < _WORTH_A_THREAD:
            yield from (function(batch, stop) for batch in batches)
            self.report(1.0)
            return
        executor, window = self._destination()
        pending: deque[Future[Any]] = deque()
        try:
            for done in range(len(batches)):
                for batch in batches[done + len(pending) : done + window]:
                    pending.append(executor.submit(function, batch, stop))
                # Short waits let Ctrl-C through on every platform.
                while not wait([pending[0]], timeout=0.05).done:
                    self._check_deadline(optional)
                yield pending.popleft().result()
                self.report((done + 1) / len(batches))
                if pending:
                    self._check_deadline(optional)
        finally:
            stop[0] = 1
            for future in pending:
                future.cancel()

    def _check_deadline(self, optional: bool) -> None:
        if optional and self.seconds_left < 0:
            raise OutOfTime

    def _destination(self) -> tuple[Executor, int]:
        if self._executor is not None:
            return self._executor, _QUEUED_ELSEWHERE
        # Even one thread is not the caller's, which native code would make deaf to Ctrl-C.
        if self._pool is None:
            self._pool = ThreadPoolExecutor(self._threads, thread_name_prefix="credit")
        return self._pool, 3 * self._threads


class _OneBlasThread:
    """A context in which BLAS's last bits, and so the factors, do not depend on the core count.

    The limit is the whole process's, so it lasts until the last of any overlapping runs ends.
    """

    def __init__(self) -> None:
        self._lock, self._runs = threading.Lock(), 0
        self._pools: Any = None
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._runs:
                self._pools = self._pools or ThreadpoolController()
                self._limit = self._pools.limit(limits=1, user_api="blas")
                self._let_go()
            self._runs += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._runs -= 1
            if not self._runs:
                self._limit.restore_original_limits()
                self._let_go()

    def _let_go(self) -> None:
        """Until this is called, threadpoolctl 3.8 ignores every other thread's limits."""
        for library in self._pools.lib_controllers:
            getattr(library, "clear_controlling_thread", bool)()


one_blas_thread = _OneBlasThread()


def _usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, _cpu_quota(_CONTROL_GROUP)))


@functools.cache
def _cpu_quota(group: Path) -> float:
    """In cores, from either version of control groups. A container sees all its host's cores."""
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):  # there is no such file, or the quota is "max"
            quota, period = map(int, " ".join((group / each).read_text() for each in files).split())
            if quota > 0 and period > 0:
                return quota / period
    return math.inf
