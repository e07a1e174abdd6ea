"""An Asian call under Heston with daily steps, by full truncation Euler or Andersen's QE."""

from collections.abc import Callable
from types import ModuleType
from typing import TypeAlias

import numpy as np

import tape

from .kinds import Array, MonteCarlo, Named

DT, STRIKE = 1 / 252, 100.0
Scheme: TypeAlias = Callable[[ModuleType, Named, Array, Array, Array, Array], tuple[Array, Array]]


def euler(
    xp: ModuleType, p: Named, x: Array, v: Array, z1: Array, z2: Array
) -> tuple[Array, Array]:
    plus, rho = xp.maximum(v, 0.0), p["rho"]
    if xp is np:
        root = xp.sqrt(plus * DT)
    else:  # A peer would multiply the root's infinite slope at zero by zero, and get NaN.
        root = xp.where(v > 0, xp.sqrt(xp.where(v > 0, v, 1.0) * DT), 0.0)
    x = x + (p["rate"] - plus / 2) * DT + root * (rho * z1 + xp.sqrt(1 - rho**2) * z2)
    return x, v + p["kappa"] * (p["theta"] - plus) * DT + p["xi"] * root * z1


def qe(xp: ModuleType, p: Named, x: Array, v: Array, z1: Array, z2: Array) -> tuple[Array, Array]:
    kappa, theta, xi, rho = p["kappa"], p["theta"], p["xi"], p["rho"]
    e = xp.exp(-kappa * DT)
    m = theta + (v - theta) * e
    psi = (v * (xi**2 * e * (1 - e) / kappa) + theta * xi**2 * (1 - e) ** 2 / (2 * kappa)) / m**2
    r = 2 / xp.minimum(psi, 1.5)
    b2 = r - 1 + xp.sqrt(r * (r - 1))
    quadratic = m / (1 + b2) * (xp.sqrt(b2) + z1) ** 2
    q = 2 / (psi + 1)
    exponential = xp.maximum(xp.log(q / _norm_cdf(xp, -z1)), 0.0) * m / q
    new = xp.where(psi <= 1.5, quadratic, exponential)
    k = DT / 2 * (kappa * rho / xi - 0.5)
    x = x + (p["rate"] - rho * kappa * theta / xi) * DT + (k - rho / xi) * v + (k + rho / xi) * new
    return x + xp.sqrt(DT / 2 * (1 - rho**2) * (v + new) + 1e-20) * z2, new


def _norm_cdf(xp: ModuleType, x: Array) -> Array:
    if xp is np:
        return tape.norm_cdf(x)
    from .with_jax import lax

    return 0.5 * lax.erfc(-x / np.sqrt(2))  # This is cheaper than JAX's own ndtr.


class Heston(MonteCarlo):
    def __init__(self, scheme: Scheme, steps: int, block: int) -> None:
        self.title = f"Heston {'Euler' if scheme is euler else 'QE'} Asian, {steps:,} steps"
        self.scheme, self.steps, self.normals, self.block = scheme, steps, (steps, 2), block
        variance = {"v0": 0.04, "kappa": 1.5, "theta": 0.04, "xi": 0.5, "rho": -0.7}
        self.inputs = {"spot": 100.0, "rate": 0.02, **variance}

    def plain(self, p: Named, z: Array) -> Array:
        x, v, total = np.log(p["spot"]), p["v0"], 0.0
        for t in range(self.steps):
            x, v = self.scheme(np, p, x, v, z[t, 0], z[t, 1])
            total = total + np.exp(x)
        return self.call_on_average(np, p, total)

    def scan(self, p: Named, z: Array) -> Array:
        (_, _, total), _ = tape.scan(self.step(np, p), (np.log(p["spot"]), p["v0"], 0.0), z)
        return self.call_on_average(np, p, total)

    def in_jax(self, p: Named, z: Array) -> Array:
        from .with_jax import jnp, recomputing_scan

        ones = jnp.ones(z.shape[-1])
        start = jnp.log(p["spot"]) * ones, p["v0"] * ones, 0 * ones
        (_, _, total), _ = recomputing_scan(self.step(jnp, p), start, z)
        return jnp.sum(self.call_on_average(jnp, p, total))

    def step(self, xp: ModuleType, p: Named) -> Callable[[Array, Array], tuple[Array, None]]:
        def step(state: Array, z: Array) -> tuple[Array, None]:
            x, v, total = state
            x, v = self.scheme(xp, p, x, v, z[0], z[1])
            return (x, v, total + xp.exp(x)), None

        return step

    def call_on_average(self, xp: ModuleType, p: Named, total: Array) -> Array:
        return xp.exp(-p["rate"] * self.steps * DT) * xp.maximum(total / self.steps - STRIKE, 0)
