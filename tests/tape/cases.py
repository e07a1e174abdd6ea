"""An expression for every supported function, in the variables that `points` draws."""

import ast
import functools

import numpy as np
import scipy.special
import scipy.stats

import tape
import tape.numpy
from tape import cmath, math

from . import script_cases

UNARY = {
    "a": """negative positive absolute fabs square exp exp2 expm1 cbrt sin cos tan arctan sinh cosh
        tanh arcsinh reciprocal sign floor ceil trunc rint radians deg2rad degrees rad2deg real
        conjugate isnan isinf isfinite isposinf isneginf logical_not copy shape ndim size
        iscomplexobj zeros_like ones_like round around nan_to_num diag vander gradient""",
    "p": "sqrt log log2 log10 log1p arcsin arccos arctanh",
    "1 + p": "arccosh",
    "m": """ravel transpose matrix_transpose flip fliplr flipud diag diagonal trace tril triu diff
        sort argsort cumsum cumprod atleast_1d atleast_2d atleast_3d squeeze trapezoid cov corrcoef
        linalg.pinv linalg.norm""",
    "q": "linalg.inv linalg.det linalg.slogdet linalg.eigvalsh",
    "np.stack([q, q @ q])": "linalg.inv linalg.slogdet",
}
BINARY = """add subtract multiply divide maximum minimum fmax fmin logaddexp logaddexp2 arctan2
    hypot less less_equal greater greater_equal equal not_equal floor_divide remainder fmod
    copysign heaviside logical_and logical_or logical_xor isclose allclose array_equal"""
PRODUCTS = "matmul linalg.matmul dot inner outer kron vecdot"
REDUCTIONS = """sum prod mean var std max amax min amin ptp median average argmax argmin any all
    count_nonzero nansum nanmean nanmax nanmin cumsum cumprod sort argsort add.reduce
    multiply.reduce maximum.reduce minimum.reduce add.accumulate multiply.accumulate
    maximum.accumulate minimum.accumulate"""
