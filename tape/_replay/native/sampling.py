"""Standard normals as functions of the seed and the path, whoever computes them and when."""

from __future__ import annotations

import math

from ..instructions import UNUSED
from .values import Memory, Value, Variable
from .vector_math import Math
from .vectors import WIDTH, kernel

_LOW = 2**32 - 1
_ONE_BITS = 0x3FF << 52
_GOLDEN = 0x9E3779B97F4A7C15


def philox(counter: list[Value], key: Value) -> tuple[Value, Value]:
    """Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011): 128 random bits for each counter.

    Each word sits in the low half of 64 bits, so one multiplication gives both of its halves.
    """
    a, b, c, d = counter
    first, second = key, key >> 32
    for _ in range(10):
        left, right = (a & _LOW) * 0xD2511F53, (c & _LOW) * 0xCD9E8D57
        a, b, c, d = (right >> 32) ^ b ^ first, right, (left >> 32) ^ d ^ second, left
        first, second = first + 0x9E3779B9, second + 0xBB67AE85
    return (a << 32) | (b & _LOW), (c << 32) | (d & _LOW)


def _uniform(bits: Value, digits: int = 52) -> Value:
    """From the top `digits` bits: the middle of one of as many equal parts of (0, 1)."""
    mantissa = (bits >> 12) & (2**52 - 2 ** (52 - digits))
    return (mantissa | _ONE_BITS).from_bits() - (1.0 - 2.0 ** -(digits + 1))


def _box_muller(k: Math, bits: Value) -> tuple[Value, Value]:
    """Two normals from 64 bits: 42 for the radius, which so reaches 7.7, and 22 for the angle."""
    radius = k.call("sqrt", -2.0 * k.log_of_normal(_uniform(bits, 42), terms=7))
    # An angle within a quarter turn keeps the series short; the lowest bits choose the quarter.
    angle = (_uniform(bits << 42, 20) - 0.5) * (math.pi / 2)
    square = angle * angle
    cosine, sine = (
        k.polynomial(square, [(-1) ** n / math.factorial(2 * n + odd) for n in range(7)])
        for odd in (0, 1)
    )
    along = ((radius * cosine).bits() ^ (bits << 63)).from_bits()
    across = radius * angle * sine
    swapped = (bits & 2) != 0
    return k.where(swapped, across, along), k.where(swapped, along, across)


@kernel(Math)
def random_normals(
    k: Math,
    memory: Memory,
    rows: Memory,
    normals: Value,
    count: Value,
    key: Value,
    first_path: Value,
    path_step: Value,
) -> None:
    """Fill `rows`, which has three to spare, for the paths `first_path + path_step * lane`."""
    offsets = k.lane_numbers() * path_step
    with k.loop(0, normals, 4) as number:
        pairs = [[rows[number + half + offset] for offset in (0, 1)] for half in (0, 2)]
        wanted = [(first != UNUSED) | (second != UNUSED) for first, second in pairs]
        with k.when(wanted[0] | wanted[1]):
            # The bits wait in the rows: short loops overlap better than one long one.
            with k.each_vector(count) as lane:
                path = offsets + (first_path + lane * path_step)
                words = philox([path, path >> 32, number >> 2, k.value(0)], key)
                for pair, bits in zip(pairs, words, strict=True):
                    memory.store(k.call("smax", *pair) + lane, bits.from_bits())
            with k.loop(number, number + 4, 2) as first:
                pair = [rows[first], rows[first + 1]]
                waiting = k.call("smax", *pair)
                with k.when(waiting != UNUSED), k.each_vector(count) as lane:
                    drawn = _box_muller(k, memory.load(waiting + lane).bits())
                    for row, normal in zip(pair, drawn, strict=True):
                        memory.store(row + lane, normal)


def _mix(x: Value) -> Value:
    """SplitMix64's finaliser."""
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9
    x = (x ^ (x >> 27)) * 0x94D049BB133111EB
    return x ^ (x >> 31)


@kernel(Math)
def sobol_normals(
    k: Math,
    memory: Memory,
    rows: Memory,
    normals: Value,
    count: Value,
    key: Value,
    bin_number: Value,
    first_point: Value,
    directions: Memory,
    digits: Value,
) -> None:
    """Fill `rows` from Sobol points under a nested scramble that is this bin's own.

    The direction numbers come with their bits reversed. There, adding and multiplying let each
    digit be flipped by those before it alone, which is Owen's scramble (Laine and Karras, 2011).
    """
    low_digits = WIDTH.bit_length() - 1
    with k.loop(0, normals) as number, k.when(rows[number] != UNUSED):
        own = directions + number * digits
        stream = _mix(_mix(key + _GOLDEN) + (bin_number << 24) + number)
        shift, factor, second_shift = (_mix(stream + n * _GOLDEN) for n in (1, 2, 3))
        within = k.splat(0)
        for digit in range(low_digits):
            within = within ^ k.where((k.lane_numbers() & (1 << digit)) != 0, own[digit], 0)
        with k.each_vector(count) as lane:
            point = Variable(k.value(0))
            with k.loop(low_digits, digits) as place:
                point.set(point.get() ^ (own[place] & -(((first_point + lane) >> place) & 1)))
            x = ((within ^ point.get()) + shift) * (factor | 1)
            x = (x ^ (x * (_GOLDEN << 1))) + second_shift
            x = x ^ (x * (factor & -2))
            x = x ^ (x * (0x94D049BB133111EB << 1))
            memory.store(rows[number] + lane, k.ndtri(_uniform(k.call("bitreverse", x))))
