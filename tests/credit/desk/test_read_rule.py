"""The one rule: numbers are used or named, and competing readings are refused with their option."""

import io
import json
import math
import re
import shlex
import zipfile
from datetime import date
from pathlib import Path

import numpy as np
import pytest

import credit
from credit import InputError
from credit._cli import main

DAY = "2026-03-02"
TWO = {"A": {"5Y": 50}, "B": {"5Y": 80}}
STOCKS = 'column "A Stock", column "B Stock"'
CURVE = {"1Y": 40, "5Y": 50}


def read(reader, text, **options):
    said = []
    return reader(io.StringIO(text), explain=said.append, **options), said[0]


def in_bp(quotes):
    return {
        name: {t: round(q * 1e4, 6) for t, q in curve.items()} for name, curve in quotes.items()
    }


@pytest.mark.parametrize(
    ("text", "expected", "left_out"),
    [
        (f",A,B\nDates,PX_LAST,PX_LAST\n2026-03-01,1,2\n{DAY},50,80\n", TWO, "row 3"),
        (
            f"Start,{DAY}\nEnd Date,{DAY}\n\n,A,B\n,Last,Last\nDates,PX_LAST,PX_LAST\n{DAY},50,80",
            TWO,
            "",
        ),
        (f"A,,B,\nDate,Mid,Date,Mid\n{DAY},50,{DAY},80\n", TWO, ""),
        (f"Name,A,B\nCode,A5$AX,B5$AX\n{DAY},50,80\n", TWO, ""),
        (f"Price,Close,Close\nTicker,A,B\nDate,,\n{DAY},50,80\n", TWO, ""),
        (f"Name,2026-03-01,{DAY}\nA,1,50\nB,2,80\n", TWO, "column 2"),
        (f",A,\nDate,1Y,5Y\n{DAY},40,50\n", {"A": CURVE}, ""),
        (f"Date,A 1Y,A_5Y\n{DAY},40,50\n", {"A": CURVE}, ""),
        (f"Date,A 3Y,B 3Y\n{DAY},40,50\n", {"A": {"3Y": 40}, "B": {"3Y": 50}}, ""),
        (f"Date,A\n,3Y\n{DAY},40\n", {"A": {"3Y": 40}}, ""),
        (f"Date,3M Co,A\n{DAY},40,50\n", {"3M Co": {"5Y": 40}, "A": {"5Y": 50}}, ""),
        (
            f"date,spread,name,horizon\n2026-03-01,9,A,1y\n{DAY},40,A,1y\n{DAY},50,A,5y",
            {"A": CURVE},
            "row 2",
        ),
        ("Tenor,Date,A\n1Y,2027-06-20,40\n5Y,2031-06-20,50\n", {"A": CURVE}, ""),
        ("Bank,1,5\nA,40,50\n", {"A": CURVE}, ""),
        (f"A,,B,\n{DAY},50,{DAY},80\n", TWO, ""),
        (f"Date,A.12M,A.60M\n{DAY},40,50\n", {"A": CURVE}, ""),
        (f"Date,A CDS,A Stock,B CDS,B Stock\n{DAY},50,20,80,30\n", TWO, STOCKS),
        (f"Date,A,B\n#NAME?,1,2\n{DAY},50,80\n", TWO, "row 2"),
        ("Name,Spread,LGD\n3M Co,50,6000000\n", {"3M Co": {"5Y": 50}}, 'column "LGD"'),
        ("Name,Spread\nA 1Y,40\nA 5Y,50\n", {"A": CURVE}, ""),
        ("Name,Tenor,Spread\nA,1Y,40\n,5Y,50\n", {"A": CURVE}, ""),
        ("Tenor,A,Years,B\n5,50,3,80\n", {"A": {"5Y": 50}, "B": {"3Y": 80}}, ""),
        (",A,B\nRating,AA,BBB\nTenor,bp,bp\n5,50,80\n", TWO, ""),
        ("Name,5Y\nA,50\nB,80\nMax,80\nStd dev,21\n", TWO, "rows 4 to 5"),
        ("Tenor,A,B\nSpot,0,0\n5,50,80\n,,,0.4\nNotional,100\n", TWO, "rows 2, 4 to 5"),
        ("Tenor,A\n0,0\n1,40\n5,50\n", {"A": CURVE}, "row 2"),
        (
            "Years,Months,A,A PD\n1,12,40,0.01\n5,60,50,0.04\n",
            {"A": CURVE},
            'column "Months", column "A PD"',
        ),
        ("Tenor,A,B,,\n5,50,80,,0.4\n", TWO, "column 5"),
        ("Tenor,A,B,Total\n5,50,80,130\n", TWO, 'column "Total"'),
        ("Tenor,Spread,Survival\n1,40,0.99\n5,50,0.96\n", {"the file": CURVE}, 'column "Survival"'),
        ("Tenor,1,5\nSpread,40,50\nSurvival,0.99,0.96\n", {"the file": CURVE}, "row 3"),
        ("Tenor,1,5\nA,40,50\nDF,0.97,0.86\n", {"A": CURVE}, "row 3"),
        (",A,,B,\nTenor,Spread,PD,Spread,PD\n5,50,0.04,80,0.06\n", TWO, "column 3, column 5"),
        ("Index,Wgt,,cds_spread\nA,1.3,SP1P0U,50\nB,1.3,SP110T1Y,80\n", TWO, 'column "Wgt"'),
        ("Name,5Y,,Name,5Y\nA,50,,B,80\n", TWO, ""),
        ("Rows,2\nName,5Y\nA,50\nB,80\nNotional,1000\n# C,7\n", TWO, "rows 1, 5 to 6"),
        (",Spread,Upfront\nName,5Y,5Y\nA,50,1\nB,80,2\n", TWO, "column 3"),
    ],
)
def test_numbers_are_used_or_named(text, expected, left_out):
    quotes, said = read(credit.read_quotes, text)
    assert in_bp(quotes) == expected
    assert said.partition("left out ")[2].split(";")[0].rstrip(".") == left_out


