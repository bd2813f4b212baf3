"""What a worker does: run a scenario, or read an upload. Each task gives updates, of which the last is its result."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from planner.app.uploads import Reading, read_upload
from planner.base import progress
from planner.inputs.registry import find_model
from planner.present.report import page
from planner.present.report.parts import Opening
from planner.scenario.reading import parse_scenario
from planner.scenario.running import run_scenario
from planner.tables.reading import Data
from planner.tables.sources import Upload

# The shares of the progress bar at which the answer is found, and at which only the appendix is left.
_ANSWERED = 0.4
_OPENED = 0.85


@dataclass(frozen=True)
class Update:
    """What there is to show so far.

    Attributes:
        seconds: how long it took to find the answer.
        files: the downloads by name, once there are any.
    """

    html: str = ""
    seconds: float = 0.0
    files: Mapping[str, bytes] = field(default_factory=dict)
    reading: Reading | None = None


@dataclass(frozen=True)
class Run:
    """A scenario's text. If the data at `file_path` in its section came from a file, `reading` is that file's."""

    source: str
    file_path: Sequence[str] = ()
    reading: Reading | None = None

    def __call__(self, device: str) -> Iterator[Update]:
        from planner.present.report.document import openings_in_stages

        began = time.monotonic()
        scenario = parse_scenario(self.source, Path("scenario"))
        if self.file_path and self.reading:
            table: Any = scenario.calls[0].keywords
            for key in self.file_path[:-1]:
                table = table[key]
            name = self.file_path[-1]
            table[name] = Data(table[name], self.reading.remarks, self.reading.regressors)
        with progress.stage("", 0, _ANSWERED):
            study = run_scenario(scenario, device)
        seconds = time.monotonic() - began
        done: dict[int, Opening] = {}
        if len(study.sections) == 1:
            with progress.stage("", _ANSWERED, _OPENED):
                for done[0] in openings_in_stages(study.sections[0]):
                    yield Update(page.on_screen(done[0]), seconds)
        with progress.stage("", _OPENED if done else _ANSWERED, 1):
            report = page.render(study, done)
        files = {"report.html": report.page.encode(), "report.docx": report.word, "scenario.toml": self.source.encode()}
        yield Update(page.on_screen(report.document), seconds, files)


@dataclass(frozen=True)
class Read:
    """An upload, the name of a model, and what was chosen in the drop-downs."""

    upload: Upload
    model: str
    values: Mapping[str, Any]

    def __call__(self, device: str) -> Iterator[Update]:
        progress.report("reading the file")
        yield Update(reading=read_upload(self.upload, find_model(self.model), self.values))


Task = Run | Read
