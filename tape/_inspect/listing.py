"""A tape as a table, in text and in HTML, and its size by operation."""

from __future__ import annotations

import html
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.body import Body
from .._core.recording import Node as Recorded
from .nodes import History, Node, is_finite
from .text import brief, call, columns, printable

_HEADINGS = ["#", "operation", "name", "shape", "value", "adjoint", "source"]
_MOST_ROWS = 60


def abridged(history: History, limit: int) -> Sequence[int]:
    """At most `limit` positions: the first, the last, and named ones between."""
    positions = history.positions
    if len(positions) <= limit:
        return positions
    ends = max(limit // 3, 1)
    between = positions[ends:-ends]
    named = sorted(each for each in history.names().values() if each in between)
    return [*positions[:ends], *named[: limit - 2 * ends], *positions[-ends:]]


class Listing:
    """Some of a tape's nodes, as `t[10:20]` gives them; it prints as a table."""

    def __init__(self, history: History, positions: Sequence[int], title: str = "") -> None:
        self._history, self._positions, self._title = history, positions, title

    @classmethod
    def of(cls, history: History) -> Listing:
        count = len(history.positions)
        reason = f", since {history.unswept}" if history.unswept else " until t.gradient is called"
        swept = "" if history.outputs else f"; no adjoints{reason}"
        title = f"Tape of {count:,} node{'s' * (count != 1)}{swept}"
        return cls(history, abridged(history, _MOST_ROWS), title)

    def __len__(self) -> int:
        return len(self._positions)

    def __iter__(self) -> Iterator[Node]:
        return map(self._history.node, self._positions)

    def _rows(self) -> Iterator[tuple[list[str], bool]]:
        """Each row's cells, and whether it holds a NaN or an infinity."""
        following = None
        for position, node in zip(self._positions, self, strict=True):
            if self._title and following is not None and node.index > following:
                gap = f"... {node.index - following:,} more: print(t[{following}:{node.index}])"
                yield [gap], False
            following = node.index + 1
            cells = [
                str(node.index),
                call(self._history, position),
                printable("" if node.name is None else node.name, 24),
                str(node.shape),
                brief(node.value),
                brief(node.adjoint),
                printable(node.source, 72),
            ]
            yield cells, not is_finite((node.value, node.adjoint))

    def __repr__(self) -> str:
        table = columns([_HEADINGS, *(cells for cells, _ in self._rows())], right=(0,))
        return f"{self._title}\n{table}" if self._title else table

    def _repr_html_(self) -> str:
        def row(cells: list[str], tag: str, style: str = "") -> str:
            span = f' colspan="{len(_HEADINGS)}"' if len(cells) == 1 else ""
            opening = f'<{tag}{span} style="text-align:left;padding:1px 8px;white-space:pre">'
            inside = "".join(f"{opening}{html.escape(cell)}</{tag}>" for cell in cells)
            return f'<tr style="{style}">{inside}</tr>'

        red = "background:rgba(220,50,47,0.25)"  # translucent, to suit light and dark themes
        body = "".join(row(cells, "td", red * is_bad) for cells, is_bad in self._rows())
        return (  # the classes keep a notebook from reading $...$ as mathematics
            '<table class="tex2jax_ignore mathjax_ignore" '
            'style="font-family:monospace;border-collapse:collapse">'
            f'<caption style="text-align:left;padding:4px 8px">{self._title}</caption>'
            f"<thead>{row(_HEADINGS, 'th')}</thead><tbody>{body}</tbody></table>"
        )


class Usage(NamedTuple):
    nodes: int
    bytes: int


class Summary(dict[str, Usage]):
    """Nodes and bytes for each operation, largest first; it prints as a table."""

    @classmethod
    def of(cls, history: History) -> Summary:
        counts: Counter[str] = Counter()
        sizes: Counter[str] = Counter()
        seen: set[int] = set()

        def size(value: Any) -> int:
            if type(value) is tuple:
                return sum(map(size, value))
            if not isinstance(value, np.ndarray):
                return 8
            while isinstance(value.base, np.ndarray):
                value = value.base
            is_new = id(value) not in seen
            seen.add(id(value))
            return value.nbytes * is_new

        def constants(node: Recorded) -> Iterator[NDArray[Any]]:
            """The arrays that a node holds, with those in a scan's or a checkpoint's recording."""
            yield from (each for each in node.operands if type(each) is np.ndarray)
            for each in node.params.values():
                if isinstance(each, Body) and id(each) not in seen:
                    seen.add(id(each))
                    for inner in each.nodes:
                        yield from constants(inner)

        for position in history.positions:
            node, name = history.recording.nodes[position], history.title(position)
            counts[name] += 1
            sizes[name] += size((history.shown(position, node.value), *constants(node)))
        return cls({name: Usage(counts[name], total) for name, total in sizes.most_common()})

    def __repr__(self) -> str:
        total = Usage(*(sum(usage[at] for usage in self.values()) for at in (0, 1)))
        rows = [
            [printable(name, 30), f"{usage.nodes:,}", f"{usage.bytes:,}"]
            for name, usage in (*self.items(), ("total", total))
        ]
        return columns([["operation", "nodes", "bytes"], *rows], right=(1, 2))
