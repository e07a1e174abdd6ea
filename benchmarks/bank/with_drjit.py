"""Heston's Euler scheme in Dr.Jit, on its LLVM back end, where that is installed.

A few steps make one kernel, which is reused along the path and recomputed on the way back. That is
about three times faster than differentiating Dr.Jit's symbolic loop, and an unrolled path takes
minutes to compile.
"""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from types import SimpleNamespace

import numpy as np

from .heston import Heston, euler
from .kinds import Array, Floats, MonteCarlo, Named

STEPS_IN_A_KERNEL = 4


def peers_for(job: MonteCarlo) -> dict[str, Callable[..., dict[str, Floats]]]:
    if not (isinstance(job, Heston) and job.scheme is euler and find_spec("drjit")):
        return {}
    import drjit as dr

    if not dr.has_backend(dr.JitBackend.LLVM):
        return {}
    dr.set_thread_count(1)
    return {"Dr.Jit": partial(_simulate, job)}


def _simulate(job: Heston, paths: int, normals: Floats | None = None) -> dict[str, Floats]:
    import drjit as dr
    from drjit.llvm.ad import PCG32, Float64

    xp = SimpleNamespace(maximum=dr.maximum, sqrt=dr.sqrt, exp=dr.exp, where=dr.select)
    inputs = {key: dr.opaque(Float64, x) for key, x in job.inputs.items()}
    generator, zeros = PCG32(paths), dr.zeros(Float64, paths)

    def draw(t: int) -> list[Array]:
        if normals is None:
            return [generator.next_float64_normal() for _ in range(2)]
        return [Float64(row) for row in normals[t]]

    def start(p: Named, _: tuple[()]) -> Array:
        return dr.log(p["spot"]) + zeros, p["v0"] + zeros, Float64(zeros)

    def advance(zs: list[Array], p: Named, state: Array) -> Array:
        for z in zs:
            state, _ = job.step(xp, p)(state, z)
        return state

    def payoff(p: Named, state: Array) -> Array:
        return job.call_on_average(xp, p, state[2])

    stages, state = [(start, ())], start(inputs, ())
    for first in range(0, job.steps, STEPS_IN_A_KERNEL):
        zs = [draw(first + t) for t in range(STEPS_IN_A_KERNEL)]
        stages.append((partial(advance, zs), state))
        state = advance(zs, inputs, state)
        dr.eval(state, zs, generator)
    stages.append((payoff, state))

    sums, adjoint = dict.fromkeys(inputs, zeros), 1.0
    for stage, before in reversed(stages):
        # Each path has a copy of the inputs, so their adjoints are summed over paths only once.
        p, before = {key: x + zeros for key, x in inputs.items()}, tuple(map(Float64, before))
        dr.enable_grad(p, before)
        after = stage(p, before)
        dr.set_grad(after, adjoint)
        dr.enqueue(dr.ADMode.Backward, after)
        dr.traverse(dr.ADMode.Backward)
        sums, adjoint = {key: sums[key] + dr.grad(p[key]) for key in p}, dr.grad(before)
        dr.eval(sums, adjoint)
    sums["value"] = payoff(inputs, state)
    return {key: np.mean(each.numpy()) for key, each in sums.items()}
