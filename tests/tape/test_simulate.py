"""`tape.simulate` against closed forms, and against the same paths on an ordinary tape."""

import pickle

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import tape

MARKET = {"spot": 100.0, "vol": 0.2}
RHO = np.array([[1.0, 0.5, 0.2], [0.5, 1.0, -0.3], [0.2, -0.3, 1.0]])
BASKET = {"rho": RHO, "vol": np.array([0.2, 0.3, 0.25])}


def terminal(p, z):
    return p["spot"] * np.exp(p["vol"] * z[0] - p["vol"] ** 2 / 2)


def call(p, z):
    return np.maximum(terminal(p, z) - 100, 0)


def factor(p):
    return {"C": tape.cholesky(p["rho"]), "vol": p["vol"]}


def basket_call(p, z):
    return np.maximum(np.sum(np.exp(p["vol"] * (p["C"] @ z))) - 3, 0)


def basket(**options):
    return tape.simulate(basket_call, BASKET, prepare=factor, normals=3, **options)


def normals_of(run):
    return np.array([run.path(number)["z"].value for number in range(run.paths)])


def assert_within(estimate, exact, errors=4.5):
    assert np.all(np.abs(estimate.mean - exact) <= errors * estimate.stderr), (estimate, exact)


@pytest.mark.parametrize("sampler", ["random", "sobol"])
def test_a_call_matches_black_scholes(sampler):
    run = tape.simulate(call, MARKET, normals=1, paths=400_000, sampler=sampler)
    assert_within(run.value, 100 * (2 * ndtr(0.1) - 1))
    assert_within(run.greeks["spot"], ndtr(0.1))
    assert_within(run.greeks["vol"], 100 * stats.norm.pdf(0.1))
    assert run.value.relative_error < (0.005 if sampler == "random" else 1e-4)


@pytest.mark.parametrize(
    ("paths", "bins"), [(101, 7), (700, 2), (300, 300), (1000, 300), (9000, 280)]
)
def test_estimates_are_those_of_the_paths_binned_by_hand(paths, bins):
    run = basket(paths=paths, bins=bins)
    z = np.array([run._method.sampler.normals(number) for number in range(paths)])
    growth = np.exp(BASKET["vol"] * (z @ np.linalg.cholesky(RHO).T))
    values = np.maximum(growth.sum(axis=1) - 3, 0)
    vegas = (values > 0)[:, None] * growth * np.log(growth) / BASKET["vol"]
    counts = np.bincount(np.arange(paths) % bins)
    for found, samples in ((run.value, values), (run.greeks["vol"], vegas)):
        means = np.array([samples[number::bins].mean(axis=0) for number in range(bins)])
        variance = counts @ (means - samples.mean(axis=0)) ** 2 / (bins - 1) / paths
        np.testing.assert_allclose(found.mean, samples.mean(axis=0), rtol=1e-12)
        np.testing.assert_allclose(found.stderr, np.sqrt(variance), rtol=1e-10)
        half = stats.t.ppf(0.975, bins - 1) * found.stderr
        np.testing.assert_allclose(found.interval(0.95)[1], found.mean + half)
    assert (run.paths, run.bins) == (paths, bins)


@pytest.mark.parametrize("bins", [5, 2000])
def test_adjoint_forward_and_bump_agree(bins):
    adjoint, forward, bump = (
        basket(paths=2000, bins=bins, greeks=method) for method in ("adjoint", "forward", "bump")
    )
    for name in BASKET:
        for other, tolerance in ((forward, 1e-10), (bump, 1e-4)):
            for part in ("mean", "stderr"):
                expected = getattr(adjoint.greeks[name], part)
                np.testing.assert_allclose(getattr(other.greeks[name], part), expected, tolerance)
    assert basket(paths=2000, bins=bins, greeks=None).greeks == {}


def test_sums_and_ratios_take_their_errors_from_the_bins():
    def payoff(p, z):
        return {"up": p["a"] * z[0] + 1, "down": 1 - p["a"] * z[0]}

    run = tape.simulate(payoff, {"a": 2.0}, normals=1, paths=1000)
    assert run.value["up"].stderr > 0.01
    assert (run.value["up"] + run.value["down"]).stderr < 1e-15
    assert (run.greeks["up"]["a"] / run.greeks["down"]["a"]).mean == pytest.approx(-1)


def test_outputs_may_be_arrays_and_only_some_need_greeks():
    def payoff(p, z):
        return {"powers": np.outer(p["a"], z) ** 2, "flag": z[0] > 0, "fixed": 3.0, "input": p["a"]}

    inputs = {"a": [1.0, 2.0, 3.0], "nested": {"unused": 1.0}}
    run = tape.simulate(payoff, inputs, normals=2, paths=50, bins=5, greeks_of=["powers", "input"])
    squares = np.mean(normals_of(run) ** 2, axis=0)
    expected = np.einsum("ik,j->ijk", np.diag([2.0, 4.0, 6.0]), squares)
    np.testing.assert_allclose(run.greeks["powers"]["a"].mean, expected, atol=1e-14)
    np.testing.assert_allclose(run.greeks["input"]["a"].mean, np.eye(3))
    assert not run.greeks["powers"]["nested"]["unused"].mean.any()
    assert list(run.greeks) == ["powers", "input"]
    assert run.value["fixed"].mean == pytest.approx(3)
    assert "value['powers']" in repr(run)


