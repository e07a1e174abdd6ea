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

from .values import BIT, FLOAT, INT, INT32, Memory, Value


def _has_avx512() -> bool:
    features = getattr(config, "CPU_FEATURES", None)
    return "+avx512f" in (
        binding.get_host_cpu_features().flatten() if features is None else features
    )


# Two registers' worth, which hides the latency of each step behind the other register's.
WIDTH = 16 if _has_avx512() else 8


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
        first = self.builder.insert_element(kind(ir.Undefined), value.code, INT32(0))
        return Value(self, self.builder.shuffle_vector(first, first, self.vector_type(INT32)(None)))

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
            picks = (ir.VectorType(INT32, size)([n + s for n in firsts]) for s in (0, run // 2))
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
            Value(self, self.builder.extract_element(code, INT32(lane)))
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

    def transpose(self, rows: list[Value], target: Memory, stride: Value) -> None:
        """Store the four vectors' entries for lane n side by side, at `target + n * stride`."""

        def pick(a: Any, b: Any, numbers: list[int]) -> Any:
            return self.builder.shuffle_vector(a, b, ir.VectorType(INT32, len(numbers))(numbers))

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
