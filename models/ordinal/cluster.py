"""Two independent groups of clusters, such as subjects who are each rated several times on one ordered scale.

A cluster's counts are Dirichlet-multinomial. The limits do not assume so: their variance is from the spread between
clusters.
"""

from collections.abc import Mapping
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from planner import intervals
from planner.contract import COUNT, Count, Example, Method, Model, Note, Number, Values
from planner.distributions import DirichletMultinomial

from .. import words
from ..clustered import binomial as one_group
from ..limits import t_point
from ..two_groups import cluster, measures
from . import independent, odds

# A variance of the log that is below this is rounding error.
_NO_VARIANCE = 1e-25


def pooled(v: Values) -> tuple[jax.Array, jax.Array]:
    """Each group's count in each category."""
    return v.counts1.sum(axis=0), v.counts2.sum(axis=0)


def _parts(v: Values) -> tuple[jax.Array, jax.Array]:
    """What each group adds to the variance of the log, and its degrees of freedom."""
    clusters = jnp.stack([v.clusters1, v.clusters2])
    tables = zip((v.counts1, v.counts2), odds.influence(*pooled(v)), strict=True)
    squares = jnp.stack([jnp.sum(jnp.sum(table * influence, axis=1) ** 2) for table, influence in tables])
    return jnp.where(clusters > 1, squares * clusters / (clusters - 1), jnp.nan), clusters - 1


def log_variance(v: Values) -> jax.Array:
    """Σ k/(k − 1)·Σuᵢ² over the groups, where uᵢ is the influence of one of its k clusters on the log."""
    return _parts(v)[0].sum()


def _limits(v: Values, point: Number) -> tuple[Number, Number]:
    factor = jnp.exp(point * jnp.sqrt(log_variance(v)))
    return odds.ratio(*pooled(v)) / factor, odds.ratio(*pooled(v)) * factor


def t_limits(v: Values, alpha: Number) -> tuple[Number, Number]:
    """The limits at Student's t, with Satterthwaite's degrees of freedom."""
    parts, degrees = _parts(v)
    degrees = jnp.fmax(parts.sum() ** 2 / jnp.sum(parts**2 / degrees), 1)
    return _limits(v, t_point(alpha, degrees))


def _count(i: int) -> Count:
    return Count(f"counts{i}", lambda v: DirichletMultinomial(cluster.sizes(v, i), v[f"p{i}"], v.icc))


def _reduce(v: Values) -> Mapping[str, Number]:
    """The clusters that are not empty, their sizes, and their tables padded with zeros to one length."""
    tables = {i: v[f"counts{i}"][v[f"counts{i}"].any(axis=1)] for i in (1, 2)}
    longest = max(len(table) for table in tables.values())
    found: dict[str, Number] = {}
    for i, table in tables.items():
        padded = np.pad(table, ((0, longest - len(table)), (0, 0)))
        found |= {f"clusters{i}": len(table), f"size{i}": table.sum(axis=1), f"counts{i}": padded}
    return found


NOTES = (
    odds.no_overlap(pooled),
    Note(one_group.NO_VARIANCE, lambda v: jnp.minimum(v.clusters1, v.clusters2) == 1),
    Note("No cluster differs from its group, so this interval has no width.", lambda v: log_variance(v) < _NO_VARIANCE),
)
METHODS = (
    odds.estimator("pooled", pooled, log_variance),
    Method(
        "log",
        "Wald limits on the log scale, from the spread between clusters",
        limits=lambda v, alpha: _limits(v, intervals.normal_point(alpha)),
        notes=NOTES,
        title="cluster-robust log-transformed Wald",
    ),
    Method(
        "log-t",
        "the same, with Student's t in place of z",
        limits=t_limits,
        notes=NOTES,
        work=5,
        title="cluster-robust log-transformed t",
    ),
)
TABLES = measures.each_group("counts", "a row for each cluster, of its count in each category,", COUNT)

MODEL = Model(
    name="cluster-ordinal",
    summary="ordered categories in two groups of clusters, or of subjects rated repeatedly",
    words=words.CLUSTER_ORDINAL,
    groups=(("clusters1", "clusters2"), ("size1", "size2"), ("subjects1", "subjects2")),
    family=odds.FAMILY,
    design=cluster.MODEL.design,
    truth=(*odds.SHARES, cluster.ICC),
    alternatives=(odds.SHIFT,),
    data=tuple(replace(each, shape="table", along=each.name) for each in TABLES),
    rules=independent.RULES,
    reduce=_reduce,
    entries=cluster.MODEL.entries,
    counts=(_count(1), _count(2)),
    measures=(odds.measure(METHODS, estimator="pooled", interval="log-t", also_shown=("log",)),),
    priors=odds.FLAT | {"icc": {"beta": [1, 1]}},
    totals=cluster.MODEL.totals,
    prices=cluster.MODEL.prices,
    readings=("category",),
    labels=("group", "cluster"),
    tally=odds.tally,
    example=Example(
        data={
            "counts1": [[0, 1, 3], [1, 2, 1], [0, 2, 2], [2, 1, 0], [0, 0, 4], [1, 3, 0]],
            "counts2": [[3, 1, 0], [1, 2, 1], [2, 2, 0], [0, 2, 2], [4, 0, 0]],
        },
        design={"clusters1": 15, "size1": 4, "clusters2": 12, "size2": 4},
        truth={**independent.MODEL.example.truth, "icc": 0.2},
    ),
)
