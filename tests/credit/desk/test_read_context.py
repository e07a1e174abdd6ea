"""What stands around the numbers (titles, footnotes, columns of words) bears on their reading."""

import io
import math
import re
from datetime import date, timedelta

import numpy as np
import pytest

from credit import InputError, read_correlation, read_discount, read_holidays, read_quotes
from tests.credit.desk.test_read_rule import CURVE, DAY, TWO, in_bp, read

NAMES = {"names": ["A", "B"]}
PERCENT = {"A": {"5Y": 1250}}


@pytest.mark.parametrize(
    ("text", "advice", "option", "expected"),
    [
        (f"Date,A,B,VIX\n{DAY},50,80,19", "'VIX' may be no name", NAMES, TWO),
        ("Tenor,A,B,USD swap\n5Y,50,80,4.1", "names=", NAMES, TWO),
        ("Name,5Y\nA,50\nBanks average,50\nB,80", "names=", NAMES, TWO),
        (f"Date,A CDS,B CDS,Gold\n{DAY},50,80,2000", "'Gold'", NAMES, TWO),
        (
            "Name,Tier,Tenor,Spread\nA,SNR,1Y,40\nA,SNR,5Y,50\nA,SUB,7Y,150",
            'where={"Tier": "SNR"}',
            {"where": {"Tier": "SNR"}},
            {"A": CURVE},
        ),
        ("Tenor,A,B,A.1,B +1bp\n5Y,50,80,50,81", "'A.1', 'B +1bp'", NAMES, TWO),
        ("Name,Maturity,Spread\nA,Jun-29,50", "tenor=", {"tenor": "3Y"}, {"A": {"3Y": 50}}),
        (
            "Name,Field,Value\nA,Spread,50\nB,Spread,80\nC,CS01,4200",
            "where=",
            {"where": {"Field": "Spread"}},
            TWO,
        ),
        (
            "Term,A\n7,40\n91,50",
            '"Days"',
            {"heading_row": 1, "headings": ["Days", "A"]},
            {"A": {"7D": 40, "91D": 50}},
        ),
        ("Name,5Y\nA,50\nB,80\n\nIssuer,3\nC,20", "cells=", {"cells": "1:3"}, TWO),
        ("Date,A,B\n26/02/27,1,2\n26/03/02,50,80", 'date_order="ymd"', {"date_order": "ymd"}, TWO),
        ("Name,5Y,RR\nA,50,0.4\nB,80,25", "far below", {"cells": "A:B"}, TWO),
        ("Tenor,A,B\n5,50,80\nRR,0.2,", "every name's", {"columns": {"recovery": None}}, TWO),
        ("Tenor,A\n1Y,40\n5Y,50\nSurvival\n7Y,95", "cells=", {"cells": "1:3"}, {"A": CURVE}),
        ("Name,5Y\nA,50\nB,80\nLoss,0.6", "cells=", {"cells": "1:3"}, TWO),
        ("Hazard rates\nName,5Y\nA,0.125", "cells=", {"cells": "2:3"}, PERCENT),
        ("Name,5Y\nA,12.5\nNote: spreads in percent", "unit=", {"unit": "percent"}, PERCENT),
        ("CDS spreads %\nName,5Y\nA,12.5", "unit=", {"unit": "percent"}, PERCENT),
        ("Name,Spread,1M,1Y\nA,50,2,12\nB,80,3,9", 'column="Spread"', {"column": "Spread"}, TWO),
        ("3-year spreads\nName,Mid\nA,50", 'tenor="3Y"', {"tenor": "3Y"}, {"A": {"3Y": 50}}),
        (
            "Tenor,A\n12,40\n24,50",
            "heading_row=1 and headings=",
            {"heading_row": 1, "headings": ["Months", "A"]},
            {"A": {"1Y": 40, "2Y": 50}},
        ),
        (
            "Name,5Y,Quote\nA,50,bp\nB,80,bp\nC,12,pts",
            'where={"Quote": "bp"}',
            {"where": {"Quote": "bp"}},
            TWO,
        ),
        (
            "Name,5Y,Date\nA,50,2 Mar\nB,80,2 Mar",
            'columns={"date": None}',
            {"columns": {"date": None}},
            TWO,
        ),
    ],
)
def test_doubtful_quotes_are_refused_with_advice_that_works(text, advice, option, expected):
    with pytest.raises(InputError, match=re.escape(advice)):
        read(read_quotes, text)
    assert in_bp(read(read_quotes, text, **option)[0]) == expected


