"""Delimited text into rows of cells: the encoding and the separator."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator

from credit._errors import InputError
from credit._files.cells import is_date, is_number, tidy
from credit._files.limits import check_cells

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
)
# In order of preference: a comma may be a decimal mark, the others cannot.
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_HIGH_WORD = re.compile(rb"[\x80-\xff](?:[A-Za-z@\[-`{}~]?[\x80-\xff])*")


def decode(content: bytes, label: str, encoding: str | None) -> tuple[str, str]:
    """The text, and the name of the encoding that it was read in."""
    encoding = _marked_encoding(content) or encoding
    if encoding is None:
        text, encoding = _decode_unmarked(content, label)
    else:
        try:
            text = content.decode(encoding)
        except LookupError:
            raise InputError(
                f'"{encoding}" is not an encoding. Try one such as encoding="cp1252".'
            ) from None
        except UnicodeError as error:
            raise InputError(f"{label} is not {encoding} text: {error}.") from None
    return text.lstrip("\ufeff"), encoding


def _marked_encoding(content: bytes) -> str | None:
    if content.startswith(codecs.BOM_UTF8) and not _NOT_UTF8.search(_as_utf8(content)):
        return "UTF-8"
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    start = content[:400]
    for name, high, low in (("UTF-16LE", 1, 0), ("UTF-16BE", 0, 1)):
        if start[high::2].count(0) > len(start) / 3 and 0 not in start[low::2]:
            return name
    return None


def _as_utf8(content: bytes) -> str:
    return content.decode("utf-8", "surrogateescape")


def _decode_unmarked(content: bytes, label: str) -> tuple[str, str]:
    if len(re.findall(rb"[\x00-\x08]", content[:2000])) > len(content[:2000]) / 50 + 2:
        raise InputError(f"{label} is neither text nor a workbook. Save it as CSV or .xlsx.")
    text = _as_utf8(content)
    if not _NOT_UTF8.search(text):
        return text, "UTF-8"
    # Western European text has an accent here and there; other scripts come in runs.
    for word in _HIGH_WORD.finditer(content):
        high = sum(byte > 127 for byte in word[0])
        is_run = high > 3 or high == len(word[0]) == 3
        undefined = "\ufffd" in word[0].decode("cp1252", "replace")
        if (is_run or undefined) and _NOT_UTF8.search(_as_utf8(word[0])):
            raise InputError(
                f"{label}, line {len(content[: word.end()].splitlines())}, is not UTF-8 or "
                "Western European text. Save it as UTF-8, or name its code page, as in "
                'encoding="cp1251" (or cp932, cp949, gbk).'
            )
    text = _NOT_UTF8.sub(lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252"), text)
    return text, 'taken as Windows-1252 (encoding="NAME" if names look wrong)'


def split(text: str, label: str) -> tuple[list[tuple[int, list[str]]], str]:
    """Each row with its line number, and the separator."""
    declared = re.match(r'"?sep=(.)"?(?=[\r\n])', text, re.IGNORECASE)
    if declared and declared[1] in SEPARATORS:
        text, separator = text[declared.end() :], declared[1]
    else:
        separator = _find_separator(text[:100_000])
    lines = max(text.count("\n"), text.count("\r"))
    check_cells(text.count(separator) + lines, label)
    try:
        return list(_rows(text, separator)), separator
    except csv.Error as error:
        raise InputError(
            f"{label} is not a table ({error}). Look for a quotation mark that is not closed."
        ) from None


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    line = 1
    for cells in reader:
        if reader.line_num > line and any(_holds_rows(cell, separator) for cell in cells):
            raise csv.Error(f"a cell on line {line} runs on through later rows")
        yield line, cells
        line = reader.line_num + 1


def _holds_rows(cell: str, separator: str) -> bool:
    later_lines = cell.splitlines()[1:]
    return any(is_number(part) for line in later_lines for part in line.split(separator)[1:])


def _find_separator(sample: str) -> str:
    """The separator that sets the most numbers and dates free."""

    def values(separator: str) -> int:
        reader = csv.reader(
            io.StringIO(sample, newline=None), delimiter=separator, skipinitialspace=True
        )
        cells = (tidy(cell) for row in itertools.islice(reader, 60) for cell in row[:60])
        return sum(is_number(cell) + 2 * is_date(cell) for cell in cells)  # "Jan 1, 2026" is one

    counts = {separator: values(separator) for separator in "\t;|,"}
    best = max(counts, key=lambda separator: (counts[separator], separator in sample))
    if not counts[best]:
        return max("\t;|,", key=sample.count) if re.search("[\t;|,]", sample) else " "
    # An unlabelled triangle starts with a lone number, whatever its separator.
    return " " if best not in sample and values(" ") > 3 * counts[best] else best
