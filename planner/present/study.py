"""A study as its sections in turn, and so any result as paragraphs and tables."""

from collections.abc import Iterator

from planner.base.formats import design_text
from planner.base.toml import as_scenario
from planner.inputs.registry import installed_model
from planner.present import analysis, evaluation, field_table, plan
from planner.present.blocks import Block, Heading, Table
from planner.results.analysis import Analysis
from planner.results.base import Result
from planner.results.evaluation import Evaluation
from planner.results.field_table import FieldTable
from planner.results.plan import Plan
from planner.results.study import Section, Study, section_of, sections_of


def comparison(study: Study) -> list[Block]:
    """A study's plans side by side, if it has several."""
    rows = [
        [title, each.status, design_text(each.design), each.cost, plan.aim(each), plan.reached(each)]
        for _, title, each in sections_of(study, "plan")
    ]
    if len(rows) < 2:
        return []
    return [
        Heading("The plans side by side", 2),
        Table("", ["plan", "status", "design", "cost", "aim", "reached"], rows),
    ]


def file_stem(study: Study, place: int) -> str:
    """What the files of the section at a place are called. They are numbered where its verb has several."""
    verb = study.sections[place].verb
    number = sum(section.verb == verb for section in study.sections[: place + 1])
    return f"{verb}-{number}" if len(sections_of(study, verb)) > 1 else verb


def heading_of(section: Section) -> str:
    """The verb that a section was written with."""
    return "compare" if section.verb == "evaluate" and section.result.table.is_comparison else section.verb


def in_brief(result: Result) -> str:
    """A result's answer in a line, from what is known already."""
    model = result.record["inputs"].get("model")
    if isinstance(result, Analysis):
        return f"Analysis of {model}: {analysis.in_brief(result)}"
    if isinstance(result, Evaluation):
        return f"Evaluation of {model}. {evaluation.headline(result)}"
    if isinstance(result, Plan):
        return plan.in_brief(result)
    if isinstance(result, FieldTable):
        return field_table.headline(result)
    assert isinstance(result, Study)
    return f"Study: {', '.join(repr(section.result) for section in result.sections)}"


def as_a_study(result: Result) -> Study:
    """Any result as a study, with the scenario that would repeat it if its model has a name that a scenario can use."""
    if isinstance(result, Study):
        return result
    section = section_of(result)
    inputs = {key: x for key, x in result.record["inputs"].items() if x is not None and key != "device"}
    verb = "plan" if section.verb == "table" else heading_of(section)
    if verb == "compare":
        # It records the metrics that it chose for itself.
        inputs.pop("metrics", None)
    source = as_scenario(verb, inputs) if installed_model(inputs["model"]) else ""
    return Study("", source, [section], {key: result.record[key] for key in ("versions", "device")})


def blocks_of(result: Result) -> list[Block]:
    """A result's paragraphs and tables."""
    if isinstance(result, Analysis):
        return analysis.blocks(result)
    if isinstance(result, Evaluation):
        return evaluation.blocks(result)
    if isinstance(result, Plan):
        return plan.blocks(result)
    if isinstance(result, FieldTable):
        return field_table.blocks(result)
    assert isinstance(result, Study)
    found: list[Block] = []
    for place, section in enumerate(result.sections):
        found += headings(result.title, section, place, len(result.sections))
        found += blocks_of(section.result)
    return found + comparison(result)


def headings(title: str, section: Section, place: int, count: int) -> list[Block]:
    """What stands over the section at a place, among so many in a study of that title."""
    found: list[Block] = [Heading(title, 1)] if title and place == 0 else []
    if section.title or count > 1:
        found.append(Heading(section.title or heading_of(section).capitalize(), 2))
    return found


def in_stages(result: Result, *, brief: bool) -> Iterator[list[Block]]:
    """`blocks_of` in parts that are each computed when they are asked for. If `brief`, a plan is not explained."""
    if isinstance(result, Plan):
        yield from plan.in_stages(result, brief=brief)
    else:
        yield blocks_of(result)
