"""The functions that NumPy never hands to an Active, most of which make arrays."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .._core.active import Active
from .._core.errors import TapeError
from .._core.operands import operand_from
from .._core.operation import CONSTANT, leaf
from .._core.recording import current
from .._mirror import Function
from .._numpy.complex import Complex
from .._numpy.creation import made_like
from .._numpy.elementwise import as_entry_of
from .._numpy.no_axes import is_scalar
from .._numpy.passive import Operands, as_passive, call, holds_actives
from .._numpy.scripts import rounded

# Each replaces its key where an Active is among the arguments.
ON_ACTIVES: dict[Any, Function] = {}
# And each of these while a tape records, whatever the arguments.
ON_TAPE: dict[Any, Function] = {}


def _replaces(table: dict[Any, Function], *keys: Any) -> Callable[[Function], Function]:
    def register(function: Function) -> Function:
        table.update(dict.fromkeys(keys, function))
        return function

    return register


def _made(function: Function, /, *args: Any, **kwargs: Any) -> Any:
    like = Operands((*args, *kwargs.values())).active
    kwargs.pop("like", None)
    return made_like(like, function, *map(_listed, args), **kwargs)


def _listed(value: Any) -> Any:
    return value.tolist() if type(value) is np.ndarray and value.dtype.hasobject else value


_function: Any
for _function in (np.array, np.asarray, np.asanyarray, np.full):
    ON_ACTIVES[_function] = functools.partial(_made, _function)
array_of = ON_ACTIVES[np.asarray]


def as_array(value: Any) -> Any:
    return np.asarray(value) if not holds_actives(value) else array_of(value)


@_replaces(ON_ACTIVES, np.ascontiguousarray)
def _ascontiguousarray(a: Any, dtype: Any = None) -> Any:
    return np.atleast_1d(array_of(a, dtype, "C"))


@_replaces(ON_ACTIVES, np.isscalar)
def _isscalar(element: Any) -> bool:
    return isinstance(element, Active | Complex) and is_scalar(element)


@_replaces(ON_ACTIVES, np.round, np.around)
def _round(a: Any, decimals: int = 0) -> Any:
    a = array_of(a)
    return rounded(a, decimals) if isinstance(a, Active) else np.round(a, decimals)


@_replaces(ON_ACTIVES, np.full_like)
def _full_like(a: Any, fill_value: Any, dtype: Any = None, *, shape: Any = None) -> Any:
    model = as_array(a)
    like = Operands((a, fill_value)).active
    shape, dtype = model.shape if shape is None else shape, model.dtype if dtype is None else dtype
    if np.dtype(dtype).kind in "biu" and holds_actives(fill_value):
        fill_value = as_entry_of(np.zeros((), dtype), fill_value)  # refuses to round a float
    return made_like(like, np.full, shape, fill_value, dtype)


@_replaces(ON_ACTIVES, np.arange)
def _arange(start: Any = 0, stop: Any = None, step: Any = 1, dtype: Any = None) -> Any:
    """Its length counts as a Python `if`: a replay holds while that stays the same."""
    start, stop = (0, start) if stop is None else (start, stop)
    count = np.ceil((stop - start) / step)
    steps = np.arange(int(count.astype(int)))
    points = start + steps * ((start + step) - start)  # which rounds as NumPy's does
    points = points if dtype is None else points.astype(dtype)
    return points if isinstance(points, Active) else as_passive(points * _one_like(stop))


def _one_like(value: Any) -> Any:
    return 1.0 if np.result_type(value).kind == "f" else 1


@_replaces(ON_ACTIVES, np.logspace)
def _logspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True, base: Any = 10.0) -> Any:
    return base ** np.linspace(start, stop, num, endpoint)


@_replaces(ON_ACTIVES, np.geomspace)
def _geomspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True) -> Any:
    return start * (stop / start) ** np.linspace(0.0, 1.0, num, endpoint)


@_replaces(ON_TAPE, np.fromiter)
def _fromiter(iter: Iterable[Any], dtype: Any, count: int = -1) -> Any:
    items = list(iter) if count < 0 else [x for _, x in zip(range(count), iter, strict=False)]
    return call(np.fromiter, (items, dtype, count), {}, lambda *_: array_of(items, dtype))


def _calling_back(function: Function, place: int) -> Function:
    """The array at `place` may be plain, and yet the user's function return Actives."""

    def either(*args: Any, **kwargs: Any) -> Any:
        try:
            return call(function, args, kwargs)
        except TapeError:
            if len(args) <= place or isinstance(args[place], Active) or not current.recording:
                raise
        array = as_array(args[place])
        if not isinstance(array, Active):
            array = leaf(current.recording, CONSTANT, operand_from(array))
        return function(*args[:place], array, *args[place + 1 :], **kwargs)

    return either


ON_TAPE[np.piecewise] = _calling_back(np.piecewise, 0)
ON_TAPE[np.apply_along_axis] = _calling_back(np.apply_along_axis, 2)


def _cleared(function: Function) -> Function:
    """Whatever was in memory would go on the tape, and make each recording differ."""

    def cleared(*args: Any, **kwargs: Any) -> Any:
        is_of_actives = function is np.empty_like and holds_actives(*args[:1])
        args = (array_of(args[0]), *args[1:]) if is_of_actives else args
        array = call(function, args, kwargs)
        if not is_of_actives and array.dtype.kind in "bifc":
            array.fill(0)
        return array

    return cleared


ON_TAPE[np.empty], ON_TAPE[np.empty_like] = _cleared(np.empty), _cleared(np.empty_like)


def _sized(function: Function) -> Function:
    def sized(*args: Any, **kwargs: Any) -> Any:
        if kwargs.get("like") is not None:
            return function(*args, **kwargs)
        try:
            return as_passive(function(*args, **kwargs))
        except TypeError as error:
            raise TapeError(
                f"The size of np.{function.__name__} must be a whole number. Use int(x)."
            ) from error

    return sized


for _function in (np.zeros, np.ones, np.eye, np.identity, np.tri):
    ON_ACTIVES[_function] = _sized(_function)
