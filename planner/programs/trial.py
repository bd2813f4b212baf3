"""A trial of the declared counts against the function itself, in a study so small that every hidden state is listed.

The counts take the entries of a plate to be alike and independent. A function can break that in more ways than could
be looked for one by one, and would then get a plausible wrong answer.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from planner.base.values import Array, Number, Values
from planner.compute.batching import over_rows
from planner.compute.columns import Columns
from planner.programs.outcomes import Outcome
from planner.programs.running import refusal
from planner.programs.sites import Program

# The sizes of the plates are taken from these in turn.
_SIZES = (3, 2)
# An entry of the trial takes one of so many values, and a count of the example one of the second number.
_LEAST_VALUES, _NEAR_THE_MEAN = 3, 25
_STUDIES, _MOST_COMBINATIONS, _AGREEMENT = 8, 2**18, 1e-7


def _picked(candidates: jax.Array, logs: jax.Array, noise: Number) -> jax.Array:
    """A draw along the first axis, given Gumbel noise. That compiles far faster than any distribution's own sampler."""
    return jnp.take_along_axis(jnp.broadcast_to(candidates, logs.shape), jnp.argmax(logs + noise, axis=0)[None], 0)[0]


def _noise(place: int, *shape: int) -> Array:
    return np.random.default_rng(place).gumbel(size=shape)


def _typical(outcomes: tuple[Outcome, ...], values: Columns) -> dict[str, jax.Array]:
    counts: dict[str, jax.Array] = {}
    for place, each in enumerate(outcomes):
        own = each.distribution(Values({**values, **counts}))
        if own.event_shape:
            counts[each.name] = _shared_out(own)
            continue
        deviates = np.linspace(-3, 3, _NEAR_THE_MEAN).reshape(-1, *[1] * len(own.batch_shape))
        near = jnp.clip(jnp.round(own.mean + jnp.sqrt(own.variance) * deviates), *own.ends())
        logs = jnp.asarray(own.log_prob(near))
        counts[each.name] = _picked(near, logs, _noise(place, *logs.shape))
    return counts


def _shared_out(multinomial: Any) -> jax.Array:
    """The expected counts of a multinomial, rounded so as to keep their total."""
    return jnp.diff(jnp.round(jnp.cumsum(multinomial.mean)), prepend=0)


def typical(outcomes: Sequence[Outcome], values: Mapping[str, Any]) -> dict[str, Array]:
    """The counts of one ordinary study, at a design and a truth."""
    row = {name: np.asarray(value, float)[None] for name, value in values.items()}
    return {name: column[0] for name, column in over_rows(_typical, (tuple(outcomes),), row, batch=1).items()}


def _entries(program: Program, sizes: Mapping[str, int], study: jax.Array) -> dict[str, jax.Array]:
    """For every discrete site, one of the least values that it can take. Each study has other ones."""
    values: dict[str, jax.Array] = {}
    for place, each in enumerate(program.discrete):
        own = program.run(values, sizes)[each.name]["fn"]
        if own.event_shape:
            values[each.name] = _shared_out(own)
            continue
        steps = np.arange(_LEAST_VALUES).reshape(-1, *[1] * len(own.batch_shape))
        least = jnp.asarray(getattr(own.support, "lower_bound", 0), int) + steps
        logs = jnp.where(jnp.isfinite(_log_prob(own, least)), 0.0, -jnp.inf)
        values[each.name] = _picked(least, logs, jnp.asarray(_noise(place, _STUDIES, *logs.shape))[study]) * 1.0
    return values


def _log_prob(own: Any, value: jax.Array) -> jax.Array:
    return jnp.where(own.support(value), own.log_prob(value), -jnp.inf)


def _by_listing(program: Program, sizes: Mapping[str, int], values: Mapping[str, Any]) -> jax.Array:
    """The log likelihood, summed over every combination of hidden states. It is NaN if those are too many."""
    shapes = {each.name: values[each.name].shape for each in program.discrete if each.states}
    choices = [each.states for each in program.discrete if each.states for _ in range(math.prod(shapes[each.name]))]
    if math.prod(map(len, choices)) > _MOST_COMBINATIONS:
        return jnp.asarray(jnp.nan)
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()], dtype=int)

    def joint(states: jax.Array) -> jax.Array:
        trace = program.run({**values, **dict(zip(shapes, jnp.split(states, ends), strict=False))}, sizes)
        sites = [trace[each.name] for each in program.discrete]
        return sum((jnp.sum(_log_prob(site["fn"], site["value"].astype(int))) for site in sites), jnp.zeros(()))

    return jax.nn.logsumexp(jax.vmap(joint)(jnp.asarray(list(itertools.product(*choices)), float)))


def _by_counts(outcomes: Sequence[Outcome], sizes: Mapping[str, int], values: Mapping[str, Any]) -> jax.Array:
    """The log likelihood of the counts that some entries make."""
    length, trace = max(_SIZES) + 1, outcomes[0].program.run({}, sizes)
    counts = {**values, **{name: float(size) for name, size in sizes.items()}, "entry": jnp.arange(length)}
    for each in outcomes:
        count = values[each.name]
        count = jnp.squeeze(count.sum(trace[each.name]["cond_indep_stack"][0].dim) if each.added else count)
        counts[each.name] = jnp.pad(count, (0, length - len(count))) if each.listed else count
    v = Values(counts)
    return sum((jnp.sum(each.distribution(v).log_prob(v[each.name])) for each in outcomes), jnp.zeros(()))


def _gap(outcomes: tuple[Outcome, ...], task: tuple[Columns, jax.Array]) -> jax.Array:
    program, (truth, study) = outcomes[0].program, task
    sizes = dict(zip(dict.fromkeys(program.sized.values()), itertools.cycle(_SIZES)))
    values = program.usual | dict(truth) | _entries(program, sizes, study)
    return _by_listing(program, sizes, values) - _by_counts(outcomes, sizes, values)


def require_the_same_likelihood(program: Program, outcomes: Sequence[Outcome]) -> None:
    """Refuse a function whose likelihood is not that of its counts."""
    if not (program.sized or any(each.states for each in program.discrete)):
        return
    truths = {}
    for place, each in enumerate(program.parameters):
        free = dist.biject_to(each.prior.support)
        value = np.tile(free(free.inv(each.usual) + np.array([0.3, -0.2]) * np.cos(place + 1.0)), _STUDIES)
        truths[each.name] = np.exp(value) if each.is_on_the_line else value
    tasks = (truths, np.repeat(np.arange(_STUDIES), 2))
    # Totals leave out the order of their entries, so the two may differ by an amount that no truth changes.
    gaps = over_rows(_gap, (tuple(outcomes),), tasks, batch=2 * _STUDIES).reshape(_STUDIES, 2)
    if np.any(np.abs(gaps[:, 0] - gaps[:, 1]) > _AGREEMENT) or np.isinf(gaps).any():
        name = next((each.name for each in outcomes if each.site.plates), outcomes[0].name)
        raise refusal(
            name,
            "or a later one is in a plate whose entries are not alike and independent. An argument that is the size of "
            "a plate can have no other use. Entries that differ need a list as an argument, and a plate of its length.",
        )
