import io
import random
import sys
from datetime import date

import openpyxl
import pandas as pd
import pytest

import credit
from credit._files import limits

CLEAN = "Name,6M,5Y\nSociété,55.5,120\nBeta,1214.25,980\n"
CURVES = {"Société": {"6M": 0.00555, "5Y": 0.012}, "Beta": {"6M": 0.121425, "5Y": 0.098}}

SAME_QUOTES = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "separate accents": CLEAN.replace("é", "e\u0301"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "spaces": CLEAN.replace(",", "   "),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "decimal commas": "Name;6M;5Y\nSociété;55,5;120\nBeta;1.214,25;980\n",
    "quoted decimal commas": 'Name,6M,5Y\nSociété,"55,5",120\nBeta,"1 214,25",980\n',
    "thousands": 'Name,6M,5Y\nSociété,55.5,120\nBeta,"1,214.25",980\n',
    "markdown": "|Name|6M|5Y|\n|---|--:|---|\n|Société|55.5|120|\n|Beta|1214.25|980|\n",
    "titles": "CDS levels, London close\nRows,2\nTenor,5Y\n\n" + CLEAN + ",,\nSource: desk\n",
    "two header rows": "Entity,Spreads,Spreads\n" + CLEAN,
    "total": CLEAN + "Total,1269.75,1100\n",
    "units row": "Name,6M,5Y\n,%,%\nSociété,0.555,1.2\nBeta,12.1425,9.8\n",
    "units in cells": "Name,6M,5Y\nSociété,0.555%,120 bp\nBeta,12.1425 %,980bps\n",
    "unit in the title": "Spreads in percent\nName,6M,5Y\nSociété,0.555,1.2\nBeta,12.1425,9.8\n",
    "tenor spellings": " NAME ,5 years,6 mo\nSociété,120,55.5\nBeta,980,1214.25\n",
    "years as headings": "Name,0.5,5\nSociété,55.5,120\nBeta,1214.25,980\n",
    "index from R": '"","Name","X6M","X5Y"\n"1","Société",0.00555,0.012\n"2","Beta",0.121425,0.098',
    "index from pandas": ",ticker,6m,60m\n0,Société,5.55e-3,0.012\n1,Beta,0.121425,0.098\n",
    "tenors in rows": "Tenor,Société,Beta\n6M,55.5,1214.25\n5y,120,980\n",
    "tenors in rows, unheaded": ",Société (bp),Beta (bp)\n5Y,120,980\n6M,55.5,1214.25\n",
    "years in rows": ",tenor(y),Société,Beta\n1,0.5,55.5,1214.25\n2,5,120,980\n",
    "months in rows": "Term (months),Société,Beta\n6,55.5,1214.25\n60,120,980\n",
    "one quote a row": (
        "name,tenor,cds_spread_bps\n"
        "Société,6M,55.5\nBeta,5Y,980\nSociété,5Y,120\nBeta,0.5,1214.25\nBeta,5Y,980\n"
    ),
    "vendor's columns": (
        "Date,Ticker,ShortName,Tier,Spread6m,Spread5y,Rating6m,CompositeDepth5y\n"
        '16-OCT-14,Société,S,SNRFOR,"0.555%","1.2%",BB,3\n'
        '16-OCT-14,Beta,B,SNRFOR,"12.1425%","9.8%",B,4\n'
    ),
    "other columns by tenor": (
        "Name,Tenor,Spread,1M change\n"
        "Société,6M,55.5,1\nSociété,5Y,120,2\nBeta,6M,1214.25,3\nBeta,5Y,980,4\n"
    ),
    "a row commented out": CLEAN + "# Gamma,10,20\nAverage,634.9,550\n",
    "workbook": {
        "Cover": [["Quotes from the desk"]],
        "Quotes": [
            [None, date(2026, 3, 2)],
            [],
            [None, "Tenor", "Société", "Beta", "DF"],
            [None, 0.5, 55.5, 1214.25, 0.985],
            [None, 5, 120, 980, 0.86],
        ],
    },
}


