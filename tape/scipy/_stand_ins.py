"""What stands in for SciPy's modules, functions and objects, and hands them all plain calls."""

from __future__ import annotations

import functools
import importlib
import inspect
import sys
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from .. import _mirror
from .._core.active import Active
from .._core.errors import TapeError
from .._core.operands import operand_from
from .._core.recording import current
from .._numpy import passive
from .._numpy.complex import Complex, is_complex
from .._numpy.labelled import bare
from .._numpy.no_axes import as_number

Function = Callable[..., Any]


def holds_actives(*values: Any) -> bool:
    for value in values:
        kind = type(value)
        if kind is float or kind is int:
            continue
        if issubclass(kind, dict):
            found = holds_actives(*value.values())
        elif issubclass(kind, tuple | list):
            found = holds_actives(*value)
        elif kind is np.ndarray:
            found = value.dtype.hasobject and holds_actives(*value.flat)
        else:
            found = (
                value._is_active
                if issubclass(kind, StandIn)
                else issubclass(kind, Active | Complex)
            )
        if found:
            return True
    return False


def floats(value: Any) -> Any:
    """An argument as SciPy reads it: floats without labels, which later changes do not reach."""
    if is_complex(value):
        refuse("A complex argument of this function", "Write it in z.real and z.imag.")
    value = operand_from(bare(as_number(value)))
    if type(value) is float:
        return np.float64(value)  # which gives infinity where Python's floats raise
    if isinstance(value, Active) and value.ndim:
        return value.astype(float)
    return value if value.dtype.kind == "f" else value * 1.0


def refuse(name: str, instead: str = "") -> NoReturn:
    raise TapeError(_refusal(name, instead))


def _refusal(name: str, instead: str = "") -> str:
    if name.endswith(("odeint", "solve_ivp")):
        instead = "Write the time steps as a loop, with a fixed step."
    instead = instead or (
        "docs/scripts.md lists what is. For anything else, wrap the call in @tape.checkpoint and "
        "give it an adjoint."
    )
    return f"{name} is not supported on Actives. {instead}"


class StandIn:
    """One of our objects in the place of one of SciPy's, which answers for whatever ours lacks."""

    _is_active = False
    _is_made = False  # from then on, an attribute that is set must reach SciPy's object
    _title: str

    def _scipys(self) -> Any:
        raise NotImplementedError

    def _original(self, use: str = "") -> Any:
        if self._is_active:
            refuse(self._title + use)
        return self._scipys()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or not vars(self):  # as when it is copied or unpickled
            raise AttributeError(name)
        if self._is_active and (name.startswith("_") or not hasattr(self._scipys(), name)):
            raise AttributeError(f"{self._title} has no attribute {name!r}")
        if self._is_active and inspect.isroutine(getattr(self._scipys(), name)):
            return lambda *args, **kwargs: self._original(f".{name}")
        return guarded(getattr(self._original(f".{name}"), name), f"{self._title}.{name}")

    def __setattr__(self, name: str, value: Any) -> None:
        if self._is_made and not name.startswith("_") and hasattr(self._scipys(), name):
            if holds_actives(self, value):
                refuse(f"Setting .{name} of {self._title}", "Make a new one with that value.")
            value = np.array(value) if type(value) is passive.PassiveArray else value
            setattr(self._scipys(), name, value)
            if name not in vars(self):
                return
        super().__setattr__(name, value)


def originals(value: Any) -> Any:
    """SciPy's own objects in the places of our stand-ins."""
    if isinstance(value, StandIn):
        return value._original()
    return type(value)(map(originals, value)) if type(value) in (tuple, list) else value


def on_plain(function: Function, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """While a tape records, the arrays that it returns can have Actives assigned to them."""
    args, kwargs = originals(args), {key: originals(x) for key, x in kwargs.items()}
    if current.recording is None:
        return function(*args, **kwargs)
    return passive.call(function, args, kwargs)


def by_name(function: Function, args: tuple[Any, ...], kwargs: dict[str, Any]) -> dict[str, Any]:
    """The arguments of a call, all as keywords."""
    bound = inspect.signature(function).bind_partial(*args).arguments
    return dict(**bound, **kwargs)


def extends(original: Function) -> Callable[[Function], Function]:
    """The decorated function serves where an argument holds an Active, and SciPy's elsewhere."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)

        @functools.wraps(original, assigned=("__name__", "__doc__"), updated=())
        def either(*args: Any, **kwargs: Any) -> Any:
            if not holds_actives(*args, *kwargs.values()):
                return on_plain(original, args, kwargs)
            try:
                signature.bind(*args, **kwargs)
            except TypeError as error:
                raise TapeError(
                    f"On Actives, {original.__name__} takes only "
                    f"({', '.join(signature.parameters)}): {error}."
                ) from None
            return function(*args, **kwargs)

        either.__module__, either.__qualname__ = function.__module__, function.__qualname__
        return either

    return decorate


class Class(StandIn):
    """A class that refuses Actives, and still serves in `isinstance` and as a base."""

    def __init__(self, kind: type, title: str) -> None:
        self._kind, self._title = kind, title
        self.__name__, self.__doc__ = kind.__name__, kind.__doc__

    def _scipys(self) -> type:
        return self._kind

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return _refusing(self._kind, self._title, args, kwargs)

    def __instancecheck__(self, value: object) -> bool:
        is_ours = isinstance(value, StandIn)
        return isinstance(value._scipys() if is_ours else value, self._kind)  # type: ignore[attr-defined]

    def __subclasscheck__(self, kind: type) -> bool:
        return issubclass(originals(kind), self._kind)

    def __mro_entries__(self, bases: object) -> tuple[type]:
        return (self._kind,)

    def __or__(self, other: Any) -> Any:
        return self._kind | originals(other)

    __ror__ = __or__


def _refusing(function: Function, title: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    if holds_actives(*args, *kwargs.values()):
        refuse(title)
    try:
        return on_plain(function, args, kwargs)
    except TapeError as error:  # a function that it was given has returned an Active
        if "is not supported" in str(error):  # that function's own refusal says more
            raise
        raise TapeError(_refusal(title)) from error


def guarded(value: Any, title: str) -> Any:
    """Something of SciPy's that, if it can be called, refuses Actives by name."""
    if isinstance(value, type):
        return value if issubclass(value, BaseException | dict) else Class(value, title)
    if not inspect.isroutine(value):  # a ufunc asks the Active itself
        return value

    @functools.wraps(value)
    def refusing(*args: Any, **kwargs: Any) -> Any:
        return _refusing(value, title, args, kwargs)

    refusing.__module__, _, refusing.__qualname__ = f"tape.{title}".rpartition(".")
    return refusing


def mirror(name: str, adapt: Callable[[Any, str], Any] = guarded) -> None:
    """Give a module of ours every name of SciPy's module that it lacks, as `adapt` makes it."""
    module, theirs = sys.modules[name], name.removeprefix("tape.")
    _mirror.mirror(module, importlib.import_module(theirs), lambda _: None)
    namespace = vars(module)
    original = namespace["__getattr__"]

    def find(key: str) -> Any:
        namespace[key] = adapt(original(key), f"{theirs}.{key}")
        return namespace[key]

    namespace["__getattr__"] = find
    namespace.setdefault("__path__", [])  # so that its submodules can be imported
