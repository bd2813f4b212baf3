"""An evaluation whose truth has ranges: from its values on a grid over them to the worst value in them."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from planner.base import size_limits
from planner.base.errors import InputError
from planner.base.formats import at_most, show
from planner.base.remarks import Remark, background
from planner.base.values import Array
from planner.engines.claims import ANY_POWER, POWER, Claim
from planner.engines.metrics import Metric, job_for
from planner.engines.terms import Job
from planner.grids.task import Key, Task
from planner.inputs.claims import against_null
from planner.inputs.completion import true_values_in
from planner.inputs.grid import Grid, product
from planner.inputs.truth import range_label
from planner.likelihood.procedures import Procedure
from planner.ranges.goals import Goal, Worst, worst_of
from planner.ranges.worst import Ranging, by_cell_and_point, grid_points
from planner.results.evaluation import place_name, proven_name

if TYPE_CHECKING:
    import xarray as xr

_SIGNS = {"coverage": -1, "bias": 0}
# These are worst where they are least, unless what they claim is false, when they are type I errors.
_CLAIMING = (POWER, "rejection")


def _ranging(grid: Grid) -> Ranging:
    axes = {name: axis for name, axis in grid.axes.items() if name not in grid.truth.ranges}
    cells = product(axes, np.arange(math.prod(len(axis) for axis in axes.values())))
    return Ranging(grid.model, grid.measures, cells, grid.truth)


def require_provable(task: Task) -> None:
    """Refuse ranges that only their size keeps from a proof, before any work is done."""
    grid = task.grid
    if task.simulation or not grid.truth.ranges:
        return
    cells = grid.size // len(grid_points(grid.truth))
    size_limits.require_within(cells, size_limits.CELLS_WITH_RANGES, "cells that each have a range", "Use fewer.")
    proving = [procedure for procedure, listed in task.wanted.items() if any(each.probability for each in listed)]
    ranging = _ranging(grid)
    if any(ranging.is_too_large(proving, cell) for cell in range(cells)):
        name, (low, high) = next(iter(grid.truth.ranges.items()))
        grid_of_values = f'{{"from": {show(low, 8)}, "to": {show(high, 8)}, "points": 21}}'
        raise InputError(
            f"truth.{name}: this range has too many outcomes for a bound to be proven with these methods. Narrow it, "
            f"use a smaller study, or take a grid of values, as in {grid_of_values}."
        )


def _is_false_throughout(task: Task, procedure: Procedure, claim: Claim) -> Array:
    """Whether a claim is false all over the ranges of each cell."""
    grid = task.grid
    may_hold = np.zeros(task.grid.size, bool)
    for span in grid.spans():
        index, chunk = grid.chunk(*span)
        truths = true_values_in(grid.model, procedure.measure, chunk.nodes.columns) if len(index) else None
        may_hold[index] = truths is None or chunk.nodes.average(1.0 * (claim.lead(truths) > claim.tie)) > 0
    table = may_hold.reshape([len(axis) for axis in grid.axes.values()])
    return np.asarray(~by_cell_and_point(grid.truth, list(grid.axes), table).any(axis=1))


def _signs(task: Task, procedure: Procedure, metric: Metric, cells: int) -> Array:
    """For each cell, the sign of a goal for a metric."""
    if metric.name not in _CLAIMING:
        return np.full(cells, _SIGNS.get(metric.name, 1))
    if metric is not ANY_POWER and procedure.measure.null is None:
        return np.ones(cells, int)
    claim = task.claims[procedure.measure] if metric is ANY_POWER else against_null(procedure.measure)
    return np.where(_is_false_throughout(task, procedure, claim), 1, -1)


def _job(task: Task, procedure: Procedure, metric: Metric, shared: Job) -> tuple[Job, Metric]:
    if metric is not ANY_POWER:
        return shared, metric
    claim = task.claims[procedure.measure]
    return claim.job(procedure, simulated=False), claim.metric


def _on_the_grid(task: Task, data: "xr.Dataset") -> dict[Goal, tuple[Key, Array, Worst]]:
    """Each goal, with its key, the cells for which it serves, and its worst value on the grid in those."""
    truth = task.grid.truth
    names = list(map(str, data["possible"].dims))
    found = {}
    for procedure, listed in task.wanted.items():
        shared = job_for(procedure, [metric for metric in listed if metric is not ANY_POWER], simulated=False)
        own = data.sel({"measure": procedure.measure.name, "method": procedure.label})
        for metric in listed:
            values, errors = (by_cell_and_point(truth, names, own[metric.name + x].values) for x in ("", "_error"))
            signs = _signs(task, procedure, metric, len(values))
            for sign in np.unique(signs).tolist():
                serves = signs == sign
                worst = worst_of(sign, np.where(serves[:, None], values, np.nan), errors, grid_points(truth))
                key = Key(procedure.measure.name, procedure.label, metric.name)
                found[Goal(*_job(task, procedure, metric, shared), sign)] = key, serves, worst
    return found


def worst_values(task: Task, data: "xr.Dataset") -> tuple["xr.Dataset", list[Remark]]:
    """The data of a task's grid with one value for each range, and notes on what those values are."""
    import xarray as xr

    ranges = task.grid.truth.ranges
    starts = _on_the_grid(task, data)
    found = {goal: worst for goal, (_, _, worst) in starts.items()}
    if not task.simulation:
        found = _ranging(task.grid).worst(found)
        # What an exact sum leaves out says nothing of how much worse another truth could be.
        found = {goal: each._replace(error=np.where(each.proven, each.error, np.nan)) for goal, each in found.items()}
    worst = data.isel({name: [0] for name in ranges}).copy(deep=True)
    worst = worst.assign_coords({name: np.array([range_label(ends)], object) for name, ends in ranges.items()})
    worst["possible"].values = data["possible"].any(list(ranges)).values.reshape(worst["possible"].shape)
    for metric in dict.fromkeys(key.metric for key in task.keys):
        worst = worst.assign({place_name(metric, name): xr.full_like(worst[metric], np.nan) for name in ranges})
        worst[proven_name(metric)] = xr.zeros_like(worst[metric], bool)
    for goal, (key, serves, _) in starts.items():
        value, error, at, proven = found[goal]
        columns = {key.metric: value, f"{key.metric}_error": error, proven_name(key.metric): proven}
        columns |= {
            place_name(key.metric, name): np.where(np.isnan(value), np.nan, x)
            for name, x in zip(ranges, at.T, strict=True)
        }
        measure = worst.indexes["measure"].get_loc(key.measure)
        method = worst.indexes["method"].get_loc(key.method)
        for name, column in columns.items():
            worst[name].values[..., measure, method][serves.reshape(worst["possible"].shape)] = column[serves]
    return worst, _notes(task, {goal: (key, found[goal]) for goal, (key, _, _) in starts.items()})


