"""The integrated estimator's settings: workers, targets, progress and interruption."""

import multiprocessing
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl

import credit

from .cases import figure, sample_matrix

SWAP = credit.NthToDefault(3, 5, 0.01)
KEYS = ("value", "annuity", "correlation", "hazard", "recovery", "rate")


def basket(names, general):
    correlation = sample_matrix(names, 4 * names) if general else 0.3
    return credit.Basket(np.linspace(0.005, 0.03, names), np.linspace(0.2, 0.5, names), correlation)


def price(basket, **options):
    return credit.price(SWAP, basket, 0.03, estimator="integrated", **options)


def digits(result):
    return [np.array([figure(result, k).mean, figure(result, k).stderr]).tobytes() for k in KEYS]


def test_threads_and_processes_give_the_same_digits():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for each in (basket(125, False), basket(125, True), basket(5, True)):
            alone = digits(price(each, threads=1, paths=2000))
            assert digits(price(each, threads=3, paths=2000)) == alone
            assert digits(price(each, executor=pool, paths=2000)) == alone


def test_dask_gives_the_same_digits_and_a_lost_scheduler_a_clear_error():
    distributed = pytest.importorskip("dask.distributed")
    options = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        for each in (basket(125, False), basket(20, True)):
            found = price(each, executor=client.get_executor(), paths=5000)
            assert digits(found) == digits(price(each, paths=5000))

        stopping = {
            "executor": client.get_executor(pure=False),
            "progress": lambda _: client.close(),
        }
        with pytest.raises(ConnectionError, match="executor stopped"):
            price(basket(20, True), paths=10**6, **stopping)


@pytest.mark.parametrize("estimator", ["integrated", "conditional"])
def test_a_time_limit_holds_on_an_executor_that_never_answers(estimator, monkeypatch):
    class Silent(Executor):
        def submit(self, *task):
            return Future()

    monkeypatch.setattr("tape._simulate.workers._LONGEST_SILENCE", 0.05)
    options = {"estimator": estimator, "executor": Silent(), "time_limit": 0.05}
    assert credit.price(SWAP, basket(8, True), 0.03, **options).stopped_by == "time_limit"


def test_a_huge_range_of_ranks_is_refused_at_its_first_bad_rank():
    with pytest.raises(credit.InputError, match="nth is 6"):
        credit.price_ranks(SWAP, basket(5, False), 0.03, ranks=range(1, 10**18))


def test_results_of_different_estimators_add_up_with_their_errors():
    grid, sampled = price(basket(8, False)).value, price(basket(8, True)).value
    paths = credit.price(
        SWAP, basket(8, False), 0.03, estimator="conditional", bins=33, seed=1
    ).value
    exact = credit.price(credit.CDS(5, 0.01), credit.Basket([0.02], 0.4, 0.0), 0.03).value
    terms = grid, sampled, paths, exact
    assert sum(terms).mean == pytest.approx(sum(each.mean for each in terms))
    assert sum(terms).stderr == pytest.approx(np.linalg.norm([each.stderr for each in terms]))


def test_the_seed_keys_the_points():
    first, again, other = (price(basket(8, True), seed=seed).value.mean for seed in (0, 0, 1))
    assert first == again != other


@pytest.mark.parametrize("general", [False, True])
def test_the_value_alone(general):
    alone, full = price(basket(8, general), greeks=None), price(basket(8, general))
    assert not alone.greeks
    assert alone.value.mean == pytest.approx(full.value.mean, rel=1e-5)


@pytest.mark.parametrize("general, target", [(False, 1e-7), (True, 0.001)])
def test_a_target_error_is_reached(general, target):
    result = price(basket(8, general), target_error=target)
    assert result.stopped_by == "target_error"
    assert result.greeks["correlation"].relative_error <= target
    assert price(basket(8, general)).greeks["correlation"].relative_error > target


def test_paths_cap_a_target():
    result = price(basket(8, True), target_error=1e-9, paths=20 * 512)
    assert (result.stopped_by, result.paths) == ("paths", 20 * 512)


@pytest.mark.parametrize("general", [False, True])
def test_a_time_limit_ends_a_run_with_what_it_has(general):
    result = price(basket(125, general), target_error=1e-12, time_limit=1e-3)
    assert result.stopped_by == "time_limit"
    full = price(basket(125, general)).value
    assert abs(result.value.mean - full.mean) < 5 * np.hypot(result.value.stderr, full.stderr)


@pytest.mark.parametrize("general", [False, True])
def test_progress_rises_to_one(general):
    shares = []
    options = {"ranks": [1, 25], "estimator": "integrated", "progress": shares.append}
    credit.price_ranks(SWAP, basket(30, general), 0.03, **options)
    assert len(shares) > 3 and shares == sorted(shares) and shares[0] > 0 and shares[-1] == 1


def test_an_interrupt_ends_the_run():
    def interrupt(share):
        shares.append(share)
        raise KeyboardInterrupt

    shares = []
    with pytest.raises(KeyboardInterrupt):
        price(basket(60, True), paths=10**8, progress=interrupt)
    assert shares[0] < 0.01


def test_too_many_bins_are_capped_with_a_note():
    result = price(basket(8, True), paths=5000, bins=5000)
    assert result.value.degrees_of_freedom == 999
    assert any("1000 bins" in note for note in result.notes)


def test_the_recursion_is_a_node_of_the_recorded_tape_and_the_pairs_an_input():
    recorded = price(basket(8, True)).tape
    assert "default_recursion" in str(recorded) and "pairs" in recorded


@pytest.mark.parametrize("ending", [{"time_limit": 0.2}, {"target_error": 0.001}])
def test_paths_repeat_a_run_that_ended_otherwise(ending):
    first = price(basket(8, True), **ending)
    assert first.stopped_by in ending
    assert digits(price(basket(8, True), paths=first.paths)) == digits(first)


def test_two_calling_threads_get_the_same_digits_and_leave_blas_as_it_was():
    def blas_threads():
        return [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]

    baskets = [basket(10, True), basket(60, True), basket(40, False)] * 2
    alone, before = [digits(price(each)) for each in baskets], blas_threads()
    with ThreadPoolExecutor(2) as pool:
        assert list(map(digits, pool.map(price, baskets))) == alone
    assert blas_threads() == before


@pytest.mark.parametrize("estimator", ["integrated", "conditional"])
def test_a_run_leaves_other_threads_free_to_limit_blas(estimator):
    def limited():
        with threadpoolctl.threadpool_limits(1):
            return {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}

    credit.price(SWAP, basket(5, False), 0.03, estimator=estimator, paths=1000)
    with ThreadPoolExecutor(1) as other:
        assert other.submit(limited).result() == {1}
