"""Cases among subjects who come in clusters, such as households, classes or litters.

K.-J. Lui, Statistical Estimation of Epidemiological Risk, Wiley 2004, chapter 1. Below, cluster i of k has xᵢ cases
among mᵢ subjects, M = Σmᵢ, and ρ is the intraclass correlation.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr

from planner import intervals
from planner.contract import (
    COUNT,
    PROBABILITY,
    SIZE,
    Count,
    Example,
    Measure,
    Method,
    Model,
    Note,
    Number,
    Total,
    Values,
    Variable,
)
from planner.distributions import BetaBinomial

from .. import proportions, references, words
from ..limits import t_point
from . import correlation

# Two searches, in the unit of `Method.work`.
_ICC_WORK = 40
# One quantile of Student's t, likewise.
T_WORK = 5
# A normal tail is lost below this. The limits are then all but 0 and 1.
_LEAST_ALPHA = 1e-300


def sizes(v: Values) -> jax.Array:
    """mᵢ: the pattern of sizes repeated over the clusters, and 0 for the entries that pad the list."""
    pattern = jnp.atleast_1d(v.size)
    return jnp.where(v.entry < v.clusters, pattern[v.entry.astype(int) % len(pattern)], 0)


def _sum_of_sizes(v: Values, power: int) -> jax.Array:
    """Σmᵢ^power from the design alone. A fraction of a cluster counts in proportion."""
    pattern = jnp.atleast_1d(v.size) ** power
    whole = jnp.floor(v.clusters)
    rounds, rest = jnp.divmod(whole, len(pattern))
    place = jnp.arange(len(pattern))
    # The last round of the pattern is cut short: it has `rest` whole clusters, and then any fraction of one.
    times_used = rounds + (place < rest) + jnp.where(place == rest, v.clusters - whole, 0)
    return jnp.sum(pattern * times_used)


def subjects(v: Values) -> jax.Array:
    """M."""
    return _sum_of_sizes(v, 1)


def design_effect(v: Values, icc: Number) -> Number:
    """f = Σmᵢ(1 + (mᵢ − 1)ρ)/M."""
    return 1 + (_sum_of_sizes(v, 2) / subjects(v) - 1) * icc


def pooled(v: Values) -> jax.Array:
    """p̂ = Σxᵢ/M."""
    return jnp.sum(v.cases) / subjects(v)


def pooled_moments(v: Values) -> tuple[Number, Number]:
    """No bias, and the variance p(1 − p)f/M."""
    return 0.0, v.p * (1 - v.p) * design_effect(v, v.icc) / subjects(v)


def residuals(v: Values) -> jax.Array:
    """xᵢ − p̂mᵢ, in a form that is exactly 0 where a cluster has the pooled proportion."""
    return (v.cases * subjects(v) - sizes(v) * jnp.sum(v.cases)) / subjects(v)


def one_cluster(v: Values) -> jax.Array:
    """Whether there is nothing to compare a cluster with."""
    return v.clusters == 1


def all_single(v: Values) -> jax.Array:
    """Whether every cluster has one subject."""
    return subjects(v) == v.clusters


def all_alike(v: Values) -> jax.Array:
    """Whether no subject is a case, or every one is."""
    return (jnp.sum(v.cases) == 0) | (jnp.sum(v.cases) == subjects(v))


def anova(v: Values) -> jax.Array:
    """ρ̂ = (B − W)/(B + (m* − 1)W), from the mean squares between and within clusters.

    The typical size of a cluster is m* = Σmᵢ(M − mᵢ)/((k − 1)M).
    """
    m = sizes(v)
    total = subjects(v)
    k = v.clusters
    between = jnp.sum(residuals(v) ** 2 / jnp.maximum(m, 1)) / (k - 1)
    within = jnp.sum(v.cases * (m - v.cases) / jnp.maximum(m, 1)) / (total - k)
    typical = jnp.sum(m * (total - m)) / ((k - 1) * total)
    estimate = (between - within) / (between + (typical - 1) * within)
    return jnp.where(says_nothing_of_icc(v), jnp.nan, estimate)


def negative(v: Values) -> jax.Array:
    """Whether ρ̂ is below 0."""
    return anova(v) < 0


def effective_size(v: Values) -> jax.Array:
    """M/f̂. A negative ρ̂ counts as 0. Subjects who are all alike cannot rule out any ρ, so it then counts as 1."""
    icc = jnp.where(all_alike(v) & ~one_cluster(v), 1.0, jnp.maximum(anova(v), 0))
    return subjects(v) / jnp.where(all_single(v), 1.0, design_effect(v, icc))


def pooled_variance(v: Values) -> jax.Array:
    """p̂(1 − p̂)f̂/M."""
    return pooled(v) * (1 - pooled(v)) / effective_size(v)


def wilson_limits(v: Values, alpha: Number) -> tuple[Number, Number]:
    """Wilson's limits at the effective size."""
    n = effective_size(v)
    # Where all are cases, the count must equal the size exactly for the upper limit to be 1.
    cases = jnp.where(jnp.sum(v.cases) == subjects(v), n, pooled(v) * n)
    return proportions.wilson(cases, n, alpha)


