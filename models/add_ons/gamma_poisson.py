"""Events in an area whose plots each have a gamma-distributed density."""

from typing import ClassVar

import jax.numpy as jnp
from jax.scipy.special import gammaln
from numpyro.distributions import constraints

from planner.contract import Number, Values
from planner.distributions import CountDistribution
from planner.distributions.base import by_ratios, times_log
from planner.distributions.single import log_rising
from planner.numerics.saddle import binomial_deviance, binomial_mass

# A count with this shape is Poisson to rounding.
_LARGEST_SHAPE = 1e18


def shape_in(area: Number, v: Values) -> Number:
    """area/(plot·dispersion). An area of 0 holds no events whatever its shape."""
    area = jnp.where(area > 0, area, 1.0)
    return area / jnp.maximum(v.plot * v.dispersion, area / _LARGEST_SHAPE)


class Clumped(CountDistribution):
    """The negative binomial by its mean and its shape, which keeps its digits as it nears the Poisson."""

    rate: Number
    size: Number
    arg_constraints: ClassVar = {"rate": constraints.nonnegative, "size": constraints.positive}

    @property
    def mean(self) -> Number:
        return self.rate

    @property
    def variance(self) -> Number:
        return self.rate * (1 + self.rate / self.size)

    @property
    def _chances(self) -> tuple[Number, Number]:
        return self.size / (self.size + self.rate), self.rate / (self.size + self.rate)

    def log_kernel(self, count: Number) -> Number:
        return times_log(count, self.rate) - (count + self.size) * jnp.log1p(self.rate / self.size)

    def log_prob(self, value: Number) -> Number:
        return self.log_kernel(value) + log_rising(1.0, 1 / self.size, value) - gammaln(value + 1.0)

    def mass(self, count: Number) -> Number:
        trials = binomial_mass(self.size, count, *self._chances, whole=False)
        return jnp.where(count >= 0, self.size / (self.size + count) * trials, 0)

    def masses(self, counts: Number, first: Number) -> Number:
        return by_ratios(self, jnp.asarray(counts), first, lambda k: (self.size + (k - 1)) * self._chances[1] / k)

    def tail_exponent(self, count: Number) -> Number:
        return binomial_deviance(self.size, count, *self._chances)
