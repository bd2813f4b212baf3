"""Distributions of a count for each of several categories."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax.scipy.special import gammaln
from numpyro.distributions import constraints

from planner.base.values import Number
from planner.distributions.base import CountDistribution, times_log
from planner.distributions.single import BetaBinomial, Binomial, log_rising


class Multinomial(CountDistribution):
    """A count for each category, along the last axis. Its studies are simulated.

    Args:
        total_count: the sum of the counts.
        probs: each category's probability, along the last axis.

    Examples:
        >>> Multinomial(8.0, jnp.array([0.25, 0.75])).mean.tolist()
        [2.0, 6.0]
    """

    arg_constraints: ClassVar = {"total_count": constraints.nonnegative, "probs": constraints.simplex}
    support = constraints.independent(constraints.nonnegative_integer, 1)
    one_category: ClassVar[type[CountDistribution]] = Binomial

    def __init__(self, total_count: Number, probs: Number) -> None:
        self.total_count = jnp.asarray(total_count, float)
        self.probs = jnp.asarray(probs, float)
        batch = jnp.broadcast_shapes(self.total_count.shape, self.probs.shape[:-1])
        dist.Distribution.__init__(self, batch, self.probs.shape[-1:], validate_args=False)

    @property
    def mean(self) -> Number:
        return self.total_count[..., None] * self.probs

    def log_kernel(self, count: Number) -> Number:
        return times_log(count, self.probs).sum(axis=-1)

    def log_prob(self, value: Number) -> Number:
        return gammaln(self.total_count + 1) - gammaln(value + 1.0).sum(axis=-1) + self.log_kernel(value)

    def _remaining(self) -> Number:
        return jnp.cumsum(self.probs[..., ::-1], axis=-1)[..., ::-1]

    def in_turn(self) -> tuple[Number, ...]:
        """For each category, the parameters of `one_category` that follow the number left over by the earlier ones."""
        return (jnp.where(self._remaining() > 0, jnp.minimum(self.probs / self._remaining(), 1), 1.0),)

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        def step(left: jax.Array, category: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
            drawn = self.one_category(left, *category[1:]).sample(category[0])
            return left - drawn, drawn

        each = (jax.random.split(key, self.event_shape[0]), *(jnp.moveaxis(x, -1, 0) for x in self.in_turn()))
        total = jnp.broadcast_to(self.total_count, sample_shape + self.batch_shape)
        return jnp.moveaxis(jax.lax.scan(step, total, each)[1], 0, -1)


class DirichletMultinomial(Multinomial):
    """A count for each category, in a cluster whose members are correlated.

    Args:
        total_count: the size of the cluster.
        probs: each category's probability, along the last axis.
        correlation: that between two members, which is the same for every category.

    Examples:
        >>> DirichletMultinomial(8.0, jnp.array([0.25, 0.75]), 0.1).mean.tolist()
        [2.0, 6.0]
    """

    arg_constraints: ClassVar = Multinomial.arg_constraints | {"correlation": constraints.unit_interval}
    one_category: ClassVar = BetaBinomial

    def __init__(self, total_count: Number, probs: Number, correlation: Number) -> None:
        self.correlation = correlation
        super().__init__(total_count, probs)

    def log_kernel(self, count: Number) -> Number:
        step = self.correlation / jnp.maximum(1 - self.correlation, 1e-17)
        return jnp.sum(log_rising(self.probs, step, count), axis=-1) - log_rising(1.0, step, self.total_count)

    def in_turn(self) -> tuple[Number, ...]:
        spread = (1 - self.correlation) * self._remaining() + self.correlation
        return *super().in_turn(), jnp.where(spread > 0, self.correlation / spread, 0.0)
