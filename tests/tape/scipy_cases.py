"""An expression for every function of `tape.scipy`, in the variables that `cases.points` draws.

Each is evaluated with `sp` standing for SciPy itself, and again for `tape.scipy`.
"""

import numpy as np

from .cases import points

SPECIAL = """
    gammainc(r, p), gammaincc(2 * r, 3 * p)
    gammaincinv(r, p), gammainccinv(2 * r, p)
    betainc(r, 2 * r + s * s, p[0]), betaincc(r, 2.0, p)
    betaincinv(r, 2.0, p), betainccinv(3.0, r, p[0])
    stdtr(3 * r, a), stdtrit(4 * r, p)
    chndtr(3 * p, 2 * r, s * s), chndtrix(p[0], 3.0, r)
    iv(s, p), ive(r, 9 * p)
    kv(s, 1 + p), kve(r, 2 + p)
    i0(a), i1(a), i0e(a), i1e(a), k0(p), k1(p), k0e(p), k1e(p)
    beta(r, p), betaln(r, p), erfcx(a), exp1(p), expi(p), xlog1py(a, p), polygamma(1, 1 + p)
    logsumexp(m, axis=1), logsumexp(a, b=p), logsumexp([s, r]), logsumexp(m, 0, b, True, True)
    softmax(m, axis=0), log_softmax(a), eval_laguerre([0, 1, 3, 2], a), eval_legendre(2, a)
    eval_hermite(3, s), eval_hermitenorm(3, s), eval_chebyt(3, s)
"""
# Each law with its parameters, and points on both sides of its support.
LAWS = {
    "norm(s, r)": "a",
    "t(5, s, r)": "a",
    "logistic(s, r)": "a",
    "laplace(s, r)": "a",
    "cauchy(s, r)": "a",
    "lognorm(r, scale=1.5)": "a",
    "uniform(-1, r)": "a",
    "gamma(2.5, scale=r)": "a",
    "chi2(3 * r)": "a",
    "invgamma(3.0, scale=r)": "a",
    "beta(2, 3, scale=r)": "a",
    "ncx2(3.0, r)": "a",
    "expon(scale=r)": "a",
    "weibull_min(1 + r)": "a",
    "rayleigh(scale=r)": "a",
    "pareto(2 + r)": "1 + a",
    "lomax(2 + r)": "a",
    "genpareto(s / 4)": "a",
    "gumbel_l(s, r)": "a",
    "gumbel_r(s, r)": "a",
    "genextreme(s / 4)": "a",
    "truncnorm(-r, 1 + r)": "a",
}
STATS = """
    norm.cdf(s), norm.cdf(a, 0.0, 1.0), norm.pdf(x=a, scale=r), norm.logcdf(a), norm.logsf(a)
    norm.interval(p, s, r), norm(s, r).median(), norm.rvs(s, r, 3, random_state=7), t.logsf(a, 4)
    gamma.mean(r, scale=p), beta(r, 2).var(), lognorm(p[0]).std(), t.std(3 + r), ncx2.var(r, p)
    invgauss.pdf(a, r), invgauss.cdf(a, r), invgauss.sf(p, r), norminvgauss.pdf(a, 2 + r, s)
    ncx2.sf(p, 2.0, r), skewnorm.pdf(a, s), skewnorm.cdf(a, s), skewnorm.sf(a, s)
    poisson.pmf([-1, 0, 2, 2.5], r), poisson(r).cdf([-1, 0, 2.5]), poisson.logsf(1, p)
    binom.pmf(np.arange(-1, 5), 3, p[0]), binom.cdf([0, 2, 3], 3, p[0]), binom(5, p).sf(2)
    multivariate_normal.cdf(m[:, :2], cov=[[1, s / 2], [s / 2, r]])
    multivariate_normal(a[:2], [[2, 1], [1, 1]]).cdf([s, 2], lower_limit=[-2, -r])
    multivariate_normal.pdf(m.T, a[:3], q @ q.T), multivariate_normal(s, r).logpdf(a)
    multivariate_normal.rvs(a[:3], q @ q.T, 2, 7), gmean(p), sem(m, None), skew(m, 1, False)
    skew(a), kurtosis(a), kurtosis(m, 1, False, False), zscore(m, 1, 1), norm.fit(m)[1]
    (*linregress(a, b), linregress(a, b).intercept_stderr, *pearsonr(a, p), *lognorm(r).stats())
"""
VARIABLES = (
    "Normal(mu=s, sigma=r).icdf(p), (2 * Normal() + s).ccdf(a), Uniform(a=-2, b=2 + r).cdf(a)"
)
LINALG = """
    solve(q, m), solve(q @ q.T, a[:3], assume_a="pos"), solve(q, a[:3], transposed=True)
    inv(q), det(q), pinv(m), norm(a), toeplitz(a, b), block_diag(q, s)
    solve_triangular(q, m), solve_triangular(q, a[:3], "T", True, True)
    cholesky(q), cholesky(q, lower=True), cho_solve(cho_factor(q), m)
    solveh_banded(np.stack([a, 3 + p]), b), solveh_banded(np.stack([4 + p, a, b]), p, lower=True)
    expm(q * s), expm(np.stack([q, -q]))
    sqrtm(q), logm(q)
    eigh(q)[0], eigh(q)[1] ** 2, eigvalsh(q, lower=False)
    lstsq(m.T, a), svdvals(m), svd(m, False)[2] ** 2
"""
# Python looks at the pivots, which a simulation refuses on the path.
PIVOTING = """
    lu(q[::-1]), lu_factor(q[[1, 2, 0]])
    lu_solve(lu_factor(q[[1, 2, 0]]), m), lu_solve([x.copy() for x in lu_factor(q[::-1])], m, 1)
"""
INTERPOLATE = """
    CubicSpline(x, a)(2 * p), CubicSpline(x[:3], a[:3])(s), CubicSpline(x[:2], a[:2])(s)
    CubicSpline(x, m, axis=1, bc_type=((1, b[:3]), "natural"))(p, 1)
    CubicSpline(x, np.append(a[:3], a[0]), bc_type="periodic")(5 * b)
    CubicSpline(x, a, bc_type="clamped").integrate(s, r), CubicSpline(X, X**3).derivative()(a)
    PchipInterpolator(x, a)(3 * p), pchip_interpolate(X, np.cumsum(p), b)
    CubicHermiteSpline(x, a, b).antiderivative()(p), PPoly(m[:, :3], x)(b)
    interp1d(x[::-1], m, fill_value="extrapolate")(2 * b), interp1d(X, a, "cubic")(p)
    interp1d(x, a, "quadratic", bounds_error=False, fill_value=(s, r))(3 * b)
    [interp1d(X, a, kind)(3 * p) for kind in ("previous", "next", "nearest", "zero")]
    splev(p, splrep(x, a), der=1), splint(s, r, splrep(X, a, k=2)), splev(a, splrep(X, X**2), ext=3)
    make_interp_spline(x, a, bc_type="natural")(b), BSpline(np.arange(-3.0, 4), a, 2)(b)
    UnivariateSpline(x, a, s=0, ext=1)(b), InterpolatedUnivariateSpline(X, a, k=2).integral(s, r)
    RegularGridInterpolator((x[:3], -x), m, bounds_error=False, fill_value=None)((p, b))
    interpn((X[:3], X), m, [[p[0], r]]), interpn((X[:3], X), m, (p, 2 * p), "nearest")
    RectBivariateSpline(x[:3], x, m, kx=2).ev(p, 3 * b)
    RectBivariateSpline(X, X, np.outer(X, X**2))(np.sort(p), r, dy=1)
"""
OPTIMIZE = """
    brentq(lambda y: y**3 + r * y - s, -3, 3 + r)
    newton(lambda y, k: np.sinh(y) - k * a, np.zeros(4), args=(r,), tol=1e-13)
    fsolve(lambda y: [y[0] + r * y[1] ** 3 - s, y[1] - np.sin(y[0]) / 9], b[:2], xtol=1e-12)
"""
INTEGRATE = """
    quad(lambda y, k: np.exp(-r * y * y) * np.cos(k * y), s, np.inf, args=(p[0],), epsabs=1e-13)[0]
    quad_vec(lambda y: np.sin(p[:2] * y), r, -1)[0]
    trapezoid(m, x), cumulative_trapezoid(m, dx=r, axis=0, initial=0), simpson(m, x=x)
    simpson(a[:3]), fixed_quad(lambda y: np.exp(s * y), 0, r)[0]
"""
FFT = "np.abs(fft(a)), ifft([s, 1j, r], 4).imag, irfft(rfft(m, axis=0), axis=0), fftshift(a)"
SIGNAL = 'convolve(a[:2], b, "same"), convolve(a, p, method="fft"), fftconvolve(a, p[:2], "valid")'
SIGNAL += ", lfilter(a[:2], [r, s, 0.2], m)"
SPARSE = """
    linalg.spsolve((A := diags([s, 4 + p, b[:3]], [-1, 0, 1], (4, 4), "csc")), a), A * m.T, a @ A
    linalg.splu(csc_matrix(q) * s + 9 * identity(3)).solve(m, "T"), (eye(4) / r - eye(4, k=1)) @ a
    (kron(spdiags(m, [0, 1, -2], 4, 4), eye(2)).T @ vstack([diags(a), eye(4)])).toarray()
    coo_matrix((a, ([0, 1, 1, 2], [1, 0, 2, 2]))).tocsr()[1:].dot(b[:3]), csr_array(q).diagonal(1)
"""


