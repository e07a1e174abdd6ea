"""Find every place that a function can read: its closures, globals, attributes and their contents.

The search errs on one side. Whatever it cannot look into makes it incomplete, and its callers
then test the function in place of trusting it.
"""

from __future__ import annotations

import datetime
import decimal
import functools
import random
import sys
import threading
import types
import weakref
from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._core.active import Active
from .._core.operands import is_writable
from .._core.operation import Operation
from .._core.recording import Recording
from .._numpy.memory import Memory
from .._numpy.passive import PassiveArray
from . import places
from .places import UNSET, Contents, Kind
from .source import TOOLKIT, Origin, origin_of, source_of

_MOST_OBJECTS = 20_000
_MOST_ENTRIES = 100_000  # to keep those of a larger array or list at every call would be too slow
ATOMS = frozenset({
    *(float, int, bool, complex, str, bytes, range, type(None), type(Ellipsis)),
    *(np.float64, np.float32, np.int64, np.int32, np.bool_, np.datetime64, np.timedelta64),
    *(datetime.date, datetime.datetime, datetime.timedelta),
})  # fmt: skip
_UNCHANGING = (np.number, np.dtype, np.ufunc, np.errstate, Operation, Recording, Memory, slice)
_UNCHANGING_MODULES = {"_abc", "_thread", "decimal", "logging", "re", "typing"}
_PER_THREAD = (threading.local, decimal.Context)  # those modules' objects that do change
_VISIBLE_BASES = {
    *(object, tuple, frozenset, float, int, str, list, set, dict, deque),
    *(types.SimpleNamespace, functools.partial),
}
_DOORS = {"open", "input", "eval", "exec", "globals", "__import__"}  # to state that has no name
_LOADERS = {"load", "loadtxt", "genfromtxt", "fromfile", "read_csv", "read_excel", "read_parquet"}
_CACHED = type(functools.cache(int))
_CLASS_OF, _DEFAULTS = vars(object)["__class__"], vars(types.FunctionType)["__defaults__"]
_WRAPPED = {
    types.MethodType: ("__func__", "__self__"),
    property: ("fget", "fset"),
    staticmethod: ("__func__",),
    classmethod: ("__func__",),
    functools.cached_property: ("func",),
    _CACHED: ("__wrapped__",),
}
_HEAP_TYPE, _IMMUTABLE_TYPE = 1 << 9, 1 << 8


class Place(NamedTuple):
    kind: Kind
    owner: Any
    held: Contents  # when it was found


