"""A function's outcomes as one count for each site. Those that are single numbers can then be summed exactly."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from planner.base.errors import InputError
from planner.base.values import Array, Values
from planner.compute import kernels
from planner.compute.columns import Columns, bucket
from planner.programs import marginal, trial
from planner.programs.marginal import Block, Study
from planner.programs.outcomes import Outcome, outcomes_of
from planner.programs.running import own_distribution
from planner.programs.sites import Program
from planner.programs.validity import is_possible

# No plate of a trial has more entries than this, and plates within one another no more together.
_MOST_ENTRIES = 10**6
_LARGEST_LOGIT = 15


@dataclass(frozen=True, eq=False)
class Sitewise:
    """The counts of a function."""

    program: Program
    blocks: Sequence[Block]
    outcomes: Sequence[Outcome]

    @property
    def is_listed(self) -> bool:
        """Whether the design decides the length of any count."""
        return any(each.listed for each in self.outcomes)

    @property
    def has_totals(self) -> bool:
        """Whether any count adds up a plate."""
        return any(each.added for each in self.outcomes)

    def longest(self, v: Values) -> Array:
        """The length to which all lists are padded."""
        return np.asarray(np.max(np.broadcast_arrays(*(v[x.listed] for x in self.outcomes if x.listed)), axis=0))

    def by_counts(self, v: Values) -> jax.Array:
        """The log likelihood from the counts' own distributions."""
        total = sum(jnp.sum(each.distribution(v).log_prob(v[each.name])) for each in self.outcomes)
        row: dict[str, Any] = {name: v[name] for name in self.program.usual}
        return jnp.where(is_possible(self.outcomes[0].program, row), total, -jnp.inf)

    def log_likelihood(self, v: Values) -> jax.Array:
        """That of a study. Entry by entry it is quicker, but totals have no entries."""
        if self.has_totals:
            return self.by_counts(v)
        values = self.program.inputs(v) | {each.name: v[each.name] for each in self.outcomes}
        sizes = dict.fromkeys(self.program.sizes, len(v.entry) if self.is_listed else 1)
        return marginal.log_likelihood(self.program, self.blocks, Study(values, sizes))

    def counts(self, sizes: Mapping[str, int], entries: Mapping[str, Array]) -> dict[str, Array]:
        """Those that some entries or totals make."""
        length = int(self.longest(Values(sizes))) if self.is_listed else 1
        found = {}
        for each in self.outcomes:
            count = entries[each.name]
            if each.added:
                # Data may lack a site's axes of length 1.
                axes = each.site.axes if count.ndim == len(each.site.axes) else [x for x in each.site.axes if x]
                count = count.sum(axes.index(each.added))
            found[each.name] = np.pad(count.ravel(), (0, length - count.size)) if each.listed else np.squeeze(count)
        return found

    def within_reach(self, sizes: Mapping[str, int]) -> dict[str, int]:
        """Some sizes, with plates that are added up cut to what a trial can take. NumPyro has no empty plate."""
        cut = dict(sizes)
        for each in (each for each in self.outcomes if each.added):
            rows = sizes[each.listed] if each.listed else 1
            cut[str(each.added)] = int(np.clip(cut[str(each.added)], 1, max(_MOST_ENTRIES // rows, 2)))
        return cut

    def is_the_same(self, sizes: Mapping[str, int], values: Columns) -> bool:
        """Whether the counts of a study have the likelihood of its entries, given its sizes, design and entries."""
        # Lists are padded to few lengths, each of which is compiled.
        length = bucket(int(self.longest(Values(sizes))) if self.is_listed else 1)
        counts: dict[str, Any] = {**values, **sizes, "entry": np.arange(length), **self.counts(sizes, values)}
        counts |= {x.name: np.pad(counts[x.name], (0, length - len(counts[x.name]))) for x in self.outcomes if x.listed}
        arrays = ({name: np.asarray(x, float) for name, x in each.items()} for each in (values, counts))
        truths = trial.nearby_truths(self.program)
        by_entries, by_counts = kernels.fetch(
            kernels.launch(_both, (self, tuple(sizes.items())), *arrays, truths, quick=True)
        )
        return trial.agree(by_entries, by_counts, sum(values[each.name].size for each in self.outcomes))


def _is_saturated(program: Program, values: Columns, sizes: Mapping[str, int]) -> jax.Array:
    """Whether any logit is so large that its probability, which the counts read, has lost its digits."""
    trace = program.run(values, sizes)
    logits = [vars(own_distribution(trace[each.name])).get("logits", 0.0) for each in program.variates]
    return jnp.stack([jnp.any(jnp.abs(each) > _LARGEST_LOGIT) for each in logits]).any()


def _both(
    own: Sitewise, sizes: trial.Sizes, values: Columns, counts: Columns, truths: Columns
) -> tuple[jax.Array, ...]:
    def at(truth: Columns) -> tuple[jax.Array, ...]:
        usual = own.program.usual
        by_entries = marginal.log_likelihood(
            own.program, own.blocks, Study({**usual, **values, **dict(sizes), **truth}, dict(sizes))
        )
        by_counts = own.by_counts(Values({**usual, **counts, **truth}))
        return jnp.where(_is_saturated(own.program, {**values, **truth}, dict(sizes)), jnp.nan, by_entries), by_counts

    return jax.vmap(at)(truths)


def sitewise(program: Program, blocks: Sequence[Block], entries: Mapping[str, Array]) -> Sitewise | None:
    """A count for each site, if they have the function's likelihood in a large study."""
    try:
        outcomes = outcomes_of(program)
    except InputError:
        # The function needs more than one entry in a plate.
        return None
    if outcomes is None:
        return None
    found = Sitewise(program, blocks, outcomes)
    large = dict(zip(program.sizes, itertools.cycle(trial.LARGE_SIZES)))
    shapes = program.shapes(program.usual, large)
    repeated = {
        x: y[np.ix_(*(np.arange(m) % n for m, n in zip(shapes[x], y.shape, strict=True)))] for x, y in entries.items()
    }
    return found if found.is_the_same(large, {name: np.asarray(each) for name, each in repeated.items()}) else None
