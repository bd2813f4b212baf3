"""A study as JSON, and as a folder of tables with a report."""

import html
import json
import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from planner.bayes import inference_data
from planner.errors import InputError
from planner.results.base import as_html, plain, show
from planner.results.study import Study

FORMAT = 1
_VERBS = ("analyze", "evaluate", "plan")
_FILES = (*(f"{verb}.csv" for verb in _VERBS), "results.json", "report.html")
_STYLE = """body { font: 16px/1.5 system-ui, sans-serif; max-width: 64rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums }
caption { text-align: left; font-weight: 600 }
th, td { padding: .15rem .7rem; text-align: left; border-bottom: 1px solid #ccc }"""


def _dump(value: Any) -> str:
    return json.dumps(plain(value), allow_nan=False)


def write_json(study: Study, stream: TextIO, **more: Any) -> None:
    """Strict JSON, written a part at a time so that a large grid is never held as Python objects."""
    stream.write(f'{{"format": {FORMAT}')
    for verb in (verb for verb in _VERBS[:2] if study._of(verb)):
        stream.write(f', "{verb}": [')
        for place, frame in enumerate(study._rows_of(verb)):
            stream.write(", " * (place > 0) + _dump(frame.to_dict("records"))[1:-1])
        stream.write("]")
    plans = [section.result._json() | {"title": section.title} for section in study._of("plan")]
    rest = ({"plan": plans[0]} if plans else {}) | ({"plans": plans} if len(plans) > 1 else {}) | more
    stream.write("".join(f', "{key}": {_dump(value)}' for key, value in rest.items()) + "}\n")


def prepare_folder(folder: Path, inputs: Sequence[Path]) -> None:
    """Make sure, before any work, that results can be written and would replace none of the inputs."""
    with _explained(folder):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    for path in inputs:
        if any((folder / name).exists() and path.exists() and path.samefile(folder / name) for name in _FILES):
            raise InputError(f"--out: the results would replace {path}, which is an input. Choose another folder.")


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = "it is a file, not a folder" if isinstance(error, FileExistsError) else error.strerror or error
        raise InputError(f"--out: {path} cannot be written: {reason}.") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file that takes the place of `path` only once it is whole."""
    scratch = path.with_name(f".{path.name}.{os.getpid()}.part")
    with _explained(path):
        try:
            yield scratch
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)


def _inert(frame: pd.DataFrame) -> pd.DataFrame:
    """The user's titles and names, marked so that a spreadsheet does not run them as formulas."""
    texts = [name for name in ("section", "model", "method") if name in frame]
    return frame.assign(**{name: frame[name].replace(r"^(?=\s*[=+@-])", "'", regex=True) for name in texts})


def _write_table(study: Study, verb: str, stream: TextIO) -> None:
    firsts = [next(section.result._frames()).columns for section in study._of(verb)]
    # Sections may have different variables. Those come first, and the columns that all rows share come last.
    shared = list(firsts[0][list(firsts[0]).index("measure") :])
    labels = ["section", "model"] * (len(firsts) > 1)
    columns = [*labels, *dict.fromkeys(name for first in firsts for name in first if name not in shared), *shared]
    for place, frame in enumerate(study._rows_of(verb)):
        _inert(frame).reindex(columns=columns).to_csv(stream, index=False, header=place == 0, lineterminator="\n")


def _report(study: Study) -> str:
    made = f"Made on {study.record['device']} with {show(study.record['versions']).replace(' =', '')}."
    head = f'<meta charset="utf-8"><title>{html.escape(study.title or "Study")}</title><style>{_STYLE}</style>'
    body = as_html([*study._blocks(), made])
    return f'<!doctype html>\n<html lang="en"><head>{head}</head>\n<body>{body}</body></html>\n'


def save(study: Study, folder: Path, posteriors: Mapping[str, Any]) -> list[Path]:
    """Write a CSV table for each verb, everything as JSON with the record of its making, a report, and any draws."""
    tables = {folder / f"{verb}.csv": verb for verb in _VERBS if study._of(verb)}
    for path, verb in tables.items():
        with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
            _write_table(study, verb, stream)
    with replacing(folder / "results.json") as scratch, scratch.open("w", encoding="utf-8") as stream:
        write_json(study, stream, notes=study.notes, record=study.record)
    with replacing(folder / "report.html") as scratch:
        scratch.write_text(_report(study), encoding="utf-8")
    for name, data in posteriors.items():
        with replacing(folder / name) as scratch:
            inference_data.write(data, scratch)
    return [*tables, *(folder / name for name in ("results.json", "report.html", *posteriors))]
