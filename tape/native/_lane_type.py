"""Lanes as a type of numba's: an LLVM vector, with the arithmetic of native replay."""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import lower_builtin, lower_cast, models, register_model, type_callable

from .._replay.native.values import FLOAT, Value
from .._replay.native.vector_math import Math
from ._lanes import WIDTH, normal_law, total


class _LanesType(types.Type):
    """A plain number becomes lanes where it is stored in them, or a variable later holds them."""

    def can_convert_from(self, context: Any, other: types.Type) -> Conversion | None:
        return Conversion.safe if _is_number(other) else None

    def unify(self, context: Any, other: types.Type) -> types.Type | None:
        return self if _is_number(other) else None


Lanes = _LanesType("tape.Lanes")


def _is_number(kind: types.Type) -> bool:
    return isinstance(kind, types.Float | types.Integer)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(FLOAT, WIDTH))


@lower_cast(types.Number, _LanesType)
def _fill(context: Any, builder: ir.IRBuilder, source: Any, _: Any, number: ir.Value) -> ir.Value:
    as_float = context.cast(builder, number, source, types.float64)
    return Math(builder, WIDTH).splat(Value(builder, as_float)).code


def _total(k: Math, x: Value) -> Value:
    while x.width > 1:
        low, high = k.halves(x)
        x = low + high
    return x


def _define(function: Any, arity: int, emit: Callable[..., Any], result: Any = Lanes) -> None:
    """Let `function` take lanes, and plain numbers beside them. `emit` gets a Math and Values."""

    def typer(*kinds: types.Type) -> Any:
        fits = Lanes in kinds and all(each == Lanes or _is_number(each) for each in kinds)
        return result if fits else None

    def lower(context: Any, builder: ir.IRBuilder, signature: Any, args: list[ir.Value]) -> Any:
        pairs = zip(args, signature.args, strict=True)
        operands = [Value(builder, context.cast(builder, x, kind, Lanes)) for x, kind in pairs]
        found = emit(Math(builder, WIDTH), *operands)
        if isinstance(found, tuple):
            return cgutils.pack_array(builder, [each.code for each in found])
        return found.code

    # Numba reads the number of arguments from the typer's signature.
    fixed = (lambda x: typer(x)) if arity == 1 else (lambda x, y: typer(x, y))
    type_callable(function)(lambda _: fixed)
    for kinds in itertools.product((_LanesType, types.Number), repeat=arity):
        if _LanesType in kinds:
            lower_builtin(function, *kinds)(lower)


def _arithmetic(instruction: str) -> Callable[[Math, Value, Value], Value]:
    """It allows fused multiply-adds, and takes no other liberty with rounding."""
    return lambda k, a, b: Value(
        k.builder, getattr(k.builder, instruction)(a.code, b.code, flags=("contract",))
    )


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), 2, _arithmetic(_instruction))
    _define(getattr(operator, "i" + _name), 2, _arithmetic(_instruction))
_define(operator.neg, 1, lambda k, x: -x)
_define(abs, 1, lambda k, x: abs(x))
_define(max, 2, lambda k, a, b: k.where((a > b) | (a != a), a, b))
_define(min, 2, lambda k, a, b: k.where((a < b) | (a != a), a, b))
_define(math.sqrt, 1, lambda k, x: k.call("sqrt", x))
_define(math.exp, 1, Math.exp)
_define(math.log, 1, Math.log)
_define(total, 1, _total, types.float64)
_define(normal_law, 1, Math.normal_law, types.UniTuple(Lanes, 3))
