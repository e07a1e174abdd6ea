"""A small language for writing kernels as explicit vector instructions.

A compiler vectorises a loop only when it can prove that safe, and never one that calls `exp`.
Code written with `Value` and `Emitter` runs once, at compile time, and emits LLVM vectors directly.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from llvmlite import ir

from .target import HAS_AVX512
from .values import (
    BIT,
    FLOAT,
    INT,
    INT32,
    Memory,
    Number,
    Value,
    Variable,
    call,
    intrinsic,
    on_stack,
    select,
    spread,
    vector_of,
)

_REGISTER = 8  # floats in one of AVX-512's


class Emitter:
    """Writes one function, whose vectors have `width` lanes."""

    where, call = staticmethod(select), staticmethod(intrinsic)

    def __init__(self, builder: ir.IRBuilder, width: int) -> None:
        self.builder, self.width = builder, width

    def value(self, number: Number) -> Value:
        return Value(self.builder, spread(number, 1))

    def splat(self, number: Number) -> Value:
        return Value(self.builder, spread(number, self.width))

    def lane_numbers(self) -> Value:
        numbers = list(range(self.width)) if self.width > 1 else 0
        return Value(self.builder, vector_of(INT, self.width)(numbers))

    def memory_at(self, address: Value, kind: ir.Type = FLOAT) -> Memory:
        pointer = self.builder.inttoptr(address.code, kind.as_pointer())
        return Memory(self.builder, pointer, self.width)

    def scratch(self, size: int, kind: ir.Type = FLOAT) -> Memory:
        pointer = on_stack(self.builder, kind, size)
        pointer.align = 64
        return Memory(self.builder, pointer, self.width)

    @contextmanager
    def repeat(self) -> Iterator[ir.Block]:
        """An endless loop, which `leave_if` ends by going to the block that this gives."""
        builder = self.builder
        top, done = builder.append_basic_block(), builder.append_basic_block()
        builder.branch(top)
        builder.position_at_end(top)
        yield done
        builder.branch(top)
        builder.position_at_end(done)

    def leave_if(self, condition: Value, done: ir.Block) -> None:
        onward = self.builder.append_basic_block()
        self.builder.cbranch(condition.code, done, onward)
        self.builder.position_at_end(onward)

    @contextmanager
    def loop(self, start: Number, stop: Number, step: int = 1) -> Iterator[Value]:
        counter = Variable(self.value(start))
        with self.repeat() as done:
            index = counter.get()
            self.leave_if(index >= stop, done)
            yield index
            counter.set(index + step)

    @contextmanager
    def each_vector(self, count: Number) -> Iterator[Value]:
        """The first lane of each vector that holds some of `count` lanes."""
        if self.width == 1:
            yield self.value(0)
        else:
            with self.loop(0, count, self.width) as lane:
                yield lane

    def when(self, condition: Value, likely: bool | None = None) -> AbstractContextManager[None]:
        return self.builder.if_then(condition.code, likely)

    def outlined(
        self, write: Callable[..., Value | None], *args: Value | Memory, name: str = ""
    ) -> Value:
        """Call `write(emitter, *args)` as a function of its own, which the module gets only once.

        Inside one large function, LLVM compiles slowly and keeps fewer constants in registers.
        """
        codes = [each.pointer if isinstance(each, Memory) else each.code for each in args]
        module, name = self.builder.module, name or write.__qualname__
        if name not in module.globals:
            # The result is a vector, which is left in memory so that no processor's rules matter.
            kinds = [FLOAT.as_pointer(), *(each.type for each in codes)]
            function = ir.Function(module, ir.FunctionType(ir.VoidType(), kinds), name)
            function.linkage = "internal"
            k = type(self)(ir.IRBuilder(function.append_basic_block()), self.width)
            place, *given = (
                Memory(k.builder, x, k.width)
                if isinstance(x.type, ir.PointerType)
                else Value(k.builder, x)
                for x in function.args
            )
            if (result := write(k, *given)) is not None:
                place.store(0, result)  # type: ignore[union-attr]
            k.builder.ret_void()
        found = self.scratch(self.width)
        self.builder.call(module.globals[name], [found.pointer, *codes])
        return found.load()

    def counts(self, lane: Value, count: Value) -> Value:
        """Which lanes of the vector that starts at `lane` are among the first `count`."""
        if HAS_AVX512 and self.width > 1:  # a mask is made from bits faster than by comparing
            bits = (self.value(1) << self.call("smin", count - lane, self.width)) - 1
            narrow = self.builder.trunc(bits.code, ir.IntType(self.width))
            return Value(self.builder, self.builder.bitcast(narrow, vector_of(BIT, self.width)))
        return self.lane_numbers().to_float() < (count - lane).to_float()

    def first_lanes(self, vector: Value, count: Value, other: float = 0.0) -> Value:
        """The vector's first `count` lanes, and `other` in the rest."""
        if HAS_AVX512 or self.width == 1 or other:
            return select(self.counts(self.value(0), count), vector, other)
        # Without mask registers, it is quickest to read the mask from a row of ones, then zeros.
        module, name, width = self.builder.module, f"mask_{self.width}", self.width
        if name not in module.globals:
            table = ir.GlobalVariable(module, ir.ArrayType(INT, 2 * width), name)
            table.linkage = "internal"
            table.initializer = table.value_type([-1] * width + [0] * width)
        row = Memory(self.builder, self.builder.gep(module.globals[name], [INT(0)] * 2), width)
        return (vector.bits() & row.load(self.call("smax", width - count, 0))).from_bits()

    def folded(self, vector: Value, fold: Callable[[Value, Value], Value], width: int) -> Value:
        """The vector with its halves folded together, until it is no wider than `width`."""
        while vector.width > width:
            vector = fold(*self.halves(vector))
        return vector

    def store_first(self, memory: Memory, vector: Value, count: Value) -> None:
        """Store no more than `count` of the vector's lanes."""
        if HAS_AVX512 and self.width > 1:
            args = [vector.code, memory.pointer, INT32(8), self.counts(self.value(0), count).code]
            call(self.builder, f"llvm.masked.store.v{self.width}f64.p0", ir.VoidType(), args)
            return
        with self.builder.if_else((count >= self.width).code, likely=True) as (whole, part):
            with whole:
                memory.store(0, vector)
            with part:
                memory.store(0, select(self.counts(self.value(0), count), vector, memory.load()))

    def prefetch(self, memory: Memory) -> None:
        """Ask for the vector there to be brought into the cache."""
        for line in range(0, self.width, 8):
            args = [(memory + line).pointer, INT32(0), INT32(2), INT32(1)]
            call(self.builder, "llvm.prefetch.p0", ir.VoidType(), args)

    def mask(self, condition: Value) -> Value:
        """A vector of conditions as the bits of an integer."""
        packed = self.builder.bitcast(condition.code, ir.IntType(condition.width))
        return Value(self.builder, self.builder.zext(packed, INT))

    def lowest_bit(self, bits: Value) -> Value:
        return call(self.builder, "llvm.cttz.i64", INT, [bits.code, BIT(0)])

    def any(self, condition: Value) -> Value:
        return self.mask(condition) != 0

    def halves(self, vector: Value) -> tuple[Value, Value]:
        half = vector.width // 2
        if half == 1:
            return vector.lane(0), vector.lane(1)
        lanes = list(range(vector.width))
        return vector.pick(vector, lanes[:half]), vector.pick(vector, lanes[half:])

    def sums(self, vectors: list[Value]) -> list[Value]:
        """The sum of each vector's lanes, in a fixed order. Several share their shuffles."""

        def fold(a: Value, b: Value, run: int, size: int) -> Value:
            """Add the halves of each run of entries in `a`, then `b`, up to `size` results."""
            firsts = [n // (run // 2) * run + n % (run // 2) for n in range(size)]
            if size == 1:
                return a.lane(0) + a.lane(1)
            return a.pick(b, firsts) + a.pick(b, [n + run // 2 for n in firsts])

        run = self.width
        while run > 1:
            size = vectors[0].width
            if len(vectors) > 1 and size <= self.width // 2:
                pairs = zip(vectors[::2], vectors[1::2], strict=True)
                vectors = [fold(a, b, run, size) for a, b in pairs]
            else:
                vectors = [fold(each, each, run, size // 2) for each in vectors]
            run //= 2
        return [each.lane(lane) for each in vectors for lane in range(each.width)]

    def _registers(self, vector: Value) -> list[Value]:
        return [vector] if vector.width == _REGISTER else list(self.halves(vector))

    def _joined(self, parts: list[Value]) -> Value:
        return functools.reduce(lambda a, b: a.pick(b, list(range(self.width))), parts)

    def look_up(self, table: Memory, index: Value, longest: int) -> Value:
        """`table[index]` in each lane. `longest` is 0, or a power of two that bounds the table."""
        if not (HAS_AVX512 and self.width > 1 and longest):
            return table.gather(index)

        def permuted(first: int, size: int, part: Value) -> Value:
            """One instruction chooses from two registers, and the index's higher bits from more."""
            if size > 2 * _REGISTER:
                half = size // 2
                halves = permuted(first, half, part), permuted(first + half, half, part)
                return select((part & half) == 0, *halves)
            low, high = (table.load(first + at, _REGISTER).code for at in (0, _REGISTER))
            name = "llvm.x86.avx512.vpermi2var.pd.512"
            return call(self.builder, name, low.type, [low, part.code, high])

        return self._joined([permuted(0, longest, part) for part in self._registers(index)])

    def chosen_bits(self, first: Value, count: Value, is_chosen: Callable[[Value], Value]) -> Value:
        """A bit for each of the 64 lanes from `first` on that is among `count`, and is chosen."""
        word, left = Variable(self.value(0)), self.call("smin", count - first, 64)
        with self.each_vector(left) as lane:
            word.set(word.get() | (self.mask(is_chosen(first + lane)) << lane))
        return word.get() & (self.value(-1) >> (64 - left))

    @contextmanager
    def each_lane(self, count: Value, is_chosen: Callable[[Value], Value]) -> Iterator[Value]:
        """The chosen lanes, found 64 at a time: each loop over bits ends in a costly branch."""
        with self.loop(0, count, 64) as first:
            waiting = Variable(self.chosen_bits(first, count, is_chosen))
            with self.repeat() as done:
                self.leave_if(waiting.get() == 0, done)
                yield first + self.lowest_bit(waiting.get())
                waiting.set(waiting.get() & (waiting.get() - 1))

    def transpose(self, rows: list[Value], target: Memory, stride: Value) -> None:
        """Store the four vectors' entries for lane n side by side, at `target + n * stride`."""
        size = self.width
        zipped = [n // 2 + n % 2 * size for n in range(2 * size)]
        low, high = rows[0].pick(rows[1], zipped), rows[2].pick(rows[3], zipped)
        for lane in range(size):
            four = low.pick(high, [2 * lane + n % 2 + n // 2 * 2 * size for n in range(4)])
            target.store(stride * lane, four, 4)
