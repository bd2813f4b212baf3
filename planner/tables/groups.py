"""Which two of the labels in a column of groups are compared, and which way round."""

import re
from collections.abc import Sequence

import numpy as np

from planner.base.errors import InputError, quote
from planner.base.values import Array
from planner.tables.account import quoted, rows_text
from planner.tables.choices import GROUPS
from planner.tables.roles import GROUP
from planner.tables.sheets.cells import plain, spelling
from planner.tables.sheets.numbers import is_like_a_number
from planner.tables.sheets.yes_no import are_answers, yes_or_no
from planner.tables.table import Table

# Labels that usually mark the group that is compared against.
_SECOND = re.compile(
    r"0|2|no|false|c|none|un(exposed|treated|vaccinated)|non_?exposed|(no|not)_.+"
    r"|(.+_)?(ctrl|controls?|placebo|reference|sham)(_(group|arm))?"
)


def _in_order(labels: Sequence[str]) -> list[str]:
    """Labels with the one that is compared against last. The order of the rows must not decide it."""
    meanings = yes_or_no(labels)
    if set(meanings.values()) == {True, False}:
        return sorted(labels, key=lambda label: not meanings[label])
    return sorted(labels, key=lambda label: (bool(_SECOND.fullmatch(plain(label))), plain(label)))


def _chosen(table: Table, seen: Sequence[str]) -> list[str]:
    found = f"{table.name}: the groups are {quoted(seen)}"
    chosen = {}
    for key, label in table.choices.groups.items():
        same = [each for each in seen if spelling(each) == spelling(label)]
        same = same or [each for each in seen if plain(each) == plain(label)]
        if not same:
            raise InputError(f"{found}, but {key} is {quote(str(label))}.")
        chosen[key] = same[0]
    if len(set(chosen.values())) < len(chosen) or (len(chosen) < 2 and len(seen) != 2):
        raise InputError(f"{found}. Name the two to compare in columns, as group1=LABEL and group2=LABEL.")
    rest = _in_order([label for label in seen if label not in chosen.values()])
    return [chosen[key] if key in chosen else rest.pop(0) for key in GROUPS]


def two_groups(table: Table) -> tuple[Table, list[str]]:
    """The rows of the two groups that are compared, and their labels, group 1 first."""
    table = table.complete_in([GROUP])
    labels = table.labels(GROUP)
    seen = list(dict.fromkeys(labels.tolist()))
    first, second = _chosen(table, seen)
    table.account.heeded |= set(GROUPS)
    # A code such as 1 or Y is no name for a group.
    if not (are_answers([first, second]) or any(map(is_like_a_number, (first, second)))):
        table.account.names |= dict(zip(GROUPS, (str(first), str(second)), strict=True))
    table.account.said.append(f"Group 1 is '{first}' and group 2 is '{second}'; group1 in columns changes that.")
    kept = (labels == first) | (labels == second)
    if kept.all():
        return table, [first, second]
    others = quoted(label for label in seen if label not in (first, second))
    table.account.said.append(f"That leaves out {rows_text(np.sum(~kept))} of other groups: {others}.")
    return table.only(kept), [first, second]


def group_numbers(table: Table, chosen: Sequence[str]) -> Array:
    """1 or 2 for each row, once rows may have been left out of both groups."""
    labels = table.labels(GROUP)
    is_first = np.array([spelling(label) == spelling(chosen[0]) for label in dict.fromkeys(labels.tolist())])
    if len(is_first) < 2:
        raise InputError(f"{table.name}: no complete row is left in the group '{chosen[int(is_first[0])]}'.")
    return np.where((labels == labels[0]) == is_first[0], 1, 2)
