"""Run tasks on threads or on an executor, and hand their results back in order."""

from __future__ import annotations

import ctypes
import functools
import itertools
import math
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future, wait
from contextlib import contextmanager, suppress
from typing import Any

from .checks import positive, whole
from .quota import cores_in_quota
from .threads import in_background

_MOST_BYTES_IN_FLIGHT = 2**27
_MOST_TASKS_IN_FLIGHT = 2048
_POLL_SECONDS = 0.05
_LONGEST_SILENCE = 2.0  # seconds, which is several tasks' worth
_STOPPED = "The executor stopped before the run was done. Check that its scheduler is running."


class Workers:
    """Who runs a job's tasks, and the clock of its time limit, which starts now.

    threads: how many to use; if left out, every core within the process's CPU quota.
    executor: a `concurrent.futures` executor to use instead.
    time_limit: in seconds. Past it, an executor that has fallen silent is given up, and the work
        that is still needed runs here.
    """

    def __init__(
        self,
        threads: int | None = None,
        executor: Executor | None = None,
        time_limit: float | None = None,
    ) -> None:
        self.threads = available_threads() if threads is None else whole(threads, "threads", 1)
        self.executor = executor
        self._limit = math.inf if time_limit is None else positive(time_limit, "time_limit")
        self._began = time.perf_counter()

    @property
    def seconds_left(self) -> float:
        """Of the time limit: negative once it has passed, and infinite without one."""
        return self._limit - (time.perf_counter() - self._began)


def available_threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(min(cores or 1, cores_in_quota() or cores or 1), 1)


@functools.cache
def _core_finder() -> Any:
    return getattr(ctypes.PyDLL(None), "sched_getcpu", None) if sys.platform == "linux" else None


@contextmanager
def _on_own_core(wanted: bool) -> Iterator[set[int]]:
    """Hold the caller to its core if `wanted`, and give the cores for the other threads.

    Left alone, Linux often keeps threads that wake each other on one core for the whole of a
    short run.
    """
    this_core = _core_finder()
    allowed = os.sched_getaffinity(0) if this_core else set()
    if not wanted or len(allowed) < 2:
        yield allowed
        return
    own = {this_core()}
    _move_to(own)
    try:
        yield allowed - own
    finally:
        _move_to(allowed)


def _move_to(cores: set[int]) -> None:
    if cores:
        with suppress(OSError):
            os.sched_setaffinity(0, cores)


def on_threads(
    work: Callable[..., Any],
    tasks: Iterable[Any],
    consume: Callable[[Any, Any], None],
    threads: int,
    between: Callable[[], Any] = bool,
    *,
    runs_user_code: bool,
) -> None:
    """`consume(task, work(task, is_cancelled))` for each task, in the tasks' order.

    The caller works too, and calls `between` after each of its tasks. Threads are held to cores of
    their own, unless a user's code runs, since any thread that it started would inherit that.
    """
    if threads == 1:
        for task in tasks:
            consume(task, work(task, bool))
            between()
        return
    queue, lock = enumerate(tasks), threading.Lock()
    waiting: dict[int, tuple[Any, Any]] = {}
    failures: list[BaseException] = []
    turn = 0

    def drain(after_each: Callable[[], Any]) -> None:
        nonlocal turn
        try:
            while not failures:
                with lock:
                    number, task = next(queue, (-1, None))
                if number < 0:
                    return
                result = work(task, failures.__len__)
                with lock:
                    waiting[number] = task, result
                    while turn in waiting and not failures:
                        consume(*waiting.pop(turn))
                        turn += 1
                after_each()
        except BaseException as failure:
            failures.append(failure)

    def assist(cores: set[int]) -> None:
        _move_to(cores)
        drain(bool)

    try:
        with _on_own_core(not runs_user_code) as cores:
            others = [in_background(functools.partial(assist, cores)) for _ in range(threads - 1)]
            drain(between)
        for join in others:
            join()
    except BaseException as interrupt:
        failures.insert(0, interrupt)
    if failures:
        raise failures[0]


def on_executor(
    work: Callable[..., Any],
    tasks: Iterable[Any],
    consume: Callable[[Any, Any], None],
    workers: Workers,
    between: Callable[[], Any],
    bytes_per_task: int,
) -> None:
    """The same, with `work(task)` sent to the executor. It calls `between` while it waits too."""
    executor, queue = workers.executor, iter(tasks)
    assert executor is not None
    most = min(max(_MOST_BYTES_IN_FLIGHT // bytes_per_task, 4), _MOST_TASKS_IN_FLIGHT)
    pending: deque[tuple[Any, Future[Any]]] = deque()
    try:
        last_answer = time.perf_counter()
        while True:
            for task in itertools.islice(queue, most - len(pending)):
                pending.append((task, executor.submit(work, task)))
            if not pending:
                return
            task, future = pending[0]
            if future.done() or wait([future], _POLL_SECONDS).done:
                consume(task, future.result())
                pending.popleft()
                last_answer = time.perf_counter()
            elif _has_lost_its_scheduler(executor):
                raise CancelledError
            elif workers.seconds_left < 0 and time.perf_counter() > last_answer + _LONGEST_SILENCE:
                break
            between()
    except Exception as error:
        if isinstance(error, CancelledError) or _has_lost_its_scheduler(executor):
            raise ConnectionError(_STOPPED) from None
        raise
    finally:
        for _, future in () if _has_lost_its_scheduler(executor) else pending:
            future.cancel()
    workers.executor = None
    for task in itertools.chain([task for task, _ in pending], queue):
        consume(task, work(task))
        between()


def _has_lost_its_scheduler(executor: Executor) -> bool:
    """Some of a Dask executor's futures then never end, and it has no public way to say so."""
    return getattr(getattr(executor, "_client", None), "status", "running") != "running"
