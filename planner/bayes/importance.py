"""The posterior of a model that is solved numerically, by adaptive importance sampling.

The proposal is a t distribution on the log and logit scales. It is first placed by Laplace's approximation, and then
moved to the mean and covariance of its own weighted points. The points are a fixed Sobol net, so a study always gets
the same answer.
"""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import stdtrit

from planner.base.values import Array, Values
from planner.bayes.priors import Prior
from planner.compute.columns import Columns, bucket
from planner.likelihood.search import Goal, Maximum, Surface, search
from planner.likelihood.solved import Ends, Solver
from planner.numerics.hoisting import hoisted

# A simulated study gets so many points in all, and a single one the second number.
POINTS = 1024
POINTS_OF_ONE_STUDY = 32_768
# The points come in so many rounds. The proposal is moved after each of the first few, and the rest are kept.
_ROUNDS = 8
_ROUNDS_OF_ADAPTING = 2
_DEGREES_OF_FREEDOM = 5
# The first proposal is this much wider than Laplace's, and counts as so many points when it is moved.
_WIDENING = 1.2
_WORTH_OF_THE_LAST = 10
# The weights must be as even as this share of equal ones, or as the second number of them if that is fewer.
_LEAST_EFFECTIVE_SHARE = 0.1
_ENOUGH_EFFECTIVE = 400
_NODES_AT_ONCE = 2**15
# That for each node of a study, as `effort` counts it.
WORK_OF_A_POINT = 5e-6


@cache
def _standard_points(dimensions: int, count: int) -> tuple[Array, Array]:
    """Points whose coordinates are independent t variables, by round; and their log densities, up to a constant."""
    from scipy.stats import qmc

    points = stdtrit(_DEGREES_OF_FREEDOM, qmc.Sobol(dimensions, seed=0).random(count))
    logs = -(_DEGREES_OF_FREEDOM + 1) / 2 * np.log1p(points**2 / _DEGREES_OF_FREEDOM).sum(axis=1)
    return points.reshape(_ROUNDS, -1, dimensions), logs.reshape(_ROUNDS, -1)


def _log_posterior(solver: Solver, v: Values, priors: Mapping[str, Prior], ends: Ends) -> Callable[..., jax.Array]:
    def at(point: jax.Array) -> jax.Array:
        given = solver.at(v, ends.place(point))
        of_priors = sum(priors[name].log_density(given[name]) for name in solver.ranges)
        return solver.log_likelihood(given) + of_priors + jnp.log(ends.slope(point)).sum()

    return hoisted(at, jnp.zeros(len(solver.ranges)))


def laplace(solver: Solver, study: Columns, priors: Mapping[str, Prior]) -> tuple[Ends, Surface, Maximum]:
    """The ends of the priors, the log posterior of the coordinates within those, and its mode."""
    ends = Ends(*(jnp.stack([getattr(priors[name], end) * 1.0 for name in solver.ranges]) for end in ("low", "high")))
    pivot = jnp.arange(len(solver.ranges)) == 0
    surface = Surface(_log_posterior(solver, Values(study), priors, ends), lambda x: x[0], ends.is_free, pivot)
    return ends, surface, search(surface, solver.starts(ends), Goal.MAXIMUM, 0.0)[0]


def _effective(weights: jax.Array) -> jax.Array:
    return 1 / jnp.sum(weights**2)


def weighted_points(
    solver: Solver, count: int, study: Columns, priors: Mapping[str, Prior]
) -> tuple[jax.Array, jax.Array]:
    """Values of the parameters in rows, and their weights. Those are NaN if they are too uneven to be trusted."""
    ends, surface, mode = laplace(solver, study, priors)
    size = len(solver.ranges)
    standard, standard_logs = _standard_points(size, count)
    nodes = bucket(solver.nodes * max(np.size(value) for value in study.values()))
    at_once = int(np.clip(_NODES_AT_ONCE // nodes, 1, count // _ROUNDS))

    # The proposal is held in the coordinates in which Laplace's approximation is a standard normal distribution.
    def one_round(
        proposal: tuple[jax.Array, jax.Array], task: Any
    ) -> tuple[tuple[jax.Array, jax.Array], tuple[jax.Array, jax.Array]]:
        centre, covariance = proposal
        adapts, points, logs = task
        points = centre + points @ jnp.linalg.cholesky(covariance).T
        coordinates = mode.point + points @ mode.rows
        logs = jax.lax.map(surface.log_likelihood, coordinates, batch_size=at_once) - logs
        logs = jnp.where(jnp.isfinite(logs), logs, -jnp.inf)
        weights = jax.nn.softmax(logs)
        trust = adapts * _effective(weights) / (_effective(weights) + _WORTH_OF_THE_LAST)
        mean = weights @ points
        seen = (points - mean).T * weights @ (points - mean)
        return (centre + trust * (mean - centre), covariance + trust * (seen - covariance)), (coordinates, logs)

    rounds = (np.arange(_ROUNDS) < _ROUNDS_OF_ADAPTING, standard, standard_logs)
    coordinates, logs = jax.lax.scan(one_round, (jnp.zeros(size), _WIDENING**2 * jnp.eye(size)), rounds)[1]
    weights = jax.nn.softmax(logs[_ROUNDS_OF_ADAPTING:].ravel())
    is_sound = _effective(weights) >= min(_LEAST_EFFECTIVE_SHARE * len(weights), _ENOUGH_EFFECTIVE)
    return jax.vmap(ends.place)(coordinates[_ROUNDS_OF_ADAPTING:].reshape(-1, size)), jnp.where(
        is_sound, weights, jnp.nan
    )


def quantiles(
    solver: Solver, count: int, wanted: int, study: Columns, priors: Mapping[str, Prior], which: jax.Array
) -> jax.Array:
    """So many evenly spaced quantiles of one of a solver's measures, which stand for as many draws."""
    parameters, weights = weighted_points(solver, count, study, priors)
    values = jax.vmap(lambda each: solver.value(Values(study), which, each))(parameters)
    order = jnp.argsort(values)
    # Each point stands at the middle of its own weight.
    below = jnp.cumsum(weights[order]) - weights[order] / 2
    found = jnp.interp((jnp.arange(wanted) + 0.5) / wanted, below, values[order])
    return jnp.where(jnp.isnan(weights[0]), jnp.nan, found)
