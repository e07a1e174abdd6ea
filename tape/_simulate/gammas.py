"""Second derivatives, as the Greeks of a Greek.

A payoff's slope in one input is itself a payoff, which jumps where the first has a kink. So its
Greeks, jumps included, are the gammas of a continuous payoff, with no bump.

Where the payoff itself jumps, the slope is not the whole Greek. The gammas are then central
differences of the Greeks, on the same paths and arcs. Those are right only if the Greeks are
nearly straight across the bump, so a bump over which they bend is made smaller.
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
from .._estimate import Estimate, part_of
from .._numpy.records import as_argument
from .._transforms import jvp
from .binning import estimates
from .job import PathWorkers, Span, is_by_path
from .jumps.switches import every_node, is_users_stop
from .jumps.term import JumpTerm
from .methods import Values, method_for
from .recordings import Recordings
from .trace import Model, chosen

# A bump moves a kink or a jump by this many standard deviations, and the input by this share of
# itself at most. Both shrink on longer runs, so that the bias stays small beside the error.
_MOVE, _LARGEST_SHARE, _USUAL_PATHS, _SHRINKING = 0.055, 0.04, 100_000, -0.2
_BLIND_SHARE, _BLIND_BUMP = 1e-3, 1e-5  # where nothing shows how far a bump may go
# A far shorter move than this takes too few crossings onto or off the arcs for their error to show.
_LEAST_MOVE = 0.015
_MOST_HALVINGS = 8  # of a bump that leaves the inputs' domain
# The Greeks bend if their second difference surely exceeds these shares of their first difference
# and of themselves. Below that, the bias of a central difference is under about 1%.
_BEND_IN_SLOPE, _BEND_IN_LEVEL, _SURELY = 0.1, 1e-3, 1 - 1e-6
_MOST_TRIES, _RETREAT = 5, 3.0

Terms = list[tuple[Values, list[float]]]  # runs, each with its weight in every sum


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
        self.unsettled: list[str] = []  # the inputs for which no bump would do

    def in_input(self, number: int, paths: int, greeks: Estimate) -> Estimate:
        """A row for each entry of the outputs and of this input, and a column for each Greek."""
        entries = range(self._method.model.inputs[number].size)
        first = self._slope(number, 0, paths) if entries else None
        opened = None if self._may_jump or not entries else self._opened_jumps(number, paths)
        if first is not None and not self._may_jump and opened is None:
            slopes = [first, *(self._slope(number, at, paths) for at in entries[1:])]
            terms = [[(each, [1.0])] for each in slopes if each is not None]
            (gammas,) = self._combined(terms, 1, paths)
            if sum(each.jumps.densify() for each in slopes if each and each.jumps):
                (gammas,) = self._combined(terms, 1, paths)
            # A slope can be infinite at a kink, as that of sqrt(maximum(v, 0)) is.
            if not _doubts(terms):
                return gammas
        self._refuse_stops(number)
        return self._by_differences(number, paths, greeks, first, opened or self._method.jumps)

    def _combined(self, terms: list[Terms], count: int, paths: int) -> list[Estimate]:
        """`count` weighted sums of the runs' Greeks, each laid out as `in_input` says."""
        method = self._method
        rows = method.seed_count * len(terms)

        def sums(span: Span, workers: PathWorkers) -> tuple[Floats, Floats]:
            columns = method.input_count, len(span.bins)
            found = np.zeros((count, method.seed_count, len(terms), *columns))
            for entry, runs in enumerate(terms):
                for run, weights in runs:
                    greeks = run.all_sums(span, workers)[1]
                    assert greeks is not None
                    found[:, :, entry] += np.multiply.outer(weights, greeks[:, : columns[0]])
            return np.zeros((0, len(span.bins))), found.reshape(count * rows, *columns)

        _, whole = estimates(method, self._workers, paths, sums)
        assert whole is not None
        parts = (slice(at * rows, (at + 1) * rows) for at in range(count))
        return [part_of(whole, (part,), (rows, method.input_count)) for part in parts]

    def _by_differences(
        self,
        number: int,
        paths: int,
        greeks: Estimate,
        slope: Values | None,
        jumps: JumpTerm | None,
    ) -> Estimate:
        method = self._method
        sizes = np.abs(method.model.inputs[number]).ravel()
        speeds = self._speeds(number, slope)
        bumps, shape = _first_bumps(sizes, speeds, paths), (method.seed_count, len(sizes), -1)
        centre = greeks[np.repeat(np.arange(method.seed_count), len(sizes))]
        for _ in range(_MOST_TRIES):
            terms = [self._difference(number, at, bumps, jumps) for at in range(len(sizes))]
            gammas, middle = self._combined(terms, 2, paths)
            if not gammas.mean.size:
                return gammas
            low, high = (middle - centre).interval(_SURELY)
            bend, steep, level, errors = (
                np.abs(np.reshape(each, shape))
                for each in (2 * np.clip(0, low, high), gammas.mean, centre.mean, gammas.stderr)
            )
            change = 2 * bumps[:, None] * steep
            allowed = _BEND_IN_SLOPE * change + _BEND_IN_LEVEL * level
            # A Greek that is zero but for rounding may bend as it likes.
            allowed += 1e-9 * (level + change).max(axis=-1, keepdims=True)
            is_bent = (bend > allowed).any(axis=(0, 2))
            # A move that is too short misses a term of about the Greek times the surface's speed.
            is_short = bumps * speeds < _LEAST_MOVE * min(_USUAL_PATHS / paths, 1) / 30
            is_blind = is_short[:, None] & (speeds[:, None] * level > 0.01 * steep + 4 * errors)
            if not is_bent.any():
                break
            bumps = np.where(is_bent, _smaller(bumps, sizes, _RETREAT), bumps)
        self.doubts += _doubts(terms)
        if is_bent.any() or is_blind.any():
            self.unsettled.append(method.model.names[number])
        return gammas

    def _opened_jumps(self, number: int, paths: int) -> JumpTerm | None:
        """The search of a payoff that is continuous only for this very value of the input.

        A gap option whose trigger equals its strike is one, and its gammas include the jump.
        """
        method = self._method
        if method.jumps is None:
            return None
        value = method.model.inputs[number]
        shares = np.linspace(1, 0.5, value.size).reshape(value.shape)
        try:
            moved = self._bumped(number, -_blind_bumps(np.abs(value)) * shares, None)
        except (ArithmeticError, ValueError):  # the input is at the edge of its domain
            return None
        moved.include_jumps(paths, self._workers.is_repeated)
        return moved.jumps if moved.jumps and moved.jumps.tuning else None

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

    def _speeds(self, number: int, slope: Values | None) -> Floats:
        """As `JumpTerm.speeds`, for this input. They are zero where no crossing shows them."""
        method, inputs = self._method, self._method.model.inputs
        # The slope's switches are the payoff's kinks.
        searches = (run.jumps for run in (method, slope) if run and run.jumps)
        known = [speeds for each in searches if (speeds := each.speeds()) is not None]
        every = [np.zeros(method.input_count), *(each[: method.input_count] for each in known)]
        start = sum(each.size for each in inputs[:number])
        return np.max(every, axis=0)[start : start + inputs[number].size]

    def _difference(self, number: int, entry: int, bumps: Floats, jumps: JumpTerm | None) -> Terms:
        """The two bumped runs, with their weights in a slope and in a mean.

        If the entry's bump leaves the inputs' domain, it is made smaller in `bumps`.
        """
        value = self._method.model.inputs[number]
        unit = np.eye(1, value.size, entry).reshape(value.shape)
        for halvings in itertools.count():
            bump = bumps[entry]
            try:
                up, down = (self._bumped(number, each * unit, jumps) for each in (bump, -bump))
                if halvings == _MOST_HALVINGS or (self._is_finite(up) and self._is_finite(down)):
                    break
            except (ArithmeticError, ValueError):  # as where a correlation passes 1
                if halvings == _MOST_HALVINGS:
                    raise
            size = abs(value.flat[entry])
            # Most often it has crossed zero, which halving would take too long to put right.
            bumps[entry] = size / 2 if 0 < size < bump else _smaller(bump, size, 2.0)
        return [(up, [0.5 / bump, 0.5]), (down, [-0.5 / bump, 0.5])]

    def _is_finite(self, run: Values) -> bool:
        """On its first few paths."""
        span = Span(range(1), 0, 64 * run.sampler.bins)
        return bool(np.isfinite(run.totals(span, PathWorkers(1))).all())

    def _bumped(self, number: int, change: Floats, jumps: JumpTerm | None) -> Values:
        """It searches the same arcs as `jumps`, if the payoff still has the same switches."""
        inputs = self._method.model.inputs.copy()
        inputs[number] = np.asarray(inputs[number] + change)
        moved = self._method.on_inputs(inputs)
        if jumps is not None and moved.stages.search.switches:
            moved.jumps = moved.jump_term()
            moved.jumps.follow(jumps)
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


