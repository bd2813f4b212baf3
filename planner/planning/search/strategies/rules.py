"""The cheapest stopping rule that keeps its level.

One constant of a rule is its strictness, which makes every study longer. The others are its shape. The least coverage
is monotone in none of them, so the answer is the best that was found.

    for each of some shapes: bracket the strictness  →  the same for shapes between the best ones
    →  every cheaper rule just under those, as coverage is jagged  →  the proof, cheapest first
"""

from collections.abc import Hashable
from weakref import WeakKeyDictionary

import numpy as np

from planner.base import progress
from planner.base.values import Array
from planner.compute.columns import take
from planner.engines.sources import Source, source_of
from planner.likelihood.boundary import Boundary
from planner.likelihood.procedures import tabulate
from planner.numerics.bracketing import Brackets, narrow
from planner.planning.evaluation.evaluator import Evaluator
from planner.planning.problem.checks import Check
from planner.planning.problem.problem import Problem
from planner.planning.problem.space import Axis, every_combination
from planner.planning.search.strategy import Answer, Strategy, WorkLimits

# The first lattice has between so many shapes. They lie at this power of even steps, so more closely at the low end.
_FEWEST_SHAPES = 4
_MOST_SHAPES = 10
_SPREAD = 1.5
# The search goes on around so many of the best shapes, and takes about so many trials to bracket each.
_SHAPES_REFINED = 2
_TRIALS_FOR_A_SHAPE = 10
# The first step along the strictness is this share of its range: with no guide, and from a like rule.
_FIRST_STRIDE = 1 / 32
_LATER_STRIDE = 1 / 256
# The rules just under a passing one are tried this many steps down, if their shape costs within this share of the best.
_STEPS_DOWN = 24
_NEAR_IN_COST = 0.04
# Those are tried until the search has scanned this many points of the lattice, which is some seconds, or so many rules.
_POINTS_ALLOWED = 1.2e9
_MOST_TRIED_UNDER = 240
# So many of the cheapest rules get a proof: as they are, and then each of these many steps stricter.
_MOST_PROOFS = 12
_STEPS_STRICTER = (0, 1, 4, 16, 64)
# A screen of coverage leaves out exp(−14), or 1e-6, of the probability, at values this share outside each limit.
_SCREEN_EXPONENT = 14.0
_JUST_OUTSIDE = 1e-8
_SCREENED_AT_ONCE = 512

_least_coverages: WeakKeyDictionary[Boundary, dict[Hashable, float]] = WeakKeyDictionary()