def wilson_t_limits(v: Values, alpha: Number) -> tuple[Number, Number]:
    """The same with Student's t on k − 1 degrees of freedom in place of z, for the error in the design effect."""
    # Wilson's limits take a level, so this is the level at which z is that t.
    adjusted = 2 * ndtr(-t_point(alpha, jnp.maximum(v.clusters - 1, 1)))
    # Clusters of one are a simple random sample, with no design effect to estimate.
    return wilson_limits(v, jnp.where(all_single(v), alpha, jnp.maximum(adjusted, _LEAST_ALPHA)))


def log_limits(v: Values, alpha: Number) -> tuple[Number, Number]:
    """Wald limits on the log scale at the effective size, around (Σxᵢ + 0.5)/(M + 1) when p̂ is 0 or 1."""
    p = jnp.where(all_alike(v), (jnp.sum(v.cases) + 0.5) / (subjects(v) + 1), pooled(v))
    return intervals.log_limits(p, p * (1 - p) / effective_size(v), alpha)


def ratio_variance(v: Values) -> jax.Array:
    """k/(k − 1)·Σ(xᵢ − p̂mᵢ)²/M², the variance of a ratio estimator, which assumes nothing within clusters."""
    spread = v.clusters / (v.clusters - 1) * jnp.sum(residuals(v) ** 2) / subjects(v) ** 2
    return jnp.where(one_cluster(v), jnp.nan, spread)


def says_nothing_of_icc(v: Values) -> jax.Array:
    """Whether there is one cluster, no cluster of two, or nothing that varies."""
    return one_cluster(v) | all_single(v) | all_alike(v)


def icc_limits(v: Values, alpha: Number) -> tuple[Number, Number]:
    """The correlations that a moment test accepts."""
    lower, upper = correlation.limits(sizes(v), v.cases, alpha)
    return jnp.where(says_nothing_of_icc(v), 0, lower), jnp.where(says_nothing_of_icc(v), 1, upper)


NO_VARIANCE = "One cluster cannot show how clusters differ, so the standard error and limits are undefined."
EFFECTIVE_SIZE_NOTES = (
    Note(NO_VARIANCE, lambda v: one_cluster(v) & ~all_single(v)),
    Note("The estimated icc is negative; the design effect takes it as 0.", negative),
    Note(
        "With no cases, or only cases, the icc cannot be estimated; the design effect takes the worst case, 1.",
        lambda v: all_alike(v) & ~one_cluster(v) & ~all_single(v),
    ),
)
CORRECTED = Note("As the estimate is 0 or 1, 0.5 was added to the cases and to the non-cases.", all_alike)

