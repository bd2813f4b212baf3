"""Outcomes on which to try a model: typical ones, those at the edges, and every one of a small study."""

from functools import cached_property

import numpy as np
import pandas as pd

from planner.base.values import Array, Values
from planner.compute import batching
from planner.compute.columns import Columns, row_count, take
from planner.contract import Count, Model
from planner.distributions.whole import WholeStudy
from planner.engines.driver import can_list_outcomes
from planner.engines.padding import with_entries
from planner.engines.simulation.drawing import Drawing, Simulation
from planner.engines.sources import endings, source_of
from planner.inputs.grid import Grid, read_design
from planner.inputs.truth import read_truth
from planner.likelihood.outcome import distribution
from planner.likelihood.procedures import known_names
from planner.verbs.evaluate import evaluate

# The first rows of `edge_outcomes` are this many typical ones.
TYPICAL = 4
# A method of this much work is not run on all of a study's outcomes.
TOO_SLOW_TO_TABULATE = 20_000
# What stands for the end of a count that has none: at an edge, and in a small study.
_FAR_COUNT = 1000
_LARGEST_SMALL_COUNT = 40


class DoesNotApplyError(Exception):
    """A check has nothing to try in a model. The message says why."""


def applies_if(condition: object, otherwise: str) -> None:
    """End a check that has nothing to try, with the reason."""
    if not condition:
        raise DoesNotApplyError(otherwise)


class Specimens:
    """What the checks of one model share. Each part is computed once, at the model's example."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.source = source_of(model)
        self._evaluated: dict[str, pd.DataFrame] = {}

    @cached_property
    def stated_cell(self) -> Columns:
        """The example's design and first truth, as one row."""
        model = self.model
        example = self.model.example
        grid = Grid(model, read_design(model, example.design), read_truth(model, example.truth), model.measures)
        return take(grid.chunk(0, 1)[1].nodes.columns, slice(1))

    @cached_property
    def cell(self) -> Columns:
        """The same with its lists padded."""
        return next(with_entries(self.model, self.stated_cell, ()))[1]

    @property
    def listable(self) -> bool:
        """Whether the exact engine applies."""
        return can_list_outcomes(self.model, self.cell)

    def draws(self, replicates: int) -> dict[str, Array]:
        """The counts of some simulated studies, whose number is rounded up to whole tiles."""
        if not self.source.has_lattice:
            some = endings.drawn(next(self.source.weighted_endings(self.cell)), np.ones(1, int), replicates)
            return take(
                some.outcome, np.repeat(np.arange(len(some.weight)), np.round(some.weight * replicates).astype(int))
            )
        drawing = Drawing(self.model, self.cell, Simulation(replicates, seed=1))
        parts = [batching.fetch(tiles.sides)[1].counts for tiles in drawing.count_by_count()]
        return {name: np.concatenate([tile for part in parts for tile in part[name]]) for name in parts[0]}

    def evaluated(self, engine: str) -> pd.DataFrame:
        """The usual metrics of every method that is quick enough, by measure, method and metric."""
        if engine not in self._evaluated:
            model = self.model
            example = self.model.example
            quick = {m.name for measure in model.measures for m in measure.methods if m.work < TOO_SLOW_TO_TABULATE}
            result = evaluate(model, example.design, example.truth, measure="all", methods=sorted(quick), engine=engine)
            rows = result.to_dataframe().drop_duplicates(["measure", "method", "metric"])
            self._evaluated[engine] = rows.set_index(["measure", "method", "metric"])
        return self._evaluated[engine]

    def _rows(self, cell: Columns, counts: Columns) -> dict[str, Array]:
        known = {name: cell[name] for name in known_names(self.model, cell)}
        return {**take(known, np.zeros(row_count(counts), int)), **counts}

    def _endings(self, cell: Columns) -> dict[str, Array]:
        """Every ending of a rule, from the middle outwards."""
        boundary = self.source.boundary(take(cell, 0))
        columns = next(self.source.weighted_endings(cell)).outcome if boundary is None else boundary.columns
        order = np.argsort(np.abs(np.arange(row_count(columns)) - row_count(columns) / 2))
        return self._rows(cell, take(columns, order))

    def _edges_of(self, count: Count, earlier: Columns) -> list[Array]:
        own = distribution(count, Values({**take(self.cell, 0), **earlier}))
        if isinstance(own, WholeStudy):
            # Its entries are tied together, so only the study in which nothing was counted is tried.
            return [np.zeros(own.event_shape)]
        if own.event_shape:
            # All in the first category that can have any, and all in the last.
            possible = np.eye(*own.event_shape)[np.asarray(own.probs).reshape(-1, *own.event_shape)[0] > 0]
            total = np.broadcast_to(own.total_count, own.batch_shape)[..., None]
            return [total * possible[0], total * possible[-1]]
        low, high = (np.broadcast_to(end, own.batch_shape).astype(float) for end in own.ends())
        high = np.where(np.isfinite(high), high, low + _FAR_COUNT)
        return [low, np.minimum(low + 1, high), high]

    @cached_property
    def edge_outcomes(self) -> dict[str, Array]:
        """Some typical outcomes, and then each count at its least, next to that, and at its most."""
        if not self.source.has_lattice:
            return self._endings(self.cell)
        corners: list[dict[str, Array]] = [{}]
        for count in self.model.counts:
            corners = [corner | {count.name: edge} for corner in corners for edge in self._edges_of(count, corner)]
        typical = take(self.draws(TYPICAL), slice(TYPICAL))
        counts = {name: np.concatenate([drawn, [each[name] for each in corners]]) for name, drawn in typical.items()}
        return self._rows(self.cell, counts)

    def small_study(self, size: int) -> tuple[dict[str, Array], Array]:
        """Every outcome when the example's sizes are cut to about `size`; and each one's row along the last count."""
        cell = dict(self.cell)
        if not self.source.has_lattice:
            rows = self._endings(cell)
            # Endings are in no row, so none is compared with another.
            return rows, np.arange(row_count(rows))
        chosen = [variable for variable in self.model.design if not variable.given and variable.name in cell]
        for place, variable in enumerate(chosen):
            # The sizes differ, so that no symmetry between two groups hides a fault.
            whole = np.full_like(cell[variable.name], max(size + 2 * place, variable.range.low))
            cell[variable.name] = whole if variable.range.whole else cell[variable.name] / size
        outcomes: list[dict[str, float]] = [{}]
        for count in self.model.counts:
            ends = [distribution(count, Values({**take(cell, 0), **earlier})).ends() for earlier in outcomes]
            values = [np.arange(float(low), min(float(high), _LARGEST_SMALL_COUNT) + 1) for low, high in ends]
            row = np.repeat(np.arange(len(values)), [len(each) for each in values])
            outcomes = [earlier | {count.name: x} for earlier, each in zip(outcomes, values, strict=True) for x in each]
        counts = {count.name: np.array([each[count.name] for each in outcomes]) for count in self.model.counts}
        return self._rows(cell, counts), row
