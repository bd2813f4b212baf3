"""The search for the best design, from the first rough one to the proof that none is better.

    ladder → descent → scan of every rival                          where the rivals are few enough
                     ↘ search nearby → boxes ruled out by corners   where they are not

docs/search.md says what each step assumes, and so what `optimal` means.
"""

from dataclasses import dataclass, replace

import numpy as np

from planner.base import progress
from planner.base.errors import InputError
from planner.base.values import Array
from planner.planning import averaging, boxes, falling, ladder, nearby, rivals, tuning, walk
from planner.planning.costs import Costs
from planner.planning.descent import descend, heed_guards
from planner.planning.effort import HEAVIEST_DESIGN, Effort
from planner.planning.problem import Problem
from planner.planning.scores import Scores, assess, best_of
from planner.planning.sides import WrongSide, wrong_side
from planner.planning.sieve import FalseShortcutError, Sieve
from planner.planning.slivers import without_slivers
from planner.planning.space import COARSE
from planner.planning.spending import stretch

# A simulated answer that fails on fresh numbers is sought again, and must clear its bounds by this many more standard
# errors each time.
_MOST_RETRIES, _ADDED_CAUTION = 3, 1.5
# A budget is refused only if a rough design is this many times too much work, as the best split may be far lighter.
_PATIENCE_WITH_A_BUDGET = 10
# How many steps from its rough value a coarse variable is tried at.
_COARSE_TRIALS = np.array([-1, 0, 1, 2, 3, 5, 8])
# With two ways to stop, the designs up to this multiple of each variable of the best one are tried.
_AROUND_TWO_STOPS = 3
# A lone size that is not proven is lowered by up to so many steps, each of which may take a full sum.
_MOST_STEPS_DOWN = 4


class TooLargeError(InputError):
    """A budget buys a study that is too much work to score."""


@dataclass(frozen=True)
class Answer:
    """What a search found.

    Attributes:
        best: the best design that passes, if any does.
        proven: whether every other design was evaluated or ruled out.
        guarded: whether a guard may have made any difference to the search.
        climb: the ladder's findings, which say why no design may have passed.
        too_large: where the search gave up, a design that seems to pass but is too much work to search around.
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


def _polish_and_prove(sieve: Sieve, rough: Array) -> bool:
    """Search near a rough design, then deal with its rivals, and say whether all of them were dealt with."""
    with progress.stage("", 0.2, 0.5):
        nearby.polish(sieve, rough)
    polished = sieve.best
    with progress.stage("", 0.5, 1):
        proven = rivals.prove(sieve, rough if polished is None else polished.points[0])
    # The attempt at a proof may have found a better design, which has neighbours of its own.
    if sieve.best is not polished and sieve.best and not (proven and sieve.problem.space.is_stepped):
        with progress.listening(None):
            nearby.polish(sieve, sieve.best.points[0])
    return proven


def _answer(sieve: Sieve, proven: bool, climb: ladder.Climb | None = None) -> Answer:
    """The sieve's best design. It is not proven if a verdict was within the error of its figure."""
    guarded = bool(sieve.guarded or (climb and climb.guarded))
    return Answer(sieve.best, proven and not (sieve.best and sieve.is_blurred), guarded, climb)


def _heeding_guards(sieve: Sieve, rough: Array, start: Array) -> Array:
    moved = heed_guards(sieve.problem, rough, start)
    if np.any(moved != rough):
        sieve.guarded += 1
    return moved


def _with_coarse_values_fixed(problem: Problem, rough: Array, best: Scores | None) -> Scores | None:
    """A simulated answer, or a cheaper one with a coarse variable fixed, where a guard kept that variable up.

    Growing the whole design is then a poor way to pass: two clusters may fail a guard at any size, where three small
    ones pass it.
    """
    space = problem.space
    raised = (rough < COARSE * space.steps) & (space.lowest < (best.points[0] if best else space.highest))
    if len(rough) == 1 or not raised.any():
        return best
    place = int(np.argmax(raised))
    for value in np.unique(space.axes[place].snap(rough[place] + space.steps[place] * _COARSE_TRIALS))[::-1]:
        budget = float(best.cost[0]) if best else problem.budget
        with progress.listening(None):
            found = _search(replace(problem, space=space.fixing(place, value), budget=budget)).best
        if found:
            scores = assess(problem, np.insert(found.points, place, value, axis=1))
            if scores.ok[0]:
                best = best_of(scores, best)
    return best