SPECIAL = {
    "a": "ndtr log_ndtr erf erfc expit log_expit expm1",
    "p": "ndtri logit gamma gammaln psi erfinv erfcinv log1p",
}
OTHERS = """
    s + r; s - r; s * r; s / r; 2 + s; 2 - s; 2 * s; 2 / s; s // r; s % r; -s; abs(s); r ** s
    p ** a; a ** 2; a ** 3; a ** 4; a ** 5; a ** 1; a ** 0; p ** 0.5; a ** -1; a ** -2; p ** 1.5
    2 ** a; np.power(p, [1, 2, 3, 4]); np.float_power(p, s); round(s * 10, 0); a * [s, r, 1, 2]
    (a > 0) + (b > 0); (a > 0) * (b > 0); 1 - (a > 0); np.maximum(a > 0, b > 0)
    np.bitwise_and(a > 0, b > 0); np.bitwise_or(a > 0, b > 0); np.bitwise_xor(a > 0, b > 0)
    np.invert(a > 0); np.astype(3 * a, int); (a > 0).astype(float); a.astype(bool); np.sum(a > 0)
    np.logical_or.reduce(m > 0); np.logical_and.reduce(m > 0); np.cumprod(m > 0, axis=1)
    np.logical_or.accumulate(m > 0); np.logical_and.accumulate(m > 0, axis=1); np.max(m > 0, 0)
    np.where(a > 0, b, m); np.where(a > 0, 1, s); np.where([True, False, True, True], a, 0.0)
    np.where(np.floor(a), a, b); np.select([a > 0, b > 0], [a, b], s)
    np.piecewise(a, [a > 0, a > 0.7], [np.sqrt, 2.0, lambda x: x * x])
    np.clip(a, -0.5, 0.5); np.clip(m, -r, p); np.clip(0.3, None, a); a.clip(min=0); np.round(a, 1)
    np.sum(t, axis=(0, 2), keepdims=True); np.prod(t, (0, 2)); np.max(t, (0, 1)); np.sum(s)
    np.sum(m, 0, where=a > 0); np.max(m, 1, initial=0.4); np.sum(a[:0]); np.prod(a[:0])
    np.min(a, where=b > 0, initial=5); np.var(m, 1, ddof=1); np.average(m, 1, weights=p)
    np.argmax(m, 1, keepdims=True); np.median(m, 0, keepdims=True); np.sum(a > 0, dtype=float)
    np.nansum(np.where(a > 0, np.nan, m), 1); np.nanmax(np.where([True, False] * 2, np.nan, m), 1)
    np.quantile(m, [0, 0.3, 1], axis=1); np.percentile(a, 40); np.cov(a, b, bias=True)
    np.cov(m, rowvar=False); np.cov(a); np.corrcoef(a, b)
    np.cumulative_sum(m, axis=0, include_initial=True); np.cumulative_prod(a, include_initial=True)
    np.add.outer(a, m); np.subtract.outer(a, b); np.multiply.outer(a, [1, 2]); np.divide.outer(a, p)
    np.maximum.outer(a, b); np.minimum.outer(a, b); np.trapezoid(m, np.cumsum(p))
    np.polyval(a, m); np.polyval([1, 2, 3], s); np.polyfit(a, m.T, 2); np.polyfit(p, a, 1)
    np.convolve(a, b[:3]); np.convolve(a[:2], b, "same"); np.convolve(a, [1, 2, 3], "valid")
    np.convolve(a, b, "same"); np.gradient(m, np.cumsum(p), axis=1); np.gradient(m, r, axis=0)
    a[1]; a[-1]; m[1:, ::-2]; m[..., None, 1]; a[[0, 0, 3]]; m[[0, 2], [1, 1]]; t[[1, 0], :, [0, 0]]
    m[np.array([True, False, True])]; a[np.argmax(b)]; m[:, np.argsort(a)]; m[np.argmin(m[:, 0])]
    t[np.argmax(a[:2]), ..., np.argsort(b)[:2]]; a[np.argsort(b) - 4]; sum(m); a[()]
    put(a, 1, s); put(m, (slice(1, None), 0), a[:2]); put(a, [0, 0, 2], b[:3]); put(m, m > 0, s)
    put(a, np.argmax(b), s); put(m, (0, np.argsort(b)[:2]), a[:2]); put(m, ..., a)
    changed(np.fill_diagonal, q, s); changed(np.add.at, a, [0, 0, 2], b[:3])
    changed(np.add.at, m, (1, np.argsort(b) // 2), a); changed(lambda x: np.exp(x, out=x), a)
    np.take(m, [5, 0]); np.take(m, np.argsort(a), axis=1); np.take_along_axis(m, np.argsort(m), 1)
    np.asarray([1.0, 2, 4, 8], like=a)[np.argsort(a)]; np.full((2, 4), a, like=a); np.eye(2, like=a)
    np.sort(np.partition(a, 2)[:2]); np.partition(m, 1, axis=0)[1]; np.argpartition(a, 2)[2]
    np.searchsorted(np.sort(a), m); np.searchsorted([-1, 0, 1], s, side="right")
    np.digitize(a, [-1, 0, 1]); np.digitize(a, [1, 0, -1], right=True)
    np.interp(m, np.cumsum(p) - 1, b); np.interp(s, [-2, 0, 2], [1, 5, 2]); np.interp(a, [0], [s])
    np.interp([-3, 0.5, 9], [0, 1, 2, 3], a, left=s, right=r)
    np.reshape(t, (4, -1)); m.reshape(2, 6, order="F"); m.T.ravel(); m.flatten(); np.reshape(s, 1)
    np.transpose(t, (1, 2, 0)); np.swapaxes(t, 0, 2); np.moveaxis(t, 0, -1); np.expand_dims(m, 1)
    np.broadcast_to(a, (2, 4)); np.broadcast_arrays(a, m); np.meshgrid(a, [1.0, 2])
    np.stack([a, b, [1, 2, 3, 4]], axis=1); np.stack([s, r, 1]); np.concatenate([m, [a]])
    np.concatenate([[0], a]); np.hstack([s, a]); np.vstack([a, m]); np.column_stack([a, m.T])
    np.dstack([a, b]); np.block([[m, q], [a, p[:3]]]); np.append(m, s); np.insert(a, 1, s)
    np.insert(m, 0, 1.0, axis=1); np.delete(m, 1, axis=0); np.split(m, 2, 1); np.array_split(a, 3)
    np.roll(m, 1, axis=1); np.tile(a, (2, 2)); np.repeat(m, [1, 0, 2], axis=0); np.pad(m, 1)
    np.pad(a, (2, 1), "edge"); np.diff(m, 2, prepend=s); np.diag(a, -1); np.diagonal(t, 1, 2, 1)
    np.diagonal(m, -1); np.tril(t, 1); np.triu(a); np.linspace(s, a, 3); np.full_like(a, s)
    put(np.empty_like(a), ..., b); np.apply_along_axis(lambda x: np.outer(x, x), 1, t)
    a @ b; m @ a; q[0] @ m; q @ m; t @ a; q[0] @ t; q @ t; np.ones((2, 4)) @ a; np.vdot(m, m.T)
    np.dot(s, a); np.dot(q, t); np.tensordot(t, m); np.tensordot(t, q, ([1], [0])); np.kron(q, m)
    np.einsum("ij,j->i", m, a); np.einsum("ii", q); np.einsum("...ij,kj,ik->...", t, m, q)
    np.einsum("ii->i", q); np.einsum("i,j", a, b); np.einsum("ij,ij->j", m, a[None])
    np.linalg.multi_dot([q, m, a]); np.linalg.matrix_power(q, 5); np.linalg.matrix_power(q, -1)
    np.linalg.matrix_power(q, 0); np.linalg.solve(q, m); np.linalg.solve(q, a[:3])
    np.linalg.solve(q, t); np.linalg.pinv(m.T); np.linalg.pinv(np.outer(a, b[:3]), 1e-10)
    np.linalg.eigh(q)[1] ** 2; np.linalg.eigh(q, "U").eigenvalues; np.linalg.cholesky(q @ q.T)
    np.zeros_like(a, np.result_type(a, 1))
    np.linalg.norm(a, 1); np.linalg.norm(m, np.inf, 1); np.linalg.norm(m, 3, 0, keepdims=True)
    scipy.special.xlogy(a, p); scipy.special.stdtr(4, a); scipy.special.stdtrit(5.5, p)
    tape.matvec(m, a); tape.norm_cdf(a); tape.norm_ppf(p); tape.cholesky(q @ q.T)
    tape.t_cdf(a, 3); tape.t_ppf(p, 3); tape.chi2_ppf(p, 3); tape.smooth_step(a, r)
    tape.matrix_function(q + q.T, np.sqrt); tape.matrix_function(q @ q.T, lambda w, r=r: w**r)
    tape.inverse_marginal(p, scipy.stats.lognorm(r, s, p))
"""
# Python looks at these, which a simulation refuses.
BRANCHING = ["a * a if s > 0 else -a", "max(s, r)", "sorted(a)[1]", "a[a > 0]", "a[: np.argmax(b)]"]
BRANCHING += ["np.unique(m)", "tnp.arange(s, s + 1.1 * r, r / 4)", "s * math.floor(3 * r)"]
BRANCHING += ["split(np.real_if_close(a + 0j), np.real_if_close(a + 1j), np.real_if_close(a))"]
BRANCHING += ["split(tnp.roots([1, r, -2 - r]), tnp.roots([0, 1, 0, 1 + r, s]), np.emath.sqrt(a))"]

