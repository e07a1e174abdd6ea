"""Memory and time at large sizes, each in a process of its own."""

import statistics

import pytest

from .processes import probe
from .report import Figure


def add_row(report, job, runs):
    time, memory = (statistics.median(run[key] for run in runs) for key in ("seconds", "megabytes"))
    report.add("Scale", job, {"Time": Figure(time, "s"), "Memory": Figure(memory, "MB")})


@pytest.mark.parametrize(("names", "paths"), [(125, 10**6), (125, 10**7), (1000, 10**5)])
def test_large_swap(names, paths, report):
    add_row(report, f"Swap, {names:,} names, {paths:,} paths", [probe("swap", names, paths)])


@pytest.mark.parametrize("operations", [10**5, 10**6])
def test_long_recording(operations, report):
    runs = [probe("recording", operations) for _ in range(3)]
    add_row(report, f"A tape of {operations:,} operations", runs)
