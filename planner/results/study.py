"""The result of `run`."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from planner.results.analysis import Analysis
from planner.results.base import Result, remarks_of
from planner.results.evaluation import Evaluation
from planner.results.field_table import FieldTable
from planner.results.plan import Plan


class Section(NamedTuple):
    """One section of a scenario: `analyze`, `evaluate`, `plan` or `table`, its title, and that verb's result."""

    verb: str
    title: str
    result: Any


class Study(Result):
    """The results of a scenario, as `run` returns them.

    Attributes:
        title: the scenario's title.
        source: its text.
        sections: every section, in the order analyze, evaluate, plan. Each has a `verb`, a `title` and a `result`.
        analyze: the result of the first `[analyze]` section, or None.
        evaluate: the result of the first `[evaluate]` section, or None.
        plan: the result of the first `[plan]` section, or None.
        table: that of the first `[plan]` section that asks for a table, or None. It does not count as a `plan`.
        record: the `inputs` of every section, and the `versions`, `device` and `seed` that made it.
        notes: the remarks of every section.

    Examples:
        >>> import pathlib, tempfile
        >>> import planner
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "study.toml")
        ...     _ = path.write_text("model = 'binomial'\\nanalyze = {data = {n = 200, cases = 35}, methods = ['wald']}")
        ...     study = planner.run(path)
        >>> [section.verb for section in study.sections], study.plan
        (['analyze'], None)
        >>> study.to_dataframe()["estimate"].tolist()
        [0.175]
    """

    def __init__(self, title: str, source: str, sections: Sequence[Section], machine: Mapping[str, Any]) -> None:
        records = [{"verb": verb, "title": name, **result.record} for verb, name, result in sections]
        seed = next((record["seed"] for record in records if record["seed"] is not None), None)
        notes = [remark for section in sections for remark in remarks_of(section.result)]
        super().__init__({"inputs": {"title": title, "sections": records}, **machine, "seed": seed}, notes)
        self.title = title
        self.source = source
        self.sections = list(sections)
        first = {section.verb: section.result for section in reversed(sections)}
        self.analyze: Analysis | None = first.get("analyze")
        self.evaluate: Evaluation | None = first.get("evaluate")
        self.plan: Plan | None = first.get("plan")
        self.table: FieldTable | None = first.get("table")

    def to_dataframe(self) -> pd.DataFrame:
        """Every section's results as one table.

        Returns:
            The rows of each section's own `to_dataframe`, after the columns `verb`, `section` and `model`.
            The example of the class shows one.
        """
        frames = [labelled(each.result.to_dataframe(), each, verb=each.verb) for each in self.sections]
        return pd.concat([frame for frame in frames if len(frame)] or frames, ignore_index=True)


def section_of(result: Result, title: str = "") -> Section:
    """A result as a section. A comparison is an evaluation, and is stored as one."""
    verbs = {Analysis: "analyze", Evaluation: "evaluate", Plan: "plan", FieldTable: "table"}
    return Section(verbs[type(result)], title, result)


def plans_of(study: Study) -> list[Plan]:
    """All of a study's plans, with those of its tables."""
    in_tables = [plan for section in sections_of(study, "table") for plan in section.result.plans]
    return [*(section.result for section in sections_of(study, "plan")), *in_tables]


def sections_of(study: Study, verb: str) -> list[Section]:
    """A study's sections of one kind."""
    return [section for section in study.sections if section.verb == verb]


def comparisons_of(study: Study) -> list[Section]:
    """The evaluations of a study that `compare` made."""
    return [section for section in sections_of(study, "evaluate") if section.result.table.is_comparison]


def labelled(frame: pd.DataFrame, section: Section, **first: str) -> pd.DataFrame:
    """Rows after columns that name their section and its model, and any others before those."""
    labels = {**first, "section": section.title, "model": section.result.record["inputs"]["model"]}
    return pd.concat([pd.DataFrame(labels, index=frame.index), frame], axis=1)
