"""The page and its parts as HTML."""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import jinja2

from planner.app.fields import Field
from planner.app.forms import Form
from planner.app.opening import worked_examples
from planner.app.questions import QUESTIONS, STOP, with_and_without_a_cap
from planner.app.uploads import Reading
from planner.base import size_limits
from planner.present.protocol.vocabulary import capitalised
from planner.present.report.page import style as report_style

FAMILY = "family"
MODEL = "model"


def _as_id(name: str) -> str:
    """A field's name as an element's. Headers that differ only in their marks or accents stay apart."""
    return re.sub(r"[^\w.-]", lambda mark: f"_{ord(mark[0]):x}", name, flags=re.ASCII).replace(".", "-")


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("planner.app", ".")
    found = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    found.filters["as_id"] = _as_id
    return found


def _text_of(name: str) -> str:
    loader = _templates().loader
    assert loader
    return loader.get_source(_templates(), name)[0]


def script() -> str:
    """What the browser runs."""
    return _text_of("page.js")


def style() -> str:
    """The style sheet, with that of a report's parts."""
    return report_style() + _text_of("page.css")


def page() -> str:
    """The page, before a question is chosen."""
    known = {"questions": QUESTIONS.values(), "examples": worked_examples(), "most_bytes": size_limits.FILE_BYTES}
    return _templates().get_template("page.html").render(known)


def _finding_the_model(form: Form) -> list[Field]:
    """The one or two choices that lead to a model. A few models go in one list, and many under their families."""
    if form.model is None:
        return []
    models = form.question.models
    found = []
    if not form.question.is_special:
        first_of = {model.family: model.name for model in reversed(models)} | {form.model.family: form.model.name}
        families = {first_of[model.family]: capitalised(model.family) for model in models}
        found.append(Field(FAMILY, "What do you study?", "one", default=form.model.name, choices=families))
        models = [model for model in models if model.family == form.model.family]
    choices = {model.name: capitalised(model.summary) for model in models}
    advice = f"{capitalised(form.model.summary)}. This model is called {form.model.name}."
    found.append(Field(MODEL, "What will you count?", "one", help=advice, default=form.model.name, choices=choices))
    twins = with_and_without_a_cap(form.model) if form.question is STOP else None
    if twins:
        choices = {twins[0].name: "No: go on until the count is reached", twins[1].name: "Yes: stop at a cap as well"}
        found.append(
            Field("capped", "Is there a cap on the number screened?", "one", default=form.model.name, choices=choices)
        )
    return found


def _by_group(fields: Sequence[Field]) -> dict[str, list[Field]]:
    """Some fields under their groups. Those that have none come first."""
    found: dict[str, list[Field]] = {"": []}
    for field in fields:
        found.setdefault(field.group, []).append(field)
    return {group: some for group, some in found.items() if some}


def fields_of(form: Form, values: Mapping[str, Any]) -> str:
    """A form's fields, filled in."""
    more = [field for field in form.fields if field.is_more]
    return (
        _templates()
        .get_template("form.html")
        .render(
            form=form,
            finding=_finding_the_model(form),
            main=_by_group([field for field in form.fields if not field.is_more]),
            more=_by_group(more),
            values=values,
        )
    )


def reading_of(reading: Reading, values: Mapping[str, Any]) -> str:
    """A file's preview, its drop-downs and how it was read."""
    return _templates().get_template("reading.html").render(reading=reading, values=values)
