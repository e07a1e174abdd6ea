import functools

import pytest

from . import jobs, timing
from .report import Report
from .tables import markdown

_REPORT = Report()


def pytest_addoption(parser):
    parser.addoption("--draw", action="store_true", help="draw Figure 2 into docs/images/")
    parser.addoption("--torch-compile", action="store_true", help="try that too; takes minutes")
    parser.addoption("--every-form", action="store_true", help="unroll the large jobs too; slow")
    parser.addoption("--quick", action="store_true", help="give the large jobs 4,000 paths at most")
    parser.addoption("--budget", type=float, default=2.0, help="seconds for each comparison")


@pytest.fixture(scope="session")
def report():
    for estimator in ("smoothed", "conditional"):  # compile the engine before anything is timed
        jobs.price_swap(jobs.swap_inputs(5), estimator=estimator)
    return _REPORT


@pytest.fixture
def race(pytestconfig):
    return functools.partial(timing.race, budget=pytestconfig.option.budget)


def pytest_terminal_summary(terminalreporter):
    if _REPORT.tables:
        terminalreporter.section("measured in this run")
        terminalreporter.line(f"{markdown([_REPORT])}\n\nSaved as {_REPORT.save()}")
