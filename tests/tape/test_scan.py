"""`scan` against the Python loop that it stands for, on every route."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tape
from tape._core.trees import leaves, map_leaves
from tape._scan import chunks, lowering

from .checker import assert_same, check_compiled, check_derivatives, check_simulated, check_value


def looped(step, state, xs=None, length=None, reverse=False):
    """The meaning of a scan, in no code of the package's."""
    ys = {}
    for row in range(length or len(leaves(xs)[0]))[:: -1 if reverse else 1]:
        state, ys[row] = step(state, None if xs is None else map_leaves(lambda x: x[row], xs))  # noqa: B023
    return state, None if ys[0] is None else np.stack([ys[row] for row in sorted(ys)])


def growth(scan, a, xs):
    return scan(lambda s, x: (s * np.exp(a * x) + 0.1, s), 1.0, xs)


def backward(scan, a, xs):
    return scan(lambda s, x: (np.tanh(s * a + x), s * x), a, xs, reverse=True)


def swapping(scan, a, xs):
    (u, v), _ = scan(lambda s, x: ((s[1], np.sin(s[0] + a * s[1] * x)), None), (a, 0.3), xs)
    return u, v


def shifting(scan, a, xs):
    def step(s, x):
        s = s.copy()
        s[0] = np.cos(s[-1] * x)
        return np.roll(s, 1)[::-1] * a, np.sum(s)

    return scan(step, xs[:4], xs)


def counting(scan, a, xs):
    def step(s, _):
        following = {"n": s["n"] + 1, "total": s["total"] + xs[s["n"] % 5] * a ** s["n"]}
        return following, None

    return scan(step, {"n": 0, "total": 0}, length=7)[0]["total"]


def nested(scan, a, xs):
    def outer(s, row):
        inner, path = scan(lambda u, x: (u + np.sin(u * x) * s * a, u), s, row)
        return np.tanh(inner), np.sum(path)

    return scan(outer, 0.5, xs.reshape(3, -1))


def with_a_table(scan, a, xs):
    knots, matrix = np.linspace(-3, 3, len(xs)), np.outer(xs[:8], xs[1:9]) / 9

    def step(s, x):
        vol = np.interp(np.sum(s) / 8, knots, np.cumsum(xs) * x[1] / len(xs))
        return np.tanh(matrix @ s + vol * a + np.max(s) * x[0] / 2), np.sum(np.exp(xs * s[0]))

    return scan(step, xs[:8], (xs, np.linspace(0.5, 1, len(xs))))


@tape.checkpoint
def bent(s, x):
    return np.sin(s) * x


def with_a_checkpoint(scan, a, xs):
    return scan(lambda s, x: (bent(s, x) + a, tape.norm_cdf(s)), a, xs)


def inside_a_checkpoint(scan, a, xs):
    return tape.checkpoint(lambda a, xs: growth(scan, a, xs))(a, xs)


def with_a_gradient(scan, a, xs):
    def step(s, x):
        return s - 0.1 * tape.grad(lambda u: np.cosh(u * a - x))(s), s

    return scan(step, 0.2, xs)


def untouched(scan, a, xs):
    (u, v, w), ys = scan(lambda s, x: ((s[0], a, 2.0), a), (xs[0], 0.0, a), xs)
    return u, v, w * a, ys


LOOPS = [
    *(growth, backward, swapping, shifting, counting, nested, with_a_table, with_a_checkpoint),
    *(inside_a_checkpoint, with_a_gradient, untouched),
]


def arguments(seed, steps=18):
    return [0.7 + seed / 10, np.random.default_rng(seed).uniform(-1, 1, steps)]


@pytest.mark.parametrize("loop", LOOPS)
def test_a_scan_is_its_loop_to_second_order_on_every_route(loop):
    def f(a, xs):
        return loop(tape.scan, a, xs)

    assert_same(f(*arguments(0)), loop(looped, *arguments(0)))
    check_value(f, arguments(0))
    check_derivatives(f, arguments(0))
    check_compiled(f, arguments(0), arguments(1))
    check_simulated(f, arguments(0), paths=3)


@pytest.mark.parametrize("loop", [growth, backward, nested, with_a_table])
def test_a_long_scan_has_the_gradient_of_its_loop(loop):
    def gradient(scan):
        def total(a, xs):
            return sum(np.sum(np.sin(each)) for each in leaves(loop(scan, a, xs)))

        return tape.value_and_grad(total, (0, 1))(*arguments(2, steps=300))

    assert_same(gradient(tape.scan), gradient(looped))


def test_the_third_derivative_of_a_power():
    def power(x):
        return tape.scan(lambda s, _: (s * x, None), 1.0, length=400)[0]

    third = tape.grad(tape.grad(tape.grad(power)))
    for f in (third, tape.compile(third)):
        assert f(1.001) == pytest.approx(400 * 399 * 398 * 1.001**397, rel=1e-12)


