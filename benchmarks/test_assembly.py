"""The hot loops use vector instructions: on this processor, and on one with only AVX2."""

import platform
import re

import pytest

from .processes import probe
from .report import duration

HOT = ["random_normals", "matvec", "total_outer", "multiply", "multiply_add"]
HOT += ["log_ndtr", "ndtr", "ndtri", "exp", "log"]
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2"}
ARITHMETIC = r"\bv(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d+)"


def kernel(code, name):
    return re.search(
        rf"^_?tape_(?:kernel_)?{name}:$(.*?)^\.?Lfunc_end", code, re.DOTALL | re.MULTILINE
    )[1]


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
@pytest.mark.parametrize("target", ["This processor", "AVX2 only"])
def test_hot_loops_are_vectorised(target, tmp_path, report):
    from llvmlite.binding import get_host_cpu_features

    is_limited = target == "AVX2 only"
    found = probe("assembly", NUMBA_CACHE_DIR=tmp_path, **(AVX2 if is_limited else {}))
    register = "zmm" if get_host_cpu_features()["avx512f"] and not is_limited else "ymm"
    assert ("%zmm" in found["code"]) == (register == "zmm")
    wide = every = 0
    for name in HOT:
        code = kernel(found["code"], name)
        packed = len(re.findall(rf"{ARITHMETIC}pd\s.*%{register}", code))
        assert packed, f"{name} has no arithmetic on {register} registers"
        wide, every = wide + packed, every + len(re.findall(rf"{ARITHMETIC}[ps]d\s", code))
    measured = f"{wide:,} of {every:,} on {register}; 40 names take {duration(found['seconds'])}"
    section = f"Arithmetic instructions at full vector width, in {len(HOT)} hot kernels"
    report.add(section, target, measured, 100 * wide / every, "%", least=90)
