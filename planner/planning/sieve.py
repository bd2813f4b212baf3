"""Picking the best of many designs, with a full sum for as few of them as can be.

    all candidates ─ a loose look ─ closer looks ─ the guards ─ the full sum
         160,000  →     56,000   →      30      →      1      →      1

A look drops the designs that surely miss a requirement, or surely cannot beat the best so far.
"""

import numpy as np

from planner.base import progress
from planner.base.values import Array
from planner.compute.columns import slices
from planner.planning import glance
from planner.planning.averaging import SHARP
from planner.planning.candidates import Candidates
from planner.planning.effort import A_STEP, Effort
from planner.planning.glance import CLOSER_LOOKS, TRUSTING_LOOKS, Look
from planner.planning.problem import Problem
from planner.planning.requirements import Check
from planner.planning.scores import ROUNDING, Scores, assess, best_of

# Progress is reported, and the allowance is checked, after this much work.
_BETWEEN_REPORTS = 0.25
# About what share of the rivals in a power question is left for each of the closer looks.
_SURVIVING = (1.0, 0.35, 0.05, 0.002)
# The same for the second of only two looks: near an answer, and elsewhere.
_SURVIVING_NEARBY, _SURVIVING_ELSEWHERE = 0.5, 0.1
# The contenders get a look at the remaining checks if scoring them in full would be more work than this.
_WORTH_ANOTHER_LOOK = 10 * A_STEP
# A design's blur is noted only if its gap is within this many times that blur, as only then could it matter.
_NEAR_ITS_BOUND = 10


class FalseShortcutError(Exception):
    """A method's declared test or order does not agree with its limits."""


def is_worthwhile(check: Check, look: Look, work: dict[Look, float], designs: int) -> bool:
    """Whether a look at some designs saves more than it costs, given the work of each look for a design."""
    looks = list(work)
    if look not in looks:
        return False
    if look == looks[-1]:
        return True
    # The loosest of many looks only spares work for the next one.
    spared = looks[1] if look == looks[0] else looks[-1]
    return check.is_summed and work[spared] * designs > A_STEP


