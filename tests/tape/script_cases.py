"""More of `cases`: complex numbers, and what `tape.numpy` (here `tnp`) and `tape.math` add.

Those for complex numbers come in groups, since a case costs far more than a function in it.
"""

import numpy as np

import tape.numpy as tnp


def split(*values):
    """The real and imaginary parts of everything, in one real vector."""
    flat = np.concatenate([np.ravel(each) for each in values])
    return np.concatenate([np.real(flat), np.imag(flat)])


def filled(array, *assignments):
    for key, value in assignments:
        array[key] = value
    return array


def through_views(grid, a, s):
    row, column, flat = grid[1], grid.T[2], grid.reshape(-1)
    row += a
    column *= s
    flat[::5] -= s * s
    return grid, row, column


def through_parts(s, a):
    z = tnp.ones(4, dtype=complex)
    real, tail = z.real, z[1:]
    z[0] = s * 1j
    real *= a
    tail /= a[1:] + 2j
    z.imag = z.imag * s
    return split(z, real)


def flat_set(array, value):
    array.flat[::5] = value * array.flat[1]


def number_or_array(x):
    x = tnp.array(x)
    same, before, twin = x, x[()], x.copy()
    same *= x
    x[x > 0.5] = 0.5
    twin[...] += 1
    return x, before, twin, x[None]


def unsigned_svd(matrix):
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    return left**2, values, right**2, left @ right


def draws(source, centre, width, q):
    return (
        source.normal(centre, width),
        source.lognormal(centre, sigma=width, size=(2, 4)),
        source.uniform(centre, centre + width),
        source.exponential(width, 4),
        source.gamma(2.5, width, 4),
        source.choice(q[0], 5, p=[0.2, 0.3, 0.5]),
        source.permutation(q),
        source.multivariate_normal(q[0], q @ q.T, 2),
    )


def fits(family, prefix, x, y):
    coefficients = getattr(family, f"{prefix}fit")(x, y, 2)
    values = getattr(family, f"{prefix}val")(x + 1, coefficients)
    return coefficients, values, getattr(family, f"{prefix}vander")(x, 3)


def series(kind, x, y):
    fitted = kind.fit(x, y, 2)
    return fitted(x / 2), fitted.coef, kind([1, 2, 3], domain=[0, 3])(y), kind([x[0], 1])(2.0)


