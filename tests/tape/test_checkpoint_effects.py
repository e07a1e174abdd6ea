"""What a checkpoint does to its arguments and its surroundings, and state that is hard to see."""

import collections
import datetime
import functools
import itertools
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tape


def outside(body, slope):
    made = tape.checkpoint(lambda x: body(float(x)))
    made.adjoint(lambda y_bar, y, x: y_bar * slope(x))
    return made


def simulated(f, x=0.7):
    run = tape.simulate(lambda x, z: f(x + 0 * z[0]), x, normals=1, paths=16, bins=2)
    return run.value.mean, run.greeks.mean


def per_thread():
    local = threading.local()
    return lambda: local.weight, lambda weight: setattr(local, "weight", weight)


def in_a_default():
    def read(weight=0.0):
        return weight

    return read, lambda weight: setattr(read, "__defaults__", (weight,))


def in_a_cache():
    market = {}
    read = functools.cache(lambda: market["weight"])
    return lambda: read(), lambda weight: (market.update(weight=weight), read.cache_clear(), read())


@pytest.mark.parametrize("place", [per_thread, in_a_default, in_a_cache])
def test_a_rule_reads_what_it_would_have_at_the_call(place):
    read, write = place()
    leg = outside(lambda x: read() * x, lambda x: read())

    def total(x):
        return sum((write(weight), leg(x))[1] for weight in (1.0, 2.0, 3.0))

    assert tape.grad(total)(0.7) == 6


def clock_in_an_argument(wrap, x):
    @wrap
    def step(x, clock):
        clock["t"] += 1
        return x * clock["t"]

    clock = collections.defaultdict(float)
    return step(x, clock) + step(x, clock) + clock["t"]


def actives_in_an_argument(wrap, x):
    @wrap
    def step(book):
        book["cash"] = book["cash"] * book["rate"]
        return book["rate"]

    book = {"cash": x, "rate": 2 * x}
    return step(book) + step(book) + book["cash"]


def an_argument_that_is_returned(wrap, x):
    @wrap
    def step(book):
        book[0] = book[0] * book[1]
        return book

    book = [x, 2 * x]
    step(book)
    return step(book)[0] + book[0]


@pytest.mark.parametrize(
    "program", [clock_in_an_argument, actives_in_an_argument, an_argument_that_is_returned]
)
def test_a_body_changes_the_callers_list_or_dict(program):
    expected = tape.value_and_grad(functools.partial(program, lambda f: f))(0.7)
    f = functools.partial(program, tape.checkpoint)
    assert_allclose(tape.value_and_grad(f)(0.7), expected)
    assert_allclose(tape.compile(tape.value_and_grad(f))(0.7), expected)
    assert_allclose(simulated(f), expected)


def test_outside_code_cannot_change_a_dict_of_actives():
    double = tape.checkpoint(lambda book: book.update(x=2 * book["x"]) or book["x"])
    double.adjoint(lambda y_bar, y, book: {"x": 2 * y_bar})
    with pytest.raises(tape.TapeError, match="Work on a copy"):
        tape.grad(lambda x: double({"x": x}))(0.7)


@pytest.mark.parametrize("make", [lambda: itertools.count(1), lambda: (k for k in range(1, 999))])
def test_outside_code_advances_an_iterator_once(make):
    def f(x):
        steps = make()

        @tape.checkpoint
        def leg(x):
            next(steps)
            return float(x)

        leg.adjoint(lambda y_bar, y, x: y_bar)
        return leg(x) * next(steps)

    assert_allclose(tape.compile(f)(0.7), 1.4)
    assert_allclose(simulated(f), (1.4, 2))


def test_outside_code_with_a_large_workspace():
    workspace = np.zeros(200_000)

    def square(x):
        workspace[:3] = x
        return workspace[:3] @ workspace[:3]

    leg = outside(square, lambda x: 6 * x)
    assert_allclose(simulated(lambda x: leg(x) + leg(2 * x)), (15 * 0.49, 30 * 0.7))


def test_a_flag_that_only_a_replay_sets():
    def f(x):
        flags = {"hit": 0}

        def watch(x):
            if x > 1:
                flags["hit"] = 1
            return x

        return outside(watch, lambda x: 1.0)(x) * (1 + flags["hit"])

    compiled = tape.compile(f)
    assert [compiled(0.5), compiled(2.0)] == [0.5, 4.0]


def capped_inverse(x):
    try:
        return np.minimum(1 / x, 3.0)
    except Exception:
        return 5.0


def step_or_width(width):
    try:
        return tape.smooth_step(0.1, width)
    except ValueError:
        return width


def capped_logarithm(x):
    try:
        return np.maximum(np.log(x), -3.0)
    except Exception:
        return 5.0


@pytest.mark.filterwarnings("ignore:divide by zero")
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("f", [capped_inverse, step_or_width])
def test_compile_follows_an_exception_that_leaves_no_trace_in_the_result(f, order):
    compiled = tape.compile(f)
    for x in [0.0, 2.0][::order]:
        assert_allclose(compiled(x), f(x))


def test_a_trapped_error_in_a_scalar_function_is_not_replayed():
    compiled = tape.compile(capped_logarithm)
    with np.errstate(all="raise"):
        assert_allclose([compiled(0.0), compiled(2.0)], [5.0, np.log(2.0)])


def test_compile_tells_equal_times_apart():
    days = tape.compile(lambda x, tenor: x * tenor.astype(int))
    assert [days(1.0, np.timedelta64(1, "W")), days(1.0, np.timedelta64(7, "D"))] == [1, 7]
    noon = datetime.datetime(2026, 3, 2, 12, tzinfo=datetime.UTC)
    east = noon.astimezone(datetime.timezone(datetime.timedelta(hours=1)))
    hours = tape.compile(lambda x, time: x * time.hour)
    assert [hours(1.0, noon), hours(1.0, east)] == [12, 13]
