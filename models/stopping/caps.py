"""What both designs share that screen until a count is reached, or a cap. Below, r is the count and y the noncases."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import jax
import jax.numpy as jnp

from planner.contract import SIZE, Finding, Method, Model, Number, Planned, Stopping, Total, Values, Variable
from planner.distributions import CappedNegativeBinomial

from ..findings import Metrics, in_words_of, percent, ranges_as_lists
from ..limits import Interval, Limits

CAP = Variable("cap", "the most subjects that are screened", SIZE)
# A cap that ends fewer studies than this leaves a precision that is not worth stating.
_RARELY = 1e-4


@dataclass(frozen=True)
class Screening:
    """A capped screening, by the names of its stopping count, its outcome and its probability."""

    count: str
    noncases: str
    probability: str

    def distribution(self, v: Values) -> CappedNegativeBinomial:
        """That of the noncases, which say how the screening ended."""
        return CappedNegativeBinomial(v[self.count], v.cap, v[self.probability])

    def found(self, v: Values) -> jax.Array:
        """r, or cap − y if that is less."""
        return jnp.minimum(v[self.count], v.cap - v[self.noncases])

    def screened(self, v: Values) -> jax.Array:
        """N."""
        return self.found(v) + v[self.noncases]

    def is_capped(self, v: Values) -> jax.Array:
        """Whether the cap ended the study short of its count."""
        return self.found(v) < v[self.count]

    def rule(self, instruction: str) -> Stopping:
        """The rule."""
        return Stopping(lambda v: (v.found >= v[self.count]) | (v.screened >= v.cap), instruction, self.probability)

    @property
    def totals(self) -> tuple[Total, ...]:
        """What can be priced. By Wald's identity, the cases found are p times the number screened on average."""

        def mean_screened(v: Values) -> Number:
            return self.distribution(v).mean_trials

        return (
            Total("screened", "subjects screened, which is random", self.screened, mean_screened),
            Total(
                "found", "cases found, which is random", self.found, lambda v: v[self.probability] * mean_screened(v)
            ),
            Total(
                "capped",
                "1 if the cap ended the study short of its count",
                self.is_capped,
                lambda v: self.distribution(v).chance_of_cap,
            ),
        )

    def only_if_capped(self, method: Method) -> Method:
        """An interval that is undefined unless the cap ended the study, so its mean width is that of such studies."""

        def limits(v: Values, alpha: Number) -> Limits:
            assert method.limits
            lower, upper = method.limits(v, alpha)
            return jnp.where(self.is_capped(v), lower, jnp.nan), upper

        return Method("if-capped", limits=limits, work=method.work)

    @cached_property
    def short_of_the_count(self) -> Method:
        """Likewise an interval whose width is the share of the count that was found."""
        own = self.only_if_capped(Method("", limits=lambda v, _: (0.0, self.found(v) / v[self.count])))
        return replace(own, name="share-found")


def either(is_first: Callable[[Values], Number], first: Interval, second: Interval) -> Interval:
    """One interval where a condition holds, and another elsewhere."""

    def limits(v: Values, alpha: Number) -> Limits:
        lower, upper = jnp.where(is_first(v), jnp.stack(first(v, alpha)), jnp.stack(second(v, alpha)))
        return lower, upper

    return limits


def of_the_cap(
    model: Model,
    plan: Planned,
    screening: Screening,
    intervals: tuple[Method, Method],
    in_words: Callable[[float], str],
) -> Finding:
    """How often the cap ends the study, and what is left then. The `intervals` are one, and its `only_if_capped`."""
    interval, if_capped = intervals
    share = screening.short_of_the_count
    asked = [interval.name, if_capped, share], ["capped", "screened", "width"]
    rows = Metrics(model, plan, *asked, truth=ranges_as_lists(model, plan))
    worst = rows.where_largest("capped")
    found = {"capped": worst.worst("capped"), "screened": rows.worst("screened")}
    found |= {"width": worst.worst("width", interval.name), "width_if_capped": worst.worst("width", if_capped.name)}
    found["found_if_capped"] = plan.design[screening.count] * worst.least("width", share.name)
    if rows.least("capped", "study") > 1 - _RARELY:
        return Finding("The cap will end nearly every study, so this is in effect a study of fixed size.", found)
    truth = in_words_of(model, worst.at)
    when = f" at worst, which is when {truth}" if truth else ""
    text = f"The cap will end {percent(found['capped'])} of studies{when}."
    if found["capped"] >= _RARELY and math.isfinite(found["width_if_capped"]):
        text += (
            f" Those will have found {found['found_if_capped']:,.3g} on average, and their interval will have a mean "
            f"width of {in_words(found['width_if_capped'])}, against {in_words(found['width'])} in all studies"
            f"{' under those values' if truth else ''}."
        )
    return Finding(text, found)
