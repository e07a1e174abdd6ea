"""The derivatives that a simulation replays, recorded on its arranged trace."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core import sweep
from .._core.active import wrap
from .._core.body import Body
from .._core.operands import shape_of, stored_form
from .._core.operation import INPUT, STOP_GRADIENT, leaf
from .._core.recording import Node, Recording
from .._numpy.moves import PLACE, Linear
from .._numpy.spectral import checks_tangents, doubtful_nodes, generic, trusting_tangents
from .._replay.lowering import Operand, reference
from .._replay.views import Buffer, laid_out
from .._scan.loop import entries_of, zeros_like
from .arranged import Arranged

_TANGENT_PASS = 3  # what a pass in forward mode costs, in values
# Past these, the sweeps from every output take too long to record, or their totals too much memory.
_MOST_NODES, _MOST_TOTALS = 300_000, 2_000_000
# Their forward rules cannot tell in advance whether a derivative exists, as their adjoints can.
_BACKWARD_ONLY = ("eigh", "pinv")


class Sweep(NamedTuple):
    """A recorded sweep: the leaves that stand for its seeds, and its results."""

    seeds: list[int]
    results: list[Operand]


class Adjoint(NamedTuple):
    """The adjoint of some `entries` of a parameter, in C's order; or of all, if that is None."""

    parameter: int
    entries: NDArray[np.int64] | None
    operand: Operand


def size_of(recording: Recording, positions: Iterable[int]) -> int:
    return sum(getattr(recording.nodes[at].value, "size", 1) for at in positions)


def path_adjoints(arranged: Arranged) -> list[list[Adjoint]] | None:
    """For each entry of each output, the adjoints of those parameters that get one.

    It is None where the outputs are so many that a pass forward for each input costs less.
    """
    recording, nodes = arranged.recording, arranged.recording.nodes
    entries = [
        (output, entry)
        for output in arranged.differentiated
        for entry in range(size_of(recording, [output]))
    ]

    def adjoints(output: int, entry: int) -> list[Adjoint]:
        shape = shape_of(nodes[output].value)
        seeds = [(output, stored_form(np.eye(1, math.prod(shape), entry).reshape(shape)))]
        found = sweep.backward(recording, seeds, arranged.parameters, recorded=True)
        whole = [
            Adjoint(at, None, reference(found[at]))
            for at in arranged.parameters
            if found[at] is not None
        ]
        return whole if len(entries) == 1 else [x for each in whole for x in _pieces(each, nodes)]

    if not entries:
        return []
    start, middle = len(nodes), len(entries) // 2
    sample = adjoints(*entries[middle])
    if len(entries) > 1 and _is_forward_better(arranged, len(entries), nodes[start:], sample):
        del nodes[start:]
        return None
    return [sample if n == middle else adjoints(*each) for n, each in enumerate(entries)]


def _pieces(adjoint: Adjoint, nodes: Sequence[Node]) -> list[Adjoint]:
    """One of many outputs often depends on a few rows of a parameter, and needs no other totals."""
    if type(adjoint.operand) is not int or nodes[adjoint.operand].operation is not PLACE:
        return [adjoint]
    _, value, pieces, params, _ = nodes[adjoint.operand]
    numbers = laid_out(Buffer(value.size), value.shape)
    places = [numbers.offsets(key) for key in params["keys"]]
    shapes = [shape_of(nodes[each].value if type(each) is int else each) for each in pieces]
    together = np.concatenate([each.ravel() for each in places])
    if shapes != [each.shape for each in places] or len(np.unique(together)) < len(together):
        return [adjoint]
    return [Adjoint(adjoint.parameter, x.ravel(), y) for x, y in zip(places, pieces, strict=True)]


def _is_forward_better(
    arranged: Arranged, outputs: int, one_sweep: list[Node], adjoints: list[Adjoint]
) -> bool:
    recording, nodes = arranged.recording, arranged.recording.nodes
    inputs = size_of(recording, arranged.inputs)
    if not 0 < inputs <= 4 * outputs or not goes_forward(nodes[: len(nodes) - len(one_sweep)]):
        return False
    totals = sum(size_of(recording, [at]) if x is None else len(x) for at, x, _ in adjoints)
    if outputs * len(one_sweep) > _MOST_NODES or outputs * totals > _MOST_TOTALS:
        return True
    value = sum(entries_of(nodes[at]) for at in arranged.on_path)
    work = sum(entries_of(node) for node in one_sweep if not isinstance(node.operation, Linear))
    return _TANGENT_PASS * inputs * value < value + outputs * work


def goes_forward(nodes: Iterable[Node]) -> bool:
    """Whether forward mode is sure to give what the adjoints would: a user's own may differ."""
    return all(
        operation.pure
        and params.get("adjoint") is None
        and params.get("tangent") is None
        and not operation.name.startswith(_BACKWARD_ONLY)
        and (not isinstance(params.get("body"), Body) or goes_forward(params["body"].nodes))
        for operation, _, _, params, _ in nodes
    )


def _seeds(recording: Recording, positions: Sequence[int]) -> dict[int, Any]:
    return {at: leaf(recording, INPUT, zeros_like(recording.nodes[at].value)) for at in positions}


def _swept(recording: Recording, seeds: dict[int, Any], found: dict[int, Any]) -> Sweep:
    nodes = recording.nodes
    results = [
        zeros_like(nodes[at].value) if x is None else reference(x) for at, x in found.items()
    ]
    return Sweep([each._node for each in seeds.values()], results)


def tangents(recording: Recording, inputs: Sequence[int], outputs: Sequence[int]) -> Sweep:
    """From the tangents of `inputs` to those of `outputs`."""
    if recording.has_checked_tangents is None:
        recording.has_checked_tangents = _checks_tangents(recording, outputs)
    seeds = _seeds(recording, inputs)
    with trusting_tangents(recording.has_checked_tangents):
        found = sweep.forward(recording, seeds, max(outputs, default=0), recorded=True)
    swept = _swept(recording, seeds, {at: found.get(at) for at in outputs})
    by_output = dict(zip(dict.fromkeys(outputs), swept.results, strict=True))
    return swept._replace(results=[by_output[at] for at in outputs])


def _checks_tangents(recording: Recording, outputs: Sequence[int]) -> bool:
    """Only the path knows how the set-up's eigenvalues are used, so it checks for both."""
    nodes = recording.nodes
    *inputs, z = (
        at for at, node in enumerate(nodes) if node.operation is INPUT and not node.operands
    )
    if not (doubtful := doubtful_nodes(recording)):
        return False
    moving = recording.descendants(inputs, differentiably=True)
    ends = [x for at in doubtful for x in nodes[at].operands if type(x) is int and x in moving]
    # Seeds that depend on the normals put every check on the path, where each run repeats it.
    zero = 0.0 * STOP_GRADIENT(wrap(recording, z)).sum()
    weights = np.linspace(1.0, np.sqrt(2.0), len(outputs)).tolist()
    pairs = zip(outputs, weights, strict=True)
    seeds = [(at, weight * generic(shape_of(nodes[at].value)) + zero) for at, weight in pairs]
    return checks_tangents(lambda: sweep.backward(recording, seeds, ends, recorded=True))


def adjoints(recording: Recording, outputs: Sequence[int], inputs: Sequence[int]) -> Sweep:
    """From the adjoints of `outputs` to those of `inputs`."""
    seeds = _seeds(recording, outputs)
    seeded = [(at, wrap(recording, seed._node)) for at, seed in seeds.items()]
    found = sweep.backward(recording, seeded, inputs, recorded=True)
    return _swept(recording, seeds, {at: found[at] for at in inputs})
