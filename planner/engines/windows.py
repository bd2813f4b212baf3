"""Which values of a count a sum takes: its window.

A `Truncation` says how far from its mean a count is followed, and whether values are skipped.

    probability        . : | | | : .
    complete     x x x x x x x x x x x x x        All but `OMITTED` of the probability. Every reported figure is this.
    truncated        x x x x x x x x x            Each value weighs its probability, so a sum is part of the full one.
    thinned          x   x   x   x   x            Each weighs its probability times the stride: the trapezoid rule.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from planner.base.values import Array, Number, Numbers, Values
from planner.compute import batching
from planner.compute.columns import Columns
from planner.contract import Count, Model
from planner.likelihood.outcome import at_expected_counts, distribution

# The most probability that a complete sum leaves out, over all its counts.
OMITTED = 1e-12
# The values of a window travel in runs of these lengths. A search's windows are short, and so waste less in short runs.
SHORT_RUN = 8
LONG_RUN = 32

# Within this many standard deviations of an end of its range, a count is too skewed for the usual stride.
_CLEAR_OF_AN_END = 7
# A whole number that is far past every limit on the work, and still fits 64 bits.
_LONGEST_WINDOW = 1e18


@dataclass(frozen=True)
class Truncation:
    """Which values of a count are taken.

    Attributes:
        standard_deviations: how far from the mean they go.
        stride: the most that they may lie apart, in standard deviations. At 0 every value is taken.
    """

    standard_deviations: float
    stride: float = 0.0

    @property
    def thinned(self) -> bool:
        """Whether values may be skipped."""
        return self.stride > 0


COMPLETE = Truncation(math.inf)


class Window(NamedTuple):
    """Evenly spaced values of a count, for each of some rows. A run is a short window.

    Like `Columns`, windows are made on the host, and a kernel is given one row of them.
    """

    first: Array
    stride: Array
    length: Array

    def of(self, rows: Array | slice) -> "Window":
        """The windows of some rows."""
        return Window(self.first[rows], self.stride[rows], self.length[rows])

    def runs(self, size: int) -> Array:
        """How many runs of a size each window is cut into. For a list of counts it is the most that any needs."""
        return np.asarray(-(-self.length.reshape(len(self.length), -1).max(axis=1) // size))

    def run(self, rows: Array, step: Array, size: int) -> "Window":
        """For some rows, the run of a size that comes after `step` others."""
        first, stride, length = self.of(rows)
        passed = size * step.reshape(-1, *[1] * (first.ndim - 1))
        return Window(first + stride * passed, stride, np.minimum(length - passed, size))


def between(first: Array, last: Array) -> Window:
    """Every value from a first to a last."""
    return Window(first, np.ones_like(first), np.minimum(last - first + 1, _LONGEST_WINDOW).astype(np.int64))


class Outline(NamedTuple):
    """The mean, the variance and the ends of some distributions, and whether their values may be skipped."""

    mean: Numbers
    variance: Numbers
    low: Numbers
    high: Numbers
    is_smooth: Numbers

    def window(self, truncation: Truncation) -> Window:
        """The values that a finite truncation takes of each distribution."""
        deviation = np.sqrt(self.variance)
        z = truncation.standard_deviations
        # For a binomial, Poisson or negative binomial count, the third cumulant over the variance is this `skew`.
        # Cornish and Fisher's expansion moves a quantile at z by skew·(z² − 1)/6. Twice that covers long tails.
        skew = 2 * self.variance / np.where(self.mean > 0, self.mean, 1) - 1
        move = skew * max(z**2 - 1, 0) / 3
        first = np.maximum(np.floor(self.mean - z * deviation + np.minimum(move, 0)), self.low)
        last = np.minimum(np.ceil(self.mean + z * deviation + np.maximum(move, 0)), self.high)
        if not truncation.thinned:
            # A run costs the same however many of its values count, so the window grows to fill its last one.
            spare = (first - last - 1) % SHORT_RUN
            last = np.minimum(last + np.maximum(spare // 2, spare - (first - self.low)), self.high)
            first = np.maximum(first - (first - last - 1) % SHORT_RUN, self.low)
        # Neighbouring truths share values that lie midway between the multiples of a power of two. Those also
        # keep off a count of 0, where a method's result is often unlike its neighbours'.
        scale = np.minimum(deviation, np.minimum(self.mean - self.low, self.high - self.mean) / _CLEAR_OF_AN_END)
        stride = 2 ** np.floor(np.log2(np.maximum(truncation.stride * scale * self.is_smooth, 1)))
        first = np.ceil((first - stride // 2) / stride) * stride + stride // 2
        return Window(first, stride, np.fmax((last - first) // stride + 1, 1).astype(np.int64))


def _outline(count: Count, row: Mapping[str, Numbers]) -> Outline:
    own = distribution(count, Values(row))
    return Outline(*(jnp.asarray(value, float) for value in (own.mean, own.variance, *own.ends(), own.is_smooth())))


def _typical_outlines(model: Model, row: Columns) -> list[Outline]:
    v = at_expected_counts(model, Values(row))
    counts = {count.name: jnp.round(v[count.name]) for count in model.counts}
    return [_outline(count, {**row, **counts}) for count in model.counts]


def typical_outlines(model: Model, cells: Columns) -> list[Outline]:
    """The outline of each count in each cell, with the counts that it is conditional on at their expected values."""
    return list(batching.on_host(_typical_outlines, (model,), dict(cells)))


def _complete(counts: tuple[Count, ...], tail: float, row: Columns) -> list[tuple[Number, Number]]:
    return [distribution(count, Values(row)).window(tail) for count in counts]


def complete_windows(model: Model, counts: tuple[Count, ...], rows: Columns) -> list[Window]:
    """The complete window of some counts in each row. Those of all the model's counts omit at most `OMITTED`."""
    ends = batching.over_rows(_complete, (counts, OMITTED / (2 * len(model.counts))), dict(rows), batch=1024)
    # A count that is conditional on an impossible outcome may have no distribution. Nothing there has any weight.
    return [between(np.nan_to_num(first), np.fmax(last, np.nan_to_num(first))) for first, last in ends]


