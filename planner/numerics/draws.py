"""Uniform numbers from a counter, and whole numbers from them by inverting a distribution function.

The generator is SplitMix64 (Steele, Lea and Flood 2014), which on a CPU is several times as fast as JAX's Threefry.
Inversion, unlike an alias table, is monotone, so designs that share their uniform numbers can be compared.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from planner.base.values import Array, Number, Numbers
from planner.numerics.in_kernels import entries_at, last_where

# The step of SplitMix64, which is 2^64 over the golden ratio.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
# The low bits of a counter number the entries of a list, and the others number the replicates.
_ENTRY_BITS = 20
# The bits of a float64 below its exponent.
_FRACTION_BITS = 52

# A guide has 2^_FINE buckets for each of _OCTAVES halvings of the distance from 0, and as many from 1. The code of a
# bucket is the exponent of that distance, followed by the first _FINE bits of its fraction.
_FINE = 7
_OCTAVES = 52
_SMALLEST = 2.0 ** -(_OCTAVES + 1)
_LOWEST_CODE = int(np.float64(_SMALLEST).view(np.int64)) >> (_FRACTION_BITS - _FINE)
_HALF = _OCTAVES << _FINE
_LOWER_EDGES = ((np.arange(1, _HALF) + _LOWEST_CODE) << (_FRACTION_BITS - _FINE)).view(np.float64)
_EDGES = np.concatenate([[0], _LOWER_EDGES, [0.5], 1 - _LOWER_EDGES[::-1], [1 - _SMALLEST]])


def mix(state: Numbers) -> Numbers:
    """The finaliser of SplitMix64, which spreads any change over all 64 bits."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


def absorb(state: Array, values: Number) -> Array:
    """New streams, from streams and a number for each (on the host)."""
    # Adding 0 turns −0 into 0, so that equal numbers have equal bits.
    return np.asarray(mix(state + _GOLDEN + (np.asarray(values, float) + 0.0).view(np.uint64)))


def absorb_rows(state: Array, columns: Iterable[Array]) -> Array:
    """New streams, from streams and a row of each column for each (on the host)."""
    for column in columns:
        for part in column.reshape(len(state), -1).T:
            state = absorb(state, part)
    return state


def uniform(stream: Numbers, replicate: Numbers, entry: Numbers | int) -> jax.Array:
    """A number strictly between 0 and 1, for one entry of one replicate."""
    counter = jnp.asarray((replicate << _ENTRY_BITS) + entry).astype(jnp.uint64)
    bits = mix(mix(stream + _GOLDEN * counter) + stream) >> np.uint64(64 - _FRACTION_BITS)
    return (jnp.asarray(bits).astype(jnp.int64) + 0.5) * 2.0**-_FRACTION_BITS


def look_up(
    targets: Numbers, table: Callable[[Numbers], jax.Array], first: Number, last: Number, reach: Number
) -> jax.Array:
    """The first place from `first` to `last` at which a rising table is above each target. It is within `reach`."""
    return last_where(
        lambda place: table(jnp.maximum(place - 1, 0)) <= targets,
        jnp.broadcast_to(first, jnp.shape(targets)),
        last,
        reach,
    )


class Guide(NamedTuple):
    """Where in a distribution function each bucket of uniform numbers begins, and the most places in any.

    The buckets narrow towards both tails, so that none holds many values.
    """

    starts: jax.Array
    reach: jax.Array

    @classmethod
    def of(cls, table: Callable[[Numbers], jax.Array], last: Numbers) -> "Guide":
        """The guide to a table from 0 to `last`, whose last entry counts as 1."""
        starts = look_up(_EDGES * table(last), table, jnp.int32(0), last, last)
        return cls(starts, jnp.diff(starts).max())

    def start(self, uniforms: jax.Array) -> jax.Array:
        """The place from which to look each number up."""
        nearer = jnp.minimum(uniforms, 1 - uniforms)
        code = (jax.lax.bitcast_convert_type(nearer, jnp.int64) >> (_FRACTION_BITS - _FINE)) - _LOWEST_CODE
        return entries_at(self.starts, jnp.where(uniforms < 0.5, code, 2 * _HALF - 1 - code).astype(jnp.int32))
