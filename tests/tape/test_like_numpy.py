"""Programs whose meaning turns on views, copies and types, each compared with plain NumPy."""

import random

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import special

import tape

from . import checker

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def program(text):
    """Statements in the arrays `a`, `m` and `t`. It returns them, and `y` if it sets that."""

    def f(a, m, t):
        names = {"np": np, "special": special, "a": a * 1, "m": m * 1, "t": t * 1, "y": 0.0}
        names |= {"i": np.argmax(a), "j": np.argmin(a), "k": (3 * a).astype(int), "b": a > -0.5}
        exec(text, names)
        return [names[name] for name in "amty"]

    return f


def arguments(seed):
    return [np.random.default_rng(seed).normal(size=shape) for shape in (3, (3, 3), (3, 3, 3))]


# The largest entry of `a` moves, so a replay must follow the index.
FIRST, SECOND = arguments(0), [each[::-1].copy() * 1.1 for each in arguments(0)]
SECOND[0] = np.array([0.9, -0.7, 0.2])

COMPUTED_VIEWS = [
    "m[i][1] = a[0]",
    "m[i][j] = a[0]",
    "m[:, i][1:] *= a[:2]",
    "y = m[i]; m[:, 0] = a",
    "y = m[i][::-1]; m *= m; y[0] += 1",
    "y = m[i]; m[:, j][:] = a; y *= 2",
    "m[i], m[j] = m[j], m[i]",
    "m[i] += m[j]",
    "y = t[i][j]; y[1] = a[0]; t[:, :, 0] = m",
    "y = t[i, ..., j]; t[0] *= 2; y += a",
    "y = t[None, i, 1:, j - 3]; y[0] = a[:2]",
    "y = m.T[i]; y[0] = 5; m[1] = a",
    "y = t[i].ravel(); y[4] = a[0]; t[:, 0] = 1",
    "y = a[i, None]; y[0] = 7",
    "y = m[i].copy(); y[0] = 5; m[:, 1] = 2",
    "y = m[[0, 1], i]; y[0] = 5",
    "y = np.take(m, i, axis=0); y[0] = 5",
    "y = m[np.where(a[0] > 0.5, 0, 1)]; y[0] = 5",
    "order = np.argsort(a); y = m[order[0]]; order[0] = 1; y[0] = 5",
    "np.exp(a, out=m[i])",
    "y = (m > 0)[i]; y[0] = True",
]
COPIES = [
    "np.asarray(a, like=a)[0] = 0",
    "np.asarray(m[1], float, like=a)[0] = 0",
    "np.asanyarray(a, like=a)[0] = 0",
    "np.asarray(a=a, like=a)[0] = 0",
    "y = np.array(a, like=a); y[0] = 0",
    "y = np.array(a, copy=None, ndmin=2, like=a); y[0, 0] = 0",
    "y = np.array([a, 2 * a], like=a); y[0] = 0",
    "y = np.asarray(m, order='C', like=a); y[0] = 0",
    "y = np.asarray(m, order='F', like=a); y[0] = 0",
    "y = np.asarray(3 * a, dtype=int, like=a)",
    "y = np.asarray(b, dtype=float, like=a); y[0] = 0.5",
    "y = np.full(2, i, like=a)",
    "y = np.full(2, fill_value=3 * a[0], dtype=int, like=a)",
    "y = np.full_like(a, [a[0], 1, 2])",
    "y = np.block(m); y[0] = 0",
    "y = np.broadcast_arrays(a, m)[1]; y[0] = 0",
    "y = np.atleast_2d(a, m)[0]; y[0, 0] = 0",
    "y = np.einsum('ij->ji', m, dtype=float); y[0] = 0",
]
TYPES = """
    np.greater(a, 0.3, dtype=bool); np.less(0.3, a, dtype=bool); np.isnan(a, dtype=bool)
    np.add(b, b, dtype=int); np.multiply(2, k, dtype=float); np.power(k + 9, -1, dtype=float)
    np.matmul(m > 0, b, dtype=float); np.add.outer(b, b, dtype=int); np.sum(3 * m, dtype=int)
    np.sum(m, 0, dtype=bool); np.mean(5 * m, 0, dtype=int); np.cumsum(b, dtype=bool)
    np.trace(3 * m, dtype=int); np.var(k, dtype=float); np.add.reduce(3 * m, dtype=int)
    np.linspace(-5 * a[0], 7.5, 6, dtype=int); np.linspace(0.5, a[0], 3, dtype=float)
    np.stack([k, b], dtype=float); np.concatenate([b, b], dtype=int); np.vstack([a, a], dtype=float)
    np.einsum('i,i', b, b, dtype=float); np.einsum(b, [0], b, [0], [], dtype=int)
    np.clip(k, 0, 1, dtype=float); (3 * a).astype(np.int8); np.float_power(k + 9, -1)
    b @ b; 1 * ((m > -1) @ (m > -1)); np.vdot(b, b); np.vecdot(b, b); np.einsum('ij->j', m > -1)
    np.einsum('i,i,j', b, b, a); np.convolve(b, b); k // (k - k); k % [0, 2, 3]; np.take(a, b)
    np.round(k); np.round(17 * k, -1); np.nan_to_num(k); np.nansum(b); np.nanmax(k)
    np.polyval(k, 2); np.vander(b); np.vander(a, 0); np.linalg.matrix_power(m > 0, 0)
    np.insert(k, 1, 2.7); np.pad(b, 1); np.sum(k, initial=0.5); np.max(k, where=b, initial=-9)
    np.piecewise(k, [b], [lambda x: x * 2, 2.5]); np.piecewise(a, np.stack([b, ~b]), [1, np.sin])
    np.gradient(np.where([0, 1, 0], np.nan, a))[1]; np.isnan(special.xlogy(a * np.nan, 1))
"""
EXPRESSIONS = [
    f"y = {case.strip()}" for line in TYPES.strip().split("\n") for case in line.split(";")
]
# Their shapes or layouts follow an index, which a simulation refuses.
GUARDED = [
    "y = np.delete(a, i)",
    "y = np.insert(a, j, 5.0)",
    "y = np.split(a, [i])[0]",
    "y = np.zeros(i + 1, like=a)",
    "y = np.arange(i + 1, like=a)",
]


