"""The kinds of place where Python keeps something that can change, and how to read and set each."""

from __future__ import annotations

import operator
import pickle
import sys
import zlib
from collections import OrderedDict
from collections.abc import Callable
from types import CellType
from typing import Any, NamedTuple

import numpy as np

# Either references to the objects that a place holds, or its raw data.
Contents = tuple[Any, ...] | bytes
UNSET = object()


class Kind(NamedTuple):
    read: Callable[[Any], Contents]
    write: Callable[[Any, Any], None] | None = None  # None where a change can only be noticed


def same(first: Contents, second: Contents) -> bool:
    if type(first) is bytes:
        return first == second
    return len(first) == len(second) and all(map(operator.is_, first, second))


def _read_cell(cell: CellType) -> Contents:
    try:
        return (cell.cell_contents,)
    except ValueError:  # the variable is not assigned yet
        return ()


def _write_cell(cell: CellType, contents: tuple[Any, ...]) -> None:
    if contents:
        (cell.cell_contents,) = contents
    else:
        del cell.cell_contents


def _read_mapping(mapping: Any) -> Contents:
    return (*mapping.keys(), *mapping.values())


def _pairs(contents: tuple[Any, ...]) -> dict[Any, Any]:
    half = len(contents) // 2
    return dict(zip(contents[:half], contents[half:], strict=True))


def _write_dict(mapping: dict[Any, Any], contents: tuple[Any, ...]) -> None:
    base: Any = OrderedDict if isinstance(mapping, OrderedDict) else dict
    wanted = _pairs(contents)
    if not same(tuple(mapping), tuple(wanted)):
        base.clear(mapping)
    for key, value in wanted.items():
        base.__setitem__(mapping, key, value)


def _write_class(kind: type, contents: tuple[Any, ...]) -> None:
    wanted = _pairs(contents)
    for name in vars(kind).keys() - wanted.keys():
        type.__delattr__(kind, name)
    for name, value in wanted.items():
        if vars(kind).get(name, UNSET) is not value:
            type.__setattr__(kind, name, value)


def _read_globals(owner: tuple[dict[str, Any], tuple[str, ...]]) -> Contents:
    namespace, names = owner
    return tuple([namespace.get(name, UNSET) for name in names])


def _write_globals(owner: tuple[dict[str, Any], tuple[str, ...]], contents: Any) -> None:
    namespace, names = owner
    for name, value in zip(names, contents, strict=True):
        if value is UNSET:
            namespace.pop(name, None)
        else:
            namespace[name] = value


def is_importable(namespace: dict[str, Any]) -> bool:
    """Whether these are the globals of a module that another process can import by name."""
    name = namespace.get("__name__", "__main__")
    return name != "__main__" and getattr(sys.modules.get(name), "__dict__", None) is namespace


def _read_slot(owner: tuple[Any, Any]) -> Contents:
    try:
        return (owner[1].__get__(owner[0]),)
    except AttributeError:
        return ()


def _write_slot(owner: tuple[Any, Any], contents: tuple[Any, ...]) -> None:
    if contents:
        owner[1].__set__(owner[0], *contents)
    else:
        owner[1].__delete__(owner[0])


def _write_collection(collection: Any, contents: tuple[Any, ...]) -> None:
    collection.clear()
    (collection.update if isinstance(collection, set) else collection.extend)(contents)


def _write_array(array: np.ndarray, contents: bytes) -> None:
    array[...] = np.frombuffer(contents, array.dtype).reshape(array.shape)


def checksum(array: np.ndarray) -> bytes:
    return zlib.crc32(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data).to_bytes(4)


def _read_generator(generator: Any) -> bytes:
    if hasattr(generator, "getstate"):
        return pickle.dumps(generator.getstate())
    is_legacy = hasattr(generator, "get_state")
    return pickle.dumps(generator.get_state(legacy=False) if is_legacy else generator.state)


def _write_generator(generator: Any, contents: bytes) -> None:
    state = pickle.loads(contents)
    if hasattr(generator, "getstate"):
        generator.setstate(state)
    elif hasattr(generator, "get_state"):
        generator.set_state(state)
    else:
        generator.state = state


CELL = Kind(_read_cell, _write_cell)
GLOBALS = Kind(_read_globals, _write_globals)  # owned by a module's dict and some names in it
SLOT = Kind(_read_slot, _write_slot)  # owned by an object and the slot's descriptor
CLASS = Kind(lambda kind: _read_mapping(vars(kind)), _write_class)
DICT = Kind(_read_mapping, _write_dict)
COLLECTION = Kind(tuple, _write_collection)  # a list, a set or a deque
ARRAY = Kind(np.ndarray.tobytes, _write_array)
RANDOM = Kind(_read_generator, _write_generator)
CHECKSUM = Kind(checksum)
OBJECT_ARRAY = Kind(lambda array: tuple(array.flat))
PICKLE = Kind(pickle.dumps)
