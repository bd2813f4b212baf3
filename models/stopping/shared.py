"""What the studies that stop share: their data, the intervals that ignore the rule, and what a plan says of those."""

from collections.abc import Callable
from typing import Any

import jax

from planner.contract import COUNT, Finding, Method, Model, Note, Planned, Values, Variable

from .. import proportions, references
from ..findings import Metrics, percent, points

FAMILY = "studies that stop or adapt"
SCREENED = Variable("screened", "subjects screened", COUNT, symbol="N", at_most="cap")
IGNORES_THE_RULE = Note("This takes the number screened to have been fixed in advance, which it was not.")

Counts = Callable[[Values], tuple[jax.Array, jax.Array]]


def as_if_fixed(counts: Counts) -> tuple[Method, ...]:
    """The usual intervals of a survey, from the cases found and the number screened."""
    return (
        Method(
            "wilson",
            "Wilson's, as if the size were fixed",
            limits=lambda v, alpha: proportions.wilson(*counts(v), alpha),
            notes=(IGNORES_THE_RULE,),
            title="Wilson score",
            references=(references.WILSON_1927,),
        ),
        Method(
            "clopper-pearson",
            "Clopper and Pearson's, as if the size were fixed",
            limits=lambda v, alpha: proportions.clopper_pearson(*counts(v), alpha),
            notes=(IGNORES_THE_RULE,),
            work=200,
            title="Clopper-Pearson",
            references=(references.CLOPPER_PEARSON_1934,),
        ),
    )


def of_ignoring_the_rule(model: Model, plan: Planned, interval: str, title: str, **others: Any) -> Finding:
    """The bias and the coverage of the analysis that a survey of fixed size would get, beside the right one's."""
    bias = Metrics(model, plan, ["mle"], ["bias"])
    covers = Metrics(model, plan, [interval, "wald", "wilson"], ["coverage"], **others)
    found = {"naive_bias": bias.worst("bias", "mle"), "coverage": covers.worst("coverage", interval)}
    found |= {f"{name}_coverage": covers.worst("coverage", name) for name in ("wald", "wilson")}
    scope = ", at their least over all proportions" if others else covers.at_worst
    text = (
        f"Analysed as if its size had been fixed, the study would have a bias of {points(found['naive_bias'])}"
        f"{bias.at_worst}, where the unbiased estimator has none. The Wald and Wilson intervals would cover "
        f"{percent(found['wald_coverage'])} and {percent(found['wilson_coverage'])}, and the {title} interval covers "
        f"{percent(found['coverage'])}{scope}."
    )
    return Finding(text, found)
