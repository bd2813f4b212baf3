"""From cells to metrics: choose an engine, size up the work, divide it, and average over an uncertain truth."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import jax
import numpy as np

from planner.base.values import Array, Values
from planner.compute import payoff, runtime
from planner.compute.columns import Columns, distinct, row_count
from planner.contract import Count, Model
from planner.engines import moments, windows
from planner.engines.metrics import Metric
from planner.engines.nodes import STANDARD_ERRORS, Nodes, fixed_truth
from planner.engines.padding import with_entries
from planner.engines.simulation.drawing import Simulation, simulated_sums
from planner.engines.sources import source_of
from planner.engines.terms import Job, Sums, store
from planner.likelihood.outcome import Shapes, shapes_of, structure, trace
from planner.likelihood.procedures import TRUE_VALUE, Procedure, known_names

__all__ = [
    "Nodes",
    "Tally",
    "can_list_outcomes",
    "demand_of",
    "draws_per_replicate",
    "exact_work",
    "is_slow_to_list",
    "needed",
    "tally",
]

# A design's table is taken to hold at most this many times the outcomes of its widest cell.
_TABLE_OVER_WIDEST_CELL = 4
# Where a table is under this share of its cells' outcomes, they are taken to be summed together, this much faster.
_WELL_SHARED = 0.25
_SHARED_SPEED = 50

# What `_runs_on` has found.
_RUNS: dict[Hashable, bool] = {}


def is_slow_to_list(model: Model, cells: Columns, procedures: Sequence[Procedure]) -> bool:
    """Whether some procedures read so many counts that, in a study of ordinary size, their outcomes run to millions."""
    if not procedures or not moments.has_many_counts(model) or not can_list_outcomes(model, cells):
        return False
    return moments.has_many_counts(needed(model, cells, procedures))


def can_list_outcomes(model: Model, cells: Columns) -> bool:
    """Whether the exact engine applies."""
    return model.entries is None and structure(model, shapes_of(cells)).scalar


@cache
def _with_counts(model: Model, counts: tuple[Count, ...]) -> Model:
    return replace(model, counts=counts)


def _runs_on(procedure: Procedure, shapes: Shapes) -> bool:
    """Whether a procedure can do with only these values, which is found by trying."""
    key = (procedure.function, procedure.fixed, procedure.method, shapes, tuple(procedure.settings))
    if key not in _RUNS:
        row = {name: jax.ShapeDtypeStruct(shape, float) for name, shape in (*shapes, (TRUE_VALUE, ()))}
        try:
            if procedure.built:
                procedure.built({name: np.ones((1, *shape)) for name, shape in shapes}, procedure.settings["alpha"])
            else:
                jax.eval_shape(partial(procedure.function, *procedure.fixed), row, dict(procedure.settings))
            trace(procedure.measure.true_value, shapes)
            _RUNS[key] = True
        except (AttributeError, KeyError):
            _RUNS[key] = False
    return _RUNS[key]


def needed(model: Model, cells: Columns, procedures: Sequence[Procedure]) -> Model:
    """The model without any counts that neither the procedures nor its other counts read.

    Independent counts stay, as their sums are quick and share one table.
    """
    shapes = shapes_of(cells)
    found = structure(model, shapes)
    if found.independent or any(procedure.stage or procedure.solved for procedure in procedures):
        return model
    kept = model
    for count in reversed(model.counts):
        others = tuple(each for each in kept.counts if each is not count)
        if others and not any(count.name in found.reads[each.name] for each in others):
            shorter = _with_counts(model, others)
            if all(_runs_on(procedure, structure(shorter, shapes).shapes) for procedure in procedures):
                kept = shorter
    return kept


def draws_per_replicate(model: Model, cells: Columns) -> Array:
    """How many counts one simulated study has in each cell."""
    if model.entries:
        each = len(model.counts) * max([1, *(cells[v.name].shape[-1] for v in model.parameters if v.shares)])
        return np.asarray(np.broadcast_to(model.entries(Values(cells)), row_count(cells)) * each)
    found = structure(model, shapes_of(cells))
    return np.full(row_count(cells), sum(np.prod(shape) for name, shape in found.shapes if name in found.reads))


def _sum_nodes(model: Model, nodes: Nodes, jobs: Sequence[Job], simulation: Simulation | None) -> list[Sums]:
    """Each job's sums at each node, by the exact engine unless a simulation is given."""
    cells = nodes.columns
    if simulation is None:
        declared = [job for job in jobs if moments.will_do(model, job.procedure, job.terms)]
        found = {job: moments.sums_of(model, job, cells) for job in declared}
        rest = [job for job in jobs if job not in found]
        if rest:
            model = needed(model, cells, [job.procedure for job in rest])
            truths = {job: nodes.truth_of(model, job.procedure.measure) for job in rest}
            summed = source_of(model).exact_sums(cells, truths, partial(nodes.rough_windows, model))
            found.update(zip(rest, summed, strict=True))
        return [found[job] for job in jobs]
    sums = [job.blank(row_count(cells)) for job in jobs]
    for index, some in with_entries(model, cells, [job.procedure for job in jobs]):
        known = {measure: values[index] for measure, values in nodes.true_values.items()}
        truths = {job: fixed_truth(model, job.procedure.measure, some, known) for job in jobs}
        store(sums, index, simulated_sums(model, some, truths, simulation))
    return sums


