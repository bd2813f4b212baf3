"""The search for the best design, from the first rough one to the proof that none is better.

    ladder → descent → scan of every rival                          where the rivals are few enough
                     ↘ search nearby → boxes ruled out by corners   where they are not

docs/search.md says what each step assumes, and so what `optimal` means.
"""

from dataclasses import dataclass, replace

import numpy as np

from planner import runtime
from planner.errors import InputError
from planner.numerics.batching import Array
from planner.planning import boxes, ladder, nearby, walk
from planner.planning.costs import Costs
from planner.planning.descent import descend, heed_guards
from planner.planning.effort import HEAVIEST_DESIGN, Effort
from planner.planning.problem import Problem
from planner.planning.scores import Scores, assess
from planner.planning.sides import WrongSide, wrong_side
from planner.planning.sieve import FalseShortcutError, Sieve, work_to_sift
from planner.planning.space import COARSE
from planner.planning.spending import SAME_COST, above_least, designs_within, stretch

# The work that a proof may take; and that of a scan so quick that nothing cleverer is worth starting.
PROOF, _QUICK_SCAN = 2.5, 0.1
# Where no design is in sight, or no proof is, this much goes on the smallest designs, which can pass by a fluke.
_SMALL_DESIGNS, _FEW_STEPS = 0.5, 8
_MOST_RIVALS = 3_000_000
# The scan first goes this far past the rough answer's cost, and three times as far each time that none passes.
_FIRST_OVERSHOOT, _NEAR_OVERSHOOT = 0.03, 0.1
_MOST_RETRIES = 3
_COARSE_TRIALS = np.array([8, 5, 3, 2, 1, 0])


@dataclass(frozen=True)
class Answer:
    """What a search found.

    Attributes:
        best: the best design that passes, if any does.
        proven: whether every other design was evaluated or ruled out.
        guarded: whether a guard may have made any difference to the search.
        climb: the ladder's findings, which say why no design may have passed.
        too_large: a design that seems to pass, but is too much work to score in full.
        wrong_side: a requirement that more data cannot meet.
        distrusted: a method whose declared test or order proved wrong.
    """

    best: Scores | None
    proven: bool = False
    guarded: bool = False
    climb: ladder.Climb | None = None
    too_large: Array | None = None
    wrong_side: WrongSide | None = None
    distrusted: str | None = None


def _scan(sieve: Sieve, typical: Array, costs: tuple[float, float], allowance: float) -> bool:
    """Sift every design whose cost is in a range, and say whether that was done within the allowance."""
    problem = sieve.problem
    if problem.simulated or not problem.space.is_stepped:
        return False
    effort = Effort(problem, typical[None])
    each = work_to_sift(problem, effort)
    if effort.in_full()[0] > HEAVIEST_DESIGN:
        return False
    # Most rivals are smaller than the typical design, so only the list itself shows their work.
    points = designs_within(problem, costs[1], min(3 * allowance / each, _MOST_RIVALS))
    if points is None:
        return False
    if costs[0] > -np.inf:
        points = points[problem.cost(points) > costs[0] * (1 + SAME_COST)]
    if (
        len(points) * each > allowance
        and len(points) * work_to_sift(problem, Effort.of_sample(problem, points)) > allowance
    ):
        return False
    return not len(points) or sieve.sift(points, 2 * allowance)[0]


def _scan_upwards(sieve: Sieve, rough: Array, allowance: float) -> bool:
    """Sift all designs from the cheapest up, until one passes or none is left. Say whether that end was reached."""
    problem, space, limit = sieve.problem, sieve.problem.space, sieve.work + allowance
    if problem.simulated or not space.is_stepped:
        return False
    cost, dearest = problem.cost(np.stack([space.snap(rough[None] + space.steps)[0], space.highest]))
    # Among the many splits of two or more variables, some lucky one nearly always passes before the smooth answer.
    dearest, done, overshoot = min(dearest, problem.budget), -np.inf, _FIRST_OVERSHOOT * (len(rough) == 1)
    while sieve.best is None and done < dearest:
        ceiling = min(above_least(problem, cost, 1 + overshoot), dearest)
        # Just past a long scan that found nothing, the answer is near, and worth going over the allowance for.
        limit = max(limit, sieve.work + allowance / 2) if overshoot < _NEAR_OVERSHOOT else limit
        if sieve.work > limit or overshoot > 1e12 or not _scan(sieve, rough, (done, ceiling), limit - sieve.work):
            return False
        done, overshoot = ceiling, max(3 * overshoot, _FIRST_OVERSHOOT)
        rough = space.snap(space.lowest + (rough[None] - space.lowest) * (1 + min(overshoot, 1) / 2))[0]
    return True


