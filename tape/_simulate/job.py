"""Run a path program over bins of paths.

Each bin is cut into pieces at places that depend on the program alone. A piece is summed from
zero and pieces are added in order, so the digits do not depend on who ran what.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._core.operands import Floats
from .._replay.kernel import WIDEST
from .._replay.program import Normals, Program
from .blas import one_blas_thread
from .sampler import Sampler
from .stages import Stages
from .workers import Workers, on_executor, on_threads

Found = TypeVar("Found")
_PIECE_NANOSECONDS = 3e8  # short enough for Ctrl-C, long enough for a cluster's overhead
_LEAST_TASK_NANOSECONDS = 1e5
_NANOSECONDS_WORTH_A_THREAD = 2e5
_MOST_BINS_IN_TURN = 256
_SHORT_RUN = 100_000  # paths


class Span(NamedTuple):
    """The paths from `first` to `stop` that lie in `bins`. `first` is a multiple of 16 bins."""

    bins: range
    first: int
    stop: int


class PathWorkers(Workers):
    """The workers of a simulation, with what to tell of their progress."""

    report: Callable[[int], None] | None = None
    is_repeated = False  # whether like runs are expected, which would repay compiling
    paths_done = 0


def is_by_path(sampler: Sampler, paths: int) -> bool:
    """Whether bins have too few paths to fill a vector, so that each lane must be a bin."""
    is_sparse = sampler.bins > _MOST_BINS_IN_TURN and paths < WIDEST * sampler.bins
    return is_sparse and not sampler.is_sobol


@dataclass(frozen=True)
class Job:
    """All that a worker needs: no closure of the user's, unless a checkpoint wraps outside code."""

    program: Program
    pool: Floats
    normals: Normals
    bins: int
    by_path: bool

    def __call__(
        self, span: Span, is_cancelled: Callable[[], object] = bool, zeros: Floats | None = None
    ) -> Floats:
        """A row for each of the program's totals, and a column for each of the span's bins."""
        program, bins = self.program, self.bins
        if self.by_path:
            totals = np.zeros((program.total_count, len(span.bins)))
            for path in range(span.first + span.bins.start, span.stop, bins):
                program.add_each(self.pool, self.normals, path, totals[:, : span.stop - path])
            return totals
        totals = np.zeros((len(span.bins), program.total_count)) if zeros is None else zeros.T
        make = _blocks_of_a_short_run if span.stop <= _SHORT_RUN else _blocks
        blocks = make(span, bins, program.lanes, program.total_count).copy()
        blocks[:, 2] += totals.ctypes.data
        program.total(self.pool, self.normals, blocks, totals, is_cancelled)
        return totals.T

    def remotely(self, span: Span) -> Any:
        with one_blas_thread():
            return self(span)


def _blocks(span: Span, bins: int, lanes: int, total_count: int) -> NDArray[np.int64]:
    """For each block of a span: its first path, its count, and the byte offset of its totals."""
    rows = np.arange(len(span.bins))[:, None]
    first = span.bins.start + rows + np.arange(span.first, span.stop, lanes * bins)
    counts = (span.stop - 1 - first) // bins + 1
    blocks = np.empty((*first.shape, 3), dtype=np.int64)
    blocks[..., 0], blocks[..., 1] = first, np.minimum(counts, lanes)
    blocks[..., 2] = rows * (8 * total_count)
    return blocks[counts > 0]


_blocks_of_a_short_run = functools.lru_cache(maxsize=16)(_blocks)


def total_paths(
    stages: Stages, pool: Floats, sampler: Sampler, span: Span, workers: PathWorkers
) -> Floats:
    """The totals of the path's program (rows) in each of the span's bins (columns)."""
    program, by_path = stages.path, stages.by_path
    paths = (span.stop - span.first) * len(span.bins) / sampler.bins
    program.expect(paths, workers.is_repeated)
    job = Job(program, pool, sampler.source(span.stop, by_path), sampler.bins, by_path)
    totals = np.zeros((program.total_count, len(span.bins)), order="C" if by_path else "F")

    def columns(task: Span) -> Any:
        return totals[:, task.bins.start - span.bins.start : task.bins.stop - span.bins.start]

    def work(task: Span, is_cancelled: Callable[[], Any]) -> Any:
        if task.first > span.first or by_path:
            return job(task, is_cancelled)
        job(task, is_cancelled, columns(task))  # a bin's first piece can be summed where it is kept
        return None

    def consume(task: Span, found: Any) -> None:
        if found is not None:
            with np.errstate(invalid="ignore"):
                columns(task)[:] += found
        workers.paths_done += (task.stop - task.first) * len(task.bins) // sampler.bins

    size = 2 * pool.nbytes + 8 * program.total_count
    run_tasks(work, job.remotely, consume, [program], program.cost, size, sampler, span, workers)
    return totals


def run_tasks(
    work: Callable[[Span, Callable[[], object]], Found],
    remotely: Callable[[Span], Found],
    consume: Callable[[Span, Found], None],
    programs: Sequence[Program],
    cost: float,
    size: int,
    sampler: Sampler,
    span: Span,
    workers: PathWorkers,
    is_serial: bool = False,
) -> None:
    """Cut a span into tasks, given a path's `cost` and the `size` in bytes of a task's numbers."""

    def between() -> None:
        if workers.report:
            workers.report(workers.paths_done)

    cut = functools.partial(_tasks, cost, programs[0].lanes, sampler, span)
    if workers.executor is not None:
        # A cluster's size is unknown, so each bin is a task unless bins are very many.
        tasks = cut(min(len(span.bins), _MOST_BINS_IN_TURN))
        size += sum(program.nbytes for program in programs)
        on_executor(remotely, tasks, consume, workers, between, size)
        return
    for program in programs:
        program.link()
    paths = (span.stop - span.first) * len(span.bins) / sampler.bins
    worth = 1 if is_serial else int(cost * paths // _NANOSECONDS_WORTH_A_THREAD) + 1
    threads = min(workers.threads, worth)
    calls_back = bool(workers.report) or any(program.callbacks for program in programs)
    on_threads(work, cut(threads), consume, threads, between, runs_user_code=calls_back)


def _tasks(cost: float, lanes: int, sampler: Sampler, span: Span, threads: int) -> Iterator[Span]:
    piece = max(int(_PIECE_NANOSECONDS / cost) // lanes, 1) * lanes
    for first in range(span.first, span.stop, piece * sampler.bins):
        stop = min(first + piece * sampler.bins, span.stop)
        points = -(-(stop - first) // sampler.bins)
        most = max(piece // points // 2, 1)
        least = math.ceil(_LEAST_TASK_NANOSECONDS / (points * cost))
        waiting = span.bins
        while waiting:
            # Rounds of like tasks, one for each worker. They shrink, so that workers finish
            # together even if one is slow.
            size = max(math.ceil(len(waiting) / (1.5 * threads)), least)
            if threads == 1 or len(waiting) < threads * (size + least):
                size = math.ceil(len(waiting) / threads)
            size = min(size, most)
            dealt, waiting = waiting[: threads * size], waiting[threads * size :]
            for at in range(0, len(dealt), size):
                yield Span(dealt[at : at + size], first, stop)
