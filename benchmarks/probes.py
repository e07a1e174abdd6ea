"""Measurements that need a process of their own: `python -m benchmarks.probes NAME [N ...]`.

Each prints one line of JSON.
"""

import json
import re
import signal
import sys
from functools import partial
from pathlib import Path

import numpy as np

import tape

from .jobs import price_swap, scalar_loop, swap_inputs
from .timing import race, seconds


def peak_megabytes():
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would count the parent's peak too
        return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) * 1024 / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def swap(names, paths):
    price_swap(swap_inputs(5))
    inputs, found = swap_inputs(names), {}
    spent = seconds(lambda: found.update(price_swap(inputs, paths=paths)))
    assert all(np.isfinite(estimate).all() for estimate in found.values())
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


def assembly():
    """Needs an empty NUMBA_CACHE_DIR, since numba cannot show code that it has loaded."""
    from tape._replay.native.interpreter import run_lanes

    price = partial(price_swap, swap_inputs(40))
    price()
    (code,) = run_lanes.dispatcher.inspect_asm().values()
    return {"code": code, "seconds": race({"swap": price}, budget=0.5)["swap"]}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*map(int, sys.argv[2:]))), flush=True)
