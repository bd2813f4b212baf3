"""Posing a plan that ends in a decision: the rule that is wanted, and the verdict that its power is that of."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from planner.base import checks, size_limits
from planner.base.errors import InputError, quote, unknown
from planner.base.values import Array, Number, Values
from planner.bayes.methods import PROBABILITY_ABOVE, has_probabilities
from planner.bayes.priors import Prior
from planner.compute.columns import Columns
from planner.contract import SIZE, Model
from planner.engines.claims import POWER
from planner.engines.sources import source_of
from planner.inputs.axes import read_axis
from planner.inputs.priors import read_one_prior
from planner.likelihood import looks
from planner.likelihood.looks import BATCH, CAP, COUNTED, LOOKS, STAGES, STOP_HIGH, STOP_LOW, SUCCESS_HIGH
from planner.likelihood.procedures import Procedure
from planner.likelihood.variables import by_name
from planner.planning.problem.checks import Check
from planner.planning.problem.costs import FIXED
from planner.planning.problem.problem import Problem
from planner.planning.problem.requirements import TYPE_ONE_ERROR, Requirement

OPTIMAL = "optimal"
POSTERIOR = "posterior"
OBRIEN_FLEMING = "obrien-fleming"
POCOCK = "pocock"
RULES = (OPTIMAL, POSTERIOR, OBRIEN_FLEMING, POCOCK)
# These two are not asked for by name: a rule in full, and one look with a posterior threshold.
GIVEN = "given"
CALIBRATED = "calibrated"
# The label of the verdict of a rule with looks; and an output and a setting of the verdict of a posterior.
BY_THE_RULE = "rule"
PROBABILITY = "probability"
THRESHOLD = "threshold"
_MOST_STAGES = 10
# A claim is that the measure is strictly below a value, which it can equal if it is a count.
_JUST_UNDER = 1e-12


@dataclass(frozen=True)
class Wanted:
    """The kind of rule that a plan is to have. One with looks has one of `looks`, `stages` and `batch`."""

    rule: str
    looks: Array | None = None
    stages: int | None = None
    batch: int | None = None
    cap: int | None = None
    success_high: bool | None = None
    prior: Prior | None = None

    @property
    def is_chosen(self) -> bool:
        """Whether the plan chooses boundaries or a threshold, and so holds the type I error at its nominal level."""
        return self.rule != GIVEN


def _rule_named(rule: object, calibrate: bool) -> str:
    name = POSTERIOR if rule is None and calibrate else str(rule or OPTIMAL).strip().lower()
    if name not in RULES:
        raise unknown("rule", rule, RULES)
    if calibrate and name != POSTERIOR:
        raise InputError(f"calibrate: it sets a posterior threshold, which the rule {name!r} does not have.")
    return name


def _schedule(model: Model, design: Mapping[str, Any], wanted: Wanted) -> Wanted:
    """What is wanted, with the looks or the way to place them."""
    sizes = {
        name: int(checks.number(f"design.{name}", design[name], SIZE))
        for name in (STAGES, BATCH, CAP)
        if name in design
    }
    if sum(name in design for name in (LOOKS, STAGES, BATCH)) != 1:
        raise InputError(f"design: say when to look, with just one of {STAGES}, {BATCH} and {LOOKS}.")
    wanted = replace(wanted, stages=sizes.get(STAGES), batch=sizes.get(BATCH), cap=sizes.get(CAP))
    if LOOKS in design:
        variable = next(each for each in model.design if each.name == LOOKS)
        given = read_axis(f"design.{LOOKS}", variable, source_of(model).spelled_out(design)[LOOKS])[0]
        size_limits.require_within(len(given), size_limits.LOOKS, f"design.{LOOKS}", "Use fewer.")
        wanted = replace(wanted, looks=given.astype(int), cap=int(given.max()))
    size_limits.require_within(
        wanted.cap or 0, size_limits.LAST_LOOK, "design, the last look", "Give the rule in full."
    )
    size_limits.require_within(wanted.stages or 0, _MOST_STAGES, f"design.{STAGES}", f"Give a {BATCH} or the {LOOKS}.")
    if wanted.stages and wanted.cap and wanted.cap < wanted.stages:
        raise InputError(f"design.{CAP}: {wanted.cap} leaves no room for {wanted.stages} looks.")
    return wanted


def read_wanted(model: Model, design: Any, rule: object, calibrate: object, prior: object) -> tuple[Wanted | None, Any]:
    """The rule that is wanted, if any, and the design to pose. One that is still to be found has a stand-in."""
    if not isinstance(calibrate, bool | np.bool_ | None):
        raise InputError(f"calibrate: got {quote(calibrate)}; expected true or false.")
    source = source_of(model)
    if not source.has_looks:
        if rule is not None:
            raise InputError(f"rule: {model.name} has no looks. Those come with the add-on {LOOKS}.")
        return Wanted(CALIBRATED) if calibrate else None, design
    named = by_name("design", {} if design is None else design, model.design)
    side = bool(checks.number(f"design.{SUCCESS_HIGH}", named[SUCCESS_HIGH])) if SUCCESS_HIGH in named else None
    if STOP_LOW in named or STOP_HIGH in named:
        if rule is not None or calibrate:
            raise InputError(
                f"{'calibrate' if calibrate else 'rule'}: the design has its boundaries, so none are sought."
            )
        return Wanted(GIVEN, success_high=side), source.spelled_out(named)
    wanted = _schedule(model, named, Wanted(_rule_named(rule, bool(calibrate)), success_high=side))
    if wanted.rule == POSTERIOR:
        (own,) = read_one_prior(model, prior, "a posterior rule").values()
        wanted = replace(wanted, prior=own)
    rest = {name: value for name, value in named.items() if name not in (STAGES, BATCH, CAP)}
    return wanted, {LOOKS: {"each": [1]}, **rest}


def require_one_claim(
    wanted: Wanted, problem: Problem, asked: Sequence[Requirement], unused: Mapping[str, Any]
) -> None:
    """Refuse what a search for boundaries or for a threshold would have to ignore."""
    what = "a threshold" if wanted.rule == CALIBRATED else "boundaries"
    claims = [each for each in asked if each.claim or each.name == POWER]
    if len(problem.measures) > 1 or [each.name for each in claims] != [POWER]:
        raise InputError(f"require: a plan that chooses {what} needs the power of one claim, about one measure.")
    for name in (name for name, value in unused.items() if value):
        raise InputError(f"{name}: a plan that chooses {what} sums exactly for the least cost, and cannot use this.")
    if wanted.rule == CALIBRATED:
        return
    for each in (each for each in asked if each.name not in (POWER, TYPE_ONE_ERROR)):
        raise InputError(f"require.{each.name}: boundaries are chosen for the power and the type I error alone.")
    priced = {name for name, price in problem.costs.prices.items() if price}
    if priced - {FIXED} != {COUNTED}:
        raise InputError(f"cost: boundaries are chosen for a price on {COUNTED}, with or without a {FIXED} cost.")


def _as_limits(is_shown: Number, settings: Mapping[str, Any]) -> dict[str, Number]:
    """Stand-in limits that are on the claim's side of its threshold if the study succeeds, and else on the other."""
    limit = settings["bound"] + jnp.where(is_shown, 1, -1) * settings["side"] * (1 + jnp.abs(settings["bound"]))
    return {"lower": limit, "upper": limit}


