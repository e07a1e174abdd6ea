"""The warnings of a run."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from .._core.errors import JumpWarning
from .._core.recording import Site, describe
from .._estimate import Estimate
from .gammas import Gammas
from .jumps.switches import sites_of
from .methods import Values
from .ramps import missed_ramps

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


def of_missed_ramps(
    method: Values, values: Estimate, greeks: Estimate | None, paths: int
) -> Iterator[Warning]:
    if greeks is not None and (sites := missed_ramps(method, values, greeks, paths)):
        yield JumpWarning(
            "Every Greek of an output is next to zero, though a bump of 1% moves it. The paths "
            f"missed a jump, or a ramp that is too steep, perhaps at {_lines(sites)}. Write it as "
            "a comparison, and its Greeks are included."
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
