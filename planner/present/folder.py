"""The folder that results are saved in: which of its files an earlier run wrote, and which are the user's."""

import base64
import hashlib
import re
import shutil
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path

from planner.base import files
from planner.base.errors import InputError

REPORT = "report.html"
WORD_REPORT = "report.docx"
RESULTS = "results.json"
_OUTPUT_NAME = re.compile(r"(analyze|evaluate|plan|posterior)(-.*)?\.(csv|nc|png)|results\.json|report\.(html|docx)")
_TABLE = re.compile(r"(analyze|evaluate|plan)\.csv")
_GRID = re.compile(r"(evaluate|posterior)(-\d+)?\.nc")
# A table's line of headers ends within the first of these many bytes, and no report or figure is as long as the second.
_OPENING = 2**16
_LONGEST_REPORT = 2**28


def prepare_folder(folder: Path, inputs: Sequence[Path]) -> None:
    """Make sure, before any work, that results can be written and would replace none of the inputs."""
    files.make_folder("--out", folder)
    for path in (path.resolve() for path in inputs):
        if path.parent == folder.resolve() and _OUTPUT_NAME.fullmatch(path.name.lower()):
            raise InputError(f"--out: the results could replace {path}, which is an input. Choose another folder.")


def digest(content: bytes) -> str:
    """The mark by which a report knows the Word file that was written with it."""
    return hashlib.sha256(content).hexdigest()


def _opening(path: Path, length: int) -> bytes:
    """A file's first bytes, or none if it cannot be read."""
    with suppress(OSError), path.open("rb") as file:
        return file.read(length)
    return b""


def _from_an_earlier_run(folder: Path) -> set[Path]:
    """The files that the planner wrote. A name alone does not show that, so each is known by what it holds."""
    report = _opening(folder / REPORT, _LONGEST_REPORT)
    has_results = _opening(folder / RESULTS, _OPENING).startswith(b'{"format": ')

    def is_ours(path: Path) -> bool:
        if path.name == REPORT:
            return b'<main class="report">' in report
        if path.name == WORD_REPORT:
            # One that has been edited is the user's work.
            return digest(_opening(path, _LONGEST_REPORT)).encode() in report
        if _TABLE.fullmatch(path.name):
            return b"measure,method," in _opening(path, _OPENING).partition(b"\n")[0]
        if path.suffix == ".png":
            # A report holds each of its figures, or the digest of one that it does not show.
            png = _opening(path, _LONGEST_REPORT)
            return b'base64,%s"' % base64.b64encode(png) in report or digest(png).encode() in report
        return has_results and (path.name == RESULTS or bool(_GRID.fullmatch(path.name)))

    with files.explained("--out", folder):
        return {
            path for path in folder.iterdir() if _OUTPUT_NAME.fullmatch(path.name) and path.is_file() and is_ours(path)
        }


def replace_run(folder: Path, writers: Mapping[str, files.Writer]) -> None:
    """Put one run's files in the place of an earlier one's. A file of the user's that is in the way is kept."""
    paths = {folder / name: write for name, write in writers.items()}
    earlier = _from_an_earlier_run(folder)
    kept = {}
    for path in (path for path in paths if path.is_file() and path not in earlier):
        names = (path.with_name(f"kept-{number}-{path.name}") for number in count(1))
        kept[path] = next(name for name in names if not name.exists())
    copies: dict[Path, files.Writer] = {name: partial(shutil.copy2, path) for path, name in kept.items()}
    files.write_together("--out", {**copies, **paths}, stale=earlier - paths.keys())
    for path, name in kept.items():
        warnings.warn(f"{path} was not from an earlier run, so it is kept as {name.name}.", stacklevel=2)
