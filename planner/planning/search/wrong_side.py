"""A threshold that no study can clear, because the truth lies on its other side.

If a lower limit is at or above a threshold that is itself above the truth, the interval has missed the truth. A plan
keeps its coverage above a floor, so that happens with a probability of at most 1 minus the floor, at any size.
"""

from dataclasses import dataclass

import numpy as np

from planner.base.values import Array
from planner.inputs.completion import true_values_in
from planner.inputs.grid import Chunk
from planner.planning.problem.checks import Check
from planner.planning.problem.problem import Problem

# The nodes of an average give the probability of a step only to about the weight of one of them.
_STEP_OF_A_RULE = 0.015
# The truth is read at a design this far above the smallest, and with this much more of each variable in turn.
_PROBE_SIZE = 100.0
_PROBE_INCREASE = 900


@dataclass(frozen=True)
class WrongSide:
    """A requirement on power or on a limit that more data cannot meet.

    Attributes:
        value: the true value, or its mean if the truth is a distribution.
        share: the probability that the truth itself clears the threshold.
        is_certain: whether the argument above excludes every design. If not, a tiny one may pass by a fluke.
    """

    check: Check
    value: float
    share: float
    is_certain: bool


def _most_misses(problem: Problem, check: Check) -> float:
    """The most often that a check's interval may miss the truth in a design that passes."""
    own = [each.quantity for each in problem.constraints if each.procedure is check.procedure]
    return 1 - max((each.target or 0.0 for each in own if each.is_least_coverage), default=0.0)


def _range_holds(problem: Problem, chunk: Chunk, distance: Array, probes: int) -> bool:
    """Whether the true value passes through a threshold within a range, though no point of its grid is at it."""
    truth = problem.truth
    if not truth.ranges or chunk.nodes.averaged:
        return False
    table = problem.cells.by_truth(chunk, distance, probes, fill=np.nan).reshape(probes, *map(len, truth.axes.values()))
    across = tuple(place for place, name in enumerate(truth.axes, 1) if name in truth.ranges)
    changes_sign = np.any(table < 0, axis=across) & np.any(table > 0, axis=across)
    return bool(changes_sign.all(axis=0).any())


def _wrong_side_of(problem: Problem, check: Check, chunk: Chunk, probes: int) -> WrongSide | None:
    """Whether the truth fails one threshold, judged from a chunk of so many probing designs."""
    measure = check.procedure.measure
    claim = check.requirement.claim
    nodes = chunk.nodes
    assert claim
    inside = all(measure.range.low < bound < measure.range.high for bound in claim.thresholds)
    if not (inside and nodes.cells) or measure.reciprocal:
        return None
    truth = true_values_in(problem.model, measure, nodes.columns)
    if truth is None:
        return None
    lead = claim.lead(truth)
    tie = claim.tie

    if claim.follows_truth and _range_holds(problem, chunk, truth - claim.bound, probes):
        return WrongSide(check, claim.bound, 0.0, is_certain=False)

    def share_by_truth(holds: Array) -> Array:
        """The probability that something holds under each truth, or −1 if that truth is impossible."""
        # Where the true value depends on the design, as with strata of unequal effects, any probe that clears will do.
        return np.asarray(problem.cells.by_truth(chunk, nodes.average(holds * 1.0), probes, fill=-1.0).max(axis=0))

    clears = share_by_truth(lead > tie)
    touches = share_by_truth(lead >= -tie)
    worst = int(np.argmin(np.where(clears < 0, np.inf, touches + clears)))
    probability = check.requirement.probability or 0.0
    allowance = _STEP_OF_A_RULE if nodes.averaged else 0.0
    if clears[worst] + allowance >= probability:
        return None
    values = nodes.average(truth)[chunk.possible % problem.cells.truths == worst]
    is_certain = touches[worst] + _most_misses(problem, check) < probability and np.ptp(values) <= tie
    return WrongSide(check, float(values[0]), float(clears[worst]), bool(is_certain))


def wrong_side(problem: Problem) -> WrongSide | None:
    """The first requirement on power or on a limit whose threshold the truth does not clear often enough."""
    space = problem.space
    checks = problem.claims
    if not checks or not space.axes:
        return None
    directions = np.concatenate([np.zeros((1, len(space.axes))), np.eye(len(space.axes))])
    probes = space.snap(space.lowest + _PROBE_SIZE + _PROBE_INCREASE * directions)
    for check in checks:
        own = problem.seen_by(check)
        found = _wrong_side_of(own, check, own.cells.chunk(probes), len(probes))
        if found:
            return found
    return None
