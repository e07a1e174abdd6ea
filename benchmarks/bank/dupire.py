"""An up-and-out call under local volatility, interpolated in time once and in spot on the path."""

from types import ModuleType

import numpy as np

import tape

from .kinds import Array, MonteCarlo, Named, interpolation_matrix, smooth_step

MATURITY, STRIKE, LOG_BARRIER, WIDTH = 3.0, 110.0, np.log(150), 0.01
KNOTS, DATES = np.log(np.linspace(55, 200, 30)), np.linspace(0, MATURITY, 36)


class Dupire(MonteCarlo):
    def __init__(self, steps: int, block: int) -> None:
        self.title = f"Dupire barrier, {steps:,} steps"
        self.steps, self.normals, self.block = steps, (steps,), block
        vols = 0.18 + 0.15 * (KNOTS - np.log(STRIKE)) ** 2 + 0.01 * DATES[:, None]
        self.inputs = {"spot": 101.0, "vols": vols}
        self.in_time = interpolation_matrix(np.arange(steps) * MATURITY / steps, DATES)

    def prepare(self, p: Named, xp: ModuleType = np) -> Named:
        vols = self.in_time @ p["vols"] * np.sqrt(MATURITY / self.steps)
        return {"spot": p["spot"], "vols": vols}

    def plain(self, p: Named, z: Array) -> Array:
        x, alive = np.log(p["spot"]), 1.0
        for t in range(self.steps):
            x, alive = _advance(x, alive, p["vols"][t], z[t])
        return alive * np.maximum(np.exp(x) - STRIKE, 0)

    def scan(self, p: Named, z: Array) -> Array:
        def step(state: Array, now: Array) -> tuple[Array, None]:
            return _advance(*state, *now), None

        (x, alive), _ = tape.scan(step, (np.log(p["spot"]), 1.0), (p["vols"], z))
        return alive * np.maximum(np.exp(x) - STRIKE, 0)

    def in_jax(self, p: Named, z: Array) -> Array:
        from .with_jax import jnp, recomputing_scan

        knots = jnp.asarray(KNOTS)

        def step(state: Array, now: Array) -> tuple[Array, None]:
            (x, alive), (vols, z) = state, now
            i = sum((x >= knot).astype(jnp.int32) for knot in KNOTS[1:-1])  # faster than a search
            w = jnp.clip((x - knots[i]) / (knots[i + 1] - knots[i]), 0, 1)
            vol = vols[i] * (1 - w) + vols[i + 1] * w
            x = x + vol * (z - vol / 2)
            return (x, alive * smooth_step(jnp, LOG_BARRIER - x, WIDTH)), None

        ones = jnp.ones(z.shape[-1])
        (x, alive), _ = recomputing_scan(step, (jnp.log(p["spot"]) * ones, ones), (p["vols"], z))
        return jnp.sum(alive * jnp.maximum(jnp.exp(x) - STRIKE, 0))


def _advance(x: Array, alive: Array, vols: Array, z: Array) -> tuple[Array, Array]:
    vol = np.interp(x, KNOTS, vols)
    x = x + vol * (z - vol / 2)
    return x, alive * tape.smooth_step(LOG_BARRIER - x, WIDTH)
