"""From the worst value on a grid to the worst in the ranges: by a proof, by every value, or by a closer look."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from planner.base import progress, size_limits
from planner.base.values import Array
from planner.compute.columns import Columns, row_count, take
from planner.contract import Measure, Model
from planner.engines import driver
from planner.inputs.grid import make_chunk, product
from planner.inputs.thresholds import Move
from planner.inputs.truth import Truth
from planner.likelihood.procedures import Procedure
from planner.likelihood.variables import truth_variables
from planner.ranges.goals import Goal, Worst, badness, worst_of
from planner.ranges.outcomes import TooManyOutcomesError
from planner.ranges.proof import Prover
from planner.ranges.region import Region

# A closer look has so many values of each variable, by whether one, two or more range.
_VALUES_IN_A_LOOK = (17, 5, 3)
_LOOKS = 2
# A variable that moves in steps is first tried at so many values. It has shown them all once few of those differ.
_FIRST_TRIED = 1024
_TRIED_FOR_EACH_STEP = 3


def grid_points(truth: Truth) -> Array:
    """The grid over the ranges, by point and variable."""
    axes = {name: truth.axes[name] for name in truth.ranges}
    return np.stack(list(product(axes, np.arange(np.prod([len(x) for x in axes.values()]))).values()), axis=1)


def by_cell_and_point(truth: Truth, names: Sequence[str], table: Array) -> Array:
    """A table with an axis for each name, as one with an axis for those that do not range and one for those that do."""
    ranging = [names.index(name) for name in truth.ranges]
    moved = np.moveaxis(table, ranging, range(-len(ranging), 0))
    return moved.reshape(-1, np.prod(moved.shape[-len(ranging) :]))


@dataclass(frozen=True)
class Ranging:
    """Some cells of stated values that are summed exactly, each under all the ranges of a truth."""

    model: Model
    measures: Sequence[Measure]
    cells: Columns
    truth: Truth
    move: Move | None = None

    def _region(self, cell: int, measure: Measure) -> Region:
        return Region(self.model, measure, take(self.cells, [cell]), self.truth.ranges, self.move)

    def is_too_large(self, procedures: Sequence[Procedure], cell: int) -> bool:
        """Whether only the size of a cell stands in the way of a proof for some procedures."""
        if self.truth.nodes:
            return False
        provers = {measure: Prover(self._region(cell, measure)) for measure in {each.measure for each in procedures}}
        try:
            for procedure in procedures:
                provers[procedure.measure].outcomes(procedure)
        except TooManyOutcomesError:
            return True
        return False

    def worst(self, on_the_grid: Mapping[Goal, Worst]) -> dict[Goal, Worst]:
        """The worst value of each goal in each cell, given that on the truth's grid."""
        found = {goal: Worst(*(each.copy() for each in start)) for goal, start in on_the_grid.items()}
        cells = row_count(self.cells)
        for cell in range(0 if self.truth.nodes else cells):
            with progress.stage("proving", cell / cells, (cell + 1) / cells):
                self._prove(cell, {goal: each for goal, each in found.items() if not np.isnan(each.value[cell])})
        for job in dict.fromkeys(goal.job for goal in found):
            self._look_closer({goal: each for goal, each in found.items() if goal.job is job})
        return found

    def _prove(self, cell: int, found: Mapping[Goal, Worst]) -> None:
        """Put in `found` all that can be proven of one cell."""
        steps = self._every_step(cell) if found else None
        if steps is not None:
            for goal, every in self._worst_at(np.array([cell]), dict.fromkeys(found, steps[None, :, None])).items():
                _update(found[goal], np.array([cell]), every._replace(proven=np.ones(1, bool)))
            return
        provers = {measure: Prover(self._region(cell, measure)) for measure in self.measures}
        goals = [goal for goal in found if goal.metric.probability]
        for place, goal in enumerate(goals):
            progress.report("", place / len(goals))
            procedure = goal.job.procedure
            so_far = found[goal]
            try:
                with progress.listening(None):
                    proof = provers[procedure.measure].prove(goal, float(so_far.value[cell]), so_far.at[cell])
            except TooManyOutcomesError:
                proof = None
                so_far.error[cell] = np.inf
            if proof:
                so_far.value[cell], so_far.at[cell], so_far.error[cell] = proof
                so_far.proven[cell] = True

    def _every_step(self, cell: int) -> Array | None:
        """All the values of a lone variable that moves in steps, as the share of a finite population does."""
        (name, (low, high)), *others = self.truth.ranges.items()
        if others:
            return None
        if _is_whole(self.model, name):
            return np.arange(low, high + 1) if high - low < size_limits.STEPS_IN_A_RANGE else None
        count = _FIRST_TRIED
        while self.model.settle and count < 2 * _TRIED_FOR_EACH_STEP * size_limits.STEPS_IN_A_RANGE:
            tried = np.linspace(low, high, count)
            settled = self._region(cell, self.measures[0]).at(tried[:, None]).rows.get(name, tried)
            if self.move or np.array_equal(settled, tried):
                return None
            steps = np.unique(settled)
            if _TRIED_FOR_EACH_STEP * len(steps) <= count:
                return np.asarray(steps)
            count *= 2
        return None

    def _worst_at(self, cells: Array, points: Mapping[Goal, Array]) -> dict[Goal, Worst]:
        """The worst value of each goal among points of its own, which are by cell, point and variable."""
        # All the goals are summed at all the points, so that they share the outcomes and the methods' results.
        every = np.concatenate(list({id(each): each for each in points.values()}.values()), axis=1)
        rows = take(self.cells, np.repeat(cells, every.shape[1]))
        rows |= dict(zip(self.truth.ranges, np.concatenate(every).T, strict=True))
        chunk = make_chunk(self.model, rows, row_count(rows), self.truth, self.measures, self.move)
        jobs = list(dict.fromkeys(goal.job for goal in points))
        tables = np.full((len(points), 2, row_count(rows)), np.nan)
        if chunk.nodes.cells:
            with progress.listening(None):
                tallies = dict(zip(jobs, driver.tally(self.model, chunk.nodes, jobs, None), strict=True))
            tables[..., chunk.possible] = [tallies[goal.job].read(goal.metric) for goal in points]
        by_cell = zip(points, tables.reshape(len(points), 2, len(cells), -1), strict=True)
        return {goal: worst_of(goal.sign, values, errors, every) for goal, (values, errors) in by_cell}

    def _look_closer(self, found: Mapping[Goal, Worst]) -> None:
        """Put in `found` anything worse that finer grids show around each value that is not proven."""
        unproven = {goal: ~each.proven & ~np.isnan(each.value) for goal, each in found.items()}
        found = {goal: each for goal, each in found.items() if unproven[goal].any()}
        cells = np.flatnonzero(np.any(list(unproven.values()), axis=0))
        names = list(self.truth.ranges)
        low, high = np.array(list(self.truth.ranges.values())).T
        count = _VALUES_IN_A_LOOK[min(len(names), len(_VALUES_IN_A_LOOK)) - 1]
        offsets = np.array(list(itertools.product(np.linspace(-1, 1, count), repeat=len(names))))
        reach = (high - low) / [max(len(self.truth.axes[name]) - 1, 1) for name in names]
        is_whole = [_is_whole(self.model, name) for name in names]
        for _ in range(_LOOKS if found else 0):
            near = {goal: np.clip(each.at[cells, None] + reach * offsets, low, high) for goal, each in found.items()}
            near = {goal: np.where(is_whole, np.round(points), points) for goal, points in near.items()}
            for goal, closer in self._worst_at(cells, near).items():
                is_worse = badness(goal.sign, closer.value) > badness(goal.sign, found[goal].value[cells])
                is_worse &= unproven[goal][cells]
                closer = closer._replace(error=np.fmax(closer.error, found[goal].error[cells]))
                _update(found[goal], cells[is_worse], Worst(*(each[is_worse] for each in closer)))
            reach = reach * min(2 / (count - 1), 0.5)


def _is_whole(model: Model, name: str) -> bool:
    return next(variable.range.whole for variable in truth_variables(model) if variable.name == name)


def _update(whole: Worst, cells: Array, part: Worst) -> None:
    for column, values in zip(whole, part, strict=True):
        column[cells] = values
