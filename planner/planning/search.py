"""The search for the best design, from the first rough one to the proof that none is better."""

import math
from dataclasses import dataclass, replace

import numpy as np

from planner.errors import InputError
from planner.numerics.batching import Array
from planner.planning import lattice, local
from planner.planning.problem import Problem, Scores
from planner.planning.requirements import Trend

# In outcomes summed, of which two cores do some ten million a second.
THOROUGH = 1e8
ROUGH = 4e6
_SAFETY = 4e6
_SCAN_POINTS = 400


@dataclass(frozen=True)
class Answer:
    """The best design found, which may not pass. It is `proven` if a brute-force search would find none better.

    `stopped_at` is the largest design tried, if the search ended there because larger ones are too much work.
    """

    best: Scores
    proven: bool
    stopped_at: Array | None = None

    @property
    def ok(self) -> bool:
        """Whether it passes."""
        return bool(self.best.ok[0])


def solve(problem: Problem, allowance: float = THOROUGH) -> Answer:
    """The best design that an allowance of work can find."""
    space = problem.space
    if not space.axes:
        return Answer(problem.assess(np.zeros((1, 0))), True)
    stopped_at, top = None, space.highest
    if problem.objective and not any(check.requirement.trend is Trend.WORSENS for check in problem.constraints):
        seen = _spend_all(problem)
    else:
        seen, cut_short = local.climb(problem)
        stopped_at = seen.points[-1] if cut_short else None
        if cut_short or seen.overspent[-1]:
            problem = replace(problem, budget=min(problem.budget, float(seen.cost[-1])))
    best = seen.best()
    if best.ok[0] and not problem.objective:
        below = (seen.points[-2], seen.margin[-2]) if len(seen) > 1 else (space.lowest, np.nan)
        best = local.first_along(problem, below[0], best, below[1])
    settled = True
    if len(space.axes) > 1 and (best.ok[0] or stopped_at is None):
        best, settled = local.refine(problem, best, allowance / 2)
    seen = Scores.join([best, seen])
    ceiling = problem.budget if problem.objective or not best.ok[0] else float(best.cost[0])
    if len(space.axes) == 1 and not problem.objective:
        top = best.points[0] if best.ok[0] else seen.points[-1]
    if np.all(space.steps > 0):
        best, proven = _settle_whole(problem, seen, ceiling, top, allowance)
    else:
        best, proven = _settle_continuous(problem, seen, ceiling, top, allowance)
    return Answer(best, proven and (settled or bool(np.all(space.steps > 0))) and not problem.simulated, stopped_at)


def _spend_all(problem: Problem) -> Scores:
    space = problem.space
    start = space.highest[None]
    if math.isfinite(problem.budget):
        start = local.spend(problem, np.array([problem.budget]))
    if problem.work(start)[0] > 10 * local.LARGEST_DESIGN_WORK:
        raise InputError(
            f"budget: it buys a study too large to evaluate with these methods ({space.describe(start[0])}). Bound the "
            "design, name quicker methods, or use the engine 'simulate'."
        )
    return problem.assess(start)


def _settle_whole(problem: Problem, seen: Scores, ceiling: float, top: Array, allowance: float) -> tuple[Scores, bool]:
    safety = _SAFETY * allowance / THOROUGH
    if not seen.best().ok[0] or problem.simulated or (allowance < THOROUGH and len(problem.space.axes) > 1):
        allowance /= 10
    points = lattice.rivals(problem, ceiling, top)
    if points is not None:
        return lattice.settle(problem, points, seen, allowance, safety) if len(points) else (seen.best(), True)
    # With too many designs to list, take those around the best one, and for a single variable the smallest too.
    space, centre = problem.space, seen.best().points[0]
    half = int((2e5 / problem.nodes_per_design) ** (1 / len(centre)) / 2) + 1
    offsets = np.indices((2 * half + 1,) * len(centre)).reshape(len(centre), -1).T
    boxes = [centre + (offsets - half) * space.steps, space.lowest + offsets * space.steps]
    points = np.unique(space.snap(np.concatenate(boxes[: 1 + (len(centre) == 1)])), axis=0)
    points = points[problem.cost(points) <= ceiling * (1 + 1e-14)]
    best, proven = lattice.settle(problem, points, seen, allowance / len(centre) ** 2, safety * (len(centre) == 1))
    edge = problem.assess(space.snap(boxes[0][:1]))
    return best, proven and len(centre) == 1 and bool(edge.hopeless[0] or edge.floor[0] > best.objective[0])


def _settle_continuous(
    problem: Problem, seen: Scores, ceiling: float, top: Array, allowance: float
) -> tuple[Scores, bool]:
    """Scan a single variable for a saw-tooth. An optimum is claimed only where nothing jagged decides it."""
    space, best = problem.space, seen.best()
    if len(space.axes) == 1:
        end = np.minimum(space.lowest + local.spans(problem, np.array([ceiling]))[0], top)
        gap = (end - space.lowest) / _SCAN_POINTS
        scanned, _ = lattice.settle(problem, np.linspace(space.lowest, end, _SCAN_POINTS + 1), seen, allowance / 10, 0)
        if scanned.ok[0] and not problem.objective and np.any(scanned.points != best.points):
            scanned = local.first_along(problem, np.maximum(scanned.points[0] - gap, space.lowest), scanned)
        best = scanned
    trends = [check.requirement.trend for check in problem.checks if not check.guard]
    smooth = all(trend is Trend.SMOOTH for trend in trends)
    if not smooth or not problem.summed:
        return best, smooth
    # A guard that holds just around the answer did not decide it.
    shifts = np.concatenate([np.eye(len(space.axes)), -np.eye(len(space.axes))])
    around = problem.assess(space.snap(best.points[0] + shifts * np.maximum(space.steps, 1e-3 * best.points[0])))
    return best, bool(around.met[:, [check.guard for check in problem.checks]].all())
