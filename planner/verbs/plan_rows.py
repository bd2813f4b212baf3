"""A request for a table of plans, as one request for each of its rows."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from planner.base import checks, size_limits
from planner.base.errors import InputError, quote, unknown
from planner.contract import Variable
from planner.inputs.axes import read_axis
from planner.inputs.registry import choose_model
from planner.likelihood.variables import find_variable, truth_variables
from planner.verbs.plan_request import Request

FOR_EACH = "for_each"


def _is_several(variable: Variable, value: object) -> bool:
    """Whether a value lists several numbers, or gives them in steps."""
    is_in_steps = isinstance(value, Mapping) and "from" in value
    return variable.shape in ("scalar", "either") and (is_in_steps or checks.is_list(value))


def rows_of(request: Request) -> list[tuple[dict[str, Any], Request]]:
    """Each row's values with its request, or none if one plan is asked for.

    Several values in the design can only mean rows. In the truth they mean the worst case, but for `for_each`.
    """
    given = {"design": request.design or {}, "truth": request.truth}
    is_listed = isinstance(request.design, Mapping) and any(
        checks.is_list(value) or (isinstance(value, Mapping) and "from" in value) for value in request.design.values()
    )
    if request.for_each is None and not is_listed:
        return []
    model = choose_model(request.model, request.design, request.truth, request.solve, cost=request.cost)
    stated: dict[Variable, tuple[str, str]] = {}
    for table, variables in (("design", model.design), ("truth", truth_variables(model))):
        for key in checks.table(table, given[table]):
            variable = find_variable(key, variables)
            stated |= {variable: (table, key)} if variable else {}
    several = [each for each, (table, key) in stated.items() if _is_several(each, given[table][key])]
    names = [] if request.for_each is None else request.for_each
    listed = []
    for name in names if checks.is_list(names) else [names]:
        variable = find_variable(name, list(stated))
        if variable is None:
            raise unknown(FOR_EACH, name, [key for _, key in stated.values()])
        if variable not in several:
            table, key = stated[variable]
            raise InputError(f"{FOR_EACH}: {key} is {quote(given[table][key])}. Give it a list of values.")
        listed.append(variable)
    listed += [each for each in several if stated[each][0] == "design"]

    axes = {}
    for variable in dict.fromkeys(listed):
        table, key = stated[variable]
        values = read_axis(f"{table}.{key}", variable, given[table][key])
        if values.ndim > 1:
            raise InputError(f"{table}.{key}: each row of a table takes one number, and not a list.")
        axes[variable] = (values.astype(int) if variable.range.whole else values).tolist()
    count = math.prod(map(len, axes.values()))
    size_limits.require_within(count, size_limits.ROWS_OF_PLANS, "rows in a table of plans", "Use fewer values.")
    rows = []
    for combination in itertools.product(*axes.values()) if axes else ():
        own = {table: dict(each) for table, each in given.items()}
        for variable, value in zip(axes, combination, strict=True):
            own[stated[variable][0]][stated[variable][1]] = value
        named = {_name(variable, stated[variable][1]): x for variable, x in zip(axes, combination, strict=True)}
        rows.append((named, replace(request, design=own["design"], truth=own["truth"], for_each=None)))
    return rows


def _name(variable: Variable, key: str) -> str:
    """A variable's own name, unless the key sets it in both groups."""
    return variable.shared_name if key.lower() == variable.shared_name.lower() else variable.name
