"""One sheet of a workbook (xlsx, xlsm, xlsb, xls, ods) into rows of cells."""

from __future__ import annotations

import io
import lzma
import re
import zipfile
import zlib
from collections import Counter
from typing import Any
from xml.etree import ElementTree

from credit._errors import InputError
from credit._extras import require
from credit._files.cells import is_date, is_number, tidy
from credit._files.limits import MAX_TEXT_BYTES, MAX_UNPACKED_BYTES, check_bytes, check_cells

# A cell that is not written as `<c ... />`, and so holds something.
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\s[^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_SHARED_CELL = re.compile(rb"""\bt=["']s["'][^<>]{0,200}>\s*<(?:\w+:)?v>(\d{1,9})<""")
# zipfile raises RuntimeError for a version, a compression or an encryption that it lacks.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    SyntaxError,
    OSError,
    OverflowError,
    RuntimeError,
    EOFError,
    ValueError,
)


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheet(
    content: bytes, label: str, sheet: str | None
) -> tuple[list[tuple[int, list[Any]]], str, list[str]]:
    """Numbered rows, the sheet's name and the other sheets'. The default is the first with data."""
    calamine = require("python_calamine", f"Reading the workbook {label}")
    try:
        archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(b"PK") else None
        if archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            check_bytes(unpacked, f"{label}, unpacked,", MAX_UNPACKED_BYTES)
            if "content.xml" in archive.namelist():
                _check_open_document(archive, label)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        visible = [
            each.name
            for each in book.sheets_metadata
            if each.visible == calamine.SheetVisibleEnum.Visible
            and each.typ == calamine.SheetTypeEnum.WorkSheet
        ]
        for name in visible if sheet is None else [_find_sheet(book.sheet_names, sheet, label)]:
            if archive:
                _check_sheet(archive, name, f'{label}, sheet "{name}",')
            cells = book.get_sheet_by_name(name)
            if cells.end is not None:
                check_cells((cells.end[0] + 1) * (cells.end[1] + 1), f'{label}, sheet "{name}",')
                rows = list(enumerate(cells.to_python(skip_empty_area=False), start=1))
                if sheet is not None or any(_is_data(cell) for _, row in rows for cell in row):
                    return rows, name, [other for other in visible if other != name]
    except InputError:
        raise
    except calamine.PasswordError:
        raise InputError(f"{label} has a password. Save a copy without one.") from None
    except BaseException as error:
        # calamine also fails by a Rust panic, which is no Exception and cannot be imported.
        is_panic = type(error).__name__ == "PanicException"
        if not (is_panic or isinstance(error, (calamine.CalamineError, *_DAMAGE))):
            raise
        raise InputError(
            f"{label} is damaged or is not a workbook ({error}). Save it again as .xlsx or CSV."
        ) from None
    raise InputError(
        f"{label} holds no numbers." if sheet is None else f'{label}: "{sheet}" is empty.'
    )


def _is_data(value: Any) -> bool:
    return is_number(cell := tidy(value)) or is_date(cell)


def _find_sheet(names: list[str], sheet: str, label: str) -> str:
    for name in names:
        if name.strip().casefold() == str(sheet).strip().casefold():
            return name
    raise InputError(f'{label} has no sheet "{sheet}". Its sheets are {", ".join(names)}.')


def _check_sheet(archive: zipfile.ZipFile, sheet: str, label: str) -> None:
    """Hold an xlsx sheet to the limits before it is loaded.

    calamine allocates the whole rectangle and copies a shared text into each of its cells, so
    one far cell or one long text can abort the process.
    """
    try:
        sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        entry = next(each for each in sheets if each.get("name") == sheet)
        link = next(value for key, value in entry.items() if key.endswith("}id"))
        target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
        xml = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    except (KeyError, StopIteration):
        return
    height, last = 0, (0, b"")
    for cell in _FILLED_CELL.finditer(xml):
        height, last = max(height, int(cell[2])), max(last, (len(cell[1]), cell[1]))
    width = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(last[1])))
    check_cells(height * width, label)
    uses = Counter(int(cell[1]) for cell in _SHARED_CELL.finditer(xml))
    for member in archive.namelist():
        if uses and member.lower().endswith("sharedstrings.xml"):
            texts = re.split(rb"<(?:\w+:)?si[\s>/]", archive.read(member))[1:]
            size = sum(len(text) * uses[k] for k, text in enumerate(texts))
            check_bytes(size, f"The text in {label}", MAX_TEXT_BYTES)


def _check_open_document(archive: zipfile.ZipFile, label: str) -> None:
    """An ods file repeats a cell or a row by giving a count, which calamine then spells out."""

    def repeats(element: ElementTree.Element) -> int:
        return max((int(n) for name, n in element.items() if name.endswith("-repeated")), default=1)

    cells = size = 0
    with archive.open("content.xml") as content:
        for _, row in ElementTree.iterparse(content):
            if row.tag.endswith("}table-row"):
                for cell in row:
                    if len(cell) or any(name.endswith("value") for name in cell.attrib):
                        cells += repeats(row) * repeats(cell)
                        size += repeats(row) * repeats(cell) * sum(map(len, cell.itertext()))
                row.clear()
    check_cells(cells, label)
    check_bytes(size, f"The text in {label}", MAX_TEXT_BYTES)
