"""The values in a workbook's sheets, with its merged cells and its formulas that hold no value."""

import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from planner.base import size_limits
from planner.base.errors import InputError
from planner.tables.sheets.cells import Merged, Uncomputed, cell_of
from planner.tables.sheets.hidden import hidden_rows

Rows = list[list[Any]]

_UNPACKED_OVER_PACKED = 10
_FORMULA = re.compile(rb"<(\w+:)?f[ >]")
_MERGE = re.compile(rb"<(\w+:)?mergeCell ")


class Worksheet(NamedTuple):
    """A sheet's rows, whether it is hidden, and the numbers of its hidden rows."""

    rows: Rows
    is_hidden: bool
    hidden_rows: frozenset[int]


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


def _calamine_sheets(content: bytes, *, with_merges: bool) -> Iterator[Any]:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    return (book.get_sheet_by_name(name, load_merged_cells=with_merges) for name in book.sheet_names)


def _xlsx(content: bytes, archive: zipfile.ZipFile) -> dict[str, Rows]:
    found = _by_openpyxl(content, formulas=False)
    if _has(archive, _FORMULA):
        for name, marks in _by_openpyxl(content, formulas=True).items():
            _mark_uncomputed(found[name], marks)
    # Calamine knows the merged cells, but holds each sheet as a full rectangle.
    largest = max(len(rows) * max(map(len, rows), default=0) for rows in found.values())
    if largest <= size_limits.CELLS and _has(archive, _MERGE):
        for sheet in _calamine_sheets(content, with_merges=True):
            _fill_merged(found.get(sheet.name, []), sheet)
    return found


def _rows_by_sheet(content: bytes, archive: zipfile.ZipFile | None) -> dict[str, Rows]:
    if archive and any(name.startswith("xl/workbook") and name.endswith(".xml") for name in archive.namelist()):
        return _xlsx(content, archive)
    found = {}
    # Calamine does not know the merged cells of an .ods file.
    with_merges = not (archive and "content.xml" in archive.namelist())
    for sheet in _calamine_sheets(content, with_merges=with_merges):
        found[sheet.name] = sheet.to_python(skip_empty_area=False) if sheet.height else []
        if with_merges:
            _fill_merged(found[sheet.name], sheet)
    return found


def _hidden_sheets(content: bytes) -> set[str]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    sheets = CalamineWorkbook.from_filelike(io.BytesIO(content)).sheets_metadata
    return {sheet.name for sheet in sheets if sheet.visible != SheetVisibleEnum.Visible}


def read(content: bytes, path: Path) -> dict[str, Worksheet]:
    """Each sheet of an .xlsx, .xls or .ods file, by its name."""
    try:
        archive = _archive(content, path) if content.startswith(b"PK") else None
        by_sheet = _rows_by_sheet(content, archive)
        hidden = _hidden_sheets(content)
        runs = hidden_rows(archive) if archive else {}
        found = {}
        for name, rows in by_sheet.items():
            # A run can go on to the last row that a sheet may have.
            lines = (line for run in runs.get(name, ()) for line in range(run.start, min(run.stop, len(rows) + 1)))
            found[name] = Worksheet(rows, name in hidden, frozenset(lines))
        return found
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{path}: cannot be read as a workbook ({error}). It may be damaged, or have a password. Save it as .xlsx "
            "or CSV."
        ) from None
