"""What every strategy is given, and what it returns."""

from dataclasses import dataclass
from typing import Protocol

from planner.base.errors import InputError
from planner.base.values import Array
from planner.planning.evaluation.evaluator import Evaluator
from planner.planning.evaluation.scores import Scores
from planner.planning.problem.problem import Problem
from planner.planning.search.doubling import Start
from planner.planning.search.wrong_side import WrongSide


class TooLargeError(InputError):
    """A budget buys a study that is too much work to score."""


@dataclass(frozen=True)
class WorkLimits:
    """The work that each step of a search may take, in about seconds. They keep a plan to a wait that a user accepts.

    Attributes:
        proof: for ruling out every design that could beat the incumbent.
        quick_enumeration: for an enumeration so short that nothing cleverer is worth starting.
        refinement: for the grids around a rough answer.
        descent: for the descent to a rough answer.
        seeks_proof: whether the search for the best within a budget goes on to a proof.
    """

    proof: float = 2.5
    quick_enumeration: float = 0.1
    refinement: float = 3.0
    descent: float = 2.0
    seeks_proof: bool = True


USUAL_LIMITS = WorkLimits()


@dataclass(frozen=True)
class Answer:
    """What a search found.

    Attributes:
        best: the best design that passes, if any does.
        proven: whether every other design was evaluated or ruled out.
        guarded: whether a guard may have made any difference to the search.
        start: what doubling the size found, which says why no design may have passed.
        too_large: where the search gave up, a design that seems to pass but is too much work to search around.
        wrong_side: a requirement that more data cannot meet.
        distrusted: a method whose declared test or order proved wrong.
    """

    best: Scores | None
    proven: bool = False
    guarded: bool = False
    start: Start | None = None
    too_large: Array | None = None
    wrong_side: WrongSide | None = None
    distrusted: str | None = None


class Strategy(Protocol):
    """A way to find the best design of one kind of problem."""

    def solve(self, problem: Problem, evaluator: Evaluator, limits: WorkLimits) -> Answer:
        """Search a problem, with its figures from `evaluator.of(problem)`."""
