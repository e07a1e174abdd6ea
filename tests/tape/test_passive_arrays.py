"""Arrays that `tape.numpy` makes while a tape records, against NumPy's own on plain numbers."""

import copy
import functools
import importlib
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy
import pandas as pd
import pytest
import scipy.interpolate
import scipy.sparse
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

import tape
import tape.numpy as np

from .checker import assert_same

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")  # of np.matrix
MAKERS = [
    lambda: np.zeros((3, 4)),
    lambda: np.ones((3, 4), order="F"),
    lambda: np.eye(3, 4) * 2 + 1,
    lambda: np.full((4, 3), 0.5).T,
    lambda: np.maximum(np.arange(12).reshape(3, 4) - 2.5, 0),
    lambda: np.array([[1.0, 2, 3, 4]] * 3),
    lambda: np.linspace(0, 1, 24).reshape(3, 8)[:, ::-2],
    lambda: np.random.default_rng(0).normal(size=(3, 4)),
    lambda: np.fft.fft(np.eye(3, 4)).real,
    lambda: np.meshgrid(np.arange(4.0), np.arange(3.0))[1],
]
DERIVED = [
    *(np.asarray, np.array, np.ravel, np.transpose, np.flip, np.atleast_2d, np.copy, copy.copy),
    lambda x: x[1:],
    lambda x: x[..., ::-2],
    lambda x: x.reshape(-1),
    lambda x: x.flatten(),
    lambda x: x[[0]],
    lambda x: x[None][0],
    lambda x: np.array_split(x, 2)[0],
    lambda x: x.astype(float, copy=False),
    lambda x: x * 0.5,
]


def program(seed, x):
    """Views and copies of one array, and writes to each, some plain and some not."""
    random = numpy.random.default_rng(seed)
    arrays = [MAKERS[seed % len(MAKERS)]()]
    for step in range(12):
        target, choice = arrays[random.integers(len(arrays))], random.integers(8)
        value = x[random.integers(3)] if random.random() < step / 12 else 0.25 * step
        if choice < 4 or not target.size:
            arrays.append(DERIVED[random.integers(len(DERIVED))](target))
        elif choice == 4:
            target[tuple(random.integers(target.shape))] = value
        elif choice == 5:
            target += value
        elif choice == 6:
            target[-1] = target[0] * value
        else:
            np.multiply(target, value, out=target)
    return [x[0] * each for each in arrays]


@pytest.mark.parametrize("start", range(0, 120, 30))
def test_random_programs_alias_as_numpy_does(start):
    x, direction = numpy.array([0.7, -1.1, 1.3]), numpy.array([1.0, 0.5, -2.0])
    for seed in range(start, start + 30):
        f = functools.partial(program, seed)
        value, slope = tape.jvp(f, (x,), (direction,))
        assert_same(value, f(x))
        moved = zip(f(x + 1e-6 * direction), f(x - 1e-6 * direction), strict=True)
        assert_same(slope, [(up - down) / 2e-6 for up, down in moved], 1e-7)


def test_off_a_tape_every_name_is_numpys_or_gives_its_result():
    assert set(np.__all__) == set(numpy.__all__) and np.__version__ == numpy.__version__
    assert np.ndarray is numpy.ndarray and np.float64 is numpy.float64 and np.pi == numpy.pi
    assert all(type(make()) is numpy.ndarray for make in MAKERS)
    assert np.add.reduce([1, 2]) == 3 and np.linalg.LinAlgError is numpy.linalg.LinAlgError
    assert pickle.loads(pickle.dumps(np.exp)) is np.exp
    assert importlib.import_module("tape.numpy.typing").NDArray is numpy.typing.NDArray
    assert isinstance(numpy.random.default_rng(0), np.random.Generator)
    assert np.random.default_rng(3).normal() == numpy.random.default_rng(3).normal()
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("tape.numpy.nothing")
    assert not hasattr(np, "nothing") and type(numpy.exp) is numpy.ufunc


