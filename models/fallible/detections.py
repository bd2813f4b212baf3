"""The total of detections at the sites that had any."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import constraints

from planner.contract import Number
from planner.distributions import Binomial, CountDistribution
from planner.numerics import find_root, with_slope

from ..proportions import at_least_once

# The probabilities are a Fourier series over a period of so many standard deviations, with so many terms. A narrow
# distribution gets the whole series of the shortest period, and in a wide one the terms left out are under 1e-20.
_PERIOD_IN_DEVIATIONS = 22
_TERMS = 48
# A probability of detection is kept this far from 0 and 1, where the distribution is a single point.
_OFF_THE_ENDS = 1e-15
_LOGIT_REACH = 34.0


def matching(mean: Number, visits: Number) -> jax.Array:
    """The p at which a site with any detection has so many on average. It is next to 0 or 1 at the ends."""

    def gap(logit: jax.Array) -> jax.Array:
        p = jax.nn.sigmoid(logit)
        return visits * p / at_least_once(p, visits) - mean

    start = jax.scipy.special.logit(jnp.clip((mean - 1) / jnp.maximum(visits - 1, 1), _OFF_THE_ENDS, 1 - _OFF_THE_ENDS))
    return jax.nn.sigmoid(find_root(with_slope(gap), -_LOGIT_REACH, _LOGIT_REACH, start, try_ends=True))


def _power_series(terms: jax.Array, point: jax.Array) -> jax.Array:
    """Σ terms[k − 1]·point^k over the last axis, by Horner's rule, which spares a cosine for each term."""

    def step(total: jax.Array, term: jax.Array) -> tuple[jax.Array, None]:
        return (total + term) * point, None

    start = jnp.zeros(jnp.broadcast_shapes(point.shape, terms.shape[:-1]), point.dtype)
    total: jax.Array = jax.lax.scan(step, start, jnp.moveaxis(terms, -1, 0), reverse=True, unroll=8)[0]
    return total


class Detections(CountDistribution):
    """A sum of binomial counts, each of which is known to be at least 1.

    Attributes:
        sites: how many are added.
        visits: the trials of each.
        probs: the probability of each success.
    """

    sites: Number
    visits: Number
    probs: Number
    arg_constraints: ClassVar = {
        "sites": constraints.nonnegative,
        "visits": constraints.positive,
        "probs": constraints.unit_interval,
    }

    @property
    def _p(self) -> jax.Array:
        return jnp.clip(self.probs, _OFF_THE_ENDS, 1 - _OFF_THE_ENDS)

    @property
    def mean(self) -> Number:
        return self.sites * jnp.clip(self.visits * self._p / at_least_once(self._p, self.visits), 1, self.visits)

    @property
    def variance(self) -> Number:
        p = self._p
        each = self.visits * self._p / at_least_once(self._p, self.visits)
        return self.sites * jnp.where(self.visits > 1, jnp.maximum(each * (1 - p + self.visits * p - each), 0), 0)

    def ends(self) -> tuple[Number, Number]:
        return jnp.round(self.sites), jnp.round(self.sites) * jnp.round(self.visits)

    def window(self, tail: float) -> tuple[Number, Number]:
        # Past its first detection a site has at most K − 1 more tries, and its count is no less than a binomial one.
        sites, most = self.ends()
        last = sites + Binomial(most - sites, self.probs).window(tail)[1]
        first = jnp.maximum(Binomial(most, self.probs).window(tail)[0], sites)
        # With many sites Bernstein's inequality is far closer, as no site is more than K − 1 from its mean.
        whole = Detections(sites, jnp.round(self.visits), self.probs)
        exponent = -jnp.log(tail)
        skew = exponent * (whole.visits - 1) / 3
        reach = skew + jnp.sqrt(skew**2 + 2 * exponent * whole.variance)
        return jnp.maximum(first, jnp.floor(whole.mean - reach)), jnp.minimum(last, jnp.ceil(whole.mean + reach))

    def rough_window(self) -> tuple[Number, Number]:
        first, last = super().rough_window()
        return jnp.minimum(first, last), last

    def mass(self, count: Number) -> Number:
        # The direct formula is an alternating sum that loses every digit.
        whole = Detections(jnp.round(self.sites), jnp.round(self.visits), self._p)
        sites, visits, p = (jnp.asarray(each, float)[..., None] for each in whole.parameters)
        period = jnp.maximum(2 * jnp.ceil(_PERIOD_IN_DEVIATIONS / 2 * jnp.sqrt(whole.variance)) + 1, 2 * _TERMS + 1)
        angles = 2 * np.pi * np.arange(1, _TERMS + 1) / period[..., None]
        turn = jnp.exp(1j * angles)
        rare = jnp.minimum(p, 0.5)
        if_rare = jnp.exp(visits * jnp.log1p(-rare)) * jnp.expm1(visits * jnp.log1p(rare / (1 - rare) * turn))
        of_a_site = jnp.where(visits * p < 0.5, if_rare, (1 - p + p * turn) ** visits - (1 - p) ** visits)
        of_a_site /= at_least_once(p, visits)
        terms = jnp.abs(of_a_site) ** sites * jnp.exp(1j * sites * jnp.angle(of_a_site))
        series = (1 + 2 * _power_series(terms, jnp.exp(-2j * np.pi * count / period)).real) / period
        low, high = whole.ends()
        is_within = (count >= low) & (count <= high) & (jnp.abs(count - whole.mean) < period / 2)
        return jnp.where(is_within, jnp.where(low == high, 1, jnp.maximum(series, 0)), 0)

    def log_kernel(self, count: Number) -> Number:
        sometime = Binomial(self.sites, at_least_once(self.probs, self.visits)).log_kernel(self.sites)
        return Binomial(self.sites * self.visits, self.probs).log_kernel(count) - sometime

    def log_prob(self, value: Number) -> Number:
        # The number of ways is the same at any p, and is found at the one that makes this count usual.
        usual = jnp.vectorize(matching)(*map(jax.lax.stop_gradient, (value / jnp.maximum(self.sites, 1), self.visits)))
        other = Detections(self.sites, self.visits, usual)
        return jnp.log(other.mass(value)) - other.log_kernel(value) + self.log_kernel(value)
