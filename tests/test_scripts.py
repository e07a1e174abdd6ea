"""Each script in tests/scripts goes on a tape with only its import lines changed.

A script defines `price(**INPUTS)`, which returns a number, and the dict `INPUTS`. If its own
solvers limit its accuracy, it sets a relative `TOLERANCE` for its Greeks.
"""

import re
import types
from pathlib import Path

import pytest

import tape

SCRIPTS = sorted(Path(__file__).with_name("scripts").glob("*.py"))
LIBRARIES = r"(numpy|scipy|math|cmath)\b"


def with_our_imports(source):
    source = re.sub(rf"(?m)^( *)from {LIBRARIES}", r"\1from tape.\2", source)
    source = re.sub(rf"(?m)^( *)import {LIBRARIES}([\w.]* as )", r"\1import tape.\2\3", source)
    return re.sub(
        rf"(?m)^( *)import {LIBRARIES}([\w.]*)$",
        r"\1import tape.\2\3; from tape import \2",
        source,
    )


def loaded(path, change=str):
    module = types.ModuleType(path.stem)
    exec(compile(change(path.read_text(encoding="utf-8")), str(path), "exec"), vars(module))
    return module


def differences(price, inputs, step):
    def moved(name, k):
        return price(**inputs | {name: inputs[name] * (1 + k * step)})

    return {
        name: (8 * (moved(name, 1) - moved(name, -1)) - moved(name, 2) + moved(name, -2))
        / (12 * step * inputs[name])
        for name in inputs
    }


@pytest.mark.parametrize("path", SCRIPTS, ids=lambda path: path.stem)
def test_only_the_imports_change(path):
    original, ours = loaded(path), loaded(path, with_our_imports)
    inputs, tolerance = original.INPUTS, getattr(original, "TOLERANCE", 1e-7)
    assert ours.price(**inputs) == original.price(**inputs)

    risk = tape.value_and_grad(lambda given: ours.price(**given))
    compiled = tape.compile(risk)
    compiled(inputs)
    nearby = {name: x * (1 + 1e-4 * (1 + at)) for at, (name, x) in enumerate(inputs.items())}
    value = original.price(**nearby)
    expected = differences(original.price, nearby, step=0.1 * tolerance**0.5)
    for found, greeks in (risk(nearby), compiled(nearby)):
        assert found == pytest.approx(value, rel=tolerance * 1e-3)
        for name, greek in expected.items():
            floor = tolerance * abs(value / nearby[name]) * 0.01
            assert greeks[name] == pytest.approx(greek, rel=tolerance, abs=floor), name
