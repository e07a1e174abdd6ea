"""`Complex`: a complex number or array on a tape, as a pair of real Actives.

The tape itself stays real, so derivatives of any order and native replay need nothing new.
"""

from __future__ import annotations

import inspect
import operator
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np

from .._core.active import Active, ArraySlots, Slots, plain
from .._core.errors import TapeError
from .._core.operands import operand_from
from .registry import HAS_LABELS, Method, Rule, title
from .scripts import asker, is_script
from .views import on_tape

# The versions of NumPy's functions for complex operands, with the keys of `RULES`.
COMPLEX_RULES: dict[Any, Callable[..., Any]] = {}


def for_complex(*functions: Any) -> Callable[[Rule], Rule]:
    def register(rule: Rule) -> Rule:
        COMPLEX_RULES.update(dict.fromkeys(functions, rule))
        return rule

    return register


def is_complex(value: Any) -> bool:
    """Whether it is complex, on a tape or off it, or is a list with such an entry."""
    kind = type(value)
    if kind is float or kind is int or issubclass(kind, Active):
        return False
    if kind is list or kind is tuple:
        return any(map(is_complex, value))
    if kind is np.ndarray and value.dtype.hasobject:
        return any(map(is_complex, value.flat))
    dtype = getattr(value, "dtype", None)
    return kind is complex or (isinstance(dtype, np.dtype) and dtype.kind == "c")


def parts(value: Any) -> tuple[Any, Any]:
    """The real and imaginary parts. Those of a real value are itself and the number 0."""
    if isinstance(value, Complex):
        return value._value
    if not is_complex(value):
        value = operand_from(value)
        return (value if np.result_type(plain(value)).kind == "f" else value * 1.0), 0.0
    if type(value) is np.ndarray and value.dtype.hasobject:
        value = value.tolist()
    if type(value) is list or type(value) is tuple:
        real, imaginary = zip(*map(full_parts, value), strict=True)
        return operand_from(real), operand_from(imaginary)
    value = np.asarray(value)
    return operand_from(value.real), operand_from(value.imag)


def full_parts(value: Any) -> tuple[Any, Any]:
    real, imaginary = parts(value)
    return real, imaginary if np.ndim(imaginary) or not np.ndim(real) else np.zeros(real.shape)


def real_part(value: Any) -> Any:
    """What NumPy keeps of a complex value that goes into a real array."""
    message = "Casting complex values to real discards the imaginary part"
    warnings.warn(message, np.exceptions.ComplexWarning, stacklevel=3)
    return parts(value)[0]


def pair(real: Any, imaginary: Any) -> Any:
    """A new complex value, which shares nothing with its parts. It is plain if they both are."""
    if not isinstance(real, Active) and not isinstance(imaginary, Active):
        result = np.empty(np.broadcast_shapes(np.shape(real), np.shape(imaginary)), complex)
        result.real, result.imag = real, imaginary
        return result[()]
    like = real if isinstance(real, Active) else imaginary
    shapes = getattr(real, "shape", ()), getattr(imaginary, "shape", ())
    shape = shapes[0] if shapes[0] == shapes[1] else np.broadcast_shapes(*shapes)

    def own(part: Any, found: tuple[int, ...]) -> Any:
        part = part if found == shape else np.broadcast_to(part, shape).copy()
        return on_tape(part, part if isinstance(part, Active) else like)

    return tied(own(real, shapes[0]), own(imaginary, shapes[1]))


def tied(real: Any, imaginary: Any) -> Any:
    """A complex value that is these two Actives, as a view must be."""
    result = object.__new__(ComplexArray if real.ndim else Complex)
    result._value = real, imaginary
    return result


