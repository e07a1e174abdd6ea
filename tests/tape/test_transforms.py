import collections
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import tape
from tape import grad


def forward(f):
    return lambda x: tape.jvp(f, (x,), (1.0,))[1]


def by_hand(f):
    def slope(x):
        with tape.Tape() as t:
            x = t.input(x)
            return t.gradient(f(x), x)

    return slope


MODES = [grad, forward, by_hand]


def test_black_scholes_greeks(run):
    def call(p):
        d1 = np.log(p["spot"] / 90) / p["vol"] + p["vol"] / 2
        return p["spot"] * special.ndtr(d1) - 90 * special.ndtr(d1 - p["vol"])

    p, d1 = {"spot": 100.0, "vol": 0.2}, np.log(100 / 90) / 0.2 + 0.1
    density = np.exp(-d1 * d1 / 2) / np.sqrt(2 * np.pi)
    value, greeks = run(tape.value_and_grad(call))(p)
    assert value == pytest.approx(call(p), rel=1e-13)
    assert greeks == pytest.approx({"spot": special.ndtr(d1), "vol": 100 * density}, rel=1e-12)
    second = run(tape.hessian(call))(p)
    assert second["spot"]["spot"] == pytest.approx(density / 20, rel=1e-12)
    assert second["vol"]["spot"] == pytest.approx(-density * (d1 - 0.2) / 0.2, rel=1e-12)


@pytest.mark.parametrize("outer", MODES)
@pytest.mark.parametrize("inner", MODES)
def test_levels_are_not_confused(outer, inner, run):
    assert run(outer(lambda x: x * inner(lambda y: x + y)(1.0)))(3.0) == 1
    assert run(outer(lambda x: x * inner(lambda y: x * y)(2.0)))(3.0) == 6
    assert run(outer(lambda x: x * inner(lambda y: x * y * y)(x)))(3.0) == 54
    assert run(outer(lambda x: x * inner(lambda y: y * y)(2.0)))(3.0) == 4
    assert run(outer(inner(outer(inner(np.sin)))))(1.0) == pytest.approx(np.sin(1.0))


def test_a_seed_or_a_tangent_can_itself_be_differentiated(run):
    assert run(grad(lambda v: tape.vjp(lambda x: x**3, 2.0)[1](v * v)[0]))(1.0) == 24
    assert run(grad(lambda v: tape.jvp(lambda x: x**3, (2.0,), (v * v,))[1]))(1.0) == 24


def test_layouts_are_kept():
    Pair = collections.namedtuple("Pair", "a b")
    found = grad(lambda p, c, k=1: k * p["x"].a * p["x"].b[0].sum() * c, (0, 1))(
        {"x": Pair(2, [np.ones(2)]), "unused": (1.0,)}, 3.0, k=10
    )
    assert found[0]["x"].a == 60 and found[0]["unused"] == (0,) and found[1] == 40
    assert_array_equal(found[0]["x"].b[0], [60, 60])


def test_a_jacobian_has_the_outputs_axes_first():
    matrix = np.arange(6.0).reshape(2, 3)
    found = tape.jacobian(lambda x: {"y": matrix @ x, "c": 1.0, "none": x[:0]})(np.ones(3))
    assert_array_equal(found["y"], matrix)
    assert_array_equal(found["c"], np.zeros(3))
    assert found["none"].shape == (0, 3)


def test_the_callers_array_is_left_alone():
    def doubles(x):
        x *= 2
        return x.sum()

    x = np.ones(2)
    assert_array_equal(grad(doubles)(x), [2, 2])
    assert_array_equal(x, [1, 1])


@pytest.mark.parametrize("transform", [grad, tape.value_and_grad, tape.jacobian, tape.hessian])
def test_so_are_the_arguments_that_are_not_differentiated(transform):
    def f(x, array, nested, *, series):
        for each in array, nested["legs"][0], series:
            each *= 2
        nested["legs"].append(nested["missing"])
        return x * x * (array.sum() + series.sum())

    array, series = np.ones(2), pd.Series([1.0, 1.0])
    nested = collections.defaultdict(float, legs=[np.ones(2)])
    assert transform(f)(1.0, array, nested, series=series) in (16, (8, 16))
    assert_array_equal([array, *nested["legs"], series], np.ones((3, 2)))
    assert list(nested) == ["legs"]


