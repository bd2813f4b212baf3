"""Score limits for θ = 1 − AR in one sample of a population.

With u the share who are unexposed and r the share who are cases, the four cells have the probabilities r(1 − θu),
1 − u − r + θur, θur and u(1 − θr). Lagrange's conditions show that at any θ the likeliest u and r are in the ratio of
the U unexposed and the R cases that were seen. So u = Us and r = Rs, and only s has to be sought. The score statistic
is then Pearson's.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from planner.contract import Method, Note, Number, Values
from planner.intervals import normal_point
from planner.numerics import find_root, with_slope

from ..limits import Limits, as_pair

# Limits are sought within this much of 0 on the log scale, and one that is further out is 0 or infinite.
_FARTHEST = 80.0
# s is sought on the logit scale of its range, which is this wide each way.
_LOGIT_REACH = 32.0
_WORK = 300


def _ratio(top: Number, bottom: Number) -> jax.Array:
    """A ratio in which 0 over anything is 0."""
    return jnp.divide(top, jnp.where(top == 0, 1, bottom))


def _expected(cells: jax.Array, theta: Number) -> jax.Array:
    """The likeliest counts at a value of θ, in the order of the cells."""
    exposed_cases, exposed_noncases, unexposed_cases, unexposed_noncases = cells
    unexposed = unexposed_cases + unexposed_noncases
    cases = exposed_cases + unexposed_cases
    both = unexposed + cases
    product = theta * unexposed * cases
    # Past the largest s, some cell would be negative.
    largest = jnp.where(
        theta > 1, 1 / (theta * jnp.maximum(unexposed, cases)), 2 / (both + jnp.sqrt(jnp.abs(both**2 - 4 * product)))
    )

    def shares(s: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The factors of the cells that fall as s rises."""
        return 1 - theta * unexposed * s, 1 - both * s + product * s**2, 1 - theta * cases * s

    def fall(logit: jax.Array) -> jax.Array:
        """A number that rises through 0 where the log likelihood is greatest."""
        s = largest * jax.nn.sigmoid(logit)
        first, second, third = shares(s)
        pull = _ratio(exposed_cases * theta * unexposed, first) + _ratio(unexposed_noncases * theta * cases, third)
        pull += _ratio(exposed_noncases * (both - 2 * product * s), second)
        return jnp.divide(s * pull, both) - 1

    start = jax.scipy.special.logit(jnp.clip(1 / (cells.sum() * largest), 0.05, 0.95))
    s = largest * jax.nn.sigmoid(find_root(with_slope(fall), -_LOGIT_REACH, _LOGIT_REACH, start, try_ends=True))
    first, second, third = shares(s)
    return cells.sum() * jnp.stack([cases * s * first, second, product * s**2, unexposed * s * third])


def _deviate(cells: jax.Array, theta: Number) -> jax.Array:
    """The signed root of Pearson's statistic, which is positive where θ is below its estimate."""
    expected = jnp.maximum(_expected(cells, theta), 0)
    # An empty cell adds its expected count, which may be 0.
    size = jnp.sqrt(jnp.sum(jnp.where(cells == 0, expected, (cells - expected) ** 2 / expected)))
    unexposed = cells[2] + cells[3]
    cases = cells[0] + cells[2]
    is_below = cells[2] * cells.sum() > theta * unexposed * cases
    return jnp.where(unexposed + cases == 0, 0, jnp.where(is_below, size, -size))


def _limits(cells: jax.Array, alpha: Number) -> Limits:
    z = normal_point(alpha)
    smoothed = cells + 0.5
    guess = jnp.log(smoothed[2] * smoothed.sum() / ((smoothed[2] + smoothed[3]) * (smoothed[0] + smoothed[2])))

    def limit(sign: jax.Array) -> jax.Array:
        # The deviate grows exponentially in the tails, which the inverse hyperbolic sine straightens.
        def gap(logged: jax.Array) -> jax.Array:
            return jnp.arcsinh(-_deviate(cells, jnp.exp(logged))) - sign * jnp.arcsinh(z)

        logged = find_root(gap, -_FARTHEST, _FARTHEST, guess, try_ends=True)
        return jnp.where(jnp.abs(logged) < _FARTHEST, jnp.exp(logged), jnp.where(logged > 0, jnp.inf, 0))

    return as_pair(jax.vmap(limit)(jnp.array([-1.0, 1.0])))


def method(table: Callable[[Values], jax.Array]) -> Method:
    """The method, given the way to a study's exposed cases and noncases and then its unexposed ones."""
    return Method(
        "score",
        "inverts the score test",
        limits=lambda v, alpha: _limits(table(v).ravel(), alpha),
        inverts=lambda v, value: _deviate(table(v).ravel(), value),
        notes=(
            Note("These data reject no value, so the interval is the whole range.", lambda v: table(v)[1, 0] == v.n),
        ),
        work=_WORK,
        title="Rao score",
        edition=2,
    )
