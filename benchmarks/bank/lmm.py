"""Giles and Glasserman's LIBOR market model: one factor, and a portfolio of 15 swaptions."""

import numpy as np

import tape

from .kinds import Array, MonteCarlo, Named

TENOR = 0.25
TERMS, STRIKES = np.repeat([4, 8, 20, 28, 40], 3), np.tile([0.045, 0.05, 0.055], 5)
# A scan's state keeps its shape, so the rates shift down and the expired ones wrap round, where
# no live rate depends on them. They are cut off between this many scans.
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
        def step(state: Array, z: Array) -> tuple[Array, None]:
            L, bank = state
            return (_evolve(np.roll(L, -1), p["lam"], z), bank * (1 + TENOR * L[0])), None

        L, bank, length = p["L0"], 1.0, self.steps // SCANS
        for start in range(0, self.steps, length):
            (L, bank), _ = tape.scan(step, (L, bank), z[start : start + length])
            L = L[:-length]
        return _swaptions(L) / bank

    def in_jax(self, p: Named, z: Array) -> Array:
        from .with_jax import cumsum, jnp, recomputing_scan

        def step(state: Array, z: Array) -> tuple[Array, None]:
            L, bank = state
            bank, L, lam = bank * (1 + TENOR * L[0]), jnp.roll(L, -1, 0), p["lam"][: len(L), None]
            v = cumsum(TENOR * lam * L / (1 + TENOR * L))
            return (
                L * jnp.exp(TENOR * lam * v + lam * (TENOR**0.5 * z - TENOR / 2 * lam)),
                bank,
            ), None

        ones = jnp.ones(z.shape[-1])
        L, bank = p["L0"][:, None] * ones, ones
        for part in jnp.split(z, SCANS):
            (L, bank), _ = recomputing_scan(step, (L, bank), part)
            L = L[: -len(part)]
        bonds = jnp.exp(-np.tri(len(L)) @ jnp.log1p(TENOR * L))
        annuities = TENOR * np.tri(len(L))[TERMS - 1] @ bonds
        swaps = 1 - bonds[TERMS - 1] - STRIKES[:, None] * annuities
        return 100 * jnp.sum(jnp.maximum(swaps, 0) / bank)


def _evolve(L: Array, vols: Array, z: Array) -> Array:
    lam = vols[: len(L)]
    v = np.cumsum(TENOR * lam * L / (1 + TENOR * L))
    return L * np.exp(TENOR * lam * v + lam * (TENOR**0.5 * z - TENOR / 2 * lam))


def _swaptions(L: Array) -> Array:
    bonds = np.cumprod(1 / (1 + TENOR * L))
    annuities = TENOR * np.cumsum(bonds)
    return 100 * np.sum(np.maximum(1 - bonds[TERMS - 1] - STRIKES * annuities[TERMS - 1], 0))
