"""What an Active does with Python's operators, ndarray's methods and NumPy's protocols."""

from __future__ import annotations

import operator
import sys
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any, NoReturn

import numpy as np

from .._core.active import Active, ActiveArray, plain
from .._core.errors import TapeError
from .._core.operation import GUARD
from .advice import MAKE_ROOM, advice, hides_errors, refuse_solvers
from .complex import is_complex, pair, real_part
from .creation import made_like
from .elementwise import astype
from .labelled import dispatch
from .moves import COPY
from .registry import HAS_LABELS, RULES, Method
from .scripts import between_truths, is_formatting, is_script, refuse_reading_back, rounded
from .views import overwrite

_OF_EVERY_CLASS = {*vars(type("Empty", (), {"__slots__": ()})), "__annotations__"}
_OF_EVERY_CLASS |= {"__firstlineno__", "__static_attributes__"}
_MAKERS = {np.array, np.asarray, np.asanyarray, np.zeros, np.ones, np.empty, np.full}
_MAKERS |= {np.eye, np.identity, np.tri, np.arange}


def _calls(function: Any) -> Method:
    return lambda self, *args, **kwargs: dispatch(function, (self, *args), kwargs)


def _is_unusual(operand: Any) -> bool:
    return type(operand) is not float and (HAS_LABELS[type(operand)] or is_complex(operand))


def _binary(ufunc: Any) -> tuple[Method, Method]:
    def method(a: Any, b: Any) -> Any:
        try:
            return dispatch(ufunc, (a, b), {}) if _is_unusual(b) else RULES[ufunc](a, b)
        except TypeError:
            if getattr(type(b), "__array_ufunc__", False) is None:  # NumPy's way to opt out
                return NotImplemented
            raise

    return (
        method,
        lambda a, b: dispatch(ufunc, (b, a), {}) if _is_unusual(b) else RULES[ufunc](b, a),
    )


def _counting(ufunc: Any) -> tuple[Method, Method]:
    """Python's truth values add and subtract as numbers, and NumPy's do not."""

    def counting(usual: Method, order: int) -> Method:
        def method(a: Any, b: Any) -> Any:
            if type(a) is Active and _is_truth(a) and _is_truth(b) and is_script(sys._getframe(1)):
                return between_truths(ufunc, *(a, b)[::order])
            return usual(a, b)

        return method

    direct, reflected = _binary(ufunc)
    return counting(direct, 1), counting(reflected, -1)


def _is_truth(x: Any) -> bool:
    return type(x) is bool or (type(x) is Active and x.dtype.kind == "b")


def _equality(ufunc: Any) -> Method:
    compare = _binary(ufunc)[0]
    return lambda a, b: NotImplemented if b is None or isinstance(b, str) else compare(a, b)


def _in_place(ufunc: Any) -> Method:
    return lambda self, other: (
        dispatch(ufunc, (self, other), {"out": (self,)})
        if _is_unusual(other)
        else overwrite(self, RULES[ufunc](self, other))
    )


def _leaves_the_tape(action: str, instead: str) -> NoReturn:
    instead = advice() or instead
    raise TapeError(
        f"{action} would take an Active off the tape and lose its derivative. {instead} "
        "If you do want the plain number, use .value."
    )


def _item(active: Active, caller: FrameType) -> Any:
    if active.dtype.kind != "f":
        return active._observe("item()").item()
    if not is_script(caller):
        _leaves_the_tape("x.item()", "Index it instead, as in x[0].")
    return active.reshape(())


def _extends(kind: type) -> Callable[[type], type]:
    """Give `kind` the methods of the decorated class, which is never instantiated."""

    def extend(methods: type) -> type:
        for name, member in vars(methods).items():
            if name not in _OF_EVERY_CLASS:
                setattr(kind, name, member)
        return methods

    return extend


