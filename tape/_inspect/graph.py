"""A tape as a graph in Graphviz's DOT language."""

from __future__ import annotations

from .listing import abridged
from .nodes import History, is_finite
from .text import brief, call, printable


def to_dot(history: History, limit: int) -> str:
    shown = abridged(history, limit)
    ids = {position: f"n{position - history.start}" for position in shown}
    lines = [
        "digraph tape {",
        '  node [shape=box, style="rounded,filled", fontname=Helvetica, fontsize=10];',
        *(f"  {ids[position]} [{_attributes(history, position)}];" for position in shown),
    ]
    if hidden := len(history.positions) - len(shown):
        lines.append(f'  more [label="{hidden:,} more nodes", style=dashed];')
    edges: dict[str, None] = {}
    for position in history.positions:
        head = ids.get(position, "more")
        for operand in history.operands(position):
            tail = ids.get(operand, "more")
            if operand >= history.start and tail != head:
                blocks = (
                    head != "more"
                    and not history.recording.nodes[position].operation.differentiable
                )
                edges[f"  {tail} -> {head}{' [style=dashed]' * blocks};"] = None
    return "\n".join([*lines, *edges, "}", ""])


def _attributes(history: History, position: int) -> str:
    node = history.node(position)
    rows = [
        "" if node.name is None else printable(node.name, 40),
        f"#{node.index} {call(history, position)}" + (f"  {node.shape}" if node.shape else ""),
        f"value {brief(node.value)}",
        "" if node.adjoint is None else f"adjoint {brief(node.adjoint)}",
        printable(node.source, 44),
    ]
    if not is_finite((node.value, node.adjoint)):
        colour = "#f8c9c4"
    else:
        colour = "#d5e6f7" if node.operation == "input" else "#f4f4f4"
    label = r"\n".join(_escaped(row) for row in rows if row)
    return f'label="{label}", fillcolor="{colour}"'


def _escaped(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
