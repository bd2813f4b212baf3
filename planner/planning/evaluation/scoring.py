"""What the exact and the simulating evaluator share: from an engine's values in cells to each design's worst."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from planner.base import progress
from planner.base.values import Array
from planner.engines import driver
from planner.engines.cells import true_values
from planner.engines.driver import Nodes, Tally
from planner.engines.metrics import bounds_of, cheapest_form, job_for
from planner.engines.simulation.drawing import Simulation
from planner.engines.terms import TOTAL, Job, Sums
from planner.inputs.over import Over
from planner.inputs.thresholds import Move
from planner.planning.evaluation.accuracy import Accuracy
from planner.planning.evaluation.evaluator import Bounds, Evaluator
from planner.planning.evaluation.formulas import from_formula
from planner.planning.evaluation.scores import Figures, InRanges, Scores
from planner.planning.problem.checks import Check
from planner.planning.problem.events import moments_of_event
from planner.planning.problem.problem import Problem
from planner.planning.problem.tolerances import ROUNDING

# Any possible truth is worse than an impossible one, so its shortfall is taken to be at least this.
_LEAST_SHORTFALL = -1e300
# A probability of 1 has no normal quantile, so it is taken to be this much less.
_SHORT_OF_CERTAIN = 1e-6


class Measured(NamedTuple):
    """A check's value and its error."""

    value: Array
    error: Array


def shared_jobs(checks: Sequence[Check], *, simulated: bool, with_limits: bool = False) -> dict[Check, Job]:
    """The job that gives each check. Those on one procedure share a job, but for events, which have a bound each.

    Unless it is to be `with_limits`, a job for coverage alone may do without them.
    """
    jobs: dict[Check, Job] = {}
    for procedure in dict.fromkeys(check.procedure for check in checks):
        own = []
        for check in (check for check in checks if check.procedure is procedure):
            claim = check.requirement.claim
            if claim and (claim.is_between or procedure.built):
                # Its sums are of stand-in limits, which no other check can read.
                jobs[check] = check.quantity.job(procedure, simulated=simulated, by_tests=False)
            else:
                own.append(check)
        plain = [check for check in own if not check.requirement.is_event]
        events = [check for check in own if check not in plain]
        form = procedure if with_limits else cheapest_form(procedure, [check.quantity.metric for check in own])
        for sharing in [plain + events[:1], *([event] for event in events[1:])]:
            metrics = [check.quantity.metric for check in sharing]
            thresholds = bounds_of(metrics[-1], sharing[-1].requirement.threshold) if events else {}
            jobs |= dict.fromkeys(sharing, job_for(form, metrics, simulated, **thresholds))
    return jobs


def tallies_of(
    problem: Problem, jobs: Mapping[Check, Job], nodes: Nodes, simulation: Simulation | None
) -> dict[Check, Tally]:
    """Run each distinct job once."""
    distinct = list(dict.fromkeys(jobs.values()))
    tallies = dict(zip(distinct, driver.tally(problem.model, nodes, distinct, simulation), strict=True))
    return {check: tallies[job] for check, job in jobs.items()}


def at_worst(figures: Figures, is_possible: Array) -> tuple[Figures, Array]:
    """From figures by design and truth, those under each design's worst truth; and which truth that is."""
    # A threshold that the truth cannot be at has no type I error, and so stops nothing.
    shortfall = np.where(is_possible, np.fmax(figures.shortfall, _LEAST_SHORTFALL), -np.inf)
    worst = shortfall.argmax(axis=1)
    tables = figures._replace(shortfall=shortfall)
    return Figures(*(table[np.arange(len(worst)), worst] for table in tables)), worst


@dataclass(frozen=True)
class Group:
    """Checks that share a move and their truths, so that one pass over the outcomes gives them all.

    Attributes:
        is_possible, measured: tables by design and truth.
        is_averaged: whether the truth is a distribution.
    """

    problem: Problem
    is_possible: Array
    is_averaged: bool
    measured: dict[Check, Measured]


