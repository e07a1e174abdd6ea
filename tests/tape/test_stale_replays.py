"""`compile` and `simulate` where a recording stops describing the function."""

import dataclasses
import functools
import math
import warnings

import numpy as np
import pandas as pd
import pytest

import tape


def flat(rho):
    return np.eye(3) + rho * (1 - np.eye(3))


def repaired(rho):
    try:
        return np.linalg.cholesky(flat(rho))[2].sum()
    except np.linalg.LinAlgError:
        return np.linalg.cholesky(flat(rho / 2))[2].sum()


def only_tested(rho):
    try:
        np.linalg.cholesky(flat(rho))
    except np.linalg.LinAlgError:
        return -rho
    return 2 * rho


def looked_up(x, write=False):
    table = x * np.arange(1.0, 4.0)
    try:
        index = np.floor(10 * x * x).astype(int)
        return table.__setitem__(index, 0.0) or table.sum() if write else (table[index], x)[1]
    except IndexError:
        return x * x


def solved(x):
    try:
        return tape.root(lambda y, x: y * y - x, 1.0, (x,))
    except ArithmeticError:
        return x


def finite(x):
    return np.where(np.isnan(x), 0.0, x)


def trapped(x):
    try:
        with np.errstate(invalid="raise"):
            return finite(np.sqrt(x))
    except FloatingPointError:
        return x


def warned(x):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            return finite(np.log(x))
        except RuntimeWarning:
            return x


def in_outside_code(x):
    try:
        return tape.checkpoint(math.sqrt)(x)
    except ValueError:
        return x


CATCHING = [
    *(repaired, only_tested, looked_up, functools.partial(looked_up, write=True)),
    *(solved, trapped, warned, in_outside_code),
]


@pytest.mark.parametrize("points", [(-0.6, 0.3, -0.7, 0.4), (0.3, -0.6, 0.4, -0.7)])
@pytest.mark.parametrize("size", [1, 50_000])  # the interpreter, and NumPy
@pytest.mark.parametrize("f", CATCHING)
def test_compile_takes_the_except_clause_exactly_when_python_does(f, size, points):
    compiled = tape.compile(lambda x, weights: f(x) * np.sum(weights))
    for x in points:
        assert compiled(x, np.ones(size)) == pytest.approx(f(x) * size)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("f", CATCHING)
def test_simulate_refuses_an_except_clause_that_only_some_paths_take(f, sign):
    def payoff(p, z):
        return f(np.where(sign * z[0] > 0, 0.3, -0.6))

    with pytest.raises(tape.TapeError, match="np.where"):
        tape.simulate(payoff, {}, normals=1, paths=40, greeks=None)


def test_simulate_allows_an_except_clause_that_all_paths_take():
    def payoff(p, z):
        try:
            return z[5]
        except IndexError:
            return repaired(p) + 0 * z[0]

    run = tape.simulate(payoff, -0.6, normals=1, paths=20)
    assert run.value.mean == pytest.approx(repaired(-0.6))


def test_compile_divides_by_zero_as_python_does():
    def f(x):
        try:
            return 1 / (1 + 1 / x)
        except ZeroDivisionError:
            return 7.0

    compiled = tape.compile(f)
    assert [compiled(1.0), compiled(0.0)] == [0.5, 7]


def test_compile_raises_from_a_result_that_nothing_uses():
    compiled = tape.compile(lambda rho: (np.linalg.cholesky(flat(rho)), rho)[1])
    assert compiled(0.3) == 0.3
    with pytest.raises(np.linalg.LinAlgError):
        compiled(-0.6)


class Curve:
    shift = 0.0

    def __init__(self):
        self.rates = np.array([0.03])

    def __call__(self, t):
        return np.exp(-(self.rates[0] + self.shift) * t)


@dataclasses.dataclass(frozen=True)
class Market:
    curve: Curve

    def __call__(self, t):
        return self.curve(t)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda curve: curve,
        lambda curve: curve.__call__,
        lambda curve: functools.partial(Curve.__call__, curve),
        lambda curve: lambda t: curve(t),
        Market,
    ],
)
def test_compile_records_again_when_a_callable_has_changed_and_only_then(wrap, monkeypatch):
    calls, curve = [], Curve()
    compiled, argument = tape.compile(lambda t, f: calls.append(1) or f(t)), wrap(curve)

    def check(rate, recordings):
        for t in (5.0, 2.0):
            assert compiled(t, argument) == pytest.approx(math.exp(-rate * t))
        assert len(calls) == recordings

    check(0.03, 1)
    curve.rates[0] = 0.05
    check(0.05, 2)
    monkeypatch.setattr(Curve, "shift", 0.01)
    check(0.06, 3)


def test_equal_dataclasses_share_a_recording_and_a_changed_one_does_not():
    @dataclasses.dataclass
    class Option:
        strike: float

    calls, option = [], Option(1.0)
    compiled = tape.compile(lambda x, option: calls.append(1) or x - option.strike)
    assert [compiled(5.0, option), compiled(6.0, Option(1.0)), len(calls)] == [4, 5, 1]
    option.strike = 2.0
    assert compiled(5.0, option) == 3


def test_an_argument_that_changes_itself_or_cannot_be_seen_is_called_every_time():
    compiled = tape.compile(lambda x, draw: x * draw())
    stack = [3.0, 2.0, 1.0]
    for draw in (iter(stack[::-1]).__next__, stack.pop):
        assert [compiled(2.0, draw) for _ in range(3)] == [2, 4, 6]


def test_compile_keeps_the_labels_of_a_series_and_the_callers_arrays():
    a, b = pd.Series({"A": 10.0, "B": 200.0}), pd.Series({"B": 1.0, "A": 3.0})
    assert tape.compile(lambda a, b: (a * b).sum())(a, b) == 230
    counts = np.ones(2, dtype=int)
    assert tape.compile(lambda x, counts: x * counts.__imul__(2).sum())(1.0, counts) == 4
    assert counts.tolist() == [1, 1]
