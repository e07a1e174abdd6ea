"""Modules that stand in for another library's, so that a script needs only its imports changed."""

from __future__ import annotations

import functools
import importlib
import importlib.abc
import importlib.machinery
import importlib.util
import sys
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from ._core.active import Active, Slots, plain, position_of
from ._core.errors import TapeError
from ._numpy.complex import Complex, pair, parts
from ._numpy.no_axes import is_scalar
from ._numpy.registry import HAS_LABELS
from ._numpy.scripts import asker, is_script

Function = Callable[..., Any]


class _Disguise:
    """Lets `isinstance` in a script see the type that it would see off the tape.

    That costs every failed test a call, so Actives get this base only once a stand-in is imported.
    """

    __slots__ = ()

    @property  # type: ignore[misc]
    def __class__(self: Any) -> type:
        if HAS_LABELS[type(self)] or not is_script(asker()):
            return type(self)
        return self.dtype.type if is_scalar(self) else np.ndarray


Active.__bases__ = (_Disguise, Slots)


def named_like(original: Any, function: Function, module: str, name: str) -> Function:
    """`function`, with the original's help text, and a name by which pickle can find it."""
    functools.update_wrapper(function, original, assigned=("__doc__",), updated=())
    function.__module__, function.__name__, function.__qualname__ = module, name, name
    return function


def subclass_like(base: type, members: dict[str, Any]) -> Any:
    """A subclass that goes by the name of `base`, and counts the instances of that as its own."""

    class AsItsBase(type(base)):  # type: ignore[misc]
        def __instancecheck__(cls, instance: Any) -> bool:
            kind = base if cls is made else cls
            if issubclass(type(instance), Active | Complex):
                return is_scalar(instance) and issubclass(instance.dtype.type, kind)
            return type.__subclasscheck__(kind, type(instance))

        def __subclasscheck__(cls, other: type) -> bool:
            return type.__subclasscheck__(base if cls is made else cls, other)

        def __eq__(cls, other: object) -> bool:
            return other is cls or (cls is made and other is base)

        def __hash__(cls) -> int:
            return hash(base)

    made = AsItsBase(base.__name__, (base,), {"__module__": base.__module__, **members})
    return made


def mirror(
    module: types.ModuleType, original: types.ModuleType, adapt: Callable[[Any], Function | None]
) -> None:
    """Give `module` every name of `original` that it lacks, when that is first asked for.

    `adapt(function)` gives the version of a function that takes Actives, or None for the original.
    """

    def __getattr__(name: str) -> Any:
        if name.startswith("__") and name not in (*module.__all__, "__version__"):
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
        found = getattr(original, name)
        if isinstance(found, types.ModuleType):
            if found.__name__ == f"{original.__name__}.{name}":
                found = importlib.import_module(f"{module.__name__}.{name}")
        elif callable(found) and not isinstance(found, type) and (ours := adapt(found)):
            found = named_like(found, ours, module.__name__, name)
        return vars(module).setdefault(name, found)

    public = [name for name in dir(original) if not name.startswith("_")]
    vars(module).update(
        __all__=list(getattr(original, "__all__", public)),
        __dir__=lambda: dir(original),
        __getattr__=__getattr__,
    )


class _Submodules(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def __init__(self, package: str, fill: Callable[[types.ModuleType, Any], None]) -> None:
        self._prefix, self._fill = package + ".", fill

    def find_spec(self, name: str, path: Any, target: Any = None) -> Any:
        if name.startswith(self._prefix) and importlib.util.find_spec(name.partition(".")[2]):
            return importlib.machinery.ModuleSpec(name, self, is_package=True)
        return None

    def exec_module(self, module: types.ModuleType) -> None:
        self._fill(module, importlib.import_module(module.__name__.partition(".")[2]))


def mirror_submodules(package: str, fill: Callable[[types.ModuleType, Any], None]) -> None:
    """Let `import tape.numpy.x` find every `numpy.x` that has no file here.

    `fill(module, original)` gives the new module its names.
    """
    sys.meta_path.append(_Submodules(package, fill))


def scalar_mirror(
    module: types.ModuleType, original: types.ModuleType, formulas: dict[str, Function]
) -> None:
    """`mirror` for `math` and `cmath`, with a formula for each function that takes Actives."""

    def adapt(function: Function) -> Function:
        formula = formulas.get(function.__name__)

        def stand_in(*args: Any, **kwargs: Any) -> Any:
            for each in args:
                if type(each) is not float and issubclass(type(each), Active | Complex):
                    return _on_scalars(function, formula, args, kwargs)
            return function(*args, **kwargs)

        return stand_in

    mirror(module, original, adapt)


def _on_scalars(function: Function, formula: Function | None, args: Any, kwargs: Any) -> Any:
    args = [x.reshape(()) if getattr(x, "shape", ()) and x.size == 1 else x for x in args]
    if formula is None:
        if all(x.dtype.kind in "bi" for x in args if isinstance(x, Active | Complex)):
            return function(*args, **kwargs)
        raise TapeError(
            f"{function.__module__}.{function.__name__} is not supported on Actives. Write it "
            "with supported functions, or wrap it in @tape.checkpoint with an adjoint."
        )
    values = [pair(*map(plain, parts(x))) if isinstance(x, Complex) else plain(x) for x in args]
    try:
        function(*values, **kwargs)  # for its errors, which the script may rely on
    except (ArithmeticError, ValueError) as error:
        for each in args:
            for part in parts(each):
                if isinstance(part, Active):
                    part._recording.note_failure(error, [position_of(part)])
        raise
    return formula(*args, **kwargs)