@pytest.mark.parametrize(
    ("text", "expected", "recovery"),
    [
        ("Name,Spread,Unit\nA,12.5,%\nB,80,bp", PERCENT | {"B": {"5Y": 80}}, 0.4),
        ("Name,Spread,Change,Unit\nA,50,2,%\nB,80,3,%", TWO, 0.4),
        ("Date,A,B\n15/12/25,1,2\n15/01/26,50,80", TWO, 0.4),
        ("Name,1Y,5Y\nA,40,50\nNote: recovery rate 25%, mid quotes", {"A": CURVE}, {"A": 0.25}),
        ("Name,Notional,Spread\nA,3m,50\nB,6m,80", TWO, 0.4),
        ("Name,Time,Type,Value\nA,16:30,Index,50\nB,16:31,Single,80", TWO, 0.4),
        ("Name,Size,Spread\nA,10m,50\nB,25m,80", TWO, 0.4),
        ("Name,5Y\nA,50\nB,80\nMin,50\nMax,80\nCount,2", TWO, 0.4),
        ("Name,1Y,5Y,5Y5Y\nA,40,50,90", {"A": CURVE}, 0.4),
        ("Bootstrapping hazard rates\nTenor,A\n1,40\n5,50", {"A": CURVE}, 0.4),
        (f"Security,A\nPeriod,D\n\nDate,PX_LAST,PX_BID\n{DAY},50,49", {"A": {"5Y": 50}}, 0.4),
        ("Recovery (%),25\nName,1Y,5Y\nA,40,50", {"A": CURVE}, {"A": 0.25}),
        ("Spreads with 25% recovery\nName,1Y,5Y\nA,40,50", {"A": CURVE}, {"A": 0.25}),
        ("Tenor,A,B\n5,50,80\n,,\nRecovery,25%,", TWO, {"A": 0.25, "B": 0.25}),
        ("Name,1Y,5Y,ISDA recovery\nA,40,50,0.25", {"A": CURVE}, {"A": 0.25}),
        ("Name,1Y,5Y,Spread at no recovery\nA,40,50,30", {"A": CURVE}, 0.4),
    ],
)
def test_quotes_in_context(text, expected, recovery):
    quotes, _ = read(read_quotes, text)
    assert (in_bp(quotes), quotes.recovery) == (expected, recovery)


def test_every_name_that_was_taken_unasked_is_listed():
    names = [f"Firm {letter}" for letter in "ABCDEFGHIJKLMNOPQRST"] + ["Gold"]
    _, said = read(read_quotes, f"Tenor,{','.join(names)}\n5Y{',50' * len(names)}")
    assert f"21 names ({', '.join(names)})" in said


@pytest.mark.parametrize(
    ("text", "factor"),
    [
        ("Tenor,Zero rate\n5Y,0.05\nNote: annually compounded", 1.05**-5),
        ("Compounding,Quarterly\nTenor,Zero rate\n5Y,0.05", 1.0125**-20),
        ("Tenor,Zero rate\n,semiannual\n5Y,0.05", 1.025**-10),
        ("Tenor,Zero rate (monthly)\n5Y,0.06", 1.005**-60),
        ("Tenor,Zero,Compounding\n1Y,0.04,Simple\n5Y,0.05,Annual", 1.05**-5),
        ("Tenor,Zero (simple),Day count\n5Y,0.05,ACT/360", 1 / (1 + 0.05 * 1825 / 360)),
        ("Tenor,Zero (s.a.)\n5Y,0.05", 1.025**-10),
        ("Tenor,Zero rate (effective)\n5Y,0.05", 1.05**-5),
        ("Tenor,Zero (Act/365),Day count\n5Y,0.05,ACT/360", math.exp(-0.25)),
        ("Tenor,Zero (continuous),Compounding\n5Y,0.05,Annual", math.exp(-0.25)),
        ("Tenor,Zero,Market rate,Day count\n5Y,0.05,0.051,ACT/360", math.exp(-0.25)),
        ("Term,Unit,Zero\n6,MO,0.04\n5,YR,0.05", math.exp(-0.25)),
    ],
)
def test_zero_rates_follow_their_stated_conventions(text, factor):
    curve, _ = read(read_discount, text)
    assert curve.pillars[-1] == "5Y"
    assert math.exp(-5 * curve.zero_rates[-1]) == pytest.approx(factor, rel=1e-13)


@pytest.mark.parametrize(
    ("text", "option", "kind"),
    [
        ("Swap rates\nTenor,Rate\n5Y,0.05", {"columns": {"par": "Rate"}}, "par_rates"),
        ("Tenor,Par yield\n5Y,0.05", {"columns": {"par": "Par yield"}}, "par_rates"),
        ("Ccy,Tenor,Zero\nUSD,5Y,0.05\nEUR,2Y,0.02", {"where": {"Ccy": "USD"}}, "zero_rates"),
    ],
)
def test_doubtful_rates_are_refused_with_advice_that_works(text, option, kind):
    [(keyword, value)] = option.items()
    with pytest.raises(InputError, match=re.escape(f"{keyword}={value}".replace("'", '"'))):
        read(read_discount, text)
    assert list(getattr(read(read_discount, text, **option)[0], kind)) == [0.05]


def test_an_upper_triangle_keeps_the_order_of_its_names():
    matrix, said = read(read_correlation, ",A,B,C\nA,,0.3,0.2\nB,,,0.1\nC,,,")
    assert matrix.tolist() == [[1, 0.3, 0.2], [0.3, 1, 0.1], [0.2, 0.1, 1]]
    assert "of A, B, C" in said


