"""The incumbent, which is the best design so far, and the pruning that spares most challengers a full sum.

    all candidates ─ loose bounds ─ tighter bounds ─ the guards ─ the full sum
         160,000  →     56,000    →       30       →      1      →      1

A candidate is pruned once its bounds show that it misses a requirement, or cannot beat the incumbent.
"""

from typing import NamedTuple

import numpy as np

from planner.base import progress
from planner.base.values import Array
from planner.compute.columns import slices
from planner.planning.evaluation.accuracy import HEURISTIC, RIGOROUS, SURROGATE, Accuracy
from planner.planning.evaluation.averaging import NEGLIGIBLE_ERROR
from planner.planning.evaluation.evaluator import ONE_CALL, Evaluator, Work, work_of_a_sample
from planner.planning.evaluation.scores import Scores, best_of
from planner.planning.problem.checks import Check
from planner.planning.problem.tolerances import ROUNDING
from planner.planning.search.candidates import Candidates
from planner.planning.search.doubling import Start
from planner.planning.search.strategy import Answer, WorkLimits

# Progress is reported, and the allowance is checked, after this much work.
_BETWEEN_REPORTS = 0.25
# What share of the candidates is left for each rigorous accuracy, as seen in a question of power with two free sizes.
_SURVIVING = (1.0, 0.35, 0.05, 0.002)
# The same for only two accuracies: near an answer, and elsewhere.
_SURVIVING_NEARBY = (1.0, 0.5)
_SURVIVING_ELSEWHERE = (1.0, 0.1)
# The contenders get bounds on the remaining checks if scoring them in full would be more work than this.
_WORTH_MORE_BOUNDS = 10 * ONE_CALL
# An uncertainty is noted only if the shortfall is within this many times it, as only then could it matter.
_NEAR_ITS_BOUND = 10


class FalseShortcutError(Exception):
    """A method's declared test or order does not agree with its limits."""


def work_by_accuracy(evaluator: Evaluator, work: Work, check: Check, heuristic: bool = False) -> dict[Accuracy, float]:
    """The accuracies at which a check is bounded, loosest first, each with its mean work for a design."""
    accuracies = evaluator.useful(check, HEURISTIC if heuristic else RIGOROUS)
    return {accuracy: float(work.of_bounds(check, accuracy).mean()) for accuracy in accuracies}


def is_worthwhile(check: Check, accuracy: Accuracy, work: dict[Accuracy, float], designs: int) -> bool:
    """Whether bounds on some designs save more than they cost, given `work_by_accuracy`."""
    accuracies = list(work)
    if accuracy not in accuracies:
        return False
    if accuracy == accuracies[-1]:
        return True
    # The loosest of many only spares work for the next one.
    spared = accuracies[1] if accuracy == accuracies[0] else accuracies[-1]
    return check.is_summed and work[spared] * designs > ONE_CALL


def work_of_considering(evaluator: Evaluator, work: Work, heuristic: bool = False) -> float:
    """About how much work a design takes in `Incumbent.consider`, on average over many such as these."""
    problem = evaluator.problem
    check = (*problem.objective, *problem.requirements, *problem.constraints)[0]
    each = work_by_accuracy(evaluator, work, check, heuristic).values()
    shares: tuple[float, ...] = _SURVIVING
    if len(each) != len(_SURVIVING):
        shares = _SURVIVING_NEARBY if heuristic else _SURVIVING_ELSEWHERE
    under_all_truths = sum(work * share for work, share in zip(each, shares, strict=False))
    if check.is_summed:
        # The hardest truth alone prunes most designs.
        return under_all_truths / problem.cells.truths
    return under_all_truths


class Considered(NamedTuple):
    """Whether every design was dealt with, and each one's estimated margin, which is −∞ if it got no bounds."""

    is_complete: bool
    margins: Array


