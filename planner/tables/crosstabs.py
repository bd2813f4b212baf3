"""A cross-tabulation, rewritten with a row for each of its cells and a column of frequencies.

             Cases  Controls                 Exposed    Cases     30
Exposed         30        10       →         Exposed    Controls  10
Unexposed       70        90                 Unexposed  Cases     70   and so on
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from planner.base.errors import InputError
from planner.contract import COUNT
from planner.tables.account import quoted
from planner.tables.choices import Choices
from planner.tables.finding import Heading, table_under
from planner.tables.roles import CASES, FREQUENCY, GROUP, LOOSE_NAME, TOTAL, Roles
from planner.tables.sheets.cells import labelled, plain, spelling
from planner.tables.sheets.numbers import is_like_a_number
from planner.tables.sheets.yes_no import are_answers, yes_or_no
from planner.tables.summaries import says_total, without_summaries
from planner.tables.table import Column, Table, combined

_OF_AN_OUTCOME = re.compile(r"case|ill|sick|diseas|infect|affected|event|healthy|outcome")
_OF_AN_EXPOSURE = re.compile(r"expos|treat|vaccin|placebo")
_SCALES = (
    ("none", "slight", "mild", "some", "moderate", "marked", "severe", "very severe"),
    ("none", "very low", "low", "medium", "moderate", "high", "very high"),
    ("never", "rarely", "sometimes", "often", "always"),
    ("very poor", "poor", "fair", "good", "very good", "excellent"),
    ("much worse", "worse", "same", "unchanged", "no change", "better", "improved", "much better"),
)
_NO_COUNT = re.compile(r".*(%|percent).*|id|year")


def _counted_columns(heading: Heading) -> list[int]:
    """The columns with a header and numbers under it. One number is enough, so that a fault does not hide a column."""
    rows = list(heading.below())
    numbers = [
        sum(is_like_a_number(row[place]) for row in rows if place < len(row)) for place in range(len(heading.cells))
    ]
    # The first column is more often one of labels.
    return [
        place
        for place, header in enumerate(heading.cells)
        if header and numbers[place] > (0 if place else len(rows) / 2)
    ]


def _is_margin(header: str) -> bool:
    return says_total(header) or plain(header) in (TOTAL, "all")


def _can_be(role: str, labels: Sequence[str], roles: Roles, choices: Choices) -> bool:
    """Whether the labels along one side could be those of a role."""
    if role == GROUP:
        return len(labels) == 2 or bool(choices.groups)
    if role in roles.model.readings:
        return len(labels) > 1
    if role == CASES or role in roles.model.answers:
        said = [*choices.yes, *choices.yes_by_column.get(role, ())]
        is_named = any(plain(label) in map(plain, said) for label in labels)
        return len(labels) == 2 and (is_named or set(yes_or_no(labels).values()) == {True, False})
    return role == roles.unit


def _side_and_top(table: Table, wanted: Sequence[str], labels: tuple[list[str], list[str]], roles: Roles) -> list[str]:
    """The role of the rows' labels and that of the headers, or nothing if neither way round will do."""
    ways = [
        way
        for way in (list(wanted), list(wanted[::-1]))
        if way[1] != roles.unit and all(_can_be(*each, roles, table.choices) for each in zip(way, labels, strict=True))
    ]
    if len(ways) < 2:
        return ways[0] if ways else []
    texts = [" ".join(each).lower() for each in ([table.headers[0], *labels[0]], labels[1])]
    # An outcome's words on one side, or an exposure's on the other, tell which is which.
    signs = [bool(_OF_AN_OUTCOME.search(text)) - bool(_OF_AN_EXPOSURE.search(text)) for text in texts]
    if CASES in wanted and signs[0] != signs[1]:
        return next(way for way in ways if (way[0] == CASES) == (signs[0] > signs[1]))
    raise InputError(
        f"{table.name}: this is a cross-tabulation, but its rows could be {wanted[0]} or {wanted[1]}. Write which "
        "in its top left cell, or name that cell in columns."
    )


def _in_their_order(table: Table, cells: Sequence[str]) -> list[str]:
    """Categories in words, with their ranks: on a usual scale, or else as they stand. `order` comes first."""
    if table.choices.order or all(map(is_like_a_number, cells)) or are_answers(cells):
        return list(cells)
    words = [spelling(cell) for cell in cells]
    for scale in (scale for scale in _SCALES if set(words) <= set(scale)):
        words_in_order = sorted(words, key=scale.index)
        return [labelled(cell, words_in_order.index(word) + 1) for cell, word in zip(cells, words, strict=True)]
    if len(words) > 2 and words == sorted(words) and not any(re.search(r"\d|\b[iv]+$|^\w$", word) for word in words):
        raise InputError(
            f"{table.name}: the categories {quoted(cells)} stand in alphabetical order, which may not be theirs. Give "
            "it in columns, lowest first, as order=A,B,C."
        )
    return [labelled(cell, rank) for rank, cell in enumerate(cells, 1)]