def cell_windows(model: Model, cells: Columns, truncations: Mapping[Count, Truncation]) -> dict[Count, Window]:
    """The windows in each cell of some counts that are conditional on no other."""
    if COMPLETE in truncations.values():
        return dict(zip(truncations, complete_windows(model, tuple(truncations), cells), strict=True))
    outlines = dict(zip(model.counts, typical_outlines(model, cells), strict=True))
    return {count: outlines[count].window(truncation) for count, truncation in truncations.items()}


def conditional_window(model: Model, count: Count, rows: Columns, truncation: Truncation) -> Window:
    """A count's window in each row, which holds the counts that it is conditional on."""
    if truncation == COMPLETE:
        return complete_windows(model, (count,), rows)[0]
    outline: Outline = batching.on_host(_outline, (count,), dict(rows))
    return outline.window(truncation)


def _rough(model: Model, row: Columns) -> jax.Array:
    v = at_expected_counts(model, Values(row))
    return jnp.array([distribution(count, v).rough_window() for count in model.counts])


def rough_windows(model: Model, cells: Columns) -> Array:
    """A quick guess at the first and last value of each complete window, indexed by count, end and cell.

    The counts that one is conditional on are taken at their expected values.
    """
    return np.ascontiguousarray(batching.on_host(_rough, (model,), dict(cells)).transpose(1, 2, 0))


def outcomes_within(rough: Array) -> Array:
    """About how many outcomes a complete sum has in each cell, given its `rough_windows`."""
    with np.errstate(over="ignore", invalid="ignore"):
        counts = np.prod(rough[:, 1] - rough[:, 0] + 1, axis=0)
    return np.where(np.isnan(counts), np.inf, counts)
