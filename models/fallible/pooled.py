"""Specimens that are tested in pools, by a test that is positive if any specimen in the pool is.

Below, x of n pools of size m are positive. A pool is negative with probability exp(−mt), where t = −log(1 − p). The
data of one study have an entry for each size, and a design has one size.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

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
    Finding,
    Measure,
    Method,
    Model,
    Note,
    Number,
    Planned,
    Range,
    Total,
    Values,
    Variable,
)
from planner.distributions import Binomial
from planner.numerics import find_root

from .. import proportions, references, words
from ..findings import over_truths, percent
from ..limits import Limits, as_pair
from ..surveys import assay

LARGEST_POOL = 10_000
# Roots are sought between these values of log t.
_LEAST_LOG = -50.0
_MOST_LOG = 3.5
# A plan speaks of studies whose pools are all positive if they are at least this likely.
_WORTH_A_WORD = 1e-3


def _of_a_specimen(share: Number, size: Number) -> jax.Array:
    """The p at which a share of pools is positive."""
    return -jnp.expm1(jnp.log1p(-share) / size)


def has_one_size(v: Values) -> bool:
    """Whether closed forms serve."""
    return jnp.size(v.size) == 1


def none_positive(v: Values) -> jax.Array:
    """Whether x = 0."""
    return jnp.sum(v.positive) == 0


def all_positive(v: Values) -> jax.Array:
    """Whether x = n."""
    return jnp.sum(v.pools - v.positive) == 0


def _score(v: Values, t: Number) -> jax.Array:
    """Σ m(x/(exp(mt) − 1) − (n − x)), which falls as t grows."""
    return jnp.sum(v.size * (v.positive / jnp.expm1(v.size * t) - (v.pools - v.positive)))


def _information(v: Values, t: Number) -> jax.Array:
    """For each size, nm²/(exp(mt) − 1)."""
    return v.pools * v.size**2 / jnp.expm1(v.size * t)


def _root(falling: Callable[[jax.Array], Number], low: Number = _LEAST_LOG, high: Number = _MOST_LOG) -> jax.Array:
    """The p at which a function of t crosses 0."""
    return -jnp.expm1(-jnp.exp(find_root(lambda log_t: -jnp.arcsinh(falling(jnp.exp(log_t))), low, high)))


def mle(v: Values) -> jax.Array:
    """1 − (1 − x/n)^(1/m), or with several sizes the root of the score."""
    if has_one_size(v):
        return jnp.sum(_of_a_specimen(v.positive / v.pools, v.size))
    return jnp.where(none_positive(v), 0.0, jnp.where(all_positive(v), 1.0, _root(lambda t: _score(v, t))))


def variance(v: Values) -> jax.Array:
    """One over the information at the estimate."""
    p = mle(v)
    return jnp.where((p == 0) | (p == 1), 0.0, (1 - p) ** 2 / jnp.sum(_information(v, -jnp.log1p(-p))))


def firth(v: Values) -> jax.Array:
    """The root of the score less half of (m̄ − 1), where m̄ is the mean size weighted by information."""
    if has_one_size(v):
        return jnp.sum(_of_a_specimen(v.positive / (v.pools + (v.size - 1) / (2 * v.size)), v.size))

    def corrected(t: jax.Array) -> jax.Array:
        weights = jax.nn.softmax(jnp.log(v.pools * v.size**2) - v.size * t - jnp.log(-jnp.expm1(-v.size * t)))
        return _score(v, t) - weights @ (v.size - 1) / 2

    return jnp.where(none_positive(v), 0.0, _root(corrected))


def score_limits(v: Values, alpha: Number) -> Limits:
    """The p at which the score is z times its standard deviation. With one size they are Wilson's, transformed."""
    if has_one_size(v):
        return as_pair(_of_a_specimen(jnp.stack(proportions.wilson(v.positive, v.pools, alpha)), v.size).ravel())
    z = intervals.normal_point(alpha)
    centre = jnp.clip(jnp.log(-jnp.log1p(-mle(v))), _LEAST_LOG, _MOST_LOG)

    def deviate(t: jax.Array) -> jax.Array:
        score = _score(v, t)
        return jnp.where(score == 0, 0.0, score / jnp.sqrt(jnp.sum(_information(v, t))))

    lower = _root(lambda t: deviate(t) - z, high=centre)
    upper = _root(lambda t: deviate(t) + z, low=centre)
    return jnp.where(none_positive(v), 0.0, lower), jnp.where(all_positive(v), 1.0, upper)


