"""A container's CPU quota, which lets it see all the host's cores but use only some."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


@functools.cache
def cores_in_quota(root: Path = Path("/")) -> int | None:
    """The least that any of this process's control groups allows, rounded up; None if unlimited."""
    return min((math.ceil(cores) for cores in _quotas(root)), default=None)


def _quotas(root: Path) -> Iterator[float]:
    mount, groups = root / "sys/fs/cgroup", ["0::/", "1:cpu:/"]
    with suppress(OSError, ValueError):
        groups += (root / "proc/self/cgroup").read_text().splitlines()
    for line in groups:
        controllers, _, name = line.partition(":")[2].partition(":")
        if controllers and "cpu" not in controllers.split(","):
            continue
        # The first version of control groups has a tree for each controller, and other files.
        files = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]
        own = Path(name.lstrip("/"))
        for group in (own, *own.parents):
            with suppress(OSError, ValueError, ZeroDivisionError):  # none, or "max"
                text = " ".join((mount / controllers / group / each).read_text() for each in files)
                quota, period = map(int, text.split())
                if quota > 0:
                    yield quota / period
