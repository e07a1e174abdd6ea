"""`Run`: what a simulation returns."""

from __future__ import annotations

import functools
import operator
from typing import Any

import numpy as np

from .._core import trees
from .._core.active import position_of, wrap
from .._core.errors import TapeError
from .._estimate import Estimate, part_of
from .._numpy.records import as_greeks
from .._tape import Tape
from .blas import one_blas_thread
from .job import PathWorkers, Span
from .methods import Values
from .records import estimates

_MOST_TOTALS_AT_ONCE = 4_000_000


class Run:
    """The results of `tape.simulate`.

    value: an Estimate of the payoff's mean, or a dict or tuple of them if it returns several.
    greeks: an Estimate for each input, by name, with the output's axes first; for several
        outputs, `greeks[output][input]`. Empty with `greeks=None`.
    paths, bins: the numbers used.
    stopped_by: "paths", "target_error", "time_limit", or "nonfinite" if a NaN rules out a target.
    """

    def __init__(
        self, method: Values, values: Estimate, greeks: Estimate | None, paths: int
    ) -> None:
        self._method, trace = method, method.trace
        self.paths, self.bins, self.stopped_by = paths, method.sampler.bins, "paths"
        self._is_finite = all(np.isfinite(x.mean).all() for x in (values, greeks) if x is not None)
        outputs = _runs(trace.result)
        self.value: Any = trees.rebuild(
            trace.result, (part_of(values, (rows,), shape) for rows, shape in outputs)
        )
        self.greeks: Any = {}
        if greeks is not None:
            inputs, by_output = _runs(method.model.inputs), []
            for rows, shape in _runs(trace.differentiated):
                parts = (part_of(greeks, (rows, columns), shape + own) for columns, own in inputs)
                found = trees.rebuild(method.model.layout, parts)
                by_output.append(as_greeks(method.model.skeleton, found))
            self.greeks = trees.rebuild(trace.differentiated, by_output)

    def __getstate__(self) -> dict[str, Any]:
        """A pickled run keeps its Estimates, but not the user's code or the tape made from it."""
        return {key: each for key, each in vars(self).items() if key not in ("_method", "tape")}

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
        for title, tree in (("value", self.value), ("greeks", estimates(self.greeks))):
            for label, estimate in zip(trees.labels(tree, title), trees.leaves(tree), strict=True):
                text = str(estimate) if estimate.shape == () else "\n" + str(estimate)
                lines.append(f"{label}: " + text.replace("\n", "\n    "))
        return "\n".join(lines)


def _runs(tree: Any) -> list[tuple[slice, tuple[int, ...]]]:
    return trees.end_to_end(array.shape for array in trees.leaves(tree))
