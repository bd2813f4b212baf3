"""The last steps of a simulated search for the cheapest design.

Among many simulated designs the cheapest that passes is mostly the luckiest, so the split stays as the descent left it
and only the scale is searched. The answer is then scored on fresh random numbers, which cannot flatter it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planner.base import progress
from planner.base.values import Array
from planner.engines.simulation.drawing import Simulation
from planner.planning import sketch
from planner.planning.effort import HEAVIEST_DESIGN, Effort
from planner.planning.problem import Problem
from planner.planning.scores import CLEAR_OF_NOISE, Scores, assess
from planner.planning.space import COARSE

# The answer is scored on this many times the search's replicates.
FRESH_FACTOR = 4
# The search ends when a design that passes and one that fails are this near in the log of their size.
_NEAR = 0.003
# A design that fails on fresh numbers grows by this much in the log of its size, and by more each time.
_FIRST_INCREASE, _INCREASE_GROWTH = 0.008, 1.5
# The first move in the log of the size. Moves double until one design passes and another fails.
_FIRST_STRIDE = 0.04
# Each later trial keeps this share of the range between those two away from either, so that the range shrinks.
_CLEAR_OF_THE_ENDS = 0.15
# A variable is worth trimming if one step is more than this share of it.
_WORTH_TRIMMING = 0.03
# At this log of the scale every variable is at its largest.
_LARGEST_SCALE = 100.0
# The number of steps is not known ahead, so progress is reported as if each left this share of the work.
_LEFT_AFTER_A_STEP, _LEFT_AFTER_AN_ATTEMPT = 0.7, 0.5
_MOST_STEPS, _MOST_ATTEMPTS = 30, 6
# Coarse variables stay as they are until the log of the scale has moved this far.
_BEFORE_COARSE_ONES_MOVE = 0.3


class _Ray:
    """Designs with one split, by the log of their scale."""

    def __init__(self, problem: Problem, centre: Array) -> None:
        space = problem.space
        self._space, self._centre = space, centre
        self._fine = space.growing & (centre >= COARSE * space.steps) & (centre < space.highest)

    def at(self, scale: float) -> Array:
        """The design at a scale, as a set of one."""
        coarse_scale = scale
        if self._fine.any():
            coarse_scale = np.sign(scale) * max(abs(scale) - _BEFORE_COARSE_ONES_MOVE, 0)
        return self._space.snap(self._centre[None] * np.exp(np.where(self._fine, scale, coarse_scale)))


def _distance(problem: Problem, scores: Scores) -> float:
    """How far a design is from passing, where a guard counts only if it fails. Money is left aside."""
    checks = zip(problem.checks, scores.gaps[0], strict=True)
    gaps = [(check, gap) for check, gap in checks if not check.is_cap and (gap > 0 or not check.guard)]
    return max((float(sketch.distance(problem, check, np.array(gap))) for check, gap in gaps), default=-np.inf)


def _passes(problem: Problem, scores: Scores) -> bool:
    """Whether a design meets every check, with money left aside."""
    return all(met or check.is_cap for check, met in zip(problem.checks, scores.met[0], strict=True))


def _is_borderline(problem: Problem, scores: Scores) -> bool:
    """Whether a design passes by less than a standard error, so that a closer search would only follow the noise."""
    own = [check in problem.wishes and check.improves for check in problem.checks]
    return bool(np.any((scores.gaps[0] > -scores.blurs[0] / CLEAR_OF_NOISE)[own]))


def _trimmed(problem: Problem, best: Scores) -> Scores:
    """The design less any whole steps that it can spare. Rounding several small numbers up can overshoot by much."""
    space = problem.space
    while len(space.axes) > 1:
        point = best.points[0]
        worth_trying = (space.steps > _WORTH_TRIMMING * point) & (point > space.lowest)
        if not worth_trying.any():
            break
        scores = assess(problem, space.snap(point - np.diag(space.steps)[worth_trying]))
        passing = [each for each in map(scores.only, range(len(scores))) if _passes(problem, each)]
        if not passing:
            break
        best = min(passing, key=lambda each: each.cost[0])
    return best


class _Trial(NamedTuple):
    """The log of a design's scale, and how far that design is from passing."""

    scale: float
    distance: float


def _next_scale(failing: _Trial, passing: _Trial, last_passed: bool) -> float:
    """Where to try next between a design that fails and one that passes."""
    span, fall = passing.scale - failing.scale, failing.distance - passing.distance
    share = failing.distance / fall if 0 < fall < np.inf else 0.5
    # Aiming a little past the crossing, on the side not yet near it, closes the gap from both sides.
    past = -_NEAR / 3 if last_passed else _NEAR / 3
    aim = failing.scale + share * span + past
    return float(np.clip(aim, failing.scale + _CLEAR_OF_THE_ENDS * span, passing.scale - _CLEAR_OF_THE_ENDS * span))


def cheapest_along(problem: Problem, centre: Array) -> tuple[Scores | None, bool]:
    """The smallest design with the centre's split that passes, whatever it costs; and whether a guard stopped any."""
    ray = _Ray(problem, centre)
    seen: dict[tuple[float, ...], Scores] = {}
    failing: _Trial | None = None
    passing: _Trial | None = None
    scale, stride, best = 0.0, _FIRST_STRIDE, None
    for count in range(_MOST_STEPS):
        progress.report("", 1 - _LEFT_AFTER_A_STEP**count)
        point = ray.at(scale)
        key = tuple(point[0].tolist())
        if key not in seen:
            if Effort(problem, point).in_full()[0] > HEAVIEST_DESIGN:
                break
            seen[key] = assess(problem, point)
        passes = _passes(problem, seen[key])
        trial = _Trial(scale, _distance(problem, seen[key]))
        if passes:
            passing, best = trial, seen[key]
        else:
            failing = trial
        if failing is None or passing is None:
            if np.all(point == ray.at(-np.inf if passes else _LARGEST_SCALE)):
                break
            scale, stride = scale + (-stride if passes else stride), 2 * stride
            continue
        span = passing.scale - failing.scale
        if span <= _NEAR or (best and span <= _FIRST_STRIDE and _is_borderline(problem, best)):
            break
        scale = _next_scale(failing, passing, passes)
    is_guard = [check.guard for check in problem.checks]
    guarded = any(not scores.met[0, is_guard].all() for scores in seen.values())
    return (_trimmed(problem, best) if best else None), guarded


def fresh(simulation: Simulation, attempt: int = 1) -> Simulation:
    """New and more random numbers than those that a search chose its design by."""
    return replace(simulation, seed=simulation.seed + attempt, replicates=FRESH_FACTOR * simulation.replicates)


def on_fresh_numbers(problem: Problem, found: Scores) -> Scores:
    """A design's scores on new and more random numbers. If it then fails, a slightly larger one is tried."""
    simulation, ray, scale = problem.simulation, _Ray(problem, found.points[0]), 0.0
    assert simulation
    points = found.points
    for attempt in range(1, _MOST_ATTEMPTS + 1):
        progress.report("", 1 - _LEFT_AFTER_AN_ATTEMPT ** (attempt - 1))
        scores = assess(replace(problem, simulation=fresh(simulation, attempt)), points)
        if scores.ok[0] or problem.objective or not problem.space.axes or _passes(problem, scores):
            break
        # A small increase may round back to the same design.
        for _ in range(_MOST_STEPS):
            scale += _FIRST_INCREASE * _INCREASE_GROWTH ** (attempt - 1)
            if np.any(ray.at(scale) != points):
                break
        if not problem.affordable(problem.cost(ray.at(scale)))[0]:
            break
        points = ray.at(scale)
    return scores
