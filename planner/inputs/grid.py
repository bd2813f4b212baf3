"""The product of designs and truths, made a chunk at a time, without its impossible cells."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from planner.base import size_limits
from planner.base.values import Array
from planner.compute.columns import Columns, take
from planner.contract import Measure, Model
from planner.engines.driver import Nodes
from planner.engines.sources import source_of
from planner.inputs.axes import read_axis
from planner.inputs.completion import complete
from planner.inputs.thresholds import Move
from planner.inputs.truth import Truth
from planner.likelihood.variables import by_name, require_all

_NODES_AT_ONCE = 65_536


def read_design(model: Model, design: object) -> dict[str, Array]:
    """The axes of the design."""
    named = source_of(model).spelled_out(by_name("design", design, model.design))
    require_all("design", named, model.design)
    return {v.name: read_axis(f"design.{v.name}", v, named[v.name]) for v in model.design if v.name in named}


def product(axes: Columns, index: Array) -> dict[str, Array]:
    """Some rows of the product of axes, in which the last axis varies fastest."""
    places = np.unravel_index(index, [len(axis) for axis in axes.values()]) if axes else ()
    return {name: axis[place] for (name, axis), place in zip(axes.items(), places, strict=True)}


@dataclass(frozen=True)
class Chunk:
    """The possible cells among some, by position; why others are not; and the largest share cut from an average."""

    possible: Array
    nodes: Nodes
    reason: str
    cut: float


def stated_rows(cells: Columns, length: int, truth: Truth) -> dict[str, Array]:
    """A row for each cell at each node, with only the values that the user stated."""
    cell, node = np.divmod(np.arange(length * len(truth.weight)), len(truth.weight))
    return {**take(cells, cell), **take(truth.nodes, node)}


def make_chunk(
    model: Model, cells: Columns, length: int, truth: Truth, measures: Sequence[Measure], move: Move | None = None
) -> Chunk:
    """Cells of stated values, each spread over the nodes of the truth's distributions, and then moved if need be."""
    cell, node = np.divmod(np.arange(length * len(truth.weight)), len(truth.weight))
    rows = stated_rows(cells, length, truth)
    if move:
        rows = move.applied_to(rows)
    kept, reason, truths = complete(model, rows, measures)
    if move:
        kept &= move.is_within_range(rows)
    mass = np.bincount(cell, truth.weight[node] * kept, length)
    possible = np.flatnonzero(mass > 0)
    cell = cell[kept]
    node = node[kept]
    # Where some nodes of a cell are impossible, the others share their weight.
    weight = truth.weight[node] / mass[cell]
    if not kept.all():
        rows = take(rows, kept)
        cell = np.searchsorted(possible, cell)
        truths = {measure: values[kept] for measure, values in truths.items()}
    nodes = Nodes(rows, cell, weight, truth.part[node], len(possible), truths)
    return Chunk(possible, nodes, reason, float(1 - mass[possible].min(initial=1)))


@dataclass(frozen=True)
class Grid:
    """Every design under every truth."""

    model: Model
    design: Mapping[str, Array]
    truth: Truth
    measures: Sequence[Measure]
    # A grid of one piece is sized up and then computed, and this spares making its chunk again.
    _latest: dict[tuple[int, int], tuple[Array, Chunk]] = field(default_factory=dict, init=False, compare=False)

    def __post_init__(self) -> None:
        size_limits.require_within(
            self.size * len(self.truth.weight), size_limits.CELLS, "grid cells", "Use fewer values."
        )

    @property
    def axes(self) -> dict[str, Array]:
        """The design's axes, then the truth's."""
        return {**self.design, **self.truth.axes}

    @property
    def size(self) -> int:
        """How many cells there are, possible or not."""
        return math.prod(len(axis) for axis in self.axes.values())

    @property
    def truths(self) -> int:
        """How many cells each design has."""
        return math.prod(len(axis) for axis in self.truth.axes.values())

    def spans(self) -> list[tuple[int, int]]:
        """Runs of cells that are small enough to hold at once, of whole designs where they can be."""
        entries = max(axis[0].size for axis in (*self.axes.values(), *self.truth.nodes.values()))
        most = max(1, _NODES_AT_ONCE // (len(self.truth.weight) * entries))
        if self.truths < most:
            most -= most % self.truths
        return [(start, min(start + most, self.size)) for start in range(0, self.size, most)]

    def chunk(self, start: int, stop: int) -> tuple[Array, Chunk]:
        """The positions of the possible cells in a run, and their chunk."""
        found = self._latest.get((start, stop))
        if found is None:
            index = np.arange(start, stop)
            chunk = make_chunk(self.model, product(self.axes, index), len(index), self.truth, self.measures)
            found = index[chunk.possible], chunk
            self._latest.clear()
            self._latest[start, stop] = found
        return found
