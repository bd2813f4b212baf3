"""Shortest intervals and best-placed intervals, from a continuous distribution's quantiles and density."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from planner.base.values import Number
from planner.contract import Summary
from planner.numerics.roots import find_root

Function = Callable[[jax.Array], Number]

# Logits of the share of α that falls in the lower tail.
_SPLITS = np.array([-np.inf, -20, -5, 0, 5, 20, np.inf])
# What stands for an infinite one of those in the search, and the error that the search allows.
_LARGEST_SPLIT = 30
_SPLIT_TOLERANCE = 1e-7
# Widths that differ by less than this share are tied.
_TIE = 1e-7
# The quantiles on which intervals of a set width are first centred.
_CENTRES = np.linspace(0, 1, 13)
# The search for the best of those keeps this share of its bracket from the ends, where a density may be infinite.
_MARGIN = 1e-9
_PLACE_TOLERANCE = 1e-6
# These find a probability to twelve decimals.
_HALVINGS = 40


def _at_each(function: Function, points: jax.Array) -> jax.Array:
    return jnp.asarray(jax.vmap(function)(points))


def summarise(quantile: Function, below: Function, log_density: Function, mean: Callable[[], Number]) -> Summary:
    """Build all that a posterior answers from its quantiles, distribution function, density and mean.

    With Q the quantile function and F the distribution function, the shortest interval is the shortest from Q(t) to
    Q(t + 1 − α), and the best mass of a width w is the greatest F(x + w) − F(x). Either has the same density at both
    limits, unless it reaches an end. Each search starts from a coarse scan, since the density may peak at an end.

    Args:
        quantile: Q, for one probability from 0 to 1 inclusive.
        below: F, for one value, which may be outside the support.
        log_density: the log density at one value, up to a constant.
        mean: a function that gives the mean. It is called only if the mean is wanted.

    Returns:
        The summary, as a measure's `posterior` returns it.

    Examples:
        The density 2x from 0 to 1 is highest at 1, so its shortest interval ends there:

        >>> summary = summarise(jnp.sqrt, lambda x: jnp.clip(x, 0, 1) ** 2, jnp.log, lambda: 2 / 3)
        >>> with jax.enable_x64():
        ...     limits = jax.jit(summary.shortest)(0.04)
        >>> [round(float(limit), 4) for limit in limits]
        [0.2, 1.0]
    """

    def shortest(alpha: Number) -> tuple[jax.Array, jax.Array]:
        def limits(split: jax.Array) -> jax.Array:
            return _at_each(quantile, jnp.stack([alpha * jax.nn.sigmoid(split), 1 - alpha * jax.nn.sigmoid(-split)]))

        def gap(split: jax.Array) -> jax.Array:
            lower, upper = _at_each(log_density, limits(split))
            return jnp.nan_to_num(lower - upper)

        scanned = jax.vmap(limits)(jnp.asarray(_SPLITS))
        # An interval that reaches an end wins a tie, so that its limit is exactly that end.
        widths = (scanned[:, 1] - scanned[:, 0]) * np.where(np.isinf(_SPLITS), 1 - _TIE, 1)
        best = jnp.argmin(jnp.nan_to_num(widths, nan=jnp.inf, posinf=jnp.inf))
        at_end = (best == 0) | (best == len(_SPLITS) - 1)
        finite = jnp.clip(_SPLITS, -_LARGEST_SPLIT, _LARGEST_SPLIT)
        low, high = (jnp.where(at_end, 0.0, finite[jnp.clip(best + side, 0, len(_SPLITS) - 1)]) for side in (-1, 1))
        refined = limits(find_root(gap, low, high, finite[best], tolerance=_SPLIT_TOLERANCE))
        lower, upper = jnp.where(~at_end & (refined[1] - refined[0] <= widths[best]), refined, scanned[best])
        return lower, upper

    def best_mass(width: Number) -> jax.Array:
        def held(start: jax.Array) -> jax.Array:
            lower, upper = _at_each(below, jnp.stack([start, start + width]))
            return jnp.subtract(upper, lower)

        centres = _at_each(quantile, jnp.asarray(_CENTRES))
        first = centres[0]
        last = jnp.maximum(jnp.minimum(centres[-1] - width, centres[-2] + width), centres[0])
        starts = jnp.clip(centres - width / 2, first, last)
        masses = jax.vmap(held)(starts)
        best = jnp.argmax(masses)
        low, high = (starts[jnp.clip(best + side, 0, len(starts) - 1)] for side in (-1, 1))
        low = jnp.maximum(jnp.minimum(low, starts[best] - width / 2), first)
        high = jnp.minimum(jnp.maximum(high, starts[best] + width / 2), last)

        def gap(share: jax.Array) -> jax.Array:
            start = low + share * (high - low)
            lower, upper = _at_each(log_density, jnp.stack([start, start + width]))
            return jnp.nan_to_num(lower - upper)

        share = find_root(gap, _MARGIN, 1 - _MARGIN, tolerance=_PLACE_TOLERANCE, try_ends=True)
        return jnp.fmax(masses[best], held(low + share * (high - low)))

    return Summary(
        lambda probability: quantile(jnp.asarray(probability)),
        shortest,
        mean,
        best_mass,
        lambda value: below(jnp.asarray(value)),
    )


def probability_up_to(summary: Summary, value: Number) -> Number:
    """The posterior probability of a value or less. It is the largest probability whose quantile is no more."""
    if summary.below:
        return summary.below(value)

    def halved(turn: jax.Array, low: jax.Array) -> jax.Array:
        middle = low + 0.5 ** (turn + 1)
        return jnp.where(summary.quantile(middle) <= value, middle, low)

    found = jax.lax.fori_loop(0, _HALVINGS, halved, jnp.zeros(()))
    return jnp.where(jnp.isnan(summary.quantile(0.5)), jnp.nan, found)
