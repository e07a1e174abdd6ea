"""Time several contenders side by side, all by the same rule."""

import os
import time

import numpy as np

_ALLOWED = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
CORES = len(_ALLOWED) or os.cpu_count()
_WARM_UP = 0.02  # seconds of untimed calls before each timed one
_NEEDS_NO_WARM_UP = 0.1
_LONG = 1.0  # a call this long is timed once
_FEWEST_ROUNDS, _MOST_ROUNDS = 7, 61


def pin(number):
    """Hold this thread to one core, as tape does its own: Linux may pack busy threads on one."""
    if _ALLOWED:
        os.sched_setaffinity(0, {_ALLOWED[number]})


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


def race(contenders, budget, benchmark=None):
    """The median seconds of each, over rounds that fill about `budget` seconds.

    In a round each takes a turn: wait until idle, warm up, and time one call. The first contender
    is ours, and pytest-benchmark's `benchmark` records its calls too. Compile beforehand.
    """
    times = {name: [] for name in contenders}
    first = {name: seconds(call) for name, call in contenders.items()}
    ours, *others = contenders
    for name in others:
        if first[name] > _LONG:
            times[name].append(first[name])
    others = [name for name in others if not times[name]]

    def get_ready(name):
        wait_until_idle()
        until = time.perf_counter() + _WARM_UP
        while first[name] < _NEEDS_NO_WARM_UP and time.perf_counter() < until:
            contenders[name]()

    def turns_of_others():
        for name in others:
            get_ready(name)
            times[name].append(seconds(contenders[name]))
        get_ready(ours)

    def our_turn():
        times[ours].append(seconds(contenders[ours]))

    one_round = sum(1.5 * first[name] + _WARM_UP for name in (ours, *others))
    rounds = min(max(int(budget / one_round), _FEWEST_ROUNDS), _MOST_ROUNDS)
    if benchmark is not None and not benchmark.disabled:
        benchmark.pedantic(our_turn, setup=turns_of_others, rounds=rounds)
    else:
        for _ in range(rounds):
            turns_of_others()
            our_turn()
    once = {name: each[0] for name, each in times.items() if len(each) < rounds}
    found = once | _medians_at_one_pace({name: times[name] for name in (ours, *others)})
    return {name: found[name] for name in contenders}


def _medians_at_one_pace(times):
    """A shared host's speed drifts, so divide each round by how slow all were in it.

    Between two contenders, the ratio is then the median of the rounds' own ratios.
    """
    logs = np.log(list(times.values()))
    slowness = logs.mean(axis=0)
    steady = logs - (slowness - np.median(slowness))
    return dict(zip(times, np.exp(np.median(steady, axis=1)).tolist(), strict=True))
