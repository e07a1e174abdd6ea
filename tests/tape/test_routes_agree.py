"""Seeded random programs with views, writes, state, exceptions and checkpoints.

On a tape, under `compile` and in `simulate`, each gives plain NumPy's value and its finite
differences, or is refused. The plain program has no checkpoints, so it shares no code with them.
"""

import collections
import enum
import math
import random

import numpy as np
import pytest

import tape

from .test_random_programs import VIEWS, WRITES

PROGRAMS = 30  # for each route
Kind = enum.Enum("Kind", "CALL PUT")


class Undecorated:
    """Stands in for a checkpoint in the plain program."""

    def __init__(self, body):
        self.body = body

    def __call__(self, *args):
        return self.body(*(x.copy() if isinstance(x, np.ndarray) else x for x in args))

    def adjoint(self, rule):
        return rule


def sources_of_state():
    """Pairs of functions: one changes some state, and the other reads a weight from it."""

    class Settings:
        weight = 0.5

    class Quote:
        __slots__ = ("weight",)

    quote, table, large, history = Quote(), {"weight": 0.6}, np.full(100_001, 0.7), [0.8]
    quote.weight, clock = 0.9, [0.0]
    generator, ticks = np.random.default_rng(0), (0.3 + 0.1 * (k % 7) for k in range(10_000))

    def tick():
        clock[0] += 0.1
        return clock[0]

    return [
        (lambda k: setattr(Settings, "weight", k), lambda: Settings.weight),
        (lambda k: setattr(quote, "weight", k), lambda: quote.weight),
        (lambda k: table.update(weight=k), lambda: table["weight"]),
        (lambda k: large.put(5, k), lambda: large[5]),
        (history.append, lambda: history[-1]),
        (lambda k: tick(), tick),
        (lambda k: generator.random(), generator.random),
        (lambda k: next(ticks), ticks.__next__),
    ]


def bare(wrap, read, x, y):
    @wrap
    def body(x, y):
        x[..., 0] *= read()
        return np.sin(x) * y.mean()

    return body(x, y)


def with_an_enum(wrap, read, x, y):
    return wrap(lambda x, kind: np.tanh(x) if kind is Kind.CALL else -read() * x)(x, Kind.CALL)


def nested(wrap, read, x, y):
    inner = wrap(lambda x: np.cos(read() * x))
    return wrap(lambda x, y: inner(inner(x) + y.mean()))(x, y)


def with_an_adjoint(wrap, read, x, y, sin=np.sin):
    notes = {}

    @wrap
    def body(x):
        notes["slope"] = (k := read()) * np.cos(k * x)
        return sin(k * x)

    body.adjoint(lambda y_bar, y, x: y_bar * notes["slope"])
    return body(x)


def outside(wrap, read, x, y):
    return with_an_adjoint(wrap, read, x, y, np.vectorize(math.sin))


def branching(wrap, read, x, y):
    return wrap(lambda x, y: read() * x if y.sum() > 0.1234 else np.sin(x))(x, y)


def solved(wrap, read, x, y):
    k = read()
    if wrap is Undecorated:
        return np.arcsinh(x) / k
    return tape.root(lambda u, x: np.sinh(k * u) - x, np.zeros(x.shape), (x,), elementwise=True)


def through_a_computed_index(wrap, read, x, y):
    rows = np.stack([x, np.cos(x)])
    rows[np.argmin(np.stack([y.sum(), 0.2345 + 0 * y.sum()]))][..., 0] = read()
    return rows[0] + 0.5 * rows[1]


def factorised(wrap, read, x, y):
    try:
        return x * np.linalg.cholesky(np.eye(2) + 1.6 * np.sin(y.sum()) * (1 - np.eye(2)))[1, 0]
    except np.linalg.LinAlgError:
        return np.cos(x)


def looked_up(wrap, read, x, y):
    try:
        np.cos(x).ravel()[np.floor(x.size * (0.61 + np.sin(y.sum()))).astype(int)]
    except IndexError:
        return -x
    return 0.9 * x


