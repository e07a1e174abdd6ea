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
# Two registers' worth, which hides the latency of each step behind the other register's.
WIDTH = 16 if HAS_AVX512 else 8
