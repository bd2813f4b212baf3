"""The posterior of a measure as sorted draws, for models with too many parameters for quadrature."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from planner.base.values import Array, Number, Values
from planner.bayes import importance
from planner.bayes.priors import Prior
from planner.bayes.program import parameter_shapes
from planner.compute import batching
from planner.compute.batching import Batches, over_rows
from planner.compute.columns import Columns, bucket, row_count, take
from planner.contract import Measure, Model, Summary
from planner.likelihood.solved import Solved, solved_for
from planner.numerics.draws import absorb_rows

CHAINS = 4
WARMUP = 400
DRAWS = 1000
INDEPENDENT_DRAWS = 20_000
MOST_FOR_NUTS = 1000
# A gamma variate takes some hundreds of bytes while it is drawn. So parameters with more entries than the first of
# these are drawn in parts of the second size, and only the measure is kept.
_MOST_ENTRIES_AT_ONCE = 48
_VALUES_IN_A_PART = 2**14
# A limit needs this many draws beyond it. The slack keeps rounding from refusing a tail that has just so many.
_FEWEST_IN_A_TAIL = 10
_SLACK = 1e-9
# The tail index is estimated from one draw in so many.
_ONE_IN_THE_TAIL = 50
_MOST_INVERSE_TAIL_INDEX = 0.6
_MOST_ROWS_IN_A_BATCH = 16
_ROWS_IN_A_NUTS_BATCH = 8
_ROWS_IN_A_WEIGHED_BATCH = 4
_QUANTILES = 2000
_MOST_R_HAT = 1.02
_FEWEST_EFFECTIVE = 400
_MOST_DIVERGING = 0.005


class Draws(NamedTuple):
    """Sorted draws of a measure, whether they passed the diagnostics, and whether their mean can be trusted."""

    values: jax.Array
    sound: jax.Array
    light_tailed: jax.Array

    def summary(self) -> Summary:
        """The answers for one outcome. They are NaN if the draws are unsound, or too few for the level."""
        values = jnp.where(self.sound, self.values, jnp.nan)
        size = len(self.values)

        def resolved(tail: Number, answer: jax.Array) -> jax.Array:
            return jnp.where(tail * size >= _FEWEST_IN_A_TAIL - _SLACK, answer, jnp.nan)

        def quantile(probability: Number) -> jax.Array:
            place = jnp.clip(jnp.round(probability * (size - 1)).astype(int), 0, size - 1)
            return resolved(jnp.minimum(probability, 1 - probability), values[place])

        def shortest(alpha: Number) -> tuple[jax.Array, jax.Array]:
            ends = jnp.arange(size) + jnp.ceil((1 - alpha) * size).astype(int) - 1
            first = jnp.argmin(jnp.where(ends < size, values[jnp.minimum(ends, size - 1)] - values, jnp.inf))
            return resolved(alpha / 2, values[first]), resolved(alpha / 2, values[ends[first]])

        def best_mass(width: Number) -> jax.Array:
            held = jnp.searchsorted(values, values + width, side="right") - jnp.arange(size)
            return jnp.where(self.sound, held.max() / size, jnp.nan)

        def mean() -> jax.Array:
            return jnp.where(self.light_tailed, values.mean(), jnp.nan)

        def below(value: Number) -> jax.Array:
            return jnp.where(self.sound, jnp.sum(values <= value) / size, jnp.nan)

        return Summary(quantile, shortest, mean, best_mass, below)


def is_conjugate(model: Model, priors: Mapping[str, Prior]) -> bool:
    """Whether every parameter's posterior is known, and independent of the others."""
    return all(name in model.conjugate and model.conjugate[name].family == p.family for name, p in priors.items())


def conjugate_draws(
    model: Model, size: int, task: tuple[Columns, jax.Array], priors: Mapping[str, Prior]
) -> dict[str, jax.Array]:
    """For a study and a seed: independent draws of every parameter."""
    study, seed = task
    v = Values(study)
    shapes = parameter_shapes(model, study)
    drawn = {}
    for name, key in zip(shapes, jax.random.split(jax.random.key(seed, impl="threefry2x32"), len(shapes)), strict=True):
        drawn[name] = priors[name].posterior_draws(key, *model.conjugate[name].update(v), shapes[name], size)
    return drawn


def _at_draws(measure: Measure, task: tuple[Columns, Mapping[str, jax.Array]]) -> jax.Array:
    study, drawn = task
    return jnp.asarray(jax.vmap(lambda parameters: measure.true_value(Values({**study, **parameters})))(drawn))


