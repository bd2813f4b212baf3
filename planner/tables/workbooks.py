"""The values in a workbook's sheets, with its merged cells and its formulas that hold no value."""

import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from planner.base import size_limits
from planner.base.errors import InputError
from planner.tables.cells import Merged, Uncomputed, cell_of

Rows = list[list[Any]]

_UNPACKED_OVER_PACKED = 10
_FORMULA = re.compile(rb"<(\w+:)?f[ >]")
_MERGE = re.compile(rb"<(\w+:)?mergeCell ")


def _archive(content: bytes, path: Path) -> zipfile.ZipFile:
    """A zipped workbook, once it is seen not to unpack to too much."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    unpacked = sum(item.file_size for item in archive.infolist())
    most = _UNPACKED_OVER_PACKED * size_limits.FILE_BYTES
    size_limits.require_within(unpacked, most, f"{path}, bytes unpacked", "Keep only the counts.")
    return archive


def _has(archive: zipfile.ZipFile, element: re.Pattern[bytes]) -> bool:
    """Whether any sheet of an .xlsx file has an element, without which a further reading can be spared."""
    return any(element.search(archive.read(name)) for name in archive.namelist() if "worksheets/" in name)


def _by_openpyxl(content: bytes, *, formulas: bool) -> dict[str, Rows]:
    """This reader goes a row at a time, so a stray cell far from the table takes no memory."""
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=not formulas)
    found = {}
    for sheet in book.worksheets:
        # Some programs write a wrong size, which would cut rows off.
        sheet.reset_dimensions()
        if formulas:
            found[sheet.title] = [[cell.data_type == "f" for cell in row] for row in sheet.iter_rows()]
        else:
            # A formula that gives an empty text has a value, though openpyxl reports none.
            found[sheet.title] = [
                ["" if cell.value is None and cell.data_type == "str" else cell.value for cell in row]
                for row in sheet.iter_rows()
            ]
    return found


def _mark_uncomputed(values: Rows, is_formula: Rows) -> None:
    for row, marks in zip(values, is_formula, strict=False):
        for place, (value, mark) in enumerate(zip(row, marks, strict=False)):
            if mark and value is None:
                row[place] = Uncomputed("=")


def _fill_merged(rows: Rows, sheet: Any) -> None:
    """Repeat the value of each cell that is merged downwards. One that is merged sideways is a title, and stays."""
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        if top < len(rows) and left < len(rows[top]):
            for row in rows[top + 1 : bottom + 1]:
                row += [None] * (left + 1 - len(row))
                row[left] = Merged(cell_of(rows[top][left]))


def _calamine_sheets(content: bytes) -> Iterator[Any]:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    return (book.get_sheet_by_name(name) for name in book.sheet_names)


def _xlsx(content: bytes, archive: zipfile.ZipFile) -> dict[str, Rows]:
    found = _by_openpyxl(content, formulas=False)
    if _has(archive, _FORMULA):
        for name, marks in _by_openpyxl(content, formulas=True).items():
            _mark_uncomputed(found[name], marks)
    # Calamine knows the merged cells, but holds each sheet as a full rectangle.
    largest = max(len(rows) * max(map(len, rows), default=0) for rows in found.values())
    if largest <= size_limits.CELLS and _has(archive, _MERGE):
        for sheet in _calamine_sheets(content):
            _fill_merged(found.get(sheet.name, []), sheet)
    return found


def read(content: bytes, path: Path) -> dict[str, Rows]:
    """The rows of each sheet of an .xlsx, .xls or .ods file, by the sheet's name."""
    try:
        if content.startswith(b"PK"):
            archive = _archive(content, path)
            if any(name.startswith("xl/workbook") and name.endswith(".xml") for name in archive.namelist()):
                return _xlsx(content, archive)
        found = {}
        for sheet in _calamine_sheets(content):
            found[sheet.name] = sheet.to_python(skip_empty_area=False) if sheet.height else []
            _fill_merged(found[sheet.name], sheet)
        return found
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{path}: cannot be read as a workbook ({error}). It may be damaged, or have a password. Save it as .xlsx "
            "or CSV."
        ) from None
