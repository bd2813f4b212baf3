"""Exact limits for an odds ratio that is common to several strata, given the margins of each.

The count is the sum over strata of the cases in group 1. Its tail comes from inverting the product of the strata's
characteristic functions, which needs no list of the values that the sum can take.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from planner.contract import Method, Number, Values

from ..limits import Limits
from .conditional import OWN_SHARE, REFERENCES, SUMMARIES, TITLES, fitted_shift, limits_from_tail, table_step
from .contrasts import ODDS, Group, Groups

# The sum is distributed as one of independent trials, so its characteristic function vanishes beyond a few multiples
# of 1/sd. It is taken at this many frequencies, for a window of this many sd on each side of the count seen.
_FREQUENCIES = 63
_WINDOW_SDS = 16
# The fitted variance is too small, by up to a half where no stratum is larger than tiny. These factors make up for it.
_TINY_STRATUM = 8
_INFLATION = 1.3
_INFLATION_IF_TINY = 2
# If the mean is further from the count seen than this share of the window's half, the tail is taken as 0 or 1.
_FAR_OFF = 0.55
# A probability that is this small a share of the one at the peak changes no sum in double precision.
_NEGLIGIBLE = 1e-17


class _Walk(NamedTuple):
    """A walk up one stratum's distribution, with probabilities as multiples of the one where it starts.

    `term` is the probability `mass` times exp(i·angle·shift) at each frequency. The totals leave out the start.
    """

    shift: jax.Array
    mass: jax.Array
    term: jax.Array
    total_mass: jax.Array
    total_terms: jax.Array


def _walk_up(first: Group, second: Group, odds: jax.Array, rotation: jax.Array) -> _Walk:
    """The finished walk from a table, where `rotation` is exp(i·angle)."""

    def onward(walk: _Walk) -> _Walk:
        factor = odds * table_step(first, second, walk.shift)
        mass = walk.mass * factor
        term = walk.term * rotation * factor
        return _Walk(walk.shift + 1, mass, term, walk.total_mass + mass, walk.total_terms + term)

    start = _Walk(
        shift=jnp.asarray(0.0),
        mass=jnp.asarray(1.0),
        term=jnp.ones_like(rotation),
        total_mass=jnp.asarray(0.0),
        total_terms=jnp.zeros_like(rotation),
    )
    return jax.lax.while_loop(lambda walk: walk.mass > _NEGLIGIBLE, onward, start)


def _tail(own_share: float, first: Group, second: Group, odds: jax.Array) -> jax.Array:
    """The tail of the sum over strata, from the count seen upwards."""
    shift = fitted_shift(first, second, odds)
    variance = jnp.nansum(1 / ODDS.variance(first.plus(shift, -shift), second.plus(-shift, shift)))
    inflation = jnp.where(jnp.max(first.n + second.n) > _TINY_STRATUM, _INFLATION, _INFLATION_IF_TINY)
    half_window = jnp.maximum(jnp.ceil(_WINDOW_SDS * jnp.sqrt(variance * inflation)), _FREQUENCIES)
    window = 2 * half_window + 1
    order = jnp.arange(1, _FREQUENCIES + 1)
    angle = 2 * jnp.pi * order / window

    def of_stratum(first: Group, second: Group, peak: jax.Array) -> jax.Array:
        """The characteristic function of one stratum's count less the one seen, summed outwards from its peak."""
        first = first.plus(peak, -peak)
        second = second.plus(-peak, peak)
        rotation = jnp.exp(1j * angle)
        up = _walk_up(first, second, odds, rotation)
        down = _walk_up(second, first, 1 / odds, rotation.conj())
        terms = 1 + up.total_terms + down.total_terms
        return jnp.exp(1j * angle * peak) * terms / (1 + up.total_mass + down.total_mass)

    characteristic = jax.vmap(of_stratum)(first, second, jnp.round(shift)).prod(axis=0)
    # The probability of a higher sum less that of a lower one, and the probability of the sum seen.
    excess = 2 * jnp.sum(characteristic.imag * (jnp.cos(angle / 2) - (-1) ** order) / jnp.sin(angle / 2)) / window
    own_mass = (1 + 2 * jnp.sum(characteristic.real)) / window
    tail = (1 + excess) / 2 + (own_share - 0.5) * own_mass
    return jnp.where(jnp.abs(shift.sum()) > _FAR_OFF * half_window, shift.sum() > 0, tail)


def _guess(first: Group, second: Group) -> tuple[jax.Array, jax.Array]:
    """The log of the Mantel-Haenszel odds ratio, and a rough standard error."""
    size = jnp.maximum(first.n + second.n, 1)
    top = jnp.sum(first.cases * second.noncases / size)
    bottom = jnp.sum(second.cases * first.noncases / size)
    # These keep the guess finite where a sum is 0. They steer the search, and have no part in its answer.
    for_centre = 0.1
    for_se = 0.3
    centre = jnp.where(top > 0, jnp.log((top + for_centre) / (bottom + for_centre)), jnp.nan)
    return centre, jnp.sqrt(1 / (top + for_se) + 1 / (bottom + for_se))


def method(name: str, groups: Groups) -> Method:
    """`exact` or `mid-p`."""

    def limits(v: Values, alpha: Number) -> Limits:
        return limits_from_tail(partial(_tail, OWN_SHARE[name]), _guess, groups(v), alpha)

    return Method(
        name,
        SUMMARIES[name],
        limits=limits,
        guaranteed=name == "exact",
        work=20_000,
        title=f"stratified {TITLES[name]}",
        references=REFERENCES[name],
    )
