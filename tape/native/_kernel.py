"""`@kernel`: a function that numba compiles once, and that later processes load without numba."""

from __future__ import annotations

import ctypes
import functools
import hashlib
import math
import struct
import sys
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from .._core.errors import TapeError
from ._lanes import LANES, normal_law, total

_DTYPES = {np.dtype(float): "float", np.dtype(np.int64): "int", LANES: "lanes"}
_FIXED_MODULES = (math.__name__, np.__name__, __package__)
# As numba calls its own functions: a place for the result, one for an exception, the arguments.
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_char_p)
_SUCCESSES = (0, -2)  # numba's codes for a return with and without a value


class Kernel:
    """What `kernel` returns: call it like the function."""

    def __init__(self, function: FunctionType) -> None:
        functools.update_wrapper(self, function)
        self.function = function
        self._loaded: dict[Hashable, Callable[..., int]] = {}

    def __call__(self, *arguments: Any) -> None:
        cells: list[int] = []
        kinds = tuple([_packed(each, cells) for each in arguments])
        native = self._loaded.get(kinds) or self._load(kinds)
        unread = ctypes.create_string_buffer(16)
        if native(unread, unread, struct.pack(f"{len(cells)}q", *cells)) not in _SUCCESSES:
            raise TapeError(f"The kernel {self.function.__name__} raised an exception.")

    def _load(self, kinds: tuple[Hashable, ...]) -> Callable[..., int]:
        from .._replay.native import jit

        def compiled(name: str) -> Any:
            title = self.function.__name__
            print(f"tape: compiling the kernel {title}, which is then cached...", file=sys.stderr)
            from ._compiler import compile_kernel

            return compile_kernel(self.function, kinds, name)

        identity = repr((_own_source(), _describe(self.function, []), _describe(kinds, [])))
        return self._loaded.setdefault(kinds, _PROTOTYPE(jit.address_of_module(identity, compiled)))

    def __reduce__(self) -> str:
        return self.function.__qualname__  # as a function does, it goes to a worker by its name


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
        return _DTYPES[argument.dtype], argument.ndim
    if isinstance(argument, float):
        cells += struct.unpack("q", struct.pack("d", argument))
        return "float"
    if isinstance(argument, int | np.integer | np.bool_):
        cells.append(int(argument))
        return "int"
    if isinstance(argument, tuple) and hasattr(argument, "_fields"):
        return type(argument), *[_packed(each, cells) for each in argument]
    raise TypeError(
        f"A kernel takes numbers, arrays and named tuples of them, but got {argument!r:.60}."
    )


def names_read(function: FunctionType) -> dict[str, Any]:
    """The globals that a function may read, and the variables that it closes over."""

    def names(code: CodeType) -> Iterator[str]:
        yield from code.co_names
        for constant in code.co_consts:
            if isinstance(constant, CodeType):
                yield from names(constant)

    code, found = function.__code__, function.__globals__
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    closed_over = dict(zip(code.co_freevars, cells, strict=True))
    return {name: found[name] for name in names(code) if name in found} | closed_over


def unwrapped(value: Any) -> Any:
    """The Python function of a kernel or of a function under `numba.njit`."""
    if isinstance(value, Kernel):
        return value.function
    return value if isinstance(value, ModuleType) else getattr(value, "py_func", value)


def is_helper(value: object) -> bool:
    return isinstance(value, FunctionType) and value not in (total, normal_law)


def _describe(value: Any, callers: list[object]) -> object:
    """All that machine code takes from a value, so that a change to it is never missed."""
    value = unwrapped(value)
    if is_helper(value):
        if value in callers:
            raise TapeError(f"A kernel cannot use {value.__name__}, since it calls itself.")
        parts = value.__code__, value.__defaults__, *names_read(value).items()
        return _describe(parts, [*callers, value])
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, value.co_varnames, _describe(value.co_consts, callers)
    if isinstance(value, tuple):
        return getattr(value, "_fields", None), [_describe(each, callers) for each in value]
    if isinstance(value, np.ndarray):
        return value.dtype.descr, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, type | FunctionType | BuiltinFunctionType | np.ufunc):
        return value.__name__, getattr(value, "_fields", None)
    if isinstance(value, ModuleType) and value.__name__ in _FIXED_MODULES:
        return value.__name__
    if value is None or isinstance(value, int | float | str | np.generic):
        return repr(value)
    raise TapeError(
        f"A kernel cannot use {value!r:.60}, since the cache would not notice a change to it. "
        "Pass numbers as arguments, and import plain functions by name."
    )


@functools.cache
def _own_source() -> str:
    files = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
