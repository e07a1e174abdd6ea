"""The CVA and the exposure profile of a netting set of annual swaps, under Hull-White."""

from collections.abc import Callable
from types import ModuleType

import numpy as np

import tape

from .kinds import Array, MonteCarlo, Named, interpolation_matrix

YEARS, DATES, DT, LOSS_GIVEN_DEFAULT = 10, 120, 1 / 12, 0.6
TIMES, PILLARS = np.arange(1, DATES + 1) * YEARS / DATES, np.linspace(0, YEARS, 20)


class Cva(MonteCarlo):
    def __init__(self, swaps: int, block: int) -> None:
        self.title = f"CVA, {swaps:,} swaps, {DATES} dates"
        self.normals, self.block = (DATES,), block
        zero = np.linspace(0.025, 0.035, len(PILLARS))
        self.inputs = {"zero": zero, "a": 0.05, "sigma": 0.01, "hazard": 0.02}
        # The swaps end on broken dates, so no two share a cash flow's date.
        rng = np.random.default_rng(1)
        ends = rng.uniform(1, YEARS, swaps)
        notionals = rng.choice([-1, 1], swaps) * rng.uniform(1, 10, swaps)
        coupons = rng.uniform(0.02, 0.04, swaps)
        flows = sorted(
            (end - k, -notional * (coupon + (k == 0)))
            for end, notional, coupon in zip(ends, notionals, coupons, strict=True)
            for k in range(int(end) + 1)
        )
        self.paid, self.amount = np.array(flows).T
        self.floating = (ends > TIMES[:, None]) @ notionals  # Floating legs are taken at par.
        self.first_unpaid = np.searchsorted(self.paid, TIMES, side="right")
        self.at_flows = interpolation_matrix(self.paid, PILLARS)
        self.at_dates = interpolation_matrix(TIMES, PILLARS)

    def prepare(self, p: Named, xp: ModuleType = np) -> Named:
        """At date t and state x, flow j is worth A[t, j] exp(-B[t, j] x)."""
        a, sigma, wait = p["a"], p["sigma"], self.paid - TIMES[:, None]
        log_flows = -(self.at_flows @ p["zero"]) * self.paid
        curve = -(self.at_dates @ p["zero"]) * TIMES
        B = (1 - xp.exp(-a * np.maximum(wait, 0))) / a
        y = sigma**2 * (1 - xp.exp(-2 * a * TIMES)) / (2 * a)
        A = (self.amount * (wait > 0)) * xp.exp(log_flows - curve[:, None] - B**2 * y[:, None] / 2)
        return {
            "A": A,
            "B": B,
            "curve": curve,
            "drift": y * DT,
            "decay": xp.exp(-a * DT),
            "shock": sigma * xp.sqrt((1 - xp.exp(-2 * a * DT)) / (2 * a)),
            "loss": -LOSS_GIVEN_DEFAULT * xp.diff(xp.exp(-p["hazard"] * np.append(0, TIMES))),
        }

    def plain(self, p: Named, z: Array) -> Array:
        x, integral, exposure = 0.0, 0.0, []
        for t in range(DATES):
            x = x * p["decay"] + p["drift"][t] + p["shock"] * z[t]
            integral = integral + x * DT
            live = slice(self.first_unpaid[t], None)
            value = self.floating[t] + np.sum(p["A"][t, live] * np.exp(-p["B"][t, live] * x))
            exposure.append(np.exp(p["curve"][t] - integral) * np.maximum(value, 0))
        return self.result(p, np.stack(exposure))

    def scan(self, p: Named, z: Array) -> Array:
        def step(state: Array, now: Array) -> tuple[Array, Array]:
            (x, integral), (A, B, drift, curve, floating, z) = state, now
            x = x * p["decay"] + drift + p["shock"] * z
            integral = integral + x * DT
            value = floating + np.sum(A * np.exp(-B * x))
            return (x, integral), np.exp(curve - integral) * np.maximum(value, 0)

        return self.result(p, np.concatenate(self._by_year(tape.scan, step, (0.0, 0.0), p, z)))

    def in_jax(self, p: Named, z: Array) -> Array:
        from .with_jax import jnp, recomputing_scan

        def step(state: Array, now: Array) -> tuple[Array, Array]:
            A, B, drift, curve, floating, z = now
            x = state[0] * p["decay"] + drift + p["shock"] * z
            integral = state[1] + x * DT
            value = floating + A @ jnp.exp(-B[:, None] * x)
            return (x, integral), jnp.sum(jnp.exp(curve - integral) * jnp.maximum(value, 0))

        start = (jnp.zeros(z.shape[-1]),) * 2
        return self.result(p, jnp.concatenate(self._by_year(recomputing_scan, step, start, p, z)))

    def result(self, p: Named, exposure: Array) -> Array:
        return p["loss"] @ exposure

    def _by_year(
        self,
        scan: Callable[..., Array],
        step: Callable[..., Array],
        state: Array,
        p: Named,
        z: Array,
    ) -> list[Array]:
        """A scan's rows are all one length, so a scan for each year lets paid flows drop out."""
        exposures = []
        for start in range(0, DATES, DATES // YEARS):
            year, live = slice(start, start + DATES // YEARS), slice(self.first_unpaid[start], None)
            rows = (each[year] for each in (p["drift"], p["curve"], self.floating, z))
            state, exposure = scan(step, state, (p["A"][year, live], p["B"][year, live], *rows))
            exposures.append(exposure)
        return exposures


class Profile(Cva):
    """The discounted expected exposure at every date, each with its own Greeks."""

    # The curve does not move the exponentials, so apart from the model it costs JAX far less.
    forward_passes = (("zero", "hazard"), ("a", "sigma"))

    def __init__(self, swaps: int, block: int, paths: int) -> None:
        super().__init__(swaps, block)
        self.title, self.paths = f"Exposure profile, {swaps:,} swaps, {DATES} dates", paths

    def result(self, p: Named, exposure: Array) -> Array:
        return exposure
