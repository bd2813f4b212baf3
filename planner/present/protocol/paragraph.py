"""The paragraph as a whole: the design and its aims, what it assumes, its errors, who is approached, and its cost."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from planner.engines.claims import POWER
from planner.engines.sources import source_of
from planner.inputs.level import alpha_of
from planner.likelihood.variables import truth_variables
from planner.planning.diagnostics.error_rates import FalseClaim
from planner.planning.problem.costs import subjects
from planner.planning.problem.requirements import TYPE_ONE_ERROR
from planner.present.captions import leading_caption
from planner.present.protocol import decisions
from planner.present.protocol.aims import HAPPENINGS, Aims
from planner.present.protocol.assumptions import assumptions
from planner.present.protocol.vocabulary import (
    MOST_ENTRIES_LISTED,
    Vocabulary,
    capitalised,
    chance,
    listed,
    number,
    percent,
    title_of,
)
from planner.results.explanation import Explanation
from planner.results.plan import Plan


def vocabulary_of(plan: Plan) -> Vocabulary:
    """The words for a plan."""
    return Vocabulary(plan.problem.model, plan.diagnosis.labels)


def head_count(plan: Plan, words: Vocabulary) -> tuple[str, list[str]]:
    """The number of subjects in all: to follow the design if it is fixed, or in a sentence if it is random."""
    model = words.model
    design = plan.design or {}
    names = subjects(model)
    if not names or (len(names) == 1 and not isinstance(design.get(names[0], {}), Mapping)):
        return "", []
    if len(names) > 1 and not model.words.adds_up:
        return "", []
    mean, most, is_random = plan.diagnosis.head_count
    if not is_random:
        return f" ({number(mean, 12)} in all)", []
    noun = words.noun(names[0]) if len(names) == 1 else words.fill("{subject} in all")
    sentence = f"The number of {noun} is random, and will be about {number(round(mean), 12)} on average"
    ceiling = next((each.at_most for each in model.data if [each.name] == names), None)
    if most and most == design.get(ceiling or ""):
        return "", [f"{sentence}, and never more than {number(most, 12)}."]
    return "", [
        f"{sentence}; with a probability of 95% it will be at most {number(most, 12)}." if most else f"{sentence}."
    ]


def _detectable(plan: Plan, words: Vocabulary) -> list[str]:
    unknown = plan.diagnosis.unknown
    if unknown is None or plan.solved is None:
        return []
    value = words.value(unknown.variable, plan.solved[unknown.variable.name])
    phrase = words.phrase(unknown.variable).rstrip(",")
    return [f"For {phrase}, {value} is the value nearest to the null hypothesis that gives this power."]


def _critical_values(plan: Plan, words: Vocabulary) -> list[str]:
    found = plan.critical_values
    design = plan.design or {}
    if found is None:
        return []
    least, most = (None if found[end] is None else number(found[end], 12) for end in ("min", "max"))
    counts = f"from {least} to {most}"
    if least is None:
        counts = "0" if most == "0" else f"{most} or fewer"
    if most is None:
        counts = f"{least} or more"
    total = next((each.at_most for each in words.model.data if each.name == found["count"]), None)
    if total in design:
        counts += f" of {number(design[total], 12)}"
    is_power = plan.problem.claims[0].requirement.name == POWER
    outcome = "The null hypothesis will be rejected" if is_power else "That will be so"
    return [f"{outcome} if the number of {words.noun(found['count'])} is {counts}."]


def _where(worst: FalseClaim, words: Vocabulary) -> str:
    at = worst.at or {}
    variables = [variable for variable in truth_variables(words.model) if variable.name in at]
    return listed(f"{words.phrase(each)} is {words.value(each, at[each.name], 3)}" for each in variables)


def _errors(plan: Plan, words: Vocabulary) -> list[str]:
    """How often the claim is made falsely, and how often two limits hold together."""
    diagnosis = plan.diagnosis
    sentences = []
    if diagnosis.both_limits is not None:
        sentences.append(
            f"Both limits will hold in the same study with a probability of {chance(diagnosis.both_limits)}."
        )
    if not diagnosis.errors:
        return sentences
    nominal = percent(alpha_of(plan.record["inputs"]["level"]) / 2, 12)
    first = diagnosis.errors[0]
    worst = diagnosis.worst_error
    about = "about " if plan.diagnosis.is_simulated else ""
    sentence = f"The true one-sided type I error is {about}{chance(first.value)}, for a nominal {nominal}"
    if worst and worst.at and chance(worst.value) != chance(first.value):
        sentence += (
            f"; the largest that was found under other assumptions is {about}{chance(worst.value)}, when "
            f"{_where(worst, words)}"
        )
    elif worst:
        sentence += ", and no larger one was found under other assumptions"
    return [*sentences, f"{sentence}."]


def _in_small_samples(plan: Plan) -> list[str]:
    """How often the claim would be made by an interval that keeps its level in a small study."""
    if plan.diagnosis.by_small_sample_interval is None:
        return []
    check, value = plan.diagnosis.by_small_sample_interval
    kind, what = ("test", "power") if check.requirement.name == POWER else ("interval", "probability")
    about = "about " if plan.diagnosis.is_simulated else ""
    return [
        f"With the {title_of(check.procedure)} {kind}, which is safer in a small study, the {what} would be "
        f"{about}{chance(value)}."
    ]


def _fault(plan: Plan, words: Vocabulary, failed: Mapping[str, Any]) -> str:
    """What a design that a guard stopped would have done."""
    guards = plan.problem.guards
    guard = next(
        c for c in guards if (str(c.requirement), c.procedure.label) == (failed["requirement"], failed["method"])
    )
    if guard.requirement.name == TYPE_ONE_ERROR:
        return f"its true type I error would be {chance(failed['value'])}"
    happening = HAPPENINGS[guard.requirement.name].replace(" will ", " would ").replace("the study", "it")
    happening = happening.format(interval="its interval", measure=words.measure(guard.procedure.measure))
    only = "only " if guard.requirement.name == "coverage" else ""
    return f"{happening} with a probability of {only}{chance(failed['value'])}"


def _guards(plan: Plan, words: Vocabulary) -> list[str]:
    """The coverage of the interval, and any design that a guard turned down."""
    rows = zip(plan.problem.checks, plan.requirements, strict=True)
    coverages = [row["value"] for check, row in rows if check.guard and check.requirement.name == "coverage"]
    sentences = []
    if coverages:
        whose = "The interval's true coverage is" if len(coverages) == 1 else "The intervals' true coverage is at least"
        sentences.append(f"{whose} {'about ' if plan.diagnosis.is_simulated else ''}{chance(min(coverages))}.")
    found = Explanation(plan.diagnosis).without_guards
    if found and found["design"] is not None:
        worst_first = sorted(found["guards"], key=lambda failed: failed["value"])
        faults = {failed["requirement"]: _fault(plan, words, failed) for failed in worst_first}
        better = "be enough on paper"
        if plan.problem.objective:
            caption = leading_caption(plan.problem)
            better = f"do better, with a {caption.name} of {caption.text(found['reached'])}"
        sentences.append(f"A study with {words.design(found['design'])} would {better}, but {listed(faults.values())}.")
    return sentences


def _to_enrol(numbers: Mapping[str, int], words: Vocabulary) -> str:
    sizes = set(numbers.values())
    if len(numbers) == 2 and len(sizes) == 1 and words.has_groups and tuple(numbers) in words.model.groups:
        return f"{number(sizes.pop(), 12)} in each group"
    return listed(f"{number(size, 12)} {words.noun(name)}" for name, size in numbers.items())


def non_response(plan: Plan, words: Vocabulary) -> list[str]:
    if not plan.recruit:
        return []
    problem = plan.problem
    assurance = plan.diagnosis.assurance
    allowing = f"Allowing for {percent(1 - problem.costs.response)} loss"
    if not (assurance and assurance.approach):
        in_each = [
            f"{listed(number(x, 12) for x in np.ravel(size))} {words.noun(name)}"
            for name, size in plan.diagnosis.recruit_in_each.items()
            if np.size(size) <= MOST_ENTRIES_LISTED
        ]
        more = f", which is {listed(in_each)}" if in_each else ""
        return [f"{allowing}, about {_to_enrol(plan.recruit, words)} will be needed on average{more}."]
    numbers = assurance.approach
    reached = assurance.reached
    if assurance.usual_will_do:
        numbers = plan.recruit
        reached = assurance.reached_if_usual
    sentence = f"{allowing}, we will enrol {_to_enrol(numbers, words)}."
    first = problem.requirements[0].requirement
    if first.probability is None:
        return [sentence]
    what = "the power" if first.name == POWER else "the probability of meeting the requirement"
    return [sentence, f"As the number lost is itself random, {what} is then {chance(reached)}."]


def _economy(plan: Plan, words: Vocabulary) -> list[str]:
    """What the design costs and in what sense it is best, if the user spoke of money."""
    problem = plan.problem
    sentences = []
    has_budget = math.isfinite(problem.budget)
    has_prices = plan.problem.costs.are_given
    assert plan.cost is not None
    # The prices of two stages are part of their design.
    if has_prices or source_of(problem.model).funding:
        is_random = plan.diagnosis.cost_is_random
        sentence = f"The {'expected cost' if is_random else 'cost'} is {words.money(plan.cost)}"
        if has_budget:
            sentence += f", within a budget of {words.money(problem.budget)}"
        if plan.recruit:
            sentence += ", with the loss as expected"
        sentences.append(f"{sentence}.")
    elif has_budget or problem.caps:
        counted = listed(words.noun(name) for name, price in problem.costs.prices.items() if price)
        limit = f"The budget of {number(problem.budget, 12)}" if has_budget else "The effort"
        sentences.append(f"{limit} counts the {counted}, as no prices were given.")
    if not problem.space.axes or not (problem.objective or has_prices):
        return sentences
    which = "of those considered" if plan.status == "optimal" else "that the search found"
    if not problem.objective:
        return [*sentences, f"This is the cheapest adequate design {which}."]
    if problem.least_by_truth is None:
        return [*sentences, f"This is the best design {which}."]
    regret = number(plan.requirements[0]["value"], 3)
    caption = problem.objective[0].requirement.name.replace("_", " ").replace("mse", "mean squared error")
    return [
        *sentences,
        f"Under each of the assumed values, its {caption} is at most {regret} times that of the best design for "
        f"those values, and no other design {which} has a smaller such ratio.",
    ]


def _references(plan: Plan) -> list[str]:
    problem = plan.problem
    methods = [check.procedure.method for check in problem.checks if not check.guard and check.procedure.method]
    found = list(dict.fromkeys(reference for method in methods for reference in method.references))
    found += decisions.references(plan)
    if not found and problem.model.source:
        found = [problem.model.source]
    heading = "References" if len(found) > 1 else "Reference"
    return [f"{heading}: {' '.join(each.rstrip('.') + '.' for each in found)}"] if found else []


def paragraphs(plan: Plan) -> list[str]:
    """The paragraph for a feasible plan, and then one of references if its methods have any."""
    diagnosis = plan.diagnosis
    words = vocabulary_of(plan)
    assert plan.design is not None
    aims = Aims(plan, words)
    first, *others = aims.clauses()
    in_all, random_number = head_count(plan, words)
    sentences = [
        f"With {words.design(plan.design)}{in_all}, {first}.",
        *(f"{capitalised(clause)}." for clause in others),
        *decisions.of_the_rule(plan, words),
        *assumptions(plan, words, aims.stated),
        *_detectable(plan, words),
        *random_number,
        *_critical_values(plan, words),
        *_errors(plan, words),
        *_in_small_samples(plan),
        *_guards(plan, words),
        *decisions.for_the_rule(plan, words),
        *(words.fill(finding.text) for finding in diagnosis.findings),
        *non_response(plan, words),
        *_economy(plan, words),
        f"The calculations were made with study-planner {plan.record['versions']['study-planner']}.",
    ]
    return [" ".join(sentences), *_references(plan)]