@dataclass(frozen=True)
class ByEngine(Evaluator):
    """An evaluator that runs the engines which `evaluate` uses. Every figure that a plan reports is from `score`.

    Attributes:
        takes_shortcuts: as `Evaluator.shortcuts`.
    """

    posed: Problem
    takes_shortcuts: bool = True

    @abstractmethod
    def _tallies(self, checks: Sequence[Check], nodes: Nodes) -> dict[Check, Tally]:
        """The complete sums for some checks."""

    @abstractmethod
    def _approximately(self, check: Check, nodes: Nodes) -> Measured:
        """An approximate guard in each cell. It is NaN if that would be too much work."""

    @abstractmethod
    def _bounds_of_value(self, check: Check, nodes: Nodes, accuracy: Accuracy) -> Bounds:
        """The value of a summed check in each cell."""

    @abstractmethod
    def _rough_sums(self, check: Check, nodes: Nodes, job: Job) -> Sums:
        """A job's sums at each node, good enough for a mean and a variance."""

    def _without_the_full_sum(self, checks: Sequence[Check], nodes: Nodes) -> dict[Check, Measured]:
        """Those of some summed checks that can be had as accurately for far less work."""
        return {}

    def _allowing_for(self, check: Check, figures: Figures, is_averaged: bool) -> Figures:
        """Figures whose uncertainty is their whole error, with only as much of that as can change a verdict."""
        if is_averaged:
            return figures
        return figures._replace(uncertainty=np.zeros_like(figures.uncertainty))

    def _within_ranges(self, group: Group, designs: Array, rows: Array, closely: bool) -> dict[Check, InRanges]:
        """At some rows of the designs, the worst that is found between the truths of a range's grid."""
        return {}

    @property
    def problem(self) -> Problem:
        return self.posed

    @property
    def shortcuts(self) -> bool:
        return self.takes_shortcuts

    def of(self, problem: Problem) -> Self:
        return self if problem is self.posed else replace(self, posed=problem)

    def without_shortcuts(self) -> Self:
        return replace(self, takes_shortcuts=False)

    def score(self, designs: Array, *, closely: bool = False) -> Scores:
        with progress.listening(None), np.errstate(invalid="ignore"):
            return Scores.join([self._score(part, closely) for part in self.problem.cells.parts(designs)])

    def _score(self, designs: Array, closely: bool) -> Scores:
        problem = self.problem
        sharing: dict[tuple[Move | None, Over | None], list[Check]] = {(None, None): []}
        for check in problem.checks:
            sharing.setdefault((check.move, check.requirement.over), []).append(check)
        groups = [self._group(designs, checks) for checks in sharing.values()]
        found = {}
        for group in groups:
            for check, measured in group.measured.items():
                found[check] = np.array(at_worst(self._figures(group, check, measured), group.is_possible)[0])

        places = np.full((len(designs), len(problem.checks)), None, object)
        for group in (group for group in groups if group.problem.truth.ranges):
            # A design that fails on the grid fails in the ranges too.
            shortfalls = [Figures(*found[check]).shortfall for check in problem.constraints]
            rows = np.flatnonzero(closely | (np.max([np.zeros(len(designs)), *shortfalls], axis=0) <= ROUNDING))
            for check, worst in self._within_ranges(group, designs, rows, closely).items():
                # A value that is undefined somewhere on the grid misses its target whatever else the ranges hold.
                is_defined = Figures(*found[check]).shortfall[rows] < np.inf
                found[check][:, rows[is_defined]] = np.array(worst.figures)[:, is_defined]
                for row, place in zip(rows.tolist(), worst.places, strict=True):
                    places[row, problem.checks.index(check)] = place

        is_valid = np.asarray(groups[0].is_possible.any(axis=1))
        for column, axis in zip(designs.T, problem.space.axes, strict=True):
            is_valid &= np.asarray(axis.variable.range.holds(column), bool)
        return Scores.of(problem, designs, [Figures(*found[check]) for check in problem.checks], is_valid, places)

    def _group(self, designs: Array, checks: Sequence[Check]) -> Group:
        problem = self.problem
        move = None
        if checks:
            problem = problem.seen_by(checks[0])
            move = checks[0].move
        chunk = problem.cells.chunk(designs, move)

        def table(values: Array) -> Array:
            return problem.cells.by_truth(chunk, values, len(designs), fill=np.nan)

        in_cells = self.of(problem)._measure(checks, chunk.nodes)
        measured = {check: Measured(*map(table, each)) for check, each in in_cells.items()}
        return Group(problem, table(np.ones(len(chunk.possible))) > 0, chunk.nodes.averaged, measured)

    def _measure(self, checks: Sequence[Check], nodes: Nodes) -> dict[Check, Measured]:
        """Some checks in each cell."""
        if not nodes.cells:
            return dict.fromkeys(checks, Measured(np.zeros(0), np.zeros(0)))
        model = self.problem.model
        found = {check: Measured(*from_formula(model, check, nodes)) for check in checks if not check.is_summed}
        found |= {check: self._approximately(check, nodes) for check in checks if check.approximate}
        found |= self._without_the_full_sum([check for check in checks if check not in found], nodes)
        summed = [check for check in checks if check not in found]
        if summed:
            tallies = self._tallies(summed, nodes)
            found |= {check: Measured(*tallies[check].read(check.quantity.metric)) for check in summed}
        return found

    def _figures(self, group: Group, check: Check, measured: Measured) -> Figures:
        """A check's figures by design and truth."""
        value, error = measured
        if check.requirement.absolute:
            value = np.abs(value)
        value = _as_regret(group.problem, check, value)
        error = _as_regret(group.problem, check, error)
        shortfall = check.quantity.shortfall(value)
        uncertainty = np.nan_to_num(np.abs(check.quantity.shortfall(value + error) - shortfall))
        # An undefined value misses any target, but a guard that could not be tried stops nothing.
        shortfall = np.where(np.isnan(shortfall), -np.inf if check.approximate else np.inf, shortfall)
        return self._allowing_for(check, Figures(value, error, shortfall, uncertainty), group.is_averaged)

    def bounds(self, check: Check, designs: Array, accuracy: Accuracy) -> Bounds:
        own = self.of(self.problem.seen_by(check))
        with progress.listening(None), np.errstate(all="ignore"):
            parts = [own._bounds(check, part, accuracy) for part in own.problem.cells.parts(designs)]
        found = Bounds(*map(np.concatenate, zip(*parts, strict=True)))
        if own is self:
            return found
        # The worst of its own truths counts under each of the plan's.
        return Bounds(*(np.repeat(worst[:, None], self.problem.cells.truths, axis=1) for worst in found.worst()))

    def _bounds(self, check: Check, designs: Array, accuracy: Accuracy) -> Bounds:
        problem = self.problem
        chunk = problem.cells.chunk(designs, check.move)
        if not len(chunk.possible):
            value, low, high = np.zeros((3, 0))
        elif check.is_summed:
            value, low, high = self._bounds_of_value(check, chunk.nodes, accuracy)
        else:
            value = low = high = from_formula(problem.model, check, chunk.nodes)[0]
        if check.requirement.absolute:
            value = np.abs(value)
            low, high = np.maximum(np.maximum(low, -high), 0), np.maximum(high, -low)
        if check.quantity.at_least:
            low, high = high, low

        def shortfalls(values: Array, if_undefined: float) -> Array:
            values = _as_regret(problem, check, values, chunk.possible % problem.cells.truths)
            found = np.where(np.isnan(values), if_undefined, check.quantity.shortfall(values))
            table = problem.cells.by_truth(chunk, found, len(designs), fill=-np.inf)
            if not check.move:
                table[np.bincount(chunk.possible // problem.cells.truths, minlength=len(designs)) == 0] = np.inf
            return table

        # A formula that has no value misses for certain, but a part of a sum that has none says nothing.
        least = shortfalls(low, -np.inf if check.is_summed else np.inf)
        return Bounds(shortfalls(value, np.inf), least, shortfalls(high, np.inf))

    def normal_approximation(self, check: Check, designs: Array) -> Array:
        own = self.of(self.problem.seen_by(check))
        cells = own.problem.cells
        found = np.zeros(0)
        with progress.listening(None), np.errstate(all="ignore"):
            chunk = cells.chunk(designs)
            if len(chunk.possible):
                found = own._normal_shortfall(check, chunk.nodes)
        worst = cells.by_truth(chunk, np.where(np.isnan(found), np.inf, found), len(designs), fill=-np.inf).max(axis=1)
        return np.where(np.isneginf(worst), np.inf, worst)

    def _normal_shortfall(self, check: Check, nodes: Nodes) -> Array:
        """μ + z·σ − t, for a statistic of mean μ and spread σ that is to be under t with the probability Φ(z).

        That of a limit is in units of σ. It has a slope where the probability itself leaps from 0 to 1, and little of
        the noise of a simulated one.
        """
        statistic = check.quantity.statistic
        assert statistic and check.quantity.target
        procedure = check.quantity.form(check.procedure, by_tests=self.shortcuts)
        threshold = np.full(nodes.cells, check.requirement.threshold)
        # A width, and the real limit of a measure that cannot be negative, are nearer to normal on the log scale.
        is_positive = statistic.is_width or (procedure is check.procedure and procedure.measure.range.low >= 0)
        is_logged = is_positive and check.requirement.threshold > 0
        powers = moments_of_event(statistic.name, is_logged)
        sums = self._rough_sums(check, nodes, Job(procedure, (TOTAL, *powers)))
        finite, first, second = (nodes.average(sums[term.name]) for term in powers)
        mean = first / finite
        spread = np.sqrt(np.maximum(second / finite - mean**2, 0))
        if statistic.is_relative:
            threshold *= nodes.average(np.abs(true_values(procedure.measure, nodes.columns)))
        if is_logged:
            threshold = np.log(threshold)
        lead = mean - threshold if statistic.must_exceed else threshold - mean
        shortfall = ndtri(np.clip(check.quantity.target, _SHORT_OF_CERTAIN, 1 - _SHORT_OF_CERTAIN)) * spread - lead
        return np.asarray(shortfall if statistic.is_width else shortfall / spread)


def _as_regret(problem: Problem, check: Check, values: Array, truths: Array | slice = slice(None)) -> Array:
    """Under minimax regret, the objective as a multiple of its least under the same truths. Other values stay."""
    if problem.least_by_truth is None or check not in problem.objective:
        return values
    return np.asarray(values / problem.least_by_truth[truths])
