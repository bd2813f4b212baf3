"""A fixed number of subjects, each a case with the same probability.

K.-J. Lui, Statistical Estimation of Epidemiological Risk, Wiley 2004, chapter 1.
"""

from planner import intervals
from planner.contract import (
    COUNT,
    PROBABILITY,
    SIZE,
    Conjugate,
    Count,
    Example,
    Measure,
    Method,
    Model,
    Number,
    Values,
    Variable,
)
from planner.distributions import Binomial

from .. import proportions


def mle(v: Values) -> Number:
    """p̂ = cases/n."""
    return v.cases / v.n


def mle_variance(v: Values) -> Number:
    """p̂(1 − p̂)/n."""
    return v.cases * (v.n - v.cases) / v.n**3


PROPORTION = Measure(
    "proportion",
    "the probability of being a case",
    PROBABILITY,
    truth="p",
    methods=(
        Method("mle", "cases/n", estimate=mle, variance=mle_variance, moments=lambda v: (0.0, v.p * (1 - v.p) / v.n)),
        intervals.wald(mle, mle_variance),
        Method("wilson", "inverts the score test", limits=lambda v, alpha: proportions.wilson(v.cases, v.n, alpha)),
        Method(
            "clopper-pearson",
            "inverts the two exact one-sided tests",
            limits=lambda v, alpha: proportions.clopper_pearson(v.cases, v.n, alpha),
            guaranteed=True,
            work=200,
        ),
    ),
    estimator="mle",
    interval="wilson",
    also_shown=("wald", "clopper-pearson"),
)

N = Variable("n", "subjects examined", SIZE)

MODEL = Model(
    name="binomial",
    summary="cases among a fixed number of subjects",
    family="one proportion or rate",
    source="Lui 2004, Statistical Estimation of Epidemiological Risk, chapter 1",
    design=(N,),
    truth=(Variable("p", "probability of being a case", PROBABILITY),),
    data=(N, Variable("cases", "cases found", COUNT, symbol="x", at_most="n")),
    counts=(Count("cases", lambda v: Binomial(v.n, v.p)),),
    measures=(PROPORTION,),
    priors={"p": {"beta": [1, 1]}},
    conjugate={"p": Conjugate("beta", lambda v: (v.cases, v.n - v.cases))},
    prices={"n": 1},
    pools=True,
    example=Example(data={"n": 200, "cases": 35}, design={"n": 60}, truth={"p": 0.175}),
)