def _sift_small_designs(sieve: Sieve, ceiling: float) -> None:
    """Sift the designs that have very little of one variable. A smooth search misses those that pass by a fluke."""
    problem, space = sieve.problem, sieve.problem.space
    for place in range(len(space.axes) if space.is_stepped and not problem.simulated else 0):
        tops = np.full(len(space.axes), np.inf)
        tops[place] = space.lowest[place] + _FEW_STEPS * space.steps[place]
        points = designs_within(replace(problem, space=space.limited(tops)), ceiling, _MOST_RIVALS / 10)
        if points is not None:
            each = work_to_sift(problem, Effort.of_sample(problem, points))
            sieve.sift(points[: int(_SMALL_DESIGNS / each) + 1], _SMALL_DESIGNS)


def _prove(sieve: Sieve, rough: Array) -> bool:
    """Deal with every design that could beat the best, and say whether that was done."""
    problem = sieve.problem
    ceiling = problem.budget if problem.objective or sieve.best is None else float(sieve.best.cost[0])
    has_bound = bool(boxes.bounding_checks(problem))
    # With one variable a scan is seldom long, and it assumes less than the boxes do.
    scan_first = len(rough) == 1 or not has_bound
    if _scan(sieve, rough, (-np.inf, ceiling), PROOF if scan_first else _QUICK_SCAN):
        return True
    if has_bound and boxes.rule_out_rivals(sieve, PROOF):
        return True
    if not scan_first and _scan(sieve, rough, (-np.inf, ceiling), PROOF / 2):
        return True
    _sift_small_designs(sieve, ceiling)
    return False


def _polish_and_prove(sieve: Sieve, rough: Array) -> bool:
    with runtime.stage("", 0.2, 0.5):
        nearby.polish(sieve, rough)
    polished = sieve.best
    with runtime.stage("", 0.5, 1):
        proven = _prove(sieve, rough if polished is None else polished.points[0])
    if sieve.best is not polished and sieve.best and not (proven and sieve.problem.space.is_stepped):
        with runtime.listening(None):
            nearby.polish(sieve, sieve.best.points[0])
    return proven


def _answer(sieve: Sieve, proven: bool, climb: ladder.Climb | None = None) -> Answer:
    guarded = bool(sieve.guarded or (climb and climb.guarded))
    return Answer(sieve.best, proven and not (sieve.best and sieve.is_blurred), guarded, climb)


def _heeding_guards(sieve: Sieve, rough: Array) -> Array:
    moved = heed_guards(sieve.problem, rough)
    sieve.guarded += bool(np.any(moved != rough))
    return moved


def _with_coarse_values_fixed(problem: Problem, rough: Array, best: Scores | None) -> Scores | None:
    """A simulated answer, or a cheaper one with a coarse variable fixed, if the walk had to raise that variable.

    Growing the whole design is then a poor way to pass: two clusters may fail a guard at any size, where three small
    ones pass it.
    """
    space = problem.space
    raised = (rough < COARSE * space.steps) & (rough < (best.points[0] if best else space.highest))
    if len(rough) == 1 or not raised.any():
        return best
    place = int(np.argmax(raised))
    for value in np.unique(space.axes[place].snap(rough[place] + space.steps[place] * _COARSE_TRIALS))[::-1]:
        budget = float(best.cost[0]) if best else problem.budget
        with runtime.listening(None):
            found = _search(replace(problem, space=space.fixing(place, value), budget=budget)).best
        if found:
            scores = assess(problem, np.insert(found.points, place, value, axis=1))
            best = Scores.join([scores, *([best] if best else [])]).best() if scores.ok[0] else best
    return best


def _cheapest(problem: Problem) -> Answer:
    space, sieve = problem.space, Sieve(problem)
    with runtime.stage("", 0, 0.1):
        climb = ladder.climb(problem)
    if climb.start is None:
        has_end = np.all(np.isfinite([axis.high for axis in space.axes]))
        with runtime.stage("", 0.1, 1):
            proven = has_end and _prove(sieve, space.snap(space.highest[None] / 2)[0])
            proven = proven or (not sieve.best and _scan_upwards(sieve, space.lowest, _SMALL_DESIGNS / 4))
        return _answer(sieve, bool(proven), climb)
    rough = climb.start
    if np.all(rough == space.lowest) and not problem.simulated:
        sieve.sift(rough[None], PROOF)
        if sieve.best:
            return _answer(sieve, True, climb)
    if len(rough) == 1:
        with runtime.stage("", 0.1, 1):
            if _scan_upwards(sieve, rough, PROOF):
                return _answer(sieve, True, climb)
    with runtime.stage("", 0.1, 0.2 + 0.2 * problem.simulated):
        rough = rough if climb.guarded and len(rough) == 1 else descend(problem, rough)
    if not _is_within_reach(problem, rough):
        return Answer(None, climb=climb, too_large=rough)
    if len(rough) > 1:
        with runtime.stage("", 0.2, 1):
            if _scan_upwards(sieve, rough, _QUICK_SCAN if boxes.bounding_checks(problem) else PROOF):
                return _answer(sieve, True, climb)
    rough = _heeding_guards(sieve, rough)
    if problem.simulated:
        with runtime.stage("", 0.4, 1):
            found, guarded = walk.cheapest_along(problem, rough)
            best = found if found and found.ok[0] else None
            best = _with_coarse_values_fixed(problem, rough, best) if guarded else best
        return Answer(best, guarded=guarded or climb.guarded or bool(sieve.guarded), climb=climb)
    return _answer(sieve, _polish_and_prove(sieve, rough), climb)


