"""What an Active does for a script: a module that has imported `tape.numpy` or its kin.

Such code was written for plain numbers. It tests types, counts steps with `int` and prints with
`%`, none of which can lose a derivative. Elsewhere an Active must not pass for a float, since
libraries and older programs tell the two apart in just these ways.
"""

from __future__ import annotations

import dis
import functools
import itertools
import sys
import types
import warnings
from types import FrameType
from typing import Any

import numpy as np

from .._core.errors import TapeError
from .._core.operation import REQUIRE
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


@functools.lru_cache(maxsize=256)
def _arguments_of_float(code: types.CodeType) -> frozenset[int]:
    """The offsets of the instructions whose result goes straight into a call of `float`."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "PRECALL"]

    def start(step: dis.Instruction) -> tuple[int | None, int | None] | None:
        return step.positions and (step.positions.lineno, step.positions.col_offset)

    # A call starts in the source where the name of its function does.
    names = {start(step) for step in steps if step.argval in ("float", "float64")}
    return frozenset(
        offset
        for step, following in itertools.pairwise(steps)
        if following.opname == "CALL" and start(following) in names
        for offset in range(step.offset - 4 * (step.opname == "CALL"), following.offset)
    )


def refuse_reading_back(frame: FrameType) -> None:
    """Scripts round with `float("%.4f" % x)`, whose result would be a constant to the tape."""
    if frame.f_lasti in _arguments_of_float(frame.f_code) and is_script(frame):
        raise TapeError(
            "Printing an Active and reading the text back with float() would lose its derivative. "
            "Leave that step out, and round the numbers when you print them."
        )


def between_truths(ufunc: np.ufunc, a: Any, b: Any) -> Any:
    """`a + b` or `a - b` of two comparisons, which off the tape may be Python's or NumPy's."""
    if ufunc is np.subtract:  # which only Python's allow
        return 1 * a - 1 * b
    message = (
        "Both sides of a sum of two comparisons are true. That is 2 for Python's floats and True "
        "for NumPy's, and an Active may stand for either. Write 1 * (a > b) + (c > d) to count, "
        "or (a > b) | (c > d)."
    )
    REQUIRE(~(a & b), error=TapeError, message=message)
    return a | b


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
