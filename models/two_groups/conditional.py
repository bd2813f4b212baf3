"""Exact limits for a ratio ψ, from a count whose distribution given its margins is proportional to weight(k)·ψ^k.

Each weight is given by its ratio to the one before. A lower limit is where the tail from the count seen upwards holds
α/2, with all of that count's own probability (`exact`) or half of it (`mid-p`). The upper limit is the reciprocal of
the lower one with the groups exchanged.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from planner.contract import Method, Number, Values
from planner.intervals import normal_point, tail_deviate
from planner.numerics import find_root

from .. import references
from ..limits import Limits, as_pair
from .contrasts import Group, Groups, both_orders

# From the groups and a shift: the weight of one case more in group 1, over the weight at that shift from the data.
Step = Callable[[Group, Group, jax.Array | float], jax.Array]
# From the groups and ψ: the tail from the count seen upwards.
Tail = Callable[[Group, Group, jax.Array], jax.Array]
# From the groups: a guess at log ψ and its standard error. The guess is NaN where the count seen is the least possible.
Guess = Callable[[Group, Group], tuple[jax.Array, jax.Array]]

SUMMARIES = {"exact": "inverts the two conditional exact tests", "mid-p": "the same, counting half of the outcome seen"}
TITLES = {"exact": "conditional exact", "mid-p": "conditional mid-p"}
REFERENCES: dict[str, tuple[str, ...]] = {"exact": (), "mid-p": (references.LANCASTER_1961,)}
# How much of the probability of the count seen belongs to a tail.
OWN_SHARE = {"exact": 1.0, "mid-p": 0.5}

# A term that is this small a share of a sum no longer changes it in double precision.
_NEGLIGIBLE = 1e-16
# A tail this small is far below any level, so it need not be known better.
_LEAST_TAIL = 1e-40
_LARGEST_SUM = 1e40
# A search for a limit goes this far from its guess at log ψ.
_REACH = 60
# A guess at a standard error is never less than this, so that the search can move.
_LEAST_SE = 1e-7
# The slope of the log of a step is taken over this fraction of a case.
_NUDGE = 0.01


def table_step(first: Group, second: Group, shift: jax.Array | float) -> jax.Array:
    """The `Step` for the odds ratio of a 2×2 table."""
    more = jnp.maximum(first.noncases - shift, 0) * jnp.maximum(second.cases - shift, 0)
    return more / ((first.cases + shift + 1) * (second.noncases + shift + 1))


def inverse_step(first: Group, second: Group, shift: jax.Array | float) -> jax.Array:
    """The `Step` for the risk ratio of `cases` that are negative binomial, with the `noncases` fixed."""
    more = (first.n + shift) * jnp.maximum(second.cases - shift, 0)
    return more / ((first.cases + shift + 1) * jnp.maximum(second.n - shift - 1, 1))


def fitted_shift(first: Group, second: Group, odds: jax.Array) -> jax.Array:
    """The cases to move into group 1 for a table with the same margins to have this odds ratio."""
    a = first.cases
    b = first.noncases
    c = second.cases
    d = second.noncases
    linear = a + d + odds * (b + c)
    root = jnp.sqrt((a - d) ** 2 + odds**2 * (b - c) ** 2 + 2 * odds * ((a + d) * (b + c) + 2 * (a * d + b * c)))
    return jnp.nan_to_num(2 * (odds * b * c - a * d) / (linear + root))


class _Walk(NamedTuple):
    """A walk up from the count seen: how far it has come, the probability there, and the sum of those on the way."""

    shift: jax.Array
    mass: jax.Array
    total: jax.Array


def _mass_above(step: Step, first: Group, second: Group, ratio: Number) -> jax.Array:
    """The probability of all higher counts, over that of the one seen. The sum stops once it is hopelessly large."""

    def onward(walk: _Walk) -> _Walk:
        mass = walk.mass * (ratio * step(first, second, walk.shift))
        return _Walk(walk.shift + 1, mass, walk.total + mass)

    def unfinished(walk: _Walk) -> jax.Array:
        return (walk.mass > _NEGLIGIBLE * walk.total) & (walk.total < _LARGEST_SUM)

    start = _Walk(shift=jnp.asarray(0.0), mass=jnp.asarray(1.0), total=jnp.asarray(0.0))
    return jax.lax.while_loop(unfinished, onward, start).total


def _tails(step: Step, own_share: float, first: Group, second: Group, ratio: Number) -> tuple[jax.Array, jax.Array]:
    """The tails from the count seen upwards and downwards."""
    above = _mass_above(step, first, second, ratio)
    below = _mass_above(step, second, first, 1 / ratio)
    total = 1 + above + below
    return (own_share + above) / total, (own_share + below) / total


def limits_from_tail(tail: Tail, guess: Guess, groups: tuple[Group, Group], alpha: Number) -> Limits:
    """The ψ at which the tail holds α/2, and the same with the groups exchanged."""
    critical = jnp.asarray(normal_point(alpha))

    def lower_limit(first: Group, second: Group) -> jax.Array:
        centre, se = guess(first, second)

        def gap(deviate: Number) -> Number:
            mass = tail(first, second, jnp.exp(jnp.nan_to_num(centre + se * deviate)))
            # The log of a normal tail has a slope of about z + 0.5 at the limit, so this gap has one of about 1.
            return jnp.log(jnp.clip(mass, _LEAST_TAIL, 1) * 2 / alpha) / (critical + 0.5)

        # At the least possible count there is nothing to search for, and the NaN becomes a limit of 0.
        reach = jnp.where(jnp.isnan(centre), 0, _REACH / se)
        deviate = find_root(gap, -reach, reach, -critical, tolerance=1e-9)
        return jnp.nan_to_num(jnp.exp(centre + se * deviate))

    lower, lower_if_exchanged = as_pair(jax.vmap(lower_limit)(*both_orders(*groups)))
    return lower, 1 / lower_if_exchanged


def two_group_method(name: str, step: Step, groups: Groups) -> Method:
    """`exact` or `mid-p`, for two groups."""
    tails = partial(_tails, step, OWN_SHARE[name])

    def upper_tail(first: Group, second: Group, ratio: jax.Array) -> jax.Array:
        return tails(first, second, ratio)[0]

    def guess(first: Group, second: Group) -> tuple[jax.Array, jax.Array]:
        # The distribution peaks where ψ times the step is 1, and the slope of the log step there is the variance of
        # log ψ. Half a case in each cell keeps both finite.
        adjusted = first.plus(0.5, 0.5), second.plus(0.5, 0.5)
        middle = step(*adjusted, -0.5)
        se = jnp.sqrt(jnp.log(middle / step(*adjusted, -0.5 + _NUDGE)) * (1 / _NUDGE))
        can_be_lower = step(second, first, 0.0) > 0
        return jnp.where(can_be_lower, -jnp.log(middle), jnp.nan), jnp.fmax(se, _LEAST_SE)

    def limits(v: Values, alpha: Number) -> Limits:
        return limits_from_tail(upper_tail, guess, groups(v), alpha)

    def test(v: Values, ratio: Number) -> Number:
        return tail_deviate(*tails(*groups(v), ratio))

    exact = name == "exact"
    return Method(
        name,
        SUMMARIES[name],
        limits=limits,
        guaranteed=exact,
        work=400,
        inverts=test,
        ordered=True,
        title=TITLES[name],
        references=REFERENCES[name],
    )
