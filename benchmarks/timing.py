"""Time several contenders side by side, all by the same rule."""

import os
import time
from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

Name = TypeVar("Name")

_ALLOWED = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
CORES = len(_ALLOWED) or os.cpu_count()
_WARM_UP = 0.02  # seconds of untimed calls before each timed one
_NEEDS_NO_WARM_UP = 0.1
_MOST_ROUNDS = 61
CAN_PIN = bool(_ALLOWED)


def pin(number):
    """Hold this thread to one core, as tape does its own: Linux may pack busy threads on one."""
    if _ALLOWED:
        os.sched_setaffinity(0, {_ALLOWED[number]})


def keep_to_one_core() -> None:
    """Hold the whole process to one core. Call it before JAX starts, which then counts only one."""
    if _ALLOWED:
        for thread in os.listdir("/proc/self/task"):
            os.sched_setaffinity(int(thread), {_ALLOWED[-1]})
    threadpool_limits(1)


def seconds(call):
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def wait_until_idle(pause=0.005):
    """A library's threads may spin on after its call, which would slow whatever runs next."""
    for _ in range(200):
        used = time.process_time()
        time.sleep(pause)
        if time.process_time() - used < pause / 10:
            return


def race(
    contenders: Mapping[Name, Callable[[], object]],
    budget: float,
    fewest_rounds: int = 7,
    long: float = 1.0,
) -> dict[Name, float]:
    """The median seconds of each, over rounds that fill about `budget` seconds.

    In a round each takes a turn: wait until idle, warm up, and time one call. A call of more than
    `long` seconds is timed only once, so compile beforehand.
    """
    first = {name: seconds(call) for name, call in contenders.items()}
    times: dict[Name, list[float]] = {name: [] for name in contenders if first[name] <= long}
    if not times:
        return first
    one_round = sum(1.5 * first[name] + _WARM_UP for name in times)
    for _ in range(min(max(int(budget / one_round), fewest_rounds), _MOST_ROUNDS)):
        for name, each in times.items():
            wait_until_idle()
            until = time.perf_counter() + _WARM_UP
            while first[name] < _NEEDS_NO_WARM_UP and time.perf_counter() < until:
                contenders[name]()
            each.append(seconds(contenders[name]))
    return first | _medians_at_one_pace(times)


def _medians_at_one_pace(times):
    """A shared host's speed drifts, so divide each round by how slow all were in it.

    Between two contenders, the ratio is then the median of the rounds' own ratios.
    """
    logs = np.log(list(times.values()))
    slowness = logs.mean(axis=0)
    steady = logs - (slowness - np.median(slowness))
    return dict(zip(times, np.exp(np.median(steady, axis=1)).tolist(), strict=True))