def _lines(module, text):
    return [(module, line.strip()) for line in text.strip().splitlines()]


def _of_a_law(law, point):
    methods = [f"law.{name}({point})" for name in ("pdf", "cdf", "sf")]
    return f"(law := {law}).ppf(p), law.isf(p[0]), law.logpdf(law.median()), {', '.join(methods)}"


BRANCHING = _lines("linalg", PIVOTING)
CASES = [
    *_lines("special", SPECIAL),
    *(("stats", _of_a_law(*pair)) for pair in LAWS.items()),
    *_lines("stats", STATS),
    ("stats", VARIABLES),
    *_lines("linalg", LINALG),
    *BRANCHING,
    *_lines("interpolate", INTERPOLATE),
    *_lines("optimize", OPTIMIZE),
    *_lines("integrate", INTEGRATE),
    ("fft", FFT),
    ("fftpack", "ifft(fft(a) * b).real"),
    ("signal", SIGNAL),
    *_lines("sparse", SPARSE),
]


class _Names(dict):
    def __init__(self, module):
        super().__init__(np=np, X=np.array([-0.5, 0.4, 1.5, 3.0]))
        self.module = module

    def __missing__(self, name):
        return getattr(self.module, name)


def function_of(case, sp):
    """The case as a function, and a function from a seed to its arguments. `x` holds knots."""

    def drawn(seed):
        found = points(seed)
        return found | {"x": np.array([-0.5, 0.4, 1.5, 3.0]) + 0.1 * found.pop("t")[0, 0]}

    module, text = case
    code = compile(text, "case", "eval")
    used = {*code.co_names, *(n for x in code.co_consts for n in getattr(x, "co_names", ()))}
    names = [name for name in drawn(0) if name in used and name != "t"]
    f = eval(f"lambda {', '.join(names)}: ({text})", _Names(getattr(sp, module)))
    return f, lambda seed: [drawn(seed)[name] for name in names]
