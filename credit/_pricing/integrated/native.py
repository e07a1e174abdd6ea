"""Compile a kernel on first use, aloud, and keep it on disk where a folder is writable."""

from __future__ import annotations

import hashlib
import pickle
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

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
            try:
                self._native = self._compile(cache=True)
            except (RuntimeError, OSError):  # no folder is writable
                self._native = self._compile(cache=False)

    def _compile(self, cache: bool) -> Any:
        native = numba.njit(cache=cache, **_OPTIONS)(self._function)
        when = "once" if cache else "on every run, as no cache folder is writable"
        message = f"credit: compiling the integrated estimator's {self._title} ({when})"
        with event.install_listener("numba:compile", _Announcer(native, message)):
            try:
                native.compile(self._signature)
            except (pickle.UnpicklingError, EOFError):  # numba does not mend a damaged cache
                native.recompile()  # empties it
                native.compile(self._signature)
        native.disable_compile()
        return native


class _Announcer(event.Listener):
    """Speaks only when the cache misses."""

    def __init__(self, native: Any, message: str) -> None:
        self._native, self._message = native, message

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] is self._native:
            print(self._message, file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass
