"""Searches that find a good design quickly: up a ladder of sizes, along a line, and around a point."""

import itertools

import numpy as np

from planner.numerics.batching import Array, slices
from planner.planning.problem import Problem, Scores
from planner.planning.relaxation import allocate

# Work is counted in outcomes summed, not in seconds, so that an answer does not depend on the machine.
BATCH_WORK = 2e5
LARGEST_DESIGN_WORK = 2e8


def stretch(problem: Problem, points: Array, axis: int, budgets: Array | float) -> Array:
    """The designs with one variable as large as each budget allows, or at its least if none is affordable."""
    line = problem.space.axes[axis]
    budgets = np.broadcast_to(budgets, len(points))

    def cost_at(values: Array) -> Array:
        moved = points.copy()
        moved[:, axis] = values
        return problem.cost(moved)

    low, high = np.full(len(points), line.low), np.full(len(points), line.top)
    # Costs are nearly always linear in each variable, which gives the answer at once. Bisection is for the rest.
    unit = max(line.step, 1.0)
    base = cost_at(low + unit)
    with np.errstate(all="ignore"):
        guess = np.nan_to_num(low + unit * (1 + (budgets - base) / (cost_at(low + 2 * unit) - base)), nan=line.top)
    guess = np.clip(guess, low, high)
    for trial in itertools.count():
        middle = guess * (1 + (trial * 2 - 1) * 1e-11) if trial < 2 else (low + high) / 2
        middle = line.snap(np.clip(middle + (line.step * trial if trial < 2 else 0), low, high), down=True)
        fits = cost_at(middle) <= budgets * (1 + 4e-16)
        low, high = np.where(fits, middle, low), np.where(fits, high, middle)
        if trial and np.all(high - low <= np.maximum(line.step * 1.000001, 1e-10 * high + 1e-300)):
            break
    stretched = points.copy()
    stretched[:, axis] = low
    for better in (line.snap(guess, down=True), high):
        fits = (cost_at(better) <= budgets * (1 + 4e-16)) & (better > stretched[:, axis])
        stretched[fits, axis] = better[fits]
    return stretched


def spans(problem: Problem, budgets: Array) -> Array:
    """How far each budget would take each variable above its least, with the others at theirs."""
    lowest = np.tile(problem.space.lowest, (len(budgets), 1))
    reached = [stretch(problem, lowest, i, budgets)[:, i] for i in range(lowest.shape[1])]
    return np.asarray(np.stack(reached, axis=1) - lowest)


def spend(problem: Problem, budgets: Array) -> Array:
    """For each budget, an affordable design that splits it well."""
    space, reach = problem.space, spans(problem, budgets)
    if len(space.axes) == 1:
        return np.asarray(space.lowest + reach)
    return space.snap(allocate(problem, budgets, reach), down=True)


def _ladder(problem: Problem) -> Array:
    """Designs that about double in size, from the smallest to the largest that is allowed."""
    space = problem.space
    if len(space.axes) == 1:
        top = stretch(problem, space.lowest[None], 0, problem.budget)
        return np.unique(np.minimum(space.snap(space.lowest + 2.0 ** np.arange(-40, 42)[:, None]), top), axis=0)
    least, most = problem.cost(np.stack([space.lowest, space.highest]))
    most = min(most, problem.budget, 1e18)
    extra = max(most - least, 0) * 2.0 ** np.arange(-100, 1)
    reach = spans(problem, least + extra)
    rungs = spend(
        problem, least + extra[np.any(reach >= np.where(space.steps, space.steps, 1e-9), axis=1) | (extra == extra[-1])]
    )
    return np.asarray(rungs[np.sort(np.unique(rungs, axis=0, return_index=True)[1])])


def climb(problem: Problem) -> tuple[Scores, bool]:
    """The ladder's designs up to the first that passes, and whether the climb was cut short by the work involved."""
    rungs, scores = _ladder(problem), []
    works = problem.work(rungs)
    within = max(1, int(np.argmax(np.append(works, np.inf) > LARGEST_DESIGN_WORK)))
    for part in slices(works[:within], BATCH_WORK):
        scores.append(problem.assess(rungs[part]))
        if (scores[-1].ok & (not problem.objective) | scores[-1].overspent).any():
            break
    climbed = Scores.join(scores)
    stop = np.flatnonzero(climbed.ok & (not problem.objective) | climbed.overspent)
    return climbed.only(np.arange(stop[0] + 1 if len(stop) else len(climbed))), not len(stop) and within < len(rungs)


