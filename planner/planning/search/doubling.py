"""Bracketing by doubling: the first rough design, from a row of designs that each are twice the size of the last."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from planner.base import progress
from planner.base.values import Array
from planner.numerics.bracketing import Brackets, narrow
from planner.planning.evaluation import surrogate
from planner.planning.evaluation.accuracy import ROUGH, SURROGATE
from planner.planning.evaluation.evaluator import ONE_CALL, Evaluator
from planner.planning.problem.checks import Check
from planner.planning.problem.problem import Problem
from planner.planning.problem.space import Space
from planner.planning.problem.spending import most_of_each
from planner.planning.problem.tolerances import TINY, WHOLE_ROUNDING
from planner.planning.search import extrapolation

# The designs are this far above the smallest: from about 1e-12 to beyond the largest that is ever tried.
_DOUBLINGS = np.append(0, 2.0 ** np.arange(-40, 46))
# Special functions are slower at huge sizes, so only a few sizes are tried at a time even where they are quick.
_SIZES_AT_ONCE = 12
# The doubling ends below the first design whose surrogate is more work than this.
_HEAVIEST_SURROGATE = 1.0
# A design counts as tiny unless it is this many times the work of the first.
_MORE_THAN_TINY = 1.01
# A bracket is close enough once its sizes are within the first ratio, or the second if the surrogate has a slope
# to interpolate along. That is just over one doubling.
_CLOSE = 1.06
_CLOSE_IF_SLOPING = 2.1
# At most this many designs within a bracket are tried at once. They bring one doubling within `_CLOSE`.
_MOST_BETWEEN = 11
# Sizes are measured from a step, or this share of the bracket's top, below the smallest design, so that it has a log.
_BELOW_LOWEST = 1e-3


@dataclass(frozen=True)
class Start:
    """What the doubling found.

    Attributes:
        design: one that about meets the requirements, or None if no size does.
        tried: the designs that were tried, from the smallest.
        cut_short: whether larger designs are allowed, but were not tried. Any `design` is then extrapolated.
        guarded: whether a smaller design met the requirements too, and was stopped by something else.
    """

    design: Array | None
    tried: Array
    cut_short: bool = False
    guarded: bool = False


def _unique(designs: Array) -> Array:
    """The distinct designs, in the order in which they came."""
    return np.asarray(designs[np.sort(np.unique(designs, axis=0, return_index=True)[1])])


def _relative_prices(problem: Problem) -> Array:
    """The cost of one more of each variable, over the least such cost. It is 1 for a variable that has none."""
    space = problem.space
    if len(space.axes) <= 1:
        return np.ones(len(space.axes))
    base = space.lowest + np.maximum(space.steps, 1)
    costs = problem.cost(np.concatenate([base[None], base + np.eye(len(base))]))
    with np.errstate(invalid="ignore"):
        extra = costs[1:] - costs[0]
    is_priced = np.isfinite(extra) & (extra > 0)
    return np.where(is_priced, extra / extra[is_priced].min(initial=np.inf), 1.0)


def doublings(problem: Problem) -> Array:
    """Designs from the smallest to the largest, which spend about equally on each variable."""
    space = problem.space
    sizes = _DOUBLINGS[:, None] / _relative_prices(problem)
    is_mixed = space.growing.any() and not space.growing.all()
    if is_mixed:
        # A variable of which more is not better is tried at its least, growing slowly, and growing with the others.
        sizes = np.concatenate([np.where(space.growing, sizes, other) for other in (0.0, np.sqrt(sizes), sizes)])
    designs = _unique(space.snap(np.concatenate([space.lowest + sizes, space.highest[None]])))
    if is_mixed:
        designs = designs[np.argsort(problem.cost(designs), kind="stable")]
    return designs


def _batches(evaluator: Evaluator, checks: Sequence[Check], designs: Array) -> list[slice]:
    """Sets of designs to try together, as far as they are not too much work."""
    counted = evaluator.work(designs)
    work = sum((counted.of_bounds(check, SURROGATE) for check in checks), np.zeros(len(designs)))
    within = max(1, int(np.argmax(np.append(work, np.inf) > _HEAVIEST_SURROGATE)))
    # The many tiny sizes of a continuous variable have next to no outcomes, and are not counted.
    counts = (work > _MORE_THAN_TINY * work[0]) | evaluator.problem.space.is_stepped
    # Each design fills a share of a batch, and a new batch starts wherever the running total passes a whole number.
    shares = np.maximum(work / ONE_CALL, counts / _SIZES_AT_ONCE)[:within]
    edges = np.flatnonzero(np.diff(np.floor(np.cumsum(shares) - WHOLE_ROUNDING), prepend=-1, append=np.inf))
    return [slice(*pair) for pair in pairwise(edges)]


def _surely_miss(evaluator: Evaluator, checks: Sequence[Check], designs: Array) -> Array:
    """Which designs surely miss one of some checks."""
    misses = np.zeros(len(designs), bool)
    for check in checks:
        misses |= evaluator.bounds(check, designs, ROUGH).worst().lower > 0
    return misses


class _Interpolation:
    """About where some checks come to be met, between a design that misses them and one that meets them.

    The bracket is narrowed on the log scale of the sizes until the surrogate can be interpolated across it. A design's
    place is a number from 0 at the first end to 1 at the second, which only keeps the designs in order.
    """

    def __init__(self, evaluator: Evaluator, checks: Sequence[Check], ends: Array, distances: Array) -> None:
        self._evaluator = evaluator
        self._checks = checks
        self._space = evaluator.problem.space
        self._offset = np.maximum(self._space.steps, _BELOW_LOWEST * (ends[1] - self._space.lowest)) + TINY
        self._designs = {0.0: ends[0], 1.0: ends[1]}
        self._distances = {0.0: distances[:, 0], 1.0: distances[:, 1]}

    def _ends(self, bracket: Brackets) -> Array:
        return np.stack([self._designs[float(place)] for place in bracket])

    def _logs(self, bracket: Brackets) -> Array:
        return np.asarray(np.log(self._ends(bracket) - self._space.lowest + self._offset))

    def _within(self, bracket: Brackets, shares: Array) -> Array:
        """The designs at some shares of the way across a bracket."""
        low, high = self._logs(bracket)
        return self._space.snap(self._space.lowest - self._offset + np.exp(low + shares[:, None] * (high - low)))

    def _binding(self, bracket: Brackets) -> tuple[Check, Array]:
        """The check that the failing end misses by most, and its distance at each end."""
        distances = np.stack([self._distances[float(place)] for place in bracket], axis=1)
        row = int(np.argmax(distances[:, 0]))
        return self._checks[row], distances[row]

    def _is_sloping(self, bracket: Brackets) -> bool:
        return not surrogate.is_flat(self._evaluator, *self._binding(bracket)).any()

    def _is_close(self, bracket: Brackets) -> bool:
        low, high = self._logs(bracket)
        return bool(np.exp(np.max(high - low)) <= (_CLOSE_IF_SLOPING if self._is_sloping(bracket) else _CLOSE))

    def _trials(self, bracket: Brackets) -> Array | None:
        if self._is_close(bracket):
            return None
        ends = self._ends(bracket)
        work = self._evaluator.work(ends[1:]).of_bounds(self._binding(bracket)[0], SURROGATE)[0]
        count = int(np.clip(ONE_CALL / work, 1, _MOST_BETWEEN))
        designs = _unique(np.concatenate([ends, self._within(bracket, np.arange(1, count + 1) / (count + 1))]))[2:]
        if not len(designs):
            return None
        places = np.linspace(bracket.failing, bracket.passing, len(designs) + 2)[1:-1]
        self._designs |= zip(places.tolist(), designs, strict=True)
        return places

    def _meet(self, places: Array) -> Array:
        designs = np.stack([self._designs[place] for place in places.tolist()])
        found = surrogate.distances(self._evaluator, self._checks, designs)
        self._distances |= zip(places.tolist(), found.T, strict=True)
        return np.asarray(found.max(axis=0) <= 0)

    def design(self) -> Array:
        """The rough design. Without a slope to interpolate along, it is the end that meets the checks."""
        bracket = narrow(self._meet, Brackets(np.array(0.0), np.array(1.0)), self._trials)
        if not self._is_close(bracket):
            return np.asarray(self._ends(bracket)[1])
        share = 1.0
        if self._is_sloping(bracket):
            miss, spare = self._binding(bracket)[1]
            share = miss / (miss - spare)
        return np.asarray(self._within(bracket, np.array([share]))[0])


def find_start(evaluator: Evaluator) -> Start:
    """Double the size until a design seems to meet the user's requirements. Money and caps on cost are left aside."""
    problem = evaluator.problem
    followed = [check for check in problem.requirements if check.can_be_followed]
    others = [c for c in problem.constraints if c not in followed and not (c.is_cap or c.approximate)]
    designs = doublings(problem)
    batches = _batches(evaluator, followed or others, designs)
    within = batches[-1].stop
    distances = np.zeros((len(followed), 0))
    for batch in batches:
        progress.report("", batch.start / within)
        distances = np.concatenate([distances, surrogate.distances(evaluator, followed, designs[batch])], axis=1)
        meets = distances.max(axis=0, initial=-np.inf) <= 0
        places = batch.start + np.flatnonzero(meets[batch])
        # Tiny studies can meet a requirement by a fluke, as an interval of no width does. Those are passed over.
        flukes = places[np.cumprod(meets)[places] > 0]
        if len(flukes):
            places = np.setdiff1d(places, flukes[_surely_miss(evaluator, others, designs[flukes])])
        if not len(places):
            continue
        first = int(places[0])
        design = designs[first]
        # There is something to interpolate from only if the design below misses, and is no larger in any variable.
        if first > 0 and not meets[first - 1] and np.all(design >= designs[first - 1]):
            pair = slice(first - 1, first + 1)
            design = _Interpolation(evaluator, followed, designs[pair], distances[:, pair]).design()
        return Start(design, designs[: batch.stop], guarded=bool(meets[:first].any()))
    tried = designs[:within]
    if within == len(designs) and problem.space.is_bounded:
        return Start(None, tried)
    if meets[-1]:
        # The last design met the requirements and something else stopped it. Their trend says nothing of that.
        return Start(None, tried, cut_short=True)
    return Start(extrapolation.rough_design(evaluator, followed, tried), tried, cut_short=True)


