"""Find the switches of a path, inside its loops and checkpoints too."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from itertools import compress, islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._core.body import Body
from ..._core.operation import INPUT, ITEM, STOP_GRADIENT
from ..._core.recording import NO_PARAMS, Node, Recording, Site, readers_of
from ..._numpy.elementwise import STEP
from ..._numpy.moves import COPY, INDEX
from ..._numpy.ordering import ARGSORT
from ..._scan.loop import Dependents, is_scan, reached, sources_of
from .hidden import body_with_guards, hidden_switches

_KINKS = ("absolute", "maximum", "minimum", "max", "min")


class Switch(NamedTuple):
    """A node that is a switch, or that has some `inside` its body."""

    site: Site
    inside: dict[int, Switch] | None = None
    entries: NDArray[np.int64] | None = None  # of a ranking, if the path reads only these
    is_suspected: bool = False  # it is no comparison, but has a form that may hide one


Switches = dict[int, Switch]  # by position


def find_switches(
    nodes: Sequence[Node], inputs: Iterable[int], normals: Iterable[int], outputs: Iterable[int]
) -> Switches:
    sensitive = Dependents(nodes, inputs, differentiably=True).catch_up()
    varying = Dependents(nodes, normals, differentiably=False).catch_up()
    outputs = set(outputs)
    readers = readers_of(nodes, outputs)
    found: Switches = {}
    on_path = sorted(varying.intersection(readers))
    hidden = hidden_switches(nodes, on_path)
    for position in on_path:
        operation, _, operands, params, site = node = nodes[position]
        moves = [type(each) is int and each in sensitive for each in operands]
        if True not in moves:
            continue
        varies = [type(each) is int and each in varying for each in operands]
        inside: Switches = {}
        if operation.jumps or position in hidden:
            entries = _read(nodes, position, readers, outputs) if operation is ARGSORT else None
            if operation is STEP:  # a sweep made it, so it goes by the line whose kink it is
                site = nodes[operands[varies.index(True)]].site or site
            found[position] = Switch(site, None, entries, not operation.jumps)
        elif is_scan(node):
            body, loop = params["body"], params["loop"]
            sources = reached(body, loop, moves, differentiably=True), reached(body, loop, varies)
            results = {
                nodes[at].params["index"] for at in readers[position] if nodes[at].operation is ITEM
            }
            needed = sources_of(body, loop, results).intersection(body.outputs)
            inside = find_switches(body_with_guards(nodes, node), *sources, needed)
        elif not operation.has_own_adjoint and params.get("adjoint") is None:
            body = params["body"]  # of a checkpoint that has no adjoint to vouch for it
            moving, drawn = (compress(range(body.arity), flags) for flags in (moves, varies))
            inside = find_switches(body_with_guards(nodes, node), moving, drawn, body.outputs)
        if inside:
            found[position] = Switch(site, inside)
    return found


def sites_of(switches: Switches) -> Iterator[Site]:
    for switch in switches.values():
        yield from [switch.site] if switch.inside is None else sites_of(switch.inside)


def are_only_suspected(switches: Switches) -> bool:
    return all(
        each.is_suspected if each.inside is None else are_only_suspected(each.inside)
        for each in switches.values()
    )


@functools.lru_cache(maxsize=4096)
def site_key(site: Site) -> Hashable:
    """Equal for one expression in the source, in however many turns of a loop it is met."""
    if site is None:
        return None
    code, offset = site
    return code, next(islice(code.co_positions(), offset // 2, None))


def _read(
    nodes: Sequence[Node], position: int, readers: dict[int, list[int]], outputs: set[int]
) -> NDArray[np.int64] | None:
    """Which entries of a node are read, if only by fixed indices. Most of a ranking seldom is."""
    if position in outputs:
        return None
    shape, found = nodes[position].value.shape, []
    for at in readers[position]:
        if nodes[at].operation is INDEX:
            found.append(np.arange(np.prod(shape)).reshape(shape)[nodes[at].params["key"]])
        elif (
            nodes[at].operation is COPY and (more := _read(nodes, at, readers, outputs)) is not None
        ):
            found.append(more)
        else:
            return None
    return np.unique(np.concatenate(list(map(np.ravel, found))))


def every_node(nodes: Iterable[Node]) -> Iterator[Node]:
    """These nodes, and those in their bodies."""
    for node in nodes:
        yield node
        if isinstance(node.params.get("body"), Body):
            yield from every_node(node.params["body"].nodes)


def kinks_after(recording: Recording, start: int) -> list[Site]:
    """Where a function that was recorded from `start` on may have a kink in its arguments."""
    nodes = recording.nodes
    arguments = [at for at in range(start, len(nodes)) if nodes[at].operation is INPUT]
    inside = every_node(nodes[at] for at in sorted(recording.descendants(arguments)))
    return [
        node.site
        for node in inside
        if node.operation.name in _KINKS or (node.operation.jumps and node.operation is not STEP)
    ]


def is_stop(node: Node) -> bool:
    return node.operation is STOP_GRADIENT


def is_users_stop(node: Node) -> bool:
    return is_stop(node) and "by_user" in node.params


def is_own_stop(node: Node) -> bool:
    """One by which a function such as `np.sort` says that it is continuous. Its slope is not."""
    return is_stop(node) and not is_users_stop(node)


def without_stops(
    nodes: Sequence[Node], positions: Iterable[int], is_chosen: Callable[[Node], bool]
) -> list[Node] | None:
    """The nodes, with derivatives passing the chosen stops at or inside these positions.

    It is None if there are no such stops.
    """
    changed: dict[int, Node] = {}
    for position in positions:
        node = nodes[position]
        body = node.params.get("body")
        if is_chosen(node):
            changed[position] = node._replace(operation=COPY, params=NO_PARAMS)
        elif isinstance(body, Body) and node.params.get("adjoint") is None:
            inside = without_stops(body.nodes, range(len(body.nodes)), is_chosen)
            if inside is not None:
                params = node.params | {"body": Body(inside, body.arity, body.outputs)}
                changed[position] = node._replace(params=params)
    return [changed.get(at, node) for at, node in enumerate(nodes)] if changed else None
