"""Quick looks at many designs: an estimate of each check, and bounds on it from the outcomes that were seen.

A look sums part of the outcomes, and knows the probability m of the rest. So

- a probability lies between the part's sum and that sum plus m;
- a mean of values that cannot be negative (a width, a squared error, a variance) is at least the part's mean times
  the part's share of the probability.

Neither bound assumes anything of the method. Two shortcuts do. A frontier bounds a probability only for a method that
is declared `ordered`. A thinned sum is trusted to within four times the change that doubling its stride makes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from planner.base import progress
from planner.base.values import Array
from planner.engines import driver
from planner.engines.driver import Nodes, Tally
from planner.engines.exact import partial_sums
from planner.engines.frontier import frontier_sums
from planner.engines.metrics import FROM_SIDE, POSTERIOR_MASS, Metric, bounds_of, job_for
from planner.engines.terms import Job, Sums
from planner.engines.tiles import PartialSums
from planner.engines.windows import Grain
from planner.likelihood.boundary import is_walked
from planner.likelihood.procedures import by_test
from planner.planning.events import COST, ERRORS, LIMITS
from planner.planning.formulas import from_formula
from planner.planning.problem import Problem
from planner.planning.requirements import PRECISION, Check


@dataclass(frozen=True)
class Look:
    """How closely to look.

    Attributes:
        probabilities, means: the grain for each kind of check, or None to pass over that kind.
        trusting: whether to use the frontier for any method, so that the bounds are only likely to hold.
    """

    probabilities: Grain | None
    means: Grain | None
    trusting: bool = False

    def grain(self, check: Check) -> Grain | None:
        """The grain for a check."""
        if check.metric.probability:
            return self.probabilities
        # A reciprocal has a pole among its likely outcomes, so none of them can be skipped, but for a sketch.
        has_pole = check.procedure.measure.reciprocal and self != SKETCH
        return Grain(self.means.reach) if self.means and has_pole else self.means


# Each look follows the counts further out: to about 75%, 93%, 99.6% and all but 1e-7 of the probability of each.
# Most rivals miss by so much that the first settles them.
CLOSER_LOOKS = (
    Look(Grain(1.1), Grain(3.5, spacing=1.0)),
    Look(Grain(1.8), None),
    Look(Grain(2.9), None),
    Look(Grain(5.2), Grain(6.5, spacing=0.5)),
)
# Near an answer few designs miss by much, and estimates need not see the far tails.
TRUSTING_LOOKS = (
    Look(Grain(1.8), Grain(3.5, spacing=1.0), trusting=True),
    Look(Grain(4.3), Grain(6.5, spacing=0.5), trusting=True),
)
# Smooth in the design, and about as quick at any size.
SKETCH = Look(Grain(4.0, spacing=0.7), Grain(4.0, spacing=1.0), trusting=True)
# Enough to tell whether a guard is in the way.
ROUGH_GUARD = Look(Grain(3.5, spacing=1.0), Grain(3.5, spacing=1.0))
# What stands for the full sum of a guard on the side.
ASIDE = Look(Grain(5.0, spacing=0.5), None)

# A simulated sketch has one in so many of the replicates, and at least this many.
REPLICATES_FOR_ONE_SKETCHED, _FEWEST_REPLICATES = 8, 500
# An interval is mostly undefined because the design is too small for one, which a few studies show.
_REPLICATES_ASIDE = 32
# Sums of many terms, and the roots inside methods, are good to about this.
_SUM_ROUNDING, _MEAN_ROUNDING = 1e-11, 1e-8
# A mean is no more than this share above that of the outcomes seen, once their probability is within this of 1.
_NEGLIGIBLE_SHARE, _NEGLIGIBLE_MASS = 1e-4, 1e-7
# A thinned sum is trusted to within this many times the change that doubling its stride makes.
_SAFETY = 4
# Thinning may misplace this share of the probability of an event, or of its opposite if that is rarer.
_MISPLACED = 0.75
# A simulated value is taken to be within this many standard errors of the real one.
_STANDARD_ERRORS = 4
# An event that was never met has no standard error, and may be as likely as this many in the number of replicates.
_RULE_OF_THREE = 3
_READ_FROM_SIDE = (*FROM_SIDE, "undefined")


class Reading(NamedTuple):
    """An estimate of a check's value in each cell, and the least and most that it can be."""

    value: Array
    low: Array
    high: Array


