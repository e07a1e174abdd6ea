"""The programs of a simulation, kept for the next one that has the same structure."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core import sweep
from .._core.active import wrap
from .._core.operands import shape_of, stored_form
from .._core.operation import INPUT, leaf
from .._core.window import Window
from .._replay.lowering import lower_outputs, reference
from .._replay.program import Pool, Program
from .._replay.totals import lower_totals
from .jumps import find_jumps
from .structure import Arranged, structure_of
from .trace import Trace, refuse_guards

_MOST_KEPT = 16
_LARGEST_NATIVE_SETUP = 250_000  # array entries; past this, NumPy's loops do better
_kept: dict[Any, Stages] = {}


def stages_for(trace: Trace, greeks: str | None) -> Stages:
    structure = structure_of(trace)
    if structure is None:
        return Stages(trace, greeks)
    key = greeks, structure
    stages = _kept.pop(key, None) or Stages(trace, greeks)
    _kept[key] = stages
    for oldest in list(_kept)[:-_MOST_KEPT]:
        _kept.pop(oldest, None)
    return stages


class Stages:
    """`path` totals the outputs; then, by `greeks`, the gates' adjoints or the outputs' tangents.

    `setup` maps those adjoints to the inputs', with a bin in each lane. It is None where the
    set-up is large or runs a user's rules, and is then swept bin by bin in NumPy.
    """

    def __init__(self, trace: Trace, greeks: str | None) -> None:
        arranged = Arranged(trace)
        recording, self._origins = arranged.recording, arranged.origins
        self.jumps = find_jumps(recording, arranged.gates, [arranged.z], arranged.differentiated)
        self._tangents: list[int] = []
        gates, derivatives = arranged.gates, list[Any]()
        with Window(recording):
            if greeks == "adjoint":
                gates, derivatives = _adjoints(arranged)
            elif greeks == "forward":
                self._tangents, derivatives = _tangents(arranged)
        refuse_guards(recording.nodes[at] for at in sorted(recording.descendants([arranged.z])))
        # In the trace's own positions.
        self.gates = [self._origins[gate][0] for gate in gates]
        given = [*self._origins, *self._tangents]
        self.path, self._path_pool = lower_totals(
            recording, [arranged.z], [*arranged.outputs, *derivatives], given
        )
        self.setup: Program | None = None
        if greeks == "adjoint" and _suits_lanes(arranged):
            self.setup, self._setup_pool = _lower_setup(arranged, gates)

    def path_pool(self, trace: Trace, tangents: Sequence[Any] = ()) -> Any:
        return self._fill(self._path_pool, trace, dict(zip(self._tangents, tangents, strict=True)))

    def setup_pool(self, trace: Trace) -> Any:
        return self._fill(self._setup_pool, trace, {})

    def _fill(self, pool: Pool, trace: Trace, given: dict[int, Any]) -> Any:
        nodes = trace.recording.nodes
        for read in pool.reads:
            if read not in given:
                position, number = self._origins[read]
                given[read] = nodes[position][1] if number is None else nodes[position][2][number]
        return pool.fill(given)


def _zeros(arranged: Arranged, position: int) -> Any:
    return stored_form(np.zeros(shape_of(arranged.recording.nodes[position][1])))


def _adjoints(arranged: Arranged) -> tuple[list[int], list[Any]]:
    """The gates that get an adjoint, and theirs from each entry of each output in turn."""
    sweeps = []
    for output in arranged.differentiated:
        shape = shape_of(arranged.recording.nodes[output][1])
        for entry in range(size := math.prod(shape)):
            seeds = [(output, stored_form(np.eye(1, size, entry).reshape(shape)))]
            adjoints = sweep.backward(
                arranged.recording, seeds, arranged.gates, start=arranged.start, recorded=True
            )
            sweeps.append({gate: adjoints[gate - arranged.start] for gate in arranged.gates})
    gates = [gate for gate in arranged.gates if any(each[gate] is not None for each in sweeps)]
    return gates, [
        _zeros(arranged, gate) if each[gate] is None else reference(each[gate])
        for each in sweeps
        for gate in gates
    ]


def _tangents(arranged: Arranged) -> tuple[list[int], list[Any]]:
    """Nodes that stand for the gates' tangents, and the outputs' tangents."""
    recording, outputs = arranged.recording, arranged.differentiated
    seeds = {gate: leaf(recording, INPUT, _zeros(arranged, gate)) for gate in arranged.gates}
    found = sweep.forward(recording, seeds, max(outputs), recorded=True)
    tangents = [reference(found[at]) if at in found else _zeros(arranged, at) for at in outputs]
    return [seed._node for seed in seeds.values()], tangents


def _suits_lanes(arranged: Arranged) -> bool:
    setup = arranged.recording.nodes[: arranged.start]
    entries = sum(getattr(node[1], "size", 1) for node in setup)
    return entries <= _LARGEST_NATIVE_SETUP and all(node[0].pure for node in setup)


def _lower_setup(arranged: Arranged, gates: list[int]) -> tuple[Program, Pool]:
    recording = arranged.recording
    seeds = [leaf(recording, INPUT, _zeros(arranged, gate))._node for gate in gates]
    with Window(recording):
        seeded = [(gate, wrap(recording, seed)) for gate, seed in zip(gates, seeds, strict=True)]
        adjoints = sweep.backward(recording, seeded, arranged.inputs, recorded=True)
    outputs = [
        _zeros(arranged, at) if adjoints[at] is None else reference(adjoints[at])
        for at in arranged.inputs
    ]
    return lower_outputs(recording, seeds, outputs, arranged.origins, in_lanes=True)
