"""`native.kernel`: arithmetic on lanes, the cache, and what it refuses."""

import math
import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tape
from tape import native


@native.kernel
def functions(x, strike, found, sums):
    for block in range(len(x)):
        y = x[block]
        found[0, block], found[1, block], found[2, block] = native.normal_law(y)
        found[3, block] = max(math.exp(-y) - strike, 0) + min(1, y) / 2
        found[4, block] = math.log(math.sqrt(abs(y)))
        sums[0] += native.total(y)


def evaluate(x):
    found, sums = np.empty((5, len(x))), np.zeros(1)
    functions(native.lanes(x), 1.5, native.lanes(found), sums)
    return found, sums[0]


def test_functions_of_lanes_keep_their_digits():
    x = np.linspace(-28, 27, 500 * native.WIDTH)
    found, total = evaluate(x)
    assert_allclose(found[:3], [stats.norm.cdf(x), stats.norm.sf(x), stats.norm.pdf(x)], 1e-12)
    others = np.maximum(np.exp(-x) - 1.5, 0) + np.minimum(x, 1) / 2, np.log(np.abs(x)) / 2
    assert_allclose(found[3:], others, 1e-13, 1e-15)
    assert total == pytest.approx(x.sum())


def test_far_tails_are_exact_and_a_nan_stays_one():
    x = np.resize([-29.0, -1e3, -1e110, -np.inf, 29.0, 1e3, 1e110, np.inf], native.WIDTH)
    below, above, density = evaluate(x)[0][:3]
    assert np.array_equal(below, x > 0) and np.array_equal(above, x < 0) and not density.any()
    assert np.isnan(evaluate(x * np.nan)[0]).all()


def test_a_changed_constant_or_helper_is_never_served_from_the_cache():
    def result(constant, helper):
        @native.kernel
        def apply(found):
            found[0] = helper(constant)

        apply(found := np.zeros(1))
        return found[0]

    double, square = (lambda x: 2 * x), numba.njit(lambda x: x * x)
    assert [result(3.0, double), result(4.0, double), result(4.0, square)] == [6, 8, 16]


def test_what_a_kernel_cannot_take_is_refused():
    for argument in (np.zeros(4, np.float32), np.zeros((4, 4)).T, [1.0]):
        with pytest.raises(TypeError, match="kernel"):
            functions(argument)
    with pytest.raises(ValueError, match="multiple of 16"):
        native.lanes(np.zeros(20))
    with pytest.raises(tape.TapeError, match="cache would not notice"):
        native.kernel(lambda x: os.cpu_count())(1.0)
    with pytest.raises(tape.TapeError, match="into an array"):
        native.kernel(lambda x: x)(1.0)


def test_an_exception_in_a_kernel_is_not_lost():
    @native.kernel
    def check(x):
        if x < 0:
            raise ValueError

    check(1.0)
    with pytest.raises(tape.TapeError, match="check raised"):
        check(-1.0)


SCRIPT = """
import sys, numpy as np
from tape import native
@native.kernel
def double(x):
    x[0] *= 2
double(x := np.ones(1))
print(x[0], "numba" in sys.modules)
"""
# LLVM calls this method through ctypes whenever it generates a module's code.
CTRL_C_INSIDE_LLVM = """
import signal
from llvmlite.binding import ExecutionEngine
from tape.native import _compiler
find, held = ExecutionEngine._find_module_ptr, _compiler._interrupts_between_passes
def interrupt(*arguments):
    ExecutionEngine._find_module_ptr = find
    signal.raise_signal(signal.SIGINT)
    return find(*arguments)
def held_with_an_interrupt():
    ExecutionEngine._find_module_ptr = interrupt
    return held()
_compiler._interrupts_between_passes = held_with_an_interrupt
signal.signal(signal.SIGINT, signal.default_int_handler)
"""


def test_a_kernel_survives_ctrl_c_and_damage_and_then_loads_without_numba(tmp_path):
    def run(before=""):
        environment = os.environ | dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME"], tmp_path)
        options = {"cwd": Path(tape.__file__).parents[1], "capture_output": True, "text": True}
        return subprocess.run([sys.executable, "-c", before + SCRIPT], env=environment, **options)

    stopped = run(CTRL_C_INSIDE_LLVM)
    assert stopped.stderr.endswith("KeyboardInterrupt\n") and not stopped.stdout
    assert "Exception ignored" not in stopped.stderr
    assert run().stdout == "2.0 True\n"
    (cached,) = tmp_path.rglob("*.code")
    cached.write_bytes(cached.read_bytes()[:-200] + bytes(200))
    mended, loaded = run(), run()
    assert "compiling the kernel double" in mended.stderr and mended.stdout == "2.0 True\n"
    assert (loaded.stdout, loaded.stderr) == ("2.0 False\n", "")
