"""The search for a rule, where neither cost nor precision follows one size, and no design says much of its neighbours.

It tries a lattice of designs and then finer ones around the best, so its answer is the best that was found. For the
cheapest rule that keeps its level, the work goes like this:

    for each of some shapes: bisect on the rule's strictness  →  the same for shapes between the best ones
    →  every cheaper rule just under those, as coverage is jagged  →  the proof, cheapest first
"""

import math
from collections.abc import Hashable
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from planner.base import progress
from planner.base.errors import InputError
from planner.base.values import Array
from planner.compute.columns import take
from planner.likelihood.boundary import Boundary, boundary_of, is_walked
from planner.likelihood.procedures import tabulate
from planner.planning.problem import Problem
from planner.planning.requirements import Check
from planner.planning.scores import Scores, assess, best_of
from planner.planning.space import Axis, Space, every_combination

# A continuous variable of a rule is tried at round values: about so many of them for its strictness, and for others.
_STRICTNESSES, _SHAPES = 5000, 60
_FIRST_SHAPES, _FEWEST_SHAPES, _SHAPES_REFINED, _TRIALS_FOR_A_SHAPE = 10, 4, 2, 10
# The first step of a search along the strictness is this share of its range: with no guide, and from a like rule.
_FIRST_STRIDE, _LATER_STRIDE = 1 / 32, 1 / 256
# The rules just under a passing one are tried this many steps down, if their shape costs within this share of the best.
_STEPS_DOWN, _NEAR_IN_COST = 24, 0.04
# The search looks just under passing rules until it has scanned this many points of the lattice. That is some seconds.
_POINTS_ALLOWED, _MOST_TRIED_UNDER = 1.2e9, 240
_LATTICE_POINTS, _REFINEMENTS = 32, 3
_MOST_PROOFS = 12
# A screen of coverage leaves out exp(−this) of the probability, at values this share outside each limit.
_SCREEN_EXPONENT, _JUST_OUTSIDE = 14.0, 1e-8
_SCREENED_AT_ONCE = 512

_least_coverages: WeakKeyDictionary[Boundary, dict[Hashable, float]] = WeakKeyDictionary()


def applies(problem: Problem) -> bool:
    """Whether a problem is for this search."""
    return is_walked(problem.model) or problem.model.second_stage is not None


def _strictness(space: Space) -> int | None:
    """Which axis makes every study longer."""
    return max((place for place, axis in enumerate(space.axes) if axis.variable.more_is_better), default=None)


def _in_round_steps(axis: Axis, count: int) -> Axis:
    if axis.step:
        return axis
    step = min(
        each * 10.0**power
        for power in range(-12, 12)
        for each in (1, 2.5, 5)
        if each * 10.0**power * count >= axis.high - axis.low
    )
    return replace(axis, low=min(math.ceil(axis.low / step) * step, axis.high), step=step)


def bounded(problem: Problem) -> Space:
    """The designs to try: those within the user's bounds, or else within the model's."""
    model, axes = problem.model, []
    for place, axis in enumerate(problem.space.axes):
        name, allowed = axis.variable.name, axis.variable.range
        low, high = model.stopping.search.get(name, (axis.low, axis.high)) if model.stopping else (axis.low, axis.high)
        has_own_low = axis.low > allowed.low + max(axis.step, 1e-12)
        low, high = axis.low if has_own_low else max(low, axis.low), axis.high if axis.high < allowed.high else high
        if model.second_stage and math.isinf(high):
            high = _largest_possible(problem, place)
        if math.isinf(high) or low > high:
            raise InputError(f"design.{name}: a rule is tuned between bounds, so give it a value, or a min and a max.")
        axis = replace(axis, low=float(axis.snap(np.array(low))), high=high)
        count = _STRICTNESSES if place == _strictness(problem.space) else _SHAPES
        axes.append(_in_round_steps(axis, count) if model.stopping else axis)
    return replace(problem.space, axes=tuple(axes))


def _largest_possible(problem: Problem, place: int) -> float:
    """The most of one variable that the model's rules allow, with the others at their least."""
    values = np.geomspace(1e-12, 1e12, 49)
    for _ in range(_REFINEMENTS + 1):
        points = np.tile(problem.space.lowest, (len(values), 1))
        points[:, place] = values
        last = int(np.flatnonzero(np.append(True, problem.is_possible(points)[1:]))[-1])
        if last == len(values) - 1:
            return math.inf
        most, values = float(values[last]), np.linspace(values[last], values[last + 1], len(values))
    return most


