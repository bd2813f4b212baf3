"""How many to approach when the number who take part is random.

If N are approached and each takes part with probability r, the study has n ~ Binomial(N, r) subjects. A probability or
a mean that a plan requires is then its average over n, and that average is what must meet the bound.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from planner.base import progress
from planner.base.values import Array
from planner.planning.evaluation.accuracy import FINEST
from planner.planning.evaluation.evaluator import (
    REPLICATES_FOR_ONE_IN_BOUNDS,
    Evaluator,
)
from planner.planning.problem.checks import Check
from planner.planning.problem.costs import subjects
from planner.planning.problem.space import Axis, Space, every_combination
from planner.planning.problem.tolerances import ROUNDING, WHOLE_ROUNDING

# The number who take part is followed this many standard deviations each way.
_DEVIATIONS = 5.0
# The work of averaging one check. Where every size would take more, only every so many are taken.
_ALLOWANCE = 1.0
# They are never further apart than this many standard deviations, which still averages a smooth curve closely.
_WIDEST_STRIDE = 1.5
# The search starts this many standard deviations under the number that is enough on average.
_START_BELOW = 3.0
# It tries every number for so many steps, and then as many again up to this multiple of its start.
_STEPS = 400
_FARTHEST_MULTIPLE = 3
# A mean is undefined if the study is impossible with more than this probability.
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class Assurance:
    """What random non-response does to a design.

    Attributes:
        approach: the fewest to approach, if any number is enough.
        reached: what the user's first requirement reaches with those.
        usual_will_do: whether the usual allowance, each size over the share who take part, is enough too.
        reached_if_usual: what the requirement reaches with that allowance.
    """

    approach: dict[str, int] | None
    reached: float
    usual_will_do: bool
    reached_if_usual: float


class _Average:
    """One check's shortfall, averaged over the numbers who take part. It keeps what it has seen of each size."""

    def __init__(self, evaluator: Evaluator, check: Check, sizes: Array) -> None:
        problem = evaluator.problem
        self._problem = problem.only(check)
        self._evaluator = evaluator.of(self._problem)
        self._check = check
        self._seen: dict[tuple[float, ...], Array] = {}
        spread = np.sqrt(sizes * (1 - problem.costs.response))
        work = float(self._evaluator.work(sizes[None]).of_bounds(check, FINEST)[0]) * np.prod(
            2 * _DEVIATIONS * spread + 1
        )
        needed = np.ceil((work / _ALLOWANCE) ** (1 / len(sizes)))
        self._strides = np.clip(needed, 1, np.maximum(np.floor(_WIDEST_STRIDE * spread), 1))

    def _sizes(self, approached: Array, ahead: float = 0.0) -> list[Array]:
        """For each group, the likely numbers who take part. They go `ahead` standard deviations further up."""
        response = self._problem.costs.response
        mean = approached * response
        spread = np.sqrt(approached * response * (1 - response))
        first = np.ceil(np.maximum(mean - _DEVIATIONS * spread - 2, 0) / self._strides)
        last = np.floor(
            np.minimum(mean + (_DEVIATIONS + ahead) * spread + 2, approached + ahead * spread) / self._strides
        )
        return [stride * np.arange(a, b + 1) for a, b, stride in zip(first, last, self._strides, strict=True)]

    def _see(self, designs: Array) -> None:
        new = np.array([design for design in designs.tolist() if tuple(design) not in self._seen])
        shortfalls = np.full((len(new), self._problem.cells.truths), np.inf)
        allowed = np.all((new >= self._problem.space.lowest) & (new <= self._problem.space.highest), axis=1)
        if allowed.any():
            shortfalls[allowed] = self._evaluator.bounds(self._check, new[allowed], FINEST).estimate
        self._seen |= dict(zip(map(tuple, new.tolist()), shortfalls, strict=True))

    def shortfall(self, approached: Array) -> float:
        """By how much the average misses the target, under the worst truth."""
        from scipy.special import gammaln

        designs = every_combination(self._sizes(approached))
        response = self._problem.costs.response
        if any(tuple(design) not in self._seen for design in designs.tolist()):
            self._see(every_combination(self._sizes(approached, ahead=1.0)))
        shortfalls = np.array([self._seen[tuple(design)] for design in designs.tolist()])
        logs = designs * math.log(response / (1 - response)) - gammaln(designs + 1) - gammaln(approached - designs + 1)
        weight = np.exp(logs.sum(axis=1) - logs.sum(axis=1).max())[:, None]
        if self._check.quantity.metric.probability:
            # A study that is too small to have a result shows nothing, truly or falsely.
            nothing = 0.0 if self._check.quantity.at_least or self._check.move else 1.0
            shortfalls = np.where(
                np.isposinf(shortfalls), self._check.quantity.shortfall(np.array(nothing)), shortfalls
            )
        has_value = np.isfinite(shortfalls)
        mass = (weight * has_value).sum(axis=0)
        if np.any((weight * np.isposinf(shortfalls)).sum(axis=0) > _NEGLIGIBLE * weight.sum()):
            return math.inf
        means = (weight * np.where(has_value, shortfalls, 0)).sum(axis=0)[mass > 0] / mass[mass > 0]
        return float(means.max(initial=-np.inf))


