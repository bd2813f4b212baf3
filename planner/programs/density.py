"""NumPyro's own log density of one study, from a run of the function that is given the data as its arguments.

Hidden states are summed out entry by entry, as NumPyro's enumeration does: a run for each combination of states, in
which all the entries of a plate take that combination. A further run, in which they differ, shows if that is valid.
"""

import inspect
import itertools
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from planner.base.values import Array
from planner.compute import kernels
from planner.programs.running import JAX_CANNOT_TRACE, Site, Trace, own_distribution, refusal, run
from planner.programs.sites import Discrete, Program
from planner.programs.wrapping import counterpart

# Nearer than this to a probability of 0 or 1, NumPyro clamps or works in logits, where the planner's counts do not.
_SATURATED = 1e-8
# What a function may raise when it is given an array of another shape than it expects.
WRONG_SHAPE = (TypeError, ValueError, IndexError, AssertionError)


@dataclass(frozen=True)
class Study:
    """A call of the function.

    Attributes:
        design: its arguments, but for those that take data.
        entries: the value of each observed site, entry by entry.
        takers: for each of those that has one, the argument that takes its data.
    """

    program: Program
    design: Mapping[str, Any]
    entries: Mapping[str, Array]
    takers: Mapping[str, str]

    def run(self, values: Mapping[str, Any]) -> Trace:
        """A run at some parameters and hidden states. Those that are not given are usual, or the first."""
        program = self.program
        usual = {each.site: each.usual for each in program.parameters}
        usual |= {each.name: each.states[0] for each in program.discrete if each.states}
        given = usual | dict(self.entries) | dict(values)

        def value_of(site: Site) -> jax.Array:
            if site["name"] not in given:
                raise refusal(
                    site["name"], "is there only when the data are given. Every run must have the same sites."
                )
            return jnp.broadcast_to(given[site["name"]], site["fn"].shape())

        data = {argument: jnp.asarray(self.entries[name]) for name, argument in self.takers.items()}
        return run(program.function, {**self.design, **data}, value_of, with_data=True)


def sites_of(study: Study) -> dict[str, bool]:
    """The sample sites of a run, and for each whether the function gave it its value. Nothing is computed."""
    found = {}

    def note() -> None:
        found.update({name: site["is_observed"] for name, site in study.run({}).items() if site["type"] == "sample"})

    try:
        jax.eval_shape(note)
    except JAX_CANNOT_TRACE:
        note()
    return found


def takers_of_data(program: Program, design: Mapping[str, Any], entries: Mapping[str, Array]) -> dict[str, str]:
    """For each observed site, the argument of its name, or else any other that is seen to be its `obs`."""
    arguments = inspect.signature(program.function).parameters
    takers = {name: name for name in entries if name in arguments}
    spare = [name for name, each in arguments.items() if each.default is None and name not in (*design, *takers)]
    for name, argument in itertools.product(entries, spare):
        with suppress(*WRONG_SHAPE):
            if name not in takers and sites_of(Study(program, design, entries, {name: argument}))[name]:
                takers[name] = argument
    return takers


def _log_probability(site: Site) -> jax.Array:
    """That of each entry of a site."""
    fn = site["fn"]
    value = site["value"]
    found = fn.log_prob(value)
    ours = counterpart(own_distribution(site))
    if hasattr(ours, "probs") and not fn.event_shape:
        assert ours
        found = jnp.where(jnp.minimum(ours.probs, 1 - ours.probs) < _SATURATED, ours.log_prob(value * 1.0), found)
    if fn.support.is_discrete:
        found = jnp.where(fn.support(value), found, -jnp.inf)
    return jnp.asarray(found if site["scale"] is None else site["scale"] * found)


def _logs(study: Study, truth: Mapping[str, Any], states: Mapping[str, Any]) -> dict[str, jax.Array]:
    trace = study.run({**truth, **states})
    return {name: _log_probability(site) for name, site in trace.items() if site["type"] == "sample"}


def _by_states(study: Study, truth: Mapping[str, Any], sites: Sequence[Discrete]) -> dict[str, jax.Array]:
    """The log probabilities of some sites' entries, with a first axis for each hidden one among them."""
    hidden = [each for each in sites if each.states]
    grids = np.meshgrid(*(each.states for each in hidden), indexing="ij")
    logs = jax.vmap(partial(_logs, study, truth))({each.name: x.ravel() for each, x in zip(hidden, grids, strict=True)})
    rank = max(logs[each.name].ndim for each in sites)
    padded = {each.name: (1,) * (rank - logs[each.name].ndim) + logs[each.name].shape[1:] for each in sites}
    return {name: logs[name].reshape(grids[0].shape + shape) for name, shape in padded.items()}


