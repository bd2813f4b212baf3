"""Matched sets of one case and several controls.

Given who is in a set, each member is its case with a probability in proportion to its odds of disease. Observed sets
are held by their kind, as pairs are. But the kinds that could occur are too many to list, so a simulated study draws
each set for itself.
"""

from collections.abc import Mapping
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from planner import InputError
from planner.contract import Count, Model, Number, Total, Values
from planner.distributions import DirichletMultinomial, Multinomial

from .. import references, words
from . import attributable, matched_data, population
from .regression import Regression
from .rows import Likelihood, Patterned, Sets

# The work of a simulated study grows with the square of the number of patterns.
_MOST_PATTERNS = 64


def settled(v: Values) -> dict[str, Number]:
    """`population.settled`, for patterns that are few enough (on the host)."""
    if v.mix.shape[1] > _MOST_PATTERNS:
        raise InputError(f"truth, patterns: {v.mix.shape[1]:,} is over the limit of {_MOST_PATTERNS}. Merge some.")
    return population.settled(v)


def _subjects(rows: Likelihood) -> tuple[jax.Array, jax.Array]:
    assert isinstance(rows, Sets)
    return rows.counts, rows.counts.sum(axis=1, keepdims=True) * rows.copies - rows.counts


def _chances(v: Values) -> jax.Array:
    """For each kind of set, the probability that each member is the case."""
    return jax.nn.softmax(population.log_odds(v), axis=1, where=v.is_member > 0)


def _reduce(v: Values) -> Mapping[str, Number]:
    found = matched_data.kinds_of_set(v)
    is_first = np.arange(np.shape(found["is_member"])[1]) == 0
    return found | {"case_is": np.outer(found["kinds"], is_first)}


OBSERVED = Regression(
    samples=lambda v: (v.case_is,),
    likelihood=lambda v, counts: Sets.of(population.regressors(v), v.is_member, counts),
    subjects=_subjects,
    attributable=attributable.of_a_rare_disease,
    case_mix=lambda v: v.mix[:, None] * _chances(v),
    is_conditional=True,
    sources=(references.BRESLOW_DAY_1980,),
)


def observed(pairs: Model) -> Model:
    """The model of some sets that were seen, from that of pairs. `mix` is the share of each kind."""
    return replace(
        pairs,
        design=pairs.design[:1],
        reduce=_reduce,
        counts=(pairs.counts[0], Count("case_is", lambda v: Multinomial(v.kinds, _chances(v)))),
        totals=(pairs.totals[0], replace(pairs.totals[1], value=lambda v: v.kinds @ (v.is_member.sum(axis=-1) - 1))),
    )


def _controls(v: Values) -> DirichletMultinomial:
    """Each set's controls by pattern, with a last category for those whom matching gave the pattern of their case.

    The members of a set are drawn from a Pólya urn, so that any two are as alike as the two of a pair. The case is its
    first draw, which leaves the others with these shares and this correlation.
    """
    shares = jnp.append((1 - v.matching) * v.mix, v.matching)
    return DirichletMultinomial(v.controls_per_case * (v.entry < v.n), shares, v.matching / (1 + v.matching))


def _case_is(v: Values) -> jax.Array:
    """Whether each set's case is in each pattern. The sets are all alike, so the cases are dealt to them in order."""
    last = jnp.cumsum(v.cases_in)
    return 1.0 * ((v.entry[:, None] >= last - v.cases_in) & (v.entry[:, None] < last))


def _drawn_sets(v: Values, counts: jax.Array) -> Patterned:
    copies = v.controls_in[:, :-1] + _case_is(v) * (1 + v.controls_in[:, -1:])
    return Patterned(population.regressors(v), copies.T, counts.T)


def _subjects_by_pattern(rows: Likelihood) -> tuple[jax.Array, jax.Array]:
    assert isinstance(rows, Patterned)
    cases = rows.counts.sum(axis=1)
    return cases, rows.copies.sum(axis=1) - cases


DRAWN = replace(
    OBSERVED,
    samples=lambda v: (_case_is(v),),
    likelihood=_drawn_sets,
    subjects=_subjects_by_pattern,
    case_mix=population.case_mix,
)


def drawn(pairs: Model) -> Model:
    """The model of sets that are yet to be sampled, from that of pairs."""
    sets, controls_per_case = pairs.design
    return replace(
        pairs,
        words=words.MATCHED_SETS,
        design=(
            replace(sets, meaning="matched sets"),
            replace(controls_per_case, optional=False, given=False, counted_in="controls"),
        ),
        settle=settled,
        entries=lambda v: v.n,
        counts=(Count("cases_in", lambda v: Multinomial(v.n, population.case_mix(v))), Count("controls_in", _controls)),
        totals=(pairs.totals[0], Total("controls", "controls in all sets", lambda v: v.n * v.controls_per_case)),
        prices={"cases": 1, "controls": 1},
        caution=(
            "A simulated study of sets takes the closeness of the matching as known. An analysis does not, so its "
            "posterior is wider than these."
        ),
    )
