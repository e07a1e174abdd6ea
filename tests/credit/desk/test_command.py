import csv
import json
import math
import os
import pty
import shlex
import signal
import socket
import subprocess
import sys
from datetime import date
from pathlib import Path

import numpy as np
import pytest

import credit
from credit._cli import main

QUOTES = {"A": {"1Y": 0.006, "5Y": 0.01}, "B": {"1Y": 0.015, "5Y": 0.02}, "C": {"5Y": 0.03}}
BASKET = credit.Basket.from_spreads(QUOTES, 0.4, 0.3)
SWAP = credit.NthToDefault(2, "5Y", 0.01)
PRICE = "price --spreads q.csv --correlation 0.3 --rate 0.03 --nth 2 --maturity 5Y"
SMOOTHED = f"{PRICE} --estimator smoothed --paths 4k"
COMMAND = [sys.executable, "-m", "credit"]
ENVIRONMENT = {**os.environ, "PYTHONPATH": str(Path(credit.__file__).parent.parent)}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.delenv("FORCE_COLOR", raising=False)
    Path("q.csv").write_text("Name,1Y,5Y\nA,60,100\nB,150,200\nC,,300\n")


@pytest.fixture
def run(capsys):
    def call(line):
        status = main(shlex.split(line))
        out, err = capsys.readouterr()
        assert status == 0, err
        return json.loads(out) if "--json" in line else out

    return call


def assert_same(document, result):
    assert document["value"] == {"mean": result.value.mean, "stderr": result.value.stderr}
    assert document["greeks"].keys() == result.greeks.keys()
    for key, greek in result.greeks.items():
        np.testing.assert_array_equal(np.array(document["greeks"][key]["mean"], float), greek.mean)


def test_one_name_reprices_its_own_quote(run):
    found = run(f"{PRICE} --names b --nth 1 --spread 200 --json")
    assert found["names"] == ["B"]
    assert found["par_spread"]["mean"] == pytest.approx(0.02, rel=1e-5)


def test_the_defaults_are_used_and_stated(run):
    assert_same(run(f"{PRICE} --json"), credit.price(SWAP, BASKET, 0.03))
    report = " ".join(run(PRICE).split())
    assert "recovery 0.4, a running spread of 100 bp, accrued premium paid" in report
    assert "q.csv: 3 names (A, B, C) at 1Y, 5Y; names in rows; spreads in bp" in report


def test_trade_flags_reach_the_api(run, write):
    write("Term,Zero rate\n1Y,2\n7Y,3\n", "curve.csv")
    write("22/06/2026\n", "holidays.csv")
    found = run(
        "price --spreads q.csv --correlation 20% --discount curve.csv --discount-unit percent "
        "--nth 2 --maturity 20-Jun-2029 --spread 2.5% --notional 10m --side seller --frequency 2 "
        "--no-accrued --trade-date 2024-06-21 --valuation-date 2026-03-02 --holidays holidays.csv "
        "--defaulted a --recovery 0.2,0.3,0.5 --json"
    )
    swap = credit.NthToDefault(
        *(2, date(2029, 6, 20), 0.025, 2, False),
        trade_date=date(2024, 6, 21),
        notional=1e7,
        side="seller",
        holidays=[date(2026, 6, 22)],
        defaulted=["A"],
    )
    basket = credit.Basket.from_spreads(QUOTES, [0.2, 0.3, 0.5], 0.2)
    curve = credit.DiscountCurve(["1Y", "7Y"], zero_rates=[0.02, 0.03])
    assert_same(found, credit.price(swap, basket, curve, valuation_date=date(2026, 3, 2)))
    assert found["maturity"] == "2029-06-20"


def test_method_flags_reach_the_api(run):
    found = run(
        f"{SMOOTHED} --sampler sobol --bins 8 --seed 7 --date-width 0.2 --rank-width 0.1"
        " --threads 1 --degrees-of-freedom 4 --correlation -0.6 --repair --rate -0.5% --json"
    )
    basket = credit.Basket.from_spreads(QUOTES, 0.4, -0.6, degrees_of_freedom=4, repair=True)
    settings = {"paths": 4000, "bins": 8, "seed": 7, "date_width": 0.2, "rank_width": 0.1}
    assert_same(
        found, credit.price(SWAP, basket, -0.005, estimator="smoothed", sampler="sobol", **settings)
    )
    found = run(f"{PRICE} --estimator conditional --target-error 50% --time-limit 60 --json")
    assert found["stopped_by"] == "target_error"


