"""The rule of least mean size at some looks, and a bound that no rule there can beat.

For multipliers λ₁, λ₂ ≥ 0, let V be the least of E[size] + λ₁·(type I error) + λ₂·(type II error) over all rules. A
rule that holds both errors then has E[size] ≥ V − λ₁α − λ₂β. That is Lagrangian duality, and the bound is concave in
the multipliers. A rule that comes near it is sought among the best rules for multipliers near the maximum.
"""

from typing import NamedTuple

import numpy as np

from planner.base.values import Array
from planner.planning.search.decisions.lattice import Found, Lattice, Rules

# The bound is maximised until it is known to within this share, or for so many rounds.
_TOLERANCE = 1e-7
_MOST_CUTS = 80
# A multiplier times its error's bound is at most this many times the last look.
_LARGEST_MULTIPLIER = 1e4
# Each round also tries these multiples of both multipliers, which takes little longer and saves most rounds.
_AROUND_A_CUT = np.array([[1, 1], [1.3, 1], [1, 1.3], [1 / 1.3, 1], [1, 1 / 1.3], [0.2, 0.2]]).T
# Multipliers are tried on a square grid of so many a side, which reaches each of these logs of a factor in turn.
_SIDE = 7
_REACHES = (1.5, 0.5, 0.15, 0.05, 0.015, 0.005)
# A rule within this share of its bound is not worth polishing, and one with more looks than this would take too long.
_NEAR_ENOUGH = 0.001
_MOST_LOOKS_POLISHED = 300
_MOST_POLISHES = 25
# Of the pairs of moves that promise most, so many are summed in full.
_PAIRS_TRIED = 40


class Dual(NamedTuple):
    """The greatest bound that was found on the mean size, its multipliers, and its weights of the costs' truths."""

    bound: float
    multipliers: Array
    weights: Array


def maximise_the_bound(lattice: Lattice) -> Dual:
    """Kelley's cutting planes: each rule's figures give a plane above the bound, and the next trial is their peak.

    A bound above the last look proves that no rule holds both errors.
    """
    from scipy.optimize import linprog

    testing = lattice.testing
    errors = np.array([testing.alpha, testing.beta])
    last = float(lattice.looks[-1])
    truths = len(testing.costs)
    # The variables are the height, each multiplier times its error's bound, and the weights; all sizes are over `last`.
    point = np.concatenate([[0.25, 0.25], np.full(truths, 1 / truths)])
    ranges = [(None, None), (0, _LARGEST_MULTIPLIER), (0, _LARGEST_MULTIPLIER), *[(0, 1)] * truths]
    planes: list[Array] = []
    best = Dual(-np.inf, point[:2], point[2:])
    for _ in range(_MOST_CUTS):
        multipliers = (last * point[:2] / errors)[:, None] * _AROUND_A_CUT
        weights = point[2:] / point[2:].sum()
        rules, values = lattice.best_rules(multipliers, weights)
        bounds = values - errors @ multipliers
        top = int(np.argmax(bounds))
        best = max(best, Dual(float(bounds[top]), multipliers[:, top], weights), key=lambda each: each.bound)
        figures = lattice.figures(rules)
        slopes = np.vstack([figures.type_one / errors[0] - 1, figures.type_two / errors[1] - 1, figures.sizes / last])
        planes += [np.append(1, -each) for each in slopes.T]
        peak = linprog(-np.eye(3 + truths)[0], planes, np.zeros(len(planes)), [[0] * 3 + [1] * truths], [1], ranges)
        if best.bound > last or not peak.success or last * peak.x[0] - best.bound < _TOLERANCE * last:
            break
        point = np.maximum(peak.x[1:], 0)
    return best


def _curtailed_tests(lattice: Lattice) -> Rules:
    """The exact test of a fixed size at each of the last few looks, stopped as soon as its result is certain."""
    looks = lattice.looks[:, None]
    sizes = lattice.looks[-_SIDE * _SIDE :]
    critical = lattice.testing.critical_counts(sizes)
    return Rules(critical - 1 - np.maximum(sizes - looks, 0), np.broadcast_to(critical, (len(looks), len(sizes))) + 0)


def _near_the_multipliers(lattice: Lattice, dual: Dual) -> Found | None:
    """The cheapest of the best rules for ever finer grids of multipliers."""
    offsets = np.array(np.meshgrid(*[np.linspace(-1, 1, _SIDE)] * 2)).reshape(2, -1)
    # A multiplier of 0 could not be scaled.
    centre = np.maximum(dual.multipliers, dual.multipliers.max() / _LARGEST_MULTIPLIER)[:, None]
    best = lattice.cheapest(_curtailed_tests(lattice))
    for reach in _REACHES:
        rules, _ = lattice.best_rules(centre * np.exp(reach * offsets), dual.weights)
        best = lattice.cheapest(rules, best)
    return best


def _moves(lattice: Lattice) -> Array:
    """Each change of one boundary by one count, as a column of changes to `low` and then to `high`."""
    size = 2 * len(lattice.looks)
    moves = np.hstack([np.eye(size), -np.eye(size)])
    # The last look has no lower boundary of its own.
    return np.asarray(moves[:, moves[size // 2 - 1] == 0])


def _moved(rule: Rules, moves: Array) -> Rules:
    low, high = np.split(np.vstack(rule) + moves, 2)
    return Rules(np.minimum(low, high - 1), high)


def _polished(lattice: Lattice, start: Found, bound: float) -> Found:
    """A local search by moves of one or two boundaries. A pair is tried if the sum of its two effects promises well."""
    best = start
    moves = np.hstack([np.zeros((2 * len(lattice.looks), 1)), _moves(lattice)])
    for _ in range(_MOST_POLISHES):
        if best.mean_size < bound * (1 + _NEAR_ENOUGH):
            break
        figures = lattice.figures(_moved(best.rule, moves))
        each = (figures.type_one, figures.type_two, figures.sizes.max(axis=0))
        type_one, type_two, sizes = (np.add.outer(values, values) - values[0] for values in each)
        promise = np.where(np.triu(lattice.testing.holds(type_one, type_two)), sizes, np.inf)
        first, second = np.unravel_index(np.argsort(promise, axis=None)[:_PAIRS_TRIED], promise.shape)
        better = lattice.cheapest(_moved(best.rule, moves[:, first] + moves[:, second]), best)
        if better is None or better is best:
            break
        best = better
    return best


def best_rule(lattice: Lattice, dual: Dual) -> Found | None:
    """The cheapest rule that is found to hold both errors, starting from some multipliers."""
    found = _near_the_multipliers(lattice, dual)
    if found is None or len(lattice.looks) > _MOST_LOOKS_POLISHED:
        return found
    return _polished(lattice, found, dual.bound)