def test_a_kept_program_takes_new_numbers_constants_and_code():
    table, state = np.array([1.0, 2.0]), {"scale": 2.0}

    @tape.checkpoint
    def scaled(x):
        return state["scale"] * x

    def greeks(strike, a, inner):
        def payoff(p, z):
            return inner(z[0] ** 2) * p["b"] * np.sum(table * z**0) * strike

        run = tape.simulate(payoff, {"a": a}, prepare=prepare, normals=2, paths=40)
        return run.greeks["a"].mean / np.mean(normals_of(run)[:, 0] ** 2)

    def prepare(p):
        return {"b": scaled(p["a"] ** 2 if p["a"] > 0 else p["a"])}

    for inner, power in ((lambda x: x, 1), (scaled, 2)):
        for strike, a, scale, first in [
            (2.0, 3.0, 2, 1),
            (5.0, 1.5, 3, 4),
            (1.0, -1.0, 5, 0),
            (0.0, 1, 2, 1),
        ]:
            state["scale"], table[0] = scale, first
            expected = (2 * a if a > 0 else 1) * scale**power * (first + 2) * strike
            assert greeks(strike, a, inner) == pytest.approx(expected)


def test_a_large_setup_is_swept_to_the_same_answer_as_a_small_one():
    def greek(size):
        run = tape.simulate(
            lambda p, z: p * z[0] ** 2,
            {"x": np.linspace(0, 1, 3)},
            prepare=lambda p: np.mean(np.sin(p["x"][:, None] * np.ones(size))),
            normals=1,
            paths=100,
        )
        return run.greeks["x"]

    np.testing.assert_allclose(greek(100_000).mean, greek(2).mean, rtol=1e-10)
    np.testing.assert_allclose(greek(100_000).stderr, greek(2).stderr, rtol=1e-9)


def test_a_smoothed_digital_gains_from_sobol_points():
    smoothed = tape.simulate(
        lambda p, z: tape.smooth_step(terminal(p, z) - 100, 0.5),
        MARKET,
        normals=1,
        paths=1_000_000,
        sampler="sobol",
    )
    assert smoothed.greeks["spot"].mean == pytest.approx(0.01984762737, rel=3e-4)


@pytest.mark.parametrize(
    ("payoff", "advice"),
    [
        (lambda p, z: 1.0 if z[0] > 0 else p["vol"], "np.where"),
        (lambda p, z: max(z[0], p["vol"]), "np.maximum"),
        (lambda p, z: np.arange(2.0)[np.argmax(z)], "like=index"),
        (lambda p, z: [1.0, 2.0][np.argmax(z)], "like=index"),
        (lambda p, z: np.sum(z[z > 0]), r"np.where\(mask"),
        (lambda p, z: p["vol"] * z.value[0], "stop_gradient"),
    ],
)
def test_python_may_not_look_at_the_path(payoff, advice):
    with pytest.raises(tape.TapeError, match=rf"test_simulate.py:\d+.*{advice}"):
        tape.simulate(payoff, MARKET, normals=2, paths=100)


@pytest.mark.parametrize("bins", [20, 5000])
def test_an_index_out_of_range_names_its_path(bins):
    def payoff(p, z):
        return p["table"][np.abs(z[0]).astype(int)]

    with pytest.raises(IndexError, match=r"On path \d+, index [34] is out of bounds"):
        tape.simulate(
            payoff, {"table": [1.0, 2, 3]}, normals=1, paths=5000, bins=bins, check_jumps=False
        )


@pytest.mark.parametrize("greeks", ["adjoint", "forward", None])
@pytest.mark.parametrize("sampler", ["random", "sobol"])
def test_the_first_bad_path_is_found_and_replayed(sampler, greeks):
    with pytest.warns(RuntimeWarning, match="first_bad_path"):
        run = tape.simulate(
            lambda p, z: np.log(p["a"] + z[0]),
            {"a": 2.5},
            normals=1,
            paths=640,
            sampler=sampler,
            greeks=greeks,
        )
    first = run.first_bad_path()
    assert first == np.flatnonzero(normals_of(run)[:, 0] < -2.5)[0]
    assert run.path(first).first_nonfinite().direction == "forward"
    assert basket(paths=100).first_bad_path() is None


def test_a_pickled_run_keeps_its_estimates():
    run = basket(paths=100)
    assert len(run.tape)
    copy = pickle.loads(pickle.dumps(run))
    assert copy.greeks["vol"].sum().stderr == run.greeks["vol"].sum().stderr
    with pytest.raises(tape.TapeError, match="Simulate again"):
        copy.path(0)


def test_the_recorded_tape_has_one_node_for_each_checkpoint():
    def length(size):
        inputs = {"rho": np.eye(size), "vol": np.full(size, 0.2)}
        return len(tape.simulate(basket_call, inputs, prepare=factor, normals=size, paths=20).tape)

    assert length(3) == length(30)


