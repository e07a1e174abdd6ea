"""The numbers, arrays and variables of a kernel, whose operators emit LLVM instructions."""

from __future__ import annotations

from collections.abc import Callable

from llvmlite import ir

FLOAT, INT, BIT, INT32 = ir.DoubleType(), ir.IntType(64), ir.IntType(1), ir.IntType(32)
FLOAT32 = ir.FloatType()
_AS_BITS = {FLOAT: INT, FLOAT32: INT32}
_AS_FLOATS = {INT: FLOAT, INT32: FLOAT32}


def _operator(on_floats: str, on_integers: str, reflected: bool = False) -> Binary:
    def method(self: Value, other: Number) -> Value:
        left, right = align(*((other, self) if reflected else (self, other)))
        emit = getattr(self.builder, on_floats if self.is_float else on_integers)
        return Value(self.builder, emit(left, right))

    return method


def _comparison(symbol: str) -> Binary:
    def method(self: Value, other: Number) -> Value:
        builder = self.builder
        on_floats = builder.fcmp_unordered if symbol == "!=" else builder.fcmp_ordered
        compare = on_floats if self.is_float else builder.icmp_signed
        return Value(builder, compare(symbol, *align(self, other)))

    return method


class Value:
    """A float, an integer or a condition; one, or a vector of `width` of them."""

    def __init__(self, builder: ir.IRBuilder, code: ir.Value) -> None:
        self.builder, self.code = builder, code
        is_vector = isinstance(code.type, ir.VectorType)
        self.kind = code.type.element if is_vector else code.type
        self.is_float = isinstance(self.kind, ir.DoubleType | ir.FloatType)
        self.width: int = code.type.count if is_vector else 1

    def _as(self, kind: ir.Type, instruction: str) -> Value:
        emit = getattr(self.builder, instruction)
        return Value(self.builder, emit(self.code, vector_of(kind, self.width)))

    def bits(self) -> Value:
        return self._as(_AS_BITS[self.kind], "bitcast")

    def from_bits(self) -> Value:
        return self._as(_AS_FLOATS[self.kind], "bitcast")

    def to_float(self) -> Value:
        if self.is_float:
            return self
        return (
            select(self, 1.0, 0.0)
            if self.kind == BIT
            else self._as(_AS_FLOATS[self.kind], "sitofp")
        )

    def to_int(self) -> Value:
        return self._as(INT, "zext" if self.kind == BIT else "fptosi")

    def low_half(self) -> Value:
        """Of a 64-bit integer, as a 32-bit one, whose floats are single precision."""
        return self._as(INT32, "trunc")

    def to_double(self) -> Value:
        return self._as(FLOAT, "fpext")

    def small_int(self) -> Value:
        """Of a whole float from 0 to 2^52; AVX2 has no instruction for the general conversion."""
        return (self + 2.0**52).bits() & (2**52 - 1)

    def small_float(self) -> Value:
        """The inverse of `small_int`."""
        return (self | (1075 << 52)).from_bits() - 2.0**52

    def lane(self, number: int) -> Value:
        if self.width == 1:
            return self
        return Value(self.builder, self.builder.extract_element(self.code, INT32(number)))

    def pick(self, other: Value, lanes: list[int]) -> Value:
        """The given lanes of this vector and `other`, laid end to end."""
        numbers = ir.VectorType(INT32, len(lanes))(lanes)
        return Value(self.builder, self.builder.shuffle_vector(self.code, other.code, numbers))

    def __neg__(self) -> Value:
        if self.is_float:
            return Value(self.builder, self.builder.fneg(self.code))
        return 0 - self

    def __abs__(self) -> Value:
        return intrinsic("fabs", self)

    def __invert__(self) -> Value:
        return self ^ (1 if self.kind == BIT else -1)

    def __bool__(self) -> bool:
        raise TypeError("A Value is known only when the kernel runs; use where() or when().")

    __add__, __radd__ = _operator("fadd", "add"), _operator("fadd", "add", True)
    __sub__, __rsub__ = _operator("fsub", "sub"), _operator("fsub", "sub", True)
    __mul__, __rmul__ = _operator("fmul", "mul"), _operator("fmul", "mul", True)
    __truediv__, __rtruediv__ = _operator("fdiv", "sdiv"), _operator("fdiv", "sdiv", True)
    __and__, __or__, __xor__ = _operator("", "and_"), _operator("", "or_"), _operator("", "xor")
    __lshift__, __rshift__ = _operator("", "shl"), _operator("", "lshr")
    __lt__, __le__ = _comparison("<"), _comparison("<=")
    __gt__, __ge__ = _comparison(">"), _comparison(">=")
    __eq__, __ne__ = _comparison("=="), _comparison("!=")  # type: ignore[assignment]


Number = Value | float
Binary = Callable[[Value, Number], Value]