@pytest.mark.parametrize("form", SAME_QUOTES)
def test_every_form_gives_the_clean_files_quotes(write, form):
    quotes = credit.read_quotes(write(SAME_QUOTES[form]))
    assert dict(quotes) == CURVES
    assert list(quotes) == list(CURVES)


def test_frames_and_open_files():
    wide = pd.read_csv(io.StringIO(CLEAN))
    long = wide.melt("Name", var_name="tenor", value_name="spread")
    for source in (
        wide,
        wide.set_index("Name"),
        wide.set_index("Name").T,
        pd.DataFrame(CURVES),
        long,
        long.set_index(["Name", "tenor"])["spread"],
        io.StringIO(CLEAN),
        io.BytesIO(CLEAN.encode()),
    ):
        assert dict(credit.read_quotes(source)) == CURVES
    wide.loc[0, "6M"] = float("nan")
    assert credit.read_quotes(wide)["Société"] == {"5Y": 0.012}


REFUSED = [
    ("Name,5Y\nA,1.5\nB,2\n", r"row 3.*unit=\"bp\""),
    ("Name,5Y\nA,1.5%\nB,0.1\n", "row 3.*no unit, but others have"),
    ("Name,5Y (%)\nA,0.0028\n", "headed percent.*unit="),
    ("Name;5Y\nA;1,214\nB;80\n", r"1214 or 1\.214.*decimal="),
    ("Name;5Y\nA;1.214\nB;80\n", "decimal="),
    ("Name,Tier,5Y\nA,SNR,50\nA,SUB,90\n", r'rows 2 and 3.*where=\{"Tier": "SNR"\}'),
    ("Name,5Y\nA,50\na,90\n", "rows 2 and 3. Remove one"),
    ("Name,5Y,60M\nA,50,60\n", "columns 2 and 3"),
    ("Date,A,B\n01/02/2026,50,60\n02/02/2026,51,61\n", "date_order="),
    ("Name,Tenor,Bid,Ask\nA,5Y,50,54\n", "'Bid', 'Ask'.*column="),
    ("Name,Upfront 5Y\nA,12.5\n", "upfront=True"),
    ("Name,1Y,5Y\nA,NaN,50\n", 'row 2, column 2: the 1Y quote of A is "NaN"'),
    ("Name,1Y,5Y\nA,1e999,50\n", "not a finite number"),
    ("Name,1Y,5Y\nA,40,50\nB,#REF!,60\n", "row 3, column 2"),
    ("Name,1Y,5Y\nA,40,50\nB,,\nC,1,20\n", "B has no quote"),
    ("Name,1Y,5Y\nA,40,50\n,30,60\n", "row 3, column 1: the name is missing"),
    ("Name,5Y\nA,55,5\nB,60,25\n", "more cells than the 2 headings"),
    ('Name,5Y\n"A,50\nB,60\nC,70\n', "quotation mark"),
    ("Tenor,A\n1Y,50\nfive,60\n", "row 3, column 1.*not a tenor"),
    ("A,10,20\nB,30,40\nC,50,60\n", "no table of quotes|may be under"),
    ("name,tenor,spread\nA,1Y,n.q.\nA,5Y,50\nB,5Y,60\n", "row 2, column 3"),
    ("name,tenor,spread\nA.,1Y,40\nA,5Y,50\n", "look like one name"),
    ("1Y,50,60\n3Y,55,65\n5Y,60,70\n", "no table of quotes"),
    ("Name,5Y\n盾佃惰堡,200\n".encode("gbk"), "encoding="),
    ("Name,5Y\n秘誓表シウ,200\n".encode("cp932"), "encoding="),
    (
        {"Rates": [["Term", "DF"], ["1Y", 0.9]], "CDS": [["x"]]},
        r'sheet "Rates".*\(CDS\), add sheet=',
    ),
    ("Name,5Y\n", "no table of quotes"),
    ("", "is empty"),
    ("Name,5Y\nГазпром,200\n".encode("cp1251"), "line 2.*encoding="),
    (b"\x89PNG\r\n\x1a\n" + bytes(200), "neither text nor a workbook"),
    (b"PK\x03\x04 cut short", "damaged"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED)
def test_what_is_unclear_or_wrong_is_refused_with_the_cause(write, content, message):
    with pytest.raises(credit.InputError, match=message):
        credit.read_quotes(write(content))


@pytest.mark.parametrize(
    ("content", "option", "quote"),
    [
        ("Name,5Y\nA,1.5\n", {"unit": "percent"}, 0.015),
        ("Name,5Y\nA,1.5\n", {"unit": "bp"}, 0.00015),
        ("Name;5Y\nA;1,214\n", {"decimal": "."}, 0.1214),
        ("Name,Tier,5Y\nA,SNR,50\nA,SUB,90\n", {"where": {"tier": "sub"}}, 0.009),
        ("Name,Tenor,Bid,Ask\nA,5Y,50,54\n", {"column": "ask"}, 0.0054),
        ("Name,Bid 5Y,Ask 5Y\nA,50,54\n", {"column": "Bid"}, 0.005),
        ("Name,Bid,Mid,Ask\nA,50,52,54\n", {}, 0.0052),
        ("Date,A\n01/02/2026,50\n02/01/2026,51\n", {"date_order": "dmy"}, 0.005),
        ("Date,A\n01/02/2026,50\n02/01/2026,51\n", {"date_order": "mdy"}, 0.0051),
        ("Date,A\n6/13/2026,50\n6/1/2026,51\n", {"where": {"Date": "2026-06-01"}}, 0.0051),
        ("Name,5Y\nA,5\nB,50\nC,oops\n", {"names": ["a"]}, 0.0005),
        ("Name,5Y\nA,50\nГазпром,200\n".encode("cp1251"), {"encoding": "cp1251"}, 0.005),
        (
            {"Old": [["Name", "5Y"], ["A", 40]], "New": [["Name", "5Y"], ["A", 50]]},
            {"sheet": "new"},
            0.005,
        ),
    ],
)
def test_the_named_option_settles_it(write, content, option, quote):
    assert credit.read_quotes(write(content), **option)["A"] == {"5Y": quote}


def test_companies_named_like_headings_units_and_gaps_are_kept(write):
    names = ["3M", "BP", "NA", "DF", "ON", "X", "=A1", "T", "SUM", "Total"]
    expected = {name: {"1Y": (20 + k) / 1e4, "5Y": (40 + k) / 1e4} for k, name in enumerate(names)}
    frame = pd.DataFrame(expected)
    for table in (frame, frame.T, frame * 1e4, frame.T * 1e4):
        assert dict(credit.read_quotes(write(table.to_csv()))) == expected
    history = frame.set_axis(pd.Index(["2026-03-02", "2026-03-03"], name="Date"))
    with pytest.warns(UserWarning, match="no heading says"):
        assert list(credit.read_quotes(history)) == names


def test_recoveries_coupons_and_the_explanation(write):
    said = []
    path = write("Name,1Y,5Y,Recovery\nA,,50,25\nB,40,60,\nC,10,20,40\n")
    quotes = credit.read_quotes(path, ["b", "A"], explain=said.append)
    assert list(quotes.recovery.items()) == [("B", 0.4), ("A", 0.25)]
    for fact in (
        "2 names",
        "names in rows",
        "bp (by their size)",
        "no quote for A 1Y",
        "0.4 for B",
    ):
        assert fact in said[0]
    path = write("Name,Upfront 5Y (%),Coupon\nA,-1.5,100\nB,12,500\n")
    quotes = credit.read_quotes(path, upfront=True)
    assert (dict(quotes), quotes.coupon) == (
        {"A": {"5Y": -0.015}, "B": {"5Y": 0.12}},
        {"A": 0.01, "B": 0.05},
    )
    with pytest.raises(credit.InputError, match="unit="):
        credit.read_quotes(write("Name,5Y\nA,12.5\n"), upfront=True)
    assert credit.read_quotes(write("Tenor,A\n5Y,50\nRecovery,35%\n")).recovery == {"A": 0.35}


def test_limits_are_met_before_the_memory_is(write, tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(credit.InputError, match="limit of 64 MB"):
        credit.read_quotes(tmp_path / "huge.csv")
    with pytest.raises(credit.InputError, match="cells"):
        credit.read_quotes(write("a," * 3000 + "\n" + "b,1\n" * 3000))
    with pytest.raises(credit.InputError, match="limit is 2,000"):
        credit.read_quotes(write("Name,5Y\n" + "".join(f"N{k},50\n" for k in range(2001))))
    path = write({"Quotes": [["Name", "5Y"], ["A", 50]]})
    book = openpyxl.load_workbook(path)
    book.active["XFD1048576"] = 1
    book.save(path)
    with pytest.raises(credit.InputError, match="17,179,869,184 cells"):
        credit.read_quotes(path)


def test_a_missing_reader_says_what_to_install(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(ImportError, match=r"pip install 'tape-credit\[excel\]'"):
        credit.read_quotes(write({"Quotes": [["Name", "5Y"], ["A", 50]]}))


@pytest.mark.parametrize(("number", "style"), [(1e12, "[h]:mm:ss"), (-1e20, "yyyy-mm-dd")])
def test_a_cell_that_the_excel_reader_cannot_convert_is_refused(write, number, style):
    path = write({"Quotes": [["Name", "5Y", "As of"], ["A", 50, number]]})
    book = openpyxl.load_workbook(path)
    book.active["C2"].number_format = style
    book.save(path)
    try:
        assert credit.read_quotes(path) == {"A": {"5Y": 0.005}}  # should a later reader cope
    except credit.InputError as error:
        assert "damaged" in str(error)


@pytest.mark.filterwarnings("ignore:the file:UserWarning")
def test_damaged_files_never_raise_anything_else():
    generator = random.Random(0)
    samples = [each for each in SAME_QUOTES.values() if isinstance(each, str)]
    samples += [",A,B\nA,1,0.3\nB,0.3,1\n", "1\n0.2,1\n", "Term,DF\n1Y,0.9\n", "A,B,0.3\n"]
    samples += ["Date,A,B\n" + "".join(f"2026-01-1{k},{k + 1},{k * k + 1}\n" for k in range(5))]
    readers = (
        credit.read_quotes,
        credit.read_correlation,
        credit.read_discount,
        credit.read_holidays,
    )
    outcomes = set()
    for _ in range(150):
        text = list(generator.choice(samples))
        for _ in range(generator.randint(1, 4)):
            start = generator.randrange(len(text) + 1)
            text[start : start + generator.choice((0, 1, 5))] = generator.choice(',;\n"-0Y% ')
        for reader in readers:
            try:
                reader(io.StringIO("".join(text)))
                outcomes.add((reader, "read"))
            except credit.InputError:
                outcomes.add((reader, "refused"))
    assert len(outcomes) == 2 * len(readers)


def test_a_basket_takes_the_recoveries_that_came_with_its_quotes(tmp_path):
    path = tmp_path / "quotes.csv"
    path.write_text("Name,5Y,Recovery\nA,100,0.2\nB,200,0.25\n")
    quotes = credit.read_quotes(path)
    assert credit.Basket.from_spreads(quotes, correlation=0.3).recovery.tolist() == [0.2, 0.25]
    assert credit.Basket.from_spreads(quotes, 0.5, 0.3).recovery.tolist() == [0.5, 0.5]
    assert credit.Basket.from_spreads(dict(quotes), None, 0.3).recovery.tolist() == [0.4, 0.4]
