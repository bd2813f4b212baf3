"""Picking the best of many designs, with a full sum for as few of them as can be.

    all candidates ─ a loose look ─ closer looks ─ the guards ─ the full sum
         160,000  →     56,000   →      30      →      1      →      1

A look drops the designs that surely miss a requirement, or surely cannot beat the best so far.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from planner import runtime
from planner.numerics.batching import Array, slices
from planner.planning import glance
from planner.planning.effort import A_STEP, Effort
from planner.planning.glance import CLOSER_LOOKS, Look
from planner.planning.problem import Problem
from planner.planning.requirements import LIMITS, Check
from planner.planning.scores import ROUNDING, Scores, assess, rounded
from planner.planning.spending import SAME_COST

# Progress is reported, and the allowance is checked, after this much work.
_BETWEEN_REPORTS = 0.25
# A full sum that is this far outside the bounds of a look shows that a declaration is wrong.
_CONTRADICTION = 1e-6
# About what share of the rivals in a power question is left for each of the closer looks.
_SURVIVING = (1.0, 0.35, 0.06, 0.01)
# Candidates on one line of equal cost differ by the rounding of the search for that line.
_BITS_OF_A_TIE = 30


class FalseShortcutError(Exception):
    """A method's declared test or order does not agree with its limits."""


def worthwhile_looks(check: Check, work: dict[Look, float], designs: int) -> Iterator[Look]:
    """The looks to take at a check, given each one's work for a design. Few designs go straight to a close one."""
    looks = list(work)
    for look, closer in zip(looks, [*looks[1:], None], strict=True):
        if closer is None or (check.is_summed and work[closer] * designs > 2 * A_STEP):
            yield look


def work_of_looks(problem: Problem, effort: Effort, check: Check, trusting: bool = False) -> dict[Look, float]:
    """The looks that apply to a check, loosest first, each with its mean work for a design."""
    looks = [replace(look, trusting=trusting) for look in CLOSER_LOOKS if look.grain(check)]
    if problem.simulation and check.is_summed:
        looks = looks[-1:]
    elif check.aside:
        looks = looks[1:2]
    if check.metric.probability and check.requirement.probability is None:
        # Coverage and its like are decided in the tails, which a loose look does not see.
        looks = looks[-2:]
    return {look: float(effort.of_look(check, look).mean()) for look in looks}


def work_to_sift(problem: Problem, effort: Effort, trusting: bool = False) -> float:
    """About how much work a design takes in `Sieve.sift`, on average over many."""
    check = next(iter((*problem.objective, *problem.wishes, *problem.constraints)))
    work = work_of_looks(problem, effort, check, trusting)
    shares = _SURVIVING if len(work) == len(_SURVIVING) else (1.0, 0.1)[: len(work)]
    return sum(each * share for each, share in zip(work.values(), shares, strict=True))


