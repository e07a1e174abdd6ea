"""The numbers, arrays and variables of a kernel, whose operators emit LLVM instructions."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from llvmlite import ir
from numba.core import cgutils

if TYPE_CHECKING:
    from .vectors import Emitter

FLOAT, INT, BIT, INT32 = ir.DoubleType(), ir.IntType(64), ir.IntType(1), ir.IntType(32)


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
        return Value(self.emitter, builder.sext(entry, INT) if entry.type == INT32 else entry)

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
            self[Value(k, k.builder.extract_element(offsets.code, INT32(lane)))]
            for lane in range(k.width)
        ]
        code = k.vector_type(entries[0].kind)(ir.Undefined)
        for lane, entry in enumerate(entries):
            code = k.builder.insert_element(code, entry.code, INT32(lane))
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
