"""What an Active does for a script: a module that has imported `tape.numpy` or its kin.

Such code was written for plain numbers. It tests types, counts steps with `int` and prints with
`%`, none of which can lose a derivative. Elsewhere an Active must not pass for a float, since
libraries and older programs tell the two apart in just these ways.
"""

from __future__ import annotations

import dis
import sys
import types
import warnings
from types import FrameType
from typing import Any

import numpy as np

from .elementwise import Elementwise

_STAND_INS = ("tape.numpy", "tape.math", "tape.cmath", "tape.scipy")
_NEVER_SCRIPTS = ("tape", "numpy", "scipy", "pandas")
_PERCENT = next(
    bytes([step.opcode, step.arg or 0])
    for step in dis.get_instructions(lambda text, numbers: text % numbers)
    if step.opname == "BINARY_OP"
)


def package_of(frame: FrameType) -> str:
    return frame.f_globals.get("__name__", "").partition(".")[0]


def asker() -> FrameType:
    """For a `__class__` property, the frame that called `isinstance`."""
    frame = sys._getframe(2)
    is_abstract = frame.f_code.co_name == "__instancecheck__"  # as for numbers.Real
    return frame.f_back or frame if is_abstract else frame


def is_script(frame: FrameType) -> bool:
    if package_of(frame) in _NEVER_SCRIPTS:
        return False
    for value in tuple(frame.f_globals.values()):
        kind = type(value)
        if issubclass(kind, types.ModuleType):
            home = vars(value).get("__name__")
        else:
            home = value.__module__ if kind is types.FunctionType else kind.__module__
        if type(home) is str and home.startswith(_STAND_INS):
            return True
    return False


def is_formatting(frame: FrameType) -> bool:
    """Whether a script is in a `%`, which asks for a plain number only to print it."""
    return frame.f_code.co_code.startswith(_PERCENT, frame.f_lasti) and is_script(frame)


def _no_slope(y: Any, x: Any, decimals: int) -> float:
    warnings.warn(
        f"A result depends on a value that was rounded to {decimals} decimals, and rounding has a "
        "derivative of 0. Round the numbers when you print them.",
        RuntimeWarning,
        stacklevel=2,
    )
    return 0.0


def _round(x: Any, decimals: int) -> Any:
    return np.round(x, decimals)


# Scripts often round a price just before they return it, which would make every Greek zero.
ROUNDED = Elementwise("rounded", _round, _no_slope, expand=_round, jumps=True)


def rounded(x: Any, decimals: int) -> Any:
    is_for_show = decimals > 0 and x.dtype.kind == "f"
    return ROUNDED(x, decimals=int(decimals)) if is_for_show else np.round(x, decimals)
