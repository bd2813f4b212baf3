"""A function's likelihood, entry by entry, with whatever is hidden summed or integrated out.

Hidden sites fall into blocks with the outcomes that read them. A block's hidden sites have one shape, and each entry of
that shape is a unit, such as a herd. Every outcome belongs to one unit, so the likelihood is a product over units, and
one run of the function serves a node of them all.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from planner.distributions.mixture import LEAST_LOG
from planner.numerics.hoisting import hoisted, split
from planner.programs import effects
from planner.programs.running import Shape, Site, Trace, entries_of, masks_of, outline, own_distribution, refusal
from planner.programs.sites import MOST_STATES, Kind, Program, Variate
from planner.programs.terms import Term, added_up, terms_of

# A hidden count is summed far enough if its last value adds less than this share to the likelihood of every unit.
TAIL = 1e-9
# A log likelihood under this has a term of `LEAST_LOG`.
_IMPOSSIBLE = -1e20
# Units are told apart at parameters that are this far from the usual ones, which may be 0.
_OFF_USUAL = 1e-3
_SAME = 1e-11


class Study(NamedTuple):
    """What a likelihood is taken of.

    Attributes:
        values: the design, the parameters, and the entries of each outcome.
        sizes: the length to which the entries of each size are padded.
        nodes: how many a random effect has.
        counts: how many values of a hidden count are summed.
    """

    values: Mapping[str, Any]
    sizes: Mapping[str, int]
    nodes: int = 1
    counts: int = 1


@dataclass(frozen=True)
class Block:
    """Some hidden sites and all that read them.

    Attributes:
        aligned: the members whose entries lie along the units. The others find theirs through an index.
    """

    hidden: tuple[Variate, ...]
    members: tuple[Variate, ...]
    aligned: frozenset[str]

    @property
    def integrated(self) -> Variate | None:
        """Its random effect or its hidden count."""
        return next((each for each in self.hidden if each.kind is not Kind.STATE), None)

    @property
    def states(self) -> dict[str, np.ndarray[Any, Any]]:
        """Every combination of its hidden states."""
        own = [each for each in self.hidden if each.states]
        every = np.array(list(itertools.product(*(each.states for each in own))))
        return {each.name: every[:, place] for place, each in enumerate(own)}


def blocks_of(program: Program) -> Iterator[Block]:
    """Those of a function, unless one cannot be summed unit by unit."""
    shapes = program.shapes(program.usual, {})
    hidden = {each.name for each in program.hidden}
    groups: list[set[str]] = []
    for each in program.variates:
        own = {each.name} | (program.parents[each.name] & hidden)
        groups = [*(x for x in groups if not x & own), own.union(*(x for x in groups if x & own))]
    for group in groups:
        members = tuple(each for each in program.variates if each.name in group)
        own_hidden = tuple(each for each in members if each.name in hidden)
        if len(own_hidden) == len(members):
            raise refusal(members[0].name, "is read by no outcome. If it is part of the data, name it in observed.")
        for first, second in itertools.combinations(own_hidden, 2):
            is_another_level = (shapes[first.name], first.axes) != (shapes[second.name], second.axes)
            if is_another_level or Kind.STATE not in (first.kind, second.kind):
                raise refusal(
                    second.name,
                    f"is {second.kind.value} behind the same outcomes as '{first.name}', which is {first.kind.value}. "
                    "They must be of one level, with at most one random effect or hidden count for each unit.",
                )
        if math.prod(len(each.states) or 1 for each in own_hidden) > MOST_STATES:
            raise refusal(
                members[-1].name, f"follows hidden states with more than {MOST_STATES} combinations of values."
            )
        aligned = [each.name for each in members if _may_be_aligned(program, own_hidden, each, shapes)]
        yield Block(own_hidden, members, frozenset(aligned))


def _may_be_aligned(program: Program, hidden: Sequence[Variate], member: Variate, shapes: Mapping[str, Shape]) -> bool:
    if not hidden or not shapes[hidden[0].name] or member in hidden:
        return True
    shares_the_plates = bool(hidden[0].plates) and set(hidden[0].plates) <= set(member.plates)
    return shares_the_plates and not program.parents[member.name] & set(program.call.indices)


def _is_real(variate: Variate, shape: Shape, study: Study) -> jax.Array:
    """Which entries are not padding."""
    real = jnp.ones((1,) * len(shape), bool)
    for place, size in enumerate(variate.axes[: len(shape)]):
        if size:
            real &= jax.lax.broadcasted_iota(float, shape, place) < study.values[size]
    return real


def _terms(variate: Variate, site: Site, hidden: Mapping[str, Any], study: Study) -> list[Term]:
    """A member's terms. The data's factors have an entry for each of the site's, and are 0 where it does not count."""
    own = own_distribution(site)
    shape = entries_of(site)
    counts = _is_real(variate, shape, study)
    for mask in masks_of(site):
        counts &= jnp.asarray(mask, bool)
    if variate.kind is Kind.EFFECT:
        density = effects.log_density(own, hidden[effects.standard(variate.name)])
        terms: list[Term] = [(1.0, jnp.where(jnp.isfinite(density), density, LEAST_LOG))]
    else:
        terms = terms_of(own, site["value"], variate.least)
    return [(jnp.where(jnp.broadcast_to(counts, shape), first, 0.0), second) for first, second in terms]


