"""A European put under local volatility, by Crank-Nicolson in log-spot."""

from collections.abc import Callable
from types import ModuleType
from typing import TypeAlias

import numpy as np

import tape

from .kinds import Array, Job, Named, interpolation_matrix

# It takes each row's entries below, on and above the diagonal, and the right-hand side.
Solver: TypeAlias = Callable[[Array, Array, Array, Array], Array]


class Pde(Job):
    forms = ("scan", "plain", "thomas")

    def __init__(self, size: int) -> None:
        self.title, self.size = f"Crank-Nicolson, {size} nodes by {size} steps", size
        vols = 0.2 + 0.001 * np.arange(200.0).reshape(10, 20) % 0.05
        self.inputs = {"vols": vols, "rate": 0.03, "strike": 101.0}
        self.x = x = np.linspace(np.log(100) - 1.5, np.log(100) + 1.5, size)
        self.in_time = interpolation_matrix(np.arange(size) / size, np.linspace(0, 1, 10))
        self.in_space = interpolation_matrix(x, np.linspace(x[0], x[-1], 20))

    def plain(self, p: Named) -> Array:
        return self._in_a_loop(_banded, p)

    def thomas(self, p: Named) -> Array:
        return self._in_a_loop(_thomas, p)

    def scan(self, p: Named) -> Array:
        return self._in_a_scan(np, tape.scan, _banded, p)

    def in_jax(self, p: Named) -> Array:
        from .with_jax import jnp, lax

        def solve(a: Array, b: Array, c: Array, d: Array) -> Array:
            return lax.linalg.tridiagonal_solve(a, b, c, d[:, None])[:, 0]

        return self._in_a_scan(jnp, lax.scan, solve, p)

    def _in_a_loop(self, solve: Solver, p: Named) -> Array:
        (low, mid, up), v = self._grid(np, p)
        for n in reversed(range(self.size)):
            v = _step_back(np, solve, v, low[n], mid[n], up[n])
        return v[self.size // 2]

    def _in_a_scan(
        self, xp: ModuleType, scan: Callable[..., Array], solve: Solver, p: Named
    ) -> Array:
        bands, v = self._grid(xp, p)
        v, _ = scan(lambda v, row: (_step_back(xp, solve, v, *row), None), v, bands, reverse=True)
        return v[self.size // 2]

    def _grid(self, xp: ModuleType, p: Named) -> tuple[tuple[Array, Array, Array], Array]:
        """The operator's bands for half of each step, zero at the boundaries, and the payoff."""
        dx, half_step = self.x[1] - self.x[0], np.pad(np.full(self.size - 2, 0.5 / self.size), 1)
        variance = (self.in_time @ p["vols"] @ self.in_space.T) ** 2
        a, b = variance / (2 * dx**2), (p["rate"] - variance / 2) / (2 * dx)
        bands = (a - b) * half_step, (-2 * a - p["rate"]) * half_step, (a + b) * half_step
        return bands, xp.maximum(p["strike"] - np.exp(self.x), 0)


def _step_back(xp: ModuleType, solve: Solver, v: Array, low: Array, mid: Array, up: Array) -> Array:
    return solve(-low, 1 - mid, -up, v + low * xp.roll(v, 1) + mid * v + up * xp.roll(v, -1))


def _banded(a: Array, b: Array, c: Array, d: Array) -> Array:
    from tape.scipy.linalg import solve_banded

    return solve_banded((1, 1), np.stack([np.roll(c, 1), b, np.roll(a, -1)]), d)


def _thomas(a: Array, b: Array, c: Array, d: Array) -> Array:
    cs, ds = [c[0] / b[0]], [d[0] / b[0]]
    for i in range(1, len(d)):
        pivot = b[i] - a[i] * cs[-1]
        cs.append(c[i] / pivot)
        ds.append((d[i] - a[i] * ds[-1]) / pivot)
    for i in range(len(d) - 2, -1, -1):
        ds[i] = ds[i] - cs[i] * ds[i + 1]
    return np.stack(ds)
