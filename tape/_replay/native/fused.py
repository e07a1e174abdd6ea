"""A kernel as machine code of its own, which keeps what it computes in registers."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from llvmlite import ir

from ..kernel import MEMORY, PATHS, POOL, SINGLE, TILE, TOTALS, WIDEST, Context, Kernel
from .functions import Frame, defining
from .instructions import Stream, Tile, begin
from .target import WIDTH
from .values import Value

# In cycles, roughly: how long a stage's chain of instructions may be, and each one's share in it.
_SHORTEST_CHAIN, _LONGEST_CHAIN, _USUAL_LATENCY = 20, 80, 4
_LATENCIES = {
    **dict.fromkeys(("divide", "sqrt"), 20),
    **dict.fromkeys(("exp", "expm1", "log", "log1p", "norm_pdf", "expit", "tanh"), 60),
    **dict.fromkeys(("ndtr", "log_ndtr", "ndtri", "mills", "power"), 100),
}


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
    k, instructions = tile.k, kernel.instructions
    phases = [begin(x.name, tile, stream) for x, stream in zip(instructions, streams, strict=True)]
    stages = _stages(kernel)
    # What a later stage needs waits in scratch space, unless all lanes share it.
    waiting = {
        operand: k.scratch(TILE + WIDEST)
        for operand in {
            operand
            for stage in stages
            for number in stage
            for operand in instructions[number].operands
            if operand < stage.start and instructions[operand].name != "spread"
        }
    }
    results: dict[int, Value | None] = {}

    def result(number: int, stage: range, lane: Value) -> Value | None:
        is_waiting = number < stage.start and number in waiting
        return waiting[number].load(lane) if is_waiting else results[number]

    for stage in stages:
        with k.each_vector(tile.count) as lane:
            for number in stage:
                operands = (result(each, stage, lane) for each in instructions[number].operands)
                results[number] = found = phases[number][0](lane, *operands)
                if number in waiting and found is not None:
                    waiting[number].store(lane, found)
    for _, end in phases:
        end()


def _stages(kernel: Kernel) -> list[range]:
    """Runs of instructions, each of which goes through the whole tile before the next starts.

    A processor overlaps one vector's work with the next's only if little lies between them. So a
    long chain of slow functions runs faster as several short loops.
    """
    cuts, waits = [0], list[int]()
    for number, each in enumerate(kernel.instructions if kernel.along != SINGLE else ()):
        before = max((waits[x] for x in each.operands if x >= cuts[-1]), default=0)
        own = _LATENCIES.get(each.name, _USUAL_LATENCY * bool(each.operands and not each.cell))
        if each.name in _LATENCIES and before >= _SHORTEST_CHAIN and before + own > _LONGEST_CHAIN:
            cuts.append(number)
            before = 0
        waits.append(before + own)
    return list(map(range, cuts, [*cuts[1:], len(kernel.instructions)]))
