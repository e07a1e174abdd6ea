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
        with k.loop(0, arguments[0]) if kernel.has_outer_axis else nullcontext() as outer:
            streams: list[Stream] = []
            for each in kernel.instructions:
                if not each.cell:
                    streams.append(Stream(spaces[0], k.value(0), 0))
                    continue
                offset = arguments[each.cell]
                if outer is not None:
                    offset = offset + outer * arguments[each.cell + 1]
                memory = spaces[each.space] + offset
                streams.append(Stream(memory, arguments[each.cell - 1], each.longest))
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
