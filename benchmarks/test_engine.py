"""The engine against itself: Greeks, estimators, threads, and where the time goes."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pytest
from scipy.special import log_ndtr, ndtri

import tape

from .jobs import DATE_WIDTH, MATURITY, PATHS, price_swap, swap_inputs
from .report import Figure, in_seconds
from .timing import CORES, pin


@pytest.mark.parametrize("names", [10, 20, 40, 125])
def test_greeks_and_conditioning(names, race, report):
    price = partial(price_swap, swap_inputs(names))
    times = race(
        {
            "smoothed": price,
            "value": partial(price, greeks=None),
            "conditional": partial(price, estimator="conditional"),
        }
    )
    cells = in_seconds(times) | {
        "Greeks and value over value": Figure(times["smoothed"] / times["value"]),
        "Conditional over smoothed": Figure(times["conditional"] / times["smoothed"]),
    }
    report.add("The paper's swap: Greeks and estimators", f"{names} names", cells)


@pytest.fixture(scope="module")
def two_processes():
    spawn = multiprocessing.get_context("spawn")
    with (
        ProcessPoolExecutor(1, spawn, pin, (0,)) as first,
        ProcessPoolExecutor(1, spawn, pin, (1,)) as second,
    ):
        yield first, second


@pytest.mark.skipif(CORES < 2, reason="needs two cores")
@pytest.mark.parametrize(("names", "paths"), [(40, PATHS), (125, PATHS), (40, 10 * PATHS)])
def test_two_threads(names, paths, two_processes, race, report):
    price = partial(price_swap, swap_inputs(names), paths=paths, threads=1)

    def control(count):
        """Two processes that share nothing show what this machine's second core is worth."""
        for running in [each.submit(price) for each in two_processes[:count]]:
            running.result()

    control(2)
    controls = {"alone": partial(control, 1), "together": partial(control, 2)}
    times = race({"two": partial(price, threads=2), "one": price} | controls)
    ceiling = 2 * times.pop("alone") / times.pop("together")
    cells = in_seconds(times) | {
        "Gain": Figure(times["one"] / times["two"]),
        "Gain of two processes": Figure(ceiling),
    }
    report.add("Two threads over one", f"{names} names, {paths:,} paths", cells)


@pytest.mark.parametrize("names", [40, 125])
def test_share_of_each_step(names, race, report):
    """A step costs what it adds to the payoff up to it. A sum keeps each prefix's result alive."""
    inputs = swap_inputs(names)
    given = {"C": np.linalg.cholesky(inputs["correlation"]), "pace": -1 / inputs["hazard"]}
    horizon = ndtri(-np.expm1(-inputs["hazard"] * (MATURITY + DATE_WIDTH)))

    def times_before_the_end(p, z):
        latent = p["C"] @ z
        return np.where(latent < horizon, log_ndtr(-latent) * p["pace"], 0.0)

    def prefix(steps):
        def payoff(p, z):
            return np.sum(steps(p, z))

        return partial(tape.simulate, payoff, given, normals=names, greeks=None, threads=1)

    price = partial(price_swap, inputs, threads=1)
    stages = {
        "value and Greeks": price,
        "value": partial(price, greeks=None),
        "times": prefix(times_before_the_end),
        "latent": prefix(lambda p, z: p["C"] @ z),
        "normals": prefix(lambda p, z: z),
    }
    few = 20  # one path a bin, which leaves the fixed cost of a call
    times = race(
        {(key, n): partial(call, paths=n) for key, call in stages.items() for n in (PATHS, few)}
    )
    whole, forward, default_times, latent, normals = (
        times[k, PATHS] - times[k, few] for k in stages
    )
    total = times["value and Greeks", PATHS]
    steps = {
        "Normals": normals,
        "C @ z": latent - normals,
        "Φ and the marginals": default_times - latent,
        "Ranking and the legs": forward - default_times,
        "Backward sweep": whole - forward,
        "Fixed cost of a call": total - whole,
    }
    for step, spent in steps.items():
        share = Figure(100 * spent / total, "%")
        report.add(
            "The paper's swap: share of each step, one thread", step, {f"{names} names": share}
        )
