"""A small language for writing kernels as explicit vector instructions.

Numba vectorises a loop only when it can prove that safe, and never one that calls `exp`. Code
written with `Value` and `Emitter` runs once, at compile time, and emits LLVM vectors directly.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

FLOAT, INT, BIT = ir.DoubleType(), ir.IntType(64), ir.IntType(1)
_INT32 = ir.IntType(32)


def _has_avx512() -> bool:
    features = getattr(config, "CPU_FEATURES", None)
    return "+avx512f" in (
        binding.get_host_cpu_features().flatten() if features is None else features
    )


# Two registers' worth, which hides the latency of each step behind the other register's.
WIDTH = 16 if _has_avx512() else 8


def _operator(on_floats: str, on_integers: str, reflected: bool = False) -> Any:
    def method(self: Value, other: Any) -> Value:
        left, right = self.emitter.align(*((other, self) if reflected else (self, other)))
        emit = getattr(self.emitter.builder, on_floats if self.kind == FLOAT else on_integers)
        return Value(self.emitter, emit(left, right))

    return method


def _comparison(symbol: str) -> Any:
    def method(self: Value, other: Any) -> Value:
        builder = self.emitter.builder
        on_floats = builder.fcmp_unordered if symbol == "!=" else builder.fcmp_ordered
        compare = on_floats if self.kind == FLOAT else builder.icmp_signed
        return Value(self.emitter, compare(symbol, *self.emitter.align(self, other)))

    return method


class Value:
    """A float, a 64-bit integer or a condition; one, or a vector of them."""

    def __init__(self, emitter: Emitter, code: Any) -> None:
        self.emitter, self.code = emitter, code
        self.is_vector = isinstance(code.type, ir.VectorType)
        self.kind = code.type.element if self.is_vector else code.type

    def _as(self, kind: Any, instruction: str) -> Value:
        target = ir.VectorType(kind, self.emitter.width) if self.is_vector else kind
        return Value(self.emitter, getattr(self.emitter.builder, instruction)(self.code, target))

    def bits(self) -> Value:
        return self._as(INT, "bitcast")

    def from_bits(self) -> Value:
        return self._as(FLOAT, "bitcast")

    def to_float(self) -> Value:
        if self.kind == BIT:
            return self.emitter.where(self, 1.0, 0.0)
        return self if self.kind == FLOAT else self._as(FLOAT, "sitofp")

    def to_int(self) -> Value:
        return self._as(INT, "zext" if self.kind == BIT else "fptosi")

    def small_int(self) -> Value:
        """Of a whole float from 0 to 2^52; AVX2 has no instruction for the general conversion."""
        return (self + 2.0**52).bits() & (2**52 - 1)

    def __neg__(self) -> Value:
        builder = self.emitter.builder
        return Value(self.emitter, builder.fneg(self.code)) if self.kind == FLOAT else 0 - self

    def __abs__(self) -> Value:
        return self.emitter.call("fabs", self)

    def __invert__(self) -> Value:
        return self ^ (1 if self.kind == BIT else -1)

    def __bool__(self) -> bool:
        raise TypeError("A Value is known only when the kernel runs; use where() or when().")

    __add__, __radd__ = _operator("fadd", "add"), _operator("fadd", "add", True)
    __sub__, __rsub__ = _operator("fsub", "sub"), _operator("fsub", "sub", True)
    __mul__, __rmul__ = _operator("fmul", "mul"), _operator("fmul", "mul", True)
    __truediv__, __rtruediv__ = _operator("fdiv", ""), _operator("fdiv", "", True)
    __and__, __or__, __xor__ = _operator("", "and_"), _operator("", "or_"), _operator("", "xor")
    __lshift__, __rshift__ = _operator("", "shl"), _operator("", "lshr")
    __lt__, __le__, __eq__ = _comparison("<"), _comparison("<="), _comparison("==")
    __gt__, __ge__, __ne__ = _comparison(">"), _comparison(">="), _comparison("!=")


class Memory:
    """An array. `m[i]` is one entry, and `m.load(i)` the vector that starts there."""

    def __init__(self, emitter: Emitter, pointer: Any) -> None:
        self.emitter, self.pointer = emitter, pointer

    def __add__(self, offset: Any) -> Memory:
        index = self.emitter.value(offset, INT).code
        return Memory(self.emitter, self.emitter.builder.gep(self.pointer, [index]))

    def __getitem__(self, offset: Any) -> Value:
        builder = self.emitter.builder
        entry = builder.load((self + offset).pointer)
        return Value(self.emitter, builder.sext(entry, INT) if entry.type == _INT32 else entry)

    def __setitem__(self, offset: Any, value: Value) -> None:
        self.emitter.builder.store(value.code, (self + offset).pointer)

    def _vector(self, offset: Any) -> Any:
        kind = self.emitter.vector_type(self.pointer.type.pointee)
        return self.emitter.builder.bitcast((self + offset).pointer, kind.as_pointer())

    def load(self, offset: Any = 0) -> Value:
        return Value(self.emitter, self.emitter.builder.load(self._vector(offset), align=8))

    def gather(self, offsets: Value) -> Value:
        k = self.emitter
        if k.width == 1:
            return self[offsets]
        entries = [
            self[Value(k, k.builder.extract_element(offsets.code, _INT32(lane)))]
            for lane in range(k.width)
        ]
        code = k.vector_type(entries[0].kind)(ir.Undefined)
        for lane, entry in enumerate(entries):
            code = k.builder.insert_element(code, entry.code, _INT32(lane))
        return Value(k, code)

    def store(self, offset: Any, value: Any) -> None:
        code = self.emitter.splat(self.emitter.value(value, self.pointer.type.pointee)).code
        self.emitter.builder.store(code, self._vector(offset), align=8)


class Variable:
    """A Value that loops and branches may change."""

    def __init__(self, first: Value) -> None:
        self._emitter = first.emitter
        self._place = cgutils.alloca_once(first.emitter.builder, first.code.type)
        self.set(first)

    def get(self) -> Value:
        return Value(self._emitter, self._emitter.builder.load(self._place))

    def set(self, value: Value) -> None:
        self._emitter.builder.store(value.code, self._place)


class Emitter:
    def __init__(self, builder: Any, width: int) -> None:
        self.builder, self.width = builder, width

    def vector_type(self, kind: Any) -> Any:
        return ir.VectorType(kind, self.width) if self.width > 1 else kind

    def value(self, value: Any, kind: Any = None) -> Value:
        if isinstance(value, Value):
            return value
        kind = kind or (FLOAT if isinstance(value, float) else INT)
        number = float(value) if kind == FLOAT else (int(value) + 2**63) % 2**64 - 2**63
        return Value(self, ir.Constant(kind, number))

    def splat(self, value: Any) -> Value:
        value = self.value(value)
        if value.is_vector or self.width == 1:
            return value
        kind = self.vector_type(value.kind)
        if isinstance(value.code, ir.Constant):
            return Value(self, ir.Constant(kind, [value.code] * self.width))
        first = self.builder.insert_element(kind(ir.Undefined), value.code, _INT32(0))
        return Value(
            self, self.builder.shuffle_vector(first, first, self.vector_type(_INT32)(None))
        )

    def lane_numbers(self) -> Value:
        return Value(self, self.vector_type(INT)(list(range(self.width)) if self.width > 1 else 0))

    def align(self, *values: Any, as_vectors: bool = False) -> list[Any]:
        """The values as operands of one type."""
        kind = next((each.kind for each in values if isinstance(each, Value)), None)
        typed = [self.value(each, kind) for each in values]
        if as_vectors or any(each.is_vector for each in typed):
            typed = [self.splat(each) for each in typed]
        return [each.code for each in typed]

    def where(self, condition: Value, a: Any, b: Any) -> Any:
        if isinstance(a, Memory):
            return Memory(self, self.builder.select(condition.code, a.pointer, b.pointer))
        choices = self.align(a, b, as_vectors=condition.is_vector)
        return Value(self, self.builder.select(condition.code, *choices))

    def function(self, name: str, result: Any, args: list[Any]) -> Value:
        signature = ir.FunctionType(result, [arg.type for arg in args])
        declared = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return Value(self, self.builder.call(declared, args))

    def apart(self, name: str, body: Callable[..., Any], *args: Any) -> Value:
        """Emit `body(k, *args)` as a function of its own, and call it.

        Inside one large function, LLVM compiles slowly and keeps fewer constants in registers.
        """
        if self.width == 1:  # there a call would cost as much as the work
            return self.value(_or_zero(body(self, *args)))
        codes = [arg.pointer if isinstance(arg, Memory) else arg.code for arg in args]
        module, signature = self.builder.module, ir.FunctionType(INT, [each.type for each in codes])
        if function := module.globals.get(f"tape_{name}"):
            return Value(self, self.builder.call(function, codes))
        function = ir.Function(module, signature, f"tape_{name}")
        function.linkage = "internal"
        function.attributes.add("noinline")
        k = type(self)(ir.IRBuilder(function.append_basic_block()), self.width)
        inner = [type(arg)(k, code) for arg, code in zip(args, function.args, strict=True)]
        k.builder.ret(k.value(_or_zero(body(k, *inner))).code)
        return Value(self, self.builder.call(function, codes))

    def call(self, name: str, *values: Any) -> Value:
        """One of LLVM's own functions, such as sqrt, fma or smin."""
        args = self.align(*values)
        first = Value(self, args[0])
        suffix = f"v{self.width}" * first.is_vector + ("f64" if first.kind == FLOAT else "i64")
        return self.function(f"llvm.{name}.{suffix}", args[0].type, args)

    def mask(self, condition: Value) -> Value:
        """A vector of conditions as the bits of an integer."""
        packed = self.builder.bitcast(condition.code, ir.IntType(self.width))
        return Value(self, self.builder.zext(packed, INT))

    def lowest_bit(self, bits: Value) -> Value:
        return self.function("llvm.cttz.i64", INT, [bits.code, BIT(0)])

    def any(self, condition: Value) -> Value:
        return self.mask(condition) != 0

    def sums(self, vectors: list[Value]) -> list[Value]:
        """The sum of each vector's lanes, in a fixed order. Several share their shuffles."""

        def fold(a: Any, b: Any, run: int, size: int) -> Any:
            """Add the halves of each run of entries in `a`, then `b`, up to `size` results."""
            firsts = [n // (run // 2) * run + n % (run // 2) for n in range(size)]
            picks = (ir.VectorType(_INT32, size)([n + s for n in firsts]) for s in (0, run // 2))
            return self.builder.fadd(*(self.builder.shuffle_vector(a, b, each) for each in picks))

        codes, run = [each.code for each in vectors], self.width
        while run > 1:
            size = codes[0].type.count
            if len(codes) > 1 and size <= self.width // 2:
                codes = [
                    fold(a, b, run, size) for a, b in zip(codes[::2], codes[1::2], strict=True)
                ]
            else:
                codes = [fold(each, each, run, size // 2) for each in codes]
            run //= 2
        return [
            Value(self, self.builder.extract_element(code, _INT32(lane)))
            for code in codes
            for lane in range(code.type.count)
        ]

    def scratch(self, vectors: int = 1) -> Memory:
        pointer = cgutils.alloca_once(self.builder, FLOAT, size=vectors * self.width)
        pointer.align = 64
        return Memory(self, pointer)

    @contextmanager
    def loop(self, start: Any, stop: Any, step: int = 1) -> Iterator[Value]:
        bounds = (self.value(each, INT).code for each in (start, stop, step))
        with cgutils.for_range_slice(self.builder, *bounds) as (index, _):
            yield Value(self, index)

    @contextmanager
    def each_vector(self, count: Any) -> Iterator[Value]:
        """The first lane of each vector that holds some of `count` lanes."""
        if self.width == 1:
            yield self.value(0)
        else:
            with self.loop(0, count, self.width) as lane:
                yield lane

    @contextmanager
    def each_bit(self, bits: Value) -> Iterator[Value]:
        """The number of each bit that is set."""
        waiting = Variable(bits)
        with self.loop(0, self.call("ctpop", bits)):
            yield self.lowest_bit(waiting.get())
            waiting.set(waiting.get() & (waiting.get() - 1))

    def word(self, first: Value, count: Value, is_chosen: Callable[[Value], Value]) -> Value:
        """A bit for each of the 64 lanes from `first`, if it is among the `count` and is chosen."""
        bits = self.value(0)
        for lane in range(0, 64 if self.width > 1 else 1, self.width):
            bits = bits | (self.mask(is_chosen(first + lane)) << lane)
        return self.where(count - first < 64, bits & ((self.value(1) << (count - first)) - 1), bits)

    @contextmanager
    def each_lane(self, count: Value, is_chosen: Callable[[Value], Value]) -> Iterator[Value]:
        """The chosen lanes, 64 at a time since each loop over bits ends in a misprediction."""
        with (
            self.loop(0, count, 64) as first,
            self.each_bit(self.word(first, count, is_chosen)) as bit,
        ):
            yield first + bit

    def count_lanes(self, count: Value, is_chosen: Callable[[Value], Value]) -> Value:
        found = Variable(self.value(0))
        with self.loop(0, count, 64) as first:
            found.set(found.get() + self.call("ctpop", self.word(first, count, is_chosen)))
        return found.get()

    def transpose(self, rows: list[Value], target: Memory, stride: Value) -> None:
        """Store the four vectors' entries for lane n side by side, at `target + n * stride`."""

        def pick(a: Any, b: Any, numbers: list[int]) -> Any:
            return self.builder.shuffle_vector(a, b, ir.VectorType(_INT32, len(numbers))(numbers))

        size, codes = self.width, [row.code for row in rows]
        zipped = [n // 2 + n % 2 * size for n in range(2 * size)]
        low, high = pick(codes[0], codes[1], zipped), pick(codes[2], codes[3], zipped)
        for lane in range(size):
            four = pick(low, high, [2 * lane + n % 2 + n // 2 * 2 * size for n in range(4)])
            place = self.builder.bitcast((target + stride * lane).pointer, four.type.as_pointer())
            self.builder.store(four, place, align=8)

    def when(self, condition: Value, likely: bool | None = None) -> Any:
        return self.builder.if_then(condition.code, likely)


def _or_zero(result: Any) -> Any:
    return 0 if result is None else result


def kernel(emitter: type[Emitter], width: int = WIDTH) -> Callable[[Callable[..., Any]], Any]:
    """Make `function(k, *arrays_and_integers)` callable from numba; it may return an integer."""

    def decorate(function: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            k = emitter(builder, width)
            args = [
                Memory(k, context.make_array(kind)(context, builder, arg).data)
                if isinstance(kind, types.Array)
                else Value(k, context.cast(builder, arg, kind, types.int64))
                for kind, arg in zip(signature.args, packed, strict=True)
            ]
            return k.apart(f"kernel_{function.__name__}", function, *args).code

        def typer(_: Any, *kinds: Any) -> Any:
            return types.int64(*kinds), generate

        typer.__name__ = function.__name__
        typer.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
        return intrinsic(typer)

    return decorate
