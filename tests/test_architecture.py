"""The rules of docs/architecture.md, checked on the source."""

import ast
import functools
import graphlib
import inspect
import re
import subprocess
import sys
import tomllib
from importlib.util import resolve_name
from pathlib import Path

import pytest

import credit
import tape

ROOT = Path(__file__).parents[1]
# From the bottom up. A part may import itself and the layers before its own.
LAYERS = {
    "tape": [
        ["_core", "_estimate"],
        ["_numpy"],
        ["_checkpoints", "_transforms"],
        ["_replay"],
        ["_scan"],
        ["_inspect"],
        ["_tape"],
        ["_simulate"],
        ["_mirror"],
        ["cmath", "math", "numpy", "scipy"],
        ["native"],
        ["__init__"],
    ],
    "credit": [
        ["_atomic", "_errors", "_example", "_extras", "_text"],
        ["_model"],
        ["_estimators"],
        ["_report"],
        ["_pricing"],
        ["_files"],
        ["_cli"],
        ["__init__", "__main__"],
    ],
}
HEIGHT = {
    (package, part): height
    for package, layers in LAYERS.items()
    for height, parts in enumerate(layers)
    for part in parts
}
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path.read_text(encoding="utf-8")
    for package in LAYERS
    for path in (ROOT / package).rglob("*.py")
}


@functools.cache
def nodes_of(source):
    return list(ast.walk(ast.parse(source)))


def used_names(module, source):
    """The dotted names that it imports, in functions too, and what it reads from `tape`."""
    is_outside = module.startswith("credit.")
    for node in nodes_of(source):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            yield from (f"{base}.{alias.name}" for alias in node.names)
        elif is_outside and isinstance(node, ast.Attribute) and ast.unparse(node.value) == "tape":
            yield f"tape.{node.attr}"


def is_allowed(module, name):
    home, target = tuple(module.split(".")[:2]), (*name.split("."), "__init__")[:2]
    if target[0] not in LAYERS or target == home:
        return True
    if target[0] != home[0]:
        is_public = target[1] in ("__init__", "native", *tape.__all__) and "._" not in name
        return target[0] == "tape" and is_public
    # Any other name is a public one, which comes from the package's top.
    return HEIGHT.get(target, HEIGHT[target[0], "__init__"]) < HEIGHT[home]


def forbidden(module, source):
    return [name for name in used_names(module, source) if not is_allowed(module, name)]


def test_every_part_has_a_layer():
    assert {tuple(module.split(".")[:2]) for module in SOURCES} == HEIGHT.keys()


def test_imports_run_one_way():
    found = {module: forbidden(module, source) for module, source in SOURCES.items()}
    assert {module: names for module, names in found.items() if names} == {}


def module_of(name):
    """The module that a dotted name is, or is defined in; None if it is not the project's."""
    found = next((each for each in (name, f"{name}.__init__") if each in SOURCES), None)
    return found or (module_of(name.rpartition(".")[0]) if name else None)


def test_no_modules_import_each_other_in_a_circle():
    graph = {
        module: {module_of(name) for name in used_names(module, source)} - {None, module}
        for module, source in SOURCES.items()
    }
    assert "tape._core.active" in graph["tape._scan.loop"]
    graphlib.TopologicalSorter(graph).prepare()  # it raises, and names the circle


@pytest.mark.parametrize(
    ("module", "source"),
    [
        ("tape._core.active", "from .._numpy import views"),
        ("tape._core.active", "from .. import grad"),
        ("tape._transforms", "from ._checkpoints.root import root"),
        ("tape._simulate.run", "def later(): import credit"),
        ("credit._model.basket", "from credit._pricing.pricer import price"),
        ("credit._model.basket", "import credit"),
        ("credit._pricing.pricer", "from tape._core.active import Active"),
        ("credit._pricing.pricer", "from tape.native._kernel import Kernel"),
        ("credit._pricing.pricer", "import tape; tape._numpy.tables"),
    ],
)
def test_an_import_the_wrong_way_is_caught(module, source):
    assert len(forbidden(module, source)) == 1


def test_credit_reads_no_private_attribute_of_tapes_classes():
    classes = [each for each in map(vars(tape).get, tape.__all__) if inspect.isclass(each)]
    private = {name for each in classes for name in dir(each) if re.match("_[a-z]", name)}
    assert {"_node", "_mean"} <= private
    found = [
        f"{module}: {ast.unparse(node)}"
        for module, source in SOURCES.items()
        if module.startswith("credit.")
        for node in nodes_of(source)
        if isinstance(node, ast.Attribute)
        and node.attr in private
        and ast.unparse(node.value) != "self"
    ]
    assert found == []


def test_credit_has_no_runtime_of_its_own():
    runtime = {"llvmlite", "numba", "threadpoolctl", "threading", "multiprocessing"}
    found = [
        f"{module}: {name}"
        for module, source in SOURCES.items()
        if module.startswith("credit.")
        for name in used_names(module, source)
        if name.partition(".")[0] in runtime or name.endswith("PoolExecutor")
    ]
    assert found == []


def test_the_source_imports_only_what_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    declared = {re.match(r"[\w-]+", each)[0] for each in project["dependencies"]}
    # matplotlib is imported after `_extras.require` has found it.
    known = {*sys.stdlib_module_names, *LAYERS, *declared, "matplotlib"}
    used = {name.partition(".")[0] for each in SOURCES.items() for name in used_names(*each)}
    assert used - known == set()


@pytest.mark.parametrize(
    ("statement", "slow"),
    [
        ("import tape", {"llvmlite", "numba", "scipy", "credit"}),
        ("import credit, credit._cli", {"numpy", "numba", "scipy", "rich", "tape"}),
    ],
)
def test_slow_imports_wait_until_they_are_needed(statement, slow):
    script = f"{statement}; import sys; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True).split()
    assert slow & set(loaded) == set()


@pytest.mark.parametrize("package", [tape, credit])
def test_every_public_name_has_a_docstring_of_its_own(package):
    # A dataclass without one gets its signature.
    docstrings = {name: getattr(package, name).__doc__ for name in package.__all__}
    assert [
        name for name, text in docstrings.items() if not text or text.startswith(f"{name}(")
    ] == []
