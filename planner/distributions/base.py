"""What the engines need of a distribution of counts, and the arithmetic that its subclasses share."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax.scipy.special import gammaln
from numpyro.distributions import constraints

from planner.base.errors import InputError
from planner.base.values import Number, Numbers
from planner.compute import kernels

# A rough window leaves out about exp(−30), or 1e-13, on each side. Small counts are skewed, and get some to spare.
_ROUGH_EXPONENT = 30
_SPARE = 5
# A window's edge is sought within exp(20) standard deviations of the mean. Eleven halvings place it to 1%.
_LOG_OF_FURTHEST = 20
_HALVINGS = 11
_LEAST_UNIT = 1e-3


def times_log(count: Number, value: Number) -> jax.Array:
    """count·log(value), whose value and derivatives are 0 at a count of 0."""
    return jnp.multiply(count, jnp.log(jnp.where(count == 0, 1.0, value)))


def times_log_rest(count: Number, p: Number) -> Number:
    """count·log(1 − p), likewise."""
    return count * jnp.log1p(-jnp.where(count == 0, 0.0, p))


def log_choose(total: Number, count: Number) -> Number:
    """The log of a binomial coefficient."""
    return gammaln(total + 1.0) - gammaln(count + 1.0) - gammaln(total - count + 1.0)


def by_ratios(
    distribution: "CountDistribution", counts: Numbers, first: Number, ratio: Callable[[Number], Number]
) -> Number:
    """`masses` from one in full and `ratio(k)`, which is P(k)/P(k − 1), at a tenth of the cost."""
    if kernels.for_a_card():
        # Each ratio would be a launch.
        return distribution.mass(counts)

    def step(last: Number, count: Number) -> tuple[Number, Number]:
        mass = jnp.where(count > anchor, last * ratio(count), last)
        return mass, mass

    anchor = jnp.maximum(counts[0], first)
    return jnp.where(
        distribution.variance == 0,
        counts == distribution.mean,
        jax.lax.scan(step, distribution.mass(anchor), counts)[1],
    )


class CountDistribution(dist.Distribution):  # type: ignore[misc]
    """A distribution on whole numbers, from which to derive one of your own.

    A subclass names its parameters, in order, in `arg_constraints`, and has `log_prob`, `mean` and `variance`. It
    gives its `ends` too, and if it has no largest value, a `tail_exponent`. The other methods only add speed or digits.

    Args:
        *parameters: their values, which become attributes.

    Examples:
        >>> class Uniform(CountDistribution):
        ...     arg_constraints = {"most": constraints.nonnegative_integer}
        ...     mean = property(lambda self: self.most / 2)
        ...     variance = property(lambda self: self.most * (self.most + 2) / 12)
        ...
        ...     def ends(self):
        ...         return 0.0, self.most
        ...
        ...     def log_prob(self, value):
        ...         return -jnp.log(self.most + 1.0)
        >>> round(float(Uniform(3.0).mass(2.0)), 4)
        0.25
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}
    support = constraints.nonnegative_integer

    def __init__(self, *parameters: Number) -> None:
        for name, value in zip(self.arg_constraints, parameters, strict=True):
            setattr(self, name, value)
        super().__init__(batch_shape=jnp.broadcast_shapes(*map(jnp.shape, parameters)), validate_args=False)

    @property
    def parameters(self) -> tuple[Number, ...]:
        """The arguments that build this distribution."""
        return tuple(getattr(self, name) for name in self.arg_constraints)

    def ends(self) -> tuple[Number, Number]:
        """Give the range of the count.

        Returns:
            The smallest and the largest possible count. The largest may be infinite.

        Examples:
            >>> from planner.distributions import Binomial
            >>> [float(end) for end in Binomial(2.0, 0.5).ends()]
            [0.0, 2.0]
        """
        return 0.0, jnp.inf

    def mass(self, count: Number) -> Number:
        """Give a probability, with all its digits at any sample size.

        Args:
            count: a whole number.

        Returns:
            Its probability, which is 0 outside the ends.

        Examples:
            >>> from planner.distributions import Binomial
            >>> round(float(Binomial(2.0, 0.5).mass(1.0)), 4)
            0.5
        """
        low, high = self.ends()
        return jnp.where((count >= low) & (count <= high), jnp.exp(self.log_prob(jnp.clip(count, low, high))), 0)

    def masses(self, counts: Numbers, first: Number) -> Number:
        """Give the probabilities of a run of counts, perhaps faster than one by one.

        Args:
            counts: whole numbers that rise by one along the first axis.
            first: the least count whose probability matters.

        Returns:
            `mass` at each count from `first` on.

        Examples:
            >>> from planner.distributions import Binomial
            >>> Binomial(2.0, 0.5).masses(jnp.arange(3.0), 0.0).round(3).tolist()
            [0.25, 0.5, 0.25]
        """
        return self.mass(counts)

    def log_kernel(self, count: Number) -> Number:
        """Give the part of `log_prob` that a likelihood needs.

        Args:
            count: a count.

        Returns:
            `log_prob`, up to terms that depend on nothing but the count and any number of trials.

        Examples:
            >>> from planner.distributions import Binomial
            >>> round(float(jnp.exp(Binomial(2.0, 0.5).log_kernel(1.0))), 4)
            0.25
        """
        return jnp.asarray(self.log_prob(count))

    def tail_exponent(self, count: Number) -> Number:
        """Bound a tail, as Chernoff's inequality does.

        Args:
            count: where the tail begins, on either side of the mean. It need not be whole.

        Returns:
            A number e such that the tail from this count outwards holds at most exp(−e). It grows away from the mean.

        Examples:
            >>> from planner.distributions import Binomial
            >>> round(float(jnp.exp(-Binomial(2.0, 0.5).tail_exponent(2.0))), 4)
            0.25
        """
        return jnp.zeros_like(count)

    def tilt(self) -> Number:
        """Give the natural parameter of an exponential family. The engines do not read it.

        Returns:
            η if the probabilities are exp(η·count) times a function of the count and the trials, and else NaN.

        Examples:
            >>> from planner.distributions import Binomial
            >>> float(Binomial(2.0, 0.5).tilt())
            0.0
        """
        return jnp.nan

    def is_smooth(self) -> Number:
        """Say whether the probabilities have one smooth hump, so that a search may skip some counts in a rough sum.

        Returns:
            True, unless a subclass has a lump or an edge among its likely counts.

        Examples:
            >>> from planner.distributions import Binomial
            >>> Binomial(2.0, 0.5).is_smooth()
            True
        """
        return True

    def rough_window(self) -> tuple[Number, Number]:
        """Guess `window` for a tail of 1e-13, from Bernstein's inequality with room for a long tail.

        Returns:
            The first and the last count.

        Examples:
            >>> from planner.distributions import Binomial
            >>> [float(end) for end in Binomial(1000.0, 0.5).rough_window()]
            [372.0, 633.0]
        """
        low, high = self.ends()
        mean = self.mean
        variance = self.variance
        reach = jnp.sqrt(2 * _ROUGH_EXPONENT * variance + _ROUGH_EXPONENT) + _SPARE
        extra = _ROUGH_EXPONENT * jnp.fmax(variance / mean - 1, 0)
        return jnp.maximum(jnp.floor(mean - reach), low), jnp.minimum(jnp.ceil(mean + reach + _SPARE + extra), high)

    def window(self, tail: float) -> tuple[Number, Number]:
        """Find the counts that hold all but a sliver of the probability.

        Args:
            tail: the most probability to leave out on each side.

        Returns:
            The first and the last count.

        Examples:
            >>> from planner.distributions import Binomial
            >>> [float(end) for end in Binomial(2.0, 0.5).window(1e-12)]
            [0.0, 2.0]
        """
        low, high = self.ends()
        if isinstance(high, float) and math.isinf(high) and type(self).tail_exponent is CountDistribution.tail_exponent:
            raise InputError(
                f"model: the distribution {type(self).__name__} has no largest value, so it needs a tail_exponent to "
                "say where its sums can stop."
            )
        # The search is over the log of the distance from the mean, in a unit that is never 0.
        mean = self.mean
        unit = jnp.sqrt(self.variance) + _LEAST_UNIT
        mean, unit, low, high = jnp.broadcast_arrays(*(jnp.asarray(x, float) for x in (mean, unit, low, high)))
        sign = jnp.asarray([-1.0, 1.0]).reshape(2, *[1] * mean.ndim)

        def at(reach: Number) -> jax.Array:
            return jnp.clip(mean + sign * unit * jnp.exp(reach), low, high)

        def halve(_: Number, bracket: tuple[Number, Number]) -> tuple[Number, Number]:
            middle = (bracket[0] + bracket[1]) / 2
            enough = self.tail_exponent(at(middle)) >= -math.log(tail)
            return jnp.where(enough, bracket[0], middle), jnp.where(enough, middle, bracket[1])

        start = jnp.zeros((2, *mean.shape))
        edges = at(jax.lax.fori_loop(0, _HALVINGS, halve, (start, start + _LOG_OF_FURTHEST))[1])
        # Two counts to spare keep the moments right when even the first count beyond the mean is very rare.
        return jnp.maximum(jnp.floor(edges[0]) - 2, low), jnp.minimum(jnp.ceil(edges[1]) + 2, high)

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> jax.Array:
        """Draw counts for NumPyro's own tools, by a walk along the distribution function. The engines use tables.

        Args:
            key: a JAX random key.
            sample_shape: the shape of the draws.

        Returns:
            The counts.

        Examples:
            >>> from planner.distributions import Binomial
            >>> Binomial(2.0, 0.5).sample(jax.random.key(0), (3,)).shape
            (3,)
        """
        target = jax.random.uniform(key, sample_shape + self.batch_shape)
        first, last = self.window(math.exp(-_ROUGH_EXPONENT))

        def short(state: tuple[jax.Array, jax.Array]) -> jax.Array:
            return (state[1] < target) & (state[0] < last)

        def walk(state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            count, total = state
            return count + short(state), total + short(state) * self.mass(count + 1)

        first = jnp.broadcast_to(first, target.shape)
        return jax.lax.while_loop(lambda s: jnp.any(short(s)), walk, (first, jnp.asarray(self.mass(first))))[0].astype(
            int
        )
