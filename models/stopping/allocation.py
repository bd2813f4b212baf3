"""How a pilot of both searches decides the split of the funds, and the error that follows.

Below, C is the funds, and c_a and c_A are the prices of area under both searches and under the cursory one alone. The
pilot has area a₀, in which s₀ events were sighted and u₀ missed. The areas a and A include the pilot.
"""

import math

import jax
import jax.numpy as jnp

from planner.contract import Number, Values
from planner.distributions import Poisson

# The sum over a pilot's outcomes takes so many values of each count at a time, and leaves out this much on each side.
_TILE = 64
_TAIL = 1e-14
# A large pilot's sum skips values, in steps that grow by one for each so much of its smaller expected count.
_MEAN_FOR_EACH_STEP = 100


def best_areas(v: Values, p: Number, least: Number) -> tuple[jax.Array, jax.Array]:
    """The a and A of least variance for a known p, with a at least some area.

    With k = max(1, √(p(c_a − c_A)/((1 − p)c_A))), a = C/(c_a + c_A(k − 1)), and the rest of C buys A.
    """
    dearer = jnp.maximum(v.training_price - v.survey_price, 0)
    k = jnp.sqrt(jnp.fmax(p * dearer / ((1 - p) * v.survey_price), 1))
    training = jnp.maximum(v.funds / (v.training_price + v.survey_price * (k - 1)), least)
    rest = jnp.maximum(v.funds - v.training_price * training, 0) / v.survey_price
    # Rounding must not leave a sliver of survey area where there is none.
    return training, jnp.where(k > 1, rest, 0.0)


def share_sighted(v: Values) -> jax.Array:
    """(s₀ + 1)/(s₀ + u₀ + 2), which stands for p."""
    return (v.pilot_sighted + 1) / (v.pilot_sighted + v.pilot_missed + 2)


def areas(v: Values) -> tuple[jax.Array, jax.Array]:
    """a and A, once the pilot is done."""
    return best_areas(v, share_sighted(v), v.pilot_area)


def pilot_missed(v: Values) -> Poisson:
    """The distribution of u₀."""
    return Poisson(v.pilot_area * v.rate * (1 - v.p))


def pilot_sighted(v: Values) -> Poisson:
    """The distribution of s₀."""
    return Poisson(v.pilot_area * v.rate * v.p)


def later_missed(v: Values) -> Poisson:
    """That of the events missed in the rest of a."""
    return Poisson((areas(v)[0] - v.pilot_area) * v.rate * (1 - v.p))


def later_sighted(v: Values) -> Poisson:
    """That of the events sighted in the rest of a and in A."""
    return Poisson((jnp.add(*areas(v)) - v.pilot_area) * v.rate * v.p)


def _given_the_pilot(v: Values) -> jax.Array:
    """The bias and the mean squared error of the estimate of the rate, given the pilot's counts."""
    training, survey = areas(v)
    missed = later_missed(v).mean
    sighted = later_sighted(v).mean
    whole = training + survey
    bias = (v.pilot_missed + missed) / training + (v.pilot_sighted + sighted) / whole - v.rate
    return jnp.stack([bias, bias**2 + missed / training**2 + sighted / whole**2])


def _window(mean: Number) -> tuple[jax.Array, jax.Array]:
    """The values of a Poisson count beyond which Bernstein's inequality leaves at most `_TAIL` on each side."""
    exponent = -math.log(_TAIL)
    below = jnp.sqrt(2 * exponent * mean)
    above = exponent / 3 + jnp.hypot(exponent / 3, below)
    return jnp.maximum(jnp.floor(mean - below), 0), jnp.ceil(mean + above)


def _strides(missed: Poisson, sighted: Poisson) -> tuple[jax.Array, jax.Array]:
    """For each count, the k for which every k-th value is taken, with k times its probability.

    That is exact for a smooth summand while k is under half a standard deviation. This one has a kink where a = a₀, so
    the count of smaller mean keeps every value. What the kink then leaves is a ripple that falls with that mean.
    """
    smaller = jnp.minimum(missed.mean, sighted.mean)
    larger = jnp.maximum(missed.mean, sighted.mean)
    stride = jnp.maximum(jnp.floor(jnp.minimum(smaller / _MEAN_FOR_EACH_STEP, jnp.sqrt(larger) / 2)), 1)
    return jnp.where(missed.mean > sighted.mean, stride, 1), jnp.where(missed.mean > sighted.mean, 1, stride)


def rate_moments(v: Values) -> tuple[Number, Number]:
    """The bias and the variance of that estimate, by one double sum over the pilot's counts."""
    missed = pilot_missed(v)
    sighted = pilot_sighted(v)
    first_row, last_row = _window(missed.mean)
    first_column, last_column = _window(sighted.mean)
    down, along = _strides(missed, sighted)
    across = (last_column - first_column) // (_TILE * along) + 1
    steps = jnp.arange(_TILE)
    tiles = across * ((last_row - first_row) // (_TILE * down) + 1)

    def add(tile: jax.Array, sums: jax.Array) -> jax.Array:
        rows = first_row + down * (_TILE * (tile // across) + steps)
        columns = first_column + along * (_TILE * (tile % across) + steps)
        given = _given_the_pilot(v.replace(pilot_missed=rows[:, None], pilot_sighted=columns))
        # As products of matrices, the probabilities are computed once a row and a column, and not once an outcome.
        return sums + given @ sighted.mass(columns) @ missed.mass(rows)

    bias, squared = down * along * jax.lax.fori_loop(0, jnp.asarray(tiles, int), add, jnp.zeros(2))
    return bias, squared - bias**2
