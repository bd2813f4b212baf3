"""The columns of a regression: numbers as they are, and categories as an indicator for each but the first."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from planner.base import size_limits
from planner.base.errors import InputError
from planner.base.values import Array
from planner.contract import Range, Regressor
from planner.tables.account import quoted
from planner.tables.roles import EXPOSURES
from planner.tables.sheets.cells import plain, spelling
from planner.tables.table import Table

_NO_EXPOSURE = ("none", "never", "no", "nil", "unexposed", "not exposed", "baseline", "reference", "control")
_NO_EXPOSURE_START = re.compile(r"(never|non|not|no)[ _-]")
_LEADING_NUMBER = re.compile(r"([<≤>≥]?)=?\s*(\d+(?:\.\d+)?)")
_BY_SIGN = {"<": -1, "≤": -1, "": 0, ">": 1, "≥": 1}


def _by_amount(labels: Sequence[str]) -> list[str] | None:
    """Labels such as 0-39, 40-79 and 80+ in the order of their first numbers, if each begins with one."""
    starts = [_LEADING_NUMBER.match(label) for label in labels]
    keys = {label: (float(start[2]), _BY_SIGN[start[1]]) for label, start in zip(labels, starts, strict=True) if start}
    return sorted(keys, key=keys.__getitem__) if len(set(keys.values())) == len(labels) else None


def _levels_of_exposure(table: Table, place: int, labels: Sequence[str]) -> list[str]:
    """An exposure's labels with that of the unexposed first. An attributable risk rests on which that is."""
    ranks = {spelling(label): rank for rank, label in enumerate(table.choices.order)}
    if any(spelling(label) in ranks for label in labels):
        table.account.heeded.add("order")
        return sorted(labels, key=lambda label: ranks.get(spelling(label), len(ranks)))
    nothing = [x for x in labels if spelling(x) in _NO_EXPOSURE or _NO_EXPOSURE_START.match(spelling(x))]
    others = [label for label in labels if label not in nothing]
    if len(nothing) == 1:
        return nothing + (_by_amount(others) or others)
    by_amount = _by_amount(labels)
    if by_amount is None:
        raise InputError(
            f"{table.name}: {table.header(place)} has the levels {quoted(labels)}. Say in columns which the others are "
            "compared with, as order=LABEL."
        )
    return by_amount


def _is_said_to_be_a_category(table: Table, place: int) -> bool:
    return plain(table.headers[place]) in {plain(header) for way in table.choices.categories for header in way}


def _note_categories_used(table: Table) -> None:
    """Count `categories` as heeded once each of its headers has been read as an exposure or a covariate."""
    used = {plain(table.headers[place]) for role in table.account.regressors for place in table.places[role]}
    if any(all(plain(header) in used for header in way) for way in table.choices.categories):
        table.account.heeded.add("categories")


def regressors(table: Table, role: str, allowed: Range) -> Array:
    """A role's columns side by side. The account keeps what each of them is."""
    # The user's `order` is about the levels of an exposure, and `yes` is about outcomes and exposures.
    yes = table.choices.yes if role == EXPOSURES else []
    as_numbers = replace(table, choices=replace(table.choices, yes=yes, order=[]))
    columns: dict[tuple[int, Regressor], Array] = {}
    for place in table.use(role):
        header = str(table.headers[place])
        is_in_words = table.has_words(place) and not as_numbers.has_answers(place)
        if not (is_in_words or _is_said_to_be_a_category(table, place)):
            columns[place, Regressor(header)] = as_numbers.reading_in(place, allowed)
            continue
        labels = table.labels_in([place])
        kinds = sorted(set(labels.tolist()), key=plain)
        size_limits.require_within(
            len(kinds), size_limits.COLUMNS, f"{table.name}, labels in {table.header(place)}", "Merge some."
        )
        kinds = _levels_of_exposure(table, place, kinds) if role == EXPOSURES else kinds
        columns |= {(place, Regressor(header, str(x), str(kinds[0]))): (labels == x) * 1.0 for x in kinds[1:] or kinds}
        table.account.said.append(
            f"{table.header(place)} was read as {len(kinds)} categories, each compared with the first: {quoted(kinds)}."
        )
    table.account.regressors[role] = tuple(regressor for _, regressor in columns)
    _note_categories_used(table)
    return np.stack(list(columns.values()), axis=1)
