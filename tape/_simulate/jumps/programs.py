"""The native programs of the search. Each lane is one arc, whose number gives its normals.

A point of an arc is given by its *place* τ, the tangent of half its angle, which takes no sine.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._core import sweep
from ..._core.active import position_of, wrap
from ..._core.collector import collecting_rarely
from ..._core.operands import shape_of
from ..._core.operation import INPUT, leaf
from ..._core.recording import Node, Recording, Site
from ..._core.window import Window
from ..._numpy.ordering import ARGMAX, ARGMIN, ARGSORT
from ..._numpy.views import on_tape
from ..._replay.lowering import reference
from ..._replay.planning import program_of, program_of_columns
from ..._replay.pool import Pool
from ..._replay.program import Program
from ..._scan.evaluation import unevaluated
from ..._scan.loop import Values, record_loop
from .. import sweeps
from ..arranged import Arranged
from .replay import Watched, watched
from .switches import (
    Switches,
    every_node,
    find_switches,
    is_own_stop,
    is_stop,
    site_key,
    without_stops,
)

SEGMENTS = 10  # in an arc
HALVINGS = 8  # of a segment, in one pass
_LEAST_CHANCE = 0.2  # of going on with a half that holds a crossing
_SLACK = 8.0  # how much further from zero a gap may be than its slope explains


class Built(NamedTuple):
    program: Program
    pool: Pool
    key_weights: int  # the position of the node that a run must give; see `_Scope.key_of`


class SearchPrograms:
    """The switches of an arranged trace, and programs that are made when they are first needed."""

    def __init__(self, arranged: Arranged, slopes_matter: bool) -> None:
        nodes = arranged.recording.nodes
        self._on_path = arranged.on_path - {arranged.z}
        opened = slopes_matter and without_stops(nodes, self._on_path, is_own_stop)
        self._nodes = opened or nodes.copy()
        self._z, self._outputs = arranged.z, arranged.differentiated
        self._setup, self._inputs = arranged.setup, arranged.inputs
        self.parameters = arranged.parameters
        self.switches: Switches = find_switches(
            self._nodes, self.parameters, [self._z], self._outputs
        )
        if not self.switches:
            self._nodes = []
        self.sites: list[Site] = []  # each once; `screen` fills these in
        self.site_numbers = np.zeros(0, dtype=np.int64)  # for each outcome

    @functools.cached_property
    def rankings(self) -> set[Hashable]:
        """The keys of the sites that put values in order."""
        nodes = every_node(self._nodes)
        return {site_key(x.site) for x in nodes if x.operation in (ARGSORT, ARGMAX, ARGMIN)}

    def _watch(self, scope: _Scope, place: Any, nodes: Sequence[Node] | None = None) -> Watched:
        return self._watch_at(scope, scope.point(place), nodes)

    def _watch_at(self, scope: _Scope, z: Any, nodes: Sequence[Node] | None = None) -> Watched:
        def value_of(position: int) -> Any:
            return z if position == self._z else wrap(scope.recording, position)

        return watched(nodes or self._nodes, self.switches, self._on_path, value_of, self._outputs)

    def _look(self, scope: _Scope, place: Any) -> tuple[Any, Any]:
        """The key of the outcomes at a place, and all the outputs' entries."""
        seen = self._watch(scope, place)
        if not self.sites:
            sites = {site_key(site): site for site in seen.sites}
            numbers = {key: number for number, key in enumerate(sites)}
            self.site_numbers = np.array([numbers[site_key(site)] for site in seen.sites])
            self.sites = list(sites.values())
        outputs = np.concatenate([1.0 * np.reshape(each, -1) for each in seen.outputs])
        return scope.key_of(seen.outcomes), outputs

    def _built(self, record: Callable[[_Scope], tuple[Values, Values]]) -> Built:
        scope = _Scope(self._nodes, self._z)
        with Window(scope.recording), np.errstate(all="ignore"):
            results, totals = record(scope)
        program, pool = program_of_columns(
            scope.recording,
            scope.normals._node,
            scope.inputs,
            list(map(reference, results)),
            list(map(reference, totals)),
            given=[*self._setup, scope.key_weights],
        )
        return Built(program, pool, scope.key_weights)

    @functools.cached_property
    @collecting_rarely
    def screen(self) -> Built:
        """From the spacing of an arc's points and their centre, the key and outputs at each."""

        def record(scope: _Scope) -> tuple[Values, Values]:
            spacing, centre = scope.input(), scope.input()

            def visit(_: Values, row: Values) -> tuple[Values, Values, Values]:
                return [], [*self._look(scope, centre + row[0] * spacing)], []

            offsets = np.arange(SEGMENTS + 1.0) - SEGMENTS / 2
            return scope.loop(visit, [], [offsets], len(offsets))[1], []

        return self._built(record)

    @functools.cached_property
    @collecting_rarely
    def narrow(self) -> Built:
        """From a bracket, a far shorter one around one of its crossings; then what crosses there.

        Its rows are named at the top of `search`.
        """
        size = sweeps.size_of(_holding(self._nodes), self._outputs)

        def record(scope: _Scope) -> tuple[Values, Values]:
            first = [scope.input() for _ in range(6)] + [scope.input((size,)) for _ in range(2)]

            def halve(state: Values, _: Values) -> tuple[Values, Values, Values]:
                middle = (state[0] + state[1]) / 2
                return _halved(state, middle, *self._look(scope, middle)), [], []

            def at_end(_: Values, row: Values) -> tuple[Values, Values, Values]:
                return [], [*self._watch(scope, row[0])[1:3]], []

            state, _ = scope.loop(halve, first, [], HALVINGS)
            _, (outcomes, gaps) = scope.loop(at_end, [], [np.stack(state[:2])], 2)
            is_counted = wrap(scope.recording, scope.key_weights) != 0
            changed = (outcomes[0] != outcomes[1]) & is_counted
            cause = np.argmax(changed)
            # A gap such as max(x, 0) is flat on one side, so it is read where it is not zero.
            low, high = (np.abs(gaps[end][cause]) for end in (0, 1))
            place = np.where((low > 0) & ~((high > 0) & (high < low)), state[0], state[1])
            return [*state, np.sum(changed), cause, place], []

        return self._built(record)

    @functools.cached_property
    @collecting_rarely
    def weigh(self) -> tuple[Built, Program, Pool]:
        """From a crossing and its weighted jump, its share of the parameters' adjoints.

        With it come the set-up's backward sweep from the totals of those, and that sweep's pool.
        """
        parameters: list[int] = []

        def record(scope: _Scope) -> tuple[Values, Values]:
            recording = scope.recording
            place, width, cause, jump = (scope.input() for _ in range(4))
            z, cause = INPUT(scope.point(place)), cause.astype(int)
            gap = whole_gap = self._watch_at(scope, z).gaps[cause]
            # A stop hides an input's effect on the surface, but must not change its shape.
            if opened := without_stops(self._nodes, self._on_path, is_stop):
                whole_gap = self._watch_at(scope, z, opened).gaps[cause]
            seeds: list[tuple[int, Any]] = [(position_of(whole_gap), 1.0)]
            normal = sweep.backward(recording, seeds, [z._node], recorded=True)[z._node]
            normal = on_tape(np.zeros(z.shape) if normal is None else normal, z)
            slope = np.sum(normal * scope.velocity(place))
            # A gap that is still far from zero has itself jumped, at a comparison that is not a
            # switch. No input moves that surface, or the user has stopped it, so it adds nothing.
            is_cause = (np.abs(gap) <= _SLACK * np.abs(slope) * width) & (slope != 0)
            # Measured in slopes, the squares neither overflow nor underflow at any scale.
            length = slope * np.sqrt(np.sum((normal * (1.0 / slope)) ** 2))
            seed = np.where(is_cause, jump / length, 0.0)
            seeds = [(position_of(gap), seed)]
            found = sweep.backward(recording, seeds, self.parameters, recorded=True)
            parameters[:] = [at for at in self.parameters if found[at] is not None]
            return [], [found[at] for at in parameters]

        built, recording = self._built(record), _holding(self._nodes)
        with Window(recording), np.errstate(all="ignore"):
            swept = sweeps.adjoints(recording, parameters, self._inputs)
        return built, *program_of(recording, *swept, self._setup, in_lanes=True)


