"""How much work it is to score a design, and how much a search may do.

Work is counted, never timed, so that an answer does not depend on the machine. Its unit is about a second on two CPU
cores. The rates below were measured there, and need only be right to a factor of two or three.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from planner.base.values import Array
from planner.engines import driver
from planner.engines.cells import expected_counts
from planner.engines.frontier import grains_of, probes_for
from planner.engines.windows import SHORT_RUN, Grain, Outline, outcomes_within, typical_outlines
from planner.likelihood.boundary import is_walked
from planner.likelihood.outcome import shapes_of, structure
from planner.likelihood.procedures import Procedure
from planner.planning import glance, ranging
from planner.planning.glance import Look
from planner.planning.problem import Problem
from planner.planning.requirements import PRECISION, Check

# What one step of a search costs however small it is, and the most that scoring one design may.
A_STEP, HEAVIEST_DESIGN = 3e-3, 20.0

# Each of these is the work of one such thing.
_CELL = 7e-7
_UNIT_OF_METHOD = 1.2e-8
_PROBABILITY = 6e-8
_OUTCOME_IN_A_TILE, _OUTCOME_GATHERED = 4e-9, 1e-7
_ROW_OF_A_FRONTIER = 2e-8
_DRAW, _ENTRY_OF_A_TABLE = 5e-8, 5e-7
# The truths of one design have their outcomes within this many times the widest one's.
_OVERLAP = 4
# The full sum follows each count about this many standard deviations out.
_FULL_REACH = Grain(7.5)
# A sample of designs has about this many nodes, and at least this many designs.
_SAMPLE, _FEWEST_SAMPLED = 64, 3
# Lists of entries are padded to a power of two, which makes them about this much longer.
_PADDING = 1.5
# An entry in the tables of a category is counted as this many times less work than one of a plain count.
_CATEGORY_DISCOUNT = 50
# A guard on the side cuts down its replicates in a large study, so it is counted as no more work than this.
_MOST_WORK_ASIDE = 1.0
# The slowest constructed intervals would use up a search on its first design. Whoever names one has chosen to wait, so
# it is counted as no more than this, in the unit of `Method.work`.
_MOST_WORK_IF_BUILT = 50_000


def _per_outcome(procedure: Procedure) -> float:
    return _UNIT_OF_METHOD * (min(procedure.work, _MOST_WORK_IF_BUILT) if procedure.built else procedure.work)


def _as_summed(check: Check) -> Procedure:
    """The procedure that a check's full sum runs. For a claim, that of a constructed interval may spare its limits."""
    claim = check.requirement.claim
    return claim.form(check.procedure) if claim and check.procedure.built else check.procedure