def _independent(
    model: Model, measure: Measure, task: tuple[Columns, jax.Array], priors: Mapping[str, Prior]
) -> jax.Array:
    study, seed = task
    entries = max(math.prod(shape) for shape in parameter_shapes(model, study).values())
    if entries <= _MOST_ENTRIES_AT_ONCE:
        return _at_draws(measure, (study, conjugate_draws(model, INDEPENDENT_DRAWS, task, priors)))
    size = max(1, _VALUES_IN_A_PART // entries)

    def part(number: jax.Array) -> jax.Array:
        return _at_draws(measure, (study, conjugate_draws(model, size, (study, seed + number), priors)))

    values: jax.Array = jax.lax.map(part, jnp.arange(math.ceil(INDEPENDENT_DRAWS / size)))
    return values.ravel()[:INDEPENDENT_DRAWS]


def _by_nuts(model: Model, measure: Measure, rows: Columns, seeds: Array, priors: Mapping[str, Prior]) -> Array:
    """Draws, with NaN in the rows that fail the diagnostics."""
    from numpyro.diagnostics import effective_sample_size, split_gelman_rubin

    from planner.bayes.nuts import chain

    length = len(seeds)
    if sum(np.prod(shape) for shape in parameter_shapes(model, take(rows, 0)).values()) > MOST_FOR_NUTS:
        return np.full((length, CHAINS * DRAWS), np.nan)
    tasks = (take(rows, np.repeat(np.arange(length), CHAINS)), (seeds[:, None] + np.arange(CHAINS)).ravel())
    drawn, stats = over_rows(
        chain, (model, WARMUP, DRAWS), tasks, priors, batch=CHAINS * (1 if length == 1 else _ROWS_IN_A_NUTS_BATCH)
    )
    parameters = {name: drawn[name] for name in priors}
    values = over_rows(_at_draws, (measure,), (tasks[0], parameters), batch=CHAINS).reshape(length, -1)
    # Ranks have a variance even where the measure has none.
    ranks = values.argsort(axis=1).argsort(axis=1).T.reshape(CHAINS, DRAWS, length) * 1.0
    sound = (split_gelman_rubin(ranks) <= _MOST_R_HAT) & (effective_sample_size(ranks) >= _FEWEST_EFFECTIVE)
    sound &= stats["diverging"].reshape(length, -1).mean(axis=1) <= _MOST_DIVERGING
    return np.where(sound[:, None], values, np.nan)


def _weighed(solved: Solved, rows: Columns, priors: Mapping[str, Prior]) -> Array:
    """Quantiles that stand for draws, with NaN in the rows whose weights are too uneven."""
    is_one = row_count(rows) == 1
    points = importance.POINTS_OF_ONE_STUDY if is_one else importance.POINTS
    fixed = (solved.solver, points, INDEPENDENT_DRAWS if is_one else _QUANTILES)
    batch = 1 if is_one else _ROWS_IN_A_WEIGHED_BATCH
    work = batch * points * solved.solver.nodes_of(rows) * importance.WORK_OF_A_POINT
    shared = (priors, np.int64(solved.which))
    return np.asarray(batching.side_by_side(importance.quantiles, fixed, dict(rows), *shared, batch=batch, work=work))


def _sorted(values: jax.Array) -> Draws:
    values = jnp.sort(values)
    # Hill's estimate of the tail index, from the draws furthest from the median, must be safely above 1, below which
    # the mean diverges.
    middle = (values[(len(values) - 1) // 2] + values[len(values) // 2]) / 2
    most = len(values) // _ONE_IN_THE_TAIL
    far = jnp.sort(jnp.abs(jnp.concatenate([values[:most], values[-most:]]) - middle))[-most:]
    return Draws(values, ~jnp.isnan(values).any(), ~(jnp.log(far / far[0]).mean() > _MOST_INVERSE_TAIL_INDEX))


def _shared(model: Model, measure: Measure, task: tuple[Columns, jax.Array]) -> jax.Array:
    assert model.shared_posterior
    study, seed = task
    drawn = model.shared_posterior.draws(Values(study), jax.random.key(seed, impl="threefry2x32"), INDEPENDENT_DRAWS)
    return jnp.asarray(drawn[measure.name])


def draws(model: Model, measure: Measure, rows: Columns, priors: Mapping[str, Prior] | None) -> Batches:
    """The `Draws` for each row, on the device. Without priors they are from the model's shared posterior.

    A row's seed comes from the row, so a study always gets the same answer.
    """
    streams = absorb_rows(np.zeros(row_count(rows), np.uint64), [rows[name] for name in sorted(rows)])
    # Two bits are dropped, so that a seed is still a positive 64-bit number when its chain's number is added.
    seeds = (streams >> np.uint64(2)).astype(np.int64)
    batch = bucket(min(len(seeds), _MOST_ROWS_IN_A_BATCH) // bucket(max(column[0].size for column in rows.values())))
    if priors is None:
        return batching.start(_sorted, (), batching.start(_shared, (model, measure), (dict(rows), seeds), batch=batch))
    solved = solved_for(measure)
    if solved:
        quantiles = _weighed(solved, rows, priors)
        # A real study can wait for NUTS where the weights are too uneven.
        if len(seeds) > 1 or not np.isnan(quantiles).any():
            return batching.start(_sorted, (), quantiles, batch=_MOST_ROWS_IN_A_BATCH)
    if not is_conjugate(model, priors):
        return batching.start(_sorted, (), _by_nuts(model, measure, rows, seeds, priors), batch=batch)
    values = batching.start(_independent, (model, measure), (dict(rows), seeds), priors, batch=batch)
    return batching.start(_sorted, (), values)
