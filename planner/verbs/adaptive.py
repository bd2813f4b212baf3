"""What a plan's request leaves unsaid where the model stops or adapts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from planner.base import checks
from planner.base.errors import InputError
from planner.contract import NON_NEGATIVE, POSITIVE, Model
from planner.inputs.level import alpha_of
from planner.inputs.truth import Truth
from planner.likelihood.variables import by_name
from planner.planning.costs import FIXED
from planner.planning.requirements import Requirement

if TYPE_CHECKING:
    from planner.verbs.plan_request import Request


class _Unstated(str):
    """A criterion that the user did not give."""


USUAL_CRITERION: str = _Unstated("worst")
_BUDGET = "budget"
_REGRET = (
    "The design is that of the least regret, as a first stage is there to suit every truth. For the least error under "
    "the worst truth alone, give the criterion 'worst'."
)


def _funded(model: Model, request: "Request") -> "Request":
    """The request with the budget and the prices moved into the design, which then costs all that it has."""
    assert model.second_stage
    funding, design = model.second_stage.funding, by_name("design", request.design or {}, model.design)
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


def _keeping_its_level(model: Model, request: "Request") -> "Request":
    """The request with coverage required for every probability, unless the user has a requirement on coverage."""
    assert model.stopping
    require: dict[str, Any] = dict(checks.table("require", request.require or {}))
    if "coverage" not in (str(name).strip().lower() for name in require):
        everywhere: Mapping[str, Any] = {model.stopping.probability: {"between": [0, 1]}}
        require["coverage"] = {"min": 1 - alpha_of(request.level), "over": everywhere}
    return replace(request, require=require)


def completed(model: Model, request: "Request") -> "Request":
    """A request with what its model's rule adds to it."""
    if model.second_stage and model.second_stage.funding:
        return _funded(model, request)
    return _keeping_its_level(model, request) if model.stopping and model.stopping.keeps_level else request


def criterion_for(model: Model, request: "Request", truths: int) -> tuple[str, list[str]]:
    """How an objective is weighed over several truths, and a note if that is not the usual way."""
    if request.criterion is USUAL_CRITERION and model.second_stage and request.minimize and truths > 1:
        return "regret", [_REGRET]
    return str(request.criterion), []


def doubts(model: Model, requirements: Sequence[Requirement], truth: Truth) -> list[str]:
    """A warning if a rule is tuned to cover only at single values."""
    covering = [each.over.truth if each.over else truth for each in requirements if each.name == "coverage"]
    if not (model.stopping and model.stopping.keeps_level) or any(each.ranges for each in covering):
        return []
    return [
        "Coverage is required only at the values that were given, and a rule that is tuned to those can cover poorly "
        "at "
        "any other. Leave the requirement out, or give it a range with over."
    ]
