"""Where to place a few looks. Two are enumerated, as Simon did, and more are found by a local search."""

import heapq
from collections.abc import Iterator

import numpy as np

from planner.base import progress
from planner.base.values import Array
from planner.numerics.bracketing import Brackets, bisect
from planner.planning.search.decisions.lattice import Found, Lattice, Mixture, Rules, Testing
from planner.planning.search.decisions.optimal import Dual, best_rule, maximise_the_bound

# Up to this cap, two stages are enumerated in a few seconds.
_LARGEST_CAP_ENUMERATED = 300
# The first of two looks is tried from this share of the fixed size outwards, as a good rule rules out most others.
_LIKELY_FIRST_LOOK = 0.45
# The search for more looks starts with the last at this multiple of the fixed size.
_LIKELY_LAST_LOOK = 1.2
_ROUNDS_OF_PLACING = 3
# Its last step moves looks by this share of the fixed size, and tries this many looks in all.
_STEP = 0.01
_LOOKS_TRIED = 500
_ROUNDING = 1e-9


def can_enumerate(testing: Testing, stages: int, cap: int) -> bool:
    """Whether `two_stages` serves."""
    are_simple = len(testing.null.chances) == len(testing.alternative.chances) == 1
    return stages == 2 and are_simple and cap <= _LARGEST_CAP_ENUMERATED


def _running_sums(masses: Array) -> Array:
    """Along the last axis, the sum of the entries before each place, and then the whole."""
    return np.concatenate([np.zeros((*masses.shape[:-1], 1)), np.cumsum(masses, axis=-1)], axis=-1)


def _with_first_look(testing: Testing, first: int, tails: list[Array], to_beat: float, shortest: int) -> Found | None:
    """The best rule of two stages that has a first look and a mean size under some value.

    `tails` has, for each hypothesis, the probability of each count or more by size and count.
    """
    cap = len(tails[0]) - 1
    counts = np.arange(first + 1)
    masses = [each.masses(counts, first) for each in (testing.null, testing.alternative, *testing.costs)]
    under = _running_sums(np.array(masses))
    # A study goes on with counts from `start` up to, but not with, `end`.
    may_stop = testing.holds(1 - under[0], under[1][:, None])
    start, end = np.nonzero(np.triu(may_stop, 1))
    going_on = (under[2:, end] - under[2:, start]).max(axis=0)
    more = np.arange(max(shortest - first, 1), cap - first + 1)
    sizes = first + np.outer(going_on, more)
    pair, place = np.nonzero(sizes < to_beat)
    if not len(pair):
        return None
    more = more[: place.max() + 1]
    start = start[pair]
    end = end[pair]
    criticals = np.arange(first + more[-1] + 2)
    needed = np.clip(criticals[:, None] - counts, 0, cap + 1)
    late = [_running_sums(tail[more][:, needed] * own) for tail, own in zip(tails, masses, strict=False)]

    def success(hypothesis: int, critical: Array) -> Array:
        at = place, np.ceil(critical).astype(int)
        return np.asarray(1 - under[hypothesis, end] + late[hypothesis][*at, end] - late[hypothesis][*at, start])

    ends = Brackets(np.zeros(len(pair)), np.full(len(pair), float(criticals[-1])))
    found = bisect(lambda each: testing.holds(success(0, each), np.zeros(())), ends, len(criticals).bit_length())
    critical = np.ceil(found.passing)
    sizes = np.where(testing.holds(success(0, critical), 1 - success(1, critical)), sizes[pair, place], np.inf)
    best = int(np.argmin(sizes))
    if np.isinf(sizes[best]):
        return None
    rule = Rules(np.array([[start[best] - 1], [critical[best] - 1]]), np.array([[end[best]], [critical[best]]]))
    return Found(np.array([first, first + more[place[best]]]), rule, float(sizes[best]))


