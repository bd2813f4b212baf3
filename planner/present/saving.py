"""A study as JSON, as a folder of tables with a report, and as any one of those files."""

import json
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from planner.base import files, progress
from planner.base.errors import InputError
from planner.base.formats import plain
from planner.bayes import inference_data
from planner.present.folder import REPORT, RESULTS, WORD_REPORT, replace_file, replace_run
from planner.present.study import as_a_study, file_stem
from planner.results.base import Result
from planner.results.evaluation import Evaluation
from planner.results.plan import Plan
from planner.results.standings import DECISIONS
from planner.results.study import Study, comparisons_of, labelled, sections_of

FORMAT = 1
_VERBS = ("analyze", "evaluate", "plan", "table")
_ENDINGS = (".html", ".docx", ".csv", ".json", ".nc")
_PARTS_OF_A_PLAN = (
    # This comes first, so that it is the one that is printed, whatever the explanation leaves out.
    "paragraph",
    "stable_design",
    "cost_quantiles",
    "recruit",
    "requirements",
    "textbook",
    "sensitivity",
    "sufficient",
    "frontier",
    "without_guards",
    "warnings",
    "cause",
    "type_one_error",
    "worst_type_one_error",
    "critical_values",
    "solved",
    "assured_recruit",
)
_EXPLANATION = ("stable_design", "textbook", "sensitivity", "without_guards")


def _dump(value: Any) -> str:
    return json.dumps(plain(value), allow_nan=False)


def _frames(result: Result) -> Iterator[pd.DataFrame]:
    """A result's rows, in parts of a bounded size."""
    return result.table.frames() if isinstance(result, Evaluation) else iter([result.to_dataframe()])


def _rows_of(study: Study, verb: str) -> Iterator[pd.DataFrame]:
    """The rows of one verb, in parts. Where it has several sections, each row says which it is from."""
    sections = sections_of(study, verb)
    for section in sections:
        for frame in _frames(section.result):
            yield labelled(frame, section) if len(sections) > 1 else frame


def _in_brief(plan: Plan) -> dict[str, Any]:
    model = plan.problem.model.name
    return {"model": model, "methods": plan.methods, "status": plan.status, "design": plan.design, "cost": plan.cost}


def plan_as_json(plan: Plan, *, brief: bool = False) -> dict[str, Any]:
    """All that a plan says, as strict JSON can hold it. If `brief`, it lacks the parts of the explanation."""
    names = [name for name in _PARTS_OF_A_PLAN if not (brief and name in _EXPLANATION)]
    found = _in_brief(plan) | {name: getattr(plan, name) for name in names}
    if plan.rule is not None:
        found |= {"findings": plan.findings, "rule": plan.rule.to_dict("records")}
    if plan.diagnosis.decision:
        found |= {"threshold": plan.threshold, "lower_bound": plan.lower_bound}
    found["alternatives"] = [_in_brief(each) for each in plan.alternatives]
    found["metrics"] = plan.to_dataframe().to_dict("records")
    return dict(plain(found | {"notes": plan.notes}))


def _write_rows(frames: Iterator[pd.DataFrame], stream: TextIO) -> None:
    """The rows of some frames as one JSON list."""
    stream.write("[")
    for place, frame in enumerate(frame for frame in frames if len(frame)):
        if place > 0:
            stream.write(", ")
        stream.write(_dump(frame.to_dict("records")).removeprefix("[").removesuffix("]"))
    stream.write("]")


def explain_in_full(study: Study) -> None:
    """Compute all that the JSON holds of a study's plans, however much work that is. No report then leaves it out."""
    with progress.stage("explaining the plan", 0, 1):
        progress.each_in_turn(plan_as_json, [section.result for section in sections_of(study, "plan")])


def write_json(study: Study, stream: TextIO, *, brief: bool = False, **more: Any) -> None:
    """Strict JSON, written a part at a time so that a large grid is never held as Python objects."""
    stream.write(f'{{"format": {FORMAT}')
    for verb in ("analyze", "evaluate", "table"):
        if sections_of(study, verb):
            stream.write(f', "{verb}": ')
            _write_rows(_rows_of(study, verb), stream)
    plans = [plan_as_json(plan, brief=brief) | {"title": title} for _, title, plan in sections_of(study, "plan")]
    rest: dict[str, object] = {}
    if plans:
        rest["plan"] = plans[0]
    if len(plans) > 1:
        rest["plans"] = plans
    advised = [{"title": title, **each.advice} for _, title, each in sections_of(study, "analyze") if each.advice]
    if advised:
        rest["advice"] = advised
    compared = comparisons_of(study)
    if compared:
        rest["compare"] = [
            {"title": title, "verdict": result.verdict, "summary": result.summary().to_dict("records")}
            | {key: value for key, value in result.record.items() if key == DECISIONS}
            for _, title, result in compared
        ]
    rest |= more
    stream.write("".join(f', "{key}": {_dump(value)}' for key, value in rest.items()) + "}\n")


