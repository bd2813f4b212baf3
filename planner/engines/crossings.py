"""The probability that a limit is beyond a threshold, for a band of table rows and many thresholds.

A limit nearly always rises or falls along a row. Its running extreme crosses a threshold at one column, so the row's
probability is one look-up in a cumulative table. The few outcomes that differ from that running extreme are
corrected one by one, which keeps the sum exact for any method. The searches run on the host: they are a small part
of the work, and XLA takes ten times as long over them.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from planner.numerics.batching import Array, bucket, padded, spread
from planner.values import Number

_PAIRS_AT_ONCE = 2**20


class Crossing(NamedTuple):
    """For each band: the column at which each row crosses each threshold, whether the rows rise, and their ends."""

    column: Number
    rises: Number
    left: Number
    right: Number

    def beyond(self, band: Number, level: Number, cumulative: Number, law: Number) -> Number:
        """In each row of a band, the probability of the columns that are above one threshold."""
        before, start, end = (
            cumulative[law, at] for at in (self.column[band, level], self.left[band], self.right[band])
        )
        return jnp.where(self.rises[band], end - before, before - start)


class Comparison:
    """Bands of values against the threshold of each cell. `level` says which of the distinct thresholds that is."""

    def __init__(self, thresholds: Array) -> None:
        self._levels, self.level = np.unique(thresholds, return_inverse=True)
        self._bands: list[Crossing] = []

    def crossing(self, length: int) -> Crossing:
        """The bands added so far, padded to a length."""
        return Crossing(*(padded(np.array(part), length) for part in zip(*self._bands, strict=True)))

    def add(self, values: Array, left: int, cells: Array, outer: Array, inner: Array, law: Array) -> Array:
        """Add a band that starts at the column `left`, and return what `beyond` will get wrong in each of its cells.

        `outer` is indexed by cell and row, and `inner` by column and law.
        """
        sample = values[:: len(values) // 4]
        rises = bool(np.sum(sample[:, 1:] > sample[:, :-1]) >= np.sum(sample[:, 1:] < sample[:, :-1]))
        sign, rising = (1.0, values) if rises else (-1.0, -values)
        amiss = np.flatnonzero(~np.all(rising[:, 1:] >= rising[:, :-1], axis=1))
        envelopes, rows = np.maximum.accumulate(np.fmax(rising[amiss], -np.inf), axis=1), list(rising)
        for row, envelope in zip(amiss, envelopes, strict=True):
            rows[row] = envelope
        oriented = sign * self._levels
        found = np.array([row.searchsorted(oriented, "right" if rises else "left") for row in rows], np.int32)
        column = padded(found.T + np.int32(left), bucket(len(oriented), 64, 8))
        self._bands.append(Crossing(column, rises, left, left + values.shape[1]))
        if not len(amiss):
            return np.zeros(len(cells))
        true = np.fmax(values[amiss], -np.inf)
        return self._correction(true, sign * envelopes, self.level[cells], outer[:, amiss], inner[left:], law)

    def _correction(self, values: Array, taken: Array, level: Array, outer: Array, inner: Array, law: Array) -> Array:
        wrong, (row, column) = np.zeros(len(law)), np.nonzero(values != taken)
        if not len(row):
            return wrong
        # An outcome is misjudged by the thresholds between its value and the envelope, whose cells are neighbours
        # once they are sorted.
        order = np.argsort(level, kind="stable")
        right, made = (np.searchsorted(self._levels[level[order]], x[row, column]) for x in (values, taken))
        for outcome, place in spread(np.abs(right - made), _PAIRS_AT_ONCE):
            cell = order[np.minimum(right, made)[outcome] + place]
            mass = outer[cell, row[outcome]] * inner[column[outcome], law[cell]]
            wrong += np.bincount(cell, mass * np.sign(right - made)[outcome], len(law))
        return wrong
