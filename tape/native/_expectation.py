"""The mean of a pricer that gives its own adjoints, over sampled or weighted points."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._core.active import Active, plain
from .._core.errors import TapeError
from .._core.operands import Floats, operand_from
from .._core.operation import computed
from .._simulate import options
from .._simulate.blas import one_blas_thread
from .._simulate.checks import positive, whole
from .._simulate.sampler import Sampler
from .._simulate.workers import Workers, on_executor, on_threads
from ._lanes import WIDTH
from ._node import EXPECTATION, NO_REPLAY, Adjoints

Progress = Callable[[float], None]
_FIRST_BATCH = 1024  # points
_MOST_NORMALS_IN_A_BATCH = 2**20
# In seconds. A sampled batch may be as long as Ctrl-C can wait, and a grid's are short because a
# grid has few bins to share among threads.
_SAMPLED_BATCH, _WEIGHTED_BATCH, _WORTH_SHARING = 0.2, 2e-3, 1e-3


class _Sampled(NamedTuple):
    """A stretch of one bin's points, which are drawn where they are used."""

    bin: int
    size: int
    start: int
    sampler: Sampler

    def points(self) -> tuple[Floats, Floats]:
        return self.sampler.points(self.bin, self.start, self.size), np.ones(self.size)


class _Weighted(NamedTuple):
    bin: int
    size: int
    z: Floats
    weights: Floats

    def points(self) -> tuple[Floats, Floats]:
        z, weights = np.empty((len(self.z), self.size)), np.zeros(self.size)
        given = len(self.weights)
        z[:, :given], z[:, given:], weights[:given] = self.z, self.z[:, -1:], self.weights
        return z, weights


class _Sums(NamedTuple):
    """What a pricer returns; or its totals, with the bins as a first axis."""

    value: Any
    adjoints: Sequence[Any]
    others: Sequence[Any]

    def arrays(self) -> list[Any]:
        return [self.value, *self.adjoints, *self.others]

    def map(self, function: Callable[[Any], Floats]) -> _Sums:
        adjoints, others = list(map(function, self.adjoints)), list(map(function, self.others))
        return _Sums(function(self.value), adjoints, others)


@dataclass(frozen=True)
class _Job:
    pricer: Callable[..., tuple[Any, ...]]
    arguments: list[Any]

    def __call__(self, batch: _Sampled | _Weighted, _: object = None) -> _Sums:
        # The pricer may use its arguments as workspace, and return arrays that it will use again.
        arguments = [x.copy("K") if isinstance(x, np.ndarray) else x for x in self.arguments]
        found = self.pricer(*batch.points(), *arguments)
        if not isinstance(found, tuple) or len(found) < 2:
            raise TapeError("A pricer must return a tuple: (value, adjoints, *others).")
        adjoints = [] if found[1] is None else list(found[1])
        for number, argument in enumerate(arguments[: len(adjoints)]):
            if adjoints[number] is None:
                adjoints[number] = np.zeros(np.shape(argument))
        return _Sums(found[0], adjoints, found[2:]).map(np.array)

    def remotely(self, batch: _Sampled | _Weighted) -> _Sums:
        with one_blas_thread():
            return self(batch)