def sizes_differ(v: Values) -> jax.Array:
    """Whether there are pools of several sizes."""
    return jnp.ptp(v.size) > 0


def exact_limits(v: Values, alpha: Number) -> Limits:
    """Clopper and Pearson's for the share of positive pools, transformed."""
    shares = jnp.stack(proportions.clopper_pearson(jnp.sum(v.positive), jnp.sum(v.pools), alpha))
    return as_pair(jnp.where(sizes_differ(v), jnp.nan, _of_a_specimen(shares, jnp.max(v.size))))


PROPORTION = Measure(
    "proportion",
    "the share of specimens that are positive",
    PROBABILITY,
    "p",
    (
        Method("mle", "maximum likelihood", estimate=mle, variance=variance, title="maximum likelihood"),
        Method(
            "firth",
            "corrected for bias",
            estimate=firth,
            title="Firth bias-corrected",
            references=(references.HEPWORTH_BIGGERSTAFF_2017,),
        ),
        intervals.wald(mle, variance),
        Method("score", "inverts the score test", limits=score_limits, ordered=True, title="Rao score"),
        intervals.likelihood_ratio(mle),
        Method(
            "exact",
            "Clopper and Pearson's for the pools, transformed",
            limits=exact_limits,
            notes=(Note("Undefined: this interval needs pools of one size.", sizes_differ),),
            guaranteed=True,
            ordered=True,
            work=200,
            title="Clopper-Pearson exact",
            references=(references.CLOPPER_PEARSON_1934,),
        ),
    ),
    estimator="mle",
    interval="score",
    also_shown=("firth",),
    notes=(
        Note("The test is taken never to err, however large the pool."),
        Note("Every pool is positive, so the data set no upper limit. Smaller pools are needed.", all_positive),
    ),
)


def _tally(rows: Mapping[str, Number]) -> dict[str, Number]:
    """The data from a row for each pool (on the host)."""
    sizes, kinds = np.unique(rows["size"], return_inverse=True)
    count = np.asarray(rows["count"])
    return {"pools": np.bincount(kinds, count), "size": sizes, "positive": np.bincount(kinds, count * rows["positive"])}


def _findings(plan: Planned) -> Iterator[Finding]:
    cells = plan.cells
    chances = np.asarray(proportions.at_least_once(cells["p"], cells["size"]) ** cells["pools"])
    chance, is_worst = over_truths(plan, chances, worst=np.max)
    if chance >= _WORTH_A_WORD:
        most = "up to " if is_worst else ""
        text = f"In {most}{percent(chance)} of studies every pool will be positive, which sets no upper limit."
        yield Finding(text, {"all_positive": chance})


POOLS = Variable("pools", "pools tested", SIZE)
POOL_SIZE = Variable(
    "size", "specimens in a pool", Range(1, LARGEST_POOL, whole=True), "m", more_is_better=False, counted_in="specimens"
)
MODEL = Model(
    name="group-testing",
    summary="specimens that are tested in pools",
    words=words.GROUP_TESTING,
    family=assay.FAMILY,
    design=(POOLS, POOL_SIZE),
    truth=(Variable("p", "probability that a specimen is positive", PROBABILITY),),
    data=(
        replace(POOLS, meaning="pools tested, of each size", shape="either"),
        # The sizes are a setting, which a file's frequencies must not multiply.
        replace(POOL_SIZE, shape="either", given=True),
        Variable("positive", "of those pools, how many tested positive", COUNT, "x", shape="either", at_most="pools"),
    ),
    counts=(Count("positive", lambda v: Binomial(v.pools, proportions.at_least_once(v.p, v.size))),),
    measures=(PROPORTION,),
    priors={"p": {"beta": [1, 1]}},
    totals=(Total("specimens", "specimens in all pools", lambda v: jnp.sum(v.pools * v.size)),),
    prices={"pools": 1},
    answers=("positive",),
    readings=("size",),
    tally=_tally,
    findings=_findings,
    example=Example({"pools": 24, "size": 7, "positive": 3}, {"pools": 25, "size": 10}, {"p": 0.03}),
)
