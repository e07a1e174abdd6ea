"""What users pass to an operation, in the form that a tape keeps it."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .active import Active
from .errors import TapeError
from .trees import leaves

Floats = NDArray[np.float64]
_WRITABLE = 0x400  # NPY_ARRAY_WRITEABLE in NumPy's C interface


def stored_form(value: Any) -> Any:
    """Scalars are kept as Python floats, on which arithmetic is three times faster."""
    if type(value) is np.ndarray:
        if value.ndim:
            return value
        value = value[()]
    return float(value) if type(value) is np.float64 else value


def is_writable(array: np.ndarray) -> bool:
    """`flags.writeable`, which would warn if read from a result of `np.broadcast_arrays`."""
    return bool(array.flags.num & _WRITABLE)


def operand_from(arg: Any) -> Any:
    """An Active, or a constant that later changes to the caller's array cannot reach."""
    if isinstance(arg, Active) or type(arg) is float:
        return arg
    if type(arg) is int and abs(arg) < 2**63:
        return np.int64(arg)
    if type(arg) is np.ndarray:
        if arg.base is None and not arg.flags.writeable and arg.dtype == float and arg.ndim:
            return arg
    elif isinstance(arg, list | tuple):
        if any(isinstance(leaf, Active) for leaf in leaves(arg)):
            return np.stack([operand_from(each) for each in arg])
    elif isinstance(arg, np.ma.MaskedArray | np.matrix):
        raise TapeError(f"A {type(arg).__name__} cannot go on a tape. Use np.asarray, and @.")
    array = np.asarray(float(arg) if type(arg) is int else arg)
    if array.dtype.kind == "O" and any(isinstance(entry, Active) for entry in array.flat):
        return np.stack([operand_from(each) for each in array.flat]).reshape(array.shape)
    dtype = {"f": float, "i": np.int64, "u": np.int64, "b": bool}.get(array.dtype.kind)
    if dtype is None:
        if type(arg).__module__.startswith("scipy.sparse"):
            raise TapeError("Make this matrix with tape.scipy.sparse, while the tape records.")
        raise TapeError(
            f"A tape holds real numbers, but got {type(arg).__name__} of dtype {array.dtype}. "
            "Convert it to float."
        )
    array = array.astype(dtype)
    array.flags.writeable = False
    return stored_form(array)


def shape_of(value: Any) -> tuple[int, ...]:
    return getattr(value, "shape", ())