class _Field:
    """Candidates, with what the looks so far say of the gap of each check."""

    def __init__(self, problem: Problem, points: Array, trusting: bool) -> None:
        self.problem, self.points, self.cost, self.trusting = problem, points, problem.cost(points), trusting
        self.open = problem.affordable(self.cost) & np.isfinite(self.cost)
        self.guess: dict[Check, Array] = {}
        self.least: dict[Check, Array] = {}
        self.most: dict[Check, Array] = {}

    def look(self, check: Check, rows: Array, look: Look) -> None:
        found = glance.gaps(self.problem, check, self.points[rows], look).worst()
        for table, column, blank in zip((self.guess, self.least, self.most), found, (-1, -1, 1), strict=True):
            table.setdefault(check, np.full(len(self.points), blank * np.inf))[rows] = column
        if check in self.problem.constraints:
            self.open[rows] &= found.least <= ROUNDING

    def contradicts(self, check: Check, rows: Array, gap: Array) -> bool:
        """Whether a full sum is outside bounds that rest on nothing but a method's declaration."""
        method = check.procedure.method
        if not (method and check.requirement.name in LIMITS and check in self.most) or self.problem.simulation:
            return False
        outside = (gap < self.least[check][rows] - _CONTRADICTION) | (gap > self.most[check][rows] + _CONTRADICTION)
        return bool(np.any(outside & np.isfinite(gap))) and (method.ordered or not self.trusting)

    def largest(self, table: dict[Check, Array], checks: Sequence[Check], rows: Array) -> Array:
        columns = [table[check][rows] for check in checks if check in table]
        return np.asarray(np.max([np.full(len(rows), -np.inf), *columns], axis=0))

    def margin(self, rows: Array) -> Array:
        return self.largest(self.guess, self.problem.wishes, rows)

    def contenders(self, best: Scores | None) -> Array:
        """The candidates that may pass and beat the best."""
        rows = np.flatnonzero(self.open)
        if best is None:
            return rows
        cheaper = self.cost[rows] < best.cost[0] * (1 - SAME_COST)
        if self.problem.objective:
            lead = best.objective[0] - self.largest(self.least, self.problem.objective, rows)
            tie = SAME_COST * abs(best.objective[0])
            return np.asarray(rows[(lead > tie) | ((lead >= -tie) & cheaper)])
        as_cheap = self.cost[rows] <= best.cost[0] * (1 + SAME_COST)
        if self.points.shape[1] > 1:
            safer = self.margin(rows) < best.margin[0] - _CONTRADICTION
        else:
            safer = self.points[rows, 0] < best.points[0, 0]
        return np.asarray(rows[cheaper | (as_cheap & safer & np.any(self.points[rows] != best.points, axis=1))])

    def in_order(self, rows: Array) -> Array:
        """Candidates with the most promising first."""
        hope = self.largest(self.guess, self.problem.objective, rows)
        margin = self.margin(rows) if self.points.shape[1] > 1 else self.points[rows, 0]
        seems_to_fail = self.largest(self.guess, self.problem.constraints, rows) > ROUNDING
        cost = rounded(self.cost[rows], _BITS_OF_A_TIE)
        return np.asarray(rows[np.lexsort((margin, cost, rounded(hope), seems_to_fail))])


