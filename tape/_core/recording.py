"""The list of nodes behind a tape, and the source lines they came from."""

from __future__ import annotations

import linecache
import os
import sys
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from types import CodeType
from typing import Any, NamedTuple, NoReturn

import numpy as np

from .errors import TapeError

Site = tuple[CodeType, int] | None


class Node(NamedTuple):
    """The result of one operation, and what it was computed from."""

    operation: Any
    value: Any
    # An operand is an earlier node's position if its type is exactly `int`, or else a constant.
    operands: tuple[Any, ...]
    params: dict[str, Any]
    site: Site


_new_node = tuple.__new__  # a third of the time that `Node(...)` takes
NO_PARAMS: dict[str, Any] = {}
_MOST_LINES = 10_000
_lines: dict[tuple[int, int], tuple[CodeType, tuple[int, int]]] = {}
_LIBRARIES = (
    os.path.dirname(os.path.dirname(__file__)) + os.sep,
    os.path.dirname(np.__file__) + os.sep,
)


class Recording:
    """Nodes in the order they were computed.

    A recording that will be `replayed` on other inputs must not bake in what it saw this time:
    it records indices as operations, and a guard for each value that Python itself looked at.

    The body of a checkpoint or a scan has a recording of its own, with the caller's as its
    `outer` one. An outer Active that the body uses is captured: it gets a node in the body too.
    """

    __slots__ = (
        "__weakref__",
        "captured",
        "error",
        "failures",
        "finds_sites",
        "has_checked_tangents",
        "hides_state",
        "is_swept_once",
        "keeps_sites",
        "levels",
        "no_derivatives",
        "nodes",
        "on_derivative",
        "outer",
        "outer_length",
        "replayed",
        "wants_tangents",
    )

    def __init__(
        self, *, keeps_sites: bool = False, replayed: bool = False, outer: Recording | None = None
    ) -> None:
        self.nodes: list[Node] = []
        self.keeps_sites = keeps_sites
        # Off while only this package's own code records, which has no line of the user's to show.
        self.finds_sites: bool = keeps_sites and (outer is None or outer.finds_sites)
        self.replayed = replayed
        self.outer, self.outer_length = outer, len(outer.nodes) if outer else 0
        self.captured: dict[tuple[int, Recording], int] = {}
        self.levels: int = outer.levels if outer else 0  # of differentiation, open now
        self.wants_tangents: bool = outer.wants_tangents if outer else False
        # In a simulated payoff: told where each function that is differentiated there starts.
        self.on_derivative: Callable[[Recording, int], None] | None = (
            outer.on_derivative if outer else None
        )
        # The first exception that an operation raised, which the user's code may have caught.
        self.error: tuple[Exception, Site] | None = None
        # Every such exception, with the operands whose values caused it.
        self.failures: list[tuple[Exception, Site, list[int]]] = []
        # Set where a checkpoint may pass values on in a way that no node shows.
        self.hides_state = False
        self.no_derivatives: str | None = None  # why only its values can be trusted
        # Whether its replays test that the tangents exist; None until the first forward sweep.
        self.has_checked_tangents: bool | None = None
        # Set while all that will ever read the nodes is one plain backward sweep.
        self.is_swept_once = False

    def append(
        self, operation: Any, value: Any, operands: tuple[Any, ...], params: dict[str, Any]
    ) -> int:
        nodes = self.nodes
        site = user_site() if self.finds_sites else None
        node = _new_node(Node, (operation, value, operands, params, site))
        position = len(nodes)
        nodes.append(node)
        while nodes[position] is not node:  # another thread got in between
            position += 1
        return position

    @property
    def order(self) -> int:
        """How many levels are open, not counting those that only record a body."""
        return self.levels - self.outer.levels - 1 + self.outer.order if self.outer else self.levels

    def note_failure(self, error: Exception, operands: Iterable[Any]) -> None:
        site = user_site()
        self.error = self.error or (error, site)
        if self.replayed:
            self.failures.append((error, site, [each for each in operands if type(each) is int]))

    def note_hidden_state(self) -> None:
        self.hides_state = True
        if self.outer is not None:
            self.outer.note_hidden_state()

    def forbid_derivatives(self, reason: str) -> None:
        """Raise at once, unless this is recorded for a replay that may want values alone."""
        if not self.replayed or self.levels > 1:
            raise TapeError(reason)
        self.no_derivatives = reason
        if self.outer is not None:
            self.outer.forbid_derivatives(reason)

    def close(self) -> None:
        """Free a body's nodes, and refuse any later use of an Active that escaped from it."""
        self.nodes = _Closed()
        self.replayed = self.outer is not None and self.outer.replayed

    def lies_within(self, other: Recording) -> bool:
        recording: Recording | None = self
        while recording is not None and recording is not other:
            recording = recording.outer
        return recording is other

    def ancestors(self, positions: Any) -> list[bool]:
        """For each node, whether any of the nodes at `positions` is computed from it."""
        nodes = self.nodes
        needed = [False] * len(nodes)
        for position in positions:
            needed[position] = True
        for position in range(len(nodes) - 1, -1, -1):
            if needed[position]:
                for operand in nodes[position].operands:
                    if type(operand) is int:
                        needed[operand] = True
        return needed

    def descendants(
        self, positions: Any, *, differentiably: bool = False, stop: int | None = None
    ) -> set[int]:
        """The nodes at `positions` and all before `stop` that are computed from them."""
        found = set(positions)
        nodes = self.nodes
        for position in range(min(found, default=len(nodes)), len(nodes) if stop is None else stop):
            node = nodes[position]
            for operand in node.operands:
                if type(operand) is int and operand in found:
                    if node.operation.differentiable or not differentiably:
                        found.add(position)
                    break
        return found


