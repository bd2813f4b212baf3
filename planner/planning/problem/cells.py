"""Some designs crossed with a problem's truths. Each pair of a design and a truth is a cell."""

import math
from dataclasses import dataclass

import numpy as np

from planner.base.values import Array
from planner.contract import Measure
from planner.engines.nodes import Nodes
from planner.inputs.grid import Chunk, make_chunk, product, stated_rows
from planner.inputs.thresholds import Move
from planner.inputs.truth import Truth
from planner.planning.problem.space import Space

# So many nodes of a few columns take some megabytes.
_NODES_AT_ONCE = 65_536
# A probe has designs this far above the smallest.
_PROBE_SIZES = np.array([0, 1, 100, 10_000])


@dataclass(frozen=True)
class Cells:
    """The cells of any designs in a space. One is impossible if the model or a measure has no value there."""

    space: Space
    truth: Truth
    measures: tuple[Measure, ...]

    @property
    def truths(self) -> int:
        """How many truths the worst case is taken over."""
        return math.prod(len(axis) for axis in self.truth.axes.values())

    @property
    def nodes_per_design(self) -> int:
        """How many times one design is evaluated."""
        return self.truths * len(self.truth.weight)

    def _columns(self, designs: Array) -> dict[str, Array]:
        design, truth = np.divmod(np.arange(len(designs) * self.truths), self.truths)
        return {**self.space.columns(designs[design]), **product(self.truth.axes, truth)}

    def stated(self, designs: Array) -> dict[str, Array]:
        """Each design under each truth and at each node, with only the values that the user stated."""
        return stated_rows(self._columns(designs), len(designs) * self.truths, self.truth)

    def chunk(self, designs: Array, move: Move | None = None) -> Chunk:
        """Each design under each truth, or under each truth once it is moved."""
        count = len(designs) * self.truths
        return make_chunk(self.space.model, self._columns(designs), count, self.truth, self.measures, move)

    def nodes(self, design: Array) -> Nodes:
        """One design under each truth that is possible."""
        return self.chunk(design[None]).nodes

    def probe(self) -> Chunk:
        """A few designs from the smallest up, which show what truths are possible and what the outcome is like."""
        return self.chunk(self.space.snap(self.space.lowest + _PROBE_SIZES[:, None]))

    def parts(self, designs: Array) -> list[Array]:
        """The designs in sets that are small enough to hold at once."""
        count = min(len(designs), len(designs) * self.nodes_per_design // _NODES_AT_ONCE)
        return np.array_split(designs, max(1, count))

    def is_possible(self, designs: Array) -> Array:
        """Whether each design can occur under some truth."""
        found = [np.isin(np.arange(len(x)), self.chunk(x).possible // self.truths) for x in self.parts(designs)]
        return np.concatenate(found)

    def by_truth(self, chunk: Chunk, values: Array, designs: int, *, fill: float) -> Array:
        """Values of a chunk's cells as a table of designs and truths, with `fill` where a cell is impossible."""
        table = np.full(designs * self.truths, fill, float)
        table[chunk.possible] = values
        return table.reshape(designs, self.truths)
