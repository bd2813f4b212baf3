"""The first rough design: the cheapest rung that seems to do, on a ladder of designs that double in size."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from planner.base import progress
from planner.base.values import Array
from planner.planning import extrapolation, glance, sketch
from planner.planning.effort import A_STEP, Effort
from planner.planning.problem import Problem
from planner.planning.requirements import Check
from planner.planning.space import Space
from planner.planning.spending import reach
from planner.planning.tolerances import TINY, WHOLE_ROUNDING

# The rungs are this far above the smallest design: from about 1e-12 to beyond the largest that is ever tried.
_DOUBLINGS = np.append(0, 2.0 ** np.arange(-40, 46))
# Special functions are slower at huge sizes, so the ladder is climbed a few rungs at a time even where it is quick.
_RUNGS_AT_ONCE = 12
# The climb ends below the first rung that is more work than this.
_HEAVIEST_RUNG = 1.0
# A rung counts as tiny unless it is this many times the work of the first.
_MORE_THAN_TINY = 1.01
# Two rungs are close enough to take the design between them when their sizes are within this ratio.
_CLOSE, _CLOSE_IF_SLOPING = 1.06, 2.1
# At most this many designs between two rungs are tried at once.
_MOST_BETWEEN = 11
# Sizes are measured from a step, or this share of the upper rung, below the smallest design, so that it has a log.
_BELOW_LOWEST = 1e-3


@dataclass(frozen=True)
class Climb:
    """What a climb found.

    Attributes:
        start: a design that about meets the requirements, or None if no rung does.
        rungs: the rungs that were tried.
        cut_short: whether larger designs are allowed, but were not tried. Any `start` is then extrapolated.
        guarded: whether a lower rung met the requirements too, and was stopped by something else.
    """

    start: Array | None
    rungs: Array
    cut_short: bool = False
    guarded: bool = False


def _unique(points: Array) -> Array:
    """The distinct designs, in the order in which they came."""
    return np.asarray(points[np.sort(np.unique(points, axis=0, return_index=True)[1])])


def _relative_prices(problem: Problem) -> Array:
    """The cost of one more of each variable, over the least such cost. It is 1 for a variable that has none."""
    space = problem.space
    if len(space.axes) <= 1:
        return np.ones(len(space.axes))
    base = space.lowest + np.maximum(space.steps, 1)
    costs = problem.cost(np.concatenate([base[None], base + np.eye(len(base))]))
    with np.errstate(invalid="ignore"):
        extra = costs[1:] - costs[0]
    priced = np.isfinite(extra) & (extra > 0)
    return np.where(priced, extra / extra[priced].min(initial=np.inf), 1.0)


def rungs_of(problem: Problem) -> Array:
    """Designs from the smallest to the largest, which spend about equally on each variable."""
    space = problem.space
    sizes = _DOUBLINGS[:, None] / _relative_prices(problem)
    is_mixed = space.growing.any() and not space.growing.all()
    ladders = [sizes]
    if is_mixed:
        # A variable of which more is not better is tried at its least, growing slowly, and growing with the others.
        ladders = [np.where(space.growing, sizes, 0.0), np.where(space.growing, sizes, np.sqrt(sizes)), sizes]
    rungs = _unique(space.snap(np.concatenate([space.lowest + each for each in ladders] + [space.highest[None]])))
    return np.asarray(rungs[np.argsort(problem.cost(rungs), kind="stable")]) if is_mixed else rungs


def _batches(problem: Problem, checks: Sequence[Check], rungs: Array) -> tuple[list[slice], int]:
    """Sets of rungs to try together, and how many rungs are not too much work."""
    effort = Effort(problem, rungs)
    work = sum((effort.of_look(check, glance.SKETCH) for check in checks), np.zeros(len(rungs)))
    within = max(1, int(np.argmax(np.append(work, np.inf) > _HEAVIEST_RUNG)))
    # The many tiny rungs of a continuous variable have next to no outcomes, and are not counted.
    counted = (work > _MORE_THAN_TINY * work[0]) | problem.space.is_stepped
    # Each rung fills a share of a batch, and a new batch starts wherever the running total passes a whole number.
    shares = np.maximum(work / A_STEP, counted / _RUNGS_AT_ONCE)[:within]
    edges = np.flatnonzero(np.diff(np.floor(np.cumsum(shares) - WHOLE_ROUNDING), prepend=-1, append=np.inf))
    return [slice(*pair) for pair in pairwise(edges)], within


def _is_stopped(problem: Problem, checks: Sequence[Check], points: Array) -> Array:
    """Which designs surely miss one of some checks."""
    found = [glance.gaps(problem, check, points, glance.ROUGH_GUARD).worst().least > 0 for check in checks]
    return np.asarray(np.any([np.zeros(len(points), bool), *found], axis=0))


def _between(problem: Problem, checks: Sequence[Check], ends: Array, distances: Array) -> Array:
    """About where the checks come to be met, between a design that misses them and one that meets them."""
    space = problem.space
    offset = np.maximum(space.steps, _BELOW_LOWEST * (ends[1] - space.lowest)) + TINY

    def at(logs: Array, shares: Array) -> Array:
        """The designs at these shares of the way between two, on the log scale."""
        return space.snap(space.lowest - offset + np.exp(logs[0] + shares[:, None] * (logs[1] - logs[0])))

    while True:
        logs = np.log(ends - space.lowest + offset)
        ratio = float(np.exp(np.max(logs[1] - logs[0])))
        binding = int(np.argmax(distances[:, 0]))
        sloping = not sketch.is_flat(problem, checks[binding], distances[binding]).any()
        if ratio <= (_CLOSE_IF_SLOPING if sloping else _CLOSE):
            # Without a slope to interpolate along, the design that meets the checks is taken.
            miss, spare = distances[binding]
            share = miss / (miss - spare) if sloping else 1.0
            return np.asarray(at(logs, np.array([share]))[0])
        work = Effort(problem, ends[1:]).of_look(checks[binding], glance.SKETCH)[0]
        count = int(np.clip(A_STEP / work, 1, _MOST_BETWEEN))
        points = _unique(np.concatenate([ends, at(logs, np.arange(1, count + 1) / (count + 1))]))[2:]
        if not len(points):
            return np.asarray(ends[1])
        found = sketch.distances(problem, checks, points)
        points = np.concatenate([ends[:1], points, ends[1:]])
        found = np.concatenate([distances[:, :1], found, distances[:, 1:]], axis=1)
        first = int(np.argmax(found.max(axis=0) <= 0))
        ends, distances = points[first - 1 : first + 1], found[:, first - 1 : first + 1]


def climb(problem: Problem) -> Climb:
    """Climb until a rung seems to meet the user's requirements. Money and caps on cost are left aside."""
    steady = [check for check in problem.wishes if sketch.is_steady(check)]
    others = [check for check in problem.constraints if check not in steady and not (check.is_cap or check.aside)]
    rungs = rungs_of(problem)
    batches, within = _batches(problem, steady or others, rungs)
    seen = np.zeros((len(steady), 0))
    meets = np.zeros(1, bool)
    for batch in batches:
        progress.report("", batch.start / within)
        seen = np.concatenate([seen, sketch.distances(problem, steady, rungs[batch])], axis=1)
        meets = seen.max(axis=0, initial=-np.inf) <= 0
        # Tiny studies can meet a requirement by a fluke, as an interval of no width does. Those are passed over.
        places = batch.start + np.flatnonzero(meets[batch])
        from_the_start = places[np.cumprod(meets)[places] > 0]
        if len(from_the_start):
            places = np.setdiff1d(places, from_the_start[_is_stopped(problem, others, rungs[from_the_start])])
        if not len(places):
            continue
        first, tried = int(places[0]), rungs[: batch.stop]
        guarded = bool(meets[:first].any())
        # There is nothing to interpolate from unless the rung below misses, and is no larger in any variable.
        if first == 0 or meets[first - 1] or np.any(rungs[first] < rungs[first - 1]):
            return Climb(rungs[first], tried, guarded=guarded)
        pair = slice(first - 1, first + 1)
        return Climb(_between(problem, steady, rungs[pair], seen[:, pair]), tried, guarded=guarded)
    tried = rungs[:within]
    if within == len(rungs) and all(np.isfinite(axis.high) for axis in problem.space.axes):
        return Climb(None, tried)
    # If the last rung met the requirements and something else stopped it, their trend says nothing of that.
    start = None if meets[-1] else extrapolation.rough_design(problem, steady, tried)
    return Climb(start, tried, cut_short=True)


