"""The machine code: interpreted or compiled, on other processors, and from a damaged cache."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tape
from tape._core.trees import leaves
from tape._replay import linking
from tape._replay.native import cache, entry_points, functions, jit
from tape._simulate.quota import cores_in_quota
from tape._simulate.workers import available_threads


def many_kinds(p, z):
    """Every kind of instruction, and a Python loop long enough to be cut and recomputed."""
    x = np.tanh(p["matrix"] @ z)
    s = 0.0
    for step in range(90):
        vol = np.interp(s, np.linspace(-1, 1, 23), p["table"])
        s = s + vol * z[step % 19] * np.sqrt(np.maximum(s + 0.3, 0)) / 4
    ranked = np.sort(x)[[1, 17]] * np.cumprod(1 + x[::-1] / 9)[::9][:2]
    return s + np.sum(ranked) + np.max(np.exp(x)) + tape.norm_cdf(np.sum(x * np.roll(x, 1)))


def many_figures():
    random = np.random.default_rng(0)
    inputs = {"matrix": random.normal(size=(19, 19)) / 4, "table": random.uniform(0.1, 0.3, 23)}
    run = tape.simulate(many_kinds, inputs, normals=19, paths=333, bins=3)
    compiled = tape.compile(tape.value_and_grad(many_kinds))(inputs, random.normal(size=19))
    parts = [each.mean for each in leaves((run.value, run.greeks))] + leaves(compiled)
    return np.concatenate(list(map(np.ravel, parts)))


def compile_all(setattr):
    setattr(linking, "_TO_COMPILE", 1e-9)
    setattr(linking, "_TO_COMPILE_EACH", 0.0)


@pytest.fixture(scope="module")
def interpreted():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("tape._simulate.stages._kept", {})
        patch.setattr(entry_points, "compiled", None)
        patch.setattr(entry_points, "is_loaded", lambda kernel: False)
        patch.setattr(linking, "_TO_COMPILE", 1e30)
        return many_figures()


def test_compiled_kernels_give_the_digits_of_the_interpreter(monkeypatch, interpreted):
    monkeypatch.setattr("tape._simulate.stages._kept", {})
    monkeypatch.setattr(entry_points, "interpreted", None)
    compile_all(monkeypatch.setattr)
    assert_array_equal(many_figures(), interpreted)


@pytest.mark.parametrize("size", [16, 17, 33, 64, 65, 128, 129])
def test_compiled_kernels_find_every_entry_of_a_table(monkeypatch, size):
    compile_all(monkeypatch.setattr)
    knots, heights = np.linspace(-1.5, 1.5, size), np.cos(np.arange(size))

    def payoff(p, z):
        return z[0], p[np.searchsorted(knots, z[0]) % size]

    z, found = tape.simulate(payoff, heights, normals=1, paths=4000, greeks=None).samples()
    places = np.searchsorted(knots, z) % size
    assert len(set(places)) == size
    assert_array_equal(found, heights[places])


def in_a_new_process(script, folder, **environment):
    return subprocess.run(
        [sys.executable, "-c", script],
        cwd=Path(__file__).parents[2],
        env=os.environ
        | {"NUMBA_CACHE_DIR": str(folder), "XDG_CACHE_HOME": str(folder)}
        | environment,
        capture_output=True,
        text=True,
    )


# It runs the code for AVX-512 on any processor, with its one special instruction spelled out.
WIDE = """
from tape._replay.native import target
target.HAS_AVX512, target.REGISTER, target.WIDTH, target.NARROW = True, 8, 16, 16
from tape._replay.native import emitter, values

def permute(builder, name, result, args):
    if "vpermi2var" not in name:
        return values.call(builder, name, result, args)
    low, index, high = (values.Value(builder, each) for each in args)
    table = emitter.Emitter(builder, 8).scratch(16)
    table.store(0, low)
    table.store(8, high)
    return table.gather(index & 15)

emitter.call = permute
"""
FIGURES = """
from tests.tape.test_native import compile_all, many_figures
compile_all(setattr)
print(*many_figures())
"""


def test_the_widest_vectors_give_the_same_numbers(tmp_path, interpreted):
    done = in_a_new_process(WIDE + FIGURES, tmp_path)
    assert not done.returncode, done.stderr
    assert_allclose(list(map(float, done.stdout.split())), interpreted, rtol=1e-10, atol=1e-13)


def test_a_processor_without_fma_calls_no_library_for_it_and_keeps_the_tails(tmp_path):
    script = """