def test_it_is_one_node_and_calls_the_step_once():
    calls, count = [], 0

    def step(s, x):
        nonlocal count
        count += 1
        calls.append(x)
        return s * x, None

    with tape.Tape() as t:
        x = t.input(np.full(1000, 1.001))
        y, _ = tape.scan(step, 1.0, x)
    assert (len(calls), count) == (1, 1)
    assert t.summary()["scan"][0] == 1
    assert len(t) < 6
    assert_allclose(t.gradient(y, x), 1.001**999)


def local_volatility(scan):
    knots = np.linspace(-1, 1, 7)

    def payoff(p, z):
        def step(state, now):
            (x, t), (row, dz) = state, now
            vol = np.interp(x, knots, row) * np.exp(-p["decay"] * t)
            return (x + vol * (dz[0] + 0.3 * dz[1]), t + 0.02), x

        (x, t), path = scan(step, (p["x"], 0.0), (p["vols"], z), reverse=True)
        return np.maximum(x + np.mean(path), 0) * t, np.sin(path[::20])

    return payoff


def simulated(payoff, greeks, sampler="random"):
    inputs = {"x": 0.1, "decay": 0.5, "vols": np.random.default_rng(0).uniform(0.1, 0.2, (53, 7))}
    options = {"paths": 40, "bins": 2, "greeks": greeks, "sampler": sampler}
    run = tape.simulate(payoff, inputs, normals=(53, 2), **options)
    return [each.mean for each in leaves((run.value, run.greeks))]


def test_a_simulated_scan_takes_the_same_normals_as_its_loop():
    expected = simulated(local_volatility(looped), "adjoint")
    for greeks in ("adjoint", "forward"):
        assert_same(simulated(local_volatility(tape.scan), greeks), expected)


@pytest.mark.parametrize("sampler", ["random", "sobol"])
def test_a_path_too_long_for_the_cache_is_recomputed_to_the_same_numbers(monkeypatch, sampler):
    expected = simulated(local_volatility(looped), "adjoint", sampler)
    monkeypatch.setattr("tape._simulate.stages._kept", {})
    monkeypatch.setattr(chunks, "_MOST_KEPT", 10)
    monkeypatch.setattr(chunks, "_CHUNK", 33)
    monkeypatch.setattr(lowering, "MOST_NORMALS_KEPT", 10)
    assert_same(simulated(local_volatility(tape.scan), "adjoint", sampler), expected)


def test_memory_does_not_follow_the_steps_of_a_long_path():
    def payoff(p, z):
        return tape.scan(lambda s, dz: (s * (1 + p * dz), None), 1.0, z)[0]

    run = tape.simulate(payoff, 1e-3, normals=300_000, paths=4, bins=2)
    assert run._method.stages.path._rows < 10_000
    z = np.array([run.path(number)["z"].value for number in range(4)])
    values = np.prod(1 + 1e-3 * z, axis=1)
    assert run.value.mean == pytest.approx(values.mean(), rel=1e-10)
    assert run.greeks.mean == pytest.approx(
        np.mean(values * np.sum(z / (1 + 1e-3 * z), 1)), rel=1e-9
    )


def test_a_jump_inside_a_step_is_reported_only_if_it_matters():
    def payoff(p, z):
        def step(state, dz):
            x = state[0] + p * dz
            return (x, state[1] * (x < 1.0)), None

        (x, alive), _ = tape.scan(step, (0.0, 1.0), z)
        return {"plain": x * x, "barrier": x * alive}

    assert not tape.simulate(payoff, 0.3, normals=5, paths=4000, greeks_of="plain").jumps
    (line,) = tape.simulate(payoff, 0.3, normals=5, paths=4000).jumps
    assert "x < 1.0" in line


def test_on_plain_numbers_it_is_a_plain_loop_that_changes_no_argument():
    def step(s, x):
        s += x if x[0] > 0 else 0
        return s, {"state": s, "none": None}

    first = np.zeros(2)
    last, ys = tape.scan(step, first, np.array([[1.0, 2], [-1, 5], [3, 4]]))
    assert_array_equal(ys["state"], [[1, 2], [1, 2], [4, 6]])
    assert (ys["none"], last.tolist(), first.tolist()) == (None, [4, 6], [0, 0])


def test_no_steps():
    def f(a):
        last, ys = tape.scan(lambda s, x: (s * x, s * np.ones(3)), a, np.zeros(0))
        assert ys.shape == (0, 3)
        return last

    assert tape.value_and_grad(f)(2.0) == (2.0, 1.0)


