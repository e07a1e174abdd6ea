"""Measurements that need a process of their own: `python -m benchmarks.probes NAME [WORD ...]`.

Each prints one line of JSON.
"""

import json
import re
import signal
import sys
from pathlib import Path

import numpy as np

import tape

from .bank import with_tape
from .bank.catalogue import JOBS
from .bank.kinds import Array, MonteCarlo, Named
from .jobs import price_swap, scalar_loop, swap_inputs
from .timing import keep_to_one_core, seconds


def peak_megabytes():
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would count the parent's peak too
        return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) * 1024 / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def swap(names, paths):
    price_swap(swap_inputs(5))
    inputs = swap_inputs(names)
    spent = seconds(lambda: price_swap(inputs, paths=paths))
    return {"seconds": spent, "megabytes": peak_megabytes()}


def recording(operations):
    differentiate = tape.value_and_grad(scalar_loop, argnums=(0, 1))
    differentiate(0.5, 2.0, np.exp, 100)
    before = peak_megabytes()
    spent = seconds(lambda: differentiate(0.5, 2.0, np.exp, operations))
    return {"seconds": spent, "megabytes": peak_megabytes() - before}


def endless_run():
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background shell ignores it
    price_swap(swap_inputs(5))
    print("running", flush=True)
    try:
        price_swap(swap_inputs(125), paths=10**9)
    except KeyboardInterrupt:
        return "interrupted"
    raise AssertionError("The run ended by itself.")


def install() -> None:
    """Fill the cache with the engine's own code, through models that no benchmark times."""
    from tape.scipy.linalg import solve_banded

    def walk(p: Named, z: Array) -> Array:
        return tape.scan(lambda x, z: (x + p["a"] * z, None), 0.0, z)[0]

    price_swap(swap_inputs(5))
    tape.Simulation(walk, normals=3).run({"a": 1.0})
    bands = np.array([[1.0] * 3, [4.0] * 3, [1.0] * 3])
    solve = tape.compile(tape.grad(lambda b: np.sum(solve_banded((1, 1), bands, b))))
    for scale in (1.0, 2.0):
        solve(np.full(3, scale))


def first_call(name: str, form: str, paths: int) -> dict[str, float]:
    keep_to_one_core()
    job = JOBS[name]
    if isinstance(job, MonteCarlo):
        spent = seconds(lambda: with_tape.simulation(job, form)(paths))
    else:
        spent = seconds(lambda: with_tape.compiled(job, form)(job.inputs))
    return {"seconds": spent, "megabytes": peak_megabytes()}


def bank_job(name: str, paths: int, *forms: str) -> dict[str, object]:
    from .bank.measure import measure  # This imports JAX, which the other probes do without.

    keep_to_one_core()
    job = JOBS[name]
    if isinstance(job, MonteCarlo):
        job.paths = paths
    return dict(measure(job, forms).tables)


if __name__ == "__main__":
    arguments = (int(word) if word.isdigit() else word for word in sys.argv[2:])
    print(json.dumps(globals()[sys.argv[1]](*arguments)), flush=True)
