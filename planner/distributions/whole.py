"""A whole study as one count, where its entries are not independent and so cannot be drawn from tables."""

from abc import ABC, abstractmethod

import jax
import jax.numpy as jnp

from planner.base.values import Array, Numbers, Values
from planner.distributions.base import CountDistribution


class WholeStudy(CountDistribution):
    """The distribution of all of a study's entries together, which draws them itself."""

    @abstractmethod
    def draw(self, stream: Numbers, replicate: Numbers) -> jax.Array:
        """One study, from one replicate of a stream of random numbers."""

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        streams = jax.random.bits(key, sample_shape, jnp.uint64).ravel()
        return jax.vmap(lambda stream: self.draw(stream, jnp.zeros((), int)))(streams).reshape(
            sample_shape + self.shape()
        )


class Layout(ABC):
    """A model's `entries`, where a study has several lengths that kernels are compiled for.

    Each is carried by a column of that length, as `entry` is.
    """

    @abstractmethod
    def __call__(self, v: Values) -> Array:
        """About how many entries each study has in all (on the host)."""

    @abstractmethod
    def lengths(self, v: Values) -> dict[str, Array]:
        """The length of each such column in each study, with any padding that is known to count for nothing."""