def stateful_steps():
    clock, log, table = {"t": 0.0, "n": 0}, [], np.array([1.0, 1.0, 5.0])
    generator, supply = np.random.default_rng(0), iter([1.0, 1.0, 5.0])

    def by_the_clock(s, _):
        clock["t"] += 0.5
        return s * clock["t"], None

    def by_a_counter(s, _):
        clock["n"] += 1
        return s * (2.0 if clock["n"] > 2 else 1.0), None

    def by_a_log(s, _):
        log.append(1)
        return s * (2.0 if len(log) > 2 else 1.0), None

    def by_an_array(s, _):
        table[:] = np.roll(table, -1)
        return s * table[0], None

    queue, following = [1.0, 1.0, 5.0], iter([1.0, 1.0, 5.0]).__next__
    return [
        *(by_the_clock, by_a_counter, by_a_log, by_an_array),
        lambda s, _: (s * queue.pop(0), None),
        lambda s, _: (s * following(), None),
        lambda s, _: (s * generator.normal(), None),
        lambda s, _: (s * next(supply), None),
    ]


@pytest.mark.parametrize("number", range(8))
def test_a_step_that_remembers_is_refused(number):
    step = stateful_steps()[number]
    with pytest.raises(tape.TapeError, match="Keep that in the state"):
        tape.grad(lambda a: tape.scan(step, a, length=3)[0])(1.0)


@pytest.mark.parametrize(
    ("step", "xs", "error", "words"),
    [
        (lambda s, x: (s if x > 0 else -s, None), np.ones(3), tape.TapeError, "np.where"),
        (lambda s, x: (s * np.ones(2), None), np.ones(3), tape.TapeError, "starts with shape"),
        (lambda s, x: s, np.ones(3), tape.TapeError, "pair"),
        (lambda s, x: (s, x), (np.ones(3), np.ones(2)), ValueError, "one row for each step"),
        (lambda s, x: (s, x), [1.0, 2.0], ValueError, "np.stack"),
        (lambda s, x: (s, x), None, ValueError, "length="),
    ],
)
def test_bad_loops_are_refused_with_the_fix(step, xs, error, words):
    with pytest.raises(error, match=words):
        tape.grad(lambda a: tape.scan(step, a, xs)[0])(1.0)


def test_a_bad_index_in_a_late_step_is_an_error_that_names_the_step():
    def f(table):
        return tape.scan(lambda s, n: (s + table[n], None), 0.0, np.arange(400))[0]

    with pytest.raises(IndexError) as caught:
        tape.grad(f)(np.ones(300))
    assert "step 300" in caught.value.__notes__[0]


def test_a_step_that_scales_an_outer_active_is_refused():
    def f(x):
        discount = np.ones(2) * x

        def step(total, _):
            discount[:] *= 0.9
            return total + discount[0], None

        return tape.scan(step, 0.0, length=5)[0]

    with pytest.raises(tape.TapeError, match="Keep that in the state"):
        tape.grad(f)(1.0)


@pytest.mark.parametrize("steps", [5, 30, 40, 90])
def test_a_maximum_has_its_slope_however_each_direction_is_run(steps):
    xs = np.random.default_rng(0).normal(size=(steps, 20))

    def slope(scan):
        def total(a):
            return np.sum(
                scan(lambda s, x: (s / 2 + np.max(np.exp(a * x + s / 10)), s), 0.0, xs)[1]
            )

        return tape.grad(total)(0.3)

    assert slope(tape.scan) == pytest.approx(slope(looped), rel=1e-10)


def test_whole_numbers_too_large_for_a_float_stay_exact_or_are_refused():
    def congruential(scan, a):
        def step(state, _):
            seed = (state[0] * 1103515245 + 12345) % 2**31
            return (seed, state[1] + a * seed), None

        return scan(step, (12345, 0.0), length=300)[0][1]

    def f(a):
        return congruential(tape.scan, a)

    assert tape.grad(f)(1.0) == tape.compile(f)(1.0) == congruential(looped, 1.0)
    with pytest.raises(OverflowError, match="not exact"):
        tape.simulate(lambda p, z: (z[0] > 0) * (2**60 + 1) % 2 * p, 1.0, normals=1, paths=40)


def test_a_checkpoint_that_branches_on_a_rare_path_is_refused_by_name():
    kinked = tape.checkpoint(lambda s, x: s * x + 0.3 if x > -2.5 else np.sin(s))

    def payoff(p, z):
        return tape.scan(lambda s, x: (kinked(s, x), None), p, z)[0]

    with pytest.raises(tape.TapeError, match="Python"):
        tape.simulate(payoff, 1.0, normals=3, paths=2000)


def test_a_step_is_recognised_again_as_python_warms_up():
    calls = []

    def step(s, x):
        calls.append(1)
        return tape.norm_cdf(np.maximum(np.exp(s), x)), None

    for _ in range(40):
        with tape.Tape() as t:
            tape.scan(step, t.input(0.5), np.ones(2))
    assert len(calls) == 40