def _halved(state: Values, middle: Any, key: Any, outputs: Any) -> Values:
    """Go on with a half that holds a crossing. If both do, choose by chance, and weigh for that."""
    low, high, chance, weight, low_key, high_key, low_outputs, high_outputs = state
    before, after = (outputs - low_outputs) ** 2, (outputs - high_outputs) ** 2
    # A jump most likely lies in the half where the outputs change more.
    moves = (before + after > 0) & (before + after < np.inf)
    lean = np.sum(np.where(moves, (before - after) / (before + after), 0.0))
    odds = 0.5 + (0.5 - _LEAST_CHANCE) * lean / np.maximum(np.sum(moves), 1)
    odds = np.where(key == low_key, 0.0, np.where(key == high_key, 1.0, odds))
    is_lower = chance < odds
    taken = np.where(is_lower, odds, 1.0 - odds)

    def ends(lower: Any, new: Any, upper: Any) -> Values:
        return [np.where(is_lower, lower, new), np.where(is_lower, new, upper)]

    # What is left of the random number is uniform again, and serves the next choice.
    rest = np.minimum(np.where(is_lower, chance, chance - odds) / taken, 1.0 - 2.0**-53)
    return [
        *(*ends(low, middle, high), rest, weight / taken),
        *(*ends(low_key, key, high_key), *ends(low_outputs, outputs, high_outputs)),
    ]


