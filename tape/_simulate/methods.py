"""The paper's three ways to Greeks, and the value alone.

Each gives sums over the paths of a span: a column for each bin, and rows for the outputs'
entries, then for each differentiated entry's derivative in each entry of each input.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.operands import Floats, shape_of, stored_form
from .._core.recording import Recording
from .._core.trees import end_to_end
from .._estimate import Estimate
from .._numpy.linalg import chain_matmul
from .._replay.program import FailedOnPath
from .job import PathWorkers, Span, total_paths
from .jumps.term import JumpTerm
from .recordings import Ready, Recordings
from .sampler import Sampler
from .setup import Shared
from .stages import stages_for
from .sweeps import size_of
from .trace import Model
from .workers import on_threads

_RELATIVE_BUMP = 1e-6
_SMALLEST_BUMP = 1e-8
_LEAST_SHARED_NANOSECONDS = 4e5  # a shorter sweep of the set-up is not worth a second thread
_MOST_TANGENTS_AT_ONCE = 30_000_000

Sums = Callable[[Span, PathWorkers], tuple[Floats, Floats | None]]


def method_for(
    greeks: str | None, model: Model, sampler: Sampler, recordings: Recordings, by_path: bool
) -> Values:
    ready = recordings.ready(model, sampler, None if greeks == "bump" else greeks, by_path)
    kind = Forward if ready.stages.is_forward else METHODS[greeks]
    return kind(model, sampler, recordings, ready)


class Values:
    has_greeks = False
    jumps: JumpTerm | None = None

    def __init__(
        self, model: Model, sampler: Sampler, recordings: Recordings, ready: Ready
    ) -> None:
        self.model, self.sampler, self._recordings = model, sampler, recordings
        self.trace, self.stages, self._shared, self._is_replayed = ready
        self.value_count, self.input_count, self.seed_count = (
            size_of(self.trace.recording, positions)
            for positions in (
                self.trace.outputs,
                self.trace.inputs,
                self.trace.differentiated_outputs,
            )
        )

    @property
    def passes(self) -> int:
        """How many times it runs each path."""
        return 1

    def on_inputs(self, inputs: list[Any], greeks: str | None = "adjoint") -> Values:
        """The same model and paths, with other numbers."""
        model = dataclasses.replace(self.model, inputs=inputs)
        return method_for(greeks, model, self.sampler, self._recordings, self.stages.by_path)

    def on_path(self, number: int) -> Recording:
        inputs = self.model.inputs if self._is_replayed else None
        return self.trace.on_path(self.sampler.normals(number), inputs)

    def sums(self, span: Span, workers: PathWorkers) -> tuple[Floats, Floats | None]:
        """The sums of the values, and of the Greeks as outputs × inputs × bins."""
        return self.totals(span, workers), None

    def all_sums(self, span: Span, workers: PathWorkers) -> tuple[Floats, Floats | None]:
        """The same, with what the jumps add."""
        values, greeks = self.sums(span, workers)
        if self.jumps is not None and self.jumps.tuning is not None and greeks is not None:
            greeks += self.jumps.sums(span, workers)
        return values, greeks

    def only_jumps(self, sites: list[int]) -> Sums:
        """What the jumps at these sites add to the sums."""
        jumps, flags = self.jumps, np.isin(np.arange(len(self.stages.search.sites)), sites)
        assert jumps is not None
        return lambda span, workers: (
            np.zeros((0, len(span.bins))),
            jumps.sums(span, workers, flags),
        )

    def jump_term(self) -> JumpTerm:
        shape = self.seed_count, self.input_count
        return JumpTerm(self.stages.search, self._shared, self.sampler, shape)

    def include_jumps(self, paths: int, is_repeated: bool) -> None:
        if self.stages.search.switches:
            self.jumps = self.jump_term()
            self.jumps.tune(paths, self.stages.path.cost, is_repeated)

    def searches_again(self, values: Estimate, paths: int) -> bool:
        """Whether a run with these values needs another, with a denser search for jumps."""
        if self.jumps is None or self.jumps.tuning is None:
            return False
        return self.jumps.densify(paths * self.variances(values))

    def variances(self, values: Estimate) -> Floats:
        """Of the differentiated outputs' means; zero where bins differ only by rounding."""
        errors = np.maximum(values.stderr - 1e-12 * np.abs(values.mean), 0.0)
        return errors[self._differentiated_rows] ** 2

    @functools.cached_property
    def _differentiated_rows(self) -> NDArray[np.intp]:
        nodes, outputs = self.trace.recording.nodes, self.trace.outputs
        runs = dict(
            zip(outputs, end_to_end(shape_of(nodes[at].value) for at in outputs), strict=True)
        )
        return np.r_[tuple(runs[at][0] for at in self.trace.differentiated_outputs)].astype(int)

    def probed(self, inputs: list[Any], paths: int) -> Floats:
        """The differentiated rows of `samples` for other inputs, with no new recording."""
        shared = stages_for(self.trace, None, True).shared.replayed(self.trace, inputs)
        return self.samples(paths, shared)[self._differentiated_rows]

    def samples(self, paths: int, shared: Shared | None = None) -> Floats:
        """A row for each entry of the outputs, and a column for each path."""
        stages, sampler = stages_for(self.trace, None, True), self.sampler
        shared = shared or (
            stages.shared.replayed(self.trace, self.model.inputs)
            if self._is_replayed
            else stages.shared.recorded(self.trace)
        )
        pool, found = stages.path_pool.fill(shared), np.zeros((self.value_count, paths))
        stages.path.expect(paths, False)
        # The lanes of a block of Sobol points must lie in one bin.
        step = sampler.bins if sampler.is_sobol else 1
        normals = sampler.source(paths, across_bins=step == 1)
        for first in range(step):
            stages.path.add_each(pool, normals, first, found[:, first::step])
        return found

    def totals(self, span: Span, workers: PathWorkers) -> Floats:
        """All that the paths themselves add up."""
        pool = self.stages.path_pool.fill(self._shared)
        return total_paths(self.stages, pool, self.sampler, span, workers)


