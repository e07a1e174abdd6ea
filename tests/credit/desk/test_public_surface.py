"""What is public is supported for good: add lines to public_surface.txt, but change none."""

import argparse
import dataclasses
import inspect
import json
from pathlib import Path

import pytest

import credit
from credit._cli import main
from credit._cli.arguments import build_parser

HERE = Path(__file__).parent
SAVED = HERE / "saved_format_1.json"


def describe(label, function):
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        place = position if each.kind is each.POSITIONAL_OR_KEYWORD else each.kind.description
        yield f"{label} {place} {each.replace(annotation=each.empty)}"


def surface():
    for name in credit.__all__:
        public = getattr(credit, name)
        yield name
        if name not in (
            "Book",
            "InputError",
            "Quotes",
            "Result",
            "Risk",
            "Workings",
        ):  # returned, never built
            yield from describe(name, public)
        if dataclasses.is_dataclass(public):
            members = {*vars(public), *vars(public.__base__), *public.__dataclass_fields__}
            yield from (f"{name}.{each}" for each in sorted(members) if not each.startswith("_"))
    for method in ("from_spreads", "from_upfronts"):
        yield from describe(f"Basket.{method}", getattr(credit.Basket, method))
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    price_flags = commands.choices["price"]._option_string_actions.keys()
    assert commands.choices["example"]._option_string_actions.keys() == {*price_flags, "--copy-to"}
    for command in ("price", "repeat", "book", "calibrate", "scenario"):
        for flag, action in commands.choices[command]._option_string_actions.items():
            values = (
                " ".join(action.choices or ())
                or {0: "", None: "X", "+": "X...", "?": "[X]"}[action.nargs]
            )
            yield f"credit {command} {flag} {values}".strip()


def keys(document, path=""):
    for key, value in document.items():
        yield path + key
        if isinstance(value, dict) and key != "interval_freedom":
            yield from keys(value, f"{path}{key}.")


def test_names_signatures_and_flags_are_as_released():
    assert list(surface()) == (HERE / "public_surface.txt").read_text().splitlines()


def test_every_public_name_is_listed_and_documented():
    assert dir(credit) == credit.__all__
    assert all(len(getattr(credit, name).__doc__) > 40 for name in credit.__all__)
    with pytest.raises(AttributeError):
        credit.prize  # noqa: B018


def test_the_first_format_still_opens():
    document, risk = json.loads(SAVED.read_text()), credit.load(SAVED)
    assert risk.names == ("Alder Bank", "Birch Motors", "Dunlin Air")
    assert (risk.result.swap.notional, risk.result.settings["seed"]) == (1e7, 1)
    assert risk.cs01.mean.tolist() == document["risk"]["cs01"]["mean"]
    assert risk.result.value.stderr == document["value"]["stderr"]
    assert risk.result.value.degrees_of_freedom == 19
    assert risk.result.check.result.estimator == "integrated"


def test_repeating_the_first_format_keeps_its_keys_and_its_price(capsys):
    assert main(["repeat", str(SAVED), "--json"]) == 0
    then, now = json.loads(SAVED.read_text()), json.loads(capsys.readouterr().out)
    assert now["format_version"] == 1
    assert set(keys(now)) >= set(keys(then))
    assert now["value"]["mean"] == pytest.approx(
        then["value"]["mean"], abs=5 * then["value"]["stderr"]
    )
