"""Second derivatives, as the Greeks of a Greek.

A payoff's slope in one input is itself a payoff, which jumps where the first has a kink. So its
Greeks, jumps included, are the gammas of a continuous payoff, with no bump.

Where the payoff itself jumps, the slope is not the whole Greek. The gammas are then central
differences of the Greeks, on the same paths and arcs.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._core import trees
from .._core.errors import TapeError
from .._core.operands import Floats
from .._core.recording import Site, describe
from .._estimate import Estimate
from .._numpy.records import as_argument
from .._transforms import jvp
from .binning import estimates
from .job import PathWorkers, Span, is_by_path
from .jumps.switches import every_node, is_users_stop
from .methods import Values, method_for
from .recordings import Recordings
from .trace import Model, chosen

# A bump moves a kink or a jump by this many standard deviations, and the input by this share of
# itself at most. Both shrink on longer runs, so that the bias stays small beside the error.
_MOVE, _LARGEST_SHARE, _USUAL_PATHS, _SHRINKING = 0.055, 0.04, 100_000, -0.2
_BLIND_SHARE, _BLIND_BUMP = 1e-3, 1e-5  # where nothing shows how far a bump may go
_MOST_HALVINGS = 8  # of a bump that leaves the inputs' domain


def named_inputs(model: Model, gammas_of: str | Sequence[str]) -> dict[str, Any]:
    """For each key, the position of its input among the flattened ones; or a dict of those."""
    keys = [gammas_of] if isinstance(gammas_of, str) else list(gammas_of)
    numbers = trees.rebuild(model.layout, range(len(model.inputs)))
    known = numbers if isinstance(numbers, dict) else {}
    if not keys or not all(key in known for key in keys):
        found = list(known) or "not in a dict"
        raise ValueError(f"gammas_of={gammas_of!r} must name inputs, which are {found}.")
    return {key: known[key] for key in keys}


class Gammas:
    """`recordings` keeps those of the slopes, by input, for a Simulation's later runs."""

    def __init__(
        self,
        method: Values,
        named: dict[str, Any],
        workers: PathWorkers,
        recordings: dict[object, Recordings],
    ) -> None:
        self._method, self.named, self._recordings = method, named, recordings
        self._workers = PathWorkers(workers.threads, workers.executor)
        self._workers.is_repeated = workers.is_repeated
        self.doubts: list[tuple[list[Site], str]] = []

    def in_input(self, number: int, paths: int) -> Estimate:
        """A row for each entry of the outputs and of this input, and a column for each Greek."""
        method = self._method
        entries = range(method.model.inputs[number].size)
        first = self._slope(number, 0, paths) if entries else None
        if first is not None and not self._may_jump:
            slopes = [first, *(self._slope(number, at, paths) for at in entries[1:])]
            terms = [[(each, 1.0)] for each in slopes if each is not None]
        else:
            self._refuse_stops(number)
            bumps = self._bumps(number, paths, first)
            terms = [self._difference(number, at, bumps[at]) for at in entries]

        def sums(span: Span, workers: PathWorkers) -> tuple[Floats, Floats]:
            found = np.zeros((method.seed_count, len(entries), method.input_count, len(span.bins)))
            for entry, runs in enumerate(terms):
                for run, weight in runs:
                    greeks = run.all_sums(span, workers)[1]
                    assert greeks is not None
                    found[:, entry] += weight * greeks[:, : method.input_count]
            rows = method.seed_count * len(entries)
            return np.zeros((0, len(span.bins))), found.reshape(rows, *found.shape[2:])

        _, gammas = estimates(method, self._workers, paths, sums)
        runs = (run for each in terms for run, _ in each)
        self.doubts += [doubt for run in runs if run.jumps for doubt in run.jumps.doubts]
        assert gammas is not None
        return gammas

    @property
    def _may_jump(self) -> bool:
        jumps = self._method.jumps
        return jumps is not None and (jumps.tuning is not None or any(jumps.doubts))

    @functools.cached_property
    def _has_true_slopes(self) -> bool:
        """Not if a stop may hide a kink, or a checkpoint's adjoint may differ from its body's."""
        recording = self._method.trace.recording
        on_path = recording.descendants([self._method.trace.z])
        if any(map(is_users_stop, every_node(recording.nodes[at] for at in on_path))):
            return False
        return all(
            node.operation.pure
            and (node.params.get("adjoint") is None or node.params.get("tangent") is not None)
            for node in every_node(recording.nodes)
            if node.operation.differentiable and "title" in node.params
        )

    def _slope(self, number: int, entry: int, paths: int) -> Values | None:
        """The run of the payoff's slope in one entry, or None if that cannot be trusted."""
        method = self._method
        model, sampler = method.model, method.sampler
        if not self._has_true_slopes:
            return None
        direction = np.eye(1, model.inputs[number].size, entry).reshape(model.inputs[number].shape)
        # What has no Greek rides along as "fixed", so that a change to it is recorded again.
        slope = Model(
            *(_slope_payoff(model, number), None, {"inputs": model.layout, "direction": None}),
            *([*model.names, "direction"], [*model.inputs, direction], None),
            {"inputs": ..., "direction": ..., "fixed": model.skeleton},
        )
        kept = self._recordings.setdefault((number, repr(model.greeks_of)), Recordings(True))
        try:
            found = method_for("adjoint", slope, sampler, kept, is_by_path(sampler, paths))
        except TapeError:  # it has no second derivative on a tape
            return None
        if found.trace.recording.no_derivatives:
            return None
        found.include_jumps(paths, self._workers.is_repeated)
        return found

    def _bumps(self, number: int, paths: int, slope: Values | None) -> Floats:
        inputs, scale = self._method.model.inputs, min((paths / _USUAL_PATHS) ** _SHRINKING, 2.0)
        sizes = np.abs(inputs[number]).ravel()
        blind = np.where(sizes > 0, _BLIND_SHARE * sizes, _BLIND_BUMP)
        # The slope's switches are the payoff's kinks.
        searches = (run.jumps for run in (self._method, slope) if run and run.jumps)
        known = [speeds for each in searches if (speeds := each.speeds()) is not None]
        if not known:
            return blind
        speeds = np.max([each[: self._method.input_count] for each in known], axis=0)
        speeds = speeds[sum(each.size for each in inputs[:number]) :][: len(sizes)]
        with np.errstate(divide="ignore"):
            bumps = np.minimum(_MOVE / speeds, np.where(sizes > 0, _LARGEST_SHARE * sizes, np.inf))
        return np.where(speeds > 0, scale * bumps, blind)

    def _difference(self, number: int, entry: int, bump: float) -> list[tuple[Values, float]]:
        """The two bumped runs, with their weights. A bump that leaves the domain shrinks."""
        for halvings in itertools.count():
            try:
                runs = [self._bumped(number, entry, each) for each in (bump, -bump)]
                if halvings == _MOST_HALVINGS or all(map(self._is_finite, runs)):
                    break
            except (ArithmeticError, ValueError):  # as where a correlation passes 1
                if halvings == _MOST_HALVINGS:
                    raise
            bump /= 2
        return list(zip(runs, (0.5 / bump, -0.5 / bump), strict=True))

    def _is_finite(self, run: Values) -> bool:
        """On its first few paths."""
        span = Span(range(1), 0, 64 * run.sampler.bins)
        return bool(np.isfinite(run.totals(span, PathWorkers(1))).all())

    def _bumped(self, number: int, entry: int, bump: float) -> Values:
        method = self._method
        inputs = method.model.inputs.copy()
        inputs[number] = inputs[number].copy()
        inputs[number].flat[entry] += bump
        moved = method.on_inputs(inputs)
        if method.jumps is not None and moved.stages.search.switches:
            moved.jumps = moved.jump_term()
            moved.jumps.tuning = method.jumps.tuning
        return moved

    def _refuse_stops(self, number: int) -> None:
        """A bump would move what the user has held fixed."""
        trace = self._method.trace
        recording, name = trace.recording, self._method.model.names[number]
        moved = recording.descendants([trace.inputs[number]]) - recording.descendants([trace.z])
        for node in filter(is_users_stop, every_node(recording.nodes[at] for at in sorted(moved))):
            raise TapeError(
                f"The gammas of this payoff need a bump of {name}, which would also move what "
                f"stop_gradient holds fixed at {describe(node.site)}. "
                "Make that an input of its own."
            )


def _slope_payoff(model: Model, number: int) -> Callable[[Any, Any], Any]:
    """It takes the model's inputs and a direction in one of them."""

    def slope(given: dict[str, Any], z: Any) -> Any:
        inputs, direction = given["inputs"], given["direction"]
        flat = trees.leaves(inputs)

        def payoff(x: Any) -> Any:
            moved = trees.rebuild(inputs, [*flat[:number], x, *flat[number + 1 :]])
            moved = as_argument(given["fixed"], moved)
            prepared = moved if model.prepare is None else model.prepare(moved)
            return chosen(model.payoff(prepared, z), model.greeks_of)

        return jvp(payoff, (flat[number],), (direction,))[1]

    return slope
