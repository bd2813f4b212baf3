"""A model's data from a table with a row for each subject or pair, by the model's own `tally`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from planner.base import checks, size_limits
from planner.base.errors import InputError
from planner.base.values import Array
from planner.contract import COUNT, Model, Range
from planner.tables.account import quoted, rows_text
from planner.tables.groups import group_numbers, two_groups
from planner.tables.layouts import frequencies
from planner.tables.regressors import regressors
from planner.tables.roles import CASES, FREQUENCY, GROUP, PAIR, REGRESSORS, Roles
from planner.tables.summaries import without_summaries
from planner.tables.table import Table


def _counts_among(model: Model) -> dict[str, Range]:
    """The readings that are counts, as where each row is a sample and not a subject."""
    return {v.name: COUNT for v in model.data if v.name in model.readings and v.range.whole}


def _in_usable_sets(table: Table, groups: Sequence[str]) -> Table:
    """The rows of the matched sets that have both kinds of member, if the user lets incomplete ones go."""
    if PAIR not in table.places or not (groups or CASES in table.places) or not table.choices.drops_incomplete:
        return table
    labels = table.labels_in(table.places[PAIR])
    is_first = group_numbers(table, groups) == 1 if groups else table.answers(CASES)
    usable = set(labels[is_first].tolist()) & set(labels[~is_first].tolist())
    spare = [label for label in dict.fromkeys(labels.tolist()) if label not in usable]
    lacking = "one member only" if groups else "no case or no control"
    why = f"as there is {lacking} in the {'set' if len(spare) == 1 else 'sets'} {quoted(spare)}"
    return table.without(np.array([label not in usable for label in labels]), why)


def _with_gaps(table: Table, role: str) -> Array:
    """A role's columns side by side, as 1 for yes, 0 for no and NaN for a blank."""
    columns = []
    for place in table.use(role):
        table.require_computed(place)
        is_blank = table.is_missing(place)
        columns.append(np.where(is_blank, np.nan, table.answers_in(place, may_lack=True)))
        if is_blank.any():
            table.account.said.append(
                f"{table.header(place)} has no value in {rows_text(int(is_blank.sum()))}, which is taken as not done."
            )
    return np.stack(columns, axis=1)


def _columns(table: Table, model: Model) -> dict[str, Array]:
    counts = _counts_among(model)
    columns = {name: table.answers(name) for name in model.answers}
    columns |= {name: _with_gaps(table, name) for name in model.gapped}
    for name in (name for name in model.readings if name in table.places):
        if name in REGRESSORS:
            columns[name] = regressors(table, name, checks.ANY)
        else:
            columns[name] = table.numbers(name, COUNT) if name in counts else table.reading(name, checks.ANY)
    for name in (name for name in model.labels if name != GROUP):
        columns[name] = table.labels(name).astype(str)
        labels = dict.fromkeys(columns[name].tolist())
        table.account.said.append(
            f"Rows with the same {'pair or set' if name == PAIR else name} belong together, and there are "
            f"{len(labels):,}: {quoted(labels)}."
        )
    return columns


class _Rows(dict[str, Array]):
    """The columns for a tally. The frequencies are there only for one that asks, so it is known whether it did."""

    def __init__(self, columns: Mapping[str, Array], repeats: Array) -> None:
        super().__init__(columns)
        self._repeats = repeats
        self.were_counted = False

    def __missing__(self, name: str) -> Array:
        if name != FREQUENCY:
            raise KeyError(name)
        self.were_counted = True
        return self._repeats


def _tally(model: Model, columns: Mapping[str, Array], repeats: Array) -> dict[str, Any]:
    """The model's tally of rows that occur so many times. They are written out in full only if it needs that."""
    assert model.tally
    occurs = repeats > 0
    rows = _Rows({name: column[occurs] for name, column in columns.items()}, repeats[occurs])
    data = dict(model.tally(rows))
    if rows.were_counted or np.all(repeats <= 1):
        return data
    size_limits.require_within(repeats.sum(), size_limits.SUBJECTS, "subjects", "Give the counts themselves.")
    return dict(model.tally({name: np.repeat(x, repeats.astype(int), axis=0) for name, x in columns.items()}))


def tallied(table: Table, roles: Roles, *, has_summaries: bool = True) -> dict[str, Any]:
    """The data. A row stands for as many as its frequency, if there is such a column."""
    model = roles.model
    has_frequencies = FREQUENCY in table.places
    ranges = {FREQUENCY: COUNT} if has_frequencies else _counts_among(model)
    if has_summaries:
        added = ranges or dict.fromkeys((*model.answers, *model.gapped), COUNT)
        additive = {place: allowed for name, allowed in added.items() for place in table.places[name]}
        table = without_summaries(table, additive, are_subjects=not ranges)
    chosen: list[str] = []
    if GROUP in model.labels:
        table, chosen = two_groups(table)
    given = [variable for variable in model.data if variable.given and variable.name in table.places]
    read = [*roles.of_tally, *REGRESSORS, FREQUENCY, *(variable.name for variable in given)]
    read = [name for name in read if name not in model.gapped]
    table = _in_usable_sets(table.complete_in(read), chosen)

    columns = _columns(table, model)
    repeats = frequencies(table)
    if chosen:
        columns[GROUP] = group_numbers(table, chosen)
        table.account.said += ["Group 1 has the first member of each pair."] if PAIR in model.labels else []
    if has_frequencies:
        table.account.said.append(f"The {rows_text(len(table))} stand for {repeats.sum():,.0f} observations.")
    elif not ranges:
        table.account.said.append(f"The rows are {len(table):,} observations.")
    try:
        data = _tally(model, columns, repeats)
    except InputError as error:
        raise InputError(f"{table.name}: {str(error).removeprefix('data: ')}") from None
    for variable in given:
        values = np.unique(table.numbers(variable.name, variable.range, may_repeat=True))
        data[variable.name] = values[0] if len(values) == 1 else values
    return data
