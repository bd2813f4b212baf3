"""Trials of the declared counts against NumPyro's own log density.

The counts take the entries of a plate to be alike and independent, and the function to be the same with its data as
without. A function can break that in more ways than could be looked for one by one, and would then get a plausible
wrong answer. So the two are compared in the example, in a large study, and at every user's data.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from planner.base.errors import InputError
from planner.base.formats import show
from planner.base.values import Array, Number, Values
from planner.compute import kernels
from planner.compute.batching import over_rows
from planner.compute.columns import Columns, bucket
from planner.numerics.draws import uniform
from planner.programs import density
from planner.programs.density import Study
from planner.programs.outcomes import Outcome
from planner.programs.running import Site, refusal, run
from planner.programs.sites import Program

# The sizes of the plates in the large study are taken from these in turn.
_LARGE_SIZES = (1000, 100)
# No plate of a trial has more entries than this, and plates within one another no more together.
MOST_ENTRIES = 10**6
# An entry of a trial takes one of so many values, and a count of the example one of the second number.
_LEAST_VALUES = 3
_NEAR_THE_MEAN = 25
_FEWEST_TRUTHS = 3
_LOG_OF_NOTHING = -700
# Lists are padded to few lengths, each of which is compiled.
_SHORTEST_LIST = 64
# The truths lie this far from the usual one, on the whole line. The nearest serve where a covariate is large.
_OFFSETS = np.array([0.3, -0.2, 1.0, -1.2, 2.5, -3.0, 0.01, -0.001])
# NumPyro's log of a beta function may be off by 1.3e-6 for each entry, and a long sum loses digits of its own.
_ERROR_OF_AN_ENTRY = 3e-6
_ERROR_OF_A_SUM = 1e-9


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


def _entries(program: Program, sizes: tuple[tuple[str, int], ...], design: Columns) -> dict[str, jax.Array]:
    """For every entry of every observed site, one of the least values that it can take, at random."""
    usual = {each.site: each.usual for each in program.parameters}
    streams = {each.name: np.array(place, np.uint64) for place, each in enumerate(program.discrete)}

    def value_of(site: Site) -> jax.Array:
        own = site["fn"]
        if site["name"] in usual:
            return jnp.asarray(usual[site["name"]])
        if own.event_shape:
            return _shared_out(own).astype(int)
        shape = (_LEAST_VALUES, *own.batch_shape)
        least = jnp.asarray(getattr(own.support, "lower_bound", 0), int) + jnp.indices(shape)[0]
        # NumPyro gives what cannot happen the probability of the least positive float.
        is_possible = own.support(least) & (own.log_prob(least) > _LOG_OF_NOTHING)
        noise = uniform(streams[site["name"]], jnp.arange(least.size).reshape(shape), 0)
        return _picked(least, jnp.where(is_possible, 0.0, -jnp.inf), noise)

    trace = run(program.function, {**design, **dict(sizes)}, value_of)
    return {each.name: trace[each.name]["value"] for each in program.discrete if not each.states}


def _truths(program: Program) -> dict[str, Array]:
    """Some values of each continuous site."""
    truths = {}
    for place, each in enumerate(program.parameters):
        free = dist.biject_to(each.prior.support)
        truths[each.site] = np.asarray(free(free.inv(each.usual) + _OFFSETS * np.cos(0.8 * place)))
    return truths


def _by_counts(outcomes: tuple[Outcome, ...], truth: Columns, study: Columns) -> jax.Array:
    """The log of prior times likelihood, by the model's counts."""
    parameters = outcomes[0].program.parameters
    held = {each.name: jnp.exp(truth[each.site]) if each.is_on_the_line else truth[each.site] for each in parameters}
    v = Values({**study, **held})
    logs = [each.prior.log_prob(truth[each.site]) for each in parameters]
    logs += [jnp.sum(each.distribution(v).log_prob(v[each.name])) for each in outcomes]
    return jnp.sum(jnp.stack(logs))


def _counts(outcomes: Sequence[Outcome], study: Study) -> dict[str, Array]:
    """The design, and the counts that a study's entries make. The entries are in NumPyro's order."""
    trace = study.program.run({}, {})
    length = bucket(max([study.design[each.listed] for each in outcomes if each.listed], default=1), _SHORTEST_LIST)
    counts = {**study.design, "entry": np.arange(length)}
    for each in outcomes:
        count = study.entries[each.name]
        if each.added:
            count = count.sum(trace[each.name]["cond_indep_stack"][0].dim)
        counts[each.name] = np.pad(count.ravel(), (0, length - count.size)) if each.listed else np.squeeze(count)
    return {name: np.asarray(value, float) for name, value in counts.items()}


