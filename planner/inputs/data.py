"""One observed study: from what its owner wrote down to design and outcome."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from planner.base import checks, size_limits
from planner.base.errors import InputError, quote
from planner.base.remarks import Kind, Remark
from planner.base.values import Array, Values
from planner.contract import Model, Variable
from planner.distributions.whole import Layout
from planner.engines.sources import source_of
from planner.inputs import rules
from planner.inputs.registry import find_model, installed_model
from planner.likelihood.variables import by_name, defaults, find_variable, require_all
from planner.tables.data import NAMES, Data, with_names
from planner.tables.reading import read_table


def as_mapping(model: object, data: object, columns: object = None) -> Mapping[str, Any]:
    """Data as names and values, read first if they are a file or a DataFrame."""
    if isinstance(data, str | os.PathLike) or hasattr(data, "columns"):
        return read_table(data, find_model(model), {} if columns is None else checks.table("columns", columns))
    if columns:
        raise InputError("columns: these name the headers of a file or DataFrame, but data is neither.")
    typed = checks.table("data", data)
    has_names = NAMES in typed and not find_variable(NAMES, find_model(model).data)
    return with_names(typed) if has_names else typed


def _numbers(variable: Variable, value: object) -> Array:
    field = f"data.{variable.name}"
    if isinstance(value, Mapping) and set(value) == {"each"}:
        value = value["each"]
    if variable.has_blanks:
        return checks.list_with_blanks(field, value if checks.is_list(value) else [value], variable.range)
    if variable.shape == "table":
        return checks.number_rows(field, value, variable.range)
    if checks.is_list(value):
        return checks.number_list(field, value, variable.range, size_limits.ENTRIES)
    return np.array(checks.number(field, value, variable.range))


def _as_rows(model: Model, given: Mapping[str, Array]) -> dict[str, Array]:
    """The data with a leading axis: one row, or several that are to be pooled."""
    lengths: dict[str, int] = {}
    for along in dict.fromkeys(variable.along for variable in model.data):
        own = {v.name: len(given[v.name]) for v in model.data if v.along == along and np.ndim(given.get(v.name, 0))}
        lengths[along] = checks.require_one_length("data: the lists", own)
    rows = {}
    for variable in model.data:
        if variable.name not in given:
            continue
        value = given[variable.name]
        length = lengths[variable.along]
        if variable.shape == "vector" and not variable.at_most and value.size != length:
            raise InputError(f"data.{variable.name}: got one number; expected a list of {length}, like the others.")
        if variable.shape != "scalar":
            rows[variable.name] = np.broadcast_to(value, (1, length, *value.shape[1:]))
        elif model.pools and not variable.given:
            if value.size != length:
                raise InputError(f"data.{variable.name}: got one number; expected one for each of the {length} rows.")
            rows[variable.name] = value.reshape(length)
        elif value.size == 1 or (variable.given and (value == value[0]).all()):
            rows[variable.name] = np.repeat(value.ravel()[0], length if model.pools else 1)
        else:
            stratified = filter(installed_model, (f"stratified-{model.name}", f"{model.name}+strata"))
            hint = next((f" For strata, use {name}." for name in stratified if not variable.given), "")
            raise InputError(
                f"data.{variable.name}: got {quote(value)}; {model.name} takes one number, not a list.{hint}"
            )
    return rows


def read_study(model: Model, data: Mapping[str, Any]) -> tuple[dict[str, Array], dict[str, Any], list[Remark]]:
    """The design and outcome as one row, the data as they were read, and remarks on the reading."""
    named = by_name("data", data, model.data)
    require_all("data", named, model.data)
    given = {v.name: _numbers(v, named[v.name]) for v in model.data if v.name in named}
    filled = {name: np.array(value) for name, value in defaults(given, model.data).items()}
    rows = _as_rows(model, given)
    length = len(next(iter(rows.values())))
    rows |= {name: np.repeat(value, length) for name, value in filled.items()}
    for breach in rules.breaches(model, model.data, rows):
        row, text = rules.describe(breach, rows)
        where = f"data, row {row + 1}" if length > 1 else "data"
        raise InputError(f"{where}: {text}.")
    constant = {variable.name for variable in model.data if variable.given} | filled.keys()
    study = {name: column[0] if name in constant else column.sum(axis=0) for name, column in rows.items()}
    made = source_of(model).as_ended(defaults(study, model.design) | study)
    made |= model.reduce(Values(study)) if model.reduce else {}
    study = defaults(study, model.design) | study | made
    if model.entries and not isinstance(model.entries, Layout):
        study["entry"] = np.arange(np.asarray(model.entries(Values(study))).item())
    kept = {"entry", *made, *(v.name for v in (*model.design, *model.truth)), *(count.name for count in model.counts)}
    reduced = {name: np.asarray(value, float)[None] for name, value in study.items() if name in kept}
    remarks = []
    if isinstance(data, Data) and data.remarks:
        account, *cautions = data.remarks
        remarks = [Remark(account, Kind.READING), *map(Remark, cautions)]
    if length > 1:
        remarks.append(Remark(f"The {length} rows were pooled by adding them."))
    return reduced, {name: value.tolist() for name, value in given.items()}, remarks
