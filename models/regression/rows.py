"""The logistic likelihoods: that of a binomial count, and that of which member of a matched set is the case.

For the search for separation, each lays its outcomes out as a table: a row for each kind of observation, and a column
for each way in which that can turn out. The first columns of a `design` are the exposures.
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
    def occurred(self) -> jax.Array:
        """Which outcomes were seen."""
        return self.counts > 0

    @property
    def is_possible(self) -> jax.Array:
        """Which outcomes could have been."""
        return jnp.broadcast_to(self.counts.sum(axis=1, keepdims=True) > 0, self.counts.shape)

    def moves(self, step: jax.Array) -> jax.Array:
        """What a change in β adds to the log odds of each outcome, up to a constant in each row."""
        move = jnp.sum(self.design * step, axis=1)
        return jnp.column_stack([move, jnp.zeros_like(move)])

    def log_odds(self, beta: jax.Array) -> jax.Array:
        """Each row's log odds of a success."""
        return self.offset + jnp.sum(self.design * beta, axis=1)

    def _chances(self, beta: jax.Array) -> jax.Array:
        return jax.nn.sigmoid(self.log_odds(beta)[:, None] * jnp.array([1, -1]))

    def expected(self, beta: jax.Array) -> jax.Array:
        """The counts that β predicts."""
        return self.counts.sum(axis=1, keepdims=True) * self._chances(beta)

    def log_likelihood(self, beta: jax.Array) -> jax.Array:
        """The log likelihood, up to a constant."""
        odds = self.log_odds(beta)
        successes, failures = self.counts.T
        return -jnp.sum(successes * jax.nn.softplus(-odds) + failures * jax.nn.softplus(odds))

    def score(self, beta: jax.Array) -> jax.Array:
        """Its gradient, in a form that keeps its digits where a probability is near 1."""
        odds = self.log_odds(beta)
        successes, failures = self.counts.T
        return jnp.matmul(successes * jax.nn.sigmoid(-odds) - failures * jax.nn.sigmoid(odds), self.design)

    def information(self, beta: jax.Array) -> jax.Array:
        """Minus its second derivatives."""
        odds = self.log_odds(beta)
        weight = self.counts.sum(axis=1) * jax.nn.sigmoid(odds) * jax.nn.sigmoid(-odds)
        return self.design.T @ (weight[:, None] * self.design)

    def without(self, gone: jax.Array) -> "Rows":
        """The same where some outcomes cannot occur. A row with one way to turn out says nothing."""
        return self._replace(counts=self.counts * ~gone.any(axis=1, keepdims=True))

    def augmented(self, beta: jax.Array, inverse: jax.Array) -> "Rows":
        """The counts whose score at β is Firth's: each gains half of its row's leverage."""
        weight = self.counts.sum(axis=1) * self._chances(beta).prod(axis=1)
        leverage = weight * jnp.sum((self.design @ inverse) * self.design, axis=1)
        return self._replace(counts=self.counts + leverage[:, None] / 2)


class Sets(NamedTuple):
    """How often each member of a kind of set is its case, with odds in proportion to exp(design·β).

    `copies` is 1 for a member, and 0 for an entry that only pads the set.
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
    def occurred(self) -> jax.Array:
        """Which outcomes were seen."""
        return self.counts > 0

    @property
    def is_possible(self) -> jax.Array:
        """Which outcomes could have been."""
        return (self.counts.sum(axis=1, keepdims=True) > 0) & (self.copies > 0)

    def moves(self, step: jax.Array) -> jax.Array:
        """What a change in β adds to the log odds of each outcome, up to a constant in each row."""
        return jnp.sum(self.design * step, axis=2)

    def _log_odds(self, beta: jax.Array) -> jax.Array:
        return jnp.where(self.copies > 0, self.moves(beta), _ABSENT)

    def _chances(self, beta: jax.Array) -> jax.Array:
        return jax.nn.softmax(self._log_odds(beta), axis=1)

    def expected(self, beta: jax.Array) -> jax.Array:
        """The counts that β predicts."""
        return self.counts.sum(axis=1, keepdims=True) * self._chances(beta)

    def _centred(self, beta: jax.Array) -> jax.Array:
        return self.design - jnp.sum(self._chances(beta)[..., None] * self.design, axis=1, keepdims=True)

    def log_likelihood(self, beta: jax.Array) -> jax.Array:
        """The conditional log likelihood, up to a constant."""
        return jnp.sum(self.counts * jax.nn.log_softmax(self._log_odds(beta), axis=1))

    def score(self, beta: jax.Array) -> jax.Array:
        """Its gradient."""
        return jnp.sum(self.counts[..., None] * self._centred(beta), axis=(0, 1))

    def information(self, beta: jax.Array) -> jax.Array:
        """Minus its second derivatives."""
        weight = self.expected(beta).reshape(-1, 1)
        centred = self._centred(beta).reshape(-1, len(beta))
        return centred.T @ (weight * centred)

    def without(self, gone: jax.Array) -> "Sets":
        """The same where some outcomes cannot occur."""
        return self._replace(copies=self.copies * ~gone)

    def augmented(self, beta: jax.Array, inverse: jax.Array) -> "Sets":
        """The counts whose score at β is Firth's: each gains half of its own leverage."""
        centred = self._centred(beta)
        leverage = self.expected(beta) * jnp.sum((centred @ inverse) * centred, axis=2)
        # Counts in proportion to the chances add nothing to the score, and bring the curvature near the penalised one.
        spread = jnp.minimum(leverage.sum(axis=1, keepdims=True), 1) * self._chances(beta)
        return self._replace(counts=self.counts + (leverage + spread) / 2)