CASES = [
    *BRANCHING,
    *script_cases.CASES,
    *(f"np.{name}({x})" for x, names in UNARY.items() for name in names.split()),
    *(f"scipy.special.{name}({x})" for x, names in SPECIAL.items() for name in names.split()),
    *(f"np.{name}({x})" for name in BINARY.split() for x in ("m, b", "0.3, s")),
    *(f"np.{name}(m, a)" for name in PRODUCTS.split()),
    *(f"np.{name}({x})" for name in REDUCTIONS.split() for x in ("a", "t, axis=1")),
    *(case.strip() for line in OTHERS.strip().splitlines() for case in line.split(";")),
]
if not hasattr(np, "cumulative_sum"):
    CASES = [case for case in CASES if "cumulative" not in case]


def points(seed):
    return {name: x.copy() if np.ndim(x) else x for name, x in _drawn(seed).items()}


@functools.cache
def _drawn(seed):
    random = np.random.default_rng(seed)

    def signed(*shape):
        return random.uniform(0.15, 1.2, shape) * random.choice([-1, 1], shape)

    return {
        "s": float(signed()),
        "r": random.uniform(0.5, 1.5),
        "a": signed(4),
        "b": signed(4),
        "p": random.uniform(0.15, 0.8, 4),
        "m": signed(3, 4),
        "q": 0.3 * signed(3, 3) + np.diag([1, 1.5, 2]),
        "t": signed(2, 3, 4),
    }


def changed(change, x, *args):
    x = x.copy()
    change(x, *args)
    return x


def put(x, key, value):
    return changed(lambda x: x.__setitem__(key, value), x)


def function_of(case):
    """The case as a function, and a function from a seed to its arguments."""
    used = {node.id for node in ast.walk(ast.parse(case)) if isinstance(node, ast.Name)}
    names = [name for name in points(0) if name in used]
    scope = {"np": np, "scipy": scipy, "tape": tape, "put": put, "changed": changed}
    scope |= {"tnp": tape.numpy, "math": math, "cmath": cmath, **script_cases.HELPERS}
    f = eval(f"lambda {', '.join(names)}: {case}", scope)
    return f, lambda seed: [points(seed)[name] for name in names]
