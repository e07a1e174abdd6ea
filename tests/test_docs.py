"""The manual's samples run, its commands work, and its links lead somewhere."""

import re
import shlex
import warnings
from pathlib import Path

import pytest

from credit._cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\(([^)\s]+)\)")
SOURCE_PATH = re.compile(r"`((?:tape|credit|tests|benchmarks|docs)/[\w/.]*)`")


def read(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    """Each block's code, padded with blank lines so that a traceback gives the page's line."""
    text = read(page)
    return [
        "\n" * text.count("\n", 0, block.start(2)) + block[2]
        for block in BLOCK.finditer(text)
        if block[1] == language
    ]


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    words = (shlex.split(line.removeprefix(".venv/bin/"), comments=True) for line in lines)
    return [each[1:] for each in words if each[:1] == ["credit"]]


def prose(page):
    return BLOCK.sub("", read(page))


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def for_each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


@for_each([page for page in PAGES if blocks(page, "python")])
def test_samples_run_and_warn_only_where_they_say_so(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for code in blocks(page, "python"):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for kind in (DeprecationWarning, FutureWarning, ResourceWarning):  # not the page's
                warnings.simplefilter("ignore", kind)
            exec(compile(code, str(page), "exec"), namespace)
        assert bool(caught) == ("# warns" in code), [str(each.message) for each in caught]


@for_each([page for page in PAGES if commands(page)])
def test_commands_succeed(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for arguments in commands(page):
        assert main(arguments) == 0, (arguments, capsys.readouterr().err)


@for_each(PAGES)
def test_every_block_has_a_language_that_these_tests_know(page):
    assert {language for language, _ in BLOCK.findall(read(page))} <= {"python", "sh", "text"}
    assert "```" not in prose(page)


@for_each(PAGES)
def test_links_and_paths_lead_somewhere(page):
    broken = [path for path in SOURCE_PATH.findall(prose(page)) if not (ROOT / path).exists()]
    for link in LINK.findall(re.sub(r"`[^`\n]*`", "", prose(page))):
        if not link.startswith(("https://", "http://")):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(link)
    assert broken == []


def test_the_readme_links_to_every_page():
    linked = {ROOT / link for link in LINK.findall(read(ROOT / "README.md"))}
    assert linked >= set(PAGES[1:])
