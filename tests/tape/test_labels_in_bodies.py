"""pandas' labels pass through checkpoints, roots and simulations, and a scan refuses them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import tape

S = pd.Series([1.0, 2.5, 0.5], ["A", "B", "C"])
ONES = np.ones(3)


def with_adjoint(body, adjoint):
    made = tape.checkpoint(body)
    made.adjoint(adjoint)
    return made


def sorted_values(x):
    def adjoint(y_bar, y, x):
        return pd.Series(y_bar, y.index)[x.index]

    return with_adjoint(lambda x: x.sort_values(), adjoint)(x)


# Each is linear in `a`, with this slope.
LINEAR = {
    "argument": (lambda a: tape.checkpoint(lambda x: x.std())(a * S), S.std()),
    "result": (lambda a: tape.checkpoint(lambda x: x * S)(a).std(), S.std()),
    "array's body": (lambda a: tape.checkpoint(lambda x: x[:, None].sum())(a * S), S.sum()),
    "pandas' rule": (lambda a: sorted_values(a * S).iloc[0], 0.5),
    "array's rule": (
        lambda a: with_adjoint(np.sum, lambda bar, y, x: bar + 0 * x[:, None][:, 0])(a * S),
        S.sum(),
    ),
    "root": (lambda a: tape.root(lambda x, s: x - s.std(), 1.0, (a * S,)), S.std()),
    "law": (lambda a: tape.inverse_marginal(0.5, stats.norm(a * S)).std(), S.std(ddof=0)),
    "asarray": (lambda a: np.asarray(a * S, like=a * ONES).std(), S.std(ddof=0)),
    "quantile": (
        lambda a: tape.inverse_marginal(a * S / 4, stats.uniform()).std(),
        S.std(ddof=0) / 4,
    ),
    "xs": (lambda a: tape.scan(lambda total, x: (total + x, None), 0.0, a * S)[0], S.sum()),
}


@pytest.mark.parametrize("name", LINEAR)
def test_labels_keep_their_meaning(name):
    f, slope = LINEAR[name]
    assert_allclose(tape.value_and_grad(f)(0.7), (0.7 * slope, slope))
    compiled = tape.compile(tape.value_and_grad(f))
    compiled(0.7)
    assert_allclose(compiled(0.9), (0.9 * slope, slope))


def test_inputs_keep_their_labels():
    with tape.Tape() as t:
        x = t.input(S)
        spread = x.std()
    assert_allclose(spread.value, S.std())
    assert_allclose(t.gradient(spread, x), (S - S.mean()) / (2 * S.std()))

    kept = tape.Simulation(lambda p, z: p["s"].std() + p["s"]["A"] + 0 * z[0], normals=1)
    for series in S, S[::-1]:
        assert_allclose(kept.run({"s": series}, paths=16, bins=2).value.mean, S.std() + 1)


def test_labels_that_a_replay_changes():
    compiled = tape.compile(lambda a: sorted_values(S * a)["B"])
    assert_allclose([compiled(2.0), compiled(-2.0)], [5, -5])


def test_a_rule_that_means_something_else_for_pandas():
    spread = with_adjoint(lambda x: x.std(), lambda bar, y, x: bar * (x - x.mean()) / (2 * x.std()))
    with pytest.raises(tape.TapeError, match="ddof="):
        tape.grad(lambda a: spread(a * S))(0.7)


@pytest.mark.parametrize(
    "f",
    [
        lambda a: tape.scan(lambda x, _: (2 * x, None), a * S, length=2),
        lambda a: tape.scan(lambda x, _: (x * S, None), a * ONES, length=2),
        lambda a: tape.scan(lambda x, row: (x + row.std(), None), a, pd.DataFrame(np.eye(2))),
        lambda a: tape.scan(lambda x, row: (x + row[0] * row[1], None), a, (S, S[::-1])),
    ],
)
def test_scan_refuses_labels_that_it_would_lose(f):
    with pytest.raises(tape.TapeError, match="to_numpy"):
        tape.vjp(f, 0.7)


def test_a_bare_tape_explains_a_library_s_error():
    with pytest.raises(tape.TapeError, match="tape.scipy.optimize"), tape.Tape() as t:
        optimize.brentq(lambda x: x - 1, 0.0, t.input(2.0))
    series = S.copy()
    with pytest.raises(tape.TapeError, match="s = s \\+ x"), tape.Tape() as t:
        series += t.input(2.0)
