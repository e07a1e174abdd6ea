"""`simulate`: its arguments, and when it stops."""

from __future__ import annotations

import math
import numbers
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from .._core.errors import JumpWarning, TapeError
from .._core.recording import describe
from .._core.trees import leaves
from .._replay.callback import ON_REPLAY
from .._replay.instructions import WIDEST
from .._replay.program import BadIndex
from .binning import MOST_BINS_KEPT, KeptBins, in_many_bins
from .job import Crew
from .methods import METHODS, Values
from .run import Run
from .sampler import MOST_SOBOL_NORMALS, SOBOL_DIGITS, Sampler
from .trace import Model
from .workers import available_threads, one_blas_thread

_DEFAULT_PATHS = 100_000
_MOST_PATHS_FOR_A_TARGET = 100_000_000
_FIRST_POINTS = 512  # in each bin, before the error is first trusted
_MOST_NORMALS = 10_000_000


def simulate(
    payoff: Callable[[Any, Any], Any],
    inputs: Any,
    *,
    normals: int | Sequence[int],
    prepare: Callable[[Any], Any] | None = None,
    paths: int | None = None,
    bins: int = 20,
    seed: int = 0,
    greeks: str | None = "adjoint",
    greeks_of: str | Sequence[str] | None = None,
    sampler: str = "random",
    target_error: float | None = None,
    time_limit: float | None = None,
    watch: Callable[[Run], Any] | None = None,
    check_jumps: bool = True,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Callable[[float], None] | None = None,
) -> Run:
    """The mean of `payoff(prepare(inputs), z)` over standard normals `z`, with its Greeks.

    Both functions are recorded once, the payoff for one path, and replayed natively.

    inputs: a dict of numbers and arrays; each gets a Greek.
    normals: how many a path takes, or their shape.
    paths: the total over all bins; 100,000 if left out. With a target, the most to run.
    bins: independent groups of paths, whose scatter gives each error.
    seed: from 0 to 2**64 - 1. It repeats its digits on any threads or executor.
    greeks: "adjoint", "forward", "bump", or None for the value alone.
    greeks_of: the outputs to differentiate, where the payoff returns a dict; all if left out.
    sampler: "random", or "sobol", which rounds each bin up to a power of two.
    target_error: run until the relative error (0.01 is 1%) of the value and of every Greek is
        this small, or of only those Estimates that `watch(run)` returns.
    time_limit: run paths for about this many seconds at most.
    check_jumps: warn where the payoff may jump in an input.
    threads: how many to use; every core if left out.
    executor: a `concurrent.futures` executor to run the paths on instead.
    progress: called now and then with the share of the work done, from 0 to 1.
    """
    if greeks not in (*METHODS,):
        raise ValueError(f"greeks must be 'adjoint', 'forward', 'bump' or None, not {greeks!r}.")
    source = _sampler(sampler, seed, bins, normals)
    has_target = _has_target(target_error, time_limit, source.bins)
    if paths is None:
        paths = 2**62 if time_limit else _MOST_PATHS_FOR_A_TARGET if has_target else _DEFAULT_PATHS
    paths = _path_count(paths, source, has_target)
    crew = Crew(available_threads() if threads is None else _whole(threads, "threads", 1), executor)

    with one_blas_thread(), np.errstate(invalid="ignore"):
        method = METHODS[greeks](Model.of(payoff, prepare, inputs, greeks_of), source)
        if greeks in ("adjoint", "forward") and method.trace.recording.no_derivatives:
            raise TapeError(method.trace.recording.no_derivatives)
        if method.trace.draws_its_own:
            warnings.warn(
                "The payoff drew random numbers of its own. It is recorded once, so every path "
                "gets those same numbers. Take them from z, and raise normals=.",
                RuntimeWarning,
                stacklevel=2,
            )
        if check_jumps and greeks is not None:
            _warn_of_jumps(method)
        try:
            if has_target:
                deadline = time.perf_counter() + (time_limit or math.inf)
                run = _run_to_target(method, crew, paths, target_error, deadline, watch, progress)
            else:
                if progress is not None:
                    crew.report = lambda done: progress(min(done / (paths * method.passes), 1.0))
                if source.bins > MOST_BINS_KEPT:
                    run = Run(method, *in_many_bins(method, crew, paths), paths)
                else:
                    run = Run(method, *KeptBins(method, crew).run_to(paths, is_last=True), paths)
        except (ArithmeticError, LookupError, ValueError) as fault:
            error = _index_error(method, fault.path) if isinstance(fault, BadIndex) else fault
            is_from_path = error is not fault or ON_REPLAY in getattr(fault, "__notes__", ())
            if is_from_path and method.trace.has_handler:
                raise TapeError(
                    f"A path raised {error!r}. The payoff may mean to catch that, but a replay "
                    "runs no `except` clause. Test for the case with np.where."
                ) from error
            if error is fault:
                raise
            raise error from None
    if progress is not None:
        progress(1.0)
    if not all(np.isfinite(each.mean).all() for each in leaves((run.value, run.greeks))):
        warnings.warn(
            "A value or a Greek is NaN or infinite. To see where that arose, inspect "
            "run.path(run.first_bad_path()), or run.tape if no path is to blame.",
            RuntimeWarning,
            stacklevel=2,
        )
    return run


