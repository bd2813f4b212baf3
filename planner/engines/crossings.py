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
    """For each threshold and row, the column at which the row crosses it; and whether the rows rise."""

    column: Number
    rises: Number
    left: Number
    right: Number

    def beyond(self, level: Number, cumulative: Number, law: Number) -> Number:
        """In each row, the probability of the columns from `left` to `right` that are above one threshold."""
        before = cumulative[law, self.column[level]]
        return jnp.where(self.rises, cumulative[law, self.right] - before, before - cumulative[law, self.left])


class Comparison:
    """A band of values, which starts at the column `left`, against the threshold of each cell that needs it."""

    def __init__(self, values: Array, left: int, thresholds: Array) -> None:
        self._thresholds, self._left = thresholds, left
        levels, self.level = np.unique(thresholds, return_inverse=True)
        sample = values[:: len(values) // 4]
        rises = bool(np.sum(sample[:, 1:] > sample[:, :-1]) >= np.sum(sample[:, 1:] < sample[:, :-1]))
        self._sign = 1.0 if rises else -1.0
        rising = values if rises else -values
        self._rows = np.flatnonzero(~np.all(rising[:, 1:] >= rising[:, :-1], axis=1))
        self._values = np.fmax(values[self._rows], -np.inf)
        self._envelope = np.maximum.accumulate(np.fmax(rising[self._rows], -np.inf), axis=1)
        rows = list(rising)
        for row, envelope in zip(self._rows, self._envelope, strict=True):
            rows[row] = envelope
        oriented = self._sign * levels
        found = np.array([row.searchsorted(oriented, "right" if rises else "left") for row in rows], np.int32)
        column = padded(found.T + np.int32(left), bucket(len(levels), 64, 8))
        self.crossing = Crossing(column, rises, left, left + values.shape[1])

    def correction(self, outer: Array, inner: Array, law: Array) -> Array:
        """What `beyond` gets wrong in each cell. `outer` is indexed by cell and row, and `inner` by column and law."""
        wrong, envelope = np.zeros(len(law)), self._sign * self._envelope
        row, column = np.nonzero(self._values != envelope)
        if not len(row):
            return wrong
        # An outcome is misjudged by the thresholds between its value and the envelope, whose cells are neighbours
        # once they are sorted.
        order = np.argsort(self.level, kind="stable")
        true, taken = (np.searchsorted(self._thresholds[order], x[row, column]) for x in (self._values, envelope))
        for outcome, place in spread(np.abs(true - taken), _PAIRS_AT_ONCE):
            cell = order[np.minimum(true, taken)[outcome] + place]
            mass = outer[cell, self._rows[row[outcome]]] * inner[self._left + column[outcome], law[cell]]
            wrong += np.bincount(cell, mass * np.sign(true - taken)[outcome], len(law))
        return wrong