@pytest.mark.parametrize(
    "use",
    [
        lambda x: [x[1], int(x[-1]), float(x.sum()), len(x), 2.0 in x, *reversed(x), *x.tolist()],
        lambda x: numpy.arange(9.0)[x.astype(int)],
        lambda x: numpy.arange(4.0)[x > 1],
        lambda x: numpy.eye(4)[np.arange(3), np.arange(1, 4)],
        lambda x: scipy.stats.norm.cdf(x),
        lambda x: scipy.interpolate.CubicSpline(x, x**3)(x / 2),
        lambda x: scipy.sparse.diags([x], [0]) @ x,
        lambda x: pd.DataFrame({"a": x, "b": pd.Series(x) * x, "c": x - pd.Series(x)}).to_numpy(),
        lambda x: np.unique(x.round(), return_counts=True),
        lambda x: np.matrix(np.diag(x + 1)).I,
        lambda x: pickle.loads(pickle.dumps(x)),
        lambda x: np.polynomial.legendre.leggauss(3)[0] * np.poly1d(x)(0.5),
        lambda x: np.vectorize(lambda y: y if y else 0)(x + 0.5 * (x > 0)),
        lambda x: [ord(letter) for letter in f"{x} {x!r}"],
    ],
)
def test_until_an_active_arrives_it_is_a_plain_array_and_records_nothing(use):
    with tape.Tape() as t:
        found = use(np.linspace(0, 3, 4))
    assert_array_equal(found, use(numpy.linspace(0, 3, 4)))
    assert len(t) == 0


def test_integers_and_flags_stay_indices(run):
    def f(x):
        order, is_high = np.zeros(3, dtype=int), np.zeros(3, dtype=bool)
        order[0], order[1:] = np.argmax(x), np.argsort(x)[:2]
        is_high |= x > 1.5
        return x[order] @ numpy.arange(3.0)[order] + np.linspace(1, 2, 3)[is_high].sum() * x[0]

    x = numpy.array([2.0, 3.0, 1.0])
    assert_same(run(tape.value_and_grad(f))(x), (f(x), numpy.array([2.5, 1.0, 2.0])))
    with pytest.raises(tape.TapeError, match="dtype=float"):
        tape.grad(lambda x: np.zeros(2, dtype=int).fill(x))(0.5)


@pytest.mark.parametrize(
    "borrow",
    [
        numpy.asarray,
        lambda x: numpy.asarray(x)[1:],
        lambda x: pd.Series(x, copy=False),
        lambda x: x.view(numpy.uint8),
        lambda x: x.flat,
        lambda x: np.asmatrix(x),
        lambda x: numpy.lib.stride_tricks.sliding_window_view(x, 2)[1:],
    ],
)
def test_a_plain_alias_would_miss_the_assignment_so_that_is_refused(borrow):
    with tape.Tape() as t:
        x, grid = t.input(2.0), np.zeros(3)
        alias = borrow(grid)
        with pytest.raises(tape.TapeError, match="shares its memory"):
            grid[0] = x
        del alias
        grid[0] = x
        assert t.gradient(grid.sum(), x) == 1


def test_other_ways_to_hold_an_alias_see_the_assignment():
    with tape.Tape() as t:
        x, grid = t.input(2.0), np.zeros(3)
        ragged, wide = np.array([grid, np.ones(2)], dtype=object), np.broadcast_to(grid, (2, 3))
        entries, total = iter(grid), grid.sum
        grid[0] = x
        assert t.gradient(ragged[0].sum() + wide.sum() + next(entries) + total(), x) == 5


def test_an_array_from_before_the_tape_is_refused_with_the_way_out():
    old = np.ones(3)

    def f(x, make):
        grid = make(old)
        grid[0] = x
        return grid.sum()

    for make in (np.asarray, np.ravel, lambda a: a):
        with pytest.raises(tape.TapeError, match="Copy an older one with np.array"):
            tape.grad(f)(2.0, make)
    assert tape.grad(f)(2.0, np.array) == 1 and old.tolist() == [1, 1, 1]


def test_an_array_kept_after_the_tape_serves_the_next_unless_it_holds_actives():
    kept = functools.cache(lambda: np.linspace(1, 2, 3))

    def f(x):
        grid = kept().copy()
        grid *= x
        return grid.sum()

    assert [tape.grad(f)(1.0), tape.grad(f)(2.0), f(2.0)] == [4.5, 4.5, 9]
    assert type(kept() + 1) is numpy.ndarray

    def spoils(x):
        kept()[0] = x
        return kept().sum()

    assert tape.grad(spoils)(1.0) == 1
    with pytest.raises(tape.TapeError, match="different tapes"):
        tape.grad(spoils)(1.0)


