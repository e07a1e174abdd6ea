"""Seeded random programs, run on NumPy arrays and on Actives."""

import random

import numpy as np
import pytest
from scipy import special

import tape

from . import checker

STEPS = [
    lambda x, y: x + y,
    lambda x, y: x * np.tanh(y),
    lambda x, y: x / (1 + y * y),
    lambda x, y: np.sin(x) - 0.5 * y,
    lambda x, y: np.sqrt(1 + x**2) * special.ndtr(y),
    lambda x, y: np.logaddexp(x, -y),
    lambda x, y: np.maximum(x, 0.9 * y + 0.123),
    lambda x, y: np.where(x > 0.111, np.log1p(x * x), y),
    lambda x, y: np.sum(x * np.ones(3), axis=-1) * 0.3 + y,
    lambda x, y: np.mean(x) * np.cos(y),
    lambda x, y: np.cumprod(np.cos(x + np.arange(3)), axis=-1) + y,
    lambda x, y: np.sort(x + np.array([0.31, 0, 0.72]))[..., ::-1] * np.tanh(y),
    lambda x, y: np.tanh(x * np.ones((3, 3))) @ (y * np.ones(3)),
    lambda x, y: np.transpose(x * np.ones(3))[[2, 0, 0]] - y,
    lambda x, y: np.ravel(x * np.ones(3))[np.argmax(np.ravel(y + np.array([0.1, 0, 0.23]))) % 3],
    lambda x, y: np.interp(x, [-1.01, 0.03, 2.02], [0.5, -1, 1]) * y,
    lambda x, y: np.linalg.solve(4 * np.eye(3) + np.tanh(x), y * np.ones(3)),
    tape.checkpoint(lambda x, y: np.exp(-x * x) * y),
]


def arithmetic(seed):
    def program(*values):
        draw, values = random.Random(seed), list(values)
        for _ in range(10):
            values.append(draw.choice(STEPS)(draw.choice(values[-3:]), draw.choice(values)))
        return values[-3:]

    return program


VIEWS = [
    lambda x: x[1:],
    lambda x: x[::-1],
    lambda x: x[..., ::2],
    lambda x: x[0] if x.ndim > 1 else x[None],
    lambda x: x.T,
    lambda x: x.reshape(-1),
    lambda x: x.reshape(-1, 1, order="F"),
    lambda x: x.ravel(),
    lambda x: x.ravel("F"),
    lambda x: x.flatten(),
    lambda x: x.copy(),
    lambda x: np.copy(x),
    lambda x: x.astype(float),
    lambda x: x,
    lambda x: +x,
    lambda x: x**1,
    lambda x: np.sin(x),
    lambda x: x[[0, 0]],
    lambda x: np.flip(x),
    lambda x: np.atleast_2d(x).diagonal(),
    lambda x: np.einsum("i...->...i", x),
    lambda x: np.broadcast_to(x, x.shape),
    lambda x: np.array_split(x, 2)[0],
    lambda x: np.cumsum(x, axis=0),
    lambda x: np.sort(x, axis=0),
    lambda x: np.stack([x, x], axis=-1),
    lambda x: np.zeros_like(x),
    lambda x: np.roll(x, 1, axis=0),
]
WRITES = [
    lambda x, y: x.__setitem__(0, np.sin(y.sum())),
    lambda x, y: x.__setitem__((..., -1), y.mean()),
    lambda x, y: x.__setitem__([0, -1], np.cos(y.sum())),
    lambda x, y: x.__setitem__(x > 0.2345, 0.1 * y.mean() - 0.3),
    lambda x, y: x.__setitem__(slice(1, None), x[:-1]),
    lambda x, y: x.__iadd__(x[::-1]),
    lambda x, y: x.__imul__(np.cos(y.mean())),
    lambda x, y: x[:1].__isub__(y.mean()),
    lambda x, y: np.multiply(x, 0.7, out=x),
    lambda x, y: x.fill(0.4),
]


def aliasing(seed):
    def program(*arrays):
        draw, arrays = random.Random(seed), [x.copy() for x in arrays]
        for _ in range(20):
            x, y = draw.choice(arrays[-4:]), draw.choice(arrays)
            if draw.random() < 0.6:
                made = draw.choice(VIEWS)(x)
                arrays += [made] if 0 < made.size <= 48 else []
            else:
                try:
                    draw.choice(WRITES)(x, y)
                except ValueError as error:
                    assert "read-only" in str(error)
        return arrays

    return program


def arguments(seed, *shapes):
    return [np.random.default_rng([seed, at]).normal(size=s) for at, s in enumerate(shapes)]


@pytest.mark.parametrize("seed", range(40))
def test_arithmetic(seed):
    args = arguments(seed, None, 3, (3, 3))
    checker.check_value(arithmetic(seed), args)
    checker.check_derivatives(arithmetic(seed), args)


@pytest.mark.parametrize("seed", range(20))
def test_arithmetic_natively(seed):
    args, others = (arguments(each, None, 3, (3, 3)) for each in (seed, seed + 1))
    checker.check_compiled(arithmetic(seed), args, others)
    checker.check_simulated(arithmetic(seed), args)


def is_refused(seed):
    try:
        tape.vjp(aliasing(seed), *arguments(seed, 4, (3, 4)))
    except tape.TapeError as error:
        assert "order in memory" in str(error)
        return True
    return False


def test_views_and_assignment_have_numpys_values():
    seeds = [seed for seed in range(800) if not is_refused(seed)]
    assert len(seeds) > 640
    for seed in seeds:
        args = arguments(seed, 4, (3, 4))
        found, expected = tape.vjp(aliasing(seed), *args)[0], aliasing(seed)(*args)
        assert all(np.allclose(*pair) for pair in zip(found, expected, strict=True)), seed


def test_a_write_through_a_reshape_works_in_c_order_and_is_refused_where_unknown():
    def through(make):
        def f(x):
            grid = make(x)
            grid.ravel()[0] = 0.0
            return grid.sum()

        return tape.grad(f)(np.ones((2, 2)))

    assert through(lambda x: np.exp(x - 1) + np.zeros_like(x)).tolist() == [[0, 1], [1, 1]]
    with pytest.raises(tape.TapeError, match="flatten"):
        through(lambda x: x.T * 2)


@pytest.mark.parametrize("seed", [seed for seed in range(24) if not is_refused(seed)])
def test_views_and_assignment_have_the_right_derivatives(seed):
    checker.check_derivatives(aliasing(seed), arguments(seed, 4, (3, 4)))


@pytest.mark.parametrize("seed", [seed for seed in range(24) if not is_refused(seed)])
def test_views_and_assignment_natively(seed):
    args, others = (arguments(each, 4, (3, 4)) for each in (seed, seed + 1))
    checker.check_compiled(aliasing(seed), args, others)
    checker.check_simulated(aliasing(seed), args)
