"""What to write instead of a library call that cannot take Actives."""

from __future__ import annotations

import sys
import traceback
from collections.abc import Iterator
from types import FrameType

from .._core.active import Active
from .._core.dispatch import implements
from .._core.errors import TapeError

_CHECKPOINT = "Wrap the call in @tape.checkpoint and give it an adjoint."
_INTERPOLATE = (
    "Use np.interp. A spline is linear in its heights, so its weights can be worked out off the "
    "tape: CubicSpline(knots, np.eye(len(knots)))(points) @ heights."
)
_STEP = "Write the time steps as a loop, with a fixed step."
_ROOT = "Use tape.root, on the equation or on the gradient of the objective."
_SOLVERS = "scipy.optimize"
_NO_SOLVERS = (
    f"The solvers of scipy.optimize cannot take Actives, nor a function that returns one. {_ROOT} "
    "To keep SciPy's search, run it on .value and pass its answer to tape.root as the guess."
)
# By the start of the module and function that the user called; the first match wins.
_BY_CALLER = {
    "scipy.stats": (
        "Use tape.norm_cdf, tape.norm_ppf, tape.t_cdf or tape.inverse_marginal(u, law), and "
        "write a density with np.exp."
    ),
    "scipy.special._logsumexp": "Shift by m = np.max(x), as in m + np.log(np.sum(np.exp(x - m))).",
    "scipy.interpolate": _INTERPOLATE,
    _SOLVERS: _ROOT,
    "scipy.integrate._ivp": _STEP,
    "scipy.integrate._ode": _STEP,
    "scipy.integrate": "Sum over fixed points, with np.trapezoid or Gauss-Legendre weights.",
    "scipy.linalg": "Use np.linalg: cholesky, solve, inv, pinv, eigh or slogdet.",
    "scipy": _CHECKPOINT,
    "pandas": (
        "A Series or a DataFrame cannot hold Actives. Write `s = s + x`, not `s += x`, and use "
        "NumPy's functions or its .to_numpy(). Label the results afterwards."
    ),
    "numpy.polynomial": "Use np.polyval, np.vander or np.polyfit.",
    "numpy.lib._index_tricks_impl.__getitem__": "Use np.hstack or np.column_stack.",
    "numpy.lib._function_base_impl._call_as_normal": "Call the function on the array, or loop.",
    "numpy._core.numeric.full": "Pass like=x as well, or multiply np.ones(shape) by x.",
}
_BY_FUNCTION = {
    "np.linalg.lstsq": "Use np.linalg.pinv(a) @ b.",
    "np.linalg.eig": "For a symmetric matrix, use np.linalg.eigh.",
    "np.linalg.eigvals": "For a symmetric matrix, use np.linalg.eigvalsh.",
    "np.linalg.svd": "Use np.linalg.eigh(a.T @ a), or np.linalg.pinv.",
    "np.copyto": "Assign with a[...] = x, to an array started with np.zeros_like(x).",
    "np.put": "Assign with a[indices] = x.",
    "np.putmask": "Use np.where.",
    "np.unique": "Its shape depends on the data; use np.sort.",
}


@implements("advice")
def advice(function: str | None = None) -> str | None:
    """For an unsupported `function`; or else for the library call that is on the stack."""
    if function is not None:
        return _BY_FUNCTION.get(function)
    frame: FrameType | None = sys._getframe()
    while frame is not None and _module(frame).partition(".")[0] == "tape":
        frame = frame.f_back
    found = None
    for caller in _library_calls(frame):
        texts = (text for start, text in _BY_CALLER.items() if caller.startswith(start))
        found = next(texts, found)
    return found


@implements("refuse_solvers")
def refuse_solvers(frame: FrameType) -> None:
    """A solver in Python would record its iterations, whose derivative is not the solution's,
    and one in C would hide our error. So each is stopped when it first looks at an Active.
    """
    if _is_in_solver(frame):
        raise TapeError(_NO_SOLVERS)


@implements("hides_errors")
def hides_errors(frame: FrameType) -> bool:
    """SciPy's minimisers call np.asarray(objective).item(), and replace any error by a misleading
    one. They are let through that step, to be refused at their next.
    """
    return "item" in frame.f_code.co_names and _is_in_solver(frame)


@implements("unmask")
def unmask(error: BaseException) -> None:
    """Raise a refusal where a library that met an Active has raised a puzzling `error` instead."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    if isinstance(error, TapeError) or not frames:
        return
    suspects = error.__cause__, error.__context__, *frames[-1].f_locals.values()
    if any(isinstance(each, TapeError | Active) for each in suspects):
        if _is_in_solver(frames[-1]):
            raise TapeError(_NO_SOLVERS) from error
        if _module(frames[-1]).startswith("pandas."):  # as for `series += x`
            raise TapeError(_BY_CALLER["pandas"]) from error


def _is_in_solver(frame: FrameType) -> bool:
    return any(caller.startswith(_SOLVERS) for caller in _library_calls(frame))


def _library_calls(frame: FrameType | None) -> Iterator[str]:
    """The functions on the stack from `frame` out to the user's code."""
    while frame is not None and _module(frame).partition(".")[0] in ("numpy", "scipy", "pandas"):
        yield f"{_module(frame)}.{frame.f_code.co_name}"
        frame = frame.f_back


def _module(frame: FrameType) -> str:
    return frame.f_globals.get("__name__", "")
