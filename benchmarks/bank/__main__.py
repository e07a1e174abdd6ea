"""Time one job on one core: `python -m benchmarks.bank JOB [--form FORM] [--paths N] [--peers]`."""

import argparse
from functools import partial

from ..probes import peak_megabytes
from ..report import Figure, Report, in_seconds
from ..tables import markdown
from ..timing import keep_to_one_core, race, seconds
from . import with_tape
from .catalogue import JOBS
from .kinds import Job, MonteCarlo


def alone(job: Job, forms: list[str]) -> Report:
    """Tape without its peers, which is quick enough to repeat while changing the engine."""
    report = Report()
    for form in forms:
        if isinstance(job, MonteCarlo):
            run, value = (with_tape.simulation(job, form, greeks) for greeks in (True, False))
            calls = {
                "Repeat call": partial(run, job.paths),
                "Value alone": partial(value, job.paths),
            }
            calls["20 paths"] = partial(run, 20)
        else:
            calls = {"Repeat call": partial(with_tape.compiled(job, form), job.inputs)}
        first, *_ = (seconds(call) for call in calls.values())
        times = {"First call": first} | race(calls, budget=0.5, fewest_rounds=3)
        if isinstance(job, MonteCarlo):
            times["A path"] = (times["Repeat call"] - times["20 paths"]) / (job.paths - 20)
        peak = {"Peak memory so far": Figure(peak_megabytes(), "MB")}
        report.add(job.title, form, in_seconds(times) | peak)
    return report


def main() -> None:
    parser = argparse.ArgumentParser(description="Time one job on one core.")
    parser.add_argument("job", choices=JOBS)
    parser.add_argument("--form", action="append", help="scan (the default), plain or thomas")
    parser.add_argument("--paths", type=int, help="a multiple of the job's block, with --peers")
    parser.add_argument("--peers", action="store_true", help="check and time the peers too")
    options = parser.parse_args()
    job, forms = JOBS[options.job], options.form or ["scan"]
    if not set(forms) <= set(job.forms):
        parser.error(f"the forms of {options.job} are {', '.join(job.forms)}")
    if options.paths is not None and isinstance(job, MonteCarlo):
        step = job.block if options.peers else 1
        if options.paths <= max(step, 20) or options.paths % step:
            parser.error(
                f"--paths must be over 20, and with --peers 2 or more blocks of {job.block}"
            )
        job.paths = options.paths
    keep_to_one_core()
    if options.peers:
        from .measure import measure

        print(markdown([measure(job, forms)]))
    else:
        print(markdown([alone(job, forms)]))


if __name__ == "__main__":
    main()