def test_threads_fill_one_array_or_record_their_own():
    def shared(x):
        grid, start = np.zeros((4, 50)), threading.Barrier(4)

        def fill(row):
            start.wait()
            for column in range(50):
                grid[row, column] = x[row] * column

        with ThreadPoolExecutor(4) as pool:
            list(pool.map(fill, range(4)))
        return grid

    x = numpy.arange(1.0, 5)
    with ThreadPoolExecutor(2) as pool:
        for value, slope in pool.map(lambda y: tape.jvp(shared, (y,), (x,)), [x, x]):
            assert_array_equal(value, numpy.outer(x, range(50)))
            assert_array_equal(slope, value)


def smoothed(x, weight):
    result = np.zeros(len(x))
    result[1:] = weight * x[:-1]
    result += np.array([x[0], 0, weight])
    return result


def test_in_scans_checkpoints_and_roots(run):
    def f(x, weight, wrap, loop):
        table = np.linspace(1, 2, 3)

        def step(state, at):
            return wrap(smoothed)(state, weight) * table * table[at], None

        if loop is None:
            return np.sum(step(step(x, 2)[0], 0)[0])
        return np.sum(loop(step, x, np.array([2, 0]))[0])

    x = numpy.array([0.3, 0.5, 0.9])
    expected = tape.value_and_grad(f, (0, 1))(x, 0.7, lambda g: g, None)
    assert expected[0] == pytest.approx(f(x, 0.7, lambda g: g, None))
    for wrap, loop in (tape.checkpoint, None), (tape.checkpoint, tape.scan):
        risk = tape.value_and_grad(functools.partial(f, wrap=wrap, loop=loop), (0, 1))
        assert_same(run(risk)(x, 0.7), expected)

    def solved(weight):
        return tape.root(lambda y, w: smoothed(y, w) + y - np.ones(3), np.zeros(3), (weight,)).sum()

    tape.check_grad(solved, 0.4)


def test_a_body_cannot_assign_to_an_array_from_outside():
    def looped(x, value):
        outside = np.zeros(2)

        def step(state, _):
            outside[0] += value(state)
            return state * outside[0], None

        return tape.scan(step, x, length=3)[0]

    for value in (lambda state: state, lambda state: 1.0):
        with pytest.raises(tape.TapeError, match="outside"):
            tape.grad(looped)(2.0, value)

    def stores(x):
        outside = np.zeros(2)
        return tape.checkpoint(lambda y: (outside.fill(y), y)[1])(x) + outside[0]

    with pytest.raises(tape.TapeError, match="outside"):
        tape.grad(stores)(2.0)


def test_a_rule_sees_the_array_as_it_was_at_the_call():
    def f(x):
        weights = np.ones(2)
        scaled = tape.checkpoint(lambda y: y * float(weights[0]))
        scaled.adjoint(lambda y_bar, y, _: y_bar * float(weights[0]))
        result = scaled(x)
        weights[0] = 5 * x
        return result + weights[0]

    assert tape.grad(f)(2.0) == 6


def test_a_simulated_path_is_filled_in_as_a_script_does_it():
    def payoff(p, z):
        path, is_alive = np.zeros(5), np.ones(5, dtype=bool)
        path[0] = p["spot"]
        for i in range(4):
            path[i + 1] = path[i] * np.exp(p["vol"] * z[i] - p["vol"] ** 2 / 2)
            is_alive[i + 1] = is_alive[i] & (z[i] < 9)
        return np.mean(path) * is_alive[-1] * np.ones(5)[np.argmax(z)]

    run = tape.simulate(payoff, {"spot": 2.0, "vol": 0.1}, normals=4, paths=4000)
    assert abs(run.value.mean - 2) < 4 * run.value.stderr
    assert_allclose(run.greeks["spot"].mean, run.value.mean / 2)


def test_a_payoff_that_draws_from_our_generator_is_still_caught():
    source = np.random.default_rng(0)
    with pytest.warns(RuntimeWarning, match="of its own"):
        tape.simulate(lambda p, z: p["x"] * source.normal(), {"x": 1.0}, normals=1, paths=40)