def test_companies_with_the_words_of_a_heading_in_their_names():
    names = ["Credit Suisse", "Discount Bank", "Resource Recovery", "Close Brothers", "LOW", "PX"]
    text = f"Tenor,{','.join(names)}\n5Y{',50' * len(names)}\n"
    assert list(read(credit.read_quotes, text)[0]) == names


@pytest.mark.parametrize(
    "text",
    [
        "Recovery Rate,0.25\n\nTenor,A\n5,50\n",
        "R,0.25\nTenor,A\n5,50\n",
        "Name,5Y,LGD\nA,50,0.75\n",
        "Assumed recovery rate of 25%\nName,5Y\nA,50\n",
        "Recovery,Seniority\n0.25,Senior\nTenor,A\n5,50\n",
        "Recovery: 25%\nName,5Y\nA,50\n",
        "Name,5Y\nA,50\nRecovery,25\n",
        "Tenor,A,,Recovery,0.25\n5,50,,,\n",
        "Tenor,A,Recovery\n1,40,0.25\n5,50,\n",
        "Tenor,A,A recovery\n5,50,0.25\n",
    ],
)
def test_a_recovery_is_found_wherever_it_is_labelled(text):
    quotes, said = read(credit.read_quotes, text)
    assert (quotes.recovery, "left out" in said) == ({"A": 0.25}, False)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (
            "Date,A\n2027-06-20,40\n2031-06-20,50\n",
            {"columns": {"date": "Date"}},
            {"A": {"5Y": 50}},
        ),
        ("Tenor,A,Foo\n5,50,0.96\n", {"names": ["A"]}, {"A": {"5Y": 50}}),
        ("Tenor,A,B,Spread\n5,50,80,30\n", {"names": ["A", "B"]}, TWO),
        ("Tenor,A,B,\n5,50,80,30\n", {"names": ["A", "B"]}, TWO),
        (",A,,B,\nTenor,Bid,Ask,Bid,Ask\n5,50,52,80,82\n", {"column": "Bid"}, TWO),
        (",Bid,,Ask,\nName,1Y,5Y,1Y,5Y\nA,40,50,44,54\n", {"column": "bid"}, {"A": CURVE}),
        ("Sector,Bank,5Y\nFin,A,50\nFin,B,80\n", {"columns": {"name": "Bank"}}, TWO),
        ("Bank,5,10\nA,40,50\n", {"heading_row": 1}, {"A": {"5Y": 40, "10Y": 50}}),
        ("A,40,50\n", {"headings": ["Name", "1Y", "5Y"]}, {"A": CURVE}),
        ("Name,5Y\nA,50\nB,80\nName,3\nA,1\n", {"cells": "A1:B3"}, TWO),
        (
            "Name,5Y,Recovery,Recovery 2\nA,50,0.4,0.2\n",
            {"columns": {"recovery": "C"}},
            {"A": {"5Y": 50}},
        ),
        ("Name,Par spread,Quoted spread\nA,50,51\n", {"column": "Par spread"}, {"A": {"5Y": 50}}),
        ("Name,Quote,Type\nA,50,Par\nB,8,Upfront\n", {"where": {"Type": "Par"}}, {"A": {"5Y": 50}}),
        ("Name,Upfront,Spread\nA,3,100\n", {"column": "Spread"}, {"A": {"5Y": 100}}),
        ("Term,A\n12,40\n60,50\n", {"heading_row": 1, "headings": ["Months", "A"]}, {"A": CURVE}),
        ("Tenor,A\n1,40\n5,50\nB\nTenor,A\n3,80\n", {"cells": "1:3"}, {"A": CURVE}),
        (
            f"Date,A_1,A_5\n{DAY},40,50\n",
            {"headings": ["Date", "A 1Y", "A 5Y"], "heading_row": 1},
            {"A": CURVE},
        ),
        ("3Y CDS\nName,Spread\nA,50\n", {"tenor": "3Y"}, {"A": {"3Y": 50}}),
        ("name,tenor,spread\nA.,1Y,40\nA,5Y,50\n", {"rename": {"A.": "A"}}, {"A": CURVE}),
    ],
)
def test_competing_readings_are_refused_with_the_option_that_settles_them(text, options, expected):
    with pytest.raises(InputError, match=rf"\b{next(iter(options))}="):
        credit.read_quotes(io.StringIO(text))
    assert in_bp(read(credit.read_quotes, text, **options)[0]) == expected