def test_upfronts_hazards_and_a_single_name(run, write):
    write("Name,5Y (points)\nA,-1\nB,4.5\n", "u.csv")
    found = run("price --upfronts u.csv --coupon 100 --cds b --rate 3% --maturity 5Y --json")
    assert found["clean"]["mean"] == pytest.approx(0.045, abs=1e-10)
    found = run("price --hazards 0.01,0.02 --correlation 0 --rate 0 --nth 1 --maturity 5 --json")
    assert found["protection"]["mean"] == pytest.approx(0.6 * -math.expm1(-0.15), rel=1e-5)


def test_one_workbook_holds_every_input(run, write):
    sheets = {
        "CDS": [["Tenor", "A", "B", "C"], ["1Y", 60, 150], ["5Y", 100, 200, 300]],
        "Tau": [[None, "C", "B", "A"], ["C", 1], ["B", 0.2, 1], ["A", 0.2, 0.2, 1]],
        "Rates": [["Term", "DF"], ["5Y", 0.86]],
    }
    write(sheets, "book.xlsx")
    found = run(
        "price --spreads book.xlsx --correlation book.xlsx --correlation-sheet tau --kendall "
        "--discount book.xlsx --discount-sheet rates --nth 2 --maturity 5Y --json"
    )
    basket = credit.Basket.from_spreads(QUOTES, 0.4, math.sin(0.1 * math.pi))
    expected = credit.price(SWAP, basket, -math.log(0.86) / 5).value.mean
    assert found["value"]["mean"] == pytest.approx(expected, rel=1e-5)


def test_the_implied_correlation_of_a_par_spread_is_the_one_that_gave_it(run):
    par = run(f"{PRICE} --nth 1 --json")["par_spread"]["mean"]
    line = PRICE.replace("--correlation 0.3", f"--implied-correlation --spread {par}")
    found = run(f"{line} --nth 1 --json")
    assert [each["mean"] for each in found["implied_correlation"]] == pytest.approx([0.3], abs=1e-4)
    assert found["value"]["mean"] == pytest.approx(0, abs=1e-6)


def test_a_saved_run_repeats_to_the_bit_without_its_files(run):
    extras = "--risk --all-ranks --check-with conditional --trade-date 2026-03-02 --seed 3"
    report = run(f"{SMOOTHED} {extras} --save run.json --csv run.csv")
    for heading in ("Hedge", "Jump to default", "3rd", "Checked with the conditional"):
        assert heading in report
    Path("q.csv").unlink()
    first, again = json.loads(Path("run.json").read_text()), run("repeat run.json --json")
    assert {**first, "command": None} == {**again, "command": None}
    assert "to the last bit" in run("repeat run.json")
    with open("run.csv") as file:
        ranks = [row for row in csv.DictReader(file) if row["measure"] == "rank_value"]
    assert {row["nth"]: float(row["mean"]) for row in ranks} == {
        nth: each["value"]["mean"] for nth, each in first["ranks"].items()
    }


@pytest.mark.parametrize("estimator", ["conditional", "integrated"])
def test_a_run_that_stopped_on_time_repeats_on_the_same_paths(run, estimator):
    first = run(f"example --estimator {estimator} --time-limit 0.3 --save run.json --json")
    again = run("repeat run.json --json")
    assert (first["stopped_by"], again["stopped_by"]) == ("time_limit", "paths")
    assert first["paths"] == again["paths"]
    # Rounds add up in another order than one run does, so the last bits may differ.
    hazards = [each["greeks"]["hazard"]["mean"] for each in (first, again)]
    np.testing.assert_allclose(*hazards, rtol=1e-12)


def test_the_example_shows_every_pair_and_can_be_copied(run):
    report = run("example")
    assert "2nd-to-default" in report
    assert sum(" / " in line and " to " in line for line in report.splitlines()) == 10
    line = run("example --copy-to .").splitlines()[-1].removeprefix("credit ")
    assert run(f"{line} --json")["greeks"] == run("example --json")["greeks"]


def test_the_report_fits_a_screen_at_125_names_with_the_largest_first(run, write):
    write("Name,3Y,5Y\n" + "".join(f"Name {k},{20 + k},{30 + k}\n" for k in range(125)), "q.csv")
    report = run(f"{PRICE} --notional 10m --save run.json")
    assert len(report.splitlines()) <= 40
    assert max(map(len, report.splitlines())) <= 80
    greek = credit.load("run.json").greeks["correlation"].mean
    first, second = np.unravel_index(abs(greek).argmax(), greek.shape)
    pairs = [line for line in report.splitlines() if " / " in line]
    assert pairs[0].startswith(f"Name {first} / Name {second} ")