def apply_complex(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """A function of NumPy's, where one operand is complex and one is on a tape."""
    rule = COMPLEX_RULES.get(function)
    if rule is None:
        raise TapeError(
            f"{title(function)} is not supported on complex Actives. Write it in z.real and "
            "z.imag, which are real Actives."
        )
    kwargs = dict(kwargs)
    out = kwargs.pop("out", None)
    has_own_dtype = "dtype" in kwargs and "dtype" in inspect.signature(rule).parameters
    dtype = None if has_own_dtype else kwargs.pop("dtype", None)
    if dtype is not None and np.dtype(dtype) != complex:
        raise TapeError(f"On complex Actives, {title(function)} takes no dtype= but complex.")
    result = rule(*args, **kwargs)
    if out is None:
        return result
    target = out[0] if type(out) is tuple else out
    if is_complex(result) and not is_complex(target):
        raise TypeError(f"{title(function)} cannot write a complex result into a real array.")
    target[...] = result
    return target


def _calls(function: Any, is_flipped: bool = False) -> Method:
    if is_flipped:
        return lambda self, other: COMPLEX_RULES[function](other, self)
    return lambda *args, **kwargs: apply_complex(function, args, kwargs)


def _in_place(ufunc: np.ufunc) -> Method:
    return lambda self, other: apply_complex(ufunc, (self, other), {"out": self})


def _each_part(call: Callable[..., Any]) -> Method:
    return lambda self, *args, **kwargs: tied(*(call(x, *args, **kwargs) for x in self._value))


def _method(name: str) -> Method:
    return _each_part(lambda part, *args, **kwargs: getattr(part, name)(*args, **kwargs))


class Complex(Slots):
    """Its `_value` holds the two parts, which are Actives of one shape."""

    __slots__ = ()
    __pandas_priority__ = 5000
    __hash__ = None  # type: ignore[assignment]
    dtype = np.dtype(complex)
    real = property(lambda self: self._value[0], lambda self, x: self._value[0].fill(x))
    imag = property(lambda self: self._value[1], lambda self, x: self._value[1].fill(x))
    shape = property(lambda self: self.real.shape)
    ndim = property(lambda self: self.real.ndim)
    size = property(lambda self: self.real.size)
    T = property(_each_part(np.transpose))

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """What `isinstance` falls back on, so that a script sees the type that it expects."""
        return (np.ndarray if self.ndim else np.complex128) if is_script(asker()) else type(self)

    @property
    def value(self) -> Any:
        """The plain number or array."""
        return pair(self.real.value, self.imag.value)

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        if np.dtype(dtype).kind != "c":
            return self != 0 if np.dtype(dtype).kind == "b" else real_part(self).astype(dtype)
        return self.copy() if copy else self

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **kwargs: Any) -> Any:
        return apply_complex(ufunc if method == "__call__" else (ufunc, method), args, kwargs)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return apply_complex(function, args, kwargs)

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise TapeError(
            "A complex Active cannot be a result, a plain number or an entry of a plain or a real "
            "array. Take its .real, .imag or abs(). For arrays that can hold it, "
            "`import tape.numpy as np` and pass dtype=complex; in place of cmath, "
            "`from tape import cmath`."
        )

    __array__ = __complex__ = __float__ = __reduce__ = _refuse

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __format__(self, spec: str) -> str:
        return format(pair(*map(plain, self._value)), spec) if spec else repr(self)

    def __repr__(self) -> str:
        return f"Active({pair(*map(plain, self._value))})"

    def __deepcopy__(self, _: object) -> Any:
        return self.copy()

    copy = __copy__ = _method("copy")
    reshape, ravel, flatten = _method("reshape"), _method("ravel"), _method("flatten")
    transpose, squeeze, swapaxes = _method("transpose"), _method("squeeze"), _method("swapaxes")
    sum, mean, cumsum = _calls(np.sum), _calls(np.mean), _calls(np.cumsum)
    prod, cumprod, dot = _calls(np.prod), _calls(np.cumprod), _calls(np.dot)
    conj = conjugate = _calls(np.conjugate)
    __add__, __radd__ = _calls(np.add), _calls(np.add, True)
    __sub__, __rsub__ = _calls(np.subtract), _calls(np.subtract, True)
    __mul__, __rmul__ = _calls(np.multiply), _calls(np.multiply, True)
    __truediv__, __rtruediv__ = _calls(np.divide), _calls(np.divide, True)
    __pow__, __rpow__ = _calls(np.power), _calls(np.power, True)
    __matmul__, __rmatmul__ = _calls(np.matmul), _calls(np.matmul, True)
    __neg__, __pos__, __abs__ = _calls(np.negative), _calls(np.positive), _calls(np.absolute)
    __eq__, __ne__ = _calls(np.equal), _calls(np.not_equal)


class ComplexArray(ArraySlots, Complex):
    __slots__ = ()
    __getitem__ = _each_part(operator.getitem)
    __iadd__, __isub__ = _in_place(np.add), _in_place(np.subtract)
    __imul__, __itruediv__ = _in_place(np.multiply), _in_place(np.divide)
    __ipow__ = _in_place(np.power)

    def __len__(self) -> int:
        return len(self.real)

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self)))

    def __setitem__(self, key: Any, value: Any) -> None:
        # Both are read before either is written, since the value may be a view of this array.
        real, imaginary = (on_tape(x, x) if isinstance(x, Active) else x for x in parts(value))
        self.real[key], self.imag[key] = real, imaginary

    def fill(self, value: Any) -> None:
        self[...] = value

    def tolist(self) -> list[Any]:
        return [entry.tolist() if entry.ndim else entry for entry in self]


HAS_LABELS[Complex] = HAS_LABELS[ComplexArray] = False