def _whole(number: Any, name: str, least: int) -> int:
    is_whole = isinstance(number, numbers.Integral) or (
        isinstance(number, float) and number.is_integer()
    )
    if not is_whole or isinstance(number, bool) or number < least:
        raise ValueError(f"{name} must be a whole number, {least} or more, but is {number!r}.")
    return int(number)


def _sampler(name: str, seed: Any, bins: Any, normals: Any) -> Sampler:
    if name not in ("random", "sobol"):
        raise ValueError(f"sampler must be 'random' or 'sobol', not {name!r}.")
    shape = tuple(_whole(n, "normals", 1) for n in (normals if np.iterable(normals) else [normals]))
    most = MOST_SOBOL_NORMALS if name == "sobol" else _MOST_NORMALS
    if math.prod(shape) > most:
        raise ValueError(
            f"sampler={name!r} gives a path at most {most:,} normals, not {math.prod(shape):,}."
        )
    if _whole(seed, "seed", 0) >= 2**64:
        raise ValueError(f"seed must be below 2**64, but is {seed}.")
    return Sampler(name == "sobol", int(seed), _whole(bins, "bins", 2), shape)


def _has_target(target_error: Any, time_limit: Any, bins: int) -> bool:
    for name, limit in (("target_error", target_error), ("time_limit", time_limit)):
        if limit is not None and not (
            isinstance(limit, numbers.Real) and 0 < float(limit) < math.inf
        ):
            raise ValueError(f"{name} must be a positive number, but is {limit!r}.")
    has_target = target_error is not None or time_limit is not None
    if has_target and bins > MOST_BINS_KEPT:
        raise ValueError(f"A target_error or time_limit needs bins={MOST_BINS_KEPT} or fewer.")
    return has_target


def _path_count(paths: Any, sampler: Sampler, is_ceiling: bool) -> int:
    paths = _whole(paths, "paths", 1)
    if paths < sampler.bins:
        raise ValueError(f"{paths} paths cannot fill {sampler.bins} bins. Lower bins=.")
    if not sampler.is_sobol:
        return paths
    digits = ((paths - 1) // sampler.bins).bit_length()
    if digits > SOBOL_DIGITS and not is_ceiling:
        raise ValueError(f"A bin holds at most 2**{SOBOL_DIGITS} Sobol points. Raise bins=.")
    return sampler.bins << min(digits, SOBOL_DIGITS)


def _warn_of_jumps(method: Values) -> None:
    lines = list(dict.fromkeys(map(describe, method.stages.jumps)))
    if lines:
        more = f" and {len(lines) - 3} more lines" if len(lines) > 3 else ""
        warnings.warn(
            f"The payoff may jump at {'; '.join(lines[:3])}{more}: a comparison, rank or rounding "
            "there depends on an input, and a pathwise Greek misses a jump. Smooth it with "
            "tape.smooth_step. If the payoff is continuous there, pass check_jumps=False.",
            JumpWarning,
            stacklevel=3,
        )


def _index_error(method: Values, path: int) -> IndexError:
    try:
        method.trace.on_path(method.sampler.normals(path))
    except IndexError as error:
        return IndexError(f"On path {path}, {error}. Keep it in range with np.clip.")
    return IndexError(f"On path {path}, an index is out of range or NaN. Keep it in with np.clip.")


def _run_to_target(
    method: Values,
    crew: Crew,
    most: int,
    target: float | None,
    deadline: float,
    watch: Callable[[Run], Any] | None,
    progress: Callable[[float], None] | None,
) -> Run:
    sampler, kept = method.sampler, KeptBins(method, crew)
    unit, began = WIDEST * sampler.bins, time.perf_counter()
    # A first round of a tenth of the time at most, if that can be told from the program.
    affordable = (deadline - began) * 1e8 / (method.stages.path.cost * method.passes * unit)
    paths = min(unit << int(math.log2(np.clip(affordable, 1, _FIRST_POINTS // WIDEST))), most)
    done, share = 0, 0.0
    while True:
        round_began = time.perf_counter()
        run = Run(method, *kept.run_to(paths), paths)
        now = time.perf_counter()
        error = _worst_error(run, watch) if target else math.inf
        if target and error <= target and paths >= min(_FIRST_POINTS * sampler.bins, most):
            run.stopped_by = "target_error"
            return run
        if paths == most or math.isnan(error):
            run.stopped_by = "paths" if paths == most else "nonfinite"
            return run
        needed = paths * (error / target) ** 2 if target else math.inf
        in_time = paths + (deadline - now) * (paths - done) / (now - round_began)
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
    watched = leaves((run.value, run.greeks) if watch is None else watch(run))
    errors = [each.relative_error for each in watched if np.any(each.mean) or np.any(each.stderr)]
    return float(np.max(errors)) if errors else math.inf