def _notes(task: Task, found: Mapping[Goal, tuple[Key, Worst]]) -> list[Remark]:
    def listed(is_meant: Mapping[Goal, object]) -> str:
        return ", ".join(dict.fromkeys(found[goal][0].metric for goal, meant in is_meant.items() if meant))

    least = listed({goal: goal.sign < 0 for goal in found})
    errors = listed({goal: goal.sign > 0 and key.metric in _CLAIMING for goal, (key, _) in found.items()})
    proven = listed({goal: each.proven.any() for goal, (_, each) in found.items()})
    unproven = listed({goal: np.any(~each.proven & ~np.isnan(each.value)) for goal, (_, each) in found.items()})
    ranges = " and ".join(task.grid.truth.ranges)
    notes = [
        f"Each value is the worst over {ranges}: the {f'least for {least}, and else the ' if least else ''}largest."
    ]
    if errors:
        notes.append(f"Where the claim is false throughout, the {errors} is a type I error, and the largest is given.")
    if proven:
        largest = max(each.error[each.proven].max(initial=0) for _, each in found.values())
        notes.append(f"Proven for {proven}: no truth in the range is worse by more than {at_most(largest)}.")
    remarks = list(map(background, notes))
    if unproven:
        how = "simulation on a grid" if task.simulation else "a search"
        text = f"Not proven for {unproven}: this is the worst that {how} found, and a worse truth may exist."
        remarks.append(Remark(text))
    return remarks