def _is_within_reach(problem: Problem, point: Array, patience: float = 1.0) -> bool:
    return bool(Effort(problem, point[None]).in_full()[0] <= patience * HEAVIEST_DESIGN)


def _best_for_the_money(problem: Problem, thorough: bool) -> Answer:
    space, sieve, rungs = problem.space, Sieve(problem), ladder.rungs_of(problem)
    rough = rungs[max(int(problem.affordable(problem.cost(rungs)).sum()) - 1, 0)]
    if problem.caps:
        rough = space.snap((space.lowest + rough)[None] / 2 / len(rough))[0]
    if not _is_within_reach(problem, rough, patience=10):
        raise InputError(
            f"budget: it buys a study too large to evaluate with these methods ({space.describe(rough)}). Bound the "
            "design, name quicker methods, or use the engine 'simulate'."
        )
    if len(rough) > 1 or problem.caps:
        with runtime.stage("", 0, 0.2):
            rough = _heeding_guards(sieve, descend(problem, rough))
    if not problem.affordable(problem.cost(rough[None]))[0]:
        rough = stretch(problem, rough[None], int(np.argmax(rough - space.lowest)), problem.budget)[0]
    if _scan(sieve, rough, (-np.inf, problem.budget), _QUICK_SCAN):
        return _answer(sieve, True)
    if not thorough:
        nearby.polish(sieve, rough)
        return _answer(sieve, False)
    return _answer(sieve, _polish_and_prove(sieve, rough))


def _search(problem: Problem, thorough: bool = True) -> Answer:
    space = problem.space
    if not space.axes:
        scores = assess(problem, np.zeros((1, 0)))
        return Answer(scores if scores.ok[0] else None, proven=True)
    if not problem.affordable(np.array(problem.least_cost)):
        return Answer(None, proven=True)
    if len(space.axes) == 1 and np.ptp(problem.cost(space.lowest + np.array([[1.0], [2.0]]))) == 0:
        # The only variable costs nothing, so less of it stands for cheaper.
        priced = Costs(problem.model, {space.axes[0].variable.name: 1.0})
        answer = _search(replace(problem, costs=priced, budget=np.inf), thorough)
        return replace(answer, best=answer.best and assess(problem, answer.best.points))
    problem, hopeless = ladder.within_means(problem), wrong_side(problem)
    if hopeless and (hopeless.is_certain or not problem.objective):
        sieve = Sieve(problem)
        found_one = not hopeless.is_certain and _scan_upwards(sieve, space.lowest, _SMALL_DESIGNS / 4) and sieve.best
        return _answer(sieve, True) if found_one else Answer(None, hopeless.is_certain, wrong_side=hopeless)
    return _best_for_the_money(problem, thorough) if problem.objective else _cheapest(problem)


def _confirmed(problem: Problem, answer: Answer) -> Answer:
    """A simulated answer with its scores on fresh random numbers, or a more cautious one if it fails on those."""
    for retry in range(1, _MOST_RETRIES + 1):
        if answer.best is None:
            break
        fresh = walk.on_fresh_numbers(problem, answer.best)
        if fresh.ok[0]:
            return replace(answer, best=fresh, proven=False)
        if retry < _MOST_RETRIES:
            with runtime.listening(None):
                answer = _search(replace(problem, caution=1.5 * retry))
    return replace(answer, best=None, proven=False)


def solve(problem: Problem, *, thorough: bool = True) -> Answer:
    """The best design. Unless it is to be `thorough`, the search for the best within a budget tries no long proof."""
    if problem.simulated:
        with runtime.stage("", 0, 0.6):
            answer = _search(problem, thorough)
        with runtime.stage("", 0.6, 1):
            return _confirmed(problem, answer)
    try:
        return _search(problem, thorough)
    except FalseShortcutError as error:
        return replace(_search(replace(problem, shortcuts=False), thorough), distrusted=str(error))
