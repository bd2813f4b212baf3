"""A model's data from a table with a column for each count, a column of groups, or a row for each subject."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from planner.base import size_limits
from planner.base.errors import InputError, quote
from planner.base.values import Array
from planner.contract import COUNT, Range, Variable
from planner.tables.account import quoted, rows_text
from planner.tables.groups import group_numbers, two_groups
from planner.tables.regressors import regressors
from planner.tables.roles import CASES, FREQUENCY, REGRESSORS, Layout, Roles, with_replaced
from planner.tables.summaries import without_summaries
from planner.tables.table import Table


def _by_row(variable: Variable) -> Range:
    """An amount that must be positive in all may be 0 in one of the rows that add up to it."""
    allowed = variable.range
    is_positive = allowed.low == 1 if allowed.whole else allowed.low == 0 and allowed.open_low
    return replace(allowed, low=0, open_low=False) if is_positive and variable.shape == "scalar" else allowed


def _adds_up(variable: Variable, roles: Roles) -> bool:
    """Whether it is a count or an amount, and not a setting, a probability or a subject's reading."""
    is_amount = variable.range.whole or (variable.range.high > 1 and not roles.model.readings)
    return is_amount and not variable.given


def _uncounted(table: Table, variables: Sequence[Variable]) -> list[str]:
    """The totals that have no column and no parts, so that they are found by counting rows."""
    parts = {v.at_most for v in variables if f"non{v.name}" in table.places}
    return [v.name for v in variables if not v.optional and v.name not in with_replaced(table.places) | parts]


def _column(table: Table, variable: Variable, roles: Roles) -> Array:
    name = variable.name
    places = table.places[variable.name]
    if variable.shape == "table":
        if name in REGRESSORS or (name.endswith(REGRESSORS) and not any(map(table.has_words, places))):
            return regressors(table, name, variable.range)
        if _adds_up(variable, roles):
            return np.stack([table.numbers_in(place, variable.range) for place in table.use(name)], axis=1)
        return np.stack([table.reading_in(place, variable.range) for place in table.use(name)], axis=1)
    if roles.model.readings and not variable.range.whole:
        return table.reading(name, variable.range)
    if name == CASES and not variable.at_most and all(map(table.has_words, places)):
        # Each row is one subject, with the time for which it was followed.
        return table.answers(name).astype(float)
    return table.numbers(name, _by_row(variable), may_repeat=not _adds_up(variable, roles))


def _columns(table: Table, variables: Sequence[Variable], roles: Roles) -> dict[str, Array]:
    """Each variable's value in each row."""
    found = {}
    uncounted = _uncounted(table, variables)
    if uncounted:
        cases = table.answers(CASES, f" If these are counts, name the column for {uncounted[0]} in columns.").astype(
            float
        )
        found = {CASES: cases} | {name: 1 - cases if name == "noncases" else np.ones(len(table)) for name in uncounted}
    found |= {v.name: _column(table, v, roles) for v in variables if v.name in table.places and v.name not in found}
    for variable in (v for v in variables if v.name in found and v.at_most):
        name = variable.name
        total = str(variable.at_most)
        if f"non{name}" in table.places:
            both = found[name] + table.numbers(f"non{name}", COUNT)
            wrong = np.flatnonzero(found.setdefault(total, both) != both)
            if len(wrong):
                raise InputError(f"{table.name}, {table.row(wrong[0])}: {name} and non{name} do not add up to {total}.")
        over = np.flatnonzero(found[name] > found.get(total, np.inf))
        if len(over):
            counts = f"{quote(found[name][over[0]])} and {quote(found[total][over[0]])}"
            raise InputError(
                f"{table.name}, {table.row(over[0])}: {name} cannot exceed {total}, but they are {counts}."
            )
    return found


def frequencies(table: Table) -> Array:
    """How many times each row occurs."""
    if FREQUENCY not in table.places:
        return np.ones(len(table))
    table.use(FREQUENCY, "how many times its row occurs")
    found = table.numbers(FREQUENCY, COUNT)
    if not found.any():
        raise InputError(f"{table.name}: every count is 0.")
    return found


def _unit_numbers(table: Table, unit: str) -> Array:
    """Each row's cluster or stratum, numbered in the order in which the table first names them."""
    labels = table.labels(unit).tolist()
    order = {label: place for place, label in enumerate(dict.fromkeys(labels))}
    size_limits.require_within(len(order), size_limits.ENTRIES, f"{table.name}, labels of a {unit}", "Merge some.")
    table.account.said.append(
        f"Rows with the same {unit} belong together, and there are {len(order):,}: {quoted(order)}."
    )
    return np.array([order[label] for label in labels])


def _added(column: Array, units: Array, weights: Array) -> Array:
    """A column's weighted sum in each unit."""
    sums = np.zeros((units.max() + 1, *column.shape[1:]))
    np.add.at(sums, units, (column.T * weights).T)
    return sums


def _constant(table: Table, name: str, column: Array) -> float:
    other = np.flatnonzero(column != column[0])
    if len(other):
        values = f"{quote(column[other[0]])} here and {quote(column[0])} in {table.row(0)}"
        raise InputError(f"{table.name}, {table.row(other[0])}: {name} must be one number, but it is {values}.")
    return float(column[0])


def _one_study(
    table: Table, columns: Mapping[str, Array], weights: Array, units: Array | None, roles: Roles
) -> dict[str, Any]:
    """The data of one group, whose rows are those with any weight, from its variables' additive columns."""
    if units is not None:
        sums = {name: _added(column, units, weights) for name, column in columns.items()}
        # A stratum that one group lacks is still a stratum, but a cluster belongs to the groups that it is in.
        kept = np.bincount(units, weights) > 0 if roles.model.entries else slice(None)
        return {name: column[kept] for name, column in sums.items()}
    if roles.unit:
        size_limits.require_within(
            weights.sum(), size_limits.ENTRIES, f"{table.name}, each {roles.unit}", "Merge some."
        )
        return {name: np.repeat(column, weights.astype(int), axis=0) for name, column in columns.items()}
    return {name: column @ weights for name, column in columns.items()}


