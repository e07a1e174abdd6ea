"""A user's function is called again after its surroundings have moved on."""

import functools
import math

import numpy as np
import pytest

import tape

SCALE = 1.0


def zero_rates(p):
    return sum(tape.root(lambda r, p: np.exp(-r * t) - p, 0.02, (p,)) for t in (1.0, 2.0, 5.0))  # noqa: B023


def at_a_zero_shock(x):
    return sum(tape.checkpoint(lambda x: np.expm1(k * x))(x) for k in (1, 2, 3))  # noqa: B023


def with_rules(x, body=np.multiply):
    for k in (1.0, 2.0, 3.0):
        step = tape.checkpoint(lambda x: body(x, k))  # noqa: B023
        step.adjoint(lambda y_bar, y, x: y_bar * k)  # noqa: B023
        step.tangent(lambda tangents, y, x: tangents[0] * k)  # noqa: B023
        x = step(x)
    return x


def through_state(x):
    global SCALE

    class Model:
        factor = 1.0

        def scale(self, x):
            return self.factor * x

    array, table, model = np.ones(1), {"k": 1.0}, Model()
    inner = tape.checkpoint(lambda x: x * array[0] * table["k"] * SCALE)
    outer, method = tape.checkpoint(lambda x: inner(x)), tape.checkpoint(model.scale)
    for k in (2.0, 0.5, 3.0):
        array[0] = table["k"] = model.factor = SCALE = k
        x = method(outer(x))
    return x


class Uniform:
    def __init__(self, width):
        self.width = width

    def ppf(self, u):
        return self.width * u

    def pdf(self, x):
        return 1 / self.width + 0 * x


def through_arguments(x):
    law, total = Uniform(1.0), 0.0
    apply = tape.checkpoint(lambda x, law, *, also: also(law.ppf(x - 0.9)))
    for k in (1.0, 2.0, 3.0):
        law.width = k
        total += apply(x, law, also=lambda y: k * y)  # noqa: B023
        total += tape.root(lambda y, x, law: y - law.ppf(x), 0.0, (x, law))
        total += tape.inverse_marginal(x, law) + tape.inverse_marginal(x - 0.9, law)
    return total


CASES = {
    "arguments": (through_arguments, lambda x: 20 * (x - 0.9) + 12 * x, lambda x: 32),
    "root": (zero_rates, lambda p: -1.7 * math.log(p), lambda p: -1.7 / p),
    "no rule": (
        lambda x: at_a_zero_shock(x - 0.9),
        lambda x: sum(math.expm1(k * (x - 0.9)) for k in (1, 2, 3)),
        lambda x: sum(k * math.exp(k * (x - 0.9)) for k in (1, 2, 3)),
    ),
    "rules": (with_rules, lambda x: 6 * x, lambda x: 6),
    "outside code": (
        functools.partial(with_rules, body=lambda x, k: float(x) * k),
        lambda x: 6 * x,
        lambda x: 6,
    ),
    "state": (through_state, lambda x: 81 * x, lambda x: 81),
}


@pytest.mark.parametrize("case", CASES)
def test_later_calls_see_what_the_first_saw(case):
    f, value, slope = CASES[case]
    compiled = tape.compile(tape.value_and_grad(f))
    for x in (0.9, 0.8):
        for found in (tape.value_and_grad(f)(x), compiled(x), tape.jvp(f, (x,), (1.0,))):
            assert found == pytest.approx((value(x), slope(x)), abs=1e-12)
    for prepare, payoff in ((f, lambda p, z: p + 0 * z[0]), (None, lambda p, z: f(p + 0 * z[0]))):
        run = tape.simulate(payoff, 0.9, prepare=prepare, normals=1, paths=20)
        assert (run.value.mean, run.greeks.mean) == pytest.approx((value(0.9), slope(0.9)))


def test_options_that_pay_nothing_on_the_recorded_path_keep_their_strikes():
    def value(wrap):
        def payoff(p, z):
            spot = p * np.exp(0.3 * z[0])
            return sum(wrap(lambda s: np.maximum(s - k, 0))(spot) for k in (150, 160, 170))  # noqa: B023

        return tape.simulate(payoff, 100.0, normals=1, paths=2000).value.mean

    assert value(tape.checkpoint) == pytest.approx(value(lambda f: f), rel=1e-13)


@pytest.mark.parametrize("as_argument", [False, True])
def test_an_adjoint_gets_what_its_own_call_put_by(as_argument):
    notes = Uniform(None)

    @tape.checkpoint
    def square(x, kept=None):
        (kept or notes).width = 2 * x
        return x * x

    square.adjoint(lambda y_bar, y, x, kept=None: y_bar * (kept or notes).width)
    options = {"kept": notes} if as_argument else {}
    assert tape.grad(lambda x: square(square(x, **options), **options))(3.0) == 108


def test_a_root_keeps_the_equation_that_it_solved():
    table = np.ones(200_000)
    with tape.Tape() as t:
        x = t.input(4.0)
        y = tape.root(lambda y, x: y * table[0] - x, 1.0, (x,))
    table[0] = 2.0
    assert t.gradient(y, x) == 1
