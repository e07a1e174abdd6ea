"""Find where a payoff may jump as an input moves, which a pathwise Greek cannot see."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import compress

from .._core.operation import ITEM
from .._core.recording import Node, Site
from .._scan.loop import Dependents, is_scan, reached, sources_of


def find_jumps(
    nodes: Sequence[Node], inputs: Iterable[int], normals: Iterable[int], outputs: Iterable[int]
) -> Iterator[Site]:
    """The lines where a comparison, rank or rounding depends on both the path and an input."""
    sensitive = Dependents(nodes, inputs, differentiably=True).catch_up()
    varying = Dependents(nodes, normals, differentiably=False).catch_up()
    used, results = _used(nodes, outputs)
    for position in sorted(varying & used):
        operation, _, operands, params, site = node = nodes[position]
        moves = [type(each) is int and each in sensitive for each in operands]
        if True not in moves:
            continue
        varies = [type(each) is int and each in varying for each in operands]
        if operation.jumps:
            yield site
        elif is_scan(node):
            body, loop = params["body"], params["loop"]
            sources = reached(body, loop, moves, differentiably=True), reached(body, loop, varies)
            needed = sources_of(body, loop, results[position]).intersection(body.outputs)
            yield from find_jumps(body.nodes, *sources, needed)
        elif not operation.has_own_adjoint and params.get("adjoint") is None:
            body = params["body"]  # of a checkpoint that has no adjoint to vouch for it
            moving, drawn = (compress(range(body.arity), flags) for flags in (moves, varies))
            yield from find_jumps(body.nodes, moving, drawn, body.outputs)


def _used(nodes: Sequence[Node], outputs: Iterable[int]) -> tuple[set[int], dict[int, set[int]]]:
    """The nodes that the outputs come from, and which results of each are among those."""
    used, results = set(outputs), dict[int, set[int]]()
    for position in range(len(nodes) - 1, -1, -1):
        if position in used:
            operation, _, operands, params, _ = nodes[position]
            used.update([each for each in operands if type(each) is int])
            if operation is ITEM:
                results.setdefault(operands[0], set()).add(params["index"])
    return used, results
