"""`Run`: what a simulation returns."""

from __future__ import annotations

import functools
import operator
from typing import Any

import numpy as np

from .._core import trees
from .._core.active import position_of, wrap
from .._core.errors import TapeError
from .._core.recording import describe
from .._estimate import Estimate, part_of
from .._numpy.records import as_greeks
from .._tape import Tape
from .binning import estimates
from .blas import one_blas_thread
from .gammas import Gammas
from .job import PathWorkers, Span
from .methods import Values
from .records import without_records

_MOST_TOTALS_AT_ONCE, _MOST_SAMPLES = 4_000_000, 100_000_000
_NOT_PICKLED = ("_method", "_gammas", "_all_greeks", "tape")


class Run:
    """The results of `tape.simulate`.

    value: an Estimate of the payoff's mean, or a dict or tuple of them if it returns several.
    greeks: an Estimate for each input, by name, with the output's axes first; for several
        outputs, `greeks[output][input]`. Empty with `greeks=None`.
    paths, bins: the numbers used.
    stopped_by: "paths", "target_error", "time_limit", or "nonfinite" if a NaN rules out a target.
    """

    _gammas: Gammas | None = None

    def __init__(
        self,
        method: Values,
        values: Estimate,
        greeks: Estimate | None,
        paths: int,
        gammas: Gammas | None = None,
    ) -> None:
        self._method, self._gammas, trace = method, gammas, method.trace
        self._all_values = values
        self._all_greeks: Any = greeks
        self.paths, self.bins, self.stopped_by = paths, method.sampler.bins, "paths"
        self._is_finite = all(np.isfinite(x.mean).all() for x in (values, greeks) if x is not None)
        outputs = _runs(trace.result)
        self.value: Any = trees.rebuild(
            trace.result, (part_of(values, (rows,), shape) for rows, shape in outputs)
        )
        self.greeks: Any = {} if greeks is None else self._by_output(greeks)

    def _by_input(self, greeks: Estimate, rows: slice, shape: tuple[int, ...]) -> Any:
        model = self._method.model
        parts = (part_of(greeks, (rows, run), shape + own) for run, own in _runs(model.inputs))
        return as_greeks(model.skeleton, trees.rebuild(model.layout, parts))

    def _by_output(self, greeks: Estimate) -> Any:
        outputs = self._method.trace.differentiated
        return trees.rebuild(outputs, (self._by_input(greeks, *run) for run in _runs(outputs)))

    @functools.cached_property
    def gammas(self) -> Any:
        """`gammas[a][b]` is the derivative of the Greek of `b` in `a`, for `a` in `gammas_of`.

        The output's axes come first, then those of `a` and of `b`. For several outputs, it is
        `gammas[output][a][b]`. Empty without `gammas_of`.
        """
        if (gammas := self._gammas) is None:
            return {}
        inputs, outputs = self._method.model.inputs, self._method.trace.differentiated
        found = {
            n: gammas.in_input(n, self.paths, self._all_greeks) for n in trees.leaves(gammas.named)
        }
        self._is_finite &= all(np.isfinite(each.mean).all() for each in found.values())

        def part(rows: slice, shape: tuple[int, ...], number: int) -> Any:
            size, axes = inputs[number].size, shape + inputs[number].shape
            return self._by_input(found[number], slice(rows.start * size, rows.stop * size), axes)

        parts = (functools.partial(part, *run) for run in _runs(outputs))
        return trees.rebuild(outputs, (trees.map_leaves(each, gammas.named) for each in parts))

    @functools.cached_property
    def jumps(self) -> dict[str, Any]:
        """For each source line at which the payoff jumps, its share of `greeks`, in their layout.

        What they leave of a Greek is its pathwise part. Each line's is searched for again.
        """
        method, lines = self._method, dict[str, list[int]]()
        for number, site in method.jumps.jumping if method.jumps else ():
            lines.setdefault(describe(site), []).append(number)
        found = {}
        with one_blas_thread():
            for line, sites in lines.items():
                _, greeks = estimates(method, PathWorkers(), self.paths, method.only_jumps(sites))
                assert greeks is not None
                found[line] = self._by_output(greeks)
        return found

    def samples(self) -> Any:
        """Every path's outputs, in the payoff's layout, with the paths on the first axis.

        They are computed again, and may come to 100 million numbers at most.
        """
        method, result = self._method, self._method.trace.result
        if self.paths * method.value_count > _MOST_SAMPLES:
            raise ValueError(
                f"samples() gives at most {_MOST_SAMPLES:,} numbers, but {self.paths:,} paths of "
                f"{method.value_count:,} come to more. Run fewer paths, or return fewer outputs."
            )
        with one_blas_thread():
            found = method.samples(self.paths)
        parts = (found[rows].T.reshape(self.paths, *shape) for rows, shape in _runs(result))
        return trees.rebuild(result, parts)

    def __getstate__(self) -> dict[str, Any]:
        """A pickled run keeps its Estimates, but not the user's code or the tape made from it."""
        return {key: each for key, each in vars(self).items() if key not in _NOT_PICKLED}

    @functools.cached_property
    def _method(self) -> Values:
        raise TapeError("A pickled or copied Run has no tape. Simulate again to inspect its paths.")

    @functools.cached_property
    def tape(self) -> Tape:
        """The recorded set-up and path (number 0), to inspect."""
        return self.path(0)

    def path(self, number: int, output: Any = None) -> Tape:
        """One path again on an ordinary tape, swept backward.

        The sweep is from the sum of the outputs that have Greeks, or from the one whose key or
        position is `output`.
        """
        if number is None:
            raise IndexError("There is no such path: first_bad_path() is None when none is bad.")
        if not 0 <= operator.index(number) < self.paths:
            raise IndexError(f"There is no path {number}: they run from 0 to {self.paths - 1}.")
        trace = self._method.trace
        keys: Any = trace.result if isinstance(trace.result, dict) else ()
        if isinstance(trace.result, tuple | list):
            keys = range(len(trace.result))
        if output is not None and output not in keys:
            raise KeyError(
                f"The payoff has no output {output!r}. It has {list(keys) or 'only one'}."
            )
        recording = self._method.on_path(int(number))
        tape = Tape._of(recording, f"On path {number} alone: ")
        if output is not None or self._method.has_greeks:
            chosen = trees.leaves(trace.differentiated if output is None else trace.result[output])
            outputs = [wrap(recording, position_of(each)) for each in chosen]
            inputs = [wrap(recording, position) for position in trace.inputs]
            tape.gradient(outputs, inputs, seed=[np.ones(each.shape) for each in outputs])
        return tape

    def first_bad_path(self) -> int | None:
        """The first path whose value or derivative is NaN or infinite, if any; see `path`."""
        method, workers = self._method, PathWorkers()
        group = max(_MOST_TOTALS_AT_ONCE // method.stages.total_count, 1)

        def has_bad(paths: int) -> bool:
            bins = range(min(self.bins, paths))
            spans = (Span(bins[at : at + group], 0, paths) for at in bins[::group])
            return any(not np.isfinite(method.totals(span, workers)).all() for span in spans)

        good, bad = 0, 1
        with one_blas_thread():
            while not has_bad(bad):
                if bad == self.paths:
                    return None
                good, bad = bad, min(4 * bad, self.paths)
            while bad - good > 1:
                middle = (good + bad) // 2
                good, bad = (good, middle) if has_bad(middle) else (middle, bad)
        return good

    def __repr__(self) -> str:
        lines = [f"Run of {self.paths:,} paths in {self.bins:,} bins, stopped by {self.stopped_by}"]
        for title in ("value", "greeks", "gammas"):
            tree = without_records(getattr(self, title))
            for label, estimate in zip(trees.labels(tree, title), trees.leaves(tree), strict=True):
                text = str(estimate) if estimate.shape == () else "\n" + str(estimate)
                lines.append(f"{label}: " + text.replace("\n", "\n    "))
        return "\n".join(lines)


def _runs(tree: Any) -> list[tuple[slice, tuple[int, ...]]]:
    return trees.end_to_end(array.shape for array in trees.leaves(tree))
