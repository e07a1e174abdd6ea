"""`native.Expectation`, and the workers and the limit on BLAS that it shares with `simulate`."""

import threading
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tape
from tape import native
from tape._simulate import blas, sobol, workers

VOLS = np.array([0.1, 0.3, 0.2])


def growth(z, weights, spot, vols):
    terms = weights * np.exp(vols @ z)
    return spot * terms.sum(), (terms.sum(), spot * z @ terms), weights.sum()


def payoff(vols, z):
    return 2 * np.exp(vols @ z)


@pytest.mark.parametrize("sampler", ["random", "sobol"])
def test_it_gives_the_value_and_greeks_of_simulate(sampler):
    options = {"normals": 3, "paths": 4 * 4096, "bins": 4, "seed": 2**63 + 5, "sampler": sampler}
    run = tape.simulate(payoff, VOLS, **options)
    with tape.Tape() as t:
        vols = t.input(VOLS)
        value, mass = native.Expectation(growth, 2.0, vols).sample(**options)
        greeks = tape.Estimate.from_bins([t.gradient(each, vols) for each in value])
    assert_allclose([greeks.mean, greeks.stderr], [run.greeks.mean, run.greeks.stderr], 1e-8)
    assert_allclose(value.value.mean(), run.value.mean, 1e-12)
    assert mass.tolist() == [1.0] * 4 and "growth" in str(t)


def by_quadrature(vol):
    z, weights = np.polynomial.hermite_e.hermegauss(21)
    mean = native.Expectation(growth, vol, np.stack([vol]), seconds_per_point=1.0)
    return mean.quadrature([(z[None], weights / weights.sum())])[0][0]


def test_weighted_points_give_the_closed_form_in_both_modes():
    value, slope = 0.3 * np.exp(0.045), 1.09 * np.exp(0.045)
    assert_allclose(by_quadrature(0.3), value)
    assert_allclose(tape.value_and_grad(by_quadrature)(0.3), [value, slope])
    assert_allclose(tape.jvp(by_quadrature, (0.3,), (1.0,)), [value, slope])


def test_what_it_cannot_give_is_refused():
    with pytest.raises(tape.TapeError, match="first derivatives only"):
        tape.hessian(by_quadrature)(0.3)
    with pytest.raises(tape.TapeError, match="cannot be replayed"):
        tape.simulate(lambda p, z: p * z[0], 0.3, prepare=by_quadrature, normals=1)
    with pytest.raises(tape.TapeError, match="arguments' shapes"):
        native.Expectation(lambda z, w, x: (1.0, [1.0]), VOLS).sample(1, 100)
    with pytest.raises(tape.TapeError, match="no adjoints"):
        tape.grad(lambda x: native.Expectation(lambda *_: (1.0, None), x).sample(1, 99)[0][0])(1.0)
    with pytest.raises(ValueError, match="normals × points"):
        native.Expectation(growth, 1.0, VOLS).quadrature([(np.zeros((5, 3)), np.ones(5))])


def test_the_digits_depend_on_neither_workers_nor_earlier_calls():
    def mean(**options):
        return native.Expectation(growth, 2.0, VOLS, workers=native.Workers(**options))

    def interrupt(share):
        raise KeyboardInterrupt

    alone, grown = mean(threads=1).sample(3, 20 * 8192)[0].tolist(), mean(threads=3)
    for points in (64, 1024, 2048):
        grown.sample(3, 20 * points)
    assert grown.sample(3, 20 * 8192)[0].tolist() == alone
    with pytest.raises(KeyboardInterrupt):
        grown.sample(3, 20 * 16384, progress=interrupt)
    assert grown.sample(3, 20 * 8192)[0].tolist() == alone
    with ThreadPoolExecutor(2) as pool:
        assert mean(executor=pool).sample(3, 20 * 8192)[0].tolist() == alone


@pytest.mark.parametrize("dimensions, digits", [(1, 4), (30, 21), (2001, 9)])
def test_both_sources_give_the_same_direction_numbers(dimensions, digits):
    assert np.array_equal(*(f(dimensions, digits) for f in (sobol.from_file, sobol.from_points)))


def test_overlapping_runs_leave_blas_as_they_found_it():
    """The first run to start is the first to end, which a limit for each run would get wrong."""
    first_is_in, second_is_in, first_is_out = (threading.Event() for _ in range(3))
    libraries, seen = blas.libraries(), []

    def blas_threads():
        return [each.num_threads for each in libraries]

    def prepare(vols):
        first_is_in.set()
        assert second_is_in.wait(30)
        return vols

    def pricer(z, weights):
        second_is_in.set()
        assert first_is_out.wait(30)
        seen.extend(blas_threads())
        return 0.0, None

    def first():
        tape.simulate(payoff, VOLS, prepare=prepare, normals=3, paths=100)
        first_is_out.set()

    original = blas_threads()
    try:
        for library in libraries:
            blas.set_threads(library, 2)
        with ThreadPoolExecutor(1) as pool:
            started = pool.submit(first)
            assert first_is_in.wait(30)
            native.Expectation(pricer).sample(1, 32, bins=2)
            started.result()
        assert set(seen) <= {1} and set(blas_threads()) <= {2}
    finally:
        for library, threads in zip(libraries, original, strict=True):
            blas.set_threads(library, threads)


class Failing(Executor):
    """It answers some tasks, and then cancels the rest or leaves them waiting."""

    def __init__(self, answers, cancels):
        self.answers, self.cancels = answers, cancels

    def submit(self, work, task):
        future, self.answers = Future(), self.answers - 1
        if self.answers >= 0:
            future.set_result(work(task))
        elif self.cancels:
            future.cancel()
        return future


def test_an_executor_that_stops_gives_a_clear_error():
    with pytest.raises(ConnectionError, match="executor stopped"):
        tape.simulate(payoff, VOLS, normals=3, executor=Failing(5, cancels=True))


@pytest.mark.parametrize("answers", [0, 30])
def test_a_time_limit_ends_a_run_whose_executor_falls_silent(answers, monkeypatch):
    monkeypatch.setattr(workers, "_LONGEST_SILENCE", 0.1)
    executor = Failing(answers, cancels=False)
    run = tape.simulate(payoff, VOLS, normals=3, executor=executor, time_limit=0.1)
    assert run.stopped_by == "time_limit"
    again = tape.simulate(payoff, VOLS, normals=3, paths=run.paths)
    assert_allclose(run.value.mean, again.value.mean, 1e-12)