def test_pairs_of_another_measure_are_not_silently_correlations():
    assert "kendall=True" in read(read_correlation, "One,Other,Kendall tau\nA,B,0.3")[1]
    with pytest.raises(InputError, match="covariances"):
        read(read_correlation, "One,Other,Covariance\nA,B,0.003")


def test_a_history_that_would_mislead_is_noted():
    def said(days, values, **options):
        rows = (f"{day},{a},{b}" for day, (a, b) in zip(days, values, strict=True))
        return read(read_correlation, "\n".join(["Date,A,B", *rows]), **options)[1]

    days = [date(2025, 1, 1) + timedelta(k) for k in range(120)]
    draws = np.random.default_rng(0).uniform(size=(120, 2))
    levels = np.exp(np.cumsum(draws - 0.5, axis=0) / 10)
    assert said(days, levels).endswith("of 2 names (A, B); UTF-8, commas.")
    assert "returns=True" in said(days, draws)
    assert "one change spans 2020-01-01 to 2025-01-02" in said(
        [date(2020, 1, 1), *days[1:]], levels
    )
    mistyped, stale = levels.copy(), levels.copy()
    mistyped[50, 0] /= 100
    stale[40:80, 1] = stale[40, 1]
    assert "most of the variance of A (to 2025-02-2" in said(days, mistyped)
    assert "for B, up to 33% of the changes are zero" in said(days, stale)
    assert "check returns=True" in said(days, levels, returns=True)
    assert "check returns=True" not in said(days, draws, returns=True)


@pytest.mark.parametrize(
    ("reader", "text", "warning", "option"),
    [
        (read_quotes, f"Date,A,B,Gold\n{DAY},50,80,19", "numbers of A, B, Gold are CDS", NAMES),
        (read_quotes, f"Date,A (bp),B (bp),DAX\n{DAY},50,80,19", "numbers of DAX are", NAMES),
        (read_quotes, "Name,5Y\nA,50\nB,80\n\nPaths,10000", "empty row, from Paths", NAMES),
        (read_quotes, "Spread changes\nName,5Y\nA,12", '"Spread changes"', {"cells": "2:3"}),
        (
            read_discount,
            "Tenor,Zero,Freq\n5Y,4%,Annual",
            "was not applied",
            {"heading_row": 1, "headings": ["Tenor", "Zero (annual)", "Freq"]},
        ),
        (read_discount, "Zero rates A/360\nTenor,Zero\n5Y,4%", "not applied", {"cells": "2:3"}),
        (read_discount, "SOFR OIS\nTenor,Swap rate\n5Y,4%", "30/360 swaps", {"cells": "2:3"}),
        (read_discount, "Tenor,Swap rate,Basis\n5Y,4%,ACT/365", "US dollars", {"cells": "A:B"}),
        (read_discount, "Tenor,Zero\n1Y,4%\n2Y,0%\n5Y,4%", "0.00% at 2Y", {"cells": "1:2"}),
        (read_discount, "Tenor,DF\n1Y,0.96\n2Y,0.82\n5Y,0.81", "9.92% at 2Y", {"cells": "1:2"}),
        (read_discount, "SOFR\nTenor,Rate\n5Y,4%", "par rates", {"columns": {"zero": "Rate"}}),
        (
            read_discount,
            "Tenor,DF,Zero\n1Y,0.96,4%\n5Y,,4%",
            "no factor",
            {"columns": {"zero": "C"}},
        ),
        (read_discount, "T,Zero,Compounding\n1,4%,Annual\n5,4%,2", "not applied", {"cells": "1:2"}),
        (read_holidays, "Date,Name\n2026-12-25,A\nJuly 3,B", "'July 3'", {"cells": "1:2"}),
        (read_holidays, "Date,Shut\n2026-12-24,0\n2026-12-25,1", "column 2", {"cells": "3:3"}),
    ],
)
def test_a_doubt_is_a_warning_until_an_option_settles_it(reader, text, warning, option, recwarn):
    with pytest.warns(UserWarning, match=re.escape(warning)):
        reader(io.StringIO(text))
    reader(io.StringIO(text), **option)
    assert not recwarn


def test_rates_for_one_period_after_another_are_not_taken_as_zero_rates():
    rows = (f"{year}-03-02,{year + 1}-03-02,4%" for year in (2026, 2027, 2028))
    with pytest.raises(InputError, match="forward rates"):
        read(read_discount, "\n".join(["Start,End,Rate", *rows]))


@pytest.mark.parametrize(
    ("title", "day"),
    [("Close of 2 March 2025", date(2025, 3, 2)), ("Runs of 13/03/2025 in bp", date(2025, 3, 13))]
    + [("Tenors 3/5/10", None), ("CDS to 20 June 2031", None)],
)
def test_a_date_in_a_title_dates_the_quotes(title, day):
    assert read(read_quotes, f"{title}\nName,5Y\nA,50")[0].as_of == day


def test_the_date_of_a_list_of_holidays_is_not_one_of_them():
    days, _ = read(read_holidays, "Updated,2026-01-05\nName,Date\nChristmas,2026-12-25")
    assert days == [date(2026, 12, 25)]
