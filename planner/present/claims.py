"""Remarks and warnings on power, the type I error and non-response."""

from collections.abc import Mapping, Sequence

from planner.base.formats import amount, show
from planner.planning.diagnostics.error_rates import FalseClaim
from planner.planning.diagnostics.response import Assurance
from planner.planning.posing.guards import most_type_one_error
from planner.planning.posing.power import has_own_prior
from planner.planning.posing.unknown import Unknown
from planner.planning.problem.checks import Check
from planner.planning.problem.costs import subjects
from planner.planning.problem.problem import Problem
from planner.planning.problem.tolerances import ROUNDING
from planner.planning.search.decisions.boundaries import Decision

# A simulated error is given the benefit of this many standard errors.
_STANDARD_ERRORS = 2
# A loss of power is warned of from this size, which is several standard errors of a simulated plan.
_MATERIAL_LOSS = 0.02
# The significant digits that are tried, fewest first, to tell a value from its target.
_DIGITS = range(3, 9)


def inflated(errors: Sequence[FalseClaim], worst: FalseClaim | None, alpha: float) -> list[str]:
    """A warning if the type I error is over what the guard on power allows: as assumed, or else at its worst."""
    most = most_type_one_error(alpha)
    nominal = show(alpha / 2, 8)

    def is_over(found: FalseClaim) -> bool:
        return found.value - _STANDARD_ERRORS * found.error > most

    if errors and is_over(errors[0]):
        check = errors[0].check
        assert check.move
        advice = f"Requiring power, with no bound of your own on type_one_error, keeps it within {show(most, 8)}."
        if has_own_prior(check):
            advice = "With a prior of your own it is not bounded, unless you require a max for type_one_error."
        return [
            f"If the {check.procedure.measure.name} were {show(check.move.value, 8)}, this design would still meet the "
            f"threshold with probability {show(errors[0].value, 3)}. That is its type I error, for a nominal "
            f"{nominal}. {advice}"
        ]
    if worst and worst.at and is_over(worst):
        return [
            f"The type I error reaches {show(worst.value, 3)}, for a nominal {nominal}, at {show(worst.at, 3)}. If "
            "that is plausible, add it to the truth or choose another interval."
        ]
    return []


def over_the_nominal(decision: Decision | None, errors: Sequence[FalseClaim], alpha: float) -> list[str]:
    """A warning if the user's own boundaries pass the guard on the type I error, but not its nominal level."""
    if not (decision and errors and errors[0].check.guard and errors[0].value > alpha / 2 + ROUNDING):
        return []
    return [
        f"These boundaries have a type I error of {show(errors[0].value, 3)}, which is over the nominal "
        f"{show(alpha / 2, 8)}. Leave them out to have some found that hold it."
    ]


def too_liberal(found: tuple[Check, float] | None) -> list[str]:
    """A warning if a claim rests on the recommended interval's being too narrow for so small a study."""
    if found is None:
        return []
    check, value = found
    if value > (check.quantity.target or 0) - _MATERIAL_LOSS:
        return []
    label = check.procedure.label
    return [
        f"In a study this small the recommended interval is too narrow. With {label}, which allows for that, the claim "
        f"would be shown in only about {show(100 * value, 2)}% of studies. To plan for it, name {label} in methods."
    ]


def not_both(problem: Problem, both: float | None) -> list[str]:
    """A warning if two limits that each hold often enough do not do so together."""
    asked = [check.quantity.target for check in problem.claims if check.quantity.target]
    if both is None or both >= min(asked):
        return []
    return [
        f"Each limit meets its own requirement, but both hold in the same study with probability {show(both, 3)}. "
        "To show equivalence, require power with both above and below."
    ]


def _reached_if_usual(problem: Problem, assurance: Assurance) -> str:
    """What the usual allowance reaches, with enough digits that a near miss does not read as the target."""
    requirement = problem.requirements[0].requirement
    reached = assurance.reached_if_usual
    target = problem.requirements[0].quantity.target
    digits = next((each for each in _DIGITS if show(reached, each) != show(target, each)), _DIGITS[0])
    return f"{requirement.subject} is {show(reached, digits)}"


def unsettled(is_unclear: bool) -> list[str]:
    """A warning if even the finest average over the truth leaves it open whether the design passes."""
    if not is_unclear:
        return []
    return ["The design passes by less than the error of the average over the truth, so it may just miss."]


def _populations(problem: Problem) -> dict[str, float]:
    """For each number of subjects that is drawn from a finite population, the size of that."""
    counted = [each for each in problem.model.design if each.name in subjects(problem.model)]
    populations = {each.name: problem.space.population_of(each) for each in counted}
    return {name: float(size.max()) for name, size in populations.items() if size is not None}


def too_few_to_approach(problem: Problem, recruit: Mapping[str, int] | None) -> list[str]:
    """A warning if a size that the user fixed cannot be had from its population, once some decline."""
    return [
        f"The population is too small for this much non-response: {amount(recruit[name])} would have to be "
        f"approached, and there are only {amount(population)}."
        for name, population in _populations(problem).items()
        if recruit and recruit[name] > population
    ]


def unassured(problem: Problem, assurance: Assurance | None) -> list[str]:
    """A warning if no number approached makes up for the randomness of non-response."""
    if assurance is None or assurance.approach:
        return []
    why = " The population is too small for this much non-response." if _populations(problem) else ""
    return [
        f"No number to approach was found that meets the requirements once the number who take part is random.{why} "
        f"With the usual allowance, {_reached_if_usual(problem, assurance)}."
    ]


def recruiting(problem: Problem, recruit: Mapping[str, int], assurance: Assurance | None) -> str:
    """How many to approach."""
    if not (assurance and assurance.approach) or assurance.usual_will_do:
        return f"To allow for non-response, recruit {show(recruit)}."
    return (
        f"To allow for non-response, recruit {show(assurance.approach)}. The usual allowance, {show(recruit)}, takes "
        "the number who respond as certain. With that number random, "
        f"its {_reached_if_usual(problem, assurance)}."
    )


def undetectable(problem: Problem, unknown: Unknown) -> str:
    """Why `solve` has no answer."""
    name = unknown.variable.name
    return (
        f"No value of {name} {unknown.side} the null was found that gives this design the power. It comes nearest at "
        f"{name} = {show(float(problem.truth.axes[name][0]))}."
    )