class Reach:
    """All that can be reached from `roots`. Only a `thorough` search reads large arrays."""

    def __init__(self, roots: Iterable[Any], *, thorough: bool = True) -> None:
        self.roots = tuple(roots)
        self.places: list[Place] = []
        self.actives: list[Active] = []
        self.names: set[str] = set()  # those that the user's code mentions
        self.has_handler = False
        self.is_complete = True
        self.seen: dict[int, Any] = {}  # by identity, in the order found
        self._thorough = thorough
        self._waiting = list(self.roots)
        # A module's attributes and a class's methods count only once some code names them.
        self._modules: list[tuple[dict[str, Any], set[str]]] = []
        self._methods: list[tuple[str, Any]] = []
        while self._waiting:
            while self._waiting:
                value = self._waiting.pop()
                if type(value) not in ATOMS and id(value) not in self.seen and value is not UNSET:
                    self.seen[id(value)] = value
                    self._visit(value)
                if len(self.seen) > _MOST_OBJECTS:
                    self.is_complete = False
                    return
            self._follow_names()

    def _follow_names(self) -> None:
        names = self.names
        is_dynamic = "getattr" in names or "vars" in names or "__dict__" in names
        for namespace, done in self._modules:
            public = (name for name in namespace if name[:2] != "__")
            if new := (set(public) if is_dynamic else names & namespace.keys()) - done:
                done |= new
                self._watch(places.GLOBALS, (namespace, tuple(sorted(new))))
        if self._methods:
            self._waiting += [each for name, each in self._methods if is_dynamic or name in names]
            self._methods = [pair for pair in self._methods if not (is_dynamic or pair[0] in names)]
        if "random" in names or "rvs" in names:
            shared = [vars(random)["_inst"], np.random.mtrand._rand]
            self._waiting += [each for each in shared if id(each) not in self.seen]
        if not names.isdisjoint(_LOADERS):
            self.is_complete = False

    def _watch(self, kind: Kind, owner: Any) -> None:
        held = kind.read(owner)
        self.places.append(Place(kind, owner, held))
        if type(held) is tuple and not ATOMS.issuperset(map(type, held)):
            self._waiting += held

    def _origin(self, module: str | None) -> Origin:
        origin = origin_of(module or "builtins")
        if origin == "unknown":
            self.is_complete = False
        return origin

    def _visit(self, value: Any) -> None:
        kind = type(value)
        if kind is types.FunctionType:
            self._function(value)
        elif kind is types.CellType:
            self._watch(places.CELL, value)
        elif issubclass(kind, types.ModuleType):
            if value is random or value is np.random:  # under whatever name it was imported
                self.names.add("random")
            if self._origin(value.__name__) == "user":
                self._modules.append((vars(value), set()))
        elif issubclass(kind, np.ndarray):
            self._array(value)
        elif kind is PassiveArray:  # an assignment may change its class, and that can be undone
            for slot in (_CLASS_OF, *_layout(PassiveArray)[1]):
                self._watch(places.SLOT, (value, slot))
        elif issubclass(kind, Active):
            self.actives.append(value)
        elif issubclass(kind, type):
            self._class(value)
        elif kind is weakref.ref:  # to keep a constant would only defeat the weak reference
            self._waiting += [] if _is_constant(value()) else [value()]
        elif kind in _WRAPPED:
            self._waiting += [getattr(value, name) for name in _WRAPPED[kind]]
            if kind is _CACHED and origin_of(value.__module__ or "builtins") == "user":
                self.is_complete = False  # its entries may come from another state than the present
        elif issubclass(kind, _PER_THREAD):
            self.is_complete = False
        elif issubclass(kind, _UNCHANGING) or kind.__module__ in _UNCHANGING_MODULES:
            pass
        elif kind is types.BuiltinFunctionType or kind is types.MethodWrapperType:
            self._waiting.append(value.__self__)
        elif not (
            kind.__module__.startswith(("numpy", "scipy", "pandas")) and self._library(value)
        ):
            self._instance(value)

    def _function(self, function: types.FunctionType) -> None:
        module = function.__globals__.get("__name__") or "__main__"
        cells = function.__closure__ or ()
        if self._origin(module) == "known":
            self._library_function(function, module.partition(".")[0] == TOOLKIT)
        elif origin_of(module) == "user" or any(function is root for root in self.roots):
            source = source_of(function.__code__)
            self.names |= source.names
            self.has_handler |= source.has_handler
            self._watch(places.GLOBALS, (function.__globals__, source.globals))
            self._waiting += [*cells, function.__kwdefaults__]
            if function.__defaults__:
                self._watch(places.SLOT, (function, _DEFAULTS))
            self._watch(places.DICT, vars(function))
            self._waiting += [sys.modules.get(name) for name in source.imports]
            is_imported = all(name in sys.modules for name in source.imports)
            self.is_complete &= is_imported and _DOORS.isdisjoint(source.globals)
        else:
            self._library_function(function, False)

    def _library_function(self, function: types.FunctionType, is_ours: bool) -> None:
        """A library's function may wrap the user's, as `tape.grad(f)` does."""
        if hasattr(function, "registry"):  # functools.singledispatch
            self._waiting += function.registry.values()
        if hasattr(function, "__wrapped__"):
            self._waiting.append(function.__wrapped__)
            return
        for cell in function.__closure__ or ():
            self._waiting += [each for each in places.CELL.read(cell) if is_ours or callable(each)]

    def _array(self, array: np.ndarray) -> None:
        if isinstance(array, np.ma.MaskedArray):
            self.is_complete = False
        elif array.dtype.hasobject:
            self._watch(places.OBJECT_ARRAY, array)
        elif not array.size or _is_constant(array):
            return
        elif array.size <= _MOST_ENTRIES and is_writable(array):
            self._watch(places.ARRAY, array)
        elif array.size <= _MOST_ENTRIES or self._thorough:
            self._watch(places.CHECKSUM, array)
        else:
            self.is_complete = False

    def _class(self, kind: type) -> None:
        if self._origin(kind.__module__) != "user":
            return
        self.places.append(Place(places.CLASS, kind, places.CLASS.read(kind)))
        self._waiting += kind.__bases__
        # A library's base class may call any method, with no mention of it in the user's code.
        is_called_back = any(origin_of(each.__module__) != "user" for each in kind.__mro__[:-1])
        for name, value in vars(kind).items():
            is_method = type(value) is types.FunctionType or type(value) in _WRAPPED
            if name[:2] == "__" == name[-2:]:
                self._waiting += [value] * is_method
            elif is_method and not is_called_back:
                self._methods.append((name, value))
            elif not isinstance(value, types.MemberDescriptorType | types.GetSetDescriptorType):
                self._waiting.append(value)

    def _library(self, value: Any) -> bool:
        """Handle the objects of NumPy, SciPy and pandas that their attributes do not describe."""
        module, name = type(value).__module__, type(value).__name__
        if module.startswith("numpy.random") and not callable(value):
            if hasattr(value, "bit_generator"):
                self._waiting.append(value.bit_generator)
            elif hasattr(value, "state") or hasattr(value, "get_state"):
                self._watch(places.RANDOM, value)
            else:
                return False
        elif module.startswith("pandas") and self._thorough:
            try:
                self._watch(places.PICKLE, value)
            except Exception:  # it holds something that cannot be pickled
                self.is_complete = False
        elif module.startswith("pandas"):
            self.is_complete = False
        else:  # a NumPy function, or one of SciPy's families of laws, such as stats.gamma
            is_family = module.startswith("scipy.stats") and name.endswith("_gen")
            return is_family or name == "_ArrayFunctionDispatcher"
        return True

    def _instance(self, value: Any) -> None:
        kind: Any = type(value)
        if isinstance(value, random.Random) and not isinstance(value, random.SystemRandom):
            self._watch(places.RANDOM, value)
            return
        if kind.__name__.startswith("cython_function"):
            self._origin(value.__module__)
            return
        if isinstance(value, list | set | deque | dict) and len(value) > _MOST_ENTRIES:
            self.is_complete = False
        elif isinstance(value, list | set | deque | dict):
            self._watch(places.DICT if isinstance(value, dict) else places.COLLECTION, value)
        elif isinstance(value, tuple | frozenset):
            self._waiting += value
        elif isinstance(value, functools.partial):
            self._waiting += [value.func, value.args, value.keywords]
        if kind in (list, dict, tuple):
            return
        is_visible, slots = _layout(kind)
        self.is_complete &= is_visible
        self._waiting.append(kind)
        if origin_of(kind.__module__) == "user":
            self._watch(places.SLOT, (value, _CLASS_OF))
        for slot in slots:
            self._watch(places.SLOT, (value, slot))
        if kind.__dictoffset__:
            self._waiting.append(getattr(value, "__dict__", None))


def _is_constant(value: object) -> bool:
    """Whether it is a read-only array, and no view of one that can be written to."""
    if not isinstance(value, np.ndarray) or is_writable(value):
        return False
    return value.base is None or _is_constant(value.base)


@functools.lru_cache(maxsize=1024)
def _layout(kind: Any) -> tuple[bool, list[types.MemberDescriptorType]]:
    """Whether Python can see all that an instance holds, and its slots."""
    is_visible = all(
        base in _VISIBLE_BASES
        or base.__module__ == "collections"
        or base.__flags__ & (_HEAP_TYPE | _IMMUTABLE_TYPE) == _HEAP_TYPE
        for base in kind.__mro__
    )
    attributes = (
        x for base in kind.__mro__ if "__slots__" in vars(base) for x in vars(base).values()
    )
    return is_visible, [each for each in attributes if type(each) is types.MemberDescriptorType]
