import html.parser
import shutil
import subprocess
import xml.etree.ElementTree

import numpy as np
import pytest

import tape

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
AWKWARD = r'<b>"a"\N&lt;$x$'


def swept(f, value, name="x"):
    with tape.Tape() as t:
        x = t.input(value, name=name)
        y = f(x)
    t.gradient(y, x)
    return t


def small(x):
    squares = tape.label(x * x, "squares")
    return np.sum(3.0 * squares)


def test_the_listing_has_every_column():
    title, headings, *rows = str(swept(small, [1.0, 2.0])).splitlines()
    assert title == "Tape of 4 nodes"
    assert headings.split() == ["#", "operation", "name", "shape", "value", "adjoint", "source"]
    assert " ".join(rows[1].split()).startswith("1 multiply(#0, #0) squares (2,) [1 4] [3 3] test_")
    assert rows[1].endswith('squares = tape.label(x * x, "squares")')


def test_lookup_by_name_number_and_active():
    with tape.Tape() as t:
        x = t.input([1.0, 2.0], name="x")
        y = small(x)
    assert t["squares"].adjoint is None
    t.gradient(y, x)
    node = t["squares"]
    assert (node.index, node.operation, node.operands, node.shape) == (1, "multiply", (0, 0), (2,))
    assert (node.value.tolist(), node.adjoint.tolist()) == ([1, 4], [3, 3])
    assert t[x].name == "x" and t[-1].value == t[y].value == 15
    assert [node.operation for node in t[2:]] == ["multiply", "sum"] and len(list(t)) == 4
    assert "x" in t and "y" not in t
    with pytest.raises(ValueError, match="read-only"):
        node.value[0] = 7
    with pytest.raises(KeyError, match="'x', 'squares'"):
        t["square"]
    with pytest.raises(IndexError, match="no node 4"):
        t[4]
    with pytest.raises(tape.TapeError, match="not on this tape"):
        tape.Tape()[x]


def test_a_label_changes_no_derivative_and_passes_plain_values(run):
    assert small(np.array([1.0, 2.0])) == 15
    f = tape.hessian(lambda x: tape.label(np.sum(tape.label(x**3, "cubes"), axis=0), "total"))
    assert run(f)(np.array([1.0, 2.0])).tolist() == [[6, 0], [0, 12]]


def test_a_long_tape_shows_its_ends_and_its_names():
    def long(x):
        for step in range(5000):
            x = tape.label(x + 1.0, "half way") if step == 2500 else x + 1.0
        return x

    t = swept(long, 0.0)
    assert len(str(t).splitlines()) < 50 and "half way" in str(t)
    assert "2,481 more: print(t[20:2501])" in str(t)
    assert t.to_dot().count("label=") <= 201 and "more -> n2501" in t.to_dot()
    assert t._repr_html_().count("<tr") < 50


def test_counts_and_bytes():
    t = swept(lambda x: np.sum(x[:50] * np.ones(50)) * 2.0, np.ones(100))
    assert t.summary() == {"multiply": (2, 808), "input": (1, 800), "sum": (1, 8), "index": (1, 0)}
    assert str(t.summary()).splitlines()[-1].split() == ["total", "5", "1,616"]


def test_empty_nested_and_many_valued_tapes_can_be_shown():
    empty = tape.Tape()
    assert "0 nodes" in str(empty) and empty.first_nonfinite() is None and not empty.summary()
    with tape.Tape() as outer:
        a = outer.input([[2.0, 0.0], [1.0, 3.0]])
        with tape.Tape() as inner:
            b = inner.input(a, name="b")
            inner.gradient(np.linalg.eigh(b)[0][0] + np.sum(b[:0]) + np.argmax(b), b)
    assert inner["b"].adjoint.shape == (2, 2) and "input(outer)" in str(inner)
    for t in (inner, outer):
        assert all("eigh" in text for text in (str(t), t.to_dot(), t._repr_html_()))
        assert t.first_nonfinite() is None


def test_names_and_source_stay_text_in_html():
    found = {"tags": set(), "text": []}
    parser = html.parser.HTMLParser()
    parser.handle_starttag = lambda tag, _: found["tags"].add(tag)
    parser.handle_data = found["text"].append
    parser.feed(swept(lambda x: x * len("<i>"), 1.0, AWKWARD)._repr_html_())
    assert found["tags"] == {"table", "caption", "thead", "tbody", "tr", "th", "td"}
    assert AWKWARD in found["text"] and any('len("<i>")' in text for text in found["text"])
    assert "\x1b" not in str(swept(np.sin, 1.0, "\x1b[2J\n"))