def _holding(nodes: Sequence[Node]) -> Recording:
    recording = Recording(replayed=True)
    recording.nodes = list(nodes)
    return recording


class _Scope:
    """A copy of the trace, on which one program is recorded.

    Every place is recorded as zero, where an arc is on the trace's own path, so that no operation
    meets numbers that it would refuse.
    """

    def __init__(self, nodes: Sequence[Node], z: int) -> None:
        self.recording, self.inputs = _holding(nodes), list[int]()
        self.normals = leaf(self.recording, INPUT, np.stack([nodes[z].value] * 2))
        self.key_weights = leaf(self.recording, INPUT, 1.0)._node
        self._ends = self.normals[0], self.normals[1]
        self.input()  # the arc's number

    def input(self, shape: tuple[int, ...] = ()) -> Any:
        active = leaf(self.recording, INPUT, np.zeros(shape) if shape else 0.0)
        self.inputs.append(active._node)
        return active

    def point(self, place: Any) -> Any:
        scale = 1.0 / (1.0 + place * place)
        return self._ends[0] * ((1.0 - place * place) * scale) + self._ends[1] * (2 * place * scale)

    def velocity(self, place: Any) -> Any:
        scale = 2.0 / (1.0 + place * place) ** 2
        return self._ends[1] * ((1.0 - place * place) * scale) - self._ends[0] * (2 * place * scale)

    def key_of(self, outcomes: Any) -> Any:
        """One number that differs if any outcome does: their sum with random weights."""
        nodes = self.recording.nodes
        if shape_of(nodes[self.key_weights].value) != outcomes.shape:  # known only now
            nodes[self.key_weights] = nodes[self.key_weights]._replace(
                value=np.ones(outcomes.shape)
            )
        return np.sum(wrap(self.recording, self.key_weights) * outcomes)

    def loop(
        self, step: Callable[..., Any], carries: Values, xs: Values, length: int
    ) -> tuple[Values, Values]:
        return unevaluated(record_loop(step, carries, xs, self.recording, length, False))[:2]