class Sieve:
    """The best design among all that have been sifted.

    Attributes:
        best: that design's scores, or None while none passes.
        work: how much has been done.
        guarded: whether a guard has stopped any design.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.best: Scores | None = None
        self.work = 0.0
        self.guarded = False
        self._narrowest_miss = dict.fromkeys(problem.constraints, np.inf)
        self._blur = dict.fromkeys(problem.constraints, 0.0)

    @property
    def is_blurred(self) -> bool:
        """Whether the best design passes, or another one failed, by less than the error of the figure."""
        assert self.best
        gaps = dict(zip(self.problem.checks, self.best.gaps[0], strict=True))
        narrowest = {check: min(miss, -gaps[check]) for check, miss in self._narrowest_miss.items()}
        return any(max(narrowest[check], _CONTRADICTION) < blur for check, blur in self._blur.items())

    def sift(self, points: Array, allowance: float, *, trusting: bool = False) -> tuple[bool, Array]:
        """Take the best of some designs, if it beats the best so far.

        Args:
            points: the designs.
            allowance: the work after which to give up.
            trusting: whether to drop designs on an estimate, where no bound drops them.

        Returns:
            Whether every design was dealt with, and each one's estimated margin, which is −∞ if it got no look.
        """
        problem, field = self.problem, _Field(self.problem, points, trusting)
        rows, limit, finished = field.contenders(self.best), self.work + allowance, True
        if len(rows):
            effort = Effort.of_sample(problem, points[rows])
            full = float(effort.in_full().mean())
            # A few designs are scored in full sooner than they are looked at.
            if full * len(rows) > A_STEP:
                leading = (*problem.objective, *problem.wishes, *problem.caps)
                with runtime.stage("", 0, 0.8):
                    finished = self._look(field, leading, effort, limit, trusting)
            with runtime.stage("", 0.8, 1):
                finished = self._confirm(field, effort, limit if finished else self.work) and finished
        return finished, field.margin(np.arange(len(points)))

    def _look(self, field: _Field, checks: Sequence[Check], effort: Effort, limit: float, trusting: bool) -> bool:
        """Look ever more closely at the contenders, and say whether that ended within the limit of work."""
        plans = {check: work_of_looks(self.problem, effort, check, trusting) for check in checks}
        looks = [replace(look, trusting=trusting) for look in CLOSER_LOOKS]
        for place, look in enumerate(looks):
            for check, work in plans.items():
                rows = field.contenders(self.best)
                if check in field.most and check not in self.problem.objective:
                    rows = rows[field.most[check][rows] > 0]
                if not len(rows) or look not in worthwhile_looks(check, work, len(rows)):
                    continue
                for part in slices(np.full(len(rows), work[look]), _BETWEEN_REPORTS):
                    if self.work > limit and check in field.guess:
                        return False
                    field.look(check, rows[part], look)
                    self.work += A_STEP + work[look] * len(rows[part])
                    runtime.report("", (place + part.stop / len(rows)) / len(looks))
                self._note_misses(check, field.guess[check][rows[~field.open[rows]]])
            rows = field.contenders(self.best)
            if self.problem.objective and self.best is None and len(rows) and field.guess:
                # Until one design is known to pass, no bound on the objective can drop another.
                self._assess(field, field.in_order(rows)[:1], effort)
        if trusting:
            self._drop_on_estimates(field)
        return True

    def _drop_on_estimates(self, field: _Field) -> None:
        rows = np.flatnonzero(field.open)
        field.open[rows] = field.largest(field.guess, self.problem.constraints, rows) <= ROUNDING
        for check in self.problem.objective:
            if check in field.guess:
                field.least[check] = field.guess[check]
                field.most.pop(check)

    def _confirm(self, field: _Field, effort: Effort, limit: float) -> bool:
        """Score the contenders in full, the most promising first, until none is left that could beat the best."""
        full = float(effort.in_full().mean())
        size, guards_seen = max(1, int(A_STEP / full)), False
        while len(rows := field.in_order(field.contenders(self.best))):
            self._assess(field, rows[:size], effort)
            rest = field.contenders(self.best)
            if len(rest) and self.work > limit:
                return False
            size = max(1, min(2 * size, int(_BETWEEN_REPORTS / full))) if not self.problem.simulated else 1
            if self.guarded and not guards_seen and full * len(rest) > 10 * A_STEP:
                guards_seen = True
                if not self._look(field, self.problem.guards, effort, limit, trusting=False):
                    return False
        return True

    def _assess(self, field: _Field, rows: Array, effort: Effort) -> None:
        problem, scores = self.problem, assess(self.problem, field.points[rows])
        field.open[rows] = False
        self.work += A_STEP + float(effort.in_full().mean()) * len(rows)
        for check, gap, blur in zip(problem.checks, scores.gaps.T, scores.blurs.T, strict=True):
            if problem.shortcuts and field.contradicts(check, rows, gap):
                raise FalseShortcutError(check.procedure.label)
            field.guess.setdefault(check, np.full(len(field.points), -np.inf))[rows] = gap
            if check in problem.constraints:
                self._note_misses(check, gap)
                self._blur[check] = max(self._blur[check], float(blur[np.abs(gap) < 10 * blur].max(initial=0)))
        if scores.ok.any():
            self.best = Scores.join([scores, *([self.best] if self.best else [])]).best()

    def _note_misses(self, check: Check, gaps: Array) -> None:
        misses = gaps[gaps > ROUNDING]
        if check in self._narrowest_miss and len(misses):
            self._narrowest_miss[check] = min(self._narrowest_miss[check], float(misses.min()))
            self.guarded |= check.guard
