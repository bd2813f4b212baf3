"""Running the sections of a scenario."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import planner
from planner.base import files, progress, progress_display
from planner.base.errors import InputError, quote
from planner.compute import runtime
from planner.inputs.priors import split_priors
from planner.inputs.registry import find_model
from planner.present import saving
from planner.present.folder import prepare_folder
from planner.results.calling import public_call
from planner.results.study import Section, Study, section_of
from planner.scenario.reading import Call, Scenario, read_scenario


def run(
    path: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    device: str = "auto",
    checkpoint: str | os.PathLike[str] | None = None,
    scheduler: Any = None,
    workers: int | None = None,
) -> Study:
    """Run a scenario file: analyze its data, evaluate its methods and plan its study.

    A scenario is a short TOML file that names a model and has any of the sections `[analyze]`, `[evaluate]`,
    `[compare]` and `[plan]`. Each section holds the arguments of the function of that name. `planner new MODEL` prints
    one to start from, and docs/scenarios.md describes the format.

    Args:
        path: the scenario file. Data files that it names are looked for relative to its folder.
        out: a folder for the report, its figures and the tables, as the command's `--out`. Results of an earlier run
            are replaced, and your own files there are kept.
        device: "cpu", "gpu", or "auto", which takes a GPU for large jobs if there is one.
        checkpoint: a folder in which `[evaluate]` keeps its finished work, so that an interrupted run can go on.
        scheduler: the address of a Dask cluster, or a client of one, on which to compute `[evaluate]`.
        workers: how many processes to start on this machine for `[evaluate]`, in place of a scheduler.

    Returns:
        A `Study`, which prints as tables. Its `analyze`, `evaluate` and `plan` are the results of the first section
        of each kind, or None, and its `sections` hold them all. A plan that no design can meet is returned too, with
        the status "infeasible".

    Raises:
        InputError: if the file cannot be read, or something in it or in these arguments cannot be used. The message
            says in which section the fault is.

    Examples:
        A survey found 35 cases among 200 people. The Wilson interval for the prevalence is:

        >>> import pathlib, tempfile
        >>> import planner
        >>> scenario = '''
        ... model = "binomial"
        ... [analyze]
        ... data = { n = 200, cases = 35 }
        ... methods = ["wilson"]
        ... '''
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "survey.toml")
        ...     _ = path.write_text(scenario)
        ...     study = planner.run(path)
        >>> study.analyze.to_dataframe()[["lower", "upper"]].round(3)
           lower  upper
        0  0.129  0.234
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path: got {quote(path)}; expected the path of a scenario file.")
    scenario = read_scenario(Path(path))
    folder = None if out is None else files.as_path("out", out)
    if folder:
        prepare_folder("out", folder, scenario.files)
    study = run_scenario(scenario, device, checkpoint=checkpoint, scheduler=scheduler, workers=workers)
    if folder:
        with progress_display.unless_listened_to():
            saving.save(study, folder, {}, "out")
    return study


@contextmanager
def located(call: Call) -> Iterator[None]:
    """Say in which section any bad input stands."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{call.where}: {error}" if call.where else str(error)) from None


def _in_own_folder(grid_options: Mapping[str, Any], number: int) -> dict[str, Any]:
    """The options of one `[evaluate]` section. A checkpoint serves one grid, so later ones get folders inside it."""
    options = dict(grid_options)
    if options.get("checkpoint") and number > 1:
        options["checkpoint"] = Path(options["checkpoint"]) / f"section-{number}"
    return options


def run_scenario(
    scenario: Scenario, device: str, when_done: Callable[[Section, int], None] | None = None, **grid_options: Any
) -> Study:
    """The results of a scenario's calls. The options `checkpoint`, `scheduler` and `workers` go to `evaluate`.

    Each section is handed to `when_done` with its place, before the next is begun.
    """
    sections: list[Section] = []
    count = len(scenario.calls)
    has_grid = any(call.verb == "evaluate" for call in scenario.calls)
    if not has_grid and any(value is not None for value in grid_options.values()):
        warnings.warn("checkpoint, scheduler and workers serve [evaluate], and there is no such section.", stacklevel=3)
    with public_call(device) as machine:
        for place, call in enumerate(scenario.calls):
            options = {}
            if call.verb == "evaluate":
                earlier = sum(section.verb == "evaluate" for section in sections)
                options = _in_own_folder(grid_options, number=earlier + 1)
            with located(call), progress.stage(call.verb, place / count, (place + 1) / count):
                result = getattr(planner, call.verb)(**call.keywords, **options, device=device)
            runtime.note_use_of(result.record["device"])
            sections.append(section_of(result, call.title))
            if when_done:
                when_done(sections[-1], place)
        return Study(scenario.title, scenario.source, sections, machine | {"device": runtime.device_used()})


def posteriors(scenario: Scenario, device: str) -> dict[str, Any]:
    """NUTS draws for each `analyze` section and each of its named priors, by the name of the file to hold them."""
    drawn = []
    for call in scenario.calls:
        if call.verb != "analyze":
            continue
        keywords: dict[str, Any] = {name: call.keywords.get(name) for name in ("model", "data", "columns")}
        with located(call):
            for prior in split_priors(find_model(keywords["model"]), call.keywords.get("prior")).values():
                drawn.append(planner.posterior(**keywords, prior=prior, device=device))
    if len(drawn) == 1:
        return {"posterior.nc": drawn[0]}
    return {f"posterior-{number}.nc": data for number, data in enumerate(drawn, 1)}
