"""The warnings of a run."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from .._core.errors import JumpWarning
from .._core.operands import shape_of
from .._core.recording import Site, describe
from .._core.trees import end_to_end
from .._estimate import Estimate
from .._scan.loop import Dependents
from .gammas import Gammas
from .jumps.switches import every_node, readers_of, sites_of
from .methods import Values

_SMOOTH_IT = (
    "Smooth it with tape.smooth_step. If the payoff is continuous there, pass check_jumps=False."
)


def _lines(sites: Iterable[Site]) -> str:
    lines = list(dict.fromkeys(map(describe, sites)))
    return "; ".join(lines[:3]) + (f" and {len(lines) - 3} more lines" if len(lines) > 3 else "")


def of_the_recording(method: Values, check_jumps: bool, is_bumped: bool) -> Iterator[Warning]:
    if method.trace.draws_its_own:
        yield RuntimeWarning(
            "The payoff drew random numbers of its own. It is recorded once, so every path "
            "gets those same numbers. Take them from z, and raise normals=."
        )
    if check_jumps and method.trace.missed_kinks:
        yield JumpWarning(
            f"The payoff takes a second derivative through {_lines(method.trace.missed_kinks)}, "
            "which may be a kink. A single path's second derivative misses a kink, so its mean is "
            "not a gamma. Return the payoff itself, and pass gammas_of=."
        )
    if check_jumps and is_bumped and method.stages.search.switches:
        yield JumpWarning(
            f"The payoff may jump at {_lines(sites_of(method.stages.search.switches))}, and a "
            "small bump misses a jump. Leave greeks= at its default, which includes jumps. If the "
            "payoff is continuous there, pass check_jumps=False."
        )


def of_missed_ramps(method: Values, values: Estimate, greeks: Estimate | None) -> Iterator[Warning]:
    """An output that varies, and yet has no slope on any path, has a ramp that they all missed."""
    if greeks is None or greeks.mean.any(axis=1).all():
        return
    trace, nodes = method.trace, method.trace.recording.nodes
    varies = method.variances(values) > 0
    moving = Dependents(nodes, trace.inputs, differentiably=True).catch_up()
    moving &= trace.recording.descendants([trace.z])
    shapes = (shape_of(nodes[at].value) for at in trace.differentiated_outputs)
    for output, (rows, _) in zip(trace.differentiated_outputs, end_to_end(shapes), strict=True):
        if varies[rows].any() and not greeks.mean[rows].any():
            sources = every_node(
                nodes[at] for at in sorted(moving & {*readers_of(nodes, [output])})
            )
            kinks = [x.site for x in sources if x.operation.name in ("maximum", "minimum")]
            if len(kinks) >= 2:
                yield JumpWarning(
                    f"Every Greek of an output is zero, though it varies. No path fell on the ramp "
                    f"at {_lines(kinks)}, which may be too steep. Write a jump as a comparison, "
                    "and its Greeks are included."
                )


def of_the_results(method: Values, gammas: Gammas | None, is_finite: bool) -> Iterator[Warning]:
    doubts = [*(method.jumps.doubts if method.jumps else ()), *(gammas.doubts if gammas else ())]
    texts = (f"The payoff may jump at {_lines(sites)}, and {reason}" for sites, reason in doubts)
    for text in dict.fromkeys(texts):
        yield JumpWarning(f"{text}. A Greek may lack that jump. {_SMOOTH_IT}")
    for name in gammas.unsettled if gammas else ():
        yield JumpWarning(
            f"The gammas in {name} may be wrong: the Greeks bend over every bump that is wide "
            "enough to measure them. The input may sit on a kink, or close to the edge of its "
            "domain. Move it off that point, or run more paths."
        )
    if not is_finite:
        yield RuntimeWarning(
            "A value or a Greek is NaN or infinite. To see where that arose, inspect "
            "run.path(run.first_bad_path()), or run.tape if no path is to blame."
        )
