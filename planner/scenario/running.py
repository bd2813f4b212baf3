"""Running the sections of a scenario."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import planner
from planner import runtime
from planner.errors import InputError, quote
from planner.inputs.priors import split_priors
from planner.registry import find_model
from planner.results.study import Section, Study
from planner.scenario.reading import Call, Scenario, read_scenario


def run(path: str | os.PathLike[str], *, device: str = "auto") -> Study:
    """Every section of a scenario file. docs/scenarios.md describes the format.

    The result holds each verb's own result as `.analyze`, `.evaluate` and `.plan`, and all of them in `.sections`.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path: got {quote(path)}; expected the path of a scenario file.")
    return run_scenario(read_scenario(Path(path)), device)


@contextmanager
def located(call: Call) -> Iterator[None]:
    """Say in which section any bad input stands."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{call.where}: {error}" if call.where else str(error)) from None


def run_scenario(scenario: Scenario, device: str) -> Study:
    """The results of a scenario's calls."""
    sections, count = [], len(scenario.calls)
    with runtime.computing(device) as machine:
        for place, call in enumerate(scenario.calls):
            with located(call), runtime.stage(call.verb, place / count, (place + 1) / count):
                result = getattr(planner, call.verb)(**call.keywords, device=device)
            sections.append(Section(call.verb, call.title, result))
    return Study(scenario.title, sections, machine)


def posteriors(scenario: Scenario, device: str) -> dict[str, Any]:
    """NUTS draws for each `analyze` section and each of its named priors, by the name of the file to hold them."""
    drawn = []
    for call in (call for call in scenario.calls if call.verb == "analyze"):
        keywords: dict[str, Any] = {name: call.keywords.get(name) for name in ("model", "data", "columns")}
        with located(call):
            for prior in split_priors(find_model(keywords["model"]), call.keywords.get("prior")).values():
                drawn.append(planner.posterior(**keywords, prior=prior, device=device))
    return {f"posterior{f'-{n}' * (len(drawn) > 1)}.nc": data for n, data in enumerate(drawn, 1)}
