"""What a task costs on a process pool and on Dask, and so where a cluster pays off."""

import multiprocessing
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial

import numpy as np
import pytest

from .jobs import PATHS, price_swap, swap_inputs
from .report import Figure, in_seconds
from .timing import CORES

FEW, MANY = 320, 20 * PATHS


class Counting(Executor):
    def __init__(self, executor):
        self._executor, self.tasks = executor, 0

    def submit(self, *args, **kwargs):
        self.tasks += 1
        return self._executor.submit(*args, **kwargs)


@pytest.fixture(scope="module", params=["Process pool", "Dask on loopback"])
def workers(request):
    if request.param == "Process pool":
        with ProcessPoolExecutor(CORES, multiprocessing.get_context("spawn")) as pool:
            yield request.param, pool
        return
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=CORES, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        yield request.param, client.get_executor(pure=False)


@pytest.mark.parametrize("names", [10, 125])
def test_cost_of_a_task(names, workers, race, report):
    kind, executor = workers
    price, counting = partial(price_swap, swap_inputs(names)), Counting(executor)
    np.testing.assert_equal(price(paths=MANY, executor=executor), price(paths=MANY))
    price(paths=FEW, executor=counting)
    times = race(
        {
            "few there": partial(price, paths=FEW, executor=executor),
            "few here": partial(price, paths=FEW),
            "workers": partial(price, paths=MANY, executor=executor),
            "threads": partial(price, paths=MANY),
        }
    )
    overhead = times.pop("few there") - times["few here"]
    per_path = (times["threads"] - times.pop("few here")) / (MANY - FEW)
    # Twice the cores save half of the paths' time, which has to cover the tasks' cost.
    even = 2 * overhead
    cells = in_seconds(
        times | {"A task": overhead / counting.tasks, "Twice the cores pay past": even}
    )
    cells["or this many paths"] = Figure(float(f"{even / per_path:.2g}"), "")
    cells["Workers over threads"] = Figure(times["workers"] / times["threads"])
    report.add(f"{CORES} workers, {MANY:,} paths", f"{kind}, {names} names", cells)
