"""Checkpoints that read or change state of every kind, against answers worked out by hand."""

import collections
import ctypes
import enum
import functools
import itertools
import math
import pickle
import random
import sys
import tracemalloc
import types
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import tape

LEVEL = 0.0


def in_a_global():
    def put(k):
        global LEVEL
        LEVEL = k

    return put, lambda: LEVEL


def in_a_class():
    class Base:
        k = 0.0

    class Settings(Base):
        def read(self):
            return self.k

    return functools.partial(setattr, Base, "k"), Settings().read


def in_a_module():
    module = types.ModuleType("settings")
    return functools.partial(setattr, module, "k"), lambda: module.k


def in_a_slot():
    class Quote:
        __slots__ = ("k",)

    quote = Quote()
    return functools.partial(setattr, quote, "k"), functools.partial(getattr, quote, "k")


def in_an_enum():
    kinds, chosen = enum.Enum("Kind", "A B C"), collections.deque(maxlen=1)
    weights = {id(kind): float(kind.value) for kind in kinds}
    return lambda k: chosen.append(kinds(int(k))), lambda: weights[id(chosen[0])]


def in_a_list():
    history = []
    return history.append, lambda: history[-1]


def in_a_container(make):
    held = make()
    return functools.partial(held.__setitem__, 0), lambda: float(held[0])


def in_c():
    number = ctypes.c_double()
    return functools.partial(setattr, number, "value"), lambda: number.value


RESTORABLE = {
    "global": in_a_global,
    "class": in_a_class,
    "module": in_a_module,
    "slot": in_a_slot,
    "enum": in_an_enum,
    "list": in_a_list,
    "dict": lambda: in_a_container(dict),
    "array": lambda: in_a_container(lambda: np.zeros(3)),
}
STORES = RESTORABLE | {
    "large array": lambda: in_a_container(lambda: np.zeros(100_001)),
    "series": lambda: in_a_container(lambda: pd.Series([0.0])),
    "C": in_c,
}


def leg_of(style, read):
    """A checkpoint for expm1(k x), which at 0 is the same for any k."""
    expm1, exp = (math.expm1, math.exp) if "outside" in style else (np.expm1, np.exp)

    def body(x):
        return 0 * x if "branch" in style and x > 50 else expm1(read() * x)

    leg = tape.checkpoint(body)
    if "rules" in style:
        leg.adjoint(lambda y_bar, y, x: y_bar * read() * exp(read() * x))
        leg.tangent(lambda tangents, y, x: tangents[0] * read() * exp(read() * x))
    return leg


def compiled(f, x):
    replay = tape.compile(tape.value_and_grad(f))
    replay(0.0)
    return replay(x)


def values_only(f, x):
    replay = tape.compile(f)
    replay(0.0)
    return (replay(x),)


def simulated(f, x, greeks="adjoint"):
    def payoff(p, z):
        return f(p + 0 * z[0])

    run = tape.simulate(payoff, x, normals=1, paths=4, bins=2, greeks=greeks, check_jumps=False)
    return (run.value.mean, run.greeks.mean) if greeks else (run.value.mean,)


ROUTES = {
    "eager": lambda f, x: tape.value_and_grad(f)(x),
    "forward": lambda f, x: tape.jvp(f, (x,), (1.0,)),
    "compiled": compiled,
    "compiled value": values_only,
    "simulated": simulated,
    "simulated value": functools.partial(simulated, greeks=None),
}
STYLES = ["bare", "rules", "outside rules", "branch rules"]


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("store", STORES)
def test_a_weight_that_changes_between_calls(store, style):
    put, read = STORES[store]()
    leg = leg_of(style, read)

    def total(x):
        return sum((put(k), leg(x))[1] for k in (1.0, 2.0, 3.0))

    for (name, route), x in itertools.product(ROUTES.items(), (0.0, 0.3)):
        value = sum(math.expm1(k * x) for k in (1, 2, 3))
        slope = sum(k * math.exp(k * x) for k in (1, 2, 3))
        try:
            found = route(total, x)
        except tape.TapeError as error:
            assert store not in RESTORABLE and style not in ("bare", "rules"), name
            assert "as an argument" in str(error)
        else:
            assert found == pytest.approx((value, slope)[: len(found)], abs=1e-12), name
        assert read() == 3 or store not in RESTORABLE