def _by_the_rule(row: Columns, settings: Mapping[str, Any]) -> dict[str, Number]:
    return _as_limits(looks.succeeded(Values(row)), settings)


def _by_the_posterior(
    function: Callable[..., Any], fixed: tuple[Any, ...], row: Any, settings: Mapping[str, Any]
) -> dict[str, Number]:
    above = function(*fixed, row, settings)[PROBABILITY_ABOVE]
    probability = jnp.where(settings["side"] > 0, above, 1 - above)
    return {PROBABILITY: probability, **_as_limits(probability > settings[THRESHOLD], settings)}


def is_a_verdict(procedure: Procedure) -> bool:
    """Whether it only says if a study succeeds."""
    return procedure.function in (_by_the_rule, _by_the_posterior)


def applies_to(wanted: Wanted | None, claims: Sequence[Check]) -> Wanted | None:
    """What is wanted of one set of methods. A frequentist one has no threshold, and only power has a verdict."""
    powers = [check for check in claims if check.requirement.name == POWER]
    if wanted is None or len(powers) != 1:
        return None
    return None if wanted.rule == CALIBRATED and not has_probabilities(powers[0].procedure) else wanted


def judged_by_its_verdict(wanted: Wanted, problem: Problem, check: Check) -> Check:
    """A check on power, as the probability that the rule ends in success."""
    claim = check.requirement.claim
    if check.requirement.name != POWER or claim is None:
        return check
    if not claim.is_one_sided:
        raise InputError("require.power: a rule decides one side of one threshold, so give either above or below.")
    own = check.procedure
    side = 1.0 if claim.below is None else -1.0
    settings = {"alpha": own.settings["alpha"], "bound": claim.bound, "side": side}
    if wanted.rule != CALIBRATED:
        if wanted.rule == GIVEN and not looks.Table.of(problem.space.fixed).decides:
            raise InputError("design: the last look has no boundary, so it cannot tell success from futility.")
        verdict = Procedure(BY_THE_RULE, own.measure, _by_the_rule, (), settings, ("lower", "upper"), 1)
        return replace(check, procedure=verdict)
    assert own.bayes
    value = claim.bound - (side < 0) * _JUST_UNDER * abs(claim.bound)
    above = own.bayes.procedure(PROBABILITY_ABOVE, own.label, value=value)
    settings = {**above.settings, **settings, THRESHOLD: 1 - own.settings["alpha"] / 2}
    fixed = (above.function, above.fixed)
    verdict = replace(above, function=_by_the_posterior, fixed=fixed, settings=settings, outputs=("lower", "upper"))
    return replace(check, procedure=verdict)
