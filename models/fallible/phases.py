"""Sampling in two phases: a screen puts everyone in a class, and a share of each class is verified.

J. Neyman (1938). Of N screened, k fall in a class, whose share of the population is q. Of those, n = ⌈fk⌉ are
verified, and what is measured on them has the mean m and the variance s². The estimate Σ(k/N)m̂ of the mean μ is
unbiased, and its variance is

    Σq(m − μ)²/N + Σs²·E[k²/n]/N².
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp

from planner.contract import SIZE, Number, Range, Variable
from planner.distributions import Binomial

from .. import proportions
from ..limits import Limits

SCREENED = Variable("screened", "subjects who get the cheap test", SIZE)
# A tenth of 30 is 3, though in binary it comes to a little more.
_ROUNDING = 1e-12
# A sum over the size of a class takes so many values at a time.
_RUN = 32


def fraction(name: str, meaning: str) -> Variable:
    """The design variable for the share of a class that is verified."""
    return Variable(name, meaning, Range(0, 1, open_low=True), is_fraction=True)


def ratio(part: Number, whole: Number) -> Number:
    """A ratio that is 0 where there is nothing to share, with finite derivatives there. It runs on the host too."""
    return part / (whole + (whole == 0))


def verified_of(members: Number, share: Number) -> jax.Array:
    """⌈share·members⌉."""
    return jnp.ceil(share * members * (1 - _ROUNDING))


def share_verified(members: Number, verified: Number) -> Number:
    """The share that gives so many verified. Any would for a class without members, which gets 1."""
    return ratio(verified, members) + (members == 0)


class Class(NamedTuple):
    """q, m, s² and f."""

    share: Number
    mean: Number
    variance: Number
    verified_share: Number


def mean_of(classes: Sequence[Class]) -> Number:
    """Σqm."""
    return sum(each.share * each.mean for each in classes)


def between(classes: Sequence[Class]) -> Number:
    """Σq(m − μ)²."""
    mean = mean_of(classes)
    return sum(each.share * (each.mean - mean) ** 2 for each in classes)


def large_sample_variance(classes: Sequence[Class], screened: Number) -> Number:
    """(Σq(m − μ)² + Σqs²/f)/N. At the shares that a study saw, it is the usual estimate of the variance."""
    return (between(classes) + sum(each.share * each.variance / each.verified_share for each in classes)) / screened


def _expected(summand: Callable[[jax.Array, jax.Array], Number], own: Class, screened: Number) -> jax.Array:
    """The mean of a function of k and n. Rounding up makes it jagged, so no value of k is skipped."""
    members = Binomial(screened, own.share)
    first, last = members.rough_window()

    def add_a_run(state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        start, total = state
        counts = start + jnp.arange(_RUN)
        masses = jnp.where(counts <= last, members.masses(counts, start), 0)
        return start + _RUN, total + jnp.sum(masses * summand(counts, verified_of(counts, own.verified_share)))

    return jax.lax.while_loop(lambda state: state[0] <= last, add_a_run, (jnp.asarray(first, float), jnp.zeros(())))[1]


def _in_each(
    summand: Callable[[jax.Array, jax.Array], Number], classes: Sequence[Class], screened: Number
) -> jax.Array:
    stacked = Class(*(jnp.stack(jnp.broadcast_arrays(*column)) for column in zip(*classes, strict=True)))
    return jax.vmap(lambda own: _expected(summand, own, screened))(stacked)


def exact_variance(classes: Sequence[Class], screened: Number) -> Number:
    """That at the head of this file."""
    weights = _in_each(lambda members, verified: ratio(members**2, verified), classes, screened)
    within = sum(each.variance * weight for each, weight in zip(classes, weights, strict=True))
    return between(classes) / screened + within / screened**2


def mean_verified(classes: Sequence[Class], screened: Number) -> Number:
    """ΣE[n]."""
    return _in_each(lambda _, verified: verified, classes, screened).sum()


class Reach(NamedTuple):
    """An estimate, and how far its interval reaches below and above it."""

    estimate: Number
    down: Number
    up: Number

    @property
    def negated(self) -> "Reach":
        """That of minus the estimate."""
        return Reach(-self.estimate, self.up, self.down)

    @property
    def rest(self) -> "Reach":
        """That of one minus the estimate."""
        return Reach(1 - self.estimate, self.up, self.down)


def reach_of_a_share(count: Number, total: Number, z: Number) -> Reach:
    """Wilson's limits, with a continuity correction of (1 − p̂)/2 below and p̂/2 above. Without a total they are 0 and 1.

    Wilson's own lower limit is too high after one to three cases, which is what few verified negatives mostly have.
    """
    some = jnp.maximum(total, 1)
    share = count / some
    lower, _ = proportions.wilson_at(jnp.maximum(count - (1 - share) / 2, 0), some, z)
    _, upper = proportions.wilson_at(jnp.minimum(count + share / 2, some), some, z)
    return Reach(share, share - lower, jnp.where(total == 0, 1, upper - share))


def _upper_limit(shares: Sequence[Reach], means: Sequence[Reach]) -> Number:
    centre = sum(share.estimate * mean.estimate for share, mean in zip(shares, means, strict=True))
    squared: Number = 0.0
    for share, mean in zip(shares, means, strict=True):
        # A class that nobody fell in may have any mean.
        gap = mean.estimate + (share.estimate == 0) * mean.up - centre
        moved = jnp.where(gap > 0, share.up, share.down)
        squared += (share.estimate * mean.up) ** 2 + ratio((gap * moved) ** 2, 1 - share.estimate)
    return centre + jnp.sqrt(squared)


def mover_limits(shares: Sequence[Reach], means: Sequence[Reach]) -> Limits:
    """The limits for Σqm by the method of variance estimates recovery (Zou and Donner 2008).

    The variance is Σq²·var(m̂) + Σ(m − μ)²·var(q̂)/(1 − q). Each limit takes for z²·var the square of that part's own
    reach, on the side that moves the sum towards the limit.
    """
    return -_upper_limit(shares, [each.negated for each in means]), _upper_limit(shares, means)
