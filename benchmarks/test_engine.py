"""The engine against itself: Greeks, estimators, threads, and where the time goes."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pytest
from scipy.special import log_ndtr, ndtri

import tape

from .jobs import DATE_WIDTH, MATURITY, PATHS, price_swap, swap_inputs
from .report import digits, duration, durations
from .timing import CORES, pin

# Nanoseconds on one Zen 4 core with AVX-512, each step timed alone in a loop of its own: a
# counter-based normal and -log Φ(-z) as branch-free polynomials, and a path's C @ z by gemm.
MODEL_NORMAL, MODEL_EXPOSURE, MODEL_MATVEC = 1.1, 2.6, {40: 64, 125: 660}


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
    job, (smoothed, value, conditional) = f"{names} names", times.values()
    section, measured = (
        "Value and Greeks over value alone",
        {"with Greeks": smoothed, "value": value},
    )
    report.add(section, job, durations(measured), smoothed / value, most=1.4, aim=1.2)
    section, measured = (
        "Conditional over smoothed",
        {"conditional": conditional, "smoothed": smoothed},
    )
    report.add(section, job, durations(measured), conditional / smoothed, most=2.5, aim=1.5)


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
    job, gain = f"{names} names, {paths:,} paths", times["one"] / times["two"]
    measured = f"{durations(times)}; two processes gain {digits(ceiling)}×"
    report.add("Two threads over one", job, measured, gain, least=1.7, aim=1.95)


@pytest.mark.parametrize("names", MODEL_MATVEC)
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
        "Normals": (normals, MODEL_NORMAL * names),
        "C @ z": (latent - normals, MODEL_MATVEC[names]),
        "Φ and the marginals": (default_times - latent, MODEL_EXPOSURE * names),
        "Ranking and the legs": (forward - default_times, None),
        "Backward sweep": (whole - forward, None),
    }
    section = f"Share of each step, {names} names, one thread, {duration(total)}"
    for step, (spent, model) in steps.items():
        per_path = spent / PATHS * 1e9
        against = f", {per_path / model:.2f} of the cost model's {model:g}" if model else ""
        report.add(
            section, step, f"{digits(per_path)} ns a path{against}", 100 * spent / total, "%"
        )
    fixed = total - whole
    report.add(section, "Fixed cost of a call", duration(fixed), 100 * fixed / total, "%")
    model = sum(model or 0 for _, model in steps.values()) * PATHS / 1e9
    measured = f"the model's three forward steps take {duration(model)}"
    report.add(section, "Whole call over the cost model", measured, total / model)