def _without_a_start(sieve: Sieve, climb: ladder.Climb) -> Answer:
    """Where no rung seems to pass, try every design if they are bounded, and else the smallest ones."""
    space = sieve.problem.space
    is_bounded = all(np.isfinite(axis.high) for axis in space.axes)
    with progress.stage("", 0.1, 1):
        proven = is_bounded and rivals.prove(sieve, space.snap(space.highest[None] / 2)[0])
        if not proven and not sieve.best:
            proven = rivals.scan_upwards(sieve, space.lowest, rivals.QUICK_SCAN)
    return _answer(sieve, proven, climb)


def _cheapest_by_simulation(sieve: Sieve, rough: Array, climb: ladder.Climb) -> Answer:
    """The cheapest design with about the rough one's split. A simulation proves nothing."""
    with progress.stage("", 0.4, 1):
        found, stopped = walk.cheapest_along(sieve.problem, rough)
        best = found if found and found.ok[0] else None
        guarded = stopped or bool(sieve.guarded)
        if guarded:
            best = _with_coarse_values_fixed(sieve.problem, rough, best)
    return Answer(best, guarded=guarded or climb.guarded, climb=climb)


def _cheapest(problem: Problem) -> Answer:
    """The cheapest design that meets the constraints."""
    sieve = Sieve(problem)
    with progress.stage("", 0, 0.1):
        climb = ladder.climb(problem)
    if climb.start is None:
        return _without_a_start(sieve, climb)
    answer = _cheapest_near(sieve, climb)
    is_unbounded = all(np.isinf(axis.high) for axis in problem.space.axes if axis.variable.more_is_better)
    if climb.cut_short and is_unbounded and not (answer.best or answer.guarded or answer.too_large is not None):
        # So large a study allows few trials, and that none of them passed shows nothing.
        return replace(answer, too_large=climb.start)
    return answer


def _cheapest_near(sieve: Sieve, climb: ladder.Climb) -> Answer:
    """The same, from the start that a climb found."""
    problem = sieve.problem
    assert climb.start is not None
    rough, has_one_variable = climb.start, len(climb.start) == 1
    if climb.cut_short and not _is_within_reach(problem, rough):
        return Answer(None, climb=climb, too_large=rough)

    if np.all(rough == problem.space.lowest) and not problem.simulated:
        # Nothing is cheaper than the smallest design.
        sieve.sift(rough[None], rivals.PROOF)
        if sieve.best:
            return _answer(sieve, proven=True, climb=climb)
    if has_one_variable:
        with progress.stage("", 0.1, 1):
            if rivals.scan_upwards(sieve, rough, rivals.PROOF):
                return _answer(sieve, proven=True, climb=climb)

    with progress.stage("", 0.1, 0.4 if problem.simulated else 0.2):
        # The descent leaves guards aside, so it would take a lone variable back to where a guard stopped it.
        if not (climb.guarded and has_one_variable):
            rough = descend(problem, rough)
    if not _is_within_reach(problem, rough):
        return Answer(None, climb=climb, too_large=rough)
    if not has_one_variable:
        # Where boxes can give the proof, only a quick scan is worth trying first.
        allowance = rivals.QUICK_SCAN if boxes.bounding_checks(problem) else rivals.PROOF
        with progress.stage("", 0.2, 1):
            if rivals.scan_upwards(sieve, rough, allowance):
                return _answer(sieve, proven=True, climb=climb)

    rough = _heeding_guards(sieve, rough, climb.start)
    if problem.simulated:
        return _cheapest_by_simulation(sieve, rough, climb)
    proven = _polish_and_prove(sieve, rough)
    if has_one_variable and not proven:
        _step_down(sieve)
    return _answer(sieve, proven, climb)


