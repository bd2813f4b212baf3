"""Where results are saved: which files the planner wrote earlier, and which are the user's and must be kept."""

import base64
import hashlib
import os
import re
import shutil
import warnings
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path

from planner.base import files
from planner.base.errors import InputError
from planner.compute.cache import users_folder

REPORT = "report.html"
WORD_REPORT = "report.docx"
RESULTS = "results.json"
_OUTPUT_NAME = re.compile(
    r"(analyze|evaluate|plan|table|posterior)(-.*)?\.(csv|nc|png|pdf)|results\.json|report\.(html|docx)"
)
_TABLE = re.compile(r"(analyze|evaluate|plan)\.csv")
_GRID = re.compile(r"(evaluate|posterior)(-\d+)?\.nc")
# A table's line of headers ends within the first of these many bytes, and no report or figure is as long as the second.
_OPENING = 2**16
_LONGEST_REPORT = 2**28
# A folder's report ends with the digests of all the files of its run. The first is that of the report up to there.
_RECEIPT = b"<!-- The files of this run: %s -->\n"
# Every report that would get a receipt has this, so one that was saved alone is not taken for an earlier release's.
_WITH_RECEIPTS = b'<meta name="generator" content="study-planner report">'
_DIGESTS = re.compile(_RECEIPT.strip() % rb"([0-9a-f ]+)")


def prepare_folder(field: str, folder: Path, inputs: Sequence[Path]) -> None:
    """Make sure, before any work, that results can be written and would replace none of the inputs."""
    files.make_folder(field, folder)
    for path in (path.resolve() for path in inputs):
        if path.parent == folder.resolve() and _OUTPUT_NAME.fullmatch(path.name.lower()):
            raise InputError(f"{field}: the results could replace {path}, which is an input. Choose another folder.")


def _digest(path: Path) -> bytes:
    """That of a file's bytes, or none if it cannot be read."""
    with suppress(OSError), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest().encode()
    return b""


def _opening(path: Path, length: int) -> bytes:
    """A file's first bytes, or none if it cannot be read."""
    with suppress(OSError), path.open("rb") as file:
        return file.read(length)
    return b""


def _has_the_look_of_ours(path: Path, report: bytes) -> bool:
    """Whether a file was written with a report that lacks a receipt, as those of earlier releases do."""
    if path.name == REPORT:
        return True
    if _TABLE.fullmatch(path.name):
        return b"measure,method," in _opening(path, _OPENING).partition(b"\n")[0]
    if path.name == RESULTS or _GRID.fullmatch(path.name):
        return _opening(path.with_name(RESULTS), _OPENING).startswith(b'{"format": ')
    # Such a report holds each figure that it shows, and the digests of the others and of its Word file.
    content = _opening(path, _LONGEST_REPORT)
    return bool(content) and (b'base64,%s"' % base64.b64encode(content) in report or _digest(path) in report)


def _from_an_earlier_run(field: str, folder: Path) -> set[Path]:
    """The files that are as the planner's last run left them. One that has been edited is the user's work."""
    report = _opening(folder / REPORT, _LONGEST_REPORT)
    with files.explained(field, folder):
        named = [path for path in folder.iterdir() if _OUTPUT_NAME.fullmatch(path.name) and path.is_file()]
    receipt = _DIGESTS.search(report)
    if receipt:
        own, *others = receipt[1].split()
        page = report.removesuffix(_RECEIPT % receipt[1])
        is_whole = hashlib.sha256(page).hexdigest().encode() == own
        return {path for path in named if (is_whole if path.name == REPORT else _digest(path) in others)}
    is_released = b'<main class="report">' in report and _WITH_RECEIPTS not in report
    return {path for path in named if is_released and _has_the_look_of_ours(path, report)}


def _replace(field: str, writers: Mapping[Path, files.Writer], earlier: Collection[Path]) -> None:
    """Put some files in the place of those that the planner wrote earlier. Any other that is in the way is kept."""
    kept = {}
    for path in (path for path in writers if path.is_file() and path not in earlier):
        names = (path.with_name(f"kept-{number}-{path.name}") for number in count(1))
        kept[path] = next(name for name in names if not name.exists())
    copies: dict[Path, files.Writer] = {name: partial(shutil.copy2, path) for path, name in kept.items()}
    files.write_together(field, {**copies, **writers}, stale=set(earlier) - writers.keys())
    for path, name in kept.items():
        warnings.warn(f"{path} may hold work of yours, so it is kept as {name.name}.", stacklevel=2)


def _noting(digests: list[bytes], write: files.Writer, path: Path) -> None:
    write(path)
    digests.append(_digest(path))


def replace_run(field: str, folder: Path, page: str, others: Mapping[str, files.Writer]) -> None:
    """Put one run's report and its other files in the place of an earlier one's."""
    content = page.encode()
    digests = [hashlib.sha256(content).hexdigest().encode()]
    writers: dict[Path, files.Writer] = {folder / name: partial(_noting, digests, x) for name, x in others.items()}
    writers[folder / REPORT] = lambda path: path.write_bytes(content + _RECEIPT % b" ".join(digests))
    _replace(field, writers, _from_an_earlier_run(field, folder))


def replace_file(field: str, path: Path, write: files.Writer) -> None:
    """Write one file. Its receipt goes into the user's cache, and without that the next save keeps the file."""
    receipts = users_folder()
    key = f"saved-{hashlib.sha256(os.fsencode(path.resolve())).hexdigest()}"
    is_ours = receipts and path.is_file() and receipts.read(key) == _digest(path)
    digests: list[bytes] = []
    _replace(field, {path: partial(_noting, digests, write)}, [path] if is_ours else [])
    if receipts:
        receipts.write(key, digests[0])
