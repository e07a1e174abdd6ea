"""`Simulation` against `simulate`, and many outputs against one at a time."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tape
from tape._core.trees import leaves

from .checker import assert_same


def figures(run):
    return np.concatenate([np.ravel([x.mean, x.stderr]) for x in leaves((run.value, run.greeks))])


def prepare(p):
    vol = p["vol"] if p["vol"][0] > 0 else -p["vol"]
    return {
        "spot": p["spot"],
        "vol": vol,
        "factor": tape.cholesky(np.eye(2) + p["rho"] * np.eye(2)[::-1]),
    }


def payoff(p, z):
    def step(s, now):
        return s * np.exp(now[0] * (p["factor"] @ now[1]) - np.exp(-now[0])), None

    return np.maximum(np.sum(tape.scan(step, p["spot"] * np.ones(2), (p["vol"], z))[0]), 0.1)


def inputs(spot=1.0, vol=0.2, rho=0.3):
    return {"spot": spot, "vol": np.linspace(vol, 2 * vol, 3), "rho": rho}


def test_it_gives_the_digits_of_simulate_and_records_only_for_a_new_branch_or_shape():
    calls = []
    model = tape.Simulation(
        lambda p, z: calls.append(1) or payoff(p, z), normals=(3, 2), prepare=prepare
    )
    for given, options, recordings in [
        (inputs(), {}, 1),
        (inputs(1.5, 0.3, -0.4), {"seed": 7, "paths": 333}, 1),
        (inputs(1.1), {"greeks": None, "sampler": "sobol"}, 1),
        (inputs(1.2), {"greeks": "forward"}, 1),
        (inputs(1.3), {"greeks": "bump"}, 1),
        (inputs(1.4), {"bins": 400, "paths": 500}, 1),
        (inputs(vol=-0.2), {}, 2),
        (inputs(0.9), {}, 2),
        (inputs(np.array([1.0, 2.0])), {}, 3),
    ]:
        options = {"paths": 200} | options
        expected = tape.simulate(payoff, given, normals=(3, 2), prepare=prepare, **options)
        assert_array_equal(figures(model.run(given, **options)), figures(expected))
        assert len(calls) == recordings


def test_each_run_shows_its_own_paths():
    model = tape.Simulation(lambda p, z: tape.label(p * z[0], "y"), normals=1)
    runs = {scale: model.run(scale, paths=40, seed=int(scale)) for scale in (2.0, 3.0)}
    for scale, run in runs.items():
        assert run.path(5)["y"].value == scale * run.path(5)["z"].value[0]


def test_an_error_in_the_setup_is_raised_as_on_a_first_run_and_harms_no_later_one():
    model = tape.Simulation(payoff, normals=(3, 2), prepare=prepare)
    first = figures(model.run(inputs(), paths=40))
    with pytest.raises(np.linalg.LinAlgError, match="positive definite"):
        model.run(inputs(rho=1.5), paths=40)
    assert_array_equal(figures(model.run(inputs(), paths=40)), first)
    assert_array_equal(figures(pickle.loads(pickle.dumps(model)).run(inputs(), paths=40)), first)


def test_a_caught_error_in_the_setup_is_a_branch():
    def repaired(rho):
        try:
            return np.linalg.cholesky(np.eye(2) + rho * np.eye(2)[::-1])[1, 0]
        except np.linalg.LinAlgError:
            return rho / 10

    model = tape.Simulation(lambda p, z: p + 0 * z[0], normals=1, prepare=repaired)
    found = [model.run(rho, paths=40).value.mean for rho in (2.0, 0.5, 3.0, 0.25)]
    assert_allclose(found, [0.2, 0.5, 0.3, 0.25])


def test_constants_that_were_equal_may_differ_in_the_next_simulation():
    def mean(a, b):
        return tape.simulate(lambda p, z: p * a + (p * b) * 10 + 0 * z[0], 1.0, normals=1, paths=40)

    found = [mean(*pair).greeks.mean for pair in ((3.0, 3.0), (3.0, 4.0), (5.0, 5.0))]
    assert_allclose(found, [33, 43, 55])


def profile(is_scan):
    def exposures(p, z):
        def step(x, now):
            x = x * p["decay"] + now[1] / 3
            return x, np.maximum(np.sum(now[0] * np.exp(-np.arange(4.0) * x / 5)), 0)

        if is_scan:
            return tape.scan(step, 0.0, (p["flows"], z))[1]
        x, found = 0.0, []
        for now in zip(p["flows"], z, strict=True):
            x, exposure = step(x, now)
            found.append(exposure)
        return np.stack(found)

    return exposures


@pytest.mark.parametrize("is_scan", [False, True])
@pytest.mark.parametrize("pillars", [2, 400])
def test_many_outputs_have_the_greeks_of_each_alone(is_scan, pillars):
    weights = np.random.default_rng(0).normal(size=(30, 4, pillars)) / pillars

    def run(function):
        return tape.simulate(
            function,
            {"curve": np.linspace(0.5, 1, pillars), "a": 0.1},
            prepare=lambda p: {"flows": np.sin(weights @ p["curve"]), "decay": np.exp(-p["a"])},
            normals=30,
            paths=60,
            bins=3,
        )

    whole = run(profile(is_scan))
    for date in (0, 17, 29):
        alone = run(lambda p, z, date=date: profile(False)(p, z)[date])
        for name, greek in alone.greeks.items():
            assert_same(whole.greeks[name].mean[date], greek.mean)
            assert_same(whole.greeks[name].stderr[date], greek.stderr, 1e-9)


def test_many_outputs_keep_to_a_users_own_adjoint():
    rounded = tape.checkpoint(lambda x: np.rint(x))
    rounded.adjoint(lambda bar, y, x: bar)

    def path(p, z):
        return tape.scan(lambda s, dz: (s + 0 * dz, s), rounded(p + 0 * z[0]), z)[1]

    run = tape.simulate(path, 0.3, prepare=rounded, normals=40, paths=40)
    assert_allclose(run.greeks.mean, np.ones(40))


@pytest.mark.parametrize("in_setup", [False, True])
def test_a_branch_inside_a_checkpoint_is_checked_on_every_run(in_setup):
    either = tape.checkpoint(lambda a, x: a * x if a > 0 else a * x * x)

    def on_the_path(p, z):
        return p if in_setup else either(p, 3.0 + 0 * z[0])

    setup = (lambda a: either(a, 3.0 + 0 * a)) if in_setup else None
    model = tape.Simulation(lambda p, z: on_the_path(p, z) + 0 * z[0], normals=1, prepare=setup)
    runs = [model.run(a, paths=40) for a in (1.0, -1.0, 2.0)]
    assert_allclose([(x.value.mean, x.greeks.mean) for x in runs], [(3, 3), (-9, 9), (6, 3)])
