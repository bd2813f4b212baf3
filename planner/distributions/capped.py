"""The failures of a search that ends at a number of successes, or at a number of trials if that comes first."""

from typing import ClassVar

import jax.numpy as jnp
from numpyro.distributions import constraints

from planner.base.values import Number
from planner.distributions.base import CountDistribution, log_choose, times_log, times_log_rest
from planner.distributions.single import Binomial, NegativeBinomial
from planner.numerics import saddle
from planner.numerics.special import beta_tails

# One of the two endings is taken never to happen if it is less likely than this.
_NEVER = 1e-12


class CappedNegativeBinomial(CountDistribution):
    """Failures before a set number of successes, or among a set number of trials if those run out first.

    The failures say how the study ended: with at most `cap` − `successes` of them, the successes were reached.

    Attributes:
        successes: the number at which the trials stop.
        cap: the most trials.
        probs: the probability of each success.

    Examples:
        >>> [round(float(CappedNegativeBinomial(1.0, 2.0, 0.5).mass(failures)), 4) for failures in (0.0, 1.0, 2.0)]
        [0.5, 0.25, 0.25]
    """

    successes: Number
    cap: Number
    probs: Number
    arg_constraints: ClassVar = {
        "successes": constraints.positive,
        "cap": constraints.positive,
        "probs": constraints.unit_interval,
    }

    def _tails(self) -> tuple[Number, Number]:
        """The probabilities of at least so many successes in so many trials, and those of fewer.

        With r the successes and n the cap, they are r in n, r + 1 in n, r + 2 in n, r in n − 1, r in n − 2, r − 1 in n
        − 1, r − 2 in n − 2, and r + 1 in n + 1.
        """
        more_wanted, more_tried = jnp.array([[0.0, 1, 2, 0, 0, -1, -2, 1], [0.0, 0, 0, -1, -2, -1, -2, 1]])
        r, n, p = (jnp.asarray(each, float)[..., None] for each in (self.successes, self.cap, self.probs))
        wanted = r + more_wanted
        tried = n + more_tried
        enough, fewer = beta_tails(jnp.maximum(wanted, 1), jnp.maximum(tried - wanted + 1, 1), p)
        is_certain = wanted <= 0
        is_impossible = (wanted > tried) & (wanted > 0)
        enough = jnp.where(is_certain, 1.0, jnp.where(is_impossible, 0.0, enough))
        fewer = jnp.where(is_certain, 0.0, jnp.where(is_impossible, 1.0, fewer))
        return jnp.moveaxis(enough, -1, 0), jnp.moveaxis(fewer, -1, 0)

    def _moments(self) -> tuple[Number, Number]:
        """The mean and the variance, from the factorial moments of each of the two endings."""
        r = self.successes
        n = self.cap
        p = self.probs
        q = 1 - self.probs
        enough, fewer = map(jnp.asarray, self._tails())
        odds = q / jnp.where(p > 0, p, 1)
        reached = r * odds * enough[1]
        reached_square = r * (r + 1) * odds**2 * enough[2] + reached
        mean = reached + n * q * fewer[3]
        about_zero = reached_square + n * (n - 1) * q**2 * fewer[4] + n * q * fewer[3] - mean**2
        # Near the cap that is the difference of two huge squares, so the shortfall from the cap is taken instead.
        short = n * enough[0] - reached + n * p * fewer[5]
        short_square = n**2 * enough[0] - 2 * n * reached + reached_square + n * (n - 1) * p**2 * fewer[6]
        about_cap = short_square + n * p * fewer[5] - short**2
        return mean, jnp.maximum(jnp.where((mean > n / 2) & (p < 0.5), about_cap, about_zero), 0)

    @property
    def mean(self) -> Number:
        return self._moments()[0]

    @property
    def variance(self) -> Number:
        return self._moments()[1]

    @property
    def chance_of_cap(self) -> Number:
        """The probability that the trials run out before the successes are reached."""
        return jnp.asarray(self._tails()[1])[0]

    @property
    def mean_trials(self) -> Number:
        """The expected number of trials."""
        enough, fewer = map(jnp.asarray, self._tails())
        return self.cap * fewer[0] + self.successes * enough[7] / jnp.where(self.probs > 0, self.probs, 1)

    def is_smooth(self) -> Number:
        return jnp.abs(self.chance_of_cap - 0.5) > 0.5 - _NEVER

    def ends(self) -> tuple[Number, Number]:
        return 0.0, self.cap

    def _found(self, count: Number) -> Number:
        return jnp.minimum(self.successes, self.cap - count)

    def _share_of_paths(self, count: Number) -> Number:
        """Of the orders in which the trials could have come, those that end in the last success if it was reached."""
        return jnp.where(count <= self.cap - self.successes, self.successes / (self.successes + count), 1.0)

    def log_kernel(self, count: Number) -> Number:
        return times_log(self._found(count), self.probs) + times_log_rest(count, self.probs)

    def log_prob(self, value: Number) -> Number:
        ways = log_choose(self._found(value) + value, value) + jnp.log(self._share_of_paths(value))
        return jnp.where((value >= 0) & (value <= self.cap), ways + self.log_kernel(value), -jnp.inf)

    def mass(self, count: Number) -> Number:
        trials = saddle.binomial_mass(self._found(count), count, self.probs, 1 - self.probs)
        return jnp.where((count >= 0) & (count <= self.cap), self._share_of_paths(count) * trials, 0)

    def _either(self) -> tuple[CountDistribution, CountDistribution]:
        """The failures without a cap, and those among all the trials. This count is the lesser of the two."""
        # With no chance of a success the first has no distribution, and one this small gives the same window.
        return NegativeBinomial(self.successes, jnp.maximum(self.probs, 1e-30)), Binomial(self.cap, 1 - self.probs)

    def rough_window(self) -> tuple[Number, Number]:
        (first, last), (other_first, other_last) = (each.rough_window() for each in self._either())
        return jnp.minimum(first, other_first), jnp.minimum(last, other_last)

    def window(self, tail: float) -> tuple[Number, Number]:
        (first, last), (other_first, other_last) = (each.window(tail / 2) for each in self._either())
        return jnp.minimum(first, other_first), jnp.minimum(last, other_last)
