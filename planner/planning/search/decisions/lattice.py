"""A test between two binomial hypotheses, on the lattice of looks and counts. A high count is a success.

A rule ends at (n, x) with probability k·Binomial(x | n, q), where k is the share of the paths to that point that had
not stopped. Given x at one look, the count at the look before is hypergeometric whatever q is. So one matrix takes the
shares from each look to the next, and its transpose takes values back.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtrc, gammaln, xlog1py, xlogy

from planner.base import progress, size_limits
from planner.base.values import Array
from planner.numerics.bracketing import Brackets, bisect

# At each look the counts that are left out hold at most exp(−this), by Bernstein's inequality.
_OMITTED = 32.0
# A transition with more than this share of its entries filled is quicker as a dense matrix.
_DENSE = 0.1
# An error that equals its bound on paper may be this far over it.
_ROUNDING = 1e-13
# To go on must gain this share of the value, or rounding alone could make a rule go on.
_LEAST_GAIN = 1e-12
_SIZES_AT_ONCE = 512


class Mixture(NamedTuple):
    """A truth, as chances of being counted and their weights."""

    chances: Array
    weights: Array

    def at_least(self, count: Array, size: Array) -> Array:
        """The probability of a count or more, at each of some sizes."""
        fewer = np.clip(count - 1, -1, size)[..., None]
        return np.asarray(bdtrc(fewer, np.asarray(size, int)[..., None], self.chances) @ self.weights)

    def masses(self, counts: Array, size: int) -> Array:
        """The probability of each of some counts."""
        logs = xlogy(counts[:, None], self.chances) + xlog1py(size - counts[:, None], -self.chances)
        return np.asarray(np.exp(log_choose(size, counts)[:, None] + logs) @ self.weights)


def log_choose(size: Any, count: Any) -> Array:
    """The log of a binomial coefficient."""
    return np.asarray(gammaln(size + 1) - gammaln(count + 1) - gammaln(size - count + 1))


class Look(NamedTuple):
    """The counts that matter at one size, and their masses under the null, the alternative and each of the costs."""

    size: int
    counts: Array
    masses: Array


@dataclass(frozen=True)
class Testing:
    """Hold the errors `alpha` and `beta`, at the least mean size under the worst of the truths in `costs`.

    Attributes:
        only_high: whether a success needs a count above the null's mean. Where the alternative has weight on both sides
            of the null, the best of all rules would count the lowest counts as successes too.
    """

    null: Mixture
    alternative: Mixture
    costs: tuple[Mixture, ...]
    alpha: float
    beta: float
    only_high: bool = False
    _looks: dict[int, Look] = field(default_factory=dict, init=False, repr=False)

    def look(self, size: int) -> Look:
        """What a look at one size can see."""
        if size not in self._looks:
            truths = (self.null, self.alternative, *self.costs)
            chances = np.concatenate([each.chances for each in truths])
            reach = np.sqrt(2 * _OMITTED * size * chances * (1 - chances)) + 2 * _OMITTED / 3
            first = max(math.floor(np.min(size * chances - reach)), 0)
            last = min(math.ceil(np.max(size * chances + reach)), size)
            counts = np.arange(first, last + 1)
            self._looks[size] = Look(size, counts, np.array([each.masses(counts, size) for each in truths]))
        return self._looks[size]

    def holds(self, type_one: Array, type_two: Array) -> Array:
        """Whether both errors are within their bounds."""
        return np.asarray((type_one <= self.alpha + _ROUNDING) & (type_two <= self.beta + _ROUNDING))

    def critical_counts(self, sizes: Array) -> Array:
        """At each of some fixed sizes, the least count that holds the type I error."""

        def holds(counts: Array) -> Array:
            return self.holds(self.null.at_least(np.ceil(counts), sizes), np.zeros(()))

        start = Brackets(np.zeros(len(sizes)), sizes + 1.0)
        return np.asarray(np.ceil(bisect(holds, start, int(sizes.max()).bit_length() + 1).passing))

    def is_enough(self, sizes: Array) -> Array:
        """Whether the exact test of each of some fixed sizes holds both errors."""
        return self.holds(np.zeros(()), 1 - self.alternative.at_least(self.critical_counts(sizes), sizes))

    def fixed_size(self) -> int | None:
        """The least fixed size that is enough, if there is one that a last look could have."""
        for first in range(1, size_limits.LAST_LOOK, _SIZES_AT_ONCE):
            progress.report()
            sizes = np.arange(first, first + _SIZES_AT_ONCE)
            enough = sizes[self.is_enough(sizes)]
            if len(enough):
                return int(enough[0])
        return None


class Rules(NamedTuple):
    """Some rules for the same looks. Each table has a row for each look and a column for each rule.

    A rule stops for futility at `low` or less, and for success at `high` or more. All else at the last look is futile.
    """

    low: Array
    high: Array

    def only(self, which: Any) -> "Rules":
        """Some of them."""
        return Rules(self.low[:, which], self.high[:, which])

    @staticmethod
    def join(parts: Sequence["Rules"]) -> "Rules":
        """Several sets as one."""
        return Rules(np.hstack([each.low for each in parts]), np.hstack([each.high for each in parts]))


class Figures(NamedTuple):
    """The errors of some rules, and a row of their mean sizes under each cost's truth."""

    type_one: Array
    type_two: Array
    sizes: Array