class Incumbent:
    """The best design among all that have been considered, and the state of the search that found it.

    Attributes:
        best: that design's scores, or None while none passes.
        work: how much has been done.
        guarded: how many designs a guard has stopped.
    """

    def __init__(self, evaluator: Evaluator, limits: WorkLimits) -> None:
        self.evaluator = evaluator
        self.problem = evaluator.problem
        self.limits = limits
        self.best: Scores | None = None
        self.work = 0.0
        self.guarded = 0
        self._narrowest_miss = dict.fromkeys(self.problem.constraints, np.inf)
        self._uncertainty = dict.fromkeys(self.problem.constraints, 0.0)
        self._under_hardest_truth: dict[Check, Evaluator] = {}

    def answer(self, proven: bool, start: Start | None = None) -> Answer:
        """The best design. It is not proven if it passes, or another one failed, by less than the figure's error."""
        if self.best:
            shortfalls = dict(zip(self.problem.checks, self.best.shortfalls[0], strict=True))
            for check, uncertainty in self._uncertainty.items():
                narrowest = min(self._narrowest_miss[check], -shortfalls[check])
                if max(narrowest, NEGLIGIBLE_ERROR) < uncertainty:
                    proven = False
        return Answer(self.best, proven, bool(self.guarded or (start and start.guarded)), start)

    def consider(self, designs: Array, allowance: float, *, heuristic: bool = False) -> Considered:
        """Take the best of some designs, if it beats the incumbent.

        Args:
            designs: the candidates.
            allowance: the work after which to give up.
            heuristic: whether to prune on an estimate, where no bound prunes.
        """
        problem = self.problem
        candidates = Candidates(problem, designs, heuristic)
        rows = candidates.contenders(self.best)
        limit = self.work + allowance
        is_complete = True
        if len(rows):
            work = work_of_a_sample(self.evaluator, designs[rows])
            # A few designs are scored in full sooner than they are bounded.
            if work.of_scores.mean() * len(rows) > ONE_CALL:
                leading = (*problem.caps, *problem.objective, *problem.requirements)
                with progress.stage("", 0, 0.8):
                    evaluators = {check: self._hardest(check, designs[rows]) for check in leading}
                    is_complete = self._prune(candidates, evaluators, work, limit)
            if not is_complete:
                # The favourites are still scored, so that the work on them is not lost.
                limit = self.work
            with progress.stage("", 0.8, 1):
                is_complete &= self._confirm(candidates, work, limit)
        return Considered(is_complete, candidates.margin(np.arange(len(designs))))

    def _hardest(self, check: Check, designs: Array) -> Evaluator:
        """The evaluator under the truth that is worst for a check. A design that fails there needs no other truth."""
        if self.problem.cells.truths == 1 or not check.is_summed:
            return self.evaluator
        if check not in self._under_hardest_truth:
            typical = self.best.designs if self.best else designs[[np.argmax(np.prod(designs + 1, axis=1))]]
            (shortfalls,) = self.evaluator.bounds(check, typical, SURROGATE).estimate
            self._under_hardest_truth[check] = self.evaluator.of(self.problem.under(int(np.argmax(shortfalls))))
        return self._under_hardest_truth[check]

    def _prune(self, candidates: Candidates, evaluators: dict[Check, Evaluator], work: Work, limit: float) -> bool:
        """Bound each check ever more tightly by its evaluator, and say whether that ended within the limit of work."""
        work_by_check = {}
        for check, evaluator in evaluators.items():
            share = evaluator.problem.cells.truths / self.problem.cells.truths
            under_all_truths = work_by_accuracy(self.evaluator, work, check, candidates.heuristic)
            work_by_check[check] = {accuracy: each * share for accuracy, each in under_all_truths.items()}
        accuracies = HEURISTIC if candidates.heuristic else RIGOROUS
        candidates.forget_upper_bounds()
        for place, accuracy in enumerate(accuracies):
            for check, each in work_by_check.items():
                rows = candidates.undecided(check, self.best)
                if not len(rows) or not is_worthwhile(check, accuracy, each, len(rows)):
                    continue
                for part in slices(np.full(len(rows), each[accuracy]), _BETWEEN_REPORTS):
                    if self.work > limit and candidates.estimate:
                        return False
                    candidates.bound(evaluators[check], check, rows[part], accuracy)
                    self.work += ONE_CALL + each[accuracy] * len(rows[part])
                    progress.report("", (place + part.stop / len(rows)) / len(accuracies))
                self._note_misses(check, candidates.estimate[check][rows[~candidates.is_open[rows]]])
            rows = candidates.contenders(self.best)
            if self.problem.objective and self.best is None and len(rows) and candidates.estimate:
                # Until one design is known to pass, no bound on the objective can prune another.
                self._score(candidates, candidates.in_order(rows)[:1], work)
        if candidates.heuristic:
            candidates.prune_on_estimates()
        return True

    def _confirm(self, candidates: Candidates, work: Work, limit: float) -> bool:
        """Score the contenders in full, the most promising first, until none is left that could beat the incumbent."""
        problem = self.problem
        each = float(work.of_scores.mean())
        at_once = max(1, int(ONE_CALL / each))
        has_bounded_all = False
        while len(rows := candidates.in_order(candidates.contenders(self.best))):
            self._score(candidates, rows[:at_once], work)
            rest = candidates.contenders(self.best)
            if len(rest) and self.work > limit:
                return False
            at_once = max(1, min(2 * at_once, int(_BETWEEN_REPORTS / each))) if self.evaluator.can_prove else 1
            if not has_bounded_all and len(rest) > 1 and each * len(rest) > _WORTH_MORE_BOUNDS:
                # The favourite fell to a guard or another truth, so the others get bounds on those too.
                has_bounded_all = True
                unseen = problem.checks if problem.cells.truths > 1 else problem.guards
                if not self._prune(candidates, dict.fromkeys(unseen, self.evaluator), work, limit):
                    return False
        return True

    def _score(self, candidates: Candidates, rows: Array, work: Work) -> None:
        """Score some candidates in full, test their bounds against that, and keep the best that passes."""
        scores = self.evaluator.score(candidates.designs[rows])
        candidates.is_open[rows] = False
        self.work += ONE_CALL + float(work.of_scores.mean()) * len(rows)
        for check, shortfall, error in zip(self.problem.checks, scores.shortfalls.T, scores.uncertainty.T, strict=True):
            if self.evaluator.can_prove and self.evaluator.shortcuts and candidates.contradicts(check, rows, shortfall):
                raise FalseShortcutError(check.procedure.label)
            candidates.note_estimate(check, rows, shortfall)
            if check in self.problem.constraints:
                self._note_misses(check, shortfall)
                is_near = np.abs(shortfall) < _NEAR_ITS_BOUND * error
                self._uncertainty[check] = max(self._uncertainty[check], float(error[is_near].max(initial=0)))
        if scores.passes.any():
            self.best = best_of(scores, self.best)

    def _note_misses(self, check: Check, shortfalls: Array) -> None:
        """Keep the narrowest miss of a constraint, and count the designs that a guard stopped."""
        misses = shortfalls[shortfalls > ROUNDING]
        if check in self._narrowest_miss and len(misses):
            self._narrowest_miss[check] = min(self._narrowest_miss[check], float(misses.min()))
            if check.guard:
                self.guarded += len(misses)
