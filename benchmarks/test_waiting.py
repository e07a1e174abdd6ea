"""How long a user waits for the command to start, to compile, and to stop."""

import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pytest

from .processes import PROBE, ROOT, run
from .report import duration, durations
from .timing import seconds

SECTION = "Waiting, as whole processes"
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
    started = time.perf_counter()
    assert "compiling" in price().stderr
    first = time.perf_counter() - started
    job = f"`credit price`, ten names, {estimator}"
    report.add(SECTION, f"{job}, first run", "empty cache", first, " s", most=20)
    assert "compiling" not in price().stderr
    report.add(SECTION, f"{job}, later", "", race({"price": price})["price"], " s", most=2)

    if estimator == "smoothed":
        script = [sys.executable, "docs/examples/libor_swaption.py"]
        before = set(cache.rglob("*.nbc"))
        spent = seconds(partial(run, script, NUMBA_CACHE_DIR=cache))
        assert before and set(cache.rglob("*.nbc")) == before
        report.add(SECTION, "A new payoff: the swaption example", "nothing compiled", spent, " s")


def test_help(race, report):
    commands = {"help": [CREDIT, "--help"], "bare Python": [sys.executable, "-c", "pass"]}
    times = race({name: partial(run, command) for name, command in commands.items()})
    spent = times.pop("help")
    report.add(SECTION, "`credit --help`", durations(times), spent * 1e3, " ms", most=200)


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
    measured = ", ".join(map(duration, delays))
    report.add(SECTION, "Ctrl-C to exit, 125 names, the worst", measured, max(delays), " s", most=1)
