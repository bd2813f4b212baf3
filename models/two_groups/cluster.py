"""Two independent groups of clusters, as in a cluster-randomised trial.

Each group counts as the simple random sample of its effective size, from its own estimated design effect.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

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

from .. import words
from ..clustered import binomial as one_group
from ..limits import t_point
from . import independent, measures
from .contrasts import DIFFERENCE, ODDS, RATIO, Contrast, Group, Groups, failures


def arm(v: Values, i: int) -> Values:
    """One group, under the names of `cluster-binomial`."""
    own = {name: v[f"{name}{i}"] for name in ("clusters", "size", "cases", "p", "icc") if f"{name}{i}" in v}
    return Values({name: v[name] for name in ("entry", "icc") if name in v} | own)


def sizes(v: Values, i: int) -> jax.Array:
    """The size of each cluster of one group. Unlike `arm`, it reads nothing else."""
    return one_group.sizes(Values({"entry": v.entry, "clusters": v[f"clusters{i}"], "size": v[f"size{i}"]}))


def _count(i: int) -> Count:
    def distribution(v: Values) -> BetaBinomial:
        icc = v.icc if "icc" in v else v[f"icc{i}"]
        return BetaBinomial(sizes(v, i), v[f"p{i}"], icc)

    return Count(f"cases{i}", distribution)


def _subjects(i: int) -> Total:
    def value(v: Values) -> jax.Array:
        return one_group.subjects(Values({"clusters": v[f"clusters{i}"], "size": v[f"size{i}"]}))

    return Total(f"subjects{i}", f"subjects in group {i}", value)


def _effective(own: Values) -> Group:
    size = one_group.effective_size(own)
    return Group(one_group.pooled(own) * size, (1 - one_group.pooled(own)) * size)


def groups(v: Values) -> tuple[Group, Group]:
    """The two groups, at their effective sizes."""
    return _effective(arm(v, 1)), _effective(arm(v, 2))


def subjects(v: Values) -> tuple[Group, Group]:
    """The two groups, with every subject counted."""
    first, second = (
        Group(own.cases.sum(), one_group.subjects(own) - own.cases.sum()) for own in (arm(v, 1), arm(v, 2))
    )
    return first, second


def _in_either(note: Note) -> Note:
    when = note.when
    assert when
    text = f"In a group: {note.text[0].lower()}{note.text[1:]}"
    return Note(text, lambda v: jnp.logical_or(when(arm(v, 1)), when(arm(v, 2))))


NOTES = tuple(map(_in_either, one_group.EFFECTIVE_SIZE_NOTES))


T_INTERVAL = "cluster-t"


def degrees_of_freedom(v: Values) -> Number:
    """Satterthwaite's, for clusters that vary alike in both groups. With k in each they are 2(k − 1)."""
    counts = jnp.maximum(jnp.stack([v.clusters1, v.clusters2]), 2)
    return jnp.sum(1 / counts) ** 2 / jnp.sum(1 / (counts**2 * (counts - 1)))


def _by_t(contrast: Contrast, counted: Groups) -> Method:
    """Student's t with the spread between clusters. For equal groups of equal clusters it is their two-sample test."""

    def variance(v: Values) -> Number:
        slopes = (contrast.slope(*group.risks) for group in counted(v))
        return sum(slope**2 * one_group.ratio_variance(arm(v, i)) for i, slope in enumerate(slopes, 1))

    def limits(v: Values, alpha: Number) -> tuple[Number, Number]:
        estimate = contrast.estimate(*counted(v))
        half = t_point(alpha, degrees_of_freedom(v)) * jnp.sqrt(variance(v))
        if contrast.ratio:
            return estimate * jnp.exp(-half), estimate * jnp.exp(half)
        return estimate - half, estimate + half

    def has_one_cluster(v: Values) -> jax.Array:
        return jnp.minimum(v.clusters1, v.clusters2) == 1

    return Method(
        T_INTERVAL,
        "Student's t, from the spread between clusters; for few clusters",
        limits=limits,
        notes=(
            Note(one_group.NO_VARIANCE, has_one_cluster),
            Note("Undefined, as a cell is empty.", lambda v: jnp.isnan(variance(v)) & ~has_one_cluster(v)),
            intervals.no_width(lambda v: variance(v) == 0),
        ),
        work=one_group.T_WORK,
        title="cluster-level t",
        edition=3,
    )


