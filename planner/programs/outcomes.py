"""Each observed site as a count of its own, with its hidden states summed out, where the function allows that.

An outcome is given the earlier ones of its unit, and they also weigh the unit's hidden states. Where a plate holds
nothing but like draws whose total is sufficient, that total is the count, so that the outcomes can be listed.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from planner.base.values import Number, Values
from planner.distributions import Binomial, CountDistribution, Mixture, Poisson
from planner.distributions.mixture import LEAST_LOG, log_joint
from planner.programs.running import Trace, masks_of, own_distribution
from planner.programs.sites import Kind, Program, Variate, footprint
from planner.programs.wrapping import as_count, counterpart


@dataclass(frozen=True, eq=False)
class Outcome:
    """An observed site.

    Attributes:
        added: the argument that is the size of the plate over which it is added up, if there is one.
        listed: that of the plate along which it is a list, if there is one.
    """

    program: Program
    site: Variate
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
    def _earlier(self) -> Sequence[Variate]:
        return self.program.variates[: self.program.variates.index(self.site)]

    @cached_property
    def hidden(self) -> list[Variate]:
        """The states that it is summed over."""
        return [each for each in self._earlier if each.states and each.plates in (self.unit, self.site.plates)]

    @cached_property
    def evidence(self) -> list[Variate]:
        """The earlier outcomes that tell of those states."""
        return [each for each in self._earlier if not each.states and each.plates == self.unit and self.hidden]

    @cached_property
    def reads(self) -> list[str]:
        """The values on which it depends. The engines share their tables among studies that agree in those."""
        sites = [each.name for each in (*self.hidden, *self.evidence, self.site)]
        found = self.program.reads(lambda trace: [footprint(trace[name]) for name in sites])
        states = {each.name for each in self.program.variates if each.states}
        return sorted((found - states) | {each.name for each in self.evidence})

    @cached_property
    def _is_alike(self) -> bool:
        """Whether its factorials are the same under every hidden state and every truth."""

        def trials(trace: Trace) -> Any:
            return getattr(own_distribution(trace[self.name]), "total_count", 0.0)

        is_plain = type(counterpart(own_distribution(self.program.run({}, {})[self.name]))) in (Binomial, Poisson)
        unknown = {each.name for each in self.hidden} | set(self.program.truth)
        return is_plain and not self.program.reads(trials) & unknown

    def _given(self, v: Values, states: dict[str, int]) -> tuple[Number, CountDistribution]:
        """The log of the weight of some hidden states, and the distribution given them."""
        values: dict[str, Any] = {name: v[name] for name in self.reads}
        trace = self.program.run(values | states, {self.listed: len(v.entry)} if self.listed else {})
        own_shape = trace[self.name]["fn"].batch_shape
        shape = (math.prod(own_shape),) if self.listed or math.prod(own_shape) > 1 else ()

        def of(site: Variate) -> CountDistribution:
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


def _log_of(own: Any, value: Number, site: Variate) -> Number:
    """The log probability of a value. A yes or no needs no factorials."""
    if not (site.is_binary and isinstance(own, Binomial)):
        return log_joint(1.0, own, value)
    chance = jnp.where(value > 0, own.probs, 1 - own.probs)
    return jnp.where(chance > 0, jnp.log(jnp.where(chance > 0, chance, 1)), LEAST_LOG)


def _added_up(one: Any, size: jax.Array) -> CountDistribution:
    return Poisson(size * one.rate) if isinstance(one, Poisson) else Binomial(size * one.total_count, one.probs)


def _can_be_added(program: Program, site: Variate, trace: Trace) -> bool:
    """Whether a site's total over its innermost plate is sufficient, and has a distribution that is known."""
    if not site.plates or site.plates[-1] not in program.sized:
        return False
    others = [each for each in program.variates if site.plates[-1] in each.plates and each is not site]
    own = own_distribution(trace[site.name])
    if others:
        return len(site.plates) == 1 and site.is_binary and all(each.states for each in others)
    return type(counterpart(own)) in (Binomial, Poisson)


def _is_one_count(outcome: Outcome, earlier: Sequence[Outcome], trace: Trace) -> bool:
    """Whether an outcome is a number or a list, whose entries each have their own hidden states and earlier counts."""
    site = trace[outcome.name]
    long_axes = np.sum(np.array(site["fn"].batch_shape) > 1)
    if len(outcome.unit) > 1 or long_axes > (0 if outcome.listed else 1) or masks_of(site):
        return False
    if (outcome.listed and outcome.listed == outcome.added) or (site["fn"].event_shape and outcome.site.plates):
        return False
    if site["fn"].event_shape and (outcome.hidden or counterpart(own_distribution(site)) is None):
        return False
    entries = {math.prod(trace[x.name]["fn"].batch_shape) for x in (outcome.site, *outcome.hidden, *outcome.evidence)}
    states = {each.name for each in outcome.program.hidden} - {each.name for each in outcome.hidden}
    if (outcome.hidden and len(entries) > 1) or states & outcome.program.parents[outcome.name]:
        return False
    return not any(x.added or x.unit not in ((), outcome.unit) for x in earlier if x.name in outcome.reads)


def outcomes_of(program: Program) -> list[Outcome] | None:
    """The counts of a function in order, if it looks as if each site can be one. A trial must still show it."""
    is_plain = all(each.kind in (Kind.OUTCOME, Kind.STATE) and not each.least for each in program.variates)
    if not is_plain or program.rigid or set(program.sizes) != set(program.sized.values()):
        return None
    # The entries of a plate are taken to be alike, so one stands for all.
    program = replace(program, sizes=dict.fromkeys(program.sizes, 1))
    trace = program.run({}, {})
    found: list[Outcome] = []
    for site in program.outcomes:
        added = program.sized[site.plates[-1]] if _can_be_added(program, site, trace) else None
        unit = site.plates[:-1] if added else site.plates
        outcome = Outcome(program, site, added, program.sized.get(unit[0]) if unit else None)
        if not _is_one_count(outcome, found, trace):
            return None
        found.append(outcome)
    return found
