"""The same digits whoever runs the paths: threads, processes, Dask, a fork, or with no cache."""

import _thread
import hashlib
import multiprocessing
import os
import pickle
import shutil
import subprocess
import sys
import threading
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster
from scipy import stats

import tape

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")


def digits(names=5, paths=30_001, **options):
    unpicklable = threading.Lock()

    def payoff(p, z):
        assert not unpicklable.locked()
        return np.sort(p["vol"] * (p["C"] @ z))[1]

    run = tape.simulate(
        payoff,
        {"rho": 0.3 + 0.7 * np.eye(names), "vol": np.linspace(1, 2, names)},
        prepare=lambda p: {"C": tape.cholesky(p["rho"]), "vol": p["vol"]},
        normals=names,
        paths=paths,
        **options,
    )
    parts = [np.ravel([each.mean, each.stderr]) for each in (run.value, *run.greeks.values())]
    return hashlib.sha256(np.concatenate(parts).tobytes()).hexdigest()


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture(scope="module")
def dask():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.parametrize(
    "job",
    [
        {"names": 5},
        {"names": 125},
        {"names": 125, "paths": 400_000, "bins": 2},  # each bin in several pieces
        {"names": 5, "sampler": "sobol"},
        {"names": 5, "paths": 1000, "bins": 600},
        {"names": 5, "target_error": 0.001},
    ],
    ids=str,
)
def test_every_way_of_running_gives_the_same_bits(job, processes, dask):
    expected = digits(threads=1, **job)
    assert digits(threads=2, **job) == digits(threads=7, **job) == expected
    assert digits(executor=processes, **job) == expected
    assert digits(executor=dask.get_executor(), **job) == expected
    assert digits(seed=1, **job) != expected


def test_outside_code_reaches_the_workers(processes, dask):
    @tape.checkpoint(blocks=True)
    def quantile(u):
        return stats.gamma.ppf(u, 2.0)

    quantile.adjoint(lambda y_bar, y, u: y_bar / stats.gamma.pdf(y, 2.0))

    def greek(**options):
        def payoff(p, z):
            return quantile(tape.norm_cdf(p["a"] * z[0]))

        return tape.simulate(payoff, {"a": 0.8}, normals=1, paths=2000, **options).greeks["a"].mean

    assert greek(executor=processes) == greek(executor=dask.get_executor()) == greek()


def test_killing_a_dask_worker_changes_nothing(dask):
    expected, victims = digits(names=125, paths=1_500_000), list(dask.run(os.getpid).values())

    def kill_one(share):
        if len(victims) == 2 and share < 0.5:
            os.kill(victims.pop(), 9)

    found = digits(names=125, paths=1_500_000, executor=dask.get_executor(), progress=kill_one)
    assert len(victims) == 1
    assert found == expected


def test_a_task_carries_no_code_of_the_users():
    class Inline:
        def submit(self, function, *args):
            message = pickle.dumps((function, args))
            assert b"test_scale" not in message
            function, args = pickle.loads(message)
            future = Future()
            future.set_result(function(*args))
            return future

    assert digits(executor=Inline()) == digits()


def test_two_calling_threads_and_a_fork_get_the_same_numbers():
    expected = [digits(seed=seed) for seed in range(6)]
    with ThreadPoolExecutor(3) as callers:
        assert list(callers.map(lambda seed: digits(seed=seed), range(6))) == expected
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("fork")) as child:
        assert child.submit(digits, seed=2).result(timeout=120) == expected[2]


def test_ctrl_c_stops_a_run_and_its_threads():
    shares, before = [], set(threading.enumerate())

    def interrupt(share):
        shares.append(share)
        _thread.interrupt_main()

    with pytest.raises(KeyboardInterrupt):
        digits(paths=10**12, threads=2, progress=interrupt)
    assert len(shares) == 1
    for thread in set(threading.enumerate()) - before:
        thread.join(60)
        assert not thread.is_alive()


def test_no_writable_cache_and_avx2_alone_give_the_same_numbers(tmp_path):
    """Files stand where the cache's folders would go, which stops even root."""
    copy = shutil.copytree(
        Path(tape.__file__).parent, tmp_path / "tape", ignore=shutil.ignore_patterns("__pycache__")
    )
    (copy / "_replay" / "native" / "__pycache__").touch()
    (tmp_path / "file").touch()
    blocked = str(tmp_path / "file" / "cache")
    environment = os.environ | dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], blocked)
    if "avx2" in (Path("/proc/cpuinfo").read_text() if sys.platform == "linux" else ""):
        environment |= {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
    expression = (
        "[tape.simulate(lambda p, z: np.sort(tape.norm_cdf(p @ z))[1], np.tri(20), normals=20, "
        "paths=999, sampler=each).greeks.sum().mean for each in ('random', 'sobol')]"
    )
    script = f"import numpy as np, tape; print(tape.__file__); print(*{expression})"
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert "compiling" in done.stderr, done.stderr
    source, numbers = done.stdout.splitlines()
    assert Path(source).parent == copy
    np.testing.assert_allclose(list(map(float, numbers.split())), eval(expression), rtol=1e-12)
