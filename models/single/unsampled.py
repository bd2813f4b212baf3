"""The number of cases among the m members of a population who were not sampled: K ~ BetaBinomial(m, a, b).

It is the posterior under a beta prior, and it also gives the exact tests, just as the beta distribution does both for
a binomial count. Nothing here lists the m + 1 values of K.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from planner.contract import Number
from planner.numerics import first_whole, log_logit_density

from ..limits import as_pair

# Small populations give tails that equal a level exactly. Rounding must not decide such a tie.
TIE = 1e-10
# Two log probabilities that differ by less than this are equal but for rounding.
_LOG_TIE = 1e-13
# A term that is this small a share of a sum no longer changes it in double precision.
_NEGLIGIBLE = 1e-17


def _log_overlap(a: jax.Array, b: jax.Array, c: jax.Array, d: jax.Array) -> jax.Array:
    """log(B(a + c, b + d)/(B(a, b)·B(c, d))), without the cancellation of log-gamma functions."""
    total = a + b + c + d
    firsts = jnp.stack([a, c, a + c])
    seconds = jnp.stack([b, d, b + d])
    parts = jnp.asarray(log_logit_density(firsts, seconds, (a + c) / total, (b + d) / total))
    return parts[0] + parts[1] - parts[2]


class _Sum(NamedTuple):
    """The state of the sum in `_exceeds`: the four shapes, their overlap, the total and what was last added to it."""

    a: jax.Array
    b: jax.Array
    c: jax.Array
    d: jax.Array
    overlap: jax.Array
    total: jax.Array
    change: jax.Array


def _exceeds(a: jax.Array, b: jax.Array, c: jax.Array, d: jax.Array) -> jax.Array:
    """P(X > Y) for independent X ~ Beta(a, b) and Y ~ Beta(c, d), where X has the smaller mean.

    Moving one shape by 1 changes this probability by a multiple of the overlap. Lowering a and d and raising b and c
    pull the two apart until nothing is left, so it is the sum of those changes, all positive. A whole a or d reaches 0,
    which ends the sum.
    """

    def lower(
        own: jax.Array, partner: jax.Array, twin: jax.Array, rest: jax.Array, overlap: jax.Array
    ) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The shape `own` less 1, the new overlap, and the change. A shape below 1 stays as it is.

        Its `partner` is the other shape of its distribution, and its `twin` has its place in the other distribution.
        """
        change = overlap * (own + partner + twin + rest - 1) / ((own - 1 + twin) * (own - 1 + partner))
        moves = own >= 1
        return own - moves, jnp.where(moves, change * (own - 1), overlap), jnp.where(moves, change, 0)

    def step(state: _Sum) -> _Sum:
        a, b, c, d, overlap, total, _ = state
        from_b = overlap / b
        overlap = from_b * (b + d) * (a + b) / (a + b + c + d)
        b += 1
        from_c = overlap / c
        overlap = from_c * (a + c) * (c + d) / (a + b + c + d)
        c += 1
        a, overlap, from_a = lower(a, b, c, d, overlap)
        d, overlap, from_d = lower(d, c, b, a, overlap)
        change = from_b + (from_c + from_a + from_d)
        return _Sum(a, b, c, d, overlap, total + change, change)

    overlap = jnp.exp(_log_overlap(a, b, c, d))
    start = _Sum(a, b, c, d, overlap, total=jnp.zeros_like(overlap), change=overlap)
    return jax.lax.while_loop(lambda state: state.change > _NEGLIGIBLE * state.total, step, start).total


class Unsampled(NamedTuple):
    """The distribution of K. A shape of 0 puts all mass at that end."""

    size: jax.Array
    a: jax.Array
    b: jax.Array

    def tails(self, count: Number) -> tuple[jax.Array, jax.Array]:
        """P(K ≤ k) and P(K > k). K ≤ k just when the (k + 1)th of m uniform draws exceeds a Beta(a, b) draw."""
        count = jnp.asarray(count)
        certain = (count >= self.size) | ((self.a <= 0) & (count >= 0))
        known = certain | (count < 0) | (self.b <= 0)
        shapes = jnp.where(known, 1.0, jnp.stack([count + 1, self.size - count, self.a, self.b]))
        # `_exceeds` needs the distribution with the smaller mean first. If they change places, it gives P(K > k).
        in_order = shapes[0] * shapes[3] <= shapes[1] * shapes[2]
        tail = _exceeds(*jnp.where(in_order, shapes, jnp.roll(shapes, 2)))
        below = jnp.where(in_order, tail, 1 - tail)
        above = jnp.where(in_order, 1 - tail, tail)
        return jnp.where(known, certain, below), jnp.where(known, ~certain, above)

    def quantile(self, probability: Number) -> Number:
        """The first k at which P(K ≤ k) reaches a probability."""

        def reached(count: Number) -> Number:
            below, above = self.tails(count)
            # The smaller tail is the one that keeps its digits.
            return jnp.where(
                probability > 0.5, above <= (1 - probability) * (1 + TIE), below >= probability * (1 - TIE)
            )

        return first_whole(reached, 0, jnp.ceil(self.size))

    def _log_mass(self, count: jax.Array) -> jax.Array:
        """log P(K = k), up to a constant."""
        a = self.a + count
        b = self.b + self.size - count
        overlap = _log_overlap(count + 1, self.size - count + 1, self.a, self.b)
        return overlap - jnp.log(a * b)

    def best_run(self, width: Number) -> tuple[Number, jax.Array]:
        """Where the likeliest run from k to k + width starts, and the mass outside it. K has a single peak."""

        def past_peak(start: Number) -> Number:
            leaving, joining = as_pair(jax.vmap(self._log_mass)(jnp.stack([start, start + width + 1])))
            return leaving >= joining - _LOG_TIE

        start = first_whole(past_peak, 0, jnp.maximum(jnp.floor(self.size - width), 0))
        below, above = jax.vmap(self.tails)(jnp.stack([start - 1, start + width]))
        return start, below[0] + above[1]

    def shortest(self, alpha: Number) -> tuple[Number, Number]:
        """The likeliest of the shortest runs that leave out at most α."""
        width = first_whole(lambda width: self.best_run(width)[1] <= alpha * (1 + TIE), 0, jnp.ceil(self.size))
        start, _ = self.best_run(width)
        return start, start + width
