"""The programs of a simulation, kept for the next one that has the same structure."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.collector import collecting_rarely
from .._core.operands import shape_of
from .._core.trees import end_to_end
from .._core.window import Window
from .._replay.planning import program_of, program_of_paths
from .._replay.pool import Pool
from .._replay.program import Program
from . import sweeps
from .arranged import Arranged
from .jumps.programs import SearchPrograms
from .setup import SetUp, Shared
from .structure import structure_of
from .trace import Trace, refuse_guards

_MOST_KEPT = 16
# The tangents of this many inputs cost as much as one output's adjoints over the usual 20 bins.
_INPUTS_PER_OUTPUT = 10
_LARGEST_JACOBIAN = 30_000_000  # entries
_kept: dict[Hashable, Stages] = {}
# Lanes hold 16 copies of every array. A set-up with a larger parameter than this is swept one bin
# at a time, with vectors along its arrays.
_LARGEST_IN_LANES = 400_000


@collecting_rarely
def stages_for(trace: Trace, greeks: str | None, by_path: bool) -> Stages:
    structure = structure_of(trace)
    if structure is None:
        return Stages(trace, greeks, by_path)
    key = greeks, by_path, structure
    stages = _kept.pop(key, None) or Stages(trace, greeks, by_path)
    _kept[key] = stages
    for oldest in list(_kept)[:-_MOST_KEPT]:
        _kept.pop(oldest, None)
    return stages


class Part(NamedTuple):
    """The totals of one entry of an output, and which entries of the parameters they are for."""

    totals: slice
    entries: NDArray[np.int64] | slice


class Stages:
    """`path` gives the outputs, totalled or `by_path`, and then their derivatives.

    In adjoint mode those are the parameters' adjoints, in `parts`. `setup` then maps them to the
    inputs' adjoints, with a bin in each lane; or, if `setup_goes_forward`, gives the parameters'
    tangents, with an input in each lane. In forward mode the path takes those `tangents`.
    """

    def __init__(self, trace: Trace, greeks: str | None, by_path: bool) -> None:
        arranged = Arranged(trace)
        recording, parameters = arranged.recording, arranged.parameters
        self.shared, self.by_path = SetUp(arranged), by_path
        self.search = SearchPrograms(arranged, slopes_matter=trace.takes_derivatives)
        self.parts: list[Part] = []
        self.tangents: list[int] = []
        with Window(recording), np.errstate(all="ignore"):
            adjoints = sweeps.path_adjoints(arranged) if greeks == "adjoint" else []
            self.is_forward = greeks == "forward" or adjoints is None
            if self.is_forward:
                self.tangents, derivatives = sweeps.tangents(
                    recording, parameters, arranged.differentiated
                )
            else:
                parameters = sorted({x.parameter for each in adjoints or () for x in each})
                derivatives = [x.operand for each in adjoints or () for x in each]
        refuse_guards(recording.nodes[at] for at in sorted(recording.descendants([arranged.z])))
        self.parameters = end_to_end(shape_of(recording.nodes[at].value) for at in parameters)
        self.parameter_count = sweeps.size_of(recording, parameters)
        self._find_parts(parameters, adjoints or [], sweeps.size_of(recording, arranged.outputs))
        self.path, self.path_pool = program_of_paths(
            *(recording, arranged.z, [*arranged.outputs, *derivatives]),
            given=[*arranged.setup, *self.tangents],
            totalled=not by_path,
        )
        self.total_count = self.path.total_count
        self.setup_goes_forward = self.is_forward or self._is_forward_cheaper(arranged)
        self._pools = [self.path_pool]
        if greeks is not None:
            self.setup, self.setup_pool = self._setup_program(arranged, parameters)
            self._pools.append(self.setup_pool)

    def hold_for(self, shared: Shared) -> bool:
        return all(pool.holds(shared) for pool in self._pools)

    def _find_parts(
        self, parameters: list[int], adjoints: list[list[sweeps.Adjoint]], start: int
    ) -> None:
        runs = {at: run for at, (run, _) in zip(parameters, self.parameters, strict=True)}
        for found in adjoints:
            entries: NDArray[np.int64] | slice = slice(None)
            size = self.parameter_count
            if len(found) < len(parameters) or any(each.entries is not None for each in found):
                pieces = (runs[at] if own is None else own + runs[at].start for at, own, _ in found)
                entries = np.r_[(slice(0), *pieces)].astype(np.int64)
                size = len(entries)
            self.parts.append(Part(slice(start, start := start + size), entries))

    def _is_forward_cheaper(self, arranged: Arranged) -> bool:
        inputs, nodes = (
            sweeps.size_of(arranged.recording, arranged.inputs),
            arranged.recording.nodes,
        )
        return (
            len(self.parts) > 1
            and 0 < inputs <= _INPUTS_PER_OUTPUT * len(self.parts)
            and inputs * self.parameter_count <= _LARGEST_JACOBIAN
            and sweeps.goes_forward(nodes[at] for at in arranged.setup)
        )

    def _setup_program(self, arranged: Arranged, parameters: list[int]) -> tuple[Program, Pool]:
        recording = arranged.recording
        with Window(recording), np.errstate(all="ignore"):
            if self.setup_goes_forward:
                swept = sweeps.tangents(recording, arranged.inputs, parameters)
            else:
                swept = sweeps.adjoints(recording, parameters, arranged.inputs)
        sizes = (sweeps.size_of(recording, [at]) for at in parameters)
        in_lanes = max(sizes, default=0) <= _LARGEST_IN_LANES
        return program_of(recording, *swept, arranged.setup, in_lanes=in_lanes)
