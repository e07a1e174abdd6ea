"""`PassiveArray`: what `tape.numpy` makes of plain numbers while a tape is recording.

An ndarray cannot hold an Active, yet a script's `np.zeros(n)` may be about to receive one. So it
gets a stand-in, which is NumPy's own array in all that it does and records nothing. When an Active
is first assigned to it, the stand-in and all its views become Actives, in place.

It is no subclass of ndarray, because C code would go on reading the old numbers out of one.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._core.active import Active, ArraySlots
from .._core.operands import operand_from
from .._core.recording import current
from .complex import Complex
from .memory import Memory
from .registry import HAS_LABELS, Method
from .scripts import asker, is_script, package_of

_DTYPES = frozenset(map(np.dtype, (float, int, bool, complex)))
_SCALARS = frozenset({float, int, bool, complex, str, range, type(None), type(...), slice, type})
_SCALARS |= {np.float64, np.int64, np.bool_, np.complex128}
_CHANGE_THEIR_FIRST = {"copyto", "fill_diagonal", "place", "put", "put_along_axis", "putmask", "at"}
_CHANGE_THEIR_FIRST |= {"fill", "shuffle"}


class Operands:
    """What a call's arguments hold, at any depth."""

    __slots__ = ("active", "arrays", "has_others", "passives")

    def __init__(self, arguments: Any) -> None:
        self.active: Any = None
        self.passives: list[PassiveArray] = []
        self.arrays: list[np.ndarray] = []
        self.has_others = False  # objects that may keep an array, or hand out one of their own
        self._look(arguments)

    def _look(self, values: Any) -> None:
        for value in values:
            kind = type(value)
            if kind in _SCALARS:
                continue
            if kind is PassiveArray:
                self.passives.append(value)
            elif issubclass(kind, Active):
                self.active = value
            elif issubclass(kind, list | tuple):
                self._look(value)
            elif issubclass(kind, Complex):
                self.active = value.real
            elif kind is np.ndarray:
                self.arrays.append(value)
                if value.dtype.hasobject:
                    self._look(value.flat)
            elif not issubclass(kind, np.dtype | np.generic | type):
                self.has_others = True

    def for_numpy(self, value: Any) -> Any:
        """An argument with ndarrays in place of the stand-ins."""
        kind = type(value)
        if kind is PassiveArray:
            is_private = self.active is None and not self.has_others
            return value._value if is_private else value._storage.lend(value._value)
        if issubclass(kind, list | tuple):
            return (list if issubclass(kind, list) else tuple)(map(self.for_numpy, value))
        return value

    def adopted(self, result: Any) -> Any:
        """A result with stand-ins in place of the views of ours, and of the new arrays."""
        kind = type(result)
        if kind is not np.ndarray:
            if kind is list or kind is tuple:
                return kind(map(self.adopted, result))
            if issubclass(kind, tuple) and hasattr(kind, "_fields"):
                return kind(*map(self.adopted, result))
            if issubclass(kind, np.ndarray):  # such as np.matrix
                return self._lent_if_ours(result)
            return result
        owner = result if result.base is None else result.base
        for passive in self.passives:
            if result is passive._value:
                return passive
        for passive in self.passives:
            memory = passive._storage
            if owner is memory.owner:
                fits = result.ndim and _is_alike(result, owner)
                return _view(memory, result) if fits else memory.lend(result)
        is_new = type(owner) is np.ndarray and owner.flags.owndata
        if not is_new or result.dtype.hasobject:
            return self._lent_if_ours(result)
        if not (result.ndim and _is_alike(result, owner)) or current.recording is None:
            return result
        if any(owner is each or owner is each.base for each in self.arrays):
            return result
        self.passives.append(passive := _view(Memory(owner), result))  # later results may share it
        return passive

    def _lent_if_ours(self, result: Any) -> Any:
        """For a result that is no ordinary view, but may refer to our numbers all the same."""
        for passive in self.passives:
            if result.dtype.hasobject:
                for at in np.flatnonzero([each is passive._value for each in result.flat]):
                    result[np.unravel_index(at, result.shape)] = passive
            elif np.may_share_memory(result, passive._value):
                is_held = type(result.base) is np.ndarray and not result.base.flags.owndata
                passive._storage.note_lent(result.base if is_held else result)
        return result


