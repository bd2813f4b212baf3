"""Any discrete NumPyro distribution, with what the engines need."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as dist

from planner.base.errors import InputError
from planner.base.values import Number
from planner.distributions import CountDistribution, Multinomial, as_count_distribution

# The probabilities are walked through so many at a time, until all but this is held and they add next to nothing.
_BLOCK = 32
_LEFT_OUT = 1e-8
_NEXT_TO_NOTHING = 1e-17
_MOST_VALUES = 2**20


class Wrapped(CountDistribution):
    """A distribution of which only `log_prob` and the support are trusted.

    The rest comes from a walk along its values.
    """

    pytree_data_fields = ("_inner",)
    pytree_aux_fields = ("_own_shape",)

    def __init__(self, inner: Any, own_shape: tuple[int, ...], shape: tuple[int, ...]) -> None:
        super().__init__()
        self._inner = inner
        self._own_shape = own_shape
        self._batch_shape = shape

    def ends(self) -> tuple[Number, Number]:
        support = self._inner.support
        low = getattr(support, "lower_bound", 0)
        high = getattr(support, "upper_bound", math.inf)
        return tuple(  # type: ignore[return-value]
            jnp.broadcast_to(jnp.asarray(end, float), self._own_shape).reshape(self.batch_shape) for end in (low, high)
        )

    def log_prob(self, value: Number) -> Number:
        low, high = self.ends()
        inside = jnp.clip(value, low, high)
        leading = inside.shape[: inside.ndim - len(self.batch_shape)]
        # Some distributions use the count as an index.
        found = self._inner.log_prob(inside.reshape(leading + self._own_shape).astype(int))
        found = jnp.broadcast_to(found, leading + self._own_shape).reshape(inside.shape)
        return jnp.where(value == inside, found, -jnp.inf)

    def _walk(self) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The mean, the variance and the last count that matters."""
        still = jax.tree.map(jax.lax.stop_gradient, self)
        low, high = still.ends()
        places = jnp.arange(_BLOCK).reshape(-1, *[1] * len(self.batch_shape))

        def advance(state: tuple[jax.Array, jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array, jax.Array]:
            done, sums, _ = state
            masses = still.mass(low + done + places)
            added = jnp.stack([jnp.sum(masses * (done + places) ** power, axis=0) for power in range(3)])
            is_over = (low + done + _BLOCK > high) | ((sums[0] > 1 - _LEFT_OUT) & (added[0] < _NEXT_TO_NOTHING))
            return done + _BLOCK, sums + added, jnp.all(is_over | jnp.isnan(added[0])) | (done > _MOST_VALUES)

        start = (jnp.zeros(()), jnp.zeros((3, *self.batch_shape)), jnp.asarray(False))
        done, sums, _ = jax.lax.while_loop(lambda state: ~state[2], advance, start)
        return low + sums[1], jnp.maximum(sums[2] - sums[1] ** 2, 0), jnp.minimum(low + done - 1, high)

    @property
    def mean(self) -> Number:
        return self._walk()[0]

    @property
    def variance(self) -> Number:
        return self._walk()[1]

    def is_smooth(self) -> Number:
        return False

    def rough_window(self) -> tuple[Number, Number]:
        return self.ends()[0], self._walk()[2]

    def window(self, tail: float) -> tuple[Number, Number]:
        return self.rough_window()


def counterpart(own: Any) -> CountDistribution | None:
    """Our own form of a distribution, which is quicker and keeps more digits, if there is one."""
    if isinstance(own, dist.MultinomialLogits):
        return Multinomial(own.total_count, own.probs)
    try:
        return as_count_distribution(own)
    except InputError:
        return None


def as_count(own: Any, own_shape: tuple[int, ...], shape: tuple[int, ...]) -> CountDistribution:
    """A site's distribution as that of a count, whose shape lacks the site's axes of length 1."""
    ours = counterpart(own)
    if ours is None:
        return Wrapped(own, own_shape, shape)
    if isinstance(ours, Multinomial):
        return ours
    return type(ours)(*(jnp.broadcast_to(jnp.asarray(x, float), own_shape).reshape(shape) for x in ours.parameters))
