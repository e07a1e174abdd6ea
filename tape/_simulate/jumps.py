"""Find where a payoff may jump as an input moves, which a pathwise Greek cannot see."""

from __future__ import annotations

from collections.abc import Iterable

from .._core.active import Active, position_of
from .._core.recording import Recording, Site
from .._core.sweep import rerun
from .._core.trees import leaves
from .._core.window import Window
from .._numpy.views import on_tape


def find_jumps(
    recording: Recording, inputs: Iterable[int], normals: Iterable[int], outputs: Iterable[int]
) -> list[Site]:
    """The lines where a comparison, rank or rounding depends on both the path and an input."""
    nodes = recording.nodes
    sensitive = recording.descendants(inputs, differentiably=True)
    varying, used = recording.descendants(normals), recording.ancestors(outputs)
    sites: list[Site] = []
    for position in sorted(varying):
        operation, _, operands, params, site = nodes[position]
        references = [each for each in operands if type(each) is int]
        if not used[position] or sensitive.isdisjoint(references):
            continue
        if operation.jumps:
            sites.append(site)
        elif not operation.has_own_adjoint and params.get("adjoint") is None:
            sites += _inside(
                recording, position, sensitive & {*references}, varying & {*references}
            )
    return sites


def _inside(
    recording: Recording, position: int, sensitive: set[int], varying: set[int]
) -> list[Site]:
    """The same for the body of a checkpoint that has no adjoint to vouch for it."""
    nodes = recording.nodes
    with Window(Recording(keeps_sites=True, replayed=True)) as window:
        like = window.input(0.0)
        references = (each for each in nodes[position][2] if type(each) is int)
        stand_ins = {each: on_tape(nodes[each][1], like) for each in references}
        places = {each: active._node for each, active in stand_ins.items()}
        result = rerun(recording, position, stand_ins, nodes[position][0].expand)
    return find_jumps(
        window.recording,
        [places[each] for each in sensitive],
        [places[each] for each in varying],
        [position_of(each) for each in leaves(result) if isinstance(each, Active)],
    )
