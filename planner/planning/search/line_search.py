"""A line search with common random numbers, for the cheapest simulated design.

Among many simulated designs the cheapest that passes is mostly the luckiest, so the split stays as the descent left it
and only the scale is searched: by doubling steps until there is a bracket, and then by false position. The answer is
scored on fresh random numbers, which cannot flatter it.
"""

import math

import numpy as np

from planner.base import progress
from planner.base.values import Array
from planner.numerics.bracketing import narrow_one
from planner.planning.evaluation import surrogate
from planner.planning.evaluation.evaluator import CLEAR_OF_NOISE, HEAVIEST_DESIGN, Evaluator, fresh, work_of_scoring
from planner.planning.evaluation.scores import Scores
from planner.planning.problem.problem import Problem
from planner.planning.problem.space import COARSE, Space

# The search ends when a design that passes and one that fails are this near in the log of their size.
_NEAR = 0.003
# A design that fails on fresh numbers grows by this much in the log of its size, and by so many times more each time.
_FIRST_INCREASE = 0.008
_INCREASE_GROWTH = 1.5
# The first move in the log of the size, which is about the error of a descent.
_FIRST_STRIDE = 0.04
# Each trial within a bracket keeps this share of it away from either end, so that the bracket shrinks.
_CLEAR_OF_THE_ENDS = 0.15
# A variable is worth trimming if one step is more than this share of it.
_WORTH_TRIMMING = 0.03
# At this log of the scale every variable is at its largest.
_LARGEST_SCALE = 100.0
# The number of steps is not known ahead, so progress is reported as if each left this share of the work.
_LEFT_AFTER_A_STEP = 0.7
_LEFT_AFTER_AN_ATTEMPT = 0.5
_MOST_STEPS = 30
_MOST_ATTEMPTS = 6
# Coarse variables stay as they are until the log of the scale has moved this far.
_BEFORE_COARSE_ONES_MOVE = 0.3


class _Ray:
    """Designs with one split, by the log of their scale."""

    def __init__(self, space: Space, centre: Array) -> None:
        self._space = space
        self._centre = centre
        self._is_fine = space.growing & (centre >= COARSE * space.steps) & (centre < space.highest)
        # Sampling fractions are part of the split, unless nothing else can grow.
        self._stays = space.fractions & (self._is_fine & ~space.fractions).any()

    def at(self, scale: float) -> Array:
        """The design at a scale, as a set of one."""
        coarse_scale = scale
        if self._is_fine.any():
            coarse_scale = np.sign(scale) * max(abs(scale) - _BEFORE_COARSE_ONES_MOVE, 0)
        scales = np.where(self._stays, 0, np.where(self._is_fine, scale, coarse_scale))
        return self._space.snap(self._centre[None] * np.exp(scales))


def _meets(problem: Problem, scores: Scores) -> bool:
    """Whether a design meets every check, with money left aside."""
    return all(met or check.is_cap for check, met in zip(problem.checks, scores.met[0], strict=True))