import numpy as np, tape
from tests.tape.test_native import compile_all
compile_all(setattr)
x = np.linspace(-37, 8, 1001)
print(np.abs(tape.compile(tape.norm_cdf)(x) / tape.norm_cdf(x) - 1).max())
print(np.abs(tape.compile(np.exp)(19 * x) / np.exp(19 * x) - 1).max())
"""
    done = in_a_new_process(script, tmp_path, NUMBA_CPU_NAME="generic")
    assert not done.returncode, done.stderr
    tail, exponential = map(float, done.stdout.split())
    assert tail < 2e-13
    assert exponential < 1e-15
    files = list(tmp_path.rglob("*.code"))
    assert files
    assert not any(b"\0fma\0" in each.read_bytes() for each in files)


def write_nothing(module, name, _):
    with functions.defining(module, name, 1):
        pass


@pytest.fixture
def folder(monkeypatch, tmp_path):
    monkeypatch.setattr(cache, "_folders", lambda: [tmp_path])
    monkeypatch.setattr(jit, "_addresses", {})
    return tmp_path


@pytest.mark.parametrize("damage", ["zeros", "short", "empty"])
def test_a_damaged_cache_is_rebuilt(folder, damage):
    jit.address_of(write_nothing, damage)
    (path,) = folder.iterdir()
    whole = path.read_bytes()
    half = len(whole) // 2
    path.write_bytes(
        {"zeros": whole[:half] + bytes(len(whole) - half), "short": whole[:half], "empty": b""}[
            damage
        ]
    )
    jit._addresses.clear()
    assert jit.address_of(write_nothing, damage)
    assert path.read_bytes() == whole


def test_a_full_cache_drops_its_older_half(folder, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_FILES", 3)
    for age in range(4):
        (folder / f"{age}.code").touch()
        os.utime(folder / f"{age}.code", (1000 - age, 1000 - age))
    cache.write("new", b"code")
    assert sorted(each.stem for each in folder.iterdir()) == ["0", "1", "new"]
    assert cache.read("new") == b"code"


def test_ctrl_c_during_compiling_stops_the_run_and_spoils_nothing(tmp_path):
    script = """
import os, signal, threading, tape
from llvmlite import binding
signal.signal(signal.SIGINT, signal.default_int_handler)
emit = binding.TargetMachine.emit_object

def interrupted(machine, module):
    binding.TargetMachine.emit_object = emit
    threading.Timer(0.01, os.kill, (os.getpid(), signal.SIGINT)).start()
    return emit(machine, module)

binding.TargetMachine.emit_object = interrupted
square = tape.compile(lambda x: x * x)
try:
    square(3.0)
except KeyboardInterrupt:
    print("stopped", square(4.0))
"""
    done = in_a_new_process(script, tmp_path)
    assert done.stdout.split() == ["stopped", "16.0"], done.stderr


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, None),
        ("0::/pod/job", {"pod/cpu.max": "300000 100000", "pod/job/cpu.max": "max 100000"}, 3),
        ("4:cpu,cpuacct:/job", {"cpu,cpuacct/job/cpu.cfs_quota_us": "50000"}, 1),
        ("4:cpu,cpuacct:/host/only", {"cpu/cpu.cfs_quota_us": "400000"}, 4),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1"}, None),
        ("nonsense", {}, None),
    ],
)
def test_a_containers_quota_is_read(tmp_path, groups, files, cores):
    periods = {name.replace("quota", "period"): "100000" for name in files if "quota" in name}
    written = {f"sys/fs/cgroup/{name}": text for name, text in (files | periods).items()}
    for name, text in (written | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cores_in_quota(tmp_path) == cores


def test_threads_follow_the_quota(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    for quota, threads in ((3, 3), (None, 64), (100, 64)):
        monkeypatch.setattr("tape._simulate.workers.cores_in_quota", lambda quota=quota: quota)
        assert available_threads() == threads


def test_a_zero_adjoint_beats_an_infinite_slope_that_only_later_inputs_meet():
    def f(x, weight):
        return np.sum(weight * np.sqrt(x))

    gradient = tape.compile(tape.grad(f))
    assert_allclose(gradient(np.array([4.0, 1.0]), np.ones(2)), [0.25, 0.5])
    assert_array_equal(gradient(np.array([4.0, 0.0]), np.array([1.0, 0.0])), [0.25, 0.0])
    model = tape.Simulation(lambda p, z: f(p["x"] * z**2, p["weight"]), normals=2)
    for options in ({}, {"bins": 300}):
        run = model.run({"x": [4.0, 0.0], "weight": [1.0, 0.0]}, paths=600, **options)
        assert run.greeks["x"].mean[1] == 0
        assert run.greeks["x"].mean[0] == pytest.approx(run.value.mean / 8)


def test_a_gradient_that_is_compared_is_never_a_hasty_nan():
    def f(x, weight):
        return tape.grad(lambda x: weight * np.sqrt(x))(x) == 0

    assert tape.compile(f)(0.0, 0.0)


@pytest.mark.skipif(sys.platform != "linux", reason="it reserves addresses as Linux does")
def test_code_loads_in_a_process_that_has_mapped_much_memory(tmp_path):
    script = """
import mmap, numpy as np, tape
from tape._replay import linking
linking._TO_COMPILE, linking._TO_COMPILE_EACH = 1e-9, 0.0
kept, x = [], np.linspace(0, 1, 20)
for f in (np.exp, np.log1p, np.tanh, np.expm1):
    kept += [mmap.mmap(-1, 2**32, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS, 0)]
    kept += [mmap.mmap(-1, 4096) for _ in range(300)]
    assert np.allclose(tape.compile(f)(x), f(x))
"""
    done = in_a_new_process(script, tmp_path)
    assert not done.returncode, done.stderr
