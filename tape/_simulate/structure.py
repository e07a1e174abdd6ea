"""What a trace's programs depend on, apart from its numbers; and a copy arranged for lowering."""

from __future__ import annotations

from typing import Any

from .._core.body import frozen, is_data, outline
from .._core.operation import CONSTANT, INPUT
from .._core.recording import NO_PARAMS, Recording
from .trace import Trace


def structure_of(trace: Trace) -> Any:
    """Equal for two traces only if the same programs serve both; None if that cannot be told."""
    key: list[Any] = [
        trace.z,
        *map(tuple, (trace.inputs, trace.outputs, trace.differentiated_outputs)),
    ]
    varying = {trace.z}
    for position, (operation, value, operands, params, site) in enumerate(trace.recording.nodes):
        entry = [operation if operation.pure else None]
        for operand in operands:
            if type(operand) is not int:
                entry.append((outline(operand),) if is_data(operand) else frozen(operand))
                continue
            entry.append(operand)
            if operand in varying:
                varying.add(position)
        if not operation.pure and position in varying:
            return None  # the user's code is on the path, and may do something else this time
        if not operands or not operation.pure:
            entry.append(outline(value))
        elif params:
            entry.append(frozen(params))
        if operation.jumps:
            entry.append(site)
        key.append(tuple(entry))
    return tuple(key)


class Arranged:
    """A copy of a trace in three parts: the set-up, a gate for each result of it that the path
    uses and that has a derivative, and the path. Float constants become nodes of the set-up.
    """

    def __init__(self, trace: Trace) -> None:
        source = trace.recording
        self.recording = Recording(keeps_sites=True, replayed=True)
        # Where a trace holds each set-up node's value: its position, and an operand's number.
        self.origins: dict[int, tuple[int, int | None]] = {}
        self._source, self._moved = source.nodes, dict[int, int]()
        varying = source.descendants([trace.z])
        path = sorted(varying)
        for position in range(len(source.nodes)):
            if position not in varying:
                self.origins[self._copy(position, self._constants(position))] = position, None
        constants = [self._constants(position) for position in path]
        self.inputs = [self._moved[position] for position in trace.inputs]

        self.start = len(self.recording.nodes)
        used = {x for position in path for x in source.nodes[position][2] if type(x) is int}
        sensitive = source.descendants(trace.inputs, differentiably=True)
        self.gates = []
        for position in sorted((used | {*trace.outputs}) & sensitive - varying):
            value = source.nodes[position][1]
            gate = self.recording.append(INPUT, value, (self._moved[position],), NO_PARAMS)
            self.origins[gate], self._moved[position] = (position, None), gate
            self.gates.append(gate)
        for position, replaced in zip(path, constants, strict=True):
            self._copy(position, replaced)
        self.z = self._moved[trace.z]
        self.outputs = [self._moved[position] for position in trace.outputs]
        self.differentiated = [self._moved[position] for position in trace.differentiated_outputs]

    def _constants(self, position: int) -> dict[int, int]:
        made = {}
        for number, operand in enumerate(self._source[position][2]):
            if type(operand) is not int and is_data(operand):
                made[number] = self.recording.append(CONSTANT, operand, (), NO_PARAMS)
                self.origins[made[number]] = position, number
        return made

    def _copy(self, position: int, constants: dict[int, int]) -> int:
        operation, value, operands, params, site = self._source[position]
        operands = tuple(
            self._moved[each] if type(each) is int else constants.get(number, each)
            for number, each in enumerate(operands)
        )
        self._moved[position] = len(self.recording.nodes)
        self.recording.nodes.append((operation, value, operands, params, site))
        return self._moved[position]