def test_names_stay_text_in_dot():
    dot = swept(np.sin, 1.0, AWKWARD + "\\").to_dot()
    assert r'label="<b>\"a\"\\N&amp;lt;$x$\\\n' in dot and "n0 -> n1;" in dot
    if shutil.which("dot"):
        svg = subprocess.run(["dot", "-Tsvg"], input=dot.encode(), capture_output=True).stdout
        assert AWKWARD + "\\" in xml.etree.ElementTree.fromstring(svg).itertext()


@pytest.mark.parametrize(
    ("f", "direction", "operation", "words"),
    [
        (
            lambda x: np.log(x - 1.5),
            "forward",
            "log",
            "nan arose at #2 log(#1) in entry [0], from -1.5",
        ),
        (lambda x: np.exp(1e3 * x) + 1, "forward", "exp", "inf arose at #2 exp(#1) in entry [1]"),
        (lambda x: np.log(x) * 0, "forward", "multiply", "-inf arose at #1 log(#0)"),
        (lambda x: x + np.array([1, np.nan, 1]), "forward", "add", "from 1, nan"),
        (lambda x: np.where(x > 0, np.log(x), 0) + 1 / (x - 2), "forward", "divide", "entry [2]"),
        (lambda x: (np.sqrt(x - 1) + np.arcsin(x))[1:], "forward", "arcsin", "entry [2]"),
        (lambda x: np.sqrt(2 * x) * 3, "backward", "sqrt", "inf arose at #2 sqrt(#1) in entry [0]"),
        (lambda x: np.where(x > 0, np.log(x), 0) + np.cbrt(x - 1), "backward", "cbrt", "entry [1]"),
        (lambda x: np.where(x > 0, np.log(x), 0), "forward", "log", "reaches neither"),
        (lambda x: (x - x.value) * 1e308 + (x - x.value) * 1e308, "backward", "input", "overflow"),
    ],
)
def test_the_first_nan_or_infinity_is_traced_to_its_cause(f, direction, operation, words):
    found = swept(lambda x: np.sum(f(x)), [0.0, 1.0, 2.0]).first_nonfinite()
    assert (found.direction, found.node.operation) == (direction, operation)
    assert words in str(found) and "test_inspection.py:" in str(found)


def test_a_bad_input_and_a_bad_adjoint_rule_are_named():
    assert "nan came onto the tape with #0 input 'x'" in str(
        swept(np.sin, np.nan).first_nonfinite()
    )
    faulty = tape.checkpoint(lambda x: 2 * x)
    faulty.adjoint(lambda y_bar, y, x: y_bar * np.nan)
    found = swept(lambda x: np.sin(faulty(x + 1)), 1.0).first_nonfinite()
    assert (found.direction, found.node.index) == ("backward", 2)
    assert swept(np.sin, 1.0).first_nonfinite() is None


@tape.checkpoint
def outside(x):
    return np.asarray(x) * 2


outside.adjoint(lambda y_bar, y, x: 2 * y_bar)


@pytest.mark.parametrize(
    ("f", "words"),
    [
        (lambda x: np.where(x > 0, 1.0, 0.0), "greater(#0, 0) is flat between its jumps"),
        (lambda x: np.where([True, True], 1.0, x), "takes its other branch"),
        (lambda x: np.maximum(x - 5, 0), "maximum(#1, 0) takes another value"),
        (lambda x: tape.stop_gradient(x) ** 2, "holds it fixed"),
        (lambda x: outside(x) * 0, "multiply(#1, 0) multiplies it by zero"),
        (lambda x: x - x, "terms that cancel"),
        (lambda x: x / x, "factors that cancel"),
        (lambda x: tape.norm_cdf(50 * x), "slope at [50 100] that is zero, or too small"),
        (lambda x: x[1], "1 of 2 entries, the first being [0]. Its effect ends here:\n- #1 index"),
        (lambda x: np.ones_like(x) * x.value, "no recorded operation uses it"),
        (lambda x: np.ones_like(x) * np.exp(x).value, "The last such node is #2 exp(#0)"),
        (lambda x: x * x, "is not zero: it is [2 4]"),
    ],
)
def test_a_zero_gradient_is_explained(f, words):
    assert words in swept(lambda x: np.sum(f(x)), [1.0, 2.0]).why_zero("x")


def test_a_zero_cannot_be_explained_before_a_sweep():
    with tape.Tape() as t, pytest.raises(tape.TapeError, match="t.gradient"):
        t.why_zero(t.input(1.0))


def test_a_simulated_path_can_be_inspected():
    def payoff(p, z):
        return np.log(tape.label(p["spot"] + 40 * z[0], "terminal"))

    run = tape.simulate(payoff, {"spot": 100.0, "unused": 1.0}, normals=1, paths=5000)
    assert run.tape["terminal"].value == 100 + 40 * run.tape["z"].value[0]
    assert "no recorded operation" in run.tape.why_zero("unused")
    bad = run.path(run.first_bad_path())
    assert bad["terminal"].value < 0 and bad.first_nonfinite().node.operation == "log"
