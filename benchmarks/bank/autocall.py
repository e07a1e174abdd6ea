"""A worst-of autocallable: quarterly calls, a daily knock-in, a volatility by asset and quarter."""

import functools
from collections.abc import Callable
from types import ModuleType

import numpy as np

import tape

from .kinds import Array, MonteCarlo, Named, smooth_step

ASSETS, QUARTER, YEAR = 5, 63, 252
COUPON, LOG_KNOCK_IN, WIDTH = 0.02, np.log(0.6), 0.02


class Autocall(MonteCarlo):
    def __init__(self, steps: int, block: int) -> None:
        self.title = f"Autocallable, {ASSETS} assets, {steps:,} steps"
        self.quarters, self.normals, self.block = steps // QUARTER, (steps, ASSETS), block
        self.inputs = {
            "spot": np.linspace(0.98, 1.02, ASSETS),
            "vol": np.tile(np.linspace(0.18, 0.3, ASSETS), (self.quarters, 1)),
            "rho": 0.6 + 0.4 * np.eye(ASSETS),
            "rate": 0.03,
        }

    def prepare(self, p: Named, xp: ModuleType = np) -> Named:
        vol = xp.repeat(p["vol"], QUARTER, axis=0)
        return {
            "start": xp.log(p["spot"]),
            "drift": (p["rate"] - vol**2 / 2) / YEAR,
            "vol": vol / YEAR**0.5,
            "factor": xp.linalg.cholesky(p["rho"]),
            "discount": xp.exp(-p["rate"] * np.arange(1, self.quarters + 1) / 4),
        }

    def plain(self, p: Named, z: Array) -> Array:
        moves = p["drift"] + p["vol"] * (z @ p["factor"].T)
        worst = np.min(p["start"] + np.cumsum(moves, axis=0), axis=1)
        return self._legs(np, _plain_loop, p, worst, np.min(worst))

    def scan(self, p: Named, z: Array) -> Array:
        def day(state: Array, now: Array) -> tuple[Array, Array]:
            (x, lowest), (drift, vol, z) = state, now
            x = x + drift + vol * (p["factor"] @ z)
            worst = np.min(x)
            return (x, np.minimum(lowest, worst)), worst

        (_, lowest), worst = tape.scan(day, (p["start"], np.inf), (p["drift"], p["vol"], z))
        return self._legs(np, tape.scan, p, worst, lowest)

    def in_jax(self, p: Named, z: Array) -> Array:
        from .with_jax import jnp, lax

        def day(state: Array, now: Array) -> tuple[Array, Array]:
            (x, lowest), (drift, vol, z) = state, now
            x = x + drift[:, None] + vol[:, None] * (p["factor"] @ z)
            worst = functools.reduce(jnp.minimum, x)
            return (x, jnp.minimum(lowest, worst)), worst

        ones = jnp.ones(z.shape[-1])
        start = p["start"][:, None] * ones, np.inf * ones
        # So little is inside a step that storing it is faster than recomputing it.
        (_, lowest), worst = lax.scan(day, start, (p["drift"], p["vol"], z))
        return jnp.sum(self._legs(jnp, lax.scan, p, worst, lowest))

    def _legs(
        self, xp: ModuleType, scan: Callable[..., Array], p: Named, daily: Array, lowest: Array
    ) -> Array:
        def quarter(state: Array, now: Array) -> tuple[Array, None]:
            (alive, value), (worst, discount, amount) = state, now
            called = smooth_step(xp, worst, WIDTH)
            return (alive * (1 - called), value + alive * called * discount * amount), None

        worst, discount = daily[QUARTER - 1 :: QUARTER], p["discount"]
        amounts = 1 + COUPON * np.arange(1, self.quarters + 1)
        start = np.ones(lowest.shape), np.zeros(lowest.shape)
        (alive, value), _ = scan(quarter, start, (worst, discount, amounts))
        loss = smooth_step(xp, LOG_KNOCK_IN - lowest, WIDTH) * xp.maximum(1 - xp.exp(worst[-1]), 0)
        return value + alive * discount[-1] * (1 - loss)


def _plain_loop(step: Callable[..., Array], state: Array, xs: Array) -> tuple[Array, None]:
    for now in zip(*xs, strict=True):
        state, _ = step(state, now)
    return state, None
