"""Hold BLAS to one thread during a run. Runs may overlap, so the last to end restores it."""

from __future__ import annotations

import functools
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_lock, _runs = threading.Lock(), 0
_original: list[tuple[Any, int]] = []  # each library, with the threads that it had


def _after_fork() -> None:
    global _lock, _runs
    _lock, _runs = threading.Lock(), 0


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context in which BLAS has one thread, so that its digits do not depend on the cores.

    The limit is the whole process's, and lasts until the last of any overlapping contexts ends.
    """
    global _runs, _original
    with _lock:
        if not _runs:
            _original = [(each, n) for each in libraries() if (n := each.num_threads) != 1]
            for library, _ in _original:
                set_threads(library, 1)
        _runs += 1
    try:
        yield
    finally:
        with _lock:
            _runs -= 1
            for library, threads in () if _runs else _original:
                set_threads(library, threads)


def libraries() -> list[Any]:
    """SciPy brings a BLAS of its own, so its import calls for another search."""
    return _search("scipy.linalg" in sys.modules)


@functools.cache
def _search(has_scipy: bool) -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


def set_threads(library: Any, threads: int) -> None:
    library.set_num_threads(threads)
    # Until this is called, threadpoolctl 3.8 ignores every other thread's limits.
    getattr(library, "clear_controlling_thread", bool)()
