"""What a kernel reads besides its arguments, which is compiled into it and keys its cache."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from .._core.errors import TapeError
from ._lanes import normal_law, total

_FIXED_MODULES = ("math", "numpy", __package__)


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
    return value if isinstance(value, ModuleType) else getattr(value, "py_func", value)


def is_helper(value: object) -> bool:
    return isinstance(value, FunctionType) and value not in (total, normal_law)


def describe(value: Any, callers: list[object]) -> object:
    """A cache key for a value that is compiled into a kernel. It changes if the value does."""
    value = unwrapped(value)
    if is_helper(value):
        if value in callers:
            raise TapeError(f"A kernel cannot use {value.__name__}, since it calls itself.")
        parts = value.__code__, value.__defaults__, *names_read(value).items()
        return describe(parts, [*callers, value])
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, value.co_varnames, describe(value.co_consts, callers)
    if isinstance(value, tuple):
        return getattr(value, "_fields", None), [describe(each, callers) for each in value]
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
