"""Two independent groups, and the three scales on which their risks are compared."""

from collections.abc import Callable
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp

from planner.contract import Number, Values


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Group:
    """One group's counts, which may be fractional. Under inverse sampling, `stop` names the one that was fixed."""

    cases: Number
    noncases: Number
    stop: str = field(default="", metadata={"static": True})

    @property
    def n(self) -> Number:
        """The subjects in all."""
        return self.cases + self.noncases

    @property
    def risks(self) -> "Risks":
        """The shares of cases and of noncases."""
        return self.cases / self.n, self.noncases / self.n

    def expected_size(self, p: Number, q: Number) -> Number:
        """The size that the group has on average at a risk p = 1 − q, which sets its information."""
        return self.cases / p if self.stop == "cases" else self.noncases / q if self.stop else self.n

    def plus(self, cases: Number, noncases: Number) -> "Group":
        """The group with some subjects added."""
        return Group(self.cases + cases, self.noncases + noncases, self.stop)

    def failures(self) -> "Group":
        """The group with cases and noncases exchanged."""
        return Group(self.noncases, self.cases, {"cases": "noncases", "noncases": "cases", "": ""}[self.stop])


Risks = tuple[Number, Number]
Groups = Callable[[Values], tuple[Group, Group]]
Limits = tuple[Number, Number]


def failures(groups: Groups) -> Groups:
    """Both groups with cases and noncases exchanged."""
    return lambda v: (groups(v)[0].failures(), groups(v)[1].failures())


@dataclass(frozen=True)
class Contrast:
    """A comparison g(p1) − g(p2), or its exponential if it is a `ratio`.

    Attributes:
        own: a group's side of the difference or ratio, from p and q = 1 − p.
        slope: g′(p).
        spread: g′(p)²pq, the variance that one subject gives g(p̂).
    """

    ratio: bool
    own: Callable[[Number, Number], Number]
    slope: Callable[[Number, Number], Number]
    spread: Callable[[Number, Number], Number]

    def value(self, first: Risks, second: Risks) -> Number:
        """The measure at two risks."""
        one, other = (jnp.asarray(self.own(*map(jnp.asarray, risks))) for risks in (first, second))
        return one / other if self.ratio else one - other

    def mirror(self, value: Number) -> Number:
        """The measure with the groups exchanged."""
        return 1 / value if self.ratio else -value

    def estimate(self, first: Group, second: Group) -> Number:
        """The maximum-likelihood estimate."""
        return self.value(first.risks, second.risks)

    def variance(self, first: Group, second: Group) -> Number:
        """Its large-sample variance, on the log scale for a ratio."""
        return self.spread(*first.risks) / first.n + self.spread(*second.risks) / second.n


DIFFERENCE = Contrast(False, lambda p, q: p, lambda p, q: 1.0, lambda p, q: p * q)
RATIO = Contrast(True, lambda p, q: p, lambda p, q: 1 / p, lambda p, q: q / p)
ODDS = Contrast(True, lambda p, q: p / q, lambda p, q: 1 / (p * q), lambda p, q: 1 / (p * q))
