"""Pools that come from sites, each of which has a prevalence of its own.

A site's prevalence π is beta-distributed with the mean p and the correlation `icc`. A pool of m holds no case with the
probability g = (1 − π)^m, and its chance of testing positive is linear in g, whether or not the test can err.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp

from planner import intervals
from planner.contract import SIZE, Count, Example, Method, Model, Number, Rule, Total, Values, Variable
from planner.distributions import CountDistribution
from planner.distributions.base import log_choose
from planner.distributions.single import log_rising
from planner.numerics import find_root

from ..limits import Limits, as_pair
from .parts import naive, outline

ONE_SIZE = Rule(
    ("size", "positive"),
    lambda v: np.ptp(np.reshape(v["size"], (len(v["size"]), -1)), axis=1) == 0,
    "with a test that can be wrong, the pools must be of one size",
)
# The logit of π is integrated by the trapezoid rule at the hyperbolic sines of these, in about standard deviations.
_NODES = np.arange(-102, 55) / 12
_WIDEST_UNIT = 2.0
_LEAST_CORRELATION = 1e-9
_TINY = 1e-300
# Roots are sought within this of a logit of 0.
_FARTHEST = 25.0
_ROOT_WORK = 60
# From the values and a prevalence, the chance that a pool tests positive.
Chance = Callable[[Values, Number], Number]


def is_pooled(model: Model) -> bool:
    """Whether a model is `group-testing`, or was made from it."""
    return outline(model) == ["pools", "size", "positive"]


class _AtSites(CountDistribution):
    """The positives among some pools at each site, whose chance has one of some values with some weights."""

    pytree_data_fields = ("total_count", "_weights", "_chances")

    def __init__(self, total_count: Number, weights: jax.Array, chances: jax.Array) -> None:
        super().__init__()
        self._batch_shape = jnp.shape(total_count)
        self.total_count = total_count
        self._weights = weights
        self._chances = chances

    @property
    def mean(self) -> Number:
        return self.total_count * (self._weights @ self._chances)

    @property
    def variance(self) -> Number:
        pairs = self.total_count * (self.total_count - 1) * (self._weights @ self._chances**2)
        return jnp.maximum(pairs + self.mean * (1 - self.mean), 0)

    def ends(self) -> tuple[Number, Number]:
        return 0.0, self.total_count

    def log_prob(self, value: Number) -> Number:
        each = jnp.stack([self._weights, self._chances, 1 - self._chances])
        weights, positive, negative = jnp.log(jnp.maximum(each, _TINY))
        count, rest = (jnp.asarray(each)[..., None] for each in (value, self.total_count - value))
        return log_choose(self.total_count, value) + logsumexp(weights + count * positive + rest * negative, axis=-1)


def _sites(v: Values) -> Any:
    """How many sites there are. In a design, the last has the pools that are left over."""
    return v.get("sites", -(-v.pools // v.pools_per_site))


def _pools_at_each(v: Values) -> Number:
    return v.get("at_site", jnp.clip(v.pools - v.entry * v.pools_per_site, 0, v.pools_per_site))


def _at_sites(chance: Chance, v: Values) -> _AtSites:
    both = 1 / jnp.maximum(v.icc, _LEAST_CORRELATION) - 1
    first = both * v.p
    second = both * (1 - v.p)
    unit = jnp.minimum(jnp.sqrt(1 / (first + _TINY) + 1 / (second + _TINY)), _WIDEST_UNIT)
    logits = jax.lax.stop_gradient(jnp.log((first + 1) / (second + 1)) + unit * np.sinh(_NODES))
    logs = first * jax.nn.log_sigmoid(logits) + second * jax.nn.log_sigmoid(-logits) + np.log(np.cosh(_NODES))
    prevalences = jnp.where((v.p == 0) | (v.p == 1), v.p, jax.nn.sigmoid(logits))
    return _AtSites(_pools_at_each(v), jax.nn.softmax(logs), jnp.asarray(jax.vmap(partial(chance, v))(prevalences)))


def _moments(chance: Chance, v: Values, p: Number) -> tuple[Number, Number]:
    """The mean and the variance of the share of positive pools, from E[g] and E[g²]."""
    step = v.icc / (1 - v.icc)
    sizes = v["size"] * jnp.array([1.0, 2.0])
    empty, both_empty = as_pair(jnp.exp(log_rising(1 - p, step, sizes) - log_rising(1.0, step, sizes)))
    least = chance(v, 0.0)
    span = chance(v, 1.0) - least
    mean = least + span * (1 - empty)
    pairs = jnp.sum(_pools_at_each(v) ** 2) - v.pools
    covariance = span**2 * jnp.maximum(both_empty - empty**2, 0)
    return mean, (v.pools * mean * (1 - mean) + pairs * covariance) / v.pools**2


def _deviate(chance: Chance, v: Values, p: Number) -> jax.Array:
    """(share seen − its mean)/its standard deviation, at a prevalence."""
    mean, variance = _moments(chance, v, p)
    gap = jnp.sum(v.positive) / v.pools - mean
    found = jnp.where(gap == 0, 0.0, gap / jnp.sqrt(variance))
    # An interval that is cut to an end holds that end.
    return jnp.clip(found, jnp.where(p > 0, -jnp.inf, 0), jnp.where(p < 1, jnp.inf, 0))


def _where_deviate_is(chance: Chance, v: Values, z: Number) -> jax.Array:
    def gap(logit: jax.Array) -> jax.Array:
        return jnp.arcsinh(z) - jnp.arcsinh(_deviate(chance, v, jax.nn.sigmoid(logit)))

    start = jnp.log((jnp.sum(v.positive) + 0.5) / (v.pools * v["size"]))
    root = find_root(gap, -_FARTHEST, _FARTHEST, start, tolerance=1e-9, try_ends=True)
    return jnp.where(jnp.abs(root) >= _FARTHEST, root > 0, jax.nn.sigmoid(root))


def _methods(chance: Chance) -> list[Method]:
    def limits(v: Values, alpha: Number) -> Limits:
        points = jnp.array([1, -1]) * intervals.normal_point(alpha)
        return as_pair(jax.vmap(partial(_where_deviate_is, chance, v))(points))

    return [
        Method(
            "moment",
            "the prevalence at which so many pools are positive on average",
            estimate=lambda v: _where_deviate_is(chance, v, 0.0),
            work=_ROOT_WORK,
            title="moment",
        ),
        Method(
            "score",
            "inverts the test of the positive pools, with their variance over sites",
            limits=limits,
            inverts=partial(_deviate, chance),
            work=2 * _ROOT_WORK,
            title="site-adjusted score",
        ),
    ]


def _reduce(v: Values) -> dict[str, Any]:
    return {"at_site": v.pools, "pools": np.sum(v.pools), "pools_per_site": np.max(v.pools), "sites": len(v.pools)}


def _tally(rows: Mapping[str, Any]) -> dict[str, Any]:
    """The data from a row for each pool (on the host). Several sizes are refused where the data are checked."""
    _, site = np.unique(rows["cluster"], return_inverse=True)
    count = rows["count"]
    totals = {"pools": np.bincount(site, count), "positive": np.bincount(site, count * rows["positive"])}
    return {**totals, "size": np.unique(rows["size"])}


def in_sites(model: Model) -> Model:
    """A model of pools that already has its `icc`, with the pools in sites."""
    (count,) = model.counts
    measure = model.measures[0]

    def chance(v: Values, p: Number) -> Number:
        return jnp.asarray(count.distribution(v.replace(p=p)).probs)

    pools, size, positive, *known = model.data
    per_site = Variable("pools_per_site", "pools from each site", SIZE, more_is_better=False, counted_in="clusters")
    names = {"pools_per_site": "pools from each of the {cluster}", "clusters": "{cluster}"}
    example = model.example
    return replace(
        model,
        design=(*model.design, per_site),
        data=(
            replace(pools, meaning="pools tested at each site"),
            replace(size, shape="scalar"),
            replace(positive, meaning="positive pools at each site", shape="vector"),
            *known,
        ),
        reduce=_reduce,
        entries=_sites,
        counts=(Count("positive", partial(_at_sites, chance)),),
        measures=(
            replace(
                measure,
                methods=(*_methods(chance), *naive(model, measure, lambda v: v.replace(positive=jnp.sum(v.positive)))),
                estimator="moment",
                interval="score",
                also_shown=("naive-score",),
                notes=tuple(each for each in measure.notes if each.when is None),
            ),
        ),
        rules=tuple(each for each in model.rules if each is not ONE_SIZE),
        totals=(*model.totals, Total("clusters", "sites that are visited", _sites)),
        labels=("cluster",),
        tally=_tally,
        words=replace(
            model.words,
            design=f"{model.words.design}, {{pools_per_site}} from each of the {{cluster}}",
            names={**model.words.names, **names},
            priced=(*model.words.priced, "clusters"),
        ),
        example=Example(
            {**example.data, "pools": 4, "positive": [0, 2, 0, 0, 1, 0]},
            {**example.design, "pools_per_site": 5},
            example.truth,
        ),
    )
