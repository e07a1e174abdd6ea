"""What scripts do with plain numbers: `math`, type tests, counting, printing, complex numbers."""

import cmath as plain_cmath
import math as plain_math
import numbers

import numpy
import pytest
from numpy.testing import assert_allclose

import tape
import tape.numpy as np
from tape import cmath, math

from .checker import assert_same


def test_on_plain_numbers_math_is_the_original():
    for ours, theirs in (math, plain_math), (cmath, plain_cmath):
        assert set(ours.__all__) == {name for name in dir(theirs) if name[0] != "_"}
        assert ours.sqrt(2) == theirs.sqrt(2) and ours.pi == theirs.pi
    assert math.fsum([0.1] * 10) == 1 and type(math.floor(2.5)) is int and math.comb(5, 2) == 10


@pytest.mark.parametrize("f", [math.log, math.sqrt, math.acosh, lambda x: math.pow(x, 0.3)])
def test_a_domain_error_is_raised_on_the_tape_and_on_a_replay(f):
    def guarded(x):
        try:
            return f(x)
        except ValueError:
            return 7 * x

    risk, raising = tape.compile(tape.grad(guarded)), tape.compile(f)
    assert [risk(x) == 7 for x in (-1.0, 2.0, -1.0, 2.0)] == [True, False, True, False]
    assert raising(2.0) == pytest.approx(f(2.0))
    with pytest.raises(ValueError, match="domain|expected"):
        raising(-1.0)


def kinds_of(x):
    kinds = float, int, complex, np.ndarray, np.float64, np.floating, numbers.Real, list
    return [np.isscalar(x), *(isinstance(x, kind) for kind in kinds)]


def test_a_script_sees_the_types_that_it_would_off_the_tape_and_other_code_does_not():
    def values(x):
        return x[0], x, np.ones(2), x[0] * 1j, x * 1j

    expected = list(map(kinds_of, values(numpy.ones(2))))
    with tape.Tape() as t:
        x = t.input([1.0, 1.0])
        assert list(map(kinds_of, values(x))) == expected
        assert np.zeros(1, np.float64).dtype == np.float64 and type(np.float64(1)) is numpy.float64
        assert not eval("isinstance(x, float)", {"x": x[0]})
        assert isinstance(x, tape.Active) and not numpy.isscalar(x[0])


def test_a_count_is_a_python_int_and_a_replay_holds_only_while_it_does():
    def f(x):
        counts = int(3 * x), round(2 * x), math.ceil(x), len(np.arange(0, x, 0.5))
        return sum(sum([x] * count) for count in counts)

    risk = tape.compile(tape.value_and_grad(f))
    for x in (1.1, 1.2, 2.4, 1.1):
        assert_same(risk(x), (f(x), f(x) / x))


def test_printing_shows_the_number():
    with tape.Tape() as t:
        x = t.input(1.256)
        text = "%.2f %d" % (x, x) + f" {x:.1f} {x * 1j:.0f} {round(x, 1):.2f}"  # noqa: UP031
    assert text == "1.26 1 1.3 0+1j 1.30"


@pytest.mark.parametrize("rounding", [round, np.round])
def test_a_rounded_price_warns_that_its_greeks_are_zero(rounding, run):
    with pytest.warns(RuntimeWarning, match="rounded to 2 decimals"):
        assert run(tape.value_and_grad(lambda x: rounding(x * x, 2)))(1.111) == (1.23, 0)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize(
    ("use", "words"),
    [
        (float, "from tape.math import complex, float"),
        (lambda x: complex(x, 1), "from tape.math import complex, float"),
        (plain_math.exp, "from tape import math"),
        (lambda x: plain_cmath.exp(x * 1j), "from tape import cmath"),
        (lambda x: numpy.array([x, x]), "import tape.numpy as np"),
        (lambda x: numpy.vectorize(abs)(x), "import tape.numpy as np"),
        (lambda x: math.nextafter(x, 2), "math.nextafter is not supported"),
        (lambda x: numpy.roots(x * numpy.ones(2)), "np.roots is not supported.*import tape.numpy"),
        (lambda x: np.emath.arccos(x), "np.emath.arccos is not supported"),
        (lambda x: np.random.poisson(x), "np.random.poisson is not supported"),
        (lambda x: np.matrix([[x]]), "in place of np.matrix"),
        (lambda x: np.zeros(x), "whole number"),
        (lambda x: np.maximum(x * 1j, 0), "np.maximum is not supported on complex"),
        (lambda x: np.exp(x * 1j), "cannot be a result"),
        (lambda x: np.vectorize(lambda y: max(y - x, 0))([0, 5]), "otypes"),
    ],
)
def test_what_cannot_work_says_what_does(use, words):
    with pytest.raises(tape.TapeError, match=words):
        tape.grad(use)(1.5)


