"""An American put on a binomial tree."""

from collections.abc import Callable
from types import ModuleType

import numpy as np

import tape

from .kinds import Array, Job, Named


class Tree(Job):
    def __init__(self, steps: int) -> None:
        self.title, self.steps = f"American put on a tree, {steps:,} steps", steps
        self.inputs = {"spot": 100.0, "vol": 0.2, "rate": 0.05, "strike": 103.0, "maturity": 1.0}

    def plain(self, p: Named) -> Array:
        u, up, down, s = self._lattice(np, p)
        v = np.maximum(p["strike"] - s, 0)
        for _ in range(self.steps):
            s = s[:-1] * u
            v = np.maximum(up * v[1:] + down * v[:-1], p["strike"] - s)
        return v[0]

    def scan(self, p: Named) -> Array:
        return self._roll_back(np, tape.scan, p)

    def in_jax(self, p: Named) -> Array:
        from .with_jax import jnp, recomputing_scan

        return self._roll_back(jnp, recomputing_scan, p)

    def _roll_back(self, xp: ModuleType, scan: Callable[..., Array], p: Named) -> Array:
        """A scan's state keeps its shape, so it carries on with nodes that no longer matter."""
        u, up, down, s = self._lattice(xp, p)

        def step(state: Array, _: None) -> tuple[Array, None]:
            v, s = state[0], state[1] * u
            return (xp.maximum(up * xp.roll(v, -1) + down * v, p["strike"] - s), s), None

        (v, _), _ = scan(step, (xp.maximum(p["strike"] - s, 0), s), None, length=self.steps)
        return v[0]

    def _lattice(self, xp: ModuleType, p: Named) -> tuple[Array, Array, Array, Array]:
        """The size of a move, the discounted probability of each way, and the final spots."""
        dt = p["maturity"] / self.steps
        u = xp.exp(p["vol"] * xp.sqrt(dt))
        q, discount = (xp.exp(p["rate"] * dt) - 1 / u) / (u - 1 / u), xp.exp(-p["rate"] * dt)
        spots = p["spot"] * u ** np.arange(-self.steps, self.steps + 1.0, 2)
        return u, discount * q, discount * (1 - q), spots
