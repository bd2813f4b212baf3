"""What the user says about a table in `columns`: which header is which, and how its cells are to be read."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from planner.base import checks
from planner.base.errors import InputError, quote, unknown
from planner.contract import COUNT, Variable
from planner.likelihood.variables import by_name
from planner.tables.roles import FREQUENCY, GROUP, Roles
from planner.tables.sheets.cells import cell_of

GROUPS = ("group1", "group2")
_SETTINGS = ("sheet", "yes", "missing", "incomplete", "order", "categories", "totals")
NONE = "none"
DROP = "drop"
KEEP = "keep"


def _parts(key: str, value: Any, marks: tuple[str, ...]) -> list[list[str]]:
    """The ways to take a value as a list of texts: whole, or split at one of some marks."""
    items = list(value) if checks.is_list(value) else [value]
    if not items or any(item is None or checks.is_list(item) or checks.is_table(item) for item in items):
        raise InputError(f"columns.{key}: got {quote(value)}; expected a text or a number, or a list of them.")
    ways = [[cell_of(item) for item in items]]
    if isinstance(value, str):
        ways += [[cell_of(part) for part in value.split(mark)] for mark in marks if mark in value]
    return ways


def _labels(key: str, value: Any) -> list[str]:
    return [label for way in _parts(key, value, (" + ", ",")) for label in way]


def _by_column(given: Mapping[Any, Any], start: str = "") -> dict[str, list[str]]:
    """The labels of `yes` for each column. The command line takes a full stop in a header for a table within."""
    found: dict[str, list[str]] = {}
    for key, value in given.items():
        header = f"{start}{cell_of(key)}"
        if checks.is_table(value):
            found |= _by_column(value, f"{header}.")
        else:
            found[header] = _labels(f"yes.{header}", value)
    return found


def _one_of(key: str, given: Mapping[str, Any], choices: tuple[str, ...]) -> str:
    value = str(given.get(key, choices[0])).strip().lower()
    if value not in choices:
        raise unknown(f"columns.{key}", given[key], choices)
    return value


@dataclass(frozen=True)
class Choices:
    """The user's `columns`.

    Attributes:
        headers: for each role that was named, the ways to take what was written as one header or several.
        groups: the labels of `group1` and `group2`, where given.
        sheets: likewise the ways to take `sheet`.
        yes, missing, order: labels. A text that may be one label or a list is in `yes` and `missing` both ways.
        yes_by_column: by header or role, the labels that mean yes in that column alone.
        categories: the ways to take the headers of the exposures and covariates whose numbers are only labels.
        drops_incomplete: whether rows with a missing value are left out.
        totals: what to do with a row that may be a total: "ask", "drop" or "keep".
        has_no_frequencies: whether the user said that no column is one of frequencies.
    """

    headers: Mapping[str, list[list[str]]]
    groups: Mapping[str, str]
    sheets: list[list[str]]
    yes: list[str]
    yes_by_column: Mapping[str, list[str]]
    missing: list[str]
    order: list[str]
    categories: list[list[str]]
    drops_incomplete: bool
    totals: str
    has_no_frequencies: bool


def read_choices(columns: Mapping[str, Any], roles: Roles) -> Choices:
    """The choices for a model."""
    names = [variable.name for variable in roles.variables]
    keys = [key for key in (*(GROUPS if GROUP in names else ()), *_SETTINGS) if key not in names]
    named = by_name("columns", columns, [*roles.variables, *(Variable(key, "", COUNT) for key in keys)])
    given = {key: named.pop(key) for key in keys if key in named}
    has_no_frequencies = str(named.get(FREQUENCY, "")).strip() == NONE
    if has_no_frequencies:
        del named[FREQUENCY]

    yes_by_column = _by_column(given.pop("yes")) if checks.is_table(given.get("yes")) else {}

    def ways(key: str) -> list[list[str]]:
        return _parts(key, given[key], (" + ", ",")) if key in given else []

    return Choices(
        headers={name: _parts(name, value, (" + ", "+", ",")) for name, value in named.items()},
        groups={key: cell_of(given[key]) for key in GROUPS if key in given},
        sheets=ways("sheet"),
        yes=_labels("yes", given["yes"]) if "yes" in given else [],
        yes_by_column=yes_by_column,
        missing=_labels("missing", given["missing"]) if "missing" in given else [],
        order=max(ways("order"), key=len, default=[]),
        categories=_parts("categories", given["categories"], (" + ", "+", ",")) if "categories" in given else [],
        drops_incomplete=_one_of("incomplete", given, ("refuse", DROP)) == DROP,
        totals=_one_of("totals", given, ("ask", DROP, KEEP)),
        has_no_frequencies=has_no_frequencies,
    )