class Found(NamedTuple):
    """One rule with its looks, and its mean size under the worst truth."""

    looks: Array
    rule: Rules
    mean_size: float


def _transition(before: Look, after: Look) -> Any:
    """The probability of each count at one look, by columns, given each count at the next, by rows."""
    from scipy.sparse import csr_array

    step = after.size - before.size
    gains = np.arange(max(after.counts[0] - before.counts[-1], 0), min(after.counts[-1] - before.counts[0], step) + 1)
    reached = before.counts[:, None] + gains
    column, gain = np.nonzero((reached >= after.counts[0]) & (reached <= after.counts[-1]))
    row = reached[column, gain] - after.counts[0]
    ways = log_choose(before.size, before.counts)[column] + log_choose(step, gains)[gain]
    values = np.exp(ways - log_choose(after.size, after.counts)[row])
    shape = (len(after.counts), len(before.counts))
    if len(values) < _DENSE * math.prod(shape):
        return csr_array((values, (row, column)), shape)
    dense = np.zeros(shape)
    dense[row, column] = values
    return dense


class Lattice:
    """One test at some looks."""

    def __init__(self, testing: Testing, looks: Array) -> None:
        self.testing = testing
        self.looks = np.asarray(looks, int)
        self.steps = [testing.look(size) for size in self.looks.tolist()]
        self.forward = [_transition(*pair) for pair in zip([testing.look(0), *self.steps], self.steps, strict=False)]
        self._backward = [each.T for each in self.forward]

    def figures(self, rules: Rules) -> Figures:
        """Sum each rule over its endings."""
        progress.report()
        count = rules.low.shape[1]
        type_one, type_two = np.zeros((2, count))
        sizes = np.zeros((len(self.testing.costs), count))
        shares = np.ones((1, count))
        gaps = np.diff(self.looks, prepend=0)
        for look, forward, gap, low, high in zip(self.steps, self.forward, gaps, *rules, strict=True):
            shares = forward @ shares
            sizes += gap * (look.masses[2:] @ shares)
            succeeding = shares * (look.counts[:, None] >= high)
            shares = shares - succeeding
            futile = shares if look is self.steps[-1] else shares * (look.counts[:, None] <= low)
            shares = shares - futile
            type_one += look.masses[0] @ succeeding
            type_two += look.masses[1] @ futile
        return Figures(type_one, type_two, sizes)

    def best_rules(self, multipliers: Array, weights: Array) -> tuple[Rules, Array]:
        """By backward induction, the rules with the least E[size] + λ₁·(type I error) + λ₂·(type II error).

        The value of a point is the least of that of stopping, n·P + min(λ₁·P₀, λ₂·P₁), and that of going on. P, P₀ and
        P₁ are the point's probabilities under the cost's truth, the null and the alternative.

        Args:
            multipliers: a row of λ₁ and a row of λ₂.
            weights: those of the costs' truths in E[size].

        Returns:
            The rules, and the least values. No rule at these looks has less, even one that is randomised.
        """
        progress.report()
        low, high = np.zeros((2, len(self.looks), multipliers.shape[1]))
        going_on = np.full((1, 1), np.inf)
        mean_null = float(self.testing.null.chances @ self.testing.null.weights)
        for place in reversed(range(len(self.looks))):
            look = self.steps[place]
            if_success = look.masses[0][:, None] * multipliers[0]
            if self.testing.only_high:
                if_success[look.counts <= look.size * mean_null] = np.inf
            if_futile = look.masses[1][:, None] * multipliers[1]
            stopping = (look.size * (weights @ look.masses[2:]))[:, None] + np.minimum(if_success, if_futile)
            stops = stopping <= going_on * (1 + _LEAST_GAIN)
            counts = look.counts[:, None]
            # Far from both hypotheses the two probabilities are 0, and the side of the null decides.
            succeeds = np.where(if_success == if_futile, counts > look.size * mean_null, if_success < if_futile)
            high[place] = np.where(stops & succeeds, counts, look.size + 1).min(axis=0)
            low[place] = np.where(stops & (counts < high[place]), counts, -1).max(axis=0)
            going_on = self._backward[place] @ np.minimum(stopping, going_on)
        return Rules(low, high), going_on[0]

    def cheapest(self, rules: Rules, than: Found | None = None) -> Found | None:
        """Of some rules, the one of least mean size that holds both errors, if it beats one that is known."""
        figures = self.figures(rules)
        sizes = np.where(self.testing.holds(figures.type_one, figures.type_two), figures.sizes.max(axis=0), np.inf)
        best = int(np.argmin(sizes))
        if sizes[best] >= (than.mean_size * (1 - _LEAST_GAIN) if than else np.inf):
            return than
        return Found(self.looks, rules.only([best]), float(sizes[best]))
