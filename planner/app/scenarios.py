"""From a filled form to a scenario, and from an error in that back to its field."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from planner.app import aims
from planner.app.fields import Field, FieldError, Path, read
from planner.app.forms import TITLE, Form
from planner.app.speech import Speech
from planner.base.errors import InputError
from planner.base.toml import FORMAT, as_toml
from planner.inputs.labels import USUAL_LABELS
from planner.present.protocol.vocabulary import Vocabulary, capitalised
from planner.present.report.in_words import InWords

EXAMPLE = "Example"
# A message begins with the arguments that it is about, as in "truth.p, the lower end of its range: ".
_HEAD = re.compile(r"[a-z][^:;]*: ")


@dataclass(frozen=True)
class Filled:
    """The section that a form states, and by field any remark on how it was read."""

    section: dict[str, Any]
    remarks: dict[str, str]


def put(section: dict[str, Any], path: Path, value: Any) -> None:
    """Set a value, making the tables on its way."""
    *tables, name = path
    for key in tables:
        section = section.setdefault(key, {})
    section[name] = value


def _enter(section: dict[str, Any], field: Field, value: Any) -> None:
    if field.name == aims.SOLVE:
        name, side = value.split()
        section[aims.SOLVE] = {name: side}
    if field.path:
        put(section, field.path, int(value) if field.path == ("sides",) else value)
    if field.negated:
        put(section, field.negated, -value)


def filled(form: Form, values: Mapping[str, Any]) -> Filled:
    """Read every field, and refuse the form with a message for each that is wrong or lacking."""
    section: dict[str, Any] = {"truth": {}} if form.question.verb == "plan" else {}
    remarks = {}
    errors = {}
    lacking = []
    for field in form.fields:
        try:
            value, remarks[field.name] = read(field, field.entry(values))
        except InputError as error:
            errors[field.name] = str(error)
            continue
        if value is not None:
            _enter(section, field, value)
        elif field.is_needed:
            lacking.append(field)
    # In some models, optional guesses or data take the place of the usual ones. The verb then says what is lacking.
    variables = {"truth": form.model.truth, "data": form.model.data} if form.model and form.model.variant else {}
    replaced = [key for key in variables if any(v.optional and v.name in section.get(key, {}) for v in variables[key])]
    errors |= {each.name: "Fill this in." for each in lacking if not set(each.path[:1]) & set(replaced)}
    if errors:
        raise FieldError({field.name: errors[field.name] for field in form.fields if field.name in errors})
    return Filled(section, {name: remark for name, remark in remarks.items() if remark})


def as_example(title: str) -> str:
    """A title that says that its numbers are not the user's."""
    if title.startswith(EXAMPLE):
        return title
    return f"{EXAMPLE}: {title}" if title else f"{EXAMPLE}, with numbers that are not your own"


def source_of(form: Form, section: Mapping[str, Any], *, is_example: bool = False) -> str:
    """The text of a scenario with one section."""
    assert form.model
    rest = dict(section)
    title = rest.pop(TITLE, "")
    top = {"format": FORMAT, TITLE: as_example(title) if is_example else title, "model": form.model.name}
    lines = [f"{key} = {as_toml(value)}" for key, value in top.items() if value]
    lines += ["", f"[{form.question.verb}]", *(f"{key} = {as_toml(value)}" for key, value in rest.items())]
    return "\n".join([*lines, ""])


def _about(fields: Sequence[Field], head: str, rest: str) -> Field | None:
    """The field whose path begins a message, or where only a table does, its field that is named first."""
    subject = tuple(re.split(r"[.,]\s*|\s+and\s+|:\s*", head))
    named_at: dict[int, Field] = {}
    for field in fields:
        for path in filter(None, (field.path, field.negated)):
            if subject[: len(path)] == path or subject == path[-1:]:
                return field
            if len(subject) > 1 and path[: len(subject)] == subject:
                named_at.setdefault(len(rest), field)
            mention = re.search(rf"\b{re.escape(path[-1])}\b", rest)
            if len(path) > 1 and path[0] in subject and mention:
                named_at.setdefault(mention.start(), field)
    return named_at[min(named_at)] if named_at else None


def _in_words(form: Form) -> InWords:
    """The words for a form's variables, which are the labels of its fields."""
    assert form.model
    variables = {"truth", "design", "data"}
    labels = {each.path[-1]: f"“{each.label}”" for each in form.fields if variables & set(each.path[:1])}
    return InWords(Vocabulary(form.model, USUAL_LABELS), own_labels=labels)


def spoken(form: Form, message: str) -> str:
    """A message in a form's language. That of a scenario which is edited as text is the scenario's own."""
    return Speech.of(form.fields)(message, _in_words(form)) if form.model else message


def blame(form: Form, message: str) -> tuple[str, str]:
    """The name of the field that an error is about, or nothing; and the message in the form's language."""
    if form.model is None:
        return form.fields[0].name, message
    # An error in a section begins as in "scenario, [plan]: ".
    message = re.sub(r"^[^,]*, \[\w+\]: ", "", message).replace("truth.pilot: data", "truth.pilot")
    head, _, rest = message.partition(": ") if _HEAD.match(message) else ("", "", message)
    field = _about(form.fields, head, rest)
    # Some optional entries call for another form of the model, which does not know the usual ones.
    if field and rest.startswith(f"{field.path[-1]!r} is unknown"):
        return field.name, "Leave this empty, as an entry under “More options” takes its place."
    ticked = re.match("'(.*?)' is unknown", rest)
    if field and ticked and ticked[1] in field.choices:
        return field.name, f"With these entries, one choice does not apply. Untick it: {field.choices[ticked[1]]}."
    rest = re.sub("^no cell is possible", "these values cannot occur together", rest, flags=re.IGNORECASE)
    return field.name if field else "", capitalised(spoken(form, rest))
