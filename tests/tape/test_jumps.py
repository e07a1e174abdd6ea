"""Greeks through jumps, against closed forms."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

import tape

from .jump_cases import CASES, INPUTS, barrier, digital, figures, final

pytestmark = pytest.mark.filterwarnings("error::tape.JumpWarning")


def above(level, spot, vol):
    """The chance that the final spot is above the level."""
    return special.ndtr(np.log(spot / level) / vol - vol / 2)


def slopes(exact, inputs=INPUTS, step=1e-5):
    def at(key, sign):
        return exact(**inputs | {key: inputs[key] * (1 + sign * step)})

    return {key: (at(key, 1) - at(key, -1)) / (2 * step * x) for key, x in inputs.items()}


def assert_close(estimate, exact, most_error=0.05):
    assert np.all(np.abs(estimate.mean - exact) <= 4 * estimate.stderr + 1e-9)
    assert np.max(estimate.stderr) <= most_error * np.max(np.abs(exact))


def assert_greeks(run, exact, inputs=INPUTS, most_error=0.05):
    assert_close(run.value, exact(**inputs))
    for key, slope in slopes(exact, inputs).items():
        assert_close(run.greeks[key], slope, most_error)


@pytest.mark.parametrize("name", [name for name in CASES if name != "weekly"])
def test_known_payoffs(name):
    case, is_slow = CASES[name], name == "poisson"
    options = {} if is_slow else {"paths": 400_000, "gammas_of": "spot"}
    run = tape.simulate(case.payoff, case.inputs, normals=case.normals, **options)
    for estimate, exact in zip(figures(run), case.exact, strict=False):
        assert abs(estimate.mean - exact) < 4 * estimate.stderr
    assert run.greeks["spot"].relative_error < 0.04
    if is_slow:
        assert_close(run.greeks["rate"], 0.922186, 0.2)
    elif name != "outperformance":
        assert run.gammas["spot"]["vol"].relative_error < 0.15


def test_intervals_cover():
    case = CASES["digital"]
    model, hits = tape.Simulation(case.payoff, normals=1), []
    for seed in range(200):
        run = model.run(INPUTS, paths=20_000, seed=seed, gammas_of="spot", threads=1)
        intervals = [each.interval() for each in figures(run)]
        hits.append([low < x < high for (low, high), x in zip(intervals, case.exact, strict=True)])
    assert np.all(np.mean(hits, axis=0) > 0.9) and np.all(np.mean(hits, axis=0) < 0.99)


def steps(levels, sizes=1.0):
    return lambda spot, vol: np.sum(sizes * above(np.array(levels), spot, vol))


TABLE, KNOTS = np.array([1.0, 4.0, 2.0, 7.0]), np.array([90.0, 100.0, 120.0])
TENS = np.arange(10.0, 600, 10)


@tape.checkpoint
def in_checkpoint(s, level):
    return np.where(s > level, 1.0, 0.0)


def lookup(s):
    cell = np.searchsorted(KNOTS, s)
    return np.asarray(TABLE, like=cell)[cell] - 1


def in_nested_scans(s):
    def outer(total, levels):
        return tape.scan(lambda total, level: (total + (s > level), None), total, levels)[0], None

    return tape.scan(outer, 0.0, np.array([[90.0, 100], [110, 120]]), reverse=True)[0]


FORMS = {
    "floor": (lambda s: np.floor(s / 10), steps(TENS)),
    "ceil of a flat side": (lambda s: np.ceil(np.maximum(s - 100, 0) / 10), steps(TENS[9:])),
    "round": (lambda s: np.round(s / 10), steps(TENS - 5)),
    "remainder": (lambda s: (s - s % 10) / 10, steps(TENS)),
    "floor division": (lambda s: s // 10, steps(TENS)),
    "whole number": (lambda s: (s / 10).astype(int), steps(TENS)),
    "fine steps": (lambda s: np.floor(4 * s) / 4, lambda spot, vol: spot - 1 / 8),
    "sign": (lambda s: np.sign(s - 105) + 1, steps([105], 2.0)),
    "in the money": (lambda s: 1.0 * (np.maximum(s - 105, 0) > 0), steps([105])),
    "not at the floor": (lambda s: 1.0 * (np.maximum(s, 105) != 105), steps([105])),
    "truth": (lambda s: 1.0 * np.logical_and(np.maximum(s - 105, 0), True), steps([105])),
    "lookup": (lookup, steps(KNOTS, np.diff(TABLE))),
    "step in a curve": (lambda s: np.interp(s, [50, 105, 105, 200], [0, 0, 1, 1]), steps([105])),
    "argmax": (lambda s: np.argmax(np.stack([105 + 0 * s, s, 80 + 0 * s])), steps([105])),
    "rank": (lambda s: np.argsort(np.append([90.0, 90.0, 110.0], s))[2], steps([90, 110], [2, -1])),
    "argmax of twins": (lambda s: np.argmax(np.stack([105, 105, s, s])), steps([105], 2.0)),
    "overtaken ties": (lambda s: np.argsort(np.maximum(np.stack([s, 0, 0]), 105))[0], steps([105])),
    "huge gap": (lambda s: 1.0 * (1e200 * s > 1.05e202), steps([105])),
    "finest steps": (lambda s: np.floor(1e8 * s) / 1e8, lambda spot, vol: spot),
    "window": (lambda s: 1.0 * (np.abs(s - 115) < 0.5), steps([114.5, 115.5], [1, -1])),
    "checkpoint": (lambda s: in_checkpoint(s, 105.0), steps([105])),
    "nested scans": (in_nested_scans, steps([90, 100, 110, 120])),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_kind_of_switch(form):
    f, exact = FORMS[form]
    paths = 700_000 if form == "window" else 300_000  # a narrow window takes short, costly arcs
    run = tape.simulate(lambda p, z: f(final(p, z[0])), INPUTS, normals=1, paths=paths)
    expected = exact(**INPUTS) + (form == "rank")  # the third is name 1 below both levels
    assert_close(run.value, expected)
    found = slopes(exact)
    # A window's two edges nearly cancel, so its error is held against the delta of one edge.
    size = slopes(steps([115]) if form == "window" else exact)["spot"]
    delta = run.greeks["spot"]
    assert abs(delta.mean - found["spot"]) <= 4 * delta.stderr <= 0.2 * abs(size)
    assert abs(run.greeks["vol"].mean - found["vol"]) < 4 * run.greeks["vol"].stderr


def test_greeks_reach_a_correlation_through_prepare_for_each_output():
    def payoff(p, z):
        x = p["mean"] + p["factor"] @ z
        return {"both": 1.0 * np.all(x > 0), "each": np.append(x > 0, x[0])}

    def prepare(p):
        return p | {"factor": tape.cholesky(p["rho"] + (1 - p["rho"]) * np.eye(2))}

    run = tape.simulate(payoff, {"mean": [0.0, 0.0], "rho": 0.5}, prepare=prepare, normals=2)
    peak = stats.norm.pdf(0)
    assert_close(run.greeks["both"]["rho"], 1 / (2 * np.pi * np.sqrt(0.75)))
    assert_close(run.greeks["both"]["mean"], np.full(2, peak / 2))
    assert_close(run.greeks["each"]["mean"], [[peak, 0], [0, peak], [1, 0]])


def test_a_switch_that_no_input_moves_adds_nothing():
    def payoff(p, z):
        return 1.0 * (final(p, z[0]) * np.where(z[1] > 0, 1.0, 0.8) > 100)

    assert_greeks(tape.simulate(payoff, INPUTS, normals=2, paths=200_000), steps([100, 125], 0.5))


TIED = {
    "two coupons": (lambda s, a, b: 1.0 * (s > a) + 3.0 * (s > b), 1, 3),
    "opposite jumps": (lambda s, a, b: 2.0 * (s > a) - 2.0 * (s > b), 2, -2),
    "a fixed level": (lambda s, a, b: 5.0 * (s > 105) + (s > a) + (s > b), 1, 1),
}


@pytest.mark.parametrize("form", TIED)
def test_levels_that_coincide_each_get_their_own_jump(form):
    f, *sizes = TIED[form]
    model = tape.Simulation(lambda p, z: f(final(p, z[0]), p["a"], p["b"]), normals=1)
    for b in (105.0, 105.002):
        run = model.run(INPUTS | {"a": 105.0, "b": b})
        for key, size in zip("ab", sizes, strict=True):
            assert_close(run.greeks[key], -size * 0.0188014 / 1.05, 0.1)


@pytest.mark.parametrize(
    "step",
    [
        lambda s: (1 + (s - 105) / abs(s - 105)) / 2,
        lambda s: (1 + (s - 105) / (abs(s - 105) + 1e-12)) / 2,
        lambda s: (1 + (s - 105) / np.sqrt((s - 105) ** 2)) / 2,
        lambda s: (1 + (s - 105) / (abs(s - 105) + 1e-10)) / 2,
        lambda s: (1 + (s - 105) / np.sqrt((s - 105) ** 2 + 1e-20)) / 2,
        lambda s: tape.checkpoint(lambda x: (1 + x / (abs(x) + 1e-10)) / 2)(s - 105),
        lambda s: tape.scan(lambda c, x: (c + x / (abs(x) + 1e-10) / 2, None), 0.5, s - [105])[0],
        lambda s: np.maximum(s - 105, 0) / (s - 105),
        lambda s: np.maximum(s - 105, 0) * (1 / (s - 105)),
        lambda s: (s - 105 + abs(s - 105)) / (2 * (s - 105)),
        lambda s: 0.5 + (np.arctan(1 / (s - 105)) + np.arctan(s - 105)) / np.pi,
        lambda s: 0.0 ** np.maximum(105 - s, 0),
        lambda s: 1.0 * np.isfinite(np.log(s - 105)),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_jump_with_no_comparison(step):
    assert_greeks(
        tape.simulate(lambda p, z: step(final(p, z)), INPUTS, normals=1), steps([105]), INPUTS, 0.05
    )


@pytest.mark.parametrize(("count", "rank", "level"), [(40, 39, 2.0), (10, 4, 0.0)])
def test_a_level_that_a_ranked_value_visits_briefly(count, rank, level):
    def payoff(p, z):
        return 1.0 * ((np.max(z + p) if rank == count - 1 else np.sort(z + p)[rank]) > level)

    exact = stats.beta(rank + 1, count - rank).pdf(special.ndtr(level)) * stats.norm.pdf(level)
    assert_close(tape.simulate(payoff, 0.0, normals=count, paths=3_000_000).greeks, exact, 0.007)


def test_a_divisor_that_never_vanishes_starts_no_search():
    def payoff(p, z):
        return special.expit(final(p, z) / (50 + final(p, z)))

    assert tape.simulate(payoff, INPUTS, normals=1)._method.jumps.tuning is None


def test_a_kink_written_as_a_root_has_its_gamma():
    def straddle(p, z):
        return np.sqrt((final(p, z) - 105) ** 2)

    run = tape.simulate(straddle, INPUTS, normals=1, gammas_of="spot")
    assert_close(run.gammas["spot"]["spot"], 2 * call_gamma(**INPUTS, strike=105))


def test_a_guard_is_told_from_a_constant_of_an_earlier_run():
    for width in (0.25, 1e-12, 0.25):

        def payoff(p, z, width=width):
            return (z[0] - p) / (abs(z[0] - p) + width)

        def slope(x, width=width):
            return -stats.norm.pdf(x + 0.5) * width / (abs(x) + width) ** 2

        exact = -2 * stats.norm.pdf(0.5) if width < 0.1 else integrate.quad(slope, -9, 9)[0]
        assert_close(tape.simulate(payoff, 0.5, normals=1).greeks, exact, 0.03)


@pytest.mark.parametrize(
    "step",
    [
        lambda x: np.clip(1e9 * x, 0, 1),
        lambda x: np.tanh(1e9 * x),
        lambda x: x / np.hypot(x, 0),
        lambda x: x / tape.checkpoint(lambda y: abs(y))(x),
    ],
)
def test_a_ramp_that_no_path_meets_is_warned_of(step):
    with pytest.warns(tape.JumpWarning, match="too steep"):
        tape.simulate(lambda p, z: step(final(p, z) - 105), INPUTS, normals=1)


def test_a_collar_far_from_the_money_has_no_greeks_and_no_warning():
    def payoff(p, z):
        return np.clip(final(p, z[0]), 1e4, 2e4) + z[1]

    assert tape.simulate(payoff, INPUTS, normals=2).greeks["spot"].mean == 0


def test_slopes_that_cancel_are_no_missed_ramp():
    run = tape.simulate(lambda p, z: abs(z[0] - 9 * p), 0.0, normals=1, sampler="sobol")
    assert abs(run.greeks.mean) < 1e-3
    run = tape.simulate(lambda p, z: 1.0 * (abs(z[0] - p) < 1), 0.0, normals=1, paths=2_000_000)
    assert abs(run.greeks.mean) < 4 * run.greeks.stderr


def test_a_steep_ramp_is_not_also_a_jump():
    def payoff(p, z):
        s = final(p, z[0])
        return np.where(s > 105, np.minimum((s - 105) / 0.01, 1), 0) + (s > 120)

    run = tape.simulate(payoff, INPUTS, normals=1, paths=1_000_000)
    assert_close(run.greeks["spot"], slopes(steps([105, 120]))["spot"], 0.07)


def test_a_step_in_a_curve_moves_with_its_knots():
    def payoff(p, z):
        return np.interp(final(p, z[0]), p["level"] * np.array([0.5, 1, 1, 2]), [0, 0, 1, 1])

    run = tape.simulate(payoff, INPUTS | {"level": 105.0}, normals=1)
    assert_close(run.greeks["level"], -0.0188014 / 1.05)


def test_a_stop_hides_an_input_but_not_the_surface():
    def payoff(p, z):
        return 1.0 * (tape.stop_gradient(final(p, z[0])) + 0 * p["vol"] > p["level"])

    run = tape.simulate(payoff, INPUTS | {"level": 105.0}, normals=1)
    assert_close(run.greeks["level"], -0.0188014 * 100 / 105)
    assert run.greeks["spot"].mean == 0


def interpolated(p, z):
    """A walk whose volatility is interpolated by hand, which crosses many knots."""
    knots, x = np.linspace(-2, 2, 41), p["start"]
    for normal in z:
        place = (np.clip(x, -1.99, 1.99) + 2) * 10
        cell = np.floor(place).astype(int)
        table = p["vol"] * (1 + np.abs(knots) / 4)
        x = x + normal * (table[cell] + (place - cell) * (table[cell + 1] - table[cell]))
    return x


def test_a_continuous_payoff_keeps_its_pathwise_greeks():
    inputs = {"start": 0.1, "vol": 0.2}
    for payoff in (
        lambda p, z: interpolated(p, z) ** 2,
        lambda p, z: np.where(p["start"] + z[0] > 0, p["start"] + z[0], 0.0),
    ):
        run, vouched = (
            tape.simulate(payoff, inputs, normals=8, check_jumps=x) for x in (True, False)
        )
        assert run.greeks["start"].mean == vouched.greeks["start"].mean and run.jumps == {}


def test_a_jump_is_found_among_many_continuous_switches():
    def payoff(p, z):
        return 1.0 * (interpolated(p, z) > 0.3)

    model = tape.Simulation(payoff, normals=8)
    run = model.run({"start": 0.1, "vol": 0.2})
    up, down = (model.run({"start": x, "vol": 0.2}, greeks=None).value for x in (0.15, 0.05))
    assert_close(run.greeks["start"] - (up - down) / 0.1 + 1, 1.0, 0.025)
    assert [line.split("`")[1] for line in run.jumps] == ["return 1.0 * (interpolated(p, z) > 0.3)"]


def test_a_small_jump_on_a_large_slope():
    run = tape.simulate(
        lambda p, z: 1000 * z[0] + 0.01 * digital(p, z), INPUTS, normals=1, greeks="forward"
    )
    assert_close(run.greeks["spot"], 0.000188014)


def test_each_line_has_its_share():
    def payoff(p, z):
        s = final(p, z[0])
        coupon = 3.0 * (s > 90)
        bonus = 5.0 * (s > 120)
        return s + coupon + bonus

    run = tape.simulate(payoff, INPUTS, normals=1)
    (first, coupon), (second, bonus) = run.jumps.items()
    assert "coupon = " in first and "bonus = " in second
    assert_close(coupon["spot"], slopes(steps([90], 3.0))["spot"])
    assert_close(bonus["vol"], slopes(steps([120], 5.0))["vol"])
    pathwise = tape.simulate(payoff, INPUTS, normals=1, check_jumps=False).greeks["spot"]
    assert_allclose((pathwise + coupon["spot"] + bonus["spot"]).mean, run.greeks["spot"].mean)


class Pickling(ThreadPoolExecutor):
    def submit(self, work, *args):
        return super().submit(pickle.loads(pickle.dumps(work)), *args)


def test_the_digits_do_not_depend_on_who_runs_it():
    def digits(**options):
        run = tape.simulate(barrier, INPUTS, normals=12, paths=50_001, gammas_of="spot", **options)
        return [(each.mean, each.stderr) for each in figures(run)]

    with Pickling(2) as executor:
        assert digits(threads=1) == digits(threads=3) == digits(executor=executor)


@pytest.mark.parametrize(
    "options", [{"sampler": "sobol"}, {"bins": 100_000}, {"bins": 300}, {"target_error": 0.01}]
)
def test_with_other_options(options):
    run = tape.simulate(digital, INPUTS, normals=1, gammas_of="spot", **options)
    assert_close(run.greeks["spot"], 0.0188014, 0.03)
    assert_close(run.gammas["spot"]["vol"], -0.089353, 0.25)


def test_what_cannot_be_estimated_is_warned_of():
    @tape.checkpoint
    def branching(s, spot):
        return 2.0 * (s > 105) if spot > 1 else s

    def comb(p, z):
        return 1.0 * (np.sin(1e7 * final(p, z[0])) > 0.9)

    with pytest.warns(tape.JumpWarning, match="Python branch"):
        tape.simulate(
            lambda p, z: branching(final(p, z[0]), p["spot"]), INPUTS, normals=1, paths=200
        )
    with pytest.warns(tape.JumpWarning, match="too close together"):
        tape.simulate(comb, INPUTS, normals=1, paths=20_000)
    with pytest.warns(tape.JumpWarning, match="too rare"):
        tape.simulate(digital, INPUTS | {"spot": 46.0}, normals=1)
    with pytest.warns(tape.JumpWarning, match="small bump"):
        tape.simulate(digital, INPUTS, normals=1, paths=200, greeks="bump")


@pytest.mark.parametrize("seed", range(4))
def test_a_rare_jump_gets_a_denser_search(seed):
    inputs = INPUTS | {"spot": 50.0}  # about 35 paths pay
    run = tape.simulate(digital, inputs, normals=1, paths=500_000, seed=seed)
    assert_close(run.greeks["spot"], slopes(steps([105]), inputs)["spot"], 0.2)


def call_gamma(spot, vol, strike):
    return stats.norm.pdf(np.log(spot / strike) / vol + vol / 2) / (spot * vol)


KINKS = {
    "maximum": lambda s, k: np.maximum(s - k, 0),
    "absolute": lambda s, k: np.abs(s - k) / 2,
    "clip": lambda s, k: np.clip(s, k, None),
    "max": lambda s, k: np.max(np.stack([s, k])),
    "sort": lambda s, k: np.sort(np.stack([s, k, 0 * s]))[-1],
    "interp": lambda s, k: np.interp(s, np.stack([k, k + 1000]), [0, 1000]),
    "where": lambda s, k: np.where(s > k, s - k, 0),
    "vouched for": lambda s, k: np.where(tape.stop_gradient(s - k) > 0, s - k, 0),
    "scan": lambda s, k: tape.scan(lambda x, _: (np.maximum(x, s), None), k, None, length=2)[0],
}


@pytest.mark.parametrize("kink", KINKS)
def test_gammas_see_each_kind_of_kink(kink):
    def payoff(p, z):
        return KINKS[kink](final(p, z[0]), p["strike"])

    inputs = INPUTS | {"strike": 105.0}
    run = tape.simulate(payoff, inputs, normals=1, gammas_of=["spot", "strike"])
    gamma, most = call_gamma(**inputs), 0.1 if kink == "vouched for" else 0.03
    assert_close(run.gammas["spot"]["spot"], gamma, most)
    assert_close(run.gammas["spot"]["strike"], -gamma * 100 / 105, most)
    assert_close(run.gammas["strike"]["strike"], gamma * (100 / 105) ** 2, most)


def test_the_bump_suits_a_short_dated_digital():
    inputs = {"spot": 104.9, "vol": 0.001}
    run = tape.simulate(digital, inputs, normals=1, paths=400_000, gammas_of="spot")
    delta = lambda spot, vol: slopes(steps([105]), {"spot": spot, "vol": vol}, 1e-6)["spot"]  # noqa: E731
    assert_close(run.gammas["spot"]["spot"], slopes(delta, inputs)["spot"], 0.15)


def test_the_bump_stays_where_the_greeks_are_straight():
    def payoff(p, z):
        near_a_kink = np.where(p["spot"] > 100.1, p["spot"] - 100.1, 0)
        return near_a_kink + np.exp(3 * p["rate"]) * (
            final(p, z[0]) * np.exp(p["rate"] / 1000) > 105
        )

    model = tape.Simulation(payoff, normals=1)
    run = model.run(INPUTS | {"rate": 0.0}, gammas_of=["spot", "rate"])
    assert abs(run.gammas["spot"]["spot"].mean) < 4 * run.gammas["spot"]["spot"].stderr < 0.01
    assert_close(run.gammas["rate"]["rate"], 9 * above(105, **INPUTS) + 6 * 0.00188014)
    with pytest.warns(tape.JumpWarning, match="gammas in spot"):
        model.run(INPUTS | {"spot": 100.1, "rate": 0.0}, gammas_of="spot", paths=20_000)


def test_a_tiny_input_still_gets_a_bump_that_moves_the_jump():
    run = tape.simulate(
        lambda p, z: 1.0 * (p["drift"] + z[0] > 1), {"drift": 1e-6}, normals=1, gammas_of="drift"
    )
    assert_close(run.gammas["drift"]["drift"], stats.norm.pdf(1), 0.6)


def test_gammas_see_a_jump_that_opens_when_the_input_moves():
    def gap_option(p, z):
        return np.where(final(p, z[0]) > p["trigger"], final(p, z[0]) - 105, 0)

    run = tape.simulate(gap_option, INPUTS | {"trigger": 105.0}, normals=1, gammas_of="trigger")
    assert_close(run.gammas["trigger"]["trigger"], -0.0188014 / 1.05)


def test_gammas_at_a_kink_with_an_infinite_slope():
    def payoff(p, z):
        return np.sqrt(np.maximum(p["mean"] + z[0], 0))

    run = tape.simulate(payoff, {"mean": 0.0}, normals=1, gammas_of="mean")
    exact = integrate.quad(lambda x: x**0.5 * (x * x - 1) * stats.norm.pdf(x), 0, 9)[0]
    assert_close(run.gammas["mean"]["mean"], exact, 1.0)


def test_gammas_of_arrays_go_through_prepare():
    def prepare(p):
        return tape.root(lambda x, square: x**2 - square, np.ones(2), p["square"])

    def payoff(x, z):
        return {"powers": np.stack([x[0] * x[1] ** 3, x[0] ** 4 * z[0] ** 2]), "other": x[0]}

    inputs = {"square": [4.0, 9.0]}
    run = tape.simulate(payoff, inputs, prepare=prepare, normals=1, gammas_of="square")
    first = tape.hessian(lambda s: s[0] ** 0.5 * s[1] ** 1.5)(np.array([4.0, 9.0]))
    assert_close(run.gammas["powers"]["square"]["square"], [first, [[2, 0], [0, 0]]])
    assert_close(run.gammas["other"]["square"]["square"], [[-1 / 32, 0], [0, 0]])


def test_gammas_of_a_dataclass_follow_its_other_fields():
    @dataclass
    class Call:
        spot: float
        vol: float
        is_doubled: bool

    def payoff(p, z):
        return (1 + p.is_doubled) * np.maximum(final(vars(p), z[0]) - 105, 0)

    model = tape.Simulation(payoff, normals=1)
    for is_doubled in (False, True):
        run = model.run(Call(100.0, 0.2, is_doubled), gammas_of="spot")
        assert_close(run.gammas["spot"].vol, (1 + is_doubled) * 0.67901)


def test_gammas_through_outside_code_with_only_an_adjoint():
    @tape.checkpoint
    def cubed(x):
        return float(x) ** 3

    cubed.adjoint(lambda bar, y, x: 3 * bar * float(x) ** 2)
    options = {"prepare": lambda p: cubed(p["a"]), "normals": 1, "gammas_of": "a"}
    run = tape.simulate(lambda x, z: x * z[0] ** 2, {"a": 2.0}, **options)
    assert_close(run.gammas["a"]["a"], 12.0)


def test_a_bump_must_not_move_what_is_held_fixed():
    def payoff(p, z):
        return 1.0 * (final(p, z[0]) > 1.05 * tape.stop_gradient(p["spot"]))

    with pytest.raises(tape.TapeError, match="input of its own"):
        tape.simulate(payoff, INPUTS, normals=1, paths=1000, gammas_of="spot")
    with pytest.raises(ValueError, match="must name inputs"):
        tape.simulate(payoff, INPUTS, normals=1, gammas_of="rate")
    with pytest.raises(ValueError, match="needs greeks="):
        tape.simulate(payoff, INPUTS, normals=1, gammas_of="vol", greeks=None)


def test_derivatives_inside_a_payoff():
    def call(z, kink):
        return lambda spot, vol: KINKS[kink](final({"spot": spot, "vol": vol}, z[0]), 105 + 0 * vol)

    def smooth(p, z):
        gamma = tape.hessian(lambda spot: np.log(spot) * z[0] ** 2)(p["spot"])
        return np.maximum(gamma, -1.0)

    for kink in ("maximum", "sort"):
        run = tape.simulate(lambda p, z: tape.grad(call(z, kink))(*p.values()), INPUTS, normals=1)  # noqa: B023
        assert_close(run.greeks["spot"], 0.019742)
    for kink in ("maximum", "where", "sort", "scan"):
        with pytest.warns(tape.JumpWarning, match="second derivative"):
            tape.simulate(
                lambda p, z: tape.hessian(call(z, kink))(*p.values()),  # noqa: B023
                *(INPUTS,),
                **{"normals": 1, "paths": 100, "greeks": None},
            )
    assert_close(tape.simulate(smooth, INPUTS, normals=1).value, -1e-4)


def test_a_discrete_law_whose_parameter_varies_by_path():
    def payoff(p, z):
        law = stats.binom(3, tape.norm_cdf(p["level"] + z[1]))
        return tape.inverse_marginal(tape.norm_cdf(z[0]), law)

    run = tape.simulate(payoff, {"level": 0.3}, normals=2, paths=20_000)
    slope = integrate.quad(lambda z: 3 * stats.norm.pdf(0.3 + z) * stats.norm.pdf(z), -9, 9)[0]
    assert_close(run.greeks["level"], slope, 0.1)


@pytest.mark.parametrize("sampler", ["random", "sobol"])
def test_samples_are_the_runs_own_paths(sampler):
    model = tape.Simulation(lambda p, z: {"s": final(p, z[0]), "z": (z > 0, z)}, normals=(1, 2))
    model.run(INPUTS, paths=40)
    run = model.run(INPUTS | {"spot": 50.0}, paths=1003, sampler=sampler, greeks=None)
    samples = run.samples()
    assert samples["s"].shape == (run.paths, 2) and samples["z"][1].shape == (run.paths, 1, 2)
    assert_allclose(samples["s"].mean(axis=0), run.value["s"].mean)
    assert_array_equal(samples["z"][1][777], run.path(777)["z"].value)
    run.paths = 10**8
    with pytest.raises(ValueError, match="at most 100,000,000"):
        run.samples()
