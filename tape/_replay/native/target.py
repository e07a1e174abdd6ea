"""The processor that code is made for. Numba's NUMBA_CPU_NAME and NUMBA_CPU_FEATURES choose it."""

from __future__ import annotations

import os

from llvmlite import binding

CPU = os.environ.get("NUMBA_CPU_NAME") or binding.get_host_cpu_name()


def _features() -> str:
    if "NUMBA_CPU_FEATURES" in os.environ or CPU == "generic":
        return os.environ.get("NUMBA_CPU_FEATURES", "")
    try:
        return binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system
        return ""


FEATURES = _features()
TRIPLE = binding.get_process_triple()
HAS_AVX512 = "+avx512f" in FEATURES.split(",")
HAS_FMA = HAS_AVX512 or "+fma" in FEATURES.split(",") or not TRIPLE.startswith("x86")
_HAS_AVX2 = "+avx2" in FEATURES.split(",")
REGISTER = 8 if HAS_AVX512 else 4  # floats
# A vector is several registers, which hides the latency of each step behind the others'. Products
# and sorts hold many vectors at once, and with AVX2's few registers theirs must be narrower.
WIDTH, NARROW = 16 if _HAS_AVX2 else 8, 2 * REGISTER
