"""The times at which the law of the trigger is computed, and the legs as weights on them.

The law is smooth between the hazard curves' knots, whatever the premium dates. So it is computed
at a few Gauss–Lobatto nodes per panel, and its interpolant is integrated against the cash flows on
a much finer grid, which costs nothing per name or point.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from ..problem import Cashflows, Problem

# A panel in which more defaults than this are expected is cut, so that its start is resolved.
_MOST_DEFAULTS = 30.0


@dataclass(frozen=True)
class TimeGrid:
    """With G the trigger's distribution function at `times` and D the discount factors at
    `discount_times`, the matrices turn integrals over the life of the swap into sums."""

    times: NDArray[Any]  # the last is the end of protection
    exposure: NDArray[Any]  # segments × times: cumulative hazard is hazard @ exposure
    discount_times: NDArray[Any]
    protection: NDArray[Any]  # ∫ D dG = G @ protection @ D
    # A premium leg is np.append(G, 1) @ matrix @ D, at the swap's spread and at a spread of 1.
    premium: NDArray[Any]
    annuity: NDArray[Any]
    # ∫ hazard f D dt = (hazard[segments] * (density @ D)) @ placement @ f, for a continuous f.
    # The first axis counts a time twice where two panels share it, since the hazard jumps there.
    segments: NDArray[Any]
    density: NDArray[Any]
    placement: NDArray[Any]


@dataclass(frozen=True)
class _Panel:
    """Time is cubic in a variable v that runs from `root` to 1.

    A correlated trigger behaves like a fractional power of the time since hazard began to build
    up. The cubic is flat at that moment, which lies before the panel unless `root` is zero.
    """

    start: float
    end: float
    root: float
    segment: int

    @property
    def _unit(self) -> float:
        return (self.end - self.start) / (1 - self.root**3)

    def time(self, x: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        """t and dt/dx, for x from −1 to 1."""
        half = (1 - self.root) / 2
        v = self.root + half * (x + 1)
        return self.start + self._unit * (v**3 - self.root**3), 3 * self._unit * half * v**2

    def position(self, time: NDArray[Any]) -> NDArray[Any]:
        v = np.cbrt(self.root**3 + (time - self.start) / self._unit)
        return 2 * (v - self.root) / (1 - self.root) - 1

    def degree(self, level: int) -> int:
        return max(2 + level, math.ceil((2 + 6 * (1 - self.root)) * 1.5**level))


def time_grid(problem: Problem, hazard: NDArray[Any], level: int) -> TimeGrid:
    """Each `level`, from 0, has half as many times again as the one before."""
    flows = problem.cashflows
    amounts = [getattr(flows, each.name) for each in fields(flows)]
    terms = *amounts, problem.discount_times, problem.hazard_times
    as_bytes = [np.asarray(each, dtype=float).tobytes() for each in terms]
    return _time_grid(level, tuple(_panels(problem, hazard)), *as_bytes)


@lru_cache(maxsize=8)  # flat hazards give the same panels whatever their level
def _time_grid(level: int, panels: tuple[_Panel, ...], *terms: bytes) -> TimeGrid:
    *amounts, discount_times, hazard_times = map(np.frombuffer, terms)
    flows = Cashflows(*amounts)
    kinks = np.union1d(flows.edges, discount_times)
    blocks = [_panel_block(panel, panel.degree(level), kinks) for panel in panels]
    fine = np.concatenate([block.fine for block in blocks])
    count = sum(len(block.times) - 1 for block in blocks)

    # Row 0 stands for time 0, where G is zero and the cubic is flat, and is dropped below.
    times = np.zeros(count + 1)
    change = np.zeros((count + 1, len(fine)))
    at_edges = np.zeros((count + 1, len(flows.payment)))
    density = np.zeros((count + len(panels), len(fine) + len(flows.payment)))
    placement = np.zeros((count + len(panels), count + 1))
    segments = np.zeros(count + len(panels), dtype=int)
    row = column = 0
    for index, (panel, block) in enumerate(zip(panels, blocks, strict=True)):
        degree = len(block.times) - 1
        rows, own = slice(row, row + degree + 1), slice(row + index, row + index + degree + 1)
        columns = slice(column, column + len(block.fine))
        times[rows] = block.times
        change[rows, columns] = block.change
        density[own, columns] = block.density
        placement[own, rows] = np.eye(degree + 1)
        segments[own] = panel.segment
        ending = (flows.edges[1:] > panel.start) & (flows.edges[1:] <= panel.end)
        at_edges[rows, ending] = _lagrange(degree, panel.position(flows.edges[1:][ending]))[0]
        row, column = row + degree, columns.stop

    period = np.clip(np.searchsorted(flows.edges, fine) - 1, 0, len(flows.payment) - 1)
    accrual = flows.accrued[period] + flows.accrual_rate[period] * (fine - flows.edges[period])
    annuity = np.zeros((count + 1, density.shape[1]))
    annuity[:-1] = np.hstack([change[1:] * accrual, -at_edges[1:] * flows.fraction])
    annuity[-1, len(fine) :] = flows.fraction
    return TimeGrid(
        times=times[1:],
        exposure=_exposure(hazard_times, times[1:]),
        discount_times=np.concatenate([fine, flows.payment]),
        protection=np.hstack([change[1:], np.zeros_like(at_edges[1:])]),
        premium=annuity * np.concatenate([flows.spread[period], flows.spread]),
        annuity=annuity,
        segments=segments,
        density=density,
        placement=placement[:, 1:],
    )


def _exposure(starts: NDArray[Any], times: NDArray[Any]) -> NDArray[Any]:
    lengths = np.append(np.diff(starts), np.inf)
    return np.clip(times - starts[:, None], 0, lengths[:, None])


def _panels(problem: Problem, hazard: NDArray[Any]) -> list[_Panel]:
    starts = np.asarray(problem.hazard_times, dtype=float)
    maturity = float(problem.cashflows.edges[-1])
    panels = []
    for segment, start in enumerate(starts[starts < maturity]):
        cuts = [min(starts[segment + 1], maturity) if segment + 1 < len(starts) else maturity]
        while (cuts[-1] - start) * hazard[:, segment].sum() > _MOST_DEFAULTS and len(cuts) < 12:
            cuts.append(start + (cuts[-1] - start) / 6)
        edges = np.array([start, *reversed(cuts)])
        built_up = hazard @ _exposure(starts, edges)
        for index in range(len(cuts)):
            before, after = built_up[:, index], built_up[:, index + 1]
            share = np.min(before[after > 0] / after[after > 0], initial=0.9)
            root = float(np.cbrt(share)) if edges[index] else 0.0
            panels.append(_Panel(edges[index], edges[index + 1], root, segment))
    return panels


@dataclass(frozen=True)
class _Block:
    times: NDArray[Any]  # the panel's nodes, both ends included
    fine: NDArray[Any]
    change: NDArray[Any]  # nodes × fine: the weights of dG
    density: NDArray[Any]  # nodes × fine: the weights of f dt


def _panel_block(panel: _Panel, degree: int, kinks: NDArray[Any]) -> _Block:
    inner = kinks[(kinks > panel.start) & (kinks < panel.end)]
    cuts = np.concatenate([[-1.0], panel.position(inner), [1.0]])
    nodes, weights = _gauss(degree // 2 + 4)
    halves = np.diff(cuts)[:, None] / 2
    x, dx = (cuts[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()
    values, slopes = _lagrange(degree, x)
    times, speed = panel.time(_lobatto(degree)[0])
    times[[0, -1]] = panel.start, panel.end
    # f dt/dx is the smoother function, so it is the one interpolated.
    return _Block(times, panel.time(x)[0], slopes * dx, speed[:, None] * values * dx)


def _lagrange(degree: int, x: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The Lagrange polynomials of the Lobatto nodes and their slopes, as nodes × len(x)."""
    _, values, slopes = _lobatto(degree)
    chebyshev = np.cos(np.arange(degree + 1)[:, None] * np.arccos(np.clip(x, -1, 1)))
    return values @ chebyshev, slopes @ chebyshev[:-1]


@cache
def _gauss(count: int) -> tuple[NDArray[Any], NDArray[Any]]:
    return legendre.leggauss(count)


@cache
def _lobatto(degree: int) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """The nodes, and the Chebyshev coefficients of their Lagrange polynomials and slopes."""
    inner = np.sort(legendre.Legendre.basis(degree).deriv().roots().real)
    nodes = np.concatenate([[-1.0], inner, [1.0]])
    coefficients = np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, degree))
    return nodes, coefficients.T, np.polynomial.chebyshev.chebder(coefficients).T
