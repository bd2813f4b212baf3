"""Boundaries from posterior probabilities.

A study stops for success once the posterior probability of the claim is over a threshold. It stops for futility once
the predictive probability of that at the last look is under 5%. Both follow from the prior predictive probabilities
of the last count, as those of an earlier one are their hypergeometric averages.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from planner.base.values import Array
from planner.bayes.priors import Prior
from planner.numerics.bracketing import narrow_one
from planner.planning.search.decisions.lattice import Lattice, Mixture, Rules

FUTILE = 0.05
# A threshold is given to this many decimals, or to more if those would change the rule.
_DECIMALS = range(6, 16)
# The prior is summed on panels that are even in arcsin √p, where a likelihood has the same width everywhere.
_NODES_IN_A_PANEL = 8
_FEWEST_PANELS = 100
_PANELS_BY_ROOT_OF_SIZE = 2
# Its density can be infinite at an end, so the panels there shrink by halves.
_TOWARDS_AN_END = 0.5 ** np.arange(1, 45)
_COUNTS_AT_ONCE = 512


class Belief(NamedTuple):
    """A prior for a parameter from 0 to 1, its value at the threshold, and the chance of being counted at any value."""

    prior: Prior
    at_the_threshold: float
    chance: Callable[[Array], Array]

    def as_mixtures(self, size: int) -> tuple[Mixture, Mixture]:
        """The prior where the claim is false and where it is true, by Gauss-Legendre rules that suit a study's size."""
        low = max(float(self.prior.low), 0.0)
        high = min(float(self.prior.high), 1.0)
        panels = max(_FEWEST_PANELS, round(_PANELS_BY_ROOT_OF_SIZE * math.sqrt(size)))
        shares = np.concatenate(
            [np.sin(np.linspace(0, np.pi / 2, panels + 1)) ** 2, _TOWARDS_AN_END, 1 - _TOWARDS_AN_END]
        )
        edges = np.union1d(low + (high - low) * shares, np.clip(self.at_the_threshold, low, high))
        points, weights = leggauss(_NODES_IN_A_PANEL)
        widths = np.diff(edges)[:, None]
        values = (edges[:-1, None] + widths * (points + 1) / 2).ravel()
        logs = np.nan_to_num(np.asarray(self.prior.log_density(values)), nan=-np.inf, posinf=-np.inf, neginf=-np.inf)
        masses = (widths * weights).ravel() * np.exp(logs - logs.max())
        chances = self.chance(values)
        is_true = chances > self.chance(np.array([self.at_the_threshold]))
        return Mixture(chances[~is_true], masses[~is_true]), Mixture(chances[is_true], masses[is_true])


def _at_each_look(at_the_last: Array, looks: Array) -> list[Array]:
    """From rows of probabilities by the last count, those by the count at each look."""
    found = []
    masses = at_the_last
    wanted = set(looks.tolist())
    for size in range(int(looks[-1]), int(looks[0]) - 1, -1):
        if size in wanted:
            found.append(masses)
        counts = np.arange(size)
        masses = (masses[:, :-1] * (size - counts) + masses[:, 1:] * (counts + 1)) / size
    return found[::-1]


def _share_of_second(masses: Array) -> Array:
    """The second of two rows over their sum. It rises with the count, which fills in where both have underflowed."""
    total = masses.sum(axis=0)
    return np.maximum.accumulate(np.divide(masses[1], total, out=np.zeros(len(total)), where=total > 0))


def least_between(least: float, under: float) -> float:
    """The least threshold of few decimals that is above one probability and under another."""
    rounded = ((math.floor(least * 10**decimals) + 1) / 10**decimals for decimals in _DECIMALS)
    return next((each for each in rounded if each < under), least)


def by_posterior(lattice: Lattice, belief: Belief) -> tuple[Rules, float]:
    """The rule with the least threshold that holds the type I error, and that threshold."""
    looks = lattice.looks
    last = int(looks[-1])
    parts = np.array_split(np.arange(last + 1), last // _COUNTS_AT_ONCE + 1)
    joint = np.array([np.concatenate([each.masses(part, last) for part in parts]) for each in belief.as_mixtures(last)])
    probabilities = [_share_of_second(masses) for masses in _at_each_look(joint, looks)]

    @cache
    def futile_up_to(critical: int) -> Array:
        succeeds = np.arange(last + 1) >= critical
        by_result = _at_each_look(joint.sum(axis=0) * np.array([~succeeds, succeeds]), looks)
        return np.array([np.searchsorted(_share_of_second(masses), FUTILE) - 1 for masses in by_result])

    def rule_at(threshold: float) -> Rules:
        high = np.array([np.searchsorted(each, threshold, side="right") for each in probabilities])
        return Rules(np.minimum(futile_up_to(int(high[-1])), high - 1)[:, None], high[:, None])

    # The rule changes only at these. The last is 1, at which it never succeeds.
    levels = np.union1d(np.concatenate(probabilities), 1.0)

    def holds(place: float) -> bool:
        type_one = lattice.figures(rule_at(levels[int(place)])).type_one
        return bool(lattice.testing.holds(type_one, np.zeros(()))[0])

    _, place = narrow_one(holds, -1, len(levels) - 1, lambda low, high: (low + high) // 2 if high - low > 1 else None)
    least, under = np.append(levels, 1.0)[int(place) : int(place) + 2]
    return rule_at(least), least_between(float(least), float(under))
