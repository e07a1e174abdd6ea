"""Tridiagonal systems by elimination with partial pivoting; each lane swaps its own rows."""

from __future__ import annotations

from ..._checkpoints.tridiagonal import ABOVE, DIAGONAL, MULTIPLIER, SWAPPED, TWO_ABOVE
from ..kernel import Context
from .functions import Frame
from .routines import Array, routine
from .values import Value, Variable


@routine
def factor_tridiagonal(
    frame: Frame, size: Value, factors: Array, lower: Array, diagonal: Array, upper: Array
) -> None:
    k = frame.k
    with k.each_vector(frame.context[Context.COUNT]) as lane:
        # What elimination has left of the current row.
        first, second = (Variable(k.splat(band.load(lane, 0))) for band in (diagonal, upper))
        with k.loop(0, size - 1) as i:
            row = [first.get(), second.get(), k.splat(0.0)]
            last = k.where(i < size - 2, upper.load(lane, k.call("smin", i + 1, size - 2)), 0.0)
            below = [
                k.splat(each) for each in (lower.load(lane, i), diagonal.load(lane, i + 1), last)
            ]
            swapped = abs(row[0]) < abs(below[0])
            pivot = [k.where(swapped, *pair) for pair in zip(below, row, strict=True)]
            other = [k.where(swapped, *pair) for pair in zip(row, below, strict=True)]
            multiplier = other[0] / pivot[0]
            first.set(k.fma(-multiplier, pivot[1], other[1]))
            second.set(k.fma(-multiplier, pivot[2], other[2]))
            for band, value in enumerate((multiplier, *pivot, swapped.to_float())):
                factors.store(lane, band, i, value)
        for band in (MULTIPLIER, ABOVE, TWO_ABOVE, SWAPPED):
            factors.store(lane, band, size - 1, 0.0)
        factors.store(lane, DIAGONAL, size - 1, first.get())


@routine
def solve_tridiagonal(
    frame: Frame, size: Value, x: Array, factors: Array, right: Array, variant: str = ""
) -> None:
    """Each unknown waits for its neighbour, so divisions are kept out of that chain."""
    k = frame.k
    with k.each_vector(frame.context[Context.COUNT]) as lane:

        def band(number: int, i: Value) -> Value:
            return k.splat(factors.load(lane, number, i))

        def substitute(source: Array, backward: bool) -> None:
            """With the upper factor, or if not `backward` with its transpose."""
            near, far = Variable(k.splat(0.0)), Variable(k.splat(0.0))
            with k.loop(0, size) as step:
                i = size - 1 - step if backward else step
                rows = (i, i) if backward else (k.call("smax", i - 1, 0), k.call("smax", i - 2, 0))
                scale = 1.0 / band(DIAGONAL, i)
                rest = k.fma(-band(TWO_ABOVE, rows[1]), far.get(), source.load(lane, i)) * scale
                far.set(near.get())
                near.set(k.fma(-band(ABOVE, rows[0]) * scale, near.get(), rest))
                x.store(lane, i, near.get())

        if variant == "transposed":
            substitute(right, backward=False)
            current = Variable(x.load(lane, size - 1))
            with k.loop(1, size) as step:
                i = size - 1 - step
                held, swapped = current.get(), band(SWAPPED, i) != 0.0
                reduced = k.fma(-band(MULTIPLIER, i), held, x.load(lane, i))
                x.store(lane, i + 1, k.where(swapped, reduced, held))
                current.set(k.where(swapped, held, reduced))
            x.store(lane, 0, current.get())
        else:
            current = Variable(k.splat(right.load(lane, 0)))
            with k.loop(0, size - 1) as i:
                pair, swapped = (
                    (current.get(), k.splat(right.load(lane, i + 1))),
                    band(SWAPPED, i) != 0.0,
                )
                pivot, other = k.where(swapped, *pair[::-1]), k.where(swapped, *pair)
                x.store(lane, i, pivot)
                current.set(k.fma(-band(MULTIPLIER, i), pivot, other))
            x.store(lane, size - 1, current.get())
            substitute(x, backward=True)