class Gaps(NamedTuple):
    """An estimate of a check's shortfall, and the least and most that it can be, by design and truth."""

    guess: Array
    least: Array
    most: Array

    def worst(self) -> "Gaps":
        """The same under each design's worst truth."""
        return Gaps(*(table.max(axis=1) for table in self))


def job_of(problem: Problem, check: Check) -> Job:
    """The sums for a check, from the method's test in place of its limits wherever that will do."""
    requirement, procedure = check.requirement, check.procedure
    allowed = procedure.measure.range
    never_unbounded = requirement.name == "unbounded" and np.isfinite([allowed.low, allowed.high]).all()
    side_will_do = requirement.name in _READ_FROM_SIDE or never_unbounded
    if requirement.claim:
        procedure = requirement.claim.form(procedure, by_tests=problem.shortcuts)
    elif problem.shortcuts and side_will_do and procedure.outputs == LIMITS:
        procedure = by_test(procedure)
    bounds = bounds_of(check.metric, requirement.threshold) if requirement.is_event else {}
    return job_for(procedure, [check.metric], problem.simulation is not None, **bounds)


def uses_frontier(problem: Problem, check: Check, look: Look) -> bool:
    """Whether a look finds a check's probability from its frontier."""
    requirement, procedure, claim = check.requirement, check.procedure, check.requirement.claim
    # A total with a mean of its own is not linear in the counts, so its cost may be in no order.
    is_linear = not any(total.mean and problem.costs.prices.get(total.name) for total in problem.model.totals)
    if is_walked(problem.model) or (requirement.name == COST and (problem.model.stopping or not is_linear)):
        return False
    if not requirement.is_event or procedure.stage or procedure.built or not problem.shortcuts:
        return False
    # An event with two sides can have both its frontiers in one row.
    if requirement.name in ERRORS or (claim and not claim.is_one_sided):
        return False
    # The nodes of an average share a slow method's table, but not a frontier.
    if problem.truth.nodes and not job_of(problem, check).procedure.is_quick:
        return False
    # A cost that is linear in the counts is in order too.
    ordered = bool(claim and procedure.method and procedure.method.ordered)
    return look.trusting or ordered or requirement.name == COST


