"""The jobs that are timed, each as the whole public call that a user would make."""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

import credit
import tape

Estimates: TypeAlias = dict[str, tuple[ArrayLike, ArrayLike]]

PATHS = 100_000
MATURITY, PERIOD, SPREAD, DATE_WIDTH = 5.0, 0.25, 0.01, 0.05


def swap_inputs(names):
    """Hazards differ, and no few factors explain the matrix, so neither allows a short cut."""
    places = np.arange(names) / names
    correlation = 0.2 + 0.3 * np.exp(-4 * np.abs(places[:, None] - places)) + 0.5 * np.eye(names)
    np.fill_diagonal(correlation, 1.0)
    return {
        "correlation": correlation,
        "hazard": np.linspace(0.01, 0.03, names),
        "recovery": np.full(names, 0.4),
        "rate": 0.05,
    }


def price_swap(inputs, **options):
    """The paper's second-to-default swap: its value, and every Greek read with its error."""
    basket = credit.Basket(
        hazard=inputs["hazard"], recovery=inputs["recovery"], correlation=inputs["correlation"]
    )
    swap = credit.NthToDefault(
        nth=2, maturity=MATURITY, spread=SPREAD, frequency=round(1 / PERIOD), accrued=False
    )
    options = {"paths": PATHS, "estimator": "smoothed", "date_width": DATE_WIDTH} | options
    result = credit.price(swap, basket, inputs["rate"], **options)
    assert result.estimator == options["estimator"]
    return read_estimates(result, inputs)


def price_example(example, **options):
    return read_estimates(example.price(**{"paths": PATHS} | options), example.INPUTS)


def read_estimates(result: tape.Run | credit.Result, inputs: Iterable[str]) -> Estimates:
    """(mean, standard error) by name. Estimates may put work off until they are read."""
    found = {"value": result.value} | {key: result.greeks[key] for key in inputs if result.greeks}
    return {key: (estimate.mean, estimate.stderr) for key, estimate in found.items()}


def normals_of(shape, paths):
    """The normals that seed 0 gives the first paths, with paths on the last axis."""
    run = tape.simulate(lambda p, z: p["a"] * np.sum(z), {"a": 1.0}, normals=shape, paths=paths)
    return np.stack([run.path(number)["z"].value for number in range(paths)], axis=-1)


def scalar_loop(x, y, exp, operations=100_000):
    """Ten scalar operations a step, all of which reach the result."""
    total = 0.0
    for _ in range(operations // 10):
        x = x + 0.001 * (y - x * x)
        total = total + exp(-x) * y / (1.0 + x)
    return total
