"""`simulate`, and `Simulation`, which keeps its recording for later runs."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._core.errors import TapeError
from .._replay.callback import ON_REPLAY
from .._replay.program import FailedOnPath
from . import alerts, options
from .binning import estimates
from .blas import one_blas_thread
from .checks import whole
from .gammas import Gammas, named_inputs
from .job import PathWorkers, is_by_path
from .methods import METHODS, Values, method_for
from .recordings import Recordings
from .run import Run
from .targets import run_to_target
from .trace import Model

_DEFAULT_PATHS = 100_000
_MOST_PATHS_FOR_A_TARGET = 100_000_000


class Simulation:
    """A payoff that is recorded at its first run, and then replayed on new inputs and paths.

    It takes `payoff`, `normals` and `prepare` as `simulate` does. Like `compile`, it records again
    when an input's shape or the outcome of an `if` changes, and what the functions read from
    elsewhere, such as a global, is frozen when they are recorded.
    """

    def __init__(
        self,
        payoff: Callable[[Any, Any], Any],
        *,
        normals: int | Sequence[int],
        prepare: Callable[[Any], Any] | None = None,
    ) -> None:
        for name, function in (("payoff", payoff), ("prepare", prepare or payoff)):
            if not callable(function):
                raise TypeError(f"{name} must be a function, but is {function!r:.40}.")
        self._payoff, self._prepare = payoff, prepare
        self._normals = options.sampler_of("random", 0, 2, normals).shape
        self._recordings = Recordings(will_be_reused=True)
        self._slopes: dict[object, Recordings] = {}  # for gammas
        self._is_kept = True  # unlike the one that `simulate` makes for a single run

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_recordings": Recordings(will_be_reused=True), "_slopes": {}}

    def run(
        self,
        inputs: Any,
        *,
        paths: int | None = None,
        bins: int = 20,
        seed: int = 0,
        greeks: str | None = "adjoint",
        greeks_of: str | Sequence[str] | None = None,
        gammas_of: str | Sequence[str] | None = None,
        sampler: str = "random",
        target_error: float | None = None,
        time_limit: float | None = None,
        watch: Callable[[Run], Any] | None = None,
        check_jumps: bool = True,
        threads: int | None = None,
        executor: Executor | None = None,
        progress: Callable[[float], None] | None = None,
    ) -> Run:
        """What `simulate` would give for these inputs, to the last digit, with its options."""
        if greeks not in (*METHODS,):
            raise ValueError(
                f"greeks must be 'adjoint', 'forward', 'bump' or None, not {greeks!r}."
            )
        source = options.sampler_of(sampler, seed, bins, self._normals)
        has_target = options.has_target(target_error, time_limit, source.bins)
        if paths is None:
            most = 2**62 if time_limit else _MOST_PATHS_FOR_A_TARGET
            paths = most if has_target else _DEFAULT_PATHS
        paths = options.path_count(paths, source, has_target)
        if threads is not None:
            whole(threads, "threads", 1)
        if gammas_of is not None and greeks not in ("adjoint", "forward"):
            raise ValueError(f"gammas_of needs greeks='adjoint' or 'forward', not {greeks!r}.")
        is_bumped = greeks == "bump" or gammas_of is not None
        recordings = self._recordings if self._is_kept else Recordings(is_bumped)
        caller = 3 if self._is_kept else 4  # the frame that a warning should point at

        with one_blas_thread(), np.errstate(invalid="ignore"):
            model = Model.of(self._payoff, self._prepare, inputs, greeks_of)
            method = method_for(greeks, model, source, recordings, is_by_path(source, paths))
            if greeks in ("adjoint", "forward") and method.trace.recording.no_derivatives:
                raise TapeError(method.trace.recording.no_derivatives)
            named = None if gammas_of is None else named_inputs(model, gammas_of)
            for warning in alerts.of_the_recording(method, check_jumps, greeks == "bump"):
                warnings.warn(warning, stacklevel=caller)
            if check_jumps and greeks in ("adjoint", "forward"):
                method.include_jumps(_DEFAULT_PATHS if has_target else paths, self._is_kept)
            workers = PathWorkers(threads, executor, time_limit)  # the limit leaves out recording
            workers.is_repeated = self._is_kept
            gammas = Gammas(method, named, workers, self._slopes) if named else None
            with _explaining_failures(method):
                if has_target:
                    run = run_to_target(
                        method, workers, paths, target_error, watch, progress, gammas
                    )
                else:
                    if progress is not None:
                        work = paths * method.passes
                        workers.report = lambda done: progress(min(done / work, 1.0))
                    found = estimates(method, workers, paths)
                    if method.searches_again(found[0], paths):
                        found = estimates(method, workers, paths)
                    run = Run(method, *found, paths, gammas)
                run.gammas  # noqa: B018 (unless `watch` has asked for them, they are found now)
        if progress is not None:
            progress(1.0)
        missed = alerts.of_missed_ramps(method, run._all_values, run._all_greeks, run.paths)
        results = alerts.of_the_results(method, gammas, run._is_finite)
        for warning in (*(missed if check_jumps else ()), *results):
            warnings.warn(warning, stacklevel=caller)
        return run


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
    gammas_of: str | Sequence[str] | None = None,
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

    Both functions are recorded once, the payoff for one path, and replayed natively. To keep the
    recording for other inputs, use a `Simulation`.

    inputs: a dict of numbers and arrays; each gets a Greek.
    normals: how many a path takes, or their shape.
    paths: the total over all bins; 100,000 if left out. With a target, the most to run.
    bins: independent groups of paths, whose scatter gives each error.
    seed: from 0 to 2**64 - 1. It repeats its digits on any threads or executor.
    greeks: "adjoint", "forward", "bump", or None for the value alone.
    greeks_of: the outputs to differentiate, where the payoff returns a dict; all if left out.
    gammas_of: the inputs in which to differentiate every Greek again.
    sampler: "random", or "sobol", which rounds each bin up to a power of two.
    target_error: run until the relative error (0.01 is 1%) of the value and of every Greek is
        this small, or of only those Estimates that `watch(run)` returns.
    time_limit: run paths for about this many seconds at most.
    check_jumps: include the payoff's jumps in the Greeks. False vouches that it has none.
    threads: how many to use; every core if left out.
    executor: a `concurrent.futures` executor to run the paths on instead.
    progress: called now and then with the share of the work done, from 0 to 1.
    """
    once = Simulation(payoff, normals=normals, prepare=prepare)
    once._is_kept = False
    return once.run(
        inputs,
        paths=paths,
        bins=bins,
        seed=seed,
        greeks=greeks,
        greeks_of=greeks_of,
        gammas_of=gammas_of,
        sampler=sampler,
        target_error=target_error,
        time_limit=time_limit,
        watch=watch,
        check_jumps=check_jumps,
        threads=threads,
        executor=executor,
        progress=progress,
    )


@contextmanager
def _explaining_failures(method: Values) -> Iterator[None]:
    try:
        yield
    except (FailedOnPath, ArithmeticError, LookupError, ValueError) as fault:
        error = _error_on_path(method, fault) if isinstance(fault, FailedOnPath) else fault
        is_from_path = error is not fault or ON_REPLAY in getattr(fault, "__notes__", ())
        if is_from_path and method.trace.has_handler:
            raise TapeError(
                f"A path raised {error!r}. The payoff may mean to catch that, but a replay "
                "runs no `except` clause. Test for the case with np.where."
            ) from error
        if error is fault:
            raise
        raise error from None


def _error_on_path(method: Values, failure: FailedOnPath) -> Exception:
    path = failure.path
    if failure.cause is not None:
        kind, message = failure.cause
        return kind(f"On path {path}: {message}")
    try:
        method.on_path(path)
    except IndexError as error:
        return IndexError(f"On path {path}, {error}. Keep it in range with np.clip.")
    return IndexError(f"On path {path}, an index is out of range or NaN. Keep it in with np.clip.")
