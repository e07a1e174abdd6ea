"""`tape.compile`, and the native kernels at the sizes where they change method."""

from typing import NamedTuple

import numpy as np
import pytest

import tape

RANDOM = np.random.default_rng(0)


def counted(f):
    def wrapper(*args, **kwargs):
        wrapper.calls += 1
        return f(*args, **kwargs)

    wrapper.calls = 0
    return wrapper


@pytest.mark.parametrize("size", [3, 50_000])  # the interpreter, and NumPy
def test_compile_records_again_only_when_a_branch_or_shape_changes(size):
    f = counted(lambda x, power: np.sum(x**power) if x[0] > 0 else np.sum(-x))
    compiled, x = tape.compile(tape.grad(f)), np.linspace(1, 2, size)
    for argument, power, expected, calls in [
        (x, 2, 2 * x, 1),
        (3 * x, 2, 6 * x, 1),
        (-x, 2, -1, 2),
        (2 * x, 2, 4 * x, 2),
        (x, 3, 3 * x**2, 3),
        (x[1:], 3, 3 * x[1:] ** 2, 4),
    ]:
        np.testing.assert_allclose(compiled(argument, power), expected)
        assert f.calls == calls


def test_compile_takes_trees_and_returns_fresh_arrays():
    class Market(NamedTuple):
        spot: float
        vols: list

    compiled = tape.compile(
        lambda m, *, k: {"a": (m.spot * m.vols[0], k, np.ones(2)), "b": m.spot > k}
    )
    compiled(Market(1.0, [np.ones(2)]), k=3.0)["a"][2][:] = 9
    result = compiled(Market(2.0, [np.arange(2.0)]), k=1.0)
    np.testing.assert_equal(result, {"a": ([0, 2], 1.0, [1, 1]), "b": True})


def test_compile_refuses_what_it_cannot_watch_and_steps_aside_for_a_tape():
    class Settings:
        strike = 1.0

    with pytest.raises(tape.TapeError, match="cannot tell when a Settings changes"):
        tape.compile(lambda x, settings: x - settings.strike)(1.0, Settings())
    assert tape.grad(tape.compile(tape.grad(lambda x: x**3)))(2.0) == 12


def test_compile_raises_as_numpy_would():
    compiled = tape.compile(lambda x: x[x[0].astype(int)])
    assert compiled(np.array([1.0, 7.0])) == 7
    with pytest.raises(IndexError, match="index 5 is out of bounds"):
        compiled(np.array([5.0, 7.0]))
    assert compiled(np.array([-1.0, 8.0])) == 8


def assert_matches_eager(payoff, inputs, normals, paths=70):
    for bins in (2, 300):
        run = tape.simulate(
            payoff, inputs, normals=normals, paths=max(paths, bins), bins=bins, check_jumps=False
        )
        draws = map(run._method.sampler.normals, range(run.paths))
        values, greeks = zip(*(tape.value_and_grad(payoff)(inputs, z) for z in draws), strict=True)
        np.testing.assert_allclose(run.value.mean, np.mean(values), rtol=1e-11)
        for name in inputs:
            expected = np.mean([each[name] for each in greeks], axis=0)
            np.testing.assert_allclose(run.greeks[name].mean, expected, rtol=1e-10, atol=1e-13)


@pytest.mark.parametrize("shape", [(1, 5), (3, 2), (9, 9), (13, 6), (2, 37)])
@pytest.mark.parametrize("pattern", [np.asarray, np.tril, np.triu, np.zeros_like])
def test_matrix_products_with_dense_and_sparse_adjoints(shape, pattern):
    def payoff(p, z):
        y = p["m"] @ (z * p["w"])
        return np.sum(np.sin(y[1:])) + np.where(z[0] > 1.5, y[0], 0.0)

    inputs = {"m": pattern(RANDOM.normal(size=shape)), "w": RANDOM.normal(size=shape[1])}
    assert_matches_eager(payoff, inputs, shape[1])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_skipped_zero_times_infinity_is_still_nan():
    def payoff(p, z):
        return np.isnan(p["m"] @ np.where(np.arange(8) == 7, np.inf, z))

    run = tape.simulate(payoff, {"m": np.tri(8)}, normals=8, paths=40, greeks=None)
    np.testing.assert_allclose(run.value.mean, [1] * 7 + [0])


@pytest.mark.parametrize("size", [2, 12, 13, 200])
def test_lookups_in_short_and_long_tables(size):
    def payoff(p, z):
        knots = np.linspace(-2, 2, size)
        shared = np.interp(z[0], knots, p["heights"])
        return shared * np.interp(z[1], knots + z[2], p["heights"] * z[0])

    assert_matches_eager(payoff, {"heights": RANDOM.normal(size=size)}, 3)


@pytest.mark.parametrize("ranks", [[0], [1, 2], [8], [6, 8], [0, 8], [4]])
def test_only_the_wanted_ranks_are_sorted_ties_and_all(ranks):
    def payoff(p, z):
        keys = np.where(z > 1.2, np.nan, np.rint(z))
        return np.sum(p["w"][np.argsort(keys, kind="stable")[ranks]] ** 2)

    assert_matches_eager(payoff, {"w": RANDOM.normal(size=9)}, 9)


def test_a_checkpoint_keeps_fewer_rows_in_a_long_loop():
    def steps(x, vol, z):
        for draw in z:
            x = x * np.exp(vol * draw * np.sin(x))
        return x

    def run(stretch):
        def payoff(p, z):
            x = p["x"]
            for part in z:
                x = stretch(x, p["vol"], part)
            return x

        return tape.simulate(payoff, {"x": 1.0, "vol": 0.05}, normals=(15, 15), paths=100)

    plain, short = run(steps), run(tape.checkpoint(steps))
    assert short.greeks["vol"].mean == pytest.approx(plain.greeks["vol"].mean, rel=1e-12)
    assert short._method.stages.path._rows < plain._method.stages.path._rows / 2


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("moves", [0.0, 1.0])
def test_searching_puts_nan_last_as_numpy_does(side, moves):
    table = np.array([-np.inf, 0, 0, 1, np.inf, np.nan, np.nan])

    def payoff(p, z):
        zero = 0 * z[0]
        return np.searchsorted(table + zero if moves else table, table + zero, side=side)

    run = tape.simulate(payoff, {}, normals=1, paths=20, greeks=None)
    np.testing.assert_allclose(run.value.mean, np.searchsorted(table, table, side=side))


@pytest.mark.parametrize("level", [-9.0, -1.5, -0.2, 1.5])
def test_costly_functions_are_right_however_few_lanes_need_them(level):
    def payoff(p, z):
        x = p["w"] * z
        rare = np.where(z < level, 1 / tape.norm_cdf(x), np.sin(x) ** 2)
        shared = np.cos(x)  # needed in other lanes too, so not to be skipped
        both = np.where(z[0] < level, np.sum(shared * np.cos(x)), 0.0) + np.where(z > 1, shared, 0)
        return np.sum(rare + both + np.where(z < level, 1.0, np.cos(x)) + np.sin(x))

    assert_matches_eager(payoff, {"w": RANDOM.uniform(0.2, 1, 40)}, 40, paths=530)


@pytest.mark.parametrize("zero", [0.0, -0.0])
@pytest.mark.parametrize("x", [2.0, -2.0])
def test_a_replay_keeps_the_sign_of_zero(x, zero):
    def angles(a):
        return [np.arctan2(each, -1.0) for each in (a * 0.0 + zero, a * 0.0 - zero, zero + a * 0.0)]

    compiled = tape.compile(angles)
    compiled(1.0)
    assert compiled(x) == angles(x)