def test_an_active_argument_is_copied_too_and_one_passed_twice_stays_one():
    def inner(y, a, same):
        a *= 3
        return y * same.sum()

    def outer(x):
        return grad(inner)(1.0, x, x) + x.sum()

    assert_array_equal(grad(outer)(np.ones(2)), [4, 4])


def test_two_threads_record_at_once():
    barrier = threading.Barrier(2)

    def power(exponent):
        def f(x):
            y = 1.0
            for _ in range(6):
                barrier.wait(timeout=30)
                y = y * x**exponent
            return y

        return grad(grad(f))(1.0)

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(power, [1, 2])) == [30, 132]


def test_an_error_leaves_no_recording_open():
    with pytest.raises(ZeroDivisionError):
        grad(lambda x: 1 // 0)(1.0)
    assert type(grad(np.sin)(0.0)) is float


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: grad(np.sin)(np.ones(2)), "scalar result.*jacobian"),
        (lambda: grad(lambda x: None)(1.0), "returned None"),
        (lambda: grad(np.sin, 1)(1.0), "argnums=1"),
        (lambda: grad(np.sin)("1"), "real numbers"),
        (lambda: grad(np.sum)({"vol": 1.0, "kind": "call"}), r"args\[0\]\['kind'\]"),
        (lambda: grad(1.0), "function"),
        (lambda: tape.jvp(np.sin, 1.0, 1.0), "tuples"),
        (lambda: tape.jvp(np.sin, (np.ones(2),), (1.0,)), r"shape \(\)"),
        (lambda: tape.Tape().input(1.0) + tape.Tape().input(1.0), "different tapes"),
        (lambda: tape.Tape().gradient(1.0, 1.0), "not an Active"),
        (lambda: tape.Active(), "t.input"),
    ],
)
def test_mistakes_are_named(mistake, words):
    with pytest.raises((tape.TapeError, ValueError), match=words):
        mistake()


def test_check_grad_passes_right_rules_and_names_the_wrong_entry():
    assert tape.check_grad(lambda x, y: np.exp(50 * x) * np.log(y), np.array([0, 0.1]), 1e-6) < 1e-6
    with pytest.raises(AssertionError, match=r"args\[0\]\[1\] is 2, but finite differences give 4"):
        tape.check_grad(lambda x: x[0] + x[1] * tape.stop_gradient(x[1]), np.array([1.0, 2.0]))


def by_exception(x):
    try:
        return x + float(x) * 0
    except TypeError:
        return x + 1


@pytest.mark.parametrize(
    ("f", "x"),
    [
        (lambda x: x * x + (0 if np.isscalar(x) else 1), 2.0),
        (lambda x: x + (type(x) is float), 2.0),
        (by_exception, 2.0),
        (lambda x: x.sum() + isinstance(x, pd.Series), pd.Series([1.0, 2.0])),
        (lambda x: x if np.isscalar(x) else x * np.ones(2), 2.0),
    ],
)
def test_check_grad_catches_another_route_for_an_active(f, x):
    with pytest.raises(AssertionError, match="on a tape, but .* on plain inputs.*np.isscalar"):
        tape.check_grad(f, x)


@pytest.mark.parametrize(
    ("f", "x"),
    [
        (lambda x: x * x if x.value > 0 else x, 2.0),
        (lambda x: x.sum() ** 2, 2),
        (lambda x: x[0] * x[1], pd.Series([1.0, 2.0], ["A", "B"])),
        (lambda x: x.std() * x["A"], pd.Series([1.0, 2.0], ["A", "B"])),
        (lambda x: x**3 - x * x * x + x - 0.7, 0.7),
        (grad(lambda x: tape.norm_cdf(x) * tape.smooth_step(x, 2.0)), 0.3),
    ],
)
def test_check_grad_passes_functions_that_need_one_kind_of_input(f, x):
    assert tape.check_grad(f, x) < 1e-6


def test_a_tape_can_be_swept_again_with_any_seed():
    with tape.Tape() as t:
        x = t.input([1.0, 2.0])
        middle = x * x
        y = 3 * middle
    assert_allclose(t.gradient(y, x, seed=[1, 0]), [6, 0])
    assert_allclose(t.gradient(y[1], {"x": x, "middle": middle})["middle"], [0, 3])
