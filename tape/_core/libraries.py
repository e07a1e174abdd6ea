"""Refusals for the libraries that would hide our error, or raise a puzzling one of their own."""

from __future__ import annotations

import traceback
from collections.abc import Iterator
from types import FrameType

from .active import Active
from .errors import TapeError

NO_ACTIVES_IN_PANDAS = (
    "A Series or a DataFrame cannot hold Actives. Write `s = s + x`, not `s += x`, and use "
    "NumPy's functions or its .to_numpy(). Label the results afterwards."
)
_SOLVERS = "scipy.optimize"


def use_tape_scipy(part: str) -> str:
    return (
        f"Import it from tape.scipy.{part} in place of scipy.{part}; docs/scripts.md lists what "
        "takes Actives there."
    )


NO_SOLVERS = (
    "The solvers of scipy.optimize cannot take Actives, nor a function that returns one. "
    f"{use_tape_scipy('optimize')}"
)


def unmask(error: BaseException) -> None:
    """Raise a refusal where a library that met an Active has raised a puzzling `error` instead."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    if isinstance(error, TapeError) or not frames:
        return
    suspects = error.__cause__, error.__context__, *frames[-1].f_locals.values()
    if any(isinstance(each, TapeError | Active) for each in suspects):
        if is_in_solver(frames[-1]):
            raise TapeError(NO_SOLVERS) from error
        if module_of(frames[-1]).startswith("pandas."):  # as for `series += x`
            raise TapeError(NO_ACTIVES_IN_PANDAS) from error


def is_in_solver(frame: FrameType) -> bool:
    return any(caller.startswith(_SOLVERS) for caller in library_calls(frame))


def library_calls(frame: FrameType | None) -> Iterator[str]:
    """The functions on the stack from `frame` out to the user's code."""
    while frame is not None and module_of(frame).partition(".")[0] in ("numpy", "scipy", "pandas"):
        yield f"{module_of(frame)}.{frame.f_code.co_name}"
        frame = frame.f_back


def module_of(frame: FrameType) -> str:
    return frame.f_globals.get("__name__", "")
