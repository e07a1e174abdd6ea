"""Dataclasses and named tuples as parameters."""

import collections
import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tape


@dataclasses.dataclass(frozen=True, slots=True)
class Curve:
    rates: np.ndarray
    name: str = "OIS"


@dataclasses.dataclass
class Model:
    spot: float
    curve: Curve
    steps: int = 2
    is_call: bool = True

    def __post_init__(self):
        if self.spot <= 0:  # as the Greeks are
            raise ValueError("The spot must be positive.")


class Pair(NamedTuple):
    spot: float
    vol: float
    steps: int = 2


def value(model):
    return sum(model.spot**2 * model.curve.rates[i] for i in range(model.steps))


MODEL = Model(3, Curve(np.array([1.0, -4.0])))


def test_greeks_have_the_shape_of_the_parameters(run):
    price, greeks = run(tape.value_and_grad(value))(MODEL)
    assert (price, type(greeks), greeks.spot, greeks.curve.rates.tolist()) == (
        -27,
        Model,
        -18,
        [9, 9],
    )
    assert greeks.steps is greeks.is_call is greeks.curve.name is None
    second = run(tape.hessian(value))(MODEL)
    assert second.spot.spot == -6 and second.curve.rates.spot.tolist() == [6, 6]
    assert tape.jvp(value, (MODEL,), (greeks,))[1] == 18**2 + 2 * 81
    assert tape.grad(lambda d: value(d["m"][0]))({"m": [MODEL]})["m"][0].spot == -18
    assert tape.check_grad(value, MODEL) < 1e-9


def test_results_may_be_records_too(run):
    def f(x):
        return Curve(x * x, "squares")

    result, pullback = tape.vjp(f, np.array([1.0, 2.0]))
    assert (result.name, result.rates.tolist()) == ("squares", [1, 4])
    assert pullback(Curve(np.ones(2)))[0].tolist() == [2, 4]
    assert run(tape.jacobian(f))(np.array([1.0, 2.0])).rates.tolist() == [[2, 0], [0, 4]]
    compiled = tape.compile(f)
    assert [compiled(x).rates for x in (2.0, 3.0)] == [4, 9]


def test_a_named_tuple_keeps_its_integers_only_if_they_are_needed_as_such():
    assert tape.grad(lambda p: p.spot * p.steps)(Pair(3, 0.5)) == (2, 0, 3)
    greeks = tape.grad(lambda p: sum(p.spot * p.vol for _ in range(p.steps)))(Pair(3, 0.5))
    assert type(greeks) is Pair and greeks == (1, 6, None)
    option = collections.namedtuple("Option", "strike kind")(2.0, "put")
    assert tape.grad(lambda p: p.strike ** len(p.kind))(option) == (12, None)


@dataclasses.dataclass
class Derives:
    rate: float
    discount: float = dataclasses.field(init=False)

    def __post_init__(self):
        self.discount = np.exp(-self.rate)
        self.twice = 2 * self.rate

    @functools.cached_property
    def cube(self):
        return self.rate**3


def test_what_a_dataclass_derives_is_in_its_greeks(run):
    def f(p):
        return p.discount + p.twice + p.cube

    risk = run(tape.grad(f))
    for rate in (0.5, 0.7):
        given = Derives(rate)
        f(given)  # which fills the cache
        assert risk(given).rate == pytest.approx(2 - np.exp(-rate) + 3 * rate**2)
        assert risk(given).discount is None
    tape.check_grad(f, given)
    model = tape.Simulation(lambda p, z: f(p), normals=1)
    assert_allclose(model.run(given, paths=40).greeks.rate.mean, risk(given).rate)
    given.rate = 0.9
    with pytest.raises(tape.TapeError, match="gives another discount"):
        tape.grad(f)(given)


def test_a_dataclass_that_leaves_the_tape_in_its_constructor_is_refused():
    @dataclasses.dataclass
    class Leaves:
        rate: float

        def __post_init__(self):
            self.discount = math.exp(-self.rate)

    with pytest.raises(tape.TapeError, match=r"Leaves works out \['discount'\]"):
        tape.grad(lambda p: p.discount)(Leaves(0.1))


def test_compile_replays_for_new_floats_and_records_again_for_anything_else():
    calls = []
    compiled = tape.compile(lambda model: calls.append(1) or value(model))
    rates = np.array([1.0, 2.0])
    assert [compiled(Model(spot, Curve(rates * spot))) for spot in (1.0, 2.0)] == [3, 24]
    assert len(calls) == 1
    assert compiled(Model(2.0, Curve(rates), steps=1)) == 4 and len(calls) == 2


def test_compile_still_takes_a_dataclass_as_a_constant_where_the_function_must():
    def bumps(x, model):
        model.spot += 1
        model.curve.rates[0] += 1
        return x * model.spot

    model = Model(1.0, Curve(np.zeros(1)))
    for f, expected in [
        (lambda x, model: x * math.sqrt(4 * model.spot), [4, 4]),
        (lambda x, model: x * isinstance(model.spot, float), [2, 2]),
        (bumps, [4, 6]),
    ]:
        compiled = tape.compile(f)
        assert [compiled(2.0, model), compiled(2.0, model)] == expected
    assert (model.spot, model.curve.rates[0]) == (3, 2)


@dataclasses.dataclass
class Account:
    balance: float
    count: int = 0
    name: str = "cash"


def test_scan_carries_a_record_and_stacks_one(run):
    def f(rate, rename=str):
        def step(account, row):
            grown = account.balance * (1 + rate) + row.rates
            return Account(grown, account.count + 1, rename(account.name)), Curve(grown)

        last, history = tape.scan(step, Account(1.0), Curve(np.array([1.0, 2.0])))
        return last.balance * last.count + history.rates[0]

    assert run(tape.value_and_grad(f))(1.0) == (f(1.0), 11) == (19, 11)
    with pytest.raises(tape.TapeError, match="another name"):
        f(1.0, str.upper)


def test_simulate_gives_greeks_in_the_same_shape():
    model = tape.Simulation(lambda p, z: value(p), normals=1)
    run = model.run(MODEL, target_error=0.01)
    assert type(run.greeks) is Model and run.greeks.steps is None and "spot" in repr(run)
    assert_allclose([run.greeks.spot.mean, *run.greeks.curve.rates.mean], [-18, 9, 9])
    assert model.run(dataclasses.replace(MODEL, steps=1), paths=40).value.mean == 9

    def greeks(payoff, inputs):
        return tape.simulate(payoff, inputs, normals=1, paths=40).greeks

    assert greeks(lambda p, z: p.spot * p.vol, Pair(3, 0.5)).vol.mean == 3
    assert greeks(lambda p, z: p["x"].spot, {"x": Pair(3, 0.5)})["x"].vol.mean == 0
    assert greeks(lambda p, z: p["x"].sum(), {"x": Pair(3, 0.5)})["x"].shape == (3,)
