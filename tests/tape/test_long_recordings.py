"""Cost grows in proportion to the recording. Work is counted, since a clock would be noisy."""

import sys
import tracemalloc

import numpy as np
import pytest

import tape


def test_a_million_operations():
    with tape.Tape() as t:
        x = y = t.input(1.0, name="x")
        for _ in range(500_000):
            y = y * 1.000001 + x
    assert len(t) == 1_000_001
    growth = 1.000001**500_000
    assert t.gradient(y, x) == pytest.approx(growth + (growth - 1) / (1.000001 - 1), rel=1e-9)
    assert len(str(t).splitlines()) < 50 and t.summary()["add"].nodes == 500_000


def chain(x):
    y = x[0]
    for _ in range(len(x)):
        y = np.sin(y) + y
    return y


def trades(x):
    return sum(np.exp(-each) * 2.0 for each in x)


def filled(x):
    path = np.zeros_like(x)
    for step in range(1, len(x)):
        path[step] = 0.5 * path[step - 1] + x[step]
    return path.sum()


def filled_by_rows(x):
    grid = np.zeros_like(x, shape=(len(x), 4))
    for step in range(1, len(x)):
        grid[step][1:] += 0.5 * grid[step - 1, :-1] + x[step]
    return grid[-1].sum()


def nested_views(x):
    total = 0.0
    while len(x):
        total, x = total + x[0], x[1:]
    return total


def inner_gradients(x):
    return sum(tape.grad(np.sin)(each) for each in x)


def work(f, size):
    """Python lines run, and bytes allocated, summed over those lines."""
    lines = allocated = level = 0

    def count(frame, event, argument):
        nonlocal lines, allocated, level
        now, peak = tracemalloc.get_traced_memory()
        lines, allocated, level = lines + 1, allocated + peak - level, now
        tracemalloc.reset_peak()
        return count

    x, tracer = np.ones(size), sys.gettrace()
    tracemalloc.start()
    sys.settrace(count)
    try:
        tape.grad(f)(x)
    finally:
        sys.settrace(tracer)
        tracemalloc.stop()
    return np.array([lines, allocated])


@pytest.mark.parametrize("f", [chain, trades, filled, filled_by_rows, inner_gradients])
def test_eight_times_the_steps_take_eight_times_the_work(f):
    assert np.all(work(f, 240) < 8.8 * work(f, 30))


def test_the_count_would_notice_a_copy_of_the_array_at_each_step():
    def quadratic(x):
        return sum((x * 2.0)[step] for step in range(len(x)))

    assert work(quadratic, 240)[1] > 8.8 * work(quadratic, 30)[1]


def test_a_deep_chain_of_views_overflows_no_stack():
    assert np.all(tape.grad(nested_views)(np.ones(3000)) == 1)


def test_the_scalar_short_cuts_agree_with_a_tape_and_with_arrays():
    """`grad` keeps only slopes for scalars, until something nested needs whole nodes."""

    @tape.checkpoint
    def cube(x):
        return x**3

    def f(x, y, nests):
        x = (2 - x * y) / (y + 1) - -x / 3.0 + 1 / y
        x = cube(x) + np.maximum(x, y) * np.sum(np.stack([x, y]) ** 2)
        x = x + (tape.grad(lambda u: u * u * x)(y) if nests else 2 * y * x)
        return np.sin(x) * y + np.where(y > 0, 0.0, (x / 0.0) * np.inf)

    with np.errstate(all="ignore"):
        expected = tape.grad(lambda v: f(v[:1], v[1:], False).sum())(np.array([0.3, 0.8]))
        for nests in (False, True):
            np.testing.assert_allclose(tape.grad(f, (0, 1))(0.3, 0.8, nests), expected, rtol=1e-12)
            with tape.Tape() as t:
                inputs = t.input(0.3), t.input(0.8)
                found = t.gradient(f(*inputs, nests), inputs)
            np.testing.assert_allclose(found, expected, rtol=1e-12)
