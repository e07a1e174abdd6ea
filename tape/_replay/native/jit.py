"""Compile with numba on first use, with a cache that notices changes and needs no folder."""

from __future__ import annotations

import functools
import hashlib
import os
import pickle
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from .. import instructions

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_lock = threading.Lock()


def _new_lock() -> None:
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_lock)


@functools.cache
def _digest() -> str:
    """Numba looks only at a function's own file, so its name carries a digest of the others."""
    files = {*Path(__file__).parent.glob("*.py"), Path(instructions.__file__)}
    files |= {Path(kernel.__code__.co_filename) for _, kernel in instructions.KERNELS.values()}
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(files))).hexdigest()[:12]


class _Notice(event.Listener):
    given = False

    def on_start(self, _: Any) -> None:
        if not _Notice.given:
            _Notice.given = True
            print("tape: compiling its native engine, which is then cached...", file=sys.stderr)

    def on_end(self, _: Any) -> None:
        pass


class Native:
    """A function that Python calls, compiled for the types of its first arguments."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._entry: Any = None
        self.dispatcher: Any = None

    def __call__(self, *args: Any) -> Any:
        if self._entry is None:
            self._compile(tuple(map(numba.typeof, args)))
        return self._entry(*args)

    def _compile(self, signature: tuple[Any, ...]) -> None:
        with _lock, event.install_listener("numba:compile", _Notice()):
            if self._entry is not None:
                return
            self._function.__qualname__ = f"{self._function.__name__}_{_digest()}"
            try:
                self.dispatcher = numba.njit(cache=True, **_OPTIONS)(self._function)
                try:
                    self.dispatcher.compile(signature)
                except (pickle.UnpicklingError, EOFError):  # numba does not mend a damaged cache
                    self.dispatcher.recompile()  # empties it
                    self.dispatcher.compile(signature)
            except Exception:  # no folder is writable
                self.dispatcher = numba.njit(**_OPTIONS)(self._function)
                self.dispatcher.compile(signature)
            self._entry = self.dispatcher


def helper(function: Callable[..., Any]) -> Any:
    """A function that only native code calls. It allocates nothing, so counts no references."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "_nrt": False}
    return numba.njit(**options)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A helper that uses large kernels, which would otherwise be optimised once more for it."""
    return numba.njit(inline="always", **_OPTIONS)(function)
