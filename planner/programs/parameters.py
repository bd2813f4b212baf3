"""A continuous site as parameters, each of which is one number with a prior of its own.

The entries of a list `b` are `b_0`, `b_1` and so on. Shares with a Dirichlet prior are held by stick-breaking: each but
the last as its part of what the earlier ones leave. Those parts have independent beta priors.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from planner.base import checks
from planner.base.errors import InputError
from planner.base.values import Array, Values
from planner.bayes.priors import Prior
from planner.contract import POSITIVE, PROBABILITY, Range, Variable
from planner.inputs.axes import read_axis
from planner.likelihood.variables import Restated
from planner.programs.running import Shape, Site, own_distribution, refusal

# A parameter on the whole line can also be stated by its exponential, under this prefix.
EXPONENTIAL = "exp_"


def _usual(prior: Any) -> float:
    """The mean of a prior, if it has one, and else its centre."""
    try:
        mean = float(prior.mean)
    except NotImplementedError:
        mean = math.nan
    return mean if math.isfinite(mean) else float(dist.biject_to(prior.support)(getattr(prior, "loc", 0.0)))


def _beta_of_stick(weights: Array, place: int) -> tuple[float, float]:
    return float(weights[place]), float(weights[place + 1 :].sum())


@dataclass(frozen=True, eq=False)
class Parameter:
    """A continuous site with a fixed prior."""

    site: str
    prior: Any
    shape: Shape

    @property
    def is_shares(self) -> bool:
        """Whether its entries add up to 1."""
        return isinstance(self.prior, dist.Dirichlet)

    @property
    def entries(self) -> list[str]:
        """The name of each of its numbers."""
        return ["_".join([self.site, *map(str, place)]) for place in np.ndindex(self.shape)]

    @cached_property
    def priors(self) -> dict[str, Any]:
        """For each truth variable that holds it, a NumPyro distribution of one number."""
        prior = self.prior
        if self.is_shares:
            weights = np.asarray(prior.concentration, float)
            return {f"{x}_part": dist.Beta(*_beta_of_stick(weights, i)) for i, x in enumerate(self.entries[:-1])}
        if not prior.batch_shape:
            return dict.fromkeys(self.entries, prior)
        columns = {key: np.broadcast_to(getattr(prior, key), self.shape).ravel() for key in prior.arg_constraints}
        return {x: type(prior)(**{key: each[i] for key, each in columns.items()}) for i, x in enumerate(self.entries)}

    @cached_property
    def usual(self) -> dict[str, float]:
        """A value of each of those."""
        return {name: _usual(prior) for name, prior in self.priors.items()}

    def value(self, values: Mapping[str, Any] | Values) -> jax.Array:
        """The site's value, from its truth variables."""
        held = [jnp.asarray(values[name], float) for name in self.priors]
        if not self.is_shares:
            return jnp.stack(held).reshape(self.shape) if self.shape else held[0]
        shares = []
        left = jnp.ones(())
        for part in held:
            shares.append(left * part)
            left = left * (1 - part)
        return jnp.stack([*shares, left])

    def _held(self, place: int, v: Values) -> Array:
        """One of its truth variables in each row, from the whole list (on the host)."""
        rows = np.asarray(v[self.site]).reshape(len(v[self.site]), -1)
        if rows.shape[1] != len(self.entries):
            raise InputError(f"{self.site}: got {rows.shape[1]} entries; expected {len(self.entries)}.")
        if not self.is_shares:
            return rows[:, place]
        left = rows[:, place:].sum(axis=1)
        return np.asarray(np.divide(rows[:, place], left, out=np.full(len(rows), 0.5), where=left > 0))

    @property
    def _as_a_list(self) -> Variable:
        allowed = PROBABILITY if self.is_shares else range_of(next(iter(self.priors.values())))
        shape: Any = "vector" if len(self.shape) == 1 else "table"
        return Variable(self.site, self.site, allowed, shape=shape, along=self.site, shares=self.is_shares)

    def stated_in(self, example: Mapping[str, Any]) -> dict[str, float]:
        """Its truth variables, as far as an example gives them."""
        if not (self.shape and self.site in example):
            return {x: checks.number(f"example.{x}", example[x], checks.ANY) for x in self.priors if x in example}
        given = example[self.site]
        row = read_axis(f"example.{self.site}", self._as_a_list, given if checks.is_table(given) else {"each": given})
        return {name: float(self._held(place, Values({self.site: row}))[0]) for place, name in enumerate(self.priors)}

    def _prior_of_stick(self, place: int, prior: Prior) -> Prior:
        weights = np.asarray(prior.to_numpyro(self.shape).concentration)
        return Prior("beta", *_beta_of_stick(weights, place), low=0.0, high=1.0)

    def restated(self) -> Iterator[Restated]:
        """The other ways to state it: as a whole list, or by its exponential."""
        if self.shape:
            for place, name in enumerate(self.priors):
                prior = partial(self._prior_of_stick, place) if self.is_shares else lambda prior: prior
                yield Restated(self._as_a_list, name, partial(self._held, place), prior=prior, stated=self.value)
        elif math.isinf(range_of(self.prior).low):
            variable = Variable(EXPONENTIAL + self.site, f"the exponential of {self.site}", POSITIVE)
            yield Restated(
                variable,
                self.site,
                lambda v: np.log(v[variable.name]),
                prior=Prior.of_log,
                stated=lambda v: jnp.exp(v[self.site]),
                seeds=np.exp,
            )


def range_of(prior: Any) -> Range:
    """That of a prior of one number."""
    return Range(
        float(getattr(prior.support, "lower_bound", -math.inf)), float(getattr(prior.support, "upper_bound", math.inf))
    )


def spread_of(prior: Any) -> float:
    """How far a parameter on the whole line may well be from the centre of its prior."""
    return float(getattr(prior, "scale", 1.0))


def as_declared(prior: Any) -> Any:
    """A prior as a model's `priors` take it."""
    return {"gamma": [1, float(prior.rate)]} if isinstance(prior, dist.Exponential) else prior


def read_parameter(site: Site) -> Parameter:
    """A site as parameters, unless its prior cannot be taken apart."""
    name = site["name"]
    prior = own_distribution(site)
    found = Parameter(name, prior, site["fn"].shape())
    if isinstance(prior, dist.ImproperUniform):
        raise refusal(name, "needs a proper prior.")
    if prior.event_shape and not (found.is_shares and len(found.shape) == 1):
        raise refusal(name, "has a joint prior. Give its entries independent priors, or one Dirichlet prior.")
    try:
        found.usual  # noqa: B018 - this takes the prior apart
    except (TypeError, ValueError, AttributeError):
        raise refusal(
            name, "has a prior that differs by entry in a way that cannot be read. Use a site for each."
        ) from None
    return found
