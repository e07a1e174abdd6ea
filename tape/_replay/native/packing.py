"""A costly function on the few lanes that need it, packed together into full vectors."""

from __future__ import annotations

from ..kernel import MOST_LANES, WIDEST, Context
from .functions import Frame
from .instructions import FORMULAS
from .routines import Array, wide_routine
from .values import INT, Value, Variable

_MOST_PACKED = 512


@wide_routine
def masked(
    frame: Frame,
    size: Value,
    holds: Value,
    results: Array,
    values: Array,
    conditions: Array,
    variant: str,
) -> None:
    """`variant(value)` where the condition is not zero, or is unless it `holds`; 0 elsewhere."""
    k, count = frame.k, frame.context[Context.COUNT]
    room = _MOST_PACKED + MOST_LANES + WIDEST
    chosen, places, packed = k.scratch(room), k.scratch(room, INT), Variable(k.value(0))
    with k.loop(0, size) as entry:

        def is_chosen(lane: Value) -> Value:
            return (k.splat(conditions.load(lane, entry)) != 0.0) ^ (holds == 0)

        with k.each_lane(count, is_chosen) as lane:
            chosen[packed.get()] = values.at(entry)[lane if values.in_rows else 0]
            places[packed.get()] = entry * results.strides[0] + lane
            packed.add(1)
        with k.each_vector(count) as lane:
            results.store(lane, entry, 0.0)
        with k.when((packed.get() >= _MOST_PACKED) | (entry == size - 1)):
            chosen.store(packed.get(), 0.5)  # so that no stale number takes a slow branch
            with k.each_vector(packed.get()) as lane:
                chosen.store(lane, FORMULAS[variant](k, chosen.load(lane)))
            with k.loop(0, packed.get()) as number:
                results.memory[places[number]] = chosen[number]
            packed.set(k.value(0))
