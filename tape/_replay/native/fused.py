"""A kernel as machine code of its own, which keeps what it computes in registers."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from llvmlite import ir

from ..kernel import MEMORY, PATHS, POOL, SINGLE, TILE, TOTALS, Context, Kernel
from .functions import Frame, defining
from .instructions import Stream, Tile, begin
from .target import WIDTH
from .values import Value


def write_kernel(module: ir.Module, name: str, kernel: Kernel) -> None:
    with defining(module, name, 1 if kernel.along == SINGLE else WIDTH) as frame:
        k, arguments = frame.k, frame.arguments
        spaces = [frame.memory(space) for space in (MEMORY, POOL, TOTALS)]
        unused = Stream(spaces[MEMORY], k.value(0), 0)
        first = [
            Stream(
                spaces[each.space] + arguments[each.cell], arguments[each.cell - 1], each.longest
            )
            if each.cell
            else unused
            for each in kernel.instructions
        ]
        steps = [arguments[each.cell + 1] if each.moves else None for each in kernel.instructions]
        with k.loop(0, arguments[0]) if kernel.has_outer_axis else nullcontext(0) as outer:
            streams = [
                stream if step is None else stream._replace(memory=stream.memory + step * outer)
                for stream, step in zip(first, steps, strict=True)
            ]
            with _tiles(frame, kernel.along) as tile:
                _run(tile, kernel, streams)


@contextmanager
def _tiles(frame: Frame, along: str) -> Iterator[Tile]:
    k, context = frame.k, frame.context
    if along == SINGLE:
        yield Tile(k, context, k.value(0), k.value(1))
        return
    count = context[Context.COUNT] if along == PATHS else frame.arguments[1]
    with k.loop(0, count, TILE) as first:
        yield Tile(k, context, first, k.call("smin", count - first, TILE))


def _run(tile: Tile, kernel: Kernel, streams: list[Stream]) -> None:
    pairs = zip(kernel.instructions, streams, strict=True)
    phases = [begin(instruction.name, tile, stream) for instruction, stream in pairs]
    with tile.k.each_vector(tile.count) as lane:
        results: list[Value | None] = []
        for instruction, (step, _) in zip(kernel.instructions, phases, strict=True):
            results.append(step(lane, *(results[number] for number in instruction.operands)))
    for _, end in phases:
        end()
