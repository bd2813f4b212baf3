"""The designs that challenge the incumbent at one time, and what is known of each so far."""

from collections.abc import Sequence

import numpy as np

from planner.base.values import Array
from planner.planning.evaluation.accuracy import Accuracy
from planner.planning.evaluation.evaluator import Bounds, Evaluator
from planner.planning.evaluation.scores import Scores, rounded
from planner.planning.problem.checks import Check
from planner.planning.problem.problem import Problem
from planner.planning.problem.tolerances import ROUNDING, SAME_COST

# Shortfalls that differ by this much do not differ by rounding, or by the 1e-7 that the finest bounds leave out.
_CLEARLY = 1e-6
# An estimate of a shortfall is good if its lower bound is within this of it.
_GOOD_ESTIMATE = 2e-3
# Candidates on one line of equal cost differ by the 1e-10 to which that line is found, so they agree to so many bits.
_BITS_OF_A_TIE = 30


class Candidates:
    """Candidates, with the bounds so far on the shortfall of each check.

    Attributes:
        is_open: whether each may still pass, and has not been scored in full.
        estimate, lower, upper: for each check, each candidate's `Bounds` under the worst truth that was tried.
        heuristic: whether candidates are pruned on estimates, and not only on bounds.
    """

    def __init__(self, problem: Problem, designs: Array, heuristic: bool) -> None:
        self.problem = problem
        self.designs = designs
        self.heuristic = heuristic
        self.cost = problem.cost(designs)
        self.is_open = problem.affordable(self.cost) & np.isfinite(self.cost)
        self.estimate: dict[Check, Array] = {}
        self.lower: dict[Check, Array] = {}
        self.upper: dict[Check, Array] = {}

    def bound(self, evaluator: Evaluator, check: Check, rows: Array, accuracy: Accuracy) -> None:
        """Bound a check for some candidates, by an evaluator of the problem itself or of one of its truths."""
        found = evaluator.bounds(check, self.designs[rows], accuracy).worst()
        if evaluator.problem.cells.truths < self.problem.cells.truths:
            # A design that is impossible under this truth may be possible under another.
            is_unknown = np.isposinf(found.lower)
            found = Bounds(*(np.where(is_unknown, -np.inf, column) for column in found))
        self.note_estimate(check, rows, found.estimate)
        self.lower.setdefault(check, np.full(len(self.designs), -np.inf))[rows] = found.lower
        self.upper.setdefault(check, np.full(len(self.designs), np.inf))[rows] = found.upper
        if check in self.problem.constraints:
            self.is_open[rows] &= found.lower <= ROUNDING

    def note_estimate(self, check: Check, rows: Array, shortfalls: Array) -> None:
        """Keep the latest estimate of a check's shortfall for some candidates."""
        self.estimate.setdefault(check, np.full(len(self.designs), -np.inf))[rows] = shortfalls

    def contradicts(self, check: Check, rows: Array, shortfall: Array) -> bool:
        """Whether a full sum is outside bounds that rest on nothing but a method's declaration."""
        method = check.procedure.method
        if not (method and check.requirement.claim and check in self.upper):
            return False
        is_outside = shortfall < self.lower[check][rows] - _CLEARLY
        # An upper bound may be from one truth alone, and then says nothing of the worst of several.
        if self.problem.cells.truths == 1 and not self.problem.seen_by(check).truth.ranges:
            is_outside |= shortfall > self.upper[check][rows] + _CLEARLY
        return bool(np.any(is_outside & np.isfinite(shortfall))) and (method.ordered or not self.heuristic)

    def _largest(self, table: dict[Check, Array], checks: Sequence[Check], rows: Array) -> Array:
        columns = [table[check][rows] for check in checks if check in table]
        return np.asarray(np.max([np.full(len(rows), -np.inf), *columns], axis=0))

    def margin(self, rows: Array) -> Array:
        """The estimate of the largest shortfall of the user's requirements."""
        return self._largest(self.estimate, self.problem.requirements, rows)

    def contenders(self, best: Scores | None) -> Array:
        """The candidates that may pass and beat the best."""
        rows = np.flatnonzero(self.is_open)
        if best is None:
            return rows
        is_cheaper = self.cost[rows] < best.cost[0] * (1 - SAME_COST)
        if self.problem.objective:
            lead = best.objective[0] - self._largest(self.lower, self.problem.objective, rows)
            tie = SAME_COST * abs(best.objective[0])
            return np.asarray(rows[(lead > tie) | ((lead >= -tie) & is_cheaper)])
        if not self.problem.space.is_stepped:
            return np.asarray(rows[is_cheaper])
        # Of designs that cost the same, that with the most to spare wins; or with one variable, the smaller.
        is_as_cheap = self.cost[rows] <= best.cost[0] * (1 + SAME_COST)
        if len(best.design) > 1:
            wins_a_tie = self.margin(rows) < best.margin[0] - _CLEARLY
        else:
            wins_a_tie = self.designs[rows, 0] < best.design[0]
        is_another = np.any(self.designs[rows] != best.design, axis=1)
        return np.asarray(rows[is_cheaper | (is_as_cheap & wins_a_tie & is_another)])

    def undecided(self, check: Check, best: Scores | None) -> Array:
        """The contenders for which tighter bounds on a check could change anything."""
        rows = self.contenders(best)
        if check in self.problem.objective or check not in self.upper:
            return rows
        return np.asarray(rows[self.upper[check][rows] > 0])

    def forget_upper_bounds(self) -> None:
        """Let go of what showed that candidates pass, which may have held under one truth only."""
        self.upper.clear()

    def prune_on_estimates(self) -> None:
        """Take the estimates for the truth, where the bounds show them to be good."""
        for check in (check for check in self.problem.constraints if check in self.lower):
            estimate = self.estimate[check]
            self.is_open &= (estimate <= ROUNDING) | (estimate > self.lower[check] + _GOOD_ESTIMATE)
        for check in (check for check in self.problem.objective if check in self.upper):
            self.lower[check] = self.estimate[check]
            del self.upper[check]

    def in_order(self, rows: Array) -> Array:
        """Candidates with the most promising first."""
        seems_to_fail = self._largest(self.estimate, self.problem.constraints, rows) > ROUNDING
        objective = rounded(self._largest(self.estimate, self.problem.objective, rows))
        cost = rounded(self.cost[rows], _BITS_OF_A_TIE)
        in_a_tie = self.margin(rows) if self.designs.shape[1] > 1 else self.designs[rows, 0]
        # The last key counts most.
        return np.asarray(rows[np.lexsort((in_a_tie, cost, objective, seems_to_fail))])