def _methods(contrast: Contrast, effective: Groups, counted: Groups, *more: Method) -> tuple[Method, ...]:
    """The estimate is from the subjects as `counted`, and its variance and limits from the `effective` groups."""
    pooled = replace(
        independent.estimator(contrast, counted, "pooled"),
        variance=independent.variance(contrast, effective),
        title="pooled proportion",
    )
    if contrast is DIFFERENCE:
        pooled = measures.with_moments(pooled, lambda v: sum(one_group.pooled_moments(arm(v, i))[1] for i in (1, 2)))
    score = independent.score(contrast, effective)

    def score_limits(v: Values, alpha: Number) -> tuple[Number, Number]:
        assert score.limits
        lower, upper = score.limits(v, alpha)
        first, second = effective(v)
        # A group of one cluster has no effective size, and the search would still end at some number.
        return jnp.where(jnp.isnan(first.n + second.n), jnp.nan, lower), upper

    at_effective_sizes = (independent.normal(contrast, effective), replace(score, limits=score_limits), *more)
    found = (pooled, *(replace(each, title=f"design-effect-adjusted {each.title}") for each in at_effective_sizes))
    return (*(replace(method, notes=(*method.notes, *NOTES)) for method in found), _by_t(contrast, counted))


def _padded(v: Values) -> Mapping[str, Number]:
    """The numbers of clusters, and the lists of cases padded with zeros to one length."""
    clusters1 = len(v.cases1)
    clusters2 = len(v.cases2)
    longest = max(clusters1, clusters2)
    return {
        "clusters1": clusters1,
        "clusters2": clusters2,
        "cases1": np.pad(v.cases1, (0, longest - clusters1)),
        "cases2": np.pad(v.cases2, (0, longest - clusters2)),
    }


def _measure(make: Callable[..., Measure], methods: tuple[Method, ...], interval: str, also_shown: str) -> Measure:
    return make(methods, "pooled", interval, also_shown=(T_INTERVAL, also_shown), small_sample=T_INTERVAL)


MEASURES = measures.with_derived(
    _measure(
        measures.difference, _methods(DIFFERENCE, groups, subjects, independent.newcombe(groups)), "newcombe", "wald"
    ),
    _measure(measures.risk_ratio, _methods(RATIO, groups, subjects), "log", "score"),
    _measure(measures.odds_ratio, _methods(ODDS, groups, subjects), "log", "score"),
    _measure(measures.failure_ratio, _methods(RATIO, failures(groups), failures(subjects)), "log", "score"),
)

CLUSTERS = measures.each_group("clusters", "clusters", SIZE)
SIZES = [
    replace(each, shape="either", along=each.name, counted_in=each.name.replace("size", "subjects"))
    for each in measures.each_group("size", "cluster sizes", SIZE)
]
CASES = [
    replace(each, shape="vector", along=each.at_most or "")
    for each in measures.each_group("cases", "cases in each cluster", COUNT, at_most="size")
]
ICC = Variable("icc", "correlation between two subjects of one cluster", PROBABILITY, symbol="ρ")
OWN_ICCS = measures.each_group("icc", "in place of icc, the correlation", PROBABILITY)
TOTALS = (_subjects(1), _subjects(2))


def _variant(given: Mapping[str, Any]) -> Model:
    return _SEPARATE if "icc1" in given or "icc2" in given else MODEL


MODEL: Model = Model(
    name="two-cluster",
    summary="cases in two independent groups of clusters",
    words=words.TWO_CLUSTER,
    groups=(("clusters1", "clusters2"), ("size1", "size2"), ("subjects1", "subjects2")),
    family=measures.FAMILY,
    design=(CLUSTERS[0], SIZES[0], CLUSTERS[1], SIZES[1]),
    truth=(*measures.RISKS, ICC, *(replace(each, optional=True) for each in OWN_ICCS)),
    alternatives=measures.EFFECTS,
    data=(SIZES[0], CASES[0], SIZES[1], CASES[1]),
    reduce=_padded,
    entries=lambda v: np.maximum(v.clusters1, v.clusters2),
    counts=(_count(1), _count(2)),
    measures=MEASURES,
    priors=measures.FLAT | {"icc": {"beta": [1, 1]}},
    totals=(
        *TOTALS,
        Total("clusters", "clusters in both groups", lambda v: v.clusters1 + v.clusters2),
        Total("subjects", "subjects in both groups", lambda v: TOTALS[0].value(v) + TOTALS[1].value(v)),
    ),
    prices={"subjects1": 1, "subjects2": 1},
    variant=_variant,
    example=Example(
        data={
            "size1": [5, 6, 3, 3, 4, 7],
            "cases1": [5, 3, 2, 3, 1, 4],
            "size2": [4, 4, 6, 5, 3],
            "cases2": [0, 2, 1, 3, 0],
        },
        design={"clusters1": 15, "size1": 4, "clusters2": 12, "size2": 5},
        truth={"p1": 0.6, "p2": 0.3, "icc": 0.1},
    ),
)
_SEPARATE: Model = replace(
    MODEL,
    truth=(*measures.RISKS, *OWN_ICCS),
    priors=measures.FLAT | {each.name: {"beta": [1, 1]} for each in OWN_ICCS},
)