def sketch_replicates(check: Check, replicates: int) -> int:
    """How many of a plan's replicates a look at a check takes."""
    enough = _REPLICATES_ASIDE if check.aside else max(replicates // REPLICATES_FOR_ONE_SKETCHED, _FEWEST_REPLICATES)
    return min(replicates, enough)


def sketch_tally(problem: Problem, check: Check, nodes: Nodes, job: Job) -> Tally:
    """A job by the plan's own engine. A simulation takes only the replicates that a look at the check does."""
    simulation = problem.simulation
    if simulation:
        simulation = replace(simulation, replicates=sketch_replicates(check, simulation.replicates))
    (tally,) = driver.tally(problem.model, nodes, [job], simulation)
    return tally


def sums_over_part(problem: Problem, nodes: Nodes, job: Job, grain: Grain) -> PartialSums:
    """A job's sums at each node, over the outcomes that a grain takes of the counts that the job reads."""
    model = driver.needed(problem.model, nodes.columns, [job.procedure])
    return partial_sums(model, nodes.columns, job, nodes.truth_of(problem.model, job.procedure.measure), grain)


def _from_engine(problem: Problem, check: Check, nodes: Nodes, job: Job) -> Reading:
    """A reading whose bounds come from the engine's own error."""
    value, error = sketch_tally(problem, check, nodes, job).read(check.metric)
    if problem.simulation:
        error = _STANDARD_ERRORS * error
        if check.metric.probability:
            error = error + _RULE_OF_THREE / sketch_replicates(check, problem.simulation.replicates)
    return Reading(value, value - error, value + error)


def _thinning_error(metric: Metric, value: Array, sums: Sums, coarser: Sequence[Sums]) -> Array:
    """How far skipping outcomes may have moved a value, from the sums with doubled strides. It is 0 without any."""
    change = np.zeros(len(value))
    for each in coarser:
        # The value can stay put by chance, so the change in the total probability counts too, though with no margin.
        change += np.abs(metric.value(each) - value) + np.abs(value * (each["total"] - sums["total"])) / _SAFETY
    return np.asarray(np.nan_to_num(_SAFETY * change, nan=np.inf, posinf=np.inf))


def _bounded(check: Check, sums: Sums, coarser: Sequence[Sums]) -> Reading:
    """What follows from the sums over part of the outcomes."""
    metric, seen = check.metric, sums["total"]
    value, unseen = metric.value(sums), np.abs(1 - seen)
    thinning = _thinning_error(metric, value, sums, coarser)
    if metric.probability:
        part = np.nan_to_num(value) * np.minimum(seen, 1)
        # An event is a step, which thinning can misplace whatever a doubled stride shows.
        thinning += (thinning > 0) * _MISPLACED * np.nan_to_num(np.minimum(value, 1 - value))
        return Reading(value, part - thinning - _SUM_ROUNDING, part + unseen + thinning + _SUM_ROUNDING)
    # A mean is taken among the outcomes that have a finite result, and the unseen ones may all have one.
    among = sums[metric.terms[0].name]
    share = among / (among + unseen)
    error = thinning + _MEAN_ROUNDING * np.abs(value)
    # Where some outcomes have no result the summand has an edge, which a thinned sum can misplace.
    error += (thinning > 0) * np.abs(value * (1 - among / seen))
    if metric is POSTERIOR_MASS:
        # A posterior mass is at most 1, which bounds what the unseen outcomes can add.
        return Reading(value, value * share - error, value * share + (1 - share) + error)
    if check.requirement.name not in PRECISION:
        return Reading(value, np.full(len(value), -np.inf), np.full(len(value), np.inf))
    is_complete = (1 - share < _NEGLIGIBLE_MASS) & (not check.procedure.measure.reciprocal)
    high = np.where(is_complete, value * (1 + _NEGLIGIBLE_SHARE) + error, np.inf)
    return Reading(value, value * share - error, high)


def read(problem: Problem, check: Check, nodes: Nodes, look: Look) -> Reading:
    """One check in some cells."""
    if not check.is_summed:
        value, _ = from_formula(problem.model, check, nodes)
        return Reading(value, value, value)
    job, grain = job_of(problem, check), look.grain(check)
    assert grain
    truth = None if problem.simulation else nodes.truth_of(problem.model, job.procedure.measure)
    if truth is None:
        # The plan is simulated, or the true value depends on the outcome.
        return _from_engine(problem, check, nodes, job)
    if uses_frontier(problem, check, look):
        model = driver.needed(problem.model, nodes.columns, [job.procedure])
        halves = check.requirement.name in PRECISION
        found = PartialSums(frontier_sums(model, nodes.columns, job, truth, grain, halves=halves), [])
    else:
        found = sums_over_part(problem, nodes, job, grain)
    sums, *coarser = ({name: nodes.average(x) for name, x in each.items()} for each in (found.sums, *found.coarser))
    return _bounded(check, sums, coarser)


def _gaps(problem: Problem, check: Check, points: Array, look: Look) -> Gaps:
    chunk = problem.chunk(points, check.move)
    reading = read(problem, check, chunk.nodes, look) if len(chunk.possible) else Reading(*np.zeros((3, 0)))
    value, low, high = reading
    if check.requirement.absolute:
        value, low, high = np.abs(value), np.maximum(np.maximum(low, -high), 0), np.maximum(high, -low)
    if problem.scale is not None and check in problem.objective:
        value, low, high = (x / problem.scale[chunk.possible % problem.truths] for x in (value, low, high))
    best, worst = (high, low) if check.at_least else (low, high)
    # A formula that has no value misses for certain, but a part of a sum that has none says nothing.
    unknown = (np.inf, -np.inf if check.is_summed else np.inf, np.inf)
    gaps = [np.where(np.isnan(x), y, check.shortfall(x)) for x, y in zip((value, best, worst), unknown, strict=True)]
    tables = np.array([problem.by_truth(chunk, gap, len(points), fill=-np.inf) for gap in gaps])
    if not check.move:
        impossible = np.bincount(chunk.possible // problem.truths, minlength=len(points)) == 0
        tables[:, impossible] = np.inf
    return Gaps(*tables)


def gaps(problem: Problem, check: Check, points: Array, look: Look) -> Gaps:
    """A look at one check, for each design under each truth. A design that is impossible misses it by infinity."""
    own = problem.seen_by(check)
    with progress.listening(None), np.errstate(all="ignore"):
        parts = [_gaps(own, check, part, look) for part in own.parts(points)]
    found = Gaps(*map(np.concatenate, zip(*parts, strict=True)))
    if own is problem:
        return found
    return Gaps(*(np.repeat(worst[:, None], problem.truths, axis=1) for worst in found.worst()))
