"""A copy of a trace, arranged so that the paths and the set-up can be swept separately."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from .._checkpoints.call import is_float
from .._core.active import Active, position_of, wrap
from .._core.body import frozen, is_data
from .._core.operation import CONSTANT, INPUT, ITEM
from .._core.recording import NO_PARAMS, Node, Recording
from .._core.window import Window
from .._numpy.views import on_tape
from .._scan.chunks import run_within_the_cache
from .._scan.loop import Dependents, is_scan
from .._scan.splitting import split
from .structure import identity_of
from .trace import Trace

# Where a trace holds a value: a node's position, and an operand's number if it is a constant.
Origin = tuple[int, int | None]


class Arranged:
    """The set-up is all that does not depend on the normals, wherever the payoff computes it.

    Its results that the path uses, and that have a derivative, are the path's `parameters`: each
    gets an input node, where the paths' sweep ends and the set-up's begins. Float constants become
    nodes of the set-up, and what a loop computes again in every step becomes one node.
    """

    def __init__(self, trace: Trace) -> None:
        self.recording = Recording(keeps_sites=True, replayed=True)
        self.recording.finds_sites = False
        self.origins: dict[int, Origin] = {}
        self._nodes, self._trace = self.recording.nodes, trace
        self._moved: dict[int, int] = {}
        self._known: dict[Hashable, int] = {}
        self._parameters: dict[int, int] = {}
        self._varying: set[int] = set()
        self._sensitive = Dependents(self._nodes, (), differentiably=True)
        self._results: dict[int, list[int]] = {}  # of the loops that were split
        inputs = set(trace.inputs)
        for position, node in enumerate(trace.recording.nodes):
            if position == trace.z or position in inputs:
                self._moved[position] = at = self._append(node)
                if position == trace.z:
                    self._varying.add(at)
                else:
                    self._sensitive.add(at)
                    self.origins[at] = position, None
            else:
                self._copy(position, node)
        self.z, self.inputs = self._moved[trace.z], [self._moved[at] for at in trace.inputs]
        self.outputs = [self._on_path(self._moved[at]) for at in trace.outputs]
        self.differentiated = [
            self._on_path(self._moved[at]) for at in trace.differentiated_outputs
        ]
        self.parameters = sorted(set(self._parameters.values()) - self._parameters.keys())
        self.on_path = self.recording.descendants([self.z])
        self.setup = [at for at in range(len(self._nodes)) if at not in self.on_path]

    def _append(self, node: Node) -> int:
        self._nodes.append(node)
        return len(self._nodes) - 1

    def _constant(self, value: Any, origin: Origin) -> int:
        key = identity_of(value) if is_float(value) else origin
        if (CONSTANT, key) not in self._known:
            at = self._known[CONSTANT, key] = self._append(
                Node(CONSTANT, value, (), NO_PARAMS, None)
            )
            self.origins[at] = origin
        return self._known[CONSTANT, key]

    def _copy(self, position: int, node: Node) -> None:
        operation, value, given, params, site = node
        moved, varying = self._moved, self._varying
        if not given:
            moved[position] = self._constant(value, (position, None))
            return
        if operation is ITEM and given[0] in self._results:
            moved[position] = self._results[given[0]][params["index"]]
            return
        operands = [
            moved[x]
            if type(x) is int
            else self._constant(x, (position, number))
            if is_data(x)
            else x
            for number, x in enumerate(given)
        ]
        varies = [type(each) is int and each in varying for each in operands]
        if True not in varies:
            key = (operation, frozen(operands), frozen(params)) if operation.pure else position
            if key not in self._known:
                self._known[key] = self._append(
                    Node(operation, value, tuple(operands), params, site)
                )
                self.origins[self._known[key]] = position, None
            moved[position] = self._known[key]
        elif is_scan(node):
            self._results[position] = self._split(operands, varies, params)
        else:
            operands = [self._on_path(x) if type(x) is int else x for x in operands]
            moved[position] = self._append(Node(operation, value, tuple(operands), params, site))
            varying.add(moved[position])

    def _on_path(self, position: int) -> int:
        """The node that the path should use for this one."""
        if position in self._varying:
            return position
        if position not in self._parameters:
            value = self._nodes[position].value
            is_parameter = position in self._sensitive.catch_up() and is_float(value)
            node = Node(INPUT, value, (position,), NO_PARAMS, None)
            self._parameters[position] = self._append(node) if is_parameter else position
        return self._parameters[position]

    def _split(self, operands: list[Any], varies: list[bool], params: dict[str, Any]) -> list[int]:
        recording, start = self.recording, len(self._nodes)
        z = wrap(recording, self._moved[self._trace.z])

        def hand_over(value: Any) -> Any:
            is_active = isinstance(value, Active)
            return wrap(recording, self._on_path(position_of(value))) if is_active else value

        args = [wrap(recording, each) if type(each) is int else each for each in operands]
        with Window(recording), np.errstate(all="ignore"):
            results = split(
                *(args, varies, params["body"], params["loop"], hand_over),
                run=lambda recorded: run_within_the_cache(recorded, z.size),
            )
            positions = [position_of(on_tape(each, z)) for each in results]
        for position in range(start, len(self._nodes)):
            if any(type(x) is int and x in self._varying for x in self._nodes[position].operands):
                self._varying.add(position)
        return positions
