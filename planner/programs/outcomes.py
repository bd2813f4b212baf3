"""Each observed site as a count, with its hidden states summed out.

An outcome is given the earlier ones of its unit, and they also weigh the unit's hidden states. Where a plate holds
nothing but like draws whose total is sufficient, that total is the count, so that the outcomes can be listed.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from planner.base.values import Number, Values
from planner.distributions import Binomial, CountDistribution, Mixture, Poisson
from planner.distributions.mixture import LEAST_LOG, log_joint
from planner.programs.running import Trace, own_distribution, refusal
from planner.programs.sites import MOST_STATES, Discrete, Program
from planner.programs.wrapping import as_count, counterpart


@dataclass(frozen=True, eq=False)
class Outcome:
    """An observed site.

    Attributes:
        added: the argument that is the size of the plate over which it is added up, if there is one.
        listed: that of the plate along which it is a list, if there is one.
    """

    program: Program
    site: Discrete
    added: str | None
    listed: str | None

    @property
    def name(self) -> str:
        """That of the site."""
        return self.site.name

    @property
    def unit(self) -> tuple[str, ...]:
        """The plates that are left when it has been added up."""
        return self.site.plates[:-1] if self.added else self.site.plates

    @cached_property
    def _earlier(self) -> Sequence[Discrete]:
        return self.program.discrete[: self.program.discrete.index(self.site)]

    @cached_property
    def hidden(self) -> list[Discrete]:
        """The states that it is summed over."""
        return [each for each in self._earlier if each.states and each.plates in (self.unit, self.site.plates)]

    @cached_property
    def evidence(self) -> list[Discrete]:
        """The earlier outcomes that tell of those states."""
        return [each for each in self._earlier if not each.states and each.plates == self.unit and self.hidden]

    @cached_property
    def reads(self) -> list[str]:
        """The values on which it depends. The engines share their tables among studies that agree in those."""
        sites = [each.name for each in (*self.hidden, *self.evidence, self.site)]
        found = self.program.reads(lambda trace: [jax.tree.leaves(trace[name]["fn"]) for name in sites])
        states = {each.name for each in self.program.discrete if each.states}
        for name in sorted(found & states - set(sites)):
            raise refusal(
                name, f"is a hidden state that many entries of '{self.name}' share, so it cannot be summed out."
            )
        return sorted((found - states) | {each.name for each in self.evidence})

    @cached_property
    def _is_alike(self) -> bool:
        """Whether its factorials are the same under every hidden state and every truth."""

        def trials(trace: Trace) -> Any:
            return getattr(own_distribution(trace[self.name]), "total_count", 0.0)

        is_plain = type(counterpart(own_distribution(self.program.run({}, {})[self.name]))) in (Binomial, Poisson)
        unknown = {each.name for each in self.hidden} | {each.name for each in self.program.parameters}
        return is_plain and not self.program.reads(trials) & unknown

    def _given(self, v: Values, states: dict[str, int]) -> tuple[Number, CountDistribution]:
        """The log of the weight of some hidden states, and the distribution given them."""
        values: dict[str, Any] = {name: v[name] for name in self.reads}
        trace = self.program.run(values | states, {self.listed: len(v.entry)} if self.listed else {})
        own_shape = trace[self.name]["fn"].batch_shape
        shape = (math.prod(own_shape),) if self.listed or math.prod(own_shape) > 1 else ()

        def of(site: Discrete) -> CountDistribution:
            return as_count(own_distribution(trace[site.name]), trace[site.name]["fn"].batch_shape, shape)

        logs = [_log_of(of(each), (values | states)[each.name] * 1.0, each) for each in (*self.hidden, *self.evidence)]
        return sum(logs, jnp.zeros(shape)), of(self.site)

    def distribution(self, v: Values) -> CountDistribution:
        """That of the count."""
        names = [each.name for each in self.hidden]
        every = itertools.product(*(each.states for each in self.hidden))
        logs, parts = zip(*(self._given(v, dict(zip(names, states, strict=True))) for states in every), strict=True)
        weights = list(jax.nn.softmax(jnp.stack(logs), axis=0)) if names else [jnp.ones(())]
        if self.added and any(each.plates == self.site.plates for each in self.hidden):
            return Binomial(v[self.added], jnp.minimum(Mixture(weights, parts).mean, 1))
        found = [_added_up(part, v[self.added]) for part in parts] if self.added else list(parts)
        whole = Mixture(weights, found, self._is_alike) if self.hidden else found[0]
        return _Padded(whole, v.entry < v[self.listed], self._is_alike) if self.listed else whole


class _Padded(Mixture):
    """A list of counts, of which those that pad it are always 0."""

    def __init__(self, real: CountDistribution, is_real: jax.Array, alike: bool) -> None:
        super().__init__([1.0 - is_real, 1.0 * is_real], [Binomial(0.0, 0.5), real], alike)

    def _summed(self, value: Number, in_full: bool) -> Number:
        # A sum over both parts would be as right, and far slower to compile.
        is_real, real = self._pairs[1]
        found = real._summed(value, in_full) if isinstance(real, Mixture) else log_joint(1.0, real, value, in_full)
        return jnp.where(
            is_real > 0, jnp.where(found > LEAST_LOG, found, -jnp.inf), jnp.where(value == 0, 0.0, -jnp.inf)
        )


def _log_of(own: Any, value: Number, site: Discrete) -> Number:
    """The log probability of a value. A yes or no needs no factorials."""
    if not (site.is_binary and isinstance(own, Binomial)):
        return log_joint(1.0, own, value)
    chance = jnp.where(value > 0, own.probs, 1 - own.probs)
    return jnp.where(chance > 0, jnp.log(jnp.where(chance > 0, chance, 1)), LEAST_LOG)


def _added_up(one: Any, size: jax.Array) -> CountDistribution:
    return Poisson(size * one.rate) if isinstance(one, Poisson) else Binomial(size * one.total_count, one.probs)


def _can_be_added(program: Program, site: Discrete, trace: Trace) -> bool:
    """Whether a site's total over its innermost plate is sufficient, and has a distribution that is known."""
    if not site.plates or site.plates[-1] not in program.sized:
        return False
    others = [each for each in program.discrete if site.plates[-1] in each.plates and each is not site]
    own = own_distribution(trace[site.name])
    if others:
        return len(site.plates) == 1 and site.is_binary and all(each.states for each in others)
    return type(counterpart(own)) in (Binomial, Poisson)


