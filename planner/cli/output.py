"""Running a scenario for the terminal: the results as they come, and the exit status."""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from planner.base import progress_display
from planner.base.errors import InputError
from planner.base.formats import show
from planner.cli.streams import printing, say
from planner.compute import runtime
from planner.inputs.registry import keep_kernels
from planner.present import saving
from planner.present import study as study_words
from planner.present.blocks import Block, as_text
from planner.present.folder import prepare_folder
from planner.results.study import Section, Study, plans_of
from planner.scenario.reading import Scenario
from planner.scenario.running import posteriors, run_scenario

INFEASIBLE = 3


class _Printer:
    """Prints each part of a study as soon as it is known. Together they are the study's text.

    Attributes:
        fault: why nothing more can be printed, which must not keep a report from being written.
    """

    def __init__(self, scenario: Scenario, display: progress_display.Display, *, brief: bool) -> None:
        self._scenario = scenario
        self._display = display
        self._brief = brief
        self._gap = ""
        self.fault: InputError | None = None

    def blocks(self, blocks: Sequence[Block]) -> None:
        if blocks and not self.fault:
            self._display.wipe()
            try:
                say(self._gap + as_text(blocks), sys.stdout)
            except InputError as error:
                self.fault = error
            self._gap = "\n"

    def section(self, section: Section, place: int) -> None:
        self.blocks(study_words.headings(self._scenario.title, section, place, len(self._scenario.calls)))
        for blocks in study_words.in_stages(section.result, brief=self._brief):
            self.blocks(blocks)


def _print_json(study: Study, *, brief: bool) -> None:
    if not brief:
        with progress_display.shown():
            saving.explain_in_full(study)
    with printing(sys.stdout):
        saving.write_json(study, sys.stdout, brief=brief)
    for note in study.notes:
        say(f"note: {note}", sys.stderr)


def _print_diagnostics(drawn: Mapping[str, Any]) -> None:
    for name, data in drawn.items():
        diagnostics = {key: data.posterior.attrs[key] for key in ("r_hat", "ess_bulk", "ess_tail", "divergences")}
        say(f"{name}: {show(diagnostics)}.", sys.stderr)


def _save(study: Study, out: Path, drawn: Mapping[str, Any]) -> None:
    with progress_display.shown():
        written = saving.save(study, out, drawn)
    say(f"Wrote {out / written[0]}, and {len(written) - 1} files beside it.", sys.stderr)


def present(
    scenario: Scenario,
    device: str,
    as_json: bool,
    out: Path | None = None,
    *,
    posterior: bool = False,
    brief: bool = False,
    **grid_options: Any,
) -> int:
    """Run a scenario, print it, save it on request, and return the exit status."""
    runtime.find_devices(device)
    keep_kernels()
    if out:
        prepare_folder("--out", out, scenario.files)
    with progress_display.shown() as display:
        printer = _Printer(scenario, display, brief=brief)
        study = run_scenario(scenario, device, None if as_json else printer.section, **grid_options)
        printer.blocks([] if as_json else study_words.comparison(study))
        drawn = posteriors(scenario, device) if posterior else {}
    try:
        if printer.fault:
            raise printer.fault
        if as_json:
            _print_json(study, brief=brief)
        _print_diagnostics(drawn)
    finally:
        # The report is written whatever became of the printed results.
        if out:
            _save(study, out, drawn)
    lacks_a_design = any(plan.cause for plan in plans_of(study))
    return INFEASIBLE if lacks_a_design else 0