def counting(first, advance):
    def make():
        state = {"now": first()}
        return lambda: advance(state)

    return make


def tick(state):
    state["now"] += 1
    return float(np.ravel(state["now"])[0])


CLOCKS = {
    "float": counting(float, tick),
    "int": counting(int, tick),
    "array": counting(lambda: np.zeros(2), tick),
    "large array": counting(lambda: np.zeros(100_001), tick),
    "count": counting(lambda: itertools.count(1), lambda state: next(state["now"])),
    "generator": counting(lambda: (k for k in range(1, 99)), lambda state: next(state["now"])),
    "stack": counting(lambda: [3.0, 2.0, 1.0], lambda state: state["now"].pop()),
}


@pytest.mark.parametrize("style", ["bare", "rules", "outside rules"])
@pytest.mark.parametrize("clock", CLOCKS)
def test_a_body_that_advances_its_own_clock(clock, style):
    def total(x):
        advance, notes = CLOCKS[clock](), {}

        @tape.checkpoint
        def leg(x):
            notes["k"] = advance()
            return notes["k"] * (float(x) if "outside" in style else x)

        if "rules" in style:
            leg.adjoint(lambda y_bar, y, x: y_bar * notes["k"])
            leg.tangent(lambda tangents, y, x: tangents[0] * notes["k"])
        return leg(x) + leg(x) + x * advance()

    for (name, route), x in itertools.product(ROUTES.items(), (0.0, 0.3)):
        try:
            found = route(total, x)
        except tape.TapeError:
            assert "outside" in style and clock in ("large array", "count", "generator"), name
            assert name != "eager"
        else:
            assert found == pytest.approx((6 * x, 6)[: len(found)], abs=1e-12), name


@pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState, random.Random])
def test_a_body_draws_its_random_numbers_once(make):
    generator, twin = make(0), make(0)
    scale = tape.checkpoint(lambda x: x * generator.random())
    assert tape.grad(lambda x: scale(scale(x)))(1.0) == twin.random() * twin.random()
    assert generator.random() == twin.random()


@pytest.mark.filterwarnings("ignore:The payoff drew")
def test_outside_code_that_draws_is_not_replayed():
    generator, twin = np.random.default_rng(0), np.random.default_rng(0)
    noisy = tape.checkpoint(lambda x: generator.random() * float(x))
    replay = tape.compile(noisy)
    assert [replay(2.0) for _ in range(3)] == list(2 * twin.random(3))
    with pytest.raises(tape.TapeError, match="random numbers of its own"):
        simulated(noisy, 1.0, greeks=None)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("style", ["bare", "outside rules"])
def test_a_call_counter_does_no_harm(route, style):
    calls, count = [], itertools.count()
    leg = leg_of(style, lambda: (calls.append(1), next(count), 2.0)[2])
    found = ROUTES[route](leg, 0.3)
    assert found == pytest.approx((math.expm1(0.6), 2 * math.exp(0.6))[: len(found)])


@pytest.mark.parametrize("route", ROUTES)
def test_a_result_that_is_stored_for_the_next_call_keeps_its_derivative(route):
    def total(x):
        seen = [0.0]

        @tape.checkpoint
        def step(x):
            seen.append(x * x)
            return seen[-2] + x

        return step(x) + step(2 * x) + seen[-1]

    found = ROUTES[route](total, 0.3)
    assert found == pytest.approx((3 * 0.3 + 5 * 0.09, 3 + 10 * 0.3)[: len(found)])


