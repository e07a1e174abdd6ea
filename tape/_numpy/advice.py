"""What to write instead of a library call that cannot take Actives."""

from __future__ import annotations

import sys
from types import FrameType

from .._core.errors import TapeError
from .._core.libraries import (
    NO_ACTIVES_IN_PANDAS,
    NO_SOLVERS,
    is_in_solver,
    library_calls,
    module_of,
    use_tape_scipy,
)

MAKE_ROOM = (
    "A float64 array can hold Actives if it is made inside the function that is recorded, after "
    "`import tape.numpy as np`, or by np.zeros_like(x, shape=...). Copy an older one with np.array."
)
_IMPORT = "`import tape.numpy as np`"
_CHECKPOINT = "Wrap the call in @tape.checkpoint and give it an adjoint."
_STEP = "Write the time steps as a loop, with a fixed step."
_STOOD_IN_FOR = (
    *("fftpack", "fft", "integrate", "interpolate", "linalg"),
    *("optimize", "signal", "sparse", "special", "stats"),
)
# By the start of the module and function that the user called; the first match wins.
_BY_CALLER = {
    "scipy.integrate._ivp": _STEP,
    "scipy.integrate._ode": _STEP,
    **{f"scipy.{part}": use_tape_scipy(part) for part in _STOOD_IN_FOR},
    "scipy": _CHECKPOINT,
    **{
        f"pandas.core.{kind}.{method}": "Write np.dot(table, x), or table.to_numpy() @ x."
        for kind in ("frame", "series")
        for method in ("dot", "__matmul__")
    },
    "pandas": NO_ACTIVES_IN_PANDAS,
    "numpy.polynomial": f"For np.polynomial's values and fits, {_IMPORT}.",
    "numpy.lib._index_tricks_impl.__getitem__": f"Use np.hstack, or {_IMPORT}.",
    "numpy.lib._function_base_impl._call_as_normal": f"For np.vectorize, {_IMPORT}.",
    "numpy._core.numeric.full": f"Pass like=x as well, or {_IMPORT}.",
    "numpy.matrixlib": "Use np.array in place of np.matrix, with @ for its products.",
}
_BY_FUNCTION = {
    "np.roots": f"For that, {_IMPORT}.",
    "np.linalg.eig": "For a symmetric matrix, use np.linalg.eigh.",
    "np.linalg.eigvals": "For a symmetric matrix, use np.linalg.eigvalsh.",
}


def advice(function: str | None = None) -> str | None:
    """For an unsupported `function`; or else for the library call that is on the stack."""
    if function is not None:
        return _BY_FUNCTION.get(function)
    frame: FrameType | None = sys._getframe()
    while frame is not None and module_of(frame).partition(".")[0] == "tape":
        frame = frame.f_back
    found = None
    for caller in library_calls(frame):
        texts = (text for start, text in _BY_CALLER.items() if caller.startswith(start))
        found = next(texts, found)
    return found


def refuse_solvers(frame: FrameType) -> None:
    """A solver in Python would record its iterations, whose derivative is not the solution's,
    and one in C would hide our error. So each is stopped when it first looks at an Active.
    """
    if is_in_solver(frame):
        raise TapeError(NO_SOLVERS)


def hides_errors(frame: FrameType) -> bool:
    """SciPy's minimisers call np.asarray(objective).item(), and replace any error by a misleading
    one. They are let through that step, to be refused at their next.
    """
    return "item" in frame.f_code.co_names and is_in_solver(frame)
