import dataclasses
import logging
import multiprocessing
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import tape
from tape._checkpoints.marginals import QUANTILES

from . import checker

LEVELS = np.array([1e-9, 0.03, 0.5, 0.71, 0.999])
OUTSIDE = {"gamma": [1.7], "beta": [0.05, 3.0], "skewnorm": [0.0], "t": [1.5], "cauchy": []}


def closed_form(name):
    family = getattr(stats, name)
    if name in ("t", "chi2"):
        return (lambda *parameters: family(4.5, *parameters)), [0.3, 1.4]
    return family, [1.7] * family.numargs + [0.3, 1.4]


def quantile(family):
    return lambda u, *parameters: tape.inverse_marginal(u, family(*parameters))


@pytest.mark.parametrize("name", QUANTILES)
def test_closed_forms_match_scipy(name, run):
    family, parameters = closed_form(name)
    law, f = family(*parameters), quantile(family)
    levels = np.append(LEVELS, [0, 1, -0.1, 1.1, np.nan])
    expected = law.ppf(levels)
    # One Newton step, since SciPy 1.13's own t quantile is 1.2e-11 off at the lowest level.
    expected[0] -= (law.cdf(expected[0]) - levels[0]) / law.pdf(expected[0])
    assert_allclose(run(f)(levels, *parameters), expected, rtol=1e-11)
    slopes = run(tape.grad(lambda u: tape.inverse_marginal(u, law).sum()))(LEVELS)
    assert_allclose(slopes, 1 / law.pdf(law.ppf(LEVELS)), rtol=1e-7)
    assert np.isnan(run(f)(LEVELS, *parameters[:-1], -1.0)).all()


@pytest.mark.parametrize("name", QUANTILES)
def test_closed_forms_have_second_derivatives_in_everything(name):
    family, parameters = closed_form(name)
    gradient = tape.grad(quantile(family), range(len(parameters) + 1))
    assert tape.check_grad(quantile(family), 0.3, *parameters) < 1e-6
    assert tape.check_grad(gradient, 0.3, *parameters) < 1e-6


@pytest.mark.parametrize("name", OUTSIDE)
def test_other_laws_pass_adjoints_and_tangents(name, run):
    f, args = quantile(getattr(stats, name)), (LEVELS[1:4], *OUTSIDE[name], np.arange(3.0), 1.4)
    assert tape.check_grad(f, *args) < 1e-6
    gradient = run(tape.grad(lambda *args: f(*args).sum(), range(len(args))))(*args)
    _, tangent = run(lambda *args: tape.jvp(f, args, args))(*args)
    assert_allclose(tangent.sum(), sum(np.sum(g * x) for g, x in zip(gradient, args, strict=True)))


def test_a_shape_parameter_is_differenced_to_nine_digits():
    slope = tape.grad(lambda a: tape.inverse_marginal(0.3, stats.powerlaw(a)))
    for a in (1e-2, 0.5, 3.0, 1e4):
        assert slope(a) == pytest.approx(-np.log(0.3) * 0.3 ** (1 / a) / a**2, rel=1e-9, abs=0)


@dataclasses.dataclass(frozen=True, slots=True)
class Recordable:
    curve: object

    def ppf(self, u):
        return -np.log1p(-u) / np.sum(self.curve.rates["flat"] ** 2)

    def pdf(self, x):
        rate = np.sum(self.curve.rates["flat"] ** 2)
        return rate * np.exp(-rate * x)


class Unrecordable(Recordable):
    def ppf(self, u):
        return -special.log1p(-np.asarray(u)) / np.sum(self.curve.rates["flat"] ** 2)


@pytest.mark.parametrize("kind", [Recordable, Unrecordable])
def test_any_object_with_actives_among_its_attributes(kind, run):
    def f(u, rates):
        return tape.inverse_marginal(u, kind(SimpleNamespace(rates={"flat": rates}))).sum()

    def direct(u, rates):
        return np.sum(-np.log1p(-u) / np.sum(rates**2))

    args = LEVELS, np.array([0.3, 0.4])
    pairs = zip(run(tape.grad(f, (0, 1)))(*args), tape.grad(direct, (0, 1))(*args), strict=True)
    for found, expected in pairs:
        assert_allclose(found, expected, rtol=1e-9)
    assert_allclose(tape.jvp(f, args, args), tape.jvp(direct, args, args), rtol=1e-9)


