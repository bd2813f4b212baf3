"""The checks that the planner adds, so that no plan wins through a method that is degenerate or misleading."""

from collections.abc import Sequence

from planner.engines.claims import POWER
from planner.likelihood.procedures import Procedure
from planner.planning.problem.checks import Check
from planner.planning.problem.requirements import TYPE_ONE_ERROR, Requirement

# The guards allow this share of studies a result that is undefined or unbounded.
MOST_DEGENERATE = 0.01
# The guard on coverage allows it this far under the level.
_COVERAGE_ALLOWANCE = 0.05
# The guard on the type I error allows this multiple of its nominal one-sided level.
_TYPE_ONE_ALLOWANCE = 1.5


def most_type_one_error(alpha: float) -> float:
    """The bound of the guard on the type I error, for intervals that leave out alpha."""
    # Rounding makes the bound 0.0375, as it is on paper.
    return float(f"{_TYPE_ONE_ALLOWANCE * alpha / 2:.14g}")


def _only_limit_read(requirements: Sequence[Requirement]) -> str | None:
    """`lower` or `upper`, if the requirements on an interval read that limit and not the other."""
    names = {each.name for each in requirements if each.name != "undefined" and "lower" in each.reads}
    return names.pop() if names in ({"lower"}, {"upper"}) else None


def interval_guards(checks: Sequence[Check], recommended: Sequence[Procedure]) -> list[Check]:
    """For each measure of which no check reads an interval, a guard that its recommended interval is defined."""
    read = {check.procedure.measure for check in checks if "lower" in check.procedure.outputs}
    own = [c.requirement for c in checks if c.requirement.name == "undefined" and c.requirement.side == "max"]
    allowed = max([MOST_DEGENERATE, *(each.bound for each in own if each.bound is not None)])
    unread = [procedure for procedure in recommended if procedure.measure not in read and allowed < 1]
    return [Check(Requirement("undefined", "max", allowed), each, guard=True, approximate=True) for each in unread]


def guards(checks: Sequence[Check], alpha: float) -> list[Check]:
    """The checks that keep a plan from winning through a degenerate method, where the user has set no bound.

    Power needs none of them: an undefined result already counts against it, and its type I error is guarded.
    """
    found = []
    checks = [check for check in checks if check.requirement.name not in (POWER, TYPE_ONE_ERROR)]
    for procedure in dict.fromkeys(check.procedure for check in checks if check.requirement.reads):
        own = [check.requirement for check in checks if check.procedure is procedure]
        usual = [Requirement("undefined", "max", MOST_DEGENERATE)]
        if "lower" in procedure.outputs:
            usual.append(Requirement("unbounded", "max", MOST_DEGENERATE, limit=_only_limit_read(own)))
            # Rounding makes the floor 0.9, as it is on paper, and not 0.8999999999999999.
            usual.append(Requirement("coverage", "min", round(1 - alpha - _COVERAGE_ALLOWANCE, 14)))
        if any(each.name == "log_width" and each.probability is None for each in own):
            usual.append(Requirement("log_unbounded", "max", MOST_DEGENERATE))
        bounded = {each.name for each in own if each.bound is not None and not each.has_own_truths}
        found += [Check(each, procedure, guard=True) for each in usual if each.name not in bounded]
    return found
