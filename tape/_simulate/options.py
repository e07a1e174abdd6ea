"""Checks on the options of a run."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .binning import MOST_BINS_KEPT
from .checks import positive, whole
from .sampler import Sampler
from .sobol import MOST_SOBOL_NORMALS, SOBOL_DIGITS

_MOST_NORMALS = 10_000_000


def sampler_of(name: str, seed: Any, bins: Any, normals: Any) -> Sampler:
    if name not in ("random", "sobol"):
        raise ValueError(f"sampler must be 'random' or 'sobol', not {name!r}.")
    shape = tuple(whole(n, "normals", 1) for n in (normals if np.iterable(normals) else [normals]))
    most = MOST_SOBOL_NORMALS if name == "sobol" else _MOST_NORMALS
    if math.prod(shape) > most:
        raise ValueError(
            f"sampler={name!r} gives a path at most {most:,} normals, not {math.prod(shape):,}."
        )
    if whole(seed, "seed", 0) >= 2**64:
        raise ValueError(f"seed must be below 2**64, but is {seed}.")
    return Sampler(name == "sobol", int(seed), whole(bins, "bins", 2), shape)


def has_target(target_error: Any, time_limit: Any, bins: int) -> bool:
    for name, limit in (("target_error", target_error), ("time_limit", time_limit)):
        if limit is not None:
            positive(limit, name)
    is_set = target_error is not None or time_limit is not None
    if is_set and bins > MOST_BINS_KEPT:
        raise ValueError(f"A target_error or time_limit needs bins={MOST_BINS_KEPT} or fewer.")
    return is_set


def path_count(paths: Any, sampler: Sampler, is_ceiling: bool) -> int:
    paths = whole(paths, "paths", 1)
    if paths < sampler.bins:
        raise ValueError(f"{paths} paths cannot fill {sampler.bins} bins. Lower bins=.")
    if not sampler.is_sobol:
        return paths
    digits = ((paths - 1) // sampler.bins).bit_length()
    if digits > SOBOL_DIGITS and not is_ceiling:
        raise ValueError(f"A bin holds at most 2**{SOBOL_DIGITS} Sobol points. Raise bins=.")
    return sampler.bins << min(digits, SOBOL_DIGITS)
