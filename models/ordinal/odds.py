"""The generalized odds ratio, P(Y1 > Y2)/P(Y1 < Y2), and the truth that the ordinal designs share.

A. Agresti, Generalized odds ratios for ordinal data, Biometrics 36 (1980). Categories run from lowest to highest.
"""

from collections.abc import Callable, Mapping
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from planner import intervals
from planner.contract import (
    NON_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    Alternative,
    Formula,
    Measure,
    Method,
    Note,
    Number,
    Numbers,
    Values,
    Variable,
)

from .. import references
from ..two_groups.measures import with_odds_times

FAMILY = "ordered outcomes"
Counts = Callable[[Values], tuple[jax.Array, jax.Array]]


def _below_and_above(counts: jax.Array) -> tuple[jax.Array, jax.Array]:
    """For each category, the sum over the lower ones and the sum over the higher ones."""

    def before(values: jax.Array) -> jax.Array:
        return jnp.concatenate([jnp.zeros(1), jnp.cumsum(values[:-1])])

    return before(counts), before(counts[::-1])[::-1]


def ratio(first: jax.Array, second: jax.Array) -> jax.Array:
    """The measure, from each group's counts or probabilities."""
    below, above = _below_and_above(second)
    return jnp.sum(first * below) / jnp.sum(first * above)


def influence(first: jax.Array, second: jax.Array) -> tuple[jax.Array, jax.Array]:
    """How much one more observation in each category, of each group, moves the log of the measure."""
    below1, above1 = _below_and_above(first)
    below2, above2 = _below_and_above(second)
    higher = jnp.sum(first * below2)
    lower = jnp.sum(first * above2)
    return below2 / higher - above2 / lower, above1 / higher - below1 / lower


def log_variance(first: jax.Array, second: jax.Array) -> jax.Array:
    """The delta method's variance of that log, for independent subjects."""
    one, other = influence(first, second)
    return jnp.sum(first * one**2) + jnp.sum(second * other**2)


def estimator(name: str, counts: Counts, spread: Formula) -> Method:
    """The measure at the counts, with `spread` as the variance of its log."""

    def estimate(v: Values) -> jax.Array:
        return ratio(*counts(v))

    notes = (
        Note("The estimate is 0/0, as all are in one category.", lambda v: jnp.isnan(estimate(v))),
        Note(
            "The estimate is infinite, as no one in group 1 is below anyone in group 2.",
            lambda v: estimate(v) == jnp.inf,
        ),
    )
    summary = "compares everyone in group 1 with everyone in group 2"
    return Method(
        name,
        summary,
        estimate=estimate,
        variance=lambda v: estimate(v) ** 2 * spread(v),
        notes=notes,
        title="Agresti generalized odds ratio",
        references=(references.AGRESTI_1980,),
    )


def no_overlap(counts: Counts) -> Note:
    """The note that there are no limits on the log scale."""
    text = "These limits are undefined, as the groups do not overlap both ways."
    return Note(text, lambda v: ~jnp.isfinite(jnp.log(ratio(*counts(v)))))


measure = partial(
    Measure,
    "generalized-odds-ratio",
    "P(Y1 > Y2)/P(Y1 < Y2)",
    NON_NEGATIVE,
    lambda v: ratio(v.p1, v.p2),
    ratio=True,
    null=1,
)


def of_independent_subjects(counts: Counts) -> Measure:
    """The measure with its methods, where each group's counts are multinomial up to their total."""

    def limits(added: float, v: Values, alpha: Number) -> tuple[Number, Number]:
        first, second = (each + added / len(each) for each in counts(v))
        estimate = ratio(first, second)
        return intervals.log_limits(estimate, estimate**2 * log_variance(first, second), alpha)

    added = "1/K is added to each of the K categories"
    methods = (
        estimator("mle", counts, lambda v: log_variance(*counts(v))),
        Method(
            "log",
            "Wald limits on the log scale",
            limits=partial(limits, 0.0),
            notes=(no_overlap(counts),),
            title="log-transformed Wald",
            references=(references.AGRESTI_1980,),
        ),
        Method(
            "log-adjusted",
            f"the same, but {added}",
            limits=partial(limits, 1.0),
            notes=(Note(f"For these limits, {added}."),),
            title="adjusted log-transformed Wald",
            references=(references.AGRESTI_1980,),
        ),
    )
    return measure(methods, estimator="mle", interval="log-adjusted", also_shown=("log",))


def _shifted(shares: Numbers, odds_ratio: Numbers) -> np.ndarray:
    """One group's shares from the other's under proportional odds, with a row for each truth (on the host)."""
    at_least = np.minimum(np.cumsum(shares[:, ::-1], axis=1)[:, ::-1], 1)
    shifted = with_odds_times(at_least[:, 1:], odds_ratio[:, None])
    return -np.diff(shifted, axis=1, prepend=1, append=0)


SHARES = tuple(
    Variable(
        f"p{i}", f"probability of each category in group {i}, lowest first", PROBABILITY, shape="vector", shares=True
    )
    for i in (1, 2)
)
SHIFT = Alternative(
    Variable("cumulative_odds_ratio", "odds ratio of being above any cut between categories", POSITIVE),
    "p1",
    lambda v: _shifted(v.p2, v.cumulative_odds_ratio),
    conversely=("p2", lambda v: _shifted(v.p1, 1 / v.cumulative_odds_ratio)),
)
FLAT = {"p1": {"dirichlet": {"total": 2}}, "p2": {"dirichlet": {"total": 2}}}


def tally(rows: Mapping[str, Number]) -> dict[str, Number]:
    """Each group's counts, from each observation's group and category, and by cluster if it has one (on the host)."""
    categories, place = np.unique(rows["category"], return_inverse=True)
    found: dict[str, Number] = {}
    for group in (1, 2):
        own = np.asarray(rows["group"]) == group
        repeats = np.asarray(rows["count"])[own]
        if "cluster" in rows:
            _, cluster = np.unique(np.asarray(rows["cluster"])[own], return_inverse=True)
            counts = np.zeros((np.max(cluster, initial=0) + 1, len(categories)))
            np.add.at(counts, (cluster, place[own]), repeats)
        else:
            counts = np.bincount(place[own], repeats, len(categories)).astype(float)
        found[f"counts{group}"] = counts
    return found
