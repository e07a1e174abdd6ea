"""Goes through a table of calls, once for each block of paths."""

from __future__ import annotations

from llvmlite import ir

from ..kernel import ARGUMENTS, END, FUNCTION, LENGTH, NO_FAILURE, REPEAT, Context
from .functions import SIGNATURE, defining
from .values import BIT, INT, Memory, Variable, call
from .vector_math import Math

_MOST_CONTROL = 16  # no function has so low an address


def write_driver(module: ir.Module, name: str) -> None:
    """It returns when the blocks are done, a check fails, or Python is to be called."""
    with defining(module, name, 1) as (k, _, context):
        table, position = k.memory_at(context[Context.TABLE], INT), context[Context.POSITION]
        at = Variable(position)
        with k.repeat() as stop:
            block = k.memory_at(context[Context.BLOCKS], INT)
            for number, field in enumerate((Context.FIRST_PATH, Context.COUNT, Context.TOTALS)):
                context[field] = block[number]
            with k.when((context[Context.SOURCE] != 0) & (at.get() == 0)):
                _copy_columns(k, context, Context.SOURCE, Context.INPUTS)
            with k.repeat() as ended:
                entry = table + at.get()
                with k.builder.if_else((entry[FUNCTION] > _MOST_CONTROL).code) as (calls, acts):
                    with calls:
                        function = k.builder.inttoptr(entry[FUNCTION].code, SIGNATURE.as_pointer())
                        k.builder.call(function, [entry.pointer, context.pointer])
                        k.leave_if(context[Context.FAILED] != NO_FAILURE, stop)
                    with acts:
                        k.leave_if(entry[FUNCTION] == END, ended)
                        k.leave_if(entry[FUNCTION] != REPEAT, stop)
                        _repeat(k, entry, at)
                at.add(entry[LENGTH])
            at.set(k.value(0))
            with k.when(context[Context.SOURCE] != 0):
                _copy_columns(k, context, Context.TARGET, Context.OUTPUTS)
            context[Context.BLOCKS] = context[Context.BLOCKS] + 3 * 8
            context[Context.BLOCKS_LEFT] = context[Context.BLOCKS_LEFT] - 1
            k.leave_if(context[Context.BLOCKS_LEFT] == 0, stop)
        context[Context.POSITION] = at.get()


def _copy_columns(k: Math, context: Memory, matrix: Context, rows: Context) -> None:
    """A block's columns: from the source to the lanes, or from the lanes to the target."""
    outside = k.memory_at(context[matrix]) + context[Context.FIRST_PATH]
    inside = k.memory_at(context[Context.MEMORY]) + context[rows] * context[Context.ROW]
    with k.loop(0, context[rows + 1]) as row:
        ends = [inside + row * context[Context.ROW], outside + row * context[Context.COLUMNS]]
        target, source = ends if matrix == Context.SOURCE else ends[::-1]
        args = [target.pointer, source.pointer, (context[Context.COUNT] * 8).code, BIT(0)]
        call(k.builder, "llvm.memcpy.p0.p0.i64", ir.VoidType(), args)


def _repeat(k: Math, entry: Memory, at: Variable) -> None:
    """The end of a loop, which moves its calls' addresses on, or after the last turn back again.

    Its arguments are the turns done, the turns in all, how far back the loop starts, and then
    pairs of a cell to move, counted from this entry, and its step.
    """
    arguments = entry + ARGUMENTS
    done, turns = arguments[0] + 1, arguments[1]
    is_last = done == turns
    arguments[0] = k.where(is_last, 0, done)
    steps = k.where(is_last, 1 - turns, 1)
    at.add(k.where(is_last, 0, -arguments[2] - entry[LENGTH]))
    with k.loop(ARGUMENTS + 3, entry[LENGTH], 2) as pair:
        cell = entry[pair]
        entry[cell] = entry[cell] + steps * entry[pair + 1]
