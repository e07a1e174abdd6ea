"""The form of every function that a table of calls points at."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from llvmlite import ir

from ..kernel import ARGUMENTS
from .values import INT, Memory, Number
from .vector_math import Math

SIGNATURE = ir.FunctionType(ir.VoidType(), [INT.as_pointer()] * 2)


class Frame(NamedTuple):
    """What a function is called with: its entry in the table, and the context."""

    k: Math
    entry: Memory
    context: Memory

    @property
    def arguments(self) -> Memory:
        return self.entry + ARGUMENTS

    def memory(self, field: Number) -> Memory:
        """The array whose address the context holds."""
        return self.k.memory_at(self.context[field])


@contextmanager
def defining(module: ir.Module, name: str, width: int) -> Iterator[Frame]:
    function = ir.Function(module, SIGNATURE, name)
    function.attributes.add("nounwind")
    k = Math(ir.IRBuilder(function.append_basic_block()), width)
    yield Frame(k, *(Memory(k.builder, each, width) for each in function.args))
    k.builder.ret_void()
