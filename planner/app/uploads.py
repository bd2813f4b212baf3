"""The reading of an uploaded file, and the drop-downs with which its owner steers that."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from planner.app.fields import Field
from planner.base.errors import InputError
from planner.base.formats import plain
from planner.contract import Model, Regressor
from planner.inputs.data import read_study
from planner.inputs.labels import USUAL_LABELS
from planner.inputs.registry import choose_model
from planner.present.protocol.assumptions import counts_in_words
from planner.present.protocol.vocabulary import Vocabulary, capitalised, listed
from planner.tables import preview as previews
from planner.tables.choices import DROP, GROUPS, KEEP, read_choices
from planner.tables.numbers import is_like_a_number
from planner.tables.preview import OF_COUNTS, OF_GROUPS, OF_SUBJECTS, Preview
from planner.tables.reading import read_sheets
from planner.tables.roles import CASES, COVARIATES, EXPOSURES, FREQUENCY, GROUP, REGRESSORS, Roles, with_replaced
from planner.tables.sources import Upload, sheets_of

LAYOUT = "layout"
SHEET = "sheet"
_ORDER = "order"
_FEW_ROWS = 20
_LAYOUTS = {OF_COUNTS: "Counts", OF_GROUPS: "The counts of one group", OF_SUBJECTS: "One subject, or one pair"}
_ROLES = {GROUP: "the group", FREQUENCY: "how often the row occurs", "cluster": "the cluster", "stratum": "the stratum"}
_REGRESSORS = {COVARIATES: "Columns to adjust for", EXPOSURES: "Several exposures, or one with levels"}
# The reader's advice is about `columns`, which the drop-downs stand for.
_ASIDE_ON_COLUMNS = re.compile(r"; \w+ in columns changes that")
_ADVICE_ON_COLUMNS = re.compile(r"(?<=\. )[A-Z][^.']*\b(?:[Ii]n columns|In columns)\b.*|(?<=\. )In columns\b.*")


@dataclass(frozen=True)
class Reading:
    """What came of reading a file: its `data` with the `remarks` on them, or else an `error`."""

    name: str
    preview: Preview | None = None
    fields: Sequence[Field] = ()
    data: Mapping[str, Any] | None = None
    counts: Sequence[str] = ()
    remarks: Sequence[str] = ()
    regressors: Mapping[str, Sequence[Regressor]] = field(default_factory=dict)
    error: str = ""


def _choice(name: str, label: str, choices: Sequence[str], if_none: str) -> Field:
    return Field(name, label, "one", (name,), choices={"": if_none, **{each: each for each in choices}})


def _role_in_words(roles: Roles, layout: str, role: str) -> str:
    if role == CASES and layout == OF_SUBJECTS:
        return "whether the subject is a case"
    meanings = {variable.name: re.sub(r",? (in|of) group 1", "", variable.meaning) for variable in roles.one_group}
    meanings |= {variable.name: variable.meaning for variable in roles.model.data if layout != OF_SUBJECTS}
    return _ROLES.get(role) or meanings.get(role) or role.replace("_", " ")


def _layout(roles: Roles, shown: Preview) -> Field:
    """The choice of what a row is. It starts with the layout that the headers suggest, or else the length."""
    needs = previews.layouts(roles)

    def misfit(layout: str) -> tuple[int, int, int]:
        found = sum(role in shown.found for role in needs[layout])
        return found < len(needs[layout]), -found, (layout == OF_SUBJECTS) != (shown.length > _FEW_ROWS)

    choices = {layout: _LAYOUTS[layout] for layout in needs}
    return Field(LAYOUT, "What does a row hold?", "one", default=min(needs, key=misfit), choices=choices)


def _of_columns(roles: Roles, shown: Preview, layout: str) -> Iterator[Field]:
    headers = [header for header in shown.headers if header]
    needed = previews.layouts(roles)[layout]
    for role in (*needed, *previews.optional_roles(roles, layout)):
        label = f"Column for {_role_in_words(roles, layout, role)}"
        found = shown.found.get(role)
        if role in REGRESSORS:
            yield Field(
                role,
                _REGRESSORS[role],
                "several",
                (role,),
                choices={each: each for each in headers},
            )
            continue
        is_lacking = role in needed and role not in with_replaced(shown.found)
        if_none = f"{' + '.join(found)} (found)" if found else "Choose one" if role in needed else "None"
        yield replace(_choice(role, label, headers, if_none), is_needed=is_lacking, is_more=role not in needed)


def _of_labels(roles: Roles, shown: Preview, layout: str) -> Iterator[Field]:
    def labels_of(role: str) -> list[str]:
        return list(
            dict.fromkeys(label for header in shown.found.get(role, ()) for label in shown.labels.get(header, ()))
        )

    if labels_of(GROUP) and layout != OF_COUNTS:
        for number, key in enumerate(GROUPS, 1):
            yield _choice(key, f"Label of group {number}", labels_of(GROUP), "As the reading says")
    if labels_of(EXPOSURES):
        label = "Levels of exposure that the others are compared with"
        choices = {x: x for x in labels_of(EXPOSURES)}
        yield Field(
            "references", label, "several", (_ORDER,), choices=choices, help="Tick one for each column of levels."
        )
    if layout != OF_SUBJECTS:
        return
    model = roles.model
    answers = (*model.answers, *model.gapped, *model.readings) if model.tally else (CASES,)
    in_words = [
        role for role in model.readings if role not in REGRESSORS and not all(map(is_like_a_number, labels_of(role)))
    ]
    ranked = list(dict.fromkeys(label for role in in_words for label in labels_of(role)))
    if len(ranked) > 2:
        for rank in range(1, len(ranked) + 1):
            yield replace(
                _choice(f"{_ORDER}.{rank}", f"Category {rank}, from the lowest", ranked, "Choose one"), path=(_ORDER,)
            )
    for role in (
        role
        for role in answers
        if role not in REGRESSORS and labels_of(role) and not (role in in_words and len(ranked) > 2)
    ):
        label = f"Label that means yes in “{' + '.join(shown.found[role])}”"
        yield replace(_choice(f"yes.{role}", label, labels_of(role), "The usual, such as 1 or yes"), path=("yes",))


_OF_ROWS = (
    Field(
        "incomplete",
        "Rows with a missing value",
        "one",
        ("incomplete",),
        choices={"": "Refuse the file", DROP: "Leave them out"},
        is_more=True,
    ),
    Field("missing", "Further code for a missing value", "text", ("missing",), help="Such as 999.", is_more=True),
    Field(
        "totals",
        "A row that looks like a total",
        "one",
        ("totals",),
        choices={"": "Ask", DROP: "Leave it out", KEEP: "Keep it"},
        is_more=True,
    ),
)


def _columns(fields: Sequence[Field], values: Mapping[str, Any]) -> dict[str, Any]:
    """The `columns` that some drop-downs state. Each is a list, so that a comma or a plus in a header stays in it."""
    found: dict[str, Any] = {}
    for each in (each for each in fields if each.path and each.entry(values)):
        (key,) = each.path
        entry = each.entry(values)
        if key in (*GROUPS, "incomplete", "totals", "missing"):
            found[key] = entry
        else:
            found.setdefault(key, []).extend(entry if isinstance(entry, list) else [entry])
    return found


def _for_the_page(text: str) -> str:
    return _ADVICE_ON_COLUMNS.sub("The choices below can settle this.", _ASIDE_ON_COLUMNS.sub("", text))


def read_upload(upload: Upload, model: Model, values: Mapping[str, Any]) -> Reading:
    """A file's preview, its drop-downs with the choices that were made in them, and the data that they give."""
    roles = Roles(model)
    found = Reading(upload.name)
    try:
        name, sheets = sheets_of(upload)

        def look(fields: Sequence[Field]) -> Preview:
            shown = previews.preview(sheets, roles, read_choices(_columns(fields, values), roles))
            if shown is None:
                raise InputError(f"{name}: there are no data.")
            return shown

        # Each choice decides what the next ones can be: the sheet its headers, and a column its labels.
        shown = look(())
        fields = [_choice(SHEET, "Sheet", shown.sheets, f"{shown.sheet} (found)")] if len(shown.sheets) > 1 else []
        shown = look(fields)
        layout = _layout(roles, shown)
        fields += [layout] if len(layout.choices) > 1 else []
        fields += _of_columns(roles, shown, layout.entry(values))
        shown = look(fields)
        fields += [*_of_labels(roles, shown, layout.entry(values)), *_OF_ROWS]
        found = replace(found, preview=shown, fields=fields)
        lacking = [
            each.label.removeprefix("Column for ") for each in fields if each.is_needed and not each.entry(values)
        ]
        try:
            data = read_sheets(name, sheets, roles, read_choices(_columns(fields, values), roles))
        except InputError:
            if lacking:
                raise InputError(f"Choose the column for {listed(lacking)}.") from None
            raise
        variant = choose_model(model, data)
        _, checked, remarks = read_study(variant, data)
    except InputError as error:
        return replace(found, error=_for_the_page(str(error)))
    counts = [capitalised(each) for each in counts_in_words(Vocabulary(variant, USUAL_LABELS), checked)]
    said = [_for_the_page(remark.text) for remark in remarks]
    return replace(found, data=plain(data), counts=counts, remarks=said, regressors=dict(data.regressors))