class Effort:
    """The work of scoring each of some designs."""

    def __init__(self, problem: Problem, points: Array) -> None:
        # Whether a measure is finite makes no difference to the work, and takes a kernel call to find.
        chunk = replace(problem, measures=()).chunk(points)
        self._problem, self._designs, self._nodes = problem, len(points), chunk.nodes
        self._points = points
        self._apart: dict[Check, tuple[Effort, Check]] = {}
        # This gives each node's design.
        self._design = chunk.possible[chunk.nodes.cell] // problem.truths
        self._outlines: list[Outline] = []
        is_summed = not problem.simulation and any(check.is_summed for check in problem.checks)
        if len(self._design) and is_summed and not is_walked(problem.model):
            self._outlines = typical_outlines(problem.model, chunk.nodes.columns)

    @classmethod
    def of_sample(cls, problem: Problem, points: Array) -> "Effort":
        """The same for a few of the designs, evenly spread."""
        count = min(len(points), max(_FEWEST_SAMPLED, _SAMPLE // problem.nodes_per_design))
        return cls(problem, points[np.linspace(0, len(points) - 1, count).astype(int)])

    def _total(self, by_node: Array) -> Array:
        """The work of each design, from that of its nodes."""
        return np.bincount(self._design, by_node, self._designs) + _CELL * self._problem.nodes_per_design

    def _shared(self, outcomes: Array) -> Array:
        """How many outcomes of each design are distinct."""
        widest = np.zeros(self._designs)
        np.maximum.at(widest, self._design, outcomes)
        return np.asarray(np.minimum(np.bincount(self._design, outcomes, self._designs), _OVERLAP * widest))

    def _lengths(self, procedures: list[Procedure], grain: Grain, *, by_frontier: bool = False) -> Array:
        """How many values are taken, by count and node."""
        if is_walked(self._problem.model):
            return outcomes_within(self._nodes.rough_windows(self._problem.model))[None]
        counts = driver.needed(self._problem.model, self._nodes.columns, procedures).counts
        grains = grains_of(grain, len(counts)) if by_frontier else [grain] * len(counts)
        with np.errstate(all="ignore"):
            return np.array([each.window(own).length for each, own in zip(self._outlines, grains, strict=False)], float)

    def _simulated(self, procedures: list[Procedure], replicates: int) -> Array:
        """The work of simulating some procedures at each design."""
        model, columns = self._problem.model, self._nodes.columns
        draws = driver.draws_per_replicate(model, columns) * (_PADDING if model.entries else 1)
        each = draws * _DRAW + sum(_per_outcome(p) for p in procedures) * np.sqrt(draws)
        tables = draws * self._table_lengths(replicates) * _ENTRY_OF_A_TABLE
        return self._total(np.ceil(replicates * self._nodes.weight) * each + tables)

    def _table_lengths(self, replicates: int) -> Array:
        """About how many probabilities are tabled in order to draw one count, at each node."""
        model, columns, nodes = self._problem.model, self._nodes.columns, len(self._design)
        if is_walked(model):
            return outcomes_within(self._nodes.rough_windows(model))
        if model.entries:
            sizes = [columns[v.name] for v in model.design if v.shape == "either"] or [np.ones(nodes)]
        else:
            sizes = list(expected_counts(model, columns).values())
        size = np.max([each.reshape(nodes, -1).max(axis=1) for each in sizes], axis=0)
        if model.entries:
            # A cluster's table is as long as the cluster is large.
            return np.asarray(size)
        window = 2 * _FULL_REACH.reach * np.sqrt(size)
        if structure(model, shapes_of(columns)).multinomial:
            # A category has a table for each number that the earlier ones leave over.
            return np.asarray(window * np.minimum(window / 2, replicates) / _CATEGORY_DISCOUNT)
        return np.asarray(window)

    def _of_own_truths(self, check: Check) -> tuple["Effort", Check]:
        """The work of a check that has its own truths, as if they were the plan's, and the check in that plan."""
        if check not in self._apart:
            own, alone = self._problem.adopting(check)
            self._apart[check] = Effort(own.only(alone), self._points), alone
        return self._apart[check]

    def of_look(self, check: Check, look: Look) -> Array:
        """The work of one look at one check."""
        if check.requirement.over:
            own, alone = self._of_own_truths(check)
            return own.of_look(alone, look)
        problem, grain = self._problem, look.grain(check)
        if not check.is_summed or not len(self._design):
            return self._total(np.full(len(self._design), _per_outcome(check.procedure)))
        procedure = glance.job_of(problem, check).procedure
        if problem.simulation:
            return self._simulated([procedure], glance.sketch_replicates(check, problem.simulation.replicates))
        assert grain
        by_frontier = glance.uses_frontier(problem, check, look)
        lengths = self._lengths([procedure], grain, by_frontier=by_frontier)
        tables = _PROBABILITY * (lengths[0] if len(lengths) == 1 else 0)
        if by_frontier:
            # A row is probed at its two ends and then for its crossing. A width's row is searched in two halves.
            probes = (2 + probes_for(grain, lengths[-1])) * (2 if check.requirement.name in PRECISION else 1)
            rows = np.prod(np.ceil(lengths[:-1] / SHORT_RUN) * SHORT_RUN, axis=0)
            return self._total(tables + rows * (_ROW_OF_A_FRONTIER + probes * _per_outcome(procedure)))
        if procedure.is_quick:
            outcomes = np.prod(np.ceil(lengths / SHORT_RUN) * SHORT_RUN, axis=0)
            return self._total(tables + outcomes * (_OUTCOME_IN_A_TILE + _per_outcome(procedure) / 2))
        outcomes = np.prod(lengths, axis=0)
        return self._total(tables + outcomes * _OUTCOME_GATHERED) + self._shared(outcomes) * _per_outcome(procedure)

    def in_full(self) -> Array:
        """The work of scoring every check in full."""
        return self._in_full

    @cached_property
    def mean_in_full(self) -> float:
        """The mean of that work over the designs."""
        return float(self._in_full.mean())

    @cached_property
    def _in_full(self) -> Array:
        problem, work = self._problem, self._total(np.zeros(len(self._design)))
        if not len(self._design):
            return work
        apart = [check for check in problem.checks if check.requirement.over]
        if apart:
            rest = Effort(problem.only(*(check for check in problem.checks if check not in apart)), self._points)
            return np.asarray(rest.in_full() + sum(self._of_own_truths(check)[0].in_full() for check in apart))
        # Procedures that share a stage are counted once.
        by_stage = {check.procedure.stage or check.procedure: _as_summed(check) for check in problem.summed}
        by_stage |= {c.procedure.stage or c.procedure: c.procedure for c in problem.summed if not c.requirement.claim}
        procedures = list(by_stage.values())
        # A type I error is a further pass over the outcomes, under another truth.
        passes = 1 + len({check.move for check in problem.checks if check.move})
        if problem.simulation:
            aside = [check.procedure for check in problem.checks if check.aside]
            simulated = self._simulated(procedures + aside, problem.simulation.replicates)
            if procedures:
                return passes * simulated
            return work + np.minimum(simulated, _MOST_WORK_ASIDE) if aside else work
        work += sum(self.of_look(check, glance.ASIDE) for check in problem.checks if check.aside)
        if not procedures:
            return work
        outcomes = np.prod(self._lengths(procedures, _FULL_REACH), axis=0)
        methods = sum(_per_outcome(procedure) for procedure in procedures)
        work += sum(ranging.work_of_a_proof(problem, check) for check in problem.summed)
        return np.asarray(
            work + passes * (self._total(outcomes * _OUTCOME_GATHERED) + self._shared(outcomes) * methods)
        )
