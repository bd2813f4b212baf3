"""The evaluator that sums over outcomes, and bounds a sum by a truncated one.

A truncated sum takes part of the outcomes, and knows the probability m of the rest. So

- a probability lies between the part's sum and that sum plus m;
- a mean of values that cannot be negative (a width, a squared error, a variance) is at least the part's mean times
  the part's share of the probability.

Neither bound assumes anything of the method. Two shortcuts do. Critical counts bound a probability only for a method
that is declared `ordered`. A thinned sum is trusted to within four times the change that doubling its stride makes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from planner.base.values import Array
from planner.contract import Count
from planner.engines import driver
from planner.engines.critical_counts import probes_for, sums_by_critical_counts, truncations_of
from planner.engines.driver import Nodes, Tally
from planner.engines.metrics import Metric
from planner.engines.sources import source_of
from planner.engines.terms import TOTAL, Job, Sums
from planner.engines.tiles import PartialSums
from planner.engines.windows import SHORT_RUN, Outline, Truncation, outcomes_within, typical_outlines
from planner.likelihood.procedures import Procedure
from planner.planning.evaluation import ranges
from planner.planning.evaluation.accuracy import AS_THE_FULL_SUM, FOR_APPROXIMATE_GUARDS, Accuracy
from planner.planning.evaluation.evaluator import Bounds
from planner.planning.evaluation.scores import Figures, InRanges, Place
from planner.planning.evaluation.scoring import ByEngine, Group, Measured, at_worst, shared_jobs, tallies_of
from planner.planning.evaluation.work import FULL_SUM, CountedWork, per_outcome
from planner.planning.problem.checks import Check
from planner.planning.problem.tolerances import ROUNDING

# Sums of many terms are good to about the first of these, and the roots inside methods to the second share.
_SUM_ROUNDING = 1e-11
_MEAN_ROUNDING = 1e-8
# A mean is no more than the first share above that of the outcomes seen, once they hold all but the second.
_NEGLIGIBLE_SHARE = 1e-4
_NEGLIGIBLE_MASS = 1e-7
# A thinned sum is trusted to within this many times the change that doubling its stride makes.
_SAFETY = 4
# Thinning may misplace this share of the probability of an event, or of its opposite if that is rarer.
_MISPLACED = 0.75
# A thinned sum cannot tell a probability that is nearer than this to 0 or 1 from that end.
_RESOLUTION = 1e-6
# Nine values of each count give a mean and a variance to a few digits.
_FOR_MOMENTS = Truncation(4.0, stride=1.0)

# Past this much work for one full sum, bounds are tried in its place. They must agree to the share that follows.
_HEAVY_SUM = 0.5
_AS_GOOD_AS_FULL = 3 * _MEAN_ROUNDING

# Each of these is the work of one such thing, as measured on two cores. They need only be right to a factor of three.
_PROBABILITY = 6e-8
_OUTCOME_IN_A_TILE = 4e-9
_OUTCOME_GATHERED = 1e-7
_ROW_SEARCHED = 2e-8
# The truths of one design have their outcomes within this many times the widest one's.
_OVERLAP = 4


class _Summation(NamedTuple):
    """How the bounds of a check are found. Both the sums and the count of their work follow this."""

    job: Job
    truncation: Truncation
    by_critical_counts: bool


def _thinning_error(metric: Metric, value: Array, sums: Sums, coarser: Sequence[Sums]) -> Array:
    """How far skipping outcomes may have moved a value, from the sums with doubled strides. It is 0 without any."""
    change = np.zeros(len(value))
    for each in coarser:
        # The value can stay put by chance, so the change in the total probability counts too, though with no margin.
        of_the_total = np.abs(value * (each[TOTAL.name] - sums[TOTAL.name]))
        change += np.abs(metric.value(each) - value) + of_the_total / _SAFETY
    return np.asarray(np.nan_to_num(_SAFETY * change, nan=np.inf, posinf=np.inf))


def _from_truncated_sums(check: Check, sums: Sums, coarser: Sequence[Sums]) -> Bounds:
    """The bounds at the head of this file."""
    metric = check.quantity.metric
    value = metric.value(sums)
    seen = sums[TOTAL.name]
    unseen = np.abs(1 - seen)
    thinning = _thinning_error(metric, value, sums, coarser)
    if metric.probability:
        part = np.nan_to_num(value) * np.minimum(seen, 1)
        # An event is a step, which thinning can misplace whatever a doubled stride shows.
        thinning += (thinning > 0) * _MISPLACED * np.nan_to_num(np.minimum(value, 1 - value))
        return Bounds(value, part - thinning - _SUM_ROUNDING, part + unseen + thinning + _SUM_ROUNDING)
    least, most = check.quantity.span
    if least < 0:
        return Bounds(value, np.full(len(value), -np.inf), np.full(len(value), np.inf))
    # A mean is taken among the outcomes that have a finite result, and the unseen ones may all have one.
    among = sums[metric.terms[0].name]
    share = among / (among + unseen)
    error = thinning + _MEAN_ROUNDING * np.abs(value)
    # Where some outcomes have no result the summand has an edge, which a thinned sum can misplace.
    error += (thinning > 0) * np.abs(value * (1 - among / seen))
    lower = value * share - error
    if math.isfinite(most):
        return Bounds(value, lower, value * share + most * (1 - share) + error)
    is_complete = (1 - share < _NEGLIGIBLE_MASS) & (not check.procedure.measure.reciprocal)
    return Bounds(value, lower, np.where(is_complete, value * (1 + _NEGLIGIBLE_SHARE) + error, np.inf))


@dataclass(frozen=True)
class Exact(ByEngine):
    """Figures by sums over the outcomes."""

    @property
    def can_prove(self) -> bool:
        return True

    @property
    def resolution(self) -> float:
        return _RESOLUTION

    def work(self, designs: Array) -> "_Summing":
        return _Summing(self, designs)

    def summation(self, check: Check, accuracy: Accuracy) -> _Summation:
        """How a summed check is bounded at an accuracy that applies to it."""
        job = check.quantity.job(check.procedure, simulated=False, by_tests=self.shortcuts)
        truncation = accuracy.truncation(check)
        assert truncation
        return _Summation(job, truncation, self._has_critical_counts(check, job, accuracy))

    def _has_critical_counts(self, check: Check, job: Job, accuracy: Accuracy) -> bool:
        problem = self.problem
        source = source_of(problem.model)
        if not (self.shortcuts and source.has_lattice and check.quantity.crossings):
            return False
        if check.is_cap and (source.is_adaptive or not problem.costs.is_linear):
            return False
        if check.procedure.stage or check.procedure.built:
            return False
        # The nodes of an average share a slow method's table, but not its critical counts.
        if problem.truth.nodes and not job.procedure.is_quick:
            return False
        return accuracy.heuristic or check.quantity.is_ordered(check.procedure)

    def _tallies(self, checks: Sequence[Check], nodes: Nodes) -> dict[Check, Tally]:
        return tallies_of(self.problem, shared_jobs(checks, simulated=False), nodes, None)

    def _without_the_full_sum(self, checks: Sequence[Check], nodes: Nodes) -> dict[Check, Measured]:
        if not (checks and self.shortcuts and self._is_heavy(checks, nodes)):
            return {}
        found = {}
        for check in checks:
            accuracy = AS_THE_FULL_SUM
            if not self.summation(check, accuracy).by_critical_counts:
                # Thinning settles a probability only where it is 0, as that of an undefined result mostly is.
                accuracy = replace(accuracy, probabilities=accuracy.means)
            value, lower, upper = self._bounds_of_value(check, nodes, accuracy, by_limits=True)
            # A mean has no close upper bound, with this sum or with the full one.
            error = upper - lower if check.quantity.metric.probability else value - lower
            if np.all(error <= _AS_GOOD_AS_FULL * (1 if check.quantity.metric.probability else value)):
                found[check] = Measured(value, error)
        return found

    def _is_heavy(self, checks: Sequence[Check], nodes: Nodes) -> bool:
        """Whether the full sum at one node would be a long wait. A single count never has so many outcomes."""
        model = self.problem.model
        procedures = [check.procedure for check in checks]
        is_plain = source_of(model).has_lattice and not any(each.built or each.stage for each in procedures)
        if len(model.counts) == 1 or nodes.averaged or not is_plain:
            return False
        outlines = dict(zip(model.counts, typical_outlines(model, nodes.columns), strict=True))
        lengths = [outlines[x].window(FULL_SUM).length for x in driver.needed(model, nodes.columns, procedures).counts]
        each = _OUTCOME_GATHERED + max(map(per_outcome, procedures))
        return bool(np.prod(lengths, axis=0, dtype=float).max() * each > _HEAVY_SUM)

    def _approximately(self, check: Check, nodes: Nodes) -> Measured:
        found = self._bounds_of_value(check, nodes, FOR_APPROXIMATE_GUARDS)
        return Measured(found.estimate, found.upper - found.estimate)

    def _truncated_sums(self, nodes: Nodes, job: Job, truncation: Truncation) -> PartialSums:
        """A job's sums at each node, over part of the outcomes of the counts that it reads."""
        model = self.problem.model
        source = source_of(driver.needed(model, nodes.columns, [job.procedure]))
        return source.truncated_sums(nodes.columns, job, nodes.truth_of(model, job.procedure.measure), truncation)

    def _rough_sums(self, check: Check, nodes: Nodes, job: Job) -> Sums:
        return self._truncated_sums(nodes, job, _FOR_MOMENTS).sums

    def _bounds_of_value(self, check: Check, nodes: Nodes, accuracy: Accuracy, *, by_limits: bool = False) -> Bounds:
        model = self.problem.model
        job, truncation, by_critical_counts = self.summation(check, accuracy)
        if by_limits:
            job = check.quantity.job(check.procedure, simulated=False, by_tests=False)
        truth = nodes.truth_of(model, job.procedure.measure)
        if truth is None:
            # The true value depends on the outcome, which only the complete sum allows for.
            (tally,) = driver.tally(model, nodes, [job], None)
            value, error = tally.read(check.quantity.metric)
            return Bounds(value, value - error, value + error)
        if by_critical_counts:
            model = driver.needed(model, nodes.columns, [job.procedure])
            halves = check.quantity.crossings > 1
            by_node = [sums_by_critical_counts(model, nodes.columns, job, truth, truncation, halves=halves)]
        else:
            found = self._truncated_sums(nodes, job, truncation)
            by_node = [found.sums, *found.coarser]
        sums, *coarser = ({name: nodes.average(column) for name, column in each.items()} for each in by_node)
        return _from_truncated_sums(check, sums, coarser)

    def _within_ranges(self, group: Group, designs: Array, rows: Array, closely: bool) -> dict[Check, InRanges]:
        problem = group.problem
        starts = {
            check: ranges.on_the_grid(problem, check, value[rows], error[rows])
            for check, (value, error) in group.measured.items()
            if len(rows) and ranges.is_searched(problem, check, closely=closely)
        }
        if not starts:
            return {}
        jobs = shared_jobs(list(starts), simulated=False, with_limits=True)
        found = {}
        for check, worst in ranges.worst_in_ranges(problem, designs[rows], starts, jobs, closely=closely).items():
            value, error, proven = (x.reshape(len(rows), -1) for x in (worst.value, worst.error, worst.proven))
            value, error, shortfall, uncertainty = self._figures(group, check, Measured(value, error))
            # A design passes only if its bound does. If the worst value seen passes and the bound does not, it is moot.
            of_bound = check.quantity.shortfall(value + ranges.sign_of(check) * error)
            is_moot = proven & (shortfall <= ROUNDING) & (of_bound > ROUNDING) & (check not in problem.objective)
            shortfall = np.where(is_moot, of_bound, shortfall)
            uncertainty = np.where(is_moot, 2 * error, uncertainty)
            figures, truth = at_worst(Figures(value, error, shortfall, uncertainty), ~np.isnan(value))
            at = worst.at.reshape(*value.shape, -1)[np.arange(len(rows)), truth].tolist()
            named = (dict(zip(problem.truth.ranges, each, strict=True)) for each in at)
            is_proven = np.asarray((proven | np.isnan(value)).all(axis=1)).tolist()
            found[check] = InRanges(figures, list(map(Place, named, is_proven)))
        return found