def _tolerance(problem: Problem) -> float:
    return 1e-3 if problem.simulated else 1e-7 if problem.summed else 1e-11


def first_along(problem: Problem, failing: Array, passing: Scores, margin: float = np.nan) -> Scores:
    """A passing design next to a failing one, on the line between two such designs."""
    start, end, low, high = failing, passing.points[0], 0.0, 1.0
    grain = np.where(problem.space.steps, problem.space.steps / 2, _tolerance(problem) * np.abs(end))
    moving = start != end
    while np.any((high - low) * np.abs(end - start)[moving] > grain[moving]):
        with np.errstate(all="ignore"):
            crossing = np.float64(margin) / (margin - passing.margin[0])
        # The margin is close to linear near the answer, so two probes either side of its zero often close the gap.
        shares = [crossing - 0.02, crossing + 0.02, 0.5] if 0 < crossing <= 1 else [0.5]
        places = low + (high - low) * np.unique(np.clip(shares, 0.001, 0.999))
        scores = problem.assess(problem.space.snap(start + places[:, None] * (end - start)))
        first = int(np.argmax(np.append(scores.ok, True)))
        if first < len(places):
            high, passing = places[first], scores.only(first)
        if first > 0:
            low, margin = places[first - 1], scores.margin[first - 1]
    return passing


def _elastic_axis(problem: Problem, point: Array, reach: Array) -> int:
    """The variable that takes up what the others leave: a continuous one with much of the money, or a fine one."""
    space = problem.space
    share = (point - space.lowest) / np.maximum(reach, 1e-100)
    steps_taken = (point - space.lowest) / np.where(space.steps, space.steps, 1)
    return int(
        np.argmax(
            np.where(space.steps == 0, 1e12 * (share + 1e-3), steps_taken) * np.where(point < space.highest, 1, 1e-6)
        )
    )


def refine(problem: Problem, best: Scores, allowance: float) -> tuple[Scores, bool]:
    """Move money between variables, in ever smaller amounts, while that helps. Also says if it came to rest."""
    space = problem.space
    each = float(problem.work(best.points)[0])
    others = len(space.axes) - 1
    moves = int(np.clip((BATCH_WORK / each) ** (1 / others) // 2, 1, 16 if others == 1 else 4))
    pattern = np.array(list(itertools.product(np.arange(-moves, moves + 1) / moves, repeat=others)))
    radius = 1.0 if moves > 1 else 0.25
    while allowance > 0:
        point = best.points[0]
        budget = problem.budget if problem.objective or not best.ok[0] else min(problem.budget, best.cost[0])
        reach = spans(problem, np.array([budget]))[0]
        inner = _elastic_axis(problem, point, reach)
        outer = np.arange(others + 1) != inner
        size = radius * np.where(radius < 1, np.maximum(point - space.lowest, reach / 20), reach)
        stride = np.maximum(size, moves * space.steps)
        candidates = np.tile(point, (len(pattern), 1))
        candidates[:, outer] += pattern * stride[outer]
        candidates = np.unique(stretch(problem, space.snap(candidates), inner, budget), axis=0)
        candidates = candidates[problem.work(candidates) <= max(LARGEST_DESIGN_WORK, each)]
        scores = problem.assess(candidates) if len(candidates) else best
        allowance -= each * len(candidates)
        found = scores.best()
        if not problem.objective and scores.ok.any():
            found = scores.only(np.argmin(np.where(scores.ok, scores.margin, np.inf)))
            if np.any(found.points != point) or not best.ok[0]:
                found = first_along(problem, np.where(outer, found.points[0], space.lowest), found)
                allowance -= 15 * each
        better = Scores.join([best, found]).best()
        if best.ok[0]:
            gain = better.objective[0] < best.objective[0] - abs(best.objective[0]) * _tolerance(problem) ** 1.5
        else:
            gain = better.ok[0] or better.margin[0] < best.margin[0] - 1e-4
        best = better
        if not gain:
            if np.all(np.where(space.steps, size <= moves * space.steps, radius < _tolerance(problem) ** 0.6)[outer]):
                return best, True
            radius /= 3 * moves**0.5
    return best, False