def _breaks(problem: Problem, cap: Check, points: Array) -> Array:
    """Which designs meet a cap with less than half the probability asked for, which is beyond a sketch's error."""
    gap = glance.gaps(problem, cap, points, glance.SKETCH).worst().guess
    return np.asarray(np.isfinite(gap) & (gap > (cap.target or 0) / 2))


def _most_within_caps(problem: Problem, space: Space, place: int) -> float:
    """The first doubling of one variable that breaks a cap on cost with the others at their least, or infinity."""
    rungs = np.tile(space.lowest, (len(_DOUBLINGS), 1))
    rungs[:, place] += _DOUBLINGS
    rungs = _unique(space.snap(rungs))
    batches, _ = _batches(problem, problem.caps, rungs)
    for batch in batches:
        broken = np.any([_breaks(problem, cap, rungs[batch]) for cap in problem.caps], axis=0)
        if broken.any():
            return float(rungs[batch][np.argmax(broken), place])
    return np.inf


def within_means(problem: Problem) -> Problem:
    """The problem with each variable bounded by what the budget and the caps on a random cost allow of it."""
    space = problem.space
    if np.isfinite(problem.budget):
        space = space.limited(reach(problem, problem.budget))
    if problem.caps:
        tops = np.array([_most_within_caps(problem, space, place) for place in range(len(space.axes))])
        space = space.limited(np.where(tops < space.highest, tops, np.inf))
    return replace(problem, space=space)
