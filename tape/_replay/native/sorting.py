"""Ranks by insertion, with no branch, so that every lane sorts its own numbers at once."""

from __future__ import annotations

from ..kernel import Context
from .functions import Frame
from .routines import Array, routine
from .values import Value, Variable

_LARGEST = 2**63 - 1
_MOST_IN_REGISTERS = 4  # ranks

Entry = tuple[Value, Value]  # a key, and the index that it came from


@routine
def argsort(
    frame: Frame, lowest: Value, wanted: Value, size: Value, order: Array, values: Array
) -> None:
    """Find the `wanted` ranks from `lowest` on, starting from whichever end is nearer to them."""
    k, count, work = frame.k, frame.context[Context.COUNT], frame.memory(Context.WORK)
    from_top = size - lowest < lowest + wanted
    kept = k.where(from_top, size - lowest, lowest + wanted)
    flip, pair = k.where(from_top, -1, 0), 2 * k.width

    def turned(number: Value) -> Value:
        return k.where(from_top, size - 1 - number, number)

    def entry(step: Value, lane: Value) -> Entry:
        """An integer that sorts as NumPy's floats do (zeros alike, NaN last), and its index."""
        x = k.splat(values.load(lane, turned(step))) + 0.0
        key = k.where(x < 0.0, x.bits() ^ _LARGEST, x.bits())
        return k.where(x != x, _LARGEST - 1, key) ^ flip, k.splat(turned(step).to_float())

    def insert(key: Value, carried: Entry, held: Entry) -> tuple[Entry, Entry]:
        """One place of an insertion: what stays there, and what moves on."""
        displaced = key < held[0]

        def either(a: Entry, b: Entry) -> Entry:
            return k.where(displaced, a[0], b[0]), k.where(displaced, a[1], b[1])

        return either(carried, held), either(held, carried)

    most_in_registers = _MOST_IN_REGISTERS if k.width > 1 else 0
    for few in range(1, most_in_registers + 1):
        with k.when(kept == few), k.each_vector(count) as lane:
            best = [(Variable(k.splat(_LARGEST)), Variable(k.splat(0.0))) for _ in range(few)]
            with k.loop(0, size) as step:
                carried = new = entry(step, lane)
                for keys, numbers in best:
                    stays, carried = insert(new[0], carried, (keys.get(), numbers.get()))
                    keys.set(stays[0])
                    numbers.set(stays[1])
            for place, (_, numbers) in enumerate(best):
                order.store(lane, turned(k.value(place)), numbers.get())

    with k.when(kept > most_in_registers), k.each_vector(count) as lane:
        with k.loop(0, kept) as rank:
            work.store(rank * pair, k.value(_LARGEST).from_bits())
        with k.loop(0, size) as step:
            new = entry(step, lane)
            keys, numbers = map(Variable, new)
            with k.loop(0, k.call("smin", kept, step + 1)) as rank:
                held = work + rank * pair
                stays, carried = insert(
                    new[0], (keys.get(), numbers.get()), (held.load().bits(), held.load(k.width))
                )
                held.store(0, stays[0].from_bits())
                held.store(k.width, stays[1])
                keys.set(carried[0])
                numbers.set(carried[1])
        with k.loop(0, kept) as rank:
            order.store(lane, turned(rank), work.load(rank * pair + k.width))
