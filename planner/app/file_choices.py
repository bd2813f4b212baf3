"""The controls with which a file's owner says how it is to be read. Together they can say whatever `columns` can."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from planner.app.fields import Field
from planner.app.scenarios import put
from planner.tables import preview as previews
from planner.tables.choices import DROP, GROUPS, KEEP, NONE
from planner.tables.long_form import DETECTED
from planner.tables.preview import OF_CELLS, OF_COUNTS, OF_GROUPS, OF_MEMBERS, OF_SUBJECTS, Preview
from planner.tables.roles import (
    CASES,
    COVARIATES,
    EXPOSURES,
    FREQUENCY,
    GROUP,
    PAIR,
    REGRESSORS,
    SITE,
    Roles,
    with_replaced,
)
from planner.tables.sheets.numbers import is_like_a_number

LAYOUT = "layout"
SHEET = "sheet"
COLUMN_FOR = "Column for "
# No header can be either of these, as a cell has no spaces around it.
SEVERAL = " several"
NO_COLUMN = " none"
_ORDER = "order"
_YES = "yes"
_FEW_ROWS = 20
_LAYOUTS = {
    OF_COUNTS: "Counts",
    OF_GROUPS: "The counts of one group",
    OF_SUBJECTS: "One subject, or one pair",
    OF_MEMBERS: "One member of a pair",
    OF_CELLS: "One side of a cross-tabulation",
}
_LAYOUTS_OF_A_HISTORY = _LAYOUTS | {OF_SUBJECTS: "One site, with its visits", OF_MEMBERS: "One visit to a site"}
_ROLES = {
    GROUP: "the group",
    FREQUENCY: "how often the row occurs",
    "cluster": "the cluster",
    "stratum": "the stratum",
    PAIR: "the pair or set",
    SITE: "the site",
    DETECTED: "whether there was a detection",
}
_SEVERAL_COLUMNS = {COVARIATES: "Columns to adjust for", EXPOSURES: "Several exposures, or one with levels"}
_SINGLE_VALUES = (*GROUPS, "incomplete", "totals", "missing")

OF_ROWS = (
    Field(
        "incomplete",
        "Rows with a missing value",
        "one",
        ("incomplete",),
        choices={"": "Refuse the file", DROP: "Leave them out"},
        is_more=True,
    ),
    Field("missing", "Further codes for a missing value", "text", ("missing",), help="Such as 99, 999.", is_more=True),
    Field(
        "totals",
        "A row that looks like a total",
        "one",
        ("totals",),
        choices={"": "Ask", DROP: "Leave it out", KEEP: "Keep it"},
        is_more=True,
    ),
)


def _choice(name: str, label: str, choices: Iterable[str], if_none: str) -> Field:
    return Field(name, label, "one", (name,), choices={"": if_none, **{each: each for each in choices}})


def _boxes(name: str, label: str, path: tuple[str, ...], choices: Iterable[str], advice: str = "") -> Field:
    return Field(name, label, "several", path, help=advice, choices={each: each for each in choices})


def _one_or_several(one: Field, several: str, values: Mapping[str, Any]) -> Iterator[Field]:
    """A list with a further entry for `several`, which brings a box for each of the others."""
    choices = [each for each in one.choices if each not in ("", NO_COLUMN)]
    one = replace(one, choices={**one.choices, SEVERAL: f"{several}…"})
    yield one
    if one.entry(values) == SEVERAL:
        yield replace(_boxes(f"{one.name}.several", several, one.path, choices), is_more=one.is_more)


def of_sheets(shown: Preview, values: Mapping[str, Any]) -> list[Field]:
    """The choice of a sheet, if there are several."""
    one = _choice(SHEET, "Sheet", shown.sheets, f"{shown.sheet} (found)")
    return list(_one_or_several(one, "Several sheets, one under another", values)) if len(shown.sheets) > 1 else []


def of_layout(roles: Roles, shown: Preview, in_long_form: Preview | None) -> Field:
    """The choice of what a row is. It starts with the layout that the headers suggest, or else the length."""
    needs = previews.layouts(roles)

    def misfit(layout: str) -> tuple[int, int, int]:
        headers = in_long_form if layout == OF_MEMBERS and in_long_form else shown
        found = sum(role in headers.found for role in needs[layout])
        return found < len(needs[layout]), -found, (layout == OF_SUBJECTS) != (shown.length > _FEW_ROWS)

    choices = {layout: (_LAYOUTS_OF_A_HISTORY if roles.history else _LAYOUTS)[layout] for layout in needs}
    usual = min((layout for layout in needs if layout != OF_CELLS), key=misfit)
    return Field(LAYOUT, "What does a row hold?", "one", default=usual, choices=choices)


def _role_in_words(roles: Roles, layout: str, role: str) -> str:
    is_of_counts = layout in (OF_COUNTS, OF_GROUPS)
    if role == CASES and layout == OF_MEMBERS and GROUP in roles.of_tally:
        return "the outcome, or in a case-control study the exposure"
    if role == CASES and not is_of_counts:
        return "whether the subject is a case"
    if role == GROUP and layout == OF_MEMBERS:
        return "which member it is, such as case or control"
    meanings = {variable.name: re.sub(r",? (in|of) group 1", "", variable.meaning) for variable in roles.one_group}
    meanings |= {variable.name: variable.meaning for variable in roles.model.data if is_of_counts or variable.given}
    if role.removeprefix("non") in meanings and role not in meanings:
        return f"those who are not {meanings[role.removeprefix('non')]}, in place of a total"
    return _ROLES.get(role) or meanings.get(role) or role.replace("_", " ")


def of_columns(
    roles: Roles, layout: str, needed: Sequence[str], shown: Preview, values: Mapping[str, Any]
) -> Iterator[Field]:
    """A choice of columns for each role of a layout."""
    headers = list(dict.fromkeys(filter(None, shown.headers)))
    optional = previews.optional_roles(roles, layout)
    has_parts = {f"non{each.name}": each.at_most for each in (*roles.model.data, *roles.one_group)}
    given = with_replaced(shown.found) | {
        total for part, total in has_parts.items() if part in shown.found or values.get(part)
    }
    settings = {each.name: each for each in roles.variables if each.given and each.shape != "vector"}
    for role in dict.fromkeys([*needed, *optional]):
        found = shown.found.get(role, ())
        if role in REGRESSORS:
            yield _boxes(role, _SEVERAL_COLUMNS[role], (role,), headers)
        elif role == roles.history and layout == OF_SUBJECTS:
            advice = f"If none is ticked, {', '.join(found)}." if found else ""
            yield _boxes(role, "Columns for the visits", (role,), headers, advice)
        else:
            is_lacking = role in needed and role not in given
            if_none = f"{' + '.join(found)} (found)" if found else "Choose one" if is_lacking else "None"
            if role == FREQUENCY and not found:
                if_none = "As the reading says"
            one = _choice(role, COLUMN_FOR + _role_in_words(roles, layout, role), headers, if_none)
            is_in_view = role in needed or bool(found) or role in has_parts or layout == OF_CELLS
            one = replace(one, is_needed=is_lacking, is_more=not is_in_view)
            if role == FREQUENCY:
                yield replace(one, choices={"": if_none, NO_COLUMN: "None: each row occurs once", **one.choices})
            elif role in settings and not found:
                advice = "Write a share as 0.9 or 90%." if settings[role].range.high <= 1 else ""
                value = Field(f"value.{role}", f"Value of {role}, if no column has it", "text", (role,), help=advice)
                yield replace(one, is_needed=is_lacking and not value.entry(values))
                yield replace(value, is_more=one.is_more)
            else:
                yield from _one_or_several(one, "Several columns together", values)


def _of_order(labels: Sequence[str]) -> Iterator[Field]:
    for rank in range(1, len(labels) + 1):
        found = _choice(f"{_ORDER}.{rank}", f"Category {rank}, from the lowest", labels, "Choose one")
        yield replace(found, path=(_ORDER,))


def of_cross_tabulation(roles: Roles, shown: Preview) -> Iterator[Field]:
    """What the labels along the top and down the side of a cross-tabulation mean."""
    top = list(filter(None, shown.headers[1:]))
    labels = list(dict.fromkeys([*top, *(row[0] for row in shown.rows if row[0])]))
    if GROUP in roles.of_subjects:
        yield from (
            _choice(key, f"Label of group {n}", labels, "As the reading says") for n, key in enumerate(GROUPS, 1)
        )
    if roles.model.readings:
        yield from (replace(each, is_more=True) for each in _of_order(top))
    if roles.model.answers or CASES in roles.of_subjects:
        yield _boxes(_YES, "Labels that mean yes", (_YES,), labels, "If none is ticked, the usual ones, such as yes.")


def of_labels(roles: Roles, layout: str, shown: Preview) -> Iterator[Field]:
    """What the labels in the chosen columns mean."""

    def headers_of(some: Iterable[str]) -> list[str]:
        return list(dict.fromkeys(header for role in some for header in shown.found.get(role, ())))

    def labels_of(some: Iterable[str]) -> list[str]:
        return list(dict.fromkeys(label for header in headers_of(some) for label in shown.labels.get(header, ())))

    if labels_of([GROUP]) and layout != OF_COUNTS:
        for number, key in enumerate(GROUPS, 1):
            yield _choice(key, f"Label of group {number}", labels_of([GROUP]), "As the reading says")
    coded = [
        each
        for each in headers_of(REGRESSORS)
        if len(shown.labels[each]) > 2 and all(map(is_like_a_number, shown.labels[each]))
    ]
    if coded:
        advice = "A column of numbers is fitted as a straight line, unless it is ticked here."
        yield _boxes("categories", "Columns whose numbers are only labels", ("categories",), coded, advice)
    if labels_of([EXPOSURES]):
        label = "Levels of exposure that the others are compared with"
        yield _boxes("references", label, (_ORDER,), labels_of([EXPOSURES]), "Tick one for each column of levels.")
    if layout in (OF_COUNTS, OF_GROUPS):
        return
    model = roles.model
    readings = [role for role in model.readings if role not in REGRESSORS]
    in_words = [role for role in readings if not all(map(is_like_a_number, labels_of([role])))]
    is_ranked = len(labels_of(in_words)) > 2
    if is_ranked:
        yield from _of_order(labels_of(in_words))
    advice = "If none is ticked, the usual ones, such as 1 or yes."
    if roles.history and labels_of([roles.history]):
        yield _boxes(_YES, "Labels that mean a detection", (_YES, roles.history), labels_of([roles.history]), advice)
    elif not roles.history:
        answers = (*model.answers, *model.gapped, *readings) if model.tally else (CASES,)
        for header in headers_of(role for role in answers if not (is_ranked and role in in_words)):
            if shown.labels[header]:
                label = f"Labels that mean yes in “{header}”"
                yield _boxes(f"{_YES}.{header}", label, (_YES, header), shown.labels[header], advice)


def columns_from(fields: Sequence[Field], values: Mapping[str, Any]) -> dict[str, Any]:
    """The `columns` that some controls state. Each is a list, so that a comma or a plus in a header stays in it."""
    found: dict[str, Any] = {}
    for each in fields:
        entry = each.entry(values)
        if not (each.path and entry) or entry == SEVERAL:
            continue
        key = each.path[0]
        if len(each.path) > 1 or key in _SINGLE_VALUES:
            put(found, each.path, entry)
        elif entry == NO_COLUMN:
            found[key] = NONE
        else:
            found.setdefault(key, []).extend(entry if isinstance(entry, list) else [entry])
    return found