def _step_down(sieve: Sieve) -> None:
    """Try the sizes just under the best, which a search of heavy designs may have had no work left for."""
    space = sieve.problem.space
    for _ in range(_MOST_STEPS_DOWN if space.is_stepped else 0):
        best = sieve.best
        if best:
            sieve.sift(space.snap(best.points - space.steps), HEAVIEST_DESIGN)
        if sieve.best is best:
            break


def _is_within_reach(problem: Problem, point: Array, patience: float = 1.0) -> bool:
    """Whether a design is neither too large nor too much work to score in full."""
    is_allowed = np.all(point <= problem.space.highest)
    return bool(is_allowed and Effort(problem, point[None]).in_full()[0] <= patience * HEAVIEST_DESIGN)


def _best_for_the_money(problem: Problem, thorough: bool) -> Answer:
    """The design with the least objective that the budget and the caps allow."""
    space, sieve, rungs = problem.space, Sieve(problem), ladder.rungs_of(problem)
    affordable_rungs = int(problem.affordable(problem.cost(rungs)).sum())
    rough = rungs[max(affordable_rungs - 1, 0)]
    if problem.caps:
        # A cap bounds each variable as if it had all the money, so the start takes only a part of each.
        rough = space.snap((space.lowest + rough)[None] / 2 / len(rough))[0]
    if not _is_within_reach(problem, rough, patience=_PATIENCE_WITH_A_BUDGET):
        raise TooLargeError(
            f"budget: it buys a study too large to evaluate with these methods ({space.describe(rough)}). Bound the "
            "design, name quicker methods, or use the engine 'simulate'."
        )
    if len(rough) > 1 or problem.caps:
        with progress.stage("", 0, 0.2):
            rough = _heeding_guards(sieve, descend(problem, rough), rough)
    if not problem.affordable(problem.cost(rough[None]))[0]:
        rough = stretch(problem, rough[None], int(np.argmax(rough - space.lowest)), problem.budget)[0]
    if rivals.scan(sieve, rough, (-np.inf, problem.budget), rivals.QUICK_SCAN):
        return _answer(sieve, proven=True)
    if not thorough:
        nearby.polish(sieve, rough)
        return _answer(sieve, proven=False)
    return _answer(sieve, _polish_and_prove(sieve, rough))


def _with_one_costless_variable(problem: Problem, thorough: bool) -> Answer:
    """Where the only variable costs nothing, less of it stands for cheaper."""
    priced = Costs(problem.model, {problem.space.axes[0].variable.name: 1.0})
    answer = _search(replace(problem, costs=priced, budget=np.inf), thorough)
    return replace(answer, best=assess(problem, answer.best.points) if answer.best else None)


def _whatever_the_cost(problem: Problem) -> Answer:
    """The best of a list of designs that assumes nothing of their cost. It is proven if the list is whole."""
    sieve = Sieve(problem)
    points, is_whole = falling.designs_to_try(problem)
    is_done = not len(points) or sieve.sift(points, rivals.PROOF)[0]
    return _answer(sieve, proven=is_whole and is_done and not problem.simulated)


def _on_the_wrong_side(problem: Problem, hopeless: WrongSide) -> Answer:
    """No large study can pass, but unless that is certain of all sizes, a tiny one may do so by a fluke."""
    if not hopeless.is_certain:
        sieve = Sieve(problem)
        if rivals.scan_upwards(sieve, problem.space.lowest, rivals.QUICK_SCAN) and sieve.best:
            return _answer(sieve, proven=True)
    return Answer(None, proven=hopeless.is_certain, wrong_side=hopeless)


