"""Distributions of one count."""

from typing import ClassVar

import jax.numpy as jnp
from jax.scipy.special import gammaln
from numpyro.distributions import constraints

from planner.base.values import Number, Numbers
from planner.distributions.base import CountDistribution, by_ratios, log_choose, times_log, times_log_rest
from planner.numerics import saddle


class Binomial(CountDistribution):
    """Successes in a number of trials.

    Attributes:
        total_count: the number of trials. `log_prob` allows a fractional one.
        probs: the probability of each success.

    Examples:
        >>> round(float(Binomial(10.0, 0.3).mass(3.0)), 4)
        0.2668
    """

    total_count: Number
    probs: Number
    arg_constraints: ClassVar = {"total_count": constraints.nonnegative, "probs": constraints.unit_interval}

    @property
    def mean(self) -> Number:
        return self.total_count * self.probs

    @property
    def variance(self) -> Number:
        return self.mean * (1 - self.probs)

    def ends(self) -> tuple[Number, Number]:
        return 0.0, jnp.round(self.total_count)

    def log_kernel(self, count: Number) -> Number:
        return times_log(count, self.probs) + times_log_rest(self.total_count - count, self.probs)

    def log_prob(self, value: Number) -> Number:
        whole = log_choose(self.total_count, value) + self.log_kernel(value)
        return jnp.where((value >= 0) & (value <= self.total_count * (1 + 1e-14)), whole, -jnp.inf)

    def mass(self, count: Number) -> Number:
        return saddle.binomial_mass(count, jnp.round(self.total_count) - count, self.probs, 1 - self.probs)

    def masses(self, counts: Numbers, first: Number) -> Number:
        whole = Binomial(jnp.round(self.total_count), self.probs)
        return by_ratios(
            whole, counts, first, lambda k: (whole.total_count + 1 - k) * self.probs / (k * (1 - self.probs))
        )

    def tilt(self) -> Number:
        return jnp.log(self.probs / (1 - self.probs))

    def tail_exponent(self, count: Number) -> Number:
        return saddle.binomial_deviance(count, jnp.round(self.total_count) - count, self.probs, 1 - self.probs)


class Poisson(CountDistribution):
    """Events that occur independently.

    Attributes:
        rate: how many are expected.

    Examples:
        >>> round(float(Poisson(2.0).mass(3.0)), 4)
        0.1804
    """

    rate: Number
    arg_constraints: ClassVar = {"rate": constraints.nonnegative}

    @property
    def mean(self) -> Number:
        return self.rate

    @property
    def variance(self) -> Number:
        return self.rate

    def log_kernel(self, count: Number) -> Number:
        return times_log(count, self.rate) - self.rate

    def log_prob(self, value: Number) -> Number:
        return self.log_kernel(value) - gammaln(value + 1.0)

    def mass(self, count: Number) -> Number:
        return saddle.poisson_mass(count, self.rate)

    def masses(self, counts: Numbers, first: Number) -> Number:
        return by_ratios(self, counts, first, lambda k: self.rate / k)

    def tilt(self) -> Number:
        return jnp.log(self.rate)

    def tail_exponent(self, count: Number) -> Number:
        return saddle.deviance(count, self.rate)


class NegativeBinomial(CountDistribution):
    """Failures before a set number of successes, as SciPy's `nbinom`.

    Attributes:
        successes: that number, which is whole.
        probs: the probability of each success.

    Examples:
        >>> round(float(NegativeBinomial(2.0, 0.5).mass(3.0)), 4)
        0.125
    """

    successes: Number
    probs: Number
    arg_constraints: ClassVar = {"successes": constraints.positive, "probs": constraints.unit_interval}
    _whole: ClassVar = True

    @property
    def mean(self) -> Number:
        return self.successes * (1 - self.probs) / self.probs

    @property
    def variance(self) -> Number:
        return self.mean / self.probs

    def log_kernel(self, count: Number) -> Number:
        return times_log(self.successes, self.probs) + times_log_rest(count, self.probs)

    def log_prob(self, value: Number) -> Number:
        return log_choose(self.successes + value - 1, value) + self.log_kernel(value)

    def mass(self, count: Number) -> Number:
        trials = saddle.binomial_mass(self.successes, count, self.probs, 1 - self.probs, whole=self._whole)
        return jnp.where(count >= 0, self.successes / (self.successes + count) * trials, 0)

    def masses(self, counts: Numbers, first: Number) -> Number:
        return by_ratios(self, counts, first, lambda k: (self.successes + (k - 1)) * (1 - self.probs) / k)

    def tilt(self) -> Number:
        return jnp.log1p(-self.probs)

    def tail_exponent(self, count: Number) -> Number:
        return saddle.binomial_deviance(self.successes, count, self.probs, 1 - self.probs)