class _Summing(CountedWork[Exact]):
    """The work of sums, from the lengths of their windows."""

    @cached_property
    def _outlines(self) -> dict[Count, Outline]:
        model = self.problem.model
        return dict(zip(model.counts, typical_outlines(model, self.nodes.columns), strict=True))

    def _lengths(self, procedures: list[Procedure], truncation: Truncation, by_critical_counts: bool = False) -> Array:
        """How many values are taken, by count and node."""
        model = self.problem.model
        if not source_of(model).has_lattice:
            return outcomes_within(self.nodes.rough_windows(model))[None]
        counts = driver.needed(model, self.nodes.columns, procedures).counts
        truncations = truncations_of(truncation, len(counts)) if by_critical_counts else [truncation] * len(counts)
        with np.errstate(all="ignore"):
            windows = [self._outlines[count].window(own) for count, own in zip(counts, truncations, strict=True)]
        return np.array([window.length for window in windows], float)

    def _distinct(self, outcomes: Array) -> Array:
        """How many outcomes of each design are distinct."""
        widest = np.zeros(len(self.designs))
        np.maximum.at(widest, self.design_of_node, outcomes)
        in_all = np.bincount(self.design_of_node, outcomes, len(self.designs))
        return np.asarray(np.minimum(in_all, _OVERLAP * widest))

    def _of_summed_bounds(self, check: Check, accuracy: Accuracy) -> Array:
        job, truncation, by_critical_counts = self.evaluator.summation(check, accuracy)
        each = per_outcome(job.procedure)
        lengths = self._lengths([job.procedure], truncation, by_critical_counts)
        in_whole_runs = np.ceil(lengths / SHORT_RUN) * SHORT_RUN
        tables = _PROBABILITY * lengths[0] * (len(lengths) == 1)
        if by_critical_counts:
            # A row is probed at its two ends, and then for each critical count.
            probes = (2 + probes_for(truncation, lengths[-1])) * check.quantity.crossings
            rows = np.prod(in_whole_runs[:-1], axis=0)
            return self.total(tables + rows * (_ROW_SEARCHED + probes * each))
        if job.procedure.is_quick:
            return self.total(tables + np.prod(in_whole_runs, axis=0) * (_OUTCOME_IN_A_TILE + each / 2))
        outcomes = np.prod(lengths, axis=0)
        return self.total(tables + outcomes * _OUTCOME_GATHERED) + self._distinct(outcomes) * each

    def _of_summed_scores(self, procedures: list[Procedure], passes: int) -> Array:
        problem = self.problem
        work = self.overhead
        work += sum(self.of_bounds(check, FOR_APPROXIMATE_GUARDS) for check in problem.checks if check.approximate)
        if not procedures:
            return work
        outcomes = np.prod(self._lengths(procedures, FULL_SUM), axis=0)
        methods = sum(map(per_outcome, procedures))
        work += sum(ranges.work_of_a_proof(problem, check) for check in problem.summed)
        one_pass = self.total(outcomes * _OUTCOME_GATHERED) + self._distinct(outcomes) * methods
        return np.asarray(work + passes * one_pass)