def _breaks(evaluator: Evaluator, cap: Check, designs: Array) -> Array:
    """Which designs meet a cap with less than half the probability asked for, which is beyond a surrogate's error."""
    shortfall = evaluator.bounds(cap, designs, SURROGATE).worst().estimate
    return np.asarray(np.isfinite(shortfall) & (shortfall > (cap.quantity.target or 0) / 2))


def _most_within_caps(evaluator: Evaluator, space: Space, place: int) -> float:
    """The first doubling of one variable that breaks a cap on cost with the others at their least, or infinity."""
    caps = evaluator.problem.caps
    designs = np.tile(space.lowest, (len(_DOUBLINGS), 1))
    designs[:, place] += _DOUBLINGS
    designs = _unique(space.snap(designs))
    for batch in _batches(evaluator, caps, designs):
        is_broken = np.any([_breaks(evaluator, cap, designs[batch]) for cap in caps], axis=0)
        if is_broken.any():
            return float(designs[batch][np.argmax(is_broken), place])
    return np.inf


def bounded_by_money(evaluator: Evaluator) -> Problem:
    """The problem with each variable bounded by what the budget and the caps on a random cost allow of it."""
    problem = evaluator.problem
    space = problem.space
    if np.isfinite(problem.budget):
        space = space.limited(most_of_each(problem, problem.budget))
    if problem.caps:
        tops = np.array([_most_within_caps(evaluator, space, place) for place in range(len(space.axes))])
        space = space.limited(np.where(tops < space.highest, tops, np.inf))
    return replace(problem, space=space)
