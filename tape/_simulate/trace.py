"""The recording of `prepare` and of the payoff on one path."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import trees
from .._core.active import Active, position_of
from .._core.errors import TapeError
from .._core.operands import stored_form
from .._core.operation import GUARD
from .._core.recording import Node, Recording, describe
from .._core.window import Window
from .._numpy.views import on_tape

_INSTEAD = {
    "if": "a Python `if` (or and, or, while, max, min) depends on the path. "
    "Use np.where(condition, a, b), & and |, or np.maximum",
    "index": "an index or a plain array depends on the path. To look it up in a plain array, put "
    "that on the tape first: np.asarray(table, like=index)[index]. To choose, use np.where",
    "mask": "the shape of x[mask] depends on the path. Use np.where(mask, x, 0)",
    ".value": ".value depends on the path. To drop a derivative, use tape.stop_gradient(x)",
}


@dataclass(frozen=True)
class Model:
    """What the user gave, with the inputs flattened and copied."""

    payoff: Callable[..., Any]
    prepare: Callable[..., Any] | None
    layout: Any
    names: list[str]
    inputs: list[Any]
    greeks_of: Any

    @classmethod
    def of(cls, payoff: Any, prepare: Any, inputs: Any, greeks_of: Any) -> Model:
        named = list(_named_arrays(inputs, ""))
        names, values = [name for name, _ in named], [value for _, value in named]
        return cls(payoff, prepare, _layout(inputs), names, values, greeks_of)


def _layout(inputs: Any) -> Any:
    return {k: _layout(v) for k, v in inputs.items()} if isinstance(inputs, Mapping) else None


def _named_arrays(inputs: Any, name: str) -> Iterator[tuple[str, Any]]:
    """Only dicts nest here: a list of numbers is an array, with one Estimate for its Greeks."""
    if isinstance(inputs, Mapping):
        for key, branch in inputs.items():
            yield from _named_arrays(branch, f"{name}[{key!r}]" if name else str(key))
        return
    name = name or "inputs"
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
    def __init__(self, model: Model, inputs: Iterable[Any], normals: Any) -> None:
        self.recording = Recording(keeps_sites=True, replayed=True)
        with Window(self.recording) as window:
            actives = list(map(window.input, inputs, model.names))
            self.inputs = [active._node for active in actives]
            given = trees.rebuild(model.layout, actives)
            prepared = given if model.prepare is None else model.prepare(given)
            z = window.input(normals, "z")
            self.z = z._node
            states = _generator_states(model.payoff)
            result = model.payoff(prepared, z)
            self.draws_its_own = states != _generator_states(model.payoff)
            if any(leaf is None for leaf in trees.leaves(result)) or not trees.leaves(result):
                raise TapeError("The payoff returned nothing. Return a value, or a dict of them.")
            self.result = trees.map_leaves(lambda leaf: on_tape(leaf, z), result)
        self.outputs = list(map(position_of, trees.leaves(self.result)))
        self.differentiated = _chosen(self.result, model.greeks_of)
        self.differentiated_outputs = list(map(position_of, trees.leaves(self.differentiated)))

    def on_path(self, normals: Any) -> Recording:
        """The same operations, with the values that they take on another path."""
        recording = Recording(keeps_sites=True)
        nodes = recording.nodes = self.recording.nodes.copy()
        with np.errstate(all="ignore"):
            for position in sorted(self.recording.descendants([self.z])):
                operation, _, operands, params, site = nodes[position]
                args = [nodes[each][1] if type(each) is int else each for each in operands]
                value = normals if position == self.z else operation.evaluate(*args, **params)
                nodes[position] = (operation, stored_form(value), operands, params, site)
        return recording


def _generator_states(payoff: Any) -> list[Any]:
    """Those of NumPy's global generator, and of any that the payoff names directly."""
    if "numpy.random" not in sys.modules:
        return []
    named: list[Any] = [sys.modules["numpy.random"].get_bit_generator()]
    if inspect.isfunction(payoff):
        named += map(payoff.__globals__.get, payoff.__code__.co_names)
        with suppress(ValueError):  # a variable that is not assigned yet
            named += (cell.cell_contents for cell in payoff.__closure__ or ())
    sources = (
        each.bit_generator if isinstance(each, np.random.Generator) else each for each in named
    )
    return [
        [
            leaf[:2].tolist() if isinstance(leaf, np.ndarray) else leaf
            for leaf in trees.leaves(each.state)
        ]
        for each in sources
        if isinstance(each, np.random.BitGenerator)
    ]


def _chosen(result: Any, keys: Any) -> Any:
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
