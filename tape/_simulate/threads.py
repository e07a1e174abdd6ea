"""Threads that wait a moment for the next run, since starting one costs as much as a short run."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue

_IDLE_SECONDS = 0.5
Inbox = SimpleQueue[tuple[Callable[[], None], Callable[[], None]]]
_idle: list[Inbox] = []

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)  # a child has none of its parent's threads


def in_background(work: Callable[[], None]) -> Callable[[], object]:
    """Start `work`, which must raise nothing, and return a function that waits for its end."""
    running = threading.Lock()
    running.acquire()
    try:
        _idle.pop().put((work, running.release))
    except IndexError:
        inbox: Inbox = SimpleQueue()
        inbox.put((work, running.release))
        threading.Thread(target=_serve, args=(inbox,), name="tape", daemon=True).start()
    return running.acquire


def _serve(inbox: Inbox) -> None:
    while True:
        try:
            work, finish = inbox.get(timeout=_IDLE_SECONDS)
        except Empty:
            with suppress(ValueError):  # a caller has just taken this thread, and its work follows
                _idle.remove(inbox)
                return
            continue
        work()
        del work  # and with it the run's memory
        _idle.append(inbox)
        finish()