def _check_margin(table: Table, across: Sequence[int], margin: int) -> None:
    totals = table.numbers_in(margin, COUNT)
    wrong = np.flatnonzero(np.sum([table.numbers_in(place, COUNT) for place in across], axis=0) != totals)
    if len(wrong):
        added = quoted(table.headers[place] for place in across)
        raise InputError(f"{table.name}, {table.row(wrong[0])}: {added} do not add up to {table.header(margin)}.")
    table.account.used[margin] = "a check on each row's sum"


def _melted(table: Table, across: Sequence[int], top_role: str, roles: Roles) -> Table:
    """The table with a row for each cell, and two further columns: the cell's header, and its count."""
    headers = [table.headers[place] for place in across]
    counts = np.stack([table.numbers_in(place, COUNT) for place in across], axis=1).ravel()
    table.account.used |= dict.fromkeys(across, "counts")
    table.account.said.append(f"It is a cross-tabulation, with {top_role} along the top.")
    long = table.only(np.repeat(np.arange(len(table)), len(across)))
    columns = list(long.columns)
    places = long.places
    for place in (places[role][0] for role in roles.model.readings if role in places):
        columns[place] = replace(columns[place], cells=_in_their_order(table, columns[place].cells))
    if top_role in roles.model.readings:
        headers = _in_their_order(table, headers)
    columns += [Column.of(headers * len(table)), Column.of(f"{count:.0f}" for count in counts)]
    long = replace(long, headers=[*table.headers, "the headers", "the counts"], columns=columns)
    return long.placing(**{top_role: [len(columns) - 2], FREQUENCY: [len(columns) - 1]})


def as_crosstab(name: str, heading: Heading, roles: Roles, choices: Choices) -> Table | None:
    """The long form of the cross-tabulation under a row of headers, if that is what it is."""
    counted = _counted_columns(heading)
    if len(counted) < 2 or not choices.headers.keys() <= heading.places.keys() & set(roles.of_subjects):
        return None
    table = table_under(name, heading, choices, counted)
    # A column of counts that is headed "cases" or "exposed" is one side of the table, and not a role.
    sides = {CASES, *roles.model.answers, *(role for role, how in heading.sureness.items() if how == LOOSE_NAME)}
    places = {role: at for role, at in heading.places.items() if role in roles.of_subjects and len(at) == 1}
    places = {
        role: at for role, at in places.items() if role not in sides or at[0] not in counted or table.has_answers(at[0])
    }
    wanted = [role for role in roles.of_subjects if role not in places]
    taken = {at[0] for at in places.values()} | ({0} if len(wanted) == 2 else set())
    counted = [
        place for place in counted if place not in taken and not _NO_COUNT.fullmatch(plain(heading.cells[place]))
    ]
    across = [place for place in counted if not _is_margin(heading.cells[place])]
    if len(wanted) not in (1, 2) or len(across) < 2 or len(taken) < len(places) + len(wanted) - 1:
        return None
    # Any other column with a role would be ignored, so the table is not what this takes it for.
    if any(at[0] not in {*taken, *counted} for at in heading.places.values()):
        return None
    if not choices.headers.keys() <= {*places, CASES}:
        return None
    table = without_summaries(replace(table, places=places), dict.fromkeys(counted, COUNT), are_subjects=False)
    top = [heading.cells[place] for place in across]
    keys = {*taken, 0} - set(counted)
    if len(np.unique(combined((table.columns[place].kinds for place in keys), len(table)))) < len(table):
        return None
    if len(wanted) == 2:
        side = list(dict.fromkeys(table.labels_in([0]).tolist()))
        wanted = _side_and_top(table, wanted, (side, top), roles)
        table = table.placing(**{wanted[0]: [0]}) if wanted else table
    if not wanted or wanted[-1] == roles.unit or not _can_be(wanted[-1], top, roles, choices):
        return None
    if (
        CASES in choices.headers
        and CASES not in places
        and not yes_or_no(top).get(heading.cells[heading.places[CASES][0]])
    ):
        return None
    table = table.placing(**{FREQUENCY: counted}).complete_in([FREQUENCY])
    for margin in (place for place in counted if place not in across):
        _check_margin(table, across, margin)
    return _melted(table, across, wanted[-1], roles)
