"""Screen until a set number of cases is found, or until a cap on the number screened.

Below, r is the count at which screening stops, x the number found, y the number of noncases, and N = x + y.
"""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
from jax.scipy.special import logit

from planner import intervals
from planner.contract import (
    COUNT,
    PROBABILITY,
    Conjugate,
    Count,
    Example,
    Finding,
    Measure,
    Method,
    Model,
    Number,
    Planned,
    Rule,
    Values,
    Variable,
)
from planner.numerics import beta_log_tails, beta_quantile

from .. import references, words
from ..limits import IS_UPPER, Limits, as_pair
from ..single.inverse import CASES
from . import caps, shared

SCREENING = caps.Screening("cases", "noncases", "p")
found = SCREENING.found
screened = SCREENING.screened


def mle(v: Values) -> jax.Array:
    """x/N."""
    return found(v) / screened(v)


def mle_variance(v: Values) -> jax.Array:
    """p̂(1 − p̂)/N."""
    return found(v) * v.noncases / screened(v) ** 3


def umvue(v: Values) -> jax.Array:
    """(r − 1)/(N − 1) on reaching r, and otherwise x/N. It is the share of the paths that begin with a case."""
    return jnp.where(SCREENING.is_capped(v) | (screened(v) == 1), mle(v), (found(v) - 1) / (screened(v) - 1))


def _shapes(v: Values) -> tuple[jax.Array, jax.Array]:
    """The shapes of the beta distributions whose tails are those of this ending and of the ones beyond it."""
    return found(v) + IS_UPPER * SCREENING.is_capped(v), v.noncases + ~IS_UPPER


def exact_limits(v: Values, alpha: Number) -> Limits:
    """Those of inverse sampling on reaching r, and otherwise Clopper and Pearson's.

    Both are the exact tails of one order: from few noncases to many on reaching r, and then from many cases to few.
    """
    return as_pair(beta_quantile(*_shapes(v), alpha / 2, upper=IS_UPPER))


def exact_test(v: Values, p: Number) -> Number:
    """The two exact tests of p, as a normal deviate."""
    below, above, _ = map(jnp.exp, beta_log_tails(*_shapes(v), logit(p)))
    return intervals.tail_deviate(below[0], above[1])


EXACT = Method(
    "exact",
    "inverts the two exact tests, over the endings of the rule",
    limits=exact_limits,
    guaranteed=True,
    work=200,
    inverts=exact_test,
    ordered=True,
    title="exact capped-sampling",
    references=(references.CLOPPER_PEARSON_1934,),
)
IF_CAPPED = SCREENING.only_if_capped(EXACT)

PROPORTION = Measure(
    "proportion",
    "the probability of being a case",
    PROBABILITY,
    truth="p",
    methods=(
        Method(
            "mle", "found/screened; biased upwards", estimate=mle, variance=mle_variance, title="maximum likelihood"
        ),
        Method(
            "umvue",
            "unbiased",
            estimate=umvue,
            title="minimum-variance unbiased",
            references=(references.HALDANE_1945,),
        ),
        EXACT,
        intervals.likelihood_ratio(mle),
        intervals.wald(mle, mle_variance, notes=(shared.IGNORES_THE_RULE,)),
        *shared.as_if_fixed(lambda v: (found(v), screened(v))),
    ),
    estimator="umvue",
    interval="exact",
    also_shown=("mle", "wald"),
)


def findings(plan: Planned) -> Iterator[Finding]:
    """What the cap does, and what ignoring the rule would."""
    yield caps.of_the_cap(
        MODEL, plan, SCREENING, (EXACT, IF_CAPPED), lambda width: f"{100 * width:.3g} percentage points"
    )
    yield shared.of_ignoring_the_rule(MODEL, plan, "exact", "exact")


MODEL = Model(
    name="capped-inverse",
    summary="screen until a set number of cases is found, or until a cap",
    words=words.CAPPED_INVERSE,
    family=shared.FAMILY,
    design=(CASES, caps.CAP),
    truth=(Variable("p", "probability of being a case", PROBABILITY),),
    data=(CASES, caps.CAP, Variable("found", "cases found", COUNT, at_most="cases"), shared.SCREENED),
    rules=(Rule(("found", "screened"), lambda v: v.found <= v.screened, "found cannot exceed screened"),),
    reduce=lambda v: {"noncases": v.screened - v.found},
    counts=(Count("noncases", SCREENING.distribution),),
    stopping=SCREENING.rule("Stop as soon as {cases} {case} are found, or {cap} {subject} have been screened."),
    measures=(PROPORTION,),
    priors={"p": {"beta": [1, 1]}},
    conjugate={"p": Conjugate("beta", lambda v: (found(v), v.noncases))},
    totals=SCREENING.totals,
    prices={"screened": 1},
    findings=findings,
    example=Example(
        data={"cases": 20, "cap": 150, "found": 16, "screened": 150},
        design={"cases": 20, "cap": 150},
        truth={"p": 0.16},
    ),
)
