"""Record a path again on other normals, along with the outcome and the gap of every switch."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._checkpoints.call import packed
from ..._core.body import applied
from ..._core.errors import TapeError
from ..._core.operation import ITEM
from ..._core.recording import Node, Site, readers_of
from ..._core.window import recording_of
from ..._scan.loop import Values, is_scan, record_loop
from .gaps import GAPS
from .hidden import body_with_guards, guards_of
from .switches import Switches

# A guard, as in `x / (abs(x) + 1e-10)`, makes a ramp of the jump. No path falls on that ramp, but a
# bisection would, and would take part of the jump to be continuous.
_SHARPENING = 1e-6


class Watched(NamedTuple):
    """A path's outputs, and vectors with an entry for each outcome, in the order they are met.

    That order matters: of the outcomes that differ between two close paths, the first is the cause
    and the others may follow from it.
    """

    outputs: Values
    outcomes: Any
    gaps: Any
    sites: list[Site]


def watched(
    nodes: Sequence[Node],
    switches: Switches,
    positions: Iterable[int],
    value_of: Callable[[int], Any],
    outputs: Sequence[int],
) -> Watched:
    """Apply again what the outputs need of the nodes at `positions`. `value_of` gives the rest."""
    values: dict[int, Any] = {}
    outcomes: Values = []
    gaps: Values = []
    sites: list[Site] = []

    def read(operand: Any) -> Any:
        if type(operand) is not int:
            return operand
        return values[operand] if operand in values else value_of(operand)

    for position in sorted(readers_of(nodes, outputs).keys() & positions):
        node, switch = nodes[position], switches.get(position)
        args = list(map(read, node.operands))
        for number in guards_of(nodes, position, switches):
            args[number] = args[number] * _SHARPENING
        if node.operation is ITEM and type(args[0]) is tuple:
            values[position] = args[0][node.params["index"]]
        elif switch is None:
            values[position] = applied(node, args)
        elif switch.inside is None:
            values[position] = result = applied(node, args)
            for pair in GAPS[node.operation.name](result, *args, **node.params):
                outcome, gap = (np.reshape(x, -1) for x in np.broadcast_arrays(*pair))
                if switch.entries is not None:
                    outcome, gap = outcome[switch.entries], gap[switch.entries]
                outcomes.append(1.0 * outcome)
                gaps.append(gap)
                sites += [switch.site] * outcome.size
        else:
            watch = _in_loop if is_scan(node) else _in_checkpoint
            inner = watch(node, body_with_guards(nodes, node), args, switch.inside)
            values[position] = tuple(inner.outputs) if is_scan(node) else packed(inner.outputs)
            outcomes.append(inner.outcomes)
            gaps.append(inner.gaps)
            sites += inner.sites
    return Watched(list(map(read, outputs)), np.concatenate(outcomes), np.concatenate(gaps), sites)


def _in_body(node: Node, inside: list[Node], args: Values, switches: Switches) -> Watched:
    body = node.params["body"]
    steps = range(body.arity, len(body.nodes))
    return watched(inside, switches, steps, args.__getitem__, body.outputs)


def _in_checkpoint(node: Node, inside: list[Node], args: Values, switches: Switches) -> Watched:
    if node.params["body"].has_guards and "function" in node.params:
        raise TapeError(f"the checkpoint {node.params['title']} has a Python branch")
    return _in_body(node, inside, args, switches)


def _in_loop(node: Node, inside: list[Node], args: Values, switches: Switches) -> Watched:
    loop = node.params["loop"]
    first, xs, constants = loop.operands(args)
    sites: list[Site] = []

    def step(carries: Values, rows: Values) -> tuple[Values, Values, Values]:
        inner = _in_body(node, inside, [*carries, *rows, *constants], switches)
        following, ys, sums = loop.results(inner.outputs)
        sites[:] = inner.sites
        return following, [*ys, inner.outcomes, inner.gaps], sums

    recorded = record_loop(step, first, xs, recording_of(args), loop.length, loop.reverse)
    carries, (*ys, outcomes, gaps), sums = recorded.run()
    outcomes, gaps = ((x[::-1] if loop.reverse else x).reshape(-1) for x in (outcomes, gaps))
    return Watched([*carries, *ys, *sums], outcomes, gaps, sites * loop.length)
