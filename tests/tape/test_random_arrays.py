"""Seeded random programs on arrays, with nested scans: the engine against the eager tape."""

import random

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tape
from tape._replay import periods, planning, recompute
from tape._scan import chunks, evaluation, lowering

SIZES = (1, 2, 3, 7, 9, 17)
KEYS = (slice(None), slice(None, None, -1), slice(None, None, 2), -1, [0, -1, 0], slice(1))


def fitted(x, shape):
    """An array of this shape from the entries of `x`, by a view if there is one."""
    size = int(np.prod(shape))
    if np.size(x) >= size:
        return np.ravel(x)[np.size(x) - size :].reshape(shape)
    if np.size(x) == 1:
        return np.broadcast_to(np.sum(x), shape)
    return np.ravel(x)[np.arange(size) % np.size(x)].reshape(shape)


def weighed(x):
    return np.sum(x * np.cos(1 + np.arange(np.size(x))).reshape(np.shape(x)))


def operated(draw, x, other):
    x = np.atleast_1d(x)
    axis, y = draw.randrange(x.ndim), fitted(other, x.shape)
    knots = np.linspace(-1.013, 1.07, x.shape[axis] - 1)
    choices = [
        lambda: x * np.tanh(y),
        lambda: np.sin(x) - fitted(other, x.shape[-1:]),
        lambda: np.where(x > 0.123, np.log(x) * np.cos(y), y),
        lambda: np.sqrt(np.maximum(x - 0.012, 0)),
        lambda: x[tuple(draw.choice(KEYS) for _ in x.shape)],
        lambda: np.transpose(x, draw.sample(range(x.ndim), x.ndim)),
        lambda: draw.choice([np.sum, np.max, np.prod])(np.tanh(x), axis=axis),
        lambda: np.cumsum(np.flip(x, axis), axis=axis) / 3,
        lambda: np.cumprod(np.cos(x), axis=axis),
        lambda: np.tanh(x @ fitted(other, (x.shape[-1], draw.choice(SIZES)))),
        lambda: np.concatenate([x, np.roll(y, 1, axis)], axis=axis),
        lambda: np.sort(x + np.sqrt(np.arange(x.size)).reshape(x.shape) / 97, axis=axis),
        lambda: np.take(x, np.searchsorted(knots, fitted(other, (2,))), axis=axis),
    ]
    return draw.choice(choices)()


def looped(step, state, xs, reverse):
    ys = [None] * len(xs)
    for row in range(len(xs))[:: -1 if reverse else 1]:
        state, ys[row] = step(state, xs[row])
    return state, np.stack(ys)


def grown(scan, seed, values, depth=0):
    """The values, and a few more that are computed from them."""
    draw, values = random.Random(seed), list(values)
    for _ in range((6, 3, 2)[depth]):
        x, y, inner = draw.choice(values[-3:]), draw.choice(values), draw.random()
        if depth == 2 or draw.random() > 0.25:
            values.append(operated(draw, x, y))
            continue

        def step(state, row, inner=inner, outside=tuple(values)):
            found = grown(scan, inner, [*outside, *state, row], depth + 1)
            pick = random.Random(inner)
            return tuple(fitted(pick.choice(found), np.shape(s)) for s in state), found[-1]

        xs = np.atleast_1d(draw.choice(values))[:4]
        state, ys = scan(step, (x, y), xs, reverse=draw.random() < 0.4)
        values += [*state, ys]
    return values


def problem(seed):
    draw, generator = random.Random(seed), np.random.default_rng(seed)
    shapes = [tuple(draw.choices(SIZES, k=draw.choice(axes))) for axes in ((0, 1), (1, 2), (1, 2))]

    def program(scan, *inputs):
        return sum(map(weighed, grown(scan, seed, inputs)[-4:]))

    return program, [[generator.normal(size=shape) for shape in shapes] for _ in range(2)]


@pytest.fixture(autouse=True)
def as_if_large(monkeypatch):
    """Small programs are cut, recomputed and chunked as only large ones would be."""
    monkeypatch.setattr(planning, "_NEAR_CACHE", 0)
    monkeypatch.setattr(recompute, "_FAR", 3)
    monkeypatch.setattr(periods, "_FEWEST_STEPS", 4)
    monkeypatch.setattr(periods, "_MOST_STEPS", 20)
    monkeypatch.setattr(chunks, "_MOST_KEPT", 4)
    monkeypatch.setattr(chunks, "_CHUNK", 16)
    monkeypatch.setattr(lowering, "MOST_NORMALS_KEPT", 6)
    monkeypatch.setattr(evaluation, "_MOST_IN_PYTHON", 0)
    with np.errstate(all="ignore"):
        yield


def assert_all_close(found, expected):
    for each, wanted in zip(found, expected, strict=True):
        assert_allclose(each, wanted, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_compiled(seed):
    program, (first, second) = problem(seed)
    compiled = tape.compile(tape.value_and_grad(lambda x: program(tape.scan, *x)))
    compiled(first)
    value, slopes = compiled(second)
    expected, wanted = tape.value_and_grad(lambda x: program(looped, *x))(second)
    assert_all_close([value, *slopes], [expected, *wanted])


@pytest.mark.parametrize("seed", range(16, 30))
def test_simulated(seed):
    program, (first, second) = problem(seed)
    simulation = tape.Simulation(
        lambda x, z: program(tape.scan, x["a"], x["b"], z), normals=first[2].shape
    )
    for a, b, _ in (first, second):
        run = simulation.run({"a": a, "b": b}, paths=2, bins=2, check_jumps=False)
    normals = [run.path(number)["z"].value for number in range(2)]

    def mean(x):
        return sum(program(looped, *x, np.asarray(z, like=x[1])) for z in normals) / 2

    expected, wanted = tape.value_and_grad(mean)(second[:2])
    found = [run.value.mean, run.greeks["a"].mean, run.greeks["b"].mean]
    assert_all_close(found, [expected, *wanted])
