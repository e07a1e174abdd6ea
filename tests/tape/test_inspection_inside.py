"""Inspection goes inside scans and checkpoints."""

import numpy as np
import pytest

import tape

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
STEPS = 3000


def swept(f, value):
    with tape.Tape() as t:
        x = t.input(value, name="x")
        y = f(x)
    t.gradient(y, x)
    return t


def rows(value, at=1700, length=STEPS):
    """Ones, but for `value` in one row."""
    return np.where(np.arange(length) == at, value, 1.0)


def assert_says(text, *parts):
    """The parts come in this order."""
    rest = str(text)
    for part in parts:
        assert part in rest, (part, str(text))
        rest = rest.partition(part)[2]


def moved(row, state):
    """The row's value with the state's derivative, so its root has an infinite slope at zero."""
    return state - tape.stop_gradient(state) + row


def rooted(state, row):
    root = np.sqrt(moved(row, state))
    return (state + root) / 2, state + 1


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize("result", [0, 1], ids=["state", "ys"])
@pytest.mark.parametrize(("row", "words"), [(-1.0, "Forward: nan"), (0.0, "Backward: inf")])
def test_the_step_and_the_line_are_named(row, words, result, reverse):
    def f(x):
        state, ys = tape.scan(step, x, rows(row), reverse=reverse)
        return np.sum(ys) if result else state

    def step(state, row):
        root = np.sqrt(moved(row, state))
        return state + 1e-6 * root, state + 1

    t = swept(f, 2.0)
    found = t.first_nonfinite()
    assert_says(found, words, "sqrt(", "root = np.sqrt(", "step 1,700 of #1 scan", "tape.scan(")
    assert "print(t.inside(1, 1700))" in str(found) and found.node.index == 1
    assert t.inside(1, 1700).first_nonfinite().node.operation == "sqrt"


@pytest.mark.parametrize("row", [-1.0, 0.0])
def test_few_steps_are_computed_again(row, monkeypatch):
    from tape._inspect.inside import Inside

    def step(state, row):
        return state + 1e-6 * np.sqrt(moved(row, state)), None

    t, steps, real = swept(lambda x: tape.scan(step, x, rows(row))[0], 2.0), [], Inside.open
    monkeypatch.setattr(Inside, "open", lambda *a, **k: steps.append(a[1]) or real(*a, **k))
    assert "step 1,700" in str(t.first_nonfinite()) and 0 < len(steps) < 6


@pytest.mark.parametrize("at", [0, 2, 4])
@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize(("row", "words"), [(-1.0, "Forward"), (0.0, "Backward")])
def test_the_first_and_last_steps_of_a_short_loop(row, words, reverse, at):
    t = swept(lambda x: tape.scan(rooted, x, rows(row, at, 5), reverse=reverse)[0], 2.0)
    assert_says(t.first_nonfinite(), words, "sqrt(", f"in step {at} of")


@pytest.mark.parametrize("among_xs", [False, True])
def test_an_infinite_slope_that_never_enters_the_state(among_xs):
    def f(x):
        if among_xs:
            return tape.scan(lambda s, row: (s + np.sqrt(row), None), 0.0, x - rows(2.0))[0]
        return tape.scan(lambda s, row: (s + np.sqrt(x - row), None), 0.0, rows(2.0))[0]

    assert_says(swept(f, 2.0).first_nonfinite(), "Backward: inf", "sqrt(", "step 1,700")


def test_an_earlier_nan_that_is_dropped_is_not_blamed():
    def step(state, row):
        return state + np.log(row), None

    xs = np.stack([rows(-1.0, 100), rows(-1.0)], axis=1)
    t = swept(lambda x: tape.scan(step, x, xs)[0][1], [1.0, 2.0])
    assert_says(t.first_nonfinite(), "log(", "entry [1]", "step 1,700")


def test_a_nan_is_followed_from_one_part_of_the_state_to_another():
    def step(state, row):
        total, term = state
        return (total + term, np.log(row)), None

    t = swept(lambda x: tape.scan(step, (x, 0.0), rows(-1.0))[0][0], 1.0)
    assert_says(t.first_nonfinite(), "log(", "step 1,700")


def test_an_overflow_is_found_behind_the_nan_that_it_becomes():
    def step(state, row):
        return state * row[0] + np.exp(row[1]), None

    xs = np.stack([rows(0.0, 2500), rows(1e3)], axis=1)
    found = swept(lambda x: tape.scan(step, x, xs)[0], 1.0).first_nonfinite()
    assert_says(found, "nan arose", "multiply(", "step 2,500", "inf arose", "exp(", "step 1,700")


