"""What a run measured, kept as a JSON file."""

import contextlib
import json
import platform
import re
import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import NamedTuple

from .timing import CORES

FORMAT = 1
FOLDER = Path(__file__).parents[1] / ".benchmarks"
_LIBRARIES = ("numpy", "numba", "jax", "torch", "drjit", "xad", "distributed")


class Figure(NamedTuple):
    value: float
    unit: str = "×"


def in_seconds(times: Mapping[str, float]) -> dict[str, Figure]:
    return {name: Figure(each, "s") for name, each in times.items()}


@dataclass
class Report:
    """`tables[title][job][column]` is one figure."""

    tables: dict[str, dict[str, dict[str, Figure]]] = field(default_factory=dict)
    machine: str = field(default_factory=lambda: _machine())

    def add(self, title: str, job: str, cells: Mapping[str, Figure]) -> None:
        row = self.tables.setdefault(title, {}).setdefault(job, {})
        row.update({column: Figure(*cell) for column, cell in cells.items()})

    def extend(self, tables: Mapping[str, Mapping[str, Mapping[str, Figure]]]) -> None:
        for title, rows in tables.items():
            for job, cells in rows.items():
                self.add(title, job, cells)

    def save(self) -> Path:
        FOLDER.mkdir(exist_ok=True)
        path = FOLDER / time.strftime("%Y-%m-%d-%H%M%S.json")
        path.write_text(json.dumps({"format": FORMAT} | asdict(self), indent=1))
        return path

    @classmethod
    def load(cls, path: Path) -> "Report":
        saved = json.loads(path.read_text())
        if not isinstance(saved, dict) or saved.get("format") != FORMAT:
            raise ValueError(f"it is not a run of the benchmarks in format {FORMAT}")
        report = cls(machine=saved["machine"])
        report.extend(saved["tables"])
        return report


def _machine() -> str:
    processor, described = platform.processor(), Path("/proc/cpuinfo")
    if described.exists() and (found := re.search(r"model name\s*: (.*)", described.read_text())):
        processor = found[1]
    software = [f"Python {platform.python_version()}"]
    for name in _LIBRARIES:
        with contextlib.suppress(PackageNotFoundError):
            software.append(f"{name} {version(name)}")
    return f"{processor}, {CORES} core{'s' * (CORES > 1)}; {', '.join(software)}"