def test_a_history_is_read_at_the_valuation_date():
    text = f"Date,A,B\n2026-02-27,45,80\n{DAY},50,\n2026-06-01,250,380\n"
    quotes, said = read(credit.read_quotes, text, valuation_date="2026-03-03")
    assert (in_bp(quotes), quotes.as_of) == (TWO, date(2026, 3, 2))
    assert "B (2026-02-27) are older" in said
    with pytest.raises(InputError, match="start on 2026-02-27, after the valuation date"):
        read(credit.read_quotes, text, valuation_date="2026-01-05")
    latest = credit.Basket.from_spreads(read(credit.read_quotes, text)[0], correlation=0)
    result = credit.price(credit.CDS("5Y", 0.01, name="A", trade_date=DAY), latest, 0.03)
    assert "quotes are of 2026-06-01, after the valuation date" in result.notes[0]


@pytest.mark.parametrize(
    ("text", "options", "conventional"),
    [
        ("Name,Tenor,Conventional spread\nA,5Y,50\n", {}, True),
        ("Name,Quoted Spread 5Y\nA,50\n", {}, True),
        ("Conventional spreads\nName,5Y\nA,50\n", {}, True),
        ("Name,Quote\nA,50\n", {}, False),
        ("Name,Spread,Quote type\nA,50,Conventional\n", {}, True),
        ("Name,5Y\nA,50\nNote: quoted spreads\n", {}, True),
        ("Name,ParSpread,ConvSpread\nA,49,50\n", {"conventional": True}, True),
        ("Name,ParSpread,ConvSpread\nA,50,51\n", {"conventional": False}, False),
    ],
)
def test_conventional_spreads_reach_the_basket(text, options, conventional):
    basket = credit.Basket.from_spreads(read(credit.read_quotes, text, **options)[0])
    assert (basket.conventional, basket.spreads.tolist()) == (conventional, [[0.005]])


