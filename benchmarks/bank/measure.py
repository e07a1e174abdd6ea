"""Check one job's forms against its peers, and time them side by side.

Run it in a fresh process that is held to one core.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from ..agreement import check_digits, check_within_errors, means
from ..jobs import Estimates, normals_of
from ..report import Figure, Report, in_seconds
from ..timing import race, seconds
from . import with_drjit, with_jax, with_tape
from .kinds import Floats, Job, MonteCarlo

PER_PATH = "Time for each further path with plain loops, one core"
WHOLE_CALL = "Whole call with `scan` in a `Simulation`, one core"
FEW_PATHS = "A `Simulation`'s repeat call on 20 paths"
COMPILED = "Repeat call under `compile`, one core"
FIRST_CALL = "First call in a fresh process, one core"
OVER_JAX = "Speed over JAX"
FORMS = {"scan": "`scan`", "plain": "plain loops", "thomas": "Thomas's algorithm by hand"}

CHECKED_PATHS = 40  # Every block is a multiple of this.
_race = partial(race, budget=1.0, fewest_rounds=3, long=2.5)


def measure(job: Job, forms: Sequence[str]) -> Report:
    report = Report()
    if isinstance(job, MonteCarlo):
        _simulated(job, forms, report)
    else:
        _deterministic(job, forms, report)
    return report


def first_call_row(job: Job) -> str:
    return f"{job.title}, {job.block:,} paths" if isinstance(job, MonteCarlo) else job.title


def _deterministic(job: Job, forms: Sequence[str], report: Report) -> None:
    sides = {"JAX": with_jax.compiled(job)} | {
        form: with_tape.compiled(job, form) for form in forms
    }
    first = seconds(partial(sides["JAX"], job.inputs))
    report.add(FIRST_CALL, first_call_row(job), in_seconds({"JAX": first}))
    # The second inputs show that a replay does more than repeat what it recorded.
    for inputs in (job.inputs, {key: np.multiply(x, 1.01) for key, x in job.inputs.items()}):
        answers = {name: side(inputs) for name, side in sides.items()}
        found = {name: {"value": value} | greeks for name, (value, greeks) in answers.items()}
        for form in forms:
            check_digits(found["JAX"], found[form], f"JAX, against the {form} form,")
    times = _race({name: partial(side, job.inputs) for name, side in sides.items()})
    for form in forms:
        report.add(
            COMPILED, f"{job.title}, {FORMS[form]}", _cells(times[form], {"JAX": times["JAX"]})
        )


def _simulated(job: MonteCarlo, forms: Sequence[str], report: Report) -> None:
    jax = with_jax.Simulation(job)
    first = seconds(partial(jax, job.block))
    report.add(FIRST_CALL, first_call_row(job), in_seconds({"JAX": first}))
    jax(2 * job.block)  # This compiles the sum of two blocks.
    peers = {"JAX": jax} | with_drjit.peers_for(job)
    ours = {form: with_tape.simulation(job, form) for form in forms}
    values = {form: with_tape.simulation(job, form, greeks=False) for form in forms}
    _check_on_our_normals(job, ours, peers)

    expected = {form: ours[form](job.paths) for form in forms}
    reference, *others = forms
    for form in others:
        check_digits(means(expected[form]), means(expected[reference]), f"The {form} form")
    for form in forms:
        alone = means(values[form](job.paths))
        check_digits(means(expected[form]), alone, f"With Greeks, the {form} form")

    # A path's time is the slope between a short and a long run, which leaves out the set-up. Our
    # plain loops are recorded in every call, so their long run has enough paths to outweigh that.
    spans = dict.fromkeys(peers, (job.block, job.paths) if "plain" in forms else (job.paths,))
    if "scan" in forms:
        spans["scan"] = (job.paths,)
    if "plain" in forms:
        most = _enough_paths(ours["plain"], job.paths)
        spans["plain"] = most // 10, most

    def run_peer(name: str, paths: int) -> None:
        found = peers[name](paths)
        if paths == job.paths:  # It is checked later, since a second run may take minutes.
            answers[name] = found

    answers: dict[str, dict[str, Floats]] = {}
    calls = {(name, n): partial(run_peer, name, n) for name in peers for n in spans[name]}
    for form in forms:
        calls |= {(form, n): partial(ours[form], n) for n in spans[form]}
        calls |= {(f"{form} value", n): partial(values[form], n) for n in spans[form]}
    if "scan" in forms:
        calls["scan", 20] = partial(ours["scan"], 20)
    times = _race(calls)
    for name, found in answers.items():
        errors = partial(jax.errors, job.paths) if name == "JAX" else None
        check_within_errors(found, expected[reference], name, errors)

    def per_path(name: str, few: int, many: int) -> float:
        return (times[name, many] - times[name, few]) / (many - few)

    if "plain" in forms:
        greeks, value = (per_path(name, *spans["plain"]) for name in ("plain", "plain value"))
        theirs = {name: per_path(name, *spans[name]) for name in peers}
        report.add(PER_PATH, job.title, _cells(greeks, theirs, value))
    if "scan" in forms:
        row, theirs = f"{job.title}, {job.paths:,} paths", {k: times[k, job.paths] for k in peers}
        cells = _cells(times["scan", job.paths], theirs, times["scan value", job.paths])
        report.add(WHOLE_CALL, row, cells)
        share = Figure(100 * times["scan", 20] / theirs["JAX"], "%")
        cells = {"tape": Figure(times["scan", 20], "s"), "Of JAX's whole call": share}
        report.add(FEW_PATHS, job.title, cells)


def _check_on_our_normals(
    job: MonteCarlo,
    ours: Mapping[str, Callable[[int], Estimates]],
    peers: Mapping[str, Callable[..., dict[str, Floats]]],
) -> None:
    normals = np.tile(normals_of(job.normals, CHECKED_PATHS), job.block // CHECKED_PATHS)
    expected = {form: means(run(CHECKED_PATHS)) for form, run in ours.items()}
    for name, peer in peers.items():
        found = peer(job.block, normals)
        for form in ours:
            check_digits(found, expected[form], f"{name}, against the {form} form,")


def _enough_paths(run: Callable[[int], Estimates], least: int) -> int:
    """So many that they take twice as long as the rest of the call, within reason."""
    fixed, paths = seconds(partial(run, 20)), least
    while seconds(partial(run, paths)) < 3 * fixed and paths < 16 * least:
        paths *= 2
    return paths


def _cells(ours: float, peers: dict[str, float], value: float | None = None) -> dict[str, Figure]:
    cells = in_seconds({"tape": ours})
    if value is not None:
        cells["Greeks and value over value"] = Figure(ours / value)
    for name, theirs in peers.items():
        cells |= {name: Figure(theirs, "s"), f"Speed over {name}": Figure(theirs / ours)}
    return cells