def _by_lattice(problem: Problem) -> Scores | None:
    """The best of a lattice of designs, and of finer ones around that.

    Guards are heeded only if they stand in the way.
    """
    space = problem.space
    count = max(round(_LATTICE_POINTS ** (1 / len(space.axes))), 5)
    for posed in (replace(problem, constraints=(*problem.wishes, *problem.caps)), problem):
        low, high, best = space.lowest, space.highest, None
        for _ in progress.steps(range(_REFINEMENTS)):
            sides = [
                np.unique(axis.snap(np.linspace(a, b, count))) for axis, a, b in zip(space.axes, low, high, strict=True)
            ]
            points = every_combination(sides)
            # A variable that cannot be 0 starts at next to nothing, which is no study.
            best = best_of(assess(posed, points[[not space.is_nothing(point) for point in points]]), best)
            reach = (high - low) / (count - 1)
            low, high = best.points[0] - reach, best.points[0] + reach
        assert best
        found = assess(problem, best.points)
        if found.ok[0]:
            return found
    return None


def _least_coverage(boundary: Boundary, check: Check, design: dict[str, Array], ends: tuple[float, float]) -> float:
    """The least coverage just outside any limit, where it dips; or the first that is found to miss the target."""
    procedure = check.procedure
    kept = _least_coverages.setdefault(boundary, {})
    key = (procedure.method or procedure, procedure.settings["alpha"], ends, check.target)
    if key not in kept:
        (table,) = tabulate([procedure], {**take(design, np.zeros(len(boundary), int)), **boundary.columns})
        lower, upper = table["lower"], table["upper"]
        places = np.unique(np.concatenate([lower * (1 - _JUST_OUTSIDE), upper * (1 + _JUST_OUTSIDE), ends]))
        places = places[(places >= ends[0]) & (places <= ends[1]) & (places > 0) & (places < 1)]
        kept[key] = 1.0
        parts = np.array_split(places, -(-len(places) // _SCREENED_AT_ONCE)) if len(places) else []
        # A rule that stops too soon fails near an end, and one that is too lax fails everywhere.
        for some in sorted(parts, key=lambda some: -abs(some.mean() - 0.5)):
            if kept[key] < (check.target or 0):
                break
            index, masses = boundary.masses_around(some, _SCREEN_EXPONENT)
            covers = (lower[index] <= some[:, None]) & (some[:, None] <= upper[index])
            kept[key] = min(kept[key], 1 - float((masses * ~covers).sum(axis=1).max()))
    return kept[key]


class _Screen:
    """A quick verdict on rules, which passes every rule that the proof would."""

    def __init__(self, problem: Problem) -> None:
        rule = problem.model.stopping
        assert rule
        self._problem, self._rule = problem, rule
        self.points_scanned, self.points_for_one = 0, 1
        self._ranges = {
            check: problem.seen_by(check).truth.ranges[rule.probability]
            for check in problem.wishes
            if check.requirement.name == "coverage"
            and check.at_least
            and check.procedure.measure.truth == rule.probability
            and rule.probability in problem.seen_by(check).truth.ranges
        }
        self._others = problem.only(*(check for check in problem.wishes if check not in self._ranges))

    def _covers(self, point: Array) -> bool:
        design = self._problem.space.columns(point[None])
        boundary = boundary_of(self._rule, take(design, 0))
        self.points_scanned, self.points_for_one = self.points_scanned + boundary.points, boundary.points
        return all(_least_coverage(boundary, c, design, ends) >= (c.target or 0) for c, ends in self._ranges.items())

    def passes(self, points: Array) -> Array:
        found = assess(self._others, points).ok if self._others.checks else np.ones(len(points), bool)
        return np.array([bool(is_ok) and self._covers(point) for point, is_ok in zip(points, found, strict=True)], bool)


def _first_passing(screen: _Screen, axis: Axis, place: int, shapes: Array, start: float, share: float) -> Array:
    """For each shape that has one, a rule that passes where the one a step less strict does not."""
    top = round((axis.top - axis.low) / axis.step)
    failing, passing = np.full(len(shapes), -1), np.full(len(shapes), top + 1)
    trial = np.full(len(shapes), round((start - axis.low) / axis.step))
    # A strict rule is slow to scan, so the bracket grows from the start in steps that double, and is then halved.
    stride = max(round(top * share), 1)

    def at(steps: Array, rows: Array) -> Array:
        return np.insert(shapes[rows], place, axis.snap(axis.low + axis.step * steps[rows]), axis=1)

    while len(rows := np.flatnonzero(passing - failing > 1)):
        progress.report()
        passes = screen.passes(at(trial, rows))
        passing[rows[passes]], failing[rows[~passes]] = trial[rows[passes]], trial[rows[~passes]]
        outwards = np.where(passing > top, np.minimum(failing + stride, top), np.maximum(passing - stride, 0))
        trial, stride = np.where((failing < 0) | (passing > top), outwards, (failing + passing) // 2), 2 * stride
    return at(passing, np.flatnonzero(passing <= top))


def _lattice(axes: list[Axis], count: int) -> Array:
    """Shapes that are spread over their bounds, more closely at the low end."""
    sides = [np.unique(axis.snap(axis.low + (axis.top - axis.low) * np.linspace(0, 1, count) ** 1.5)) for axis in axes]
    return every_combination(sides) if sides else np.zeros((1, 0))


def _between_the_best(axes: list[Axis], tried: Array, best: Array, count: int) -> Array:
    """The shapes that were not tried, along each axis from the best ones as far as their neighbours that were."""
    found = [np.zeros((0, len(axes)))]
    for shape in best:
        for place, axis in enumerate(axes):
            known = np.unique(tried[:, place])
            at = int(np.searchsorted(known, shape[place]))
            low, high = known[max(at - 1, 0)], known[min(at + 1, len(known) - 1)]
            values = np.setdiff1d(axis.snap(np.linspace(low, high, count)), known)
            found.append(np.insert(np.tile(np.delete(shape, place), (len(values), 1)), place, values, axis=1))
    return np.unique(np.concatenate(found), axis=0) if axes else found[0]


def _just_under(problem: Problem, screen: _Screen, place: int, passing: Array) -> Array:
    """The cheapest rule that passes among those a little less strict than the cheapest few that do, if any."""
    axis, cost = problem.space.axes[place], problem.cost(passing)
    under = np.repeat(passing[cost <= (1 + _NEAR_IN_COST) * cost.min()], _STEPS_DOWN, axis=0)
    under[:, place] = axis.snap(under[:, place] - axis.step * np.resize(np.arange(2, _STEPS_DOWN + 2), len(under)))
    affordable = min(int((_POINTS_ALLOWED - screen.points_scanned) // screen.points_for_one), _MOST_TRIED_UNDER)
    # Those nearest to a passing rule are the likeliest to pass.
    under = under[np.argsort(np.resize(np.arange(_STEPS_DOWN), len(under)), kind="stable")[: max(affordable, 0)]]
    costs = problem.cost(under)
    for point in progress.steps(list(under[np.argsort(costs)[: np.sum(costs < cost.min())]])):
        if screen.passes(point[None])[0]:
            return np.asarray(point[None])
    return under[:0]


def _cheapest(problem: Problem, place: int) -> Scores | None:
    space, screen = problem.space, _Screen(problem)
    axis, others = space.axes[place], [each for at, each in enumerate(space.axes) if at != place]
    middle = np.array([[float(each.snap(np.array((each.low + each.top) / 2))) for each in others]])
    with progress.stage("", 0, 0.4):
        passing = _first_passing(screen, axis, place, middle, axis.low, _FIRST_STRIDE)
        start = passing[0, place] if len(passing) else axis.low
        # A long rule is tried in fewer shapes. Its coverage is also less jagged.
        affordable = _POINTS_ALLOWED / screen.points_for_one / _TRIALS_FOR_A_SHAPE / (1 + _SHAPES_REFINED)
        count = round(np.clip(affordable, _FEWEST_SHAPES, _FIRST_SHAPES) ** (1 / max(len(others), 1)))
        shapes = _lattice(others, max(count, _FEWEST_SHAPES))
        if len(passing) and affordable < _FEWEST_SHAPES:
            # The extreme shapes are the slowest to settle, and seldom the best.
            shapes = _lattice(others, _FEWEST_SHAPES + 1)[1:-1]
        passing = np.concatenate([passing, _first_passing(screen, axis, place, shapes, start, _LATER_STRIDE)])
    if not len(passing):
        return None
    best = passing[np.argsort(problem.cost(passing))[: _SHAPES_REFINED if affordable > _FEWEST_SHAPES else 1]]
    with progress.stage("", 0.4, 0.7):
        between = _between_the_best(others, np.concatenate([shapes, middle]), np.delete(best, place, axis=1), count)
        passing = np.concatenate([passing, _first_passing(screen, axis, place, between, best[0, place], _LATER_STRIDE)])
    with progress.stage("", 0.7, 0.9):
        passing = np.concatenate([passing, _just_under(problem, screen, place, passing)])
    # Where a guard or a proof stops a rule, a stricter one of its shape may pass.
    stricter = [space.snap(passing + np.eye(len(space.axes))[place] * axis.step * 2**k) for k in range(0, 8, 2)]
    for candidates in (passing, *stricter):
        for point in candidates[np.argsort(problem.cost(candidates))[:_MOST_PROOFS]]:
            found = assess(problem, point[None])
            if found.ok[0]:
                return found
    return None


def tune(problem: Problem) -> Scores | None:
    """The best design that is found, or None."""
    place = _strictness(problem.space)
    if problem.objective or place is None or not is_walked(problem.model):
        return _by_lattice(problem)
    return _cheapest(problem, place)
