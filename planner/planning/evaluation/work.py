"""What the counts of work share, for sums and for simulations. The unit is that of `evaluator.ONE_CALL`."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from planner.base.values import Array
from planner.engines.windows import Truncation
from planner.likelihood.procedures import Procedure
from planner.planning.evaluation.accuracy import Accuracy
from planner.planning.evaluation.evaluator import Evaluator, Work
from planner.planning.problem.checks import Check

E = TypeVar("E", bound=Evaluator)

# A complete sum omits 1e-12, and so follows a normal count about this far out.
FULL_SUM = Truncation(7.5)
# The work of setting up one node, and of a unit of `Method.work`, as measured on two cores.
_NODE = 7e-7
_UNIT_OF_METHOD = 1.2e-8
# The slowest constructed intervals would use up a search on its first design. Whoever names one has chosen to wait, so
# it is counted as no more than this, in the unit of `Method.work`.
_MOST_WORK_IF_BUILT = 50_000


def per_outcome(procedure: Procedure) -> float:
    """The work of running a procedure on one outcome."""
    if procedure.built:
        return _UNIT_OF_METHOD * min(procedure.work, _MOST_WORK_IF_BUILT)
    return _UNIT_OF_METHOD * procedure.work


class CountedWork(Work, Generic[E]):
    """The work of each of some designs, added up over its nodes."""

    def __init__(self, evaluator: E, designs: Array) -> None:
        self.evaluator = evaluator
        self.problem = evaluator.problem
        self.designs = designs
        # Whether a measure is finite makes no difference to the work, and takes a kernel call to find.
        chunk = replace(self.problem.cells, measures=()).chunk(designs)
        self.nodes = chunk.nodes
        self.design_of_node = chunk.possible[chunk.nodes.cell] // self.problem.cells.truths
        self._apart: dict[Check, tuple[Work, Check]] = {}

    @abstractmethod
    def _of_summed_bounds(self, check: Check, accuracy: Accuracy) -> Array:
        """`of_bounds`, for a check that needs an engine and has the plan's own truths."""

    @abstractmethod
    def _of_summed_scores(self, procedures: list[Procedure], passes: int) -> Array:
        """`of_scores`, where these procedures are run in so many passes over the outcomes."""

    def total(self, by_node: Array) -> Array:
        """The work of each design, from that of its nodes."""
        overhead = _NODE * self.problem.cells.nodes_per_design
        return np.bincount(self.design_of_node, by_node, len(self.designs)) + overhead

    @property
    def overhead(self) -> Array:
        """The work of each design before anything is computed."""
        return self.total(np.zeros(len(self.design_of_node)))

    def _under_its_own_truths(self, check: Check) -> tuple[Work, Check]:
        """The work of a check as if its truths were the plan's, and the check in that plan."""
        if check not in self._apart:
            own, alone = self.problem.adopting(check)
            self._apart[check] = self.evaluator.of(own.only(alone)).work(self.designs), alone
        return self._apart[check]

    def of_bounds(self, check: Check, accuracy: Accuracy) -> Array:
        if check.requirement.over:
            work, alone = self._under_its_own_truths(check)
            return work.of_bounds(alone, accuracy)
        if check.is_summed and self.nodes.cells:
            return self._of_summed_bounds(check, accuracy)
        return self.total(np.full(len(self.design_of_node), per_outcome(check.procedure)))

    @property
    def of_scores(self) -> Array:
        return self._of_scores

    @cached_property
    def _of_scores(self) -> Array:
        problem = self.problem
        if not self.nodes.cells:
            return self.overhead
        apart = [check for check in problem.checks if check.requirement.over]
        if apart:
            rest = self.evaluator.of(problem.only(*(check for check in problem.checks if check not in apart)))
            of_those = sum(self._under_its_own_truths(check)[0].of_scores for check in apart)
            return np.asarray(rest.work(self.designs).of_scores + of_those)
        # Procedures that share a stage are counted once. A claim may spare a constructed interval its limits, unless
        # another check reads them.
        by_stage = {}
        for check in sorted(problem.summed, key=lambda check: not check.requirement.claim):
            procedure = check.procedure
            form = check.quantity.form(procedure, by_tests=False) if procedure.built else procedure
            by_stage[procedure.stage or procedure] = form
        # A type I error is a further pass over the outcomes, under another truth.
        passes = 1 + len({check.move for check in problem.checks if check.move})
        return self._of_summed_scores(list(by_stage.values()), passes)
