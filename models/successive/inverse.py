"""Screen until n1 subjects with a first infection are found, and follow those for a second.

K.-J. Lui, "A Note on the Use of Inverse Sampling: Point Estimation Between Successive Infections".
Below, N = n1 + n22 is the number screened and q = n11/n1.
"""

from collections.abc import Mapping

import jax
import jax.numpy as jnp

from planner import intervals
from planner.contract import COUNT, Count, Example, Method, Model, Note, Number, Range, Total, Values, Variable
from planner.distributions import Binomial, NegativeBinomial

from .. import words
from . import risks


def screened(v: Values) -> jax.Array:
    """N."""
    return v.n1 + v.n22


def ratio(v: Values) -> jax.Array:
    """R = qN/n1, which is both the unbiased and the maximum-likelihood estimate."""
    return v.n11 * screened(v) / v.n1**2


def ratio_variance(v: Values) -> jax.Array:
    """The unbiased R² − n11(n11 − 1)N(N + 1)/(n1²(n1 − 1)(n1 + 1)), rearranged into terms that cannot cancel."""
    total = screened(v)
    spread = total * (v.n1 - v.n11) * (v.n1 + 1) + v.n22 * v.n1 * (v.n11 - 1)
    return v.n11 * total * spread / (v.n1**4 * (v.n1**2 - 1))


def ratio_moments(v: Values) -> tuple[Number, Number]:
    """No bias, and the variance [p2(1 − p2)(1 − p1)/n1 + p2²(1 − p1) + p2(1 − p2)]/(n1·p1²)."""
    p1 = v.p_first
    p2 = v.p_second
    return 0.0, (p2 * (1 - p2) * (1 - p1) / v.n1 + p2**2 * (1 - p1) + p2 * (1 - p2)) / (v.n1 * p1**2)


def ratio_log_limits(v: Values, alpha: Number) -> tuple[Number, Number]:
    """R·exp(±z√V/R), with 0.5 added to each of the three cells when n11 = 0."""
    half = jnp.where(v.n11 == 0, 0.5, 0.0)
    cells = v.replace(n11=v.n11 + half, n22=v.n22 + half, n1=v.n1 + 2 * half)
    return intervals.log_limits(ratio(cells), ratio_variance(cells), alpha)


def first_risk(v: Values) -> jax.Array:
    """u = (n1 − 1)/(N − 1), the unbiased estimate of p1."""
    return (v.n1 - 1) / (screened(v) - 1)


def difference(v: Values) -> jax.Array:
    """q − u."""
    return v.n11 / v.n1 - first_risk(v)


def difference_variance(v: Values) -> jax.Array:
    """The unbiased u(1 − u)/(N − 2) + q(1 − q)/(n1 − 1)."""
    u = first_risk(v)
    q = v.n11 / v.n1
    return u * (1 - u) / (screened(v) - 2) + q * (1 - q) / (v.n1 - 1)


def difference_mle(v: Values) -> jax.Array:
    """q − n1/N."""
    return v.n11 / v.n1 - v.n1 / screened(v)


CORRECTED = Note("As n11 = 0, 0.5 was added to each of the three cells for these limits.", lambda v: v.n11 == 0)
NO_SPREAD = intervals.no_width(lambda v: (v.n11 == v.n1) & (v.n22 == 0))

RATIO = risks.risk_ratio(
    methods=(
        Method(
            "umvue",
            "unbiased, with least variance",
            estimate=ratio,
            variance=ratio_variance,
            moments=ratio_moments,
            title="minimum-variance unbiased",
        ),
        intervals.wald(ratio, ratio_variance),
        Method(
            "log",
            "Wald limits on the log scale",
            limits=ratio_log_limits,
            notes=(CORRECTED, NO_SPREAD),
            title="log-transformed Wald",
        ),
        intervals.score(ratio),
        intervals.likelihood_ratio(ratio),
    ),
    estimator="umvue",
    interval="log",
    also_shown=("wald",),
)
DIFFERENCE = risks.risk_difference(
    methods=(
        Method(
            "umvue",
            "unbiased, with least variance",
            estimate=difference,
            variance=difference_variance,
            title="minimum-variance unbiased",
        ),
        Method("mle", "maximum likelihood", estimate=difference_mle, title="maximum likelihood"),
        intervals.wald(difference, difference_variance),
        intervals.score(difference_mle),
        intervals.likelihood_ratio(difference_mle),
    ),
    estimator="umvue",
    interval="score",
    also_shown=("wald",),
)


def _tally(rows: Mapping[str, Number]) -> dict[str, Number]:
    cells = risks.tally(rows)
    return {"n1": cells["n11"] + cells["n12"], "n11": cells["n11"], "n22": cells["n22"]}


# The variance of the difference divides by N − 2, which is sure to be positive only from n1 = 3.
N1 = Variable("n1", "first infections at which screening stops", Range(3, whole=True))

MODEL = Model(
    name="successive-inverse",
    summary="screen until a set number have a first infection, then count second infections",
    words=words.SUCCESSIVE_INVERSE,
    family=risks.FAMILY,
    design=(N1,),
    truth=risks.TRUTH,
    alternatives=risks.ALTERNATIVES,
    data=(
        N1,
        Variable("n11", "of those, how many had a second infection", COUNT, at_most="n1"),
        Variable("n22", "subjects screened who had no first infection", COUNT),
    ),
    counts=(
        Count("n11", lambda v: Binomial(v.n1, v.p_second)),
        Count("n22", lambda v: NegativeBinomial(v.n1, v.p_first)),
    ),
    measures=(RATIO, DIFFERENCE),
    priors=risks.PRIORS,
    totals=(Total("screened", "subjects screened, which is random", screened),),
    prices={"screened": 1},
    answers=risks.INFECTIONS,
    tally=_tally,
    example=Example(data={"n1": 93, "n11": 30, "n22": 63}, design={"n1": 30}, truth={"p_first": 0.6, "rr": 0.54}),
)