@_extends(Active)
class _Methods(Active):
    __slots__ = ()
    __pandas_priority__ = 5000  # so that `series * x` comes here

    @property
    def value(self) -> Any:
        """The plain number, or a read-only array."""
        value = self._observe(".value")
        if isinstance(value, np.ndarray):
            value = value.view()
            value.flags.writeable = False
        return value

    def _observe(self, reason: str) -> Any:
        """The value, for Python to act on; a replay is then good only while it is the same."""
        if self._storage is not None:
            self._settle()
        if self._recording.replayed:
            GUARD(self, reason=reason)
        return self._value

    @property
    def T(self) -> Any:
        return dispatch(np.transpose, (self,), {})

    @property
    def mT(self) -> Any:
        return dispatch(np.matrix_transpose, (self,), {})

    @property
    def real(self) -> Any:
        return self

    @property
    def imag(self) -> Any:
        return np.zeros_like(self)

    def reshape(self, *shape: Any, order: str = "C") -> Any:
        return RULES[np.reshape](self, shape[0] if len(shape) == 1 else shape, order=order)

    def transpose(self, *axes: Any) -> Any:
        return RULES[np.transpose](self, axes[0] if len(axes) == 1 else axes or None)

    def flatten(self, order: str = "C") -> Any:
        return self.reshape(-1, order=order).copy()

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        if np.dtype(dtype).kind == "c":
            return pair(astype(self, float, copy=False), 0.0)
        return astype(self, dtype, copy=copy)

    def copy(self, order: str = "C") -> Any:
        return COPY(self.T).T if order == "F" else COPY(self)

    conj = conjugate = lambda self: self  # as NumPy's method does, though its function copies

    def item(self) -> Any:
        return _item(self, sys._getframe(1))

    def tolist(self) -> Any:
        return [entry.tolist() for entry in self] if self.ndim else self

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **kwargs: Any) -> Any:
        if method == "__call__":
            if not (kwargs or _is_unusual(args[0]) or _is_unusual(args[-1])) and ufunc in RULES:
                return RULES[ufunc](*args)
            return dispatch(ufunc, args, kwargs)
        return dispatch((ufunc, method), args, kwargs)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function in _MAKERS:  # called with like=self
            return made_like(self, function, *args, **kwargs)
        if function is np.atleast_1d:  # MINPACK's solvers call this before they go into C
            refuse_solvers(sys._getframe(1))
        return dispatch(function, args, kwargs)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        if self.dtype.kind == "f":
            if self.size == 1 and hides_errors(sys._getframe(1)):
                boxed = np.empty((), dtype=object)
                boxed.fill(self.reshape(()) if self.ndim else self)
                return boxed
            _leaves_the_tape(
                "Making a plain array (np.asarray, np.array, or assignment into one)",
                f"Join Actives with np.stack, or with the np.array of tape.numpy. {MAKE_ROOM}",
            )
        return np.array(self._observe("index"), dtype=dtype)

    def __float__(self) -> float:
        if is_formatting(sys._getframe(1)):
            refuse_reading_back(sys._getframe(1))
            return float(plain(self))
        _leaves_the_tape(
            "float(x), which math.exp(x) and assignment into a plain array also call,",
            "For float(x) and complex(a, b), add `from tape.math import complex, float`. For math "
            f"and cmath, use np.exp and its kin, or `from tape import math, cmath`. {MAKE_ROOM}",
        )

    def __int__(self) -> int:
        if self.dtype.kind == "f":
            if is_script(sys._getframe(1)) and np.isfinite(self._value).all():
                return int(self.astype(int))  # a replay holds while the whole number does
            _leaves_the_tape(
                "int(x)",
                "Use np.floor(x), or x.astype(int) for an index, or `import tape.numpy as np`.",
            )
        return int(self._observe("index"))

    def __index__(self) -> int:
        if self.ndim or self.dtype.kind != "i":
            if is_formatting(sys._getframe(1)):
                return int(plain(self))
            raise TapeError("Only an integer scalar can be used here; see x.astype(int).")
        return int(self._observe("index"))

    def __bool__(self) -> bool:
        if sys._getframe(1).f_globals.get("__package__") == "scipy.optimize":
            refuse_solvers(sys._getframe(1))
        return bool(self._observe("if"))

    def __divmod__(self, other: Any) -> tuple[Any, Any]:
        return self // other, self % other

    def __round__(self, digits: int | None = None) -> Any:
        if not is_script(sys._getframe(1)):
            return RULES[np.round](self, digits or 0)
        return int(np.round(self).astype(int)) if digits is None else rounded(self, digits)

    def __format__(self, spec: str) -> str:
        refuse_reading_back(sys._getframe(1))
        self._settle()
        return format(self._value, spec) if spec else repr(self)

    def __repr__(self) -> str:
        self._settle()
        value = self._value
        return f"Active({np.array2string(value, prefix='Active(') if self.ndim else value})"

    def __str__(self) -> str:
        refuse_reading_back(sys._getframe(1))
        return repr(self)

    def __copy__(self) -> Any:
        return self.copy()

    def __deepcopy__(self, memo: Any) -> Any:
        return self.copy()

    def __reduce__(self) -> NoReturn:
        _leaves_the_tape("Pickling", "Record in the process that differentiates.")

    __add__, __radd__ = _counting(np.add)
    __sub__, __rsub__ = _counting(np.subtract)
    __mul__, __rmul__ = _binary(np.multiply)
    __truediv__, __rtruediv__ = _binary(np.divide)
    __floordiv__, __rfloordiv__ = _binary(np.floor_divide)
    __mod__, __rmod__ = _binary(np.remainder)
    __pow__, __rpow__ = _binary(np.power)
    __matmul__, __rmatmul__ = _binary(np.matmul)
    __and__, __rand__ = _binary(np.bitwise_and)
    __or__, __ror__ = _binary(np.bitwise_or)
    __xor__, __rxor__ = _binary(np.bitwise_xor)
    __lt__, __gt__ = _binary(np.less)[0], _binary(np.greater)[0]
    __le__, __ge__ = _binary(np.less_equal)[0], _binary(np.greater_equal)[0]
    __eq__, __ne__ = _equality(np.equal), _equality(np.not_equal)
    __hash__ = None  # type: ignore[assignment]
    __neg__, __pos__ = _calls(np.negative), _calls(np.positive)
    __abs__, __invert__ = _calls(np.absolute), _calls(np.invert)
    sum, prod, mean = _calls(np.sum), _calls(np.prod), _calls(np.mean)
    var, std, dot = _calls(np.var), _calls(np.std), _calls(np.dot)
    max, min, clip = _calls(np.max), _calls(np.min), _calls(np.clip)
    any, all, round = _calls(np.any), _calls(np.all), _calls(np.round)
    cumsum, cumprod, take = _calls(np.cumsum), _calls(np.cumprod), _calls(np.take)
    argmax, argmin, argsort = _calls(np.argmax), _calls(np.argmin), _calls(np.argsort)
    ravel, squeeze, swapaxes = _calls(np.ravel), _calls(np.squeeze), _calls(np.swapaxes)
    diagonal, trace, repeat = _calls(np.diagonal), _calls(np.trace), _calls(np.repeat)
    searchsorted, nonzero = _calls(np.searchsorted), _calls(np.nonzero)


