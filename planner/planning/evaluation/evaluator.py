"""All that a search may ask about designs. It never learns whether their outcomes are summed or simulated."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from planner.base.values import Array
from planner.planning.evaluation.accuracy import Accuracy
from planner.planning.evaluation.scores import Scores
from planner.planning.problem.checks import Check
from planner.planning.problem.problem import Problem

# Work is counted and never timed, so that an answer does not depend on the machine. Its unit is about a second on two
# CPU cores. One call of an evaluator takes this much however little it is asked.
ONE_CALL = 3e-3
# Scoring one design may take this much.
HEAVIEST_DESIGN = 20.0
# A simulated value this many standard errors from its bound is on that side of it.
CLEAR_OF_NOISE = 3
# Simulated bounds take one in so many of the replicates.
REPLICATES_FOR_ONE_IN_BOUNDS = 8
# An answer is confirmed on this many times the search's replicates, which halves its standard error.
FRESH_FACTOR = 4
# A sample of designs has about this many nodes, and at least this many designs.
_NODES_SAMPLED = 64
_FEWEST_SAMPLED = 3


class Bounds(NamedTuple):
    """An estimate of a value or of a shortfall, and the least and the most that it can be."""

    estimate: Array
    lower: Array
    upper: Array

    def worst(self) -> "Bounds":
        """From shortfalls by design and truth, those under each design's worst truth."""
        return Bounds(*(table.max(axis=1) for table in self))


class Work(Protocol):
    """The work that an evaluator would do for each of some designs."""

    def of_bounds(self, check: Check, accuracy: Accuracy) -> Array:
        """That of `Evaluator.bounds`."""

    @property
    def of_scores(self) -> Array:
        """That of `Evaluator.score`."""


class Evaluator(Protocol):
    """The figures of one problem's designs. It owns the seeds, and the caution with which noisy figures pass."""

    @property
    def problem(self) -> Problem:
        """The problem."""

    @property
    def can_prove(self) -> bool:
        """Whether what the user asked about is free of Monte Carlo error."""

    @property
    def resolution(self) -> float:
        """How near to 0 or 1 an estimate of a probability can be, and still be told from that end."""

    @property
    def shortcuts(self) -> bool:
        """Whether its bounds rely on the tests and the order that the methods declare."""
        return False

    def of(self, problem: Problem) -> "Evaluator":
        """The same way of evaluating, for another problem."""

    def score(self, designs: Array, *, closely: bool = False) -> Scores:
        """Every check in full. Unless `closely`, a range is searched only until it is known whether a design passes."""

    def bounds(self, check: Check, designs: Array, accuracy: Accuracy) -> Bounds:
        """One check's shortfall by design and truth, for less work. An impossible design misses by infinity."""

    def normal_approximation(self, check: Check, designs: Array) -> Array:
        """By how much each design would miss an event under its worst truth, if the event's statistic were normal."""

    def work(self, designs: Array) -> Work:
        """What `score` and `bounds` would take."""

    def useful(self, check: Check, accuracies: Sequence[Accuracy]) -> list[Accuracy]:
        """Those of some rising accuracies at which a check's bounds are worth having."""
        applying = [accuracy for accuracy in accuracies if accuracy.truncation(check)]
        if check.approximate:
            # It must stay quick, so it gets one loose level. The loosest rigorous one sees too little.
            return applying[:1] if applying[0].heuristic else applying[1:2]
        if check.quantity.is_rate:
            return applying[len(applying) // 2 :]
        return applying

    def resampled(self, times: int = 1, seed_offset: int = 0) -> "Evaluator":
        """The same with so many times the replicates, from another seed if it has an offset. Sums have neither."""
        return self

    def cautious(self, standard_errors: float) -> "Evaluator":
        """The same, where a simulated value must clear its bound by so many standard errors."""
        return self

    def without_shortcuts(self) -> "Evaluator":
        """The same, with no `shortcuts`."""
        return self


def work_of_a_sample(evaluator: Evaluator, designs: Array) -> Work:
    """The work of a few of the designs, evenly spread."""
    count = min(len(designs), max(_FEWEST_SAMPLED, _NODES_SAMPLED // evaluator.problem.cells.nodes_per_design))
    return evaluator.work(designs[np.linspace(0, len(designs) - 1, count).astype(int)])


def work_of_scoring(evaluator: Evaluator, design: Array) -> float:
    """The work of scoring one design in full."""
    return float(evaluator.work(design[None]).of_scores[0])


def is_within_reach(evaluator: Evaluator, design: Array, patience: float = 1.0) -> bool:
    """Whether a design is neither too large nor more than `patience` times too much work to score in full."""
    if np.any(design > evaluator.problem.space.highest):
        return False
    return work_of_scoring(evaluator, design) <= patience * HEAVIEST_DESIGN


def fresh(evaluator: Evaluator, attempt: int = 0) -> Evaluator:
    """An evaluator with new and more random numbers than those that a search chose its design by."""
    return evaluator.resampled(FRESH_FACTOR, seed_offset=1 + attempt)