@pytest.mark.parametrize("text", COMPUTED_VIEWS + COPIES + EXPRESSIONS + GUARDED)
def test_values_and_types_are_numpys(text):
    f = program(text)
    checker.check_value(f, FIRST)
    compiled = tape.compile(f)
    for args in FIRST, SECOND:
        checker.assert_same(compiled(*args), f(*args))


@pytest.mark.parametrize("text", COMPUTED_VIEWS)
def test_derivatives_through_a_computed_view(text):
    total = checker.scalarised(program(text))
    tape.check_grad(total, *SECOND)
    checker.check_compiled(program(text), FIRST, SECOND)

    def payoff(p, z):
        return total(p["a"] + 2 * z, p["m"], p["t"])

    inputs = dict(zip("amt", FIRST, strict=True))
    run = tape.simulate(payoff, inputs, normals=3, paths=8, bins=2, check_jumps=False)
    draws = [run.path(path)["z"].value for path in range(8)]
    checker.assert_same(run.value.mean, np.mean([payoff(inputs, z) for z in draws]))
    slopes = [tape.grad(payoff)(inputs, z)["m"] for z in draws]
    checker.assert_same(run.greeks["m"].mean, np.mean(slopes, axis=0))


def random_aliasing(seed):
    draw, lines, ranks = random.Random(seed), [], {"m": 2, "t": 3}
    for number in range(10):
        name = draw.choice(list(ranks))
        key = draw.choice(["i", "j", "..., i", "0", "::-1", "..., j - 3"])
        if draw.random() < 0.4:
            lines.append(f"{name}[{key}] {draw.choice(['=', '+=', '*='])} a[{number % 3}]")
        elif draw.random() < 0.3:
            lines.append(f"v{number} = {name}.{draw.choice(['T', 'ravel()', 'copy()'])}")
            ranks[f"v{number}"] = 1 if "ravel" in lines[-1] else ranks[name]
        elif ranks[name] > 1:
            lines.append(f"v{number} = {name}[{key}]")
            ranks[f"v{number}"] = ranks[name] - (key != "::-1")
    return program("\n".join([*lines, f"y = [{', '.join(ranks)}]"]))


def test_random_views_through_computed_indices_are_right_or_refused():
    refused = 0
    for f in map(random_aliasing, range(150)):
        compiled = tape.compile(f)
        try:
            found = [compiled(*args) for args in (FIRST, SECOND)]
        except tape.TapeError as error:
            assert "order in memory" in str(error)
            refused += 1
        else:
            checker.assert_same(found, [f(*FIRST), f(*SECOND)])
    assert refused < 30


def test_a_computed_view_of_a_read_only_array_is_read_only(run):
    with pytest.raises(ValueError, match="read-only"):
        run(tape.grad(lambda *args: program("np.broadcast_to(a, (3, 3))[i][0] = 1")(*args)))(*FIRST)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("np.exp(a, dtype=np.float32)", "float64, int64 and bool, not dtype=float32"),
        ("np.zeros_like(a, np.float32)", "not dtype=float32"),
        ("np.zeros(3, np.float32, like=a)", "not dtype=float32"),
        ("np.stack([a, a], dtype=int)", "Cannot cast float64 to dtype=int64"),
        ("np.einsum('i', a, dtype=int)", "Cannot cast float64 to dtype=int64"),
        ("np.var(a, dtype=int)", "np.var takes no dtype= but float"),
        ("(1000 * a).astype(np.int8)", "does not fit in int8"),
        ("np.arange(a[0], like=a)", "np.linspace"),
        ("np.insert([1, 2], 0, a[0])", "dtype=float"),
        ("np.reciprocal(k)", "1 / x"),
        ("np.piecewise(a, [a > 0], [lambda x: x - x.mean()])", "entry by entry"),
    ],
)
def test_what_cannot_be_honoured_is_refused(text, words):
    with pytest.raises(tape.TapeError, match=words):
        tape.vjp(program(text), *FIRST)


def test_out_must_have_the_shape_of_a_reduction():
    with pytest.raises(ValueError, match=r"out= has shape \(3, 3\)"):
        tape.vjp(program("np.cumsum(a, out=m)"), *FIRST)


def test_linspace_gives_numpys_very_digits():
    for stop in np.linspace(0.1, 7.3, 40):
        found = tape.vjp(lambda stop: np.linspace(0.1, stop, 11), stop)[0]
        assert_array_equal(found, np.linspace(0.1, stop, 11))


@pytest.mark.parametrize("triangle", "LU")
def test_eigenvectors_have_numpys_signs(triangle, run):
    f = run(lambda m: tape.vjp(lambda m: np.linalg.eigh(m, triangle), m)[0])
    for matrix in np.random.default_rng(0).normal(size=(10, 4, 4)):
        checker.assert_same(f(matrix), np.linalg.eigh(matrix, triangle))