def work_of_looks(problem: Problem, effort: Effort, check: Check, trusting: bool = False) -> dict[Look, float]:
    """The looks that apply to a check, loosest first, each with its mean work for a design."""
    looks = [look for look in (TRUSTING_LOOKS if trusting else CLOSER_LOOKS) if look.grain(check)]
    if problem.simulation and check.is_summed:
        # A simulation has no grain, so all its looks are the same.
        looks = looks[-1:]
    elif check.aside:
        # A guard on the side must stay quick, so it gets one loose look.
        looks = looks[:1] if trusting else looks[1:2]
    elif check.metric.probability and check.requirement.probability is None:
        # Coverage and its like are decided in the tails, which a loose look does not see.
        looks = looks[len(looks) // 2 :]
    return {look: float(effort.of_look(check, look).mean()) for look in looks}


def work_to_sift(problem: Problem, effort: Effort, trusting: bool = False) -> float:
    """About how much work a design takes in `Sieve.sift`, on average over many such as these."""
    check = (*problem.objective, *problem.wishes, *problem.constraints)[0]
    work = work_of_looks(problem, effort, check, trusting)
    shares: tuple[float, ...] = _SURVIVING
    if len(work) != len(_SURVIVING):
        second = _SURVIVING_NEARBY if trusting else _SURVIVING_ELSEWHERE
        shares = (1.0, second)[: len(work)]
    under_one_truth = 1 / problem.truths if check.is_summed else 1
    return under_one_truth * sum(each * share for each, share in zip(work.values(), shares, strict=True))


class Sieve:
    """The best design among all that have been sifted.

    Attributes:
        best: that design's scores, or None while none passes.
        work: how much has been done.
        guarded: how many designs a guard has stopped.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.best: Scores | None = None
        self.work = 0.0
        self.guarded = 0
        self._narrowest_miss = dict.fromkeys(problem.constraints, np.inf)
        self._hardest_truth: dict[Check, Problem] = {}
        self._blur = dict.fromkeys(problem.constraints, 0.0)

    @property
    def is_blurred(self) -> bool:
        """Whether the best design passes, or another one failed, by less than the error of the figure."""
        assert self.best
        gaps = dict(zip(self.problem.checks, self.best.gaps[0], strict=True))
        narrowest = {check: min(miss, -gaps[check]) for check, miss in self._narrowest_miss.items()}
        return any(max(narrowest[check], SHARP) < blur for check, blur in self._blur.items())

    def sift(self, points: Array, allowance: float, *, trusting: bool = False) -> tuple[bool, Array]:
        """Take the best of some designs, if it beats the best so far.

        Args:
            points: the designs.
            allowance: the work after which to give up.
            trusting: whether to drop designs on an estimate, where no bound drops them.

        Returns:
            Whether every design was dealt with, and each one's estimated margin, which is −∞ if it got no look.
        """
        problem, candidates = self.problem, Candidates(self.problem, points, trusting)
        rows, limit, finished = candidates.contenders(self.best), self.work + allowance, True
        if len(rows):
            effort = Effort.of_sample(problem, points[rows])
            # A few designs are scored in full sooner than they are looked at.
            if effort.mean_in_full * len(rows) > A_STEP:
                leading = (*problem.caps, *problem.objective, *problem.wishes)
                with progress.stage("", 0, 0.8):
                    problems = {check: self._hardest(check, points[rows]) for check in leading}
                    finished = self._look(candidates, problems, effort, limit)
            with progress.stage("", 0.8, 1):
                # Even when the looks ran out of work, the favourites are scored, so that their work is not lost.
                confirmed = self._confirm(candidates, effort, limit if finished else self.work)
            finished = finished and confirmed
        return finished, candidates.margin(np.arange(len(points)))

    def _hardest(self, check: Check, points: Array) -> Problem:
        """The problem under the truth that is worst for a check. A design that fails there needs no other truth."""
        problem = self.problem
        if problem.truths == 1 or not check.is_summed:
            return problem
        if check not in self._hardest_truth:
            typical = self.best.points if self.best else points[[np.argmax(np.prod(points + 1, axis=1))]]
            (gaps,) = glance.gaps(problem, check, typical, glance.SKETCH).guess
            self._hardest_truth[check] = problem.under(int(np.argmax(gaps)))
        return self._hardest_truth[check]

    def _look(self, candidates: Candidates, problems: dict[Check, Problem], effort: Effort, limit: float) -> bool:
        """Look ever more closely at each check in its problem, and say whether that ended within the limit of work."""
        work_by_check = {}
        for check, problem in problems.items():
            share = problem.truths / self.problem.truths
            work = work_of_looks(self.problem, effort, check, candidates.trusting)
            work_by_check[check] = {look: each * share for look, each in work.items()}
        looks = TRUSTING_LOOKS if candidates.trusting else CLOSER_LOOKS
        candidates.forget_upper_bounds()
        for place, look in enumerate(looks):
            for check, work in work_by_check.items():
                rows = candidates.undecided(check, self.best)
                if not len(rows) or not is_worthwhile(check, look, work, len(rows)):
                    continue
                for part in slices(np.full(len(rows), work[look]), _BETWEEN_REPORTS):
                    if self.work > limit and candidates.guess:
                        return False
                    candidates.look(problems[check], check, rows[part], look)
                    self.work += A_STEP + work[look] * len(rows[part])
                    progress.report("", (place + part.stop / len(rows)) / len(looks))
                self._note_misses(check, candidates.guess[check][rows[~candidates.open[rows]]])
            rows = candidates.contenders(self.best)
            if self.problem.objective and self.best is None and len(rows) and candidates.guess:
                # Until one design is known to pass, no bound on the objective can drop another.
                self._assess(candidates, candidates.in_order(rows)[:1], effort)
        if candidates.trusting:
            candidates.drop_on_estimates()
        return True

    def _confirm(self, candidates: Candidates, effort: Effort, limit: float) -> bool:
        """Score the contenders in full, the most promising first, until none is left that could beat the best."""
        problem, full = self.problem, effort.mean_in_full
        size, has_seen_all = max(1, int(A_STEP / full)), False
        while True:
            rows = candidates.in_order(candidates.contenders(self.best))
            if not len(rows):
                return True
            self._assess(candidates, rows[:size], effort)
            rest = candidates.contenders(self.best)
            if len(rest) and self.work > limit:
                return False
            size = 1 if problem.simulated else max(1, min(2 * size, int(_BETWEEN_REPORTS / full)))
            if not has_seen_all and len(rest) > 1 and full * len(rest) > _WORTH_ANOTHER_LOOK:
                # The favourite fell to a guard or another truth, so the others get a look at those too.
                has_seen_all = True
                unseen = problem.checks if problem.truths > 1 else problem.guards
                if not self._look(candidates, dict.fromkeys(unseen, problem), effort, limit):
                    return False

    def _assess(self, candidates: Candidates, rows: Array, effort: Effort) -> None:
        """Score some candidates in full, test the looks against that, and keep the best that passes."""
        problem, scores = self.problem, assess(self.problem, candidates.points[rows])
        candidates.open[rows] = False
        self.work += A_STEP + effort.mean_in_full * len(rows)
        for check, gap, blur in zip(problem.checks, scores.gaps.T, scores.blurs.T, strict=True):
            if problem.shortcuts and candidates.contradicts(check, rows, gap):
                raise FalseShortcutError(check.procedure.label)
            candidates.note_guess(check, rows, gap)
            if check in problem.constraints:
                self._note_misses(check, gap)
                is_near = np.abs(gap) < _NEAR_ITS_BOUND * blur
                self._blur[check] = max(self._blur[check], float(blur[is_near].max(initial=0)))
        if scores.ok.any():
            self.best = best_of(scores, self.best)

    def _note_misses(self, check: Check, gaps: Array) -> None:
        """Keep the narrowest miss of a constraint, and count the designs that a guard stopped."""
        misses = gaps[gaps > ROUNDING]
        if check in self._narrowest_miss and len(misses):
            self._narrowest_miss[check] = min(self._narrowest_miss[check], float(misses.min()))
            if check.guard:
                self.guarded += len(misses)