class _Flat:
    """What `array.flat` gives."""

    def __init__(self, array: Any) -> None:
        self._array = array

    def __len__(self) -> int:
        return self._array.size

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, key: Any) -> Any:
        return np.ravel(self._array)[key].copy()

    def __setitem__(self, key: Any, value: Any) -> None:
        RULES[np.put](self._array, np.arange(len(self))[key], value)


@_extends(ActiveArray)
class _ArrayMethods(ActiveArray):
    """A scalar must lack these, or NumPy hides our errors behind its own."""

    __slots__ = ()

    def __len__(self) -> int:
        return len(self._value)

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, key: Any) -> Any:
        return RULES[operator.getitem](self, key)

    def __setitem__(self, key: Any, value: Any) -> None:
        RULES[operator.setitem](self, key, real_part(value) if is_complex(value) else value)

    flat = property(lambda self: _Flat(self), lambda self, x: _Flat(self).__setitem__(..., x))

    def item(self, *index: Any) -> Any:
        key = index[0] if len(index) == 1 else index
        entry = self[key] if type(key) is tuple else np.ravel(self)[key]
        return _item(entry, sys._getframe(1))

    def view(self) -> Any:
        return self[...]

    def fill(self, value: Any) -> None:
        self[...] = value

    def sort(self, axis: int = -1) -> None:
        self[...] = RULES[np.sort](self, axis)

    __iadd__, __isub__ = _in_place(np.add), _in_place(np.subtract)
    __imul__, __itruediv__ = _in_place(np.multiply), _in_place(np.divide)
    __ifloordiv__, __imod__ = _in_place(np.floor_divide), _in_place(np.remainder)
    __ipow__, __imatmul__ = _in_place(np.power), _in_place(np.matmul)
    __iand__, __ior__ = _in_place(np.bitwise_and), _in_place(np.bitwise_or)
    __ixor__ = _in_place(np.bitwise_xor)
