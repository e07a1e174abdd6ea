"""Notice a jump that the search does not know, or a ramp so steep that every path missed it.

Either leaves an output that varies with next to no Greeks. A collar far out of the money has none
too, and rightly, so a wide bump on the same paths tells the two apart.
"""

from __future__ import annotations

import contextlib
import functools

import numpy as np
from numpy.typing import NDArray

from .._core.operands import Floats, shape_of
from .._core.recording import Site, readers_of
from .._core.trees import end_to_end
from .._estimate import Estimate
from .._scan.loop import Dependents
from .jumps.switches import every_node
from .methods import Values

_MAY_BE_STEEP = {
    *("maximum", "minimum", "max", "min", "absolute", "hypot", "sqrt"),
    *("arctan", "tanh", "expit", "erf", "erfc", "ndtr", "norm_cdf", "smooth_step"),
}
_BUMP, _PATHS, _MOST_FLOATS = 0.01, 16_384, 2_000_000
# Both are shares of the output's standard deviation.
_NEXT_TO_NOTHING = 5e-5  # for what the Greeks say that the bump does to the mean
_LEAST_STEP = 0.02  # for what it does to one path that crosses a ramp
# Slopes of both signs may cancel in a Greek. A far smaller bump shows how much they can explain.
_SMALLER, _BEYOND_SLOPES = 1e-6, 20.0


def missed_ramps(method: Values, values: Estimate, greeks: Estimate, paths: int) -> list[Site]:
    """The lines that may be to blame, if the Greeks miss what a bump shows."""
    steps = [_BUMP * np.where(x == 0, 1.0, x) for x in method.model.inputs]
    spreads = np.sqrt(paths * method.variances(values))
    if not greeks.mean.size:
        return []
    sizes = np.abs(np.concatenate(list(map(np.ravel, steps))))
    is_flat = np.abs(greeks.mean) @ sizes < _NEXT_TO_NOTHING * spreads
    if is_flat.any():
        if method.jumps is not None and method.jumps.jumping:
            is_flat &= ~greeks.stderr.any(axis=1)  # jumps that were found may cancel
        is_flat &= greeks.stderr @ sizes < _NEXT_TO_NOTHING * spreads
    if not is_flat.any() or not (sites := _steep_sites(method, is_flat)):
        return []
    count = min(_PATHS, max(_MOST_FLOATS // method.value_count, 1))
    return sites if _is_crossed(method, steps, is_flat, count) else []


def _steep_sites(method: Values, is_flat: NDArray[np.bool_]) -> list[Site]:
    trace, nodes = method.trace, method.trace.recording.nodes
    moving = Dependents(nodes, trace.inputs, differentiably=True).catch_up()
    moving &= trace.recording.descendants([trace.z])
    outputs = trace.differentiated_outputs
    runs = end_to_end(shape_of(nodes[at].value) for at in outputs)
    flat = [at for at, (rows, _) in zip(outputs, runs, strict=True) if is_flat[rows].any()]
    read = sorted(moving & {*readers_of(nodes, flat)})
    sources = every_node(nodes[at] for at in read)
    return [x.site for x in sources if x.operation.name in _MAY_BE_STEEP][::-1]


def _is_crossed(method: Values, steps: list[Floats], rows: NDArray[np.bool_], paths: int) -> bool:
    """Inputs move one by one, since a spot and a strike that rise together may cancel."""
    inputs = method.model.inputs
    base = functools.cache(lambda: method.probed(inputs, paths)[rows])

    def largest_change(number: int, step: Floats) -> Floats:
        moved = [*inputs[:number], np.asarray(inputs[number] + step), *inputs[number + 1 :]]
        return np.abs(method.probed(moved, paths)[rows] - base()).max(axis=1)

    for number, step in enumerate(steps):
        # A bump may leave the input's domain, and the run itself is still good.
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            change = largest_change(number, step)
            if (is_large := change > _LEAST_STEP * base().std(axis=1)).any():
                explained = largest_change(number, _SMALLER * step) / _SMALLER
                if np.any(is_large & (change > _BEYOND_SLOPES * explained)):
                    return True
    return False
