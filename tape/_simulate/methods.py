"""The paper's three ways to Greeks, and the value alone.

Each gives sums over the paths of a span: a column for each bin, and rows for the outputs'
entries, then for each differentiated entry's derivative in each entry of each input.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._core import sweep
from .._core.operands import shape_of, stored_form
from .._core.trees import end_to_end
from .job import Crew, Span, total_paths
from .sampler import Sampler
from .stages import stages_for
from .trace import Model, Trace
from .workers import on_threads

_RELATIVE_BUMP = 1e-6
_SMALLEST_BUMP = 1e-8


class Values:
    lowered_for: str | None = None

    def __init__(self, model: Model, sampler: Sampler) -> None:
        self.model, self.sampler = model, sampler
        self._first_normals = sampler.normals(0)
        self.trace = Trace(model, model.inputs, self._first_normals)
        self.stages = stages_for(self.trace, self.lowered_for)
        self.value_count = self._size(self.trace.outputs)
        self.input_count = self._size(self.trace.inputs)
        self.seed_count = self._size(self.trace.differentiated_outputs)

    @property
    def passes(self) -> int:
        """How many times it runs each path."""
        return 1

    def sums(self, span: Span, crew: Crew) -> tuple[Any, Any]:
        """The sums of the values, and of the Greeks as outputs × inputs × bins."""
        return self.totals(span, crew), None

    def totals(self, span: Span, crew: Crew) -> Any:
        """All that the paths themselves add up."""
        return total_paths(
            self.stages.path, self.stages.path_pool(self.trace), self.sampler, span, crew
        )

    def _size(self, positions: list[int]) -> int:
        return sum(getattr(self.trace.recording.nodes[at][1], "size", 1) for at in positions)

    def _split(self, flat: Any, positions: list[int]) -> Iterator[tuple[int, Any]]:
        runs = end_to_end(shape_of(self.trace.recording.nodes[at][1]) for at in positions)
        for position, (run, shape) in zip(positions, runs, strict=True):
            yield position, stored_form(flat[run].reshape(shape))

    def _entries(self) -> Iterator[tuple[int, tuple[int, ...]]]:
        for number, value in enumerate(self.model.inputs):
            for entry in np.ndindex(value.shape):
                yield number, entry


class Adjoint(Values):
    lowered_for = "adjoint"

    def sums(self, span: Span, crew: Crew) -> tuple[Any, Any]:
        totals, bins = self.totals(span, crew), len(span.bins)
        gates = totals[self.value_count :].reshape(
            self.seed_count, self._size(self.stages.gates), bins
        )
        greeks = np.empty((self.seed_count, self.input_count, bins))
        setup, threads = self.stages.setup, crew.threads
        if setup is None:
            group = 1
            threads = (
                threads if self._size(self.stages.gates) > 50_000 else 1
            )  # NumPy holds the GIL
        else:
            pool = self.stages.setup_pool(self.trace)
            threads = threads if setup.cost * bins * self.seed_count > 300_000 else 1
            group = -(-bins // threads)

        def sweep_setup(task: tuple[int, slice], _: Any) -> None:
            seed, columns = task
            if setup is None:
                greeks[seed, :, columns.start] = self._sweep_in_numpy(gates[seed, :, columns.start])
            else:
                setup.map(pool, gates[seed, :, columns], greeks[seed, :, columns])

        tasks = (
            (seed, slice(start, start + group))
            for seed in range(self.seed_count)
            for start in range(0, bins, group)
        )
        on_threads(sweep_setup, tasks, lambda *_: None, threads, runs_user_code=setup is None)
        return totals[: self.value_count], greeks

    def _sweep_in_numpy(self, gate_adjoints: Any) -> Any:
        trace = self.trace
        seeds = self._split(gate_adjoints, self.stages.gates)
        adjoints = sweep.backward(trace.recording, seeds, trace.inputs)
        found = [
            np.zeros(value.size) if adjoints[at] is None else np.ravel(adjoints[at])
            for at, value in zip(trace.inputs, self.model.inputs, strict=True)
        ]
        return np.concatenate([np.zeros(0), *found])


class Forward(Values):
    lowered_for = "forward"

    @property
    def passes(self) -> int:
        return max(self.input_count, 1)

    def sums(self, span: Span, crew: Crew) -> tuple[Any, Any]:
        greeks = np.empty((self.seed_count, self.input_count, len(span.bins)))
        totals = None if self.input_count else self.totals(span, crew)
        for column, (number, entry) in enumerate(self._entries()):
            direction = np.zeros(self.model.inputs[number].shape)
            direction[entry] = 1.0
            totals = self._along({self.trace.inputs[number]: stored_form(direction)}, span, crew)
            greeks[:, column] = totals[self.value_count :]
        return np.asarray(totals)[: self.value_count], greeks

    def totals(self, span: Span, crew: Crew) -> Any:
        ones = self._split(np.ones(self.input_count), self.trace.inputs)
        return self._along(dict(ones), span, crew)

    def _along(self, seeds: dict[int, Any], span: Span, crew: Crew) -> Any:
        recording, gates = self.trace.recording, self.stages.gates
        found = sweep.forward(recording, seeds, max(gates, default=-1))
        tangents = [found.get(at, np.zeros(shape_of(recording.nodes[at][1]))) for at in gates]
        pool = self.stages.path_pool(self.trace, list(map(stored_form, tangents)))
        return total_paths(self.stages.path, pool, self.sampler, span, crew)


class Bump(Values):
    """One more run for each entry, on the same normals."""

    @property
    def passes(self) -> int:
        return self.input_count + 1

    def sums(self, span: Span, crew: Crew) -> tuple[Any, Any]:
        values, rows = self.totals(span, crew), self._differentiated_rows()
        greeks = np.empty((self.seed_count, self.input_count, len(span.bins)))
        for column, (number, entry) in enumerate(self._entries()):
            inputs = self.model.inputs.copy()
            inputs[number] = bumped = inputs[number].copy()
            bumped[entry] += max(_RELATIVE_BUMP * abs(bumped[entry]), _SMALLEST_BUMP)
            trace = Trace(self.model, inputs, self._first_normals)
            stages = stages_for(trace, None)
            moved = total_paths(stages.path, stages.path_pool(trace), self.sampler, span, crew)
            step = bumped[entry] - self.model.inputs[number][entry]
            greeks[:, column] = (moved[rows] - values[rows]) / step
        return values, greeks

    def _differentiated_rows(self) -> Any:
        rows = dict(self._split(np.arange(self.value_count), self.trace.outputs))
        return np.concatenate([np.ravel(rows[at]) for at in self.trace.differentiated_outputs])


METHODS: dict[str | None, type[Values]] = {
    "adjoint": Adjoint,
    "forward": Forward,
    "bump": Bump,
    None: Values,
}
