"""What the jumps add to each Greek, summed in the bins of a run."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core.errors import TapeError
from ..._core.operands import Floats, stored_form
from ..._core.recording import Site
from ..._replay.callback import ON_REPLAY
from ..._replay.program import FailedOnPath, Normals
from ..blas import one_blas_thread
from ..job import PathWorkers, Span, run_tasks
from ..sampler import Sampler
from ..setup import Shared
from .programs import Built, SearchPrograms
from .search import Flags, Integers, Ready, Search, Trust, angles, parameter_adjoints, uniforms
from .switches import site_key, sites_of
from .tuning import FIRST_ARCS, WIDEST_SPACING, Tuning, arcs_at_once, tuned

_OWN_STREAM = 0x2545F4914F6CDD1D  # it makes the arcs independent of the run's own paths
# Later arcs have closer points, so that what they miss falls faster than the error does.
_PATHS_TO_NARROW, _NARROWING = 200_000, -0.25
_NUDGE = 1e-8  # the most that a parameter moves, as a share of itself; see `Search`
_MOST_BRIEF, _FEWEST_BRIEF = 0.5, 4
_JUMPS_WANTED, _LEAST_VARIANCE_SEEN = 400, 0.1
_FEWEST_JUMPS, _ARCS_TO_JUDGE = 40, 2000  # fewer jumps on this many arcs make a poor estimate
_ARCS_FOR_SPEEDS, _MOST_FOR_SPEEDS = 512, 400


class _Found(NamedTuple):
    adjoints: list[tuple[Integers, Floats]]  # each as `parameter_adjoints` returns them
    counts: Floats  # by site: jumps, the brief ones among them, and those that are not finite
    moments: Floats  # the sums of |x| and of x², for each output's change x from arc to arc


@dataclass(frozen=True)
class _Job:
    """All that a worker needs to search the arcs of a span."""

    search: Search
    weigh: Ready
    nudged_weigh: Ready
    tuning: Tuning
    bins: int
    site_numbers: Integers
    is_counted: Flags  # by site

    def __call__(self, span: Span, is_cancelled: Callable[[], object] = bool) -> _Found | None:
        numbers, normals = self._numbers(span), self.search.normals
        if not len(numbers):
            return None
        spacings = self.tuning.spacing * (1 + numbers / _PATHS_TO_NARROW) ** _NARROWING
        trust = self.tuning.trust(self.site_numbers)
        found = self.search.crossings(numbers, spacings, trust, is_cancelled)
        sites, is_finite = self.site_numbers[found.causes], np.isfinite(found.jumps)
        weights = found.weights * (self.tuning.stride / angles(spacings))[found.arcs]
        seeds = np.where(is_finite & self.is_counted[sites], found.jumps * weights, 0.0)
        jumps = (seeds != 0).any(axis=0)
        flags = jumps, jumps & found.is_brief, ~is_finite.all(axis=0)
        counts = np.array([np.bincount(sites, x, len(self.is_counted)) for x in flags], float)
        bins = (numbers % self.bins)[found.arcs]
        adjoints = [
            parameter_adjoints(weigh, normals, numbers, found, seeds * chosen, bins, is_cancelled)
            for weigh, chosen in (
                (self.weigh, ~found.is_nudged),
                (self.nudged_weigh, found.is_nudged),
            )
            if (chosen & jumps).any()
        ]
        changes = np.abs(np.diff(found.starts))
        return _Found(adjoints, counts, np.sum([changes, changes**2], axis=2))

    def remotely(self, span: Span) -> _Found | None:
        with one_blas_thread(), np.errstate(all="ignore"):
            return self(span)

    def _numbers(self, span: Span) -> Integers:
        """The paths that get an arc, bin by bin. A random start gives each the same chance."""
        bins, stride = np.arange(span.bins.start, span.bins.stop), self.tuning.stride
        starts = (uniforms(~self.search.normals.key, bins) * stride).astype(np.int64)
        first, stop = span.first // self.bins, -(-span.stop // self.bins)
        points = starts[:, None] + np.arange(first - first % stride, stop, stride)
        numbers = (points * self.bins + bins[:, None]).ravel()
        return numbers[(numbers >= span.first) & (numbers < span.stop)]


class JumpTerm:
    """The search for one run's inputs. `doubts` has the sites that it could not deal with."""

    def __init__(
        self, programs: SearchPrograms, shared: Shared, sampler: Sampler, shape: tuple[int, int]
    ) -> None:
        self._programs, self._shared, self._sampler = programs, shared, sampler
        self._shape = shape  # entries of the outputs, and of the inputs
        key = (sampler.seed ^ _OWN_STREAM) % 2**64
        self._normals = Normals(key - 2**64 * (key >= 2**63), 1, None)
        self._counts: Floats | float = 0.0
        self._moments: Floats | float = 0.0
        self._arcs = 0.0
        self._failure: str | None = None
        self._searches: dict[frozenset[Hashable], Search] = {}
        self.tuning: Tuning | None = None

    def tune(self, paths: int, path_cost: float, is_repeated: bool) -> None:
        with self._giving_up():
            for built in (self._programs.screen, self._programs.narrow):
                built.program.expect(FIRST_ARCS, is_repeated)
            self.tuning = tuned(self._programs, self._search_without, paths, path_cost)

    def densify(self, variances: Floats | float = 0.0) -> bool:
        """Give more paths an arc if the search saw too little, and say whether it did so.

        A few jumps cannot show their own error. And if the arcs saw little of the outputs'
        `variances` over all the paths, they have missed a rare event that matters.
        """
        if self.tuning is None or self.tuning.stride == 1 or self._failure is not None:
            return False
        found = np.sum(np.atleast_2d(self._counts)[0])
        sizes, squares = np.broadcast_to(self._moments, (2, self._shape[0]))
        is_missed = np.any(squares < 2 * self._arcs * _LEAST_VARIANCE_SEEN * variances)
        # The ratio of these two is about the number of arcs on which an output is unusual.
        if is_missed or (not found and np.any(sizes**2 < _FEWEST_JUMPS * squares)):
            stride = 1
        elif 0 < found < _JUMPS_WANTED / 2:
            stride = max(int(self.tuning.stride * found / _JUMPS_WANTED), 1)
        else:
            return False
        # Visits to a remote surface are short, so the points must be closer too.
        self.tuning = self.tuning._replace(stride=stride, spacing=self.tuning.spacing / 2)
        self._counts = self._moments = self._arcs = 0.0
        return True

    def follow(self, other: JumpTerm) -> None:
        """Take the settings of a search on nearby inputs, so that both have the same arcs."""
        self.tuning = other.tuning
        if other.tuning is not None and other._programs is not self._programs:
            # Python took another branch, so what the pilot learnt of each site does not carry over.
            self.tuning = other.tuning._replace(trusted=np.zeros((2, 1), dtype=bool))

    def sums(self, span: Span, workers: PathWorkers, sites: Flags | None = None) -> Floats:
        """As outputs × inputs × bins: of all the jumps, or of those at the flagged sites."""
        greeks = np.zeros((*self._shape, len(span.bins)))
        if self.tuning is None or self._failure is not None:
            return greeks

        def consume(_: Span, found: _Found | None) -> None:
            if found is not None:
                for (entries, bins), totals in found.adjoints:
                    greeks[entries, :, bins - span.bins.start] += self._swept(totals).T
                self._counts = self._counts + found.counts * (sites is None)
                self._moments = self._moments + found.moments * (sites is None)

        with self._giving_up():
            job = self._job(self.tuning, sites)
            programs = job.search.screen.program, job.search.narrow.program, job.weigh.program
            stride = self.tuning.stride
            arcs = (span.stop - span.first) * len(span.bins) / self._sampler.bins / stride
            self._arcs += arcs * (sites is None)
            for program in programs:
                program.expect(arcs, workers.is_repeated)
            self._programs.weigh[1].expect(len(span.bins), workers.is_repeated)
            most = arcs_at_once(self._shape[0] * (1 + job.weigh.program.total_count // 1000))
            # A path's share of the cost, raised where need be to keep a task's memory small.
            cost = max(self.tuning.cost, 3e8 / most) / stride
            size = 4 * sum(x.pool.nbytes for x in (job.search.screen, job.search.narrow, job.weigh))
            run_tasks(
                *(job, job.remotely, consume, programs, cost, size),
                *(self._sampler, span, workers),
                is_serial=bool(self._programs.weigh[1].callbacks),
            )
            return greeks
        return np.zeros_like(greeks)

    def speeds(self) -> Floats | None:
        """For each entry of the inputs, how far a unit of it moves the fastest site's surface.

        That is in standard deviations of the normals. It is None if no crossing was seen.
        """
        with self._giving_up():
            search, numbers = self._search_without(frozenset()), np.arange(_ARCS_FOR_SPEEDS)
            spacing = self.tuning.spacing if self.tuning else WIDEST_SPACING
            always = np.ones(len(self._programs.site_numbers), dtype=bool)
            found = search.crossings(numbers, np.full(len(numbers), spacing), Trust(always, always))
            sites = self._programs.site_numbers[found.causes]
            seeds = np.zeros((1, len(sites)))
            for site in np.unique(sites):
                few = max(_MOST_FOR_SPEEDS // len(self._programs.sites), 8)
                seeds[0, np.flatnonzero(sites == site)[:few]] = math.sqrt(2 / math.pi)
            weigh = self._ready(self._programs.weigh[0], frozenset(), self._shared)
            each = np.arange(len(sites))
            (_, chosen), totals = parameter_adjoints(
                weigh, self._normals, numbers, found, seeds, each
            )
            squares = np.nan_to_num(self._swept(totals)) ** 2
            means = [squares[:, sites[chosen] == site].mean(axis=1) for site in np.unique(sites)]
            return np.sqrt(np.max(means, axis=0)) if means else None
        return None

    @property
    def jumping(self) -> list[tuple[int, Site]]:
        """The sites at which a jump was found, with their numbers."""
        counts = np.atleast_2d(self._counts)[0]
        return [(at, self._programs.sites[at]) for at in np.flatnonzero(counts).tolist()]

    @property
    def doubts(self) -> Iterator[tuple[list[Site], str]]:
        """Sites whose jumps are missing from the Greeks, or may be, each with the reason."""
        if self._failure is not None:
            yield list(sites_of(self._programs.switches)), self._failure
        elif isinstance(self._counts, np.ndarray):
            jumps, brief, not_finite = self._counts
            too_close = (brief >= _FEWEST_BRIEF) & (brief > _MOST_BRIEF * jumps)
            is_rare = jumps.sum() < _FEWEST_JUMPS and self._arcs >= _ARCS_TO_JUDGE
            for flags, reason in (
                (too_close, "its jumps lie too close together for all to be found"),
                (is_rare & (jumps > 0), "its jumps are too rare for this many paths to measure"),
                (not_finite > 0, "it is NaN or infinite beside some of its jumps"),
            ):
                if flags.any():
                    yield [self._programs.sites[at] for at in np.flatnonzero(flags)], reason

    @contextmanager
    def _giving_up(self) -> Iterator[None]:
        """The run's own results are still good for a continuous payoff, so they are not lost."""
        try:
            with np.errstate(all="ignore"):
                yield
        except FailedOnPath as failure:
            cause = failure.cause[1] if failure.cause else "an index is out of range"
            self._failure = f"on a path that the search for its jumps tried, {cause.rstrip('.')}"
        except (TapeError, MemoryError) as error:
            self._failure = f"its jumps cannot be searched for: {str(error).rstrip('.')}"
        except (ArithmeticError, LookupError, ValueError) as error:
            if ON_REPLAY not in getattr(error, "__notes__", ()):
                raise
            self._failure = f"a path that the search for its jumps tried raised {error!r}"

    def _ready(self, built: Built, continuous: frozenset[Hashable], shared: Shared) -> Ready:
        programs = self._programs
        is_open = np.array([site_key(site) not in continuous for site in programs.sites])
        weights = _key_weights(len(programs.site_numbers)) * is_open[programs.site_numbers]
        return Ready(built.program, built.pool.fill(shared | {built.key_weights: weights}))

    def _search_without(self, continuous: frozenset[Hashable]) -> Search:
        if continuous not in self._searches:
            both, search = (self._programs.screen, self._programs.narrow), None
            for shared in (self._nudged, self._shared):
                screen, narrow = (self._ready(each, continuous, shared) for each in both)
                search = self._searches[continuous] = Search(screen, narrow, self._normals, search)
        return self._searches[continuous]

    def _job(self, tuning: Tuning, sites: Flags | None) -> _Job:
        programs, search = self._programs, self._search_without(tuning.continuous)
        weigh, nudged = (
            self._ready(programs.weigh[0], tuning.continuous, shared)
            for shared in (self._shared, self._nudged)
        )
        counted = np.ones(len(programs.sites), dtype=bool) if sites is None else sites
        bins = self._sampler.bins
        return _Job(search, weigh, nudged, tuning, bins, programs.site_numbers, counted)

    @functools.cached_property
    def _nudged(self) -> Shared:
        moved, start = dict(self._shared), 0
        for at in self._programs.parameters:
            value = np.asarray(moved[at])
            shares = _nudges(start, start := start + value.size).reshape(value.shape)
            moved[at] = stored_form(np.where(value == 0, shares, value * (1 + shares)))
        return moved

    @functools.cached_property
    def _setup_pool(self) -> Floats:
        return self._programs.weigh[2].fill(self._shared)

    def _swept(self, totals: Floats) -> Floats:
        """From rows of the parameters' adjoints, columns of the inputs'."""
        found = np.empty((self._shape[1], len(totals)))
        self._programs.weigh[1].map(self._setup_pool, totals.T, found)
        return found


@functools.lru_cache(maxsize=64)
def _nudges(start: int, stop: int) -> Floats:
    """Positive, so that a parameter at zero stays in its domain."""
    return _NUDGE * (0.1 + 0.9 * uniforms(1, np.arange(start, stop)))


@functools.lru_cache(maxsize=16)
def _key_weights(count: int) -> Floats:
    """Whole numbers, so that a key is exact, in whatever order it is added up."""
    return np.floor((1 + uniforms(0, np.arange(count) + 1)) * 2**24)
