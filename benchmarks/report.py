"""The one table that a run prints, in Markdown, as docs/performance.md holds it."""

import platform
import re
from importlib.metadata import version
from pathlib import Path

from .timing import CORES

_HEADINGS = ("Job", "Measured", "Figure", "Must reach", "Aim", "Met")
_LIBRARIES = ("numpy", "numba", "jax", "torch", "xad", "distributed")


def duration(seconds):
    unit, size = (
        ("s", 1) if seconds >= 0.9995 else ("ms", 1e-3) if seconds >= 1e-4 else ("µs", 1e-6)
    )
    return f"{digits(seconds / size)} {unit}"


def durations(times):
    return ", ".join(f"{name} {duration(each)}" for name, each in times.items())


def digits(number):
    return f"{number:,.0f}" if abs(number) >= 99.95 else f"{number:#.3g}"


class Report:
    def __init__(self):
        self.sections = {}
        self.missed = 0
        self._ticks = _ticks()

    def add(self, section, job, measured, figure, unit="×", *, least=None, most=None, aim=None):
        """`figure` must be at `least` or at `most` something, where there is a target."""
        cells = [job, measured, f"{digits(figure)}{unit}", "", "", ""]
        if least or most:
            sign, symbol, must = (1, "≥", least) if least else (-1, "≤", most)
            is_met = sign * figure >= sign * must
            has_aim = aim is not None and sign * figure >= sign * aim
            self.missed += not is_met
            cells[3:] = (
                f"{symbol} {must:g}",
                f"{aim:g}" if aim else "",
                "aim" if has_aim else "yes" if is_met else "**no**",
            )
        self.sections.setdefault(section, []).append(cells)

    def lines(self):
        rows = [_HEADINGS, ["---"] * len(_HEADINGS)]
        for section, cells in self.sections.items():
            rows += [[f"**{section}**"] + [""] * (len(_HEADINGS) - 1), *cells]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = ["| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in rows]
        busy, stolen = (now - then for now, then in zip(_ticks(), self._ticks, strict=True))
        theft = f"; the host took {stolen / (busy + stolen):.1%} of the CPU time" if busy else ""
        return [*table, "", _machine() + theft, f"Must-reach targets missed: {self.missed}"]


def _ticks():
    """The time that Linux has worked, and that a virtual machine's host has taken from it."""
    counters = Path("/proc/stat")
    if not counters.exists():
        return 0, 0
    user, nice, system, *_, stolen = map(int, counters.read_text().split()[1:9])
    return user + nice + system, stolen


def _machine():
    processor, described = platform.processor(), Path("/proc/cpuinfo")
    if described.exists() and (found := re.search(r"model name\s*: (.*)", described.read_text())):
        processor = found[1]
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    return f"{processor}, {CORES} cores; Python {platform.python_version()}, {libraries}"
