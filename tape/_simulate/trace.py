"""The recording of `prepare` and of the payoff on one path."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checkpoints.call import all_agree
from .._checkpoints.source import traps_floating_point
from .._checkpoints.state import State
from .._core import trees
from .._core.active import Active, position_of
from .._core.errors import TapeError
from .._core.operands import stored_form
from .._core.operation import GUARD
from .._core.recording import Node, Recording, Site, describe
from .._core.window import Window
from .._numpy.labelled import labels_of, with_labels
from .._numpy.records import as_argument
from .._numpy.views import on_tape
from .jumps.switches import kinks_after
from .records import split_inputs

_INSTEAD = {
    "if": "a Python `if` (or and, or, while, max, min) depends on the path. "
    "Use np.where(condition, a, b), & and |, or np.maximum",
    "index": "an index or a plain array depends on the path. To look it up in a plain array, put "
    "that on the tape first: np.asarray(table, like=index)[index]. To choose, use np.where",
    "mask": "the shape of x[mask] depends on the path. Use np.where(mask, x, 0)",
    ".value": ".value depends on the path. To drop a derivative, use tape.stop_gradient(x)",
    "except": "a checkpoint catches an exception that depends on the path. Give it an adjoint, or "
    "test for the case with np.where",
}
_TRIAL_SHIFTS = (-2.5, -0.8, 0.8, 2.5)  # standard deviations of the normals' sum


@dataclass(frozen=True)
class Model:
    """What the user gave, with the inputs flattened and copied."""

    payoff: Callable[..., Any]
    prepare: Callable[..., Any] | None
    layout: Any
    names: list[str]
    inputs: list[Any]
    greeks_of: Any
    skeleton: Any  # of the dataclasses and named tuples among the inputs

    @classmethod
    def of(cls, payoff: Any, prepare: Any, inputs: Any, greeks_of: Any) -> Model:
        skeleton, inputs = split_inputs(inputs, [payoff, prepare])
        named = list(_named_arrays(inputs, ""))
        names, values = [name for name, _ in named], [value for _, value in named]
        return cls(payoff, prepare, _layout(inputs), names, values, greeks_of, skeleton)


def _layout(inputs: Any) -> Any:
    """Its leaves are the inputs' labels, since a recording holds for those labels only."""
    if isinstance(inputs, Mapping):
        return {key: _layout(branch) for key, branch in inputs.items()}
    return labels_of(inputs)


def _named_arrays(inputs: Any, name: str) -> Iterator[tuple[str, Any]]:
    """Only dicts nest here: a list of numbers is an array, with one Estimate for its Greeks."""
    if isinstance(inputs, Mapping):
        for key, branch in inputs.items():
            yield from _named_arrays(branch, f"{name}[{key!r}]" if name else str(key))
        return
    name = name or "inputs"
    if type(inputs) is float and not math.isnan(inputs):
        yield name, np.array(inputs)
        return
    if isinstance(inputs, Active):
        raise TapeError(f"{name} is an Active, but a simulation is not recorded. Pass its .value.")
    try:
        if inputs is None or isinstance(inputs, str) or np.iscomplexobj(inputs):
            raise ValueError(f"it is {inputs!r:.40}")
        value = np.array(inputs, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The input {name} must be a real number or an array of them, but {error}. "
            "Let the payoff close over anything that needs no Greek."
        ) from None
    if np.isnan(value).any():
        entry = np.argwhere(np.isnan(value))[0].tolist() if value.ndim else ""
        raise ValueError(f"The input {name}{entry} is NaN. Give it a value.")
    yield name, value