def _search(problem: Problem, thorough: bool = True) -> Answer:
    """Settle the cases that need no search, and send the rest to the search that fits."""
    space = problem.space
    if not space.axes:
        scores = assess(problem, np.zeros((1, 0)))
        return Answer(scores if scores.ok[0] else None, proven=True)
    if tuning.applies(problem):
        return Answer(tuning.tune(problem))
    if falling.cost_falls(problem):
        return _whatever_the_cost(problem)
    if not problem.affordable(np.array(problem.least_cost)):
        return Answer(None, proven=True)
    if len(space.axes) == 1 and np.ptp(problem.cost(space.lowest + np.array([[1.0], [2.0]]))) == 0:
        return _with_one_costless_variable(problem, thorough)
    bounded = ladder.within_means(problem)
    hopeless = wrong_side(problem)
    if hopeless and (hopeless.is_certain or not problem.objective):
        return _on_the_wrong_side(bounded, hopeless)
    answer = _best_for_the_money(bounded, thorough) if problem.objective else _cheapest(bounded)
    if answer.best and falling.cost_falls_near(problem, answer.best.points[0]):
        other = _whatever_the_cost(problem)
        return replace(other, best=best_of(answer.best, other.best))
    return answer


def _confirmed(problem: Problem, answer: Answer) -> Answer:
    """A simulated answer with its scores on fresh random numbers, or a more cautious one if it fails on those."""
    for retry in range(1, _MOST_RETRIES + 1):
        if answer.best is None:
            break
        fresh = walk.on_fresh_numbers(problem, answer.best)
        if fresh.ok[0]:
            return replace(answer, best=fresh, proven=False)
        if retry < _MOST_RETRIES:
            with progress.listening(None):
                answer = _search(replace(problem, caution=_ADDED_CAUTION * retry))
    return replace(answer, best=None, proven=False)


def _with_two_ways_to_stop(problem: Problem, best: Scores) -> Scores:
    """A design without slack, or a better one around it.

    The cost levels off along either variable alone, so the rivals have no end, and those of one cost lie on a bend
    that a search along that cost can miss.
    """
    best = nearby.without_slack(problem, best)
    sieve = Sieve(replace(problem, space=problem.space.limited(_AROUND_TWO_STOPS * best.points[0])))
    sieve.best = best
    ceiling = problem.budget if problem.objective else float(best.cost[0])
    with progress.listening(None):
        rivals.scan(sieve, best.points[0], (-np.inf, ceiling), rivals.PROOF)
    return best if sieve.best is best else nearby.without_slack(problem, sieve.best)


def _by_sums(problem: Problem, thorough: bool) -> Answer:
    """The best design of a problem that needs no simulation."""
    try:
        answer = _search(problem, thorough)
    except FalseShortcutError as error:
        problem = replace(problem, shortcuts=False)
        answer = replace(_search(problem, thorough), distrusted=str(error))
    if answer.best is None or tuning.applies(problem):
        return answer
    if problem.model.stopping and len(problem.space.axes) > 1:
        return replace(answer, best=_with_two_ways_to_stop(problem, answer.best))
    return replace(answer, best=without_slivers(problem, answer.best))


def _with_a_clear_verdict(problem: Problem, answer: Answer, thorough: bool) -> Answer:
    """An answer that holds with more nodes for the truth, or else that of a new search with those nodes."""
    scores = answer.best if problem.space.axes else assess(problem, np.zeros((1, 0)))
    if scores is None:
        return answer
    with progress.listening(None):
        finer, scores = averaging.refined(problem, scores)
        if finer is problem:
            return answer
        if scores.ok[0]:
            return replace(answer, best=scores)
        return _with_a_clear_verdict(finer, _by_sums(finer, thorough), thorough)


def solve(problem: Problem, *, thorough: bool = True) -> Answer:
    """The best design. Unless it is to be `thorough`, the search for the best within a budget tries no long proof."""
    if problem.simulated:
        with progress.stage("", 0, 0.6):
            answer = _search(problem, thorough)
        with progress.stage("", 0.6, 1):
            return _confirmed(problem, answer)
    answer = _by_sums(problem, thorough)
    return _with_a_clear_verdict(problem, answer, thorough) if averaging.averaged_bounds(problem) else answer