class _WithSetUp(Values):
    has_greeks = True

    def _through_setup(self, inputs: Floats, outputs: Floats, pool: Floats) -> None:
        try:
            self.stages.setup.map(pool, inputs, outputs)
        except FailedOnPath as failure:
            error, message = failure.cause or (IndexError, "An index is out of range.")
            raise error(message) from None

    def _tangents(self, directions: Floats, workers: PathWorkers) -> Floats:
        """The parameters' tangents, with a column for each of the inputs' `directions`."""
        found = np.empty((self.stages.parameter_count, directions.shape[1]))
        self.stages.setup.expect(directions.shape[1], workers.is_repeated)
        self._through_setup(directions, found, self.stages.setup_pool.fill(self._shared))
        return found


class Adjoint(_WithSetUp):
    def sums(self, span: Span, workers: PathWorkers) -> tuple[Floats, Floats]:
        totals, stages, bins = self.totals(span, workers), self.stages, len(span.bins)
        greeks = np.empty((self.seed_count, self.input_count, bins))
        if stages.setup_goes_forward:
            jacobian = self._tangents(np.eye(self.input_count), workers)
            for seed, (rows, entries) in enumerate(stages.parts):
                greeks[seed] = chain_matmul(jacobian[entries].T, totals[rows])
        else:
            self._vjp(totals, greeks, workers)
        return totals[: self.value_count], greeks

    def _vjp(self, totals: Floats, greeks: Floats, workers: PathWorkers) -> None:
        stages, bins = self.stages, totals.shape[1]
        stages.setup.expect(bins * self.seed_count, workers.is_repeated)
        stages.setup.link()
        pool = stages.setup_pool.fill(self._shared)
        is_long = stages.setup.cost * bins * self.seed_count > _LEAST_SHARED_NANOSECONDS
        is_pure = all(each.is_pure for each in stages.setup.callbacks)
        threads = workers.threads if is_long and is_pure else 1
        group = -(-bins // threads)

        def sweep(task: tuple[int, slice], _: object) -> None:
            seed, columns = task
            rows, entries = stages.parts[seed]
            adjoints = totals[rows, columns]
            if not isinstance(entries, slice):
                adjoints = np.zeros((stages.parameter_count, adjoints.shape[1]))
                adjoints[entries] = totals[rows, columns]
            self._through_setup(adjoints, greeks[seed, :, columns], pool)

        starts = range(0, bins, group)
        tasks = ((seed, slice(at, at + group)) for seed in range(self.seed_count) for at in starts)
        on_threads(sweep, tasks, lambda *_: None, threads, runs_user_code=False)


class Forward(_WithSetUp):
    @property
    def passes(self) -> int:
        return max(self.input_count, 1)

    def sums(self, span: Span, workers: PathWorkers) -> tuple[Floats, Floats]:
        greeks = np.empty((self.seed_count, self.input_count, len(span.bins)))
        if not self.input_count:
            return self.totals(span, workers)[: self.value_count], greeks
        widest = max(self.stages.parameter_count, self.input_count)
        group = max(_MOST_TANGENTS_AT_ONCE // widest, 1)
        for first in range(0, self.input_count, group):
            directions = np.eye(self.input_count, min(group, self.input_count - first), -first)
            for column, tangent in enumerate(self._tangents(directions, workers).T, first):
                totals = self._along(tangent, span, workers)
                greeks[:, column] = totals[self.value_count :]
        return totals[: self.value_count], greeks

    def totals(self, span: Span, workers: PathWorkers) -> Floats:
        tangent = self._tangents(np.ones((self.input_count, 1)), workers)
        return self._along(tangent[:, 0], span, workers)

    def _along(self, tangent: Floats, span: Span, workers: PathWorkers) -> Floats:
        stages = self.stages
        parts = (stored_form(tangent[run].reshape(shape)) for run, shape in stages.parameters)
        pool = stages.path_pool.fill(self._shared | dict(zip(stages.tangents, parts, strict=True)))
        return total_paths(stages, pool, self.sampler, span, workers)


class Bump(Values):
    """One more run for each entry, on the same normals."""

    has_greeks = True

    @property
    def passes(self) -> int:
        return self.input_count + 1

    def sums(self, span: Span, workers: PathWorkers) -> tuple[Floats, Floats]:
        values, rows = self.totals(span, workers), self._differentiated_rows
        greeks = np.empty((self.seed_count, self.input_count, len(span.bins)))
        for column, (number, entry) in enumerate(self._entries()):
            inputs = self.model.inputs.copy()
            inputs[number] = bumped = inputs[number].copy()
            bumped[entry] += max(_RELATIVE_BUMP * abs(bumped[entry]), _SMALLEST_BUMP)
            moved = self.on_inputs(inputs, None)
            step = bumped[entry] - self.model.inputs[number][entry]
            greeks[:, column] = (moved.totals(span, workers)[rows] - values[rows]) / step
        return values, greeks

    def _entries(self) -> Iterator[tuple[int, tuple[int, ...]]]:
        for number, value in enumerate(self.model.inputs):
            for entry in np.ndindex(value.shape):
                yield number, entry


METHODS: dict[str | None, type[Values]] = {
    "adjoint": Adjoint,
    "forward": Forward,
    "bump": Bump,
    None: Values,
}