def test_a_result_that_outside_code_stores_is_never_stale():
    def total(x):
        notes = {}
        tape.checkpoint(lambda x: notes.setdefault("root", math.sqrt(abs(x))))(x)
        return x + notes["root"]

    assert values_only(total, 4.0) == (6,)
    with pytest.raises(tape.TapeError, match="stores something that later code reads"):
        tape.simulate(lambda p, z: total(z[0]), {}, normals=1, paths=20, greeks=None)


@pytest.mark.parametrize("wrap", [tape.checkpoint, lambda f: tape.checkpoint(tape.checkpoint(f))])
@pytest.mark.parametrize("route", ROUTES)
def test_a_result_that_is_written_to_a_plain_array_has_no_derivative(route, wrap):
    def total(x):
        table = np.full(1, -1.0)
        wrap(lambda x: table.fill(x) or 0.0)(x)
        return x + table[0]

    if "value" in route:
        assert ROUTES[route](total, 3.0) == (6,)
    else:
        with pytest.raises(tape.TapeError, match="derivatives would be lost"):
            ROUTES[route](total, 3.0)


@pytest.mark.parametrize("route", ROUTES)
def test_outside_code_may_keep_a_cache(route):
    def total(x):
        cache = {}
        sine = tape.checkpoint(lambda x: cache.setdefault(x, math.sin(x)))
        sine.adjoint(lambda y_bar, y, x: y_bar * math.cos(x))
        sine.tangent(lambda tangents, y, x: tangents[0] * math.cos(x))
        return sine(x) + sine(x)

    found = ROUTES[route](total, 0.3)
    assert found == pytest.approx((2 * math.sin(0.3), 2 * math.cos(0.3))[: len(found)])


def test_a_body_writes_to_its_own_copy_on_plain_values_too():
    x = np.ones(2)
    assert tape.checkpoint(lambda p: p["x"].__imul__(2).sum())({"x": x}) == 4
    assert x.tolist() == [1, 1]


def mean_over_paths(run, f):
    return np.mean([f(run.path(number)["z"].value[0]) for number in range(run.paths)])


@pytest.mark.parametrize("sin, cos", [(np.sin, np.cos), (math.sin, math.cos)])
def test_an_adjoint_reads_what_the_body_stored_on_its_own_path(sin, cos):
    stack = []

    @tape.checkpoint
    def wave(x):
        stack.append(cos(x))
        return sin(x)

    wave.adjoint(lambda y_bar, y, x: y_bar * stack.pop())
    run = tape.simulate(lambda p, z: wave(p * z[0]), 0.7, normals=1, paths=20)
    assert run.greeks.mean == pytest.approx(mean_over_paths(run, lambda z: z * math.cos(0.7 * z)))
    assert compiled(wave, 0.7) == pytest.approx((math.sin(0.7), math.cos(0.7)))
    if sin is np.sin:
        assert tape.hessian(wave)(0.7) == pytest.approx(-math.sin(0.7))
    else:
        with pytest.raises(tape.TapeError, match="cannot be recorded"):
            tape.hessian(wave)(0.7)


def test_a_rule_may_call_its_own_checkpoint(run):
    grow = tape.checkpoint(lambda x: np.exp(2 * x))
    grow.adjoint(lambda y_bar, y, x: 2 * y_bar * grow(x))
    assert run(tape.grad(tape.grad(tape.grad(grow))))(0.3) == pytest.approx(8 * math.exp(0.6))


def test_a_rule_may_be_registered_after_the_call():
    sine = tape.checkpoint(math.sin)
    with tape.Tape() as t:
        x = t.input(0.3)
        y = sine(x)
    sine.adjoint(lambda y_bar, y, x: y_bar * math.cos(x))
    assert t.gradient(y, x) == math.cos(0.3)


def test_a_body_that_takes_another_route_for_actives_is_outside_code():
    picky = tape.checkpoint(lambda x: x * x if np.isscalar(x) else x)
    assert values_only(lambda x: picky(x + 2), 1.0) == (9,)
    with pytest.raises(tape.TapeError, match="another result for Actives"):
        tape.grad(picky)(3.0)


