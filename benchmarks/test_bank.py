"""The bank-sized jobs against their peers, each in fresh processes that are held to one core."""

import shutil
import statistics
import tempfile

import pytest

from .bank.catalogue import JOBS
from .bank.kinds import MonteCarlo
from .bank.measure import FIRST_CALL, FORMS, OVER_JAX, PER_PATH, first_call_row
from .processes import probe
from .report import Figure
from .timing import CAN_PIN

pytestmark = pytest.mark.skipif(not CAN_PIN, reason="cannot hold JAX to one core on this system")

PRICES = ("dupire", "euler", "qe", "autocall", "cva", "lmm")
# Unrolled, the other large jobs take up to minutes to record.
LARGE_AND_PLAIN = ("profile_x10", "tree_x10", "pde_x10")


@pytest.fixture(scope="module")
def new_to_the_job(tmp_path_factory):
    """Runs a probe with a cache that holds the engine's own code, and nothing of any job."""
    installed = tmp_path_factory.mktemp("installed")
    probe("install", NUMBA_CACHE_DIR=installed)

    def run(*arguments):
        with tempfile.TemporaryDirectory() as cache:
            shutil.copytree(installed, cache, dirs_exist_ok=True)
            return probe(*arguments, NUMBA_CACHE_DIR=cache)

    return run


@pytest.fixture(scope="module", autouse=True)
def geometric_mean(report):
    yield
    rows = report.tables.get(PER_PATH, {})
    gains = [rows[JOBS[name].title][OVER_JAX].value for name in PRICES if JOBS[name].title in rows]
    if len(gains) == len(PRICES) and min(gains) > 0:
        mean = Figure(statistics.geometric_mean(gains))
        report.add(PER_PATH, "Geometric mean of the six prices", {OVER_JAX: mean})


@pytest.mark.parametrize("name", JOBS)
def test_job(name, new_to_the_job, report, pytestconfig):
    job = JOBS[name]
    forms, is_large = job.forms, name.endswith("_x10")
    if is_large and not pytestconfig.option.every_form:
        forms = ("scan", "plain") if name in LARGE_AND_PLAIN else ("scan",)
    block, paths = (job.block, job.paths) if isinstance(job, MonteCarlo) else (0, 0)
    if is_large and pytestconfig.option.quick:
        paths = min(paths, 4000)
    report.extend(probe("bank_job", name, paths, *forms))

    row = first_call_row(job)
    theirs = report.tables[FIRST_CALL][row]["JAX"].value
    for form in forms:
        found, label = new_to_the_job("first_call", name, form, block), FORMS[form]
        ours = found["seconds"]
        cells = {label: Figure(ours, "s"), f"{label} over JAX": Figure(ours / theirs)}
        report.add(FIRST_CALL, row, cells)
        # A longer run may be worth more compiling, so it has a first call of its own.
        if paths and (form == "scan" or is_large):
            found = new_to_the_job("first_call", name, form, paths)
        elif not is_large:
            continue
        cells = {"Time": Figure(found["seconds"], "s"), "Memory": Figure(found["megabytes"], "MB")}
        whole = f"{job.title}, {paths:,} paths" if paths else job.title
        report.add("First whole call and peak memory, one core", f"{whole}, {label}", cells)
