"""Standard normals as functions of the seed and the path, whoever computes them and when."""

from __future__ import annotations

import math

from ..kernel import Context
from .functions import Frame
from .routines import Array, wide_routine
from .values import INT, Memory, Value, Variable
from .vector_math import Math

_LOW = 2**32 - 1
_ONE_BITS = 0x3FF << 52
_SINGLE_ONE, _SINGLE_ROOT_HALF = 0x3F800000, 0x3F3504F3
_STREAM = 64  # normals
_GOLDEN = 0x9E3779B97F4A7C15


def philox(counter: list[Value], key: Value) -> list[Value]:
    """Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011): 128 random bits for each counter.

    Each word sits in the low half of 64 bits, so one multiplication gives both of its halves.
    What the high half then holds means nothing.
    """
    a, b, c, d = counter
    first, second = key, key >> 32
    for _ in range(10):
        left, right = (a & _LOW) * 0xD2511F53, (c & _LOW) * 0xCD9E8D57
        a, b, c, d = (right >> 32) ^ b ^ first, right, (left >> 32) ^ d ^ second, left
        first, second = first + 0x9E3779B9, second + 0xBB67AE85
    return [a, b, c, d]


def _uniform(bits: Value) -> Value:
    """From the top 52 bits: the middle of one of as many equal parts of (0, 1)."""
    return ((bits >> 12) | _ONE_BITS).from_bits() - (1.0 - 2.0**-53)


def _minus_log(k: Math, u: Value) -> Value:
    """Of a positive number in single precision, to within its rounding."""
    shifted = u.bits() + (_SINGLE_ONE - _SINGLE_ROOT_HALF)
    power = ((shifted >> 23) - 127).to_float()
    excess = ((shifted & (2**23 - 1)) + _SINGLE_ROOT_HALF).from_bits() - 1.0
    ratio = excess / (excess + 2.0)  # log(1 + excess) = 2 atanh(ratio)
    square = ratio * ratio
    series = k.horner(square, [-2 / n for n in (3, 5, 7, 9)])
    return k.fma(power, -math.log(2), k.fma(ratio, k.fma(series, square, excess), -excess))


def _box_muller(k: Math, first: Value, second: Value) -> tuple[Value, Value]:
    """Two normals from two words: 41 bits for the radius, up to 7.6, and 23 for the angle.

    The radius and the angle are found in single precision, twice as many at a time. Their rounding
    is a few parts in 10⁸, which it would take 10¹⁴ paths to notice.
    """
    rest = ((second >> 22).to_float() + 0.5) * 2.0**-41
    u = k.fma((first >> 1).to_float(), 2.0**-31, rest)
    # The sum keeps the radius above zero where u has been rounded to 1.
    radius = k.call("sqrt", k.fma(_minus_log(k, u), 2.0, 2.0**-40))
    # An angle within an eighth of a turn keeps the series short; three bits choose the eighth.
    step = math.pi / 2**22
    angle = k.fma(((second >> 2) & (2**20 - 1)).to_float(), step, step / 2)
    square = angle * angle
    cosine, sine = (
        k.horner(square, [(-1) ** n / math.factorial(2 * n + odd) for n in range(5)])
        for odd in (0, 1)
    )
    along = ((radius * cosine).bits() ^ (second << 31)).from_bits()
    across = ((radius * angle * sine).bits() ^ (first << 31)).from_bits()
    swapped = (second << 30) < 0
    return k.where(swapped, across, along).to_double(), k.where(swapped, along, across).to_double()


@wide_routine
def draw(frame: Frame, lowest: Value, size: Value, start: Value, rows: Array) -> None:
    """Fill `size` rows from `lowest` on, where row 0 is each path's normal number `start`."""
    first, rows = start + lowest, rows._replace(memory=rows.at(lowest))
    is_sobol = frame.context[Context.DIRECTIONS] != 0
    with frame.k.when(is_sobol):
        _sobol_normals(frame, first, size, rows)
    with frame.k.when(~is_sobol):
        _random_normals(frame, first, size, rows)