def _as_they_stand(
    table: Table, columns: Mapping[str, Array], weights: Array, variables: Sequence[Variable], roles: Roles
) -> dict[str, Any]:
    """The data of a table whose rows are neither subjects nor labelled: each is an entry of the model's lists."""
    repeats = next((v.name for v in variables if v.symbol == FREQUENCY), None)
    if FREQUENCY in table.places and repeats:
        return {**columns, repeats: weights * columns.get(repeats, 1)}
    if roles.model.gapped and any(v.shape == "vector" for v in variables):
        # Each row sums up one row of a history, so its frequency repeats it and does not multiply its counts.
        size_limits.require_within(weights.sum(), size_limits.ENTRIES, f"{table.name}, rows", "Use fewer.")
        return {name: np.repeat(column, weights.astype(int), axis=0) for name, column in columns.items()}
    additive = {v.name: v for v in variables if v.name in columns and _adds_up(v, roles)}
    if FREQUENCY in table.places and not additive:
        raise InputError(
            f"{table.name}: these data have no count for {table.header(table.places[FREQUENCY][0])} to multiply."
        )
    data = {name: (column.T * weights).T if name in additive else column for name, column in columns.items()}
    if roles.model.pools and not all(np.all(v.range.holds(data[name])) for name, v in additive.items()):
        # Some row is no study by itself, as one with no subjects is not.
        table.account.said.append("The rows were pooled by adding them.")
        return {
            name: column.sum() if name in additive else _constant(table, name, column) for name, column in data.items()
        }
    return data


def _check_not_repeated(table: Table, columns: Mapping[str, Array], variables: Sequence[Variable]) -> None:
    """Refuse to pool a part and its total that every row repeats while other counts vary."""
    varies = [v.name for v in variables if v.name in columns and v.range.whole and np.ptp(columns[v.name]) > 0]
    for part in (v for v in variables if v.at_most in columns and v.name in columns and varies):
        if part.name not in varies and part.at_most not in varies and columns[part.name][0] > 0:
            raise InputError(
                f"{table.name}: {part.name} and {part.at_most} are the same in every row, so they may be one sample "
                "that is repeated, or one for each row. Give the study's totals in a single row."
            )


def from_counts(table: Table, roles: Roles, layout: Layout, *, has_summaries: bool = True) -> dict[str, Any]:
    """The data in a table whose columns are the model's variables, or those of one group."""
    variables = roles.counted_in(layout)
    unit = roles.unit
    uncounted = _uncounted(table, variables)
    if uncounted and len(table) == 1 and FREQUENCY not in table.places:
        raise InputError(f"{table.name}: no column for {uncounted[0]}. Name one in columns, as {uncounted[0]}=HEADER.")
    if unit and unit not in table.places and (uncounted or (layout is Layout.GROUPED and not roles.model.entries)):
        raise InputError(
            f"{table.name}: no column says which {unit} a row is in. Name one in columns, as {unit}=HEADER."
        )
    ranges = {v.name: v.range for v in variables if _adds_up(v, roles)}
    ranges |= {f"non{v.name}": COUNT for v in variables if v.at_most}
    if FREQUENCY in table.places:
        ranges = {FREQUENCY: COUNT}
    if has_summaries:
        additive = {place: allowed for name, allowed in ranges.items() for place in table.places.get(name, ())}
        table = without_summaries(table, additive, are_subjects=bool(uncounted) and FREQUENCY not in table.places)
    chosen: list[str] = []
    if layout is Layout.GROUPED:
        table, chosen = two_groups(table)
    parts = [f"non{v.name}" for v in variables if v.at_most]
    table = table.complete_in([*(v.name for v in variables), *parts, unit, FREQUENCY])

    columns = _columns(table, variables, roles)
    weights = frequencies(table)
    units = _unit_numbers(table, unit) if unit in table.places else None
    if uncounted:
        subjects = f"{rows_text(len(table))} stand for" if FREQUENCY in table.places else "rows are"
        table.account.said.append(f"The {subjects} {weights.sum():,.0f} subjects.")
    elif unit and units is None:
        table.account.said.append(f"Each row is a {unit}.")
    if not (chosen or uncounted or unit):
        if roles.model.pools:
            _check_not_repeated(table, columns, variables)
        return _as_they_stand(table, columns, weights, variables, roles)
    fixed = [v.name for v in variables if v.name in columns and not _adds_up(v, roles)]
    data: dict[str, Any] = {}
    for variable in (each for each in variables if each.name in fixed):
        column = columns.pop(variable.name)
        if variable.shape == "scalar" or unit != "stratum":
            data[variable.name] = _constant(table, variable.name, column)
        elif units is None:
            data[variable.name] = np.repeat(column, weights.astype(int))
        else:
            each = (units == number for number in range(units.max() + 1))
            data[variable.name] = np.array([_constant(table.only(own), variable.name, column[own]) for own in each])
    if not chosen:
        return data | _one_study(table, columns, weights, units, roles)
    if not (unit or uncounted) and len(table) > 2:
        table.account.said.append("The rows of each group were pooled by adding them.")
    groups = group_numbers(table, chosen)
    for number in (1, 2):
        own = _one_study(table, columns, weights * (groups == number), units, roles)
        data |= {f"{name}{number}": value for name, value in own.items()}
    return data
