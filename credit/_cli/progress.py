"""A progress bar on standard error, for runs that turn out long."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from typing import Any

_QUIET_SECONDS = 0.5


class ProgressBar:
    """Appears only on a terminal, and leaves nothing behind."""

    def __init__(self) -> None:
        self._start = time.perf_counter()
        self._display: Any = None
        self._task: Any = None

    def __enter__(self) -> ProgressBar:
        return self

    def __exit__(self, *_: object) -> None:
        if self._display is not None:
            self._display.stop()

    def stage(self, label: str) -> Callable[[float], None] | None:
        return (lambda share: self._show(label, share)) if sys.stderr.isatty() else None

    def _show(self, label: str, share: float) -> None:
        if self._display is None:
            if time.perf_counter() - self._start < _QUIET_SECONDS or share >= 1:
                return
            from rich.console import Console
            from rich.progress import Progress

            self._display = Progress(console=Console(stderr=True), transient=True)
            self._task = self._display.add_task(label, total=1.0)
            self._display.start()
        if share < self._display.tasks[0].completed:  # a further run has begun
            self._display.reset(self._task)
        self._display.update(self._task, description=label, completed=share)
