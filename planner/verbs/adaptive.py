"""What a plan's request leaves unsaid where the model stops or adapts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from planner.base import checks
from planner.base.errors import InputError
from planner.contract import NON_NEGATIVE, POSITIVE, Model
from planner.engines.sources import source_of
from planner.inputs.level import alpha_of
from planner.inputs.truth import Truth
from planner.likelihood.variables import by_name
from planner.planning.problem.costs import FIXED
from planner.planning.problem.requirements import Requirement

if TYPE_CHECKING:
    from planner.verbs.plan_request import Request


_BUDGET = "budget"
_REGRET = (
    "The design is that of the least regret, as a first stage is there to suit every truth. For the least error under "
    "the worst truth alone, give the criterion 'worst'."
)


def _funded(model: Model, funding: Mapping[str, str], request: "Request") -> "Request":
    """The request with the budget and the prices moved into the design, which then costs all that it has."""
    design = by_name("design", request.design or {}, model.design)
    prices = dict(checks.table("cost", request.cost or {}, [*(x for x in funding.values() if x != _BUDGET), FIXED]))
    fixed = checks.number(f"cost.{FIXED}", prices.get(FIXED, 0), NON_NEGATIVE)
    if request.frontier is not None:
        raise InputError(f"frontier: the budget is a part of the rule of {model.name}, so make a plan for each budget.")
    for name, source in funding.items():
        field, given = (_BUDGET, request.budget) if source == _BUDGET else (f"cost.{source}", prices.get(source))
        if (given is None) == (name not in design):
            raise InputError(f"{field}: {model.name} needs it, or else {name} in the design, but not both.")
        if given is not None:
            design[name] = checks.number(field, given, POSITIVE) - (fixed if source == _BUDGET else 0)
        if source == _BUDGET:
            if given is not None and design[name] <= 0:
                raise InputError(f"{_BUDGET}: the fixed cost leaves nothing of it.")
            spent = checks.number(f"design.{name}", design[name], POSITIVE) + fixed
            request = replace(request, cost={FIXED: spent}, budget=spent)
    return replace(request, design=design)


def _keeping_its_level(probability: str, request: "Request") -> "Request":
    """The request with coverage required for every probability, unless the user has a requirement on coverage."""
    require: dict[str, Any] = dict(checks.table("require", request.require or {}))
    if "coverage" not in (str(name).strip().lower() for name in require):
        everywhere: Mapping[str, Any] = {probability: {"between": [0, 1]}}
        require["coverage"] = {"min": 1 - alpha_of(request.level), "over": everywhere}
    return replace(request, require=require)


def completed(model: Model, request: "Request") -> "Request":
    """A request with what its model's rule adds to it."""
    source = source_of(model)
    if source.funding:
        return _funded(model, source.funding, request)
    if source.level_kept_over:
        return _keeping_its_level(source.level_kept_over, request)
    return request


def criterion_for(model: Model, request: "Request", truths: int) -> tuple[str, list[str]]:
    """How an objective is weighed over several truths, and a note if that is not the usual way."""
    if request.criterion is not None:
        return request.criterion, []
    if source_of(model).usual_criterion == "regret" and request.minimize and truths > 1:
        return "regret", [_REGRET]
    return "worst", []


def doubts(model: Model, requirements: Sequence[Requirement], truth: Truth) -> list[str]:
    """A warning if a rule is tuned to cover only at single values."""
    covering = [each.over.truth if each.over else truth for each in requirements if each.name == "coverage"]
    if not source_of(model).level_kept_over or any(each.ranges for each in covering):
        return []
    return [
        "Coverage is required only at the values that were given, and a rule that is tuned to those can cover poorly "
        "at any other. Leave the requirement out, or give it a range with over."
    ]