def holds_actives(*values: Any) -> bool:
    return Operands(values).active is not None


def _view(memory: Memory, values: np.ndarray) -> PassiveArray:
    array = object.__new__(PassiveArray)
    array._value, array._storage = values, memory
    memory.note_view(array)
    return array


def _is_alike(view: np.ndarray, owner: np.ndarray) -> bool:
    is_part = view.dtype == float and owner.dtype == complex
    return is_part or (view.dtype == owner.dtype and view.dtype in _DTYPES)


def as_passive(result: Any) -> Any:
    """For new arrays that nothing else refers to."""
    return Operands(()).adopted(result)


def call(
    function: Callable[..., Any],
    args: tuple[Any, ...],
    kwargs: dict[str, Any],
    on_actives: Callable[..., Any] | None = None,
) -> Any:
    """`function` of NumPy's, or else `on_actives`, on arguments that may hold stand-ins."""
    operands = Operands((*args, *kwargs.values()) if kwargs else args)
    if operands.active is not None:
        if getattr(function, "__name__", "") in _CHANGE_THEIR_FIRST and args:
            _activate(args[0], operands.active)
        out = kwargs.get("out")
        if isinstance(function, np.ufunc) and len(args) > function.nin:
            out = args[function.nin]
        _activate(out[0] if type(out) is tuple else out, operands.active)
    if operands.passives:
        args = operands.for_numpy(args)
        kwargs = {key: operands.for_numpy(value) for key, value in kwargs.items()}
    if operands.active is not None:
        return (on_actives or function)(*args, **kwargs)
    result = function(*args, **kwargs)
    if not operands.has_others:
        return operands.adopted(result)
    is_fresh = isinstance(function, np.ufunc) or function in _OPERATORS
    is_fresh |= function is np.array and bool(kwargs.get("copy", True))
    return operands.adopted(result) if is_fresh else result


def _activate(target: Any, like: Active) -> None:
    if type(target) is PassiveArray:
        target._storage.activate(like)


def _must_replay(active: Active | None) -> bool:
    return active is not None and active._recording.replayed


def _observed(key: Any) -> Any:
    if type(key) is tuple or type(key) is list:
        return type(key)(map(_observed, key))
    if type(key) is PassiveArray:
        return key._value
    return key._observe("index") if issubclass(type(key), Active) else key