def total(state, xs):
    return tape.scan(lambda s, row: (s + row, None), state, xs)[0]


@pytest.mark.parametrize(
    ("f", "operation", "words"),
    [
        (lambda x: total(np.log(-x), rows(1.0)), "log", "Forward"),
        (lambda x: total(x, np.log(x * rows(-1.0))), "log", "in entry [1700]"),
        (lambda x: np.sqrt(total(x, rows(1.0)) - STEPS - 1), "sqrt", "Backward"),
        (lambda x: total(x, rows(np.nan)), "scan", "step 1,700"),
    ],
)
def test_a_cause_before_or_after_the_loop_is_not_laid_on_it(f, operation, words):
    found = swept(f, 1.0).first_nonfinite()
    assert found.node.operation == operation and words in str(found)
    assert ("in step" in str(found)) == (operation == "scan")


@tape.checkpoint
def damped(state, row):
    return state + 1e-3 * np.sqrt(moved(row, state)), state


def year(state, days):
    return tape.scan(damped, state, days)[0], None


@tape.checkpoint
def decade(x, xs):
    return tape.scan(year, x, xs)[0]


@pytest.mark.parametrize(("row", "words"), [(-1.0, "Forward: nan"), (0.0, "Backward: inf")])
def test_nested_scans_and_checkpoints_are_all_named(row, words):
    t = swept(lambda x: decade(x, rows(row, 1742).reshape(30, 100)), 2.0)
    found = str(t.first_nonfinite())
    assert_says(found, words, "sqrt(", "1e-3 * np.sqrt", "checkpoint", "damped(", "step 42 of")
    assert_says(found, "step 42 of", "step 17 of", "the checkpoint #1 decade(")
    innermost = eval(found.rpartition("print")[2], {"t": t})
    assert innermost.first_nonfinite().node.operation == "sqrt"


def test_a_registered_adjoint_is_blamed_instead_of_the_body():
    faulty = tape.checkpoint(lambda x: np.sqrt(x))
    faulty.adjoint(lambda y_bar, y, x: y_bar * np.log(-x))
    t = swept(lambda x: tape.scan(lambda s, _: (faulty(s), None), x, length=3)[0], 2.0)
    assert_says(t.first_nonfinite(), "Backward: nan arose", "<lambda>(#0)", "step 2 of")
    assert all(node.adjoint is None for node in t.inside(1, 2).inside(1))


def test_a_bad_path_of_a_simulation():
    def payoff(p, z):
        def step(variance, shock):
            after = tape.label(variance + p["noise"] * np.sqrt(variance) * shock, "after")
            return after, None

        return tape.scan(step, p["start"], z)[0]

    run = tape.simulate(payoff, {"start": 1.0, "noise": 0.03}, normals=2000, paths=200)
    t = run.path(run.first_bad_path())
    variance, step = 1.0, 0
    while variance >= 0:
        variance, step = variance + 0.03 * np.sqrt(variance) * t["z"].value[step], step + 1
    found = t.first_nonfinite()
    assert_says(found, "nan arose", "sqrt(", "after = ", f"in step {step:,} of")
    assert t.inside(found.node.index, step - 1)["after"].value == pytest.approx(variance)


@pytest.mark.parametrize("reverse", [False, True])
def test_a_step_has_the_values_and_adjoints_of_the_unrolled_loop(reverse):
    xs = np.linspace(0.1, 1.0, 200)

    def model(x, loop):
        def step(state, row):
            level, clock = state
            mixed = tape.label(np.sum(np.sin(level * x), axis=0) * row * clock, f"mixed {loop}")
            return (0.9 * level + 0.1 * mixed, tape.label(clock + 0.01, "clock")), mixed**2

        if loop == "scan":
            (level, _), ys = tape.scan(step, (x, 0.0), xs, reverse=reverse)
            return np.sum(level) + ys @ xs
        state, paid = (x, 0.0), 0.0
        for row in xs[:: -1 if reverse else 1]:
            state, y = step(state, row)
            paid = paid + y * row
        return np.sum(state[0]) + paid

    t, unrolled = (swept(lambda x, k=k: model(x, k), [0.3, 0.7]) for k in ("scan", "python"))
    expected = [node for node in unrolled if node.name == "mixed python"][:: -1 if reverse else 1]
    for row in (0, 77, -1):
        step = t.inside(1, row)
        assert step["row"].value == xs[row]
        assert step["mixed scan"].value == pytest.approx(expected[row].value, rel=1e-12)
        assert step["mixed scan"].adjoint == pytest.approx(expected[row].adjoint, rel=1e-10)
        assert step["clock"].adjoint is None  # no input moves it


