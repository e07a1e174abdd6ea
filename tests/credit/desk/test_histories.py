"""What is estimated from a history, against the law that made it."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import credit

pytestmark = pytest.mark.filterwarnings("ignore:.*too few dates")


def sectors(names):
    sector = np.arange(names) % 3
    return np.where(sector[:, None] == sector, 0.5, 0.3) + 0.5 * np.eye(names)


def history(names, dates, seed=0, freedom=np.inf):
    law = stats.multivariate_t(shape=sectors(names), df=freedom, seed=seed)
    days = pd.bdate_range("2020-01-01", periods=dates, name="Date")
    return pd.DataFrame(100 * np.exp(law.rvs(dates).cumsum(axis=0) / 100), days).add_prefix("N")


def test_each_name_is_read_on_its_own_dates():
    text = "Date,A,Date,B\n" + "".join(
        f"2026-03-{k + 10},{50 + 5 * (k % 2)},2026-03-{k + 11},{88 - 8 * (k % 2)}\n"
        for k in range(6)
    )
    assert credit.read_correlation(io.StringIO(text))[0, 1] == pytest.approx(1)


def test_weekly_changes_up_to_the_valuation_date():
    levels = history(3, 120).drop(pd.Timestamp("2020-02-12"))
    weekly = np.log(levels[:"2020-05-07"].resample("W-WED").last()).diff().corr().to_numpy()
    found = credit.read_correlation(levels, weekly=True, valuation_date="2020-05-07")
    assert found == pytest.approx(weekly)


def test_returns_give_what_their_levels_do():
    levels = history(3, 30)
    found = credit.read_correlation(np.log(levels).diff(), returns=True)
    assert found == pytest.approx(credit.read_correlation(levels))


def test_shrinkage_takes_about_the_best_weight_and_keeps_the_average():
    taken, best, pairs = [], [], np.triu_indices(24, 1)
    for seed in range(6):
        levels = history(24, 80, seed)
        sample, shrunk = (credit.read_correlation(levels, shrink=x)[pairs] for x in (False, True))
        assert shrunk.mean() == pytest.approx(sample.mean())
        taken.append(1 - shrunk.std() / sample.std())
        best.append(1 - np.polyfit(sample, sectors(24)[pairs], 1)[0])
    assert np.mean(taken) == pytest.approx(np.mean(best), abs=0.1)


def test_a_factor_fit_recovers_a_matrix_of_that_many_factors():
    matrix = pd.DataFrame(sectors(12))
    assert credit.read_correlation(matrix, factors=3) == pytest.approx(sectors(12), abs=1e-9)
    assert np.linalg.eigvalsh(credit.read_correlation(history(20, 10), factors=2))[0] > 0.01


@pytest.mark.parametrize(("names", "dates"), [(5, 1000), (30, 150)])
def test_the_degrees_of_freedom_of_a_t_copula(names, dates):
    said = []
    found = credit.read_degrees_of_freedom(history(names, dates, freedom=5), explain=said.append)
    low, high = map(float, said[0].split("plausibly ")[1].split(")")[0].split(" to "))
    assert low < 5 < high and 3.5 < found < 7.5
    with pytest.warns(UserWarning, match="from the Gaussian"):
        assert credit.read_degrees_of_freedom(history(names, dates)) > 20


def test_too_few_dates_are_told_even_unasked():
    with pytest.warns(UserWarning, match="too few dates for 12 names: the matrix is singular"):
        credit.read_correlation(history(12, 10))