class PassiveArray(ArraySlots):
    """Its `_value` is the ndarray, and its `_storage` the `Memory` which that lies in."""

    __slots__ = ()
    __array_priority__ = 1.0
    __hash__ = None  # type: ignore[assignment]
    _storage: Memory

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """To `isinstance` it is an ndarray, but not in a library, which might hand it to C."""
        frame = asker()
        return np.ndarray if package_of(frame) == "tape" or is_script(frame) else PassiveArray

    def __getitem__(self, key: Any) -> Any:
        if type(key) is int and self._value.ndim == 1:
            return self._value[key]
        operands = Operands((self, key))
        index: Any = operands.active
        if not _must_replay(index) or index.dtype == bool:  # a mask decides a shape, as `if` does
            return operands.adopted(self._value[_observed(key)])
        found = self._value[_plain(key)]
        is_view = type(found) is np.ndarray and found.base is self._storage.owner
        if is_view and not (self._storage.is_outside_the_body() or self._storage.is_lent()):
            self._storage.activate(index)
            return self[key]
        return np.asarray(self._value, like=index)[key]

    def __setitem__(self, key: Any, value: Any) -> None:
        if type(key) is int and type(value) in _SCALARS:
            self._value[key] = value
            return
        given, index = Operands((value,)).active, Operands((key,)).active
        if (
            given is not None
            and given is value
            and given.dtype.kind != "f"
            and not _must_replay(given)
        ):
            given = None  # a flag or a count has no derivative, so the array can stay plain
        if given is None and not _must_replay(index):
            self._value[_observed(key)] = _observed(value)
            return
        self._storage.activate(index if given is None else given)
        self[key] = value

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if copy or (dtype is not None and dtype != self._value.dtype):
            return np.array(self._value, dtype, copy=copy)
        return self._storage.lend(self._value)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **kwargs: Any) -> Any:
        return call(ufunc if method == "__call__" else getattr(ufunc, method), args, kwargs)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        operands = Operands((*args, *kwargs.values()))
        if not operands.passives:  # it is `like=`, or inside something that we cannot open
            function = getattr(function, "_implementation", function)
        return call(function, args, kwargs)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in ("base", "ctypes", "data", "flat"):
            return getattr(self.__array__(), name)
        if not callable(found := getattr(self._value, name)):
            return Operands((self,)).adopted(found)

        def on_actives(array: Any, *args: Any, **kwargs: Any) -> Any:
            if name == "fill":
                return array.fill(*args, **kwargs)
            joined = (operand_from(x) if type(x) is list else x for x in args)
            return getattr(np, name)(array, *joined, **kwargs)

        method = getattr(np.ndarray, name)
        return lambda *args, **kwargs: call(method, (self, *args), kwargs, on_actives)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._value.shape

    @shape.setter
    def shape(self, shape: tuple[int, ...]) -> None:
        self._value = self._value.reshape(shape)

    @property
    def real(self) -> Any:
        return Operands((self,)).adopted(self._value.real)

    @real.setter
    def real(self, value: Any) -> None:
        self.real[...] = value

    @property
    def imag(self) -> Any:
        return Operands((self,)).adopted(self._value.imag)

    @imag.setter
    def imag(self, value: Any) -> None:
        self.imag[...] = value

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self._value)))

    def __copy__(self, _: object = None) -> Any:
        return as_passive(self._value.copy("K"))

    __deepcopy__ = __copy__

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self._value.copy("K").__reduce_ex__(protocol)


def _plain(key: Any) -> Any:
    """A key like this one, to see whether NumPy would give a view. It adds no guard."""
    if type(key) is tuple or type(key) is list:
        return type(key)(map(_plain, key))
    return np.zeros(key.shape, key.dtype)[()] if issubclass(type(key), Active) else key


def _forwarded(name: str) -> Method:
    return lambda self, *args: getattr(self._value, name)(*args)


def _operator(function: Callable[..., Any], is_flipped: bool = False) -> Method:
    def on_actives(*args: Any) -> Any:
        return function(*(operand_from(x) if isinstance(x, list | tuple) else x for x in args))

    return lambda *args: call(function, args[::-1] if is_flipped else args, {}, on_actives)


def _in_place(function: Callable[..., Any]) -> Method:
    def method(self: PassiveArray, other: Any) -> Any:
        if (active := Operands((other,)).active) is None:
            function(self._value, np.asarray(other) if HAS_LABELS[type(other)] else other)
            return self
        self._storage.activate(active)
        return function(self, other)

    return method


HAS_LABELS[PassiveArray] = False
_OPERATORS = set()
for _name in "len bool float int index complex repr str format contains".split():  # noqa: SIM905
    setattr(PassiveArray, f"__{_name}__", _forwarded(f"__{_name}__"))
for _name in "lt le gt ge eq ne neg pos abs invert".split():  # noqa: SIM905
    _OPERATORS.add(_function := getattr(operator, _name))
    setattr(PassiveArray, f"__{_name}__", _operator(_function))
for _name in "add sub mul truediv floordiv mod pow matmul and or xor lshift rshift".split():  # noqa: SIM905
    _OPERATORS.add(_function := getattr(operator, f"__{_name}__"))
    setattr(PassiveArray, f"__{_name}__", _operator(_function))
    setattr(PassiveArray, f"__r{_name}__", _operator(_function, is_flipped=True))
    setattr(PassiveArray, f"__i{_name}__", _in_place(getattr(operator, f"__i{_name}__")))
