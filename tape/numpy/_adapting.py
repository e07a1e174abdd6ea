"""Turn a function of NumPy's into one that takes Actives wherever a script may put them."""

from __future__ import annotations

import functools
import types
from typing import Any

import numpy as np

from .._core.active import ActiveArray, ActiveFloat
from .._core.errors import TapeError
from .._core.recording import current
from .._mirror import Function, mirror, subclass_like
from .._numpy.labelled import dispatch
from .._numpy.no_axes import as_number, without_axes
from .._numpy.passive import call, holds_actives
from . import _polynomials
from ._eigen import eig, eigvals
from ._making import ON_ACTIVES, ON_TAPE, array_of
from ._roots import roots

ON_ACTIVES.update({np.roots: roots, np.linalg.eig: eig, np.linalg.eigvals: eigvals})
_ADAPTED = ("numpy.linalg", "numpy.fft", "numpy.random", "numpy.polynomial")
_UFUNC_METHODS = ("accumulate", "at", "outer", "reduce", "reduceat")
_UFUNC_FACTS = (
    "identity",
    "nargs",
    "nin",
    "nout",
    "ntypes",
    "resolve_dtypes",
    "signature",
    "types",
)
_SIMPLE = frozenset({float, int, np.float64, ActiveFloat, ActiveArray})
# These take a list of arrays, which need not have one shape.
_TAKE_SEVERAL = {np.block, np.column_stack, np.concatenate, np.dstack, np.hstack, np.vstack}
_TAKE_SEVERAL |= {np.linalg.multi_dot, np.piecewise, np.select, np.stack}
# Of a number, these make an array with no axes.
_GIVE_ARRAYS = {np.array, np.asarray, np.asanyarray, np.copy, np.full, np.where}
_GIVE_ARRAYS |= {np.empty_like, np.full_like, np.ones_like, np.zeros_like}


def fill(module: types.ModuleType, original: types.ModuleType) -> None:
    if original.__name__ == "numpy.polynomial":  # NumPy loads it only when it is asked for
        _polynomials.register()
    if original.__name__.startswith("numpy.polynomial"):
        classes = _polynomials.series_classes().items()
        vars(module).update({name: kind for name, kind in classes if hasattr(original, name)})
    is_adapted = original is np or original.__name__.startswith(_ADAPTED)
    mirror(module, original, adapted if is_adapted else lambda _: None)
    if original is np:
        _convert_while_recording(module)


def _convert_while_recording(module: types.ModuleType) -> None:
    """`np.float64(x)` must pass an Active through, yet off a tape be NumPy's very type."""

    def converter(kind: type) -> Any:
        def new(_: type, value: Any = 0) -> Any:
            value = as_number(value)
            return kind(value) if not holds_actives(value) else array_of(value, kind)

        return subclass_like(kind, {"__new__": new})

    converters = {name: converter(getattr(np, name)) for name in ("float64", "complex128")}
    usual = module.__getattr__

    def __getattr__(name: str) -> Any:
        if name not in converters:
            return usual(name)
        return getattr(np, name) if current.recording is None else converters[name]

    vars(module)["__getattr__"] = __getattr__


def adapted(function: Any) -> Function:
    on_actives = ON_ACTIVES.get(function) or functools.partial(_on_actives, function)
    on_tape = ON_TAPE.get(function)
    is_ufunc = isinstance(function, np.ufunc)

    def stand_in(*args: Any, **kwargs: Any) -> Any:
        if is_ufunc and not kwargs and _SIMPLE.issuperset(map(type, args)):
            return function(*args)
        if current.recording is not None:
            if on_tape is not None:
                return on_tape(*args, **kwargs)
        elif not args or type(args[0]) is np.ndarray or not hasattr(args[0], "_value"):
            # With no tape open there is seldom an Active, and searching long lists would be slow.
            try:
                return function(*args, **kwargs)
            except TapeError:
                if not holds_actives(*args, *kwargs.values()):
                    raise
        return call(function, args, kwargs, on_actives)

    if function in _GIVE_ARRAYS:
        return lambda *args, **kwargs: without_axes(stand_in(*args, **kwargs))
    if is_ufunc:
        vars(stand_in).update({name: adapted(getattr(function, name)) for name in _UFUNC_METHODS})
        vars(stand_in).update({name: getattr(function, name) for name in _UFUNC_FACTS})
    return stand_in


def _joined(value: Any) -> Any:
    """One Active for a list of them."""
    is_list = isinstance(value, list | tuple) or type(value) is np.ndarray
    return array_of(value) if is_list and holds_actives(value) else value


def _on_actives(function: Any, /, *args: Any, **kwargs: Any) -> Any:
    if function not in _TAKE_SEVERAL:
        args = tuple(map(_joined, args))
        kwargs = {key: each if key == "out" else _joined(each) for key, each in kwargs.items()}
    owner = getattr(function, "__self__", None)
    if isinstance(owner, np.ufunc):
        return dispatch((owner, function.__name__), args, kwargs)
    if isinstance(function, np.ufunc) or hasattr(function, "_implementation"):
        if isinstance(function, np.ufunc) and len(args) > function.nin:
            args, kwargs = args[: function.nin], {"out": args[function.nin :], **kwargs}
        return dispatch(function, args, kwargs)
    try:
        return function(*args, **kwargs)
    except TapeError as error:
        raise TapeError(
            f"np.{function.__name__} is not supported on Actives. Write it with supported "
            "functions, or wrap it in @tape.checkpoint with an adjoint."
        ) from error