def _agree(theirs: Array, ours: Array, entries: int) -> bool:
    """Whether two log densities differ by only a constant, since totals leave out the order of their entries."""
    # A truth at which NumPyro's density is NaN is one that the function cannot have, unless nearly all are.
    shows = ~np.isnan(theirs)
    finite = np.isfinite(theirs)
    if shows.sum() < _FEWEST_TRUTHS or np.any(finite[shows] != np.isfinite(ours[shows])):
        return False
    gaps = theirs[finite] - ours[finite]
    allowed = _ERROR_OF_AN_ENTRY * entries + _ERROR_OF_A_SUM * np.abs(theirs[finite])
    return not len(gaps) or bool(np.max(gaps - allowed) <= np.min(gaps + allowed))


def transposed(entries: Mapping[str, Array]) -> dict[str, Array]:
    """The entries of each site with their axes in the other order."""
    return {name: values.T for name, values in entries.items()}


def is_the_same(outcomes: tuple[Outcome, ...], study: Study, ways: Sequence[Mapping[str, Array]]) -> bool:
    """Whether the counts of a study have the function's density, when that is given the entries in any of some ways."""
    truths = _truths(study.program)
    ours = over_rows(_by_counts, (outcomes,), truths, _counts(outcomes, study), batch=len(_OFFSETS))
    for entries in ways:
        given = replace(study, entries={**study.entries, **{name: entries[name] for name in study.takers}})
        try:
            theirs = density.log_densities(given, truths)
        except InputError:
            raise
        except density.WRONG_SHAPE:
            continue
        if _agree(theirs, ours, sum(values.size for values in entries.values())):
            return True
    return False


def difference(outcomes: Sequence[Outcome], study: Study, where: str) -> InputError:
    """The error for a study in which the counts do not have the function's density."""
    known = {each.name for each in study.program.discrete} | {each.site for each in study.program.parameters}
    with suppress(*density.WRONG_SHAPE):
        for name in density.sites_of(study):
            if name not in known:
                return refusal(name, "is a factor that counts only when the data are given, so it cannot be simulated.")
    name = next((each.name for each in outcomes if each.site.plates), outcomes[0].name)
    if not any(each.site.plates for each in outcomes):
        return refusal(name, f"or another has a different probability when the data are given, {where}.")
    return refusal(
        name,
        "or a later one is in a plate whose entries are not alike and independent, or changes when the data are "
        f"given, {where}. An argument that is the size of a plate can have no other use. Entries that differ need a "
        "list as an argument, and a plate of its length.",
    )


def within_reach(outcomes: Sequence[Outcome], design: Mapping[str, Any]) -> dict[str, Any]:
    """A design whose plates that are added up are cut to `MOST_ENTRIES`. NumPyro has no empty plate, so one gets 1."""
    cut = dict(design)
    for each in (each for each in outcomes if each.added):
        rows = design[each.listed] if each.listed else 1
        cut[str(each.added)] = int(np.clip(cut[str(each.added)], 1, max(MOST_ENTRIES // rows, 2)))
    return cut


def _trial_designs(program: Program, outcomes: Sequence[Outcome]) -> Iterator[dict[str, Any]]:
    sizes = list(dict.fromkeys(program.sized.values()))
    yield within_reach(outcomes, program.design)
    if sizes:
        yield {**program.design, **dict(zip(sizes, itertools.cycle(_LARGE_SIZES)))}


def study_of(program: Program, design: Mapping[str, Any], entries: Mapping[str, Array]) -> Study:
    """The call of a function with some data."""
    return Study(program, design, entries, density.takers_of_data(program, design, entries))


def require_the_same_likelihood(program: Program, outcomes: Sequence[Outcome]) -> None:
    """Refuse a function whose likelihood is not that of its counts."""
    for design in _trial_designs(program, outcomes):
        sizes, others = program.sizes_apart(design)
        study = study_of(program, design, kernels.fetch(kernels.launch(_entries, (program, sizes), others, quick=True)))
        # A function may turn its table of data round before it uses it.
        if not is_the_same(tuple(outcomes), study, [study.entries, transposed(study.entries)]):
            raise difference(outcomes, study, f"at {show(dict(sizes))}" if sizes else "in the example")
