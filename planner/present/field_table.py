"""A table of plans in words, to be taken to the field."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from planner.base.formats import size_text
from planner.contract import Variable
from planner.present.blocks import Block, Table
from planner.present.captions import GridWords, bare, leading_caption, size_noun
from planner.present.protocol.paragraph import vocabulary_of
from planner.present.protocol.vocabulary import capitalised, chance, listed
from planner.results.field_table import FieldTable
from planner.results.plan import Plan


def _words(table: FieldTable) -> GridWords:
    return GridWords(vocabulary_of(table.plans[0]))


def _row_name(table: FieldTable, place: int) -> str:
    return "; ".join(_words(table).stated(name, value) for name, value in table.values[place].items())


def headline(table: FieldTable) -> str:
    """What the rows are, and how many have no design."""
    lacking = sum(not each.feasible for each in table.plans)
    over = listed(map(_words(table).phrase, table.values[0]))
    each = "value" if len(table.values[0]) == 1 else "combination"
    said = f"Table for {table.record['inputs']['model']}: a plan for each {each} of {over}."
    return f"{said} No design was found for {lacking} of the {len(table.plans)} rows." if lacking else said


def _cut_off(plan: Plan) -> str:
    found = plan.critical_values or {}
    low = found.get("min")
    high = found.get("max")
    if low is None or high is None:
        return f"{low} or more" if low is not None else f"{high} or fewer" if high is not None else ""
    return f"{low} to {high}"


def _chosen(name: str, plan: Plan) -> str:
    assert plan.design
    value = plan.design[name]
    return ", ".join(map(size_text, value["each"])) if isinstance(value, dict) else size_text(float(value))


def _detectable(variable: Variable, plan: Plan) -> str:
    assert plan.solved
    return vocabulary_of(plan).value(variable, plan.solved[variable.name])


def _columns(table: FieldTable) -> Iterator[tuple[str, Callable[[Plan], Any]]]:
    """The head of each column of answers, and what it says of a plan that has a design."""
    first = next((each for each in table.plans if each.feasible), table.plans[0])
    problem = first.problem
    words = vocabulary_of(first)
    nouns = {axis.variable.name: size_noun(words, problem, axis) for axis in problem.space.axes}
    nouns |= {variable.name: words.noun(variable.name) for variable, ratio, _ in problem.space.tied if ratio != 1}
    for name, noun in nouns.items():
        yield capitalised(noun), partial(_chosen, name)
    sought = first.diagnosis.unknown
    if sought:
        yield f"Detectable {bare(words.phrase(sought.variable))}", partial(_detectable, sought.variable)
    counted = next(filter(None, (each.critical_values for each in table.plans)), None)
    if counted:
        yield f"{capitalised(words.noun(counted['count']))} that make the claim", _cut_off
    caption = leading_caption(problem)
    yield caption.label, lambda plan: caption.text(plan.requirements[0]["value"])
    if first.type_one_error is not None:
        yield "Type I error", lambda plan: "" if plan.type_one_error is None else chance(plan.type_one_error)
    if first.record["inputs"]["cost"] or first.diagnosis.cost_is_random:
        yield "Expected cost", lambda plan: words.money(plan.cost or 0)


def in_words(table: FieldTable) -> Table:
    """A row for each plan."""
    words = _words(table)
    columns = list(_columns(table))
    rows = [
        [
            *(words.tick(name, value) for name, value in values.items()),
            *(cell(plan) if plan.feasible else "" for _, cell in columns),
            plan.status,
        ]
        for values, plan in zip(table.values, table.plans, strict=True)
    ]
    headers = [capitalised(bare(words.phrase(name))) for name in table.values[0]]
    return Table("", [*headers, *(header for header, _ in columns), "Status"], rows)


def warnings(table: FieldTable) -> list[str]:
    """Each warning and each cause of a missing design, once, with the rows that it is about."""
    places: dict[str, list[int]] = {}
    for place, plan in enumerate(table.plans):
        for text in [plan.cause] if plan.cause else plan.warnings:
            places.setdefault(text, []).append(place)
    return [
        text if len(some) == len(table.plans) else f"For {listed(f'({_row_name(table, x)})' for x in some)}: {text}"
        for text, some in places.items()
    ]


def paragraphs(table: FieldTable) -> list[str]:
    """The paragraph of the first row that has a design, which says what they all assume."""
    for place, plan in enumerate(table.plans):
        if plan.paragraph:
            opening = f"This is for one row ({_row_name(table, place)}), and the table has the figures of the others."
            return f"{opening} {plan.paragraph}".split("\n\n")
    return []


def blocks(table: FieldTable) -> list[Block]:
    """The table with its paragraph, its warnings and its notes."""
    said = paragraphs(table)
    notes = [note for note in table.notes if note not in " ".join(said)]
    return [headline(table), in_words(table), *said, *(f"Warning: {text}" for text in warnings(table)), *notes]