class GammaPoisson(NegativeBinomial):
    """The same with any real number of successes, which takes three times as long."""

    _whole: ClassVar = False


class Hypergeometric(CountDistribution):
    """Marked units in a sample that is drawn without replacement.

    Attributes:
        population: the units in all.
        marked: how many of them are marked.
        drawn: the size of the sample.

    Examples:
        >>> round(float(Hypergeometric(10.0, 4.0, 3.0).mass(1.0)), 4)
        0.5
    """

    population: Number
    marked: Number
    drawn: Number
    arg_constraints: ClassVar = dict.fromkeys(("population", "marked", "drawn"), constraints.nonnegative)

    @property
    def mean(self) -> Number:
        return self.drawn * self.marked / self.population

    @property
    def variance(self) -> Number:
        unsampled = (self.population - self.drawn) / jnp.maximum(self.population - 1, 1)
        return self.mean * (1 - self.marked / self.population) * unsampled

    def ends(self) -> tuple[Number, Number]:
        marked = jnp.round(self.marked)
        return jnp.maximum(self.drawn + marked - self.population, 0), jnp.minimum(self.drawn, marked)

    def log_prob(self, value: Number) -> Number:
        rest = self.population - self.marked
        slack = 1e-14 * self.population
        ways = log_choose(self.marked, value) + log_choose(rest, self.drawn - value)
        possible = (value >= 0) & (value <= self.drawn) & (value <= self.marked + slack)
        possible &= self.drawn - value <= rest + slack
        return jnp.where(possible, ways - log_choose(self.population, self.drawn), -jnp.inf)

    def mass(self, count: Number) -> Number:
        marked = jnp.round(self.marked)
        left = self.population - self.drawn
        p = self.drawn / self.population
        q = left / self.population
        ways = saddle.binomial_mass(count, marked - count, p, q)
        ways *= saddle.binomial_mass(self.drawn - count, left - marked + count, p, q)
        return ways / saddle.binomial_mass(self.drawn, left, p, q)

    def tail_exponent(self, count: Number) -> Number:
        # Hoeffding (1963): the binomial bound holds without replacement too.
        return Binomial(self.drawn, self.marked / self.population).tail_exponent(count)


def log_rising(base: Number, step: Number, count: Number) -> Number:
    """log of base·(base + step)···(base + (count − 1)·step), which stays accurate as the step goes to 0."""
    empty = count == 0
    safe = jnp.where(empty | (base <= 0), 1.0, base)
    count = jnp.where(empty, 1.0, count)
    shape = safe / jnp.maximum(step, 1e-30 * safe)
    value = count * jnp.log(safe) + (shape + count - 0.5) * jnp.log1p(count / shape) - count
    value += saddle.stirling_error(shape + count) - saddle.stirling_error(shape)
    return jnp.where(empty, 0.0, jnp.where(base <= 0, -jnp.inf, value))


class BetaBinomial(CountDistribution):
    """Cases in a cluster whose members are correlated.

    Attributes:
        total_count: the size of the cluster.
        probs: each member's probability of being a case.
        correlation: that between two members. At 0 the count is binomial.

    Examples:
        >>> round(float(BetaBinomial(2.0, 0.5, 0.2).mass(2.0)), 4)
        0.3
    """

    total_count: Number
    probs: Number
    correlation: Number
    arg_constraints: ClassVar = {
        "total_count": constraints.nonnegative,
        "probs": constraints.unit_interval,
        "correlation": constraints.unit_interval,
    }

    @property
    def mean(self) -> Number:
        return self.total_count * self.probs

    @property
    def variance(self) -> Number:
        return self.mean * (1 - self.probs) * (1 + (self.total_count - 1) * self.correlation)

    def ends(self) -> tuple[Number, Number]:
        return 0.0, self.total_count

    def log_kernel(self, count: Number) -> Number:
        step = self.correlation / jnp.maximum(1 - self.correlation, 1e-17)
        both = log_rising(self.probs, step, count) + log_rising(1 - self.probs, step, self.total_count - count)
        return both - log_rising(1.0, step, self.total_count)

    def log_prob(self, value: Number) -> Number:
        return log_choose(self.total_count, value) + self.log_kernel(value)