@pytest.mark.parametrize("sampler", ["random", "sobol"])
def test_a_target_error_stops_the_run(sampler):
    shares = []
    run = basket(target_error=0.004, sampler=sampler, progress=shares.append)
    worst = max(each.relative_error for each in (run.value, *run.greeks.values()))
    assert (run.stopped_by, shares[-1]) == ("target_error", 1)
    assert 0.001 < worst <= 0.004
    assert shares == sorted(shares)
    again = basket(paths=run.paths, sampler=sampler)
    assert again.value.mean == pytest.approx(run.value.mean, rel=1e-13)
    watched = basket(target_error=0.004, sampler=sampler, watch=lambda run: run.value)
    assert watched.paths <= run.paths


def test_a_time_limit_or_a_ceiling_stops_a_run_short_of_its_target():
    assert basket(target_error=1e-9, time_limit=0.2).stopped_by == "time_limit"
    assert basket(time_limit=0.05, sampler="sobol").stopped_by == "time_limit"
    capped = basket(target_error=1e-9, paths=30_001)
    assert (capped.stopped_by, capped.paths) == ("paths", 30_001)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"paths": 10}, "cannot fill 20 bins"),
        ({"paths": 2.5}, "paths must be a whole number"),
        ({"bins": 1}, "bins must be"),
        ({"seed": -1}, "seed must be"),
        ({"seed": 2**64}, "seed must be below"),
        ({"threads": 0}, "threads must be"),
        ({"greeks": True}, "greeks must be"),
        ({"greeks_of": "x"}, "must name outputs"),
        ({"sampler": "halton"}, "sampler must be"),
        ({"normals": 0}, "normals must be"),
        ({"normals": 30_000, "sampler": "sobol"}, "at most 21,201"),
        ({"target_error": 0}, "target_error must be"),
        ({"time_limit": 1, "bins": 1000}, "bins=256 or fewer"),
        ({"inputs": {"spot": [1, np.nan], "vol": 1}}, r"spot\[1\] is NaN"),
        ({"inputs": {"spot": "high", "vol": 1}}, "spot must be a real number"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        tape.simulate(call, **{"inputs": MARKET, "normals": 1} | options)


@pytest.mark.parametrize(
    "jump",
    [
        lambda s: np.where(np.maximum(s - 100, 0), 1.0, 0.0),
        lambda s: np.count_nonzero(np.maximum(s - 100, 0)),
        lambda s: np.maximum(s - 100, 0) == 0,
        lambda s: np.interp(s, [0, 100, 100, 200], [0, 0, 1, 1]),
    ],
)
def test_jumps_in_disguise_are_found_too(jump):
    def delta(jump):
        return tape.simulate(lambda p, z: jump(terminal(p, z)), MARKET, normals=1).greeks["spot"]

    found, plain = delta(jump), delta(lambda s: s > 100)
    assert abs(abs(found.mean) - plain.mean) < 4 * np.hypot(found.stderr, plain.stderr) < 0.002


def test_a_payoff_that_draws_its_own_numbers_warns():
    generator = np.random.default_rng(0)
    for payoff in (lambda p, z: z[0] + generator.poisson(), lambda p, z: z[0] * np.random.rand()):
        with pytest.warns(RuntimeWarning, match="random numbers of its own"):
            tape.simulate(payoff, {}, normals=1, paths=100)


def test_inspection_covers_every_output():
    def payoff(p, z):
        return {"a": p["s"] * z[0], "b": np.sqrt(p["v"] * z[0] ** 2)}

    with pytest.warns(RuntimeWarning):
        run = tape.simulate(payoff, {"s": 1.0, "v": 0.0}, normals=1, target_error=0.01)
    assert run.stopped_by == "nonfinite"
    assert run.path(run.first_bad_path()).first_nonfinite().node.operation == "sqrt"
    assert "is not zero" in run.tape.why_zero("s")
    assert run.path(3, "a").first_nonfinite() is None
    assert run.path(3, "b").why_zero("s").startswith("On path 3 alone")
    with pytest.raises(KeyError, match="no output 'c'"):
        run.path(0, "c")


@pytest.mark.parametrize("greeks", ["adjoint", "forward"])
def test_a_set_up_too_large_for_lanes_gives_the_same_greeks(monkeypatch, greeks):
    def found():
        monkeypatch.setattr("tape._simulate.stages._kept", {})
        run = tape.simulate(
            lambda factor, z: np.exp((factor @ z)[-1]),
            0.5 + 0.5 * np.eye(8),
            prepare=tape.cholesky,
            normals=8,
            paths=1000,
            greeks=greeks,
        )
        return run._method.stages.setup.lanes, (run.greeks.mean, run.greeks.stderr)

    lanes, expected = found()
    monkeypatch.setattr("tape._simulate.stages._LARGEST_IN_LANES", 10)
    one, figures = found()
    assert lanes > one == 1
    np.testing.assert_allclose(figures, expected, rtol=1e-9, atol=1e-12)
