"""Run until the errors are small enough, or the time is up."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.trees import leaves
from .._replay.kernel import WIDEST
from .binning import KeptBins
from .gammas import Gammas
from .job import PathWorkers
from .methods import Values
from .records import without_records
from .run import Run

_FIRST_POINTS = 512  # in each bin, before the error is first trusted


class _Overdue(Exception):
    """A round of paths has run well past the time limit."""


def run_to_target(
    method: Values,
    workers: PathWorkers,
    most: int,
    target: float | None,
    watch: Callable[[Run], Any] | None,
    progress: Callable[[float], None] | None,
    gammas: Gammas | None,
) -> Run:
    sampler, kept = method.sampler, KeptBins(method.sampler, method.all_sums, workers)
    unit, allowed = WIDEST * sampler.bins, workers.seconds_left
    # A first round of a tenth of the time at most, if that can be told from the program.
    affordable = allowed * 1e8 / (method.stages.path.cost * method.passes * unit)
    paths = min(unit << int(math.log2(np.clip(affordable, 1, _FIRST_POINTS // WIDEST))), most)
    done, share = 0, 0.0

    def stop_if_overdue(_: int) -> None:
        """A round is sized to end on time, so only one whose workers have slowed down is cut."""
        if done and workers.seconds_left < -max(allowed / 4, 1.0):
            raise _Overdue

    if workers.executor is not None:
        workers.report = stop_if_overdue
    run: Run
    while True:
        round_began = time.perf_counter()
        try:
            run = Run(method, *kept.run_to(paths), paths, gammas)
        except _Overdue:
            run.stopped_by = "time_limit"
            return run
        now = time.perf_counter()
        error = _worst_error(run, watch) if target else math.inf
        if target and error <= target and paths >= min(_FIRST_POINTS * sampler.bins, most):
            run.stopped_by = "target_error"
            return run
        if paths == most or math.isnan(error):
            run.stopped_by = "paths" if paths == most else "nonfinite"
            return run
        needed = paths * (error / target) ** 2 if target else math.inf
        in_time = paths + workers.seconds_left * (paths - done) / (now - round_began)
        wanted = 2 * paths if sampler.is_sobol else min(max(1.1 * needed, 1.25 * paths), 4 * paths)
        following = min(int(min(wanted, in_time)) // unit * unit, most)
        if following < min(wanted if sampler.is_sobol else max(1.02 * paths, paths + unit), most):
            if in_time < wanted:
                run.stopped_by = "time_limit"
                return run
            following = min(paths + unit, most)
        if progress is not None:
            share = max(share, min(paths / min(needed, in_time, most), 1.0))
            progress(share)
        done, paths = paths, following


def _worst_error(run: Run, watch: Callable[[Run], Any] | None) -> float:
    """An Estimate of exactly 0 ± 0 is passed over, unless all are: then nothing was seen yet."""
    watched = leaves(without_records((run.value, run.greeks) if watch is None else watch(run)))
    errors = [each.relative_error for each in watched if np.any(each.mean) or np.any(each.stderr)]
    return float(np.max(errors)) if errors else math.inf