PAR = {"par_rates": [0.03, 0.04]}


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("Time,dt,DF\n1,1,0.97\n5,4,0.86\n", {}, {"discount_factors": [0.97, 0.86]}),
        ("Time,dt,D\n1,1,0.97\n5,4,0.86\n", {}, {"discount_factors": [0.97, 0.86]}),
        ("Term,Discount (%)\n1,97\n5,86\n", {}, {"discount_factors": [0.97, 0.86]}),
        ("Term,A,Term,DF\n2,50,1,0.97\n3,60,5,0.86\n", {}, {"discount_factors": [0.97, 0.86]}),
        ("Term,Risky discount factor,Rate\n1,.9,.03\n5,.7,.04\n", {}, {"zero_rates": [0.03, 0.04]}),
        ("Term,USD\n1,3\n5,4\n", {"unit": "percent"}, {"zero_rates": [0.03, 0.04]}),
        ("Tenor,1,5\nD(t),0.97,0.86\n", {}, {"discount_factors": [0.97, 0.86]}),
        ("tenor(y),zero_cpn_yield\n1,3\n5,4\n", {"unit": "percent"}, {"zero_rates": [0.03, 0.04]}),
        (
            f"Date,1Y,5Y\n{DAY},0.03,0.04\n",
            {"columns": {"zero": DAY}},
            {"zero_rates": [0.03, 0.04]},
        ),
        ("Term,Annual zero rate\n1,0\n5,0.04\n", {}, {"zero_rates": [0, math.log1p(0.04)]}),
        ("Tenor,Swap rate (%)\n1Y,3\n5Y,4\n", {}, PAR),
        ("Tenor,Deposit,Swap\n1Y,0.03,\n5Y,,0.04\n", {}, PAR),
        ("Tenor,Kind,Rate\n1Y,Cash,3%\n18M,Future,3.5%\n5Y,Swap,4%\n", {}, PAR),
        ("Tenor,SOFR (%)\n1Y,3\n5Y,4\n", {}, PAR | {"instruments": "ois"}),
        (
            f"Date,Tenor,Type,Rate\n{DAY},1Y,M,0.03\n{DAY},5Y,S,0.04\n2026-06-01,5Y,S,0.1\n",
            {"valuation_date": "2026-03-03"},
            PAR,
        ),
    ],
)
def test_discount_curves(text, options, expected):
    assert read(credit.read_discount, text, **options)[0] == credit.DiscountCurve(
        ["1Y", "5Y"], **expected
    )


@pytest.mark.parametrize(
    "text",
    [
        "Date,DF\n2025-03-03,1\n2027-03-03,0.9\n",
        "Curve date,2025-03-03\nDate,DF\n2027-03-03,0.9\n",
        "Valuation date,End date,DF\n2025-03-03,2027-03-03,0.9\n",
        "Date,Years,DF\n2025-03-03,0,1\n2027-03-03,2,0.9\n",
        "USD OIS 2025-03-03\nDate,DF\n2027-03-03,0.9\n",
        "Date,T,DF\n2027-03-03,2,0.9\n2029-03-03,4,0.8\n",
        "Tenor,Date,DF\n2Y,2027-03-03,0.9\n4Y,2029-03-03,0.8\n",
    ],
)
def test_a_curve_keeps_its_own_date(text):
    assert read(credit.read_discount, text, valuation_date=DAY)[0].as_of == date(2025, 3, 3)


@pytest.mark.parametrize(
    ("text", "options", "kind"),
    [
        ("Term,Discount\n1,0.03\n", {"columns": {"zero": "Discount"}}, "zero_rates"),
        ("Term,Factor,Rate\n1,1.03,0.03\n", {"columns": {"zero": "Rate"}}, "zero_rates"),
        ("Date,DF\n2026-09-03,0.94\n2027-09-03,0.9\n", {"as_of": "2025-03-03"}, "discount_factors"),
    ],
)
def test_factors_that_the_file_does_not_bear_out_are_refused(text, options, kind):
    with pytest.raises(InputError, match=rf"implies a rate .* {next(iter(options))}="):
        read(credit.read_discount, text, valuation_date=DAY)
    curve = read(credit.read_discount, text, valuation_date=DAY, **options)[0]
    assert getattr(curve, kind)[0] in (0.03, 0.94)


def test_rounding_in_an_overnight_factor_does_not_date_a_curve():
    text = "Date,DF\n2026-03-03,0.9998\n2026-03-09,0.9993\n"
    assert read(credit.read_discount, text, valuation_date=DAY)[0].as_of is None


@pytest.mark.parametrize("heading", ["Date", "Date.1", "", "B dates"])
def test_each_name_has_its_own_dates_however_they_are_headed(heading):
    text = f"Date,A,{heading},B\n{DAY},50,2026-03-01,1\n2026-03-03,1,{DAY},80\n"
    assert in_bp(read(credit.read_quotes, text, valuation_date=DAY)[0]) == TWO


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Pearson\n,A,B\nA,1,.5\nB,.5,1\nKendall\n,A,B\nA,1,.3\nB,.3,1\n", {"cells": "2:4"}),
        (",A,B,,,A,B\nA,1,.5,,A,1,.3\nB,.5,1,,B,.3,1\n", {"cells": "A:C"}),
        ("one,other,pearson,kendall\nA,B,.5,.3\n", {"column": "pearson"}),
        (",A,Beta\nA,1,.5\nBeta,.5,1\n", {"rename": {"Beta": "B"}}),
    ],
)
def test_competing_matrices(text, options):
    with pytest.raises(InputError, match=f"{next(iter(options))}="):
        read(credit.read_correlation, text, names=["A", "B"])
    assert read(credit.read_correlation, text, names=["A", "B"], **options)[0][0, 1] == 0.5


