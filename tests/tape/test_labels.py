"""pandas operands mean on a tape what they mean in pandas, or are refused."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import special

import tape

from . import checker

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
NAMES = ["A", "B", "C"]
DATA = {
    "s": pd.Series([1.0, 2.5, -0.5], NAMES),
    "w": pd.Series([0.2, 0.5, 0.3], NAMES),
    "turned": pd.Series([0.3, 0.5, 0.2], NAMES[::-1]),
    "gappy": pd.Series([1.0, np.nan, 3.0], NAMES),
    "ranked": pd.Series([4.0, 5.0, 7.0], [2, 0, 1]),
    "plain": pd.Series([4.0, 5.0, 7.0]),
    "df": pd.DataFrame([[1.0, 2, 4], [3, 1, np.nan], [0, 5, 2]], [7, 8, 9], NAMES),
    "cov": pd.DataFrame([[2.0, 1, 0], [1, 3, 1], [0, 1, 4]], NAMES, NAMES),
    "grid": pd.DataFrame([[1.0, 2, 3], [4, 5, 7]]),
    "times": pd.Index([1.0, 2.0, 4.0]),
}


def function_of(text):
    """A function of a number `a`, and of the vector `v` made from it. It returns its last part."""

    def f(a):
        names = {"np": np, "pd": pd, "special": special, "tape": tape, **DATA}
        names |= {"a": a, "v": a ** np.arange(1.0, 4.0)}
        *statements, last = text.split(" ;; ")
        exec("\n".join(statements), names)
        result = eval(last, names)
        return result if isinstance(result, tape.Active) else np.asarray(result, dtype=float)

    return f


HONOURED = """
    (a * s * w).sum(); (s * a).std(); (s / a).var(ddof=0); np.std(a * s); np.var(a * s, ddof=1)
    (v * s).std(); (s - v).std(); np.exp(-a * s).std(); special.ndtr(a * s).std(); (-(a * s)).std()
    np.maximum(s, a).std(); np.multiply(s, v).var(); (w**a).std(); abs(a * s).std(); s.mul(a).std()
    (a * gappy).sum(); np.sum(a * gappy); (a * gappy).mean(); (a * gappy).std(); (a * gappy).prod()
    (a * gappy).max(); np.min(a * gappy); np.argmax(a * gappy) * a; (a * gappy).cumsum()["C"]
    np.cumprod(a * gappy)["C"]; (a * df).sum(); (a * df).mean(axis=1); (a * df).std().std()
    np.sum(a * cov); np.max(a * df, axis=1); (a * cov).cumsum(); np.cumsum(a * cov)
    (a * df).T.sum(); (a * df > 5).any() * a; ((a * cov) @ cov).sum(); (a * s).take([2, 0]).std()
    (cov * (a * s)).sum(); ((a * s) * cov).var(); (a * df > 2.2).sum() * a
    (a * s) @ cov @ w; ((a * cov) @ w).std(); (v @ cov).std(); (a * s).dot(w)
    (a * ranked)[0]; (a * ranked)[[0, 1]]; (a * plain)[1]; (a * s)["B"]; (a * s)[1:].std()
    (a * s)[s > 0].std(); (a * s)[a * s > 0].sum(); (a * grid)[0]; (a * cov)["A"].std(); (a * cov).B
    (a * ranked).iloc[0]; (a * cov).loc["A", "B"]; (a * cov).iloc[1:].sum(); sum(a * s)
    sum((a * cov)[name] for name in a * cov); a * ("A" in a * s); (a * plain)[np.argmax(v)]
    (a * s).values.std(); ((a * s).to_numpy() * turned).std(); (a * s).copy().std(); len(a * s) * a
    np.clip(a * s, 0, 2).std(); np.clip(s, 0, a).std(); (a * s).clip(lower=0).std()
    np.where(s > 0, a * s, turned).std(); np.interp(a, times, s); np.dot(a * s, turned)
    np.concatenate([a * s, turned]).std(); np.sort(a * s).std(); np.diff(a * ranked)[0]
    np.linalg.solve(a * cov, turned); np.outer(a * s, turned); np.exp(-a * times)[0]
    (a * s)[: np.argmax(v)].std(); (a * s > 0).astype(float).std() * a
    (a * times * s).std(); tape.smooth_step(a * s, 9.0).std(); tape.norm_cdf(a * s).std()
    x = a * s ;; x["A"] = a * a ;; x.std(); x = a * ranked ;; x[0] = 0 ;; x
    x = y = a * s ;; x *= w ;; y.std(); x = a * s ;; y = x.iloc[:2] ;; x.iloc[0] = 0 ;; y
    v += s ;; v.std(); x = a * s ;; x[x < 0] = 0 ;; x; (a * s.astype("Float64")).std()
    x = a * cov ;; x["A"] = a * w ;; x.sum(); s.apply(lambda entry: entry * a).sum()
