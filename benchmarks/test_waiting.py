"""How long a user waits for the command to start, to compile, and to stop."""

import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pytest

from .bank.catalogue import JOBS
from .processes import PROBE, ROOT, probe, run
from .report import in_seconds
from .timing import seconds

TITLE = "Waiting, as whole processes"
CREDIT = Path(sys.executable).with_name("credit")
ESTIMATORS = {"default estimator": [], "smoothed": ["--estimator", "smoothed"]}


@pytest.fixture
def ten_names(tmp_path):
    rows = [f"Name {n},{40 + 10 * n},{60 + 12 * n},{80 + 14 * n}" for n in range(10)]
    quotes = tmp_path / "spreads.csv"
    quotes.write_text("\n".join(["Name,1Y (bp),3Y (bp),5Y (bp)", *rows]))
    terms = ["--correlation", 0.3, "--rate", 0.03, "--nth", 2, "--maturity", "5Y"]
    return [CREDIT, "price", "--spreads", quotes, *terms]


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_first_and_later_runs(estimator, ten_names, tmp_path, race, report):
    cache = tmp_path / "cache"
    price = partial(run, [*ten_names, *ESTIMATORS[estimator]], NUMBA_CACHE_DIR=cache)
    times = {"First run after install": seconds(price)} | race({"Later": price}, fewest_rounds=3)
    report.add(TITLE, f"`credit price`, ten names, {estimator}", in_seconds(times))
    if estimator == "smoothed":
        script = [sys.executable, "docs/examples/libor_swaption.py"]
        spent = seconds(partial(run, script, NUMBA_CACHE_DIR=cache))
        report.add(TITLE, "A new payoff: the swaption example", in_seconds({"Later": spent}))


def test_first_run_of_a_scan(tmp_path, report):
    job = JOBS["euler"]
    price = partial(probe, "first_call", "euler", "scan", job.paths, NUMBA_CACHE_DIR=tmp_path)
    times = {"First run after install": seconds(price), "Later": seconds(price)}
    report.add(TITLE, job.title, in_seconds(times))


def test_help(race, report):
    commands = {"`credit --help`": [CREDIT, "--help"], "Bare Python": [sys.executable, "-c", ""]}
    for job, spent in race({job: partial(run, each) for job, each in commands.items()}).items():
        report.add(TITLE, job, in_seconds({"Later": spent}))


def test_interrupt(report):
    delays = []
    for head_start in (0.3, 0.43, 0.56):
        command = [*PROBE, "endless_run"]
        with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as process:
            try:
                assert process.stdout.readline() == "running\n"
                time.sleep(head_start)
                process.send_signal(signal.SIGINT)
                delays.append(seconds(partial(process.communicate, timeout=30)))
                assert process.returncode == 0
            finally:
                process.kill()
    report.add(TITLE, "Ctrl-C to exit, 125 names, worst of 3", in_seconds({"Later": max(delays)}))
