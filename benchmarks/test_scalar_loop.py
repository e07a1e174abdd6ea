"""A Python loop of 100,000 scalar operations, against the xad package."""

from functools import partial

import numpy as np
import xad.math
from xad.adj_1st import Real, Tape

import tape

from .jobs import scalar_loop
from .report import Figure, in_seconds

START = 0.5, 2.0


def with_xad(*values):
    with Tape() as recording:
        inputs = [Real(value) for value in values]
        recording.registerInputs(inputs)
        recording.newRecording()
        result = scalar_loop(*inputs, xad.math.exp)
        recording.registerOutput(result)
        result.derivative = 1.0
        recording.computeAdjoints()
        return result.value, [each.derivative for each in inputs]


def test_scalar_loop(race, report):
    eager = tape.value_and_grad(lambda x, y: scalar_loop(x, y, np.exp), argnums=(0, 1))
    compiled = tape.compile(eager)
    compiled(1.0, 1.0)  # recorded elsewhere than it is checked and timed
    for ours in (eager, compiled):
        np.testing.assert_allclose(np.hstack(ours(*START)), np.hstack(with_xad(*START)), rtol=1e-10)

    sides = {"compiled": compiled, "eager": eager, "xad": with_xad}
    times = race({name: partial(side, *START) for name, side in sides.items()})
    for name, job in (("eager", "Recorded and differentiated"), ("compiled", "Under `compile`")):
        cells = in_seconds({"tape": times[name], "xad": times["xad"]})
        cells["Speed over xad"] = Figure(times["xad"] / times[name])
        report.add("100,000 scalar operations", job, cells)