CUTS = [numpy.sqrt, numpy.log, numpy.angle, numpy.arcsin, numpy.arccos, numpy.arctan]
CUTS += [numpy.arcsinh, numpy.arccosh, numpy.arctanh, lambda z: z**0.3, lambda z: z ** (1 + 1j)]
CUTS += [lambda z: numpy.log(-z / 2), lambda z: numpy.log(1 / z), lambda z: numpy.log(3 * z * z)]


@pytest.mark.parametrize("f", CUTS)
def test_either_side_of_each_branch_cut(f, run):
    axis = [-2.0, -0.5, -0.0, 0.0, 0.5, 2.0]
    a, b = numpy.array([(x, y) for x in axis for y in axis if x or y]).T

    def of_parts(a, b):
        z = np.zeros(len(a), complex)
        z.real[:], z.imag[:] = a, b
        return f(z).real, f(z).imag

    found = run(lambda a, b: tape.vjp(of_parts, a, b)[0])(a, b)
    assert_allclose(found, of_parts(a, b), rtol=1e-13, atol=1e-15)


def test_extreme_complex_numbers_neither_overflow_nor_lose_a_small_part():
    def f(x):
        z = x * numpy.array([1e200 + 1e200j, 1e-200 - 1e-200j, -1e10 + 1e-10j, 800 + 1j])
        return [part for y in (np.sqrt(z), 1 / z, abs(z), np.log(z)) for part in (y.real, y.imag)]

    assert_allclose(tape.vjp(f, 1.0)[0], f(1.0), rtol=1e-14)


def test_a_complex_value_in_a_real_array_warns_as_in_numpy():
    def f(x):
        real = np.zeros(1)
        real[0] = np.exp(1j * x)
        return real[0]

    with pytest.warns(numpy.exceptions.ComplexWarning):
        assert tape.grad(f)(0.5) == pytest.approx(-numpy.sin(0.5))


def test_complex_numbers_cross_scan_and_compile(run):
    def turned(angle):
        return tape.scan(lambda z, _: (z * cmath.exp(1j * angle), z), 1 + 0j, length=3)

    last, path = run(turned)(0.2)
    assert_allclose([*path, last], numpy.exp(0.2j * numpy.arange(4)))
    assert run(tape.grad(lambda x: turned(x)[0].imag))(0.2) == pytest.approx(3 * numpy.cos(0.6))


def test_a_characteristic_function_on_a_path_is_not_taken_for_a_jump():
    def payoff(p, z):
        return (np.sqrt(p["x"] * z[0] + 1j) / (z[1] + p["x"] * 1j)).real

    with numpy.testing.assert_no_warnings():
        tape.simulate(payoff, {"x": 1.0}, normals=2, paths=40)


@pytest.mark.parametrize(
    ("f", "words"),
    [
        (lambda x: np.linalg.svd(np.diag([x, 2.0]))[1][0], "repeated"),
        (lambda x: np.linalg.svd(np.diag([x - 2, 1.0]))[1][1], "repeated"),
        (lambda x: np.linalg.svd([[2, x - 2], [0, 2]])[0][0, 0], "no derivative"),
        (lambda x: np.linalg.svd([[x], [1.0]])[0][0, 1], "full_matrices=False"),
        (lambda x: np.linalg.lstsq([[1, 1], [2, x], [1, 1]], [1, 2, 3])[0][0], "rank"),
    ],
)
def test_a_decomposition_with_no_derivative_is_refused_in_both_modes(f, words):
    with pytest.raises(tape.TapeError, match=words):
        tape.grad(f)(2.0)
    with pytest.raises(tape.TapeError, match=words):
        tape.jvp(f, (2.0,), (1.0,))


def test_a_repeated_root_is_refused():
    with pytest.raises(ArithmeticError, match="repeated root"):
        tape.grad(lambda x: np.roots([1, -2 * x, x * x])[0].real)(0.3)


