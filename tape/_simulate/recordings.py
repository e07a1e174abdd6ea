"""The recordings of one model, and the choice of one that holds for a run's inputs."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

from .._checkpoints.state import State
from .._core.body import frozen
from .records import key_of
from .sampler import Sampler
from .setup import Shared
from .stages import Stages, stages_for
from .trace import Model, Trace

_MOST_KEPT = 16


class Ready(NamedTuple):
    """A recording with its programs, and the set-up's values for one set of inputs."""

    trace: Trace
    stages: Stages
    shared: Shared
    is_replayed: bool  # the trace itself was made with other inputs


@dataclass
class _Kept:
    signature: Hashable
    trace: Trace
    stages: dict[Hashable, Stages] = field(default_factory=dict)

    def stages_for(self, greeks: str | None, by_path: bool) -> Stages:
        if (greeks, by_path) not in self.stages:
            self.stages[greeks, by_path] = stages_for(self.trace, greeks, by_path)
        return self.stages[greeks, by_path]


class Recordings:
    """As in `compile`, one is kept for each layout of the inputs and each set of branches taken."""

    def __init__(self, will_be_reused: bool) -> None:
        self.will_be_reused = will_be_reused
        self._kept: list[_Kept] = []

    def ready(self, model: Model, sampler: Sampler, greeks: str | None, by_path: bool) -> Ready:
        shapes = [each.shape for each in model.inputs]
        signature = frozen([model.layout, shapes, model.greeks_of]), key_of(model.skeleton)
        for kept in self._kept:
            if kept.signature == signature:
                stages = kept.stages_for(greeks, by_path)
                try:
                    shared = stages.shared.replayed(kept.trace, model.inputs)
                    if not stages.hold_for(shared):
                        continue
                except Exception:  # the user's code may catch it, or else will raise it itself
                    continue
                self._keep(kept)
                return Ready(kept.trace, stages, shared, True)
        kept = _Kept(signature, Trace(model, model.inputs, sampler.normals(0)))
        stages = kept.stages_for(greeks, by_path)
        if self.will_be_reused and _can_be_replayed(kept.trace, model):
            self._keep(kept)
        return Ready(kept.trace, stages, stages.shared.recorded(kept.trace), False)

    def _keep(self, latest: _Kept) -> None:
        others = [each for each in self._kept if each is not latest]
        self._kept = [latest, *others[: _MOST_KEPT - 1]]


def _can_be_replayed(trace: Trace, model: Model) -> bool:
    """False if the set-up may branch on an exception, or a checkpoint has hidden state."""
    if trace.recording.error is not None or trace.recording.hides_state:
        return False
    return not State([model.prepare, model.payoff], thorough=False).traps_floating_point
