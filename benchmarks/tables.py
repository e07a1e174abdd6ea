"""Print runs as Markdown tables, with each figure as its range over the runs.

python -m benchmarks.tables [FILE ...]
"""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path

from .report import FOLDER, Figure, Report


def digits(number: float) -> str:
    return f"{number:,.0f}" if abs(number) >= 99.95 else f"{number:#.3g}"


def markdown(runs: Sequence[Report]) -> str:
    merged: dict[str, dict[str, dict[str, list[Figure]]]] = {}
    for run in runs:
        for title, rows in run.tables.items():
            for job, cells in rows.items():
                row = merged.setdefault(title, {}).setdefault(job, {})
                for column, figure in cells.items():
                    row.setdefault(column, []).append(figure)
    blocks = [f"### {title}\n\n" + "\n".join(_table(rows)) for title, rows in merged.items()]
    return "\n\n".join([*blocks, *dict.fromkeys(run.machine for run in runs)])


def _table(rows: dict[str, dict[str, list[Figure]]]) -> Iterator[str]:
    columns = list(dict.fromkeys(column for cells in rows.values() for column in cells))
    lines = [["Job", *columns], ["---"] * (1 + len(columns))]
    for job, cells in rows.items():
        lines.append([job, *(_range(cells[each]) if each in cells else "" for each in columns)])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return ("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)


def _range(figures: list[Figure]) -> str:
    (least, unit), (most, _), size = min(figures), max(figures), 1.0
    if unit == "s":
        scales = (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6))
        unit, size = next((each for each in scales if abs(most) >= each[1]), ("ns", 1e-9))
    ends = " to ".join(dict.fromkeys(digits(end / size) for end in (least, most)))
    return ends + unit if unit in ("×", "%", "") else f"{ends} {unit}"


def main() -> None:
    parser = argparse.ArgumentParser(description="Merge runs of the benchmarks into ranges.")
    parser.add_argument("files", nargs="*", type=Path, help=f"all in {FOLDER.name}/ if left out")
    runs = []
    for path in parser.parse_args().files or sorted(FOLDER.glob("*.json")):
        try:
            runs.append(Report.load(path))
        except (OSError, ValueError) as error:
            parser.error(f"cannot read {path}: {error}")
    if not runs:
        parser.error(f"{FOLDER.name}/ holds no runs. Run `make bench` first.")
    print(f"{markdown(runs)}\n\nRuns merged: {len(runs)}")


if __name__ == "__main__":
    main()