def xoshiro(state: list[Variable]) -> Value:
    """The next 32 bits of xoshiro128++ (Blackman and Vigna, 2021)."""

    def rotated(x: Value, places: int) -> Value:
        return (x << places) | (x >> (32 - places))

    a, b, c, d = (each.get() for each in state)
    result = rotated(a + d, 7) + a
    c, d = c ^ a, d ^ b
    for each, word in zip(state, (a ^ d, b ^ c, c ^ (b << 9), rotated(d, 11)), strict=True):
        each.set(word)
    return result


def _random_normals(frame: Frame, first: Value, size: Value, rows: Array) -> None:
    """Philox, of the path and the stream's number, starts a short stream of a faster generator."""
    k, context = frame.k, frame.context
    count, key, path_step = (context[n] for n in (Context.COUNT, Context.KEY, Context.PATH_STEP))
    paths = k.lane_numbers() * path_step + context[Context.FIRST_PATH]
    unwanted, stop = frame.memory(Context.WORK), first + size

    def store(number: Value, lane: Value, normal: Value) -> None:
        """Normals come in fours, and those that were not asked for go to scratch space."""
        is_wanted = k.builder.icmp_unsigned("<", (number - first).code, size.code)
        place = k.builder.select(is_wanted, rows.at(number - first).pointer, unwanted.pointer)
        Memory(k.builder, place, k.width).store(lane, normal)

    with k.loop(first & -_STREAM, stop, _STREAM) as start, k.each_vector(count) as lane:
        numbers = Variable(paths + lane * path_step)
        with k.when(context[Context.SOURCE] != 0):
            given = frame.memory(Context.SOURCE) + context[Context.FIRST_PATH]
            numbers.set(given.load(lane).small_int())
        path = numbers.get()
        words = philox([path, path >> 32, start / _STREAM, k.value(0)], key)
        state = [Variable(word.low_half()) for word in words]
        begin = k.call("smax", start, first & -4)
        with k.loop(start, begin):
            xoshiro(state)
        with k.loop(begin, k.call("smin", start + _STREAM, stop), 4) as number:
            words = [xoshiro(state) for _ in range(4)]
            normals = *_box_muller(k, *words[:2]), *_box_muller(k, *words[2:])
            for offset, normal in enumerate(normals):
                store(number + offset, lane, normal)


def _mix(x: Value) -> Value:
    """SplitMix64's finaliser."""
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9
    x = (x ^ (x >> 27)) * 0x94D049BB133111EB
    return x ^ (x >> 31)


def _sobol_normals(frame: Frame, first: Value, size: Value, rows: Array) -> None:
    """Fill `rows` from Sobol points under a nested scramble that is this bin's own.

    The direction numbers come with their bits reversed. There, adding and multiplying let each
    digit be flipped by those before it alone, which is Owen's scramble (Laine and Karras, 2011).
    """
    k, context = frame.k, frame.context
    count, key, digits = (context[n] for n in (Context.COUNT, Context.KEY, Context.DIGITS))
    first_point = context[Context.FIRST_PATH] / context[Context.PATH_STEP]
    bin_number = context[Context.FIRST_PATH] - first_point * context[Context.PATH_STEP]
    directions, low_digits = k.memory_at(context[Context.DIRECTIONS], INT), k.width.bit_length() - 1
    # A block starts at a multiple of the width, unless it is one path alone.
    low_bits = k.lane_numbers() + first_point
    with k.loop(first, first + size) as number:
        own = directions + number * digits
        stream = _mix(_mix(key + _GOLDEN) + (bin_number << 24) + number)
        shift, factor, second_shift = (_mix(stream + n * _GOLDEN) for n in (1, 2, 3))
        within = k.splat(0)
        for digit in range(low_digits):
            within = within ^ k.where((low_bits & (1 << digit)) != 0, own[digit], 0)
        with k.each_vector(count) as lane:
            point = Variable(k.value(0))
            with k.loop(low_digits, digits) as place:
                point.set(point.get() ^ (own[place] & -(((first_point + lane) >> place) & 1)))
            x = ((within ^ point.get()) + shift) * (factor | 1)
            x = (x ^ (x * (_GOLDEN << 1))) + second_shift
            x = x ^ (x * (factor & -2))
            x = x ^ (x * (0x94D049BB133111EB << 1))
            rows.store(lane, number - first, k.ndtri(_uniform(k.call("bitreverse", x))))