"""
REFUSED = """
    a * s * turned; turned + a * s; (a * s) * (a * turned); np.maximum(a * s, turned)
    (a * s) @ turned; (a * cov) @ turned; a * cov * turned; a * cov * df
    x = a * s ;; x += turned ;; x; x = a * s ;; x[0] = 1 ;; x
    (a * s)[1:] - (a * s)[:-1]; np.exp(a * s) * turned; (a * cov).sum() * turned
    np.flip(a * s) * s; x = s.copy() ;; x += a ;; x; (a * cov).take([0, 1]); a * pd.Index(gappy)
    np.clip(a * s, turned, 9); np.clip(a * s, gappy, 9); x = a * s ;; x[:] = turned ;; x
    (a * cov)[a * cov > 1]; (a * s).rolling(2).sum(); a * gappy.astype("Float64")
    pd.Series(v); cov @ v; s.where(s > 0, a).mean(); cov.mul(v, axis=0).mean()
"""


def cases(text):
    lines = text.replace(" ;; ", "\0").strip().split("\n")
    return [case.strip().replace("\0", " ;; ") for line in lines for case in line.split(";")]


@pytest.mark.parametrize("text", cases(HONOURED))
def test_pandas_meaning_is_kept(text):
    f = function_of(text)
    value, slope = tape.jvp(f, (1.3,), (1.0,))
    checker.assert_same(value, f(1.3))
    checker.assert_same(slope, (f(1.3 + 1e-5) - f(1.3 - 1e-5)) / 2e-5, 1e-7)
    compiled = tape.compile(f)
    checker.assert_same([compiled(1.3), compiled(0.7)], [f(1.3), f(0.7)])


@pytest.mark.parametrize("text", cases(REFUSED))
def test_the_rest_is_refused_with_the_fix(text):
    with pytest.raises(tape.TapeError, match=r"to_numpy|np.asarray\(it"):
        tape.vjp(function_of(text), 1.3)


def test_a_series_as_an_input_keeps_its_labels():
    s = DATA["s"]
    value, slopes = tape.value_and_grad(lambda x: x.var() + x["B"])(s)
    checker.assert_same([value, slopes], [s.var() + 2.5, (s - s.mean()).to_numpy() + [0, 1, 0]])
    with pytest.raises(tape.TapeError, match="reindex_like"):
        tape.grad(lambda x: (x * DATA["turned"]).sum())(s)


def test_what_pandas_has_no_meaning_for_works_by_position():
    def f(x, m):
        return x[0] * x[-1] + m[0, 1] * m[2][2] + (x[:, None] * m).sum(keepdims=True).reshape(-1)[0]

    args = DATA["s"], DATA["cov"]
    found = tape.value_and_grad(f, (0, 1))(*args)
    checker.assert_same(found, tape.value_and_grad(f, (0, 1))(*map(np.asarray, args)))
    with pytest.raises(KeyError):  # here x[1] is a label, so x[0] must not be a position
        tape.grad(lambda x: x[0])(pd.Series([1.0, 2.0], [1, 2]))


def test_a_payoff_may_use_a_series():
    def payoff(a, z):
        return (a * z * DATA["gappy"]).std()

    run = tape.simulate(payoff, 2.0, normals=3, paths=4, bins=2)
    expected = np.mean([payoff(2.0, run.path(path)["z"].value) for path in range(4)])
    checker.assert_same([run.value.mean, run.greeks.mean], [expected, expected / 2])


class Dimensioned:
    """Like xarray's arrays, it would broadcast by the names of its axes."""

    dims = ("time",)

    def __array__(self, dtype=None, copy=None):
        return np.ones(2)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize(
    "make", [Dimensioned, lambda: np.ma.array([1.0, 2], mask=[0, 1]), lambda: np.matrix([1.0, 2])]
)
def test_other_arrays_with_rules_of_their_own_are_refused(make):
    for f in (lambda a: a * make(), lambda a: make() * a, lambda a: np.add(make(), a)):
        with pytest.raises(tape.TapeError):
            tape.vjp(f, 1.0)
    with pytest.raises(tape.TapeError, match="ndarray|np.asarray"):
        tape.grad(np.sum)(make())


def test_pandas_is_not_imported():
    script = "import sys, tape; tape.check_grad(abs, 1.0); sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
