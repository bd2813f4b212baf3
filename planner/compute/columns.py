"""Tables on the host, as named NumPy columns, and the index arithmetic that lays work out."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from planner.base.values import Array

Columns = Mapping[str, Array]

# Keys that may take up to this many values for each row are numbered by counting, which is faster than sorting.
_KEYS_A_ROW = 8
_LARGEST_KEY = 2**62


def padded(array: Array, size: int) -> Array:
    """An array lengthened by repeating its last row, which is as valid an input as any."""
    if len(array) == size:
        return array
    longer = np.empty((size, *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    longer[len(array) :] = array[-1]
    return longer


def bucket(size: float, smallest: int = 1, factor: int = 2) -> int:
    """The first of smallest, smallest·factor, smallest·factor², ... that holds the size."""
    while smallest < size:
        smallest *= factor
    return smallest


def take(columns: Columns, index: Any) -> dict[str, Array]:
    """The same rows of every column."""
    return {name: column[index] for name, column in columns.items()}


def row_count(columns: Columns) -> int:
    """How many rows the columns have."""
    return len(next(iter(columns.values())))


def numbered(keys: Array) -> tuple[Array, Array]:
    """The distinct values among whole numbers from 0, in order, and which of them each one is."""
    if keys.max() > _KEYS_A_ROW * len(keys):
        return np.unique(keys, return_inverse=True)
    present = np.bincount(keys) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[keys]


def _ranks(values: Array) -> tuple[Array, int]:
    """Each value's place among the distinct ones, and how many of those there are."""
    changes = np.flatnonzero(values[1:] != values[:-1]) + 1
    if 2 * len(changes) > len(values):
        levels, ranks = np.unique(values, return_inverse=True)
        return ranks, len(levels)
    # The slower axes of a grid hold each value many times running, so only the first of each run is sorted.
    starts = np.concatenate([[0], changes])
    levels, ranks = np.unique(values[starts], return_inverse=True)
    return np.repeat(ranks, np.diff(starts, append=len(values))), len(levels)


def distinct(columns: Sequence[Array], length: int) -> tuple[Array, Array]:
    """The position of the first of each distinct row, in the rows' order by value; and which of those each row is."""
    key = np.zeros(length, np.int64)
    kinds = 1
    for column in columns:
        entries = column.reshape(length, -1)
        if entries.shape[1] > 1 and entries.dtype.kind == "f":
            # The blanks in a list are NaN, which does not equal itself.
            entries = np.where(np.isnan(entries), -np.inf, entries)
        for part in entries.T:
            if (part == part[0]).all():
                continue
            ranks, levels = _ranks(part)
            if kinds * levels >= _LARGEST_KEY:
                key = numbered(key)[1]
                kinds = length
            key = key * levels + ranks
            kinds = kinds * levels
    keys, which = numbered(key)
    first = np.full(len(keys), length)
    np.minimum.at(first, which, np.arange(length))
    return first, which


def groups(labels: Array) -> list[Array]:
    """The positions that hold each distinct label."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def starts_of(lengths: Array) -> Array:
    """Where each of some runs starts when they are laid end to end."""
    return np.asarray(np.cumsum(lengths) - lengths)


def places(lengths: Array) -> tuple[Array, Array]:
    """For runs of the given lengths laid end to end: each element's run, and its place in that run."""
    run = np.repeat(np.arange(len(lengths)), lengths)
    return run, np.arange(len(run)) - starts_of(lengths)[run]


def spread(lengths: Array, most: int) -> Iterator[tuple[Array, Array]]:
    """`places`, for `most` elements at a time."""
    lengths = lengths.astype(np.int64)
    ends = np.cumsum(lengths)
    starts = ends - lengths
    for start in range(0, int(ends[-1]), most):
        stop = min(start + most, ends[-1])
        runs = np.arange(np.searchsorted(ends, start, side="right"), np.searchsorted(starts, stop))
        run = np.repeat(runs, np.minimum(ends[runs], stop) - np.maximum(starts[runs], start))
        yield run, np.arange(start, stop) - starts[run]


def slices(sizes: Array, most: float) -> list[slice]:
    """Consecutive slices whose sizes add up to no more than `most`, but for a slice of one item."""
    ends = np.cumsum(sizes)
    start = 0
    found = []
    while start < len(sizes):
        stop = max(start + 1, int(np.searchsorted(ends, ends[start] - sizes[start] + most, side="right")))
        found.append(slice(start, stop))
        start = stop
    return found
