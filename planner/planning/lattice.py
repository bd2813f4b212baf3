"""Settling whole numbers: every design that could beat the best so far is evaluated, or ruled out by a larger one.

Precision improves as a study grows, so a design that misses by more than any saw-tooth rules out all smaller ones.
That argument is weakest for tiny studies, which are also the cheapest to evaluate, so those are evaluated anyway.
"""

import math
from dataclasses import replace

import numpy as np

from planner.numerics.batching import Array, slices
from planner.planning.local import BATCH_WORK, spans
from planner.planning.problem import Problem, Scores
from planner.planning.requirements import Trend
from planner.planning.space import Axis

_MOST_POINTS = 2_000_000
_MOST_NODES = 20_000_000


def _values(axis: Axis, top: float) -> Array:
    return axis.snap(axis.low + axis.step * np.arange(math.floor((top - axis.low) / axis.step + 1e-9) + 1))


def rivals(problem: Problem, ceiling: float, top: Array) -> Array | None:
    """All designs up to `top` that cost no more than the ceiling, or None if there are too many to list."""
    space = problem.space
    most = min(_MOST_POINTS, _MOST_NODES / problem.nodes_per_design) if problem.prices_totals else _MOST_POINTS
    reach = np.minimum(space.lowest + spans(problem, np.array([ceiling]))[0], top)
    if np.prod((reach - space.lowest) / space.steps + 1) > most:
        return None
    grids = np.meshgrid(*(_values(axis, end) for axis, end in zip(space.axes, reach, strict=True)), indexing="ij")
    points = np.stack([grid.ravel() for grid in grids], axis=1)
    return np.asarray(points[problem.cost(points) <= ceiling * (1 + 1e-14)])


def _covered(points: Array, corners: Array) -> Array:
    """Which points are nowhere above some corner."""
    covered = np.zeros(len(points), bool)
    left = np.arange(len(points))
    while len(corners) and len(left):
        corner = corners[np.argmax(corners.sum(axis=1))]
        under = np.all(points[left] <= corner, axis=1)
        covered[left[under]], left = True, left[~under]
        corners = corners[np.any(corners > corner, axis=1)]
    return covered


def settle(problem: Problem, points: Array, seen: Scores, allowance: float, safety: float) -> tuple[Scores, bool]:
    """The best of some designs and those seen so far, and whether every one of them was evaluated or ruled out."""
    cost = problem.cost(points)
    order = np.lexsort((points.sum(axis=1), cost))
    points, cost = points[order], cost[order]
    best, pending, ruled_out = seen.best(), np.ones(len(points), bool), np.zeros(len(points), bool)
    unused, trusted = seen, True

    def contenders() -> Array:
        return pending if problem.objective or not best.ok[0] else pending & (cost <= best.cost[0] * (1 + 1e-14))

    while allowance > 0:
        useless = unused.hopeless | (best.ok[0] & (unused.floor > best.objective[0]))
        rest = np.flatnonzero(contenders() & ~ruled_out)
        ruled_out[rest] = _covered(points[rest], unused.points[useless]) | _covered(
            -points[rest], -unused.points[unused.overspent]
        )
        rest = rest[~ruled_out[rest]]
        if not len(rest):
            break
        each = float(problem.work(points[rest[np.linspace(0, len(rest) - 1, 3).astype(int)]]).mean())
        batch = int(np.clip(BATCH_WORK / each, 4, 100_000))
        # The costliest rule out the most; an even spread finds a better design if there is one; and where nothing
        # passes yet, the cheapest are the quickest to try.
        ends = rest[-batch // 2 :] if best.ok[0] else rest[: batch // 2]
        chosen = np.union1d(rest[np.linspace(0, len(rest) - 1, batch // 2 + 1).astype(int)], ends)
        chosen = rest if len(rest) <= batch else chosen
        scores = problem.assess(points[chosen])
        pending[chosen], allowance = False, allowance - each * len(chosen)
        best = Scores.join([best, scores]).best()
        unused = Scores.join([unused.only(np.flatnonzero(~useless & (unused.floor > -np.inf))[-2000:]), scores])

    rest = np.flatnonzero(contenders())[: int(safety / 32)]
    for start in range(0, len(rest), 4096):
        works = problem.work(points[rest[start : start + 4096]])
        chosen = rest[start : start + int(np.sum(np.cumsum(works) <= safety))]
        if not len(chosen):
            break
        better = Scores.join([best, problem.assess(points[chosen])]).best()
        trusted &= not np.any(np.all(points[chosen[ruled_out[chosen]]] == better.points, axis=1)) or bool(
            np.all(better.points == best.points)
        )
        best, pending[chosen], safety = better, False, safety - works[: len(chosen)].sum()
    return best, not np.any(contenders() & ~(ruled_out & trusted))


def stable_size(problem: Problem, first: float, allowance: float) -> tuple[float | None, bool]:
    """The first size from which every size up to its double passes, cost aside, and whether each one was tried."""
    (axis,) = problem.space.axes
    axis = replace(axis, high=axis.variable.range.high)
    constraints = tuple(check for check in problem.constraints if check.requirement.trend is not Trend.WORSENS)
    problem = replace(problem, space=replace(problem.space, axes=(axis,)), constraints=constraints, budget=math.inf)
    passed: set[float] = set()
    size = first
    while size <= 16 * first + 200 * axis.step and allowance > 0:
        steps = math.floor(size / axis.step + 1e-9)
        each = float(problem.work(np.array([[size], [2 * size]])).mean())
        complete = each * (steps - len(passed)) <= allowance
        # Failures crowd just past the first size, so a sample is densest there.
        places = (
            np.arange(steps + 1.0) if complete else np.geomspace(1, steps + 1, int(max(allowance / each / 4, 8))) - 1
        )
        sizes = np.setdiff1d(axis.snap(size + axis.step * places), list(passed))[::-1]
        failure = None
        for part in slices(np.full(len(sizes), each), 5 * BATCH_WORK):
            scores = problem.assess(sizes[part, None])
            allowance -= each * len(scores)
            failed = ~scores.ok & problem.is_possible(scores.points)
            passed |= set(sizes[part][~failed].tolist())
            if failed.any():
                failure = float(sizes[part][failed].max())
                break
        if failure is None:
            return (size if problem.is_possible(np.array([[size]]))[0] else None), complete
        size = failure + axis.step
        passed = {value for value in passed if value >= size}
    return None, False
