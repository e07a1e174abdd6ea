"""Giles and Glasserman's LIBOR market model: one factor, and a portfolio of 15 swaptions."""

from types import ModuleType

import numpy as np

import tape

from .kinds import Array, MonteCarlo, Named

TENOR = 0.25
TERMS, STRIKES = np.repeat([4, 8, 20, 28, 40], 3), np.tile([0.045, 0.05, 0.055], 5)
# A scan's state keeps its shape, so a rate that has been fixed stays in it, with no volatility.
# Such rates are cut off between this many scans.
SCANS = 4


class Lmm(MonteCarlo):
    def __init__(self, rates: int, steps: int, block: int) -> None:
        self.title = f"LIBOR market model, {rates} rates, {steps} steps"
        self.steps, self.normals, self.block = steps, (steps,), block
        self.inputs = {"L0": np.full(rates, 0.051), "lam": np.full(rates, 0.2)}

    def plain(self, p: Named, z: Array) -> Array:
        L, bank = p["L0"], 1.0
        for n in range(self.steps):
            bank, L = bank * (1 + TENOR * L[0]), _evolve(L[1:], p["lam"], z[n])
        return _swaptions(L) / bank

    def scan(self, p: Named, z: Array) -> Array:
        L, bank, length = p["L0"], 1.0, self.steps // SCANS
        for start in range(0, self.steps, length):
            xs = _vols_by_step(np, p["lam"], length, len(L)), z[start : start + length]
            L, _ = tape.scan(lambda L, now: (_evolve(L, *now), None), L, xs)
            bank, L = bank * np.prod(1 + TENOR * L[:length]), L[length:]
        return _swaptions(L) / bank

    def in_jax(self, p: Named, z: Array) -> Array:
        from .with_jax import cumsum, jnp, recomputing_scan

        def step(L: Array, now: Array) -> tuple[Array, None]:
            lam, z = now[0][:, None], now[1]
            v = cumsum(TENOR * lam * L / (1 + TENOR * L))
            return L * jnp.exp(TENOR * lam * v + lam * (TENOR**0.5 * z - TENOR / 2 * lam)), None

        ones = jnp.ones(z.shape[-1])
        L, bank = p["L0"][:, None] * ones, ones
        for part in jnp.split(z, SCANS):
            xs = _vols_by_step(jnp, p["lam"], len(part), len(L)), part
            L, _ = recomputing_scan(step, L, xs)
            bank, L = bank * jnp.prod(1 + TENOR * L[: len(part)], axis=0), L[len(part) :]
        bonds = jnp.exp(-np.tri(len(L)) @ jnp.log1p(TENOR * L))
        annuities = TENOR * np.tri(len(L))[TERMS - 1] @ bonds
        swaps = 1 - bonds[TERMS - 1] - STRIKES[:, None] * annuities
        return 100 * jnp.sum(jnp.maximum(swaps, 0) / bank)


def _vols_by_step(xp: ModuleType, vols: Array, steps: int, rates: int) -> Array:
    """Each rate's volatility in each step, which is zero once the rate has been fixed."""
    ahead = np.arange(rates) - np.arange(1, steps + 1)[:, None]
    return xp.where(ahead >= 0, vols[np.maximum(ahead, 0)], 0.0)


def _evolve(L: Array, vols: Array, z: Array) -> Array:
    lam = vols[: len(L)]
    v = np.cumsum(TENOR * lam * L / (1 + TENOR * L))
    return L * np.exp(TENOR * lam * v + lam * (TENOR**0.5 * z - TENOR / 2 * lam))


def _swaptions(L: Array) -> Array:
    bonds = np.cumprod(1 / (1 + TENOR * L))
    annuities = TENOR * np.cumsum(bonds)
    return 100 * np.sum(np.maximum(1 - bonds[TERMS - 1] - STRIKES * annuities[TERMS - 1], 0))