def _without_formulas(frame: pd.DataFrame) -> pd.DataFrame:
    """The user's titles and names, marked so that a spreadsheet does not run them as formulas."""
    texts = [name for name in ("section", "model", "method", "measure", "note") if name in frame]
    return frame.assign(**{name: frame[name].replace(r"^(?=\s*[=+@-])", "'", regex=True) for name in texts})


def write_table(study: Study, verb: str, stream: TextIO) -> None:
    """The rows of one verb as CSV."""
    headers = [list(next(_frames(section.result)).columns) for section in sections_of(study, verb)]
    # Sections may have different variables. Those come first, and the columns that all rows share come last.
    shared = dict.fromkeys(
        name for header in headers for name in header[header.index("cost" if verb == "table" else "measure") :]
    )
    variables = dict.fromkeys(name for header in headers for name in header if name not in shared)
    labels = ["section", "model"] if len(headers) > 1 else []
    columns = [*labels, *variables, *shared]
    for place, frame in enumerate(_rows_of(study, verb)):
        rows = _without_formulas(frame).reindex(columns=columns)
        # A row without a design would turn the others' whole numbers into decimals.
        rows = rows.convert_dtypes() if verb == "table" else rows
        rows.to_csv(stream, index=False, header=place == 0, lineterminator="\n")


def _text_writer(write: Callable[[TextIO], object]) -> files.Writer:
    def writer(path: Path) -> None:
        with path.open("w", encoding="utf-8", newline="") as stream:
            write(stream)

    return writer


def _write_grid(evaluation: Evaluation, path: Path) -> None:
    data = evaluation.to_xarray().assign_attrs(format=FORMAT, record=_dump(evaluation.record))
    files.try_room(path, data.nbytes)
    data.to_netcdf(path, engine="h5netcdf")


def save(study: Study, folder: Path, posteriors: Mapping[str, Any], field: str = "--out") -> list[str]:
    """Write the report, its figures, the tables, each grid, the JSON and any draws, and return their names."""
    from planner.present.report.page import render

    explain_in_full(study)
    report = render(study)
    writers: dict[str, files.Writer] = {
        WORD_REPORT: partial(Path.write_bytes, data=report.word),
        RESULTS: _text_writer(partial(write_json, study, notes=study.notes, record=study.record)),
    }
    for verb in _VERBS:
        if sections_of(study, verb):
            writers[f"{verb}.csv"] = _text_writer(partial(write_table, study, verb))
    for place, (verb, _, result) in enumerate(study.sections):
        if verb == "evaluate":
            writers[f"{file_stem(study, place)}.nc"] = partial(_write_grid, result)
    writers |= {name: partial(inference_data.write, data) for name, data in posteriors.items()}
    writers |= {name: partial(Path.write_bytes, data=content) for name, content in report.figures.items()}
    replace_run(field, folder, report.page, writers)
    return [REPORT, *writers]


def _writer_for(study: Study, ending: str) -> files.Writer:
    from planner.present.report.page import render

    if ending == ".json":
        return _text_writer(partial(write_json, study, notes=study.notes, record=study.record))
    if ending == ".nc":
        grids = sections_of(study, "evaluate")
        if len(grids) != 1:
            raise InputError(f"path: a .nc file holds one grid from evaluate, and this result has {len(grids)}.")
        return partial(_write_grid, grids[0].result)
    if ending == ".csv":
        verbs = {section.verb for section in study.sections}
        if len(verbs) == 1:
            return _text_writer(partial(write_table, study, verbs.pop()))
        return _text_writer(partial(_without_formulas(study.to_dataframe()).to_csv, index=False, lineterminator="\n"))
    explain_in_full(study)
    report = render(study, with_files=False)
    return partial(Path.write_bytes, data=report.word if ending == ".docx" else report.page.encode())


def save_one(result: Result, given: object) -> Path:
    """Write a result as the kind of file that a path's ending names."""
    path = files.as_path("path", given)
    ending = path.suffix.lower()
    if ending not in _ENDINGS:
        raise InputError(
            f"path: {path.name} must end in {', '.join(_ENDINGS[:-1])} or {_ENDINGS[-1]}. For a figure, use "
            "result.plot().savefig(...), and for a whole folder, planner.run(scenario, out=...)."
        )
    files.make_folder("path", path.parent)
    replace_file("path", path, _writer_for(as_a_study(result), ending))
    return path
