import dataclasses
import json
import os
import sys
from datetime import date

import numpy as np
import pandas as pd
import pytest

import credit
from credit._report.tables import rounded
from tape import Estimate

NAMES = ("=A1", "<b>é</b>", "$x^$")
SWAP = credit.NthToDefault(2, "5Y", 0.01, trade_date=date(2026, 3, 2), notional=1e6)
CURVE = credit.DiscountCurve(["7Y", date(2027, 3, 2)], zero_rates=[0.03, 0.02])


@pytest.fixture(scope="module")
def risk():
    curves = [{"1Y": 0.01, "5Y": 0.02}, {"5Y": 0.03}, {"1Y": 0.02, "5Y": 0.025}]
    basket = credit.Basket.from_spreads(dict(zip(NAMES, curves, strict=True)), 0.4, 0.3)
    options = {"estimator": "conditional", "check_with": "integrated", "paths": 2000, "bins": 5}
    return credit.risk(SWAP, basket, CURVE, valuation_date=date(2026, 4, 1), **options)


def with_pairs(result, mean, stderr):
    greeks = {**result.greeks, "correlation": Estimate(mean, stderr)}
    return dataclasses.replace(result, greeks=greeks)


def test_each_row_of_the_frame_carries_its_own_labels(risk):
    rows = risk.to_frame().set_index(["measure", "name", "other_name", "tenor"]).sort_index()
    assert rows.index.is_unique
    for labels, estimate in {
        ("value", "", "", ""): risk.result.value,
        ("cs01", NAMES[2], "", "1Y"): risk.cs01[2, 0],
        ("correlation", NAMES[1], NAMES[2], ""): risk.correlation[1, 2],
        ("jump_to_default", NAMES[1], "", ""): risk.jump_to_default[1],
        ("rate", "", "", "2027-03-02"): risk.rate[1],
    }.items():
        found = rows.loc[labels, ["mean", "stderr", "low", "high"]].tolist()
        assert found == pytest.approx([estimate.mean, estimate.stderr, *estimate.interval()])
    assert rows.loc["correlation", "mean"].sum() == pytest.approx(risk.parallel_correlation.mean)
    assert set(risk.result.to_frame()["measure"]) >= set(risk.result.greeks)


def test_the_csv_is_the_frame_with_formulas_disarmed(risk, tmp_path):
    risk.to_csv(tmp_path / "risk.csv")
    found = pd.read_csv(tmp_path / "risk.csv", keep_default_na=False)
    pd.testing.assert_frame_equal(found, risk.to_frame().replace("=A1", "'=A1"), rtol=1e-12, atol=0)


def test_the_notebook_view_escapes_names(risk):
    for page in (risk._repr_html_(), risk.result._repr_html_()):
        assert "&lt;b&gt;é&lt;/b&gt;" in page and "<b>" not in page


def test_without_pandas_the_frame_says_what_to_install(risk, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        risk.to_frame()


@pytest.mark.parametrize(
    ("mean", "stderr", "expected"),
    [
        (-1234567.891, 4321.0, ["-1,234,568", "4,321"]),
        (0.0123456, 0.00012, ["0.01235", "0.00012"]),
        (795915.984, 0.0, ["795,915.98", "0"]),
        (12.3456789, 3e-9, ["12.346", "3e-09"]),
        (1.2345e-9, 2.5e-11, ["1.235e-09", "2.5e-11"]),
        (float("nan"), 1.0, ["n/a", "n/a"]),
    ],
)
def test_rounding_follows_the_error_and_never_hides_it(mean, stderr, expected):
    assert rounded(stderr, mean, stderr) == expected


def test_the_heat_map_marks_noise_and_missing_greeks(risk, tmp_path):
    mean = np.array([[0, 5, 1], [5, 0, np.nan], [1, np.nan, 0]])
    result = with_pairs(risk.result, mean, 1 - np.eye(3))
    axes = credit.plot_correlation(result, tmp_path / "map.png").axes[0]
    drawn = [np.argwhere(np.triu(~image.get_array().mask)).tolist() for image in axes.images]
    assert drawn == [[[0, 1]], [[0, 2]], [[1, 2]]]
    assert axes.images[0].get_array()[0, 1] == 0.05
    assert tuple(label.get_text() for label in axes.get_yticklabels()) == NAMES
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_a_failed_write_leaves_the_old_file_whole(risk, tmp_path, monkeypatch, failure):
    def fail(descriptor):
        raise failure

    path = tmp_path / "old.svg"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    for writer in (credit.Risk.to_csv, credit.save, credit.plot_correlation):
        with pytest.raises(type(failure)):
            writer(risk, path)
    assert (path.read_text(), os.listdir(tmp_path)) == ("old", ["old.svg"])


def test_a_write_keeps_links_and_permissions(risk, tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(0o600)
    link.symlink_to(target)
    risk.to_csv(link)
    assert link.is_symlink() and target.stat().st_mode & 0o777 == 0o600
    assert target.read_text("utf-8-sig").startswith("measure,")


def test_json_gives_back_every_figure_and_repeats_the_run(risk, tmp_path):
    credit.save(risk, tmp_path / "run.json")
    loaded = credit.load(tmp_path / "run.json")
    first, saved = risk.result, loaded.result
    again = credit.risk(saved.swap, saved.basket, saved.discount, **saved.settings)
    for one, other in (
        (risk, loaded),
        (risk, again),
        (first, saved),
        (first.check.result, saved.check.result),
    ):
        pd.testing.assert_frame_equal(one.to_frame(), other.to_frame(), check_exact=True)
    assert (saved.swap, saved.discount, saved.settings) == (SWAP, CURVE, first.settings)
    assert loaded._repr_html_() == risk._repr_html_()


def test_nan_is_null_in_strict_json(risk, tmp_path):
    credit.save(with_pairs(risk.result, np.full((3, 3), np.nan), np.nan), tmp_path / "run.json")
    document = json.loads((tmp_path / "run.json").read_text(), parse_constant=pytest.fail)
    assert document["greeks"]["correlation"]["mean"][0][1] is None
    assert np.isnan(credit.load(tmp_path / "run.json").greeks["correlation"].mean).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"format_version": 1, "swap": {', "cut short"),
        ("[1, 2]", "no format_version"),
        ('{"format_version": 2}', "Upgrade"),
        ('{"format_version": 1}', "lacks 'swap'"),
        ('{"format_version": 1, "swap": 3}', "not a valid"),
    ],
)
def test_other_json_is_refused(write, text, message):
    with pytest.raises(credit.InputError, match=message):
        credit.load(write(text))