class _Splat(ir.Constant):
    """One number in every lane. To spell out each lane would take most of the time of compiling."""

    def __init__(self, kind: ir.VectorType, entry: ir.Constant) -> None:
        self.type, self.constant = kind, entry

    def _get_reference(self) -> str:
        return f"splat ({self.constant})"


def vector_of(kind: ir.Type, width: int) -> ir.Type:
    return ir.VectorType(kind, width) if width > 1 else kind


def spread(number: Number, width: int, kind: ir.Type | None = None) -> ir.Value:
    """The code of a number in each of `width` lanes. A Python number takes the given `kind`."""
    if not isinstance(number, Value):
        kind = kind or (FLOAT if isinstance(number, float) else INT)
        if isinstance(kind, ir.IntType):
            half = 2 ** (kind.width - 1)
            entry = kind((int(number) + half) % (2 * half) - half)
        else:
            entry = kind(float(number))
        if width == 1:
            return entry
        return _Splat(vector_of(kind, width), entry)
    if number.width >= width:
        return number.code
    builder, blank = number.builder, vector_of(number.kind, width)(ir.Undefined)
    first = builder.insert_element(blank, number.code, INT32(0))
    return builder.shuffle_vector(first, first, vector_of(INT32, width)(None))


def align(*numbers: Number, width: int = 1) -> list[ir.Value]:
    """The numbers as operands of one type."""
    values = [each for each in numbers if isinstance(each, Value)]
    width = max([width, *(each.width for each in values)])
    return [spread(each, width, values[0].kind if values else None) for each in numbers]


def select(condition: Value, a: Number, b: Number) -> Value:
    choices = align(a, b, width=condition.width)
    return Value(condition.builder, condition.builder.select(condition.code, *choices))


def call(builder: ir.IRBuilder, name: str, result: ir.Type, args: list[ir.Value]) -> Value:
    module, signature = builder.module, ir.FunctionType(result, [arg.type for arg in args])
    declared = module.globals.get(name) or ir.Function(module, signature, name)
    return Value(builder, builder.call(declared, args))


def intrinsic(name: str, *numbers: Number) -> Value:
    """One of LLVM's own functions, such as sqrt, fma or smin."""
    args = align(*numbers)
    builder = next(each.builder for each in numbers if isinstance(each, Value))
    first = Value(builder, args[0])
    suffix = f"v{first.width}" * (first.width > 1) + first.kind.intrinsic_name
    return call(builder, f"llvm.{name}.{suffix}", args[0].type, args)


class Memory:
    """An array. `m[i]` is one entry, and `m.load(i)` the vector of `width` that starts there."""

    def __init__(self, builder: ir.IRBuilder, pointer: ir.Value, width: int) -> None:
        self.builder, self.pointer, self.width = builder, pointer, width

    def __add__(self, offset: Number) -> Memory:
        if type(offset) is int and not offset:
            return self
        return Memory(self.builder, self.builder.gep(self.pointer, [spread(offset, 1)]), self.width)

    def __getitem__(self, offset: Number) -> Value:
        return Value(self.builder, self.builder.load((self + offset).pointer))

    def __setitem__(self, offset: Number, number: Number) -> None:
        self.builder.store(spread(number, 1, self.pointer.type.pointee), (self + offset).pointer)

    def _vector(self, offset: Number, width: int) -> ir.Value:
        kind = vector_of(self.pointer.type.pointee, width)
        return self.builder.bitcast((self + offset).pointer, kind.as_pointer())

    def load(self, offset: Number = 0, width: int | None = None) -> Value:
        place = self._vector(offset, width or self.width)
        return Value(self.builder, self.builder.load(place, align=8))

    def store(self, offset: Number, number: Number, width: int | None = None) -> None:
        width = width or self.width
        code = spread(number, width, self.pointer.type.pointee)
        self.builder.store(code, self._vector(offset, width), align=8)

    def gather(self, offsets: Value) -> Value:
        """An entry for each lane. Single loads beat the gather instruction on AMD's processors."""
        if offsets.width == 1:
            return self[offsets]
        code = vector_of(self.pointer.type.pointee, offsets.width)(ir.Undefined)
        for lane in range(offsets.width):
            code = self.builder.insert_element(code, self[offsets.lane(lane)].code, INT32(lane))
        return Value(self.builder, code)


def on_stack(builder: ir.IRBuilder, kind: ir.Type, size: int = 1) -> ir.Value:
    """Room that is made once, on entering the function, wherever it is asked for."""
    block = builder.block
    builder.position_at_start(builder.function.entry_basic_block)
    place = builder.alloca(kind, size)
    builder.position_at_end(block)
    return place


class Variable:
    """A Value that loops and branches may change."""

    def __init__(self, first: Value) -> None:
        self._builder = first.builder
        self._place = on_stack(first.builder, first.code.type)
        self.set(first)

    def get(self) -> Value:
        return Value(self._builder, self._builder.load(self._place))

    def set(self, value: Value) -> None:
        self._builder.store(value.code, self._place)

    def add(self, number: Number) -> None:
        self.set(self.get() + number)