def test_our_float_and_complex_still_serve_as_types():
    assert type(math.float("1.5")) is float and math.complex(1, 2) == 1 + 2j
    assert np.zeros(1, math.float).dtype == float and np.zeros(1, math.complex).dtype == complex
    assert isinstance(1.5, math.float) and not isinstance(1, math.float)
    assert tape.grad(lambda x: x * isinstance(x, math.float))(2.0) == 1


def test_comparisons_add_and_subtract_as_they_would_off_the_tape_or_not_at_all():
    sign = tape.compile(lambda x: x * ((x > 0) - (x < 0)))
    assert [sign(x) for x in (2.0, -3.0)] == [2, 3]
    count = tape.compile(lambda x: x * ((x > 1) + (x > 2)))
    assert [count(x) for x in (0.5, 1.5)] == [0, 1.5]
    with pytest.raises(tape.TapeError, match="sum of two comparisons"):
        count(3.0)
    assert tape.grad(lambda x: x * (1 * (x > 1) + (x > 2)))(3.0) == 2


@pytest.mark.parametrize(
    "through_text",
    [
        lambda x: float(f"{x:.4f}"),
        lambda x: float("%.4f" % x),  # noqa: UP031
        lambda x: float(str(x)),
        lambda x: float("{:.4f}".format(x)),  # noqa: UP032
    ],
)
def test_a_number_that_is_printed_and_read_back_is_refused(through_text):
    with pytest.raises(tape.TapeError, match="reading the text back"):
        tape.grad(lambda x: x * through_text(x))(0.5)


def test_an_array_with_no_axes_is_no_scalar():
    def f(x):
        array = np.asarray(x)
        logarithm, is_positive = np.zeros_like(array), array > 0
        logarithm[is_positive] = np.log(array[is_positive])
        number = np.float64(array)
        number += 1
        kinds.append(kinds_of(array))
        return logarithm + array

    kinds = []
    risk = tape.compile(tape.value_and_grad(f))
    assert_allclose([risk(2.0), risk(-1.0)], [(f(2.0), 1.5), (-1, 1)])
    assert kinds[0] == kinds[-1] == kinds_of(numpy.asarray(2.0))


def test_methods_share_and_pick_as_numpys_do():
    def f(x):
        same, z = x.conj(), np.zeros(2, complex)
        same *= 2
        z.real = x[0]
        return x.item(1) * x.item(1, 0) * x.item((1, 1)) + z.real.sum()

    x = numpy.array([[1.0, 2.0], [3.0, 4.0]])
    assert_allclose(tape.grad(lambda x: f(x.copy()))(x), [[2, 98], [64, 48]])


def test_apply_along_axis_refuses_to_take_its_type_from_a_whole_number():
    with pytest.raises(tape.TapeError, match="first result"):
        tape.grad(lambda x: np.apply_along_axis(lambda y: max(y[0] - x, 0), 1, [[0], [2]])[1])(0.5)


def test_eig_has_values_but_no_derivative_where_eigenvalues_repeat():
    def spectrum(rho):
        return np.linalg.eigvals(rho + (1 - rho) * np.eye(3))

    assert tape.grad(lambda rho: rho * rho if np.all(spectrum(rho) > 0) else rho)(0.3) == 0.6
    with pytest.raises(ArithmeticError, match="repeated"):
        tape.grad(lambda rho: spectrum(rho).min())(0.3)
    with pytest.raises(tape.TapeError, match="complex"):
        tape.grad(lambda x: np.linalg.eigvals([[0, x], [-1, 0]])[0])(0.3)


def test_a_replay_stays_on_numpys_side_of_a_branch_cut():
    def angles(x):
        zero = 0 * x  # which is -0 for a negative x
        on_the_cut = x * (1 + 0j), x / -1j / 1j, math.complex(x, zero) + 0j
        return np.angle(np.array([*on_the_cut, math.complex(x, zero) - complex(0, -0.0)]))

    compiled = tape.compile(angles)
    for x in -1.0, -2.0:
        assert_allclose(compiled(x), angles(numpy.float64(x)))


def test_a_series_keeps_a_copy_of_its_coefficients():
    def f(x):
        coefficients = np.array([x, 1.0])
        line = np.polynomial.Polynomial(coefficients)
        coefficients[0] = 0
        return line(2.0)

    assert tape.value_and_grad(f)(3.0) == (5, 1)
