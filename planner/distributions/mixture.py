"""A count whose distribution depends on a state that is not seen."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp

from planner.base.values import Number
from planner.distributions.base import CountDistribution

# The log of a probability is taken to be no less than this, as −∞ would make the derivatives of a sum NaN.
LEAST_LOG = -1e30


class Mixture(CountDistribution):
    """One of several distributions, each with a probability.

    Args:
        weights: those probabilities, which add up to 1.
        parts: the distributions.
        alike: whether the terms that `log_kernel` leaves out are the same for all of them, as for binomials with one
            number of trials. A likelihood is then far quicker.

    Examples:
        >>> from planner.distributions import Binomial
        >>> round(float(Mixture([0.5, 0.5], [Binomial(1.0, 0.0), Binomial(1.0, 0.4)]).mass(1.0)), 4)
        0.2
    """

    pytree_data_fields = ("_pairs",)
    pytree_aux_fields = ("_alike",)

    def __init__(self, weights: Sequence[Number], parts: Sequence[CountDistribution], alike: bool = False) -> None:
        super().__init__()
        self._alike = alike
        self._pairs = list(zip(weights, parts, strict=True))
        self._batch_shape = jnp.broadcast_shapes(*map(jnp.shape, weights), *(part.batch_shape for part in parts))

    def _stacked(self, values: Sequence[Number]) -> Number:
        return jnp.stack(jnp.broadcast_arrays(*values, jnp.zeros(self.batch_shape))[:-1])

    @property
    def mean(self) -> Number:
        return jnp.sum(self._stacked([weight * part.mean for weight, part in self._pairs]), axis=0)

    @property
    def variance(self) -> Number:
        mean = self.mean
        spreads = [weight * (part.variance + (part.mean - mean) ** 2) for weight, part in self._pairs]
        return jnp.sum(self._stacked(spreads), axis=0)

    def _widest(self, bounds: Sequence[tuple[Number, Number]]) -> tuple[Number, Number]:
        lows, highs = zip(*bounds, strict=True)
        return jnp.min(self._stacked(lows), axis=0), jnp.max(self._stacked(highs), axis=0)

    def ends(self) -> tuple[Number, Number]:
        return self._widest([part.ends() for _, part in self._pairs])

    def rough_window(self) -> tuple[Number, Number]:
        return self._widest([part.rough_window() for _, part in self._pairs])

    def window(self, tail: float) -> tuple[Number, Number]:
        return self._widest([part.window(tail) for _, part in self._pairs])

    def is_smooth(self) -> Number:
        return False

    def mass(self, count: Number) -> Number:
        return jnp.sum(self._stacked([weight * part.mass(count) for weight, part in self._pairs]), axis=0)

    def log_prob(self, value: Number) -> Number:
        return self._summed(value, in_full=True)

    def log_kernel(self, count: Number) -> Number:
        return self._summed(count, in_full=not self._alike)

    def _summed(self, value: Number, in_full: bool) -> Number:
        stacked = self._stacked([log_joint(weight, part, value, in_full) for weight, part in self._pairs])
        top = jax.lax.stop_gradient(jnp.max(stacked, axis=0))
        return jnp.where(top > LEAST_LOG, top + jnp.log(jnp.sum(jnp.exp(stacked - top), axis=0)), -jnp.inf)


def log_joint(weight: Number, part: CountDistribution, value: Number, in_full: bool = True) -> Number:
    """The log probability of a state and a count. An impossible pair has `LEAST_LOG`, and derivatives of 0."""
    still = jax.tree.map(jax.lax.stop_gradient, part)
    log = type(part).log_prob if in_full else type(part).log_kernel
    is_possible = (weight > 0) & jnp.isfinite(log(still, value))
    # A derivative is NaN even where its result is not chosen, so an impossible count is replaced by a possible one.
    usual = jnp.round(still.mean)
    found = jnp.log(jnp.where(is_possible, weight, 1.0)) + log(part, jnp.where(is_possible, value, usual))
    return jnp.where(is_possible, found, LEAST_LOG)