def outcomes_of(program: Program) -> list[Outcome]:
    """The counts of a function, in order."""
    trace = program.run({}, {})
    found: list[Outcome] = []
    for site in (each for each in program.discrete if not each.states):
        added = program.sized[site.plates[-1]] if _can_be_added(program, site, trace) else None
        unit = site.plates[:-1] if added else site.plates
        shape = np.array(trace[site.name]["fn"].batch_shape)
        listed = program.sized.get(unit[0]) if unit else None
        if len(unit) > 1 or np.sum(shape > 1) > (0 if listed else 1) or (listed and listed == added):
            raise refusal(
                site.name,
                "is a table of outcomes. An inner plate must have an argument of its own as its size, and hold one "
                "Bernoulli, binomial or Poisson site that is the same throughout.",
            )
        outcome = Outcome(program, site, added, listed)
        if math.prod(len(each.states) for each in outcome.hidden) > MOST_STATES:
            raise refusal(site.name, f"follows hidden states with more than {MOST_STATES} combinations of values.")
        entries = {math.prod(trace[each.name]["fn"].batch_shape) for each in (site, *outcome.hidden, *outcome.evidence)}
        if outcome.hidden and (len(entries) > 1 or trace[site.name]["fn"].event_shape):
            raise refusal(site.name, f"has many entries that share the hidden state '{outcome.hidden[0].name}'.")
        for earlier in (each for each in found if each.name in outcome.reads):
            if earlier.added or (earlier.unit and earlier.unit != unit):
                raise refusal(site.name, f"depends on '{earlier.name}', which is in another plate.")
        found.append(outcome)
    return found