def readers_of(nodes: Sequence[Node], outputs: Iterable[int]) -> dict[int, list[int]]:
    """The nodes that the outputs come from, each with those among them that read it."""
    readers: dict[int, list[int]] = defaultdict(list, {output: [] for output in outputs})
    for position in range(len(nodes) - 1, -1, -1):
        if position in readers:
            for operand in nodes[position].operands:
                if type(operand) is int:
                    readers[operand].append(position)
    return readers


class _Closed(list[Node]):
    def _refuse(self, *_: object) -> NoReturn:
        raise TapeError(
            "This Active was computed inside a checkpoint or a scan's step, which stored it in a "
            "variable outside. Return it from the checkpoint or the step instead."
        )

    append = __getitem__ = _refuse


class _Current(threading.local):
    recording: Recording | None = None


current = _Current()


def user_site() -> Site:
    """The innermost caller outside this package and NumPy."""
    frame: Any = sys._getframe(2)
    while frame is not None:
        code = frame.f_code
        if not code.co_filename.startswith(_LIBRARIES):
            return code, frame.f_lasti  # the line number is slow to find, and seldom wanted
        frame = frame.f_back
    return None


def line_key(site: Site) -> tuple[int, int] | None:
    """Equal for two sites on one line, while their code is alive.

    Their offsets may differ, since Python changes a call's instructions once it has run often.
    """
    if site is None:
        return None
    place = id(site[0]), site[1]  # a code object is slow to hash
    known = _lines.get(place)
    if known is None:
        if len(_lines) > _MOST_LINES:
            _lines.clear()
        known = _lines[place] = site[0], (place[0], _line_of(*site))
    return known[1]


def _line_of(code: CodeType, offset: int) -> int:
    return next((line for start, end, line in code.co_lines() if start <= offset < end), 0) or 0


def locate(site: Site) -> tuple[str, int, str]:
    """The file, line number and text of a site."""
    if site is None:
        return "", 0, ""
    code, offset = site
    line = _line_of(code, offset)
    return code.co_filename, line, linecache.getline(code.co_filename, line).strip()


def describe(site: Site) -> str:
    """A site as `file:line`, followed by the line's text where the source can be read."""
    filename, line, text = locate(site)
    if not filename:
        return "an unknown line"
    return f"{os.path.basename(filename)}:{line}" + (f" `{text}`" if text else "")
