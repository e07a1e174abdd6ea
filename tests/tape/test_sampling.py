"""The normals: Philox against its published answers, and both samplers against their laws."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import tape
from tape._replay.native import functions, jit, sampling
from tape._simulate.sampler import Sampler


def test_philox_gives_the_known_answers_of_random123():
    def write_philox(module, name):
        with functions.defining(module, name, 1) as (_, words, _):
            a, b, c, d = sampling.philox([words[n] for n in range(4)], words[4])
            words[0], words[1] = (a << 32) | (b & 0xFFFFFFFF), (c << 32) | (d & 0xFFFFFFFF)

    for counter, key, expected in [
        ([0] * 4, 0, [0x6627E8D5_E169C58D, 0xBC57AC4C_9B00DBD8]),
        ([0xFFFFFFFF] * 4, 2**64 - 1, [0x408F276D_41C83B0E, 0xA20BC7C6_6D5451FD]),
    ]:
        words = np.array([*counter, key], dtype=np.uint64)
        jit.callable_from_python(write_philox)(words.ctypes.data, 0)
        assert words[:2].tolist() == expected


@pytest.mark.parametrize("sampler", ["random", "sobol"])
def test_the_normals_have_the_right_moments_and_tails(sampler):
    levels = np.array([-4.0, -2.5, -0.7, 0.0, 1.0, 3.5])

    def moments(p, z):
        return z, np.outer(z, z), np.outer(z**2, z**2), z[:, None] < levels

    run = tape.simulate(
        moments, {}, normals=5, paths=3_000_000, bins=100, sampler=sampler, greeks=None
    )
    for found, exact in zip(
        run.value, (0, np.eye(5), 1 + 2 * np.eye(5), ndtr(levels)), strict=True
    ):
        assert np.all(np.abs(found.mean - exact) <= 4.5 * found.stderr + 1e-15)


def test_seeds_and_paths_are_independent():
    draws = np.array(
        [
            [Sampler(False, seed, 20, (2,)).normals(path) for path in range(600)]
            for seed in (0, 1, 2**63)
        ]
    )
    assert stats.kstest(draws.ravel(), "norm").pvalue > 1e-3
    series = [*draws.transpose(0, 2, 1).reshape(6, -1), np.roll(draws[0, :, 0], 1)]
    assert np.abs(np.corrcoef(series) - np.eye(7)).max() < 4 / np.sqrt(600)


def test_each_bin_is_a_net_of_its_own():
    sampler = Sampler(True, 3, 2, (40,))
    points = ndtr(np.array([sampler.normals(path) for path in range(512)]))
    for own in (points[0::2], points[1::2]):
        assert np.all(np.sort((own * 256).astype(int), axis=0) == np.arange(256)[:, None])
        assert len({tuple(cell) for cell in (own[:, :2] * 16).astype(int)}) == 256
    assert not np.isclose(points[0::2], points[1::2], atol=1e-9).any()


def test_sobol_rounds_each_bin_up_to_a_power_of_two():
    run = tape.simulate(lambda p, z: z[0], {}, normals=1, paths=1000, bins=7, sampler="sobol")
    assert run.paths == 7 * 256


@pytest.mark.parametrize("sampler", ["random", "sobol"])
def test_intervals_cover_a_known_mean(sampler):
    def payoff(p, z):
        return np.maximum(np.sum(z) * p["vol"] / 2, 0)

    runs = (
        tape.simulate(
            payoff, {"vol": 1.0}, normals=4, paths=2560, seed=seed, sampler=sampler, threads=1
        )
        for seed in range(1200)
    )
    intervals = np.array([run.greeks["vol"].interval(0.95) for run in runs])
    covered = (intervals[:, 0] < stats.norm.pdf(0)) & (stats.norm.pdf(0) < intervals[:, 1])
    assert 0.93 <= covered.mean() <= 0.97
