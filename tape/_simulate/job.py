"""Run a path program over bins of paths.

Each bin is cut into pieces at places that depend on the program alone. A piece is summed from
zero and pieces are added in order, so the digits do not depend on who ran what.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._replay.program import Program
from .sampler import Sampler
from .workers import on_executor, on_threads, one_blas_thread

_PIECE_NANOSECONDS = 3e8  # short enough for Ctrl-C, long enough for a cluster's overhead
_LEAST_TASK_NANOSECONDS = 5e5
_FEWEST_BINS_APART = 256
_MOST_PATHS_APART = 16


class Span(NamedTuple):
    """The paths from `first` to `stop` that lie in `bins`. `first` is a multiple of 16 bins."""

    bins: range
    first: int
    stop: int


@dataclass
class Crew:
    """Who runs the tasks, and what to tell of their progress."""

    threads: int
    executor: Executor | None = None
    report: Callable[[int], None] | None = None
    paths_done: int = 0


@dataclass(frozen=True)
class Job:
    """All that a worker needs: no closure of the user's, unless a checkpoint wraps outside code."""

    program: Program
    pool: Any
    sampler: Sampler
    sampling: dict[str, Any]
    lanes_are_bins: bool  # for bins with too few paths to fill a vector

    def __call__(
        self, span: Span, is_cancelled: Callable[[], Any] = bool, zeros: Any = None
    ) -> Any:
        """A row for each of the program's totals, and a column for each of the span's bins."""
        lanes, size, bins = self.program.lanes, self.program.total_count, self.sampler.bins
        if self.lanes_are_bins:
            totals = np.zeros((size, len(span.bins)))
            columns = np.arange(0, len(span.bins), lanes)[:, None]
            first = span.bins.start + columns + np.arange(span.first, span.stop, bins)
            counts = np.minimum(span.stop - first, len(span.bins) - columns)
            starts, layout = columns, {"path_step": 1, "apart": len(span.bins)}
        else:
            totals = np.zeros((len(span.bins), size)) if zeros is None else zeros.T
            rows = np.arange(len(span.bins))[:, None]
            first = span.bins.start + rows + np.arange(span.first, span.stop, lanes * bins)
            counts = (span.stop - 1 - first) // bins + 1
            starts, layout = rows * size, {"path_step": bins}
        blocks = np.empty((*first.shape, 3), dtype=np.int64)
        blocks[..., 0], blocks[..., 1], blocks[..., 2] = first, np.minimum(counts, lanes), starts
        self.program.add_totals(
            self.pool,
            blocks[counts > 0],
            totals.reshape(-1),
            is_cancelled=is_cancelled,
            **self.sampling,
            **layout,
        )
        return totals if self.lanes_are_bins else totals.T

    def remotely(self, span: Span) -> Any:
        with one_blas_thread():
            return self(span)


def total_paths(program: Program, pool: Any, sampler: Sampler, span: Span, crew: Crew) -> Any:
    """The program's totals (rows) in each of the span's bins (columns)."""
    is_sparse = sampler.bins > _FEWEST_BINS_APART and span.stop < _MOST_PATHS_APART * sampler.bins
    apart = is_sparse and not sampler.is_sobol
    job = Job(program, pool, sampler, sampler.arguments(span.stop), apart)
    totals = np.zeros((program.total_count, len(span.bins)), order="C" if apart else "F")

    def columns(task: Span) -> Any:
        return totals[:, task.bins.start - span.bins.start : task.bins.stop - span.bins.start]

    def work(task: Span, is_cancelled: Callable[[], Any]) -> Any:
        if task.first > span.first or apart:
            return job(task, is_cancelled)
        job(task, is_cancelled, columns(task))  # a bin's first piece can be summed where it is kept
        return None

    def consume(task: Span, found: Any) -> None:
        if found is not None:
            with np.errstate(invalid="ignore"):
                columns(task)[:] += found
        crew.paths_done += (task.stop - task.first) * len(task.bins) // sampler.bins

    def between() -> None:
        if crew.report:
            crew.report(crew.paths_done)

    if crew.executor is not None:
        # A cluster's size is unknown, so each bin is a task unless bins are very many.
        tasks = _tasks(program, sampler, span, min(len(span.bins), _FEWEST_BINS_APART))
        size = 2 * pool.nbytes + program.code.nbytes + 8 * program.total_count
        on_executor(job.remotely, tasks, consume, crew.executor, between, size)
        return totals
    nanoseconds = program.cost * (span.stop - span.first) * len(span.bins) / sampler.bins
    threads = min(crew.threads, int(nanoseconds // 200_000) + 1)  # each takes time to start
    tasks = _tasks(program, sampler, span, threads)
    calls_back = bool(program.callbacks or crew.report)
    on_threads(work, tasks, consume, threads, between, runs_user_code=calls_back)
    return totals


def _tasks(program: Program, sampler: Sampler, span: Span, workers: int) -> Iterator[Span]:
    piece = max(int(_PIECE_NANOSECONDS / program.cost) // program.lanes, 1) * program.lanes
    for first in range(span.first, span.stop, piece * sampler.bins):
        stop = min(first + piece * sampler.bins, span.stop)
        points = -(-(stop - first) // sampler.bins)
        most = max(piece // points // 2, 1)
        least = min(
            -(-len(span.bins) // workers),
            math.ceil(_LEAST_TASK_NANOSECONDS / (points * program.cost)),
        )
        waiting = span.bins
        while waiting:
            # Ever smaller tasks, so that workers finish together even if one is slow.
            share = math.ceil(len(waiting) / (1.5 * workers - 0.5))
            size = min(max(share, least), most)
            yield Span(waiting[:size], first, stop)
            waiting = waiting[size:]