def test_each_call_of_a_checkpoint_shows_its_own_names():
    @tape.checkpoint
    def square(x, name):
        return 3 * tape.label(x * x, name)

    t = swept(lambda x: tape.label(square(square(x, "first"), "second"), "result"), 2.0)
    assert (t.inside(1)["first"].value, t.inside(1)["first"].adjoint) == (4, 3 * 6 * 12)
    assert t.inside("result")["second"].value == 144 and "first" not in t.inside("result")


def test_a_label_in_a_step_changes_nothing(run):
    def f(x):
        def step(state, _):
            return tape.label(np.sum(tape.label(state, "state") * x, axis=0), "next"), None

        return tape.scan(step, 1.0, length=3)[0]

    assert run(tape.grad(f))(np.array([1.0, 2.0])).tolist() == [27, 27]


def test_what_has_no_inside_is_refused():
    t = swept(lambda x: damped(total(x, np.ones(4)), 1.0)[0], 1.0)
    checkpoint = next(node.index for node in t if node.operation == "damped")
    for key, step, error, words in [
        ("x", None, tape.TapeError, "no recorded inside"),
        (1, None, tape.TapeError, "from 0 to 3"),
        (1, 4, IndexError, "no step 4"),
        (checkpoint, 0, tape.TapeError, "has no steps"),
    ]:
        with pytest.raises(error, match=words):
            t.inside(key, step)


@tape.checkpoint
def floored(x):
    return np.maximum(x - 5, 0)


def knocked_out(x):
    def step(state, row):
        spot, alive = state
        return (spot * row, alive * (spot < 10)), None

    return tape.scan(step, (x, 1.0), rows(1.0))[0][1]


@pytest.mark.parametrize(
    ("f", "parts"),
    [
        (floored, ["maximum(", "takes another value", "x - 5", "the checkpoint #1 floored"]),
        (
            lambda x: tape.scan(lambda s, row: (s * row, s), x, rows(0.0))[0],
            ["multiplies it by zero", "step 1,700"],
        ),
        (
            lambda x: tape.scan(lambda s, row: (s * row, s), x, rows(0.0), reverse=True)[0],
            ["multiplies it by zero", "step 1,700"],
        ),
        (knocked_out, ["less(", "flat between its jumps", "spot < 10", "in step"]),
        (
            lambda x: np.sum(tape.scan(lambda s, _: (s, floored(s + x)), 0.0, length=9)[1]),
            ["maximum(", "checkpoint", "floored", "step 8"],
        ),
        (
            lambda x: tape.scan(lambda s, _: ((s[0] * 2, s[1] + 1), None), (x, 0.0), None, 9)[0][1],
            ["state(#1) is a result that it does not move"],
        ),
    ],
)
def test_a_zero_is_explained_inside(f, parts):
    text = swept(f, 2.0).why_zero("x")
    assert_says(text, "is zero", *parts)
    assert text.count("\n- ") == 1


def test_a_scan_is_listed_by_what_its_results_are():
    def step(state, row):
        return state + row, 2 * state

    t = swept(lambda x: np.sum(tape.scan(step, x, np.ones((1000, 3)))[1]), np.zeros(3))
    assert [node.operation for node in t][:5] == ["input", "scan", "state", "ys", "history"]
    assert [np.shape(each) for each in t[1].value] == [(3,), (1000, 3)]
    assert all("of length 1,000" in text for text in (str(t), t.to_dot(), t._repr_html_()))
    summary = t.summary()
    assert summary["history"] == (1, 24_000)
    assert summary["scan"] == (1, 24 + 2 * 24_000)  # the last state, the ys and the xs
    assert summary["state"].bytes == summary["ys"].bytes == 0


def test_a_tape_that_was_not_swept_is_traced_from_the_last_state():
    with tape.Tape() as t:
        tape.scan(lambda s, row: (s + np.log(row), None), t.input(1.0), rows(-1.0))
    assert "step 1,700" in str(t.first_nonfinite())
    assert "until t.gradient" in str(t.inside(1, 5))