class Trace:
    def __init__(
        self, model: Model, inputs: Sequence[Any], normals: Any, *, is_trial: bool = False
    ) -> None:
        self.recording = Recording(keeps_sites=True, replayed=True)
        self.takes_derivatives = False  # whether the payoff does
        self.missed_kinks: list[Site] = []  # those that it differentiates twice
        with Window(self.recording) as window:
            actives = list(map(window.input, inputs, model.names))
            self.inputs = [active._node for active in actives]
            labelled = map(with_labels, actives, trees.leaves(model.layout))
            given = as_argument(model.skeleton, trees.rebuild(model.layout, labelled))
            prepared = given if model.prepare is None else model.prepare(given)
            z = window.input(normals, "z")
            self.z = z._node
            state = State([model.payoff], thorough=False)
            self.recording.on_derivative = self._note_derivative
            try:
                result = model.payoff(prepared, z)
            finally:
                self.recording.on_derivative = None
            self.draws_its_own = state.has_drawn()
            self.has_handler = state.has_handler
            if any(leaf is None for leaf in trees.leaves(result)) or not trees.leaves(result):
                raise TapeError("The payoff returned nothing. Return a value, or a dict of them.")
            self.result = trees.map_leaves(lambda leaf: on_tape(leaf, z), result)
        self.outputs = list(map(position_of, trees.leaves(self.result)))
        self.differentiated = chosen(self.result, model.greeks_of)
        self.differentiated_outputs = list(map(position_of, trees.leaves(self.differentiated)))
        traps = state.has_handler and state.traps_floating_point
        if self.recording.failures or traps:
            self._refuse_exceptions(traps)
        if (self.recording.hides_state or traps) and not is_trial:
            _refuse_hidden_links(model, inputs, normals)

    def _note_derivative(self, recording: Recording, start: int) -> None:
        self.takes_derivatives = True
        if recording.order > 2:  # the trace itself is one level
            self.missed_kinks += kinks_after(recording, start)

    def _refuse_exceptions(self, traps: bool) -> None:
        """An `except` clause is a branch, which other paths may not take."""
        nodes, varying = self.recording.nodes, self.recording.descendants([self.z])
        advice = "Test for the case with np.where, and keep the arguments valid in both branches."
        for error, site, operands in self.recording.failures:
            if not varying.isdisjoint(operands):
                raise TapeError(
                    f"simulate records one path for all, but the payoff caught a "
                    f"{type(error).__name__} from {describe(site)} that depends on the path. "
                    + advice
                ) from error
        for position in sorted(varying - {self.z}) if traps else ():
            site = nodes[position].site
            if site and traps_floating_point({*site[0].co_names, *site[0].co_consts}):
                raise TapeError(
                    f"The payoff catches floating-point errors near {describe(site)}, but native "
                    f"arithmetic raises none. {advice}"
                )

    def on_path(self, normals: Any, inputs: Sequence[Any] | None = None) -> Recording:
        """The same operations, with the values that they take on another path, or other inputs."""
        recording = Recording(keeps_sites=True)
        nodes = recording.nodes = self.recording.nodes.copy()
        given = {self.z: normals} | dict(zip(self.inputs, inputs or (), strict=False))
        with np.errstate(all="ignore"):
            for position in sorted(self.recording.descendants(given)):
                operation, _, operands, params, site = nodes[position]
                args = [nodes[each].value if type(each) is int else each for each in operands]
                value = (
                    given[position] if position in given else operation.evaluate(*args, **params)
                )
                nodes[position] = Node(operation, stored_form(value), operands, params, site)
        return recording


def _refuse_hidden_links(model: Model, inputs: Sequence[Any], normals: Any) -> None:
    """A replay misses whatever a checkpoint passes on through a variable outside it.

    So the payoff is recorded on a few other paths too, and a replay must give the same on each.
    """
    state, generator = State([model.payoff, model.prepare]), np.random.default_rng(0)

    def trial(z: Any) -> Trace:
        with state.restored(), np.errstate(all="ignore"):
            return Trace(model, inputs, z, is_trial=True)

    def outputs(trace: Trace, recording: Recording) -> list[Any]:
        return [recording.nodes[position].value for position in trace.outputs]

    base = trial(normals)
    refuse_guards(base.recording.nodes[at] for at in sorted(base.recording.descendants([base.z])))
    for shift in _TRIAL_SHIFTS:
        noise = generator.normal(size=np.shape(normals))
        z = stored_form(noise - noise.mean() + shift / np.sqrt(noise.size))
        try:
            other = trial(z)
        except TapeError:
            raise
        except Exception:  # the run itself reports it, if any of its paths has the same fault
            continue
        if not all_agree(outputs(base, base.on_path(z)), outputs(other, other.recording)):
            raise TapeError(
                "The payoff gives another result when it is recorded on another path. If a "
                "checkpoint in it stores something that later code reads, or reads something that "
                "changes, return that value and pass it as an argument. If an `except` clause "
                "depends on the path, test for the case with np.where."
            )


def chosen(result: Any, keys: Any) -> Any:
    if keys is None:
        return result
    wanted = [keys] if isinstance(keys, str) else list(keys)
    if not isinstance(result, dict) or not wanted or not set(wanted) <= result.keys():
        found = list(result) if isinstance(result, dict) else "not a dict"
        raise ValueError(f"greeks_of={keys!r} must name outputs of the payoff, which are {found}.")
    return {key: result[key] for key in wanted}


def refuse_guards(nodes: Iterable[Node]) -> None:
    """One recorded path stands for all, so Python must not have looked at it."""
    for operation, _, _, params, site in nodes:
        if operation is GUARD:
            reason = params["reason"]
            cause = _INSTEAD.get(reason, f"{reason} depends on the path and cannot be replayed")
            raise TapeError(f"simulate records one path for all, but at {describe(site)} {cause}.")
