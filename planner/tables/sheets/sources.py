"""The sheets of cells in a text file, a workbook, a Stata or SPSS file, or a DataFrame."""

import csv
import io
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from planner.base.errors import InputError, install_advice
from planner.base.text import decode, read_bytes
from planner.tables.sheets import workbooks
from planner.tables.sheets.cells import cell_of, is_usually_missing, labelled, spelling
from planner.tables.sheets.yes_no import are_answers

Row = Sequence[str]

_SEPARATORS = ",;\t|"
# A separator is tried if it comes within this many characters.
_OPENING = 100_000
# These begin a zip archive, such as an .xlsx or .ods file, and an older or encrypted Office file.
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class Sheet:
    """Rows of cells.

    Attributes:
        name: its name in a workbook.
        separator: for text, the one at which it was split. Each that might be meant gives a sheet.
        first: the number of its first row, as its owner would count it.
        fault: why it cannot be trusted, if it is the one that is read.
        hidden_rows: the numbers of those that are hidden or filtered out.
        cautions: what its owner should know of how it was taken, if it is the one that is read.
        spelt_out: the header of a column of histories as text, which has given way to a column for each visit.
    """

    rows: Sequence[Row]
    name: str = ""
    separator: str = ""
    first: int = 1
    fault: str = ""
    is_hidden: bool = False
    hidden_rows: frozenset[int] = frozenset()
    cautions: tuple[str, ...] = ()
    spelt_out: str = ""
    has_own_headers: bool = True


@dataclass(frozen=True)
class Upload:
    """A file that is held in memory, under the name that its owner gave it."""

    name: str
    content: bytes


def _cells(rows: Iterable[Iterable[Any]]) -> list[list[str]]:
    return [[cell_of(value) for value in row] for row in rows]


def _swallows_rows(lines: Sequence[str], separator: str, width: int) -> bool:
    """Whether a record of several lines comes from a stray quotation mark, and not from a cell with line breaks."""
    try:
        list(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return True
    # A second stray mark can close the first. Each line is then a whole row.
    return width > 1 and all(line.count(separator) >= width - 1 for line in lines if line.strip())


def _split(text: str, separator: str) -> Sheet:
    lines = io.StringIO(text).readlines()
    rows = []
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = 0
    # A large file repeats a few values, which are then held once.
    seen: dict[str, str] = {}
    try:
        for record in reader:
            if reader.line_num > start + 1 and _swallows_rows(lines[start : reader.line_num], separator, len(record)):
                break
            rows.append([seen.get(value) or seen.setdefault(value, cell_of(value)) for value in record])
            start = reader.line_num
        else:
            return Sheet(rows, separator=separator)
    except csv.Error:
        # Only a cell that has swallowed much of the file is too long for the reader.
        pass
    fault = f"row {len(rows) + 1}: a quotation mark opens here and is not closed in its row. Close it or remove it."
    return Sheet(rows, separator=separator, fault=fault)


def _with_labels(values: Sequence[Any], codes: Sequence[Any]) -> list[Any]:
    """A column with its value labels. Codes that share one are kept apart, unless it means yes, no or missing."""
    cells = {}
    codes_of: dict[str, set[float]] = {}
    for value, code in set(zip(values, codes, strict=True)):
        if isinstance(value, str) and not isinstance(code, str):
            cells[value, code] = labelled(cell_of(value), code)
            codes_of.setdefault(spelling(value), set()).add(code)
    for (value, code), cell in cells.items():
        if len(codes_of[spelling(value)]) > 1 and not (is_usually_missing(cell) or are_answers([cell])):
            cells[value, code] = labelled(f"{cell} ({code:g})", code, shared=cell)
    return [cells.get(pair, pair[0]) for pair in zip(values, codes, strict=True)]


def _of_frame(frame: Any, codes: Any = None) -> Sheet:
    """A DataFrame's cells. `codes` has the same shape, and the number behind each value label."""
    columns = []
    for place in range(frame.shape[1]):
        column = frame.iloc[:, place]
        values = column.astype(object).where(column.notna(), None).tolist()
        numbers = None if codes is None else codes.iloc[:, place].tolist()
        if codes is None and getattr(column.dtype, "ordered", False):
            numbers = column.cat.codes.tolist()
        columns.append(values if numbers is None else _with_labels(values, numbers))
    return Sheet(_cells([frame.columns, *zip(*columns, strict=True)]), first=0)


def _of_stata(content: bytes, path: Path) -> Sheet:
    import pandas as pd

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            codes = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
            with pd.read_stata(io.BytesIO(content), iterator=True) as reader:
                # Pandas refuses a label that two codes share. Spaces at the end part them, and a cell drops those.
                for labels in reader.value_labels().values():
                    seen: Counter[str] = Counter()
                    for code, label in labels.items():
                        labels[code] = label + " " * seen[label]
                        seen[label] += 1
                with_labels = reader.read().select_dtypes("category")
    except Exception as error:
        raise InputError(f"{path}: cannot be read as a Stata file ({str(error).strip()}). Save it as CSV.") from None
    return _of_frame(codes.assign(**with_labels), codes)


def _of_spss(content: bytes, path: Path) -> Sheet:
    try:
        import pyreadstat
    except ImportError:
        raise InputError(f"{path}: an SPSS file needs the spss extra: {install_advice('spss')}") from None
    try:
        # The library reads only from a disk, where an upload is not.
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, "copy.sav")
            copy.write_bytes(content)
            frames = [pyreadstat.read_sav(str(copy), apply_value_formats=labels)[0] for labels in (True, False)]
    except Exception as error:
        raise InputError(f"{path}: cannot be read as an SPSS file ({error}). Save it as CSV.") from None
    return _of_frame(*frames)


def sheets_of(source: Any) -> tuple[str, list[Sheet]]:
    """What to call a path, an upload or a DataFrame in messages, and the sheets that might hold its table."""
    if hasattr(source, "columns"):
        # An index of names is a column too, as in the result of `pandas.crosstab`.
        is_column = any(source.index.names) or source.index.inferred_type == "string"
        if is_column and not set(source.index.names) & set(source):
            source = source.rename_axis([name or "" for name in source.index.names]).reset_index(allow_duplicates=True)
        return "data", [_of_frame(source)]
    path = Path(source.name if isinstance(source, Upload) else source)
    content = source.content if isinstance(source, Upload) else read_bytes(path)
    if content.startswith(_WORKBOOKS):
        return str(path), [
            Sheet(_cells(sheet.rows), name, is_hidden=sheet.is_hidden, hidden_rows=sheet.hidden_rows)
            for name, sheet in workbooks.read(content, path).items()
        ]
    if content.startswith((b"$FL2", b"$FL3")):
        return str(path), [_of_spss(content, path)]
    if content.startswith(b"<stata_dta>") or path.suffix.lower() == ".dta":
        return str(path), [_of_stata(content, path)]
    text = decode(content, path)
    separators = [each for each in _SEPARATORS if each in text[:_OPENING]]
    return str(path), [_split(text, each) for each in separators or ","]
