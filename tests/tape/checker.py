"""One set of checks for any function of float arrays, against NumPy and finite differences."""

import functools

import numpy as np
from numpy.testing import assert_allclose

import tape
from tape._core.trees import leaves

_RUN = {"bins": 2, "seed": 0, "check_jumps": False}


def natively(f):
    """`f` compiled, and called twice, so that the answer is a replay's and not the recording's."""
    compiled = tape.compile(f)
    return lambda *args: (compiled(*args), compiled(*args))[1]


@np.errstate(invalid="ignore")
def assert_same(found, expected, tolerance=1e-11):
    for ours, theirs in zip(leaves(found), leaves(expected), strict=True):
        assert np.shape(ours) == np.shape(theirs)
        scale = np.max(np.abs(1.0 * theirs), initial=0, where=np.isfinite(theirs))
        if np.all(np.abs(1.0 * ours - theirs) <= tolerance * max(scale, 1e-2)):
            continue  # which is ten times quicker to see
        assert_allclose(1.0 * ours, 1.0 * theirs, rtol=tolerance, atol=tolerance * max(scale, 1e-2))


def copies(args):
    return [arg.copy() if np.ndim(arg) else arg for arg in args]


def scalarised(f):
    """Bent, so that even a linear function's adjoint rule gets differentiated."""

    def total(*args):
        outputs = [np.reshape(each, -1) for each in leaves(f(*args))]
        return sum(np.sum(np.sin(0.3 * y + np.arange(y.size))) for y in outputs)

    return total


def check_value(f, args):
    found, expected = tape.vjp(f, *args)[0], f(*copies(args))
    assert_same(found, expected)
    kinds = ([np.asarray(y).dtype.kind for y in leaves(each)] for each in (found, expected))
    assert next(kinds) == next(kinds)


def check_derivatives(f, args):
    """To second order against differences, and every order of the two modes against the others."""
    random, every = np.random.default_rng(1), range(len(args))
    direction = [random.normal(size=np.shape(arg)) for arg in args]
    total = scalarised(f)
    gradient = tape.grad(total, every)

    def slope(*args):
        return tape.jvp(total, args, direction)[1]

    def differenced(g, step=1e-4):
        def at(k):
            moved = (x + k * step * dx for x, dx in zip(args, direction, strict=True))
            return np.concatenate([np.ravel(each) for each in leaves(g(*moved))])

        return (8 * (at(1) - at(-1)) - (at(2) - at(-2))) / (12 * step)

    def along(parts):
        return sum(np.sum(x * dx) for x, dx in zip(parts, direction, strict=True))

    found = slope(*args)
    assert np.isfinite(found)
    assert_same(found, along(gradient(*args)))
    assert_same(found, differenced(total)[0], 1e-7)
    curvature = tape.jvp(gradient, args, direction)[1]
    assert_same(np.concatenate([np.ravel(c) for c in curvature]), differenced(gradient), 1e-7)
    assert_same(tape.grad(slope, every)(*args), curvature, 1e-10)
    assert_same(tape.grad(lambda *args: along(gradient(*args)), every)(*args), curvature, 1e-10)
    assert_same(tape.jvp(slope, args, direction)[1], along(curvature), 1e-10)


def check_compiled(f, args, others):
    """Recorded at one point and replayed at another, so that nothing can be baked in."""
    total = scalarised(f)

    def everything(*args):
        gradient = tape.grad(total, range(len(args)))
        return f(*copies(args)), tape.jvp(gradient, args, args), tape.jvp(total, args, args)

    compiled = tape.compile(everything)
    compiled(*copies(args))
    assert_same(compiled(*copies(others)), everything(*copies(others)), 1e-10)


def check_simulated(f, args, paths=6):
    """Every argument moves with the path. The eager tape then repeats each path on its own."""
    total = scalarised(f)

    def payoff(p, z):
        noise = 0.1 * np.tanh(z[0])
        return total(*(x * (1 + noise * _pattern(x.shape)) for x in p.values()))

    inputs = {f"x{number}": arg for number, arg in enumerate(args)}
    settings = {"normals": 1, "paths": paths, **_RUN}
    runs = [tape.simulate(payoff, inputs, greeks=how, **settings) for how in ("adjoint", "forward")]
    each = [tape.value_and_grad(payoff)(inputs, z) for z in _normals(paths)]
    for run in runs:
        assert_same(run.value.mean, np.mean([value for value, _ in each]), 1e-10)
        for name in inputs:
            assert_same(run.greeks[name].mean, np.mean([g[name] for _, g in each], axis=0), 1e-10)


@functools.cache
def _normals(paths):
    run = tape.simulate(lambda p, z: p * z[0], 1.0, normals=1, paths=paths, **_RUN)
    return [run.path(number)["z"].value for number in range(paths)]


def _pattern(shape):
    return np.cos(2.0 * np.arange(np.prod(shape))).reshape(shape)