class _LineSearch:
    """The trials along one ray.

    Attributes:
        scored: the scores at each scale that was tried, in the order of the trials.
    """

    def __init__(self, evaluator: Evaluator, centre: Array) -> None:
        self._evaluator = evaluator
        self._problem = evaluator.problem
        self._ray = _Ray(self._problem.space, centre)
        self._trials = 0
        self._last_passed = False
        self.scored: dict[float, Scores] = {}

    def _known_at(self, scale: float) -> Scores | None:
        """The scores at a scale, if it rounds to a design that was tried."""
        design = self._ray.at(scale)
        return next((scores for scores in self.scored.values() if np.all(scores.designs == design)), None)

    def meets(self, scale: float) -> bool:
        """Score the design at a scale."""
        self.scored[scale] = self._known_at(scale) or self._evaluator.score(self._ray.at(scale))
        self._last_passed = _meets(self._problem, self.scored[scale])
        self._trials += 1
        return self._last_passed

    def next_scale(self, failing: float, passing: float) -> float | None:
        """Where to try next, unless the search is over."""
        if self._trials == _MOST_STEPS:
            return None
        progress.report("", 1 - _LEFT_AFTER_A_STEP**self._trials)
        is_bracketed = math.isfinite(passing - failing)
        scale = self._by_false_position(failing, passing) if is_bracketed else self._outwards(failing, passing)
        if scale is None or self._known_at(scale):
            return scale
        return scale if work_of_scoring(self._evaluator, self._ray.at(scale)[0]) <= HEAVIEST_DESIGN else None

    def _outwards(self, failing: float, passing: float) -> float | None:
        if not self._trials:
            return 0.0
        stride = _FIRST_STRIDE * 2 ** (self._trials - 1)
        if self._last_passed:
            is_at_the_end = np.all(self._ray.at(passing) == self._ray.at(-np.inf))
            return None if is_at_the_end else passing - stride
        is_at_the_end = np.all(self._ray.at(failing) == self._ray.at(_LARGEST_SCALE))
        return None if is_at_the_end else failing + stride

    def _by_false_position(self, failing: float, passing: float) -> float | None:
        span = passing - failing
        if span <= _NEAR or (span <= _FIRST_STRIDE and self._is_borderline(self.scored[passing])):
            return None
        miss = self._distance(self.scored[failing])
        fall = miss - self._distance(self.scored[passing])
        share = miss / fall if 0 < fall < np.inf else 0.5
        # Aiming a little past the crossing, on the side not yet near it, closes the bracket from both sides.
        past = -_NEAR / 3 if self._last_passed else _NEAR / 3
        clearance = _CLEAR_OF_THE_ENDS * span
        return float(np.clip(failing + share * span + past, failing + clearance, passing - clearance))

    def _distance(self, scores: Scores) -> float:
        """How far a design is from passing, where a guard counts only if it fails. Money is left aside."""
        distances = [
            float(surrogate.distance(self._evaluator, check, np.array(shortfall)))
            for check, shortfall in zip(self._problem.checks, scores.shortfalls[0], strict=True)
            if not check.is_cap and (shortfall > 0 or not check.guard)
        ]
        return max(distances, default=-np.inf)

    def _is_borderline(self, scores: Scores) -> bool:
        """Whether a design passes by less than a standard error, so that a closer search would follow the noise."""
        own = [check in self._problem.requirements and check.improves for check in self._problem.checks]
        return bool(np.any((scores.shortfalls[0] > -scores.uncertainty[0] / CLEAR_OF_NOISE)[own]))


def _trimmed(evaluator: Evaluator, best: Scores) -> Scores:
    """The design less any whole steps that it can spare. Rounding several small numbers up can overshoot by much."""
    space = evaluator.problem.space
    while len(space.axes) > 1:
        is_worth_trying = (space.steps > _WORTH_TRIMMING * best.design) & (best.design > space.lowest)
        if not is_worth_trying.any():
            break
        scores = evaluator.score(space.snap(best.design - np.diag(space.steps)[is_worth_trying]))
        passing = [each for each in map(scores.only, range(len(scores))) if _meets(evaluator.problem, each)]
        if not passing:
            break
        best = min(passing, key=lambda each: each.cost[0])
    return best


def cheapest_along(evaluator: Evaluator, centre: Array) -> tuple[Scores | None, bool]:
    """The smallest design with the centre's split that passes, whatever it costs; and whether a guard stopped any."""
    search = _LineSearch(evaluator, centre)
    _, passing = narrow_one(search.meets, -math.inf, math.inf, search.next_scale)
    is_guard = [check.guard for check in evaluator.problem.checks]
    was_stopped = any(not scores.met[0, is_guard].all() for scores in search.scored.values())
    if math.isinf(passing):
        return None, was_stopped
    return _trimmed(evaluator, search.scored[passing]), was_stopped


def on_fresh_numbers(evaluator: Evaluator, found: Scores) -> Scores:
    """A design's scores on new and more random numbers. If it then fails, a slightly larger one is tried."""
    problem = evaluator.problem
    ray = _Ray(problem.space, found.design)
    scale = 0.0
    designs = found.designs
    for attempt in range(_MOST_ATTEMPTS):
        progress.report("", 1 - _LEFT_AFTER_AN_ATTEMPT**attempt)
        scores = fresh(evaluator, attempt).score(designs)
        if scores.passes[0] or problem.objective or not problem.space.axes or _meets(problem, scores):
            break
        # A small increase may round back to the same design.
        for _ in range(_MOST_STEPS):
            scale += _FIRST_INCREASE * _INCREASE_GROWTH**attempt
            if np.any(ray.at(scale) != designs):
                break
        designs = ray.at(scale)
        if not problem.affordable(problem.cost(designs))[0]:
            break
    return scores
