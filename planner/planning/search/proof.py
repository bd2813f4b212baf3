"""The proof that no design beats the incumbent: by enumeration, or by branch and bound where they are too many."""

import numpy as np

from planner.base import progress
from planner.base.values import Array
from planner.planning.search import branch_and_bound, enumeration, refinement
from planner.planning.search.incumbent import Incumbent


def prove(incumbent: Incumbent, typical: Array) -> bool:
    """Deal with every design that could beat the incumbent, and say whether that was done."""
    limits = incumbent.limits
    ceiling = incumbent.problem.budget
    if incumbent.best and not incumbent.problem.objective:
        ceiling = float(incumbent.best.cost[0])

    def enumerate_within(allowance: float) -> bool:
        return enumeration.between_costs(incumbent, typical, (-np.inf, ceiling), allowance)

    if not branch_and_bound.bounding_checks(incumbent.evaluator):
        proven = enumerate_within(limits.proof)
    elif len(typical) == 1:
        # With one variable an enumeration is seldom long, and it assumes less than branch and bound does.
        proven = enumerate_within(limits.proof) or branch_and_bound.rule_out(incumbent, limits.proof)
    else:
        proven = (
            enumerate_within(limits.quick_enumeration)
            or branch_and_bound.rule_out(incumbent, limits.proof)
            or enumerate_within(limits.proof / 2)
        )
    if not proven:
        enumeration.small_designs(incumbent, ceiling)
    return proven


def refine_and_prove(incumbent: Incumbent, rough: Array) -> bool:
    """Find a good incumbent near a rough design, and then `prove` it."""
    with progress.stage("", 0.2, 0.5):
        refinement.refine(incumbent, rough)
    refined = incumbent.best
    with progress.stage("", 0.5, 1):
        proven = prove(incumbent, refined.design if refined else rough)
    # The attempt at a proof may have found a better design, which has neighbours of its own.
    if incumbent.best and incumbent.best is not refined and not (proven and incumbent.problem.space.is_stepped):
        with progress.listening(None):
            refinement.refine(incumbent, incumbent.best.design)
    return proven
