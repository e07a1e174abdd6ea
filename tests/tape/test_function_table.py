"""Run `python -m tests.tape.test_function_table` to bring docs/functions.md up to date."""

import inspect
import textwrap
from pathlib import Path

import numpy as np
import pytest

from tape._core.operation import OPERATIONS
from tape._numpy.complex import COMPLEX_RULES
from tape._numpy.registry import RULES, title
from tape._replay.lowering import LOOPS, LOWERINGS

PAGE = Path(__file__).parents[2] / "docs" / "functions.md"
MARK = "<!-- The rest is generated: python -m tests.tape.test_function_table -->\n"


def listed(names):
    return textwrap.fill(", ".join(f"`{name}`" for name in sorted(set(names))) + ".", 110)


def is_called_through_python(operation):
    is_native = getattr(operation, "kernel", None) or operation.expand
    is_never_run = operation.name in ("input", "constant", "capture", "expectation", "extents")
    return not (is_native or is_never_run or operation in LOWERINGS or operation in LOOPS)


def generated():
    ufuncs, methods, special, rows = [], [], [], []
    for key, rule in RULES.items():
        name = title(key)
        if name.startswith("scipy.special."):
            special.append(name.removeprefix("scipy.special."))
        elif isinstance(key, str) or not name.startswith("np."):
            continue
        elif isinstance(key, tuple):
            methods.append(name)
        elif isinstance(key, np.ufunc):
            ufuncs.append(name.removeprefix("np."))
        else:
            parameters = inspect.signature(rule).parameters
            takes = "as in NumPy" if "kwargs" in parameters else ", ".join(parameters)
            rows.append(f"| `{name}` | {takes} |")
    slow = [name for name, operation in OPERATIONS.items() if is_called_through_python(operation)]
    sections = {
        "NumPy's ufuncs": listed(ufuncs),
        "Methods of ufuncs": listed(methods),
        "scipy.special": listed(special),
        "On complex Actives": listed(title(key).removeprefix("np.") for key in COMPLEX_RULES),
        "NumPy's other functions": "| Function | Arguments |\n|---|---|\n"
        + "\n".join(sorted(rows)),
        "Operations that replay through Python": "Where their operands vary with the path, these "
        "are called once for each block of paths. "
        "`root`, which is `tape.root`, and `scipy` are called once for each path, which is slow: "
        "solve in `prepare` if you can. `scipy` stands for its solvers, `quad`, `expm`, `sqrtm`, "
        "`logm`, `lu_factor`, `eigh`'s signs and a sparse solve that is not tridiagonal. "
        "All others are native.\n\n" + listed(slow),
    }
    return "".join(f"\n## {heading}\n\n{text}\n" for heading, text in sections.items())


@pytest.mark.skipif(not hasattr(np, "cumulative_sum"), reason="the page lists NumPy 2.1's names")
def test_the_page_is_current():
    assert PAGE.read_text(encoding="utf-8").partition(MARK)[2] == generated()


if __name__ == "__main__":
    head = PAGE.read_text(encoding="utf-8").partition(MARK)[0]
    PAGE.write_text(head + MARK + generated(), encoding="utf-8")
