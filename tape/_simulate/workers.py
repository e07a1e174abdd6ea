"""Run tasks on threads or on an executor, and hand their results back in order."""

from __future__ import annotations

import ctypes
import functools
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from typing import Any

from .quota import cores_in_quota
from .threads import in_background

_MOST_BYTES_IN_FLIGHT = 2**27
_MOST_TASKS_IN_FLIGHT = 2048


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
        with _on_own_core(threads > 1 and not runs_user_code) as cores:
            others = [in_background(functools.partial(assist, cores)) for _ in range(threads - 1)]
            drain(between)
        for wait in others:
            wait()
    except BaseException as interrupt:
        failures.insert(0, interrupt)
    if failures:
        raise failures[0]


def on_executor(
    work: Callable[..., Any],
    tasks: Iterable[Any],
    consume: Callable[[Any, Any], None],
    executor: Executor,
    between: Callable[[], Any],
    bytes_per_task: int,
) -> None:
    """The same, with `work(task)` sent to the executor."""
    most = min(max(_MOST_BYTES_IN_FLIGHT // bytes_per_task, 4), _MOST_TASKS_IN_FLIGHT)
    pending: deque[tuple[Any, Any]] = deque()

    def collect() -> None:
        consume(pending[0][0], pending[0][1].result())
        pending.popleft()
        between()

    try:
        for task in tasks:
            pending.append((task, executor.submit(work, task)))
            if len(pending) >= most:
                collect()
        while pending:
            collect()
    finally:
        for _, future in pending:
            future.cancel()


class _BlasLimit:
    """BLAS changes its last bits with its thread count. Runs may overlap, so they are counted."""

    def __init__(self) -> None:
        self.reset()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self.reset)

    def reset(self) -> None:
        self._lock, self._runs = threading.Lock(), 0
        self._counts: list[int] = []

    @functools.cached_property
    def _libraries(self) -> list[Any]:
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController().select(user_api="blas").lib_controllers

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._runs:
                self._counts = [library.num_threads for library in self._libraries]
                self._set([1] * len(self._counts))
            self._runs += 1
        try:
            yield
        finally:
            with self._lock:
                self._runs -= 1
                if not self._runs:
                    self._set(self._counts)

    def _set(self, counts: list[int]) -> None:
        for library, count in zip(self._libraries, counts, strict=True):
            library.set_num_threads(count)
            # Until this is called, threadpoolctl 3.8 ignores every other thread's limits.
            getattr(library, "clear_controlling_thread", bool)()


one_blas_thread = _BlasLimit()
