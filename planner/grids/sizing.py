"""A first pass over a grid: its impossible cells, its engine, its size against the limits, and its pieces.

Work is counted in outcomes. A cell has work of its own, which is to weigh its outcomes. The methods are run once on a
table of outcomes, which the cells of one design share.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from planner.base import size_limits
from planner.base.errors import InputError
from planner.base.formats import show
from planner.base.values import Array
from planner.compute import payoff
from planner.contract import Model
from planner.engines import driver, moments
from planner.engines.metrics import Metric
from planner.engines.simulation.drawing import Simulation
from planner.engines.sources import source_of
from planner.engines.windows import outcomes_within
from planner.grids.task import Piece
from planner.inputs.grid import Grid
from planner.likelihood.procedures import Procedure

# In outcomes summed one by one. This is a few seconds, which is all that an interruption loses.
_PIECE_WORK = 3e7
# Past this much work, the engine "auto" simulates a model of many counts.
_MOST_WORK_UNASKED = 3 * _PIECE_WORK
TOO_MANY_TO_SUM = "The outcomes are too many to sum quickly, so they were simulated. The engine 'exact' would sum them."
# The `work` of a method that takes as long for one outcome as summing that outcome does.
_METHOD_WORK_PER_OUTCOME = 10
# Less of a distribution than this is lost to rounding alone.
_NEGLIGIBLE_SHARE = 1e-9


@dataclass(frozen=True)
class _ChunkWork:
    """The cells of one chunk: each one's design, its own work, and the outcomes that it adds to a design's table."""

    start: int
    design: Array
    work: Array
    tabulated: Array

    def pieces(self, method_work: float, exact: bool) -> list[Piece]:
        """These cells in runs of about equal work, where the methods take `method_work` for a tabulated outcome."""
        work = self.work + method_work * self.tabulated
        starts_design = _changes(self.design, before=-1)

        # The cells of a design share its table, so only their own work is a reason to part them.
        own_so_far = np.cumsum(self.work if exact else work)
        own_at_start_of_design = np.maximum.accumulate(np.where(starts_design, own_so_far, 0))
        piece_in_design = (own_so_far - own_at_start_of_design) // _PIECE_WORK
        allowed_cuts = np.flatnonzero(starts_design | _changes(piece_in_design, before=0))

        # Of the allowed cuts, the first after each further piece's worth of work is made.
        work_before = np.cumsum(work) - work
        cuts = allowed_cuts[_changes(work_before[allowed_cuts] // _PIECE_WORK, before=-1)]
        edges = self.start + np.append(cuts, len(work))
        return list(pairwise(edges.tolist()))


def _changes(values: Array, before: int) -> Array:
    """Where each value differs from the one before it. The first is compared with `before`."""
    return np.asarray(np.diff(values, prepend=before) != 0)


@dataclass(frozen=True)
class Sizing:
    """What the pass finds."""

    exact: bool
    is_listable: bool
    impossible: int
    notes: list[str]
    chunks: Sequence[_ChunkWork]

    @property
    def tabulated(self) -> float:
        """About how many outcomes each method must be run on."""
        return float(sum(chunk.tabulated.sum() for chunk in self.chunks))

    def demand(self, procedures: Sequence[Procedure]) -> payoff.Demand:
        """What the whole grid would ask of a card."""
        summed = float(sum(chunk.work.sum() for chunk in self.chunks))
        return driver.demand_of(summed, self.tabulated, procedures, repeats=self.is_listable and not self.exact)

    def pieces(self, procedures: Sequence[Procedure]) -> list[Piece]:
        """Runs of cells of about equal work. They depend on the inputs alone, so it cannot matter who runs them."""
        method_work = sum(procedure.work for procedure in procedures) / _METHOD_WORK_PER_OUTCOME
        return [piece for chunk in self.chunks for piece in chunk.pieces(method_work, self.exact)]


def _is_exact(model: Model, listable: bool, engine: str) -> bool:
    """Whether outcomes are to be listed, and not simulated."""
    if engine == "exact" and not listable:
        raise InputError(f"engine: the outcomes of {model.name} cannot be listed. Use 'simulate' or 'auto'.")
    return listable and engine != "simulate"


def _notes(size: int, impossible: int, cut: float, reason: str) -> list[str]:
    """What is left out of a grid: whole cells, and the share `cut` of a distribution of truths."""
    notes = []
    if impossible:
        notes.append(f"{impossible:,} of {size:,} cells are impossible and left out: {reason}.")
    if cut > _NEGLIGIBLE_SHARE:
        notes.append(f"Up to {show(100 * cut, 2)}% of the truth's distribution is impossible and left out: {reason}.")
    return notes


def _require_within_limits(largest: float, total: float, exact: bool) -> None:
    advice = "Use a smaller study, or the engine 'simulate'."
    size_limits.require_within(largest, size_limits.OUTCOMES_PER_CELL, "outcomes in one cell", advice)
    if exact:
        size_limits.require_within(total, size_limits.OUTCOMES_IN_ALL, "outcomes in all", "Use fewer cells.")
    else:
        size_limits.require_within(total, size_limits.OUTCOMES_IN_ALL, "draws in all", "Use fewer cells or replicates.")


def size_up(
    grid: Grid, wanted: Mapping[Procedure, Sequence[Metric]], engine: str, simulation: Simulation, *, patient: bool
) -> Sizing:
    """Go over the grid, and refuse it if it is empty or too large.

    Unless the caller is `patient`, the engine "auto" simulates many counts whose sum would take long.
    """
    model = grid.model
    procedures = [
        procedure
        for procedure, metrics in wanted.items()
        if not moments.will_do(model, procedure, (term for metric in metrics for term in metric.terms))
    ]
    method_work = sum(procedure.work for procedure in procedures) / _METHOD_WORK_PER_OUTCOME
    may_simulate = engine == "auto" and not patient and not source_of(model).has_nested_sums
    exact = False
    is_listable = False
    summed = 0.0
    possible = 0
    reason = ""
    cut = 0.0
    largest = 0.0
    total = 0.0
    chunks = []
    for start, stop in grid.spans():
        index, chunk = grid.chunk(start, stop)
        possible += len(index)
        reason = reason or chunk.reason
        cut = max(cut, chunk.cut)
        if not len(index):
            nothing = np.zeros(stop - start)
            chunks.append(_ChunkWork(start, design=nothing, work=nothing, tabulated=nothing))
            continue

        nodes = chunk.nodes
        is_listable = driver.can_list_outcomes(model, nodes.columns)
        needs_no_list = moments.is_by_entry(model) and not (procedures or grid.truth.ranges)
        exact = _is_exact(model, is_listable or needs_no_list, engine)
        if exact:
            outcomes = np.ones(len(nodes.cell))
            if procedures:
                outcomes = outcomes_within(nodes.rough_windows(driver.needed(model, nodes.columns, procedures)))
            largest = max(largest, outcomes.max())
            total += outcomes.sum()
            work, tabulated = driver.exact_work(model, nodes.columns, outcomes)
            summed += work.sum() + method_work * tabulated.sum()
            if (
                may_simulate
                and summed > _MOST_WORK_UNASKED
                and driver.is_slow_to_list(model, nodes.columns, procedures)
            ):
                simulated = size_up(grid, wanted, "simulate", simulation, patient=patient)
                return replace(simulated, notes=[*simulated.notes, TOO_MANY_TO_SUM])
        else:
            draws = simulation.replicates * driver.draws_per_replicate(model, nodes.columns) * nodes.weight
            total += draws.sum()
            work = draws
            tabulated = draws

        cell = index[nodes.cell] - start
        chunks.append(
            _ChunkWork(
                start,
                design=np.arange(start, stop) // grid.truths,
                work=np.bincount(cell, work, minlength=stop - start),
                tabulated=np.bincount(cell, tabulated, minlength=stop - start),
            )
        )
    if not possible:
        raise InputError(f"design and truth: no cell is possible: {reason}.")
    _require_within_limits(largest, total, exact)
    impossible = grid.size - possible
    return Sizing(exact, is_listable, impossible, _notes(grid.size, impossible, cut, reason), chunks)
