"""Part of the outcomes of many cells, for sums that guide a search and need not be complete.

A `Grain` says which part: how far from its mean each count is followed, and whether values are skipped.

    probability        . : | | | : .              reach   2 standard deviations each way
    every value      x x x x x x x x x            Each weighs its probability, so a sum is part of the full one.
    thinned          x   x   x   x   x            Each weighs its probability times the stride: the trapezoid rule.

The values of a count travel in runs of `RUN`. All counts but the last are laid out as blocks of rows, and each block
points at the window of the last count that its rows share.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from planner.contract import Count, Model
from planner.engines.probabilities import alike
from planner.numerics.batching import Array, Columns, over_rows, row_count, spread, take
from planner.outcome import at_expected_counts, distribution, shapes_of, structure
from planner.values import Number, Values

RUN = 8
_SIGNS = np.array([np.zeros(RUN), (-1.0) ** np.arange(RUN)])
_BLOCKS_AT_ONCE = 2**16
_CLEAR_OF_AN_END = 7


@dataclass(frozen=True)
class Grain:
    """Which values of a count are taken.

    Attributes:
        reach: how far from the mean they go, in standard deviations.
        spacing: the most that they may lie apart, in standard deviations. At 0 every value is taken.
    """

    reach: float
    spacing: float = 0.0


class Outline(NamedTuple):
    """The mean, the variance and the ends of some distributions."""

    mean: Number
    variance: Number
    low: Number
    high: Number

    def nodes(self, grain: Grain) -> tuple[Array, Array, Array]:
        """The first value that a grain takes of each distribution, its stride, and how many it takes."""
        deviation = np.sqrt(self.variance)
        # For a binomial, Poisson or negative binomial count, the third cumulant over the variance is this `skew`.
        # Cornish and Fisher's expansion moves a quantile by skew·(reach² − 1)/6. Twice that covers long tails.
        skew = 2 * self.variance / np.where(self.mean > 0, self.mean, 1) - 1
        move = skew * max(grain.reach**2 - 1, 0) / 3
        first = np.maximum(np.floor(self.mean - grain.reach * deviation + np.minimum(move, 0)), self.low)
        last = np.minimum(np.ceil(self.mean + grain.reach * deviation + np.maximum(move, 0)), self.high)
        if not grain.spacing:
            # A run costs the same however many of its values count, so the window grows to fill its last one.
            spare = (first - last - 1) % RUN
            last = np.minimum(last + np.maximum(spare // 2, spare - (first - self.low)), self.high)
            first = np.maximum(first - (first - last - 1) % RUN, self.low)
        # Neighbouring truths share values that lie midway between the multiples of a power of two. Those also
        # keep off a count of 0, where a method's result is often unlike its neighbours'.
        # Near an end of its range a count is skewed, and its values must lie closer together.
        scale = np.minimum(deviation, np.minimum(self.mean - self.low, self.high - self.mean) / _CLEAR_OF_AN_END)
        stride = 2 ** np.floor(np.log2(np.maximum(grain.spacing * scale, 1)))
        first = np.ceil((first - stride // 2) / stride) * stride + stride // 2
        return first, stride, np.maximum((last - first) // stride + 1, 1).astype(np.int64)


def _outline(count: Count, row: Columns) -> Outline:
    law = distribution(count, Values(row))
    return Outline(*(jnp.asarray(value, float) for value in (law.mean, law.variance, *law.ends())))


def _typical_outlines(model: Model, row: Columns) -> list[Outline]:
    v = at_expected_counts(model, Values(row))
    counts: dict[str, Number] = {count.name: jnp.round(v[count.name]) for count in model.counts}
    return [_outline(count, {**row, **counts}) for count in model.counts]


def typical_outlines(model: Model, cells: Columns) -> list[Outline]:
    """The outline of each count in each cell, with the counts that it is conditional on at their expected values."""
    return list(over_rows(_typical_outlines, (model,), dict(cells), batch=256))


def _run_masses(count: Count, run: tuple[Columns, Number]) -> Number:
    row, values = run
    return distribution(count, Values(row)).mass(values)


@dataclass(frozen=True)
class Windows:
    """The values that a grain takes of several distributions, and their weights.

    Attributes:
        first, stride, length: each distribution's values.
        offset: the first of its runs.
        values, weights: a row for each run. A run that passes the last value repeats it, with no weight.
    """

    first: Array
    stride: Array
    length: Array
    offset: Array
    values: Array
    weights: Array

    @property
    def runs(self) -> Array:
        """How many runs each distribution has."""
        return np.asarray(-(-self.length // RUN))

    def signs(self, law: Array) -> Array:
        """±1 in turn along a thinned run, and else 0. A sum with these signs is what doubling the stride would add."""
        return np.asarray(_SIGNS.take((self.stride > 1)[law], axis=0))


def windows_of(model: Model, count: Count, rows: Columns, grain: Grain) -> tuple[Windows, Array]:
    """The windows of a count's distinct distributions, and which of them each row has."""
    unique, law = alike(model, count, rows)
    first, stride, length = over_rows(_outline, (count,), unique, batch=1024).nodes(grain)
    runs = -(-length // RUN)
    owner, run = next(spread(runs, runs.sum()))
    place = run[:, None] * RUN + np.arange(RUN)
    values = first[owner, None] + stride[owner, None] * np.minimum(place, length[owner, None] - 1)
    masses = over_rows(_run_masses, (count,), (take(unique, owner), values), batch=1024)
    weights = np.where(place < length[owner, None], masses * stride[owner, None], 0)
    return Windows(first, stride, length, np.cumsum(runs) - runs, values, weights), law


@dataclass(frozen=True)
class Blocks:
    """Rows of outcomes, where a row fixes every count but the last. A block has one row, or `RUN` of them.

    Attributes:
        cell: each block's cell, in rising order.
        earlier: the counts that are fixed, by block and row.
        weight, sign: each row's weight, and the sum of its counts' `Windows.signs`.
    """

    cell: Array
    earlier: Columns
    weight: Array
    sign: Array

    def single_rows(self) -> "Blocks":
        """The rows that have any weight, each as a block of its own."""
        block, row = np.nonzero(self.weight)
        earlier = {name: column[block, row, None] for name, column in self.earlier.items()}
        return Blocks(self.cell[block], earlier, self.weight[block, row, None], self.sign[block, row, None])


def lay_out(model: Model, cells: Columns, grains: Sequence[Grain]) -> Iterator[tuple[Blocks, Windows, Array]]:
    """The cells' blocks, a bounded number at a time, with the last count's windows and which one each block has.

    Each count has its own grain.
    """
    grain_of = dict(zip(model.counts, grains, strict=True))
    reads = structure(model, shapes_of(cells)).reads
    # A count that is conditional on no other has one window in a cell, however many blocks the cell has.
    settled = {c: windows_of(model, c, cells, grain_of[c]) for c in model.counts if not reads[c.name] & reads.keys()}

    def expand(depth: int, blocks: Blocks) -> Iterator[tuple[Blocks, Windows, Array]]:
        count, is_last = model.counts[depth], depth + 1 == len(model.counts)
        if depth and not (is_last and count in settled):
            blocks = blocks.single_rows()
        if not len(blocks.cell):
            return
        if count in settled:
            windows, law = settled[count][0], settled[count][1][blocks.cell]
        else:
            rows = take(cells, blocks.cell) | {name: column[:, 0] for name, column in blocks.earlier.items()}
            windows, law = windows_of(model, count, rows, grain_of[count])
        if is_last:
            yield blocks, windows, law
            return
        for block, step in spread(windows.runs[law], _BLOCKS_AT_ONCE):
            run = windows.offset[law[block]] + step
            earlier = {name: np.repeat(column[block], RUN, axis=1) for name, column in blocks.earlier.items()}
            weight, sign = blocks.weight[block] * windows.weights[run], blocks.sign[block] + windows.signs(law[block])
            yield from expand(
                depth + 1, Blocks(blocks.cell[block], earlier | {count.name: windows.values[run]}, weight, sign)
            )

    ones = np.ones((row_count(cells), 1))
    yield from expand(0, Blocks(np.arange(row_count(cells)), {}, ones, 0 * ones))
