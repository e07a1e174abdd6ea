"""Compile a kernel on first use, aloud, and keep it on disk where a folder is writable."""

from __future__ import annotations

import hashlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FrameType
from typing import Any

import numba
from numba.core import event
from numba.core.dispatcher import Dispatcher

from . import lanes

# Kernels allocate nothing, so they go without reference counts, which short loops would feel.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
# For functions in a kernel's own file, the only one that numba's cache watches.
helper = numba.njit(forceinline=True, **{**_OPTIONS, "no_cpython_wrapper": True})


class Kernel:
    """A function that becomes native code for one signature when it is first called."""

    def __init__(self, function: Callable[..., None], title: str, *signature: Any) -> None:
        self._function, self._title, self._signature = function, title, signature
        self._native: Any = None
        self._lock = threading.Lock()

    def __call__(self, *arguments: Any) -> None:
        self.load()
        self._native(*arguments)

    def load(self) -> None:
        if self._native is not None:
            return
        with self._lock:
            if self._native is not None:
                return
            # The cache names its entries after the function, so this ties them to two more files.
            sources = Path(lanes.__file__).read_bytes() + Path(__file__).read_bytes()
            digest = hashlib.sha256(sources).hexdigest()[:12]
            self._function.__qualname__ = f"{self._function.__name__}_{digest}"
            with _interrupts_between_passes():
                try:
                    self._native = self._compile(cache=True)
                except (RuntimeError, OSError):  # no folder is writable
                    self._native = self._compile(cache=False)

    def _compile(self, cache: bool) -> Any:
        native = numba.njit(cache=cache, **_OPTIONS)(self._function)
        when = "once" if cache else "on every run, as no cache folder is writable"
        message = f"credit: compiling the integrated estimator's {self._title} ({when})"
        # Numba would run damaged code, but it rebuilds a file that is missing.
        for file in self._cached_files(native):
            if not _is_intact(file):
                file.unlink(missing_ok=True)
        with event.install_listener("numba:compile", _Announcer(native, message)):
            native.compile(self._signature)
        for file in self._cached_files(native) if native.stats.cache_misses else ():
            with suppress(OSError):
                Path(f"{file}.sha256").write_bytes(_checksum(file))
        native.disable_compile()
        return native

    def _cached_files(self, native: Dispatcher) -> list[Path]:
        folder, pattern = native.stats.cache_path, f"*{self._function.__qualname__}-*.nb[ic]"
        return list(Path(folder).glob(pattern)) if folder else []


def _checksum(file: Path) -> bytes:
    return hashlib.sha256(file.read_bytes()).hexdigest().encode()


def _is_intact(file: Path) -> bool:
    try:
        return Path(f"{file}.sha256").read_bytes() == _checksum(file)
    except OSError:
        return False


@contextmanager
def _interrupts_between_passes() -> Iterator[None]:
    """Hold Ctrl-C back until the compiler's next pass or its end.

    LLVM calls back into Python through ctypes, which would swallow a KeyboardInterrupt.
    """
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    held = _HeldInterrupt(handler)
    signal.signal(signal.SIGINT, held.hold)
    try:
        with event.install_listener("numba:run_pass", held):
            yield
    finally:
        signal.signal(signal.SIGINT, handler)
        held.deliver()


class _HeldInterrupt(event.Listener):
    def __init__(self, handler: Callable[[int, FrameType | None], object]) -> None:
        self._handler, self._is_pending = handler, False

    def hold(self, number: int, frame: FrameType | None) -> None:
        self._is_pending = True

    def deliver(self) -> None:
        if self._is_pending and threading.current_thread() is threading.main_thread():
            self._is_pending = False
            self._handler(signal.SIGINT, None)

    def on_start(self, started: event.Event) -> None:
        self.deliver()

    def on_end(self, ended: event.Event) -> None:
        pass


class _Announcer(event.Listener):
    """Speaks only when the cache misses."""

    def __init__(self, native: Any, message: str) -> None:
        self._native, self._message = native, message

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] is self._native:
            print(self._message, file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass
