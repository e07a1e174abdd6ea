"""exp, log, Φ and their kin as branch-free polynomials, accurate into the tails."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir

from .emitter import Emitter
from .target import HAS_AVX512, HAS_FMA
from .values import FLOAT, Number, Value, Variable, call

_LOG_2 = math.log(2)
# The first has 32 digits, so that its product with an exponent is exact even without FMA.
_LOG_2_HIGH = math.floor(_LOG_2 * 2**32) / 2**32
_LOG_2_LOW = (_LOG_2 - _LOG_2_HIGH) + 2.3190468138462996e-17  # with what rounding took from _LOG_2
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in a float's low bits
_NEEDS_NO_SCALE = 0.3465  # just under half of log 2
_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_TAIL_CENTRE = 5.0  # maps [0, ∞] to [-1, 1] with the fastest convergence for Φ's tail
# Φ⁻¹ is fitted in w = -log(4u(1 - u)) up to this w, and past it in 1/√w, down to the least float.
_QUANTILE_SPLIT = 6.25
_TAIL_NEAR, _TAIL_FAR = _QUANTILE_SPLIT**-0.5, 745.0**-0.5


def _bits(number: float) -> int:
    return int(np.float64(number).view(np.int64))


def _fit(function: Callable[[Any], Any], degree: int) -> list[float]:
    """The coefficients of the polynomial nearest to `function` on [-1, 1]."""
    from numpy.polynomial import chebyshev

    nodes = chebyshev.chebpts1(40 * degree)  # many, so that SciPy's rounding averages out
    values = function(nodes)
    series = chebyshev.chebfit(nodes, values, degree)
    series += chebyshev.chebfit(nodes, values - chebyshev.chebval(nodes, series), degree)
    return chebyshev.cheb2poly(series.astype(np.longdouble)).astype(float).tolist()


@functools.cache
def _exp_coefficients() -> list[float]:
    """Of (exp(r) - 1 - r) / r² within half of log 2: Taylor's series, economised."""
    from numpy.polynomial import chebyshev

    reach = _LOG_2 / 2
    series = chebyshev.poly2cheb([reach**n / math.factorial(n + 2) for n in range(16)])
    return (chebyshev.cheb2poly(series[:10]) / reach ** np.arange(10)).tolist()


@functools.cache
def _tail_coefficients() -> list[float]:
    from scipy.special import erfcx

    def scaled_tail(t: Any) -> Any:
        x = _TAIL_CENTRE * (1 + t) / (1 - t)
        return erfcx(x / math.sqrt(2)) / 2 * (x + _TAIL_CENTRE)

    return _fit(scaled_tail, 21)


@functools.cache
def _quantile_coefficients() -> tuple[list[float], list[float]]:
    from scipy.special import erfinv, ndtri_exp

    def stretch(w: Any) -> Any:
        """Φ⁻¹(u) / (2u - 1)."""
        centred = np.sqrt(-np.expm1(-w))
        in_tail = -ndtri_exp(-w - np.log(2 + 2 * centred))
        return np.where(w < 1, math.sqrt(2) * erfinv(centred), in_tail) / centred

    def tail(t: Any) -> Any:
        w = (_TAIL_NEAR + (_TAIL_FAR - _TAIL_NEAR) * (1 + t) / 2) ** -2
        return stretch(w) / np.sqrt(w)

    return _fit(lambda t: stretch(_QUANTILE_SPLIT * (1 + t) / 2), 22), _fit(tail, 40)


def _libm_for_one_lane(name: str) -> Any:
    """With one lane there is nothing to vectorise, and the C library's latency is lower."""

    def decorate(method: Callable[..., Value]) -> Any:
        return lambda k, *x: k.libm(name, *x) if k.width == 1 else method(k, *x)

    return decorate