def _shortest_last_look(testing: Testing, tails: list[Array]) -> int:
    """By Neyman and Pearson's lemma, no rule that ends before the randomised test has the power can have it."""
    power = [np.interp(testing.alpha, null[::-1], other[::-1]) for null, other in zip(*tails, strict=True)]
    return int(np.sum(np.array(power) < (1 - testing.beta) * (1 - _ROUNDING)))


def _tails(truth: Mixture, cap: int) -> Array:
    return truth.at_least(np.arange(cap + 2), np.arange(cap + 1)[:, None])


def two_stages(testing: Testing, cap: int, fixed_size: int) -> Found | None:
    """The best of all rules with two looks, which may stop at the first for either reason."""
    tails = [_tails(each, cap) for each in (testing.null, testing.alternative)]
    shortest = _shortest_last_look(testing, tails)
    best = None
    for first in sorted(range(1, cap), key=lambda size: abs(size - _LIKELY_FIRST_LOOK * fixed_size)):
        progress.report()
        to_beat = best.mean_size if best else np.inf
        if first < to_beat:
            best = _with_first_look(testing, first, tails, to_beat, shortest) or best
    return best


def evenly_spaced(stages: int, last: int) -> Array:
    """Looks at equal steps, rounded to whole numbers."""
    return np.asarray(np.round(np.arange(1, stages + 1) * last / stages + _ROUNDING), int)


def _neighbours(looks: Array, step: int, cap: int) -> Iterator[Array]:
    """The looks with one of them moved, or with all from one on."""
    for move in (*np.eye(len(looks), dtype=int), *np.triu(np.ones((len(looks) - 1, len(looks)), int))):
        for moved in (looks - step * move, looks + step * move):
            if np.all(np.diff(moved, prepend=0) > 0) and moved[-1] <= cap:
                yield moved


def _of_least_value(testing: Testing, looks: Array, dual: Dual, cap: int) -> Array:
    """A pattern search for the looks at which the Lagrangian is least. Unlike the best rule, that is smooth in them."""

    def value(each: Array) -> float:
        return float(Lattice(testing, each).best_rules(dual.multipliers[:, None], dual.weights)[1][0])

    least = value(looks)
    step = max(int(looks[-1]) // (4 * len(looks)), 1)
    while step >= max(_STEP * looks[-1] / 2, 1):
        before = least
        for moved in _neighbours(looks, step, cap):
            if (found := value(moved)) < least:
                least = found
                looks = moved
        if least == before:
            step //= 2
    return looks


def several_stages(testing: Testing, stages: int, cap: int, fixed_size: int) -> Found | None:
    """A good rule with so many looks: those of the least Lagrangian, and then a best-first search around them."""
    looks = evenly_spaced(stages, max(min(round(_LIKELY_LAST_LOOK * fixed_size), cap), stages))
    dual = maximise_the_bound(Lattice(testing, looks))
    for _ in range(_ROUNDS_OF_PLACING):
        placed = _of_least_value(testing, looks, dual, cap)
        again = maximise_the_bound(Lattice(testing, placed))
        if again.bound >= dual.bound:
            break
        looks = placed
        dual = again
    # The bound at these looks says nothing of others.
    dual = dual._replace(bound=0.0)
    tried: dict[tuple[int, ...], Found | None] = {}
    queue: list[tuple[float, tuple[int, ...]]] = []
    candidates = [looks, *([evenly_spaced(stages, fixed_size)] if stages <= fixed_size <= cap else [])]
    while True:
        for key in (tuple(each.tolist()) for each in candidates):
            if key not in tried:
                rule = tried[key] = best_rule(Lattice(testing, np.array(key)), dual)
                heapq.heappush(queue, (rule.mean_size if rule else np.inf, key))
        if not queue or len(tried) * stages >= _LOOKS_TRIED:
            return min(filter(None, tried.values()), key=lambda each: each.mean_size, default=None)
        candidates = list(_neighbours(np.array(heapq.heappop(queue)[1]), max(round(_STEP * fixed_size), 1), cap))
