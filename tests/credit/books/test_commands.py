import csv
import json
import shlex
from pathlib import Path

import pytest

import credit
from credit._cli import main

from .market import SPREADS, TODAY

FILES = {
    "names.csv": "Name,3Y,5Y\n"
    + "".join(f"{n},{q.get('3Y', 0.015) * 1e4},{q['5Y'] * 1e4}\n" for n, q in SPREADS.items()),
    "skew.csv": "Tranche,Upfront,Spread\n0-15%,15%,500\n15-30%,,260\nIndex,,175\n",
    "trades.csv": (
        "ID,Names,Nth,Tranche,Maturity,Spread,Notional,Side\n"
        "=first,Alder; Birch,1,,5Y,400,5m,buy\n"
        "[bold]mezz,,,10-25%,5Y,500,10m,sell\n"
        "hedge,Birch,,,3Y,100,2m,sell\n"
    ),
}
MARKET = "--spreads names.csv --rate 3%"
BOOK = f"book trades.csv {MARKET} --correlation 0.3 --valuation-date {TODAY}"
TRANCHE = f"price {MARKET} --tranche 10-25% --maturity 5Y --trade-date {TODAY}"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)

    def command(line, status=0):
        found = main(shlex.split(line))
        out, err = capsys.readouterr()
        assert found == status, err
        return err if status else json.loads(out) if "--json" in line else " ".join(out.split())

    return command


def basket():
    return credit.Basket.from_spreads(credit.read_quotes("names.csv"), correlation=0.3)


def test_a_book_reports_saves_and_repeats_what_the_library_gives(run):
    report = run(f"{BOOK} --risk --hedge-coupon standard --save b.json --csv b.csv")
    for words in ("Book of 3 trades", "[bold]mezz", "Birch 5Y", "Net of hedges"):
        assert words in report
    trades = credit.read_trades("trades.csv", valuation_date=TODAY)
    expected = credit.price_book(trades, basket(), 0.03)
    assert credit.load("b.json").value.mean == expected.value.mean
    with open("b.csv") as file:
        assert {row["trade"] for row in csv.DictReader(file)} == {"", "'=first", *list(trades)[1:]}
    assert "the saved one, to the last bit" in run("repeat b.json")


def test_a_book_s_index_tranches_share_the_index_s_past_defaults(run):
    Path("mezz.csv").write_text("Tranche,Maturity,Spread,Notional,Side\n10-25%,5Y,100,1,buy\n")
    Path("skew.csv").write_text("Tranche,Upfront,Spread\n0-15%,15%,500\n")
    index = "--skew skew.csv --defaulted Oak=0.9 --greeks none --json"
    book = run(f"book mezz.csv {MARKET} --valuation-date {TODAY} {index}")
    assert book["value"]["mean"] == pytest.approx(run(f"{TRANCHE} {index}")["value"]["mean"])


def test_a_tranche_takes_its_terms_from_flags(run):
    flags = "--weights alder=2 birch=1 elm=1 --defaulted elm=0.3 --paid-upfront 5% --spread 500bp"
    found = run(f"{TRANCHE} --correlation 0.3 {flags} --json")
    weights = {"Alder": 2, "Birch": 1, "Elm": 1}
    terms = {"weights": weights, "defaulted": {"Elm": 0.3}, "upfront": 0.05, "trade_date": TODAY}
    expected = credit.price(credit.Tranche(0.1, 0.25, "5Y", 0.05, **terms), basket(), 0.03)
    assert found["value"]["mean"] == expected.value.mean


def test_a_tranche_s_implied_correlation_counts_its_upfront_once(run):
    equity = TRANCHE.replace("10-25%", "0-15%")
    found = run(f"{equity} --spread 500bp --paid-upfront 15% --implied-correlation --json")
    assert found["value"]["mean"] == pytest.approx(0, abs=1e-6)


def test_one_command_calibrates_prices_and_hedges(run):
    report = run(f"{TRANCHE} --skew skew.csv --notional 10m --risk --save t.json --csv t.csv")
    quotes = credit.read_tranches("skew.csv", valuation_date=TODAY)
    skew, saved = credit.calibrate(quotes, basket(), 0.03), credit.load("t.json")
    expected = credit.price(saved.result.swap, basket(), 0.03, skew=skew)
    assert saved.result.value.mean == expected.value.mean
    assert f"sell {-skew.hedges(expected).mean[1]:,.0f}"[:-2] in report
    assert "tranche_hedge,1,15-30%" in Path("t.csv").read_text()
    assert "the saved one, to the last bit" in run("repeat t.json")


def test_a_calibration_reports_draws_and_repeats(run):
    report = run(f"calibrate skew.csv {MARKET} --save s.json --plot s.svg --csv s.csv")
    skew = credit.calibrate(credit.read_tranches("skew.csv"), basket(), 0.03)
    assert f"0-15% 15% + 500 bp {skew.base_correlation.mean[0]:.4f}" in report
    assert Path("s.svg").stat().st_size and "compound_correlation" in Path("s.csv").read_text()
    again = run("repeat s.json --json")
    assert again["base_correlation"]["mean"] == skew.base_correlation.mean.tolist()
    assert "holds a calibration" in run("scenario s.json --rate-shift 1bp", 2)


def test_a_scenario_moves_a_saved_book_to_the_next_day(run):
    run(f"{BOOK} --skew skew.csv --save monday.json")
    Path("skew.csv").write_text(FILES["skew.csv"].replace("15%,500", "14.8%,500"))
    run(f"{BOOK.replace(str(TODAY), '2026-03-03')} --skew skew.csv --save tuesday.json")
    day = run("scenario monday.json --to tuesday.json --json")
    assert list(day["by_cause"]) == ["date", "correlations", "interaction"]
    assert day["value"]["mean"] == pytest.approx(credit.load("tuesday.json").value.mean, rel=1e-5)
    report = run("scenario monday.json --spread-shift birch=-10bp --defaults elm --csv p.csv")
    assert (
        "Defaults" in report and "Spreads" in report and "unexplained" in Path("p.csv").read_text()
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"book trades.csv {MARKET}", "Trade =first: It needs --correlation"),
        (f"book trades.csv {MARKET} --skew skew.csv", "not a tranche of the index of --skew"),
        (f"{BOOK} --names Alder Elm", 'trades.csv, row 2, column 2: "Birch" is not in the basket'),
        (f"{BOOK} --trades-columns spread=Z", 'there is no column "Z"'),
        (f"{BOOK} --save trades.csv", "would overwrite an input"),
        (f"{BOOK} --weights 1", "--weights applies only with"),
        (f"{BOOK} --time-limit 1", "not an option of `credit book`"),
        (f"{TRANCHE} --skew skew.csv --correlation 0.3", "only one of --skew and --correlation"),
        (f"{TRANCHE} --skew skew.csv --skew-tenor 5Y --skew-unit spread=pips", "unit must be one"),
        (f"{TRANCHE} --correlation 0.3 --tranche mezz", "a range such as 3-7%"),
        (f"price {MARKET} --nth 1 --maturity 5Y --skew skew.csv", "only with --tranche"),
        ("calibrate skew.csv --spreads names.csv", "Missing --rate or --discount"),
    ],
)
def test_refusals_name_flags(run, line, message):
    assert message in run(line, 2)
