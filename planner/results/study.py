"""The result of `run`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from planner.results.base import Block, Heading, Result, Table
from planner.results.sentences import design_text

if TYPE_CHECKING:
    from planner.plots.style import Drawings


class Section(NamedTuple):
    """One section of a scenario: `analyze`, `evaluate` or `plan`, its title, and that verb's result."""

    verb: str
    title: str
    result: Any


class Study(Result):
    """The results of a scenario.

    Attributes:
        source: the text of the scenario.
        sections: every section, in the order analyze, evaluate, plan.
        analyze, evaluate, plan: the result of the first section of that kind, or None.
    """

    def __init__(self, title: str, source: str, sections: Sequence[Section], machine: Mapping[str, Any]) -> None:
        records = [{"verb": verb, "title": name, **result.record} for verb, name, result in sections]
        seed = next((record["seed"] for record in records if record["seed"] is not None), None)
        notes = [note for section in sections for note in section.result.notes]
        super().__init__({"inputs": {"title": title, "sections": records}, **machine, "seed": seed}, notes)
        self.title, self.source, self.sections = title, source, list(sections)
        self.analyze, self.evaluate, self.plan = (
            next((section.result for section in self._of(verb)), None) for verb in ("analyze", "evaluate", "plan")
        )

    def _of(self, verb: str) -> list[Section]:
        return [section for section in self.sections if section.verb == verb]

    def to_dataframe(self) -> pd.DataFrame:
        """The rows of every section, after the columns `verb`, `section` and `model`."""
        frames = [_labelled(s.result.to_dataframe(), verb=s.verb, **_labels(s)) for s in self.sections]
        return pd.concat([frame for frame in frames if len(frame)] or frames, ignore_index=True)

    def _rows_of(self, verb: str) -> Iterator[pd.DataFrame]:
        """The rows of one verb, in parts. Where it has several sections, each row says which it is from."""
        sections = self._of(verb)
        for section in sections:
            for frame in section.result._frames():
                yield _labelled(frame, **_labels(section)) if len(sections) > 1 else frame

    def _blocks(self) -> list[Block]:
        blocks: list[Block] = [Heading(self.title, 1)] if self.title else []
        for section in self.sections:
            if section.title or len(self.sections) > 1:
                blocks.append(Heading(section.title or section.verb.capitalize(), 2))
            blocks += section.result._blocks()
        return blocks + self._comparison()

    def _comparison(self) -> list[Block]:
        rows = [[title, p.status, design_text(p.design), p.cost, *p._leading()] for _, title, p in self._of("plan")]
        table = Table("", ["plan", "status", "design", "cost", "aim", "reached"], rows)
        return [Heading("The plans side by side", 2), table] if len(rows) > 1 else []

    def _stem(self, place: int) -> str:
        """What a section's files are called."""
        verb = self.sections[place].verb
        return verb + f"-{sum(each.verb == verb for each in self.sections[: place + 1])}" * (len(self._of(verb)) > 1)

    def _drawings(self) -> "Drawings":
        numbered = sorted(enumerate(self.sections), key=lambda each: each[1].verb != "plan")
        return {
            f"{self._stem(n)}-{kind}": draw for n, each in numbered for kind, draw in each.result._drawings().items()
        }


def _labels(section: Section) -> dict[str, str]:
    return {"section": section.title, "model": section.result.record["inputs"]["model"]}


def _labelled(frame: pd.DataFrame, **labels: str) -> pd.DataFrame:
    return pd.concat([pd.DataFrame(labels, index=frame.index), frame], axis=1)
