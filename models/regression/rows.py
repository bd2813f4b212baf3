"""The two logistic likelihoods: that of a binomial count, and that of which member of a matched set is the case.

Both have `counts` with a row for each kind of observation and a column for each way in which it can turn out. The first
columns of a `design` are the exposures.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

# The log odds of a member that a set does not have. It is finite, so that a count of 0 times it is 0.
_ABSENT = -1e30


class Rows(NamedTuple):
    """Successes and failures, whose log odds are offset + design·β."""

    design: jax.Array
    offset: jax.Array | float
    counts: jax.Array

    @property
    def is_possible(self) -> jax.Array:
        """Which entries of `counts` could have been above 0."""
        return jnp.broadcast_to(self.counts.sum(axis=1, keepdims=True) > 0, self.counts.shape)

    def moves(self, step: jax.Array) -> jax.Array:
        """What a change in β adds to the log odds of each entry, up to a constant in each row."""
        move = jnp.sum(self.design * step, axis=1)
        return jnp.column_stack([move, jnp.zeros_like(move)])

    def log_odds(self, beta: jax.Array) -> jax.Array:
        """Each row's log odds of a success."""
        return self.offset + jnp.sum(self.design * beta, axis=1)

    def chances(self, beta: jax.Array) -> jax.Array:
        """The probability of each entry within its row."""
        return jax.nn.sigmoid(self.log_odds(beta)[:, None] * jnp.array([1, -1]))

    def log_likelihood(self, beta: jax.Array) -> jax.Array:
        """The log likelihood, up to a constant."""
        odds, (successes, failures) = self.log_odds(beta), self.counts.T
        return -jnp.sum(successes * jax.nn.softplus(-odds) + failures * jax.nn.softplus(odds))

    def score(self, beta: jax.Array) -> jax.Array:
        """Its gradient, in a form that keeps its digits where a probability is near 1."""
        odds, (successes, failures) = self.log_odds(beta), self.counts.T
        return (successes * jax.nn.sigmoid(-odds) - failures * jax.nn.sigmoid(odds)) @ self.design

    def information(self, beta: jax.Array) -> jax.Array:
        """Minus its second derivatives."""
        odds = self.log_odds(beta)
        weight = self.counts.sum(axis=1) * jax.nn.sigmoid(odds) * jax.nn.sigmoid(-odds)
        return self.design.T @ (weight[:, None] * self.design)

    def without(self, gone: jax.Array) -> "Rows":
        """The same where some entries cannot occur. A row with one way to turn out says nothing."""
        return self._replace(counts=self.counts * ~gone.any(axis=1, keepdims=True))

    def augmented(self, beta: jax.Array, inverse: jax.Array) -> "Rows":
        """The counts whose score at β is Firth's: each gains half of its row's leverage."""
        weight = self.counts.sum(axis=1) * self.chances(beta).prod(axis=1)
        leverage = weight * jnp.sum((self.design @ inverse) * self.design, axis=1)
        return self._replace(counts=self.counts + leverage[:, None] / 2)


class Sets(NamedTuple):
    """How often each member of a kind of set is its case, with odds in proportion to copies·exp(design·β).

    `copies` is how many of the set's subjects a member stands for. It is 0 for one that only pads the set.
    """

    design: jax.Array
    copies: jax.Array
    counts: jax.Array

    @classmethod
    def of(cls, members: jax.Array, copies: jax.Array, counts: jax.Array) -> "Sets":
        """The sets with each member measured from the case, so that what a whole set shares is exactly 0."""
        case = jnp.take_along_axis(members, jnp.argmax(counts, axis=1)[:, None, None], axis=1)
        return cls(members - case, copies, counts)

    @property
    def is_possible(self) -> jax.Array:
        """Which entries of `counts` could have been above 0."""
        return (self.counts.sum(axis=1, keepdims=True) > 0) & (self.copies > 0)

    def moves(self, step: jax.Array) -> jax.Array:
        """What a change in β adds to the log odds of each entry, up to a constant in each row."""
        return jnp.sum(self.design * step, axis=2)

    def _log_odds(self, beta: jax.Array) -> jax.Array:
        return jnp.where(self.copies > 0, self.moves(beta) + jnp.log(jnp.maximum(self.copies, 1)), _ABSENT)

    def chances(self, beta: jax.Array) -> jax.Array:
        """The probability of each entry within its row."""
        return jax.nn.softmax(self._log_odds(beta), axis=1)

    def _centred(self, beta: jax.Array) -> jax.Array:
        return self.design - jnp.sum(self.chances(beta)[..., None] * self.design, axis=1, keepdims=True)

    def log_likelihood(self, beta: jax.Array) -> jax.Array:
        """The conditional log likelihood, up to a constant."""
        return jnp.sum(self.counts * jax.nn.log_softmax(self._log_odds(beta), axis=1))

    def score(self, beta: jax.Array) -> jax.Array:
        """Its gradient."""
        return jnp.sum(self.counts[..., None] * self._centred(beta), axis=(0, 1))

    def information(self, beta: jax.Array) -> jax.Array:
        """Minus its second derivatives."""
        weight, centred = expected(self, beta).reshape(-1, 1), self._centred(beta).reshape(-1, len(beta))
        return centred.T @ (weight * centred)

    def without(self, gone: jax.Array) -> "Sets":
        """The same where some entries cannot occur."""
        return self._replace(copies=self.copies * ~gone)

    def augmented(self, beta: jax.Array, inverse: jax.Array) -> "Sets":
        """The counts whose score at β is Firth's: each gains half of its own leverage."""
        centred = self._centred(beta)
        leverage = expected(self, beta) * jnp.sum((centred @ inverse) * centred, axis=2)
        # Counts in proportion to the chances add nothing to the score, and bring the curvature near the penalised one.
        spread = jnp.minimum(leverage.sum(axis=1, keepdims=True), 1) * self.chances(beta)
        return self._replace(counts=self.counts + (leverage + spread) / 2)


Likelihood = Rows | Sets


def expected(rows: Likelihood, beta: jax.Array) -> jax.Array:
    """The counts that some coefficients predict."""
    return rows.counts.sum(axis=1, keepdims=True) * rows.chances(beta)
