"""The evaluator that simulates. All designs get the same random numbers, so noise hides less of how they differ."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from planner.base import size_limits
from planner.base.values import Array
from planner.engines import driver
from planner.engines.cells import expected_counts
from planner.engines.driver import Nodes, Tally
from planner.engines.metrics import job_for
from planner.engines.simulation.drawing import Simulation
from planner.engines.sources import source_of
from planner.engines.terms import Job, Sums
from planner.engines.windows import outcomes_within
from planner.likelihood.outcome import shapes_of, structure
from planner.likelihood.procedures import Procedure, by_test
from planner.planning.evaluation.accuracy import Accuracy
from planner.planning.evaluation.evaluator import CLEAR_OF_NOISE, REPLICATES_FOR_ONE_IN_BOUNDS, Bounds
from planner.planning.evaluation.scores import Figures
from planner.planning.evaluation.scoring import ByEngine, Measured, shared_jobs, tallies_of
from planner.planning.evaluation.work import FULL_SUM, CountedWork, per_outcome
from planner.planning.problem.checks import Check

# Bounds take at least this many replicates, which put a probability within about 0.02.
_FEWEST_IN_BOUNDS = 500
# An interval is mostly undefined because the design is too small for one, which a few studies show.
_IN_APPROXIMATE_BOUNDS = 32
# The bounds are this many standard errors either side, which a normal estimate passes once in 16,000 times.
_STANDARD_ERRORS = 4
# An event that was never met has no standard error, and may be as likely as this many in the number of replicates.
_RULE_OF_THREE = 3
# An approximate guard is scored with at most this many counts drawn, and at least this many studies.
_MOST_APPROXIMATE_DRAWS = 2e6
_FEWEST_APPROXIMATE_REPLICATES = 100
# It is not tried at all if even those few studies would take more draws than this.
_TOO_MANY_APPROXIMATE_DRAWS = 10 * _MOST_APPROXIMATE_DRAWS
# Since its replicates are cut down so, it is counted as no more work than this.
_MOST_APPROXIMATE_WORK = 1.0

# Each of these is the work of one such thing, as measured on two cores. They need only be right to a factor of three.
_DRAW = 5e-8
_ENTRY_OF_A_TABLE = 5e-7
# Lists of entries are padded to a power of two, which makes them about this much longer.
_PADDING = 1.5
# An entry in the tables of a category is counted as this many times less work than one of a plain count.
_CATEGORY_DISCOUNT = 50


@dataclass(frozen=True)
class Simulated(ByEngine):
    """Figures by Monte Carlo, with common random numbers.

    Attributes:
        caution: by how many standard errors a simulated value must clear its bound.
    """

    simulation: Simulation = field(kw_only=True)
    caution: float = 0.0

    @property
    def can_prove(self) -> bool:
        # Declared moments need no simulation.
        return not self.problem.summed

    @property
    def resolution(self) -> float:
        return 0.5 / _FEWEST_IN_BOUNDS

    def work(self, designs: Array) -> "_Simulating":
        return _Simulating(self, designs)

    def useful(self, check: Check, accuracies: Sequence[Accuracy]) -> list[Accuracy]:
        if check.is_summed:
            # Nothing is truncated, so all accuracies are the same.
            return [accuracies[-1]]
        return super().useful(check, accuracies)

    def resampled(self, times: int = 1, seed_offset: int = 0) -> "Simulated":
        old = self.simulation
        return replace(self, simulation=replace(old, replicates=times * old.replicates, seed=old.seed + seed_offset))

    def cautious(self, standard_errors: float) -> "Simulated":
        return replace(self, caution=standard_errors)

    def replicates_in_bounds(self, check: Check) -> int:
        """How many of the replicates the bounds of a check take."""
        replicates = self.simulation.replicates
        if check.approximate:
            return min(replicates, _IN_APPROXIMATE_BOUNDS)
        return min(replicates, max(replicates // REPLICATES_FOR_ONE_IN_BOUNDS, _FEWEST_IN_BOUNDS))

    def _tally(self, nodes: Nodes, job: Job, replicates: int) -> Tally:
        (tally,) = driver.tally(self.problem.model, nodes, [job], replace(self.simulation, replicates=replicates))
        return tally

    def _tallies(self, checks: Sequence[Check], nodes: Nodes) -> dict[Check, Tally]:
        return tallies_of(self.problem, shared_jobs(checks, simulated=True), nodes, self.simulation)

    def _approximately(self, check: Check, nodes: Nodes) -> Measured:
        draws = driver.draws_per_replicate(self.problem.model, nodes.columns).max()
        if draws > size_limits.ENTRIES or draws * _FEWEST_APPROXIMATE_REPLICATES > _TOO_MANY_APPROXIMATE_DRAWS:
            return Measured(np.full(nodes.cells, np.nan), np.full(nodes.cells, np.nan))
        affordable = max(int(_MOST_APPROXIMATE_DRAWS / draws), _FEWEST_APPROXIMATE_REPLICATES)
        job = job_for(by_test(check.procedure), [check.quantity.metric], simulated=True)
        tally = self._tally(nodes, job, min(self.simulation.replicates, affordable))
        return Measured(*tally.read(check.quantity.metric))

    def _rough_sums(self, check: Check, nodes: Nodes, job: Job) -> Sums:
        return self._tally(nodes, job, self.replicates_in_bounds(check)).sums

    def _bounds_of_value(self, check: Check, nodes: Nodes, accuracy: Accuracy) -> Bounds:
        job = check.quantity.job(check.procedure, simulated=True, by_tests=self.shortcuts)
        replicates = self.replicates_in_bounds(check)
        value, error = self._tally(nodes, job, replicates).read(check.quantity.metric)
        error = _STANDARD_ERRORS * error
        if check.quantity.metric.probability:
            error = error + _RULE_OF_THREE / replicates
        return Bounds(value, value - error, value + error)

    def _allowing_for(self, check: Check, figures: Figures, is_averaged: bool) -> Figures:
        if not check.is_summed:
            return super()._allowing_for(check, figures, is_averaged)
        standard_error = figures.uncertainty
        if self.caution and check not in self.problem.objective:
            figures = figures._replace(shortfall=figures.shortfall + self.caution * standard_error)
        return figures._replace(uncertainty=CLEAR_OF_NOISE * standard_error)


class _Simulating(CountedWork[Simulated]):
    """The work of simulations: their draws, the methods, and the tables that are drawn from."""

    def _of_summed_bounds(self, check: Check, accuracy: Accuracy) -> Array:
        procedure = check.quantity.form(check.procedure, by_tests=self.evaluator.shortcuts)
        return self._of_replicates([procedure], self.evaluator.replicates_in_bounds(check))

    def _of_summed_scores(self, procedures: list[Procedure], passes: int) -> Array:
        approximate = [check.procedure for check in self.problem.checks if check.approximate]
        if not (procedures or approximate):
            return self.overhead
        work = self._of_replicates(procedures + approximate, self.evaluator.simulation.replicates)
        if procedures:
            return passes * work
        return np.asarray(self.overhead + np.minimum(work, _MOST_APPROXIMATE_WORK))

    def _of_replicates(self, procedures: list[Procedure], replicates: int) -> Array:
        model = self.problem.model
        draws = driver.draws_per_replicate(model, self.nodes.columns)
        if model.entries:
            draws = draws * _PADDING
        each = draws * _DRAW + sum(map(per_outcome, procedures)) * np.sqrt(draws)
        tables = draws * self._table_lengths(replicates) * _ENTRY_OF_A_TABLE
        return self.total(np.ceil(replicates * self.nodes.weight) * each + tables)

    def _table_lengths(self, replicates: int) -> Array:
        """About how many probabilities are tabled in order to draw one count, at each node."""
        model = self.problem.model
        columns = self.nodes.columns
        nodes = len(self.design_of_node)

        def largest(sizes: Sequence[Array]) -> Array:
            return np.asarray(np.max([each.reshape(nodes, -1).max(axis=1) for each in sizes], axis=0))

        if not source_of(model).has_lattice:
            return outcomes_within(self.nodes.rough_windows(model))
        if model.entries:
            # A cluster's table is as long as the cluster is large.
            return largest([columns[v.name] for v in model.design if v.shape == "either"] or [np.ones(nodes)])
        window = 2 * FULL_SUM.standard_deviations * np.sqrt(largest(list(expected_counts(model, columns).values())))
        if structure(model, shapes_of(columns)).multinomial:
            # A category has a table for each number that the earlier ones leave over.
            return np.asarray(window * np.minimum(window / 2, replicates) / _CATEGORY_DISCOUNT)
        return np.asarray(window)
