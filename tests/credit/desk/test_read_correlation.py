from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import credit

pytestmark = pytest.mark.filterwarnings("ignore:.*too few dates")

NAMES = ["A", "B", "C"]
MATRIX = np.array([[1, 0.5, -0.25], [0.5, 1, 0.125], [-0.25, 0.125, 1]])
BARE = "1,0.5,-0.25\n0.5,1,0.125\n-0.25,0.125,1\n"

SAME_MATRIX = {
    "bare": BARE,
    "byte-order mark": BARE.replace("\n", "\r\n").encode("utf-8-sig"),
    "from numpy": BARE.replace(",", " "),
    "decimal commas": BARE.replace(",", ";").replace(".", ","),
    "title": "Correlations, March 2026\n\n" + BARE + "Source: desk\n",
    "headings only": "A,B,C\n" + BARE,
    "numbered by pandas": pd.DataFrame(MATRIX).to_csv(),
    "numbered headings": "0,1,2\n" + BARE,
    "labelled": pd.DataFrame(MATRIX, NAMES, NAMES).to_csv(),
    "no corner": "A,B,C\nA,1,0.5,-0.25\nB,0.5,1,0.125\nC,-0.25,0.125,1\n",
    "rows labelled": "C,1,-0.25,0.125\nA,-0.25,1,0.5\nB,0.125,0.5,1\n",
    "two orders": "Name,c,a,b\nB,0.125,0.5,1\nC,1,-0.25,0.125\nA,-0.25,1,0.5\n",
    "labels on the right": "C,B,A,Name\n-0.25,0.5,1,A\n0.125,1,0.5,B\n1,0.125,-0.25,C\n",
    "more names": ",Z,A,B,C\nZ,1,0,0,0\nA,0,1,0.5,-0.25\nB,0,0.5,1,0.125\nC,0,-0.25,0.125,1\n",
    "lower triangle": "1\n0.5,1\n-0.25,0.125,1\n",
    "lower triangle with spaces": "1\n0.5 1\n-0.25 0.125 1\n",
    "upper triangle": ",A,B,C\nA,1,0.5,-0.25\nB,,1,0.125\nC,,,1\n",
    "no diagonal": ",A,B,C\nA,,,\nB,0.5,,\nC,-0.25,0.125,\n",
    "dashes for a diagonal": ",A,B,C\nA,-,0.5,-0.25\nB,,-,0.125\nC,,,-\n",
    "compact triangle": ",A,B\nB,0.5,\nC,-0.25,0.125\n",
    "percent signs": "100%,50%,-25%\n50%,100%,12.5%\n-25%,12.5%,100%\n",
    "unmarked percent": "100,50,-25\n50,100,12.5\n-25,12.5,100\n",
    "a pair a row": "one,other,rho\nC,B,0.125\nA,B,0.5\nA,C,-0.25\n",
    "workbook": {
        "Matrix": [[None, "X1", "X2", "X3"], *([str(k + 1), *MATRIX[k]] for k in range(3))],
        "Factor": np.linalg.cholesky(MATRIX).tolist(),
    },
}


@pytest.mark.parametrize("form", SAME_MATRIX)
def test_every_form_gives_the_clean_matrix(write, form):
    assert np.array_equal(credit.read_correlation(write(SAME_MATRIX[form]), NAMES), MATRIX)


def test_a_frame_is_matched_by_name():
    frame = pd.DataFrame(MATRIX, NAMES, NAMES)
    assert np.array_equal(credit.read_correlation(frame, ["C", "A"]), [[1, -0.25], [-0.25, 1]])
    assert np.array_equal(credit.read_correlation(pd.DataFrame(MATRIX)), MATRIX)


def test_kendalls_tau_is_converted_only_on_request(write):
    path, said = write("1,0.5\n0.5,1\n", "kendall.csv"), []
    assert credit.read_correlation(path, kendall=True)[0, 1] == pytest.approx(0.5**0.5)
    assert credit.read_correlation(path, explain=said.append)[0, 1] == 0.5
    assert "kendall=True" in said[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,0.5\n0.5,1\n", "2 by 2 and has no names, but there are 3"),
        (",A,B,D\nA,1,0,0\nB,0,1,0\nD,0,0,1\n", "there is no C"),
        (",P,Q,R\nP,1,0,0\nQ,0,1,0\nR,0,0,1\n", "there is no A, B, C"),
        (",A,B,B\nA,1,0,0\nB,0,1,0\nC,0,0,1\n", "B labels more than one"),
        (BARE.replace("0.5", "0.4", 1), "A and B is 0.4 one way and 0.5 the other"),
        (BARE.replace("0.125", "1.5"), "B and C is 1.5"),
        (BARE.replace("0.125", ""), "B and C is missing"),
        (BARE.replace("0.125", "nan"), 'row 2, column 3: the correlation is "nan"'),
        (BARE + "0.1,0.2,0.3\n", "4 rows and 3 columns"),
        ("1,0,0\n0.6,0.8,0\n0,0,1\n", "B with itself is 0.8.*Cholesky"),
        ("Date,A,B,C\n2026-01-05,1,2,3\n2026-01-06,2,3,4\n", "only 2 dates"),
        ("Date,A,B,C\n" + "".join(f"2026-01-0{k},{k},5,{k}\n" for k in range(1, 7)), "B never"),
        ("Date,A,B,C\n" + "".join(f"2026-01-0{k},{k - 1},5,1\n" for k in range(1, 7)), "above 0"),
    ],
)
def test_a_bad_matrix_is_refused_by_its_entry(write, content, message):
    with pytest.raises(credit.InputError, match=message):
        credit.read_correlation(write(content), NAMES)


@pytest.fixture
def history():
    changes = np.random.default_rng(0).multivariate_normal(np.zeros(3), MATRIX, 60) / 50
    days = pd.Index([date(2026, 1, 1) + timedelta(k) for k in range(60)], name="Date")
    return pd.DataFrame(100 * np.exp(changes.cumsum(axis=0)), days, NAMES).round(0)


@pytest.mark.parametrize(
    "spelling", ["%Y-%m-%d", "%m/%d/%Y", "%d/%m/%y", "%d.%m.%Y", "%d-%b-%y", "%B %d, %Y", "%Y%m%d"]
)
def test_a_history_in_any_order_with_gaps(write, history, spelling):
    history.iloc[[7, 30], 1] = np.nan
    expected = np.log(history.dropna()).diff().corr().to_numpy()
    history.index = pd.Index([day.strftime(spelling) for day in history.index], name="Date")
    long = history.reset_index().melt("Date", var_name="Ticker")
    for text in (history.to_csv(), history.iloc[::-1, ::-1].to_csv(), long.to_csv(index=False)):
        assert credit.read_correlation(write(text), NAMES) == pytest.approx(expected, abs=1e-12)


def test_kendalls_tau_of_a_history_with_ties_is_scipys(history):
    changes = np.log(history).diff().dropna()
    tau = [[stats.kendalltau(changes[a], changes[b]).statistic for b in NAMES] for a in NAMES]
    found = credit.read_correlation(history, kendall=True)
    assert found == pytest.approx(np.sin(np.pi / 2 * np.array(tau)), abs=1e-12)