class Patterned(NamedTuple):
    """`Sets` whose members all have one of a few patterns, which makes a fit several times as quick.

    `design` has a row for each pattern. So have `copies` and `counts`, which have a column for each set: how many of
    its members have the pattern, and whether its case has. An outcome is a case of one pattern, by row, in a set that
    has a member of another, by column.
    """

    design: jax.Array
    copies: jax.Array
    counts: jax.Array

    @property
    def occurred(self) -> jax.Array:
        """Which outcomes were seen."""
        return jnp.diag(self.counts.sum(axis=1) > 0)

    @property
    def is_possible(self) -> jax.Array:
        """Which outcomes could have been."""
        return self.counts @ self.copies.T > 0

    def moves(self, step: jax.Array) -> jax.Array:
        """What a change in β adds to the log odds of each outcome, up to a constant in each row."""
        return jnp.broadcast_to(self.design @ step, (len(self.design),) * 2)

    def _odds(self, beta: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Each pattern's log odds, of which the highest is 0, and each set's total of the odds."""
        odds = self.design @ beta - jnp.max(self.design @ beta)
        totals = jnp.exp(odds) @ self.copies
        return odds, jnp.where(self.copies.any(axis=0), totals, 1)

    def _chances(self, beta: jax.Array) -> jax.Array:
        odds, totals = self._odds(beta)
        return self.copies * jnp.exp(odds)[:, None] / totals

    @property
    def _differences(self) -> jax.Array:
        """Between every two patterns. Sums over these keep what a whole set shares at exactly 0."""
        return (self.design[:, None] - self.design).reshape(-1, self.design.shape[1])

    def expected(self, beta: jax.Array) -> jax.Array:
        """The counts that β predicts."""
        return self.counts.sum(axis=0) * self._chances(beta)

    def log_likelihood(self, beta: jax.Array) -> jax.Array:
        """The conditional log likelihood, up to a constant."""
        odds, totals = self._odds(beta)
        return jnp.sum(odds @ self.counts - self.counts.sum(axis=0) * jnp.log(totals))

    def score(self, beta: jax.Array) -> jax.Array:
        """Its gradient."""
        return (self.counts @ self._chances(beta).T).ravel() @ self._differences

    def information(self, beta: jax.Array) -> jax.Array:
        """Minus its second derivatives."""
        together = (self.expected(beta) @ self._chances(beta).T).reshape(-1, 1)
        return self._differences.T @ (together * self._differences) / 2

    def without(self, gone: jax.Array) -> "Patterned":
        """The same where some outcomes cannot occur."""
        return self._replace(copies=self.copies * (gone.T @ self.counts == 0))

    def augmented(self, beta: jax.Array, inverse: jax.Array) -> "Patterned":
        """The counts whose score at β is Firth's, as for `Sets`."""
        apart = jnp.sum((self._differences @ inverse) * self._differences, axis=1).reshape(len(self.design), -1)
        chances = self._chances(beta)
        # A member's squared distance from the mean of its set follows from its distances from the other members.
        from_others = apart @ chances
        leverage = self.expected(beta) * (from_others - jnp.sum(chances * from_others, axis=0) / 2)
        return self._replace(counts=self.counts + (leverage + jnp.minimum(leverage.sum(axis=0), 1) * chances) / 2)


Likelihood = Rows | Sets | Patterned
