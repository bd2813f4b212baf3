"""How a pilot of both searches decides the split of the funds, and the error that follows.

Below, C is the funds, and c_a and c_A are the prices of area under both searches and under the cursory one alone. The
pilot has area a₀, in which s₀ events were sighted and u₀ missed. The areas a and A include the pilot.
"""

import jax
import jax.numpy as jnp

from planner.contract import Number, Values
from planner.distributions import Poisson

# The sum over a pilot's outcomes takes so many values of each count at a time, and leaves out this much on each side.
_TILE = 32
_TAIL = 1e-14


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


def rate_moments(v: Values) -> tuple[Number, Number]:
    """The bias and the variance of that estimate, by one double sum over the pilot's counts."""
    missed = pilot_missed(v)
    sighted = pilot_sighted(v)
    first_row, last_row = missed.window(_TAIL)
    first_column, last_column = sighted.window(_TAIL)
    across = (last_column - first_column) // _TILE + 1
    steps = jnp.arange(_TILE)
    tiles = across * ((last_row - first_row) // _TILE + 1)

    def add(tile: jax.Array, sums: jax.Array) -> jax.Array:
        rows = first_row + _TILE * (tile // across) + steps
        columns = first_column + _TILE * (tile % across) + steps
        given = _given_the_pilot(v.replace(pilot_missed=rows[:, None], pilot_sighted=columns))
        # As products of matrices, the probabilities are computed once a row and a column, and not once an outcome.
        return sums + given @ sighted.mass(columns) @ missed.mass(rows)

    bias, squared = jax.lax.fori_loop(0, jnp.asarray(tiles, int), add, jnp.zeros(2))
    return bias, squared - bias**2