_HELPERS = (series, split, filled, through_views, through_parts, unsigned_svd, draws, fits)
_HELPERS += (flat_set, number_or_array)
HELPERS = {each.__name__: each for each in _HELPERS}
# Z, W and M stand for complex arrays, which reach all four quadrants.
COMPLEX = """
    np.add(Z, s), np.subtract(1j, Z), np.multiply(Z, W), np.negative(Z), np.positive(Z), s * 2j
    np.divide(Z, W), 1 / Z, Z / s, s / (2 + 1j), np.reciprocal(W), np.square(Z), np.conjugate(Z)
    np.exp(Z), np.expm1(Z), np.exp2(Z), np.log(Z), np.log1p(Z), np.log2(Z), np.log10(Z)
    np.sqrt(Z), Z ** 0.5, np.sqrt(-p + 0j), np.sqrt(np.conjugate(-p + 0j)), np.log(-p + 0j)
    np.power(Z, W), Z ** 3, Z ** -2, Z ** 0, np.float_power(Z, s), r ** Z, (0 * Z) ** r
    np.sin(Z), np.cos(Z), np.tan(Z), np.sinh(Z), np.cosh(Z), np.tanh(Z), np.tanh(900 * Z.real + 1j)
    np.arcsin(Z), np.arccos(Z), np.arctan(Z)
    np.arcsinh(Z), np.arccosh(Z), np.arctanh(Z)
    np.absolute(Z), np.angle(Z), np.angle(a, deg=True), np.imag(a), np.nan_to_num(Z), np.copy(Z)
    np.isnan(Z), np.isinf(Z), np.isfinite(Z), np.iscomplex(Z), np.isreal(Z), np.equal(Z, a)
    np.not_equal(Z, W), np.isclose(Z, W), np.allclose(Z, W), np.iscomplexobj(Z), np.isrealobj(Z)
    np.iscomplex(a), np.isreal(a), np.isrealobj(a), np.shape(Z), np.ndim(Z), np.size(Z), Z[0]
    np.round(Z, 1), np.around(Z), np.zeros_like(Z), np.ones_like(Z), np.full_like(Z, s * 1j)
    filled(np.empty_like(Z), (..., W)), a.astype(complex), np.zeros_like(a, complex)
    np.sum(M, 0), np.mean(M), np.cumsum(Z), np.diff(Z), np.trapezoid(Z, p), np.add.reduce(Z)
    np.prod(M, 1), np.cumprod(Z), np.polyval(a, Z), np.trace(M), np.interp(s, [-2, 0, 1, 2], Z)
    np.where(a > 0, Z, s), Z[np.argmax(b)], M[1:, ::-2], np.take(Z, [2, 0]), np.reshape(M, -1)
    np.transpose(M), np.swapaxes(M, 0, 1), np.moveaxis(M, 0, 1), np.squeeze(np.expand_dims(Z, 0))
    np.atleast_1d(Z), np.atleast_2d(Z), np.broadcast_to(Z, (2, 4)), np.flip(Z), np.roll(Z, 1)
    np.fliplr(M), np.flipud(M), np.tile(Z, 2), np.repeat(Z, 2), np.delete(Z, 1), np.diag(Z)
    np.diagonal(M), *np.split(Z, 2), *np.array_split(Z, 3), np.pad(Z, 1), np.insert(Z, 1, s)
    np.stack([Z, a]), np.concatenate([a, [1j]]), np.hstack([Z, s]), np.vstack([Z, M])
    np.column_stack([a, Z]), np.append(Z, 1j), np.ravel(M), tnp.array([[s, 1j], [Z[0], 2]])
    np.matmul(M, Z), np.dot(m, Z), np.outer(Z, a), np.inner(Z, W), np.vdot(Z, W), np.kron(Z, [1, 2])
    np.tensordot(M, Z, 1), np.convolve(Z, [1, 2]), np.multiply.outer(Z, W), np.einsum("ij,j", M, Z)
    np.linalg.solve(q + 1j * q.T, Z[:3]), np.linalg.inv(q + 0.5j)
    np.fft.fft(Z), np.fft.fft(m, 5, 0), np.fft.ifft(M, 3, norm="ortho"), np.fft.rfft(m, axis=0)
    np.fft.irfft(Z), np.fft.irfft(M, 5, 0, "forward"), np.fft.fftshift(M), np.fft.ifftshift(M, 0)
    np.fft.fft2(M), np.fft.ifft2(M), np.fft.fftn(t * 1j, (2, 3), (0, 2)), np.fft.ifftn(M)
    np.emath.sqrt(Z), np.emath.log(Z), math.complex(s, r), math.complex(Z[0])
    cmath.exp(Z[0]), cmath.sqrt(-r), cmath.log(s), cmath.log(r, 2j), cmath.log10(s), cmath.phase(s)
    *cmath.polar(Z[0]), cmath.rect(r, s), cmath.sin(s), cmath.tanh(Z[1]), cmath.acos(s + 0.5j)
"""
OTHERS = """
    through_parts(s, a); through_views(tnp.ones((3, 4)), a, s); tnp.array([[s, 1], (r, a[0])])
    through_views(tnp.arange(12.0).reshape(4, 3).T * 2, a, s); tnp.max([s, r, 0]); tnp.exp([s, r])
    filled(tnp.empty(3), (0, s), (slice(1, None), [r, 2])); filled(tnp.eye(4), (np.argmax(b), a))
    filled(tnp.linspace(0, 1, 4), (a > 0, s)); filled(tnp.zeros(5, bool), (slice(4), a > 0))
    tnp.arange(12.0).reshape(4, 3)[np.argmax(b)] * s; tnp.full((2, 2), s); tnp.full_like([1.0], s)
    tnp.r_[0, a, s, 0:r:3j]; tnp.c_[a, m.T, [1, 2, 3, s]]; tnp.logspace(s, r, 3)
    tnp.geomspace(r, 3, 4); tnp.fromiter((x * x for x in a), float); tnp.poly1d(a).deriv()(b)
    tnp.vectorize(lambda x, y: (x * y, x + s))(m, y=[1, 2, 3, 4]); tnp.ones(4).dot(a)
    tnp.add.reduce([a, b]); tnp.ascontiguousarray([s, r]); tnp.round(30 * a, -1)
    np.linalg.svd(m, compute_uv=False), np.linalg.svdvals(t), np.linalg.cond(q), *unsigned_svd(q)
    unsigned_svd(m); unsigned_svd(t.mT); np.linalg.svd(m.T).U[:, :3] ** 2; np.linalg.lstsq(m.T, a)
    np.linalg.lstsq(m, q); np.linalg.lstsq(np.eye(4, 2), m.T); np.linalg.matrix_rank(m)
    number_or_array(s); tnp.linalg.eig(np.diag([1, 3, 5]) + q / 9); m.view().conj()[1]
    np.gradient(m, np.cumsum(p)[:3], r, edge_order=2)
    np.polyfit(a, b, 2, w=p); np.polyfit(a, m.T, 1, full=True)
    [np.linalg.norm(m, kind) for kind in (1, 2, np.inf, "nuc")]; np.linspace(s, r, 3, retstep=True)
    np.sinc(a), np.sinc(0.02 * s), np.unwrap(9 * m), np.polyder(a, 2), np.resize(a, (2, 3))
    np.correlate(a, b[:2]), np.correlate(a[:2], b, "same"), np.diagflat(a, 1), np.ediff1d(m)
    np.polyint(a, 2), np.hsplit(m, [1]), np.vsplit(m, [1]), np.bincount([2, 0, 2], a[:3], 4)
    [f(np.where(m > m.min(), m, np.nan), 1) for f in (np.nanvar, np.nanstd, np.nanprod)]
    [f(np.where(m > m.min(), m, np.nan), 1) for f in (np.nancumsum, np.nancumprod)]
    np.divide(a, b * (b > 0), out=2 * a, where=b > 0), tnp.ones(2) @ [s, r]
    changed(np.copyto, m, a), changed(np.put, m, [7, 0], s), changed(np.putmask, a, b > 0, p[:2])
    draws(tnp.random.default_rng(1), s, r, q); draws(tnp.random.RandomState(1), a, p, q)
    fits(tnp.polynomial.laguerre, "lag", a, b), fits(tnp.polynomial.polynomial, "poly", a, m.T)
    fits(tnp.polynomial.hermite, "herm", a, b), fits(tnp.polynomial.hermite_e, "herme", a, b)
    fits(tnp.polynomial.chebyshev, "cheb", a, b), fits(tnp.polynomial.legendre, "leg", a, b)
    math.exp(s), math.expm1(s), math.exp2(s), math.cbrt(s), math.fabs(s), math.copysign(r, s)
    math.log(r), math.log(r, 3), math.log2(r), math.log10(r), math.log1p(r), math.sqrt(r)
    math.sin(s), math.cos(s), math.tan(s), math.sinh(s), math.cosh(s), math.tanh(s), math.atan(s)
    math.asin(p[0]), math.acos(p[0]), math.atanh(p[0]), math.acosh(1 + r), math.asinh(s)
    math.erf(s), math.erfc(s), math.gamma(r), math.lgamma(r), math.pow(r, s), math.atan2(s, r)
    math.hypot(s, r), math.hypot(*a), math.fsum(a), math.prod(a), math.fmod(5 * s, r)
    math.dist(a, [1, 2, s, 4]), tnp.float64(s), tnp.ones(2).dot([s, r]), tnp.exp(a, tnp.zeros(4))
    series(tnp.polynomial.Polynomial, a, b); series(tnp.polynomial.Laguerre, a, b)
    tnp.piecewise(tnp.arange(3.0), [[True, False, True]], [lambda x: x * s, 1])
    tnp.apply_along_axis(lambda row: row.sum() * s, 0, tnp.eye(2))
    *np.divmod(5 * a, r), np.extract([1, 0, 1, 1], a), math.float(s), changed(flat_set, m, s)
    math.degrees(s), math.radians(s), math.ldexp(s, 2), math.modf(3 * s), math.remainder(5 * s, r)
"""


def _written_out(line):
    for name, value in {"Z": "(a + 1j * b)", "W": "(b - 1j * p)", "M": "(m + 1j * b)"}.items():
        line = line.replace(name, value)
    return f"split({line.strip()})"


CASES = [
    *map(_written_out, COMPLEX.strip().splitlines()),
    *(f"({case.strip()})" for line in OTHERS.strip().splitlines() for case in line.split(";")),
]
