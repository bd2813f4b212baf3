"""Running a scalar JAX function over many rows, in batches of one shape, so that it compiles once."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from planner.numerics.kernels import kernel, room

Array = NDArray[Any]
Columns = Mapping[str, Array]

_NUMBERS_IN_A_BATCH = 2**21
# A job of less than one batch is often of a few rows, so it goes in smaller ones and wastes less on padding.
_PARTS_OF_A_SMALL_JOB = 8


@dataclass(frozen=True)
class Taken:
    """`table[index]` as a column of rows, which is copied out only a batch at a time."""

    table: Array
    index: Array

    def __len__(self) -> int:
        return len(self.index)


def over_rows(
    function: Callable[..., Any],
    fixed: tuple[Hashable, ...],
    rows: Any,
    *shared: Any,
    batch: int = 1024,
    quick: bool = True,
) -> Any:
    """`function(*fixed, row, *shared)` for each row of a tree of arrays, stacked as NumPy arrays.

    Unless `quick` is off, a single batch is compiled for a short wait rather than for speed.
    """
    length = len(jax.tree.leaves(rows)[0])
    widest = max(leaf[0].size if isinstance(leaf, np.ndarray) else 1 for leaf in jax.tree.leaves(rows))
    batch = min(batch, max(1, _NUMBERS_IN_A_BATCH // bucket(widest)))
    parts = in_batches(function, fixed, rows, *shared, batch=batch, quick=quick)
    return jax.tree.map(lambda *pieces: np.concatenate(pieces)[:length], *parts)


def in_batches(
    function: Callable[..., Any], fixed: tuple[Hashable, ...], rows: Any, *shared: Any, batch: int, quick: bool
) -> list[Any]:
    """The results of `over_rows` as the device holds them, in batches of which the last is padded."""
    length = len(jax.tree.leaves(rows)[0])
    quick = quick and length <= batch
    if quick and batch >= _PARTS_OF_A_SMALL_JOB**2:
        batch //= _PARTS_OF_A_SMALL_JOB
    elif length >= batch * room():
        batch *= room()
    shared = jax.device_put(shared) if length > 4 * batch else shared
    return [
        kernel(
            function,
            fixed,
            jax.tree.map(partial(_batch_of, start, batch), rows),
            *shared,
            quick=quick,
        )
        for start in range(0, length, batch)
    ]


def _batch_of(start: int, size: int, array: Array | Taken) -> Array:
    if isinstance(array, Taken):
        return array.table.take(_batch_of(start, size, array.index), axis=0)
    return padded(array[start : start + size], size)


def padded(array: Array, size: int) -> Array:
    """An array lengthened by repeating its last row, which is as valid an input as any."""
    if len(array) == size:
        return array
    longer = np.empty((size, *array.shape[1:]), array.dtype)
    longer[: len(array)], longer[len(array) :] = array, array[-1]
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


def distinct(columns: Sequence[Array], length: int) -> tuple[Array, Array]:
    """The position of one of each distinct row, and for every row which of those it equals."""
    key, kinds = np.zeros(length, np.int64), 1
    for column in columns:
        for part in column.reshape(length, -1).T:
            if (part == part[0]).all():
                continue
            levels, codes = np.unique(part, return_inverse=True)
            if kinds * len(levels) >= 2**62:
                key, kinds = np.unique(key, return_inverse=True)[1], length
            key, kinds = key * len(levels) + codes, kinds * len(levels)
    _, first, which = np.unique(key, return_index=True, return_inverse=True)
    return first, which


def groups(labels: Array) -> list[Array]:
    """The positions that hold each distinct label."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def spread(lengths: Array, most: int) -> Iterator[tuple[Array, Array]]:
    """For runs of the given lengths laid end to end, `most` elements at a time: each one's run and place in it."""
    ends = np.cumsum(lengths.astype(np.int64))
    starts = ends - lengths.astype(np.int64)
    for start in range(0, int(ends[-1]), most):
        position = np.arange(start, min(start + most, ends[-1]))
        run = np.searchsorted(ends, position, side="right")
        yield run, position - starts[run]


def slices(sizes: Array, most: float) -> list[slice]:
    """Consecutive slices whose sizes add up to no more than `most`, but for a slice of one item."""
    ends, start, found = np.cumsum(sizes), 0, []
    while start < len(sizes):
        stop = max(start + 1, int(np.searchsorted(ends, ends[start] - sizes[start] + most, side="right")))
        found.append(slice(start, stop))
        start = stop
    return found
