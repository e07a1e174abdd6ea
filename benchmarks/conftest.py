import functools

import pytest

from . import jobs, timing
from .report import Report

_REPORT = Report()


def pytest_addoption(parser):
    parser.addoption("--draw", action="store_true", help="draw Figure 2 into docs/images/")
    parser.addoption("--torch-compile", action="store_true", help="try that too; takes minutes")
    parser.addoption("--budget", type=float, default=3.0, help="seconds for each comparison")


def pytest_configure(config):
    config.option.benchmark_quiet = True  # the table of ratios takes the place of its own


@pytest.fixture(scope="session")
def report():
    for estimator in ("smoothed", "conditional"):  # compile the engine before anything is timed
        jobs.price_swap(jobs.swap_inputs(5), estimator=estimator)
    return _REPORT


@pytest.fixture
def race(benchmark, pytestconfig):
    return functools.partial(timing.race, budget=pytestconfig.option.budget, benchmark=benchmark)


def pytest_sessionfinish(session):
    if _REPORT.missed and not session.exitstatus:
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


def pytest_terminal_summary(terminalreporter):
    if _REPORT.sections:
        terminalreporter.section("measured in this run")
        for line in _REPORT.lines():
            terminalreporter.line(line)
