"""Standard normals as functions of the seed and the path, whoever computes them and when."""

from __future__ import annotations

import math

from ..instructions import UNUSED
from .vector_math import Math
from .vectors import WIDTH, Memory, Value, Variable, kernel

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


def _uniform(bits: Value) -> Value:
    """From the top 52 bits, strictly between 0 and 1."""
    return ((bits >> 12) | _ONE_BITS).from_bits() - (1.0 - 2.0**-53)


def _box_muller(k: Math, radial: Value, angular: Value) -> tuple[Value, Value]:
    radius = k.call("sqrt", -2.0 * k.log_of_normal(_uniform(radial)))
    # An angle within a quarter turn keeps the series short; two spare bits choose the quarter.
    angle = (_uniform(angular) - 0.5) * (math.pi / 2)
    square = angle * angle
    cosine, sine = (
        k.polynomial(square, [(-1) ** n / math.factorial(2 * n + odd) for n in range(8)])
        for odd in (0, 1)
    )
    along = ((radius * cosine).bits() ^ (angular << 63)).from_bits()
    across = radius * angle * sine
    swapped = (angular & 2) != 0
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
    """Fill `rows`, which is padded to an even length, for paths `first_path + path_step * lane`."""
    with k.loop(0, normals, 2) as number:
        row, next_row = rows[number], rows[number + 1]
        with k.when((row != UNUSED) | (next_row != UNUSED)), k.each_vector(count) as lane:
            path = k.lane_numbers() * path_step + (first_path + lane * path_step)
            bits = philox([path, path >> 32, number >> 1, k.value(0)], key)
            for target, normal in zip((row, next_row), _box_muller(k, *bits), strict=True):
                memory.store(target + lane, normal)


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
