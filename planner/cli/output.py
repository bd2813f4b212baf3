"""Running a scenario for the terminal: progress, the results, and the exit status."""

import math
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from planner.base import progress
from planner.base.formats import show
from planner.cli.streams import printing, say
from planner.compute import runtime
from planner.inputs.registry import keep_kernels
from planner.present import saving
from planner.present.folder import prepare_folder
from planner.results.study import Study, sections_of
from planner.scenario.reading import Scenario
from planner.scenario.running import posteriors, run_scenario

INFEASIBLE = 3
_SECONDS_BEFORE_BAR = 1.0
_SECONDS_TO_SHOW_PACE = 2.0
_SHARE_TO_SHOW_PACE = 0.05
_MOST_SECONDS_SHOWN = 90
# A bar that reaches its end stops its clock, and the explanation of a plan is still to come.
_FULLEST_BAR = 0.999


class Estimate:
    """The time that a task has left, from its pace so far."""

    def __init__(self) -> None:
        self._task = ""
        self._began = 0.0
        self._first_share = 0.0

    def text(self, task: str, share: float, now: float) -> str:
        """The estimate in words, or nothing until the task has run long enough to show its pace."""
        if task != self._task or share < self._first_share:
            self._task = task
            self._began = now
            self._first_share = share
        done = share - self._first_share
        elapsed = now - self._began
        if elapsed < _SECONDS_TO_SHOW_PACE or done < _SHARE_TO_SHOW_PACE:
            return ""
        left = elapsed * (1 - share) / done
        return f"about {math.ceil(left)} s left" if left < _MOST_SECONDS_SHOWN else f"about {round(left / 60)} min left"


@contextmanager
def progress_bar() -> Iterator[None]:
    """A bar on standard error, if that is a terminal and the work takes more than a moment."""
    console = Console(stderr=True)
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    bar = Progress(*columns, TextColumn("{task.fields[left]}"), console=console, transient=True, redirect_stdout=False)
    task = bar.add_task("", total=1, left="")
    began = time.monotonic()
    estimate = Estimate()

    def update(doing: str, share: float | None) -> None:
        now = time.monotonic()
        done = share or 0
        bar.update(task, description=doing, completed=min(done, _FULLEST_BAR), left=estimate.text(doing, done, now))
        if now - began > _SECONDS_BEFORE_BAR and not bar.live.is_started:
            bar.start()
            # Ctrl-C ends the process at once, and would leave the terminal without its cursor.
            console.show_cursor(True)

    try:
        with progress.listening(update if console.is_terminal else None):
            yield
    finally:
        if bar.live.is_started:
            bar.stop()


def _print(study: Study, text: str, as_json: bool, drawn: Mapping[str, Any]) -> None:
    if as_json:
        with printing(sys.stdout):
            saving.write_json(study, sys.stdout)
        for note in study.notes:
            say(f"note: {note}", sys.stderr)
    else:
        say(text, sys.stdout)
    for name, data in drawn.items():
        diagnostics = {key: data.posterior.attrs[key] for key in ("r_hat", "ess_bulk", "ess_tail", "divergences")}
        say(f"{name}: {show(diagnostics)}.", sys.stderr)


def _save(study: Study, out: Path, drawn: Mapping[str, Any]) -> None:
    with progress_bar():
        written = saving.save(study, out, drawn)
    say(f"Wrote {out / written[0]}, and {len(written) - 1} files beside it.", sys.stderr)


def present(
    scenario: Scenario,
    device: str,
    as_json: bool,
    out: Path | None = None,
    posterior: bool = False,
    **grid_options: Any,
) -> int:
    """Run a scenario, print it, save it on request, and return the exit status."""
    runtime.find_devices(device)
    keep_kernels()
    if out:
        prepare_folder(out, scenario.files)
    with progress_bar():
        study = run_scenario(scenario, device, **grid_options)
        # A plan explains itself by further searches, which belong under the bar too.
        text = str(study)
        drawn = posteriors(scenario, device) if posterior else {}
    try:
        _print(study, text, as_json, drawn)
    finally:
        # The report is written whatever became of the printed results.
        if out:
            _save(study, out, drawn)
    lacks_a_design = any(section.result.cause for section in sections_of(study, "plan"))
    return INFEASIBLE if lacks_a_design else 0