CALLS = [bare, with_an_enum, nested, with_an_adjoint, outside, solved, through_a_computed_index]
BRANCHES = [branching, factorised, looked_up]


def program(seed, wrap):
    def run(first, second):
        draw, arrays = random.Random(seed), [first.copy(), second.copy()]
        sources = draw.sample(sources_of_state(), 2)
        for _ in range(12):
            x, y = draw.choice(arrays[-3:]), draw.choice(arrays)
            (change, read), luck = draw.choice(sources), draw.random()
            if luck < 0.3:
                made = draw.choice(VIEWS)(x)
                arrays += [made] if 0 < made.size <= 24 else []
            elif luck < 0.5:
                try:
                    draw.choice(WRITES)(x, y)
                except ValueError as error:
                    assert "read-only" in str(error)
            elif luck < 0.65:
                change(draw.uniform(0.3, 1.2))
            else:
                arrays.append(draw.choice(CALLS if luck < 0.98 else BRANCHES)(wrap, read, x, y))
        return sum(np.sum(np.sin(0.3 * x + number)) for number, x in enumerate(arrays))

    return run


def expected(seed, point, direction, step=1e-6):
    def at(distance):
        moved = (x + distance * dx for x, dx in zip(point, direction, strict=True))
        return program(seed, Undecorated)(*moved)

    return at(0.0), (at(step) - at(-step)) / (2 * step)


def along(gradient, direction):
    return sum(np.sum(g * dx) for g, dx in zip(gradient, direction, strict=True))


def eagerly(seed, points, direction, wrap=lambda f: f):
    both = wrap(tape.value_and_grad(program(seed, tape.checkpoint), (0, 1)))
    for point in points:
        value, gradient = both(*point)
        yield (value, along(gradient, direction)), expected(seed, point, direction)


def compiled(seed, points, direction):
    return eagerly(seed, points, direction, tape.compile)


def compiled_value(seed, points, direction):
    replay = tape.compile(program(seed, tape.checkpoint))
    for point in points:
        yield replay(*point), program(seed, Undecorated)(*point)


def simulated(seed, points, direction, greeks="adjoint"):
    def moved(p, z):
        return p["a"] + z[0] * points[1][0], p["b"] + z[1] * points[1][1]

    f, inputs = program(seed, tape.checkpoint), dict(zip("ab", points[0], strict=True))
    settings = {"normals": 2, "paths": 4, "bins": 2, "seed": seed, "check_jumps": False}
    run = tape.simulate(lambda p, z: f(*moved(p, z)), inputs, greeks=greeks, **settings)
    draws = map(run._method.sampler.normals, range(run.paths))
    value, slope = np.mean([expected(seed, moved(inputs, z), direction) for z in draws], axis=0)
    yield run.value.mean, value
    if greeks:
        yield along([run.greeks[name].mean for name in inputs], direction), slope


def simulated_value(seed, points, direction):
    return simulated(seed, points, direction, None)


# The largest share that each route may refuse. About a fifth of the programs catch an exception
# or branch on the path, which `simulate` must refuse, and a tenth give outside code an iterator.
SHARES = {eagerly: 0.1, compiled: 0.2, compiled_value: 0.2, simulated: 0.5, simulated_value: 0.5}


@pytest.mark.parametrize("number, route", list(enumerate(SHARES)))
def test_each_route_agrees_with_numpy_or_refuses(number, route):
    refusals = collections.Counter()
    for seed in range(number * PROGRAMS, (number + 1) * PROGRAMS):
        generator = np.random.default_rng(seed)
        *points, direction = ([generator.normal(size=s) for s in (4, (2, 3))] for _ in range(4))
        try:
            for found, right in route(seed, points, direction):
                np.testing.assert_allclose(found, right, rtol=1e-6, atol=1e-7, err_msg=f"{seed=}")
        except tape.TapeError as error:
            refusals[str(error)[:60]] += 1
    assert refusals.total() <= SHARES[route] * PROGRAMS, refusals
