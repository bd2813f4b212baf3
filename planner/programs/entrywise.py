"""A function's outcomes as one count, for any function whose sites cannot each be a count of their own."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import constraints

from planner.base import size_limits
from planner.base.values import Array, Number, Numbers, Values
from planner.compute import batching
from planner.compute.columns import Columns, bucket
from planner.distributions.whole import Layout, WholeStudy
from planner.engines.padding import coarsely_padded
from planner.programs import effects, marginal, sampling
from planner.programs.marginal import Block, Study
from planner.programs.running import Shape, entries_of, outline, own_distribution
from planner.programs.sites import Kind, Program
from planner.programs.wrapping import as_count

_NODES = "(nodes)"
_COUNTS = "(hidden counts)"
# A normal random effect has so many nodes in a simulated study, and the second number in a real one. Any other kind
# always has the third.
SIMULATED_NODES = 11
NODES = 25
NODES_IF_NOT_NORMAL = 41
# In a simulated study a hidden count is summed to at least so many values, and to so many times its mean, with so many
# standard deviations and so many values more.
FEWEST_COUNTS = 48
_MEANS = 3
_DEVIATIONS = 8
_SPARE = 20
# In a real study it is summed to at least so many values, and to so many times the largest count that was seen.
FEWEST_COUNTS_IF_REAL = 512
_TIMES_THE_LARGEST = 32
# A size is padded to a power of two, and at least to its example's, which is taken to be within these.
_SHORTEST = 4
_SHORTEST_AT_MOST = 64
# A size whose example is at most this, such as that of some visits, multiplies another, and is padded little.
_FEW = 8


def _column(size: str) -> str:
    return f"(entries of {size})"


def _reach(program: Program, row: Columns) -> jax.Array:
    """How far the hidden counts of a study are to be summed, judging by a study of the example's sizes."""
    trace = program.run(row, {})
    reaches = []
    for site in (trace[each.name] for each in program.hidden if each.kind is Kind.COUNT):
        own = as_count(own_distribution(site), entries_of(site), entries_of(site))
        far = _MEANS * own.mean + _DEVIATIONS * jnp.sqrt(own.variance) + _SPARE
        reaches.append(jnp.max(far))
    return jnp.stack(reaches).max()


