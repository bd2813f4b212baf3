"""Where results are saved: which files the planner wrote earlier, and which are the user's and must be kept."""

import base64
import hashlib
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

REPORT = "report.html"
WORD_REPORT = "report.docx"
RESULTS = "results.json"
_OUTPUT_NAME = re.compile(
    r"(analyze|evaluate|plan|table|posterior)(-.*)?\.(csv|nc|png|pdf)|results\.json|report\.(html|docx)"
)
_TABLE = re.compile(r"(analyze|evaluate|plan|table)\.csv")
_GRID = re.compile(r"(evaluate|posterior)(-\d+)?\.nc")
# A table's line of headers ends within the first of these many bytes, and no report or figure is as long as the second.
_OPENING = 2**16
_LONGEST_REPORT = 2**28
# A zip archive ends in the length of its comment, and then that comment.
_NO_COMMENT = b"\0\0"


def prepare_folder(field: str, folder: Path, inputs: Sequence[Path]) -> None:
    """Make sure, before any work, that results can be written and would replace none of the inputs."""
    files.make_folder(field, folder)
    for path in (path.resolve() for path in inputs):
        if path.parent == folder.resolve() and _OUTPUT_NAME.fullmatch(path.name.lower()):
            raise InputError(f"{field}: the results could replace {path}, which is an input. Choose another folder.")


def digest(content: bytes) -> str:
    """The mark by which a report knows the Word file that was written with it."""
    return hashlib.sha256(content).hexdigest()


def _opening(path: Path, length: int) -> bytes:
    """A file's first bytes, or none if it cannot be read."""
    with suppress(OSError), path.open("rb") as file:
        return file.read(length)
    return b""


def _is_our_table(opening: bytes) -> bool:
    headers = opening.partition(b"\n")[0]
    return b"measure,method," in headers or b",cost,status,reached," in headers


def _is_our_page(content: bytes) -> bool:
    return b'<main class="report">' in content


def _is_our_json(opening: bytes) -> bool:
    return opening.startswith(b'{"format": ')


def _is_our_grid(path: Path) -> bool:
    import h5netcdf

    with suppress(OSError, ValueError), h5netcdf.File(path, "r") as file:
        return "format" in file.attrs and '"study-planner"' in str(file.attrs.get("record", ""))
    return False


def signed(word: bytes) -> bytes:
    """A Word file with the digest of its bytes as its archive's comment, which any edit removes or makes false."""
    mark = digest(word[: -len(_NO_COMMENT)]).encode()
    return word.removesuffix(_NO_COMMENT) + len(mark).to_bytes(len(_NO_COMMENT), "little") + mark


def _is_signed(content: bytes) -> bool:
    return content == signed(content[: -len(_NO_COMMENT) - len(digest(b""))] + _NO_COMMENT)


def _was_saved_alone(path: Path) -> bool:
    """Whether the planner wrote a file, by what it holds."""
    if path.suffix.lower() == ".nc":
        return _is_our_grid(path)
    is_ours = {".html": _is_our_page, ".docx": _is_signed, ".csv": _is_our_table, ".json": _is_our_json}
    return is_ours[path.suffix.lower()](_opening(path, _LONGEST_REPORT))


def _from_an_earlier_run(field: str, folder: Path) -> set[Path]:
    """The files that the planner wrote. A name alone does not show that, so each is known by what it holds."""
    report = _opening(folder / REPORT, _LONGEST_REPORT)
    has_results = _is_our_json(_opening(folder / RESULTS, _OPENING))

    def is_ours(path: Path) -> bool:
        if path.name == REPORT:
            return _is_our_page(report)
        if path.name == WORD_REPORT:
            # One that has been edited is the user's work.
            return digest(_opening(path, _LONGEST_REPORT)).encode() in report
        if _TABLE.fullmatch(path.name):
            return _is_our_table(_opening(path, _OPENING))
        if path.suffix in (".png", ".pdf"):
            # A report holds each of its figures, or the digest of one that it does not show.
            figure = _opening(path, _LONGEST_REPORT)
            return b'base64,%s"' % base64.b64encode(figure) in report or digest(figure).encode() in report
        return has_results and (path.name == RESULTS or bool(_GRID.fullmatch(path.name)))

    with files.explained(field, folder):
        return {
            path for path in folder.iterdir() if _OUTPUT_NAME.fullmatch(path.name) and path.is_file() and is_ours(path)
        }


def _replace(field: str, writers: Mapping[Path, files.Writer], earlier: Collection[Path]) -> None:
    """Put some files in the place of those that the planner wrote earlier. Any other that is in the way is kept."""
    kept = {}
    for path in (path for path in writers if path.is_file() and path not in earlier):
        names = (path.with_name(f"kept-{number}-{path.name}") for number in count(1))
        kept[path] = next(name for name in names if not name.exists())
    copies: dict[Path, files.Writer] = {name: partial(shutil.copy2, path) for path, name in kept.items()}
    files.write_together(field, {**copies, **writers}, stale=set(earlier) - writers.keys())
    for path, name in kept.items():
        warnings.warn(f"{path} was not from an earlier run, so it is kept as {name.name}.", stacklevel=2)


def replace_run(field: str, folder: Path, writers: Mapping[str, files.Writer]) -> None:
    """Put one run's files in the place of an earlier one's."""
    _replace(field, {folder / name: write for name, write in writers.items()}, _from_an_earlier_run(field, folder))


def replace_file(field: str, path: Path, write: files.Writer) -> None:
    """Write one file."""
    _replace(field, {path: write}, [path] if path.is_file() and _was_saved_alone(path) else [])
