"""What a plan takes to be true, in sentences."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from planner.base import checks
from planner.base.formats import size_of_table
from planner.contract import Variable
from planner.engines.sources import source_of
from planner.inputs.truth import PILOT, Truth
from planner.likelihood.variables import truth_variables
from planner.planning.problem.problem import Problem
from planner.present.protocol.vocabulary import Vocabulary, listed, number
from planner.results.plan import Plan

# More values than this are given by their number and their ends.
_MOST_LISTED = 5
_MOST_COUNTS = 30
# A distribution is described by the values that hold this share of it.
_CENTRAL = 0.95


def _spread(words: Vocabulary, truth: Truth, variable: Variable) -> str:
    """The mean and the central range of a parameter that has a distribution."""
    values = truth.nodes[variable.name]
    mean = words.value(variable, np.average(values, axis=0, weights=truth.weight), 3)
    if values.ndim > 1:
        return f"mean {mean}"
    order = np.argsort(values)
    weights = truth.weight[order]
    # Each node stands at the middle of its own weight.
    ends = np.interp([(1 - _CENTRAL) / 2, (1 + _CENTRAL) / 2], np.cumsum(weights) - weights / 2, values[order])
    low, high = (words.value(variable, end, 2) for end in ends)
    return f"mean {mean}, with {_CENTRAL:.0%} of it between about {low} and {high}"


def of_variable(words: Vocabulary, truth: Truth, variable: Variable) -> str:
    """What a truth says of one variable, as a clause."""
    phrase = words.phrase(variable)
    label = truth.labels.get(variable.name)
    if label is not None:
        source = "its posterior distribution from a pilot study" if label == PILOT else f"a {label} distribution"
        return f"{phrase} follows {source} ({_spread(words, truth, variable)})"
    values = truth.axes[variable.name]
    if len(values) == 1:
        return f"{phrase} is {words.value(variable, values[0])}"
    if values.ndim > 1 or len(values) <= _MOST_LISTED:
        joint = ", or " if values.ndim > 1 else " or "
        return f"{phrase} is {joint.join(words.value(variable, value) for value in values)}"
    ends = f"{words.value(variable, values.min())} and {words.value(variable, values.max())}"
    if variable.name in truth.ranges:
        return f"{phrase} is anywhere between {ends}"
    return f"{phrase} is between {ends} (checked at {len(values)} values)"


def given_values(words: Vocabulary, design: Mapping[str, Any]) -> Iterator[str]:
    """The values that a design takes as given, where its own words do not state them and they are not the default."""
    for variable in words.model.design:
        value = design.get(variable.name, variable.default)
        if variable.given and value != variable.default and f"{{{variable.name}}}" not in words.design_template:
            yield f"{words.phrase(variable)} is {words.value(variable, value)}"


def counts_in_words(words: Vocabulary, data: Mapping[str, Any]) -> list[str]:
    """Each variable of a study's data with its value.

    A long list is given by its length and its first entries, and a large table by its size.
    """

    def counts(value: Any) -> str:
        if checks.is_blank(value):
            return checks.BLANK
        if np.ndim(value) == 0:
            return number(value, 8)
        if np.ndim(value) > 1 and np.size(value) > _MOST_COUNTS:
            return size_of_table(value)
        shown = [f"({', '.join(map(counts, x))})" if np.ndim(x) else counts(x) for x in value[:_MOST_COUNTS]]
        return listed([*shown, f"{len(value) - len(shown):,} more"] if len(value) > len(shown) else shown)

    return [f"{words.noun(name)}: {counts(value)}" for name, value in data.items()]


def _design_effects(values: Sequence[float]) -> list[str]:
    if not values:
        return []
    effects = list(dict.fromkeys(number(value, 3) for value in values))
    if len(effects) > 1:
        return [f"The design effects in the two groups are {listed(effects)}."]
    return [f"The design effect is {effects[0]}."]


def priors_used(problem: Problem, words: Vocabulary) -> list[str]:
    """The priors of the first method that uses any, if there is one."""
    using = next((check.procedure for check in problem.checks if check.procedure.priors), None)
    if using is None:
        return []
    if using.bayes and using.bayes.shared:
        # The rest of the description is advice to the user.
        return [f"{using.bayes.shared.description.split('. ')[0].rstrip('.')}."]
    priors = [f"a {using.priors[each.name]} prior for {words.phrase(each)}" for each in problem.model.parameters]
    return [f"The analysis will use {listed(priors).rstrip(',')}."]


def taken_for_granted(problem: Problem, design: Mapping[str, Any], words: Vocabulary) -> list[str]:
    """What the sampling scheme and the measures assume, and that there is one look where no rule says otherwise."""
    model = problem.model
    sentences = [words.with_sizes(model.words.assumes, design)] if model.words.assumes else []
    sentences += dict.fromkeys(note for measure in problem.measures for note in measure.assumptions)
    # A model of the user's own may have looks among its counts, which only its author knows of.
    if model.words.assumes and not source_of(model).is_adaptive:
        sentences.append("The data will be analysed once, with no interim looks.")
    return sentences


def assumptions(plan: Plan, words: Vocabulary, stated: Collection[str]) -> list[str]:
    """The truth but for the variables that were already `stated`, where it comes from, and what follows from it."""
    problem = plan.problem
    truth = problem.truth
    variables = [each for each in truth_variables(problem.model) if each.name in (*truth.axes, *truth.labels)]
    clauses = [of_variable(words, truth, variable) for variable in variables if variable.name not in stated]
    design = plan.design or {}
    clauses += given_values(words, design)
    is_for_the_size = source_of(problem.model).has_looks and any(x.requirement.has_own_truths for x in problem.claims)
    opening = "For the size of the study, we assume" if is_for_the_size else "We assume"
    sentences = [f"{opening} {listed(f'that {clause}' for clause in clauses)}."] if clauses else []
    if truth.pilot:
        sentences.append(f"The pilot's data were as follows ({'; '.join(counts_in_words(words, truth.pilot))}).")
    if truth.labels:
        sentences.append("The figures are averages over that uncertainty.")
    if problem.cells.truths > 1:
        sentences.append("Each figure is for the least favourable of these values.")
    return (
        sentences
        + taken_for_granted(problem, design, words)
        + _design_effects(plan.diagnosis.design_effects)
        + priors_used(problem, words)
    )