@pytest.mark.parametrize(
    "make",
    [
        lambda x: stats.lognorm(s=x, scale=2.0),
        lambda x: stats.gamma(x),
        lambda x: stats.norm,
        lambda x: Recordable(SimpleNamespace(rates={"flat": x})),
        lambda x: Unrecordable(SimpleNamespace(rates={"flat": x})),
    ],
)
def test_it_is_one_node_and_later_changes_to_the_law_do_not_reach_it(make):
    with tape.Tape() as t:
        u, x = t.input(LEVELS), t.input(np.full(5, 1.5))
        y = tape.inverse_marginal(u, make(x))
        assert len(t) == 3
        parameters = np.full(5, 1.5)
        law = make(parameters)
        z = tape.inverse_marginal(u, law)
    parameters[:] = 9.0
    assert_allclose(t.gradient(z, u, seed=np.ones(5)), t.gradient(y, u, seed=np.ones(5)))


class Mirrored:
    """Holds a frozen law, and things that are none of the tape's business."""

    def __init__(self, law):
        self.law, self.log, self.lock, self.itself = (
            law,
            logging.getLogger(),
            threading.Lock(),
            self,
        )

    def ppf(self, u):
        return -self.law.ppf(1 - u)

    def pdf(self, x):
        return self.law.pdf(-x)


@pytest.mark.parametrize(
    "make",
    [
        lambda x: stats.weibull_min(x, scale=[1.0, 2.0]),
        lambda x: stats.gamma(x, scale=x * np.array([1.0, 2.0])),
        lambda x: stats.beta(2, 3),
        lambda x: Mirrored(stats.gamma(x)),
        lambda x: Recordable(SimpleNamespace(rates={"flat": x})),
        lambda x: Unrecordable(SimpleNamespace(rates={"flat": x * np.ones(3)})),
    ],
)
def test_in_a_simulation(make):
    f, args = lambda u, x: tape.inverse_marginal(u, make(x)), [np.array([0.2, 0.7]), 1.5]
    assert tape.check_grad(f, *args) < 1e-6
    checker.check_simulated(f, args)


def test_outside_laws_travel_to_other_processes():
    def payoff(p, z):
        law = Unrecordable(SimpleNamespace(rates={"flat": p["shape"]}))
        u = tape.norm_cdf(z[0])
        return tape.inverse_marginal(u, stats.gamma(p["shape"])) + tape.inverse_marginal(u, law)

    here = tape.simulate(payoff, {"shape": 2.0}, normals=1, paths=200)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        there = tape.simulate(payoff, {"shape": 2.0}, normals=1, paths=200, executor=pool)
    assert there.greeks["shape"].mean == here.greeks["shape"].mean
    assert abs(here.greeks["shape"].mean - 0.75) < 4 * here.greeks["shape"].stderr


def test_a_discrete_law_has_values_but_refuses_a_derivative():
    assert tape.inverse_marginal(0.9, stats.poisson(3)) == 5
    with pytest.raises(tape.TapeError, match="discrete.*stop_gradient"):
        tape.grad(lambda u: tape.inverse_marginal(u, stats.poisson(3)))(0.9)
    with pytest.raises(tape.TapeError, match="discrete"):
        tape.jvp(lambda mean: tape.inverse_marginal(0.9, stats.poisson(mean)), (3.0,), (1.0,))
    held = tape.grad(lambda u: u * tape.inverse_marginal(tape.stop_gradient(u), stats.poisson(3)))
    assert held(0.9) == 5


def test_what_is_refused():
    with pytest.raises(tape.TapeError, match="ppf and pdf"):
        tape.inverse_marginal(0.5, "normal")
    with pytest.raises(ValueError, match="Give the law its a"):
        tape.inverse_marginal(0.5, stats.gamma)
    with pytest.raises(tape.TapeError, match="cannot be recorded"):
        tape.hessian(lambda u: tape.inverse_marginal(u, stats.gamma(2)))(0.5)

    def closes_over(x):
        return tape.inverse_marginal(x, SimpleNamespace(ppf=lambda u: u * x, pdf=lambda y: 1 / x))

    with pytest.raises(tape.TapeError):
        tape.grad(closes_over)(0.5)


def test_importing_tape_loads_neither_scipy_nor_numba():
    code = "import sys, tape; assert not {'scipy', 'numba'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