def _by_responders(evaluator: Evaluator, design: Array, names: Sequence[str]) -> Evaluator:
    """The evaluator with the numbers of subjects free and untied, and the rest of the design as chosen."""
    problem = evaluator.problem
    chosen = {name: column[0] for name, column in problem.space.columns(design[None]).items()}
    variables = {variable.name: variable for variable in problem.model.design}
    axes = tuple(
        Axis(variables[name], variables[name].range.low, float(chosen.get(variables[name].at_most or "", np.inf)), 1.0)
        for name in names
    )
    space = Space(problem.model, {name: value for name, value in chosen.items() if name not in names}, axes)
    # Simulated bounds take only a part of the replicates, and here they need them all.
    return evaluator.of(replace(problem, space=space)).resampled(REPLICATES_FOR_ONE_IN_BOUNDS)


def assurance(evaluator: Evaluator, design: Array) -> Assurance | None:
    """The fewest to approach, in the design's proportions, so that the requirements and guards hold on average.

    It is None without non-response or a requirement, and where the subjects are not single numbers in the design.
    """
    problem = evaluator.problem
    response = problem.costs.response
    names = subjects(problem.model)
    chosen = problem.space.columns(design[None])
    are_numbers = all(name in chosen and chosen[name].shape == (1,) for name in names)
    are_numbers &= not any(variable.by_entry for variable in problem.model.design)
    if response == 1 or not (names and problem.requirements and are_numbers):
        return None
    sizes = np.array([float(chosen[name][0]) for name in names])
    posed = _by_responders(evaluator, design, names)
    if not sizes.all():
        return None
    checks = [check for check in (*problem.requirements, *problem.guards) if not check.approximate]
    averages = [_Average(posed, check, sizes) for check in checks]

    def reached(approached: Array) -> float:
        return checks[0].quantity.value_at(averages[0].shortfall(approached))

    def will_do(approached: Array) -> bool:
        return all(average.shortfall(approached) <= ROUNDING for average in averages)

    largest = sizes.max()
    start = max(largest, math.floor((largest - _START_BELOW * math.sqrt(largest * (1 - response)) - 1) / response))
    further = np.geomspace(start + _STEPS, _FARTHEST_MULTIPLE * start + _STEPS, _STEPS).round()
    usual = np.minimum(np.ceil(sizes / response - WHOLE_ROUNDING), posed.problem.space.highest)
    with progress.stage("allowing for non-response", 0, 1):
        met = progress.each_in_turn(lambda average: average.shortfall(usual) <= ROUNDING, averages)
    if_usual = all(met), reached(usual)
    for most in np.union1d(start + np.arange(_STEPS), further):
        approached = np.ceil(most * sizes / largest - WHOLE_ROUNDING)
        if np.any(approached > posed.problem.space.highest):
            break
        if will_do(approached):
            return Assurance(dict(zip(names, map(int, approached), strict=True)), reached(approached), *if_usual)
    return Assurance(None, math.nan, *if_usual)
