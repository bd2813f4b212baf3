"""From the user's requirements and methods to the checks of each plan."""

import itertools
from collections.abc import Iterator, Mapping, Sequence

from planner.base.errors import InputError
from planner.bayes.methods import MASS, Bayes, has_posterior
from planner.bayes.priors import Prior
from planner.contract import Measure, Method, Model
from planner.engines.claims import POWER
from planner.engines.metrics import METRICS, POSTERIOR_MASS, applies
from planner.inputs import selection
from planner.likelihood.procedures import Procedure, frequentist
from planner.planning.problem.checks import Check
from planner.planning.problem.events import COST
from planner.planning.problem.joint import jointly
from planner.planning.problem.problem import Problem
from planner.planning.problem.requirements import Requirement, makes_a_claim

_ROLES = {"estimate": "an estimator", "lower": "an interval", "p_value": "a test"}


def method_sets(
    model: Model,
    chosen: Mapping[Measure, Sequence[str | Method]],
    requirements: Sequence[Requirement],
    alpha: float,
    priors: Mapping[str, Mapping[str, Prior]],
) -> list[list[Procedure]]:
    """The sets of methods to plan for.

    A method's role is to give an estimate, an interval or a test. Several methods in a role that a requirement reads
    are alternatives, with a set for each.
    """
    named = selection.make_procedures(model, chosen, alpha, priors)
    recommended = {each: selection.recommended(each, for_claims=makes_a_claim(requirements)) for each in chosen}
    usual = selection.make_procedures(model, recommended, alpha, priors)
    roles = {requirement.reads[0] for requirement in requirements if len(requirement.reads) == 1}
    if any(requirement.name == POSTERIOR_MASS.name for requirement in requirements):
        if not all(has_posterior(model, measure) and not measure.reciprocal for measure in chosen):
            raise InputError(
                f"require.{POSTERIOR_MASS.name}: this measure of {model.name} has no posterior interval of a set width."
            )
        has_credible_interval = any(procedure.bayes and "lower" in procedure.outputs for procedure in named)
        if not has_credible_interval and "lower" not in roles:
            # Nothing else reads an interval, so the one that holds the most mass for its width takes that role.
            named = [procedure for procedure in named if "lower" not in procedure.outputs]
            named += selection.make_procedures(model, {m: ["bayes-hpd"] for m in chosen}, alpha, priors)
        roles.add("lower")

    tests = [procedure.label for procedure in named if procedure.outputs == ("statistic", "p_value")]
    if tests and "p_value" not in roles and any(requirement.name == POWER for requirement in requirements):
        raise InputError(
            f"methods: power is that of an interval, and {tests[0]} is a test without one. For how often it rejects, "
            'require {"rejection": {"min": 0.8}}.'
        )
    unread = [procedure for procedure in named if not roles & set(procedure.outputs)]
    found = []
    for labels in itertools.product(*(_labels_in_role(named, role) for role in sorted(roles))):
        read = [
            _method_in_role(role, label, measure, named, usual)
            for role, label in zip(sorted(roles), labels, strict=True)
            for measure in chosen
        ]
        found.append(list(dict.fromkeys([*unread, *read])))
    return found


def _labels_in_role(named: Sequence[Procedure], role: str) -> Sequence[str | None]:
    """The labels of the named methods in a role. If there are none, None stands for the recommended method."""
    labels = list(dict.fromkeys(procedure.label for procedure in named if role in procedure.outputs))
    if not labels:
        return [None]
    return labels


def _method_in_role(
    role: str, label: str | None, measure: Measure, named: Sequence[Procedure], usual: Sequence[Procedure]
) -> Procedure:
    """A measure's method with this label, or its recommended one if it has none such."""
    able = [each for each in (*named, *usual) if each.measure is measure and role in each.outputs]
    able = [each for each in able if each.label == label] or [each for each in able if each in usual]
    if not able:
        raise InputError(f"methods: the requirements need {_ROLES[role]} for {measure.name}. Name one.")
    return able[0]


def drop_vacuous_constraints(checks: Sequence[Check], objective: Sequence[Check]) -> list[Check]:
    """The checks, but for those that allow any share of undefined results in a method that nothing else reads.

    Such a bound asks nothing of that method, so it must not bring the method's other guards with it.
    """
    asking = [check for check in checks if check.requirement != Requirement("undefined", "max", 1.0)]
    read = {check.procedure for check in (*asking, *objective)}
    return [check for check in checks if check.procedure in read] or list(checks)


def recommended_intervals(model: Model, measures: Sequence[Measure], alpha: float) -> list[Procedure]:
    """The recommended interval of each measure that has one."""
    return [
        frequentist(model, measure, method, alpha)
        for measure in measures
        for method in measure.methods
        if method.name == measure.interval
    ]


def checks_for(
    requirement: Requirement, procedures: Sequence[Procedure], problem: Problem, default_priors: Mapping[str, Prior]
) -> Iterator[Check]:
    """A requirement, on each method of a set that it applies to."""
    costs = problem.costs
    procedures = [each for each in procedures if requirement.measure in (None, each.measure.name)]
    if requirement.parts:
        parts = [each for part in requirement.parts for each in checks_for(part, procedures, problem, default_priors)]
        yield Check(requirement, jointly(problem.model, problem.cells.probe().nodes.columns, parts))
    elif requirement.name == COST:
        yield Check(requirement, costs.procedure(procedures[0].measure))
    elif requirement.name == POSTERIOR_MASS.name:
        for each in (procedure for procedure in procedures if "lower" in procedure.outputs):
            bayes = each.bayes or Bayes(costs.model, each.measure, default_priors, each.settings["alpha"])
            label = each.label if each.bayes else "posterior"
            yield Check(requirement, bayes.procedure(MASS, label, width=requirement.width or 0))
    else:
        for procedure in (procedure for procedure in procedures if set(requirement.reads) & set(procedure.outputs)):
            if requirement.name in METRICS and not applies(METRICS[requirement.name], procedure):
                raise InputError(
                    f"{requirement.name}: {procedure.measure.name} can be negative, so it has no log scale."
                )
            yield Check(requirement, procedure)
