"""Memory and time at large sizes, each in a process of its own."""

import statistics

from .processes import probe
from .report import digits, duration

SECTION = "Scale"
LINEAR = 1.25  # the most that a unit may cost in a job ten times the size


def test_ten_million_paths(report):
    tenth, whole = (probe("swap", 125, paths) for paths in (10**6, 10**7))
    job, measured = "125 names, 10 million paths", f"{tenth['megabytes']:.0f} MB at 1 million"
    report.add(SECTION, f"{job}: peak memory", measured, whole["megabytes"], " MB", most=500)
    measured = f"{duration(whole['seconds'])}, {duration(tenth['seconds'])}"
    growth = whole["seconds"] / tenth["seconds"] / 10
    report.add(SECTION, "Time per path, 10 million over 1 million", measured, growth, most=LINEAR)


def test_a_thousand_names(report):
    found = probe("swap", 1000, 100_000)
    job = "1,000 names, 100,000 paths, 499,500 pairs"
    report.add(SECTION, job, f"peak memory {found['megabytes']:,.0f} MB", found["seconds"], " s")


def test_a_million_operations(report):
    runs = [[probe("recording", size) for size in (10**6, 10**5)] for _ in range(3)]
    for key, title, text in (
        ("seconds", "Time", duration),
        ("megabytes", "Memory", lambda size: f"{digits(size)} MB"),
    ):
        whole, tenth = (statistics.median(run[size][key] for run in runs) for size in (0, 1))
        job = f"{title} per recorded operation, 1 million over 100,000"
        report.add(SECTION, job, f"{text(whole)}, {text(tenth)}", whole / tenth / 10, most=LINEAR)
