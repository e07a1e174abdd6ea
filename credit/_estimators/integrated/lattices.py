"""A tranche whose losses need a lattice: run finer ones until they agree, and report the rest.

The pairs cost far more than any other figure, and recovery Greeks need the finest lattice, since
they jump where a sum of losses crosses a kink. So the pairs may stop at a coarser one.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from tape import Estimate

from ..allowance import widened
from ..problem import Outcome, Problem, RankOutcome, Settings
from .ladder import MOST_MOVES, kinks_within_reach, ladder
from .tranche import costs
from .valuation import LEGS

TOLERANCE = 1e-3  # on the distance from the lattice before, as a share of the largest of its kind
_LEGS_TOLERANCE = 1e-4
_SLACK = 8.0  # on both, for the lattice before that
_MOST_SECONDS = 2.0  # for one more lattice, by the cost model
_MOST_SECONDS_WITH_A_TARGET = 30.0
_ROUGH = ("recovery", "trigger_probability")
_TIMES = 25  # at each point of a quadrature
Estimator = Callable[[Problem, Settings], Outcome]


def on_lattices(estimator: Estimator, problem: Problem, settings: Settings) -> Outcome:
    """The outcome of `estimator`, with the error of the loss units if it needed any."""
    assert problem.layer is not None
    units, began = problem.layer.units, time.monotonic()
    if _is_exact(problem, units):
        return estimator(problem, settings)

    def run(units: int, pairs: bool, settings: Settings, start: float, end: float) -> Outcome:
        if (report := settings.progress) is not None:
            settings = replace(settings, progress=lambda done: report(start + done * (end - start)))
        assert problem.layer is not None
        layer = replace(problem.layer, units=units, pairs=pairs)
        return estimator(replace(problem, layer=layer), settings)

    limit, target = settings.time_limit, settings.target_error
    outcome = run(units, True, replace(settings, time_limit=limit and limit / 2), 0.0, 0.3)
    is_sampled, again = outcome.sampler != "quadrature", replace(settings, time_limit=None)
    if is_sampled:  # on the same points, so that only the lattice differs
        again = replace(again, paths=outcome.paths, target_error=None)
    coarser = run(units // 4, True, again, 0.3, 0.4), run(units // 2, True, again, 0.4, 0.5)
    found = {key: [_figures(x)[key] for x in (*coarser, outcome)] for key in _figures(outcome)}
    done, budget = 0.5, _MOST_SECONDS_WITH_A_TARGET if target else _MOST_SECONDS
    pairs = "pairs" in found
    # Sampling leaves a larger error than the first lattice does.
    while not is_sampled and _has_room(problem, 2 * units):
        unsettled = _unsettled(found, target) | _too_coarse(found, target)
        _, plain, with_pairs = (_TIMES * outcome.paths * x for x in _costs(problem, 2 * units))
        is_exact = _is_exact(problem, 2 * units)
        pairs = pairs and (is_exact or "pairs" in unsettled) and with_pairs <= budget
        if not (pairs or (unsettled - {"pairs"} and plain <= budget)):
            break
        if limit and time.monotonic() - began > limit / 2:
            outcome = replace(outcome, stopped_by="time_limit")
            break
        units, done = 2 * units, (1 + done) / 2
        outcome = run(units, pairs, again, 2 * done - 1, done)
        for key, figure in _figures(outcome).items():
            if pairs or key != "pairs":
                found[key] = [figure] if is_exact else [*found[key][1:], figure]
        if is_exact:
            break
    if "recovery" in found and len(found["recovery"]) > 1 and (blur := _blur(problem, units)):
        layer = problem.layer
        ends = [end + blur * (0 < end < 1) for end in (layer.attachment, layer.detachment)]
        layer = replace(layer, attachment=ends[0], detachment=ends[1], units=units, pairs=False)
        moved = estimator(replace(problem, layer=layer), replace(again, progress=None))
        found["recovery"][-2] = _figures(moved)["recovery"]
    if settings.progress is not None:
        settings.progress(1.0)
    return _with_errors(outcome, found, target)


def _figures(outcome: Outcome) -> dict[str, Estimate]:
    (only,) = outcome.ranks
    return {**{key: getattr(only, key) for key in LEGS}, **only.greeks}


def _is_exact(problem: Problem, units: int) -> bool:
    layer, recovery = problem.layer, problem.inputs["recovery"]
    assert layer is not None
    if not np.ptp(layer.weights) and not np.ptp(recovery):
        return True
    return all(ladder(*each, units, recovery[:, None]).is_exact for each in layer.spreads(recovery))


def _blur(problem: Problem, units: int) -> float:
    """How far to move the tranche to see what no lattice so far can show, or else zero.

    Names of nearly one size put their sums in clusters. Every lattice that is coarser than a
    cluster on a kink gives half of it to each side, so they all agree on wrong recovery Greeks.
    """
    assert problem.layer is not None
    for sizes, low, high in problem.layer.spreads(problem.inputs["recovery"]):
        kinks = kinks_within_reach(sizes, low, high)
        for kink in kinks:
            unit, count = max(kinks) / units, round(kink / sizes.mean())
            is_narrow = np.ptp(sizes) > 0 and sizes.std() * math.sqrt(count) < unit
            if is_narrow and abs(kink - count * sizes.mean()) < unit < sizes.mean() / 2:
                return -min(unit / 4, (low or high) / 2)
    return 0.0


def _has_room(problem: Problem, units: int) -> bool:
    return 1.5 * units * len(problem.correlation) <= MOST_MOVES  # a unit is rounded to fit a size


def _costs(problem: Problem, units: int) -> tuple[float, float, float]:
    layer, recovery = problem.layer, problem.inputs["recovery"]
    assert layer is not None
    return costs([ladder(*each, units, recovery[:, None]) for each in layer.spreads(recovery)])


def _distance(figures: Sequence[Estimate]) -> float:
    """Between the last two lattices, as a share of the largest entry."""
    if len(figures) < 2:
        return 0.0
    before, last = (np.nan_to_num(each.mean) for each in figures[-2:])
    return float(np.max(np.abs(last - before), initial=0) / np.max(np.abs(last), initial=1e-30))


def _unsettled(
    found: dict[str, list[Estimate]], target: float | None, slack: float = 1.0
) -> set[str]:
    """The value and its rate Greek are differences between legs, and can be zero."""
    return {
        key
        for key in found.keys() - {"value", "rate", "trigger_probability"}
        if _distance(found[key])
        > min(slack * (_LEGS_TOLERANCE if key in LEGS else TOLERANCE), target or 1)
    }


def _too_coarse(found: dict[str, list[Estimate]], target: float | None) -> set[str]:
    """The errors include the coarsest lattice too, which must not swamp them or miss a target."""
    ends = {key: [figures[0], figures[-1]] for key, figures in found.items()}
    watched = found.keys() - {"value", "rate"} if target else ()
    errors = {key: _with_lattice_error(found[key], key in _ROUGH) for key in watched}
    short = {key for key, each in errors.items() if target and each.relative_error > target}
    return _unsettled(ends, None, _SLACK) | short


def _with_errors(
    outcome: Outcome, found: dict[str, list[Estimate]], target: float | None
) -> Outcome:
    figures = {key: _with_lattice_error(each, key in _ROUGH) for key, each in found.items()}
    legs = {key: figures.pop(key) for key in LEGS}
    notes, stopped_by = outcome.notes, outcome.stopped_by
    if target and stopped_by == "target_error":
        watched = (legs | figures).keys() - {"value", "rate"}
        if any((legs | figures)[key].relative_error > target for key in watched):
            stopped_by = "paths"
    if unsettled := sorted(_unsettled(found, None)):
        labels = {"pairs": "correlation", "jump": "jump to default"}
        sizes = ", ".join(f"{labels.get(x, x)} ({_distance(found[x]):.2%})" for x in unsettled)
        notes += (
            "The names' losses have no common unit, so they were put on a lattice. It leaves "
            "these unsettled by so much of their largest entry, which their errors include: "
            f"{sizes}. Rounder weights and recoveries need no lattice.",
        )
    ranks = (RankOutcome(**legs, greeks=figures),)
    return replace(outcome, ranks=ranks, stopped_by=stopped_by, notes=notes)


def _with_lattice_error(figures: Sequence[Estimate], is_rough: bool) -> Estimate:
    """Lattices can agree on an entry by chance, so each has at least the typical distance.

    A figure `is_rough` if it jumps as a sum crosses a kink. A finer lattice then gains so little
    that the coarsest one's distance is as telling as the last.
    """
    *coarser, finest = figures
    if not coarser or not np.size(finest.mean):
        return finest
    distances = [np.nan_to_num(each.mean - finest.mean) for each in coarser]
    usual = np.mean(np.square(distances if is_rough else distances[-1]))
    typical = math.sqrt(usual) * np.asarray(distances[-1] != 0)
    return widened(finest + Estimate.from_rules(np.zeros(finest.shape), *distances), typical)