def test_a_suffix_is_matched_only_where_it_leaves_no_doubt():
    text = ",B,A\nB,1,.5\nA,.5,1\nCholesky\nB,1,0\nA,.5,.87\n"
    matrix, said = read(credit.read_correlation, text, names=["A_CDS", "B 5Y"])
    assert matrix[0, 1] == 0.5 and '"A" for A_CDS' in said and "left out rows 5 to 6" in said
    with pytest.raises(InputError, match="there is no A EUR, A USD"):
        read(credit.read_correlation, text, names=["A EUR", "A USD"])


def test_two_columns_of_holidays():
    text = "Holiday,Date,Observed\nX,2026-07-04,2026-07-03\nY,2026-12-25,2026-12-25\n"
    with pytest.raises(InputError, match='column="Observed"'):
        read(credit.read_holidays, text)
    assert read(credit.read_holidays, text, column="observed")[0][0] == date(2026, 7, 3)


def test_the_commands_advice_can_be_typed_as_it_stands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("q.csv").write_text("Name,Bid,Ask,Recovery,Recovery 2\nA,50,52,.3,.2\nB,80,82,.3,.2\n")
    Path("c.csv").write_text("P\n,A,Beta\nA,1,.5\nBeta,.5,1\nK\n,A,Beta\nA,1,.3\nBeta,.3,1\n")
    Path("d.csv").write_text("Term,Level\n1Y,0.03\n")
    words = shlex.split("price --spreads q.csv --correlation c.csv --discount d.csv --nth 1")
    words += ["--maturity", "1Y", "--json"]
    for _ in range(5):
        assert main(words) == 2
        advice = re.search(
            r"--[a-z-]+ ('[^']+'|[\w=:]+)", capsys.readouterr().err.split("names,")[-1]
        )
        words += shlex.split(advice[0])
    assert main(words) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["basket"]["spreads"] == [[0.005], [0.008]]
    assert (found["basket"]["correlation"][0][1], found["basket"]["recovery"]) == (0.5, [0.3, 0.3])
    assert found["discount"]["zero_rates"] == [0.03]


def rewritten(path, edit):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in edit(members).items():
            archive.writestr(name, content)
    return path


def test_a_workbook_of_an_unknown_zip_version_is_refused(write):
    content = bytearray(write({"Q": [["Name", "5Y"], ["A", 50]]}).read_bytes())
    content[content.index(b"PK\x01\x02") + 6] = 200
    with pytest.raises(InputError, match="damaged"):
        credit.read_quotes(io.BytesIO(content))


def test_text_shared_by_many_cells_is_held_to_a_limit(write):
    rows = "".join(f'<row r="{k}"><c r="A{k}" t="s"><v>0</v></c></row>' for k in range(1, 5000))
    parts = {
        "xl/worksheets/sheet1.xml": f"<worksheet><sheetData>{rows}</sheetData></worksheet>",
        "xl/sharedStrings.xml": f"<sst><si><t>{'x' * 32000}</t></si></sst>",
    }
    with pytest.raises(InputError, match="text in .* limit of 128 MB"):
        credit.read_quotes(rewritten(write({"Q": [[1]]}), lambda members: members | parts))
    cell = f'<table-cell number-columns-repeated="9000"><p>{"x" * 32000}</p></table-cell>'
    parts = {"content.xml": f'<table xmlns="t"><table-row>{cell}</table-row></table>'}
    with pytest.raises(InputError, match="text in .* limit of 128 MB"):
        credit.read_quotes(rewritten(write({"Q": [[1]]}), lambda members: parts))


@pytest.mark.parametrize("filler", ["1", "t", "1y", "spreads", ". "])
def test_a_very_long_heading_is_only_text(filler):
    heading = filler * (100_000 // len(filler))
    quotes = credit.read_quotes(io.StringIO(f"Name,5Y,{heading}!\nA,50,x\nB,80,1\n"))
    assert np.array_equal(credit.Basket.from_spreads(quotes, 0.4, 0).spreads, [[0.005], [0.008]])