class Expectation:
    """The mean of `pricer(z, weights, *arguments)` in each bin of points, as one node of a tape.

    `z` has a row for each normal and a column for each point of a batch, whose size is a multiple
    of `WIDTH`. The pricer returns `(value, adjoints, *others)`, each a weighted sum over the batch.
    `adjoints` holds the value's derivative in each argument, or is None if none are wanted. Both
    methods return `(value, *others)` with the bins as a first axis, and that value is an Active if
    any argument is.

    workers: who runs the batches; every core if left out. They do not change the digits.
    seconds_per_point: a rough cost, which sizes the batches. Give a formula and not a timing,
        since the batches set the order in which sums are rounded.
    """

    def __init__(
        self,
        pricer: Callable[..., tuple[Any, ...]],
        *arguments: Any,
        workers: Workers | None = None,
        seconds_per_point: float = 1e-6,
    ) -> None:
        self._seconds = positive(seconds_per_point, "seconds_per_point")
        self._arguments, self._workers = list(map(operand_from, arguments)), workers or Workers()
        if any(isinstance(x, Active) and x._recording.replayed for x in self._arguments):
            raise TapeError(NO_REPLAY)
        self._job = _Job(pricer, list(map(plain, self._arguments)))
        self._sampled: tuple[Sampler, int, _Sums] | None = None

    def sample(
        self,
        normals: int,
        paths: int,
        *,
        bins: int = 20,
        seed: int = 0,
        sampler: str = "random",
        progress: Progress | None = None,
    ) -> tuple[Any, ...]:
        """Over the paths that `simulate` would draw, with each bin rounded up to a power of two.

        A later call with more paths runs only the new ones, and gives the digits of a single call.
        An exception from `progress` ends the run.
        """
        source = options.sampler_of(sampler, seed, bins, whole(normals, "normals", 1))
        paths = options.path_count(paths, source, is_ceiling=False)
        stop = max(1 << ((paths - 1) // source.bins).bit_length(), WIDTH)
        most = min(_SAMPLED_BATCH / self._seconds, _MOST_NORMALS_IN_A_BATCH / source.shape[0])
        largest = 1 << int(math.log2(max(most, WIDTH)))
        first, start, sums = min(_FIRST_BATCH, largest), 0, None
        # The sums are added to in place, so a run that fails must not leave them to the next.
        earlier, self._sampled = self._sampled, None
        if earlier is not None and earlier[0] == source and first <= earlier[1] <= stop:
            _, start, sums = earlier

        def batches(at: int) -> Iterator[_Sampled]:
            while at < stop:
                size = min(max(at, first), largest, stop)
                yield from (_Sampled(each, size, at, source) for each in range(source.bins))
                at += size

        sums = self._total(
            batches(start), (stop - start) * source.bins, source.bins, sums, progress
        )
        self._sampled = source, stop, sums
        return self._recorded(sums.map(lambda each: each / stop))

    def quadrature(
        self, rules: Sequence[tuple[ArrayLike, ArrayLike]], *, progress: Progress | None = None
    ) -> tuple[Any, ...]:
        """Over your own points, with a bin for each rule `(z, weights)`."""
        size = WIDTH * math.ceil(_WEIGHTED_BATCH / (self._seconds * WIDTH))
        batches = []
        for number, rule in enumerate(rules):
            z, weights = (np.asarray(each, dtype=float) for each in rule)
            if z.ndim != 2 or weights.shape != z.shape[1:] or not weights.size:
                raise ValueError(
                    f"Rule {number} has points of shape {z.shape} and weights of shape "
                    f"{weights.shape}. It needs normals × points, and a weight for each point."
                )
            for at in range(0, len(weights), size):
                part = weights[at : at + size]
                padded = -(-len(part) // WIDTH) * WIDTH
                batches.append(_Weighted(number, padded, z[:, at : at + size], part))
        if not batches:
            raise ValueError("quadrature needs at least one rule.")
        points = sum(batch.size for batch in batches)
        return self._recorded(self._total(batches, points, len(rules), None, progress))

    def _total(
        self,
        batches: Iterable[_Sampled | _Weighted],
        points: int,
        bins: int,
        sums: _Sums | None,
        progress: Progress | None,
    ) -> _Sums:
        done = 0

        def consume(batch: _Sampled | _Weighted, found: _Sums) -> None:
            nonlocal sums, done
            if sums is None:
                self._check(found)
                sums = found.map(lambda each: np.zeros((bins, *np.shape(each))))
            for total, part in zip(sums.arrays(), found.arrays(), strict=True):
                total[batch.bin] += part
            done += batch.size

        def between() -> None:
            if progress is not None:
                progress(done / points)

        workers, job = self._workers, self._job
        is_long = points * self._seconds > _WORTH_SHARING
        with one_blas_thread():
            if is_long and workers.executor is not None:
                size = 2 * sum(np.asarray(each).nbytes for each in job.arguments)
                on_executor(job.remotely, batches, consume, workers, between, size + 1)
            else:
                threads = workers.threads if is_long else 1
                on_threads(job, batches, consume, threads, between, runs_user_code=True)
        assert sums is not None
        return sums

    def _check(self, found: _Sums) -> None:
        shapes = [np.shape(each) for each in found.adjoints]
        expected = [np.shape(each) for each in self._job.arguments]
        if shapes and (shapes != expected or np.size(found.value) != 1):
            raise TapeError(
                f"The pricer returned a value of shape {np.shape(found.value)} and adjoints of "
                f"shapes {shapes}. It needs one value, and the arguments' shapes, {expected}."
            )

    def _recorded(self, means: _Sums) -> tuple[Any, ...]:
        value = means.value
        if any(isinstance(each, Active) for each in self._arguments):
            function = getattr(self._job.pricer, "func", self._job.pricer)  # of a partial
            title = getattr(function, "__name__", type(function).__name__)
            adjoints = Adjoints(means.adjoints)
            value = computed(EXPECTATION, value, self._arguments, title=title, adjoints=adjoints)
        return value, *means.others
