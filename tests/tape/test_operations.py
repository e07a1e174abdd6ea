import functools
import operator
import re

import numpy as np
import pytest
import scipy

import tape
import tape.scipy
from tape._core.operation import OPERATIONS
from tape._core.window import Window
from tape._numpy.complex import COMPLEX_RULES
from tape._numpy.registry import RULES, rule_for

from . import checker, scipy_cases, script_cases
from .cases import BINARY, BRANCHING, CASES, function_of

# The rest are formulas in operations that are replayed here. benchmarks/ replays them all.
REPLAYED = [case for case in CASES if case not in script_cases.CASES[5:]]


@pytest.mark.parametrize("case", CASES)
def test_eagerly(case):
    f, arguments = function_of(case)
    checker.check_value(f, arguments(0))
    checker.check_derivatives(f, arguments(0))


@pytest.mark.parametrize("case", REPLAYED)
def test_compiled(case):
    f, arguments = function_of(case)
    checker.check_compiled(f, arguments(0), arguments(1))


@pytest.mark.parametrize("case", [case for case in REPLAYED if case not in BRANCHING])
def test_simulated(case):
    f, arguments = function_of(case)
    checker.check_simulated(f, arguments(0))


@pytest.mark.parametrize("case", [case for case in CASES if case not in REPLAYED])
def test_the_value_replays(case):
    f, arguments = function_of(case)
    compiled = tape.compile(f)
    compiled(*arguments(0))
    checker.assert_same(compiled(*arguments(1)), f(*arguments(1)), 1e-10)


def test_every_entry_of_the_dispatch_table_has_a_case():
    called = {operator.getitem, operator.setitem}  # spelt with brackets
    for name in re.findall(r"\b(?:np|scipy)\.[\w.]+", " ".join(CASES)):
        function = eval(name, {"np": np, "scipy": scipy})
        owner = getattr(function, "__self__", None)
        called.add((owner, function.__name__) if isinstance(owner, np.ufunc) else function)
    special = re.findall(r"(\w+)\(", scipy_cases.SPECIAL)
    called |= {getattr(scipy.special, name) for name in special}
    rule_for(scipy.special.jv)  # an unknown ufunc makes the table look up SciPy's names
    assert [key for key in RULES if not isinstance(key, str) and key not in called] == []


def test_every_function_of_complex_numbers_has_a_case(monkeypatch):
    used = set()

    def spying(key, rule):
        return functools.wraps(rule)(lambda *args, **kwargs: used.add(key) or rule(*args, **kwargs))

    for key, rule in list(COMPLEX_RULES.items()):
        monkeypatch.setitem(COMPLEX_RULES, key, spying(key, rule))
    for f, arguments in (function_of(case) for case in CASES if case.startswith("split")):
        tape.vjp(f, *arguments(0))
    assert COMPLEX_RULES.keys() - used == set()


def test_every_operation_is_reached_by_a_case(monkeypatch):
    from tape._core.recording import Recording

    reached, append = set(), Recording.append

    def spy(self, operation, *rest):
        reached.add(operation.name)
        return append(self, operation, *rest)

    monkeypatch.setattr(Recording, "append", spy)
    for f, arguments in map(function_of, CASES):
        gradient = tape.grad(checker.scalarised(f), range(len(arguments(0))))
        with Window(Recording(replayed=True)) as window:  # as `compile` records it
            gradient(*map(window.input, arguments(0)))
    for case in scipy_cases.CASES:
        f, arguments = scipy_cases.function_of(case, tape.scipy)
        tape.grad(checker.scalarised(f), range(len(arguments(0))))(*arguments(0))
    tape.compile(lambda p: tape.norm_cdf(tape.norm_ppf(p)))(0.5)  # which are expanded for replay
    not_numpys = {"capture", "checkpoint", "expectation", "extents", "root", "rounded", "scan"}
    assert set(OPERATIONS) - reached <= not_numpys | {"factor_tridiagonal", "solve_tridiagonal"}


def test_the_checker_catches_a_wrong_rule_of_either_order():
    wrong = tape.checkpoint(lambda x: x**3)
    wrong.adjoint(lambda y_bar, y, x: y_bar * 3.0001 * x**2)
    frozen = tape.checkpoint(lambda x: x**3)
    frozen.adjoint(lambda y_bar, y, x: y_bar * 3 * tape.stop_gradient(x) * x)
    for f in (wrong, frozen):
        with pytest.raises(AssertionError):
            checker.check_derivatives(f, [0.7])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "f",
    [
        *(getattr(np, name) for name in BINARY.split() if name not in ("allclose", "array_equal")),
        np.power,
        lambda x, y: np.interp(x, [0, 1, 2], [1, 2, 2]),
        lambda x, y: np.interp(x, [0, 0, 1, 1], [1, 2, 3, 4]),
    ],
)
def test_values_at_zeros_ties_infinities_and_nan(f, run):
    x, y = np.meshgrid(*[[0, 1, -1, 2, 0.5, np.inf, -np.inf, np.nan]] * 2)
    checker.assert_same(run(lambda x, y: tape.vjp(f, x, y)[0])(x, y), f(x, y))
