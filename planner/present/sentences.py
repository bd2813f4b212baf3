"""What a plan says of itself, in sentences."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from planner.base.formats import amount, design_text, show
from planner.base.values import Array
from planner.contract import Measure
from planner.engines.claims import POWER
from planner.engines.sources import source_of
from planner.planning.diagnostics.cautions import Oddities
from planner.planning.diagnostics.remedies import Remedy
from planner.planning.diagnostics.stable import Stable
from planner.planning.problem.checks import Check
from planner.planning.problem.problem import Problem
from planner.planning.search.wrong_side import WrongSide
from planner.results.diagnosis import Diagnosis

# Coverage this far under its level is worth a warning, though the guard allows more.
_POOR_COVERAGE = 0.02
# With a standard error of this share of the value, a 95% interval runs from about 0 to twice that value.
_USELESS_ERROR = 0.5
# A simulated coverage is given the benefit of this many standard errors.
_STANDARD_ERRORS = 2
# Differences under these come from rounding alone: in units of the last digit shown, and in a true value.
_ROUNDING_OF_AMOUNT = 1e-9
_ROUNDING_OF_TRUTH = 1e-12


class Wording(NamedTuple):
    """How a sentence names a design, a requirement, a variable and some values: by default, as the command does."""

    design: Callable[[Mapping[str, Any]], str] = design_text
    requirement: Callable[[Check], str] = lambda check: str(check.requirement)
    value: Callable[[Check, float], str] = lambda _, value: show(value, 3)
    variable: Callable[[str], str] = str
    chance: Callable[[float], str] = lambda value: show(value, 3)
    width: Callable[[float], str] = show


def _enough(value: float) -> str:
    """An amount of money, rounded up so that it still suffices when it is typed in."""
    # `amount` shows two decimals from 1 on, and four significant digits below that.
    if value >= 1:
        unit = 0.01
    else:
        first_digit = math.floor(math.log10(max(value, 1e-300)))
        unit = 10.0 ** (first_digit - 3)
    return amount(math.ceil(value / unit - _ROUNDING_OF_AMOUNT) * unit)


def reached(rows: Sequence[Mapping[str, Any]]) -> str:
    """Requirements, each with the value that its method reaches."""
    return "; ".join(f"{row['requirement']} ({row['method']} reaches {show(row['value'])})" for row in rows)


def stable(problem: Problem, found: Stable | None) -> str:
    """From which size the requirements hold steadily."""
    if found is None:
        return "No size was found from which all larger ones pass: the saw-tooth goes on."
    name = problem.space.axes[0].variable.name
    every = "Every size" if found.complete else "Every size tried"
    sizes = f"{every} from {name} = {amount(found.first)} to {amount(found.last)}"
    if found.too_dear is None:
        return f"{sizes} passes."
    return f"{sizes} is precise enough, but from {amount(found.too_dear)} on they cost too much."


def guarded(found: Mapping[str, Any], say: Wording) -> str:
    """What the answer would be without the guards that decided it."""
    design = "next to no study at all"
    if found["design"] is not None:
        design = f"{say.design(found['design'])}, at a cost of {amount(found['cost'])}"
    return (
        f"A guard decided this answer. Without the guards it would be {design}, which misses "
        f"{reached(found['guards'])}. A bound of your own in require replaces a guard."
    )


def textbook(found: Mapping[str, Any], say: Wording) -> str:
    """What a calculator would have said."""
    return (
        f"The textbook plug-in formula gives {say.design(found['design'])}. That study's interval is within a "
        f"width of {say.width(found['width'])} with probability {say.chance(found['assurance'])}."
    )


def oddities(problem: Problem, design: Mapping[str, Any], found: Oddities) -> list[str]:
    """A warning for each thing that is odd about a design."""
    meanings = {variable.name: variable.meaning for variable in problem.model.design}

    def named(name: str) -> str:
        return f"{name} = {amount(design[name])} ({meanings[name]})"

    warnings = [
        f"{named(name)} is only a handful, so the plan leans on your guesses being right. Consider a min for {name}."
        for name in found.handfuls
    ]
    warnings += [
        f"{named(name)} is very few clusters, which show little of how clusters differ. Consider a min for {name}."
        for name in found.few_clusters
    ]
    if_least = problem.model.words.if_least
    warnings += [if_least[name] for name in found.at_least if name in if_least]
    warnings += [
        f"{named(name)} is next to nothing, so the plan leans on your guesses being right. Consider a min for {name}."
        for name in found.slivers
    ]
    if found.is_nothing:
        warnings.append("This is next to no study at all, as no requirement needs more. Add one on precision.")
    if found.lone_subjects:
        warnings.append(
            f"The clusters have one subject each ({', '.join(found.lone_subjects)}) because a cluster costs nothing "
            "beyond its subjects. Give clusters a price, or fix their size."
        )
    return warnings


def poor_coverage(metrics: pd.DataFrame, level: float) -> list[str]:
    """A warning for each interval whose coverage at the design is clearly short of its level."""
    rows = metrics[metrics["metric"] == "coverage"].sort_values("value").drop_duplicates(["measure", "method"])
    poor = rows[rows["value"] + _STANDARD_ERRORS * rows["error"] < level - _POOR_COVERAGE]
    return [
        f"At this design the {show(100 * level)}% {row['method']} interval for the {row['measure']} covers the truth "
        f"in as few as {show(100 * row['value'], 3)}% of studies. Consider a min for coverage, or another interval."
        for row in poor.to_dict("records")
    ]


def too_imprecise(
    metrics: pd.DataFrame, true_values: Mapping[Measure, float], level: float, *, are_several: bool
) -> list[str]:
    """A warning for each measure that the design cannot tell from 0 or from twice its value, under any truth.

    A difference may well be 0, so it is held against its greatest possible value instead.
    """
    warnings = []
    z = ndtri((1 + level) / 2)
    for measure, value in true_values.items():
        own = metrics[metrics["measure"] == measure.name]
        mse, width = (own["value"][own["metric"] == name].min() for name in ("mse", "width"))
        # Without an estimator, the interval's mean width gives the standard error.
        error = width / (2 * z) if math.isnan(mse) else math.sqrt(mse)
        scale = measure.range.high if measure.range.low < 0 else value
        if scale > 0 and error > _USELESS_ERROR * scale:
            at_least, at_most = ("at least ", "at most ") if are_several else ("", "")
            warnings.append(
                f"This design is too imprecise to be of much use: the standard error of the {measure.name} is "
                f"{at_least}{show(error, 2)}, where its true value is {at_most}{show(value, 2)}."
            )
    return warnings


def _wrong_side(problem: Problem, found: WrongSide) -> str:
    """Why no size helps an interval to clear a threshold that the truth itself does not clear."""
    requirement = found.check.requirement
    measure = found.check.procedure.measure.name
    claim = requirement.claim
    is_power = requirement.name == POWER
    assert claim
    bound = " and ".join(show(each, 8) for each in claim.thresholds)
    claimed = f"other than {bound}" if claim.follows_truth else str(claim)
    clearing = "interval" if is_power else f"{requirement.name} limit"
    if problem.truth.nodes:
        return (
            f"The {measure} is {claimed} with a probability of only about {show(found.share, 2)} under the "
            f"truth's distribution, and a large study's {clearing} clears {bound} no more often than "
            f"that. Ask for a {'power' if is_power else 'probability'} under it, or move the threshold."
        )
    under = "Under one of the truths, the" if problem.seen_by(found.check).cells.truths > 1 else "The"
    text = (
        f"{under} true {measure} is {show(found.value)}, which is not {claimed}, so a larger study does not help "
        f"its {clearing} to clear {bound}."
    )
    if claim.is_between:
        return f"{text} Widen the margins, or check the truth."
    if show(found.value, 8) == bound or abs(found.value - claim.bound) < _ROUNDING_OF_TRUTH:
        if problem.seen_by(found.check).truth.ranges:
            return f"{text} Narrow the range of guesses so that it leaves that truth out, or move the threshold."
        return f"{text} Assume an effect, or move the threshold."
    other_side, other = ("below", f"upper<={bound}") if claim.below is None else ("above", f"lower>={bound}")
    if is_power:
        other = f"power {other_side} it"
    return f"{text} To show that it is {other_side} {bound}, require {other}. Otherwise check the truth."


def _money(problem: Problem, remedy: Remedy, say: Wording) -> str:
    """Which limits on the cost are too low, and what would be enough."""
    short = []
    enough = []
    if remedy.cost > problem.budget or not remedy.caps:
        short.append("the budget")
        enough.append(f"a budget of {_enough(remedy.cost)}")
    for cap, needed in remedy.caps:
        short.append(f"the cap of {amount(cap.requirement.bound)} on the cost")
        enough.append("a higher cap" if needed is None else f"a cap of {_enough(needed)}")
    verb = "are" if len(short) > 1 else "is"
    return (
        f"{' and '.join(short).capitalize()} {verb} too low. {' with '.join(enough).capitalize()} would do: "
        f"{say.design(remedy.design)}, at an expected cost of {amount(remedy.cost)}."
    )


def _largest_tried(diagnosis: Diagnosis, say: Wording) -> str:
    """How the largest design that was tried still falls short, if it does."""
    if diagnosis.still_missed is None:
        return ""
    top, missed = diagnosis.still_missed
    if not missed:
        return ""
    how = "in a simulation it reaches" if diagnosis.is_simulated else "it reaches"
    values = "; ".join(f"{say.requirement(check)} ({how} {say.value(check, value)})" for check, value in missed)
    return f"Even {say.design(diagnosis.problem.space.describe(top))} misses {values}."


def _too_few_respond(problem: Problem, remedy: Remedy) -> str:
    """That non-response leaves too few of a finite population, and how little of it would do."""
    (axis, *_) = (each for each in problem.space.axes if each.variable.name in remedy.names)
    population = float(problem.space.fixed[axis.variable.at_most or ""])
    needed = remedy.design[axis.variable.name]
    # It is rounded down, so that it still suffices when it is typed in.
    tenths = math.floor(1000 * (1 - needed / population) + _ROUNDING_OF_AMOUNT)
    return (
        f"The population is too small for this much non-response. Even if all {amount(population)} are approached, "
        f"only {amount(axis.top)} take part on average, and it takes {amount(needed)}. A non-response of "
        f"{show(tenths / 10)}% or less would do."
    )


def _remedied(diagnosis: Diagnosis, remedy: Remedy, say: Wording) -> str:
    """What stands in the way, and the design that would do without it."""
    problem = diagnosis.problem
    would_do = f"{say.design(remedy.design)} would do, at an expected cost of {amount(remedy.cost)}."
    names = " and ".join(remedy.names if remedy.kind == "guards" else map(say.variable, remedy.names))
    if remedy.kind == "money":
        return _money(problem, remedy, say)
    if remedy.kind == "response":
        return _too_few_respond(problem, remedy)
    if remedy.kind == "guards":
        return f"The guard {names} stands in the way. With a bound of your own in its place, {would_do}"
    cause = f"The max of {names} is too low." if remedy.kind == "bounds" else f"The fixed value of {names} is too low."
    parts = [cause, _largest_tried(diagnosis, say), f"With more, {would_do}"]
    if problem.caps or remedy.cost > problem.budget:
        parts.append("That leaves the limits on cost aside.")
    return " ".join(filter(None, parts))


def _roughly(point: Array) -> Array:
    """A design to two digits, as more would claim what was never evaluated."""
    return np.array([float(f"{value:.2g}") for value in point])


def cause(diagnosis: Diagnosis, say: Wording) -> str:
    """Why a plan has no design, and what would do."""
    problem = diagnosis.problem
    answer = diagnosis.answer
    remedy = diagnosis.remedy
    if answer.wrong_side:
        return _wrong_side(problem, answer.wrong_side)
    if remedy:
        return _remedied(diagnosis, remedy, say)
    advice = "Try fewer replicates." if diagnosis.replicates else "Try quicker methods. Or use the engine 'simulate'."
    if answer.too_large is not None:
        design = say.design(problem.space.describe(_roughly(answer.too_large)))
        if np.any(answer.too_large > problem.space.highest):
            return f"The search gave up, as it takes roughly {design}, which is beyond the sizes that it tries."
        return f"The search gave up, as it takes roughly {design}, which is too large to evaluate. {advice}"
    # A study in two stages spends its whole budget, whatever its design.
    if problem.least_cost >= problem.budget and not source_of(problem.model).funding:
        least = amount(problem.least_cost)
        budget = amount(problem.budget)
        return f"The smallest design already costs {least}, and the budget is {budget}."
    asked = " and ".join(map(say.requirement, (*problem.requirements, *problem.caps))) or "the guards"
    parts = [f"No design was found that meets {asked}.", _largest_tried(diagnosis, say)]
    if answer.start and answer.start.cut_short and answer.start.design is None:
        parts.append("Larger designs were not tried, as growing the study had stopped bringing it near to that.")
    return " ".join(filter(None, parts))
