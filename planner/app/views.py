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
from planner.contract.add_on import JOINER, AddOn
from planner.inputs.registry import add_ons_of, all_add_ons, installed_model, without_add_ons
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
    model = without_add_ons(form.model)
    models = form.question.models
    found = []
    if not form.question.is_special:
        first_of = {each.family: each.name for each in reversed(models)} | {model.family: model.name}
        families = {first_of[each.family]: capitalised(each.family) for each in models}
        found.append(Field(FAMILY, "What do you study?", "one", default=model.name, choices=families))
        models = [each for each in models if each.family == model.family]
    choices = {each.name: capitalised(each.summary) for each in models}
    advice = f"{capitalised(form.model.summary)}. This model is called {form.model.name}."
    found.append(Field(MODEL, "What will you count?", "one", help=advice, default=model.name, choices=choices))
    twins = with_and_without_a_cap(model) if form.question is STOP else None
    if twins:
        # The twin keeps the add-ons that are ticked.
        free, capped = (each.name + form.model.name.removeprefix(model.name) for each in twins)
        choices = {free: "No: go on until the count is reached", capped: "Yes: stop at a cap as well"}
        usable = {name: label for name, label in choices.items() if installed_model(name)}
        label = "Is there a cap on the number screened?"
        found.append(Field("capped", label, "one", default=form.model.name, choices=usable))
    return found


def _complications(form: Form) -> list[tuple[AddOn, bool, str]]:
    """Each add-on that is ticked or could be, whether it is, and the model that a click on it leads to."""
    if form.model is None:
        return []
    own = add_ons_of(form.model)
    base = without_add_ons(form.model)
    found = []
    for add_on in all_add_ons().values():
        names = [each.name for each in all_add_ons().values() if (each in own) != (each is add_on)]
        other = installed_model(JOINER.join([base.name, *names]))
        if other and form.question.can_use(other):
            found.append((add_on, add_on in own, other.name))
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
            complications=_complications(form),
            main=_by_group([field for field in form.fields if not field.is_more]),
            more=_by_group(more),
            values=values,
        )
    )


def reading_of(reading: Reading, values: Mapping[str, Any]) -> str:
    """A file's preview, its drop-downs and how it was read."""
    return _templates().get_template("reading.html").render(reading=reading, values=values)