def _summed_out(tables: Mapping[str, jax.Array], sites: Sequence[Discrete], dims: Mapping[str, int]) -> jax.Array:
    """The log likelihood of the sites of one outermost plate, from the innermost plates outwards."""
    hidden = [each for each in sites if each.states]

    def within(plates: tuple[str, ...]) -> jax.Array:
        total = sum((tables[each.name] for each in sites if each.plates == plates), jnp.zeros(()))
        for inner in {each.plates[: len(plates) + 1] for each in sites if each.plates[: len(plates)] == plates}:
            if inner != plates:
                total += within(inner).sum(dims[inner[-1]], keepdims=True)
        axes = tuple(axis for axis, each in enumerate(hidden) if each.plates == plates)
        return jax.nn.logsumexp(total, axes, keepdims=True)

    # An axis that is left belongs to the states of an inner plate, and all along it is the same.
    return within(sites[0].plates[:1])[(0,) * len(hidden)].sum()


def _groups(program: Program) -> list[list[Discrete]]:
    """The discrete sites of each outermost plate that has hidden states, and likewise those outside any plate."""
    outermost = dict.fromkeys(each.plates[:1] for each in program.discrete if each.states)
    return [[each for each in program.discrete if each.plates[:1] == plate] for plate in outermost]


def _are_independent(study: Study, truth: Mapping[str, Any], sites: Sequence[Discrete], tables: Any) -> jax.Array:
    """Whether each entry's probability depends on no hidden state but its own, given the tables `_by_states`."""
    hidden = [each for each in sites if each.states]
    trace = study.run(truth)
    random = np.random.default_rng(0)
    picks = {each.name: random.integers(len(each.states), size=trace[each.name]["fn"].shape()) for each in hidden}
    mixed = _logs(study, truth, {each.name: np.take(each.states, picks[each.name]) for each in hidden})
    agreements = []
    for site in sites:
        expected = tables[site.name]
        for each in hidden:
            pick = picks[each.name] if site.plates[: len(each.plates)] == each.plates else 0
            is_picked = np.arange(len(each.states)).reshape(-1, *[1] * (expected.ndim - 1)) == pick
            expected = jnp.where(is_picked, expected, 0).sum(axis=0)
        agreements.append(jnp.allclose(mixed[site.name], expected, equal_nan=True))
    return jnp.stack(agreements).all()


def _at(study: Study, truth: Mapping[str, Any]) -> jax.Array:
    groups = _groups(study.program)
    trace = study.run(truth)
    grouped = {each.name for sites in groups for each in sites}
    others = [site for name, site in trace.items() if site["type"] == "sample" and name not in grouped]
    total = sum((_log_probability(site).sum() for site in others), jnp.zeros(()))
    for sites in groups:
        dims = {frame.name: frame.dim for each in sites for frame in trace[each.name]["cond_indep_stack"]}
        tables = _by_states(study, truth, sites)
        total += jnp.where(_are_independent(study, truth, sites, tables), _summed_out(tables, sites, dims), jnp.nan)
    return total


def _at_each(
    program: Program,
    sizes: tuple[tuple[str, int], ...],
    takers: tuple[tuple[str, str], ...],
    design: Mapping[str, Any],
    entries: Mapping[str, Array],
    truths: Mapping[str, Array],
) -> jax.Array:
    return jax.vmap(partial(_at, Study(program, {**design, **dict(sizes)}, entries, dict(takers))))(truths)


def log_densities(study: Study, truths: Mapping[str, Array]) -> Array:
    """The log of prior times likelihood at some values of each continuous site, with every site that the run has.

    It is NaN where the hidden states cannot be summed out entry by entry.
    """
    sizes, others = study.program.sizes_apart(study.design)
    fixed = (study.program, sizes, tuple(study.takers.items()))
    try:
        return np.asarray(
            kernels.fetch(kernels.launch(_at_each, fixed, others, dict(study.entries), truths, quick=True))
        )
    except JAX_CANNOT_TRACE:
        # The function looks at the values of its data, so it is run as it stands, which takes longer.
        return np.asarray(_at_each(*fixed, others, study.entries, truths))
