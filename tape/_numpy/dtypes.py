"""The keyword `dtype=`, which converts the operands of some functions and the result of others."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._core.active import Active
from .._core.errors import TapeError
from .._core.operands import operand_from
from .elementwise import astype, dtype_of
from .registry import Method, title

# These add or multiply their first argument in the dtype, and so do the ufuncs' own reductions.
_ACCUMULATING = {"sum", "prod", "cumsum", "cumprod", "cumulative_sum", "cumulative_prod", "trace"}
_ACCUMULATING |= {"mean", "reduce", "accumulate"}
_JOINING = {"stack", "concatenate", "hstack", "vstack", "clip"}


def held_dtype(dtype: DTypeLike) -> np.dtype[np.generic]:
    """`dtype`, unless a tape's arithmetic would differ from NumPy's in it."""
    dtype = np.dtype(dtype)
    if dtype != np.float64 and dtype.kind not in "biu":
        raise TapeError(f"A tape holds float64, int64 and bool, not dtype={dtype}. Leave it out.")
    return dtype


def _converted(operand: Any, dtype: np.dtype[np.generic]) -> Any:
    return astype(operand_from(operand), dtype, copy=False)


def _check_cast(operand: Any, dtype: np.dtype[np.generic], casting: Any) -> None:
    if not np.can_cast(dtype_of(operand), dtype, casting):
        raise TapeError(
            f"Cannot cast {dtype_of(operand)} to dtype={dtype} by NumPy's rule {casting!r}. "
            "Convert it with .astype first."
        )


def with_dtype(
    call: Method,
    function: Any,
    args: tuple[Any, ...],
    kwargs: dict[str, Any],
    dtype: np.dtype[np.generic],
) -> Any:
    owner, name = function if isinstance(function, tuple) else (function, function.__name__)
    held_dtype(dtype)
    if name in _ACCUMULATING and args:
        args = (_converted(args[0], dtype), *args[1:])
    elif isinstance(owner, np.ufunc):
        # NumPy says what its loop would read: a comparison to bool still reads floats.
        given = [operand_from(each) for each in args]
        loop = owner.resolve_dtypes(
            (*map(dtype_of, given), None), signature=(*[None] * len(given), dtype)
        )
        args = tuple(map(_converted, given, loop))
    elif name == "einsum":
        first, step = (1, 1) if isinstance(args[0], str) else (0, 2)
        converted = list(args)
        for at in range(first, len(args) + 1 - step, step):
            _check_cast(operand_from(args[at]), dtype, "safe")
            converted[at] = _converted(args[at], dtype)
        args = tuple(converted)
    elif name not in _JOINING and name != "linspace" and dtype != np.float64:
        raise TapeError(
            f"On Actives, {title(function)} takes no dtype= but float. Convert with .astype."
        )
    result = call(function, args, kwargs)
    if name in _JOINING:
        _check_cast(result, dtype, "same_kind")
    elif name == "linspace" and dtype.kind in "iu":
        result = np.floor(result)
    return astype(result, dtype, copy=False) if isinstance(result, Active) else result
