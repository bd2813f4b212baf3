"""A study as JSON, and as a folder of tables with a report."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from planner import files
from planner.bayes import inference_data
from planner.errors import InputError
from planner.results.base import plain
from planner.results.evaluation import Evaluation
from planner.results.study import Study

FORMAT = 1
_VERBS = ("analyze", "evaluate", "plan")
_OURS = re.compile(r"(analyze|evaluate|plan|posterior)(-.*)?\.(csv|nc|png)|results\.json|report\.html")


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
    files.make_folder("--out", folder)
    for path in (path.resolve() for path in inputs):
        if path.parent == folder.resolve() and _OURS.fullmatch(path.name.lower()):
            raise InputError(f"--out: the results could replace {path}, which is an input. Choose another folder.")


def _inert(frame: pd.DataFrame) -> pd.DataFrame:
    """The user's titles and names, marked so that a spreadsheet does not run them as formulas."""
    texts = [name for name in ("section", "model", "method", "measure", "note") if name in frame]
    return frame.assign(**{name: frame[name].replace(r"^(?=\s*[=+@-])", "'", regex=True) for name in texts})


def _write_table(study: Study, verb: str, stream: TextIO) -> None:
    firsts = [next(section.result._frames()).columns for section in study._of(verb)]
    # Sections may have different variables. Those come first, and the columns that all rows share come last.
    shared = list(firsts[0][list(firsts[0]).index("measure") :])
    labels = ["section", "model"] * (len(firsts) > 1)
    columns = [*labels, *dict.fromkeys(name for first in firsts for name in first if name not in shared), *shared]
    for place, frame in enumerate(study._rows_of(verb)):
        _inert(frame).reindex(columns=columns).to_csv(stream, index=False, header=place == 0, lineterminator="\n")


def _as_text(write: Callable[[TextIO], object]) -> files.Writer:
    def writer(path: Path) -> None:
        with path.open("w", encoding="utf-8", newline="") as stream:
            write(stream)

    return writer


def _write_grid(evaluation: Evaluation, path: Path) -> None:
    data = evaluation.to_xarray().assign_attrs(format=FORMAT, record=_dump(evaluation.record))
    data.to_netcdf(path, engine="h5netcdf")


def save(study: Study, folder: Path, posteriors: Mapping[str, Any]) -> list[str]:
    """Write the report, its figures, the tables, each grid, the JSON and any draws, and return their names."""
    from planner.report.page import render

    report = render(study)
    writers: dict[str, files.Writer] = {
        "report.html": _as_text(lambda stream: stream.write(report.page)),
        "results.json": _as_text(partial(write_json, study, notes=study.notes, record=study.record)),
    }
    writers |= {f"{verb}.csv": _as_text(partial(_write_table, study, verb)) for verb in _VERBS if study._of(verb)}
    for place, (verb, _, result) in enumerate(study.sections):
        writers |= {f"{study._stem(place)}.nc": partial(_write_grid, result)} if verb == "evaluate" else {}
    writers |= {name: partial(inference_data.write, data) for name, data in posteriors.items()}
    writers |= {name: partial(Path.write_bytes, data=content) for name, content in report.figures.items()}
    files.write_together("--out", {folder / name: write for name, write in writers.items()})
    return list(writers)