@dataclass(frozen=True, eq=False)
class Entrywise(Layout):
    """The count that holds every entry of a function's outcomes: as they are if there is one site, else end to end."""

    program: Program
    blocks: Sequence[Block]

    @property
    def name(self) -> str:
        """That of the count."""
        return "_and_".join(each.name for each in self.program.outcomes)

    def has(self, kind: Kind) -> bool:
        """Whether any site is of a kind."""
        return any(each.kind is kind for each in self.program.variates)

    @cached_property
    def _is_normal(self) -> bool:
        trace = outline(lambda: self.program.run({}, {}))
        own = (own_distribution(trace[each.name]) for each in self.program.hidden if each.kind is Kind.EFFECT)
        return all(map(effects.is_normal, own))

    @property
    def nodes(self) -> int:
        """About how many times the likelihood of a simulated study goes over its entries."""
        states = max(math.prod(len(x.states) or 1 for x in each.hidden) for each in self.blocks)
        # A hidden count's terms are cheap, and most are worked out only once.
        return states * (self._nodes(SIMULATED_NODES) if self.has(Kind.EFFECT) or self.has(Kind.COUNT) else 1)

    def _nodes(self, if_normal: int) -> int:
        return if_normal if self._is_normal else NODES_IF_NOT_NORMAL

    @cached_property
    def _example_shapes(self) -> dict[str, Shape]:
        return self.program.shapes(self.program.usual, {})

    def __call__(self, v: Values) -> Array:
        total: Any = 0
        lists = [np.shape(v[x])[-np.ndim(y)] / len(y) for x, y in self.program.design.items() if np.ndim(y)]
        for each in self.program.outcomes:
            entries: Any = math.prod(self._example_shapes[each.name])
            for size in filter(None, each.axes):
                entries = entries * np.asarray(v[size]) / self.program.sizes[size]
            total = total + entries * (1 if any(each.axes) else max(lists, default=1))
        return np.asarray(np.ceil(total))

    def lengths(self, v: Values) -> dict[str, Array]:
        found = {}
        for size, example in self.program.sizes.items():
            stated = np.asarray(v[size])
            padded = _power_of_two(stated, min(bucket(example, _SHORTEST), _SHORTEST_AT_MOST))
            if self.nodes == 1 and example > _FEW:
                padded = coarsely_padded(stated)
            found[_column(size)] = stated if size in self.program.rigid else padded
        if self.has(Kind.COUNT):
            reach = batching.on_host(_reach, (self.program,), {name: v[name] for name in self.program.usual})
            found[_COUNTS] = FEWEST_COUNTS * _power_of_two(np.nan_to_num(reach) / FEWEST_COUNTS, 1)
            self._require_few_terms(float(np.max(found[_COUNTS] * self(v))))
        return found

    def _require_few_terms(self, terms: float) -> None:
        advice = "A large count is better summed by hand: a binomial part of a Poisson count is itself Poisson."
        size_limits.require_within(terms, size_limits.HIDDEN_TERMS, "terms in the sum over a hidden count", advice)

    def columns_of_real(self, sizes: Mapping[str, int], entries: Mapping[str, Array]) -> dict[str, Array]:
        """The count of a real study, and its lengths."""
        lengths = {_column(size): length for size, length in sizes.items()}
        if self.has(Kind.EFFECT):
            lengths[_NODES] = self._nodes(NODES)
        if self.has(Kind.COUNT):
            largest = max(each.max() for each in entries.values())
            lengths[_COUNTS] = bucket(_TIMES_THE_LARGEST * largest, FEWEST_COUNTS_IF_REAL)
            self._require_few_terms(lengths[_COUNTS] * sum(each.size for each in entries.values()))
        return {name: np.zeros(length) for name, length in lengths.items()} | {self.name: self.packed(np, entries)}

    def packed(self, library: Any, entries: Mapping[str, Any]) -> Any:
        """The count that holds some entries, by NumPy or by JAX."""
        own = [entries[each.name] for each in self.program.outcomes]
        return own[0] if len(own) == 1 else library.concatenate([each.ravel() for each in own])

    def study(self, v: Values) -> Study:
        """A study without its outcomes. Where only its shapes are wanted it may lack its lengths."""

        def length(column: str, usual: int) -> int:
            return len(v[column]) if column in v else usual

        sizes = {size: length(_column(size), example) for size, example in self.program.sizes.items()}
        nodes = length(_NODES, self._nodes(SIMULATED_NODES))
        return Study(self.program.inputs(v), sizes, nodes, length(_COUNTS, FEWEST_COUNTS))

    def log_likelihood(self, v: Values) -> jax.Array:
        """That of a study."""
        return _Together(self, v).log_prob(v[self.name])

    def distribution(self, v: Values) -> WholeStudy:
        """That of the count."""
        return _Together(self, v)


def _power_of_two(lengths: Array, least: int) -> Array:
    return np.asarray(2 ** np.ceil(np.log2(np.maximum(lengths, least))))


class _Together(WholeStudy):
    def __init__(self, count: Entrywise, v: Values) -> None:
        self._count = count
        self._study = count.study(v)
        shapes = count.program.shapes(self._study.values, self._study.sizes)
        self._shapes = {each.name: shapes[each.name] for each in count.program.outcomes}
        whole = count.packed(np, {name: np.empty(shape, bool) for name, shape in self._shapes.items()})
        dist.Distribution.__init__(self, (), whole.shape, validate_args=False)

    @property
    def support(self) -> Any:
        return constraints.independent(constraints.nonnegative_integer, len(self.event_shape))

    def log_prob(self, value: Number) -> jax.Array:
        parts = jnp.split(jnp.ravel(value), np.cumsum([math.prod(shape) for shape in self._shapes.values()])[:-1])
        entries = {name: part.reshape(shape) for (name, shape), part in zip(self._shapes.items(), parts, strict=True)}
        study = self._study._replace(values={**self._study.values, **entries})
        return marginal.log_likelihood(self._count.program, self._count.blocks, study)

    def draw(self, stream: Numbers, replicate: Numbers) -> jax.Array:
        drawn = sampling.draw(self._count.program, self._study.values, self._study.sizes, stream, replicate)
        return jnp.asarray(self._count.packed(jnp, drawn))
