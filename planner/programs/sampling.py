"""One simulated study of a function: each site in turn, by inverting its distribution function."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax.scipy.special import ndtri

from planner.base.values import Numbers
from planner.distributions import CountDistribution
from planner.numerics.draws import mix, uniform
from planner.programs import effects
from planner.programs.running import Shape, Site, own_distribution, shape_of
from planner.programs.sites import Kind, Program, Variate
from planner.programs.terms import ZERO_INFLATED, base_of, is_valid, log_below
from planner.programs.wrapping import Wrapped, as_count, counterpart

# The probabilities are walked through so many at a time, and no further than the second number.
_BLOCK = 16
_MOST_VALUES = 2**20
# A walk ends where it has passed all but this much, and the rest adds next to nothing.
_LEFT_OUT = 1e-6
_NEXT_TO_NOTHING = 1e-17
# Distinct odd steps part the streams of a study's sites and of a table's rows.
_NEXT_SITE = 0xD1B54A32D192ED03
_NEXT_ROW = 0x8CB92BA72F3D8DD7


def _uniforms(stream: Numbers, replicate: Numbers, shape: Shape) -> jax.Array:
    """A number for each entry. It is the same however long any axis is, so designs can share their numbers."""
    stream = jnp.asarray(stream)
    *outer, last = jnp.indices(shape or (1,), sparse=True)
    for places in outer:
        stream = jnp.asarray(mix(stream + places.astype(jnp.uint64) * np.uint64(_NEXT_ROW)))
    return uniform(stream, replicate, last).reshape(shape)


def _quantiles(own: CountDistribution, targets: jax.Array) -> jax.Array:
    """The least counts at which the distribution function passes some targets, or NaN where it never does."""
    low, _ = own.ends() if isinstance(own, Wrapped) else own.rough_window()
    first = jnp.broadcast_to(jnp.asarray(low, float), targets.shape)
    places = jnp.arange(_BLOCK).reshape(-1, *[1] * targets.ndim)

    def advance(state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        done, below, passed, is_over = state
        counts = first + done + places
        masses = jnp.where(counts <= own.ends()[1], own.masses(counts, first + done), 0)
        sums = below + jnp.cumsum(masses, axis=0)
        is_spent = (sums[-1] > 1 - _LEFT_OUT) & (masses[-1] < _NEXT_TO_NOTHING)
        passed += jnp.where(is_over, 0, jnp.sum(sums < targets, axis=0))
        is_over |= ~(sums[-1] < targets) | is_spent | (counts[-1] >= own.ends()[1]) | (done > _MOST_VALUES)
        return done + _BLOCK, sums[-1], passed, is_over

    start: tuple[jax.Array, ...] = (jnp.zeros(()), 0 * targets, 0 * targets, jnp.isnan(first))
    _, reached, passed, _ = jax.lax.while_loop(lambda state: ~state[3].all(), advance, start)
    is_found = (reached >= targets) | (reached > 1 - _LEFT_OUT)
    return jnp.where(is_found, jnp.minimum(first + passed, own.ends()[1]), jnp.nan)


def _count(own: Any, shape: Shape, uniforms: jax.Array) -> jax.Array:
    if type(own) in ZERO_INFLATED:
        rest = jnp.maximum(uniforms - own.gate, 0) / (1 - own.gate)
        return jnp.where(uniforms < own.gate, 0, _count(base_of(own), shape, rest))
    if type(own) in (dist.BernoulliProbs, dist.BernoulliLogits):
        return jnp.asarray(uniforms > 1 - own.probs, float)
    return _quantiles(as_count(own, shape, shape), uniforms)


def _drawn(variate: Variate, site: Site, stream: Numbers, replicate: Numbers) -> jax.Array:
    own = own_distribution(site)
    shape = shape_of(site)
    uniforms = _uniforms(stream, replicate, shape)
    if variate.kind is Kind.EFFECT and effects.is_normal(own):
        return effects.placed(own, ndtri(uniforms))
    if variate.kind is Kind.EFFECT or own.event_shape:
        key = jax.random.fold_in(jax.random.key(jnp.asarray(stream).astype(int), impl="threefry2x32"), replicate)
        entries = shape[: len(shape) - len(own.event_shape)]
        ours = counterpart(own) if own.event_shape else None
        sampler = (
            own.expand(entries) if ours is None else type(ours)(jnp.broadcast_to(own.total_count, entries), own.probs)
        )
        return jnp.asarray(sampler.sample(key), float)
    if variate.least:
        unseen = jnp.exp(log_below(own, variate.least))
        uniforms = unseen + (1 - unseen) * uniforms
    return jnp.where(is_valid(own), jnp.maximum(_count(own, shape, uniforms), variate.least), jnp.nan)


def draw(
    program: Program, values: Mapping[str, Any], sizes: Mapping[str, int], stream: Numbers, replicate: Numbers
) -> dict[str, jax.Array]:
    """The value of every site that varies by study, for one replicate of a stream of random numbers."""
    drawn: dict[str, jax.Array] = {}
    for place, each in enumerate(program.variates):
        own = mix(jnp.asarray(stream) + np.uint64(place * _NEXT_SITE % 2**64))
        drawn[each.name] = _drawn(each, program.run({**values, **drawn}, sizes)[each.name], own, replicate)
    return drawn