def _product(first: Any, second: Any) -> jax.Array:
    return jnp.where(first == 0, 0, first * second)


def _along_the_units(term: Term, units: Shape) -> jax.Array:
    """A term's sum for each unit. Along any axis on which the second factor is the same, the first is summed alone."""
    rank = max(jnp.ndim(term[0]), len(units))
    first, second = (jnp.asarray(x).reshape((1,) * (rank - jnp.ndim(x)) + jnp.shape(x)) for x in term)
    within = [axis for axis, length in enumerate((1,) * (rank - len(units)) + units) if length == 1]
    first = first.sum([axis for axis in within if second.shape[axis] == 1], keepdims=True)
    return _product(first, second).sum(within).reshape(units)


def entry_logs(block: Block, study: Study, hidden: Mapping[str, Any], trace: Trace) -> dict[str, jax.Array]:
    """The log probability of each entry of each member, in a run at some hidden values."""
    return {
        each.name: added_up([(1.0, _product(*term)) for term in _terms(each, trace[each.name], hidden, study)])
        for each in block.members
    }


def hidden_values(block: Block, study: Study, moved: jax.Array) -> dict[str, jax.Array]:
    """One of two values for each hidden site of each unit. A count is large enough for the data."""
    found = {}
    for each in block.hidden:
        if each.kind is Kind.EFFECT:
            found[effects.standard(each.name)] = moved - 0.3
        elif each.kind is Kind.COUNT:
            found[each.name] = moved + sum(
                jnp.max(study.values[x.name]) for x in block.members if x not in block.hidden
            )
        else:
            found[each.name] = jnp.where(moved, each.states[-1], each.states[0])
    return found


def units_of(program: Program, block: Block, study: Study) -> Shape:
    """The shape of a block's units."""
    if not block.hidden:
        return ()
    return entries_of(outline(lambda: program.run(study.values, study.sizes))[block.hidden[0].name])


