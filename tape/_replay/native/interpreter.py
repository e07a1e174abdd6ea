"""Runs any kernel with no compiling, an instruction at a time, through rows of scratch space.

It takes a few times as long as the kernel's own machine code would, so it serves short runs and
kernels that are seldom called.
"""

from __future__ import annotations

import functools

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from ..kernel import CODE, SINGLE, TILE, WIDEST, Context, Kernel
from .functions import Frame, defining
from .instructions import INSTRUCTIONS, Stream, Tile, begin
from .values import INT, Memory, Value, Variable
from .vector_math import Math

_NUMBERS = {name: number for number, name in enumerate(INSTRUCTIONS)}
_OPCODE, _CELL, _SPACE, _RESULT, _OPERANDS = range(5)
_FIELDS = _OPERANDS + 3


def encode(kernel: Kernel) -> tuple[NDArray[np.int64], int]:
    """The kernel as the interpreter reads it, and the scratch space that it needs."""
    row = 1 if kernel.along == SINGLE else TILE + WIDEST
    last_uses = {
        operand: number
        for number, each in enumerate(kernel.instructions)
        for operand in each.operands
    }
    rows: list[int] = []
    free: list[int] = []
    code, size = [], 0
    for number, (name, operands, cell, space, *_) in enumerate(kernel.instructions):
        free += [rows[each] for each in sorted({*operands}) if last_uses[each] == number]
        if not free:
            free.append(size)
            size += row
        rows.append(free.pop() if number in last_uses else free[-1])
        sources = [rows[each] for each in operands]
        code += [_NUMBERS[name], cell, space, rows[-1], *sources, 0, 0, 0][:_FIELDS]
    return np.array([*code, -1], dtype=np.int64), size


def write_interpreter(module: ir.Module, name: str, width: int) -> None:
    with defining(module, name, width) as frame:
        k, arguments = frame.k, frame.arguments
        with k.loop(0, arguments[0]) as outer:
            if width == 1:
                _dispatch(frame, outer, k.value(0), k.value(1))
            else:
                count = k.where(arguments[1] > 0, arguments[1], frame.context[Context.COUNT])
                with k.loop(0, count, TILE) as first:
                    _dispatch(frame, outer, first, k.call("smin", count - first, TILE))


def _dispatch(frame: Frame, outer: Value, first: Value, count: Value) -> None:
    k, builder = frame.k, frame.k.builder
    position, code = Variable(k.value(0)), k.memory_at(frame.entry[CODE], INT)
    with k.repeat() as done:
        instruction, following = code + position.get(), builder.append_basic_block()
        position.add(_FIELDS)
        switch = builder.switch(instruction[_OPCODE].code, done)
        for name, number in _NUMBERS.items():
            switch.add_case(INT(number), block := builder.append_basic_block())
            builder.position_at_end(block)
            given = frame.entry, frame.context, instruction, outer, first, count
            if k.width == 1:
                _perform(k, *given, name=name)
            else:
                k.outlined(functools.partial(_perform, name=name), *given, name=f"do_{name}")
            builder.branch(following)
        builder.position_at_end(following)


def _perform(
    k: Math,
    entry: Memory,
    context: Memory,
    instruction: Memory,
    outer: Value,
    first: Value,
    count: Value,
    name: str,
) -> None:
    frame = Frame(k, entry, context)
    cells, rows = frame.arguments + instruction[_CELL], frame.memory(Context.WORK)
    memory = frame.memory(instruction[_SPACE]) + (cells[0] + outer * cells[1])
    step, end = begin(name, Tile(k, context, first, count), Stream(memory, cells[-1], 0))
    sources = [rows + instruction[_OPERANDS + number] for number in range(INSTRUCTIONS[name][0])]
    target = rows + instruction[_RESULT]
    with k.each_vector(count) as lane:
        result = step(lane, *(source.load(lane) for source in sources))
        if result is not None:
            target.store(lane, result)
    end()
