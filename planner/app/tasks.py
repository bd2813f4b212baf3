"""What a worker does: run a scenario, or read an upload. Each task gives updates, of which the last is its result."""

import io
import time
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from planner.app.repeating import SCENARIO_FILE, Repeat, repeat_of
from planner.app.speech import Speech
from planner.app.uploads import Reading, read_upload
from planner.base import progress
from planner.inputs.registry import find_model
from planner.present.report import page
from planner.present.report.parts import Document, Opening
from planner.results.study import Study, sections_of
from planner.scenario.reading import parse_scenario
from planner.scenario.running import run_scenario
from planner.tables.data import NAMES, with_names
from planner.tables.sheets.sources import Upload

# The shares of the progress bar at which the answer is found, and at which only the appendix is left.
_ANSWERED = 0.4
_OPENED = 0.85
_REPORT = "report.html"
_WORD_REPORT = "report.docx"


@dataclass(frozen=True)
class Update:
    """What there is to show so far.

    Attributes:
        seconds: how long it took to find the answer.
        document: the report as far as it has come. Its files are made when they are asked for.
        tables: each CSV file by its name, compressed, as that of a grid can be large.
    """

    html: str = ""
    seconds: float = 0.0
    document: Document | None = None
    tables: Mapping[str, bytes] = field(default_factory=dict)
    repeat: Repeat | None = None
    reading: Reading | None = None

    @property
    def files(self) -> list[str]:
        """The names of the downloads."""
        return [_REPORT, _WORD_REPORT, SCENARIO_FILE, *self.tables] if self.document else []

    def file(self, name: str) -> bytes:
        """One of the `files`."""
        assert self.document
        if name in self.tables:
            return zlib.decompress(self.tables[name])
        if name == SCENARIO_FILE:
            return self.document.source.encode()
        report = page.report_of(self.document)
        return report.page.encode() if name == _REPORT else report.word


def _tables(study: Study) -> dict[str, bytes]:
    from planner.present.saving import write_table

    found = {}
    for verb in ("analyze", "evaluate", "table"):
        if any(verb != "analyze" or not each.result.advice for each in sections_of(study, verb)):
            text = io.StringIO()
            write_table(study, verb, text)
            found[f"{verb}.csv"] = zlib.compress(text.getvalue().encode(), level=1)
    return found


@dataclass(frozen=True)
class Run:
    """A scenario's text.

    Attributes:
        speech: that of the form that made it, if one did.
        file_path, remarks: if the data at that place in its section came from a file, how that was read.
    """

    source: str
    speech: Speech | None = None
    file_path: Sequence[str] = ()
    remarks: Sequence[str] = ()

    def __call__(self, device: str) -> Iterator[Update]:
        from planner.present.report.document import document_of, document_so_far, openings_in_stages

        began = time.monotonic()
        scenario = parse_scenario(self.source, Path("scenario"))
        repeat = repeat_of(scenario, is_from_a_form=self.speech is not None)
        if self.file_path:
            table: Any = scenario.calls[0].keywords
            *outer, name = self.file_path
            for key in outer:
                table = table[key]
            table[name] = replace(with_names({NAMES: {}, **table[name]}), remarks=self.remarks)
        with progress.stage("", 0, _ANSWERED):
            study = run_scenario(scenario, device)
        update = Update(seconds=time.monotonic() - began, tables=_tables(study), repeat=repeat)
        done: dict[int, Opening] = {}
        if len(study.sections) == 1:
            with progress.stage("", _ANSWERED, _OPENED):
                for done[0] in openings_in_stages(study.sections[0], self.speech):
                    yield replace(update, html=page.on_screen(done[0]), document=document_so_far(study, done[0]))
        with progress.stage("", _OPENED if done else _ANSWERED, 1):
            document = document_of(study, done, self.speech)
        yield replace(update, html=page.on_screen(document), document=document)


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
