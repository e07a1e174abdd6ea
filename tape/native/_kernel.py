"""`@kernel`: a function that numba compiles once, and that later processes load without numba."""

from __future__ import annotations

import ctypes
import functools
import hashlib
import struct
import sys
from collections.abc import Callable, Hashable
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np

from .._core.errors import TapeError
from ._lanes import LANES
from ._reach import describe, unwrapped

_DTYPES = {np.dtype(float): "float", np.dtype(np.int64): "int", LANES: "lanes"}
# As numba calls its own functions: a place for the result, one for an exception, the arguments.
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_char_p)
_SUCCESSES = (0, -2)  # numba's codes for a return with and without a value


class Kernel:
    """What `kernel` returns: call it like the function."""

    def __init__(self, function: FunctionType) -> None:
        functools.update_wrapper(self, function)
        self.py_func = function  # under the name that numba gives it
        self._loaded: dict[Hashable, Callable[..., int]] = {}

    def __call__(self, *arguments: Any) -> None:
        cells: list[int] = []
        kinds = tuple([_packed(each, cells) for each in arguments])
        native = self._loaded.get(kinds) or self._load(kinds)
        unread = ctypes.create_string_buffer(16)
        if native(unread, unread, struct.pack(f"{len(cells)}q", *cells)) not in _SUCCESSES:
            raise TapeError(f"The kernel {self.py_func.__name__} raised an exception.")

    def _load(self, kinds: tuple[Hashable, ...]) -> Callable[..., int]:
        from .._replay.native import jit

        def compiled(name: str) -> Any:
            title = self.py_func.__name__
            print(f"tape: compiling the kernel {title}, which is then cached...", file=sys.stderr)
            from ._compiler import compile_kernel

            return compile_kernel(self.py_func, kinds, name)

        identity = repr((_own_source(), describe(self.py_func, []), describe(kinds, [])))
        return self._loaded.setdefault(kinds, _PROTOTYPE(jit.address_of_module(identity, compiled)))

    def __reduce__(self) -> str:
        return self.py_func.__qualname__  # as a function does, it goes to a worker by its name


def kernel(function: Callable[..., None]) -> Kernel:
    """Compile a function of arrays with numba, for each layout of arguments that it is called on.

    It takes numbers, contiguous arrays of float64, int64 or `lanes`, and named tuples of those.
    It writes its results into arrays, and can neither allocate nor return anything. Indices are
    not checked. Functions that it calls are compiled into it, and the globals that they
    read are frozen. It runs without the interpreter's lock.
    """
    function = unwrapped(function)
    if not isinstance(function, FunctionType):
        raise TypeError(f"kernel needs a plain Python function, but got {function!r:.60}.")
    return Kernel(function)


def _packed(argument: Any, cells: list[int]) -> Hashable:
    """Append an argument's address and shape, or its value, to `cells`, and return its kind."""
    if type(argument) is np.ndarray:
        if argument.dtype not in _DTYPES or not argument.flags.c_contiguous:
            raise TypeError(
                "A kernel's arrays must be C-contiguous, and hold float64, int64 or lanes. "
                "Use np.ascontiguousarray(x, dtype=float)."
            )
        cells += argument.ctypes.data, *argument.shape
        return _DTYPES[argument.dtype], argument.ndim, argument.flags.writeable
    if isinstance(argument, float):
        cells += struct.unpack("q", struct.pack("d", argument))
        return "float"
    if isinstance(argument, int | np.integer | np.bool_):
        cells.append(int(argument))
        return "bool" if isinstance(argument, bool | np.bool_) else "int"
    if isinstance(argument, tuple) and hasattr(argument, "_fields"):
        return type(argument), *[_packed(each, cells) for each in argument]
    raise TypeError(
        f"A kernel takes numbers, arrays and named tuples of them, but got {argument!r:.60}."
    )


@functools.cache
def _own_source() -> str:
    files = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