def _least_coverage(source: Source, check: Check, design: dict[str, Array], ends: tuple[float, float]) -> float:
    """The least coverage just outside any limit, where it dips; or the first that is found to miss the target."""
    boundary = source.boundary(take(design, 0))
    assert boundary is not None and source.probability
    (table,) = tabulate([check.procedure], {**take(design, np.zeros(len(boundary), int)), **boundary.columns})
    lower = table["lower"]
    upper = table["upper"]
    places = np.unique(np.concatenate([lower * (1 - _JUST_OUTSIDE), upper * (1 + _JUST_OUTSIDE), ends]))
    places = places[(places >= ends[0]) & (places <= ends[1]) & (places > 0) & (places < 1)]
    least = 1.0
    if not len(places):
        return least
    parts = np.array_split(places, -(-len(places) // _SCREENED_AT_ONCE))
    # A rule that stops too soon fails near an end, and one that is too lax fails everywhere.
    for some in sorted(parts, key=lambda some: -abs(some.mean() - 0.5)):
        chances = source.binomial_chances({**design, source.probability: some})
        assert chances is not None
        index, masses = boundary.masses_around(chances, _SCREEN_EXPONENT)
        covers = (lower[index] <= some[:, None]) & (some[:, None] <= upper[index])
        least = min(least, 1 - float((masses * ~covers).sum(axis=1).max()))
        if least < (check.quantity.target or 0):
            break
    return least


class _Screen:
    """A quick verdict on rules, which passes every rule that the proof would.

    Attributes:
        points_scanned, points_for_one: the points of the lattice behind all the rules so far, and behind the last.
    """

    def __init__(self, evaluator: Evaluator) -> None:
        problem = evaluator.problem
        self._space = problem.space
        self._source = source_of(problem.model)
        self.points_scanned = 0
        self.points_for_one = 1
        name = self._source.probability or ""
        # A rule that fails at one value of whatever else is known fails.
        known = problem.cells.nodes(problem.space.lowest).columns
        self._known = {v.name: known[v.name][:1] for v in problem.model.truth if v not in problem.model.parameters}
        self._ranges = {}
        for check in problem.requirements:
            ranges = problem.seen_by(check).truth.ranges
            if check.quantity.is_least_coverage and check.procedure.measure.truth == name and name in ranges:
                self._ranges[check] = ranges[name]
        self._others = evaluator.of(problem.only(*(c for c in problem.requirements if c not in self._ranges)))

    def _covers(self, rule: Array) -> bool:
        design = self._space.columns(rule[None]) | self._known
        boundary = self._source.boundary(take(design, 0))
        assert boundary is not None
        self.points_scanned += boundary.points
        self.points_for_one = boundary.points
        kept = _least_coverages.setdefault(boundary, {})
        for check, ends in self._ranges.items():
            procedure = check.procedure
            target = check.quantity.target or 0
            key = (procedure.method or procedure, procedure.settings["alpha"], ends, target, str(self._known))
            if key not in kept:
                kept[key] = _least_coverage(self._source, check, design, ends)
            if kept[key] < target:
                return False
        return True

    def passes(self, rules: Array) -> Array:
        """Whether each rule may pass."""
        passes = np.ones(len(rules), bool)
        if self._others.problem.checks:
            passes = self._others.score(rules).passes
        return np.array([bool(each) and self._covers(rule) for rule, each in zip(rules, passes, strict=True)], bool)


def _least_strict(screen: _Screen, axis: Axis, place: int, shapes: Array, start: float, share: float) -> Array:
    """For each shape that has one, a rule that passes where the one a step less strict does not.

    A strict rule is slow to scan, so each bracket grows from the start in steps that double, and is then halved.
    """
    top = round((axis.top - axis.low) / axis.step)
    strides = (max(round(top * share), 1) * 2.0**turn for turn in range(top + 1))
    first = [np.full(len(shapes), float(round((start - axis.low) / axis.step)))]

    def rules_at(steps: Array, rows: Array) -> Array:
        return np.insert(shapes[rows], place, axis.snap(axis.low + axis.step * steps[rows]), axis=1)

    def trials(brackets: Brackets) -> Array | None:
        failing, passing = brackets
        is_open = passing - failing > 1
        if not is_open.any():
            return None
        if first:
            return first.pop()[None]
        stride = next(strides)
        steps = np.where(failing < 0, np.maximum(passing - stride, 0), (failing + passing) // 2)
        steps = np.where(passing > top, np.minimum(failing + stride, top), steps)
        return np.where(is_open, steps, np.nan)[None]

    def passes(steps: Array) -> Array:
        progress.report()
        rows = np.flatnonzero(~np.isnan(steps[0]))
        found = np.zeros(steps.shape, bool)
        found[0, rows] = screen.passes(rules_at(steps[0], rows))
        return found

    passing = narrow(passes, Brackets(np.full(len(shapes), -1.0), np.full(len(shapes), top + 1.0)), trials).passing
    return rules_at(passing, np.flatnonzero(passing <= top))


def _lattice(axes: list[Axis], count: int) -> Array:
    """Shapes with so many values of each constant."""
    if not axes:
        return np.zeros((1, 0))
    shares = np.linspace(0, 1, count) ** _SPREAD
    return every_combination([np.unique(axis.snap(axis.low + (axis.top - axis.low) * shares)) for axis in axes])


def _between_the_best(axes: list[Axis], tried: Array, best: Array, count: int) -> Array:
    """The shapes that were not tried, along each axis from the best ones as far as their neighbours that were."""
    found = [np.zeros((0, len(axes)))]
    if not axes:
        return found[0]
    for shape in best:
        for place, axis in enumerate(axes):
            known = np.unique(tried[:, place])
            at = int(np.searchsorted(known, shape[place]))
            neighbours = known[max(at - 1, 0)], known[min(at + 1, len(known) - 1)]
            values = np.setdiff1d(axis.snap(np.linspace(*neighbours, count)), known)
            found.append(np.insert(np.tile(np.delete(shape, place), (len(values), 1)), place, values, axis=1))
    return np.unique(np.concatenate(found), axis=0)


def _just_under(problem: Problem, screen: _Screen, place: int, passing: Array) -> Array:
    """The cheapest rule that passes among those a little less strict than the cheapest few that do, if any."""
    axis = problem.space.axes[place]
    cost = problem.cost(passing)
    under = np.repeat(passing[cost <= (1 + _NEAR_IN_COST) * cost.min()], _STEPS_DOWN, axis=0)
    # One step down is known to fail.
    steps_down = np.resize(np.arange(2, _STEPS_DOWN + 2), len(under))
    under[:, place] = axis.snap(under[:, place] - axis.step * steps_down)
    affordable = min(int((_POINTS_ALLOWED - screen.points_scanned) // screen.points_for_one), _MOST_TRIED_UNDER)
    # Those nearest to a passing rule are the likeliest to pass.
    under = under[np.argsort(steps_down, kind="stable")[: max(affordable, 0)]]
    costs = problem.cost(under)
    for rule in progress.steps(list(under[np.argsort(costs)[: np.sum(costs < cost.min())]])):
        if screen.passes(rule[None])[0]:
            return np.asarray(rule[None])
    return under[:0]


def _screened_rules(evaluator: Evaluator, place: int) -> Array:
    """Cheap rules that pass the screen. Their strictness is the variable at `place`."""
    problem = evaluator.problem
    screen = _Screen(evaluator)
    axis = problem.space.axes[place]
    others = [each for each in problem.space.axes if each is not axis]
    middle = np.array([[float(each.snap(np.array((each.low + each.top) / 2))) for each in others]])
    with progress.stage("", 0, 0.4):
        passing = _least_strict(screen, axis, place, middle, axis.low, _FIRST_STRIDE)
        start = passing[0, place] if len(passing) else axis.low
        # A long rule is tried in fewer shapes. Its coverage is also less jagged.
        affordable = _POINTS_ALLOWED / screen.points_for_one / _TRIALS_FOR_A_SHAPE / (1 + _SHAPES_REFINED)
        count = round(np.clip(affordable, _FEWEST_SHAPES, _MOST_SHAPES) ** (1 / max(len(others), 1)))
        shapes = _lattice(others, max(count, _FEWEST_SHAPES))
        if len(passing) and affordable < _FEWEST_SHAPES:
            # The extreme shapes are the slowest to settle, and seldom the best.
            shapes = _lattice(others, _FEWEST_SHAPES + 1)[1:-1]
        passing = np.concatenate([passing, _least_strict(screen, axis, place, shapes, start, _LATER_STRIDE)])
    if not len(passing):
        return passing
    refined = _SHAPES_REFINED if affordable > _FEWEST_SHAPES else 1
    best = passing[np.argsort(problem.cost(passing))[:refined]]
    with progress.stage("", 0.4, 0.7):
        between = _between_the_best(others, np.concatenate([shapes, middle]), np.delete(best, place, axis=1), count)
        passing = np.concatenate([passing, _least_strict(screen, axis, place, between, best[0, place], _LATER_STRIDE)])
    with progress.stage("", 0.7, 0.9):
        return np.concatenate([passing, _just_under(problem, screen, place, passing)])


class CheapestRule(Strategy):
    """For a rule that has a strictness, and no objective."""

    def solve(self, problem: Problem, evaluator: Evaluator, limits: WorkLimits) -> Answer:
        evaluator = evaluator.of(problem)
        space = problem.space
        place = space.strictness
        assert place is not None
        screened = _screened_rules(evaluator, place)
        # Where a guard or a proof stops a rule, a stricter one of its shape may pass.
        for steps in _STEPS_STRICTER:
            rules = space.snap(screened + np.eye(len(space.axes))[place] * space.steps[place] * steps)
            for rule in rules[np.argsort(problem.cost(rules))[:_MOST_PROOFS]]:
                found = evaluator.score(rule[None])
                if found.passes[0]:
                    return Answer(found)
        return Answer(None)
