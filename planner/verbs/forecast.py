"""A warning, before it starts, of long work by methods that search a likelihood for each study."""

import warnings
from collections.abc import Iterable

from planner.bayes import importance
from planner.bayes.methods import is_sampled
from planner.contract import Model
from planner.likelihood.procedures import Procedure
from planner.likelihood.solved import WORK_OF_A_SEARCH, solved_for

_LONG_SECONDS = 90
# `effort` counts work in about milliseconds.
_SECONDS_OF_A_UNIT = 1e-3
# The work that an entry's nodes share, such as its logs, takes as long as this many of them.
_NODES_OF_A_PLAIN_ENTRY = 8


def _work_of_an_entry(model: Model, procedure: Procedure) -> float:
    solved = solved_for(procedure.measure)
    if solved is None:
        return 0.0
    nodes = max(solved.solver.nodes, _NODES_OF_A_PLAIN_ENTRY)
    if procedure.solved:
        return nodes * WORK_OF_A_SEARCH
    if procedure.bayes and is_sampled(model, procedure.measure):
        return nodes * importance.POINTS * importance.WORK_OF_A_POINT
    return 0.0


def warn_if_long(model: Model, procedures: Iterable[Procedure], entries: float, remedy: str) -> None:
    """Say how long some procedures will take on studies with so many entries in all, if that is long."""
    # The summaries of one posterior share its work.
    distinct = {each.stage or each: each for each in procedures}.values()
    seconds = _SECONDS_OF_A_UNIT * entries * sum(_work_of_an_entry(model, each) for each in distinct)
    if seconds > _LONG_SECONDS:
        minutes = float(f"{round(seconds / 60):.2g}")
        warnings.warn(f"This will take roughly {minutes:,.0f} minutes on two cores. {remedy}", stacklevel=2)