def test_branches_and_except_clauses_in_a_body_are_taken_path_by_path():
    def logarithm(x):
        try:
            with np.errstate(invalid="raise"):
                return np.log(x)
        except FloatingPointError:
            return 7.0

    def payoff(p, z):
        kinked = (tape.checkpoint(lambda x: x * k if x > 0 else -x) for k in (2, 3))  # noqa: B023
        return sum(each(z[0]) for each in kinked) + tape.checkpoint(logarithm)(z[0])

    run = tape.simulate(payoff, {}, normals=1, paths=40, greeks=None, threads=2)
    expected = mean_over_paths(run, lambda z: 5 * z + math.log(z) if z > 0 else 7 - 2 * z)
    assert run.value.mean == pytest.approx(expected)


def test_a_root_with_a_branch_is_solved_path_by_path():
    def payoff(p, z):
        return tape.root(lambda x, z: (2 * x if z > 0 else x) - z, 0.0, (z[0],))

    run = tape.simulate(payoff, {}, normals=1, paths=20, greeks=None)
    assert run.value.mean == pytest.approx(mean_over_paths(run, lambda z: min(z, z / 2)))


def test_threads_share_outside_code_whose_state_has_moved_on():
    put, read = in_a_list()
    leg = leg_of("outside rules", read)
    replay = tape.compile(lambda x: sum((put(k), leg(x))[1] for k in (1.0, 2.0)))
    replay(0.0)
    points, interval = np.linspace(0, 1, 400), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(3) as pool:
            found = list(pool.map(replay, points.tolist()))
    finally:
        sys.setswitchinterval(interval)
    np.testing.assert_allclose(found, np.expm1(points) + np.expm1(2 * points))
    assert read() == 2


class Pickling(ThreadPoolExecutor):
    def submit(self, function, *args):
        return super().submit(pickle.loads(pickle.dumps(function)), *args)


@pytest.mark.parametrize("store", ["global", "class", "dict"])
def test_a_worker_gets_the_state_of_each_call(store):
    put, read = STORES[store]()
    leg = leg_of("outside rules", read)

    def payoff(p, z):
        return sum((put(k), leg(p + 0 * z[0]))[1] for k in (1.0, 2.0))

    with Pickling(1) as pool:
        run = tape.simulate(payoff, 0.0, normals=1, paths=4, bins=2, executor=pool)
    assert run.greeks.mean == pytest.approx(3)


def test_recorded_checkpoints_and_roots_share_a_program_between_runs():
    def run(k):
        def payoff(p, z):
            return leg_of("rules", lambda: k)(
                tape.root(lambda y, x: k * y - x, 0.0, (p + 0 * z[0],))
            )

        return tape.simulate(payoff, 0.3, normals=1, paths=4, bins=2)

    first, second = run(5.0), run(3.0)
    assert first._method.stages is second._method.stages
    assert second.greeks.mean == pytest.approx(math.exp(0.3))


@pytest.mark.parametrize("constant", ["number", "matrix", "draws"])
def test_a_checkpoint_saves_memory(constant):
    matrix = np.eye(100)

    def stretch(x, seed):
        generator = np.random.default_rng(seed) if constant == "draws" else None
        for _ in range(30):
            x = np.sin(x @ matrix if constant == "matrix" else 0.9 * x)
            x = x if generator is None else x + generator.random(x.shape)
        return x

    def peak(step):
        tracemalloc.start()
        gradient = tape.grad(lambda x: functools.reduce(step, range(12), x).sum())(
            np.ones((50, 100))
        )
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size, gradient

    (small, found), (large, expected) = peak(tape.checkpoint(stretch)), peak(stretch)
    np.testing.assert_allclose(found, expected, rtol=1e-12)
    assert small < large / 6
