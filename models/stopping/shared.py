"""What the studies that stop share: their data, the intervals that ignore the rule, and what a plan says of those."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax

import planner
from planner.contract import COUNT, Finding, Method, Model, Note, Planned, Values, Variable

from .. import proportions, references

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


def percent(share: float) -> str:
    """A share as a percentage of three digits, or as nothing to speak of."""
    return "under 0.01%" if 0 <= share < 1e-4 else f"{100 * share:.3g}%".replace("-", "−")


def points(difference: float) -> str:
    """A difference of two shares."""
    return f"{100 * difference:.2g} percentage points".replace("-", "−") if abs(difference) >= 1e-6 else "nothing"


class Metrics:
    """Some metrics at a plan's design, each at its worst over the plan's truths."""

    def __init__(
        self, model: Model, plan: Planned, methods: Sequence[Any], metrics: Sequence[str], **others: Any
    ) -> None:
        keywords = {"truth": plan.truth, "measure": plan.measure, "level": plan.level, "prior": plan.prior} | others
        self._rows = planner.evaluate(model, plan.design, methods=methods, metrics=metrics, **keywords).to_dataframe()
        self.at_worst = ", at worst" if plan.weights is None and len(next(iter(plan.cells.values()))) > 1 else ""

    def _values(self, metric: str, method: str) -> list[float]:
        rows = self._rows
        return list(rows["value"][(rows["metric"] == metric) & (rows["method"] == method)].dropna()) or [math.nan]

    def least(self, metric: str, method: str) -> float:
        """The least value of a metric."""
        return min(self._values(metric, method))

    def worst(self, metric: str, method: str = "study") -> float:
        """The least coverage, or of any other metric the value of the largest size."""
        return self.least(metric, method) if metric == "coverage" else max(self._values(metric, method), key=abs)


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
