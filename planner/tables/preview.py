"""A first look at a file, from which its owner can say which sheet, columns and labels are meant."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

from planner.tables import finding
from planner.tables.choices import Choices
from planner.tables.long_form import long_roles
from planner.tables.reading import in_view, prepared
from planner.tables.roles import FREQUENCY, GROUP, REGRESSORS, Roles
from planner.tables.sheets.cells import is_usually_missing
from planner.tables.sheets.numbers import is_like_a_number
from planner.tables.sheets.sources import Sheet

_ROWS_SHOWN = 6
# A column with more distinct values than this does not hold labels.
_MOST_LABELS = 20
OF_COUNTS = "counts"
OF_GROUPS = "groups"
OF_SUBJECTS = "subjects"
OF_MEMBERS = "members"
OF_CELLS = "cells"


@dataclass(frozen=True)
class Preview:
    """The likeliest table in a file.

    Attributes:
        sheets: the names of a workbook's sheets, and `sheet` that of the one that is shown.
        rows: the first of the `length` rows under the headers.
        found: for each role that has any, the headers of its columns.
        labels: by header, the distinct values of each column that has few.
    """

    sheets: Sequence[str]
    sheet: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    length: int
    found: Mapping[str, Sequence[str]]
    labels: Mapping[str, Sequence[str]]


def _labels(rows: Sequence[Sequence[str]], place: int) -> list[str]:
    seen: dict[str, None] = {}
    for row in rows:
        seen[row[place] if place < len(row) else ""] = None
        if len(seen) > _MOST_LABELS:
            return []
    return [str(cell) for cell in seen if not is_usually_missing(cell) or (cell in "-–" and cell)]


def _cells_in_words(row: Sequence[str]) -> int:
    return sum(bool(cell) and not is_like_a_number(cell) for cell in row)


def preview(sheets: Sequence[Sheet], roles: Roles, choices: Choices) -> Preview | None:
    """The table that the reader would take, or else the one that comes nearest. An empty file has none."""
    named = {name for way in choices.sheets for name in way}
    sheets, choices = prepared(sheets, roles, choices)
    every = [
        heading
        for sheet in [sheet for sheet in sheets if sheet.name in named] or in_view(sheets)
        for heading in finding.headings(sheet, roles, choices)
    ]
    if not every:
        return None
    enough = [heading for heading in every if finding.is_enough(heading, roles, choices)]
    possible = enough or [heading for heading in every if not finding.is_data(heading)] or every
    # Of two rows that name as many roles, the one with more words is likelier than a title above it or counts below.
    best = max(possible, key=lambda heading: (len(heading.places), _cells_in_words(heading.cells)))
    headers = [str(cell) for cell in best.cells]
    rows = [row for row in islice(best.sheet.rows, best.top + 1, None) if any(row)]
    return Preview(
        sheets=[sheet.name for sheet in sheets if sheet.name],
        sheet=best.sheet.name,
        headers=headers,
        rows=[[str(cell) for cell in row] for row in rows[:_ROWS_SHOWN]],
        length=len(rows),
        found={role: [headers[place] for place in places] for role, places in best.places.items()},
        labels={header: _labels(rows, place) for place, header in enumerate(headers) if header},
    )


def layouts(roles: Roles) -> dict[str, list[str]]:
    """For each way in which a table can hold a model's data, the roles that it needs."""
    found = {OF_COUNTS: [variable.name for variable in roles.model.data if not variable.optional]}
    if roles.one_group:
        found[OF_GROUPS] = [GROUP, *(variable.name for variable in roles.one_group if not variable.optional)]
    if roles.of_subjects:
        found[OF_SUBJECTS] = roles.of_subjects
    if long := long_roles(roles):
        found[OF_MEMBERS] = long.of_tally
    if roles.of_subjects and not roles.model.gapped:
        found[OF_CELLS] = []
    return found


def optional_roles(roles: Roles, layout: str) -> list[str]:
    """The roles that a layout can use and does not need."""
    if layout == OF_CELLS:
        return roles.of_subjects
    if layout in (OF_SUBJECTS, OF_MEMBERS):
        own = [role for role in REGRESSORS if role in roles.model.readings]
        given = [each.name for each in roles.model.data if each.given and each.shape == "scalar"]
        return [*own, *given, FREQUENCY]
    variables = roles.one_group if layout == OF_GROUPS else roles.model.data
    parts = [f"non{variable.name}" for variable in variables if variable.at_most]
    names = [*parts, *(variable.name for variable in variables if variable.optional), roles.unit, FREQUENCY]
    return list(filter(None, names))