class Math(Emitter):
    def libm(self, name: str, *operands: Value) -> Value:
        """The C library's function, lane by lane."""
        if self.width == 1:
            return call(self.builder, name, FLOAT, [each.code for each in operands])
        places = [self.scratch(self.width) for _ in operands]
        for place, operand in zip(places, operands, strict=True):
            place.store(0, operand)
        with self.loop(0, self.width) as lane:
            places[0][lane] = call(self.builder, name, FLOAT, [each[lane].code for each in places])
        return places[0].load()

    def fma(self, a: Number, b: Number, c: Number) -> Value:
        """a b + c. A processor that cannot round it once would call a slow library function."""
        return self.call("fma", a, b, c) if HAS_FMA else self.value(a * b + c)

    def _lost_in_squaring(self, x: Value, square: Value) -> Value:
        if HAS_FMA:
            return self.fma(x, x, -square)
        high = (x.bits() & -(2**27)).from_bits()  # 26 digits, whose square is exact
        return (high * high - square) + (x - high) * (x + high)

    def horner(self, x: Value, coefficients: Sequence[float]) -> Value:
        """A polynomial, with the lowest power first."""
        total: Number = coefficients[-1]
        for coefficient in coefficients[-2::-1]:
            total = self.fma(total, x, self._operand(coefficient, x))
        return self.value(total)

    def _operand(self, number: float, like: Value) -> Number:
        """Before AVX-512 it takes an instruction to spread a constant, and none to read one."""
        if HAS_AVX512 or like.width == 1:
            return number
        kind, module = like.code.type, self.builder.module
        name = f"{like.kind}_{like.width}_{number.hex()}"
        if name not in module.globals:
            table = ir.GlobalVariable(module, kind, name)  # were it constant, LLVM would spread it
            table.linkage, table.initializer = "internal", kind([number] * like.width)
        return Value(self.builder, self.builder.load(module.globals[name]))

    def polynomial(self, x: Value, coefficients: Sequence[float]) -> Value:
        """The same, with even and odd terms side by side, to halve the latency."""
        square = x * x
        even, odd = (self.horner(square, coefficients[start::2]) for start in (0, 1))
        return self.fma(odd, x, even)

    def chain(self, a: Value, b: Value) -> Value:
        return self.where((a != 0.0) & (b != 0.0), a * b, 0.0)

    def modulo(self, a: Value, b: Value) -> Value:
        rest = self.libm("fmod", a, b)
        return self.where((rest != 0.0) & ((rest < 0.0) ^ (b < 0.0)), rest + b, rest)

    def _split(self, x: Value) -> tuple[Value, Value]:
        """(r, n) with x = r + n log 2, where n is in the low bits of an integer."""
        shifted = self.fma(x, 1 / _LOG_2, _ROUNDER)
        count = shifted - _ROUNDER
        return self.fma(count, -_LOG_2_LOW, self.fma(count, -_LOG_2_HIGH, x)), shifted.bits()

    def _expm1_of_small(self, x: Value) -> Value:
        return self.fma(self.polynomial(x, _exp_coefficients()), x * x, x)

    def _reduce_any(self, x: Value) -> tuple[Value, Value, Value]:
        """(p, s, t) with exp(x) = (1 + p) s t. Two scales reach both overflow and underflow."""
        x = self.where(x > 710.0, 710.0, x)
        rest, count = self._split(self.where(x < -746.0, -746.0, x))
        excess = self._expm1_of_small(rest)
        both = count - (_bits(_ROUNDER) - 2 * 1023)
        half = both >> 1
        return excess, (half << 52).from_bits(), ((both - half) << 52).from_bits()

    def _exp_of_any(self, x: Value) -> Value:
        excess, first, second = self._reduce_any(x)
        return (1.0 + excess) * first * second

    @_libm_for_one_lane("exp")
    def exp(self, x: Value) -> Value:
        # The three ways agree wherever they overlap, so no lane's digits depend on another's.
        result = Variable(x)
        with self.builder.if_else(self.any(~(abs(x) < _NEEDS_NO_SCALE)).code) as (usual, small):
            with small:  # as a step's return or a discount factor mostly is
                result.set(1.0 + self._expm1_of_small(x))
            with usual:
                rest, count = self._split(x)
                result.set(((1.0 + self._expm1_of_small(rest)).bits() + (count << 52)).from_bits())
                with self.when(self.any(~(abs(x) < 700.0)), likely=False):
                    result.set(self.outlined(Math._exp_of_any, x))
        return result.get()

    @_libm_for_one_lane("expm1")
    def expm1(self, x: Value) -> Value:
        excess, first, second = self._reduce_any(x)
        scale, large = first * second, (1.0 + excess) * first * second
        return self.where(x > 40.0, large, self.fma(excess, scale, scale - 1.0))

    def log_of_normal(self, x: Value, bias: Any = 1023.0, terms: int = 9) -> Value:
        """For x finite, positive and not subnormal. Each of the `terms` gives 1.6 digits."""
        shifted = x.bits() + (_bits(1.0) - _bits(math.sqrt(0.5)))
        power = ((shifted >> 52) | _bits(2.0**52)).from_bits() - 2.0**52 - bias
        excess = ((shifted & (2**52 - 1)) + _bits(math.sqrt(0.5))).from_bits() - 1.0
        ratio = excess / (excess + 2.0)  # log(1 + excess) = 2 atanh(ratio)
        square = ratio * ratio
        series = self.polynomial(square, [2 / n for n in range(3, 2 * terms + 3, 2)])
        logarithm = self.fma(ratio, self.fma(series, square, -excess), excess)
        return self.fma(power, _LOG_2, logarithm)

    @_libm_for_one_lane("log")
    def log(self, x: Value) -> Value:
        result = Variable(self.log_of_normal(x))
        with self.when(self.any(~((x >= 2.0**-1022) & (x < math.inf))), likely=False):
            result.set(self.outlined(Math._log_of_any, x))
        return result.get()

    def _log_of_any(self, x: Value) -> Value:
        tiny = x < 2.0**-1022
        inside = self.log_of_normal(
            self.where(tiny, x * 2.0**54, x), self.where(tiny, 1023.0 + 54, 1023.0)
        )
        edge = self.where(x == 0.0, -math.inf, self.where(x < 0.0, math.nan, x))
        return self.where((x > 0.0) & (x < math.inf), inside, edge)

    @_libm_for_one_lane("log1p")
    def log1p(self, x: Value) -> Value:
        rounded = 1.0 + x
        lost = (x - (rounded - 1.0)) / rounded
        return self.log(rounded) + self.where(lost == lost, lost, 0.0)

    @_libm_for_one_lane("pow")
    def power(self, base: Value, exponent: Value) -> Value:
        result = Variable(self.exp(exponent * self.log(base)))
        # Signs, zeros and infinities have many rules, and a huge logarithm loses digits.
        usual = (base > 0.0) & (result.get() > 1e-30) & (result.get() < 1e30)
        with self.when(self.any(~usual), likely=False):
            result.set(self.where(usual, result.get(), self.libm("pow", base, exponent)))
        return result.get()

    @_libm_for_one_lane("tanh")
    def tanh(self, x: Value) -> Value:
        excess = self.expm1(-2.0 * abs(x))
        return self.call("copysign", excess / (2.0 + excess), x)

    def expit(self, x: Value) -> Value:
        small = self.exp(-abs(x))
        return self.where(x < 0.0, small, 1.0) / (1.0 + small)

    def gaussian(self, x: Value) -> Value:
        """exp(-x²/2), corrected for the rounding of x², which the tail would magnify."""
        x = self.where(abs(x) > 40.0, 40.0, x)
        square = x * x
        rough = self.exp(-0.5 * square) if self.width == 1 else self._exp_of_any(-0.5 * square)
        return self.fma(rough * -0.5, self._lost_in_squaring(x, square), rough)

    def _scaled_tail(self, x: Value) -> Value:
        """Φ(-|x|) exp(x²/2)."""
        inverse = 1.0 / (abs(x) + _TAIL_CENTRE)
        mapped = self.fma(inverse, -2 * _TAIL_CENTRE, 1.0)
        return self.polynomial(mapped, _tail_coefficients()) * inverse

    def ndtr(self, x: Value) -> Value:
        tail = self.gaussian(x) * self._scaled_tail(x)
        return self.where(x > 0.0, 1.0 - tail, self.where(x == 0.0, 0.5, tail))

    def normal_law(self, x: Value) -> tuple[Value, Value, Value]:
        """Φ(x), Φ(-x) and φ(x). Tails past 28 are zero, which keeps slow subnormals away."""
        rest, count = self._split(-0.5 * x * x)
        gaussian = (1.0 + self._expm1_of_small(rest)) * ((count + 1023) << 52).from_bits()
        gaussian = self.where(abs(x) > 28.25, 0.0, gaussian)
        tail = gaussian * self._scaled_tail(x)
        below, above = self.where(x < 0.0, tail, 1.0 - tail), self.where(x < 0.0, 1.0 - tail, tail)
        return below, above, gaussian * (1 / _ROOT_TWO_PI)

    def log_ndtr(self, x: Value) -> Value:
        scaled = self._scaled_tail(x)
        tail = self.gaussian(x) * scaled
        rounded = 1.0 - tail
        rest = self.where(x > 0.0, (1.0 - rounded) - tail, -0.5 * x * x)
        return self.log_of_normal(self.where(x > 0.0, rounded, scaled)) + rest

    def mills(self, x: Value) -> Value:
        scaled, gaussian = self._scaled_tail(x), self.gaussian(x)
        below = self.where(x > 0.0, 1.0 - gaussian * scaled, scaled)
        return self.where(x > 0.0, gaussian, 1.0) / (below * _ROOT_TWO_PI)

    def ndtri(self, u: Value) -> Value:
        centre, tail = _quantile_coefficients()
        w = -self.log(4.0 * u * (1.0 - u))
        stretch = Variable(self.polynomial(self.fma(w, 2 / _QUANTILE_SPLIT, -1.0), centre))
        with self.when(self.any(w > _QUANTILE_SPLIT), likely=False):
            root, span = self.call("sqrt", w), _TAIL_FAR - _TAIL_NEAR
            mapped = self.fma(1.0 / root, 2 / span, -(_TAIL_FAR + _TAIL_NEAR) / span)
            far = self.where(w == math.inf, w, self.polynomial(mapped, tail) * root)
            stretch.set(self.where(w > _QUANTILE_SPLIT, far, stretch.get()))
        return stretch.get() * self.fma(u, 2.0, -1.0)