PROPORTION = Measure(
    "proportion",
    "the probability that a subject is a case",
    PROBABILITY,
    "p",
    methods=(
        Method(
            "pooled",
            "all cases over all subjects; unbiased",
            estimate=pooled,
            variance=pooled_variance,
            moments=pooled_moments,
            notes=EFFECTIVE_SIZE_NOTES,
            title="pooled proportion",
            references=(references.LUI_2004_CHAPTER_1,),
        ),
        replace(
            intervals.wald(pooled, pooled_variance, notes=EFFECTIVE_SIZE_NOTES),
            title="design-effect-adjusted Wald",
            references=(references.LUI_2004_CHAPTER_1,),
        ),
        Method(
            "wilson",
            "Wilson's, at the effective size",
            limits=wilson_limits,
            notes=EFFECTIVE_SIZE_NOTES,
            title="design-effect-adjusted Wilson score",
            references=(references.WILSON_1927, references.LUI_2004_CHAPTER_1),
        ),
        Method(
            "wilson-t",
            "the same, with Student's t in place of z, for few clusters",
            limits=wilson_t_limits,
            notes=EFFECTIVE_SIZE_NOTES,
            work=T_WORK,
            title="t-corrected Wilson score",
            references=(references.WILSON_1927,),
            edition=3,
        ),
        Method(
            "log",
            "Wald limits on the log scale",
            limits=log_limits,
            notes=(*EFFECTIVE_SIZE_NOTES, CORRECTED),
            title="design-effect-adjusted log-transformed Wald",
            references=(references.LUI_2004_CHAPTER_1,),
        ),
        replace(
            intervals.wald(pooled, ratio_variance, name="ratio", notes=(Note(NO_VARIANCE, one_cluster),)),
            summary="estimate ± z·se, from the spread between clusters",
            title="cluster-robust Wald",
            references=(references.LUI_2004_CHAPTER_1,),
        ),
    ),
    estimator="pooled",
    interval="wilson",
    also_shown=("wilson-t", "wald"),
    small_sample="wilson-t",
)
ICC = Measure(
    "icc",
    "the correlation between two subjects of one cluster",
    PROBABILITY,
    "icc",
    methods=(
        Method(
            "anova",
            "from the mean squares between and within clusters",
            estimate=anova,
            notes=(
                Note("Undefined: one cluster cannot show how clusters differ.", one_cluster),
                Note("Undefined: no cluster has two subjects to compare.", all_single),
                Note("Undefined: with no cases, or only cases, nothing varies.", all_alike),
                Note("It is negative because the clusters differ less than chance would make them.", negative),
            ),
            title="analysis-of-variance",
            references=(references.LUI_2004_CHAPTER_1,),
        ),
        Method(
            "score",
            "inverts a moment test, with its beta-binomial variance at each value",
            limits=icc_limits,
            notes=(
                Note("These data reject no correlation, so the interval is the whole range.", says_nothing_of_icc),
                Note(
                    "The clusters differ less than chance would make them. If they differ too little for any "
                    "correlation "
                    "of 0 or more, the interval is 0 alone.",
                    negative,
                ),
            ),
            work=_ICC_WORK,
            title="moment score",
            edition=2,
        ),
    ),
    estimator="anova",
    interval="score",
    notes=(Note("Clusters of one say nothing of the icc, so its posterior is its prior.", all_single),),
)

MODEL = Model(
    name="cluster-binomial",
    summary="cases among subjects who come in clusters",
    words=words.CLUSTER_BINOMIAL,
    family="one proportion or rate",
    design=(
        Variable("clusters", "clusters sampled", SIZE, symbol="k"),
        Variable(
            "size",
            "subjects in a cluster, or a pattern of sizes that repeats",
            SIZE,
            symbol="m",
            shape="either",
            counted_in="subjects",
        ),
    ),
    truth=(
        Variable("p", "probability that a subject is a case", PROBABILITY),
        Variable("icc", "correlation between two subjects of one cluster", PROBABILITY, symbol="ρ"),
    ),
    data=(
        Variable("size", "subjects in each cluster", SIZE, symbol="m", shape="either"),
        Variable("cases", "cases in each cluster", COUNT, symbol="x", shape="vector", at_most="size"),
    ),
    reduce=lambda v: {"clusters": len(v.cases)},
    entries=lambda v: v.clusters,
    counts=(Count("cases", lambda v: BetaBinomial(sizes(v), v.p, v.icc)),),
    measures=(PROPORTION, ICC),
    priors={"p": {"beta": [1, 1]}, "icc": {"beta": [1, 1]}},
    caution=(
        "With few clusters the prior for icc matters, and the default can make an interval several times too wide. "
        "Unless you expect a correlation over 0.4, give icc a beta(0.5, 4) prior."
    ),
    totals=(Total("subjects", "subjects in all clusters", subjects),),
    prices={"subjects": 1},
    example=Example(
        data={"size": [5, 6, 3, 3, 2, 4, 4, 7], "cases": [5, 0, 2, 3, 0, 1, 0, 2]},
        design={"clusters": 15, "size": 4},
        truth={"p": 0.3, "icc": 0.2},
    ),
)
