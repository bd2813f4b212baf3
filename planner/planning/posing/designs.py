"""The user's `design`, read as fixed values, bounds, steps and ratios."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from planner.base import checks
from planner.base.errors import InputError, quote
from planner.base.values import Array
from planner.contract import POSITIVE, SIZE, Model, Range, Variable
from planner.inputs.axes import read_axis
from planner.likelihood.variables import by_name, defaults, require_all
from planner.planning.problem.space import BARELY, Axis, Space


def read_space(model: Model, design: object, recruited: Mapping[str, float]) -> Space:
    """Fixed values, bounds and steps. Only a share of a variable in `recruited` can be had from its population."""
    named = by_name("design", {} if design is None else design, model.design)
    require_all("design", named, [v for v in model.design if v.given or v.shape in ("vector", "table")])
    fixed: dict[str, Array] = {}
    free = []
    tied = []
    for variable in model.design:
        field = f"design.{variable.name}"
        value = named.get(variable.name, {})
        if variable.name not in named and variable.optional:
            fixed |= {name: np.array(x) for name, x in defaults(named, [variable]).items()}
        elif isinstance(value, Mapping) and "ratio" in value and not variable.given:
            tied.append(_tie(model, variable, value))
        elif variable.by_entry and not variable.given and _has_bounds_by_entry(value):
            free.append((variable, value))
        elif isinstance(value, Mapping) and "each" not in value and not variable.given:
            free.append((variable, checks.table(field, value, ("min", "max", "step", "ratio"))))
        elif (checks.is_list(value) and variable.shape != "vector") or (
            isinstance(value, Mapping) and "each" not in value
        ):
            allowed = "one number" if variable.given else "one number, or a table with min, max or step"
            raise InputError(f"{field}: got {quote(value)}; a plan takes {allowed}.")
        else:
            fixed[variable.name] = read_axis(field, variable, value)[0]
    axes = []
    for variable, bounds in free:
        ceiling = fixed.get(variable.at_most or "", np.array(math.inf)) * recruited.get(variable.name, 1)
        if variable.by_entry:
            entries = _entries_in(model, fixed, variable.along)
            each = zip(_by_entry(variable, bounds, entries), np.broadcast_to(ceiling, entries).tolist(), strict=True)
            axes += [_axis(variable, own, most) for own, most in each]
        else:
            # A variable that is tied to this one must stay in its own range too.
            by_ties = (each.range.high / ratio for each, ratio, other in tied if other == variable.name)
            axes.append(_axis(variable, bounds, min([float(ceiling), *by_ties])))
    for variable, _, other in tied:
        if other not in (*fixed, *(axis.variable.name for axis in axes)):
            raise InputError(f"design.{variable.name}.to: {other} is itself tied. Tie both to a variable that is not.")
    return Space(model, fixed, tuple(axes), tuple(tied))


def _entries_in(model: Model, fixed: Mapping[str, Array], along: str) -> int:
    """The length of the lists that the fixed part of a design has along a label."""
    lists = {v.name: len(fixed[v.name]) for v in model.design if v.along == along and np.ndim(fixed.get(v.name, 0))}
    return checks.require_one_length("design: the lists", lists)


def _has_bounds_by_entry(value: object) -> bool:
    each = value.get("each") if isinstance(value, Mapping) else None
    return isinstance(each, list | tuple) and any(isinstance(item, Mapping) for item in each)


def _by_entry(variable: Variable, bounds: Mapping[str, Any], entries: int) -> list[Mapping[str, Any]]:
    """Each entry's bounds: from a list of tables and fixed values, or from a table of numbers and lists."""
    field = f"design.{variable.name}"

    def listed(key: str, value: Any) -> list[Any]:
        each: Any = checks.table(key, value, ["each"]).get("each") if isinstance(value, Mapping) else [value] * entries
        if not checks.is_list(each) or len(each) != entries:
            raise InputError(f"{key}: got {quote(each)}; expected a list of {entries}, like the others.")
        return list(each)

    if "each" in bounds:
        tables = [each if isinstance(each, Mapping) else {"min": each, "max": each} for each in listed(field, bounds)]
        return [checks.table(field, each, ("min", "max", "step")) for each in tables]
    lists = {key: listed(f"{field}.{key}", value) for key, value in bounds.items()}
    return [{key: each[entry] for key, each in lists.items()} for entry in range(entries)]


def _tie(model: Model, variable: Variable, value: Mapping[str, Any]) -> tuple[Variable, float, str]:
    field = f"design.{variable.name}"
    if "to" not in checks.table(field, value, ("ratio", "to")):
        raise InputError(f'{field}: a ratio needs the variable that it is to, as in {{"ratio": 2, "to": "n2"}}.')
    (other,) = by_name(f"{field}.to", {str(value["to"]): None}, model.design)
    return variable, checks.number(f"{field}.ratio", value["ratio"], POSITIVE), other


def _axis(variable: Variable, bounds: Mapping[str, Any], ceiling: float) -> Axis:
    field = f"design.{variable.name}"
    allowed = variable.range
    step = 1.0 if allowed.whole else 0.0
    if "step" in bounds:
        step = checks.number(f"{field}.step", bounds["step"], SIZE if allowed.whole else POSITIVE)
    if "min" in bounds:
        low = checks.number(f"{field}.min", bounds["min"], Range(min(allowed.low, 0), allowed.high, allowed.whole))
        if step:
            # Steps count from the user's `min`, even where that is below the variable's range.
            low += step * math.ceil(max(allowed.low - low, 0) / step)
    else:
        low = step * math.ceil(allowed.low / step) if step else allowed.low
    # The search measures from the smallest design, so that must be a possible one even where 0 is not.
    if not allowed.holds(low):
        low += step or BARELY
    high = checks.number(f"{field}.max", bounds["max"], allowed) if "max" in bounds else allowed.high
    high = min(high, ceiling)
    if low > high:
        ratio = " For a ratio of two groups, use allocation." if "min" in bounds and "max" in bounds else ""
        raise InputError(
            f"{field}: no value is left, as the least is {quote(low)} and the most is {quote(high)}.{ratio}"
        )
    return Axis(variable, low, high, step, min(allowed.high, ceiling))