def find_units(program: Program, block: Block, study: Study) -> tuple[dict[str, jax.Array], jax.Array]:
    """For each entry of each member, the number of its unit; and whether each does belong to only one.

    The hidden values are moved in the units whose number has a certain bit. The entries that change have that bit too.
    """
    units = units_of(program, block, study)
    numbers = np.arange(math.prod(units))
    bits = np.arange(int(numbers[-1]).bit_length())
    moves = np.concatenate([[numbers < 0, numbers >= 0], numbers >> bits[:, None] & 1]).reshape(-1, *units)
    truth = {name: value * (1 - _OFF_USUAL) or _OFF_USUAL for name, value in program.truth.items()}

    def logs(moved: jax.Array) -> dict[str, jax.Array]:
        hidden = hidden_values(block, study, moved)
        return entry_logs(block, study, hidden, program.run({**study.values, **truth, **hidden}, study.sizes))

    found = {}
    is_sound = jnp.asarray(True)
    for name, table in jax.vmap(logs)(jnp.asarray(moves, float)).items():
        is_still, is_moved = (jnp.isclose(table[2:], table[row], rtol=_SAME, atol=0, equal_nan=True) for row in (0, 1))
        found[name] = jnp.tensordot(1 << bits, ~is_still, 1).astype(int)
        is_sound &= jnp.all(is_still | is_moved)
    return found, is_sound


def _over_counts(
    program: Program, study: Study, joint: Callable[[Mapping[str, Any], jax.Array], jax.Array]
) -> tuple[jax.Array, jax.Array]:
    """The log of each unit's sum over a hidden count, and that of its last term. The factorials are tabled first."""
    truth = {name: jnp.asarray(study.values[name], float) for name in program.truth}
    early, late = split(lambda truth, count: joint({**study.values, **truth}, count), truth, jnp.zeros(()))
    tables = jax.vmap(early)(jnp.arange(1.0 * study.counts))
    last = late(jax.lax.stop_gradient(truth), [each[-1] for each in tables])
    return jax.nn.logsumexp(jax.vmap(partial(late, truth))(tables), axis=0), last


def _of_block(program: Program, block: Block, study: Study) -> jax.Array:
    """The log likelihood of each unit. It is NaN if a hidden count is not summed far enough."""
    units = units_of(program, block, study)
    is_indexed = any(each.name not in block.aligned for each in block.members)
    unit_of, is_sound = find_units(program, block, study) if is_indexed else ({}, True)

    def joint(values: Mapping[str, Any], hidden: Mapping[str, Any]) -> jax.Array:
        trace = program.run({**values, **hidden}, study.sizes)
        total = jnp.zeros(units)
        for each in block.members:
            terms = _terms(each, trace[each.name], hidden, study)
            if each.name in block.aligned:
                total += sum(_along_the_units(term, units) for term in terms)
            else:
                entries = sum(_product(*term) for term in terms)
                total += jax.ops.segment_sum(jnp.ravel(entries), unit_of[each.name].ravel(), total.size).reshape(units)
        return total

    def given(states: Mapping[str, Any]) -> tuple[jax.Array, jax.Array]:
        """The log likelihood with some hidden states, and the log of the last term of any sum that had to be cut."""
        site = block.integrated
        uncut = jnp.full(units, -jnp.inf)
        if site is None:
            return joint(study.values, states), uncut
        if site.kind is Kind.COUNT:
            return _over_counts(program, study, lambda values, count: joint(values, {**states, site.name: count}))

        def at(values: Mapping[str, Any]) -> effects.Joint:
            return hoisted(lambda x: joint(values, {**states, effects.standard(site.name): x}), jnp.zeros(units))

        return effects.log_integral(
            at(study.values), at(jax.lax.stop_gradient(study.values)), units, study.nodes
        ), uncut

    if not block.hidden:
        return joint(study.values, {})
    if block.states:
        logs, lasts = jax.vmap(given)(block.states)
        found, last = jax.nn.logsumexp(logs, axis=0), lasts.max(axis=0)
    else:
        found, last = given({})
    is_sound &= ~((last > found + np.log(TAIL)) & (found > _IMPOSSIBLE))
    return jnp.where(_is_real(block.hidden[0], units, study), jnp.where(is_sound, found, jnp.nan), 0)


def log_likelihood(program: Program, blocks: Sequence[Block], study: Study) -> jax.Array:
    """The log probability of a study's outcomes."""
    total = jnp.asarray(sum(jnp.sum(_of_block(program, each, study)) for each in blocks))
    return jnp.where(jnp.abs(total) > -_IMPOSSIBLE, -jnp.inf, total)
