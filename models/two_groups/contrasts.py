"""Two independent groups, and the three scales on which their risks are compared."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import jax
import jax.numpy as jnp

from planner.contract import Number, Values

# The probabilities of being a case and of not being one. Each is kept, as 1 − p loses its digits near p = 1.
Risks = tuple[jax.Array, jax.Array]
Stop = Literal["cases", "noncases", ""]
_OTHER_STOP: dict[Stop, Stop] = {"cases": "noncases", "noncases": "cases", "": ""}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Group:
    """One group's counts, which may be fractional. Under inverse sampling, `stop` names the one that was fixed."""

    cases: jax.Array
    noncases: jax.Array
    stop: Stop = field(default="", metadata={"static": True})

    @property
    def n(self) -> jax.Array:
        """The subjects in all."""
        return self.cases + self.noncases

    @property
    def risks(self) -> Risks:
        """The shares of cases and of noncases."""
        return self.cases / self.n, self.noncases / self.n

    def expected_size(self, p: jax.Array, q: jax.Array) -> jax.Array:
        """The size that the group has on average at a risk p = 1 − q, which sets its information."""
        if self.stop == "cases":
            return self.cases / p
        if self.stop == "noncases":
            return self.noncases / q
        return self.n

    def plus(self, cases: Number, noncases: Number) -> "Group":
        """The group with some subjects added."""
        return Group(self.cases + cases, self.noncases + noncases, self.stop)

    def failures(self) -> "Group":
        """The group with cases and noncases exchanged."""
        return Group(self.noncases, self.cases, _OTHER_STOP[self.stop])


Groups = Callable[[Values], tuple[Group, Group]]


def failures(groups: Groups) -> Groups:
    """Both groups with cases and noncases exchanged."""

    def exchanged(v: Values) -> tuple[Group, Group]:
        first, second = groups(v)
        return first.failures(), second.failures()

    return exchanged


def both_orders(first: Group, second: Group) -> tuple[Group, Group]:
    """The groups as they are and exchanged, along a new first axis, so that one `vmap` finds both limits."""

    def stacked(one: Group, other: Group) -> Group:
        cases = jnp.stack([one.cases, other.cases])
        noncases = jnp.stack([one.noncases, other.noncases])
        return Group(cases.astype(float), noncases.astype(float), one.stop)

    return stacked(first, second), stacked(second, first)


@dataclass(frozen=True)
class Contrast:
    """A comparison g(p1) − g(p2), or its exponential if it is a `ratio`.

    Attributes:
        own: a group's side of the difference or ratio, from p and q = 1 − p.
        slope: g′(p).
        spread: g′(p)²pq, the variance that one subject gives g(p̂).
    """

    ratio: bool
    own: Callable[[jax.Array, jax.Array], jax.Array]
    slope: Callable[[jax.Array, jax.Array], Number]
    spread: Callable[[jax.Array, jax.Array], jax.Array]

    def value(self, first: Risks, second: Risks) -> jax.Array:
        """The measure at two risks."""
        # Plain numbers become arrays, so that a division by 0 is infinite and no error.
        one, other = (self.own(jnp.asarray(p), jnp.asarray(q)) for p, q in (first, second))
        return one / other if self.ratio else one - other

    def mirror(self, value: jax.Array) -> jax.Array:
        """The measure with the groups exchanged."""
        return 1 / value if self.ratio else -value

    def estimate(self, first: Group, second: Group) -> jax.Array:
        """The maximum-likelihood estimate."""
        return self.value(first.risks, second.risks)

    def variance(self, first: Group, second: Group) -> jax.Array:
        """Its large-sample variance, on the log scale for a ratio."""
        return self.spread(*first.risks) / first.n + self.spread(*second.risks) / second.n


DIFFERENCE = Contrast(ratio=False, own=lambda p, q: p, slope=lambda p, q: 1.0, spread=lambda p, q: p * q)
RATIO = Contrast(ratio=True, own=lambda p, q: p, slope=lambda p, q: 1 / p, spread=lambda p, q: q / p)
ODDS = Contrast(ratio=True, own=lambda p, q: p / q, slope=lambda p, q: 1 / (p * q), spread=lambda p, q: 1 / (p * q))
