"""A model's columns from a CSV file, an Excel workbook or a DataFrame."""

import csv
import io
import re
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from planner import limits
from planner.contract import Variable
from planner.errors import InputError, quote
from planner.inputs import basics
from planner.inputs.text import decode, read_bytes

Sheet = list[list[Any]]

_TOTAL = re.compile(r"\s*(grand |sub)?(totals?|sum|summe|gesamt|totaal|all|overall)\s*:?\s*", re.IGNORECASE)
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([,. '\u00a0\u202f’])\d{3}(\1\d{3})*")
_DECIMAL_COMMA = re.compile(r"\d*,\d+\s*%?")


def _workbook(content: bytes, path: Path) -> list[Sheet]:
    import openpyxl

    try:
        unpacked = sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(content)).infolist())
        limits.require_within(unpacked, 10 * limits.FILE_BYTES, f"{path}, bytes unpacked", "Keep only the counts.")
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        return [[list(row) for row in sheet.iter_rows(values_only=True)] for sheet in book.worksheets]
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path}: cannot be read as an Excel workbook ({error}). Save it as .xlsx or CSV.") from None


def _readings(source: Any) -> tuple[str, list[Sheet]]:
    """What to call a source, and the tables that it might be: each sheet, or the text split at each separator."""
    if hasattr(source, "columns"):
        cells = source.astype(object).where(source.notna(), None)
        return "data", [[list(source.columns), *cells.to_numpy().tolist()]]
    path = Path(source)
    content = read_bytes(path)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return str(path), _workbook(content, path)
    text = decode(content, path)
    try:
        return str(path), [list(csv.reader(io.StringIO(text), delimiter=d, skipinitialspace=True)) for d in ",;\t|"]
    except csv.Error as error:
        raise InputError(f"{path}: cannot be read as CSV: {error}.") from None


def _text(cell: Any) -> str:
    return "" if cell is None else str(cell).strip().strip("\ufeff\u200b")


def _plain(header: str) -> str:
    return re.sub(r"[\s_-]+", "_", header.strip().lower())


def _places(row: Sequence[Any], variables: Sequence[Variable], headers: Mapping[str, str]) -> dict[str, list[int]]:
    """The columns of a row that could hold each variable. A named header counts before a variable's own names."""
    found: dict[str, list[int]] = {}
    for place, cell in enumerate(map(_text, row)):
        names = [name for name, header in headers.items() if _plain(header) == _plain(cell)]
        spelled = (variable for variable in variables if variable.name == _plain(cell))
        variable = basics.find_variable(cell, variables) or next(spelled, None)
        if not names and variable and variable.name not in headers:
            names = [variable.name]
        for name in names:
            found.setdefault(name, []).append(place)
    return found


def _value(field: str, cell: Any, variable: Variable) -> float:
    if not _text(cell):
        raise InputError(f"{field}: the value is missing. Fill it in, or remove the row.")
    if isinstance(cell, str):
        text = _text(cell)
        if ((grouped := _THOUSANDS.fullmatch(text)) and (grouped[1] not in ",." or grouped[2])) or (
            grouped and variable.range.whole and not text.endswith("000")
        ):
            cell = re.sub(r"\D", "", text)
        elif grouped and (grouped[1] == "," or variable.range.whole):
            raise InputError(f"{field}: {quote(text)} could be thousands or a decimal. Write it without the separator.")
        elif _DECIMAL_COMMA.fullmatch(text):
            cell = text.replace(",", ".")
    return basics.number(field, cell, variable.range)


def read_columns(source: Any, variables: Sequence[Variable], columns: Mapping[str, Any]) -> dict[str, Any]:
    """Each variable's column of numbers. `columns` maps a variable to its header, where the two differ."""
    headers = {name: str(header) for name, header in basics.by_name("columns", columns, variables).items()}
    needed = {variable.name for variable in variables if not variable.optional} | headers.keys()
    name, sheets = _readings(source)
    found = [(sheet, top, _places(row, variables, headers)) for sheet in sheets for top, row in enumerate(sheet[:50])]
    complete = [candidate for candidate in found if needed <= candidate[2].keys()]
    if not complete:
        filled = [candidate for candidate in found if any(map(_text, candidate[0][candidate[1]]))]
        if not filled:
            raise InputError(f"{name}: there are no data.")
        sheet, top, places = max(filled, key=lambda c: (len(c[2]), len(c[0][c[1]])))
        missing = sorted(needed - places.keys())
        raise InputError(
            f"{name}: no column for {', '.join(headers.get(m, m) for m in missing)}; the headers are "
            f'{quote([_text(cell) for cell in sheet[top]])}. Name one with columns = {{ {missing[0]} = "header" }}.'
        )
    sheet, top, places = complete[0]
    if any(other != sheet for other, _, _ in complete) and len(needed) > 1:
        raise InputError(f"{name}: more than one sheet has these columns. Keep only the one to analyze.")
    for variable, at in places.items():
        if len(at) > 1:
            raise InputError(f"{name}: {len(at)} columns could be {variable}. Rename or remove all but one.")
    return _read_rows(name, sheet, top, {v: places[v.name][0] for v in variables if v.name in places})


def _read_rows(name: str, sheet: Sheet, top: int, places: Mapping[Variable, int]) -> dict[str, Any]:
    values: dict[str, list[float]] = {variable.name: [] for variable in places}
    rows = [(line, row) for line, row in enumerate(sheet[top + 1 :], top + 2) if any(map(_text, row))]
    if not rows:
        raise InputError(f"{name}: there are headers but no data.")
    for line, row in rows:
        where = f"{name}, row {line - (name == 'data')}"
        if len(rows) > 1 and any(_TOTAL.fullmatch(_text(cell)) for cell in row):
            raise InputError(f"{where}: this looks like a totals row, which would be counted twice. Remove it.")
        if any(map(_text, row[len(sheet[top]) :])):
            raise InputError(f"{where}: there are more values than headers. Is a separator part of a number?")
        for variable, place in places.items():
            values[variable.name].append(
                _value(f"{where}, {variable.name}", row[place] if place < len(row) else None, variable)
            )
    if len(rows) > 2 and all(column[-1] == sum(column[:-1]) for column in values.values()):
        raise InputError(
            f"{where}: this looks like a totals row, as it is the sum of the rows above. Remove it, or if it is data, "
            "move it up."
        )
    return values
