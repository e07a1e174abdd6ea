"""Short, safe text for values, names and nodes."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._scan.loop import is_scan
from .nodes import History

_ENTRIES = 3


def printable(text: Any, width: int = 60) -> str:
    """One line of bounded length, with control characters spelt out."""
    text = str(text)
    text = text if len(text) <= width else text[: width - 3] + "..."
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def brief(value: Any) -> str:
    """A number, or an array's first entries; a NaN or infinity further on is always mentioned."""
    if value is None:
        return ""
    if type(value) is tuple:
        shown = [brief(each) or "0" for each in value[:2]] + ["..."] * (len(value) > 2)
        return f"({', '.join(shown)})"
    array = np.asarray(value)
    if not array.ndim:
        return f"{array.item():.6g}" if array.dtype.kind == "f" else str(array.item())
    shown = [
        f"{each:.4g}" if type(each) is float else str(each)
        for each in array.flat[:_ENTRIES].tolist()
    ]
    if array.size <= _ENTRIES:
        return f"[{' '.join(shown)}]"
    counts = {"nan": np.isnan(array).sum(), "inf": np.isinf(array).sum()}
    notes = "".join(f" {count} {kind}" for kind, count in counts.items() if count)
    return f"[{' '.join(shown)} ...]{notes}"


def call(history: History, position: int) -> str:
    """A node as `multiply(#3, 0.5)`."""
    _, _, operands, params, _ = node = history.recording.nodes[position]
    shown = [
        (f"#{each - history.start}" if each >= history.start else "outer")
        if type(each) is int
        else ("array" if np.ndim(each) else brief(each))
        for each in operands[:_ENTRIES]
    ] + ["..."] * (len(operands) > _ENTRIES)
    text = printable(history.title(position), 30) + (f"({', '.join(shown)})" if shown else "")
    return f"{text} of length {params['loop'].length:,}" if is_scan(node) else text


def mention(history: History, position: int) -> str:
    """A node in a sentence."""
    name = history.name(position)
    named = "" if name is None else f" '{printable(name)}'"
    return f"#{position - history.start} {call(history, position)}{named}"


def source_line(history: History, position: int) -> str:
    source = history.node(position).source
    return f"\n    {printable(source, 160)}" if source else ""


def whereabouts(history: History, position: int) -> str:
    """A node's source line, then each step and checkpoint that it lies in, from the innermost."""
    text, calls = source_line(history, position), ""
    while history.parent is not None:
        history, position, row = history.parent
        part = "the checkpoint" if row is None else f"step {row:,} of"
        text += f"\n  in {part} {mention(history, position)}{source_line(history, position)}"
        calls = f".inside({position - history.start}{'' if row is None else f', {row}'}){calls}"
    return f"{text}\n  To list it: print(t{calls})" if calls else text


def columns(rows: list[list[str]], right: tuple[int, ...]) -> str:
    """Aligned text. A row of one cell spans the table."""
    full = [row for row in rows if len(row) > 1]
    widths = [max(map(len, column)) for column in zip(*full, strict=True)]

    def line(row: list[str]) -> str:
        pads = (str.rjust if at in right else str.ljust for at in range(len(row)))
        cells = zip(pads, row, widths, strict=True)
        return "  ".join(pad(cell, width) for pad, cell, width in cells).rstrip()

    return "\n".join(line(row) if len(row) > 1 else row[0] for row in rows)
