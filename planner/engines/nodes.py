"""Cells as weighted nodes, and averages over those where the truth is uncertain."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from planner.base.values import Array
from planner.compute.columns import Columns
from planner.contract import Measure, Model
from planner.engines.cells import depends_on_outcome, true_values
from planner.engines.sources import source_of

# The error of an average is given as this many of its standard errors.
STANDARD_ERRORS = 3
# An average has not settled if one node gives over this share of it, and over this multiple of that node's weight.
_LARGE_SHARE = 0.05
_OUT_OF_PROPORTION = 20


def fixed_truth(model: Model, measure: Measure, cells: Columns, known: dict[Measure, Array]) -> Array | None:
    """A measure's true value in each cell, or None if it depends on the outcome. It is kept in `known`."""
    if measure not in known and not depends_on_outcome(model, measure, cells):
        known[measure] = true_values(measure, cells)
    return known.get(measure)


@dataclass(frozen=True)
class Nodes:
    """Cells, each as one or more weighted nodes. Several nodes are an average over an uncertain truth.

    The nodes of each `part` are a rougher rule for the same average. `true_values` has those that were found
    already, by measure and node.
    """

    columns: Columns
    cell: Array
    weight: Array
    part: Array
    cells: int
    true_values: dict[Measure, Array] = field(default_factory=dict)
    _rough: dict[Model, Array] = field(default_factory=dict, init=False)

    def rough_windows(self, model: Model) -> Array:
        """`Source.rough_windows` at the nodes, which the sizing of a grid and then the engine both need."""
        if model not in self._rough:
            self._rough[model] = source_of(model).rough_windows(self.columns)
        return self._rough[model]

    def truth_of(self, model: Model, measure: Measure) -> Array | None:
        """A measure's true value at each node, or None if it depends on the outcome."""
        return fixed_truth(model, measure, self.columns, self.true_values)

    @property
    def averaged(self) -> bool:
        """Whether any cell is an average."""
        return len(self.cell) > self.cells

    def average(self, values: Array, part: int | None = None) -> Array:
        """The weighted mean of the nodes' values in each cell, from all nodes or from one part of them."""
        if not self.averaged:
            return values
        weight = self.weight if part is None else self.weight * (self.part == part)
        with np.errstate(invalid="ignore"):
            return np.bincount(self.cell, weight * values, self.cells) / np.bincount(self.cell, weight, self.cells)

    def averaging_error(self, from_part: Callable[[int], Array]) -> Array:
        """A bound on the error of an average in each cell, given its value from each part of the nodes.

        The parts' standard error overstates that of all nodes together, which are more evenly spread than any part.
        """
        if not self.averaged:
            return np.zeros(self.cells)
        rough = np.ma.masked_invalid([from_part(part) for part in np.unique(self.part)])
        spread = rough.std(axis=0, ddof=1) / np.sqrt(rough.count(axis=0))
        return np.asarray(STANDARD_ERRORS * spread.filled(0))

    def unsettled(self, values: Array) -> Array:
        """In which cells an average of positive values rests on a few unlikely truths, as an infinite one does."""
        with np.errstate(invalid="ignore", divide="ignore"):
            share = self.weight * values / self.average(values)[self.cell]
        return (
            np.bincount(self.cell, (share > _LARGE_SHARE) & (share > _OUT_OF_PROPORTION * self.weight), self.cells) > 0
        )