def _doubts(terms: list[Terms]) -> list[tuple[list[Site], str]]:
    return [doubt for each in terms for run, _ in each if run.jumps for doubt in run.jumps.doubts]


def _blind_bumps(sizes: Floats) -> Floats:
    return np.where(sizes > 0, _BLIND_SHARE * sizes, _BLIND_BUMP)


def _first_bumps(sizes: Floats, speeds: Floats, paths: int) -> Floats:
    scale = min((paths / _USUAL_PATHS) ** _SHRINKING, 2.0)
    with np.errstate(divide="ignore"):
        most = np.where(sizes > 0, _LARGEST_SHARE * sizes, np.inf)
        bumps = np.clip(most, _LEAST_MOVE / speeds, _MOVE / speeds)
    # A speed that is mere rounding, as where the spot cancels out of a return, shows nothing.
    is_known = speeds * np.maximum(sizes, 1.0) > 1e-12
    return np.where(is_known, scale * bumps, _blind_bumps(sizes))


def _smaller(bumps: Any, sizes: Any, factor: float) -> Any:
    """A bump that is far beyond the input's own size shrinks faster."""
    usual = _LARGEST_SHARE * np.maximum(sizes, 1.0)
    return np.where(bumps > 25 * usual, np.sqrt(bumps * usual) / factor, bumps / factor)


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