def test_names_stay_text(run, write):
    write("Name,5Y\n[bold],100\n[/red],200\n:smile:,150\n\x1b[31m=A1,300\n", "q.csv")
    report = run(PRICE)
    assert all(f"\n{name} " in report for name in ("[bold]", "[/red]", ":smile:", "=A1"))
    assert "\x1b" not in report


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--spreads missing.csv", "Cannot read missing.csv"),
        ("--spreads .", "Cannot read ."),
        ("--spreads small.csv", "--unit bp, --unit percent or --unit decimal"),
        ("--spreads tiers.csv", "--where 'Tier=SNR FOR'"),
        ("--spreads negative.csv", "'A'"),
        ("--correlation 1.5", "between -1 and 1"),
        ("--correlation nan", "--correlation must be a finite number"),
        ("--correlation -0.9", "--repair"),
        ("--correlation q.csv", "q.csv"),
        ("--correlation book.xlsx", "--correlation-sheet NAME"),
        ("--nth 4", "nth is 4"),
        ("--nth two", "--nth must be a number"),
        ("--rate 3", "3% is 0.03"),
        ("--spread 1.5", "1.5bp or 1.5%"),
        ("--maturity soon", "not a tenor"),
        ("--maturity 2031-06-20", "--trade-date"),
        ("--trade-date 01/02/2026", "day or its month"),
        ("--names A,Z", "there is no Z"),
        ("--names ''", "names is empty"),
        ("--tenor 3Y", "leave out --tenor"),
        ("--recovery 0.4 0.4", "3 names"),
        ("--discount q.csv", "only one of --rate and --discount"),
        ("--coupon 100", "only with --upfronts"),
        ("--estimator best", "invalid choice"),
        ("--notionl 5", "Did you mean --notional?"),
        ("--csv q.csv", "would overwrite an input"),
        ("--csv nowhere/out.csv", "no folder nowhere"),
        ("--plot out.gif", ".png"),
    ],
)
def test_bad_input_gets_one_message_and_no_output(capsys, write, flags, message):
    write("Name,5Y\nA,1.5\n", "small.csv")
    write("Name,Tier,5Y\nA,SNR FOR,50\nA,SUB,90\n", "tiers.csv")
    write("Name,5Y\nA,-50\nB,90\n", "negative.csv")
    write({"One": [[1, 2, 3]], "Two": [[1]]}, "book.xlsx")
    assert main(shlex.split(f"{PRICE} --json {flags}")) == 2
    out, err = capsys.readouterr()
    assert (out, len(err.splitlines())) == ("", 1)
    assert message in err


@pytest.mark.parametrize(
    ("module", "flags", "extra"),
    [
        ("matplotlib", "--plot out.png", "plots"),
        ("distributed", "--scheduler 'not an address'", "cluster"),
    ],
)
def test_a_missing_extra_says_what_to_install(capsys, monkeypatch, module, flags, extra):
    monkeypatch.setitem(sys.modules, module, None)
    assert main(shlex.split(f"{PRICE} {flags}")) == 1
    assert f"pip install 'tape-credit[{extra}]'" in capsys.readouterr().err


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "credit", "price", "--help"],
        env=ENVIRONMENT,
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "credit._cli" in imported and "--spreads" in done.stdout
    assert not imported & {"numpy", "numba", "scipy", "rich", "tape"}


def test_a_long_run_shows_progress_and_ctrl_c_ends_it_cleanly():
    Path("old.csv").write_text("old")
    screen, terminal = pty.openpty()
    process = subprocess.Popen(
        COMMAND + shlex.split(f"{SMOOTHED} --paths 2000m --bins 2000 --json --csv old.csv"),
        env={**ENVIRONMENT, "TERM": "xterm"},
        stdout=subprocess.PIPE,
        stderr=terminal,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    os.close(terminal)
    try:
        shown = b""
        while b"Pricing" not in shown:
            shown += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        while b"interrupted" not in shown:
            shown += os.read(screen, 4096)
        assert process.communicate(timeout=60) == (b"", None)
    finally:
        process.kill()
        os.close(screen)
    assert process.returncode == 130
    assert b"Traceback" not in shown
    assert Path("old.csv").read_text() == "old"


def test_a_dask_cluster_gives_the_same_bits(run):
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster,
        Client(cluster) as client,
    ):
        found = run(f"{SMOOTHED} --scheduler {cluster.scheduler_address} --json")
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
    assert found == run(f"{SMOOTHED} --json")


def test_a_scheduler_that_does_not_answer_is_named(capsys, monkeypatch):
    monkeypatch.setattr("credit._cli.run._CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:  # bound and not listening, so nothing else has the port
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        assert main(shlex.split(f"{PRICE} --scheduler {address}")) == 2
    assert f"No Dask scheduler answers at {address}" in capsys.readouterr().err
