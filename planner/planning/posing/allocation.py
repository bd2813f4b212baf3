"""The ratio of two groups, as ties between design variables."""

import math
from collections.abc import Mapping
from typing import Any

from planner.base import checks
from planner.base.errors import InputError, quote
from planner.contract import POSITIVE, Model, Variable
from planner.likelihood.variables import by_name
from planner.planning.problem.costs import Costs
from planner.planning.problem.tolerances import WHOLE_ROUNDING

OPTIMAL = "optimal"
# Bounds on a group that are no larger than this were most likely meant as a ratio.
_LARGEST_IN_A_RATIO = 5


def _read_ratio(allocation: object) -> float | None:
    """Group 1 over group 2, or None if the search is to choose."""
    if isinstance(allocation, str) and allocation.strip().lower() == OPTIMAL:
        return None
    parts = allocation.split(":") if isinstance(allocation, str) and ":" in allocation else [allocation, 1]
    try:
        first, second = (checks.number("allocation", part, POSITIVE) for part in parts)
    except ValueError:
        raise InputError(
            f'allocation: got {quote(allocation)}; expected group 1 to group 2, such as "2:1", or "{OPTIMAL}".'
        ) from None
    return first / second


def _is_free(value: object) -> bool:
    return isinstance(value, Mapping) and not {"each", "ratio"} & value.keys()


def _is_tie(value: object) -> bool:
    return isinstance(value, Mapping) and "ratio" in value


def _with_bounds_of(
    larger: Variable, theirs: Mapping[str, Any], own: Mapping[str, Any], ratio: float
) -> dict[str, Any]:
    """The bounds of the smaller group, narrowed by those of the larger, which is `ratio` times it and rounded up."""
    field = f"design.{larger.name}"
    bounds = dict(own)
    given = {
        key: checks.number(f"{field}.{key}", value)
        for key, value in checks.table(field, theirs, ("min", "max", "step")).items()
    }
    if "step" in given:
        step = checks.number(f"{field}.step", bounds.setdefault("step", given["step"]))
        if ratio != 1 or step != given["step"]:
            raise InputError(f"{field}.step: under an allocation, give the step of the smaller group alone.")
    if "min" in given:
        least = given["min"] / ratio
        if larger.range.whole:
            least = math.floor((given["min"] - 1) / ratio + WHOLE_ROUNDING) + 1
        bounds["min"] = max(least, checks.number("design", own.get("min", least)))
    if "max" in given:
        most = math.floor(given["max"] / ratio + WHOLE_ROUNDING) if larger.range.whole else given["max"] / ratio
        bounds["max"] = min(most, checks.number("design", own.get("max", most)))
    return bounds


def _tied(design: dict[str, Any], first: Variable, second: Variable, ratio: float) -> dict[str, Any]:
    """The entries of a design that hold two variables in a ratio. At least one of them is free."""
    if not _is_free(design.get(first.name, {})):
        return {second.name: {"ratio": 1 / ratio, "to": first.name}}
    if not _is_free(design.get(second.name, {})):
        return {first.name: {"ratio": ratio, "to": second.name}}
    # The smaller group is searched, so that every size of it is tried.
    smaller, larger, times = (second, first, ratio) if ratio > 1 else (first, second, 1 / ratio)
    bounds = _with_bounds_of(larger, design.get(larger.name, {}), design.get(smaller.name, {}), times)
    return {smaller.name: bounds, larger.name: {"ratio": times, "to": smaller.name}}


def allocated(model: Model, design: object, allocation: object, costs: Costs, for_power: bool) -> object:
    """The user's design, with its groups tied as the allocation says.

    Without one, a question of power gets equal groups, if they cost the same and the design leaves both free.
    """
    if allocation is not None and not model.groups:
        ratios = [f" Give {each.name} in its design." for each in model.design if each.name.endswith("_ratio")]
        raise InputError(f"allocation: {model.name} does not have two groups that are sized apart.{''.join(ratios)}")
    named = by_name("design", {} if design is None else design, model.design)
    variables = {variable.name: variable for variable in model.design if not variable.given}
    pairs = [(variables[a], variables[b]) for a, b in model.groups if a in variables and b in variables]
    free = [pair for pair in pairs if all(_is_free(named.get(variable.name, {})) for variable in pair)]
    if allocation is None:
        same_prices = all(costs.prices.get(a, 0) == costs.prices.get(b, 0) for a, b in model.groups)
        ratio = 1.0 if for_power and same_prices and pairs and pairs[0] in free else None
    else:
        ratio = _read_ratio(allocation)
    if ratio is None:
        return design
    first, second = pairs[0]
    stated = [named.get(first.name, {}), named.get(second.name, {})]
    fixed_beside_bounds = pairs[0] not in free and any(_is_free(value) and value for value in stated)
    if any(map(_is_tie, stated)) or not any(map(_is_free, stated)) or fixed_beside_bounds:
        raise InputError(f"allocation: the design already says how large {first.name} and {second.name} are.")
    named |= _tied(named, first, second, ratio)
    # Whatever else the groups have, such as the size of a cluster, is the same in both.
    for first, second in (pair for pair in pairs[1:] if pair in free):
        named |= _tied(named, first, second, 1.0)
    return named


def doubts_about_bounds(model: Model, design: object) -> list[str]:
    """A warning if a group's bounds, such as 1:2, look like a ratio."""
    named = by_name("design", {} if design is None else design, model.design)
    whole = [variable.name for variable in model.design if variable.range.whole]
    for name in model.groups[0] if model.groups else ():
        value = named.get(name)
        if name in whole and isinstance(value, Mapping) and value.keys() == {"min", "max"}:
            low, high = (checks.number(f"design.{name}.{end}", value[end]) for end in ("min", "max"))
            if high <= _LARGEST_IN_A_RATIO:
                return [
                    f"{name} was read as at least {low:g} and at most {high:g}. For groups in that ratio, leave it out "
                    f"and give the allocation {low:g}:{high:g}."
                ]
    return []
