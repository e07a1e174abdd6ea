"""A tape's nodes as a user sees them, with their names and adjoints."""

from __future__ import annotations

import os
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._core.active import Active, plain, position_of
from .._core.body import frozen
from .._core.errors import TapeError
from .._core.operation import INPUT, ITEM
from .._core.recording import Recording, locate
from .._scan.loop import is_scan
from .results import HISTORY, roles

Value = TypeVar("Value")


class Labelled(dict[str, Any]):
    """A node's parameters with its name attached, so that unnamed nodes pay nothing.

    Equal recordings of a step or a checkpoint are shared, by a key that holds any parameters. So
    these are hashable and never count as empty, and one call cannot show another's names.
    """

    def __init__(self, params: dict[str, Any], name: str) -> None:
        super().__init__(params)
        self.name = name

    def _key(self) -> Hashable:
        return self.name, frozen(dict(self))

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(self._key())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Labelled) and self._key() == other._key()

    def __bool__(self) -> bool:
        return True


def label(x: Value, name: str) -> Value:
    """Name `x` for `print(t)`, `t[name]` and graphs, and return it. This adds no node.

    A plain value is returned as it is, so the same code runs off the tape. A name given in a
    scan's step or a checkpoint belongs to the tape that `t.inside` returns.
    """
    if not isinstance(name, str):
        raise TapeError(f"Call tape.label(x, name) with text for a name, not {name!r}.")
    if isinstance(x, Active) and x._recording.keeps_sites:
        nodes, position = x._recording.nodes, position_of(x)
        node = nodes[position]
        nodes[position] = node._replace(params=Labelled(node.params, name))
    return x


@dataclass(frozen=True, eq=False)
class Node:
    """One recorded operation. `adjoint` is from the latest sweep, and None where none came."""

    index: int
    operation: str
    operands: tuple[int, ...]  # the nodes it was computed from; negative on an enclosing tape
    name: str | None
    shape: tuple[int, ...]
    value: Any
    adjoint: Any
    source: str  # `file:line  text`


class Parent(NamedTuple):
    """The checkpoint or the scan that a tape is the inside of."""

    history: History
    position: int
    row: int | None  # of a scan's step


@dataclass
class History:
    """A recording from `start` on, and what its latest backward sweep left."""

    recording: Recording
    start: int
    adjoints: list[Any] = field(default_factory=list)
    outputs: Sequence[int] = ()  # positions in the recording, as everywhere in this package
    inputs: Sequence[int] = ()
    parent: Parent | None = None
    unswept: str = ""  # why there are no adjoints, where a gradient was taken

    @property
    def positions(self) -> range:
        return range(self.start, len(self.recording.nodes))

    def value(self, position: int) -> Any:
        return self.recording.nodes[position].value

    def operands(self, position: int) -> list[int]:
        return [each for each in self.recording.nodes[position].operands if type(each) is int]

    def adjoint(self, position: int) -> Any:
        index = position - self.start
        found = self.adjoints[index] if 0 <= index < len(self.adjoints) else None
        return tuple(map(plain, found)) if type(found) is tuple else plain(found)

    def title(self, position: int) -> str:
        """A node's operation. A scan's results go by what they are."""
        nodes = self.recording.nodes
        operation, _, operands, params, _ = nodes[position]
        if operation is ITEM and is_scan(nodes[operands[0]]):
            return roles(nodes, operands[0])[params["index"]]
        return operation.title(params)

    def shown(self, position: int, value: Any) -> Any:
        """A node's value or adjoint, without what a scan keeps only for the backward sweep."""
        if type(value) is not tuple or not is_scan(self.recording.nodes[position]):
            return value
        pairs = zip(value, roles(self.recording.nodes, position), strict=True)
        return tuple(each for each, role in pairs if role != HISTORY)

    def name(self, position: int) -> str | None:
        operation, _, _, params, _ = self.recording.nodes[position]
        if type(params) is Labelled:
            return params.name
        return params.get("name") if operation is INPUT else None

    def names(self) -> dict[str, int]:
        """The position of the latest node of each name."""
        nodes = self.recording.nodes
        return {
            name: position
            for position in self.positions
            if (type(nodes[position].params) is Labelled or nodes[position].operation is INPUT)
            and (name := self.name(position)) is not None
        }

    def find(self, key: Any) -> int:
        """The position of a node given by its name, its number or an Active."""
        if isinstance(key, str):
            names = self.names()
            if key not in names:
                known = ", ".join(map(repr, list(names)[:12])) + (" ..." * (len(names) > 12))
                raise KeyError(
                    f"No node is named {key!r}; the names are: {known or 'none'}. "
                    "Give one with t.input(value, name=...) or tape.label(x, name)."
                )
            return names[key]
        if isinstance(key, Active):
            position = position_of(key) if key._input is None else key._input
            if key._recording is not self.recording or position < self.start:
                raise TapeError("This Active is not on this tape.")
            return position
        if not -len(self.positions) <= key < len(self.positions):
            raise IndexError(f"There is no node {key} on a tape of {len(self.positions)}.")
        return self.positions[key]

    def node(self, position: int) -> Node:
        _, value, _, _, site = self.recording.nodes[position]
        filename, line, text = locate(site)
        return Node(
            position - self.start,
            self.title(position),
            tuple(each - self.start for each in self.operands(position)),
            self.name(position),
            getattr(value, "shape", ()),
            _read_only(self.shown(position, value)),
            _read_only(self.shown(position, self.adjoint(position))),
            f"{os.path.basename(filename)}:{line}  {text}".strip() if filename else "",
        )


def _read_only(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_read_only, value))
    if isinstance(value, np.ndarray):
        value = value.view()
        value.flags.writeable = False
    return float(value) if type(value) is np.float64 else value


def is_finite(value: Any) -> bool:
    if type(value) is float:
        return value - value == 0.0
    if type(value) is tuple:
        return all(map(is_finite, value))
    return value is None or bool(np.isfinite(value).all())


def is_zero(value: Any) -> bool:
    if type(value) is float:
        return not value
    return all(map(is_zero, value)) if type(value) is tuple else not np.any(value)