@dataclass(frozen=True)
class Tally:
    """One job's sums at some nodes, from which metrics are read."""

    nodes: Nodes
    sums: Sums
    replicates: float | None

    def read(self, metric: Metric) -> tuple[Array, Array]:
        """A metric in each cell, and its error: the omitted mass, or the Monte Carlo standard error.

        An average adds the error of its rule, and is NaN if it does not settle.
        """
        nodes = self.nodes
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            sums = self._averaged(None)
            value = metric.value(sums)
            if self.replicates is None:
                error = np.maximum(1 - sums["total"], 0)
            else:
                error = np.sqrt(np.maximum(metric.noise(sums), 0) / max(self.replicates - 1, 1))
            if nodes.averaged:
                rule = nodes.averaging_error(lambda part: metric.value(self._averaged(part)))
                error = error + rule if self.replicates is None else np.hypot(error, rule / STANDARD_ERRORS)
                if not metric.probability and metric.name != "bias":
                    unsettled = nodes.unsettled(np.abs(self.sums[metric.terms[-1].name]))
                    value = np.where(unsettled, np.nan, value)
        return value, error

    def _averaged(self, part: int | None) -> Sums:
        return {name: self.nodes.average(column, part) for name, column in self.sums.items()}


def exact_work(model: Model, columns: Columns, outcomes: Array) -> tuple[Array, Array]:
    """From the outcomes of each cell: its own work, and its part of its design's table."""
    design = distinct([columns[name] for name in known_names(model, columns)], row_count(columns))[1]
    widest = np.zeros(design.max() + 1)
    np.maximum.at(widest, design, outcomes)
    summed = np.bincount(design, outcomes)
    table_share = np.minimum(1, _TABLE_OVER_WIDEST_CELL * widest / summed)[design]
    work = outcomes * np.where(table_share < _WELL_SHARED, 1 / _SHARED_SPEED, 1)
    return work, outcomes * table_share


def demand_of(summed: float, tabulated: float, procedures: Sequence[Procedure], *, repeats: bool) -> payoff.Demand:
    """What some work would ask of a card, as for `payoff.foreseen`.

    Limits that are built on the host gain nothing from one. Nor does a slow method where a simulation `repeats` its
    outcomes, since it is run only on the few distinct ones.
    """
    gaining = [each for each in procedures if each.is_quick or not (each.built or repeats)]
    return payoff.foreseen(summed, tabulated, [(each.work, each.turns or each.work) for each in gaining])


def _demand(model: Model, nodes: Nodes, jobs: Sequence[Job], simulation: Simulation | None) -> payoff.Demand:
    cells = nodes.columns
    procedures = [job.procedure for job in jobs]
    if simulation:
        summed = tabulated = simulation.replicates * draws_per_replicate(model, cells)
    elif moments.is_by_entry(model):
        summed = tabulated = np.ones(1)
    else:
        outcomes = windows.outcomes_within(nodes.rough_windows(needed(model, cells, procedures)))
        summed, tabulated = exact_work(model, cells, outcomes)
    repeats = bool(simulation) and can_list_outcomes(model, cells)
    return demand_of(float(summed.sum()), float(tabulated.sum()), procedures, repeats=repeats)


def tally(model: Model, nodes: Nodes, jobs: Sequence[Job], simulation: Simulation | None) -> list[Tally]:
    """Run jobs at nodes. The replicates of an averaged cell are shared out among its nodes."""
    replicates = None if simulation is None else simulation.replicates
    if simulation and nodes.averaged:
        share = np.bincount(nodes.cell, nodes.weight**2).max()
        simulation = replace(simulation, replicates=int(np.ceil(simulation.replicates * share)))
    with runtime.job_of(partial(_demand, model, nodes, jobs, simulation)):
        return [Tally(nodes, sums, replicates) for sums in _sum_nodes(model, nodes, jobs, simulation)]
