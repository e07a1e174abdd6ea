"""Unusual but legitimate uses of scans, Estimates and compiled pricers."""

import random as chance

import numpy as np
import numpy.random as npr
import pytest

import tape
from tape import native

ROWS = np.linspace(0.1, 1, 200)


def slopes(f):
    return tape.value_and_grad(f), tape.compile(tape.value_and_grad(f))


@pytest.mark.parametrize(
    "draw",
    [lambda: npr.normal(), lambda: chance.gauss(0, 1), lambda: npr.default_rng().normal()],
)
def test_a_step_that_draws_its_own_numbers_is_refused(draw):
    with pytest.raises(tape.TapeError, match="random generator"):
        tape.grad(lambda a: tape.scan(lambda s, _: (s + a * draw(), None), a, length=5)[0])(1.0)


def test_a_payoff_that_draws_under_an_alias_warns():
    with pytest.warns(RuntimeWarning):
        tape.simulate(lambda p, z: p * z[0] + npr.normal(), 1.0, normals=1, paths=20)


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize("start", [0, 1.0])
@pytest.mark.parametrize("length", [1, 200])
def test_a_number_in_the_state_may_become_a_flag(start, length, reverse):
    def f(a):
        def step(state, row):
            total, hit = state
            return (total + (hit + hit) * a, row * a > 0.5), total

        (total, hit), ys = tape.scan(step, (a, start), ROWS[:length], reverse=reverse)
        return total + np.where(~hit, a, 2 * a) + ys @ ROWS[:length]

    for each in slopes(f):
        assert each(1.5) == pytest.approx((f(1.5), f(1.5) / 1.5))  # it is linear between jumps


def test_whole_numbers_too_large_for_a_float_keep_their_digits():
    stamps = 1_700_000_000_000_000_001 + np.arange(200)

    def weekdays(a):
        return tape.scan(lambda total, stamp: (total + a * (stamp % 7), None), 0.0, stamps)[0]

    def fibonacci(a):
        def step(state, _):
            return (state[0] * a, state[2], state[1] + state[2]), None

        return tape.scan(step, (a, 0, 1), length=90)[0][1]

    for each in slopes(weekdays):
        assert each(1.0) == (sum(stamps % 7),) * 2
    assert int(tape.compile(fibonacci)(1.0)) == 2_880_067_194_370_816_120


@pytest.mark.parametrize(
    ("function", "slope"),
    [(lambda x: x - 5, 1), (np.log, 1 / 9), (np.square, 18), (abs, 1), (lambda x: 3 * x, 3)],
)
def test_map_gives_a_function_that_is_not_linear_the_delta_method(function, slope):
    estimate = tape.Estimate.from_bins([8.9, 9.2, 9.0, 8.85, 9.05])
    mapped = estimate.map(function)
    assert mapped.mean == pytest.approx(function(9.0))
    assert mapped.stderr == pytest.approx(slope * estimate.stderr, rel=1e-4)
    assert (mapped - slope * estimate).stderr < 1e-4 * mapped.stderr


def test_an_estimate_refuses_bad_parts():
    for weights in ([2], [1, -1, 2], [0, 0, 0]):
        with pytest.raises(ValueError, match="each of the 3 bins"):
            tape.Estimate.from_bins([1, 2, 3], weights)
    with pytest.raises(ValueError, match="coarser rule"):
        tape.Estimate.from_rules(1.0)
    with pytest.raises(TypeError, match="None"):
        tape.Estimate(1.0) + None


def test_a_pricer_may_write_to_its_arguments_and_skip_an_adjoint():
    def pricer(z, weights, x, count):
        x *= 2
        return weights.sum() * x.sum() * count, (weights.sum() * np.full(2, 2 * count), None)

    with tape.Tape() as t:
        x = t.input([1.0, 2.0])
        (by_bin,) = native.Expectation(pricer, x, 3).sample(1, 64, bins=2)
    assert (by_bin.value.tolist(), x.value.tolist()) == ([18, 18], [1, 2])
    assert t.gradient(by_bin[1], x).tolist() == [6, 6]


@native.kernel
def double_unless(skip, x, out):
    if ~skip:
        out[0] = 2 * x[0]


def test_a_kernel_takes_flags_and_cannot_write_to_a_copy():
    table, out = np.ones((native.WIDTH, 2)), np.zeros(native.WIDTH)
    for skip, expected in (np.True_, 0), (np.False_, 2):
        double_unless(skip, native.lanes(table[:, 0]), native.lanes(out))
        assert (out == expected).all()
    with pytest.raises(Exception, match="readonly"):
        double_unless(False, native.lanes(out), native.lanes(table[:, 0]))
